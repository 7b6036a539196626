"""The adaptive procedure: add batches until the results are stable (NPL 7.2.5; JCGM 102, 7.8.3)."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions.base import special
from bayesgum.methods.monte_carlo.run import Run
from bayesgum.methods.monte_carlo.tail_classes import Tail, classify_tails
from bayesgum.methods.monte_carlo.tails import has_unusable_u, list_inputs_without_variance
from bayesgum.model.model import Model
from bayesgum.results.layout import Layout
from bayesgum.summaries.batches import (
    DRAWS_FOR_CORRECTIONS,
    batch_figures,
    design_errors,
    root_mean_square,
    standard_errors,
)
from bayesgum.summaries.intervals import u_of_normal
from bayesgum.summaries.moments import is_unsettled, tail_index
from bayesgum.summaries.multivariate import sample_covariance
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
#: ...or if the run would be long and has no fourth moment, so that u converges too slowly.
_MAX_TRIALS_WITH_HEAVY_TAILS = 3 * 10**7
_LONG_RUN = 10**7
_NO_KURTOSIS_TAIL_INDEX = 0.25
#: After so many trials, the procedure stops waiting for a u whose tails are too heavy to settle.
_MAX_TRIALS_FOR_UNSETTLED_U = 10**6


class Precision(NamedTuple):
    """A run's figures: value, u, low and high of each watched row; for several, λ_max and k_p."""

    #: Averages over the batches. They keep one batch's bias, so they serve only to set tolerances.
    estimates: Array
    #: The half-width of the 95 % confidence interval of each figure as found from all the trials:
    #: about twice its standard error.
    margins: Array


class Outcome(NamedTuple):
    """How the adaptive procedure ended."""

    #: The figures that more trials or fewer digits would stabilise.
    unstable: list[str]
    #: The elements whose value and u were given up for their heavy tails.
    unsettled: list[str]


def precision(run: Run) -> Precision:
    """Estimate from the batches' figures how well the run has determined its own."""
    schedule, watched = run.schedule, run.reducer.watched
    figures = np.array(run.totals.figures)[:, watched, :4]
    batches = len(figures)
    with np.errstate(all="ignore"):
        offsets = np.nansum(figures - figures[0], axis=0) / np.isfinite(figures).sum(axis=0)
        estimates = figures[0] + offsets
    estimates[:, 1] = root_mean_square(figures[..., 1])
    count = 0 if schedule.design == "random" else DRAWS_FOR_CORRECTIONS  # Only strata need any.
    draws, batch = run.draws[watched, :count], schedule.batch
    errors = design_errors(
        figures, batches, draws, run.reducer.p, schedule.design, batch, batches * batch
    )
    estimates, errors = estimates.ravel(), errors.ravel()
    if run.totals.joint:
        joint = np.array(run.totals.joint)
        estimates = np.append(estimates, joint.mean(axis=0))
        errors = np.append(errors, standard_errors(joint, batches))
    return Precision(estimates, special().stdtrit(batches - 1, 0.975) * errors)


def pool_trials(run: Run) -> tuple[Array, Array | None]:
    """Return each watched row's value, u, low and high from all trials, and their covariance.

    The covariance is None for a single row.
    """
    rows, p, tally = run.reducer.watched or [], run.reducer.p, run.totals.tally
    if tally is None:
        figures = [batch_figures(run.draws[row : row + 1], p, 1)[0, :4] for row in rows]
        if len(rows) == 1:
            return np.array(figures), None
        return np.array(figures), sample_covariance(run.draws)[rows][:, rows]
    binned = tally.summarise().refine_by_pilot(run.draws)
    figures = [
        np.array([binned.means[row], binned.u[row], *binned.interval(row, p, "symmetric")])
        for row in rows
    ]
    return np.array(figures), binned.compute_covariance(rows, run.draws) if len(rows) > 1 else None


def classify_watched(run: Run, model: Model) -> Array:
    """Return the class of each watched row's tails."""
    inputs = list_inputs_without_variance(model, run.schedule.trials.sampler.drawn)
    return np.array(classify_tails(model, inputs))[run.reducer.watched]


def find_heavy_rows(run: Run, figures: Array, classes: Array) -> Array:
    """Tell for each watched row whether far draws spoil its u, given its `figures` and class."""
    count, flags = run.totals.trials - run.totals.invalid, []
    for row, (value, u, *_), tail in zip(run.reducer.watched or (), figures, classes, strict=True):
        draws, tally = run.draws[row], run.totals.tally
        ends = (draws.min(), draws.max()) if tally is None else tally.find_range(row)
        flags.append(has_unusable_u(draws, (value, u), ends, count, tail))
    return np.array(flags)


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
    if needed > _LONG_RUN and any(tail_index(row) > _NO_KURTOSIS_TAIL_INDEX for row in rows):
        limits.append(_MAX_TRIALS_WITH_HEAVY_TAILS)
    return min(limits)


def stabilise(run: Run, digits: int, model: Model) -> Outcome:
    """Run until every margin is within its tolerance, or to the cap.

    A u that does not exist cannot be waited for, but the interval of that quantity still converges.
    So an element with heavy tails is judged by its interval alone.
    """
    watched, classes = run.reducer.watched or [], classify_watched(run, model)
    first = FIRST_BATCHES if run.schedule.design == "random" else _FIRST_STRATIFIED_BATCHES
    run.extend(first * run.schedule.batch)
    while True:
        current = precision(run)
        figures = current.estimates[: 4 * len(watched)].reshape(-1, 4)
        heavy = find_heavy_rows(run, figures, classes)
        # A lone outlier is no reason to give up. It may be a rare event, which more trials cure.
        given_up = heavy & (classes >= Tail.POLE)
        if run.totals.trials >= _MAX_TRIALS_FOR_UNSETTLED_U:
            for index in np.flatnonzero(heavy & ~given_up):
                given_up[index] = is_unsettled(run.draws[watched[index]])
        shortfalls = _compute_shortfalls(current, digits, run.reducer.p, heavy, given_up)
        if (shortfalls <= 1).all() or not grow(run, float(shortfalls.max())):
            break
    for index in np.flatnonzero(~(shortfalls[1 : 4 * len(watched) : 4] <= 1)):
        is_slow = tail_index(run.draws[watched[index]]) > _NO_KURTOSIS_TAIL_INDEX
        given_up[index] = heavy[index] or is_slow
    shortfalls = _compute_shortfalls(current, digits, run.reducer.p, heavy | given_up, given_up)
    elements = Layout(model).elements
    names = [elements[row] for row in watched]
    kinds = ("value", "u", "interval", "interval")
    labels = [f"the {kind} of {name}" for name in names for kind in kinds]
    labels += ["the correlation matrix", "the coverage factor of the joint region"]
    unstable = dict.fromkeys(labels[index] for index in np.flatnonzero(~(shortfalls <= 1)))
    return Outcome(list(unstable), [names[index] for index in np.flatnonzero(given_up)])


def _compute_shortfalls(
    current: Precision, digits: int, p: float, heavy: Array, given_up: Array
) -> Array:
    """Return each figure's margin over its tolerance, or 0 if it is not waited for.

    The four figures of a row take the tolerance of its u. A `heavy` row's u may be any size, so
    that of a normal distribution with the same interval stands in for it.
    """
    end = 4 * len(heavy)
    _, u, low, high = current.estimates[:end].reshape(-1, 4).T
    sizes = np.repeat(u, 4).reshape(-1, 4)
    rows = heavy & (high > low)
    sizes[rows, 2:] = np.fmin(u, u_of_normal(high - low, p))[rows, None]
    all_sizes = np.append(sizes, current.estimates[end:])
    tolerances = np.array([numerical_tolerance(size, digits) for size in all_sizes])
    with np.errstate(all="ignore"):
        shortfalls = np.where(current.margins == 0, 0, current.margins / tolerances)
    shortfalls[:end].reshape(-1, 4)[given_up, :2] = 0
    if given_up.any():  # The joint figures rest on the covariance matrix.
        shortfalls[end:] = 0
    return shortfalls
