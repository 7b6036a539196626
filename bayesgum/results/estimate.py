"""What a result says about one quantity."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call, one_of
from bayesgum._util.arrays import Array
from bayesgum.distributions import InverseGamma, Normal, StudentT
from bayesgum.errors import BayesGumError
from bayesgum.graph.node import element_names
from bayesgum.results import display
from bayesgum.summaries import intervals
from bayesgum.summaries.density import kernel_density
from bayesgum.summaries.highest_density import highest_density_set
from bayesgum.summaries.moments import mean_and_u
from bayesgum.summaries.rounding import format_measurement

#: Stands for infinite degrees of freedom where the t distribution needs a finite number.
MAX_FINITE_DOF = 1e15


class Estimate(ABC):
    """Value, standard uncertainty and distribution of a quantity; arrays for a vector."""

    def __init__(self, name: str, shape: tuple[int, ...], unit: str | None) -> None:
        self.name, self.shape, self.unit = name, shape, unit

    def __repr__(self) -> str:
        unit = f" {self.unit}" if self.unit else ""
        names = element_names(self.name, self.shape)
        lines = []
        for name, *numbers in zip(
            names[: display.MAX_ROWS], np.ravel(self.value), np.ravel(self.u), strict=False
        ):
            value, u = format_measurement(*numbers)
            lines.append(f"{name} = {value}{unit}, u = {u}{unit}")
        if len(names) > display.MAX_ROWS:
            lines.append("...")
        return display.sanitise_text("\n".join(lines))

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
        """The ends of a coverage interval.

        `kind` is "symmetric" in probability, or the "shortest". "chebyshev" and "gauss" are the
        conservative y ± k u of NPL 4.11: for any distribution, and for any symmetric one with
        a single peak.
        """
        intervals.check_probability(p)
        one_of(kind, "interval: kind", ("symmetric", "shortest", "chebyshev", "gauss"))
        if kind in ("chebyshev", "gauss"):
            half = intervals.bound_factor(p, kind) * self._standard_deviation()
            return self.value - half, self.value + half
        low, high = self._interval(p, kind)
        return self._shaped(low), self._shaped(high)

    @checked_call
    def highest_density(self, p: float = 0.95) -> list[tuple[float, float]]:
        """The smallest set that holds p, as a list of intervals: one for each separate peak."""
        self._require_scalar("highest_density")
        return [self.interval(p, "shortest")]

    def quantile(self, q: Any) -> Any:
        """The value below which the quantity lies with probability `q`."""
        levels = np.asarray(q)
        if levels.dtype.kind not in "iuf" or not ((levels >= 0) & (levels <= 1)).all():
            raise BayesGumError(f"quantile: q is {q!r}. Give probabilities from 0 to 1.")
        values = self._quantiles(levels.astype(float).ravel()).T.reshape(levels.shape + self.shape)
        return values if values.shape else float(values)

    def density(self) -> tuple[Array, Array]:
        """A grid of values, and the probability density on it."""
        self._require_scalar("density")
        if self.u == 0:
            raise BayesGumError(f"density: {self.name} is exact, so it has none. Use its value.")
        return self._density()

    def _require_scalar(self, what: str) -> None:
        if self.shape:
            raise BayesGumError(
                f"{what}: {self.name} is a vector. Choose an element, such as "
                f'result["{element_names(self.name, self.shape)[0]}"].'
            )

    def _standard_deviation(self) -> Any:
        return self.u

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
        self,
        name: str,
        shape: tuple[int, ...],
        unit: str | None,
        value: Array,
        u: Array,
        dof: Array,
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

    def probability_between(self, low: float, high: float) -> float:
        """For a scalar."""
        if self.u == 0:
            return float(low <= self.value <= high)
        law = StudentT(self.value, self.u, min(truncate_dof(self._dof)[0], MAX_FINITE_DOF))
        return float(np.diff(law.cdf(np.array([low, high])))[0])

    def _standard_deviation(self) -> Any:
        law = StudentT(self._value, self._u, np.minimum(self._dof, MAX_FINITE_DOF))
        return self._shaped(law.moments()[1])

    def _interval(self, p: float, kind: str) -> tuple[Array, Array]:
        low, high = self._quantiles(np.array([(1 - p) / 2, (1 + p) / 2])).T
        return low, high

    def _quantiles(self, levels: Array) -> Array:
        from scipy.special import ndtri, stdtrit

        dof = truncate_dof(self._dof)[:, None]
        inside = np.isfinite(dof) & (levels > 0) & (levels < 1)
        k = np.where(inside, stdtrit(np.where(inside, dof, 1), levels), ndtri(levels))
        return self._value[:, None] + self._u[:, None] * np.where(self._u[:, None] > 0, k, 0)

    def _density(self) -> tuple[Array, Array]:
        grid = np.linspace(*self.interval(0.999), 512)
        dof = truncate_dof(self._dof)[0]
        law = StudentT(self.value, self.u, dof) if np.isfinite(dof) else Normal(self.value, self.u)
        return grid, np.exp(law.log_density(grid))


class ScaleEstimate(GumEstimate):
    """A standard deviation s found from residuals. Its intervals come from ν s²/σ² being χ²."""

    def probability_between(self, low: float, high: float) -> float:
        if self.u == 0:
            return super().probability_between(low, high)
        ratios = np.square(np.maximum([low, high], 0) / self.value)
        return float(np.diff(InverseGamma(self.dof / 2, self.dof / 2).cdf(ratios))[0])

    def _quantiles(self, levels: Array) -> Array:
        half = self._dof[:, None] / 2
        return self._value[:, None] * np.sqrt(InverseGamma(half, half).quantile(levels))

    def _interval(self, p: float, kind: str) -> tuple[Array, Array]:
        if kind == "symmetric":
            return super()._interval(p, kind)
        below = np.linspace(0, 1 - p, 2001)[1:-1]
        low, high = self._quantiles(below), self._quantiles(below + p)
        best = np.arange(len(low)), np.argmin(high - low, axis=1)
        return low[best], high[best]

    def _density(self) -> tuple[Array, Array]:
        grid = np.linspace(*self.interval(0.999, "shortest"), 512)
        variance = InverseGamma(self.dof / 2, self.dof / 2).log_density((grid / self.value) ** 2)
        return grid, np.exp(variance) * 2 * grid / self.value**2


class ComplexEstimate:
    """A complex quantity. `real` and `imag` are estimates; `u` holds their two uncertainties."""

    def __init__(self, real: Estimate, imag: Estimate) -> None:
        self.real, self.imag = real, imag
        self.value, self.u = real.value + 1j * imag.value, np.array([real.u, imag.u])
        self.unit = real.unit

    def __repr__(self) -> str:
        return f"{self.real!r}\n{self.imag!r}"

    @property
    def samples(self) -> Any:
        real, imag = self.real.samples, self.imag.samples
        return None if real is None or imag is None else real + 1j * imag


def truncate_dof(dof: Array) -> Array:
    """Effective degrees of freedom cut to a whole number, as GUM G.4.1 asks."""
    return np.where(dof >= 1, np.floor(dof * (1 + 1e-9)), dof)


class SampledEstimate(Estimate):
    """A distribution known by its draws, which have a row for each element."""

    def __init__(self, name: str, shape: tuple[int, ...], unit: str | None, draws: Array) -> None:
        super().__init__(name, shape, unit)
        self._draws = draws
        self._last_interval: tuple[Any, Array] | None = None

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

    @checked_call
    def highest_density(self, p: float = 0.95) -> list[tuple[float, float]]:
        single = super().highest_density(p)
        found = highest_density_set(self._draws[0], p) if self.u > 0 else []
        return found if len(found) > 1 else single

    def _by_row(self, summary: Callable[..., Any], *args: Any) -> Array:
        return np.array([summary(row, *args) for row in self._draws]).T

    def _interval(self, p: float, kind: str) -> tuple[Array, Array]:
        rule = intervals.shortest_interval if kind == "shortest" else intervals.symmetric_interval
        if (last := self._last_interval) is None or last[0] != (p, kind):
            self._last_interval = last = (p, kind), self._by_row(rule, p)
        low, high = last[1]
        return low, high

    def _quantiles(self, levels: Array) -> Array:
        return self._by_row(intervals.quantiles, levels).T

    def _density(self) -> tuple[Array, Array]:
        return kernel_density(self._draws[0])
