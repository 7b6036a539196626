"""Find readings that cannot be measurements, such as a meter's overload code.

The test is our own, and is meant for gross errors only. Whether a reading a few standard deviations
out is an outlier is for the user to judge.
"""

from __future__ import annotations

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import listing

#: Instruments that speak SCPI send ±9.9e37 for an overload, and 9.91e37 for a missing reading.
_LOW_CODE, _HIGH_CODE = 9.899e37, 9.911e37
#: A code that was converted to another unit is still this many times the median reading.
_MIN_RATIO_OF_CODE = 1e25
#: A gross error lies beyond this many times the range of the other readings...
_MIN_GAP = 30.0
#: ...and so far that only about one normal series in this many has such a gap, however short it is.
_SERIES_PER_FALSE_ALARM = 1e4
#: Readings that differ by less than this share are the same reading, apart from rounding.
_SAME_READING = 1e-12


def check_outliers(name: str, values: Array, repeats: bool = True) -> list[tuple[str, str]]:
    """Return a warning, as (code, message), if `values` hold an overload code or a gross error.

    Unless they are `repeats` of one reading, only codes are looked for.
    """
    values = values.ravel()
    sizes = np.abs(values)
    bad = (sizes > _LOW_CODE) & (sizes < _HIGH_CODE)
    if sizes.any():
        bad |= sizes / _MIN_RATIO_OF_CODE > np.quantile(sizes[sizes > 0], 0.5, method="lower")
    if repeats and not bad.any():
        bad = _find_gross_errors(values)
    if not bad.any():
        return []
    found = listing(f"{values[i]:g} (number {i + 1})" for i in np.flatnonzero(bad)[:20])
    message = (
        f"{name}: the values include {found}, which looks like an overload code, a marker for a "
        "missing reading or a slip. It was used like the others. Correct it, or leave it out."
    )
    return [("outlier", message)]


def _find_gross_errors(values: Array) -> Array:
    """Tell which values lie beyond a wide gap around a majority of them."""
    median = np.quantile(values, 0.5, method="lower")
    distances = np.abs(values - median)
    order = np.argsort(distances, kind="stable")
    nearest = values[order]
    kept = np.arange(len(values) // 2 + 1, len(values))
    ranges = (np.maximum.accumulate(nearest) - np.minimum.accumulate(nearest))[kept - 1]
    factors = np.maximum(_SERIES_PER_FALSE_ALARM ** (1 / (kept - 1)), _MIN_GAP)
    # Equal readings show only that the display is coarse, so their size stands in for their range.
    are_equal = ranges <= _SAME_READING * abs(median)
    limits = np.where(are_equal, _MIN_GAP * abs(median), factors * ranges)
    gaps = np.flatnonzero((distances[order][kept] > limits) & (limits > 0))
    return distances > (limits[gaps[0]] if len(gaps) else np.inf)
