"""Reading a table's columns as numbers or as labels."""

from __future__ import annotations

import functools
import itertools
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError, suggestion
from bayesgum.files.checks import quote_value
from bayesgum.files.tables import numbers
from bayesgum.files.tables.layout import Layout, find_summary_labels, strip_unit


class Table:
    """A table whose layout is known. A fault in a column is raised only if that column is read.

    Unless the user has `chosen_rows`, rows that look like means or totals are refused at once.
    """

    def __init__(
        self, layout: Layout, separator: str, decimal: str | None, chosen_rows: bool
    ) -> None:
        self.layout, self._separator, self._decimal = layout, separator, decimal
        self.names, self.units = layout.names, layout.units
        width = len(self.names)
        for row in layout.data:
            if len(row.cells) > width or (separator == " " and len(row.cells) < width):
                self._refuse_summary(row.number, find_summary_labels([*row.cells, ""]))
                raise BayesGumError(
                    f"row {row.number}: it has {len(row.cells)} cells, but the table has {width} "
                    "columns. Mend it, or leave it out with rows; if commas are decimal signs, "
                    "say so with decimal."
                )
        padded = (row.cells + [""] * (width - len(row.cells)) for row in layout.data)
        self._cells: list[Any] = list(zip(*padded, strict=True))
        #: Whole columns that were read by the quick path, by position.
        self.ready: dict[int, Any] = {}
        if not chosen_rows:
            self._refuse_summaries()

    def find_column(self, column: Any) -> int:
        """Return the index of a column, given its position from 1 or its name.

        Outer spaces are ignored. So are case and a heading's unit, unless an exact match exists.
        """
        if type(column) is int and 1 <= column <= len(self.names):
            return column - 1
        if not isinstance(column, str):
            raise BayesGumError(
                f"there is no column {quote_value(column)}. Give a name, or a position from 1 to "
                f"{len(self.names)}."
            )
        wanted, bare = column.strip(), list(map(strip_unit, self.names))
        folds: list[Any] = [str, str.casefold]
        for fold, names in itertools.product(folds, (self.names, bare)):
            found = [i for i, name in enumerate(names) if name and fold(name) == fold(wanted)]
            if len(found) > 1:
                raise BayesGumError(
                    f"columns {found[0] + 1} and {found[1] + 1} both match {quote_value(column)}. "
                    "Give its position."
                )
            if found:
                return found[0]
        remedy = (
            suggestion(wanted, filter(None, self.names))
            if any(self.names)
            else "The table has no headings; give a position."
        )
        raise BayesGumError(f"no column is headed {quote_value(column)}. {remedy}")

    def is_numeric(self, position: int) -> bool:
        """Tell whether at least half of a column's first cells are numbers, not counting gaps."""
        cells = [cell for cell in self._cells[position][:2000] if not numbers.is_missing(cell)]
        return bool(cells) and 2 * sum(map(numbers.is_number, cells)) >= len(cells)

    def is_empty(self, position: int) -> bool:
        return not any(self._cells[position]) and position not in self.ready

    def read_labels(self, position: int) -> list[str]:
        """Return a column as text."""
        return [str(cell) for cell in self.ready.get(position, self._cells[position])]

    def read_numbers(self, position: int) -> Array:
        """Return a column as floats, and refuse it if any cell is not a number."""
        if position in self.ready and self.is_numeric(position):
            return self.ready[position]
        cells, decimal = self._cells[position], self.find_decimal_sign(position)
        values = [numbers.parse_float(cell, decimal) for cell in cells]
        if None in values:
            cell = cells[index := values.index(None)]
            if numbers.is_missing(cell):
                cause = "is a gap, which would pair the wrong readings or lose one. Fill it in"
            elif numbers.parse_float(cell, "," if decimal == "." else ".") is not None:
                cause = (
                    f'does not fit the decimal sign "{decimal}" of the others. Mend it or set '
                    "decimal"
                )
            else:
                cause = "is not a number. Mend it"
            raise self._build_error(position, index, f"{cause}, or leave the row out with rows.")
        return np.array(values, dtype=float)

    def find_decimal_sign(self, position: int) -> str:
        """Find a column's decimal sign. 1,234 could be read either way, so others must prove it."""
        if self._decimal:
            return self._decimal
        cells = self._cells[position]
        kinds = list(map(numbers.find_decimal_signs, cells))
        own = [kind for kind in kinds if len(kind) == 1]
        proven = {max(".,", key=own.count)} if own else self._proven_signs
        grouped = bool(own) and any(numbers.is_grouped(cell, *proven) for cell in cells)
        default = "." if self._separator != ";" else ""
        for index in (i for i, kind in enumerate(kinds) if len(kind) == 2):
            sign = "." if "." in cells[index] else ","
            if proven == {sign} or (not proven and sign == default) or grouped:
                continue
            raise self._build_error(
                position,
                index,
                f"could mean {cells[index].replace(',', '.')} or {cells[index].replace(sign, '')}. "
                'Say which with decimal = "." or decimal = ",".',
            )
        return next(iter(proven)) if len(proven) == 1 else "."

    @functools.cached_property
    def _proven_signs(self) -> set[str]:
        columns = (cells for position, cells in enumerate(self._cells) if self.is_numeric(position))
        return set().union(*map(numbers.find_proven_signs, columns))

    def _build_error(self, position: int, index: int, message: str) -> BayesGumError:
        column = quote_value(self.names[position] or position + 1)
        return BayesGumError(
            f"row {self.layout.data[index].number}: {quote_value(self._cells[position][index])} in "
            f"column {column} {message}"
        )

    def _refuse_summary(self, number: int, labels: set[str]) -> None:
        if labels:
            first = self.layout.data[0].number
            raise BayesGumError(
                f"row {number}: {quote_value(min(labels))} marks a summary of the data, not a "
                f"reading. Give the readings as rows = [{first}, {number - 1}]."
            )

    def _refuse_summaries(self) -> None:
        """Refuse a mean or a total under the readings, which would pass for one more reading."""
        data = self.layout.data
        for cells in self._cells:
            if labels := find_summary_labels(cells):
                index = next(index for index, cell in enumerate(cells) if cell in labels)
                self._refuse_summary(data[index].number, {cells[index]})
        # In any language, a summary shows as a change of kind at the foot of the first column.
        first = self._cells[0]
        if (
            len(first) > 2
            and len(self._cells) > 1
            and all(first[:2])
            and (not first[-1] or (self.is_numeric(0) and not numbers.is_number(first[-1])))
        ):
            raise self._build_error(
                0,
                len(first) - 1,
                "is a gap or a label, as beside a total. Mend it, or choose the readings with "
                "rows.",
            )
        if len(data) > 3 and data[-1].number > data[-2].number + 1 and self._ends_in_summary():
            raise BayesGumError(
                f"row {data[-1].number}: it stands apart, and holds the mean or the sum of those "
                f"above. Give the readings as rows = [{data[0].number}, {data[-2].number}], or "
                "include it in rows."
            )

    def _ends_in_summary(self) -> bool:
        """Tell whether any column's last value is about the mean or the sum of the others."""
        for cells in self._cells:
            values = np.array(
                [
                    numbers.parse_float(cell, ".") or numbers.parse_float(cell, ",") or 0
                    for cell in cells
                ]
            )
            if np.ptp(values) and min(
                abs(values[-1] - x) for x in (values[:-1].mean(), values[:-1].sum())
            ) < 0.005 * np.ptp(values[:-1]):
                return True
        return False
