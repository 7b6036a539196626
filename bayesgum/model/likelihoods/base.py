"""What a likelihood must and may provide, and the registry of likelihoods.

`observe(..., noise=name)` looks the name up in `LIKELIHOODS`. Code elsewhere never tests that name.
It asks what a likelihood is able to do, so that a new one is never taken for the normal.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions.base import Distribution
from bayesgum.errors import BayesGumError, NotApplicableError
from bayesgum.graph.quantity import Quantity, build, placeholder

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

    name: str
    #: The keywords of `observe` that can state the spread. The first one is the spread itself.
    spread_keys: tuple[str, ...] = ()
    #: Whether the spread is a pure number, such as a shape parameter, and not in the unit of y.
    has_pure_spread: ClassVar[bool] = False
    #: Whether the prediction is a probability, and the spread a number of trials: by default one.
    has_trials: ClassVar[bool] = False
    has_dof: bool = False
    #: No reading lies below this.
    lowest: ClassVar[float] = -np.inf
    #: Whether the log density has a second derivative in the prediction.
    is_smooth: ClassVar[bool] = True
    #: Whether `gum` turns to maximum likelihood for a model that has such readings.
    asks_maximum_likelihood: ClassVar[bool] = False
    #: False if the user gave the log density itself, and the values only count the readings.
    has_values: ClassVar[bool] = True
    #: Whether y is normal with the prediction as its mean and the spread as its sd.
    is_normal: ClassVar[bool] = False
    #: Whether the readings' errors are correlated with each other.
    is_correlated: ClassVar[bool] = False
    #: Whether y is a whole number.
    is_count: bool = False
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
    def description(self) -> str:
        """What messages say that an observation has, such as "censored normal noise"."""
        return f"{self.name} noise"

    @property
    def plain(self) -> Likelihood:
        """The likelihood of the readings before any censoring, rounding or truncation."""
        return self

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

    def check_spread(self, y: Array, spread: Quantity, place: str) -> None:
        """Raise `BayesGumError` for a spread that is impossible. `place` ends in its keyword."""
        require_positive(spread, place)

    def centre(self, prediction: Any, spread: Any) -> Any:
        """Return the reading that the prediction stands for; arrays serve too."""
        return prediction

    def log_tail(
        self, y: Quantity, upper: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Quantity:
        """Return log P(Y > y) where `upper` is 1, and log P(Y ≤ y) where it is 0.

        The value and its derivatives must hold however far out y lies. It is finite, and not below
        `lowest`; it equals that only for a count.
        """
        raise self._unsupported("distribution function")

    def transform_to_normal(self, y: Array, prediction: Quantity) -> tuple[Array, Quantity]:
        """Return functions of y and its prediction that differ by normal noise of sd `spread`."""
        raise self._unsupported("transform to normal noise")

    def spread_from_u(self, u: Quantity, dof: Quantity, place: str) -> Quantity:
        """Return the spread that gives a reading the standard deviation `u`."""
        raise self._unsupported("standard deviation that could be stated")

    def error_distribution(self, dof: Any) -> Distribution:
        """Return the distribution of (y − prediction) / spread, which is symmetric about zero."""
        raise self._unsupported("additive errors")

    def error_sd(self, dof: Array) -> Array:
        """Return the standard deviation of `error_distribution`, infinite if it has none."""
        return self.error_distribution(dof).moments()[1]

    def whiten(self, errors: Quantity, parameter: Quantity) -> Quantity:
        """Make errors of unit variance uncorrelated. `parameter` stands in the place of `dof`."""
        return errors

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

    def log_density_at_centre(
        self, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Quantity:
        """Return the log likelihood that a reading would have well within its hard limits."""
        return self.log_density(prediction, prediction, spread, dof)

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

    def fiducial_log_weight(self, prediction: Array, y: Array, spread: Array) -> Any:
        """Return the log likelihood less the log density of `draw_fiducial`, up to a constant.

        The constant must not depend on the spread, which may be uncertain.
        """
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
            prediction, spread, dof = (np.expand_dims(x, -1) for x in (prediction, spread, dof))
            return self.simulate(rng, prediction, spread, dof, (*size, 1))[..., 0]

        return pm.CustomDist(name, prediction, spread, dof, logp=logp, random=random, observed=y)

    def _unsupported(self, what: str) -> NotApplicableError:
        return NotApplicableError(
            f"{self.description} has no {what}, which this step needs. Choose another method, or "
            "another noise."
        )


def require_positive(quantity: Quantity, place: str) -> None:
    """Refuse a parameter that is known, and is not a finite number above zero."""
    if quantity.is_constant:
        bad = quantity.detail[~((quantity.detail > 0) & np.isfinite(quantity.detail))]
        if bad.size:
            raise BayesGumError(f"{place} is {bad[0]:g}. Give a finite number above zero.")


def sum_to(values: Array, shape: Shape) -> Array:
    """Sum `values` along the axes on which `shape` has length one."""
    axes = tuple(axis for axis, length in enumerate(shape) if length == 1)
    return np.asarray(values.sum(axis=axes, keepdims=True))
