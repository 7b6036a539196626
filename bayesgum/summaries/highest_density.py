"""The smallest set that holds a probability, from draws that may have several peaks.

The method is our own. No grid of equal widths resolves peaks that are narrow beside the distance
between them, so the density is counted in cells of equally many draws:

1. Take the densest cells until they hold the probability. They form runs of neighbours.
2. Join two runs where sampling noise explains the valley between them.
3. Give each remaining peak the shortest interval that holds its share of the draws.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.summaries.intervals import thin

#: Neighbouring cells: the first, and the one after the last.
Run = tuple[int, int]

#: More draws would not visibly change the set.
_MAX_DRAWS = 2_000_000
#: A discrete output is given as single values if at most so many hold the probability.
_MAX_POINTS = 20
#: A valley is real from this depth, in standard errors. It is high because the lowest and the
#: highest of many cells are compared.
_MIN_VALLEY_DEPTH = 5.0
#: So many cells must fit into the probability that is left out, or no valley could be.
_MIN_CELLS_LEFT_OUT = 6
#: That rule never makes cells of fewer distinct draws than this, whose density would be noise.
_MIN_DRAWS_PER_CELL = 8
#: A point mass stands alone if the gap below it is so many times the usual spacing of draws.
_WIDE_GAP = 50
#: Peaks and valleys are measured over each of these numbers of cells, since their width is unknown.
_SPANS = 2 ** np.arange(8)


def highest_density_set(draws: Array, p: float) -> list[tuple[float, float]]:
    """Return the ends of an interval for each peak, in rising order, that together hold p.

    The draws must be in the order in which they were made, so that a chain's repeats are seen.
    """
    draws = thin(draws, _MAX_DRAWS)
    if points := _most_frequent_values(draws, p):
        return [(x, x) for x in points]
    cells = _Cells(draws, p)
    taken = cells.take_densest(math.ceil(p * len(draws)))
    edges = np.flatnonzero(np.diff(taken > 0, prepend=False, append=False))
    runs = _join_runs([(a, b) for a, b in edges.reshape(-1, 2).tolist()], cells)
    peaks = [
        part
        for a, b in runs
        for part in itertools.pairwise([a, *(gap for gap in cells.wide_gaps if a < gap < b), b])
    ]
    cuts = [cells.rank_of_gap(left[1], right[0]) for left, right in itertools.pairwise(peaks)]
    return [
        _shortest_holding(own_draws, taken[a:b].sum())
        for (a, b), own_draws in zip(peaks, np.split(np.sort(draws), cuts), strict=True)
    ]


def _most_frequent_values(draws: Array, p: float) -> list[float]:
    """Return the fewest values that hold p, if the output is discrete and they are few."""
    values, counts = np.unique(draws, return_counts=True)
    order = np.argsort(-counts, kind="stable")[:_MAX_POINTS]
    enough = np.flatnonzero(counts[order].cumsum() >= p * len(draws))
    # A chain repeats its draws too, but never comes back to one.
    is_discrete = len(values) < np.count_nonzero(np.diff(draws)) / 2
    return sorted(values[order[: enough[0] + 1]].tolist()) if is_discrete and len(enough) else []


class _Cells:
    """About √n cells that divide the draws into equal parts. Cell i lies between edges i and i + 1.

    `wide_gaps` lists the edges at which a point mass follows a wide gap.
    """

    def __init__(self, draws: Array, p: float) -> None:
        # A chain that stays at a value for r steps makes one visit. That adds r to the count of
        # draws, and r² to the count's variance. These totals are of all that lies below a value.
        moves = np.flatnonzero(np.diff(draws, prepend=np.nan))
        stays = np.diff(moves, append=len(draws))
        self._values, which = np.unique(draws[moves], return_inverse=True)
        visits, self._below_value, variances = (
            np.append(0, np.bincount(which, stays**power).cumsum()).astype(int)
            for power in range(3)
        )
        needed = min(int(_MIN_CELLS_LEFT_OUT / (1 - p)), len(moves) // _MIN_DRAWS_PER_CELL)
        count = max(math.isqrt(len(moves)), needed)
        # A value that recurs often, as in a discrete output, is a point mass with its own cell.
        masses = np.flatnonzero(np.diff(visits) >= max(len(moves) // count, 2))
        self._edges = self._place_edges(count, masses)
        self._below, self._variances = self._below_value[self._edges], variances[self._edges]

        # A point mass is as wide as the usual spacing, which is nil beside a continuous part.
        spacing = np.median(np.diff(self._values)) if len(self._values) > 1 else 0.0
        at = np.append(self._values, self._values[-1] + spacing)[self._edges]
        is_mass = np.isin(self._edges[:-1], masses)
        self._highs = np.where(is_mass, np.minimum(at[:-1] + spacing, at[1:]), at[1:])
        self._lows = np.where(is_mass, at[:-1], np.append(at[0], self._highs[:-1]))
        after_gap = is_mass[1:] & (self._lows[1:] - self._highs[:-1] > _WIDE_GAP * spacing)
        self.wide_gaps: list[int] = (1 + np.flatnonzero(after_gap)).tolist()

    def _place_edges(self, count: int, masses: Array) -> Array:
        """Return the edges of about `count` cells, as positions among the distinct values."""
        below, total = self._below_value, int(self._below_value[-1])
        even = np.searchsorted(below, np.arange(0, total, total / count), "right") - 1
        fixed = np.union1d([0, len(self._values)], np.append(masses, masses + 1))
        # Drop edges within half a cell of a fixed one: a sliver of a cell could have any density.
        following = np.searchsorted(fixed, even, "right")
        neighbours = below[fixed.take([following - 1, following])]
        is_clear = np.abs(neighbours - below[even]).min(axis=0) >= total / count / 2
        return np.union1d(fixed, even[is_clear])

    def take_densest(self, wanted: int) -> Array:
        """Take the `wanted` draws from the densest cells, and return how many each cell gives."""
        cells = np.arange(len(self._below) - 1)
        order = np.argsort(-self._log_density(cells, cells + 1)[0], kind="stable")
        counts, taken = np.diff(self._below)[order], np.empty(len(order), dtype=int)
        taken[order] = np.clip(wanted - (counts.cumsum() - counts), 0, counts)
        return taken

    def valley_depth(self, left: Run, right: Run) -> float:
        """Measure the valley between two runs from the lower peak, in standard errors."""
        floor, floor_variance = self._extreme_density(np.argmin, left[1], right[0])
        depths = []
        for side in (left, right):
            top, top_variance = self._extreme_density(np.argmax, *side)
            by_logarithm = (top - floor) / np.sqrt(floor_variance + top_variance)
            # A long stay leaves the floor's logarithm unsure, but not that it is far below the top.
            ratio = np.exp(np.minimum(floor - top, 0))
            by_ratio = (1 - ratio) / np.sqrt(ratio**2 * floor_variance + top_variance)
            depths.append(np.max([by_ratio, by_logarithm]))
        return float(min(depths))

    def rank_of_gap(self, first: int, last: int) -> int:
        """Count the draws below the widest gap that lies within or beside these cells."""
        start, end = self._edges[first], self._edges[last]
        widest = np.argmax(np.diff(self._values[start - 1 : end + 1]))
        return int(self._below_value[start + widest])

    def _log_density(self, first: Any, last: Any) -> tuple[Array, Array]:
        """Return the log density between the edges `first` and `last`, and its variance."""
        counts = (self._below[last] - self._below[first]).astype(float)
        widths = np.maximum(self._highs[last - 1] - self._lows[first], math.ulp(0.0))
        variances = self._variances[last] - self._variances[first]
        return np.log(counts) - np.log(widths), variances / counts**2

    def _extreme_density(
        self, choose: Callable[..., Any], first: int, last: int
    ) -> tuple[Array, Array]:
        """Return the least or greatest `_log_density` within these cells, for each of `_SPANS`."""
        spans = np.minimum(_SPANS, last - first)[:, None]
        starts = np.minimum(np.arange(first, last), last - spans)
        densities, variances = self._log_density(starts, starts + spans)
        chosen = np.arange(len(spans)), choose(densities, axis=1)
        return densities[chosen], variances[chosen]


def _join_runs(runs: list[Run], cells: _Cells) -> list[Run]:
    """Join the runs across each valley that sampling noise explains, the shallowest first."""
    depths = [cells.valley_depth(*pair) for pair in itertools.pairwise(runs)]
    while depths and depths[at := int(np.argmin(depths))] <= _MIN_VALLEY_DEPTH:
        runs[at : at + 2] = [(runs[at][0], runs[at + 1][1])]
        del depths[at]
        for valley in range(max(at - 1, 0), min(at + 1, len(depths))):
            depths[valley] = cells.valley_depth(runs[valley], runs[valley + 1])
    return runs


def _shortest_holding(ordered: Array, count: int) -> tuple[float, float]:
    """Return the shortest interval that holds `count` of the sorted draws."""
    lows, highs = ordered[: len(ordered) - count + 1], ordered[count - 1 :]
    best = np.argmin(highs - lows)
    return float(lows[best]), float(highs[best])
