"""Any number of draws in bounded memory (Cox, Forbes, Harris and Matthews, 2011).

A pilot run sets the bins. Later values beyond its range are kept singly, so the tails stay exact.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def _squashed(t: Array) -> Array:
    # Bins are even in this, so a heavy tail widens only the far ones.
    return t / (1 + np.abs(t))


@dataclass(frozen=True, eq=False)
class Bins:
    """For each row of draws: the pilot's mean, median, spread, least and greatest value."""

    landmarks: Array
    count: int

    @classmethod
    def from_pilot(cls, pilot: Array) -> Bins:
        rows = []
        for row in pilot:
            first, low, middle, high, last = np.quantile(row, [0, 0.025, 0.5, 0.975, 1])
            rows.append(
                (
                    middle + (row - middle).mean(),
                    middle,
                    (high - low or last - first) or 1.0,
                    first,
                    last,
                )
            )
        return cls(np.array(rows), int(np.clip(2**20 // len(pilot), 2**10, 2**15)))

    def _span(self, row: int) -> tuple[float, float]:
        _, middle, spread, first, last = self.landmarks[row]
        start, end = _squashed(np.array([first - middle, last - middle]) / spread)
        return start, (end - start) / self.count * (1 + 1e-12) or 1e-300

    def edges(self, row: int) -> Array:
        _, middle, spread, first, last = self.landmarks[row]
        start, width = self._span(row)
        s = np.clip(start + width * np.arange(self.count + 1), -1 + 1e-16, 1 - 1e-16)
        return np.clip(middle + spread * s / (1 - np.abs(s)), first, last)

    def empty(self) -> Tally:
        rows = len(self.landmarks)
        counts = np.zeros((rows, self.count), dtype=np.int64)
        return Tally(self, 0, counts, [np.empty(0)] * rows, np.zeros(rows), np.zeros((rows, rows)))

    def index(self, row: int, values: Array) -> NDArray[np.intp]:
        _, middle, spread, _, _ = self.landmarks[row]
        start, width = self._span(row)
        t = values - middle
        t /= np.abs(t) + spread
        t -= start
        t /= width
        return np.minimum(t.astype(np.intp), self.count - 1)


@dataclass(eq=False)
class Tally:
    """Counts, outlying values, and sums of the deviations from the pilot's means and their
    products.
    """

    bins: Bins
    total: int
    counts: NDArray[np.int64]
    outliers: list[Array]
    sums: Array
    products: Array

    def add(self, draws: Array) -> None:
        if not draws.size:
            return
        self.total += draws.shape[1]
        deviations = draws - self.bins.landmarks[:, :1]
        self.sums += deviations.sum(axis=1)
        # Not BLAS, whose rounding depends on how many threads it has.
        self.products += np.einsum("in,jn->ij", deviations, deviations)
        for row, values in enumerate(draws):
            first, last = self.bins.landmarks[row, 3:]
            if values.min() < first or values.max() > last:
                outside = (values < first) | (values > last)
                self.outliers[row] = np.concatenate([self.outliers[row], values[outside]])
                values = values[~outside]
            self.counts[row] += np.bincount(self.bins.index(row, values), minlength=self.bins.count)

    def merge(self, other: Tally) -> None:
        self.total += other.total
        self.counts += other.counts
        self.sums += other.sums
        self.products += other.products
        self.outliers = [
            np.concatenate(pair) for pair in zip(self.outliers, other.outliers, strict=True)
        ]

    @property
    def means(self) -> Array:
        return self.bins.landmarks[:, 0] + self.sums / self.total

    @property
    def covariance(self) -> Array:
        return (self.products - np.outer(self.sums, self.sums) / self.total) / (self.total - 1)

    def distribution(self, row: int) -> tuple[Array, Array]:
        """Points of the distribution function, which is taken as straight between them."""
        edges, outliers = self.bins.edges(row), np.sort(self.outliers[row])
        below, above = outliers[outliers < edges[0]], outliers[outliers >= edges[0]]
        inside = len(below) + np.concatenate([[0], np.cumsum(self.counts[row])])
        ranks = [np.arange(len(below)) + 0.5, inside, inside[-1] + np.arange(len(above)) + 0.5]
        return np.concatenate([below, edges, above]), np.concatenate(ranks) / self.total

    def quantiles(self, row: int, levels: Array) -> Array:
        values, probabilities = self.distribution(row)
        return np.interp(levels, probabilities, values)

    def interval(self, row: int, p: float, kind: str) -> Array:
        below = np.linspace(0, 1 - p, 20001) if kind == "shortest" else np.array([(1 - p) / 2])
        ends = self.quantiles(row, np.stack([below, below + p]))
        return ends[:, np.argmin(ends[1] - ends[0])]
