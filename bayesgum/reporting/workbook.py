"""Tables as Excel workbooks, in which numbers are numbers and users' text stays text."""

from __future__ import annotations

import io
import math
import numbers
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesgum.errors import BayesGumError
from bayesgum.results.display import sanitise_text

#: Excel's limits, beyond which it would cut the table short.
_MAX_ROWS, _MAX_COLUMNS, _MAX_CHARACTERS = 2**20, 2**14, 2**15 - 1
#: A column is made as wide as its first cells need, within these numbers of characters.
_MIN_WIDTH, _MAX_WIDTH, _MEASURED_ROWS = 12, 50, 100


def format_workbook(rows: Sequence[Sequence[Any]], notes: Sequence[str]) -> bytes:
    """Return a workbook with these rows, of which the first holds headings, and notes beneath."""
    import openpyxl
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    lines = [*rows, *([[]] if notes else []), *([note] for note in notes)]
    if len(lines) > _MAX_ROWS or len(rows[0]) > _MAX_COLUMNS:
        raise BayesGumError(
            f"export: a sheet holds {_MAX_ROWS:,} rows of {_MAX_COLUMNS:,} cells, and this table "
            f"has {len(lines):,} of {len(rows[0]):,}. Use .csv."
        )
    book = openpyxl.Workbook()
    sheet = book.active
    for row, line in enumerate(lines, start=1):
        for column, value in enumerate(map(_convert_value, line), start=1):
            cell = sheet.cell(row, column, value)
            if isinstance(value, str):
                # The type keeps "=A1" and "#N/A" text, and the prefix keeps them so when edited.
                cell.data_type, cell.quotePrefix = "s", True
    for column, cells in enumerate(zip(*rows[:_MEASURED_ROWS], strict=True), start=1):
        sheet.cell(1, column).font = Font(bold=True)
        longest = max((len(cell) + 2 for cell in cells if isinstance(cell, str)), default=0)
        width = min(max(longest, _MIN_WIDTH), _MAX_WIDTH)
        sheet.column_dimensions[get_column_letter(column)].width = width
    sheet.freeze_panes = "B2"
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def _convert_value(value: Any) -> Any:
    """Return what a cell can hold: a finite number, a truth value, text, or None if it is empty."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, numbers.Real) and not math.isinf(value):
        return None if math.isnan(value) else value
    # Excel reads _x0041_ as the letter A, unless its first underscore is escaped in the same way.
    text = re.sub(
        r"_(?=x[0-9A-Fa-f]{4}_)", "_x005F_", sanitise_text("" if value is None else value)
    )
    if len(text) > _MAX_CHARACTERS:
        raise BayesGumError(
            f"export: the text that begins {text[:20]!r} is longer than the {_MAX_CHARACTERS:,} "
            "characters of a cell. Shorten it, or use .csv."
        )
    # XML cannot hold these two, though they are not control characters.
    return text.translate({0xFFFE: 0xFFFD, 0xFFFF: 0xFFFD}) or None
