"""Read repeated readings or draws, as a series or as a table with one series for each point."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import suggestion
from bayesgum.graph.coords.arrays import find_axes, find_labels, get_labels
from bayesgum.graph.coords.attached import Axis
from bayesgum.graph.coords.dimension import as_labels
from bayesgum.graph.quantity import LabelledConstant, literal, relabel
from bayesgum.graph.values import exact_values, parse_text
from bayesgum.model.inputs.declaration import Declaration


def read_series(new: Declaration, values: Any, key: str = "values", least: int = 2) -> Array:
    """Read a vector of exact numbers, in the input's unit. One is enough if `least` is 1."""
    values = parse_text(values, f"{new.name}: {key}")
    numbers = exact_values(values, new.unit, f"{new.name}: {key}")
    new.record(key, values, paired=not (new.labels or get_labels(values)))
    if numbers.ndim > 1:
        remedy = "; for a table, say along which axis they repeat" * (new.kind == "readings")
        raise new.error(
            f"{key} has shape {numbers.shape}. Give a plain list of two or more{remedy}."
        )
    if numbers.size < least:
        raise new.error(
            f"{key} holds one number. Give a plain list of two or more; for one value with a known "
            "uncertainty, use normal."
        )
    return np.atleast_1d(numbers)


def list_axis_names(values: Any) -> list[Any]:
    """List the names of a table's axes, if it is labelled or one of xarray's or pandas's."""
    own = [axis and axis.name for axis in get_labels(values)]
    return own or [axis.name or axis.labels.name for axis in find_axes(values)]


def read_table_of_repeats(
    new: Declaration, values: Any, axis: Any, key: str, least: int = 2
) -> Array:
    """Read a table that repeats along `axis`. Put that last, and the points in order."""
    values = parse_text(values, f"{new.name}: {key}")
    numbers, names = exact_values(values, new.unit, f"{new.name}: {key}"), list_axis_names(values)
    if isinstance(axis, str):
        if axis not in names:
            known = [name for name in names if isinstance(name, str)]
            remedy = suggestion(axis, known) if known else "Give its number, counted from 0."
            raise new.error(f"{key} has no axis '{axis}'. {remedy}")
        axis = names.index(axis)
    is_whole = isinstance(axis, int | np.integer) and not isinstance(axis, bool)
    if not is_whole or not -numbers.ndim <= axis < numbers.ndim:
        raise new.error(
            f"axis is {axis!r}, but {key} has shape {numbers.shape}. Give the number of the axis "
            "along which they repeat, counted from 0."
        )
    table = np.moveaxis(numbers, axis, -1)
    if table.shape[-1] < least:
        raise new.error(
            f"{key} has one number along axis {axis}. Give two or more, or the other axis."
        )
    if table.ndim == 1:
        return read_series(new, values, key, least)
    new.record(key, values, paired=False)
    order = _arrange_points(new, values, table.shape[:-1], axis % numbers.ndim, key)
    if new.shape_of(literal(np.zeros(order.shape))) != order.shape:
        raise new.error(
            f"without the repeats, {key} has shape {order.shape}, which is not that of coords or "
            "shape. Check them, and the axis."
        )
    return np.asarray(table.reshape(-1, table.shape[-1])[order])


def _arrange_points(
    new: Declaration, values: Any, shape: tuple[int, ...], axis: int, key: str
) -> Array:
    """Return the flat position in the table of each of the input's elements."""

    def without_repeats(axes: tuple[Any, ...]) -> tuple[Any, ...]:
        return axes[:axis] + axes[axis + 1 :]

    positions = literal(np.arange(np.prod(shape)).reshape(shape))
    axes: tuple[Axis, ...] = without_repeats(find_axes(values))
    points = LabelledConstant(positions, axes) if axes else positions
    if labels := as_labels(without_repeats(get_labels(values))):
        points = relabel(positions, labels)
    elif not (new.labels and find_labels(points, new.labels, new.name)):
        new.record(key, points, measured=False)
    return np.asarray(new.arrange(key, points).detail.astype(int))
