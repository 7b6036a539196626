"""Try the samplers in turn until one converges, and record why each was left."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

from bayesgum._util.resources import memory
from bayesgum.errors import BayesGumError
from bayesgum.methods.posterior.convergence import Attempt, judge
from bayesgum.methods.posterior.density.problem import Problem
from bayesgum.methods.posterior.samplers import SAMPLERS
from bayesgum.methods.posterior.samplers.protocol import Draws, Job, Run

_MIN_DEFAULT_DRAWS = 500
# A run that lacks only length is repeated, at most this many times as long, unless it would take
# the second factor.
_MAX_LENGTHENING, _HOPELESS = 20, 50
# With the user's own `draws`, a sampler whose draws are each worth this much is not to blame.
_EFFICIENT = 0.2


def sample(job: Job, sampler: str, draws: int | None) -> Attempt:
    """Return the first attempt that converges, or else the best."""
    numbers, best = itertools.count(), None
    plans = SAMPLERS.values() if sampler == "auto" else [SAMPLERS[sampler]]
    for run in (run for plan in plans for run in plan(job)):
        for attempt in _lengthen(job, run, draws, numbers):
            if best is None or _rank(attempt) > _rank(best):
                best = attempt
        if job.monitor.is_late:
            job.history.append(f"Stopped at the time limit of {job.monitor.time_limit:g} s.")
            best = best or _mark_as_late(_judge_particles(job))
            break
        if best is None and job.exploration.improper:
            # No other sampler could do better.
            best = _judge_particles(job)
        if best is None:
            continue
        is_efficient = best.diagnostics.least_ess > _EFFICIENT * best.reported.shape[1]
        is_as_asked = draws is not None and best.shortfall is not None and is_efficient
        if best.diagnostics.converged or is_as_asked or best.is_final:
            break
    if best is None:
        others = " or ".join(f'"{name}"' for name in SAMPLERS if name != sampler)
        remedy = (
            "Give the model fewer inputs."
            if sampler == "auto"
            else f'Use sampler="auto", or else {others}.'
        )
        raise BayesGumError(f"posterior: {job.history[-1]} {remedy}")
    return replace(best, diagnostics=replace(best.diagnostics, history=tuple(job.history)))


def count_affordable_draws(problem: Problem, chains: int) -> int:
    """Return the most draws for each chain that fit in half of the memory."""
    return memory() // (16 * chains * (3 * problem.size + 2 * problem.reported_size + 20))


def _lengthen(job: Job, run: Run, wanted: int | None, numbers: Iterator[int]) -> Iterator[Attempt]:
    """Yield one attempt, and a longer one if length is all that it lacked."""
    affordable = count_affordable_draws(job.exploration.problem, job.chains)
    draws = wanted or min(max(run.total_draws // job.chains, _MIN_DEFAULT_DRAWS), affordable)
    for _ in range(2):
        if (found := run.sample(draws, next(numbers))) is None:
            job.history.append(f"{run.label} gave no draws.")
            return
        attempt = judge(job, found)
        reasons, ess = attempt.diagnostics.reasons, attempt.diagnostics.least_ess
        outcome = (
            f"did not converge. {reasons[0].split('. ')[0].rstrip('.')}."
            if reasons
            else f"converged, with a least ESS of {ess:,.0f}."
        )
        length = found.x.shape[1] // job.chains
        job.history.append(f"{run.label}, {job.chains} × {length:,} draws, {outcome}")
        yield attempt
        if wanted or not reasons or attempt.shortfall is None or job.monitor.is_late:
            return
        if attempt.shortfall > _HOPELESS or draws == affordable:
            return
        draws = min(draws * min(max(math.ceil(attempt.shortfall), 3), _MAX_LENGTHENING), affordable)


def _judge_particles(job: Job) -> Attempt:
    """Take the exploration's particles as draws, where no sampler has given any."""
    x = job.exploration.draw_points(_MIN_DEFAULT_DRAWS)
    x = x.take(range(job.chains * max(x.shape[1] // job.chains, 10)), axis=1, mode="wrap")
    return judge(job, Draws(x, "smc", 1.0))


def _mark_as_late(attempt: Attempt) -> Attempt:
    reason = (
        "The time limit came before any run had ended, so these draws are rough. Allow more time."
    )
    return replace(attempt, diagnostics=replace(attempt.diagnostics, reasons=(reason,)))


def _rank(attempt: Attempt) -> tuple[bool, bool, float]:
    return (
        attempt.diagnostics.converged,
        attempt.shortfall is not None,
        attempt.diagnostics.least_ess,
    )
