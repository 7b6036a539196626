"""The kernel density estimate of a set of draws, by ArviZ."""

from __future__ import annotations

import math

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError
from bayesgum.summaries.chains import arviz
from bayesgum.summaries.highest_density import highest_density_set
from bayesgum.summaries.intervals import thin

#: More draws would not visibly change the curve.
_MAX_DRAWS = 2_000_000
#: The grid reaches this many lengths of the 95 % interval beyond its ends. One that spanned a heavy
#: tail would put the whole bulk into a single cell.
_REACH = 3
#: Peaks are looked for among so many draws, in the densest part that holds this probability.
_DRAWS_FOR_PEAKS, _PROBABILITY_OF_PEAKS = 50_000, 0.99
#: A peak is blurred if it spans fewer bandwidths than this. A normal one then loses 5 % in height.
_MIN_BANDWIDTHS = 16
#: A peak needs so many draws for an estimate of its own.
_MIN_DRAWS = 20
#: ArviZ's rules for a bandwidth: Scott's, Silverman's, and the improved one of Sheather and Jones.
BANDWIDTH_RULES = ("scott", "silverman", "isj")
#: With a given bandwidth, the grid reaches so many of them beyond the draws, and has so many
#: points in each, within these limits.
_KERNEL_REACH, _POINTS_PER_BANDWIDTH = 5, 8
_MIN_POINTS, _MAX_POINTS = 512, 2**18


def kernel_density(draws: Array, bandwidth: float | str | None = None) -> tuple[Array, Array]:
    """Return a rising grid, and the estimated density on it. Far outliers lie beyond the grid.

    No one grid and bandwidth suit peaks that are narrow beside the distance between them. Unless
    a `bandwidth` is given, the draws are then divided midway between the peaks, and each part is
    estimated alone.
    """
    draws = thin(draws, _MAX_DRAWS)
    if bandwidth is not None:
        return _estimate(draws, bandwidth)[:2]
    grid, density, resolution = _estimate(draws)
    lows, highs = np.array(
        highest_density_set(thin(draws, _DRAWS_FOR_PEAKS), _PROBABILITY_OF_PEAKS)
    ).T
    if len(lows) == 1 or not 0 < (highs - lows).min() < _MIN_BANDWIDTHS * resolution:
        return grid, density
    peak_of_draw = np.searchsorted((highs[:-1] + lows[1:]) / 2, draws)
    parts = [draws[peak_of_draw == peak] for peak in range(len(lows))]
    if not all(
        len(part) >= _MIN_DRAWS and np.ptp(np.quantile(part, [0.25, 0.75])) for part in parts
    ):
        return grid, density  # A point mass has no density.
    grid, density = np.empty(0), np.empty(0)
    for part in parts:
        own_grid, own_density, _ = _estimate(part)
        if len(grid):  # Fall to zero across an empty gap, which could otherwise hold much area.
            ends = [2 * grid[-1] - grid[-2], 2 * own_grid[0] - own_grid[1]]
            if ends[1] - ends[0] > max(ends[0] - grid[-1], own_grid[0] - ends[1]):
                grid, density = np.append(grid, ends), np.append(density, [0, 0])
        grid = np.append(grid, own_grid)
        density = np.append(density, own_density * len(part) / len(draws))
    return grid, density


def _estimate(draws: Array, given: float | str | None = None) -> tuple[Array, Array, float]:
    """Return an even grid, the density on it, and the greater of the bandwidth and the step."""
    least, low, median, high, greatest = np.quantile(draws, [0, 0.025, 0.5, 0.975, 1])
    reach = _REACH * (high - low) or greatest - least
    kept = draws[(draws >= low - reach) & (draws <= high + reach)]
    scaled, options = (kept - median) / reach, {}
    with np.errstate(all="ignore"):
        if given is not None:
            width = arviz().kde(scaled, bw=given)[2] if isinstance(given, str) else given / reach
            options = _plan_plain_estimate(scaled, float(width), reach)
        grid, density, bandwidth = arviz().kde(scaled, **options)
    resolution = float(reach * max(bandwidth, grid[1] - grid[0]))
    return median + reach * grid, density * (len(kept) / len(draws)) / reach, resolution


def _plan_plain_estimate(scaled: Array, width: float, unit: float) -> dict[str, object]:
    """Return ArviZ's options for a plain sum of kernels (Cox and others 2011), with its tails."""
    limits = scaled.min() - _KERNEL_REACH * width, scaled.max() + _KERNEL_REACH * width
    least = _POINTS_PER_BANDWIDTH * (limits[1] - limits[0]) / _MAX_POINTS
    if not width >= least:
        raise BayesGumError(
            f"density: a bandwidth of {width * unit:.2g} is too narrow beside the range of the "
            f"draws. Give at least {1.1 * least * unit:.2g}, or leave it out."
        )
    points = max(math.ceil(_MAX_POINTS * least / width), _MIN_POINTS)
    return {"bw": width, "custom_lims": limits, "grid_len": points, "bound_correction": False}
