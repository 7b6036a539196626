"""The numerical error of Monte Carlo results, from their scatter between independent batches."""

from __future__ import annotations

import math

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.summaries.intervals import interval_span, shortest_interval, symmetric_interval
from bayesgum.summaries.moments import mean_and_u
from bayesgum.summaries.multivariate import correlation_of, ellipsoid_factor, sample_covariance

FIGURES = ("value", "u", "low", "high", "shortest_low", "shortest_high")
#: The corrections for stratified designs need only a rough u and density, from so many draws.
DRAWS_FOR_CORRECTIONS = 2**16

#: A batch gives an interval only if at least so many of its draws lie outside: two on each side.
_MIN_DRAWS_OUTSIDE = 4
#: So many whole batches estimate the error of a short last one well enough.
_BATCHES_FOR_REMAINDER = 64
#: Many rows of few draws are summarised together, since a call for each would cost far more.
_MIN_ROWS_TOGETHER, _MAX_DRAWS_TOGETHER = 16, 4096


def batch_figures(draws: Array, p: float, intervals: int = 2, is_sorted: bool = False) -> Array:
    """Compute the `FIGURES` for each row of one batch's draws.

    `intervals` is 0 for none, 1 for the symmetric interval, and 2 for the shortest too. A figure
    that is left out, or for which the draws are too few, is NaN. Sorted rows cost less.
    """
    figures = np.full((len(draws), len(FIGURES)), np.nan)
    count = draws.shape[1]
    if count < 2:
        return figures
    if count * (1 - p) < _MIN_DRAWS_OUTSIDE:
        intervals = 0
    is_short = len(draws) >= _MIN_ROWS_TOGETHER and count <= _MAX_DRAWS_TOGETHER
    if is_short or is_sorted:
        x = draws if is_sorted else np.sort(draws)
        figures[:, :2] = _compute_moments_together(x) if is_short else list(map(mean_and_u, x))
        if intervals:
            q, rows = interval_span(count, p), np.arange(len(x))
            lows = [(count - q + 1) // 2 - 1, np.argmin(x[:, q:] - x[:, : count - q], axis=1)]
            ends = [x[rows, low + span] for low in lows[:intervals] for span in (0, q)]
            figures[:, 2 : 2 + len(ends)] = np.transpose(ends)
        return figures
    rules = (symmetric_interval, shortest_interval)[:intervals]
    for row, values in enumerate(draws):
        found = [*mean_and_u(values), *(end for rule in rules for end in rule(values, p))]
        figures[row, : len(found)] = found
    return figures


@np.errstate(all="ignore")
def _compute_moments_together(x: Array) -> Array:
    """Return the mean and u of each sorted row."""
    middle, widths = x[:, x.shape[1] // 2], x[:, -1] - x[:, 0]
    # Centre and scale first, so that squares neither cancel, overflow nor underflow.
    z = (x - middle[:, None]) / np.where(widths > 0, widths, 1.0)[:, None]
    return np.column_stack([middle + widths * z.mean(axis=1), widths * z.std(axis=1, ddof=1)])


def largest_eigenvalue(covariance: Array) -> float:
    """Return λ_max, the largest eigenvalue of the correlation matrix (JCGM 102, 7.8.2.3)."""
    return float(np.linalg.eigvalsh(correlation_of(covariance))[-1])


def debias_eigenvalue(pooled: float, by_batch: Array, batches: float) -> tuple[float, float]:
    """Remove the bias from the λ_max of so many pooled `batches`, and return it with its error.

    Noise can only spread eigenvalues that are equal, so λ_max is too large, by a term in M^(−1/2).
    Some batches' own λ_max show that term, and it is extrapolated to all the draws (Richardson).
    Eigenvalues that are far apart have less bias than this removes, at worst none. So the whole
    correction also counts as three standard errors.
    """
    bias = float(by_batch.mean() - pooled) / (math.sqrt(batches) - 1)
    return max(pooled - bias, 1.0), math.hypot(standard_errors(by_batch, batches), bias / 3)


def joint_figures(draws: Array, p: float) -> Array:
    """Return λ_max, and the coverage factor k_p of the ellipsoid."""
    if draws.shape[1] < 2:
        return np.full(2, np.nan)
    covariance = sample_covariance(draws)
    return np.array([largest_eigenvalue(covariance), ellipsoid_factor(draws, covariance, p)])


@np.errstate(all="ignore")
def standard_errors(figures: Array, batches: float) -> Array:
    """Return the standard errors of means over so many `batches` (JCGM 102, 7.8.3 g).

    `figures` has the batches along its first axis, and may hold only some of them. NaN is left out.
    """
    known = np.isfinite(figures)
    count = known.sum(axis=0)
    # Subtract one batch's figure first, so that equal figures have a scatter of exactly zero.
    first = np.take_along_axis(figures, known.argmax(axis=0)[None], 0)
    shifted = np.where(known, figures - first, 0.0)
    scatter = root_mean_square(np.where(known, shifted - shifted.sum(axis=0) / count, np.nan))
    return np.where(count > 1, scatter * np.sqrt(count / (count - 1) / batches), np.nan)


@np.errstate(all="ignore")
def root_mean_square(x: Array) -> Array:
    """Return the root mean square along the first axis, leaving out NaN, at any scale."""
    largest = np.fmax.reduce(np.abs(x), axis=0)
    mean = np.nansum((x / largest) ** 2, axis=0) / np.isfinite(x).sum(axis=0)
    return np.where(largest > 0, largest * np.sqrt(mean), largest)


def shares_of_u(u: Array) -> Array:
    """Return u² / 2ū for each batch's `u`, whose scatter gives the error of the pooled ū.

    This is the delta method, since batches pool their variances. For light tails the scatter of u
    itself gives the same error, but it is far too small when one batch stands out.
    """
    pooled = root_mean_square(u)
    return u * (u / np.where(pooled > 0, 2 * pooled, 1))


def pooled_errors(figures: Array, batches: float) -> Array:
    """Return the standard errors of a run's `FIGURES`, or of the first four, from its batches'."""
    figures = figures.copy()
    figures[..., 1] = shares_of_u(figures[..., 1])
    errors = standard_errors(figures, batches)
    # The shortest interval's position converges as M^(−1/3), and not as M^(−1/2).
    errors[..., 4:] *= batches ** (1 / 6)
    return errors


def design_errors(
    figures: Array, batches: float, draws: Array, p: float, design: str, batch: int, trials: int
) -> Array:
    """Return `pooled_errors`, enlarged by what the scatter of stratified batches does not show.

    The corrections are our own. `batch` is the size of a batch, and `trials` that of the run.
    """
    errors = pooled_errors(figures, batches)
    if design != "random":
        for own_errors, values in zip(errors, draws, strict=True):
            _add_stratum_errors(own_errors, values[:DRAWS_FOR_CORRECTIONS], p, batch, batches)
            if trials % batch:
                first = values[: _BATCHES_FOR_REMAINDER * batch]
                _add_remainder_errors(own_errors, first, design, batch, trials)
    return errors


def _add_stratum_errors(errors: Array, draws: Array, p: float, batch: int, batches: float) -> None:
    """Enlarge one element's errors of u and of the symmetric interval, in place."""
    # Stratified draws need no divisor M − 1, which leaves u too large by u / 2M.
    errors[1] = np.hypot(errors[1], mean_and_u(draws)[1] / (2 * batch * batches))
    # One batch finds a quantile to within a stratum, with a variance of 1/12 of its width squared.
    # Pooled, the quantile depends on a binomial count in that stratum, with a variance of up to
    # 1/4. The difference is 1/6.
    tail = (1 - p) / 2
    below, above = np.quantile(draws, [[tail / 2, 1 - 1.5 * tail], [1.5 * tail, 1 - tail / 2]])
    stratum_width = (above - below) / tail / batch
    errors[2:4] = np.hypot(errors[2:4], stratum_width / np.sqrt(6 * batches))


def _add_remainder_errors(
    errors: Array, draws: Array, design: str, batch: int, trials: int
) -> None:
    """Enlarge one element's errors of the value and u for a short last batch, in place.

    The error of a smooth function's sum falls as stratified points are added, so a few last trials
    can outweigh all the whole batches.
    """
    remainder = trials % batch
    mean, u = mean_and_u(draws)
    if not 0 < u < np.inf:
        return
    z = (draws - mean) / u
    # Each trial's influence on the mean and on u, in units of u.
    for column, terms in enumerate([z, (z * z - 1) / 2]):
        if design == "sobol":
            whole_batches = terms[: len(terms) // batch * batch or None]
            variance = _variance_of_sobol_sum(whole_batches, remainder)
        else:
            # A hypercube's sum has at least the rate 1/n, and is no worse than random points'.
            of_batch = (errors[column] / u * trials) ** 2 / (trials / batch)
            variance = min(of_batch * batch / remainder, remainder * terms.var())
        errors[column] = np.hypot(errors[column], u * np.sqrt(variance) / trials)


def _variance_of_sobol_sum(terms: Array, count: int) -> float:
    """Estimate the variance of the sum of the first `count` terms of a Sobol batch.

    Those points are one digital net for each set bit of `count`. The whole batches in `terms` hold
    many nets of each size, whose sums show the variance.
    """
    sums, variance = terms - terms.mean(), 0.0
    while count and len(sums) > 1:
        count, bit = divmod(count, 2)
        variance += bit * float(np.mean(sums**2))
        sums = sums[:-1:2] + sums[1::2]
    return variance
