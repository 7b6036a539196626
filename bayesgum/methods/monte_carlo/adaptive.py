"""The adaptive procedure: add batches until the results are stable (NPL 7.2.5; JCGM 102, 7.8.3)."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions.base import special
from bayesgum.methods.monte_carlo.run import Run
from bayesgum.summaries.batches import (
    DRAWS_FOR_CORRECTIONS,
    design_errors,
    root_mean_square,
    standard_errors,
)
from bayesgum.summaries.moments import is_unsettled, tail_index
from bayesgum.summaries.rounding import numerical_tolerance

#: Stability is first judged after more than ten batches (JCGM 102, 7.8.3).
FIRST_BATCHES = 11
#: A stratified batch's error is skewed by its outermost stratum, so 11 would understate it.
_FIRST_STRATIFIED_BATCHES = 32
#: Each round multiplies the trials by a factor within these. A smaller one would judge so often
#: that chance ended the run, and a larger one would trust a rough estimate of the need too far.
_MIN_GROWTH = 1.15
_MAX_GROWTH = 6

#: The procedure gives up at so many trials, or so many operations, which bounds its time.
_MAX_TRIALS = 4 * 10**8
_MAX_OPERATIONS = 2 * 10**10
#: It gives up sooner if an external function, which may be slow, is among the steps...
_MAX_TRIALS_IF_SLOW = 10**7
#: ...or if u does not exist, since more trials will not help...
_MAX_TRIALS_WITHOUT_VARIANCE = 10**6
#: ...or if the run would be long and has no fourth moment, so that u converges too slowly.
_MAX_TRIALS_WITH_HEAVY_TAILS = 3 * 10**7
_LONG_RUN = 10**7
_NO_KURTOSIS_TAIL_INDEX = 0.25


class Precision(NamedTuple):
    """A run's figures: value, u, low and high of each watched row; for several, λ_max and k_p."""

    estimates: Array
    #: The half-width of each figure's 95 % confidence interval: about twice its standard error.
    margins: Array

    def tolerances(self, digits: int) -> Array:
        """Return each figure's numerical tolerance. All four of a row take that of its u."""
        rows = len(self.estimates) // 4
        sizes = [*np.repeat(self.estimates[1 : 4 * rows : 4], 4), *self.estimates[4 * rows :]]
        return np.array([numerical_tolerance(size, digits) for size in sizes])


def precision(run: Run) -> Precision:
    """Pool the batches' figures, and estimate how well the run has determined them."""
    schedule, watched = run.schedule, run.reducer.watched
    figures = np.array(run.totals.figures)[:, watched, :4]
    batches = len(figures)
    with np.errstate(all="ignore"):
        offsets = np.nansum(figures - figures[0], axis=0) / np.isfinite(figures).sum(axis=0)
        estimates = figures[0] + offsets
    estimates[:, 1] = root_mean_square(figures[..., 1])
    draws, batch = run.draws[watched, :DRAWS_FOR_CORRECTIONS], schedule.batch
    errors = design_errors(
        figures, batches, draws, run.reducer.p, schedule.design, batch, batches * batch
    )
    estimates, errors = estimates.ravel(), errors.ravel()
    if run.totals.joint:
        joint = np.array(run.totals.joint)
        estimates = np.append(estimates, joint.mean(axis=0))
        errors = np.append(errors, standard_errors(joint, batches))
    return Precision(estimates, special().stdtrit(batches - 1, 0.975) * errors)


def grow(run: Run, shortfall: float) -> bool:
    """Extend the run towards margins that are `shortfall` times smaller. False if it may not."""
    if not math.isfinite(shortfall):
        return False
    batch, batches = run.schedule.batch, len(run.totals.figures)
    allowed = _max_trials(run, needed=batches * batch * shortfall**2) // batch
    if allowed <= batches:
        return False
    wanted = math.ceil(batches * min(max(shortfall**2, _MIN_GROWTH), _MAX_GROWTH))
    run.extend(min(wanted, allowed) * batch)
    return True


def _max_trials(run: Run, needed: float) -> int:
    """Return the number of trials at which to give up, when about so many are `needed`."""
    trials = run.schedule.trials
    rows = [run.draws[row] for row in run.reducer.watched or ()]
    limits = [_MAX_TRIALS, _MAX_OPERATIONS // trials.cost]
    if not trials.quick:
        limits.append(_MAX_TRIALS_IF_SLOW)
    # A lone outlier does not count here. It may be a rare event, which more trials cure.
    if any(map(is_unsettled, rows)):
        limits.append(_MAX_TRIALS_WITHOUT_VARIANCE)
    if needed > _LONG_RUN and any(tail_index(row) > _NO_KURTOSIS_TAIL_INDEX for row in rows):
        limits.append(_MAX_TRIALS_WITH_HEAVY_TAILS)
    return min(limits)


def stabilise(run: Run, digits: int, names: list[str]) -> list[str]:
    """Run until every margin is within its tolerance, or to the cap, and list what is not stable.

    `names` are those of the watched rows.
    """
    first = FIRST_BATCHES if run.schedule.design == "random" else _FIRST_STRATIFIED_BATCHES
    run.extend(first * run.schedule.batch)
    while True:
        current = precision(run)
        tolerances = current.tolerances(digits)
        unstable = ~(current.margins <= tolerances)
        if not unstable.any():
            return []
        with np.errstate(all="ignore"):
            if not grow(run, shortfall=float((current.margins / tolerances)[unstable].max())):
                break
    figures = ("value", "u", "interval", "interval")
    labels = [f"the {figure} of {name}" for name in names for figure in figures]
    labels += ["the correlation matrix", "the coverage factor of the joint region"]
    return list(dict.fromkeys(labels[index] for index in np.flatnonzero(unstable)))
