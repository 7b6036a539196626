"""Finding a table's rows of headings, and what each says about each column."""

from __future__ import annotations

import re
from typing import NamedTuple

from bayesgum.errors import BayesGumError, listing
from bayesgum.files.tables.cells import Row
from bayesgum.files.tables.numbers import is_number
from bayesgum.files.tables.patterns import (
    BRACKETED,
    DASHES,
    Pattern,
    holds_only_units,
    is_failed_reading,
    is_ruler,
    is_unit_cell,
)
from bayesgum.files.tables.preamble import is_title
from bayesgum.files.tables.unit_words import is_clear_unit, is_everyday_unit, try_parse_unit
from bayesgum.files.text import NUL_MARK

#: Loggers write up to four rows: a group, a name, a unit and a statistic.
MAX_HEADING_ROWS = 4
_STATISTIC = re.compile(r"Min|Max|Avg|Smp|Std|Tot")


class Heading(NamedTuple):
    """What stands above one column."""

    name: str = ""
    #: Its cell in the row of units, without brackets.
    unit: str = ""
    #: Its cells in all the rows of headings, from the top.
    lines: tuple[str, ...] = ()


class HeadingRows(NamedTuple):
    """The rows of headings from the top, and which of them hold the names and the units."""

    rows: list[Row]
    names: Row | None = None
    units: Row | None = None


def find_heading_rows(above: list[Row], pattern: Pattern, spaced: bool) -> HeadingRows:
    """Find the headings among the rows `above` the data. `spaced` means that spaces align them."""
    found = [r for r in above if pattern.is_text(r) and not pattern.matches(r) and not is_ruler(r)]
    plain = [row for row in found if not row.is_comment]
    found = plain if plain and len(plain[-1].cells) >= pattern.width - 1 else found
    if not found:
        return HeadingRows([])
    found = [
        r._replace(cells=_split_again(r, pattern.width, spaced)) for r in found[-MAX_HEADING_ROWS:]
    ]
    rows = [last := found.pop()]
    while found and _continues_upwards(found[-1], rows[0], pattern):
        rows.insert(0, found.pop())
    if last.is_comment and len(last.cells) != pattern.width:
        return HeadingRows([])
    units = _find_units_row(rows, pattern)
    # Under a title, "ms, mw" and "nm, Abs" are names.
    if units is last and _may_be_names(last, pattern) and is_title(rows[-2], last, pattern):
        units = None
    if units is not last and len(rows) > 1 and _may_be_failed_reading(last, rows[-2], pattern):
        raise BayesGumError(
            f"row {last.number}: {listing(map(repr, last.cells))} may be headings or a "
            f"failed reading. Say which with header = {last.number}, or header = "
            f"{last.number - 1} and rows."
        )
    if units:
        return HeadingRows(rows, rows[rows.index(units) - 1], units)
    # Above one column of numbers, a second line of words may be a reading that failed.
    is_wrapped = len(pattern.numeric) > 1 or holds_only_units(pattern.pick(last))
    return HeadingRows(rows if is_wrapped else [last], last)


def extend_heading_row(names: Row, below: list[Row], pattern: Pattern) -> HeadingRows:
    """Add to a stated row of `names` the rows `below` that continue it."""
    rows = [names]
    for row in below[: MAX_HEADING_ROWS - 1]:
        if not pattern.is_text(row) or (is_failed_reading(row) and not holds_only_units(row.cells)):
            break
        rows.append(row)
    while len(pattern.numeric) == 1 and len(rows) > 1 and not _find_units_row(rows, pattern):
        rows.pop()
    units = _find_units_row(rows, pattern)
    if not units and len(rows) > 1 and holds_only_units(rows[1].cells):
        units = rows[1]
    return HeadingRows(rows if units else [names], names, units)


def parse_headings(found: HeadingRows, width: int, spaced: bool) -> list[Heading]:
    """Return the heading of each column."""
    if found.names is None:
        return [Heading()] * width
    names = _split_again(found.names, width, spaced)
    if spaced and len(names) != width:
        raise BayesGumError(
            f"row {found.names.number}: there are {len(names)} headings for {width} columns. Put "
            "two spaces between headings, and fill any gaps in the rows."
        )
    count = max(width, len(names))

    def pad(row: Row | None) -> list[str]:
        cells = _split_again(row, width, spaced) if row else []
        if spaced and row and found.names and len(cells) < width:
            cells = _align(cells, row.text, names, found.names.text)
        return [str(cell).strip(NUL_MARK) for cell in (cells + [""] * count)[:count]]

    units = [re.sub(r"^[\[(](.*)[\])]$", r"\1", unit).strip() for unit in pad(found.units)]
    return [
        Heading(name, "" if DASHES.fullmatch(unit) else unit, tuple(filter(None, lines)))
        for name, unit, *lines in zip(pad(found.names), units, *map(pad, found.rows), strict=True)
    ]


def _continues_upwards(row: Row, below: Row, pattern: Pattern) -> bool:
    """Tell whether a row of text is a further row of headings, and not a title."""
    if row.number + 1 != below.number or len(row.cells) < pattern.width:
        return False
    if pattern.width == 1:
        return len(row.cells[0].split()) < 3 or bool(BRACKETED.fullmatch(below.cells[0]))
    beyond = row.cells[pattern.width :]
    return not (all(beyond) and any(map(is_number, beyond)))


def _find_units_row(rows: list[Row], pattern: Pattern) -> Row | None:
    """Return the row below the first that has the most units, if any is a row of units."""

    def count_clear(row: Row) -> int:
        return sum(bool(BRACKETED.fullmatch(x)) or is_clear_unit(x) for x in row.cells)

    def is_units(row: Row) -> bool:
        if row is not rows[-1] and (len(pattern.numeric) == 1 or not count_clear(row)):
            return False
        cells = pattern.pick(row)
        # Some cells may be words, or units that are not known. Brackets are the surer sign.
        share = sum(map(is_unit_cell, cells)) / len(cells)
        is_mostly_units = share >= (1 / 3 if any(map(BRACKETED.fullmatch, cells)) else 1 / 2)
        return holds_only_units(row.cells) or (count_clear(row) > 0 and is_mostly_units)

    is_statistic = any(map(_STATISTIC.fullmatch, rows[-1].cells)) and len(rows) > 2
    if len(rows) > 1 and holds_only_units(rows[-1].cells) and not is_statistic:
        return rows[-1]
    return max(filter(is_units, reversed(rows[1:])), key=count_clear, default=None)


def _may_be_names(row: Row, pattern: Pattern) -> bool:
    """Tell whether a row of units has a word over numbers that is no unit as it is written."""

    def is_sure(cell: str) -> bool:
        is_spelled_out = len(cell) > 3 and is_everyday_unit(cell)
        return is_spelled_out or not cell[:1].isalpha() or try_parse_unit(cell) is not None

    cells = pattern.pick(row)
    return all(cells) and not any(map(BRACKETED.fullmatch, cells)) and not all(map(is_sure, cells))


def _may_be_failed_reading(row: Row, above: Row, pattern: Pattern) -> bool:
    is_heading = len(above.cells) == pattern.width and (
        pattern.width > 1 or len(above.cells[0].split()) < 2
    )
    return is_heading and not row.is_comment and is_failed_reading(row)


def _split_again(row: Row, width: int, spaced: bool) -> list[str]:
    """Split a row of headings again if spaces inside them made too many cells."""
    if spaced and len(row.cells) > width:
        text = row.text.strip().lstrip("#%!/ ") if row.is_comment else row.text.strip()
        for gap in (r"\s{2,}|\t", r"(?<!/)\s+(?![\s(\[/])"):
            if len(cells := re.split(gap, text)) == width:
                return cells
    return row.cells


def _align(cells: list[str], text: str, names: list[str], names_text: str) -> list[str]:
    """Put each cell of an aligned row that has gaps under the name that is nearest to it."""

    def find_middles(words: list[str], line: str) -> list[float]:
        middles, end = [], 0
        for word in words:
            end = line.find(word, end) + len(word)
            middles.append(end - len(word) / 2)
        return middles

    columns, aligned = find_middles(names, names_text), [""] * len(names)
    for cell, middle in zip(cells, find_middles(cells, text), strict=True):
        distances = [abs(column - middle) for column in columns]
        nearest = distances.index(min(distances))
        aligned[nearest] = f"{aligned[nearest]} {cell}".strip()
    return aligned
