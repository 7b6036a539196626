"""Smoothed densities and highest-density sets of a set of draws, by ArviZ."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayesgum.summaries.chains import arviz

Array = NDArray[np.float64]
Interval = tuple[float, float]
_MOST_DRAWS = 2_000_000
_CELLS = 512
# In standard errors. It is high because the lowest and highest of many counts are compared.
_REAL_VALLEY = 4.5


def _standardised(draws: Array) -> tuple[Array, float, float, float]:
    """The draws on a unit scale, less far outliers; their offset, scale, and the share kept."""
    draws = draws[:: -(-len(draws) // _MOST_DRAWS)]
    first, low, middle, high, last = np.quantile(draws, [0, 0.025, 0.5, 0.975, 1])
    reach = 3 * (high - low) or last - first
    # A grid that spanned a heavy tail would put the whole bulk into one cell.
    kept = draws[(draws >= low - reach) & (draws <= high + reach)]
    return (kept - middle) / reach, float(middle), float(reach), len(kept) / len(draws)


def kernel_density(draws: Array) -> tuple[Array, Array]:
    """A grid and the density on it."""
    z, offset, scale, share = _standardised(draws)
    with np.errstate(all="ignore"):
        grid, density, _ = arviz().kde(z)
    return offset + scale * grid, density * share / scale


def highest_density_set(draws: Array, p: float) -> list[Interval]:
    """The separate intervals, in order, that together are the smallest set holding p.

    The draws must be in the order they were made.
    """
    z, offset, scale, share = _standardised(draws)
    with np.errstate(all="ignore"):
        ends = arviz().hdi(z, min(p / share, 1.0), method="multimodal_sample", max_modes=_CELLS)
    pieces = sorted((a, b) for a, b in np.reshape(ends, (-1, 2)).tolist() if a <= b)
    found = [_as_one(peak, z) for peak in _by_peak(pieces, z)]
    return [(offset + scale * a, offset + scale * b) for a, b in found]


def _by_peak(pieces: list[Interval], z: Array) -> list[list[Interval]]:
    """The pieces in groups, parted only by valleys that sampling noise does not explain."""
    # A chain that stays at a point for r steps adds r to a count, and r² to its variance.
    moves = np.flatnonzero(np.diff(z, prepend=np.nan))
    stays = np.diff(moves, append=len(z)).astype(float)
    edges = np.histogram_bin_edges(z, _CELLS)
    windows = [np.ones(2**k - 1) for k in range(1, 9)]
    counts, variances = (
        np.array([np.convolve(cells, window, "same") for window in windows])
        for cells in (np.histogram(z[moves], edges, weights=w)[0] for w in (stays, stays**2))
    )

    def extreme(choose: Callable[..., Any], start: float, end: float) -> tuple[Array, Array]:
        first, last = np.searchsorted(edges[1:-1], [start, end], side="right")
        at = np.arange(len(windows)), first + choose(counts[:, first : last + 1], axis=1)
        return counts[at], variances[at]

    def depth(left: list[Interval], right: list[Interval]) -> float:
        floor, noise = extreme(np.argmin, left[-1][1], right[0][0])
        tops = (extreme(np.argmax, side[0][0], side[-1][1]) for side in (left, right))
        scores = [(top - floor) / np.sqrt(noise + more) for top, more in tops]
        return float(np.min(scores, axis=0).max())

    peaks = [[piece] for piece in pieces]
    while depths := [depth(*pair) for pair in itertools.pairwise(peaks)]:
        if depths[at := int(np.argmin(depths))] > _REAL_VALLEY:
            break
        peaks[at : at + 2] = [peaks[at] + peaks[at + 1]]
    return peaks


def _as_one(pieces: list[Interval], z: Array) -> Interval:
    """The shortest interval among the pieces that holds as many draws as they do."""
    if len(pieces) == 1:
        return pieces[0]
    among = np.sort(z[(z >= pieces[0][0]) & (z <= pieces[-1][1])])
    starts, ends = np.transpose(pieces)
    held = np.count_nonzero(among <= ends[np.searchsorted(starts, among, side="right") - 1])
    lows, highs = among[: len(among) - held + 1], among[held - 1 :]
    best = np.argmin(highs - lows)
    return float(lows[best]), float(highs[best])
