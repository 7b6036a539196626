"""The kernel density estimate of a set of draws, by ArviZ."""

from __future__ import annotations

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.summaries.chains import arviz
from bayesgum.summaries.intervals import thin

#: More draws would not visibly change the curve.
_MAX_DRAWS = 2_000_000
#: The grid reaches this many lengths of the 95 % interval beyond its ends. One that spanned a heavy
#: tail would put the whole bulk into a single cell.
_REACH = 3


def kernel_density(draws: Array) -> tuple[Array, Array]:
    """Return a grid, and the estimated density on it. Far outliers lie beyond the grid."""
    draws = thin(draws, _MAX_DRAWS)
    least, low, median, high, greatest = np.quantile(draws, [0, 0.025, 0.5, 0.975, 1])
    reach = _REACH * (high - low) or greatest - least
    kept = draws[(draws >= low - reach) & (draws <= high + reach)]
    with np.errstate(all="ignore"):
        grid, density, _ = arviz().kde((kept - median) / reach)
    return median + reach * grid, density * (len(kept) / len(draws)) / reach
