"""What a result says about one quantity."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from bayesgum.arguments import checked_call, one_of
from bayesgum.distributions.base import Array
from bayesgum.errors import BayesGumError
from bayesgum.summaries import intervals
from bayesgum.summaries.density import kernel_density
from bayesgum.summaries.moments import mean_and_u


class Estimate(ABC):
    """Value, standard uncertainty and distribution of a quantity; arrays for a vector."""

    def __init__(self, name: str, shape: tuple[int, ...], unit: str | None) -> None:
        self.name, self.shape, self.unit = name, shape, unit

    def __repr__(self) -> str:
        from bayesgum.results.display import estimate_text

        return estimate_text(self)

    @property
    @abstractmethod
    def value(self) -> Any:
        """The best estimate."""

    @property
    @abstractmethod
    def u(self) -> Any:
        """The standard uncertainty."""

    @property
    def dof(self) -> Any:
        """The effective degrees of freedom of a GUM result; None for a sampled one."""
        return None

    @property
    def samples(self) -> Array | None:
        """The draws, along the first axis; None for a GUM result."""
        return None

    @checked_call
    def interval(self, p: float = 0.95, kind: str = "symmetric") -> tuple[Any, Any]:
        """The ends of a coverage interval: probabilistically "symmetric", or the "shortest"."""
        intervals.check_probability(p)
        low, high = self._interval(p, one_of(kind, "interval: kind", ("symmetric", "shortest")))
        return self._shaped(low), self._shaped(high)

    def quantile(self, q: Any) -> Any:
        """The value below which the quantity lies with probability `q`."""
        levels = np.asarray(q)
        if levels.dtype.kind not in "iuf" or not ((levels >= 0) & (levels <= 1)).all():
            raise BayesGumError(f"quantile: q is {q!r}. Give probabilities from 0 to 1.")
        values = self._quantiles(levels.astype(float).ravel()).T.reshape(levels.shape + self.shape)
        return values if values.shape else float(values)

    def density(self) -> tuple[Array, Array]:
        """A grid of values, and the probability density on it."""
        if self.shape:
            raise BayesGumError(
                f"density: {self.name} is a vector. Choose an element, such as "
                f'result["{self.name}[0]"].'
            )
        if self.u == 0:
            raise BayesGumError(f"density: {self.name} is exact, so it has none. Use its value.")
        return self._density()

    def _shaped(self, values: Array) -> Any:
        return np.array(values).reshape(self.shape) if self.shape else float(values[0])

    @abstractmethod
    def _interval(self, p: float, kind: str) -> tuple[Array, Array]: ...

    @abstractmethod
    def _quantiles(self, levels: Array) -> Array: ...

    @abstractmethod
    def _density(self) -> tuple[Array, Array]: ...


class GumEstimate(Estimate):
    """A normal distribution, or a t distribution with scale u (GUM G.6.4)."""

    def __init__(
        self, name: str, shape: tuple[int, ...], unit: str | None, value: Array, u: Array, dof: Array
    ) -> None:
        super().__init__(name, shape, unit)
        self._value, self._u, self._dof = value, u, dof

    @property
    def value(self) -> Any:
        return self._shaped(self._value)

    @property
    def u(self) -> Any:
        return self._shaped(self._u)

    @property
    def dof(self) -> Any:
        return self._shaped(self._dof)

    def _interval(self, p: float, kind: str) -> tuple[Array, Array]:
        low, high = self._quantiles(np.array([(1 - p) / 2, (1 + p) / 2])).T
        return low, high

    def _quantiles(self, levels: Array) -> Array:
        from scipy.special import ndtri, stdtrit

        dof = truncated(self._dof)[:, None]
        inside = np.isfinite(dof) & (levels > 0) & (levels < 1)
        k = np.where(inside, stdtrit(np.where(inside, dof, 1), levels), ndtri(levels))
        return self._value[:, None] + self._u[:, None] * np.where(self._u[:, None] > 0, k, 0)

    def _density(self) -> tuple[Array, Array]:
        from bayesgum.distributions import Normal, StudentT

        grid = np.linspace(*self.interval(0.999), 512)
        dof = truncated(self._dof)[0]
        law = StudentT(self.value, self.u, dof) if np.isfinite(dof) else Normal(self.value, self.u)
        return grid, np.exp(law.log_density(grid))


def truncated(dof: Array) -> Array:
    """Effective degrees of freedom cut to a whole number, as GUM G.4.1 asks."""
    return np.where(dof >= 1, np.floor(dof * (1 + 1e-9)), dof)


class SampledEstimate(Estimate):
    """A distribution known by its draws, which have a row for each element."""

    def __init__(self, name: str, shape: tuple[int, ...], unit: str | None, draws: Array) -> None:
        super().__init__(name, shape, unit)
        self._draws = draws

    @functools.cached_property
    def _moments(self) -> Array:
        return self._by_row(mean_and_u)

    @property
    def value(self) -> Any:
        return self._shaped(self._moments[0])

    @property
    def u(self) -> Any:
        return self._shaped(self._moments[1])

    @property
    def samples(self) -> Array:
        return self._draws.T.reshape((-1, *self.shape))

    def _by_row(self, summary: Callable[..., Any], *args: Any) -> Array:
        return np.array([summary(row, *args) for row in self._draws]).T

    def _interval(self, p: float, kind: str) -> tuple[Array, Array]:
        rule = intervals.shortest_interval if kind == "shortest" else intervals.symmetric_interval
        low, high = self._by_row(rule, p)
        return low, high

    def _quantiles(self, levels: Array) -> Array:
        return self._by_row(intervals.quantiles, levels).T

    def _density(self) -> tuple[Array, Array]:
        return kernel_density(self._draws[0])
