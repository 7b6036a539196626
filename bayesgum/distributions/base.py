"""What every distribution offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from bayesgum._util.arrays import Array


class Distribution(ABC):
    """A univariate distribution whose parameters broadcast against its arguments.

    Parameters are not checked here; the input constructors do that. `log_density` and
    `support` use only operators and NumPy functions that the graph knows, so the same code
    serves arrays and, for derivatives and PyMC, quantities.
    """

    #: False for the flat and 1/σ priors, which have a density but no draws.
    proper: ClassVar[bool] = True
    #: False for a set of samples.
    has_density: ClassVar[bool] = True
    #: True if `log_density` takes arrays only.
    opaque: ClassVar[bool] = False

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        """A new array of independent draws. A draw with impossible parameters is NaN."""
        return self.quantile(rng.random(size))

    @abstractmethod
    def log_density(self, x: Any) -> Any:
        """The normalised log density. Meaningful only inside `support`: callers mask the rest."""

    @abstractmethod
    def cdf(self, x: Array) -> Array:
        """The distribution function."""

    @abstractmethod
    def quantile(self, q: Array) -> Array:
        """The inverse of `cdf`."""

    @abstractmethod
    def moments(self) -> tuple[Array, Array]:
        """Expectation and standard deviation; NaN or infinite where they do not exist."""

    def support(self) -> tuple[Any, Any]:
        """The limits outside which the density is zero."""
        return -np.inf, np.inf

    def gum_summary(self) -> tuple[Array, Array, Array]:
        """Estimate, standard uncertainty and degrees of freedom as the GUM assigns them."""
        value, u = self.moments()
        return value, u, np.asarray(np.inf)


def special() -> Any:
    """`scipy.special`, imported on first use: it is slow to load and adds a warning filter."""
    import scipy.special

    return scipy.special


def stretched(standard: Array, offset: Any, scale: Any) -> Array:
    """offset + scale · standard, in place. A negative scale gives NaN."""
    standard *= np.where(scale >= 0, scale, np.nan)
    standard += offset
    return standard


def arrays(*values: Any) -> tuple[Any, ...]:
    return tuple(np.asarray(value, dtype=float) for value in values)


class FixedFamily:
    """The family of a distribution that has no parameters to vary, such as a set of samples."""

    def __init__(self, distribution: Distribution) -> None:
        self.distribution = distribution

    def __call__(self) -> Distribution:
        return self.distribution
