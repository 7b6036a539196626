"""Convergence statistics of Markov chains, by ArviZ. The one place that knows its array API."""

from __future__ import annotations

import copy
import functools
import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.summaries import ranks
from bayesgum.summaries.autocovariances import Autocovariances, Lags
from bayesgum.summaries.rounding import numerical_tolerance

COLUMNS = ("rhat", "ess_bulk", "ess_tail", "mcse_mean", "mcse_u", "mcse_low", "mcse_high", "digits")
_ENDS = 0.025, 0.975


@functools.cache
def arviz() -> Any:
    """ArviZ's array functions, imported on first use."""
    from arviz_stats.base import array_stats

    return array_stats


def _ess(chains: Array, lags: Lags | None = None, series: int = 0) -> float:
    """ArviZ's ESS of finite chains, spared the Fourier transforms for lags that it never reads.

    The chains may be one `series` of those that `lags` were set up for.
    """
    estimator = copy.copy(arviz())
    estimator.autocov = lambda values, axis: Autocovariances(
        lags or Lags(chains[None]), series, lambda: arviz().autocov(values, axis=axis)
    )
    # The public function only adds checks, which take a quarter of its time.
    ess = getattr(estimator, "_ess", functools.partial(estimator.ess, method="identity"))
    return float(ess(np.asarray(chains, dtype=float)))


def chain_statistics(draws: Array, each: Callable[..., Iterable[Any]] = map) -> Array:
    """The `COLUMNS` for draws of shape (element, chain, draw), after Vehtari and others (2021).

    `each` is a `map` that may use threads. It gets the long tasks first, so that they end together.
    """
    arviz()  # Imported here, and not by two threads at once.
    tasks = [functools.partial(part, row) for part in (_of_ranks, _of_moments) for row in draws]
    found = list(each(operator.call, tasks))
    return np.array(
        [
            (rhat, bulk, tail, *errors, *ends, _digits(u, [*errors, *ends]))
            for (rhat, bulk, tail, *ends), (u, *errors) in zip(
                found[: len(draws)], found[len(draws) :], strict=True
            )
        ]
    )


def _halved(chains: Array) -> tuple[Array, float]:
    """Half chains, and their range."""
    half = chains.shape[1] // 2
    x = np.concatenate([chains[:, :half], chains[:, -half:]], dtype=float)
    return x, float(x.max() - x.min())


@np.errstate(all="ignore")
def _of_ranks(chains: Array) -> tuple[float, ...]:
    """R-hat, bulk and tail ESS, and the errors of the interval's ends.

    ArviZ would split and rank the draws anew for each, which costs more than sampling them.
    """
    x, scale = _halved(chains)
    if not 0 < scale < np.inf:
        return (np.nan,) * 3 + (np.nan if scale else 0.0,) * 2
    ordered, order = ranks.in_order(x)
    scores = ranks.normal_scores(ordered, order).reshape(x.shape)
    folded = ranks.normal_scores(*ranks.folded(ordered, order)).reshape(x.shape)
    rhat = np.fmax(*(arviz().rhat(values, method="identity") for values in (scores, folded)))
    # Halving leaves out an odd chain's middle draw, which counts for ArviZ's quantiles.
    every = ordered if x.size == chains.size else np.sort(chains, axis=None)
    below = np.array([x <= _quantile(every, q) for q in (*_ENDS, 0.05, 0.95)])
    lags = Lags(below)
    *of_ends, low, high = (_ess(events, lags, at) for at, events in enumerate(below))
    ends = [_quantile_error(ordered, q, ess) for q, ess in zip(_ENDS, of_ends, strict=True)]
    return float(rhat), _ess(scores), min(low, high), *ends


@np.errstate(all="ignore")
def _of_moments(chains: Array) -> tuple[float, ...]:
    """The u, and the errors of the mean and of u."""
    z, scale = _halved(chains)
    if not 0 < scale < np.inf:
        return (np.nan if scale else 0.0,) * 3
    # ArviZ takes a range below 1e-15 for a constant and gives it a perfect ESS.
    z -= z[0, 0]
    z /= scale
    z -= z.mean()
    z /= (u := np.sqrt(np.vdot(z, z) / z.size))
    of_mean = u / np.sqrt(_ess(z))
    squares = np.square(z, out=z)
    spread = np.sqrt(max(np.vdot(squares, squares) / z.size - 1, 0))
    return u * scale, of_mean * scale, u * spread / (2 * np.sqrt(_ess(squares))) * scale


def _quantile(ordered: Array, q: float) -> float:
    return float(ordered[int(q * (len(ordered) - 1))])


def _quantile_error(ordered: Array, q: float, ess: float) -> float:
    from scipy.special import betaincinv, ndtr

    if not np.isfinite(ess):
        return np.nan
    low, high = betaincinv(ess * q + 1, ess * (1 - q) + 1, ndtr([-1, 1])) * len(ordered) - 1
    last = len(ordered) - 1
    return float(ordered[min(int(np.ceil(high)), last)] - ordered[max(int(low), 0)]) / 2


def _digits(u: float, errors: list[float]) -> float:
    if not u > 0:
        return np.nan
    return next((n for n in range(6) if not 2 * max(errors) <= numerical_tolerance(u, n + 1)), 6)


def pareto_k(log_weights: Array) -> float | None:
    """The shape of the importance weights' upper tail; None if the largest are tied.

    The fit is blind to scale, so weights that hardly differ would get any k at all. Those within
    1 % of each other count as tied. So, when the fit is alarming, do those below twice the mean:
    a ripple on an almost perfect proposal is no tail.
    """
    finite = log_weights[np.isfinite(log_weights)]
    count = int(min(3 * np.sqrt(finite.size), finite.size / 5))
    if count < 5:
        return None if finite.size and np.ptp(finite) < 0.01 else np.inf
    finite.partition(-5 * count)
    top = np.sort(finite[-5 * count :])
    if top[-1] - top[-count - 1] < 0.01:
        return None
    weights = np.exp(np.maximum(top - top[-1], -700))
    if (k := _tail_shape(weights)) <= 0.7:
        return k
    mean = np.exp(np.maximum(finite - top[-1], -700)).mean()
    outstanding = int(np.count_nonzero(weights > 2 * mean))
    if outstanding >= count:
        return k
    if outstanding >= 10:
        return _tail_shape(weights[-5 * outstanding :])
    return None if weights[-1] < 10 * mean else k


def _tail_shape(weights: Array) -> float:
    """Of the largest fifth, which is what ArviZ fits when it is told that they are worth few."""
    with np.errstate(all="ignore"):
        try:
            k = float(arviz().pareto_khat(weights[None, :], r_eff=1 / len(weights), tail="right"))
        except ValueError:  # Its way of refusing ties.
            return np.inf
    return k if np.isfinite(k) else np.inf
