"""Likelihoods of a reading that is its prediction plus a symmetric error."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions import Laplace, Normal, Rectangular, StudentT
from bayesgum.distributions.base import Distribution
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
from bayesgum.model.likelihoods.positive import SampleSdLikelihood
from bayesgum.ops.log_tail import T_TAIL

#: A t distribution with more degrees of freedom is normal to seven digits, and the terms of its
#: density's constant would cancel to fewer.
MAX_DOF = 1e8


class AdditiveLikelihood(Likelihood):
    """A reading that is its prediction plus the spread times a symmetric error.

    Predictive and Supplement 1 draws follow from the subclass's `error_distribution`.
    """

    @abstractmethod
    def error_distribution(self, dof: Any) -> Distribution: ...

    def simulate(
        self, rng: Generator, prediction: Array, spread: Array, dof: Array, size: Shape
    ) -> Array:
        return prediction + spread * self.error_distribution(dof).draw(rng, size)

    def draw_fiducial(
        self, rng: Generator, y: Array, spread: Array, dof: Array, size: Shape
    ) -> Array:
        return self.simulate(rng, y, spread, dof, size)

    def fiducial_log_weight(self, prediction: Array, y: Array, spread: Array) -> Any:
        return 0.0


@register
class NormalLikelihood(AdditiveLikelihood):
    """Normal errors, whose standard deviation is the spread.

    Examples
    --------
    >>> import bayesgum as bg
    >>> x = bg.normal("x", 20, 1)
    >>> observation = bg.observe(x, [19.5, 20.7], u=0.8)
    """

    name = "normal"
    spread_keys = ("u", "cov")
    is_normal = True

    def log_density(
        self, y: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Any:
        return Normal(prediction, spread).log_density(y)

    def log_tail(
        self, y: Quantity, upper: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Quantity:
        return call("log_ndtr", (1 - 2 * upper) * (y - prediction) / spread)

    def spread_from_u(self, u: Quantity, dof: Quantity, place: str) -> Quantity:
        return u

    def error_distribution(self, dof: Any) -> Distribution:
        return Normal(0.0, 1.0)

    def standard_uncertainty(self, prediction: Any, spread: Any) -> Any:
        return spread

    def squared_residual(
        self, y: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Quantity:
        return ((prediction - y) / spread) ** 2

    def reduce_repeats(
        self, y: Array, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> list[Statistic] | None:
        """Return the weighted mean; for an uncertain spread, the pooled s and then the mean."""
        shape, weights = prediction.shape, np.ones(y.shape)
        if spread.is_constant:
            weights = weights * (spread.detail.min() / spread.detail) ** 2
        # Subtract the first reading, so that the mean of large values keeps its digits.
        first = y[tuple(slice(length) for length in shape)]
        mean = first + sum_to(weights * (y - first), shape) / sum_to(weights, shape)
        if spread.is_constant:
            u = spread.detail.min() / np.sqrt(sum_to(weights, shape))
            return [Statistic(prediction, mean, self, literal(u), dof)]
        spread = spread.reshape((1,) * (y.ndim - spread.ndim) + spread.shape)
        squares = sum_to((y - mean) ** 2, spread.shape)
        if np.broadcast_shapes(spread.shape, shape) != shape or not squares.all():
            return None  # The spread varies among the repeats, or they show no scatter.
        pooled_dof, repeats = (y.size - prediction.size) / spread.size, y.size // prediction.size
        s = np.sqrt(squares / pooled_dof)
        return [
            Statistic(spread, s, SampleSdLikelihood(), literal(1), literal(pooled_dof)),
            Statistic(prediction, mean, self, literal(repeats**-0.5), dof, shares_scale=True),
        ]

    def to_pymc(self, pm: Any, name: str, y: Array, prediction: Any, spread: Any, dof: Any) -> Any:
        return pm.Normal(name, prediction, spread, observed=y)


@register
class StudentTLikelihood(AdditiveLikelihood):
    """Errors from a t distribution, whose scale is the spread.

    Examples
    --------
    >>> import bayesgum as bg
    >>> x = bg.normal("x", 20, 1)
    >>> observation = bg.observe(x, [19.5, 20.7], noise="student_t", u=2, dof=6)
    """

    name = "student_t"
    spread_keys = ("scale", "u")
    has_dof = True

    def log_density(
        self, y: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Any:
        return StudentT(prediction, spread, call("minimum", dof, MAX_DOF)).log_density(y)

    def log_tail(
        self, y: Quantity, upper: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Quantity:
        return T_TAIL.of((y - prediction) / spread, upper, dof)

    def spread_from_u(self, u: Quantity, dof: Quantity, place: str) -> Quantity:
        if not dof.is_constant or (dof.detail <= 2).any():
            raise BayesGumError(
                f"{place}: t noise has a standard deviation only for a fixed dof above 2. "
                "Give scale in place of u."
            )
        return u * call("sqrt", (dof - 2) / dof)

    def error_distribution(self, dof: Any) -> Distribution:
        return StudentT(0.0, 1.0, dof)

    def standard_uncertainty(self, prediction: Any, spread: Any) -> Any:
        return spread

    def to_pymc(self, pm: Any, name: str, y: Array, prediction: Any, spread: Any, dof: Any) -> Any:
        return pm.StudentT(name, nu=dof, mu=prediction, sigma=spread, observed=y)


@register
class RectangularLikelihood(AdditiveLikelihood):
    """Errors that are equally likely anywhere within ± the spread.

    Examples
    --------
    >>> import bayesgum as bg
    >>> x = bg.normal("x", 20, 1)
    >>> observation = bg.observe(x, [19.5, 20.7], noise="rectangular", u=0.8)
    """

    name = "rectangular"
    spread_keys = ("half_width", "u")
    is_smooth = False

    def log_density(
        self, y: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Any:
        return call("where", abs(y - prediction) <= spread, -call("log", 2 * spread), -np.inf)

    def log_tail(
        self, y: Quantity, upper: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Quantity:
        share = (1 + (1 - 2 * upper) * (y - prediction) / spread) / 2
        within = call("where", (share > 0) * (share < 1), share, 1)
        return call("where", share > 0, call("log", within), -np.inf)

    def spread_from_u(self, u: Quantity, dof: Quantity, place: str) -> Quantity:
        return u * math.sqrt(3)

    def error_distribution(self, dof: Any) -> Distribution:
        return Rectangular(-1.0, 1.0)

    def error_sd(self, dof: Array) -> Array:
        # The distribution's own formula rounds the other way, and checkpoints hash this number.
        return np.asarray(1 / math.sqrt(3))

    def standard_uncertainty(self, prediction: Any, spread: Any) -> Any:
        return spread / math.sqrt(3)

    def distance_outside(
        self, y: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Quantity:
        return call("maximum", abs((prediction - y) / spread) - 1, 0)

    def to_pymc(self, pm: Any, name: str, y: Array, prediction: Any, spread: Any, dof: Any) -> Any:
        return pm.Uniform(name, prediction - spread, prediction + spread, observed=y)


@register
class LaplaceLikelihood(AdditiveLikelihood):
    """Errors from a Laplace distribution, whose standard deviation is the spread.

    Examples
    --------
    >>> import bayesgum as bg
    >>> x = bg.normal("x", 20, 1)
    >>> observation = bg.observe(x, [19.5, 20.7], noise="laplace", u=0.8)
    """

    name = "laplace"
    spread_keys = ("u",)
    is_smooth = False

    def log_density(
        self, y: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Any:
        return Laplace(prediction, spread).log_density(y)

    def log_tail(
        self, y: Quantity, upper: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Quantity:
        z = math.sqrt(2) * (1 - 2 * upper) * (y - prediction) / spread
        beyond_half = call("log1p", -call("exp", -call("where", z < 0, 0, z)) / 2)
        return call("where", z < 0, z - math.log(2), beyond_half)

    def spread_from_u(self, u: Quantity, dof: Quantity, place: str) -> Quantity:
        return u

    def error_distribution(self, dof: Any) -> Distribution:
        return Laplace(0.0, 1.0)

    def standard_uncertainty(self, prediction: Any, spread: Any) -> Any:
        return spread

    def to_pymc(self, pm: Any, name: str, y: Array, prediction: Any, spread: Any, dof: Any) -> Any:
        return pm.Laplace(name, prediction, spread / math.sqrt(2), observed=y)
