"""A table's columns as numbers or labels."""

from __future__ import annotations

import functools
import itertools
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError, suggestion
from bayesgum.files.places import shown
from bayesgum.files.tables import numbers
from bayesgum.files.tables.layout import Layout, bare_name, summary_labels


class Table:
    """Faults in one column are raised only when that column is asked for."""

    def __init__(
        self, layout: Layout, separator: str, decimal: str | None, chosen_rows: bool
    ) -> None:
        self.layout, self._separator, self._decimal = layout, separator, decimal
        self.names, self.units = layout.names, layout.units
        width = len(self.names)
        for row in layout.data:
            if len(row.cells) > width or (separator == " " and len(row.cells) < width):
                self._refuse_summary(row.number, summary_labels([*row.cells, ""]))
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

    def position(self, column: Any) -> int:
        """By name, regardless of case, outer spaces and a unit; or counted from 1."""
        if type(column) is int and 1 <= column <= len(self.names):
            return column - 1
        if not isinstance(column, str):
            raise BayesGumError(
                f"there is no column {shown(column)}. Give a name, or a position from 1 to "
                f"{len(self.names)}."
            )
        wanted, bare = column.strip(), list(map(bare_name, self.names))
        folds: list[Any] = [str, str.casefold]
        for fold, names in itertools.product(folds, (self.names, bare)):
            found = [i for i, name in enumerate(names) if name and fold(name) == fold(wanted)]
            if len(found) > 1:
                raise BayesGumError(
                    f"columns {found[0] + 1} and {found[1] + 1} both match {shown(column)}. Give "
                    "its position."
                )
            if found:
                return found[0]
        remedy = (
            suggestion(wanted, filter(None, self.names))
            if any(self.names)
            else "The table has no headings; give a position."
        )
        raise BayesGumError(f"no column is headed {shown(column)}. {remedy}")

    def is_numeric(self, position: int) -> bool:
        cells = [cell for cell in self._cells[position][:2000] if not numbers.is_missing(cell)]
        return bool(cells) and 2 * sum(map(numbers.is_number, cells)) >= len(cells)

    def is_empty(self, position: int) -> bool:
        return not any(self._cells[position]) and position not in self.ready

    def labels(self, position: int) -> list[str]:
        return [str(cell) for cell in self.ready.get(position, self._cells[position])]

    def numbers(self, position: int) -> Array:
        if position in self.ready and self.is_numeric(position):
            return self.ready[position]
        cells, decimal = self._cells[position], self.decimal(position)
        values = [numbers.as_float(cell, decimal) for cell in cells]
        if None in values:
            cell = cells[index := values.index(None)]
            if numbers.is_missing(cell):
                cause = "is a gap, which would pair the wrong readings or lose one. Fill it in"
            elif numbers.as_float(cell, "," if decimal == "." else ".") is not None:
                cause = (
                    f'does not fit the decimal sign "{decimal}" of the others. Mend it or set '
                    "decimal"
                )
            else:
                cause = "is not a number. Mend it"
            raise self._error(position, index, f"{cause}, or leave the row out with rows.")
        return np.array(values, dtype=float)

    def decimal(self, position: int) -> str:
        """The column's decimal sign. 1,234 alone could be either, so other cells must prove it."""
        if self._decimal:
            return self._decimal
        cells = self._cells[position]
        kinds = list(map(numbers.signs, cells))
        own = [kind for kind in kinds if len(kind) == 1]
        proven = {max(".,", key=own.count)} if own else self._evidence
        grouped = bool(own) and any(numbers.is_grouped(cell, *proven) for cell in cells)
        default = "." if self._separator != ";" else ""
        for index in (i for i, kind in enumerate(kinds) if len(kind) == 2):
            sign = "." if "." in cells[index] else ","
            if proven == {sign} or (not proven and sign == default) or grouped:
                continue
            raise self._error(
                position,
                index,
                f"could mean {cells[index].replace(',', '.')} or {cells[index].replace(sign, '')}. "
                'Say which with decimal = "." or decimal = ",".',
            )
        return next(iter(proven)) if len(proven) == 1 else "."

    @functools.cached_property
    def _evidence(self) -> set[str]:
        columns = (cells for position, cells in enumerate(self._cells) if self.is_numeric(position))
        return set().union(*map(numbers.evidence, columns))

    def _error(self, position: int, index: int, message: str) -> BayesGumError:
        column = shown(self.names[position] or position + 1)
        return BayesGumError(
            f"row {self.layout.data[index].number}: {shown(self._cells[position][index])} in "
            f"column {column} {message}"
        )

    def _refuse_summary(self, number: int, labels: set[str]) -> None:
        if labels:
            raise BayesGumError(
                f"row {number}: {shown(min(labels))} marks a summary of the data, not a reading. "
                f"Give the readings as rows = [{self.layout.data[0].number}, {number - 1}]."
            )

    def _refuse_summaries(self) -> None:
        """A mean or a total under the readings would pass for one more reading."""
        data = self.layout.data
        for _position, cells in enumerate(self._cells):
            if labels := summary_labels(cells):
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
            raise self._error(
                0,
                len(first) - 1,
                "is a gap or a label, as beside a total. Mend it, or choose the readings with "
                "rows.",
            )
        if len(data) > 3 and data[-1].number > data[-2].number + 1 and self._ends_in_its_mean():
            raise BayesGumError(
                f"row {data[-1].number}: it stands apart, and holds the mean or the sum of those "
                f"above. Give the readings as rows = [{data[0].number}, {data[-2].number}], or "
                "include it in rows."
            )

    def _ends_in_its_mean(self) -> bool:
        for cells in self._cells:
            values = np.array(
                [numbers.as_float(cell, ".") or numbers.as_float(cell, ",") or 0 for cell in cells]
            )
            if np.ptp(values) and min(
                abs(values[-1] - x) for x in (values[:-1].mean(), values[:-1].sum())
            ) < 0.005 * np.ptp(values[:-1]):
                return True
        return False
