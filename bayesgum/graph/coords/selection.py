"""Choose elements by position or by label, and work out the labels of what is chosen."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesgum.errors import BayesGumError
from bayesgum.graph.coords.dimension import (
    Dimension,
    Labels,
    as_labels,
    find_axis,
    read_dimension,
    read_labels,
)

# xarray needs a name for every axis. No user's can hold a slash.
_ROWS, _UNNAMED = "/rows", "/{}"


def index_labels(labels: Labels, key: Any) -> Labels:
    """Return the labels of ``array[key]``, for a `key` that NumPy has accepted.

    An axis loses its labels if any is repeated, or if a Series picks an element for each of its
    rows. Arrays for several axes at once leave no labels at all.
    """
    parts = list(key) if isinstance(key, tuple) else [key]
    is_basic = [part is None or part is ... or isinstance(part, slice) for part in parts]
    ranks = [0 if basic else np.ndim(part) for part, basic in zip(parts, is_basic, strict=True)]
    if not labels or sum(ranks) > 1 or any(isinstance(part, bool | np.bool_) for part in parts):
        return ()
    skipped = len(labels) - sum(part is not None and part is not ... for part in parts)
    axes, found = iter(labels), list[Dimension | None]()
    # NumPy moves an array's axis to the front, if a slice parts it from a whole number.
    advanced = [position for position, basic in enumerate(is_basic) if not basic]
    is_moved = bool(advanced) and advanced[-1] - advanced[0] >= len(advanced)
    for part, rank in zip(parts, ranks, strict=True):
        if part is None:
            found.append(None)
        elif part is ...:
            found += [next(axes) for _ in range(skipped)]
        elif isinstance(part, slice):
            axis = next(axes)
            found.append(axis and (axis if part == slice(None) else axis.take(part)))
        else:
            axis = next(axes)
            if rank:
                is_by_row = hasattr(part, "iloc") and part.dtype.kind != "b"
                taken = None if is_by_row or not axis else axis.take(np.asarray(part))
                found.insert(0 if is_moved else len(found), taken)
    return as_labels([*found, *axes])


def select(
    labels: Labels, shape: tuple[int, ...], chosen: Mapping[str, Any], place: str
) -> tuple[Any, Labels]:
    """Return the flat positions of the elements that ``sel(**chosen)`` picks, and their labels."""
    import xarray as xr

    if not chosen:
        raise BayesGumError(f'{place}: nothing is chosen. Name an axis, as in sel(lab="A").')
    names = [axis.name if axis else _UNNAMED.format(i) for i, axis in enumerate(labels)]
    axes, indexers = dict(zip(names, labels, strict=True)), {}
    for name, wanted in chosen.items():
        axis = labels[find_axis(labels, name, place)]
        assert axis is not None
        positions, new = _find_positions(axis, wanted, place)
        indexers[name] = xr.Variable(list(new), positions)
        for key, other in new.items():
            is_shared = key != name and key not in chosen and axes.get(key) and other
            if is_shared and not other.equals(axes[key]):  # type: ignore[union-attr]
                raise BayesGumError(
                    f"{place}: the labels of '{key}' differ. Put them in one order."
                )
        axes.update(new)
    try:
        picked = xr.Variable(names, np.arange(math.prod(shape)).reshape(shape)).isel(indexers)
    except IndexError:
        raise BayesGumError(f"{place}: the columns differ in length. Give equal ones.") from None
    return picked.values, as_labels(axes[str(name)] for name in picked.dims)


def _find_positions(
    axis: Dimension, wanted: Any, place: str
) -> tuple[Any, dict[str, Dimension | None]]:
    """Return the positions of the `wanted` labels, and the axes that they run along, by name."""
    if isinstance(wanted, slice):
        positions = _find_range(axis, wanted, place)
        return positions, {axis.name: axis.take(positions)}
    positions = axis.locate(read_labels(axis.name, wanted, place), place)
    if not _count_axes(wanted):
        return positions[0], {}
    if hasattr(wanted, "iloc"):  # A column: one element for each row, even if no label repeats.
        rows = wanted.index
        is_labelled = isinstance(rows.name, str) and rows.name != axis.name and rows.is_unique
        if not is_labelled:
            return positions, {_ROWS: None}
        return positions, {rows.name: read_dimension(rows.name, rows, place)}
    if hasattr(wanted, "indexes") and (name := wanted.dims[0]) != axis.name:
        return positions, {name: read_dimension(name, wanted[name], place)}
    if getattr(wanted, "op", None) and wanted.labels and wanted.labels[0].name != axis.name:
        return positions, {wanted.labels[0].name: wanted.labels[0]}
    return positions, {axis.name: axis.take(positions)}


def _count_axes(wanted: Any) -> int:
    if hasattr(wanted, "ndim"):
        return int(wanted.ndim)
    return int(np.iterable(wanted) and not isinstance(wanted, str))


def _find_range(axis: Dimension, ends: slice, place: str) -> Any:
    """Return the positions from one label to another, both included. Numbers need not be labels."""
    if ends.step is not None:
        raise BayesGumError(f"{place}: a range of labels takes no step. Index the result by one.")
    found: list[Any] = []
    for end, default in zip((ends.start, ends.stop), (-np.inf, np.inf), strict=True):
        label = None if end is None else read_labels(axis.name, end, place)
        if label is None:
            found.append(default)
        elif axis.is_text or label.is_text:
            found.append(axis.locate(label, place)[0])
        else:
            (position,) = axis.find(label, place)
            found.append(axis.index[position] if position >= 0 else axis.convert(label, place)[0])
    along = np.arange(len(axis)) if axis.is_text else axis.index.to_numpy()
    positions = np.flatnonzero((along >= min(found)) & (along <= max(found)))
    if not len(positions):
        raise BayesGumError(f"{place}: no label of '{axis.name}' lies in that range. Widen it.")
    return positions
