"""The numbered random streams that one seed gives."""

from __future__ import annotations

import enum

import numpy as np


@enum.unique
class Stream(enum.IntEnum):
    """The first number in a stream's address. Checkpoints repeat the first two, so those stay."""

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
    PREDICTIVE = 99


def generator(seed: int, *stream: int) -> np.random.Generator:
    """Return the random stream with this address under `seed`, independent of all others."""
    address = tuple(map(int, stream))
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=address)))
