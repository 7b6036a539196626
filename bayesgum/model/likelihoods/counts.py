"""Likelihoods of counts."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions.base import nan_unless_positive
from bayesgum.distributions.log_tails import stirling_error
from bayesgum.errors import BayesGumError
from bayesgum.graph.quantity import Quantity, call, literal
from bayesgum.model.likelihoods.base import (
    Generator,
    Likelihood,
    Shape,
    Statistic,
    register,
    sum_to,
)
from bayesgum.model.likelihoods.links import log_chances, log_of
from bayesgum.ops.log_tail import BETA_TAIL, GAMMA_TAIL

# NumPy draws no count with a larger mean. Its scatter would be a billionth of that mean.
_MAX_POISSON_MEAN = 1e18


class CountLikelihood(Likelihood):
    """Readings that are whole numbers from zero."""

    is_count = True
    lowest = 0.0
    #: What to do about values that are not counts.
    remedy = "observe the counts, and put the counting time into the prediction"

    def check_values(self, y: Array, place: str) -> None:
        bad = y[(y < 0) | (y != np.round(y))]
        if bad.size:
            raise BayesGumError(
                f"{place}: {bad[0]:g} is not a count. {self.name.capitalize()} noise takes whole "
                f"numbers from 0; {self.remedy}."
            )


@register
class PoissonLikelihood(CountLikelihood):
    """Counts, whose expectation is the prediction.

    Examples
    --------
    >>> import bayesgum as bg
    >>> x = bg.normal("x", 20, 1)
    >>> observation = bg.observe(x, [17, 24], noise="poisson")
    """

    name = "poisson"

    def log_density(
        self, y: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Any:
        # A count of zero has the probability exp(−prediction), also where that is exactly zero.
        logarithm = call("log", call("where", y > 0, prediction, 1))
        density = y * logarithm - prediction - call("gammaln", y + 1)
        return call("where", prediction < 0, -np.inf, density)

    def log_tail(
        self, y: Quantity, upper: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Quantity:
        return GAMMA_TAIL.of(log_of(prediction) - call("log", y + 1), 1 - upper, y + 1)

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

    def fiducial_log_weight(self, prediction: Array, y: Array, spread: Array) -> Any:
        return 0.0

    def reduce_repeats(
        self, y: Array, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> list[Statistic] | None:
        """Return the total count."""
        repeats = y.size // prediction.size
        return [Statistic(repeats * prediction, sum_to(y, prediction.shape), self, spread, dof)]

    def to_pymc(self, pm: Any, name: str, y: Array, prediction: Any, spread: Any, dof: Any) -> Any:
        return pm.Poisson(name, prediction, observed=y.astype(np.int64))


@register
class BinomialLikelihood(CountLikelihood):
    """The number of successes. The prediction is their probability, and the spread counts trials.

    Examples
    --------
    >>> import bayesgum as bg
    >>> p = bg.rectangular("p", 0.2, 0.4)
    >>> observation = bg.observe(p, [17, 24], noise="binomial", trials=60)
    """

    name = "binomial"
    spread_keys = ("trials",)
    has_pure_spread = has_trials = asks_maximum_likelihood = True
    remedy = "observe the number of successes, and give the number of attempts as trials"

    def log_density(
        self, y: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Any:
        failures = spread - y
        of_success, of_failure = log_chances(prediction, y, failures)
        ways = call("gammaln", spread + 1) - call("gammaln", y + 1) - call("gammaln", failures + 1)
        return _if_probability(prediction, ways + y * of_success + failures * of_failure)

    def log_tail(
        self, y: Quantity, upper: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Quantity:
        of_success, of_failure = log_chances(prediction, literal(1), literal(1))
        failures = call("maximum", spread - y, 1)
        excess = of_success - of_failure - call("log", (y + 1) / failures)
        tail = BETA_TAIL.of(excess, 1 - upper, y + 1, failures)
        return call("where", y < spread, tail, call("where", upper, -np.inf, 0))

    def check_spread(self, y: Array, spread: Quantity, place: str) -> None:
        if not spread.is_constant:
            raise BayesGumError(f"{place} cannot be an uncertain quantity. Give whole numbers.")
        y, trials = np.broadcast_arrays(y, spread.detail)
        if (bad := trials[~np.isfinite(trials) | (trials < 0) | (trials != np.round(trials))]).size:
            raise BayesGumError(f"{place} is {bad[0]:g}. Give a whole number of attempts.")
        if (is_over := y > trials).any():
            raise BayesGumError(
                f"{place} is {trials[is_over][0]:g} where there are {y[is_over][0]:g} successes, "
                "but there cannot be more successes than trials. Give the number of attempts "
                "behind each value as trials."
            )

    def centre(self, prediction: Any, spread: Any) -> Any:
        return spread * prediction

    def standard_uncertainty(self, prediction: Any, spread: Any) -> Any:
        return np.sqrt(spread * prediction * (1 - prediction))

    def squared_residual(
        self, y: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Quantity:
        # Anscombe's transform. With few trials the variance is below 1, so it raises no alarm.
        read, expected = (
            call("arcsin", call("sqrt", (count + 3 / 8) / (spread + 3 / 4)))
            for count in (y, spread * prediction)
        )
        return (4 * spread + 2) * (read - expected) ** 2

    def simulate(
        self, rng: Generator, prediction: Array, spread: Array, dof: Array, size: Shape
    ) -> Array:
        is_valid = (prediction >= 0) & (prediction <= 1)
        counts = rng.binomial(np.asarray(spread, np.int64), np.where(is_valid, prediction, 0), size)
        return np.where(is_valid, counts, np.nan)

    def draw_fiducial(
        self, rng: Generator, y: Array, spread: Array, dof: Array, size: Shape
    ) -> Array:
        return rng.beta(y + 1, spread - y + 1, size)

    def fiducial_log_weight(self, prediction: Array, y: Array, spread: Array) -> Any:
        return 0.0

    def reduce_repeats(
        self, y: Array, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> list[Statistic] | None:
        """Return the total successes, out of the total trials."""
        trials = sum_to(np.broadcast_to(spread.detail, y.shape), prediction.shape)
        return [Statistic(prediction, sum_to(y, prediction.shape), self, literal(trials), dof)]

    def to_pymc(self, pm: Any, name: str, y: Array, prediction: Any, spread: Any, dof: Any) -> Any:
        return pm.Binomial(name, spread.astype("int64"), prediction, observed=y.astype(np.int64))


@register
class NegativeBinomialLikelihood(CountLikelihood):
    """Counts with the expectation μ and the variance μ + μ²/φ: the prediction and the spread.

    Examples
    --------
    >>> import bayesgum as bg
    >>> x = bg.normal("x", 20, 1)
    >>> observation = bg.observe(x, [17, 24], noise="negative_binomial", dispersion=8)
    """

    name = "negative_binomial"
    spread_keys = ("dispersion",)
    has_pure_spread = asks_maximum_likelihood = True

    def log_density(
        self, y: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Any:
        # This is log Γ(y + φ) − log Γ(φ) − y log φ, which would cancel for a large φ.
        rising = (y + spread - 0.5) * call("log1p", y / spread) - y
        rising += stirling_error(y + spread) - stirling_error(spread)
        logarithm = call("log", call("where", y > 0, prediction, 1))
        density = y * logarithm - (y + spread) * call("log1p", prediction / spread)
        return call("where", prediction < 0, -np.inf, density + rising - call("gammaln", y + 1))

    def log_tail(
        self, y: Quantity, upper: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Quantity:
        return BETA_TAIL.of(log_of(prediction) - call("log", y + 1), 1 - upper, y + 1, spread)

    def standard_uncertainty(self, prediction: Any, spread: Any) -> Any:
        return np.sqrt(prediction + prediction**2 / spread)

    def simulate(
        self, rng: Generator, prediction: Array, spread: Array, dof: Array, size: Shape
    ) -> Array:
        rates = prediction * rng.standard_gamma(nan_unless_positive(spread), size) / spread
        is_countable = (rates >= 0) & (rates < _MAX_POISSON_MEAN)
        counts = rng.poisson(np.where(is_countable, rates, 0))
        return np.where(is_countable, counts, nan_unless_positive(rates))

    def draw_fiducial(
        self, rng: Generator, y: Array, spread: Array, dof: Array, size: Shape
    ) -> Array:
        return spread * rng.standard_gamma(y + 1, size) / rng.standard_gamma(spread, size)

    def fiducial_log_weight(self, prediction: Array, y: Array, spread: Array) -> Any:
        return np.log((prediction + spread) / (y + spread))

    def reduce_repeats(
        self, y: Array, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> list[Statistic] | None:
        """Return the total count, if the repeats share one known dispersion."""
        if not spread.is_constant or spread.size > 1:
            return None
        repeats, total = y.size // prediction.size, sum_to(y, prediction.shape)
        return [Statistic(repeats * prediction, total, self, repeats * spread, dof)]

    def to_pymc(self, pm: Any, name: str, y: Array, prediction: Any, spread: Any, dof: Any) -> Any:
        return pm.NegativeBinomial(name, mu=prediction, alpha=spread, observed=y.astype(np.int64))


def _if_probability(p: Quantity, log_density: Quantity) -> Quantity:
    return call("where", (p >= 0) * (p <= 1), log_density, -np.inf)
