"""The numerical error of Monte Carlo results, from their scatter between independent batches."""

from __future__ import annotations

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.summaries.intervals import shortest_interval, symmetric_interval
from bayesgum.summaries.moments import mean_and_u
from bayesgum.summaries.multivariate import correlation_of, ellipsoid_factor, sample_covariance

FIGURES = ("value", "u", "low", "high", "shortest_low", "shortest_high")


def batch_figures(draws: Array, p: float, intervals: int = 2) -> Array:
    """The `FIGURES` for each row, with the first so many `intervals`; NaN where draws are
    too few.
    """
    figures = np.full((len(draws), len(FIGURES)), np.nan)
    rules = (
        (symmetric_interval, shortest_interval)[:intervals] if draws.shape[1] * (1 - p) >= 4 else ()
    )
    for row, values in enumerate(draws if draws.shape[1] > 1 else ()):
        found = [*mean_and_u(values), *(end for rule in rules for end in rule(values, p))]
        figures[row, : len(found)] = found
    return figures


def largest_eigenvalue(covariance: Array) -> float:
    """λ_max of the correlation matrix (JCGM 102, 7.8.2.3)."""
    return float(np.linalg.eigvalsh(correlation_of(covariance))[-1])


def joint_figures(draws: Array, p: float, spanning: list[int] | None = None) -> Array:
    """λ_max, and the coverage factor k_p of the ellipsoid of the `spanning` rows, or of all."""
    if draws.shape[1] < 2:
        return np.full(2, np.nan)
    covariance = sample_covariance(draws)
    rows = spanning or slice(None)
    k = ellipsoid_factor(draws[rows], covariance[rows][:, rows], p)
    return np.array([largest_eigenvalue(covariance), k])


def standard_errors(figures: Array, batches: float) -> Array:
    """Errors of the pooled results, from `figures` with a first axis of batches (JCGM 102, 7.8.3
    g).
    """
    known = np.isfinite(figures)
    count = known.sum(axis=0)
    with np.errstate(all="ignore"):
        shifted = np.where(
            known, figures - np.take_along_axis(figures, known.argmax(axis=0)[None], 0), 0.0
        )
        scatter = root_mean_square(np.where(known, shifted - shifted.sum(axis=0) / count, np.nan))
        return np.where(count > 1, scatter * np.sqrt(count / (count - 1) / batches), np.nan)


@np.errstate(all="ignore")
def root_mean_square(x: Array) -> Array:
    """Along the first axis, leaving out NaN, and even where the squares are out of range."""
    largest = np.fmax.reduce(np.abs(x), axis=0)
    mean = np.nansum((x / largest) ** 2, axis=0) / np.isfinite(x).sum(axis=0)
    return np.where(largest > 0, largest * np.sqrt(mean), largest)


def shares_of_u(u: Array) -> Array:
    """What stands for each batch's `u` in `standard_errors`: u² / 2ū, where ū is the pooled one.

    Batches pool their variances. For light tails the scatter of u itself gives the same error, but
    it is far too small when one batch stands out.
    """
    pooled = root_mean_square(u)
    return u * (u / np.where(pooled > 0, 2 * pooled, 1))


def pooled_errors(figures: Array, batches: float) -> Array:
    """`standard_errors` of the `FIGURES`, or of the first four. The shortest interval's position
    converges as M^(−1/3).
    """
    figures = figures.copy()
    figures[..., 1] = shares_of_u(figures[..., 1])
    errors = standard_errors(figures, batches)
    errors[..., 4:] *= batches ** (1 / 6)
    return errors


def design_errors(
    figures: Array, batches: float, draws: Array, p: float, design: str, batch: int, trials: int
) -> Array:
    """`pooled_errors`, with what the scatter of a stratified design's batches does not show."""
    errors = pooled_errors(figures, batches)
    if design == "random":
        return errors
    errors = _with_strata(errors, draws, p, batch, batches)
    return _with_remainder(errors, draws, design, batch, trials)


def _with_strata(errors: Array, draws: Array, p: float, batch: int, batches: float) -> Array:
    """`errors` of the `FIGURES` under a stratified design, where batches understate an interval's.

    One batch finds a quantile to within a stratum, with a variance of 1/12 of its width squared.
    Pooled, the quantile depends on a binomial count in that stratum, with a variance of up to 1/4.
    Stratified draws also need no divisor M − 1, which leaves u too large by u / 2M in every batch.
    """
    tail = (1 - p) / 2
    levels = np.array([[tail / 2, 1 - 1.5 * tail], [1.5 * tail, 1 - tail / 2]])
    for row, values in zip(errors, draws, strict=True):
        row[1] = np.hypot(row[1], mean_and_u(values[: 2**16])[1] / (2 * batch * batches))
        below, above = np.quantile(values[: 2**16], levels)
        row[2:4] = np.hypot(row[2:4], (above - below) / tail / batch / np.sqrt(6 * batches))
    return errors


def _with_remainder(errors: Array, draws: Array, design: str, batch: int, trials: int) -> Array:
    """`errors` of the `FIGURES`, with what a short last batch adds to those of the value and u.

    The error of a smooth function's sum falls as stratified points are added, so a few last trials
    can outweigh all the whole batches.
    """
    if not (rest := trials % batch):
        return errors
    for row, values in zip(errors, draws[:, : 64 * batch], strict=True):
        mean, u = mean_and_u(values)
        if not 0 < u < np.inf:
            continue
        z = (values - mean) / u
        for at, terms in enumerate([z, (z * z - 1) / 2]):
            if design == "sobol":
                variance = _variance_of_nets(terms[: len(terms) // batch * batch or None], rest)
            else:
                # A hypercube's sum has at least the rate 1/n, and is no worse than random points'.
                of_batch = (row[at] / u * trials) ** 2 / (trials / batch)
                variance = min(of_batch * batch / rest, rest * terms.var())
            row[at] = np.hypot(row[at], u * np.sqrt(variance) / trials)
    return errors


def _variance_of_nets(terms: Array, count: int) -> float:
    """That of the sum of the first `count` of a batch's `terms`, under a Sobol design.

    They are one net for each bit of `count`, and a whole batch holds many of each size.
    """
    sums, variance = terms - terms.mean(), 0.0
    while count and len(sums) > 1:
        count, bit = divmod(count, 2)
        variance += bit * float(np.mean(sums**2))
        sums = sums[:-1:2] + sums[1::2]
    return variance
