"""Splitting text into rows of cells, each with its row number in the file."""

from __future__ import annotations

import csv
import enum
import itertools
import re
from collections import Counter
from typing import NamedTuple

from bayesgum.errors import BayesGumError
from bayesgum.files.tables.numbers import is_number, is_value, split_limit, split_unit

#: The separators of columns that are aligned by spaces, and of a table with one column.
SPACE, NONE = " ", "\0"
# A line that begins with #, //, % or !, unless that is a spreadsheet's error value or a heading.
COMMENT = re.compile(
    r"\s*(#(?![0-9]+[,;\t]|N/[AD]|NV\b|DIV|VALUE|REF|NUM|NAME|GETTING_DATA"
    r"|[¡¿]?[A-ZÀ-Ý]+[!?](?:[,;\t]|\s*$))|//|%(?![,;\t]|\s*$)|!)"
)
_WORD = re.compile(r'"((?:[^"]|"")*)"(?=\s|$)|([^ \t]+)')

_SIGNS = frozenset("<>≤≥")
#: This many of the last rows tell which columns have a unit in each cell.
_UNIT_ROWS = 5


class Aside(enum.Enum):
    """The ways in which a file sets a row apart from its data."""

    COMMENT = "comments"
    HIDDEN = "hidden"
    UNCOMPUTED = "formulas without a result"
    STATISTIC = "summary formulas"


class Row(NamedTuple):
    """One row of the file, and its raw `text`.

    `cells` has no empty ones at its end. Those of a comment are what follows its mark.
    """

    number: int
    cells: list[str]
    aside: Aside | None = None
    text: str = ""

    @property
    def is_comment(self) -> bool:
        return self.aside is Aside.COMMENT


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
            mark = COMMENT.match(line)
            if not mark and line.count('"') % 2 and _opens_quote(line, separator):
                line, index = _join_quoted_lines(lines, index, separator, number)
            rows.append(
                Row(
                    number,
                    split_line(line[mark.end() :] if mark else line, separator),
                    Aside.COMMENT if mark else None,
                    line,
                )
            )
            index += 1
    except csv.Error as error:
        raise BayesGumError(
            f"row {first + index}: it cannot be split into cells ({error}). Check the file."
        ) from None
    return rows


def split_cell_limits(rows: list[Row], header: int | None) -> None:
    """Turn cells such as "<0.5" into numbers with a sign, so that their rows count as data.

    The first row that is so wide keeps them as headings, as of size classes, unless it has numbers.
    """
    widest = 1
    for row in rows:
        is_heading = len(row.cells) > widest and not any(map(is_number, row.cells))
        widest = max(widest, len(row.cells))
        for position, cell in enumerate(row.cells):
            if cell[:1] in _SIGNS and not is_heading and row.number != header:
                row.cells[position] = split_limit(cell) or cell


def split_cell_units(rows: list[Row]) -> None:
    """Turn cells such as "98.5%" into numbers, in each column that ends in such cells.

    Elsewhere they stay text, since "20 °C" may as well be a heading or a setting.
    """
    valued = (row for row in reversed(rows) if not row.aside and any(map(is_value, row.cells)))
    last = list(itertools.islice(valued, _UNIT_ROWS))
    # The last letter stands for the kind of unit, so that mV and V count as one.
    kinds = Counter(
        (i, unit[-1])
        for r in last
        for i, x in enumerate(r.cells)
        if (unit := getattr(x if getattr(x, "sign", "") else split_unit(x), "unit", ""))
    )
    for (position, letter), count in kinds.items():
        if 2 * count > len(last):
            for cells in (row.cells for row in rows if len(row.cells) > position):
                if cells[position].endswith(letter):
                    cells[position] = split_unit(cells[position]) or cells[position]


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
