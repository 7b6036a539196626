"""Dividing a file's rows into blocks of data, and choosing the one that is the table."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from bayesgum.files.tables.cells import Row
from bayesgum.files.tables.headings import MAX_HEADING_ROWS
from bayesgum.files.tables.numbers import is_number, parse_any_float
from bayesgum.files.tables.patterns import Pattern, is_end_marker, is_failed_reading, is_ruler
from bayesgum.files.tables.preamble import is_setting
from bayesgum.files.tables.stated_units import split_name

_PAGE_NUMBER = re.compile(r"\W*page\W+[0-9]", re.IGNORECASE)
#: Labelled values within this factor of the table's own may be more of the same readings.
_SIMILAR_RATIO = 2


class Block(NamedTuple):
    """Rows of data, and the rows of text that lead up to them."""

    lead: list[Row]
    data: list[Row]

    def may_hold(self, column: object) -> bool:
        """Tell whether the block may have a column: it has no headings, or they mention it."""
        if not isinstance(column, str) or not self.lead:
            return True
        name = split_name(column.strip())[0].casefold()
        cells = (cell.casefold() for row in self.lead for cell in row.cells)
        return any(re.match(rf"{re.escape(name)}(?![^\W_])", cell) for cell in cells)


def split_blocks(rows: list[Row], pattern: Pattern, above: list[Row]) -> list[Block]:
    """Divide filled rows at each run of text that ends a table or begins another.

    A repeat of the headings, which may be among the rows `above`, is dropped. Any other text stays
    among the data, where it is refused when its column is read.
    """
    blocks = [Block([], [])]
    runs: list[tuple[bool, list[Row]]] = []
    for row in rows:
        follows_text = bool(runs) and runs[-1][0]
        is_text = pattern.is_text(row) or (follows_text and is_ruler(row))
        if not runs or is_text != follows_text:
            runs.append((is_text, []))
        runs[-1][1].append(row)
    for index, (is_text, run) in enumerate(runs):
        lead, data = blocks[-1]
        if not is_text:
            data += run
        elif not data:
            lead += run
        elif _repeats(run, above + lead):
            continue
        elif index == len(runs) - 1:
            data += _take_failed_readings(run, data[-1], pattern)
        elif _divides(run, data[-1], pattern):
            failed = list(itertools.takewhile(lambda r: _is_stray(r, pattern), run[:-1]))
            failed = failed if run[0].number == data[-1].number + 1 else []
            data += failed
            blocks.append(Block(run[len(failed) :], []))
        else:
            data += run
    return blocks


def choose_block(blocks: list[Block], pattern: Pattern) -> Block:
    """Choose the last block that is introduced as a table, or else the longest."""

    def is_introduced(block: Block) -> bool:
        if not block.lead or is_end_marker(block.lead[-1]):
            return False
        is_headed = any(map(pattern.could_name, block.lead))
        return is_headed or all(is_number(row.cells[0]) for row in block.data)

    blocks = [block for block in blocks if any(map(pattern.matches, block.data))] or blocks
    longest = max(reversed(blocks), key=lambda block: len(block.data))
    return next(filter(is_introduced, reversed(blocks)), longest)


def find_other_tables(
    rows: list[Row], unused: set[int], names: list[str], sample: Row
) -> Iterator[Block]:
    """Yield the runs of `unused` rows that look like readings, and not like a list of settings.

    `names` and `sample` are the headings and a row of the table that is read.
    """
    before, lead = Row(0, []), list[Row]()
    own = Pattern.of_row(sample)
    for pattern, group in itertools.groupby(
        rows, lambda row: Pattern.of_row(row) if row.number in unused else None
    ):
        run = list(group)
        if pattern and pattern.numeric:
            is_headed = len(before.cells) >= pattern.width and pattern.could_name(before)
            # A setting begins with its name; a reading with a number, a date or a time.
            is_unnamed = all(re.match(r"[-+−.]?[0-9]", next(filter(None, r.cells))) for r in run)
            if is_headed and set(before.cells) & set(filter(None, names)):
                # A table without headings takes its names from a setting, such as "Model, K2".
                is_between = before.number not in unused and run[0].number < sample.number
                is_list = is_between and not is_unnamed and any(map(is_setting, [before, *run]))
                is_data = not is_list or (pattern == own and _are_similar(own, [sample, *run]))
            elif run[0].number > sample.number:  # Below the table, even one row may be the data.
                is_data = is_unnamed or is_headed or pattern == own
            elif is_unnamed:
                is_data = len(run) > 1 or pattern == own
            else:
                is_wide = len(pattern.numeric) > 1
                is_alike = pattern == own and _are_similar(pattern, [sample, *run])
                is_data = len(run) > 1 and is_headed and (is_wide or is_alike)
            if is_data:
                yield Block(lead if is_headed else [], run)
        # A row of units may lie between the names and the data.
        lead = [] if pattern and pattern.numeric else (lead + run)[-MAX_HEADING_ROWS:]
        named = [row for row in lead if set(row.cells) & set(filter(None, names))]
        before = (named or run)[-1]


def _are_similar(pattern: Pattern, rows: list[Row]) -> bool:
    sizes = [abs(parse_any_float(pattern.pick(row)[0])) for row in rows]
    return max(sizes) <= _SIMILAR_RATIO * min(sizes)


def _repeats(run: list[Row], lead: list[Row]) -> bool:
    """Tell whether a run of text only repeats the last lines above the table, as on a new page."""
    texts, earlier = (
        [row.cells for row in rows if not _PAGE_NUMBER.match(row.cells[0])] for rows in (run, lead)
    )
    return not any(map(is_failed_reading, run[-1:] if texts else [])) and all(
        cells in earlier for cells in texts
    )


def _divides(run: list[Row], previous: Row, pattern: Pattern) -> bool:
    """Tell whether a run of text parts two blocks, and is not a note or a failed reading."""
    if any(map(is_end_marker, run)):
        return True
    stands_apart = run[0].number > previous.number + 1
    has_title = any(len(row.cells) < pattern.width for row in run)
    # In a table of labels and one value, "B, broken" is as good a heading as any.
    is_plain = len(pattern.numeric) > 1 or (pattern.width > 1 and pattern.numeric == (0,))
    # "Error" names a column only at the top of a table that stands apart.
    names = [r for r in run if not is_failed_reading(r) or (stands_apart and pattern.width > 1)]
    return any(map(pattern.could_name, names)) and (stands_apart or has_title or is_plain)


def _is_stray(row: Row, pattern: Pattern) -> bool:
    """Tell whether a row of text is an instrument's output, with as many cells as a reading."""
    return len(row.cells) == pattern.width and is_failed_reading(row)


def _take_failed_readings(run: list[Row], previous: Row, pattern: Pattern) -> list[Row]:
    """Return the first rows of the text that ends a file, as far as they may be readings."""
    taken = []
    for row in run:
        is_adjacent = row.number == previous.number + 1
        # Labels with an error or nothing beside them are readings too, and so is a cut-off row.
        fits = len(row.cells) == pattern.width or is_failed_reading(row)
        if is_end_marker(row) or not (_is_stray(row, pattern) or (is_adjacent and fits)):
            break
        taken.append(previous := row)
    return taken
