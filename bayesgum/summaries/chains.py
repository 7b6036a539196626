"""Convergence diagnostics of Markov chains and importance weights, by ArviZ's array functions.

References
----------
Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), Rank-normalization, folding, and
localization: an improved R-hat for assessing convergence of MCMC. arXiv:1903.08008.

Vehtari, Simpson, Gelman, Yao and Gabry (2024), Pareto smoothed importance sampling.
arXiv:1507.02646.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.process_state import keep_warning_filters
from bayesgum._util.progress import Progress
from bayesgum.summaries.rounding import numerical_tolerance

COLUMNS = ("rhat", "ess_bulk", "ess_tail", "mcse_mean", "mcse_u", "mcse_low", "mcse_high", "digits")

#: The ends of the symmetric 95 % interval, whose errors are `mcse_low` and `mcse_high`.
_INTERVAL_ENDS = (0.025, 0.975)
#: The tail ESS is the lesser of these two quantiles' (Vehtari and others 2021, section 4.3).
_TAIL_PROBABILITIES = (0.05, 0.95)
#: The probabilities below −1 and +1 of a standard normal distribution.
_ONE_SIGMA = (0.1586553, 0.8413447)
#: `digits` stops here. Each digit takes a hundred times the draws, so no run reaches more.
_MAX_DIGITS = 6
#: With fewer draws of an element, ArviZ's steps are so short that threads only wait for the GIL.
_MIN_DRAWS_FOR_THREADS = 2**14
#: Progress is reported after the diagnostics of this many draws.
_DRAWS_BETWEEN_REPORTS = 2**19

#: Above this Pareto k, importance sampling is unreliable (Vehtari and others 2024).
_MAX_RELIABLE_K = 0.7
#: ArviZ fits the largest fifth of the weights, and refuses a tail of fewer than five.
_DRAWS_PER_TAIL_DRAW = 5
_MIN_TAIL_DRAWS = 5
#: Log weights that differ by less than this count as tied: the weights are within 1 %.
_TIED_LOG_WEIGHTS = 0.01
#: A weight up to this multiple of the mean is a ripple on an almost perfect proposal, not a tail.
_RIPPLE_FACTOR = 2
#: With fewer weights above the ripple, a second fit to them alone would be mostly noise.
_MIN_REFIT_DRAWS = 10
#: Those few are harmless if even the largest counts for less than this many average draws.
_HARMLESS_FACTOR = 10
#: The exponential of this is still a normal float, so no weight underflows to a tie at zero.
_MIN_LOG_WEIGHT = -700


@functools.cache
def arviz() -> Any:
    """Return ArviZ's array functions, importing them on first use."""
    from arviz_stats.base import array_stats

    return array_stats


def tabulate_statistics(
    draws: Array, progress: Progress, each: Callable[..., Iterable[Any]] = map
) -> dict[str, Array]:
    """Return `chain_statistics` by column, and report the progress on the way."""
    tables, step = [], max(_DRAWS_BETWEEN_REPORTS // draws[0].size, 16)
    for start in range(0, len(draws), step):
        tables.append(chain_statistics(draws[start : start + step], each))
        progress("Diagnostics", min(start + step, len(draws)), len(draws))
    return dict(zip(COLUMNS, np.vstack(tables).T, strict=True))


def chain_statistics(draws: Array, each: Callable[..., Iterable[Any]] = map) -> Array:
    """Compute R-hat, effective sample sizes and Monte Carlo standard errors of every element.

    Parameters
    ----------
    draws : array of shape (element, chain, draw)
    each : callable
        A `map`, which may use threads.

    Returns
    -------
    array of shape (element, len(COLUMNS))
        A constant element has errors of zero and NaN otherwise, so it never looks converged. An
        element with a draw that is not finite has NaN throughout.
    """
    arviz()  # Import it here, and not in two threads at once.
    if math.prod(draws.shape[1:]) < _MIN_DRAWS_FOR_THREADS:
        each = map
    # ArviZ silences warnings for a moment. Threads that overlap in that can leave them silenced.
    with keep_warning_filters():
        rows = list(each(_element_statistics, np.asarray(draws, dtype=float)))
    return np.array(rows).reshape(-1, len(COLUMNS))


@np.errstate(all="ignore")
def _element_statistics(chains: Array) -> tuple[float, ...]:
    """Compute the `COLUMNS` for draws of shape (chain, draw)."""
    extent = np.ptp(chains)
    if not 0 < extent < np.inf:
        error = 0.0 if extent == 0 else np.nan
        return np.nan, np.nan, np.nan, error, error, error, error, np.nan
    # ArviZ's named methods would each split, sort or rank the same draws again. So we form the
    # series that they form, and ask it for the R-hat or the ESS of those as they are.
    halves, ordered = split_in_halves(chains), np.sort(chains, axis=None)
    scores = normal_scores(halves)
    folded = normal_scores(np.abs(halves - np.median(halves)))
    rhat = float(np.fmax(*arviz().rhat(np.stack([scores, folded]), method="identity")))
    # Standardise: ArviZ takes a range below 1e-15 for a constant, and gives it a perfect ESS.
    z = (chains - chains[0, 0]) / extent
    z -= z.mean()
    u = z.std() * extent
    z /= z.std()
    quantiles = np.quantile(ordered, [*_TAIL_PROBABILITIES, *_INTERVAL_ENDS])
    series = [scores, split_in_halves(z), split_in_halves(z**2), *(halves <= x for x in quantiles)]
    bulk, of_mean, of_squares, *of_quantiles = arviz().ess(np.stack(series), method="identity")
    errors = [
        u * z.std(ddof=1) / np.sqrt(of_mean),
        # The delta method with the ESS of the squares. ArviZ 0.8 uses that of the mean.
        u * np.std(z**2) / (2 * np.sqrt(of_squares)),
        *map(functools.partial(_quantile_error, ordered), _INTERVAL_ENDS, of_quantiles[2:]),
    ]
    return rhat, bulk, min(of_quantiles[:2]), *errors, _reliable_digits(u, float(np.max(errors)))


def split_in_halves(chains: Array) -> Array:
    """Make two chains of each: all the first halves, and then all the second."""
    half = chains.shape[-1] // 2
    return np.concatenate([chains[..., :half], chains[..., -half:]], axis=-2)


def normal_scores(draws: Array) -> Array:
    """Replace each draw by Blom's normal score of its rank; ties share their average rank."""
    from scipy.special import ndtri

    _, index, counts = np.unique(draws.ravel(), return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    return np.asarray(ndtri((ranks - 3 / 8) / (draws.size + 1 / 4)))[index].reshape(draws.shape)


def _quantile_error(ordered: Array, p: float, ess: float) -> float:
    """Return the Monte Carlo standard error of a quantile (Vehtari and others 2021, 4.4)."""
    from scipy.special import betaincinv

    low, high = betaincinv(ess * p + 1, ess * (1 - p) + 1, _ONE_SIGMA) * len(ordered) - 1
    first, last = math.floor(np.fmax(low, 0)), math.ceil(np.fmin(high, len(ordered) - 1))
    return float(ordered[last] - ordered[first]) / 2


def _reliable_digits(u: float, error: float) -> int:
    """Count the significant digits of u for which twice the `error` is within the tolerance."""
    return sum(2 * error <= numerical_tolerance(u, n) for n in range(1, _MAX_DIGITS + 1))


def pareto_k(log_weights: Array) -> float | None:
    """Estimate the Pareto shape k of the importance weights' upper tail.

    Returns None if the weights have no tail, and infinity if no shape can be fitted. The first case
    is our own addition: the fit is blind to scale, so weights that hardly differ would get any k.
    """
    finite = log_weights[np.isfinite(log_weights)]
    # The length of the tail, as in Pareto smoothed importance sampling.
    tail = int(min(3 * np.sqrt(finite.size), finite.size / _DRAWS_PER_TAIL_DRAW))
    if tail < _MIN_TAIL_DRAWS:
        return None if finite.size and np.ptp(finite) < _TIED_LOG_WEIGHTS else np.inf
    ordered = np.sort(finite)
    if ordered[-1] - ordered[-tail - 1] < _TIED_LOG_WEIGHTS:
        return None
    weights = np.exp(np.maximum(ordered - ordered[-1], _MIN_LOG_WEIGHT))
    k = _fit_tail(weights, tail)
    above_ripple = int(np.count_nonzero(weights > _RIPPLE_FACTOR * weights.mean()))
    if k <= _MAX_RELIABLE_K or above_ripple >= tail:
        return k
    if above_ripple >= _MIN_REFIT_DRAWS:
        return _fit_tail(weights, above_ripple)
    return None if weights[-1] < _HARMLESS_FACTOR * weights.mean() else k


def _fit_tail(ordered: Array, tail: int) -> float:
    """Fit a generalised Pareto distribution to the last `tail` weights, and return its shape."""
    # ArviZ takes no tail length, but for a low enough `r_eff` it fits the largest fifth.
    largest = ordered[None, -_DRAWS_PER_TAIL_DRAW * tail :]
    with np.errstate(all="ignore"):
        try:
            k = float(arviz().pareto_khat(largest, r_eff=1 / largest.size, tail="right"))
        except ValueError:  # Its way of refusing ties.
            return np.inf
    return k if np.isfinite(k) else np.inf
