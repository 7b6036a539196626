"""The smallest set that holds a probability, from draws that may have several peaks.

The density is counted in cells of equally many draws. No grid of equal widths resolves peaks that
are narrow beside the distance between them.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.summaries.intervals import thinned

#: A first cell, and the one after the last.
Run = tuple[int, int]

_MOST_DRAWS = 2_000_000
_MOST_POINTS = 20
# In standard errors. It is high because the lowest and highest of many cells are compared.
_REAL_VALLEY = 5.0


def highest_density_set(draws: Array, p: float) -> list[tuple[float, float]]:
    """An interval for each peak, in order. The draws must be in the order they were made."""
    draws = thinned(draws, _MOST_DRAWS)
    if points := _commonest(draws, p):
        return [(x, x) for x in points]
    cells = _Cells(draws, p)
    each = np.arange(len(cells.below) - 1)
    order = np.argsort(-cells.levels(each, each + 1)[0], kind="stable")
    counts, held = np.diff(cells.below)[order], np.empty(len(order), dtype=int)
    held[order] = np.clip(math.ceil(p * len(draws)) - (counts.cumsum() - counts), 0, counts)
    runs = np.flatnonzero(np.diff(held > 0, prepend=False, append=False)).reshape(-1, 2)
    peaks = [
        part
        for a, b in _joined([(a, b) for a, b in runs.tolist()], cells)
        for part in itertools.pairwise([a, *(at for at in cells.partings if a < at < b), b])
    ]
    ordered = np.sort(draws)
    cuts = [cells.cut(left[1], right[0]) for left, right in itertools.pairwise(peaks)]
    return [
        _shortest(basin, held[a:b].sum())
        for (a, b), basin in zip(peaks, np.split(ordered, cuts), strict=True)
    ]


def _commonest(draws: Array, p: float) -> list[float]:
    """The fewest values that hold p, if the output is discrete and they are few."""
    values, counts = np.unique(draws, return_counts=True)
    order = np.argsort(-counts, kind="stable")[:_MOST_POINTS]
    enough = np.flatnonzero(counts[order].cumsum() >= p * len(draws))
    # A chain repeats its draws too, but never comes back to one.
    recurs = len(values) < np.count_nonzero(np.diff(draws)) / 2
    return sorted(values[order[: enough[0] + 1]].tolist()) if recurs and len(enough) else []


class _Cells:
    """About √n of them. `below` has the number of draws below each edge, and `partings` are the
    edges where a point mass follows a wide gap.
    """

    def __init__(self, draws: Array, p: float) -> None:
        # A chain that stays at a point for r steps adds r to a count, and r² to its variance.
        moves = np.flatnonzero(np.diff(draws, prepend=np.nan))
        stays = np.diff(moves, append=len(draws))
        self._places, which = np.unique(draws[moves], return_inverse=True)
        visits, self._below, squares = (
            np.append(0, np.bincount(which, stays**power).cumsum()).astype(int)
            for power in range(3)
        )
        # Several must fit into what is left out, or no valley could be.
        size = max(math.isqrt(len(moves)), min(int(6 / (1 - p)), len(moves) // 8))
        starts = np.searchsorted(self._below, np.arange(0, len(draws), len(draws) / size), "right")
        # A value that recurs often, as in a discrete output, has a cell to itself.
        common = np.flatnonzero(np.diff(visits) >= max(len(moves) // size, 2))
        fixed = np.union1d([0, len(self._places)], np.append(common, common + 1))
        # A sliver of a cell beside it would have any density.
        after = np.searchsorted(fixed, starts - 1, "right")
        beside = self._below[fixed.take([after - 1, after])]
        apart = np.abs(beside - self._below[starts - 1]).min(axis=0) >= len(draws) / size / 2
        self._ends = np.union1d(fixed, starts[apart] - 1)
        # Its width is the usual spacing, not the gap above it. By a continuous part that is nil.
        spacing = np.median(np.diff(self._places)) if len(self._places) > 1 else 0.0
        edges = np.append(self._places, self._places[-1] + spacing)[self._ends]
        point = np.isin(self._ends[:-1], common)
        self._highs = np.where(point, np.minimum(edges[:-1] + spacing, edges[1:]), edges[1:])
        self._lows = np.where(point, edges[:-1], np.append(edges[0], self._highs[:-1]))
        parted = point[1:] & (self._lows[1:] - self._highs[:-1] > 50 * spacing)
        self.partings: list[int] = (1 + np.flatnonzero(parted)).tolist()
        self.below, self._squares = self._below[self._ends], squares[self._ends]

    def levels(self, first: Any, last: Any) -> tuple[Array, Array]:
        """The log density from the `first` edges to the `last`, and its variance."""
        counts = (self.below[last] - self.below[first]).astype(float)
        widths = np.maximum(self._highs[last - 1] - self._lows[first], 5e-324)
        squares = self._squares[last] - self._squares[first]
        return np.log(counts) - np.log(widths), squares / counts**2

    def depth(self, left: Run, right: Run) -> float:
        """Of the valley between two runs, in standard errors, over the span that shows it best."""
        floor, noise = self._extreme(np.argmin, left[1], right[0])
        tops = (self._extreme(np.argmax, *side) for side in (left, right))
        scores = []
        for top, more in tops:
            # A long stay leaves the floor's logarithm unsure, but not that it is far below the top.
            ratio = np.exp(np.minimum(floor - top, 0))
            plain = (1 - ratio) / np.sqrt(ratio**2 * noise + more)
            scores.append(np.max([plain, (top - floor) / np.sqrt(noise + more)]))
        return float(min(scores))

    def cut(self, first: int, last: int) -> int:
        """How many draws lie below the widest gap in or beside these cells."""
        start, end = self._ends[first], self._ends[last]
        return int(self._below[start + np.argmax(np.diff(self._places[start - 1 : end + 1]))])

    def _extreme(self, choose: Callable[..., Any], first: int, last: int) -> tuple[Array, Array]:
        """The chosen level within these cells, for spans of 1, 2, 4, ... of them."""
        spans = np.minimum(2 ** np.arange(8), last - first)[:, None]
        starts = np.minimum(np.arange(first, last), last - spans)
        levels, variances = self.levels(starts, starts + spans)
        at = np.arange(len(spans)), choose(levels, axis=1)
        return levels[at], variances[at]


def _joined(runs: list[Run], cells: _Cells) -> list[Run]:
    """The runs, joined across each valley that sampling noise explains."""
    depths = [cells.depth(*pair) for pair in itertools.pairwise(runs)]
    while depths and depths[at := int(np.argmin(depths))] <= _REAL_VALLEY:
        runs[at : at + 2] = [(runs[at][0], runs[at + 1][1])]
        del depths[at]
        for gap in range(max(at - 1, 0), min(at + 1, len(depths))):
            depths[gap] = cells.depth(runs[gap], runs[gap + 1])
    return runs


def _shortest(ordered: Array, count: int) -> tuple[float, float]:
    lows, highs = ordered[: len(ordered) - count + 1], ordered[count - 1 :]
    best = np.argmin(highs - lows)
    return float(lows[best]), float(highs[best])
