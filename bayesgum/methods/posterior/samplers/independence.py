"""The Metropolis-Hastings independence chain (Forbes 2012, section 4.3)."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.streams import Stream, generator
from bayesgum.errors import listing
from bayesgum.methods.posterior.exploration.explorer import MAX_VARIABLES
from bayesgum.methods.posterior.proposals.adapted import AdaptedProposal
from bayesgum.methods.posterior.proposals.protocol import Proposal, Proposals, Unsuitable
from bayesgum.methods.posterior.proposals.supplement import SupplementProposal
from bayesgum.methods.posterior.samplers.protocol import AIMED_ESS, Draws, Job, Run
from bayesgum.summaries.chains import pareto_k

# The default draws over all chains, unless the diagnostics or the density would take more than
# about a second: then as many as keep within these budgets, down to the least.
_USUAL_DRAWS, _MIN_DRAWS = 100_000, 4000
_ELEMENT_BUDGET, _COST_BUDGET = 1_200_000, 200_000_000
# A poor mixture is refitted. It is still used if this much work, some seconds, makes up for it.
_POOR_EFFICIENCY, _THINNING_BUDGET = 0.05, 3e9
_MAX_THINNING = 100
# With more variables than this, a mixture that is not fair at once seldom becomes so.
_FEW_VARIABLES, _FAIR_EFFICIENCY = 8, 0.2
# The size of a block of proposals, in trials and in numbers. A slow function gets small blocks, so
# that it reports its progress and shares its work.
_MAX_BLOCK, _MAX_BLOCK_NUMBERS, _SLOW_BLOCK = 13_000, 2**24, 128
# A chain that the time limit cuts short still makes this many steps.
_MIN_STEPS = 20


def plan_runs(job: Job) -> Iterator[Run]:
    """Yield a run for each proposal distribution that is worth trying."""
    exploration = job.exploration
    total = min(
        _ELEMENT_BUDGET // exploration.problem.reported_size, _COST_BUDGET // exploration.cost
    )
    total = int(np.clip(total // _MIN_DRAWS * _MIN_DRAWS, _MIN_DRAWS, _USUAL_DRAWS))
    for proposal in list_proposals(job):
        yield Run("The independence chain", total, functools.partial(_sample, job, proposal))


def list_proposals(job: Job) -> Iterator[Proposal]:
    """Yield the proposal distributions, best first."""
    exploration, history = job.exploration, job.history
    try:
        supplement = SupplementProposal(exploration, generator(job.seed, Stream.PROPOSAL))
    except Unsuitable as reason:
        history.append(f"Supplement 1 proposals do not serve: {reason}.")
    else:
        count = len(supplement.branches.anchors)
        history.append(
            f"Supplement 1 proposals solve for {listing(q.name for q in supplement.solved)}"
            + (f", on {count} branches." if count > 1 else ".")
        )
        yield supplement
    target = exploration.target
    if exploration.adapted is None:
        history.append(
            f"{target.size} variables are too many for an independence chain."
            if target.size > MAX_VARIABLES
            else "The random effects took too long to explore for an independence chain."
        )
        return
    has_nuts = not job.is_alone and exploration.problem.is_smooth and len(exploration.modes) < 2
    if (
        has_nuts
        and target.size > _FEW_VARIABLES
        and exploration.adapted.efficiency < _FAIR_EFFICIENCY
    ):
        history.append("A mixture of t distributions fits too poorly to compete with NUTS.")
        return
    if target.effects:
        names = listing(item.name for item in target.effects.inputs)
        history.append(f"Integrated out {names}, to be drawn afterwards.")
    if (first := exploration.adapted).efficiency > _POOR_EFFICIENCY or job.monitor.is_late:
        history.append(
            f"Adapted a mixture of t distributions, to an efficiency of {first.efficiency:.0%}."
        )
        yield AdaptedProposal(target, first)
    if target.size and not (has_nuts and target.size > _FEW_VARIABLES):
        exploration.refine()
        efficiency = exploration.adapted.efficiency
        history.append(
            f"Adapted the mixture at greater length, to an efficiency of {efficiency:.1%}."
        )
        work = 2 * AIMED_ESS / efficiency * exploration.cost
        if job.is_alone or (efficiency > 1 / _MAX_THINNING and work < _THINNING_BUDGET):
            yield AdaptedProposal(target, exploration.adapted)


def accept_or_stay(log_weights: Array, rng: np.random.Generator) -> Array:
    """Return the proposal that the chain is at after each step.

    It moves with probability min(1, w′/w), from the first proposal that has any weight.
    """
    bars = (log_weights + rng.standard_exponential(len(log_weights))).tolist()
    levels, at = log_weights.tolist(), int(np.argmax(np.isfinite(log_weights)))
    states, level = [], -math.inf
    for step, bar in enumerate(bars):
        if bar > level:
            at, level = step, levels[step]
        states.append(at)
    return np.array(states)


def _propose(proposal: Proposal, seed: int, attempt: int, span: tuple[int, int]) -> Proposals:
    return proposal(generator(seed, Stream.CHAIN, attempt, 0, span[0]), span[1])


def _sample(job: Job, proposal: Proposal, draws: int, attempt: int) -> Draws | None:
    chains, is_quick = job.chains, job.exploration.problem.is_quick
    # A chain is worth about half of its importance sample. Where that falls short, each draw is
    # kept after several steps, up to as many as make the draws nearly independent.
    steps_needed = min(2 * AIMED_ESS / (chains * draws), 1.5) / proposal.efficiency
    thinning = int(np.clip(round(steps_needed), 1, _MAX_THINNING))
    warmup = max(draws * thinning // 50, 100) if job.warmup is None else job.warmup
    total = chains * (warmup + draws * thinning)
    largest = (
        np.clip(_MAX_BLOCK_NUMBERS // proposal.width, 64, _MAX_BLOCK) if is_quick else _SLOW_BLOCK
    )
    size = math.ceil(total / math.ceil(total / largest))
    spans = [(start, min(size, total - start)) for start in range(0, total, size)]
    blocks, done = [], 0
    for block in job.workers.map(functools.partial(_propose, proposal, job.seed, attempt), spans):
        blocks.append(block)
        done += len(block.log_weights)
        job.monitor.progress("Independence chain", done, total)
        if done < total and job.monitor.is_late and done >= chains * _MIN_STEPS:
            warmup, thinning = done // chains // 10, max(done // chains // draws, 1)
            break
    steps = done // chains
    log_weights = np.concatenate([block.log_weights for block in blocks])[: chains * steps]
    by_chain = log_weights.reshape(chains, steps)
    if not np.isfinite(by_chain).any(axis=1).all():
        return None
    rng = generator(job.seed, Stream.CHAIN, attempt, 1)
    states = np.array([accept_or_stay(row, rng) for row in by_chain])
    accepted = (states == np.arange(steps))[:, warmup:]
    kept = (states + steps * np.arange(chains)[:, None])[:, warmup::thinning][:, :draws]
    return Draws(
        np.concatenate([block.x for block in blocks], axis=1).take(kept.ravel(), axis=1),
        "independence",
        float(accepted.mean()),
        {"accepted": accepted[:, ::thinning][:, :draws], "log_weight": log_weights[kept]},
        proposal.kind,
        pareto_k(log_weights),
        failed_inversions=sum(block.failed for block in blocks) / done,
        settings={"warmup": warmup, "thinning": thinning},
    )
