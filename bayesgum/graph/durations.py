"""Read the durations of NumPy, pandas and `datetime` as seconds."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np

from bayesgum.errors import BayesGumError


def duration_in_seconds(value: Any, where: str) -> Any:
    """Return a duration, or an array or list of them, in seconds; None for anything else."""
    items = value if isinstance(value, list | tuple) else [value]
    if not items or not _is_duration(items[0]):
        return None
    try:
        if not all(map(_is_duration, items)):
            raise TypeError
        seconds = [_to_seconds(item) for item in items]
    except TypeError:
        raise BayesGumError(
            f"{where}: these are not all durations of a fixed length. Give each in days, seconds "
            "or the like, not in months, years or bare numbers."
        ) from None
    return seconds if items is value else seconds[0]


def _is_duration(item: Any) -> bool:
    kind = getattr(getattr(item, "dtype", None), "kind", "")
    return kind == "m" or isinstance(item, datetime.timedelta)


def _to_seconds(item: Any) -> Any:
    # Without this, a pandas Timedelta would lose its nanoseconds.
    item = item.to_timedelta64() if hasattr(item, "to_timedelta64") else item
    if isinstance(item, datetime.timedelta):
        return item.total_seconds()
    if np.datetime_data((array := np.asarray(item)).dtype)[0] == "generic":
        raise TypeError
    return array / np.timedelta64(1, "s")
