"""Where the bins of one quantity lie, given a pilot run."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from bayesgum._util.arrays import Array

# The leading bits of a float's distance from the median give it a cell, eight to each octave.
_CELL = 2**49
# Beyond this tail probability the bins widen, since few draws share one.
_TAIL = 1e-3


class Bins:
    """`count` bins from the pilot's `first` value to its `last`, which have one each to themselves.

    Three quarters are of equal width, which bounds an error beside u for any shape. The rest hold
    equal shares of the pilot, which resolves a core that is narrow beside u.
    """

    def __init__(self, pilot: Array, count: int) -> None:
        x = np.sort(pilot)
        self.count, self.first, self.last, self.middle = count, x[0], x[-1], x[len(x) // 2]
        x -= self.middle
        self.reach = max(-x[0], x[-1]) or 1.0
        core = (x[3 * len(x) // 4] - x[len(x) // 4]) / 8
        self._fine = np.ldexp(1.0, math.frexp(max(core, self.reach / 2**60, 1e-305))[1])
        self._cells = int(self._in_cells(np.array([self.reach]))[0]) + 1
        bits = self._fine.view(np.int64) + _CELL * np.arange(self._cells + 1)
        outwards = bits.view(float) - self._fine
        knots = np.concatenate([-outwards[:0:-1], outwards])
        below = np.searchsorted(x, knots) / len(x)
        tail = np.minimum(below[1:], 1 - below[:-1])
        widths = np.diff(knots) / self.reach * np.sqrt(np.minimum(tail, _TAIL))
        self._steps = (0.75 * widths / widths.sum() + 0.25 * np.diff(below)) * (count - 3)
        self._starts = np.cumsum(np.append(1.0, self._steps))

    def index(self, values: Array) -> NDArray[np.intp]:
        """For values strictly between `first` and `last`. It never falls as the value rises."""
        t = values - self.middle
        position = np.copysign(self._in_cells(np.abs(t)), t, out=t)
        position += self._cells
        cell = position.astype(np.intp)
        position -= cell
        position *= self._steps.take(cell)
        position += self._starts.take(cell)
        return position.astype(np.intp)

    def _in_cells(self, distances: Array) -> Array:
        bits = (distances + self._fine).view(np.int64)
        bits -= self._fine.view(np.int64)
        return np.asarray(bits * (1 / _CELL))
