"""Recognising titles and settings that have the shape of headings or of readings."""

from __future__ import annotations

import itertools
import re

from bayesgum.files.tables.cells import Row
from bayesgum.files.tables.numbers import is_number, parse_any_float
from bayesgum.files.tables.patterns import Pattern

# The names of settings that seldom head a column of a table.
_PROVENANCE = re.compile(
    r".*[:=]$|(operator|user|instrument|device|model|serial|file|title|project|version|firmware)\b",
    re.IGNORECASE,
)
_SETTING = re.compile(
    r"\b(gain|offset|range|scale|rate|interval|points|values|samples|scans|averages|channels?|date"
    r"|time|length|temp(erature)?|humidity|pressure|wavelength|frequency|span|resolution"
    r"|slit|cycles|sweeps|step|delay|trigger|filter|attenuation|mode)\b",
    re.IGNORECASE,
)
_DATE_OR_TIME = re.compile(r"[0-9]+[-/.][0-9]+[-/.][0-9]+|[0-9]:[0-9]{2}")
_STARTS_AS_NUMBER = re.compile(r"[-+−.]?[0-9]")
#: A preamble is told from the data by this many rows, of which at least `_MIN_ROWS` are data.
_ROWS_COMPARED = 100
_MIN_ROWS = 3


def is_setting(row: Row) -> bool:
    """Tell whether a row begins with the name of a setting, such as "Gain" or "Probe:"."""
    label = row.cells[0][:80]
    return bool(_PROVENANCE.match(label) or _SETTING.search(label))


def is_title(row: Row, below: Row, pattern: Pattern) -> bool:
    """Tell whether a row of text looks more like a title than like the names of the columns."""
    return (
        len(row.cells) > max(pattern.width, len(below.cells))
        or not all(pattern.pick(row))
        or any(_DATE_OR_TIME.search(cell[:80]) for cell in row.cells)
        or bool(_PROVENANCE.match(row.cells[0][:80]))
        or (pattern.width > 1 and all(" " in cell for cell in row.cells))
    )


def count_doubtful_rows(data: list[Row], pattern: Pattern, is_headed: bool) -> int:
    """Count the first rows of the data that may be settings, or headings that are numbers."""
    rows = data[:_ROWS_COMPARED]
    if len(rows) <= _MIN_ROWS:
        return 0
    count = _count_settings(rows, is_headed)
    return count or int(not is_headed and _begins_with_counts(rows, pattern, len(data)))


def _count_settings(rows: list[Row], is_headed: bool) -> int:
    """Count the rows that begin with a name, above rows that are numbered or dated."""
    # The form of S1 and S2 is S0, and that of any number, date or time is 0.
    forms = [
        "0" if _STARTS_AS_NUMBER.match(label) else re.sub("[0-9]+", "0", label)
        for label in (row.cells[0] for row in rows)
    ]
    count = forms.index(forms[-1])
    top, rest = forms[:count], forms[count:]
    is_list = len(set(top)) == count > 0 and "0" not in top
    if not is_list or len(rest) < _MIN_ROWS or len(set(rest)) > 1 or "0" not in rest[0]:
        return 0
    stands_apart = rows[count].number > rows[count - 1].number + 1
    changes_kind = not is_headed and (rest[0] == "0" or stands_apart)
    return count if changes_kind or any(map(is_setting, rows[:count])) else 0


def _begins_with_counts(rows: list[Row], pattern: Pattern, length: int) -> bool:
    """Tell whether the first of `length` rows holds counts or numbers the columns."""
    first, below = pattern.pick(rows[0]), [pattern.pick(row)[-1] for row in rows[1:]]
    if not all(map(str.isdecimal, first)) or not all(map(is_number, below)):
        return False
    values, readings = list(map(parse_any_float, first)), list(map(parse_any_float, below))
    if 2 * sum(x.is_integer() for x in readings) >= len(readings):
        return False
    steps = {b - a for a, b in itertools.pairwise(values)}
    numbers_columns = len(values) > 2 and len(steps) == 1 and min(steps) > 0
    stands_apart = rows[1].number > rows[0].number + 1 and rows[2].number == rows[1].number + 1
    # A second setting, such as the interval, may follow the number of readings.
    is_count = values[0] in (length - 1, length - 2) and values[0] > 2 * max(map(abs, readings))
    return numbers_columns or stands_apart or is_count
