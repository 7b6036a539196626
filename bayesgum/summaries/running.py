"""Value, u and symmetric interval of draws, worked out while more are being made.

The figures are those of `mean_and_u` and `symmetric_interval`, bit for bit.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesgum.summaries.intervals import (
    Array,
    beyond,
    ends_of_tails,
    safe_rank,
    symmetric_interval,
    tail_limits,
)
from bayesgum.summaries.moments import CHUNK, Sums

#: Fewer draws than this are summarised as quickly at the end.
WORTH_FOLLOWING = 2**18
_STEP = 4 * CHUNK


class Summary(NamedTuple):
    moments: tuple[float, float]
    interval: tuple[float, float]
    extremes: tuple[float, float]


class Running:
    """Follows one element's draws. Each call gets all of them so far."""

    def __init__(self, p: float) -> None:
        self._p, self._seen = p, 0
        self._sums: Sums | None = None
        self._limits: tuple[float, float] | None = None
        self._tails: list[tuple[Array, Array]] = []
        self._held = 0

    def advance(self, draws: Array) -> None:
        if len(draws) >= self._seen + _STEP:
            self._take(draws[self._seen : len(draws) // CHUNK * CHUNK])

    def finished(self, draws: Array) -> Summary:
        sums = self._take(draws[self._seen :])
        if self._tails:
            low, high = (np.concatenate(side) for side in zip(*self._tails, strict=True))
            if ends := ends_of_tails(low, high, len(draws), self._p):
                return Summary(sums.mean_and_u(), ends, (float(low.min()), float(high.max())))
        extremes = float(draws.min()), float(draws.max())
        return Summary(sums.mean_and_u(), symmetric_interval(draws, self._p), extremes)

    def _take(self, new: Array) -> Sums:
        if self._sums is None:
            self._sums, self._limits = Sums(new), tail_limits(new, (1 - self._p) / 2)
        self._sums.add(new)
        self._seen += len(new)
        if self._limits:
            self._tails.append(beyond(new, self._limits))
            if len(self._tails) == 1:
                self._narrow(safe_rank(len(new) * (1 - self._p) / 2))
            self._held += sum(map(len, self._tails[-1]))
            if self._held > self._seen / 3:  # Point masses: their copies would fill the memory.
                self._limits, self._tails = None, []
        return self._sums

    def _narrow(self, rank: int) -> None:
        """The first tails give closer limits than the subsample did."""
        low, high = self._tails[0]
        if min(len(low), len(high)) > rank:
            low.partition(rank)
            high.partition(-1 - rank)
            self._limits = low[rank], high[-1 - rank]
            # A draw within the new limits would stand in for later ones that are not kept.
            self._tails = [(low[low <= low[rank]], high[high >= high[-1 - rank]])]
