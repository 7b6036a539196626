"""What pandas and xarray attach to numbers: labels and units. Alone, they are only checked."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from bayesgum.errors import BayesGumError
from bayesgum.units.unit import Unit, conversion, parse_unit


class Axis(NamedTuple):
    """One axis of an array: a DataArray's name for it, and its labels as a pandas Index."""

    name: Any
    labels: Any
    #: A DataArray's coordinate along it, which may have a unit.
    coordinate: Any = None
    #: Whether the labels were given as `coords`.
    is_stated: bool = False


def read_axes(value: Any) -> tuple[Axis, ...]:
    """Return the axes of a Series, DataFrame or DataArray, and none for anything else."""
    if hasattr(value, "iloc"):
        return tuple(Axis(None, index) for index in value.axes)
    if hasattr(value, "dims") and hasattr(value, "indexes"):
        return tuple(Axis(name, value.indexes.get(name), value[name]) for name in value.dims)
    return ()


def read_attached_texts(value: Any, *keys: str) -> list[Any]:
    """Return what `attrs` holds for a value's columns under the first of the `keys` that it has."""
    attrs = getattr(value, "attrs", None)
    if not isinstance(attrs, Mapping) or hasattr(getattr(value, "data", None), "magnitude"):
        return []
    stated: Any = next((attrs[key] for key in keys if key in attrs), {})
    texts = [stated]
    if isinstance(stated, Mapping):  # By column. A row of a table has the columns as its index.
        name = getattr(value, "name", None)
        columns = getattr(
            value, "columns", [name] if name in stated else getattr(value, "index", [])
        )
        texts = [stated[column] for column in stated if column in columns]
    return texts


def read_attached_units(value: Any, is_temperature: bool = False) -> list[Unit]:
    """Return the units in `attrs`, where `read_table` and netCDF files leave them."""
    units = []
    for text in read_attached_texts(value, "units", "unit"):
        is_degree = is_temperature and isinstance(text, str) and text in ("C", "F")
        try:
            units.append(parse_unit(f"deg{text}" if is_degree else text))
        except BayesGumError:  # Attributes hold all kinds of text.
            continue
    return list(filter(None, units))


def is_same_unit(one: Unit, other: Unit, interval: bool = False) -> bool:
    """Tell whether a number means the same in both units, as a value or as an `interval`."""
    if interval:
        one, other = one.as_interval(), other.as_interval()
    try:
        return one.terms == other.terms or conversion(one, other)[:2] == (1, 0)
    except BayesGumError:
        return False


def describe_unapplied(place: str, attached: Unit, used: Unit) -> str:
    """Say that numbers marked with one unit are taken to be in another."""
    return (
        f"{place} is marked as {attached} in its attrs, but its numbers are taken as {used}, "
        f"unconverted. If they are in {attached}, state a unit and give "
        f'constant(values, "{attached}") in their place. '
        "If they were converted already, give values.to_numpy()."
    )
