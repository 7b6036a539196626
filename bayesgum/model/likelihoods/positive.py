"""Likelihoods of readings that are above zero."""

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
    register,
)


@register
class SampleSdLikelihood(Likelihood):
    """A sample standard deviation s, whose prediction is σ: ν s²/σ² is χ² with ν dof.

    Examples
    --------
    >>> import bayesgum as bg
    >>> x = bg.normal("x", 20, 1)
    >>> observation = bg.observe(x, [17, 24], noise="standard_deviation", dof=9)
    """

    name = "standard_deviation"
    has_dof = True
    is_sample_sd = True

    def log_density(
        self, y: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Any:
        half, ratio = dof / 2, y / prediction
        constant = half * call("log", half) - call("gammaln", half) + call("log", 2 / y)
        return constant + dof * call("log", ratio) - half * ratio**2

    def check_values(self, y: Array, place: str) -> None:
        if (y <= 0).any():
            raise BayesGumError(
                f"{place}: a standard deviation is {y.min():g}. Give values above zero."
            )

    def simulate(
        self, rng: Generator, prediction: Array, spread: Array, dof: Array, size: Shape
    ) -> Array:
        return prediction * np.sqrt(rng.chisquare(dof, size) / dof)

    def draw_fiducial(
        self, rng: Generator, y: Array, spread: Array, dof: Array, size: Shape
    ) -> Array:
        return y * np.sqrt(dof / rng.chisquare(dof, size))

    def fiducial_log_weight(self, prediction: Array) -> Any:
        # The draws follow the likelihood times 1/σ.
        return np.log(prediction)
