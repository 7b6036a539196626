"""Splitting text or a workbook into rows of cells, each with its row number in the file."""

from __future__ import annotations

import csv
import io
import re
import warnings
import zipfile
from collections import defaultdict
from typing import Any, NamedTuple

from bayesgum.errors import BayesGumError, listing, suggestion
from bayesgum.files.tables.numbers import is_number

#: A small workbook can unpack to any size. These limits keep one from exhausting the memory.
MAX_UNPACKED_MEGABYTES = 500
MAX_CELLS = 50_000_000
#: The separators of columns that are aligned by spaces, and of a table with one column.
SPACE, NONE = " ", "\0"
# A line that begins with #, //, % or !, unless that is a spreadsheet's error value or a heading.
_COMMENT = re.compile(r"\s*(#(?![0-9]+[,;\t]|N/A|DIV|VALUE|REF|NUM|NAME)|//|%(?![,;\t]|\s*$)|!)")
_WORD = re.compile(r'"((?:[^"]|"")*)"(?=\s|$)|([^ \t]+)')


class Row(NamedTuple):
    """One row of the file, and its raw `text`.

    `cells` has no empty ones at its end. Those of a comment are what follows its mark.
    """

    number: int
    cells: list[str]
    is_comment: bool = False
    text: str = ""


def split_line(line: str, separator: str) -> list[str]:
    """Split a line into stripped cells, honouring quotes and dropping empty cells at the end."""
    if separator == SPACE:
        cells = [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(line)]
    elif '"' in line:
        cells = next(
            csv.reader(
                [line], delimiter="\x1f" if separator == NONE else separator, skipinitialspace=True
            ),
            [],
        )
    else:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def split_rows(lines: list[str], separator: str, first: int = 1) -> list[Row]:
    """Split lines into rows, which are numbered from `first`."""
    rows, index = [], 0
    try:
        while index < len(lines):
            line, number = lines[index], first + index
            mark = _COMMENT.match(line)
            if not mark and line.count('"') % 2 and _opens_quote(line, separator):
                line, index = _join_quoted_lines(lines, index, separator, number)
            rows.append(
                Row(
                    number,
                    split_line(line[mark.end() :] if mark else line, separator),
                    bool(mark),
                    line,
                )
            )
            index += 1
    except csv.Error as error:
        raise BayesGumError(
            f"row {first + index}: it cannot be split into cells ({error}). Check the file."
        ) from None
    return rows


def _opens_quote(line: str, separator: str) -> bool:
    """Tell whether the line's last cell opens a quotation and does not close it."""
    return bool(re.search(rf'(^|{re.escape(separator)})\s*"[^"]*$', line.replace('""', "")))


def _join_quoted_lines(
    lines: list[str], index: int, separator: str, number: int
) -> tuple[str, int]:
    """Join the lines of a quoted cell, such as a two-line heading, and return the last's index."""
    for last in range(index + 1, min(index + 8, len(lines))):
        inside = lines[last].partition('"')[0]
        if separator in inside and any(map(is_number, split_line(inside, separator))):
            break
        if lines[last].count('"') % 2:
            return " ".join(lines[index : last + 1]), last
    raise BayesGumError(f"row {number}: a quotation mark is never closed. Close or remove it.")


def detect_separator(lines: list[str], decimal: str | None) -> str:
    """Detect the separator from the last lines, which are data whatever the preamble holds."""
    tail = [line for line in lines[-400:] if line.strip() and not _COMMENT.match(line)][-60:]
    found = {
        separator: _score_separator(tail, separator)
        for separator in ("\t", ";", "|", ",", SPACE, NONE)
    }
    best = max(fit.score for fit in found.values())
    for separator in "\t;|":
        if found[separator].width > 1 and found[separator].rows >= 2 - (len(tail) < 4):
            return separator
    if found[","].width > 1 and any(
        re.search(r"[0-9],[0-9]", line) for line in tail[-found[","].rows :]
    ):
        # 1,5 is one number or two. Only the headings can tell.
        rivals = [
            s for s in (SPACE, NONE) if found[s].share == 1 and found[s].rows >= found[","].rows
        ]
        if rivals and decimal == ",":
            return rivals[-1]
        if rivals:
            return _choose_separator_by_headings(
                lines, found[","].width, rivals[-1], found[rivals[-1]].width, decimal
            )
    comma = found[","]
    if comma.width > 1 and (comma.rows >= found[SPACE].rows or comma.score == best):
        return ","
    return SPACE if found[SPACE].width > 1 or not found[NONE].rows else NONE


class _SeparatorScore(NamedTuple):
    """How many of the last `rows` have the commonest `width`, and the `share` that are numbers."""

    rows: int
    width: int
    share: float

    @property
    def score(self) -> float:
        return self.rows * self.share


def _score_separator(tail: list[str], separator: str) -> _SeparatorScore:
    """Measure how regular the last rows of numbers look when split by this separator."""
    try:
        rows = [split_line(line, separator) for line in tail]
    except csv.Error:
        return _SeparatorScore(0, 0, 0.0)
    numeric = [row for row in rows if any(map(is_number, row))]
    if not numeric:
        return _SeparatorScore(0, 0, 0.0)
    # A title with a number in it counts for less than a row of them.
    weights: dict[int, float] = defaultdict(float)
    for row in numeric[-9:]:
        weights[len(row)] += sum(map(is_number, row)) / len(row)
    width = max(weights, key=lambda width: (weights[width], width))
    alike = [row for row in numeric if len(row) == width][-9:]
    share = sum(is_number(cell) for row in alike for cell in row) / (width * len(alike))
    return _SeparatorScore(len(alike), width, share)


def _choose_separator_by_headings(
    lines: list[str], width: int, rival: str, rival_width: int, decimal: str | None
) -> str:
    """Choose between the comma and a `rival` under which commas are decimal signs, or refuse."""

    def is_data(line: str) -> bool:
        cells = split_line(line, rival)
        return len(cells) == rival_width and all(map(is_number, cells))

    first = next((index for index, line in enumerate(lines) if is_data(line)), 0)
    heading = next((line for line in reversed(lines[:first]) if line.strip()), "").strip("#% ")
    by_comma = len(split_line(heading, ",")) == width
    if decimal or (heading and not (by_comma and ", " in heading)):
        return "," if by_comma or not heading else rival
    raise BayesGumError(
        f"row {first + 1}: {lines[first].strip()[:40]!r} may have commas between columns, or "
        'decimal commas. Say which with decimal = "." or decimal = ",".'
    )


def read_workbook(data: bytes, sheet: Any) -> list[Row]:
    """Read the rows of one sheet of an xlsx workbook."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
        if size > MAX_UNPACKED_MEGABYTES * 10**6:
            raise BayesGumError(
                f"the workbook unpacks to {size / 1e6:,.0f} MB, above the limit of "
                f"{MAX_UNPACKED_MEGABYTES} MB. Save the one sheet as CSV."
            )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # About styles that it drops.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return _read_sheet(_choose_sheet(book.worksheets, sheet))
    except BayesGumError:
        raise
    except Exception as error:  # A damaged archive can fail in any of the parsers behind openpyxl.
        raise BayesGumError(
            f"this is not a readable xlsx workbook ({type(error).__name__}). Save it again, or "
            "as CSV."
        ) from None


def _choose_sheet(sheets: list[Any], sheet: Any) -> Any:
    """Choose a sheet by its name or position, or else the only one that holds data."""
    names = [each.title for each in sheets]
    for each in sheets:
        each.reset_dimensions()
    if sheet is None:
        used = [
            s
            for s in sheets
            if any(
                x is not None for row in s.iter_rows(max_row=2000, values_only=True) for x in row
            )
        ]
        if len(used) > 1:
            raise BayesGumError(
                f"the workbook has data on {listing(s.title for s in used)}. Choose one with sheet."
            )
        return (used or sheets)[0]
    for position, each in enumerate(sheets, start=1):
        if sheet == position or str(sheet).strip().casefold() == each.title.strip().casefold():
            return each
    raise BayesGumError(
        f"there is no sheet {sheet!r}; positions count from 1. {suggestion(str(sheet), names)}"
    )


def _read_sheet(sheet: Any) -> list[Row]:
    rows, count = [], 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        if (count := count + len(values) + 10) > MAX_CELLS:
            raise BayesGumError(
                f"the sheet has over {MAX_CELLS:,} cells. Remove what is not needed."
            )
        cells = list(map(_format_cell, values))
        while cells and not cells[-1]:
            cells.pop()
        mark = _COMMENT.match(",".join(cells)) if cells else None
        rows.append(
            Row(number, [cells[0][mark.end() :].strip(), *cells[1:]] if mark else cells, bool(mark))
        )
    return rows


def _format_cell(value: Any) -> str:
    """Write a workbook's cell as the text that a CSV file would hold."""
    if isinstance(value, float):
        text = repr(value)
        # The exponent marks a true number, whose point cannot be a thousands separator.
        return text + "e0" if len(text.partition(".")[2]) == 3 and "e" not in text else text
    return "" if value is None else str(value).strip()
