"""`read_table`, and the parser that it shares with model files."""

from __future__ import annotations

import re
import warnings
from typing import TYPE_CHECKING, Any

from bayesgum._util.arguments import checked_call, one_of, whole_number
from bayesgum._util.atomic import as_path
from bayesgum.errors import BayesGumError, BayesGumWarning, listing
from bayesgum.files.checks import locate_errors, quote_value
from bayesgum.files.tables import cells
from bayesgum.files.tables.blocks import Block
from bayesgum.files.tables.column_units import read_column
from bayesgum.files.tables.conversion import (
    Column,
    describe_mixture,
    is_unknown_unit,
    resolve_unit,
    respell_unit,
)
from bayesgum.files.tables.layout import find_layout, parse_rows
from bayesgum.files.tables.long import read_long_table
from bayesgum.files.tables.numbers import UNCOMPUTED
from bayesgum.files.tables.separators import detect_separator
from bayesgum.files.tables.stated_units import split_name
from bayesgum.files.tables.table import Table
from bayesgum.files.tables.workbook import read_workbook
from bayesgum.files.text import decode_text, read_bytes

if TYPE_CHECKING:
    import pandas as pd

#: A larger table would take several gigabytes of memory as rows of cells.
MAX_MEGABYTES = 200
OPTIONS = ("sheet", "decimal", "encoding", "separator", "header", "rows")
_SEPARATORS = {",": ",", ";": ";", "\t": "\t", "tab": "\t", " ": " ", "space": " ", "|": "|"}
#: The layout of a long file is found from this much of its start, up to this many regular rows.
_HEAD_CHARACTERS = 40_000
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
    missing: str = "error",
) -> pd.DataFrame:
    """Read a table from a CSV, TSV, aligned text or xlsx file, as a laboratory saved it.

    The encoding, the separator, the decimal sign, the headings and the units are detected, and
    titles, comments and end marks are passed over. Whatever could be misread is an error that
    names the row, and the option that settles it.

    Parameters
    ----------
    path : str or path-like
        The file.
    columns : list of str or int, optional
        The names of the columns to read, or their positions from 1. By default, all.
    sheet : str or int, optional
        The name of a workbook's sheet, or its position among the visible tabs, from 1. Needed if
        several hold numbers.
    decimal : {".", ","}, optional
        The decimal sign.
    encoding : str, optional
        The encoding of a text file, such as "cp1250".
    separator : {",", ";", "|", "tab", "space"}, optional
        What separates the columns of a text file.
    header : int, optional
        The row of the headings. Rows count from 1, as an editor or a spreadsheet shows them.
    rows : [first, last] or str, optional
        The rows of the data, such as ``[5, 20]`` or ``"5-20, 22-"``.
    missing : {"error", "nan"}, default "error"
        What to do about a gap in a column of numbers. `observe` can drop a NaN.

    Returns
    -------
    pandas.DataFrame
        With columns of floats or of text. ``attrs["units"]`` holds the units by column, and
        ``attrs["left_out"]`` describes the rows that were passed over. The numbers are those that
        the file shows, and are not converted. ``table["p"]`` also finds a column ``p [bar]``.
        Units that are not understood are also listed in ``attrs["unknown_units"]``. A column with
        limits such as ``<0.5`` stays text, which `observe` takes as censored values.

    Warns
    -----
    BayesGumWarning
        If rows that look like readings were left out, or if the rows, the sheet or a column's
        unit are in doubt.

    Notes
    -----
    First rows that fit the data but look like settings or numbered headings, as ``Gain,10`` or a
    plate's ``,1,2,3`` do, are read with a warning. An earlier table whose headings lack the column
    that is asked for is left out without one. Words such as ``ms,mw`` are units under a row of
    names, and names under a title; in doubt they are units, and still find their columns.

    In a workbook:

    - Rows of formulas that were never computed, and a formula that sums up its own column, are left
      out with a warning. An error value is text among numbers.
    - Hidden rows are read, and a number shown in thousands with no unit is read as it is stored,
      each with a warning. One also comes where hidden sheets or charts shift the position given as
      `sheet`.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import bayesgum as bg
    >>> lines = ["Force calibration", "", "Load;Signal", "kN;mV", "0,5;1,05", "1,0;2,01"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "force.csv")
    ...     _ = path.write_text("\\n".join(lines))
    ...     table = bg.read_table(path)
    >>> table["Signal"].tolist(), table.attrs["units"]
    ([1.05, 2.01], {'Load': 'kN', 'Signal': 'mV'})
    """
    from bayesgum.files.tables.frame import TableFrame

    with locate_errors(str(path)):
        options = dict(
            zip(OPTIONS, (sheet, decimal, encoding, separator, header, rows), strict=True)
        )
        has_gaps = one_of(missing, "missing", ("error", "nan")) == "nan"
        data = read_bytes(as_path(path), MAX_MEGABYTES)
        table = parse_table(data, **options)
        if columns is None:
            chosen = [i for i, name in enumerate(table.names) if name or not table.is_empty(i)]
            chosen = [i for i in chosen if table.names[i] or i not in table.settings]
        else:
            columns = list(columns) if isinstance(columns, list | tuple) else [columns]
            table = find_table_with(columns, table, data, options)
            chosen = list(map(table.find_column, columns))
        numeric = {i: read_column(table, i, True, has_gaps) for i in chosen if table.is_numeric(i)}
        for i, column in numeric.items():
            if _holds_fractions(table, i, column):
                numeric[i] = column._replace(numbers=resolve_unit(column, None).numbers, stated=[])
        frame = TableFrame(
            {
                i: _with_signs(numeric[i], table.get_cells(i))
                if i in numeric
                else table.read_labels(i)
                for i in chosen
            },
            copy=False,
        )
    frame.columns = [table.names[i] or i + 1 for i in frame.columns]
    units = {
        table.names[i] or i + 1: respell_unit(numeric[i].unit)
        if i in numeric
        else _find_label_unit(table, i)
        for i in chosen
    }
    left_out = list(table.layout.left_out)
    if columns is None and (beside := [str(i + 1) for i in table.settings if i not in chosen]):
        left_out.append(f"columns {listing(beside)} left out (settings beside the table)")
    frame.attrs.update(units={name: x for name, x in units.items() if x}, left_out=left_out)
    if unknown := {name: text for name, text in units.items() if is_unknown_unit(text)}:
        frame.attrs["unknown_units"] = unknown
    messages = table.layout.list_warnings(columns)
    for position in chosen:
        messages += _list_doubts(table, position, numeric.get(position))
    for message in messages:
        warnings.warn(f"{path}: {message}", BayesGumWarning, stacklevel=3)
    return frame


def _with_signs(column: Column, cells: tuple[str, ...]) -> Any:
    """Return a column's numbers; as text if any is a limit, so that none can pass for a reading."""
    if column.signs is None:
        return column.numbers
    texts: list[str | None] = []
    for cell, sign, number in zip(cells, column.signs, column.numbers.tolist(), strict=True):
        # A cell keeps its own digits, unless its unit or its decimal sign had to be changed.
        is_as_written = re.fullmatch(r"[-+.0-9eE]+", cell) and float(cell) == number
        texts.append(f"{sign}{cell if is_as_written else number}" if number == number else None)
    return texts


def _find_label_unit(table: Table, position: int) -> str:
    """Return the unit that is stated for a column of text, such as hh:mm for times."""
    heading = table.headings[position]
    return heading.unit or split_name(heading.name)[1]


def _holds_fractions(table: Table, position: int, column: Column) -> bool:
    """Tell whether only the format of a workbook's cells makes percentages of its fractions."""
    is_stored = column.is_percentage and getattr(table.get_cells(position)[0], "is_exact", False)
    return is_stored and "%" not in "".join(table.headings[position].lines)


def _list_doubts(table: Table, position: int, column: Column | None) -> list[str]:
    """List the warnings for a column whose numbers may not be what a program takes them for."""
    name, cells = quote_value(table.names[position] or position + 1), table.get_cells(position)
    if column is None:
        return [
            f"column {name} has formulas that were never computed. Open the workbook in a "
            "spreadsheet and save it, or choose columns. [rows_left_out]"
        ] * (UNCOMPUTED in cells)
    if column.row_units:
        mixture = describe_mixture(column.row_units)
        return [f"column {name} {mixture}. Choose rows that have one unit. [table_unit]"]
    if column.conflict:
        return [f"column {name} {column.conflict}. Mend the heading or the cells. [table_unit]"]
    if _holds_fractions(table, position, column):
        return [
            f"column {name} is shown in %, but is read as the fractions that the sheet stores. Put "
            "[%] in its heading to read it in %, or format its cells as numbers. [table_unit]"
        ]
    return []


def parse_table(
    data: bytes,
    sheet: Any = None,
    decimal: Any = None,
    encoding: Any = None,
    separator: Any = None,
    header: Any = None,
    rows: Any = None,
) -> Table:
    """Parse the bytes of a text file or a workbook. The options are those of `read_table`."""
    if decimal not in (None, ".", ","):
        raise BayesGumError(f'decimal is {decimal!r}. Give "." or ",".')
    if separator is not None and str(separator) not in _SEPARATORS:
        raise BayesGumError(f'separator is {separator!r}. Give ",", ";", "|", "tab" or "space".')
    ranges, header = parse_rows(rows), None if header is None else whole_number(header, "header", 1)

    def build_table(found: list[cells.Row], separator: str) -> Table:
        cells.split_cell_limits(found, header)
        cells.split_cell_units(found)
        return Table(
            find_layout(found, ranges, header, separator == cells.SPACE),
            separator,
            decimal,
            ranges is not None,
        )

    if data.startswith(b"PK\x03\x04"):
        sheet_rows, doubts = read_workbook(data, sheet)
        whole = build_table(sheet_rows, cells.NONE)
        whole.layout.doubts += doubts
        return whole
    if sheet is not None:
        raise BayesGumError("sheet is given, but this is not an xlsx workbook. Remove it.")
    text = decode_text(data, encoding, padded=True)
    if stated := re.match(r'"?sep=(.)"?\n', text):  # Excel's own way to name the separator.
        separator, text = separator or stated[1], text[stated.end() - 1 :]
    separator = _SEPARATORS.get(separator)
    if len(text) > 4 * _HEAD_CHARACTERS and ranges is None:
        lines = text[:_HEAD_CHARACTERS].split("\n")[:-1]
        try:
            found = separator or detect_separator(lines, decimal)
            head = build_table(cells.split_rows(_take_head(lines, found), found), found)
            if (table := read_long_table(text, head, found)) is not None:
                return table
        except (BayesGumError, ValueError):
            pass  # The full reading below finds the row at fault, if there is one.
    lines = text.split("\n")
    end = len(lines) if ranges is None else int(min(max(last for _, last in ranges), len(lines)))
    found = separator or detect_separator(lines[:end], decimal)
    return build_table(cells.split_rows(lines, found), found)


def find_table_with(columns: list[Any], main: Table, data: bytes, options: dict[str, Any]) -> Table:
    """Return the file's `main` table, unless only another one has these columns."""
    if all(map(main.has_column, columns)) or not all(isinstance(x, str) for x in columns):
        return main
    others = [x for x in main.layout.other_tables if x.lead and all(map(x.may_hold, columns))]
    if len(others) != 1:
        return main
    rows = [others[0].data[0].number, others[0].data[-1].number]
    table = parse_table(data, **{**options, "header": None, "rows": rows})
    table.refuse_summaries()
    # The main table's headings may have been a failed reading, so its rows are always announced.
    table.layout.other_tables.append(Block([], main.layout.data))
    return table


def _take_head(lines: list[str], separator: str) -> list[str]:
    """Return the lines up to the end of the first long run that is as wide as the last line."""
    width = len(cells.split_line(lines[-1], separator)) if lines else 0
    run = 0
    for index, line in enumerate(lines):
        run = run + 1 if len(cells.split_line(line, separator)) == width else 0
        if run == _HEAD_ROWS:
            return lines[: index + 1]
    return lines
