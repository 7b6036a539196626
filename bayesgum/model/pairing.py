"""Warn where arguments that are paired by position say, themselves, that they do not belong so.

Nothing is reordered or converted. Sorting one column and resetting another's index is sound, and a
column that was divided by 1000 still carries its old unit.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from bayesgum.graph.coords.attached import (
    Axis,
    describe_unapplied,
    is_same_unit,
    read_attached_texts,
    read_attached_units,
    read_axes,
)
from bayesgum.graph.coords.dimension import Labels
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import LabelledConstant, Quantity, describe
from bayesgum.units.unit import Unit

#: Warnings, as (code, message).
Notes = list[tuple[str, str]]
Axes = tuple[Axis, ...]


class Argument(NamedTuple):
    """An argument as the user gave it."""

    key: str
    value: Any
    #: Whether it is a spread, which is the same number in °C as in K.
    interval: bool = False


def check_units(place: str, arguments: Sequence[Argument], unit: Unit) -> Notes:
    """Warn if an argument is marked with another unit than `unit`, or else than the first one."""
    for key, value, interval in arguments:
        for text in read_attached_texts(value, "unknown_units") if unit else ():
            message = (
                f"{place}: {key} is marked as '{text}' in its table, which is not understood, so "
                f"its numbers are taken as {unit}. If that is right, give values.to_numpy()."
            )
            return [("unit_not_applied", message)]
        for attached in read_attached_units(value, bool(unit.temperature)):
            unit = unit or attached
            if not is_same_unit(attached, unit, interval):
                message = describe_unapplied(f"{place}: {key}", attached, unit)
                return [("unit_not_applied", message)]
    return []


def check_labels(place: str, arguments: Sequence[Argument], names: Iterable[Any] = ()) -> Notes:
    """Warn if the labels of two arguments would pair their elements otherwise than by position.

    `names` are what the result calls the elements, which count as labels too.
    """
    labelled = [(key, axes) for key, value, _ in arguments for axes in _find_axes(value)]
    if labelled and (texts := list(map(str, names))):
        import pandas as pd

        labelled.append(("the names", (Axis(None, pd.Index(texts)),)))
    for (key, axes), (other_key, others) in itertools.combinations(labelled, 2):
        if cause := _compare(axes, others):
            keys = f"{key} and {other_key}" if key != other_key else f"two arrays in {key}"
            message = (
                f"{place}: {keys} are paired by position, but their labels disagree: {cause}. Put "
                "them in one order, and drop a row with a gap from both. If the positions are "
                "right, give values.to_numpy()."
            )
            return [("labels_disagree", message)]
    return []


def check_formulas(outputs: Sequence[Quantity]) -> Notes:
    """Warn if a formula pairs labelled arrays, or inputs made from them, against their labels."""
    nodes = walk(outputs, parameters=True)
    arrays = [node.axes for node in nodes if isinstance(node, LabelledConstant)]
    is_mixed = bool(arrays) and any(node.labels for node in nodes)
    if not is_mixed and all(_are_equal(arrays[0], axes) for axes in arrays):
        return []
    # Labels are followed up to an output, or to a step such as a sum that mixes the elements.
    ends = [q for node in nodes if not node.op.elementwise for q in node.operands]
    for end in dict.fromkeys([*outputs, *ends]):
        if end.shape and (notes := check_labels(describe(end), [Argument("the formula", end)])):
            return notes
    return []


def check_crossed(place: str, shapes: dict[str, tuple[int, ...]]) -> Notes:
    """Warn if a column of n numbers meets a plain list of n, and so makes n² elements."""
    for (key, column), (other_key, row) in itertools.permutations(shapes.items(), 2):
        if len(row) == 1 and column == (*row, 1) and row * 2 not in shapes.values():
            message = (
                f"{place}: {key} is a column of shape {column} and {other_key} a row, so they "
                f"make {row[0]} by {row[0]} inputs. For {row[0]} inputs, give np.ravel({key}); "
                f"to confirm the table, give shape={row * 2}."
            )
            return [("column_against_row", message)] if row[0] > 1 else []
    return []


def split_square(key: str, matrix: Any) -> list[Argument]:
    """Return the rows and the columns of a covariance matrix, each to be paired with the values."""
    return [Argument(key, axis._replace(name=None)) for axis in read_axes(matrix)]


def list_coords(labels: Labels) -> list[Argument]:
    """Return the labels that `coords` stated as an argument, for others to be checked against."""
    return [Argument("coords", _convert_labels(labels))] if labels else []


def _convert_labels(labels: Labels) -> Axes:
    return tuple(Axis(a and a.name, a.index if a else None, is_stated=True) for a in labels)


def _find_axes(value: Any) -> list[Axes]:
    """List the axes of a labelled array, or of those that reach a quantity element by element."""
    if not isinstance(value, Quantity):
        is_axes = isinstance(value, tuple) and any(isinstance(item, Axis) for item in value)
        axes = (value,) if isinstance(value, Axis) else value if is_axes else read_axes(value)
        return [axes] if axes else []
    reached, found = {value}, list[Axes]()
    for node in reversed(walk([value], parameters=True)) if value.shape else ():
        if node not in reached:
            continue
        keeps_shape = node.op.view and node.shape == node.operands[0].shape
        if node.labels and (node.op.name == "input" or node.is_constant):
            axes = _convert_labels(node.labels)
            found += [] if any(_are_equal(axes, x) for x in found) else [axes]
        elif keeps_shape and node.operands[0].labels and not node.labels:
            continue  # The labels were applied, or dropped on purpose.
        elif node.op.elementwise or keeps_shape or node.op.name in ("input", "broadcast"):
            reached.update(node.operands)
        elif isinstance(node, LabelledConstant) and not any(
            _are_equal(node.axes, x) for x in found
        ):
            found.append(node.axes)
    return found


def _are_equal(axes: Axes, others: Axes) -> bool:
    return len(axes) == len(others) and all(map(_match, axes, others))


def _match(one: Axis, other: Axis) -> bool:
    return one.labels is not None and other.labels is not None and one.labels.equals(other.labels)


def _may_be_labels(one: Axis, other: Axis) -> bool:
    """Tell whether an index that meets `coords` may hold those labels, and not just row numbers."""
    is_counted = any(type(axis.labels).__name__ == "RangeIndex" for axis in (one, other))
    is_text = one.labels.dtype.kind not in "iuf"
    return is_text or (not is_counted and set(one.labels) == set(other.labels))


def _compare(axes: Axes, others: Axes) -> str | None:
    """Say how the labels of two arrays disagree, when they are aligned as NumPy broadcasts."""
    shared_names = {axis.name for axis in axes} & {axis.name for axis in others} - {None}
    for one, other in zip(axes[::-1], others[::-1], strict=False):
        if one.name != other.name and shared_names & {one.name, other.name}:
            return f"the axis {one.name!r} meets the axis {other.name!r}"
        if one.labels is None or other.labels is None or _match(one, other):
            continue
        left, right = one.labels.tolist(), other.labels.tolist()
        if (one.is_stated or other.is_stated) and not _may_be_labels(one, other):
            continue
        fits_another_axis = any(_match(one, x) for x in others) or any(
            _match(x, other) for x in axes
        )
        # Labels that have nothing in common are of different things, and say nothing of the order.
        if len(left) == len(right) and (fits_another_axis or set(left) & set(right)):
            for position, (a, b) in enumerate(zip(left, right, strict=True)):
                if a not in {b}:  # Unlike !=, this takes pandas's missing label too.
                    return f"{a!r} meets {b!r} at position {position}"
    return None
