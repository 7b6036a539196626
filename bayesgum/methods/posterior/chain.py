"""The Metropolis-Hastings independence chain."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.progress import Progress
from bayesgum._util.streams import generator
from bayesgum.methods.execution import Workers
from bayesgum.summaries.chains import pareto_k

_CHAIN_STREAM = 4
_MOST_IN_A_BLOCK = 13_000


#: A random stream, and the number of trials to draw from it.
Block = tuple[np.random.Generator, int]


class Proposals(NamedTuple):
    """Points, a column each; log of target over proposal, up to a constant; failed inversions."""

    x: Array
    log_weights: Array
    failed: int = 0


class Proposal(Protocol):
    kind: str
    #: The numbers held at once for one trial.
    width: int

    @property
    def at_once(self) -> int:
        """How many blocks it is best given in one call."""

    def __call__(self, *blocks: Block) -> Proposals: ...


@dataclass(frozen=True, eq=False)
class Draws:
    """A sampler's output: x has the chains one after another; `statistics` are by chain and
    draw.
    """

    x: Array
    sampler: str
    acceptance_rate: float
    statistics: dict[str, Any] = field(default_factory=dict)
    proposal: str | None = None
    pareto_k: float | None = None
    divergences: int = 0
    failed_inversions: float = 0.0


def efficiency(log_weights: Array) -> float:
    """Kish's effective sample size of the weights, as a share of their number."""
    if not np.isfinite(log_weights).any():
        return 0.0
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.sum() ** 2 / (weights @ weights) / len(weights))


def accept_or_stay(log_weights: Array, rng: np.random.Generator) -> Any:
    """For each step, the proposal that the chain is at: it moves with probability min(1, w′/w)."""
    count = len(log_weights)
    bars = np.append(log_weights + rng.standard_exponential(count), np.inf)
    # A chain at any proposal would leave it at the first higher bar. Whatever it refuses on the way
    # is lighter, and would be left no later: so these stays are nested, and can be found together.
    leaves = np.arange(1, count + 1)
    staying = np.flatnonzero(bars[1:] <= log_weights)
    for _ in range(12):
        leaves[staying] = ends = leaves[leaves[staying]]
        staying = staying[bars[ends] <= log_weights[staying]]
    end = 0
    for start in staying.tolist():
        if start >= end:
            leaves[start] = end = _first_above(bars, log_weights[start], leaves[start])
    first, steps = int(np.argmax(np.isfinite(log_weights))), np.arange(count)
    leaves[:first] = 0
    steps[1:] *= np.maximum.accumulate(leaves[:-1]) <= steps[1:]
    return np.maximum(np.maximum.accumulate(steps), first)


def _first_above(values: Array, level: float, start: int) -> int:
    width = 64
    while not (above := values[start : start + width] > level).any():
        start, width = start + width, 2 * width
    return start + int(above.argmax())


def _proposed(
    proposal: Proposal, seed: int, attempt: int, spans: list[tuple[int, int]]
) -> Proposals:
    return proposal(*((generator(seed, _CHAIN_STREAM, attempt, 0, at), n) for at, n in spans))


def run_chains(
    proposal: Proposal,
    draws: int,
    chains: int,
    seed: int,
    attempt: int,
    workers: Workers,
    progress: Progress,
    quick: bool,
) -> Draws | None:
    """None if a chain met no proposal that the model allows."""
    burn_in = max(draws // 50, 100)
    total = chains * (burn_in + draws)
    room = 2**24 // proposal.width
    most = int(np.clip(room, 64, _MOST_IN_A_BLOCK)) if quick else 128
    size = -(-total // (2 * -(-total // (2 * most))))
    spans = [(start, min(size, total - start)) for start in range(0, total, size)]
    at_once = int(np.clip(room // size, 1, proposal.at_once))
    tasks = [spans[at : at + at_once] for at in range(0, len(spans), at_once)]
    blocks = []
    for task, block in zip(
        tasks,
        workers.map(functools.partial(_proposed, proposal, seed, attempt), tasks),
        strict=True,
    ):
        blocks.append(block)
        progress("Independence chain", sum(task[-1]), total)
    log_weights = np.concatenate([block.log_weights for block in blocks])
    by_chain = log_weights.reshape(chains, -1)
    if not np.isfinite(by_chain).any(axis=1).all():
        return None
    rng = generator(seed, _CHAIN_STREAM, attempt, 1)
    states = np.array([accept_or_stay(row, rng) for row in by_chain])
    accepted = (states == np.arange(states.shape[1]))[:, burn_in:]
    kept = (states + np.arange(chains)[:, None] * states.shape[1])[:, burn_in:]
    return Draws(
        np.concatenate([block.x for block in blocks], axis=1).take(kept.ravel(), axis=1),
        "independence",
        float(accepted.mean()),
        {"accepted": accepted, "log_weight": log_weights[kept]},
        proposal.kind,
        pareto_k(log_weights),
        failed_inversions=sum(block.failed for block in blocks) / total,
    )
