"""Place the bins of one quantity from a pilot run, and find the bin of any value.

The line is first cut into *cells*, whose widths grow with the distance from the pilot's median:
eight cells to each doubling. A value's cell can be read from the leading bits of that distance, so
no search is needed. Each cell is then divided evenly into as many bins as it deserves.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from bayesgum._util.arrays import Array

#: A float's bits, read as an integer, grow by 2⁵² with each doubling, and so by this with a cell.
_BITS_PER_CELL = 2**49
#: Beyond this tail probability the bins widen, since few draws share one.
_TAIL_PROBABILITY = 1e-3
#: This share of the bins is of equal width, which bounds the error beside u for any shape. The
#: rest hold equal shares of the pilot, which resolves a core that is narrow beside u.
_EQUAL_WIDTH_SHARE = 0.75


class Bins:
    """`count` bins from the pilot's `first` value to its `last`, which have one each to themselves.

    `middle` is the pilot's median, and `reach` the distance from there to the farther end.
    """

    def __init__(self, pilot: Array, count: int) -> None:
        x = np.sort(pilot)
        self.count, self.first, self.last, self.middle = count, x[0], x[-1], x[len(x) // 2]
        x -= self.middle
        self.reach = max(-x[0], x[-1]) or 1.0
        # Cells are of equal width up to this distance: a power of two near an eighth of the
        # interquartile range, but not so small that the cells would be countless or subnormal.
        core = max((x[3 * len(x) // 4] - x[len(x) // 4]) / 8, self.reach / 2**60, 1e-305)
        self._core = np.ldexp(1.0, math.frexp(core)[1])
        self._cells_per_side = int(self._distance_in_cells(np.array([self.reach]))[0]) + 1
        bits = self._core.view(np.int64) + _BITS_PER_CELL * np.arange(self._cells_per_side + 1)
        outwards = bits.view(float) - self._core
        self._cell_edges = edges = np.concatenate([-outwards[:0:-1], outwards])

        below = np.searchsorted(x, edges) / len(x)
        tail = np.minimum(below[1:], 1 - below[:-1])
        widths = np.diff(edges) / self.reach * np.sqrt(np.minimum(tail, _TAIL_PROBABILITY))
        by_width = _EQUAL_WIDTH_SHARE * widths / widths.sum()
        by_probability = (1 - _EQUAL_WIDTH_SHARE) * np.diff(below)
        # Two bins are for the ends, and one is spare for rounding.
        self._bins_in_cell = (by_width + by_probability) * (count - 3)
        self._first_bin = np.cumsum(np.append(1.0, self._bins_in_cell))

    def index(self, values: Array) -> NDArray[np.intp]:
        """Return the bin of each value strictly between `first` and `last`. It is monotonic."""
        offsets = values - self.middle
        position = np.copysign(self._distance_in_cells(np.abs(offsets)), offsets, out=offsets)
        position += self._cells_per_side
        cell = position.astype(np.intp)
        position -= cell
        position *= self._bins_in_cell.take(cell)
        position += self._first_bin.take(cell)
        return position.astype(np.intp)

    def find_boundaries(self) -> Array:
        """Return the values at which the bins from number 2 to the last but one begin."""
        numbers = np.arange(2, self.count - 1)
        return np.asarray(self.middle + np.interp(numbers, self._first_bin, self._cell_edges))

    def _distance_in_cells(self, distances: Array) -> Array:
        """Convert distances from the median to numbers of cells, with a fractional part."""
        bits = (distances + self._core).view(np.int64)
        bits -= self._core.view(np.int64)
        return np.asarray(bits * (1 / _BITS_PER_CELL))
