"""Detecting what separates the columns of a text file."""

from __future__ import annotations

import csv
import re
from collections import defaultdict
from typing import NamedTuple

from bayesgum.errors import BayesGumError
from bayesgum.files.tables.cells import COMMENT, NONE, SPACE, split_line
from bayesgum.files.tables.numbers import is_value, split_unit


def detect_separator(lines: list[str], decimal: str | None) -> str:
    """Detect the separator from the last lines, which are data whatever the preamble holds."""
    tail = [line for line in lines[-400:] if line.strip() and not COMMENT.match(line)][-60:]
    found = {
        separator: _score_separator(tail, separator)
        for separator in ("\t", ";", "|", ",", SPACE, NONE)
    }
    best = max(fit.score for fit in found.values())
    for separator in "\t;|":
        is_only_row = len(tail) < 4 or (found[separator].share == 1 and separator in tail[-1])
        if found[separator].width > 1 and found[separator].rows >= 2 - is_only_row:
            return separator
    # The other columns may all be empty.
    for separator, mark in (("\t", "\t"), (";", ";"), ("|", r"\|"), (",", r"^,|,\s*$")):
        lines_of_one = [line for line in tail if _is_one_value(line, separator)]
        is_single = found[separator].width == 1 and len(lines_of_one) >= found[SPACE].rows
        if is_single and all(re.search(mark, line) for line in lines_of_one):
            return separator
    if found[","].width > 1 and any(
        re.search(r"[0-9],[0-9]", line) for line in tail[-found[","].rows - 1 :]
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
    # Under one heading, "1.2 mV" is one cell.
    text = [line for line in lines if line.strip() and not split_unit(line.strip())]
    if tail and split_unit(tail[-1].strip()) and text and len(text[-1].split()) != 2:
        return NONE
    return SPACE if found[SPACE].width > 1 or not found[NONE].rows else NONE


def _is_one_value(line: str, separator: str) -> bool:
    """Tell whether a line holds one number, and otherwise only separators."""
    return is_value(line.strip(f' "{separator}'))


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
    numeric = [row for row in rows if any(map(is_value, row))]
    if not numeric:
        return _SeparatorScore(0, 0, 0.0)
    # A title with a number in it counts for less than a row of them.
    weights: dict[int, float] = defaultdict(float)
    for row in numeric[-9:]:
        weights[len(row)] += sum(map(is_value, row)) / len(row)
    width = max(weights, key=lambda width: (weights[width], width))
    alike = [row for row in numeric if len(row) == width][-9:]
    share = sum(is_value(cell) for row in alike for cell in row) / (width * len(alike))
    return _SeparatorScore(len(alike), width, share)


def _choose_separator_by_headings(
    lines: list[str], width: int, rival: str, rival_width: int, decimal: str | None
) -> str:
    """Choose between the comma and a `rival` under which commas are decimal signs, or refuse."""

    def is_data(line: str) -> bool:
        cells = split_line(line, rival)
        return len(cells) == rival_width and all(map(is_value, cells))

    first = next((index for index, line in enumerate(lines) if is_data(line)), 0)
    heading = next((line for line in reversed(lines[:first]) if line.strip()), "").strip("#% ")
    by_comma = len(split_line(heading, ",")) == width
    if decimal or (heading and not (by_comma and ", " in heading)):
        return "," if by_comma or not heading else rival
    raise BayesGumError(
        f"row {first + 1}: {lines[first].strip()[:40]!r} may have commas between columns, or "
        'decimal commas. Say which with decimal = "." or decimal = ",".'
    )
