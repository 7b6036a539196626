"""The first autocovariances of chains, summed on demand, which is all that good chains need."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array

_DIRECT_LAGS = 64


class Lags:
    """For draws of the shape (series, chain, draw): at each lag, an array by series and chain."""

    def __init__(self, series: Array) -> None:
        self._shape, chains = series.shape[:2], series.reshape(-1, series.shape[2])
        self._next = _of_events(chains) if series.dtype == bool else _of_numbers(chains)
        self.count, self._summed = min(series.shape[2], _DIRECT_LAGS), list[Array]()

    def __getitem__(self, lag: int) -> Array:
        while lag >= len(self._summed):
            self._summed.extend(next(self._next).T.reshape(-1, *self._shape))
        return self._summed[lag]


class Autocovariances:
    """Of one series. It is indexed as the array by chain and lag that `in_full` gives."""

    def __init__(self, lags: Lags, series: int, in_full: Callable[[], Array]) -> None:
        self._lags, self._series, self._in_full = lags, series, in_full

    def __getitem__(self, index: Any) -> Array:
        match index:
            case (slice() as chains, int() as lag) if 0 <= lag < self._lags.count:
                return self._lags[lag][self._series, chains]
        return np.asarray(self._all[index])

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.array(self._all, dtype=dtype)

    @functools.cached_property
    def _all(self) -> Array:
        return self._in_full()


def _of_numbers(chains: Array) -> Iterator[Array]:
    """Eight lags at a time, while each piece of a chain is in the processor's cache."""
    count, length = chains.shape
    # NumPy leaves the interpreter's lock only for over 500 sums.
    pieces = -(-64 // count)
    size = -(-length // pieces)
    padded = np.empty((count, pieces * size + _DIRECT_LAGS))
    padded[:, length:] = 0
    np.subtract(chains, chains.mean(axis=1, keepdims=True), out=padded[:, :length])
    row, step = padded.strides
    shape, strides = (count, pieces, _DIRECT_LAGS, size), (row, size * step, step, step)
    later = np.ndarray(shape, float, padded, 0, strides)
    for first in range(0, _DIRECT_LAGS, 8):
        yield np.vecdot(later[:, :, first : first + 8], later[:, :, :1]).sum(axis=1) / length


def _of_events(chains: Array) -> Iterator[Array]:
    """Sixteen lags at a time, by counting the bits that a chain shares with its shifted self."""
    count, length = chains.shape
    packed = np.zeros((count, 1, 8 * (length // 64 + 2)), dtype=np.uint8)
    packed[:, 0, : -(-length // 8)] = np.packbits(chains, axis=1, bitorder="little")
    words, ahead = packed.view("<u8")[..., :-1], packed.view("<u8")[..., 1:]
    total = np.bitwise_count(words).sum(axis=2, dtype=np.int64)
    mean, most = total / length, min(length, _DIRECT_LAGS) - 1
    # The events among the first and the last draws, which lack a partner at each lag.
    unpaired = np.zeros((count, _DIRECT_LAGS), dtype=np.int64)
    unpaired[:, 1 : most + 1] = chains[:, :most].cumsum(1) + chains[:, : -most - 1 : -1].cumsum(1)
    rest = mean * (unpaired - 2 * total + mean * (length - np.arange(_DIRECT_LAGS)))
    for first in range(0, _DIRECT_LAGS, 16):
        lags = np.arange(first, first + 16, dtype=np.uint64)[:, None]
        later = (words >> lags | ahead << (64 - lags)) & words
        pairs = np.bitwise_count(later).sum(axis=2, dtype=np.int64)
        yield (pairs + rest[:, first : first + 16]) / length
