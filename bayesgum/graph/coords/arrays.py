"""The arrays of xarray and pandas, where they meet labelled quantities."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgum.errors import BayesGumError
from bayesgum.graph.arithmetic import Arithmetic
from bayesgum.graph.complex_quantity import ComplexQuantity, apply_to_parts, as_complex, is_complex
from bayesgum.graph.coords.alignment import arrange, fit_labels
from bayesgum.graph.coords.attached import Axis, read_axes
from bayesgum.graph.coords.dimension import Dimension, Labels, as_labels, read_dimension
from bayesgum.graph.quantity import LabelledConstant, Quantity, as_quantity, build, literal, relabel
from bayesgum.units.unit import Unit


def get_labels(value: Any) -> Labels:
    """Return the labels of a real or complex quantity, and none for anything else."""
    return value.labels if isinstance(value, Arithmetic) else ()


def set_labels(quantity: Any, labels: Labels) -> Any:
    """Give a real or complex quantity other labels, or none, and leave its elements in place."""
    return apply_to_parts(lambda part: relabel(part, labels), quantity)


def drop_labels(value: Any) -> Any:
    """Take any labels off a quantity, or off those in a list."""
    if isinstance(value, list | tuple):
        return type(value)(map(drop_labels, value))
    return set_labels(value, ()) if get_labels(value) else value


def find_axes(value: Any) -> tuple[Axis, ...]:
    """Return the axes of a DataArray, Series or DataFrame, or of a constant made from one."""
    value = value.real if isinstance(value, ComplexQuantity) else value
    return value.axes if isinstance(value, LabelledConstant) else read_axes(value)


def find_labels(array: Any, known: Labels, place: str) -> Labels:
    """Return the labels that an array brings, where it meets quantities with the `known` axes.

    Every axis of a DataArray counts. An index of pandas counts if it has the name of a known axis.
    """
    by_name = {axis.name: axis for axis in known if axis}
    found: list[Dimension | None] = []
    for position, axis in enumerate(find_axes(array)):
        name = axis.name if axis.name is not None else axis.labels.name
        if axis.name is None and name not in by_name:
            found.append(None)
        elif axis.labels is None and name in by_name:  # It has no coordinate of its own.
            fit_labels((by_name[name],), [(length := array.shape[position],)], lambda: place)
            found.append(by_name[name] if length == len(by_name[name]) else None)
        else:
            own = axis.labels if axis.name is None else axis.coordinate
            found.append(read_dimension(name, own, place))
    return as_labels(found)


def adopt(value: Any, known: Labels, place: str) -> Any:
    """Convert an array to a labelled constant if `find_labels` finds any. Leave anything else."""
    if not (labels := find_labels(value, known, place)):
        return value
    if (units := _find_units_of_coordinate(value, labels)) is not None:
        return relabel(literal(value.values, units), labels)
    return set_labels(as_complex(value) if is_complex(value) else as_quantity(value, place), labels)


def _find_units_of_coordinate(value: Any, labels: Labels) -> Unit | None:
    """Return the unit of a DataArray that is its own axis's labels, as ``q.coords["f"]`` is."""
    axis = labels[0]
    if len(labels) > 1 or axis is None or not axis.units or not hasattr(value, "indexes"):
        return None
    is_coordinate = value.name == axis.name and np.array_equal(value.values, axis.index)
    return axis.units if is_coordinate else None


def conform(value: Any, target: Labels, place: str) -> Any:
    """Arrange a labelled quantity or array to broadcast against `target`, and drop its labels.

    A value that has no labels, or none for those axes, is returned as it is.
    """
    value = adopt(value, target, place) if target else value
    if not target or not get_labels(value):
        return value
    return apply_to_parts(lambda part: relabel(arrange(part, target, lambda: place), ()), value)


def label_values(values: Quantity, labels: Labels, place: str) -> Quantity:
    """Give `values` the axes that `coords` stated, and repeat them along any that they lack."""
    values, shape = conform(values, labels, place), tuple(len(axis or ()) for axis in labels)
    fit_labels(labels, [values.shape], lambda: place)
    if values.ndim > len(shape):
        raise BayesGumError(
            f"{place}: the values have {values.ndim} axes, and coords {len(labels)}. Name each."
        )
    return relabel(build("broadcast", [values], shape, values.units), labels)
