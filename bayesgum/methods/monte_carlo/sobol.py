"""The first points of SciPy's scrambled Sobol sequences."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bayesgum._util.arrays import Array

_BITS = 30
_RUN_BITS = 8
_RUN = 2**_RUN_BITS
# To the middle of each cell of the grid, so that no point is exactly 0.
_HALF_CELL = 2.0 ** -(_BITS + 1)


def sobol_points(dimensions: int, count: int, rngs: Sequence[np.random.Generator]) -> Array:
    """A row for each dimension: `count` points, a power of two, for each scrambling in turn.

    An engine makes one point after another and holds the interpreter's lock, so most points are
    made from its direction numbers. SciPy does not publish those, so they are used only if they
    give its own second run of points from its first.
    """
    from scipy.stats import qmc

    engines = [qmc.Sobol(dimensions, rng=rng) for rng in rngs]

    def following(size: int) -> Array:
        points = np.empty((dimensions, len(engines), size))
        for at, engine in enumerate(engines):
            points[:, at] = engine.random(size).T
        return np.add(points, _HALF_CELL, out=points)

    first = following(min(count, 2 * _RUN))
    if count <= 2 * _RUN:
        return first.reshape(dimensions, -1)
    directions = np.array([getattr(engine, "_sv", ()) for engine in engines])
    if directions.shape == (len(engines), dimensions, _BITS):
        points = _continued(first[..., :_RUN], directions.swapaxes(0, 1), count // _RUN)
        if np.array_equal(points[..., : 2 * _RUN], first):
            return points.reshape(dimensions, -1)
    return np.dstack([first, following(count - 2 * _RUN)]).reshape(dimensions, -1)


def _continued(run: Array, directions: Array, runs: int) -> Array:
    """The Gray code is linear in XOR, so each run of points is the first XOR one number."""
    index = np.arange(1, runs)
    lowest_bit = np.bitwise_count(index ^ (index - 1)) - 1
    steps = np.zeros((*run.shape[:2], runs), dtype=np.uint64)
    steps[..., 1:] = directions[..., _RUN_BITS + lowest_bit] ^ directions[..., [_RUN_BITS - 1]]
    # Between 1 and 2, a float's 52 low bits are those of its fraction.
    shifts = np.bitwise_xor.accumulate(steps, axis=-1) << (52 - _BITS)
    points: Array = ((run + 1).view(np.uint64)[..., None, :] ^ shifts[..., None]).view(float)
    points -= 1
    return points.reshape(*run.shape[:2], -1)
