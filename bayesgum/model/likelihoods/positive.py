"""Likelihoods of readings that are above zero."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions import Normal
from bayesgum.distributions.base import nan_unless_positive, special
from bayesgum.distributions.log_tails import gamma_log_density
from bayesgum.errors import BayesGumError
from bayesgum.graph.quantity import Quantity, call, literal
from bayesgum.model.likelihoods.base import (
    LIKELIHOODS,
    Generator,
    Likelihood,
    Shape,
    Statistic,
    register,
    sum_to,
)
from bayesgum.model.likelihoods.links import log_of
from bayesgum.ops.log_tail import GAMMA_TAIL

# Below this log t, 1 − exp(−t) is t to all digits. Above the second, it is 1.
_LOG_T_RANGE = (-40.0, 4.0)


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
    lowest = 0.0

    def log_density(
        self, y: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Any:
        half, ratio = dof / 2, y / prediction
        constant = half * call("log", half) - call("gammaln", half) + call("log", 2 / y)
        return constant + dof * call("log", ratio) - half * ratio**2

    def log_tail(
        self, y: Quantity, upper: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Quantity:
        return GAMMA_TAIL.of(2 * (call("log", y) - log_of(prediction)), upper, dof / 2)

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

    def fiducial_log_weight(self, prediction: Array, y: Array, spread: Array) -> Any:
        # The draws follow the likelihood times 1/σ.
        return np.log(prediction)


class PositiveLikelihood(Likelihood):
    """Readings such as lifetimes and concentrations."""

    lowest = 0.0

    def check_values(self, y: Array, place: str) -> None:
        if (y <= 0).any():
            raise BayesGumError(
                f"{place}: a value is {y.min():g}, but {self.name} noise gives only values above "
                "zero. Correct it or, if it stands for less than some limit, give that limit with "
                'censored="left".'
            )


@register
class LogNormalLikelihood(PositiveLikelihood):
    """Readings whose median is the prediction, and whose logarithms have the spread as their sd.

    Examples
    --------
    >>> import bayesgum as bg
    >>> x = bg.normal("x", 20, 1)
    >>> observation = bg.observe(x, [17, 24], noise="lognormal", log_sd=0.3)
    """

    name = "lognormal"
    spread_keys = ("log_sd",)
    has_pure_spread = True

    def log_density(
        self, y: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Any:
        return Normal(log_of(prediction), spread).log_density(call("log", y)) - call("log", y)

    def log_tail(
        self, y: Quantity, upper: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Quantity:
        return call("log_ndtr", (1 - 2 * upper) * (call("log", y) - log_of(prediction)) / spread)

    def transform_to_normal(self, y: Array, prediction: Quantity) -> tuple[Array, Quantity]:
        return np.log(y), log_of(prediction)

    def standard_uncertainty(self, prediction: Any, spread: Any) -> Any:
        return prediction * np.exp(spread**2 / 2) * np.sqrt(np.expm1(spread**2))

    def squared_residual(
        self, y: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Quantity:
        return ((log_of(prediction) - call("log", y)) / spread) ** 2

    def simulate(
        self, rng: Generator, prediction: Array, spread: Array, dof: Array, size: Shape
    ) -> Array:
        factors = np.exp(nan_unless_positive(spread) * rng.standard_normal(size))
        return nan_unless_positive(prediction) * factors

    def draw_fiducial(
        self, rng: Generator, y: Array, spread: Array, dof: Array, size: Shape
    ) -> Array:
        return self.simulate(rng, y, spread, dof, size)

    def fiducial_log_weight(self, prediction: Array, y: Array, spread: Array) -> Any:
        return np.log(prediction)

    def reduce_repeats(
        self, y: Array, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> list[Statistic] | None:
        """Return the statistics of the logarithms."""
        logs = self.transform_to_normal(y, prediction)
        return LIKELIHOODS["normal"].reduce_repeats(*logs, spread, dof)

    def to_pymc(self, pm: Any, name: str, y: Array, prediction: Any, spread: Any, dof: Any) -> Any:
        return pm.LogNormal(name, pm.math.log(prediction), spread, observed=y)


@register
class WeibullLikelihood(PositiveLikelihood):
    """Lifetimes y, where t = (y / prediction)^spread is exponential with a mean of 1.

    Examples
    --------
    >>> import bayesgum as bg
    >>> x = bg.normal("x", 20, 1)
    >>> observation = bg.observe(x, [17, 24], noise="weibull", alpha=2.5)
    """

    name = "weibull"
    spread_keys = ("alpha",)
    has_pure_spread = asks_maximum_likelihood = True

    def log_density(
        self, y: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Any:
        log_t = spread * (call("log", y) - log_of(prediction))
        return call("log", spread) - call("log", y) + log_t - call("exp", log_t)

    def log_tail(
        self, y: Quantity, upper: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Quantity:
        log_t = spread * (call("log", y) - log_of(prediction))
        # Each branch sees only its own values, so that the other cannot overflow in the derivative.
        above = -call("exp", call("where", upper, log_t, 0))
        below = call("log", -call("expm1", -call("exp", call("clip", log_t, *_LOG_T_RANGE))))
        return call("where", upper, above, call("where", log_t < _LOG_T_RANGE[0], log_t, below))

    def standard_uncertainty(self, prediction: Any, spread: Any) -> Any:
        first, second = (special().gammaln(1 + k / spread) for k in (1, 2))
        return prediction * np.exp(first) * np.sqrt(np.expm1(second - 2 * first))

    def squared_residual(
        self, y: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Quantity:
        log_t = spread * (call("log", y) - log_of(prediction))
        # The cube root of an exponential variable is nearly normal.
        mean = math.gamma(4 / 3)
        return (call("exp", log_t / 3) - mean) ** 2 / (math.gamma(5 / 3) - mean**2)

    def simulate(
        self, rng: Generator, prediction: Array, spread: Array, dof: Array, size: Shape
    ) -> Array:
        factors = rng.standard_exponential(size) ** (1 / nan_unless_positive(spread))
        return nan_unless_positive(prediction) * factors

    def draw_fiducial(
        self, rng: Generator, y: Array, spread: Array, dof: Array, size: Shape
    ) -> Array:
        return y * rng.standard_exponential(size) ** (-1 / spread)

    def fiducial_log_weight(self, prediction: Array, y: Array, spread: Array) -> Any:
        return np.log(prediction)

    def reduce_repeats(
        self, y: Array, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> list[Statistic] | None:
        """Return the root mean of y^spread, if the repeats share one known spread."""
        if not spread.is_constant or spread.size > 1:
            return None
        # The sum of n values of t is χ²/2 with 2n degrees of freedom, as for a sample variance.
        repeats, alpha, largest = y.size // prediction.size, spread.detail.item(), y.max()
        s = np.sqrt(sum_to((y / largest) ** alpha, prediction.shape) / repeats)
        sigma = (prediction / largest) ** (alpha / 2)
        return [Statistic(sigma, s, SampleSdLikelihood(), literal(1), literal(2 * repeats))]

    def to_pymc(self, pm: Any, name: str, y: Array, prediction: Any, spread: Any, dof: Any) -> Any:
        return pm.Weibull(name, spread, prediction, observed=y)


@register
class GammaLikelihood(PositiveLikelihood):
    """Readings whose expectation is the prediction, and whose standard deviation is the spread.

    Examples
    --------
    >>> import bayesgum as bg
    >>> x = bg.normal("x", 20, 1)
    >>> observation = bg.observe(x, [17, 24], noise="gamma", u=8)
    """

    name = "gamma"
    spread_keys = ("u",)
    asks_maximum_likelihood = True

    def log_density(
        self, y: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Any:
        density = gamma_log_density(call("log", y / prediction), (prediction / spread) ** 2)
        return call("where", spread > 0, density - call("log", y), -np.inf)

    def log_tail(
        self, y: Quantity, upper: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Quantity:
        return GAMMA_TAIL.of(call("log", y / prediction), upper, (prediction / spread) ** 2)

    def spread_from_u(self, u: Quantity, dof: Quantity, place: str) -> Quantity:
        return u

    def standard_uncertainty(self, prediction: Any, spread: Any) -> Any:
        return spread

    def squared_residual(
        self, y: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Quantity:
        # The cube root is nearly normal (Wilson and Hilferty 1931). We add 1 to the divisor of its
        # bias, so that a small shape gives a small square and no alarm.
        root, shape = call("expm1", call("log", y / prediction) / 3), (prediction / spread) ** 2
        return 9 * shape * (root + 1 / (9 * shape + 1)) ** 2

    def simulate(
        self, rng: Generator, prediction: Array, spread: Array, dof: Array, size: Shape
    ) -> Array:
        shape = (nan_unless_positive(prediction) / nan_unless_positive(spread)) ** 2
        return prediction * rng.standard_gamma(shape, size) / shape

    def to_pymc(self, pm: Any, name: str, y: Array, prediction: Any, spread: Any, dof: Any) -> Any:
        return pm.Gamma(name, mu=prediction, sigma=spread, observed=y)
