"""Probability that lies far from the draws, or that few of them reach. The checks are our own."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.methods.posterior.density.problem import describe_point
from bayesgum.methods.posterior.elements import compute_elements
from bayesgum.methods.posterior.exploration.explorer import Exploration
from bayesgum.summaries.moments import MIN_ISOLATED, count_isolated, tail_index

#: The draws may miss this much probability, beyond what their number explains.
MAX_MISSED = 0.003
# A far part of the posterior is left out if the chains come to it at most so often, in all or for
# each draw. No run of a practical length could weigh it.
_MAX_VISITS, _MAX_VISITS_PER_DRAW = MIN_ISOLATED - 1, 1e-5
#: If they come more often, the run must be long enough to give u with this relative error.
MAX_ERROR_OF_U = 0.03
# Such a part lies this many sd from the median, and adds this much to the variance.
_FAR, _DECISIVE = 20, 0.1
# What lies beyond all the draws is known less well, so it must add this much.
_DECISIVE_BEYOND = 0.25
# If it adds this much, the variance grows without end as the tail goes on.
_DIVERGING = 3
# A tail is light below this index, that of a t with 4 degrees of freedom. Far draws are then a
# thing apart. In a heavy tail they belong to the distribution.
_LIGHT_TAIL = 0.25
# Fewer effective points than this beyond the draws could be a fluke.
_MIN_POINTS, _FEW_VARIABLES = 2.5, 3
_MAX_POINTS, _MAX_NUMBERS = 500, 2**22


class MissedMass(NamedTuple):
    """A reason to distrust the draws, if any, and the rows of the result whose u would change."""

    reasons: list[str]
    rows: Array
    #: Those of the rows that would have no variance.
    without_variance: Array


def has_light_tails(draws: Array) -> bool:
    return tail_index(draws[~_find_far(draws)]) < _LIGHT_TAIL


def leave_out_strays(reported: Array, is_input: Array) -> list[int]:
    """Replace the few draws that would decide the u of an input by the draws before them.

    A vague prior often leaves a millionth of the probability at absurd values. Most runs never get
    there, and those that do would report a u that one draw has set. Returns the rows at fault.
    """
    strays, rows = np.zeros(reported.shape[1], dtype=bool), []
    for row in np.flatnonzero(is_input).tolist():
        draws = reported[row]
        if not np.ptp(draws) > _FAR * draws.std():
            continue
        far = _find_far(draws)
        is_rare = len(np.unique(draws[far])) <= max(_MAX_VISITS, _MAX_VISITS_PER_DRAW * len(draws))
        is_decisive = draws.var() > (1 + _DECISIVE) * draws[~far].var()
        if is_rare and is_decisive and has_light_tails(draws):
            strays |= far
            rows.append(row)
    kept = np.flatnonzero(~strays)
    reported[:, strays] = reported[:, kept[kept.searchsorted(np.flatnonzero(strays)) - 1]]
    return rows


def find_rare_modes(reported: Array, is_input: Array, errors_of_u: Array) -> dict[int, float]:
    """Return the relative error of each u that a slight, far mode decides but leaves too rough."""
    rows = np.flatnonzero(is_input).tolist()
    errors = {row: errors_of_u[row] / reported[row].std() for row in rows}
    return {
        row: error
        for row, error in errors.items()
        if error > MAX_ERROR_OF_U and count_isolated(reported[row]) >= MIN_ISOLATED
    }


def _find_far(draws: Array) -> Array:
    low, middle, high = np.quantile(draws, [0.001, 0.5, 0.999])
    return np.asarray(np.abs(draws - middle) > _FAR * np.clip(draws, low, high).std())


def look_beyond_draws(
    exploration: Exploration, x: Array, reported: Array, ess: float, rng: np.random.Generator
) -> MissedMass:
    """Weigh the particles outside the range of the draws `x`: a low plateau, or a long tail."""
    assert exploration.adapted is not None
    low, high, mean, sd = (f(x, axis=1, keepdims=True) for f in (np.min, np.max, np.mean, np.std))
    reasons, growth = [], np.zeros(len(reported))
    for sample in [*exploration.samples, exploration.adapted.sample]:
        log_evidence = max(sample.log_evidence, exploration.adapted.sample.log_evidence)
        outside = sample.select(((sample.x < low) | (sample.x > high)).any(axis=0))
        shares = np.exp(outside.log_mass - log_evidence)
        # Right draws leave about 2/ESS outside for each variable.
        allowed = MAX_MISSED + 10 * len(x) / max(ess, 1)
        if _count_points(shares) > _MIN_POINTS and shares.sum() > allowed:
            place = describe_point(exploration.target.inputs, outside.x[:, shares.argmax()])
            reasons = [
                "The chains missed a part of the posterior, with a probability of about "
                f"{shares.sum():.1g}, which includes {place}. Give limits or a prior that exclude "
                'it, or use sampler="smc".'
            ]
        leverage = np.nan_to_num(shares * np.square((outside.x - mean) / sd).max(axis=0))
        if leverage.sum() > _DECISIVE_BEYOND / 10:
            far = np.argsort(-leverage)[: min(_MAX_POINTS, _MAX_NUMBERS // len(reported))]
            whole = exploration.target.complete(outside.x[:, far], rng)
            elements = compute_elements(exploration.problem, whole, rng)
            scores = (elements - reported.mean(axis=1)[:, None]) / reported.std(axis=1)[:, None]
            added = np.nan_to_num(shares[far] * scores**2, posinf=0) * (np.abs(scores) > _FAR / 2)
            # In few dimensions, even one far particle has found something. In more, it is a fluke.
            is_far = (np.abs(scores) > _FAR) & (added > _DECISIVE_BEYOND)
            is_sure = (_count_points(np.minimum(added, 1)) > _MIN_POINTS) | is_far.any(axis=1) & (
                len(x) <= _FEW_VARIABLES
            )
            growth = np.fmax(growth, added.sum(axis=1) * is_sure)
    return MissedMass(
        reasons, np.flatnonzero(growth > _DECISIVE_BEYOND), np.flatnonzero(growth > _DIVERGING)
    )


def _count_points(weights: Array) -> Array:
    """Return Kish's effective sample size along the last axis."""
    return np.asarray(weights.sum(axis=-1) ** 2 / np.square(weights).sum(axis=-1))
