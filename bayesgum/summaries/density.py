"""The smoothed density of a set of draws, by ArviZ."""

from __future__ import annotations

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.summaries.chains import arviz
from bayesgum.summaries.intervals import thinned

_MOST_DRAWS = 2_000_000


def _standardised(draws: Array) -> tuple[Array, float, float, float]:
    """The draws on a unit scale, less far outliers; their offset, scale, and the share kept."""
    draws = thinned(draws, _MOST_DRAWS)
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
