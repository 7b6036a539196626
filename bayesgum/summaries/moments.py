"""Mean, standard deviation, and whether the tails let them settle."""

from __future__ import annotations

import math

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.summaries.intervals import tails, thinned

CHUNK = 2**15
_SETTLED = 0.01


class Sums:
    """NPL equations 7.1 and 7.2, in one pass over memory.

    The rounding is the same however the draws are divided, at multiples of `CHUNK`.
    """

    def __init__(self, first: Array) -> None:
        head = first[:1024] - first[0]
        # Centre first: a mass of 1e5 with u = 0.05 loses its variance to cancellation.
        self._centre = first[0] + (head / len(head)).sum()
        self._scale, self._count, self._total, self._squares = 1.0, 0, 0.0, 0.0

    def add(self, draws: Array) -> None:
        buffer = np.empty(min(CHUNK, len(draws)))
        self._count += len(draws)
        with np.errstate(all="ignore"):
            for start in range(0, len(draws), CHUNK):
                part = draws[start : start + CHUNK]
                total, squares = self._of(part, buffer[: len(part)])
                if not 1e-200 < self._squares + squares < 1e200:
                    self._rescale(float(np.abs(part - self._centre).max()))
                    total, squares = self._of(part, buffer[: len(part)])
                self._total += total
                self._squares += squares

    def _of(self, part: Array, buffer: Array) -> tuple[float, float]:
        np.subtract(part, self._centre, out=buffer)
        if self._scale != 1:
            buffer /= self._scale
        return buffer.sum(), np.einsum("i,i->", buffer, buffer)

    def _rescale(self, scale: float) -> None:
        """Sum in these units, since squares would overflow or underflow in the present ones."""
        if 0 < scale < math.inf:
            ratio = self._scale / scale if self._squares else 0.0
            self._total, self._squares = self._total * ratio, self._squares * ratio * ratio
            self._scale = scale

    def mean_and_u(self) -> tuple[float, float]:
        count, total, scale = self._count, self._total, self._scale
        with np.errstate(all="ignore"):
            variance = max(self._squares - total**2 / count, 0.0) / (count - 1)
        return float(self._centre) + scale * float(total / count), scale * math.sqrt(variance)


def mean_and_u(draws: Array) -> tuple[float, float]:
    sums = Sums(draws)
    sums.add(draws)
    return sums.mean_and_u()


def tail_index(draws: Array) -> float:
    """Hill's estimate of ξ, where the tails fall as |y|^(−1/ξ). From ξ = ½ there is no variance."""
    count = min(int(2 * math.sqrt(len(draws))), len(draws) // 20)
    if count < 20:
        return 0.0
    centre = np.median(thinned(draws, 4096))
    low, high = tails(draws, count + 1)
    distances = np.concatenate([centre - low[low < centre], high[high > centre] - centre])
    if len(distances) <= count:
        return 0.0
    largest = np.partition(distances, -count - 1)[-count - 1 :]
    return float(np.log(largest[1:] / largest[0]).mean())


def relative_error_of_u(draws: Array) -> float:
    """The standard error of the standard deviation of independent draws, as a share of it."""
    mean, u = mean_and_u(draws)
    if not 0 < u < math.inf:
        return 0.0 if u == 0 else math.inf
    squares = np.square((draws - mean) / u)
    return float(squares.std() / (2 * math.sqrt(len(draws))))


def one_draw_decides(
    moments: tuple[float, float], extremes: tuple[float, float], count: int
) -> bool:
    """Whether the farthest of `count` draws is an outlier with over a tenth of their variance.

    A pole that only a handful of trials come near leaves `tail_index` unmoved.
    """
    return _farthest(moments, extremes) > max(math.sqrt(count / 10), 10) * moments[1] > 0


def range_settles(moments: tuple[float, float], extremes: tuple[float, float], count: int) -> bool:
    """Whether `count` draws lie so near their mean that `is_unsettled` need not be asked."""
    # The kurtosis is at most the square of the farthest draw's distance, in units of u.
    return _farthest(moments, extremes) < 2 * _SETTLED * math.sqrt(count) * moments[1] < math.inf


def _farthest(moments: tuple[float, float], extremes: tuple[float, float]) -> float:
    return max(float(extremes[1]) - moments[0], moments[0] - float(extremes[0]))


def is_unsettled(draws: Array) -> bool:
    """Whether a few far draws decide u, and more draws would not cure that."""
    return tail_index(draws) > 0.41 and relative_error_of_u(draws) > _SETTLED


def far_draws_decide(draws: Array) -> bool:
    """Whether their u is not to be used: `one_draw_decides` it, or it `is_unsettled`."""
    extremes = draws.min(), draws.max()
    return one_draw_decides(mean_and_u(draws), extremes, len(draws)) or is_unsettled(draws)
