"""What can be learnt of a posterior before sampling it: its peaks, its tails, and its faults."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.streams import generator
from bayesgum.engine.vector_function import split
from bayesgum.errors import BayesGumError, listing
from bayesgum.methods.gum.fitting import fit
from bayesgum.methods.gum.problem import FitProblem
from bayesgum.methods.gum.starts import support_limits
from bayesgum.methods.posterior.identification import unidentified
from bayesgum.methods.posterior.modes import MOST_DENSE, Mode, find_modes
from bayesgum.methods.posterior.problem import Problem
from bayesgum.methods.posterior.scouts import Scouts
from bayesgum.methods.posterior.tails import Tails, walk_out
from bayesgum.methods.posterior.target import Target
from bayesgum.methods.stages import normal_stand_ins
from bayesgum.model.canonical import canonicalise, gather_elements
from bayesgum.results.warning import ResultWarning

_SURVEY_STREAM = 2


@dataclass(frozen=True, eq=False)
class Survey:
    """`reasons` hold against any sampler's draws."""

    target: Target
    modes: list[Mode]
    tails: Tails
    scouts: Scouts
    reasons: list[str]
    warnings: list[ResultWarning]


def survey(problem: Problem, solutions: Array | None, seed: int) -> Survey:
    """`solutions` has a column for each point that is known to solve the observation equations."""
    rng = generator(seed, _SURVEY_STREAM)
    guess = problem.typical()[0]
    found = _least_squares(problem, guess) if solutions is None else solutions
    starts = _inside(problem, np.column_stack([found, guess]))
    loose: list[str] = []
    unknowns = int(problem.mask(item for item in problem.inputs if item.prior).sum())
    if solutions is None or unknowns > sum(o.prediction.size for o in problem.observations):
        points = _inside(
            problem, starts[:, [0, 0, 1, 1]] * (1 + 0.1 * rng.standard_normal((problem.size, 4)))
        )
        loose = _refuse_unidentified(problem, np.hstack([starts[:, :1], points]))
    target = Target(problem, starts[:, 0])
    modes, unending, runaway = find_modes(target, starts, rng)
    tails = Tails(list(runaway)) if runaway else walk_out(target, modes[0])
    if set(loose) & {*tails.improper, *tails.remote}:
        raise _not_identified(loose)
    reasons, doubts = [], {}
    if tails.improper:
        reasons.append(
            f"The posterior is improper: the probability of {listing(tails.improper)} does not "
            "fall off, so the draws mean nothing. Give limits or a proper prior (half_cauchy for "
            "a scale), or add readings."
        )
        doubts["improper"] = reasons[0]
    elif tails.remote:
        doubts["improper"] = (
            f"Far from its peak the posterior of {listing(tails.remote)} levels off, so that it is "
            "strictly improper. This result describes the peak; give limits that say so."
        )
    if unending:
        reasons.append(
            f"The observations have many solutions, such as {_places(target, modes[:2])}, and "
            "each search finds more. Give limits that hold only the ones you believe."
        )
    if loose:
        doubts["unidentified"] = (
            f"The observations do not identify {listing(loose)}: other values predict the same "
            "readings, so their priors and limits decide the result. Check that those are meant."
        )
    return Survey(
        target,
        modes,
        tails,
        Scouts(target, modes, rng),
        reasons,
        [ResultWarning(*pair) for pair in doubts.items()],
    )


def _places(target: Target, modes: list[Mode]) -> str:
    return "; ".join(target.problem.shown(target.natural(mode.v[:, None])[:, 0]) for mode in modes)


def _least_squares(problem: Problem, guess: Array) -> Array:
    if problem.is_hierarchy or problem.size > MOST_DENSE:
        return guess
    try:
        simple = canonicalise(
            problem.model, sampled=False, priors=False, stand_ins=normal_stand_ins(problem.model)
        )
        fitted = FitProblem(simple, adjust=False)
        solution = fit(fitted, explore=False)
    except BayesGumError:  # The search for peaks does not need it, and has its own messages.
        return guess
    pairs = split(
        np.concatenate([solution.x, solution.scales]), [*fitted.variables, *fitted.scales]
    )
    found = {item.name: values for item, values in pairs.items()}  # type: ignore[attr-defined]
    before = split(guess, problem.inputs)
    return gather_elements(problem.inputs, lambda item: found.get(item.name, before[item]))


def _inside(problem: Problem, x: Array) -> Array:
    """The points, with each coordinate that is on or beyond a limit moved a little within it."""
    free = [item for item in problem.inputs if not item.is_hierarchical]
    (low, high), rows = support_limits(free), problem.mask(free)
    x, own = x.copy(), x[rows]
    with np.errstate(invalid="ignore"):
        limit = np.where(own <= low, low, high)
        margin = np.where(
            own == limit, 1e-3 * np.where(limit != 0, np.abs(limit), 1), np.abs(own - limit)
        )
        margin = np.minimum(margin, (high - low) / 10)
        x[rows] = np.where(own <= low, low + margin, np.where(own >= high, high - margin, own))
    return x


def _refuse_unidentified(problem: Problem, points: Array) -> list[str]:
    """Returns those that their priors or limits may yet confine."""
    loose = unidentified(problem, [item for item in problem.inputs if item.prior], points)
    if loose and problem.improper:
        low, high = support_limits(problem.improper)
        names = np.array(problem.names)[problem.mask(problem.improper)]
        limited = set(names[(np.isfinite(low) | np.isfinite(high))[:, 0]])
        hopeless = unidentified(problem, problem.improper, points)
        if hopeless and limited.isdisjoint(hopeless):
            raise _not_identified(hopeless)
    return loose


def _not_identified(names: list[str]) -> BayesGumError:
    return BayesGumError(
        f"the observations do not identify {listing(names)}: other values predict the same "
        "readings, so the equations cannot be inverted and the posterior is improper. Add an "
        "observation, fix one of them, or state what is known of it with a distribution."
    )
