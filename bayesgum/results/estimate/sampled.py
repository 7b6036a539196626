"""The estimate of a quantity from its draws."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.results.estimate.base import Estimate
from bayesgum.summaries import intervals
from bayesgum.summaries.density import kernel_density
from bayesgum.summaries.highest_density import highest_density_set
from bayesgum.summaries.moments import mean_and_u


class SampledEstimate(Estimate):
    """One quantity of a Monte Carlo result or a posterior, summarised from its draws.

    Examples
    --------
    >>> import bayesgum as bg
    >>> y = bg.monte_carlo(bg.Model({"y": bg.rectangular("x", 0, 1)}), trials=5000, seed=1)["y"]
    >>> round(y.value, 1), len(y.samples)
    (0.5, 5000)
    """

    def __init__(self, name: str, shape: tuple[int, ...], unit: str | None, draws: Array) -> None:
        super().__init__(name, shape, unit)
        #: One row for each element.
        self._draws = draws
        #: The last interval and its (p, kind), since tables ask for the same one many times.
        self._last_interval: tuple[Any, Array] | None = None

    @functools.cached_property
    def _moments(self) -> Array:
        return self._summarise_rows(mean_and_u)

    @property
    def value(self) -> Any:
        return self._reshape(self._moments[0])

    @property
    def u(self) -> Any:
        return self._reshape(self._moments[1])

    @property
    def samples(self) -> Array | None:
        return self._draws.T.reshape((-1, *self.shape))

    def _summarise_rows(self, summary: Callable[..., Any], *args: Any) -> Array:
        """Apply `summary` to each element's draws. The elements run along the last axis."""
        return np.array([summary(row, *args) for row in self._draws]).T

    def _find_peak_intervals(self, p: float) -> list[tuple[float, float]]:
        return highest_density_set(self._draws[0], p) if self.u > 0 else []

    def _find_interval(self, p: float, kind: str) -> tuple[Array, Array]:
        rule = intervals.shortest_interval if kind == "shortest" else intervals.symmetric_interval
        if (last := self._last_interval) is None or last[0] != (p, kind):
            self._last_interval = last = (p, kind), self._summarise_rows(rule, p)
        low, high = last[1]
        return low, high

    def _compute_probability(self, low: Array, high: Array) -> Array:
        rows = zip(self._draws, low, high, strict=True)
        return np.array([np.count_nonzero((x >= a) & (x <= b)) / len(x) for x, a, b in rows])

    def _find_half_width(self, p: float) -> Array:
        rows = zip(self._draws, self._moments[0], strict=True)
        return np.array([intervals.centred_half_width(x, value, p) for x, value in rows])

    def _find_quantiles(self, levels: Array) -> Array:
        return self._summarise_rows(intervals.quantiles, levels).T

    def _tabulate_density(self, bandwidth: Any) -> tuple[Array, Array]:
        return kernel_density(self._draws[0], bandwidth)
