"""The verdict on a sampler's draws: by their own statistics, and against the exploration."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.streams import Stream, generator
from bayesgum.errors import listing
from bayesgum.methods.posterior import far_tails
from bayesgum.methods.posterior.cancellation import describe_cancellation
from bayesgum.methods.posterior.cut_off import describe_cut_off
from bayesgum.methods.posterior.density.problem import describe_point
from bayesgum.methods.posterior.elements import compute_results
from bayesgum.methods.posterior.exploration import tails
from bayesgum.methods.posterior.exploration.explorer import Exploration
from bayesgum.methods.posterior.exploration.sample import normalise, weighted_quantiles
from bayesgum.methods.posterior.samplers.protocol import AIMED_ESS, Draws, Job
from bayesgum.methods.unwrapping import unwrap_draws
from bayesgum.results.diagnostics import MAX_PARETO_K, MIN_ESS, Diagnostics
from bayesgum.results.layout import Layout
from bayesgum.summaries.chains import tabulate_statistics

# The draws are compared with the exploration's importance sample at these probabilities, and
# disagree with it if they differ by this many standard errors.
_LEVELS = np.array([0.005, 0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975, 0.995])
_STANDARD_ERRORS = 5.0
# Draws below this show a distribution that goes on beyond the range of floating point.
_NEARLY_UNDERFLOW = 1e-280


@dataclass(eq=False)
class Attempt:
    """A run and its verdict."""

    draws: Draws
    #: Every element of the result, and a thinned sample of the problem's inputs.
    reported: Array
    inputs: Array
    diagnostics: Diagnostics
    #: The angles whose draws were joined across their cut.
    angles: list[str]
    #: How many times as long the run should be, if length is all that it lacks; otherwise None.
    shortfall: float | None = None
    #: Whether the fault lies in the posterior or its exploration, so that no sampler can mend it.
    is_final: bool = False
    #: The unknowns whose tails do not fall off.
    improper: list[str] = field(default_factory=list)
    #: The elements whose u is decided beyond the draws: by a tail without a variance, by a long
    #: one, or by a remote part that is left out.
    without_variance: list[str] = field(default_factory=list)
    unsettled: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)


def judge(job: Job, draws: Draws) -> Attempt:
    """Compute the result's elements from the draws, and name the first cause for distrust."""
    exploration, problem = job.exploration, job.exploration.problem
    reported, inputs = compute_results(job, draws.x)
    elements = Layout(problem.model).elements
    angles, is_input = unwrap_draws(problem.model, reported), np.isin(elements, problem.names)
    left_out = [elements[row] for row in far_tails.leave_out_strays(reported, is_input)]
    diagnostics = _compute_diagnostics(job, draws, reported, elements)
    attempt = Attempt(draws, reported, inputs, diagnostics, angles, left_out=left_out)

    x = draws.x if len(draws.x) == exploration.target.size else draws.x[exploration.target.rows]
    attempt.improper = exploration.improper or _find_plateaus_of_large_problem(job, x)
    missed = []
    if not attempt.improper and exploration.adapted and len(x):
        missed = _weigh_tails(job, attempt, x)
        missed = _compare_with_exploration(exploration, draws, x, diagnostics) or missed
    failed = diagnostics.failed_checks()
    is_sound = not draws.divergences and (draws.pareto_k or 0) <= MAX_PARETO_K
    causes = [
        [describe_improper(attempt.improper)] if attempt.improper else [],
        _describe_unfinished(job),
        _describe_underflow(job, x) or describe_cut_off(job, x, inputs),
        missed,
        [] if is_sound else failed[-1:],
        list(draws.faults),
    ]
    if not (reasons := next(filter(None, causes), [])):
        rough = far_tails.find_rare_modes(reported, is_input, diagnostics.columns["mcse_u"])
        reasons = _join_remedies(failed) or _describe_rare_modes(elements, rough)
        attempt.is_final = bool(rough) and not failed
        worst = max(rough.values(), default=0) / far_tails.MAX_ERROR_OF_U
        attempt.shortfall = max(AIMED_ESS / max(diagnostics.least_ess, 1), 2 * worst**2)
    if not reasons and (cancelled := describe_cancellation(problem, inputs)):
        reasons, attempt.shortfall, attempt.is_final = [cancelled], None, True
    attempt.is_final |= any(causes[:3])
    attempt.diagnostics = replace(diagnostics, reasons=tuple(reasons))
    return attempt


def _compute_diagnostics(
    job: Job, draws: Draws, reported: Array, elements: list[str]
) -> Diagnostics:
    by_chain = reported.reshape(len(reported), job.chains, -1)
    return Diagnostics(
        draws.sampler,
        draws.proposal,
        draws.acceptance_rate,
        draws.pareto_k,
        draws.divergences,
        draws.failed_inversions,
        tuple(elements),
        tabulate_statistics(by_chain, job.monitor.progress, job.workers.local().map),
    )


def _weigh_tails(job: Job, attempt: Attempt, x: Array) -> list[str]:
    """Note the elements whose u is decided beyond the draws; return a reason if much lies there."""
    rng, ess = generator(job.seed, Stream.VERDICT), attempt.diagnostics.least_ess
    beyond = far_tails.look_beyond_draws(job.exploration, x, attempt.reported, ess, rng)
    for row in beyond.rows:
        name = attempt.diagnostics.elements[row]
        # The particles' angles are not unwrapped, and would seem far from the draws.
        if name.partition("[")[0] in attempt.angles or name in attempt.left_out:
            continue
        if far_tails.has_light_tails(attempt.reported[row]):
            attempt.left_out.append(name)
        else:
            diverges = row in beyond.without_variance
            (attempt.without_variance if diverges else attempt.unsettled).append(name)
    return beyond.reasons


def _describe_rare_modes(elements: list[str], errors: dict[int, float]) -> list[str]:
    if not errors:
        return []
    return [
        f"A slight and far mode decides the u of {listing(elements[row] for row in errors)}, and "
        f"too few draws came from it: u is uncertain by {max(errors.values()):.0%}. Ask for more "
        "draws, or give limits that exclude it."
    ]


def describe_improper(names: list[str]) -> str:
    return (
        f"The posterior is improper: the probability of {listing(names)} does not fall off, so the "
        "draws mean nothing. Give limits or a proper prior (half_cauchy for a scale), or add "
        "readings."
    )


def _join_remedies(reasons: list[str]) -> list[str]:
    """Make one reason of R-hat and the ESS, which share their remedy."""
    if len(reasons) < 2:
        return reasons
    return [" ".join([reasons[0].rpartition(". ")[0] + ".", *reasons[1:]])]


def _describe_underflow(job: Job, x: Array) -> list[str]:
    target = job.exploration.target
    is_lost = (target.low == 0) & ((x < _NEARLY_UNDERFLOW).mean(axis=1) > far_tails.MAX_MISSED)
    message = (
        f"Part of the posterior of {listing(np.array(target.names)[is_lost])} lies below the "
        "smallest floating-point number, and is lost. Give it a firmer prior."
    )
    return [message] if is_lost.any() else []


def _describe_unfinished(job: Job) -> list[str]:
    if not job.exploration.is_unfinished:
        return []
    if job.monitor.is_late:
        return ["The time limit ended the exploration, so modes may be missing. Allow more time."]
    return [
        "Independent explorations disagree: the last one still found probability that the others "
        "had missed, so there may be more. Give starts, or limits that hold only the solutions "
        "you believe."
    ]


def _find_plateaus_of_large_problem(job: Job, x: Array) -> list[str]:
    """Test the tails from the draws, where the exploration could not."""
    target = job.exploration.target
    rows = target.improper_rows
    rows = rows[np.isfinite(target.low[rows]) ^ np.isfinite(target.high[rows])][:64]
    if job.exploration.adapted or not len(rows):
        return []
    target.recentre(x[:, :: max(x.shape[1] // 1000, 1)])
    return tails.find_plateaus(target, x[:, -1], rows, -tails.TROUGH)


def _compare_with_exploration(
    exploration: Exploration, draws: Draws, x: Array, diagnostics: Diagnostics
) -> list[str]:
    """Compare each variable's distribution function with that of the importance sample."""
    assert exploration.adapted is not None
    sample, target, modes = exploration.adapted.sample, exploration.target, exploration.modes
    is_stuck = draws.sampler == "nuts" and len(modes) > 1
    weights = normalise(sample.log_mass)
    # The chain of that same mixture has nothing to learn from it, and a poor sample proves nothing.
    disagrees = is_stuck and bool(diagnostics.failed_checks())
    if draws.proposal != "adapted" and weights @ weights < 1 / MIN_ESS:
        quantiles = weighted_quantiles(sample.x, sample.log_mass, _LEVELS)
        for ours, theirs, points in zip(x, sample.x, quantiles[..., None], strict=True):
            expected = (below := theirs <= points) @ weights
            variance = np.square(below - expected[:, None]) @ weights**2
            variance += expected * (1 - expected) / max(diagnostics.least_ess, 1)
            difference = np.abs((ours <= points).mean(axis=1) - expected)
            allowed = far_tails.MAX_MISSED + _STANDARD_ERRORS * np.sqrt(np.abs(variance))
            disagrees |= bool((difference > allowed).any())
    if not disagrees:
        return []
    if is_stuck:
        distances = [np.abs((mode.x - x[:, -1]) / x.std(axis=1)).max() for mode in modes]
        other = modes[np.argmax(distances)]
        return [
            f"The posterior has another peak, at {describe_point(target.inputs, other.x)}, with a "
            f"probability of about {other.share:.1g}; NUTS cannot move between peaks to weigh "
            'them. Use sampler="independence", or give limits that exclude it.'
        ]
    return [
        "The draws disagree with an independent importance sample, so the chains missed a part of "
        'the posterior. Use sampler="auto" or "smc".'
    ]
