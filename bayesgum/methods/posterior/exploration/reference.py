"""The wide, proper distribution from which an exploration sets out.

The variables are independent under it, and each has a histogram that mixes its prior, its start,
and a spread over many decades wherever the prior leaves the order of magnitude open. This
construction is our own. It decides only where the search begins, never the posterior.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions.base import special
from bayesgum.methods.posterior.density.coordinates import Coordinate
from bayesgum.methods.posterior.density.target import Target

#: An unknown is sought within this many decades of its start, or of 1. That holds the variance of
#: 10⁻²⁶ and its inverse, and leaves room to square either.
DECADES = 60
#: An external function, such as a simulator, may take for ever on absurd arguments.
DECADES_FOR_EXTERNAL = 12
# The usual sizes lie within this many decades, and are searched most closely.
_USUAL_DECADES = 4
# Longer vectors with a proper prior are corrections or coefficients, whose prior is their scale.
_MAX_VAGUE_VECTOR = 8
# A focused reference is flat out to this many times the largest value that is known to matter, or
# to the second factor where it is nothing but flat.
_FOCUS, _FLAT_REACH = 10, 1e8
# Relative weights: of the prior, the spread over decades and the start, and of the far tails that
# let the search leave a prior that the readings contradict.
_PRIOR, _SPREAD, _START, _TAILS = 1.0, 1.0, 1.0, 0.003
# A mode far out in the prior can still decide u. So in each draw about this many variables come
# from priors that are so many times as wide.
_WIDENED_VARIABLES, _WIDENING = 1.5, 2.5
_NORMAL_SCORES = np.r_[-8:-4, -4:4:0.25, 4:9]
_NEAR_START = np.array([1e-9, 1e-7, 1e-5, 1e-3, 0.03, 0.1, 0.3, 0.9])


class _Bins(NamedTuple):
    """A part of a histogram: its weight, the edges, and each bin's relative probability."""

    weight: float
    edges: Array
    masses: Array


class Reference:
    """A distribution of search variables u, one for each of the target's `rows`.

    Without `known` points it is wide, and u = asinh(v / unit) for a variable of any sign and size.
    With them it is focused on their orders of magnitude, and u = v. The `flat_rows` are then
    uniform over a far wider range, so that no mode within it is favoured for being near zero.
    """

    def __init__(
        self,
        target: Target,
        rng: np.random.Generator,
        known: Array | None = None,
        rows: Array | None = None,
        flat_rows: Collection[int] = (),
    ) -> None:
        self.decades = DECADES if target.problem.is_quick else DECADES_FOR_EXTERNAL
        elements = [
            _Element(coordinate, quantiles, start, low, high, origin)
            for (coordinate, quantiles, start), low, high, origin in zip(
                _list_priors(target), target.low, target.high, target.origin, strict=True
            )
        ]
        #: The size about which each variable is sought.
        self.sizes = np.array([element.size for element in elements])
        histograms, units, widened = [], [], min(0.5, _WIDENED_VARIABLES / target.size)
        for row, element in enumerate(elements):
            parts = element.list_parts(None if known is None else known[row], self.decades, widened)
            if known is not None and row in flat_rows:
                parts = element.list_flat_parts(known[row])
            units.append(element.find_unit(self.decades) if known is None else 0.0)
            histograms.append(_merge(parts, units[-1]))
        self._rows = np.arange(target.size) if rows is None else np.flatnonzero(rows)
        self._units = np.array(units)[:, None]
        self._is_asinh = self._units[:, 0] > 0
        held = np.array([element.choose_held_value(rng) for element in elements])
        self._held = np.where(
            self._is_asinh, np.arcsinh(held / np.where(self._is_asinh, units, 1)), held
        )
        self._histograms = [histograms[row] for row in self._rows]
        self.size = len(self._rows)

    def draw(self, rng: np.random.Generator, trials: int) -> Array:
        u = rng.random((self.size, trials))
        for row, (edges, _, cumulative) in zip(u, self._histograms, strict=True):
            row[:] = np.interp(row, cumulative, edges)
        return u

    def redraw(self, u: Array, rng: np.random.Generator) -> Array:
        """Draw one variable of each point anew, a move that leaves the reference unchanged."""
        chosen = rng.integers(self.size, size=u.shape[1]) == np.arange(self.size)[:, None]
        return np.where(chosen, self.draw(rng, u.shape[1]), u)

    def log_density(self, u: Array) -> Array:
        total = np.zeros(u.shape[1])
        for row, (edges, log_heights, _) in zip(u, self._histograms, strict=True):
            total += log_heights[edges.searchsorted(row)]
        return total

    def to_variables(self, u: Array) -> tuple[Array, Array | float]:
        """Return v and log |dv/du|."""
        v = np.repeat(self._held[:, None], u.shape[1], axis=1)
        v[self._rows] = u
        units, stretched = self._units[self._is_asinh], v[self._is_asinh]
        v[self._is_asinh] = units * np.sinh(stretched)
        return v, np.log(units * np.cosh(stretched)).sum(axis=0)


def _list_priors(target: Target) -> list[tuple[Coordinate, Array | None, float]]:
    """Return for each row its coordinate, its prior's quantiles if it has any, and its start."""
    rows = []
    for coordinate in target.coordinates:
        item, quantiles = coordinate.item, None
        if item.distribution.proper and not item.is_hierarchical:
            with np.errstate(all="ignore"):
                quantiles = item.over_trials().quantile(special().ndtr(_NORMAL_SCORES))
            quantiles = np.broadcast_to(quantiles, (*item.shape, len(_NORMAL_SCORES)))
            quantiles = quantiles.reshape(item.size, -1)
        starts = item.per_element(math.nan if item.start is None else item.start)
        rows += [
            (coordinate, None if quantiles is None else quantiles[i], start)
            for i, start in enumerate(starts)
        ]
    return rows


class _Element(NamedTuple):
    coordinate: Coordinate
    quantiles: Array | None
    start: float
    low: float
    high: float
    origin: float

    @property
    def anchor(self) -> float:
        """Return the value from which the order of magnitude is measured: zero, or a limit."""
        return float(np.clip(0.0, self.low, self.high))

    @property
    def size(self) -> float:
        distance = abs(self.start - self.anchor)
        return distance if distance > 0 else 1.0

    @property
    def is_standardised(self) -> bool:
        return self.coordinate.is_effect or self.coordinate.has_moving_limits

    @property
    def is_vague(self) -> bool:
        """Tell whether the prior leaves the order of magnitude open."""
        if self.quantiles is None:
            return not self.is_standardised
        ends = self.quantiles[np.abs(_NORMAL_SCORES) == 2]
        is_definite = ends[0] * ends[1] > 0 and abs(ends).max() < 10 * abs(ends).min()
        return not is_definite and self.coordinate.item.size <= _MAX_VAGUE_VECTOR

    def choose_held_value(self, rng: np.random.Generator) -> float:
        """Return an ordinary value of v, for a row that is not explored."""
        if self.is_standardised:
            return rng.standard_normal() / 2
        x = self.start
        if math.isnan(x) and self.quantiles is not None:
            x = self.quantiles[_NORMAL_SCORES == 0][0]
        # The median of a vague prior on a scale can be absurd.
        is_free = np.isinf([self.low, self.high]).all()
        v = self._unconstrain(np.array(x), math.inf if is_free else DECADES)
        return float(v) if np.isfinite(v) else 0.0

    def find_unit(self, decades: int) -> float:
        """Return the size of v below which asinh is linear; 0 if v is searched as it is."""
        if not (self.is_vague and self.low < 0 < self.high):
            return 0.0
        smallest = self._list_distances(decades)[0]
        return smallest * ((1 / self.high - 1 / self.low) or 1.0)

    def list_parts(self, known: Array | None, decades: int, widened: float) -> list[_Bins]:
        """Return the parts of the histogram of v. A share of the prior's part is `widened`."""
        normal = np.diff(special().ndtr(_NORMAL_SCORES))
        if self.is_standardised:
            width = 1 if self.coordinate.is_effect else 3
            return [_Bins(_PRIOR, width * _NORMAL_SCORES, normal), _tails(0, 1, 1e6)]
        parts = []
        if self.quantiles is not None:
            wider = np.diff(special().ndtr(_NORMAL_SCORES / _WIDENING))
            parts.append(_Bins(_PRIOR, self.quantiles, (1 - widened) * normal + widened * wider))
        if self.is_vague and known is None:
            distances = self._list_distances(decades)
            # The exponent is half uniform, and half Cauchy about the start or the prior's width.
            is_open = self.quantiles is None or distances[-1] > 10.0 ** (DECADES / 2)
            usual = self.size if is_open else distances[-1]
            masses = np.diff(np.arctan(np.log10(distances / usual) / _USUAL_DECADES))
            parts += self._mirror(distances, masses + masses.mean())
        elif self.is_vague and known is not None:
            largest = np.abs(known - self.anchor).max() or self.size
            distances = _FOCUS * largest * np.logspace(-6, 0, 25)
            parts += self._mirror(distances, np.diff(distances) / distances[-1])
            parts += self._mirror(10 * distances, np.ones(24))
        if not math.isnan(self.start):
            offsets = np.r_[-_NEAR_START[::-1], _NEAR_START, 3, 10] * np.copysign(1, self.start)
            parts.append(_Bins(_START, self.start + self.size * offsets, np.ones(len(offsets) - 1)))
        reach = self.size * 10.0**decades
        limit = reach if np.isinf([self.low, self.high]).all() else math.log(reach)
        parts = [part._replace(edges=self._unconstrain(part.edges, limit)) for part in parts]
        middle = np.sort(np.concatenate([part.edges for part in parts]))
        middle = middle[np.isfinite(middle)] if np.isfinite(middle).any() else np.zeros(1)
        centre = middle[len(middle) // 2]
        nearest = np.abs(middle - centre)[middle != centre].min(initial=1.0)
        return [*parts, _tails(centre, nearest, max(limit, 2 * abs(centre)))]

    def list_flat_parts(self, known: Array) -> list[_Bins]:
        distances = _FLAT_REACH * np.abs(known - self.anchor).max() * np.logspace(-20, 0, 81)
        parts = self._mirror(distances, np.diff(distances))
        return [part._replace(edges=self._unconstrain(part.edges, math.inf)) for part in parts]

    def _list_distances(self, decades: int) -> Array:
        low, high = math.log10(self.size) - decades, math.log10(self.size) + decades
        if self.quantiles is not None:
            widest = np.abs(self.quantiles[np.abs(_NORMAL_SCORES) <= 3] - self.anchor).max()
            high = math.log10(np.clip(widest, 10.0**-DECADES, 10.0**DECADES))
            low = min(low, high - 2 * _USUAL_DECADES)
        return np.logspace(low, high, min(math.ceil(high - low), 60) + 1)

    def _mirror(self, distances: Array, masses: Array) -> list[_Bins]:
        sides = [side for side, end in [(-1, self.low), (1, self.high)] if end != self.anchor]
        return [_Bins(_SPREAD / len(sides), self.anchor + s * distances, masses) for s in sides]

    def _unconstrain(self, x: Array, limit: float) -> Array:
        """Return v as `Coordinate` defines it; NaN outside the limits or beyond the search."""
        with np.errstate(all="ignore"):
            logs = [
                np.log1p((x - self.origin) / (self.origin - end))
                if end
                else np.log(x / self.origin)
                for end in (self.low, self.high)
                if np.isfinite(end)
            ]
            v = x - self.origin if not logs else logs[0] - (logs[1] if len(logs) > 1 else 0)
        return np.where(np.abs(v) <= 1.001 * abs(limit), v, np.nan)


def _tails(centre: float, nearest: float, limit: float) -> _Bins:
    distances = np.geomspace(nearest, max(limit + abs(centre), 2 * nearest), 40)
    edges = np.clip(centre + np.r_[-distances[::-1], distances], -limit, limit)
    return _Bins(_TAILS, edges, 1 / (1 + np.abs(np.arange(-39, 40))))


def _merge(parts: list[_Bins], unit: float) -> tuple[Array, Array, Array]:
    """Return the edges in u, the log heights with one beyond each end, and the cumulative sums."""
    bins = []
    for weight, edges, masses in parts:
        u = np.arcsinh(edges / unit) if unit else edges
        left, right = np.minimum(u[:-1], u[1:]), np.maximum(u[:-1], u[1:])
        kept = (right > left) & (masses > 0) & np.isfinite(right - left)
        if kept.any():
            heights = weight * masses[kept] / masses.sum() / (right - left)[kept]
            bins.append([left[kept], right[kept], heights])
    left, right, heights = np.hstack(bins)
    edges = np.unique([left, right])
    heights = ((left <= edges[:-1, None]) & (right >= edges[1:, None])) @ heights
    cumulative = np.r_[0, np.cumsum(heights * np.diff(edges))]
    with np.errstate(divide="ignore"):
        return edges, np.log(np.r_[0, heights / cumulative[-1], 0]), cumulative / cumulative[-1]
