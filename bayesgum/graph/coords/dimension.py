"""`Dimension`: the name and the labels of one axis, and how they are read from `coords`."""

from __future__ import annotations

import datetime
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgum.errors import BayesGumError, listing, suggestion
from bayesgum.graph.coords.attached import read_attached_units
from bayesgum.graph.durations import duration_in_seconds
from bayesgum.graph.named import fix
from bayesgum.units.unit import NUMBER, Unit, conversion, parse_unit

# Two numbers are one label if they differ by rounding: by no more than this share of the largest
# label, and than this share of the gap to the next one.
_SHARE_OF_SIZE, _SHARE_OF_GAP = 1e-13, 1e-3


@dataclass(frozen=True, eq=False)
class Dimension:
    """A named axis. `index` is a pandas Index of distinct texts, or of numbers in `units`."""

    name: str
    index: Any
    units: Unit = NUMBER

    def __len__(self) -> int:
        return len(self.index)

    @property
    def is_text(self) -> bool:
        """Whether the labels are text, and not numbers."""
        return bool(self.index.dtype == object)

    def equals(self, other: Dimension | None) -> bool:
        """Tell whether `other` has this name, and the same labels in the same order."""
        return other is self or (
            other is not None
            and (self.name, self.units) == (other.name, other.units)
            and self.index.equals(other.index)
        )

    def take(self, positions: Any) -> Dimension | None:
        """Select labels by position. If any is then repeated, the axis has none."""
        index = self.index[positions]
        return Dimension(self.name, index, self.units) if index.is_unique else None

    def format_label(self, label: Any) -> str:
        """Write one label as text, with its unit."""
        text = format_bare_label(label)
        return f"{text} {self.units}" if self.units else text

    def convert(self, labels: Dimension, place: str) -> Any:
        """Return other `labels` in this axis's unit. Plain numbers are taken to be in it."""
        if not labels.units or labels.units == self.units or self.is_text:
            return labels.index
        try:
            factor, offset, _ = conversion(labels.units, self.units)
        except BayesGumError:
            own = f"in {self.units}" if self.units else "plain numbers"
            raise BayesGumError(
                f"{place}: the labels of '{self.name}' are {own}, but meet labels in "
                f"{labels.units}. Give both in units of one kind."
            ) from None
        return labels.index * factor + offset

    def find(self, labels: Dimension, place: str) -> Any:
        """Return the position of each of the `labels` on this axis, or -1 if it is not there."""
        wanted = self.convert(labels, place)
        positions = self.index.get_indexer(wanted)
        if self.is_text or labels.is_text or (positions >= 0).all():
            return positions
        order = np.argsort(self.index.to_numpy())
        own, sought = self.index.to_numpy(float)[order], wanted.to_numpy(float)
        nearest = np.searchsorted((own[1:] + own[:-1]) / 2, sought)
        gaps = np.diff(own, prepend=-np.inf, append=np.inf)
        tolerance = np.minimum(
            _SHARE_OF_SIZE * np.abs(own).max(), _SHARE_OF_GAP * np.minimum(gaps[1:], gaps[:-1])
        )
        is_near = np.abs(own[nearest] - sought) <= tolerance[nearest]
        return np.where((positions < 0) & is_near, order[nearest], positions)

    def locate(self, labels: Dimension, place: str) -> Any:
        """Return the position of each of the `labels`, or raise an error that names one missing."""
        positions = self.find(labels, place)
        if (positions < 0).any():
            missing = labels.format_label(labels.index[np.argmin(positions)])
            known = [self.format_label(label) for label in self.index[:1000]]
            hint = suggestion(missing, known) if self.is_text else f"It has {listing(known)}."
            raise BayesGumError(
                f"{place}: '{self.name}' has no label '{missing}'. {self._contrast(labels)}{hint}"
            )
        return positions

    def order_like(self, other: Dimension, place: str) -> Any:
        """Return the positions that put this axis in the order of `other`; None if it is so."""
        if self.equals(other):
            return None
        positions = self.find(other, place)
        unmatched = np.ones(len(self), dtype=bool)
        unmatched[positions[positions >= 0]] = False
        if len(self) != len(other) or unmatched.any():
            alone = [(other, other.index[positions < 0]), (self, self.index[unmatched])]
            sides = [
                listing([axis.format_label(label) for label in labels], most=4)
                for axis, labels in alone
                if len(labels)
            ]
            raise BayesGumError(
                f"{place}: the labels of '{self.name}' differ: only one side has "
                f"{', and only the other '.join(sides)}. {self._contrast(other)}Nothing is "
                f"dropped unasked, so choose the labels to keep with .sel({self.name}=[...]); or "
                "pair by position, with np.ravel of one side."
            )
        return None if np.array_equal(positions, np.arange(len(self))) else positions

    def _contrast(self, other: Dimension) -> str:
        return "One side is text and the other numbers. " if self.is_text != other.is_text else ""


#: A `Dimension` for each axis, or None for an axis without a name. Empty if none has one.
Labels = tuple[Dimension | None, ...]


def format_bare_label(label: Any) -> str:
    """Write a label without its unit, and a whole number without a decimal point."""
    return f"{label:.15g}" if isinstance(label, float) else str(label)


def as_labels(dimensions: Any) -> Labels:
    """Collect dimensions, of which some may be None, as `Labels`."""
    labels = tuple(dimensions)
    return labels if any(axis is not None for axis in labels) else ()


def list_names(labels: Labels) -> list[str]:
    """List the names of the axes that have one."""
    return [axis.name for axis in labels if axis is not None]


def are_equal(labels: Labels, others: Labels) -> bool:
    """Tell whether two quantities are labelled alike."""
    return len(labels) == len(others) and all(
        a is b or (a is not None and a.equals(b)) for a, b in zip(labels, others, strict=True)
    )


def format_axes(shape: tuple[int, ...], labels: Labels) -> str:
    """Write a shape with the names of its axes, as ``(lab: 3, run: 2)``."""
    if not labels:
        return str(shape)
    pairs = zip(labels, shape, strict=True)
    return f"({', '.join(f'{axis.name}: {n}' if axis else str(n) for axis, n in pairs)})"


def find_axis(labels: Labels, name: str, place: str) -> int:
    """Return the position of the axis called `name`."""
    for position, axis in enumerate(labels):
        if axis is not None and axis.name == name:
            return position
    remedy = suggestion(name, list_names(labels)) if labels else "Name the axes with coords=."
    raise BayesGumError(f"{place}: there is no axis '{name}'. {remedy}")


def read_labels(name: str, values: Any, place: str) -> Dimension:
    """Read one label or a vector of them, which may repeat. Dates become text, as in ISO 8601."""
    import pandas as pd

    place, units = f"{place}: the labels of '{name}'", NUMBER
    if hasattr(values, "dims") and hasattr(values, "indexes"):
        units, values = next(iter(read_attached_units(values)), NUMBER), values.data
    if hasattr(values, "op") and hasattr(values, "detail"):  # One of our quantities.
        if not values.is_constant:
            raise BayesGumError(f"{place} are uncertain. Give their nominal values.")
        fix(values, f"the labels of '{name}'")
        units, values = values.units, values.detail
    elif hasattr(values, "magnitude") and hasattr(values, "units"):
        units, values = parse_unit(values.units, place), values.magnitude
    elif (seconds := duration_in_seconds(values, place)) is not None:
        units, values = parse_unit("s"), seconds
    if isinstance(values, set | frozenset):
        raise BayesGumError(f"{place} are a set, which has no order. Give a list.")
    if not hasattr(values, "dtype"):
        is_many = np.iterable(values) and not isinstance(values, str)
        values = np.fromiter(values if is_many else [values], dtype=object)
    array = np.atleast_1d(np.asarray(values))
    if array.ndim > 1 or not array.size:
        raise BayesGumError(f"{place} have shape {array.shape}. Give a list of one or more.")
    if pd.isna(array).any():
        raise BayesGumError(f"{place} have a gap at position {np.argmax(pd.isna(array))}. Fill it.")
    array = _convert_labels(array, place)
    return Dimension(name, pd.Index(array, dtype=array.dtype, name=name), units)


def _convert_labels(array: Any, place: str) -> Any:
    """Convert to integers, floats or Python's texts, in an array that nobody else holds."""
    import pandas as pd

    if array.dtype.kind not in "iuf":
        items = list(array)
        if all(isinstance(item, datetime.date | np.datetime64) for item in items):
            items = [pd.Timestamp(item).isoformat().removesuffix("T00:00:00") for item in items]
        if all(isinstance(item, str) for item in items):
            return np.array(list(map(str, items)), dtype=object)
        if all(isinstance(item, numbers.Real) for item in items):
            array = np.array(items)
    if array.dtype.kind in "iu":
        return array.astype(np.int64)
    if array.dtype.kind != "f" or not np.isfinite(array).all():
        raise BayesGumError(
            f"{place} are neither all text nor all finite numbers. Convert them to one of these; "
            "numbers with a unit are given as constant(values, unit)."
        )
    # By way of its digits, a single-precision 0.1 becomes the label 0.1.
    return (array.astype(str) if array.itemsize < 8 else array).astype(float)


def read_dimension(name: Any, values: Any, place: str) -> Dimension:
    """Read the labels of one axis, which must all differ."""
    if not isinstance(name, str) or not name.strip() or set(name) & set("[]/"):
        raise BayesGumError(
            f'{place}: {name!r} cannot name an axis. Give a text without brackets or "/".'
        )
    axis = read_labels(name, values, place)
    if not axis.index.is_unique:
        repeated = axis.format_label(axis.index[axis.index.duplicated()][0])
        raise BayesGumError(
            f"{place}: the label '{repeated}' of '{name}' is repeated. Give each once. For an "
            f"element for each row of a table, use .sel({name}=column) on the labelled quantity."
        )
    return axis


def parse_coords(coords: Any, place: str) -> Labels:
    """Read a user's `coords`: a mapping from names to labels, or the `.coords` of a DataArray."""
    if coords is None:
        return ()
    if not isinstance(coords, Mapping):
        raise BayesGumError(f'{place}: coords is no mapping. Write coords={{"lab": ["A", "B"]}}.')
    # xarray's may be in another order than the axes, and may hold more than the axes' own.
    names = list(getattr(coords, "dims", coords))
    for name in names:
        if isinstance(coords[name], str | numbers.Number):
            raise BayesGumError(f"{place}: coords: '{name}' has a bare label. Give a list.")
    return tuple(read_dimension(name, coords[name], f"{place}: coords") for name in names)


def build_coordinates(labels: Labels) -> Any:
    """Return the labelled axes as xarray's Coordinates, with any unit as the attribute `units`."""
    import xarray as xr

    return xr.Coordinates(
        {
            axis.name: (axis.name, axis.index, {"units": str(axis.units)} if axis.units else {})
            for axis in labels
            if axis is not None
        }
    )
