"""Convergence statistics of Markov chains, by ArviZ. The one place that knows its array API."""

from __future__ import annotations

import copy
import functools
import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayesgum.summaries.rounding import numerical_tolerance

Array = NDArray[Any]

COLUMNS = ("rhat", "ess_bulk", "ess_tail", "mcse_mean", "mcse_u", "mcse_low", "mcse_high", "digits")
_DIRECT_LAGS = 64


@functools.cache
def arviz() -> Any:
    """ArviZ's array functions, imported on first use."""
    from arviz_stats.base import array_stats

    return array_stats


class _Autocovariances:
    """By chain and lag. The first lags are summed on demand, which is all that good chains need."""

    def __init__(self, chains: Array) -> None:
        count, length = chains.shape
        padded = np.empty((count, length + _DIRECT_LAGS))
        self._centred, padded[:, length:] = padded[:, :length], 0
        np.subtract(chains, chains.mean(axis=1, keepdims=True), out=self._centred)
        windows = count, _DIRECT_LAGS, length
        self._later = np.ndarray(windows, float, padded, 0, (*padded.strides, padded.itemsize))
        self._summed: list[Array] = []

    def __getitem__(self, index: Any) -> Array:
        match index:
            case (slice() as chains, int() as lag) if 0 <= lag < _DIRECT_LAGS:
                while lag >= (first := len(self._summed)):
                    # Several in one call, while each chain is in the processor's cache.
                    sums = np.vecdot(self._later[:, first : first + 8], self._centred[:, None])
                    self._summed.extend(sums.T / self._centred.shape[1])
                return self._summed[lag][chains]
        return np.asarray(self._all[index])

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.array(self._all, dtype=dtype)

    @functools.cached_property
    def _all(self) -> Array:
        return np.asarray(arviz().autocov(self._centred, axis=1))


def _ess(chains: Array) -> float:
    """ArviZ's ESS of finite chains, spared the Fourier transforms for lags that it never reads."""
    estimator = copy.copy(arviz())
    estimator.autocov = lambda values, axis: _Autocovariances(values)
    # The public function only adds checks, which take a quarter of its time.
    ess = getattr(estimator, "_ess", functools.partial(estimator.ess, method="identity"))
    return float(ess(np.asarray(chains, dtype=float)))


@functools.lru_cache(maxsize=2)
def _normal_scores(size: int) -> tuple[Array, Array]:
    """Blom's scores for the ranks 1, 2, ... `size`, and for 1, 1.5, 2, ... `size`."""
    from scipy.special import ndtri

    scores = np.asarray(ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4)))
    return scores[::2].copy(), scores


def _sorted(x: Array) -> tuple[Array, Any]:
    """Values from −1 to 1 in order, and where each was.

    NumPy sorts 16-bit keys by radix, which is quick on every processor, as its vectorised sorts
    are not. The few values that two such keys do not part are put right afterwards.
    """
    keys = ((x.reshape(-1) + 1) * (2**31 - 1)).astype("<u4").view("<u2")
    order = np.lexsort((keys[::2], keys[1::2]))
    ordered = x.take(order)
    return _merged(ordered, order) if (ordered[1:] < ordered[:-1]).any() else (ordered, order)


def _merged(values: Array, places: Any) -> tuple[Array, Any]:
    """Both in the order of the values, which is quick to find if they rise in long runs."""
    order = np.argsort(values, kind="stable")
    return values.take(order), places.take(order)


def _folded(ordered: Array, order: Any) -> tuple[Array, Any]:
    """`_sorted` for the distances from the median. The number of values is even."""
    half = len(ordered) // 2
    outwards = [np.concatenate([a[half - 1 :: -1], a[half:]]) for a in (ordered, order)]
    return _merged(np.abs(outwards[0] - (ordered[half - 1] + ordered[half]) / 2), outwards[1])


def _rank_normalised(ordered: Array, order: Any) -> Array:
    """The normal scores of the draws' average ranks."""
    (plain, halves), scores = _normal_scores(len(order)), np.empty(len(order))
    scores[order] = plain
    if len(tied := np.flatnonzero(ordered[1:] == ordered[:-1])):
        # Each of these equals the next, and a run of them shares the mean of its end ranks.
        begins = np.concatenate([[True], tied[1:] != tied[:-1] + 1])
        first = np.flatnonzero(begins)
        ends = tied[first] + tied[np.append(first[1:], 0) - 1] + 1
        scores[order[tied]] = scores[order[tied + 1]] = halves[ends][np.cumsum(begins) - 1]
    return scores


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
    """Half chains, centred and divided by a scale, and that scale."""
    half = chains.shape[1] // 2
    x = np.concatenate([chains[:, :half], chains[:, -half:]])
    x -= np.sort(x[:, :3], axis=None)[3 * len(x) // 2]
    scale = float(np.maximum(x.max(), -x.min()))
    if 0 < scale < np.inf:
        # ArviZ takes a range below 1e-15 for a constant and gives it a perfect ESS.
        x /= scale
    return x, scale


@np.errstate(all="ignore")
def _of_ranks(chains: Array) -> tuple[float, ...]:
    """R-hat, bulk and tail ESS, and the errors of the interval's ends.

    ArviZ would split and rank the draws anew for each, which costs more than sampling them.
    """
    x, scale = _halved(chains)
    if not 0 < scale < np.inf:
        return (np.nan,) * 3 + (np.nan if scale else 0.0,) * 2
    ordered, order = _sorted(x)
    scores = _rank_normalised(ordered, order).reshape(x.shape)
    folded = _rank_normalised(*_folded(ordered, order)).reshape(x.shape)
    rhat = np.fmax(*(arviz().rhat(values, method="identity") for values in (scores, folded)))
    tail = min(_ess(x <= _quantile(ordered, q)) for q in (0.05, 0.95))
    ends = [_quantile_error(ordered, q, _ess(x <= _quantile(ordered, q))) for q in (0.025, 0.975)]
    return float(rhat), _ess(scores), tail, *(end * scale for end in ends)


@np.errstate(all="ignore")
def _of_moments(chains: Array) -> tuple[float, ...]:
    """The u, and the errors of the mean and of u."""
    z, scale = _halved(chains)
    if not 0 < scale < np.inf:
        return (np.nan if scale else 0.0,) * 3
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
