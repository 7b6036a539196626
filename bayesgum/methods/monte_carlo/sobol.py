"""The first points of one of SciPy's scrambled Sobol sequences."""

from __future__ import annotations

import numpy as np

from bayesgum.distributions.base import Array

_FROM_ENGINE = 32


def sobol_points(dimensions: int, count: int, rng: np.random.Generator) -> Array:
    """A row for each dimension; `count` is a power of two.

    The engine makes one point after another and holds the interpreter's lock. In Gray-code order,
    each doubling is the points so far, reversed, XOR one direction number, which is far quicker.
    SciPy does not publish those numbers, so they are used only if they give its own first points.
    """
    from scipy.stats import qmc

    engine = qmc.Sobol(dimensions, rng=rng)
    points = engine.random(min(count, _FROM_ENGINE)).T
    directions = getattr(engine, "_sv", None)
    if isinstance(directions, np.ndarray) and directions.shape == (dimensions, 30):
        cells = np.empty((dimensions, count), dtype=np.int32)
        cells[:, 0] = points[:, 0] * 2**30
        for power, direction in enumerate(directions.T[: count.bit_length() - 1].astype(np.int32)):
            half = 2**power
            np.bitwise_xor(
                cells[:, half - 1 :: -1], direction[:, None], out=cells[:, half : 2 * half]
            )
        if np.array_equal(cells[:, :_FROM_ENGINE], points * 2**30):
            points = cells * 2.0**-30
    if points.shape[1] < count:
        points = np.hstack([points, engine.random(count - points.shape[1]).T])
    points = np.ascontiguousarray(points)
    # To the middle of each cell of the 30-bit grid, so that no point is exactly 0.
    points += 2.0**-31
    return points
