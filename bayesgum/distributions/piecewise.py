"""A distribution that is given by a table of its distribution function."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions.base import Distribution, arrays

#: The shortest interval is first sought among so many that hold the probability.
_CANDIDATES = 2001
#: Widths are equal if they differ by less than this share, which is rounding error.
_TIE = 1e-9
#: The polynomial that locates the least width between the knots, and the points that it fits.
_DEGREE, _FITTED_POINTS = 5, 401
#: Its interval may be wider than the least found by this share, the error of interpolation.
_INTERPOLATION_ERROR = 1e-5


@dataclass(frozen=True, eq=False)
class PiecewiseLinear(Distribution):
    """A distribution function that is linear between knots, at `mean` + `offsets`.

    `below` is the probability up to each knot, from 0 to 1. The mean, the standard deviation `sd`
    and the limits are those of the distribution that the table stands for. If that has no mean,
    `mean` is its median.
    """

    mean: float
    sd: float
    low: float
    high: float
    offsets: Array
    below: Array

    opaque = True

    def log_density(self, x: Any) -> Any:
        with np.errstate(all="ignore"):
            slopes = np.concatenate([[0], np.diff(self.below) / np.diff(self.offsets), [0]])
            return np.log(slopes[np.searchsorted(self.offsets, x - self.mean)])

    def cdf(self, x: Array) -> Array:
        inside = np.interp(x - self.mean, self.offsets, self.below)
        return np.where(x >= self.high, 1.0, np.where(x <= self.low, 0.0, inside))

    def quantile(self, q: Array) -> Array:
        inside = np.clip(self.mean + self._find_offset(q), self.low, self.high)
        return np.where(q <= 0, self.low, np.where(q >= 1, self.high, inside))

    def moments(self) -> tuple[Array, Array]:
        return arrays(self.mean, self.sd)

    def support(self) -> tuple[Any, Any]:
        return self.low, self.high

    def _find_offset(self, q: Any) -> Any:
        return np.interp(q, self.below, self.offsets)

    def find_shortest_interval(self, p: float) -> Array:
        """Return the ends of the shortest interval that holds `p`; of equals, the symmetric one."""

        def measure(below: Any) -> Any:
            return self._find_offset(below + p) - self._find_offset(below)

        outside = 1 - p
        candidates = np.linspace(0, outside, _CANDIDATES)
        best = candidates[np.argmin(measure(candidates))]
        least = measure(best)
        if measure(outside / 2) <= least * (1 + _TIE):
            best = outside / 2
        elif reach := min(best, outside - best) / 3:
            # The width is so flat at its minimum that the knots would decide the position.
            near = np.linspace(best - reach, best + reach, _FITTED_POINTS)
            turns = np.polynomial.Polynomial.fit(near, measure(near), _DEGREE).deriv().roots()
            turn = turns[np.argmin(np.abs(turns - best))].real
            if abs(turn - best) < reach and measure(turn) <= least * (1 + _INTERPOLATION_ERROR):
                best = turn
        ends = self.mean + self._find_offset(np.array([best, best + p]))
        return np.clip(ends, self.low, self.high)
