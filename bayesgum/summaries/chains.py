"""Convergence statistics of Markov chains, by ArviZ. The one place that knows its array API."""

from __future__ import annotations

import copy
import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayesgum.summaries.rounding import numerical_tolerance

Array = NDArray[Any]

COLUMNS = ("rhat", "ess_bulk", "ess_tail", "mcse_mean", "mcse_u", "mcse_low", "mcse_high", "digits")
_DIRECT_LAGS = 64


@functools.cache
def arviz() -> Any:
    """ArviZ's array functions. Call this once before using them from several threads."""
    from arviz_stats.base import array_stats

    return array_stats


class _Autocovariances:
    """By chain and lag. The first lags are summed on demand, which is all that good chains need."""

    def __init__(self, chains: Array) -> None:
        self._centred = chains - chains.mean(axis=1, keepdims=True)

    def __getitem__(self, index: Any) -> Array:
        match index:
            case (slice() as chains, int() as lag) if 0 <= lag < _DIRECT_LAGS:
                x, length = self._centred[chains], self._centred.shape[1]
                return np.asarray(np.vecdot(x[:, lag:], x[:, : length - lag]) / length)
        return np.asarray(self._all[index])

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.array(self._all, dtype=dtype)

    @functools.cached_property
    def _all(self) -> Array:
        return np.asarray(arviz().autocov(self._centred, axis=1))


def _ess(chains: Array) -> float:
    """ArviZ's ESS, spared the Fourier transforms for lags that it never reads."""
    estimator = copy.copy(arviz())
    estimator.autocov = lambda values, axis: _Autocovariances(values)
    return float(estimator.ess(np.asarray(chains, dtype=float), method="identity"))


@functools.lru_cache(maxsize=2)
def _normal_scores(size: int) -> Array:
    """Blom's scores for the ranks 1, 1.5, 2, ... `size`."""
    from scipy.special import ndtri

    return np.asarray(ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4)))


def _rank_normalised(ordered: Array, order: Any, shape: tuple[int, ...]) -> Array:
    """Normal scores of the average ranks of the draws that `order` sorts into `ordered`."""
    edges = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
    scores = np.empty(len(order))
    scores[order] = np.repeat(
        _normal_scores(len(order))[edges[:-1] + edges[1:] - 1], np.diff(edges)
    )
    return scores.reshape(shape)


def chain_statistics(chains: Array) -> tuple[float, ...]:
    """The `COLUMNS` for draws of shape (chain, draw), after Vehtari and others (2021).

    ArviZ would split and rank the draws anew for each statistic, which costs more than
    sampling them; so that is done once here, and ArviZ is given the result.
    """
    half = chains.shape[1] // 2
    x = np.concatenate([chains[:, :half], chains[:, -half:]])
    x -= x[0, 0]
    scale = np.abs(x).max()
    if scale == 0:
        return (np.nan, np.nan, np.nan, 0.0, 0.0, 0.0, 0.0, np.nan)
    # ArviZ takes a range below 1e-15 for a constant and gives it a perfect ESS.
    x /= scale

    with np.errstate(all="ignore"):
        ordered = x.ravel()[order := np.argsort(x, axis=None)]
        scores = _rank_normalised(ordered, order, x.shape)
        distances = np.abs(ordered - (ordered[x.size // 2 - 1] + ordered[x.size // 2]) / 2)
        nearest = np.argsort(distances, kind="stable")  # Quick, as these are two sorted runs.
        folded = _rank_normalised(distances[nearest], order[nearest], x.shape)
        rhat = np.fmax(*(arviz().rhat(values, method="identity") for values in (scores, folded)))
        tail = min(_ess(x <= _quantile(ordered, q)) for q in (0.05, 0.95))
        squares = np.square(x - x.mean())
        u = np.sqrt(squares.mean())
        errors = [
            u / np.sqrt(_ess((x - x.mean()) / u)),
            squares.std() / (2 * u * np.sqrt(_ess(squares / u**2))),
        ]
        for q in (0.025, 0.975):
            errors.append(_quantile_error(ordered, q, _ess(x <= _quantile(ordered, q))))
        digits = _digits(u * scale, max(errors) * scale)
        return float(rhat), _ess(scores), tail, *(float(e * scale) for e in errors), digits


def _quantile(ordered: Array, q: float) -> float:
    return float(ordered[int(q * (len(ordered) - 1))])


def _quantile_error(ordered: Array, q: float, ess: float) -> float:
    from scipy.special import betaincinv, ndtr

    if not np.isfinite(ess):
        return np.nan
    low, high = betaincinv(ess * q + 1, ess * (1 - q) + 1, ndtr([-1, 1])) * len(ordered) - 1
    last = len(ordered) - 1
    return float(ordered[min(int(np.ceil(high)), last)] - ordered[max(int(low), 0)]) / 2


def _digits(u: float, error: float) -> float:
    return float(sum(2 * error <= numerical_tolerance(u, digits) for digits in range(1, 7)))


def pareto_k(log_weights: Array) -> float | None:
    """The shape of the importance weights' upper tail; None if the largest are tied.

    The fit is blind to scale, so weights that hardly differ would get any k at all. Those within
    1 % of each other count as tied. So, when the fit is alarming, do those below twice the mean:
    a ripple on an almost perfect proposal is no tail.
    """
    ordered = np.sort(log_weights[np.isfinite(log_weights)])
    count = int(min(3 * np.sqrt(ordered.size), ordered.size / 5))
    if count < 5:
        return None if ordered.size and np.ptp(ordered) < 0.01 else np.inf
    if ordered[-1] - ordered[-count - 1] < 0.01:
        return None
    weights = np.exp(np.maximum(ordered - ordered[-1], -700))
    k = _tail_shape(weights, count)
    outstanding = int(np.count_nonzero(weights > 2 * weights.mean()))
    if k <= 0.7 or outstanding >= count:
        return k
    if outstanding >= 10:
        return _tail_shape(weights, outstanding)
    return None if weights[-1] < 10 * weights.mean() else k


def _tail_shape(ordered: Array, count: int) -> float:
    """ArviZ takes the largest 3√n or n/5 of n weights, so it is given as many as make that
    `count`.
    """
    with np.errstate(all="ignore"):
        try:
            top = ordered[-max(5 * count, count**2 // 9 + count) :]
            k = float(arviz().pareto_khat(top[None, :], r_eff=1.0, tail="right"))
        except ValueError:  # Its way of refusing ties.
            return np.inf
    return k if np.isfinite(k) else np.inf
