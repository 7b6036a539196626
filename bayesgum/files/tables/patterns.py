"""The pattern of a table's rows of data, and what other rows are when held against it."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from typing import NamedTuple

from bayesgum.errors import BayesGumError
from bayesgum.files.tables.cells import Row
from bayesgum.files.tables.numbers import UNCOMPUTED, is_missing, is_number
from bayesgum.files.tables.unit_words import is_unit
from bayesgum.files.text import NUL_MARK

#: The pattern is found from this many rows of numbers.
PATTERN_ROWS = 9
_FAILED = re.compile(
    rf"[-+<>~]?\s*[0-9]|#|{re.escape(UNCOMPUTED)}|over|under|err|fail|ovl|ovf|o\.?l\b|-?inf\b",
    re.IGNORECASE,
)
_END_MARKER = re.compile(
    r"[\W_]*(end|ende|eof|eod|fin|stop)(?![a-z])(?!.*head).*|[\W_]*data[\W_]*end[\W_]*"
    r"|(```|~~~|={3,}|_{3,}|</\w+>)[\W_]*",
    re.IGNORECASE,
)
# What stands in a row of units for a column that has none, or that holds dates or times.
_NO_UNIT = re.compile(
    r"|[-–—1]|[hm:s]+|a\.?u\.?|TS|RN|(?i:unitless|[dmyhs]{2,4}(?:[-./: ][dmyhs]{2,4})+)"
)
DASHES = re.compile(r"[-–—=_+:| ]*")
BRACKETED = re.compile(r"\[.*\]|\(.*\)")


class Pattern(NamedTuple):
    """How many cells a row of data has, and the positions of those that are numbers."""

    width: int
    numeric: tuple[int, ...]

    @classmethod
    def of_row(cls, row: Row) -> Pattern:
        return cls(len(row.cells), tuple(i for i, x in enumerate(row.cells) if is_number(x)))

    def pick(self, row: Row) -> list[str]:
        """Return a row's cells in the numeric columns."""
        return [row.cells[i] if i < len(row.cells) else "" for i in self.numeric]

    def matches(self, row: Row) -> bool:
        """Tell whether a row is wide enough, and has a number in every numeric column."""
        return len(row.cells) >= self.width and all(is_number(row.cells[i]) for i in self.numeric)

    def is_text(self, row: Row) -> bool:
        """Tell whether a row holds units, or has words where the data have numbers."""
        cells = self.pick(row)
        if any(is_number(cell.strip(NUL_MARK)) for cell in cells):
            return "1" in cells and holds_only_units(row.cells)
        return not all(map(is_missing, row.cells[self.numeric[0] :] or row.cells))

    def could_name(self, row: Row) -> bool:
        """Tell whether a row has a word of its own for every numeric column."""
        cells = self.pick(row)
        is_worded = not any(is_number(x) or is_missing(x) or x[0] in "<>#=" for x in cells)
        return is_worded and len(set(cells)) > (len(cells) > 1)


def find_pattern(rows: list[Row]) -> Pattern:
    """Return the commonest pattern of the last rows of numbers."""
    numeric = (row for row in reversed(rows) if any(map(is_number, row.cells)))
    counts = Counter(map(Pattern.of_row, itertools.islice(numeric, PATTERN_ROWS)))
    if not counts:
        raise BayesGumError(
            "there are no rows of numbers. Check the file, and its separator and rows."
        )
    # A short table may be outnumbered by its own preamble, so the very last row counts for more.
    final = next(iter(counts))
    if counts[final] > 1:
        counts[final] += 2 * PATTERN_ROWS // 3
    return max(counts, key=lambda p: (counts[p], len(p.numeric) / p.width, p.width))


def is_failed_reading(row: Row) -> bool:
    """Tell whether a row could be an instrument's output, such as "<0.5" or "overload"."""
    return any(_FAILED.match(cell.lstrip(NUL_MARK)) for cell in row.cells)


def is_end_marker(row: Row) -> bool:
    """Tell whether a row announces the end of the data, as "END" and "[EOF]" do."""
    text = " ".join(row.cells).strip()
    if sum(map(bool, row.cells)) > 1 and text != row.text.strip():  # Headings such as "End, Stop".
        return False
    return not any(map(is_number, row.cells)) and bool(_END_MARKER.fullmatch(text[:200]))


def is_ruler(row: Row) -> bool:
    """Tell whether a row has only dashes, which underline headings or stand for "no unit"."""
    return all(map(DASHES.fullmatch, row.cells))


def is_unit_cell(cell: str) -> bool:
    """Tell whether a cell would be in place in a row of units."""
    return bool(_NO_UNIT.fullmatch(cell) or BRACKETED.fullmatch(cell)) or (
        not is_number(cell) and is_unit(cell)
    )


def holds_only_units(cells: list[str]) -> bool:
    """Tell whether every cell could be a unit, and some cell is neither a number nor a gap."""
    has_word = not all(is_number(cell) or is_missing(cell) for cell in cells)
    return has_word and all(map(is_unit_cell, cells))
