"""The interface of a distribution, and helpers for writing one."""

from __future__ import annotations

import copy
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
    #: True if it has no limits, and its first two parameters only shift and scale it.
    is_location_scale: ClassVar[bool] = False
    #: The parameters that move with it along the axis. Empty if it cannot be moved.
    locations: ClassVar[tuple[str, ...]] = ()

    #: The degrees of freedom that a user gave for u. They have no effect on the shape.
    stated_dof: Array | None = None

    def with_dof(self, dof: Array) -> Distribution:
        """Return a copy to which the GUM assigns these degrees of freedom."""
        object.__setattr__(twin := copy.copy(self), "stated_dof", dof)  # It may be frozen.
        return twin

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        """Return a new array of independent draws, which are NaN where parameters are impossible.

        Checkpoints repeat stored trials, so the draws that a generator gives must never change.
        """
        return self.quantile(rng.random(size))

    @abstractmethod
    def log_density(self, x: Any) -> Any:
        """Return the normalised log density. Outside `support` it is meaningless."""

    @abstractmethod
    def cdf(self, x: Array) -> Array:
        """Return the probability of a value up to x."""

    @abstractmethod
    def quantile(self, q: Array) -> Array:
        """Return the inverse of `cdf` at the probabilities q."""

    @abstractmethod
    def moments(self) -> tuple[Array, Array]:
        """Return the expectation and standard deviation; NaN or infinity if they do not exist."""

    def support(self) -> tuple[Any, Any]:
        """Return the limits outside which the density is zero."""
        return -np.inf, np.inf

    def gum_summary(self) -> tuple[Array, Array, Array]:
        """Return the estimate, standard uncertainty and degrees of freedom that the GUM assigns."""
        value, u = self.moments()
        return value, u, np.asarray(np.inf if self.stated_dof is None else self.stated_dof)


def special() -> Any:
    """Return `scipy.special`, importing it on first use: it is slow and adds a warning filter."""
    import scipy.special

    return scipy.special


def shift_and_scale(standard: Array, offset: Any, scale: Any) -> Array:
    """Compute offset + scale · standard in place. A negative scale gives NaN."""
    standard *= np.where(scale >= 0, scale, np.nan)
    standard += offset
    return standard


def nan_unless_positive(parameter: Any) -> Array:
    """Replace an impossible parameter by NaN, which makes its trial invalid."""
    return np.where(parameter > 0, parameter, np.nan)


def arrays(*values: Any) -> tuple[Any, ...]:
    """Convert each value to an array of floats."""
    return tuple(np.asarray(value, dtype=float) for value in values)


class FixedFamily:
    """An input's `family` when its distribution has no parameters, such as a set of samples."""

    def __init__(self, distribution: Distribution) -> None:
        self.distribution = distribution

    def __call__(self) -> Distribution:
        return self.distribution
