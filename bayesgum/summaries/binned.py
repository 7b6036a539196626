"""Any number of draws in bounded memory (Cox, Forbes, Harris and Matthews, 2011).

A pilot run sets the bins. Later values beyond its range are kept singly, so the tails stay exact.
Each bin also keeps its least and greatest value, so gaps, lone draws and discrete values do too.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.summaries.bins import Bins
from bayesgum.summaries.intervals import interval_span


@dataclass(frozen=True, eq=False)
class Binning:
    """The bins of each row. Moments are summed about the `centres`, in units of the `scales`."""

    rows: list[Bins]
    centres: Array
    scales: Array

    @classmethod
    def from_pilot(cls, pilot: Array) -> Binning:
        # Every task makes and returns all the bins, so there are fewer for each of many rows.
        count = min(2**16 if len(pilot) <= 4 else 2**14, max(2**21 // len(pilot), 2**11))
        rows = [Bins(row, count) for row in pilot]
        centres = [b.middle + (x - b.middle).mean() for b, x in zip(rows, pilot, strict=True)]
        scales = [1.0 if 1e-100 < bins.reach < 1e100 else bins.reach for bins in rows]
        return cls(rows, np.array(centres), np.array(scales))


class Tally:
    """The draws so far. Only the sums depend on their order."""

    def __init__(self, binning: Binning) -> None:
        rows = len(binning.rows)
        self._binning, self._total, shape = binning, 0, (rows, binning.rows[0].count)
        self._counts = np.zeros(shape, dtype=np.int64)
        self._least, self._greatest = np.full(shape, np.inf), np.full(shape, -np.inf)
        self._outliers = [np.empty(0)] * rows
        self._sums, self._products = np.zeros(rows), np.zeros((rows, rows))

    def add(self, draws: Array) -> None:
        if not draws.size:
            return
        self._total += draws.shape[1]
        deviations = draws - self._binning.centres[:, None]
        if (self._binning.scales != 1).any():
            deviations /= self._binning.scales[:, None]
        self._sums += deviations.sum(axis=1)
        # Not BLAS, whose rounding depends on how many threads it has.
        self._products += np.einsum("in,jn->ij", deviations, deviations)
        for row, (bins, values) in enumerate(zip(self._binning.rows, draws, strict=True)):
            if values.min() <= bins.first or values.max() >= bins.last:
                inside = (values > bins.first) & (values < bins.last)
                self._add_ends(row, values[~inside])
                values = values[inside]
            index = bins.index(values)
            np.add.at(self._counts[row], index, 1)
            np.minimum.at(self._least[row], index, values)
            np.maximum.at(self._greatest[row], index, values)

    def _add_ends(self, row: int, values: Array) -> None:
        bins = self._binning.rows[row]
        for at, end in ((0, bins.first), (-1, bins.last)):
            self._counts[row, at] += np.count_nonzero(equal := values == end)
            self._least[row, at] = self._greatest[row, at] = end
            values = values[~equal]
        self._outliers[row] = np.concatenate([self._outliers[row], values])

    def merge(self, other: Tally) -> None:
        self._total += other._total
        self._counts += other._counts
        np.minimum(self._least, other._least, out=self._least)
        np.maximum(self._greatest, other._greatest, out=self._greatest)
        self._sums += other._sums
        self._products += other._products
        self._outliers = [
            np.concatenate(pair) for pair in zip(self._outliers, other._outliers, strict=True)
        ]

    @np.errstate(over="ignore", under="ignore")
    def finished(self) -> Binned:
        total, scales = self._total, self._binning.scales
        scaled = (self._products - np.outer(self._sums, self._sums) / total) / (total - 1)
        return Binned(
            total,
            self._binning.centres + scales * self._sums / total,
            scales * np.sqrt(np.maximum(np.diag(scaled), 0)),
            scaled * scales * scales[:, None],
            [self._points(row) for row in range(len(scales))],
        )

    def _points(self, row: int) -> Array:
        used, outliers = self._counts[row] > 0, self._outliers[row]
        least, greatest = (np.append(x[row, used], outliers) for x in (self._least, self._greatest))
        order = np.argsort(least)
        counts = np.append(self._counts[row, used], np.ones(len(outliers)))[order]
        ends = np.cumsum(counts)
        values = np.column_stack([least[order], greatest[order]])
        ranks = np.column_stack([ends - counts, ends - 1]) + 0.5
        distinct = np.column_stack([counts > 0, counts > 1])
        return np.array([values[distinct], ranks[distinct]])


@dataclass(frozen=True, eq=False)
class Binned:
    """What is kept of `total` draws.

    For each row, `points` has values over the numbers of draws below them, a draw counting as half
    below itself. The distribution function is taken as straight between them.
    """

    total: int
    means: Array
    u: Array
    covariance: Array
    points: list[Array]
    #: Whether an interval ends at draws, as with kept samples. Not so in a file of format 1.
    at_draws: bool = True

    def refined(self, pilot: Array) -> Binned:
        """With crowded bins, which hide a point mass or many decades, shaped as in the `pilot`."""
        return (
            replace(self, points=list(map(_refined, self.points, pilot))) if self.at_draws else self
        )

    def share_below(self, row: int, limit: float) -> tuple[float, float]:
        """Also the share of the draws that the bins cannot place on either side of it."""
        values, ranks = self.points[row]
        around = np.concatenate([[-0.5], ranks, [self.total + 0.5]])
        first, last = np.searchsorted(values, limit), np.searchsorted(values, limit, "right")
        below = np.interp(limit, values, ranks, left=0, right=self.total)
        return below / self.total, max(around[last + 1] - around[first] - 1, 0) / self.total

    def quantiles(self, row: int, levels: Array) -> Array:
        values, ranks = self.points[row]
        return np.interp(levels, ranks / self.total, values)

    def interval(self, row: int, p: float, kind: str) -> Array:
        if self.at_draws:
            values, ranks = self.points[row]
            q = interval_span(self.total, p)
            lows = np.array([(self.total - q + 1) // 2 - 0.5])
            if kind == "shortest":  # The length is straight between these.
                lows = np.union1d(ranks[ranks < self.total - q], ranks[ranks > q] - q)
            ends = np.interp(np.stack([lows, lows + q]), ranks, values)
        else:
            lows = np.linspace(0, 1 - p, 20001) if kind == "shortest" else np.array([(1 - p) / 2])
            ends = self.quantiles(row, np.stack([lows, lows + p]))
        return np.asarray(ends[:, np.argmin(ends[1] - ends[0])])


def _refined(points: Array, pilot: Array) -> Array:
    values, ranks = points
    crowded = (np.diff(ranks) > max(ranks[-1] / 4096, 1)) & (np.diff(values) > 0)
    if not crowded.any():
        return points
    pilot, parts = np.sort(pilot), [points]
    for at in np.flatnonzero(crowded):
        own = pilot[
            np.searchsorted(pilot, values[at]) : np.searchsorted(pilot, values[at + 1], "right")
        ]
        if len(own) >= 64:
            count = int(ranks[at + 1] - ranks[at])
            steps = np.arange(1, count, -(-count // len(own)))
            parts.append(np.array([own[steps * len(own) // count], ranks[at] + steps]))
    joined = np.hstack(parts)
    return joined[:, np.argsort(joined[1])]
