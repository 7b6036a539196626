"""What the independence chain asks of a proposal distribution."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from bayesgum._util.arrays import Array


class Unsuitable(Exception):
    """Why a proposal distribution cannot feed the chain."""


class Proposals(NamedTuple):
    """Points, a column each; log of target over proposal, up to a constant; failed inversions."""

    x: Array
    log_weights: Array
    failed: int = 0


class Proposal(Protocol):
    #: Its name in the diagnostics.
    kind: str
    #: The numbers held at once for one trial.
    width: int
    #: The relative effective sample size of its weights.
    efficiency: float

    def __call__(self, rng: np.random.Generator, trials: int) -> Proposals: ...
