"""`read_table`: the one reader behind every table."""

from __future__ import annotations

import re
import warnings
from typing import TYPE_CHECKING, Any

from bayesgum._util.arguments import checked_call, whole_number
from bayesgum._util.atomic import as_path
from bayesgum.errors import BayesGumError, BayesGumWarning
from bayesgum.files.places import at
from bayesgum.files.tables import cells
from bayesgum.files.tables.layout import find_layout, parse_rows
from bayesgum.files.tables.long import whole_table
from bayesgum.files.tables.table import Table
from bayesgum.files.text import decoded, read_bytes

if TYPE_CHECKING:
    import pandas as pd

MOST_MEGABYTES = 200
OPTIONS = ("sheet", "decimal", "encoding", "separator", "header", "rows")
_SEPARATORS = {",": ",", ";": ";", "\t": "\t", "tab": "\t", " ": " ", "space": " ", "|": "|"}
_HEAD = 40_000
_HEAD_ROWS = 150


@checked_call
def read_table(
    path: Any,
    *,
    columns: Any = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    header: int | None = None,
    rows: Any = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, aligned text or xlsx table. Whatever is in doubt is an error, with its row.

    Parameters
    ----------
    columns : list
        Names, or positions from 1, of the columns wanted; by default all.
    sheet, decimal, encoding, separator
        Settle what the file does not show by itself.
    header, rows
        The row of headings, and those of the data as [first, last] or "5-20, 22-30", numbered as
        an editor or a spreadsheet shows them.

    The frame's `attrs` hold the columns' `units` and the rows `left_out`.
    """
    import pandas as pd

    with at(str(path)):
        options = dict(
            zip(OPTIONS, (sheet, decimal, encoding, separator, header, rows), strict=True)
        )
        table = parse_table(read_bytes(as_path(path), MOST_MEGABYTES), **options)
        if columns is None:
            chosen = [i for i, name in enumerate(table.names) if name or not table.is_empty(i)]
        else:
            chosen = list(
                map(table.position, columns if isinstance(columns, list | tuple) else [columns])
            )
        frame = pd.DataFrame(
            {i: table.numbers(i) if table.is_numeric(i) else table.labels(i) for i in chosen},
            copy=False,
        )
    frame.columns = [table.names[i] or i + 1 for i in frame.columns]
    units = {table.names[i]: table.units[i] for i in chosen if table.units[i]}
    frame.attrs.update(units=units, left_out=table.layout.left_out)
    for doubt in table.layout.doubts:
        warnings.warn(
            f"{path}: {doubt}. Choose rows to confirm it. [rows_left_out]",
            BayesGumWarning,
            stacklevel=3,
        )
    return frame


def parse_table(
    data: bytes,
    sheet: Any = None,
    decimal: Any = None,
    encoding: Any = None,
    separator: Any = None,
    header: Any = None,
    rows: Any = None,
) -> Table:
    if decimal not in (None, ".", ","):
        raise BayesGumError(f'decimal is {decimal!r}. Give "." or ",".')
    if separator is not None and str(separator) not in _SEPARATORS:
        raise BayesGumError(f'separator is {separator!r}. Give ",", ";", "|", "tab" or "space".')
    ranges, header = parse_rows(rows), None if header is None else whole_number(header, "header", 1)

    def table_of(found: list[cells.Row], separator: str) -> Table:
        return Table(
            find_layout(found, ranges, header, separator == cells.SPACE),
            separator,
            decimal,
            ranges is not None,
        )

    if data.startswith(b"PK\x03\x04"):
        return table_of(cells.workbook_rows(data, sheet), cells.NONE)
    if sheet is not None:
        raise BayesGumError("sheet is given, but this is not an xlsx workbook. Remove it.")
    text = decoded(data, encoding)
    if stated := re.match(r'"?sep=(.)"?\n', text):  # Excel's own way to name the separator.
        separator, text = separator or stated[1], text[stated.end() - 1 :]
    separator = _SEPARATORS.get(separator)
    if len(text) > 4 * _HEAD and ranges is None:
        lines = text[:_HEAD].split("\n")[:-1]
        try:
            found = separator or cells.detect_separator(lines, decimal)
            head = table_of(cells.text_rows(_opening(lines, found), found), found)
            if (table := whole_table(text, head, found)) is not None:
                return table
        except (BayesGumError, ValueError):
            pass  # The full reading below finds the row at fault, if there is one.
    lines = text.split("\n")
    end = len(lines) if ranges is None else int(min(max(last for _, last in ranges), len(lines)))
    found = separator or cells.detect_separator(lines[:end], decimal)
    return table_of(cells.text_rows(lines, found), found)


def _opening(lines: list[str], separator: str) -> list[str]:
    """The lines up to where the rows have long looked like the last, which are data."""
    width = len(cells.split_line(lines[-1], separator)) if lines else 0
    run = 0
    for index, line in enumerate(lines):
        run = run + 1 if len(cells.split_line(line, separator)) == width else 0
        if run == _HEAD_ROWS:
            return lines[: index + 1]
    return lines
