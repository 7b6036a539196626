"""Summarise any number of draws in bounded memory (Cox, Forbes, Harris and Matthews, 2011).

A pilot run sets the bins. Later values beyond its range are kept singly, so the tails stay exact.
Each bin also keeps its least and greatest value, so gaps, lone draws and discrete values do too.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.summaries.bins import Bins
from bayesgum.summaries.intervals import interval_span
from bayesgum.summaries.multivariate import correlation_of, sample_covariance

#: A bin is crowded if it holds more than this share of the draws, many times an even share.
_CROWDED_SHARE = 1 / 4096
#: Fewer of the pilot's draws in a crowded bin would tell no more of its shape than a line does.
_MIN_PILOT_DRAWS_IN_BIN = 64
#: The products of more rows than this go to BLAS, which a run then limits to one thread.
_MAX_ROWS_WITHOUT_BLAS = 32


@dataclass(frozen=True, eq=False)
class Binning:
    """The bins of each row. Moments are summed about the `centres`, in units of the `scales`.

    The products of different rows are summed only if `is_joint`.
    """

    rows: list[Bins]
    centres: Array
    scales: Array
    is_joint: bool = True

    @classmethod
    def from_pilot(cls, pilot: Array, is_joint: bool = True) -> Binning:
        """Place the bins from pilot draws of shape (element, trial)."""
        # Every task makes and returns all the bins, so there are fewer for each of many rows.
        count = 2**16 if len(pilot) <= 4 else int(np.clip(2**21 // len(pilot), 2**11, 2**14))
        rows = [Bins(row, count) for row in pilot]
        centres = [b.middle + (x - b.middle).mean() for b, x in zip(rows, pilot, strict=True)]
        # A scale is needed only where squares would overflow or underflow.
        scales = [1.0 if 1e-100 < bins.reach < 1e100 else bins.reach for bins in rows]
        return cls(rows, np.array(centres), np.array(scales), is_joint)


class Tally:
    """Counts and sums of the draws so far. Only the sums' rounding depends on the draws' order."""

    def __init__(self, binning: Binning) -> None:
        rows = len(binning.rows)
        shape = rows, binning.rows[0].count
        self._binning = binning
        self._total = 0
        self._counts = np.zeros(shape, dtype=np.int64)
        self._least, self._greatest = np.full(shape, np.inf), np.full(shape, -np.inf)
        self._outliers = [np.empty(0)] * rows
        self._sums = np.zeros(rows)
        self._products = np.zeros((rows, rows) if binning.is_joint else rows)

    def add(self, draws: Array, is_sorted: bool = False) -> None:
        """Count draws of shape (element, trial). Unless the bins are joint, rows may be sorted."""
        if not draws.size:
            return
        self._total += draws.shape[1]
        if not self._binning.is_joint:
            for row, values in enumerate(draws):
                self._add_sorted(row, values if is_sorted else np.sort(values))
            return
        deviations = self._add_deviations(draws, slice(None))
        if len(draws) > _MAX_ROWS_WITHOUT_BLAS:
            self._products += deviations @ deviations.T
        else:
            self._products += np.einsum("in,jn->ij", deviations, deviations)
        for row, (bins, values) in enumerate(zip(self._binning.rows, draws, strict=True)):
            if values.min() <= bins.first or values.max() >= bins.last:
                inside = (values > bins.first) & (values < bins.last)
                self._add_outer(row, values[~inside])
                values = values[inside]
            index = bins.index(values)
            np.add.at(self._counts[row], index, 1)
            np.minimum.at(self._least[row], index, values)
            np.maximum.at(self._greatest[row], index, values)

    def _add_sorted(self, row: int, values: Array) -> None:
        """Count one row's sorted draws, of which only those at the bins' edges need be read."""
        bins, deviations = self._binning.rows[row], self._add_deviations(values, row)
        self._products[row] += np.einsum("n,n->", deviations, deviations)
        start = np.searchsorted(values, bins.first, "right")
        end = max(np.searchsorted(values, bins.last), start)
        if end - start < len(values):
            self._add_outer(row, np.concatenate([values[:start], values[end:]]))
        cuts = np.searchsorted(values, bins.find_boundaries()).clip(start, end)
        cuts = np.concatenate([[start, start], cuts, [end]])
        (used,) = np.nonzero(counts := np.diff(cuts))
        self._counts[row, :-1] += counts
        least, greatest = self._least[row], self._greatest[row]
        least[used] = np.minimum(least[used], values[cuts[used]])
        greatest[used] = np.maximum(greatest[used], values[cuts[used + 1] - 1])

    def _add_deviations(self, draws: Array, rows: int | slice) -> Array:
        """Add to the sums of these rows, and return the draws' scaled deviations."""
        deviations = draws - self._binning.centres[rows, None]
        if ((scales := self._binning.scales[rows, None]) != 1).any():
            deviations /= scales
        self._sums[rows] += deviations.sum(axis=-1)
        return deviations

    def _add_outer(self, row: int, values: Array) -> None:
        """Count the values that equal an end of the pilot's range, and keep those beyond it."""
        bins = self._binning.rows[row]
        for index, end in ((0, bins.first), (-1, bins.last)):
            equal = values == end
            self._counts[row, index] += np.count_nonzero(equal)
            self._least[row, index] = self._greatest[row, index] = end
            values = values[~equal]
        self._outliers[row] = np.concatenate([self._outliers[row], values])

    def merge(self, other: Tally) -> None:
        """Add the draws of another tally with the same bins."""
        self._total += other._total
        self._counts += other._counts
        np.minimum(self._least, other._least, out=self._least)
        np.maximum(self._greatest, other._greatest, out=self._greatest)
        self._sums += other._sums
        self._products += other._products
        self._outliers = [
            np.concatenate(pair) for pair in zip(self._outliers, other._outliers, strict=True)
        ]

    def find_range(self, row: int) -> tuple[float, float]:
        """Return the least and the greatest of one row's draws so far."""
        bins, outliers = self._binning.rows[row], self._outliers[row]
        return outliers.min(initial=bins.first), outliers.max(initial=bins.last)

    @np.errstate(over="ignore", under="ignore")
    def summarise(self) -> Binned:
        """Return the moments and the distribution functions of the draws so far."""
        total, scales = self._total, self._binning.scales
        is_joint = self._binning.is_joint
        of_sums = np.outer(self._sums, self._sums) if is_joint else self._sums**2
        scaled = (self._products - of_sums / total) / (total - 1)
        return Binned(
            total,
            means=self._binning.centres + scales * self._sums / total,
            u=scales * np.sqrt(np.maximum(np.diag(scaled) if is_joint else scaled, 0)),
            covariance=scaled * scales * scales[:, None] if is_joint else None,
            points=[self._points(row) for row in range(len(scales))],
        )

    def _points(self, row: int) -> Array:
        """Return each bin's least and greatest draw, and each outlier, over their ranks."""
        used, outliers = self._counts[row] > 0, self._outliers[row]
        least = np.append(self._least[row, used], outliers)
        greatest = np.append(self._greatest[row, used], outliers)
        order = np.argsort(least)
        counts = np.append(self._counts[row, used], np.ones(len(outliers)))[order]
        ends = np.cumsum(counts)
        values = np.column_stack([least[order], greatest[order]])
        ranks = np.column_stack([ends - counts, ends - 1]) + 0.5
        distinct = np.column_stack([counts > 0, counts > 1])
        return np.array([values[distinct], ranks[distinct]])


@dataclass(frozen=True, eq=False)
class Binned:
    """What is kept of `total` draws: their moments, and points of their distribution functions.

    For each row, `points` has shape (2, n): values of draws, and their ranks. A rank is the number
    of draws below, with a draw counting as half below itself. Between points the distribution
    function is taken as straight.
    """

    total: int
    means: Array
    u: Array
    #: None if there were too many rows to sum all their products.
    covariance: Array | None
    points: list[Array]
    #: Whether an interval ends at draws, as with kept samples. Not so in a file of format 1.
    at_draws: bool = True

    def compute_covariance(self, rows: Any, pilot: Array) -> Array:
        """Return the covariance of these rows: if none was kept, with the pilot's correlations."""
        if self.covariance is not None:
            return self.covariance[rows][:, rows]
        return correlation_of(sample_covariance(pilot[rows])) * np.outer(self.u[rows], self.u[rows])

    def refine_by_pilot(self, pilot: Array) -> Binned:
        """Return a copy in which crowded bins take their inner shape from the `pilot` draws.

        A straight line would misrepresent such a bin, which may hide a point mass or many decades.
        """
        if not self.at_draws:
            return self
        return replace(self, points=list(map(_refine_points, self.points, pilot)))

    def share_below(self, row: int, limit: float) -> tuple[float, float]:
        """Return the share of draws below `limit`, and the share whose side the bins leave open."""
        values, ranks = self.points[row]
        padded = np.concatenate([[-0.5], ranks, [self.total + 0.5]])
        first, last = np.searchsorted(values, limit), np.searchsorted(values, limit, "right")
        below = np.interp(limit, values, ranks, left=0, right=self.total)
        unplaced = max(padded[last + 1] - padded[first] - 1, 0)
        return below / self.total, unplaced / self.total

    def share_between(self, row: int, low: float, high: float) -> float:
        """Return the share of one row's draws from `low` to `high`, with both ends."""
        values, ranks = self.points[row]
        ends = [np.nextafter(low, -np.inf), np.nextafter(high, np.inf)]
        first, last = np.interp(ends, values, ranks, left=0, right=self.total)
        return float(last - first) / self.total

    def quantiles(self, row: int, levels: Array) -> Array:
        """Interpolate one row's quantiles at the probabilities `levels`."""
        values, ranks = self.points[row]
        return np.interp(levels, ranks / self.total, values)

    def interval(self, row: int, p: float, kind: str) -> Array:
        """Return the ends of one row's "symmetric" or "shortest" coverage interval."""
        if self.at_draws:
            values, ranks = self.points[row]
            q = interval_span(self.total, p)
            lows = np.array([(self.total - q + 1) // 2 - 0.5])
            if kind == "shortest":
                # The length is piecewise linear, so it is least with one end on a point.
                lows = np.union1d(ranks[ranks < self.total - q], ranks[ranks > q] - q)
            ends = np.interp(np.stack([lows, lows + q]), ranks, values)
        else:
            lows = np.linspace(0, 1 - p, 20001) if kind == "shortest" else np.array([(1 - p) / 2])
            ends = self.quantiles(row, np.stack([lows, lows + p]))
        return np.asarray(ends[:, np.argmin(ends[1] - ends[0])])


def _refine_points(points: Array, pilot: Array) -> Array:
    """Add the pilot's draws within each crowded bin as points, at evenly spaced ranks."""
    values, ranks = points
    crowded = (np.diff(ranks) > max(_CROWDED_SHARE * ranks[-1], 1)) & (np.diff(values) > 0)
    if not crowded.any():
        return points
    pilot, parts = np.sort(pilot), [points]
    starts, ends = np.searchsorted(pilot, values[:-1]), np.searchsorted(pilot, values[1:], "right")
    for index in np.flatnonzero(crowded & (ends - starts >= _MIN_PILOT_DRAWS_IN_BIN)):
        inside, count = pilot[starts[index] : ends[index]], int(ranks[index + 1] - ranks[index])
        steps = np.arange(1, count, math.ceil(count / len(inside)))
        parts.append(np.array([inside[steps * len(inside) // count], ranks[index] + steps]))
    joined = np.hstack(parts)
    return joined[:, np.argsort(joined[1])]
