"""The numbered random streams that one seed gives, and Sobol points from them."""

from __future__ import annotations

import enum

import numpy as np

from bayesgum._util.arrays import Array

#: SciPy's points lie on a grid of 2⁻³⁰. Half a cell is added, so that none is exactly 0.
_HALF_SOBOL_CELL = 2.0**-31


@enum.unique
class Stream(enum.IntEnum):
    """The first number of a stream's address. Checkpoints rely on TRIALS and DESIGN staying."""

    TRIALS = 0
    DESIGN = 1
    EXPLORATION = 2
    PROPOSAL = 3
    CHAIN = 4
    NUTS = 5
    SMC = 6
    VERDICT = 7
    EFFECTS = 8
    REPORTED = 9
    REPEATS = 21
    PREDICTIVE = 99


def generator(seed: int, *stream: int) -> np.random.Generator:
    """Return the random stream with this address under `seed`, independent of all others."""
    address = tuple(map(int, stream))
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=address)))


def sobol_points(dimensions: int, count: int, rng: np.random.Generator) -> Array:
    """Return `count` scrambled Sobol points, a power of two, with a row for each dimension."""
    from scipy.stats import qmc

    points = qmc.Sobol(max(dimensions, 1), rng=rng).random(count)
    return np.add(points.T, _HALF_SOBOL_CELL, order="C")
