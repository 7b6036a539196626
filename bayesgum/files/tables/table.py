"""Reading a table's columns as numbers or as labels."""

from __future__ import annotations

import functools
import itertools
import re
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError, suggestion
from bayesgum.files.checks import quote_value
from bayesgum.files.tables import numbers
from bayesgum.files.tables.cells import Row
from bayesgum.files.tables.headings import Heading
from bayesgum.files.tables.layout import Layout
from bayesgum.files.tables.stated_units import split_name

_SUMMARY = re.compile(
    r"\b(mean|average|avg|median|sum|(sub)?totals?|std|st\.?d?\.? ?dev|deviation|variance"
    r"|mittel(wert)?|summe|gesamt|moyenne|somme|promedio)\b"
    r"|^(min|max|minimum|maximum|s\.?d|rsd|sem|count|range|media|x̄|σ)[.:]?$",
    re.IGNORECASE,
)


def find_summary_labels(cells: Any) -> set[str]:
    """Return the cells of a column that mark a mean or a total, unless all of them do."""
    distinct = set(cells)
    found = {cell for cell in distinct if not cell[:1].isdigit() and _SUMMARY.search(cell[:80])}
    return found if found != distinct else set()


class Table:
    """A table whose layout is known. A fault in a column is raised only if that column is read.

    Unless the user has `chosen_rows`, rows that look like means or totals are refused at once.
    """

    def __init__(
        self, layout: Layout, separator: str, decimal: str | None, chosen_rows: bool
    ) -> None:
        self.layout, self._separator, self._decimal = layout, separator, decimal
        width = len(layout.headings)
        # Beyond an empty column, notes may stand beside the table.
        beside = (len(row.cells) for row in layout.data if row.cells[width : width + 1] == [""])
        extra = max(beside, default=width) - width
        self.headings = layout.headings + [Heading()] * extra
        self.names = [heading.name for heading in self.headings]
        for row in layout.data:
            if any(row.cells[width : width + 1]) or (separator == " " and len(row.cells) < width):
                self._refuse_summary(row.number, find_summary_labels([*row.cells, ""]))
                raise BayesGumError(
                    f"row {row.number}: it has {len(row.cells)} cells, but the table has {width} "
                    "columns. Mend it, or leave it out with rows; if commas are decimal signs, "
                    "say so with decimal."
                )
        padded = (row.cells + [""] * (width + extra - len(row.cells)) for row in layout.data)
        self._cells: list[Any] = list(zip(*padded, strict=True))
        #: Whole columns that were read by the quick path, by position.
        self.ready: dict[int, Any] = {}
        #: The columns that hold a list of settings beside the data.
        self.settings = self._find_settings()
        if not chosen_rows:
            self.refuse_summaries()

    def find_column(self, column: Any) -> int:
        """Return the index of a column, given its position from 1 or its name.

        Outer spaces are ignored. So are case and a heading's unit, unless an exact match exists.
        Failing that, a heading of several lines is found by any of them, or by all together.
        """
        if type(column) is int and 1 <= column <= len(self.names):
            return column - 1
        if not isinstance(column, str):
            raise BayesGumError(
                f"there is no column {quote_value(column)}. Give a name, or a position from 1 to "
                f"{len(self.names)}."
            )
        wanted = column.strip()
        lines = [heading.lines for heading in self.headings]
        full = [[name] for name in self.names]
        bare = [[split_name(name)[0]] for name in self.names]
        wrapped = [[*x, *(" ".join(x[:n]) for n in range(2, len(x) + 1))] for x in lines]
        wrapped = [[*names, *(split_name(name)[0] for name in names)] for names in wrapped]
        folds: list[Any] = [str, lambda name: " ".join(name.casefold().split())]
        tries = [*itertools.product(folds, (full, bare)), *itertools.product(folds, [wrapped])]
        for fold, names in tries:
            found = [i for i, x in enumerate(names) if fold(wanted) in map(fold, filter(None, x))]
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
        for other in self.layout.other_tables[:3]:
            first, last = other.data[0].number, other.data[-1].number
            remedy += f" Another table has rows = [{first}, {last}]."
        raise BayesGumError(f"no column is headed {quote_value(column)}. {remedy}")

    def has_column(self, column: Any) -> bool:
        try:
            self.find_column(column)
        except BayesGumError:
            return False
        return True

    def is_numeric(self, position: int) -> bool:
        """Tell whether at least half of a column's first cells are numbers, not counting gaps.

        Limits count as numbers, unless other text shows them to be labels, as "18-65" does.
        """
        cells = [cell for cell in self._cells[position][:2000] if not numbers.is_missing(cell)]
        count = sum(map(numbers.is_number, cells))
        if count < len(cells):
            count -= sum(bool(getattr(cell, "sign", "")) for cell in cells)
        return bool(cells) and 2 * count >= len(cells)

    def is_empty(self, position: int) -> bool:
        return not any(self._cells[position]) and position not in self.ready

    def get_cells(self, position: int) -> tuple[str, ...]:
        """Return a column's cells. Of a long table, these are only the first ones."""
        return self._cells[position]

    def list_settings(self) -> list[Row]:
        """Return the settings that stand beside the data, as rows of their own."""
        rows = zip(*(self._cells[position] for position in self.settings), strict=True)
        return [Row(0, list(cells)) for cells in rows if any(cells)]

    def read_labels(self, position: int) -> list[str]:
        """Return a column as text."""
        return list(map(_write_cell, self.ready.get(position, self._cells[position])))

    def read_signs(self, position: int) -> Array | None:
        """Return the sign of each cell that is a limit, and "" for others; None if none is."""
        signs = [getattr(cell, "sign", "") for cell in self._cells[position]]
        return np.array(signs) if any(signs) else None

    def read_numbers(self, position: int, has_gaps: bool = False) -> Array:
        """Return a column as floats, without any signs. Refuse it if a cell is not a number."""
        if position in self.ready and self.is_numeric(position):
            return self.ready[position]
        cells, decimal = self._cells[position], self.find_decimal_sign(position)
        values = [numbers.parse_float(cell, decimal) for cell in cells]
        if has_gaps:
            values = [
                np.nan if numbers.is_missing(c) else x for c, x in zip(cells, values, strict=True)
            ]
        if None in values:
            cell = cells[index := values.index(None)]
            if numbers.is_missing(cell):
                cause = (
                    "is a gap, which would pair the wrong readings or lose one. Fill it in, allow "
                    "it with missing"
                )
            elif cell == numbers.UNCOMPUTED:
                cause = (
                    "is a formula with no result. Open the workbook in a spreadsheet and save it"
                )
            elif numbers.parse_float(cell, "," if decimal == "." else ".") is not None:
                cause = (
                    f'does not fit the decimal sign "{decimal}" of the others. Mend it or set '
                    "decimal"
                )
            else:
                cause = "is not a number. Mend it"
            raise self.build_error(position, index, f"{cause}, or leave the row out with rows.")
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
            raise self.build_error(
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

    def build_error(self, position: int, index: int, message: str) -> BayesGumError:
        """Make the error for one cell, from a `message` that continues its description."""
        cell = _write_cell(self._cells[position][index])
        column = quote_value(self.names[position] or position + 1)
        return BayesGumError(
            f"row {self.layout.data[index].number}: {quote_value(cell)} in "
            f"column {column} {message}"
        )

    def _find_settings(self) -> list[int]:
        """Find the columns that an empty one parts from the data, with labels in only some rows."""
        positions = range(len(self._cells))
        groups = itertools.groupby(positions, lambda i: bool(any(self._cells[i])))
        filled = [list(group) for is_filled, group in groups if is_filled]
        found = []
        for group in filled:
            labels = self._cells[group[0]]
            has_values = len(group) > 1 and any(self._cells[group[1]][:3])
            if has_values and not all(labels) and not self.is_numeric(group[0]):
                is_whole = any(all(self._cells[i]) and self.is_numeric(i) for i in group)
                found += [] if is_whole else group
        has_data = any(all(self._cells[i]) for i in positions if i not in found)
        return found if has_data and len(filled) > 1 else []

    def _refuse_summary(self, number: int, labels: set[str]) -> None:
        if labels:
            first = self.layout.data[0].number
            raise BayesGumError(
                f"row {number}: {quote_value(min(labels))} marks a summary of the data, not a "
                f"reading. Give the readings as rows = [{first}, {number - 1}]."
            )

    def refuse_summaries(self) -> None:
        """Refuse a mean or a total under the readings, which would pass for one more reading."""
        data = self.layout.data
        for position, cells in enumerate(self._cells):
            if position in self.settings:  # There, "Average" with a value of its own is a setting.
                values = self._cells[min(position + 1, self.settings[-1])]
                cells = ["" if value else cell for cell, value in zip(cells, values, strict=True)]
            if labels := find_summary_labels(cells):
                index = next(index for index, cell in enumerate(cells) if cell in labels)
                self._refuse_summary(data[index].number, {cells[index]})
        # In any language, a summary shows as a change of kind at the foot of the first column.
        first = self._cells[0]
        if (
            len(first) > 2
            and len(self._cells) > 1
            and 0 not in self.settings
            and (self.is_numeric(0) or 2 * sum(map(bool, first)) >= len(first))
            and all(first[:2])
            and (not first[-1] or (self.is_numeric(0) and not numbers.is_number(first[-1])))
        ):
            raise self.build_error(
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
            values = np.array(list(map(numbers.parse_any_float, cells)))
            if np.ptp(values) and min(
                abs(values[-1] - x) for x in (values[:-1].mean(), values[:-1].sum())
            ) < 0.005 * np.ptp(values[:-1]):
                return True
        return False


def _write_cell(cell: Any) -> str:
    """Return a cell as its file has it."""
    return (isinstance(cell, numbers.NumberCell) and cell.written) or str(cell)
