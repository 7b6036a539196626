"""The first points of one of SciPy's scrambled Sobol sequences."""

from __future__ import annotations

import numpy as np

from bayesgum.distributions.base import Array

_BITS = 30
_RUN_BITS = 8
_RUN = 2**_RUN_BITS
# To the middle of each cell of the grid, so that no point is exactly 0.
_HALF_CELL = 2.0 ** -(_BITS + 1)


def sobol_points(dimensions: int, count: int, rng: np.random.Generator) -> Array:
    """A row for each dimension; `count` is a power of two.

    The engine makes one point after another and holds the interpreter's lock, so most points are
    made from its direction numbers. SciPy does not publish those, so they are used only if they
    give its own second run of points from its first.
    """
    from scipy.stats import qmc

    engine = qmc.Sobol(dimensions, rng=rng)
    first = np.add(engine.random(min(count, 2 * _RUN)).T, _HALF_CELL, order="C")
    if count == first.shape[1]:
        return first
    directions = getattr(engine, "_sv", None)
    if isinstance(directions, np.ndarray) and directions.shape == (dimensions, _BITS):
        points = _continued(first[:, :_RUN], directions, count // _RUN)
        if np.array_equal(points[:, : 2 * _RUN], first):
            return points
    rest = np.add(engine.random(count - 2 * _RUN).T, _HALF_CELL, order="C")
    return np.hstack([first, rest])


def _continued(run: Array, directions: Array, runs: int) -> Array:
    """The Gray code is linear in XOR, so each run of points is the first XOR one number."""
    index = np.arange(1, runs)
    lowest_bit = np.bitwise_count(index ^ (index - 1)) - 1
    steps = np.zeros((len(run), runs), dtype=np.uint64)
    steps[:, 1:] = directions[:, _RUN_BITS + lowest_bit] ^ directions[:, _RUN_BITS - 1, None]
    # Between 1 and 2, a float's 52 low bits are those of its fraction.
    shifts = np.bitwise_xor.accumulate(steps, axis=1) << (52 - _BITS)
    points: Array = ((run + 1).view(np.uint64)[:, None] ^ shifts[..., None]).view(float)
    points -= 1
    return points.reshape(len(run), -1)
