"""The evidence, or marginal likelihood, by importance sampling from the adapted mixture."""

from __future__ import annotations

import math

import numpy as np

from bayesgum._util.streams import Stream, generator
from bayesgum.methods.constraints.elimination import has_constraints
from bayesgum.methods.posterior.exploration.adaptation import weigh
from bayesgum.methods.posterior.exploration.explorer import Exploration
from bayesgum.methods.posterior.exploration.sample import normalise
from bayesgum.results.diagnostics import MAX_PARETO_K
from bayesgum.summaries.chains import pareto_k

# With fewer effective draws, the standard error is itself unreliable.
_MIN_ESS = 100


def estimate_log_evidence(exploration: Exploration, seed: int) -> tuple[float, float] | None:
    """Return the log evidence and its standard error, if it exists and can be estimated."""
    problem, adapted = exploration.problem, exploration.adapted
    # The readings of an earlier posterior join the new ones, and would count in the evidence.
    has_earlier_readings = len(problem.observations) > len(problem.model.observations)
    if problem.improper or adapted is None or has_earlier_readings:
        return None
    if has_constraints(problem.model):  # An exact value has no density to compare.
        return None
    # A new sample, because the adaptation kept the luckiest of its own.
    trials = 2 * len(adapted.log_weights)
    fresh = weigh(exploration.target, adapted.mixture, trials, generator(seed, Stream.VERDICT, 1))
    is_exact = not exploration.target.size
    if not is_exact and fresh.efficiency * trials < _MIN_ESS:
        return None
    # Nearly equal weights have a small error, whatever the shape of their upper tail.
    if fresh.efficiency < 0.5 and (pareto_k(fresh.log_weights) or 0) > MAX_PARETO_K:
        return None
    variance = np.square(normalise(fresh.log_weights) - 1 / trials).sum()
    return fresh.sample.log_evidence, math.sqrt(variance)
