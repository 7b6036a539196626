"""The values of `observe` as laboratories hold them: with gaps, and with cells such as "<0.5"."""

from __future__ import annotations

import re
import sys
from typing import Any, NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError
from bayesgum.graph.arithmetic import Arithmetic
from bayesgum.graph.quantity import Quantity, as_quantity, literal
from bayesgum.graph.values import magnitude
from bayesgum.model.likelihoods.intervals import select
from bayesgum.units.unit import Unit

_CELL = re.compile(
    r"\s*([<>]=?|[≤≥]|)\s*([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)\s*"
)
_SIGNS = {"≤": "<=", "≥": ">="}


class Cells(NamedTuple):
    """Values, taken apart."""

    #: In the form in which they came, with one of the other values in each gap.
    numbers: Any
    #: For each value "", "<", "<=", ">" or ">=". None if there are no such signs.
    signs: Array | None = None
    #: Marks the gaps. None if there are none.
    is_missing: Array | None = None


def read_cells(values: Any, may_drop: bool, place: str) -> Cells:
    """Take the signs and the gaps out of `values`. Plain numbers are returned as they are."""
    if isinstance(values, Cells):  # A model file has taken out the signs already.
        return read_cells(values.numbers, may_drop, place)._replace(signs=values.signs)
    if (array := _to_array(values)) is None:
        return Cells(values)
    is_missing = find_gaps(array) | _find_masked(values)
    if is_missing.any() and not may_drop:
        cause = "some values are masked" if _find_masked(values).any() else "a value is NaN"
        position = f" at position {np.flatnonzero(is_missing)[0]}" if array.ndim else ""
        raise BayesGumError(
            f'{place}: {cause}{position}. Give a number, or missing="drop" to leave it out.'
        )
    if is_missing.size and is_missing.all():
        raise BayesGumError(f"{place}: all the values are missing. Give at least one.")
    array, signs = _fill(array, is_missing), None
    texts = [x for x in array.flat if isinstance(x, str)] if array.dtype.kind in "OU" else []
    # A column that held limits is text, and still is when the rows with the limits are left out.
    if any(re.search("[<>≤≥]", text) for text in texts) or (texts and hasattr(values, "iloc")):
        array, signs = _parse_texts(array, place)
    elif not is_missing.any():
        return Cells(values)
    return Cells(_restore(values, array), signs, is_missing if is_missing.any() else None)


class Selection:
    """The values that are kept, out of all those of this `shape`. With gaps, they form a list."""

    def __init__(self, shape: tuple[int, ...], is_missing: Array | None) -> None:
        self.shape = shape
        #: Marks the values that are kept. None if all are.
        self.kept = None if is_missing is None else ~is_missing

    def take(self, quantity: Quantity, what: str) -> Quantity:
        """Check that there is one element for each value or one for all, and select the kept."""
        check_shape(quantity.shape, self.shape, what)
        return quantity if self.kept is None else select(quantity, self.kept)

    def take_array(self, array: Array, what: str) -> Array:
        """Do the same for an array."""
        check_shape(array.shape, self.shape, what)
        return array if self.kept is None else np.broadcast_to(array, self.shape)[self.kept]

    def take_square(self, matrix: Any, place: str) -> Any:
        """Select the rows and columns of a covariance matrix."""
        if self.kept is None:
            return matrix
        whole = as_quantity(matrix, place)
        if whole.shape != 2 * self.shape or whole.ndim != 2:
            raise BayesGumError(
                f"{place} has shape {whole.shape}, but the values have shape {self.shape}. Give a "
                "vector of n values and an n by n matrix, with the missing ones among them."
            )
        return whole.take_flat(whole.positions()[np.ix_(self.kept, self.kept)])

    def convert(
        self, argument: Any, unit: Unit, place: str, interval: bool = False, unused: Any = False
    ) -> Quantity:
        """Return the `magnitude` of an argument for the kept values.

        It may have gaps of its own beside missing values, and where it is `unused`.
        """
        if (self.kept is not None or np.any(unused)) and (array := _to_array(argument)) is not None:
            check_shape(array.shape, self.shape, place)
            gaps = find_gaps(array) | _find_masked(argument)
            is_needed = ~np.asarray(unused) & (True if self.kept is None else self.kept)
            if gaps.any() and not (gaps & is_needed).any() and not gaps.all():
                argument = _restore(argument, _fill(array, gaps))
        return self.take(magnitude(argument, unit, place, interval), place)


def check_shape(shape: tuple[int, ...], of_values: tuple[int, ...], what: str) -> None:
    """Refuse an argument that does not broadcast to the shape of the values."""
    lengths = zip(shape[::-1], of_values[::-1], strict=False)
    if len(shape) > len(of_values) or any(a not in (1, b) for a, b in lengths):
        raise BayesGumError(
            f"{what} has shape {shape}, but the values have shape {of_values}. "
            "Give one for each value, or one for all."
        )


def find_gaps(array: Array) -> Array:
    """Mark NaN, None, pandas's missing value and empty text."""
    if array.dtype.kind not in "OU":
        return np.asarray(array != array)
    pandas_gap = getattr(sys.modules.get("pandas"), "NA", None)
    gaps = [
        x is None or x is pandas_gap or (not x.strip() if isinstance(x, str) else _is_nan(x))
        for x in array.flat
    ]
    return np.array(gaps, dtype=bool).reshape(array.shape)


def _is_nan(item: Any) -> bool:
    number = getattr(item, "magnitude", item)
    return isinstance(number, float | complex | np.inexact) and bool(number != number)


def _find_masked(value: Any) -> Array:
    return np.asarray(np.ma.getmask(_strip_unit(value)))


def _strip_unit(value: Any) -> Any:
    """Return the numbers of a Pint quantity, which a DataArray may hold, or else `value`."""
    data = value.data if hasattr(value, "dims") and hasattr(value, "data") else value
    return getattr(data, "magnitude", value)


def _to_array(value: Any) -> Array | None:
    """Return the cells of an array of any kind, or None for what only `as_quantity` can judge."""
    if isinstance(value, Quantity) and value.is_constant:
        return np.asarray(value.detail)
    if isinstance(value := _strip_unit(value), np.ndarray | np.generic):
        return np.asarray(value, dtype=object if value.dtype.kind == "U" else None)
    if isinstance(value, Arithmetic):
        return None
    if isinstance(value, list | tuple):
        if any(isinstance(item, Arithmetic) or hasattr(item, "magnitude") for item in value):
            return np.fromiter(value, object)
        rows = [row for row in value if isinstance(row, list | tuple)]
        if any(hasattr(item, "units") for row in rows for item in row):
            return None
    try:
        array = np.asarray(value)
        # NumPy would turn the numbers beside a text into text, and NaN into "nan".
        return np.asarray(value, dtype=object) if array.dtype.kind == "U" else array
    except (TypeError, ValueError, BayesGumError):
        return None


def _fill(array: Array, gaps: Array) -> Array:
    return np.where(gaps, array[~gaps][:1].reshape(()), array) if gaps.any() else array


def _restore(value: Any, array: Array) -> Any:
    """Give `array` the unit or the labels that `value` has."""
    if isinstance(value, Quantity):
        return literal(array, value.units)
    if _strip_unit(value) is not value:
        return array * (value.data if hasattr(value, "dims") else value).units
    if hasattr(value, "iloc"):
        pd = sys.modules["pandas"]
        if array.ndim == 2:
            return pd.DataFrame(array, *value.axes)
        return pd.Series(array, value.index, name=value.name)
    return value.copy(data=array) if hasattr(value, "dims") else array


def _parse_texts(array: Array, place: str) -> tuple[Array, Array | None]:
    """Return the number in each cell, and its sign if any cell has one."""
    numbers, signs = np.empty(array.shape), np.zeros(array.shape, dtype="U2")
    for position, cell in enumerate(array.flat):
        if not (found := _CELL.fullmatch(str(cell))):
            raise BayesGumError(
                f"{place}: {str(cell)[:40]!r} at position {position} is neither a number nor a "
                'limit such as "<0.5". Give the number, with a decimal point and without a unit.'
            )
        signs.flat[position], numbers.flat[position] = (
            _SIGNS.get(found[1], found[1]),
            float(found[2]),
        )
    return numbers, signs if (signs != "").any() else None
