"""The normal scores of the ranks of draws, and of their distances from the median."""

from __future__ import annotations

import functools
import timeit
from collections.abc import Callable

import numpy as np

from bayesgum._util.arrays import Array


def in_order(x: Array) -> tuple[Array, Array]:
    """The values in order, and where each was. Their range must be finite.

    They are sorted by their leading bits. The few that those do not part are put right afterwards.
    """
    keys = x.reshape(-1) - x.min()
    keys /= keys.max() or 1
    order = _quicker_sort()(keys)
    ordered = x.take(order)
    return _merged(ordered, order) if (ordered[1:] < ordered[:-1]).any() else (ordered, order)


def _by_tags(x: Array) -> Array:
    """Each value, from 0 to 1, carries its place in its last bits, so that a plain sort serves."""
    keys, last = x + 1, (1 << len(x).bit_length()) - 1
    bits = keys.view(np.int64)
    bits &= ~last
    bits |= np.arange(len(x))
    keys.sort()
    bits &= last
    return bits


def _by_radix(x: Array) -> Array:
    keys = (x * (2**32 - 1)).astype("<u4").view("<u2")
    return np.asarray(np.lexsort((keys[::2], keys[1::2])))


@functools.cache
def _quicker_sort() -> Callable[[Array], Array]:
    """NumPy's vectorised sort is over twice as quick as its radix sort on some processors, and
    slower on others. `in_order` gives the same with either.
    """
    x = np.sin(np.arange(8192.0) ** 2) ** 2
    return min(
        (_by_tags, _by_radix),
        key=lambda sort: min(timeit.repeat(functools.partial(sort, x), number=1, repeat=3)),
    )


def _merged(values: Array, places: Array) -> tuple[Array, Array]:
    """Both in the order of the values, which is quick to find if they rise in long runs."""
    order = np.argsort(values, kind="stable")
    return values.take(order), places.take(order)


def folded(ordered: Array, order: Array) -> tuple[Array, Array]:
    """`in_order` for the distances from the median. The number of values is even."""
    half = len(ordered) // 2
    distances, places = (np.concatenate([a[half - 1 :: -1], a[half:]]) for a in (ordered, order))
    distances -= (ordered[half - 1] + ordered[half]) / 2
    return _merged(np.abs(distances, out=distances), places)


def normal_scores(ordered: Array, order: Array) -> Array:
    """Of the draws' average ranks, in the order that they were drawn."""
    (plain, halves), scores = _blom(len(order)), np.empty(len(order))
    scores[order] = plain
    if len(tied := np.flatnonzero(ordered[1:] == ordered[:-1])):
        # Each of these equals the next, and a run of them shares the mean of its end ranks.
        begins = np.concatenate([[True], tied[1:] != tied[:-1] + 1])
        first = np.flatnonzero(begins)
        ends = tied[first] + tied[np.append(first[1:], 0) - 1] + 1
        scores[order[tied]] = scores[order[tied + 1]] = halves[ends][np.cumsum(begins) - 1]
    return scores


@functools.lru_cache(maxsize=2)
def _blom(size: int) -> tuple[Array, Array]:
    """Blom's scores for the ranks 1, 2, ... `size`, and for 1, 1.5, 2, ... `size`."""
    from scipy.special import ndtri

    scores = np.asarray(ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4)))
    return scores[::2].copy(), scores
