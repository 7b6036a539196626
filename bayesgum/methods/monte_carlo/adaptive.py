"""The adaptive procedure (NPL 7.2.5; JCGM 102, 7.8.3)."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions.base import special
from bayesgum.methods.monte_carlo.run import Run
from bayesgum.summaries.batches import design_errors, root_mean_square, standard_errors
from bayesgum.summaries.moments import is_unsettled, tail_index
from bayesgum.summaries.rounding import numerical_tolerance

FIRST_BATCHES = 11
# The outermost stratum decides a stratified batch's error, which is skewed: 11 would understate it.
_FIRST_STRATIFIED = 32
_MOST_TRIALS = 4 * 10**8
_MOST_WITH_HEAVY_TAILS = 3 * 10**7
_MOST_WORK = 2 * 10**10
_NAMES = ("the value of", "the u of", "the interval of", "the interval of")


class Precision(NamedTuple):
    """For the watched rows, value, u, low and high; then λ_max and k_p if there are several."""

    estimates: Array
    #: At 95 %: twice the standard error, with Student's factor for the number of batches.
    margins: Array

    def tolerances(self, digits: int) -> Array:
        rows = len(self.estimates) // 4
        sizes = [*np.repeat(self.estimates[1 : 4 * rows : 4], 4), *self.estimates[4 * rows :]]
        return np.array([numerical_tolerance(size, digits) for size in sizes])


def precision(run: Run) -> Precision:
    figures = np.array(run.totals.figures)[:, run.reducer.watched, :4]
    batches = len(figures)
    with np.errstate(all="ignore"):
        estimates = figures[0] + np.nansum(figures - figures[0], axis=0) / np.isfinite(figures).sum(
            axis=0
        )
    estimates[:, 1] = root_mean_square(figures[..., 1])
    draws, batch = run.draws[run.reducer.watched, : 2**16], run.schedule.batch
    errors = design_errors(
        figures, batches, draws, run.reducer.p, run.schedule.design, batch, batches * batch
    )
    parts = [(estimates.ravel(), errors.ravel())]
    if run.totals.joint:
        joint = np.array(run.totals.joint)
        parts.append((joint.mean(axis=0), standard_errors(joint, batches)))
    estimates, errors = (np.concatenate(column) for column in zip(*parts, strict=True))
    return Precision(estimates, special().stdtrit(batches - 1, 0.975) * errors)


def grow(run: Run, shortfall: float) -> bool:
    """Extend the run towards margins that are `shortfall` times smaller; False at the cap."""
    batch, batches = run.schedule.batch, len(run.totals.figures)
    rows = [run.draws[row] for row in run.reducer.watched or ()]
    most = min(_MOST_TRIALS, _MOST_WORK // run.schedule.trials.cost)
    if not math.isfinite(shortfall):
        return False
    if any(map(is_unsettled, rows)):  # A lone outlier may be a rare event, which more trials cure.
        most = min(most, 10**6)
    if batches * batch * shortfall**2 > 10**7 and any(tail_index(row) > 0.25 for row in rows):
        most = min(most, _MOST_WITH_HEAVY_TAILS)
    if not run.schedule.trials.quick:
        most = min(most, 10**7)
    wanted = math.ceil(batches * min(max(shortfall**2, 1.15), 6))
    if most // batch <= batches:
        return False
    run.extend(min(wanted, most // batch) * batch)
    return True


def stabilise(run: Run, digits: int, names: list[str]) -> list[str]:
    """Run until every margin is within its tolerance, or to the cap. Returns what is not stable."""
    first = FIRST_BATCHES if run.schedule.design == "random" else _FIRST_STRATIFIED
    run.extend(first * run.schedule.batch)
    while True:
        now = precision(run)
        tolerances = now.tolerances(digits)
        unstable = ~(now.margins <= tolerances)
        with np.errstate(all="ignore"):
            if not unstable.any() or not grow(
                run, float((now.margins / tolerances)[unstable].max())
            ):
                break
    labels = [f"{figure} {name}" for name in names for figure in _NAMES]
    labels += ["the correlation matrix", "the coverage factor of the joint region"]
    return list(dict.fromkeys(labels[index] for index in np.flatnonzero(unstable)))
