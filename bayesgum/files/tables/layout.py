"""The account of a file: its preamble, its headings, its rows of data, and what is left out."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass
from typing import Any

from bayesgum.errors import BayesGumError, listing
from bayesgum.files.tables.blocks import Block, choose_block, find_other_tables, split_blocks
from bayesgum.files.tables.cells import Aside, Row
from bayesgum.files.tables.headings import (
    Heading,
    HeadingRows,
    extend_heading_row,
    find_heading_rows,
    parse_headings,
)
from bayesgum.files.tables.numbers import is_number
from bayesgum.files.tables.patterns import PATTERN_ROWS, Pattern, find_pattern, is_ruler
from bayesgum.files.tables.preamble import count_doubtful_rows

Ranges = list[tuple[int, float]]
_MAX_GAP_DASHES = 4
#: For each kind of row that is set aside: why it may matter, and how to settle that.
_ASIDE_WARNINGS = {
    Aside.COMMENT: "as comments, though they look like readings. Choose rows to confirm it",
    Aside.STATISTIC: "as a formula's summary of the column. Choose rows, to take them in or to "
    "confirm it",
    Aside.UNCOMPUTED: "as formulas that were never computed. Open the workbook in a spreadsheet "
    "and save it, or choose rows to confirm it",
}


@dataclass
class Layout:
    """What the rows of a file are."""

    preamble: list[Row]
    headings: list[Heading]
    data: list[Row]
    #: The file's other blocks of data, which are not read.
    other_tables: list[Block]
    #: Sentences on the rows that were left out, and on those among them that look like data.
    left_out: list[str]
    warnings: list[str]
    #: Sentences on what was read, but may not be what the user meant.
    doubts: list[str]

    def list_warnings(self, columns: list[Any] | None) -> list[str]:
        """List the warnings with their codes, also of other tables that may have the `columns`."""
        others = [x for x in self.other_tables if columns is None or any(map(x.may_hold, columns))]
        numbers = [row.number for other in others for row in other.data]
        lost = self.warnings + _warn_of_readings(numbers, self.data)
        doubts = [f"{doubt}. [table_layout]" for doubt in self.doubts]
        return [f"{warning}. [rows_left_out]" for warning in lost] + doubts


def parse_rows(rows: Any) -> Ranges | None:
    """Parse [first, last], or text such as "5-20, 22-", into inclusive ranges of row numbers."""
    if rows is None:
        return None
    if isinstance(rows, list | tuple) and len(rows) == 2 and all(type(x) is int for x in rows):
        rows = f"{rows[0]}-{rows[1]}"
    parts = [
        re.fullmatch(r"\s*([0-9]{1,9})\s*(?:([-:])\s*([0-9]{1,9})?)?\s*", part)
        for part in str(rows).split(",")
    ]
    ranges: Ranges = [
        (int(m[1]), int(m[3]) if m[3] else float("inf") if m[2] else int(m[1])) for m in parts if m
    ]
    if (
        not isinstance(rows, str)
        or len(ranges) < len(parts)
        or any(not 1 <= a <= b for a, b in ranges)
    ):
        raise BayesGumError(
            'rows must be [first, last], or text such as "5-20, 22-30", in the file\'s row '
            "numbers from 1."
        )
    return ranges


def find_layout(rows: list[Row], ranges: Ranges | None, header: int | None, spaced: bool) -> Layout:
    """Sort the rows into headings, data and the rest. `spaced` means that spaces align them."""

    def is_chosen(row: Row) -> bool:
        is_in_ranges = ranges is None or any(a <= row.number <= b for a, b in ranges)
        return is_in_ranges and row.number > (header or 0)

    def is_offered(row: Row) -> bool:
        if row.aside is Aside.STATISTIC:
            return ranges is not None or not any(map(is_number, row.cells))
        return row.aside in (None, Aside.HIDDEN)

    filled = [row for row in rows if row.cells]
    offered = [row for row in filled if is_offered(row) and is_chosen(row)]
    if header is None:
        pattern, found, data = _find_table(filled, offered, spaced, ranges is not None)
    else:
        pattern, found, data = _find_table_under(header, filled, offered)
    # A line may close the table. A few dashes are what a meter shows when it has no reading.
    while len(data) > 1 and is_ruler(data[-1]) and len(data[-1].cells[0]) > _MAX_GAP_DASHES:
        data.pop()
    headings = parse_headings(found, pattern.width, spaced)
    used = {row.number for row in (*found.rows, *data)}
    out = [row for row in rows if row.number not in used and row.number <= filled[-1].number]
    unused = {row.number for row in out if row.cells and is_offered(row) and is_chosen(row)}
    names = [heading.name for heading in headings]
    others = list(find_other_tables(filled, unused, names, data[0])) if unused else []
    warnings = _warn_of_asides([row for row in out if is_chosen(row)], data, pattern)
    # Between the headings and the data, whatever is not text may be a reading with a gap.
    top = found.rows[-1].number if found.rows else data[0].number
    slips = [row for row in out if row.number in unused and top < row.number < data[0].number]
    gapped = [row.number for row in slips if _is_reading_with_gap(row, pattern)]
    warnings += _warn_of_readings(gapped, data)
    kinds: dict[str, list[int]] = {}
    for row in out:
        if row.cells or row.number > data[0].number:
            kind = _name_kind(row, data, is_chosen(row), pattern)
            kinds.setdefault(kind, []).append(row.number)
    left_out = [f"{describe_rows(numbers)} left out ({kind})" for kind, numbers in kinds.items()]
    preamble = [row for row in out if row.cells and row.number < data[0].number]
    preamble += [row for row in found.rows if row.is_comment and row is not found.names]
    doubts = [] if ranges else _doubt_hidden_rows(data)
    if ranges is None and header is None:
        doubts += _doubt_first_rows(data, pattern, all(names[i] for i in pattern.numeric))
    return Layout(preamble, headings, data, others, left_out, warnings, doubts)


def describe_rows(numbers: list[int]) -> str:
    """Write row numbers as text, such as "rows 1-3 and 7"."""
    runs = [
        [number for _, number in run]
        for _, run in itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    ]
    return f"row{'s' * (len(numbers) > 1)} " + listing(
        f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs
    )


def _find_table(
    filled: list[Row], offered: list[Row], spaced: bool, are_chosen: bool
) -> tuple[Pattern, HeadingRows, list[Row]]:
    """Find the main block among the `offered` rows, and its headings among all `filled` ones."""
    pattern = find_pattern(offered)
    above = [row for row in filled if row.number < offered[0].number and pattern.is_text(row)]
    data = choose_block(split_blocks(offered, pattern, above), pattern).data or offered
    pattern = find_pattern(data)
    first = next(index for index, row in enumerate(data) if pattern.matches(row))
    # Rows with gaps or slips just above belong to the data, and must not vanish as a preamble.
    while first and not pattern.is_text(row := data[first - 1]):
        is_adjacent = row.number + 1 == data[first].number
        if not (is_adjacent or (are_chosen and row.cells[0][:1].isdigit())):
            break
        first -= 1
    data = list(itertools.dropwhile(is_ruler, data[first:]))
    above = [r for r in filled if r.number < data[0].number and r.aside != Aside.UNCOMPUTED]
    return pattern, find_heading_rows(above, pattern, spaced), data


def _find_table_under(
    header: int, filled: list[Row], offered: list[Row]
) -> tuple[Pattern, HeadingRows, list[Row]]:
    """Take the block that follows the row of names that the user states."""
    numeric = (row for row in offered if any(map(is_number, row.cells)))
    first = list(itertools.islice(numeric, PATTERN_ROWS))
    pattern = find_pattern(first[::-1])
    names = next((row for row in filled if row.number == header), None)
    if names is None:
        raise BayesGumError(f"header: row {header} is empty. Give the row that names the columns.")
    below = [row for row in filled if header < row.number < first[-1].number]
    found = extend_heading_row(names, below, pattern)
    rest = [row for row in offered if row.number > found.rows[-1].number]
    rest = list(itertools.dropwhile(is_ruler, rest))
    block = split_blocks(rest, pattern, [row for row in filled if row.number < rest[0].number])[0]
    data = block.lead + block.data
    return find_pattern(data), found, data


def _warn_of_readings(numbers: list[int], data: list[Row]) -> list[str]:
    if not numbers:
        return []
    return [
        f"{describe_rows(numbers)} left out, though they look like readings; the table that is "
        f"read has rows = [{data[0].number}, {data[-1].number}]. Choose rows, to read the others "
        "or to confirm it"
    ]


def _doubt_hidden_rows(data: list[Row]) -> list[str]:
    """Describe the readings that the sheet hides, whether to save room or to reject them."""
    hidden = [row.number for row in data if row.aside is Aside.HIDDEN]
    if not hidden:
        return []
    return [
        f"{describe_rows(hidden)} read, though hidden in the sheet. Choose rows, to leave them "
        f"out, or confirm it with rows = [{data[0].number}, {data[-1].number}]"
    ]


def _doubt_first_rows(data: list[Row], pattern: Pattern, is_headed: bool) -> list[str]:
    """Describe the first rows of the data, if they may belong to the preamble."""
    count = count_doubtful_rows(data, pattern, is_headed)
    if not count:
        return []
    return [
        f"{describe_rows([row.number for row in data[:count]])} read as data, though they look "
        f'like settings or headings. Leave them out with rows = "{data[count].number}-", or '
        f'confirm it with rows = "{data[0].number}-"'
    ]


def _is_reading_with_gap(row: Row, pattern: Pattern) -> bool:
    if pattern.is_text(row) or is_ruler(row):
        return False
    return row.cells[0][:1].isdigit() or (0 not in pattern.numeric and not any(pattern.pick(row)))


def _warn_of_asides(rows: list[Row], data: list[Row], pattern: Pattern) -> list[str]:
    """Describe the rows that the file sets aside, if they look like readings."""

    def looks_like_data(row: Row) -> bool:
        if row.aside is Aside.UNCOMPUTED:
            return any(pattern.pick(row))
        if row.aside is Aside.COMMENT and row.number < data[0].number:
            return pattern.matches(row)
        is_whole = row.aside is not Aside.COMMENT or len(row.cells) == pattern.width
        is_worded = row.aside is Aside.COMMENT and any(x.isalpha() for x in pattern.pick(row))
        has_number = any(map(is_number, pattern.pick(row)))
        return pattern.matches(row) or (is_whole and has_number and not is_worded)

    warnings = []
    for aside, sentence in _ASIDE_WARNINGS.items():
        if numbers := [row.number for row in rows if row.aside is aside and looks_like_data(row)]:
            warnings.append(f"{describe_rows(numbers)} left out {sentence}")
    return warnings


def _name_kind(row: Row, data: list[Row], is_chosen: bool, pattern: Pattern) -> str:
    """Say why a row was left out."""
    if row.number < data[0].number and (is_chosen or not pattern.matches(row)):
        return "above the table"
    if not row.cells:
        return "empty"
    if row.aside and row.aside is not Aside.HIDDEN and (is_chosen or row.is_comment):
        return row.aside.value
    if not is_chosen:
        return "not among the chosen rows"
    return "below the table" if row.number > data[-1].number else "repeated headings"
