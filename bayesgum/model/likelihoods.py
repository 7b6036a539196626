"""Likelihoods: the ways in which readings scatter about their prediction.

`observe(..., noise=name)` looks the name up in `LIKELIHOODS`. Code elsewhere never tests that name.
It asks what a likelihood is able to do, so that a new one is never taken for the normal.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions import Normal, Rectangular, StudentT
from bayesgum.distributions.base import Distribution
from bayesgum.errors import BayesGumError, NotApplicableError
from bayesgum.graph.quantity import Quantity, build, call, literal, placeholder

Generator = np.random.Generator
Shape = tuple[int, ...]
L = TypeVar("L", bound="type[Likelihood]")

#: Every likelihood, by the name that `observe`, model files and saved results give it.
LIKELIHOODS: dict[str, Likelihood] = {}


def register(cls: L) -> L:
    """Add a likelihood class to `LIKELIHOODS`."""
    LIKELIHOODS[cls.name] = cls()
    return cls


class Statistic(NamedTuple):
    """A sufficient statistic of repeated readings, as one reading for each element predicted."""

    prediction: Quantity
    values: Array
    likelihood: Likelihood
    spread: Quantity
    dof: Quantity
    #: Whether the true spread is `spread` times the prediction of the statistic before this one.
    shares_scale: bool = False


class Likelihood(ABC):
    """The distribution of a reading y, given its prediction, a spread and degrees of freedom.

    A subclass must give `name` and `log_density`. Every other ability is absent until the subclass
    overrides its method: `supports` tells which are there, and calling one that is not raises
    `NotApplicableError`. Where a likelihood takes no spread it gets 1, and for no `dof`, infinity.
    Methods that take a generator work on arrays, and the others on quantities without units.

    A subclass's docstring has an example of `observe`, which the contract test takes as its case.
    """

    name: ClassVar[str]
    #: The keywords of `observe` that can state the spread. The first one is the spread itself.
    spread_keys: ClassVar[tuple[str, ...]] = ()
    has_dof: ClassVar[bool] = False
    #: Whether y is normal with the prediction as its mean and the spread as its sd.
    is_normal: ClassVar[bool] = False
    #: Whether y is a whole number.
    is_count: ClassVar[bool] = False
    #: Whether y is a sample standard deviation with `dof` degrees of freedom. Its unit is then an
    #: interval, and least squares pools it with the residuals.
    is_sample_sd: ClassVar[bool] = False

    @abstractmethod
    def log_density(
        self, y: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Any:
        """Return the normalised log density of y, −∞ where the prediction rules y out."""

    def supports(self, ability: str) -> bool:
        """Return whether this likelihood implements the method named `ability`."""
        return getattr(type(self), ability) is not getattr(Likelihood, ability)

    @property
    def is_additive(self) -> bool:
        """Whether y is the prediction plus the spread times an error, as least squares needs."""
        return self.supports("error_distribution")

    @property
    def has_hard_limits(self) -> bool:
        """Whether the density drops to zero at limits that move with the prediction."""
        return self.supports("distance_outside")

    def check_values(self, y: Array, place: str) -> None:  # noqa: B027  Most take any number.
        """Raise `BayesGumError` for readings that this likelihood cannot produce."""

    def spread_from_u(self, u: Quantity, dof: Quantity, place: str) -> Quantity:
        """Return the spread that gives a reading the standard deviation `u`."""
        raise self._unsupported("standard deviation that could be stated")

    def error_distribution(self, dof: Any) -> Distribution:
        """Return the distribution of (y − prediction) / spread, which is symmetric about zero."""
        raise self._unsupported("additive errors")

    def error_sd(self, dof: Array) -> Array:
        """Return the standard deviation of `error_distribution`, infinite if it has none."""
        return self.error_distribution(dof).moments()[1]

    def standard_uncertainty(self, prediction: Any, spread: Any) -> Any:
        """Return the GUM's u of a reading (its sd, or the scale of a t); arrays serve too."""
        raise self._unsupported("standard uncertainty")

    def squared_residual(
        self, y: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Quantity:
        """Return a squared standardised residual, distributed about as χ² with one dof."""
        raise self._unsupported("χ² statistic")

    def distance_outside(
        self, y: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Quantity:
        """Return how far y lies outside its hard limits, in spreads; zero within them."""
        raise self._unsupported("hard limits")

    def simulate(
        self, rng: Generator, prediction: Array, spread: Array, dof: Array, size: Shape
    ) -> Array:
        """Draw new readings."""
        raise self._unsupported("predictive draws")

    def draw_fiducial(
        self, rng: Generator, y: Array, spread: Array, dof: Array, size: Shape
    ) -> Array:
        """Draw the prediction given one reading, as Supplement 1 does (Forbes 2012)."""
        raise self._unsupported("Supplement 1 draws")

    def fiducial_log_weight(self, prediction: Array) -> Any:
        """Return the log likelihood less the log density of `draw_fiducial`, up to a constant."""
        raise self._unsupported("Supplement 1 draws")

    def reduce_repeats(
        self, y: Array, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> list[Statistic] | None:
        """Reduce independent repeated readings to sufficient statistics; None if none are known.

        `prediction` has as many axes as `y`, with length one along those of the repeats. The
        statistics' joint likelihood is proportional to that of the readings.
        """
        return None

    def to_pymc(self, pm: Any, name: str, y: Array, prediction: Any, spread: Any, dof: Any) -> Any:
        """Add the readings to the current model of the module `pm`. The parameters are tensors.

        The default is a `CustomDist` with this class's `log_density` and `simulate`.
        """
        from bayesgum.engine.lowering import lower  # It imports PyTensor, which is slow to load.

        leaves = [placeholder(y.shape) for _ in range(4)]
        density = build("broadcast", [self.log_density(*leaves)], y.shape)

        def logp(*tensors: Any) -> Any:
            given = {leaf: x + np.zeros(y.shape) for leaf, x in zip(leaves, tensors, strict=True)}
            return lower([density], given)[0]

        def random(prediction: Any, spread: Any, dof: Any, rng: Any, size: Any) -> Array:
            return self.simulate(rng, prediction, spread, dof, size)

        return pm.CustomDist(name, prediction, spread, dof, logp=logp, random=random, observed=y)

    def _unsupported(self, what: str) -> NotApplicableError:
        return NotApplicableError(
            f"{self.name} noise has no {what}, which this step needs. Choose another method, or "
            "another noise."
        )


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

    def fiducial_log_weight(self, prediction: Array) -> Any:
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
        mean = first + _sum_to(weights * (y - first), shape) / _sum_to(weights, shape)
        if spread.is_constant:
            u = spread.detail.min() / np.sqrt(_sum_to(weights, shape))
            return [Statistic(prediction, mean, self, literal(u), dof)]
        spread = spread.reshape((1,) * (y.ndim - spread.ndim) + spread.shape)
        squares = _sum_to((y - mean) ** 2, spread.shape)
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
        return StudentT(prediction, spread, dof).log_density(y)

    def spread_from_u(self, u: Quantity, dof: Quantity, place: str) -> Quantity:
        if not dof.is_constant or (dof.detail <= 2).any():
            raise BayesGumError(
                f"{place}: t noise has a standard deviation only for a fixed dof above 2. "
                "Give scale in place of u."
            )
        return u * np.sqrt((dof.detail - 2) / dof.detail)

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

    def log_density(
        self, y: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Any:
        return call("where", abs(y - prediction) <= spread, -call("log", 2 * spread), -np.inf)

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
        return [Statistic(repeats * prediction, _sum_to(y, prediction.shape), self, spread, dof)]

    def to_pymc(self, pm: Any, name: str, y: Array, prediction: Any, spread: Any, dof: Any) -> Any:
        return pm.Poisson(name, prediction, observed=y.astype(np.int64))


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


def _sum_to(values: Array, shape: Shape) -> Array:
    """Sum `values` along the axes on which `shape` has length one."""
    axes = tuple(axis for axis, length in enumerate(shape) if length == 1)
    return np.asarray(values.sum(axis=axes, keepdims=True))
