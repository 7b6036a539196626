"""Finding which rows are the data, which are the headings and units, and which are left out."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

from bayesgum.errors import BayesGumError, listing
from bayesgum.files.tables.cells import Row
from bayesgum.files.tables.numbers import is_missing, is_number
from bayesgum.units.unit import parse_unit

Ranges = list[tuple[int, float]]
_SUMMARY = re.compile(
    r"\b(mean|average|avg|median|sum|(sub)?totals?|std|st\.?d?\.? ?dev|deviation|variance"
    r"|mittel(wert)?|summe|gesamt|moyenne|somme|promedio)\b"
    r"|^(min|max|minimum|maximum|s\.?d|rsd|sem|count|range|media|x̄|σ)[.:]?$",
    re.IGNORECASE,
)
_UNIT_IN_NAME = re.compile(r"(.*\S)\s*(?:\[(.+)\]|\((.+)\)|\s/\s*(.+))")


@dataclass
class Layout:
    """The names and units of a table's columns, and its rows of data."""

    names: list[str]
    units: list[str]
    data: list[Row]
    #: Sentences on the rows that were left out, and on those among them that look like data.
    left_out: list[str]
    warnings: list[str]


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

    def is_wanted(row: Row) -> bool:
        return (ranges is None or any(a <= row.number <= b for a, b in ranges)) and row.number > (
            header or 0
        )

    filled = [row for row in rows if row.cells and not row.is_comment]
    candidates = [row for row in filled if is_wanted(row)]
    width, numeric = _find_row_pattern(candidates)
    start = 0 if header else _find_first_data_row(candidates, width, numeric)
    data = candidates[start:]
    above = [row for row in rows if row.number < data[0].number and row.cells]
    if header is None:
        headings = _find_headings(above, width, numeric, spaced)
    else:
        headings = [row for row in rows if row.number == header and row.cells]
        if not headings:
            raise BayesGumError(
                f"header: row {header} is empty. Give the row that names the columns."
            )
        if len(data) > 1 and _is_units(data[0].cells):
            headings.append(data.pop(0))
    names, units = _parse_headings(headings, width, spaced)
    used = {row.number for row in (*headings, *data)}
    last = max(row.number for row in rows if row.cells)
    out = [
        row
        for row in rows
        if row.number not in used
        and row.number <= last
        and (row.cells or row.number > data[0].number)
    ]
    kinds = {
        "above the table": [
            r
            for r in out
            if r.number < data[0].number
            and (ranges is None or not _matches_pattern(r, width, numeric))
        ],
        "empty": [r for r in out if r.number > data[0].number and not r.cells],
        "comments": [r for r in out if r.number > data[0].number and r.cells and r.is_comment],
    }
    listed = {row.number for found in kinds.values() for row in found}
    kinds["not among the chosen rows"] = [row for row in out if row.number not in listed]
    hidden = [
        row
        for row in out
        if row.is_comment and is_wanted(row) and _matches_pattern(row, width, numeric)
    ]
    return Layout(
        names,
        units,
        data,
        [f"{_describe_rows(found)} left out ({kind})" for kind, found in kinds.items() if found],
        [f"{_describe_rows(hidden)} left out as comments, though they look like readings"]
        if hidden
        else [],
    )


def _find_row_pattern(rows: list[Row]) -> tuple[int, list[int]]:
    """Return the commonest width of the last rows of numbers, and their numeric columns."""
    tail = list(
        itertools.islice((row for row in reversed(rows) if any(map(is_number, row.cells))), 9)
    )
    if not tail:
        raise BayesGumError(
            "there are no rows of numbers. Check the file, and its separator and rows."
        )
    shapes = Counter(
        (len(row.cells), tuple(i for i, c in enumerate(row.cells) if is_number(c))) for row in tail
    )
    # A short table may be outnumbered by its own preamble, so the very last row counts for more.
    final = next(iter(shapes))
    width, numeric = max(
        shapes,
        key=lambda s: (shapes[s] + 6 * (s == final and shapes[s] > 1), len(s[1]) / s[0], s[0]),
    )
    return width, list(numeric)


def _matches_pattern(row: Row, width: int, numeric: list[int]) -> bool:
    """Tell whether a row is wide enough, and has a number in every numeric column."""
    return len(row.cells) >= width and all(is_number(row.cells[i]) for i in numeric)


def _is_heading(row: Row, numeric: list[int]) -> bool:
    """Tell whether a row holds units, or has words where the data have numbers."""
    cells = [row.cells[i] if i < len(row.cells) else "" for i in numeric]
    units = _is_units(row.cells) if "1" in cells else False
    return units or (
        not any(map(is_number, cells))
        and not all(map(is_missing, row.cells[numeric[0] :] or row.cells))
    )


def _find_first_data_row(rows: list[Row], width: int, numeric: list[int]) -> int:
    """Return the index of the row at which the data begin."""
    first = next(index for index, row in enumerate(rows) if _matches_pattern(row, width, numeric))
    if len(numeric) < width:
        # Lines of "name, number" above the headings look like data; a gap sets them apart.
        for index in range(first + 1, min(first + 5000, len(rows) - 1)):
            row = rows[index]
            titled = (
                len(row.cells) >= width
                and _is_heading(row, numeric)
                and row.number > rows[index - 1].number + 1
            )
            if titled and all(
                row.cells != earlier.cells for earlier in rows[max(first - 2, 0) : first]
            ):
                later = next(
                    (
                        i
                        for i in range(index, len(rows))
                        if _matches_pattern(rows[i], width, numeric)
                    ),
                    first,
                )
                first = later
                break
    # Rows with gaps or slips just above belong to the data, and must not vanish as a preamble.
    while (
        first
        and not _is_heading(rows[first - 1], numeric)
        and rows[first - 1].number + 1 == rows[first].number
    ):
        first -= 1
    return first


def _split_headings(row: Row, width: int, spaced: bool) -> list[str]:
    """Split a row of headings again if spaces inside them made too many cells."""
    if spaced and len(row.cells) > width:
        text = row.text.strip().lstrip("#%!/ ") if row.is_comment else row.text.strip()
        for pattern in (r"\s{2,}|\t", r"(?<!/)\s+(?![\s(\[/])"):
            if len(cells := re.split(pattern, text)) == width:
                return cells
    return row.cells


def _find_headings(above: list[Row], width: int, numeric: list[int], spaced: bool) -> list[Row]:
    """Find the row of names above the data, and the row of units if there is one."""
    found = [
        row
        for row in above
        if not _matches_pattern(row, width, numeric) and _is_heading(row, numeric)
    ]
    plain = [row for row in found if not row.is_comment]
    found = plain if plain and len(plain[-1].cells) >= width - 1 else found
    if not found or (
        found[-1].is_comment and len(_split_headings(found[-1], width, spaced)) != width
    ):
        return []
    last = found[-1]
    if len(found) > 1 and found[-2].number == last.number - 1 and len(found[-2].cells) >= width:
        if _is_units(last.cells) and (width > 1 or len(found[-2].cells[0].split()) < 3):
            return found[-2:]
        if (
            len(found[-2].cells) == width
            and (width > 1 or len(found[-2].cells[0].split()) < 2)
            and not last.is_comment
            and _is_failed_reading(last)
        ):
            raise BayesGumError(
                f"row {last.number}: {listing(map(repr, last.cells))} may be headings or a "
                f"failed reading. Say which with header = {last.number}, or header = "
                f"{last.number - 1} and rows."
            )
    return [last]


def _is_failed_reading(row: Row) -> bool:
    """Tell whether a row could be an instrument's output, such as "<0.5" or "overload"."""
    return any(
        re.match(r"[-+<>~]?\s*[0-9]|#|(over|under|err|fail|ol\b|inf\b)", cell, re.IGNORECASE)
        for cell in row.cells
    )


def _is_units(cells: list[str]) -> bool:
    """Tell whether every cell could be a unit, and some cell is neither a number nor a gap."""

    def is_unit(cell: str) -> bool:
        if cell in ("", "-", "–", "1") or re.fullmatch(r"\[.*\]|\(.*\)|[hm:s]+|a\.?u\.?", cell):
            return True
        try:
            return bool(parse_unit(cell))
        except BayesGumError:
            return False

    return (
        not all(is_number(c) or is_missing(c) for c in cells)
        and all(not is_number(c) or c == "1" for c in cells)
        and all(map(is_unit, cells))
    )


def _parse_headings(headings: list[Row], width: int, spaced: bool) -> tuple[list[str], list[str]]:
    """Return each column's name, and its unit from a row of units or from the name."""
    rows = [_split_headings(row, width, spaced) for row in headings] + [[], []]
    if spaced and headings and len(rows[0]) != width:
        raise BayesGumError(
            f"row {headings[0].number}: there are {len(rows[0])} headings for {width} columns. Put "
            "two spaces between headings, and fill any gaps in the rows."
        )
    count = max(width, len(rows[0]))
    names, units = ((row + [""] * count)[:count] for row in rows[:2])
    for index, name in enumerate(names):
        inside = _UNIT_IN_NAME.fullmatch(name[:200])
        unit = units[index] or (inside[inside.lastindex or 0] if inside else "")
        units[index] = re.sub(r"^[\[(](.*)[\])]$|^[-–]$", r"\1", unit).strip()
    return names, units


def strip_unit(name: str) -> str:
    """Remove the unit from a heading, so that `load [kN]` gives `load`."""
    inside = _UNIT_IN_NAME.fullmatch(name[:200])
    return inside[1] if inside else name


def find_summary_labels(cells: Any) -> set[str]:
    """Return the cells of a column that mark a mean or a total, unless all of them do."""
    distinct = set(cells)
    found = {cell for cell in distinct if not cell[:1].isdigit() and _SUMMARY.search(cell[:80])}
    return found if found != distinct else set()


def _describe_rows(rows: list[Row]) -> str:
    """Write row numbers as text, such as "rows 1-3 and 7"."""
    runs = [
        [row.number for _, row in run]
        for _, run in itertools.groupby(enumerate(rows), lambda p: p[1].number - p[0])
    ]
    return f"row{'s' * (len(rows) > 1)} " + listing(
        f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs
    )
