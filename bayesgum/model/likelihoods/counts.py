"""Likelihoods of counts."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError
from bayesgum.graph.quantity import Quantity, call
from bayesgum.model.likelihoods.base import (
    Generator,
    Likelihood,
    Shape,
    Statistic,
    register,
    sum_to,
)


@register
class PoissonLikelihood(Likelihood):
    """Counts, whose expectation is the prediction.

    Examples
    --------
    >>> import bayesgum as bg
    >>> x = bg.normal("x", 20, 1)
    >>> observation = bg.observe(x, [17, 24], noise="poisson")
    """

    name = "poisson"
    is_count = True

    def log_density(
        self, y: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Any:
        # A count of zero has the probability exp(−prediction), also where that is exactly zero.
        logarithm = call("log", call("where", y > 0, prediction, 1))
        density = y * logarithm - prediction - call("gammaln", y + 1)
        return call("where", prediction < 0, -np.inf, density)

    def check_values(self, y: Array, place: str) -> None:
        bad = y[(y < 0) | (y != np.round(y))]
        if bad.size:
            raise BayesGumError(
                f"{place}: {bad[0]:g} is not a count. Poisson noise takes whole numbers from 0; "
                "observe the counts, and put the counting time into the prediction."
            )

    def standard_uncertainty(self, prediction: Any, spread: Any) -> Any:
        return np.sqrt(prediction)

    def squared_residual(
        self, y: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Quantity:
        # Anscombe's transform, √(y + 3/8), gives counts a variance near 1/4.
        return 4 * (call("sqrt", prediction + 3 / 8) - call("sqrt", y + 3 / 8)) ** 2

    def simulate(
        self, rng: Generator, prediction: Array, spread: Array, dof: Array, size: Shape
    ) -> Array:
        return rng.poisson(prediction, size).astype(float)

    def draw_fiducial(
        self, rng: Generator, y: Array, spread: Array, dof: Array, size: Shape
    ) -> Array:
        return rng.standard_gamma(y + 1, size)

    def fiducial_log_weight(self, prediction: Array) -> Any:
        return 0.0

    def reduce_repeats(
        self, y: Array, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> list[Statistic] | None:
        """Return the total count."""
        repeats = y.size // prediction.size
        return [Statistic(repeats * prediction, sum_to(y, prediction.shape), self, spread, dof)]

    def to_pymc(self, pm: Any, name: str, y: Array, prediction: Any, spread: Any, dof: Any) -> Any:
        return pm.Poisson(name, prediction, observed=y.astype(np.int64))
