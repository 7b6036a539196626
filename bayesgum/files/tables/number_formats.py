"""Writing a workbook's number as its number format shows it, but with all of its digits."""

from __future__ import annotations

import functools
import re
from datetime import datetime
from typing import NamedTuple

from bayesgum.files.tables.numbers import NumberCell, shift_point, split_sign
from bayesgum.files.tables.unit_words import is_unit

# The parts of a format (ECMA-376, 18.8.31): quoted or escaped text, padding, brackets, codes.
_PART = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]|General|.', re.IGNORECASE)


class _Format(NamedTuple):
    """What a format does to a number: it shows it times 10**`power`, and then the `unit`."""

    power: int = 0
    unit: str = ""
    is_date: bool = False
    is_duration: bool = False
    #: A sign such as "<" before the number, which makes a limit of it.
    sign: str = ""


def format_number(stored: str, code: str, epoch: datetime) -> str:
    """Return the cell that shows the `stored` number under the format `code`."""
    value = int(stored) if stored.lstrip("-").isdigit() else float(stored)
    shown = _parse_format(code)
    if shown.is_date:
        from openpyxl.utils.datetime import from_excel

        try:
            return str(from_excel(value, epoch, timedelta=shown.is_duration))
        except (OverflowError, ValueError):
            return "#VALUE!"
    # Without a unit, nothing says whether the heading speaks of the stored or the shown value.
    is_scaled = bool(shown.power) and not shown.unit
    cell = NumberCell(shift_point(value, shown.power) if shown.power and shown.unit else value)
    if shown != _Format():
        cell.unit, cell.is_percentage, cell.is_scaled = shown.unit, shown.power == 2, is_scaled
    if shown.sign:
        cell.sign, cell.written = shown.sign, shown.sign + cell
    return cell


@functools.lru_cache(maxsize=256)
def _parse_format(code: str) -> _Format:
    from openpyxl.styles.numbers import is_date_format, is_timedelta_format

    parts = _PART.findall(code[:255])
    parts = parts[: parts.index(";")] if ";" in parts else parts
    codes = "".join(part for part in parts if part[0] not in '"\\_*')
    if is_date_format(codes):
        return _Format(is_date=True, is_duration=is_timedelta_format(codes))
    digits = [i for i, part in enumerate(parts) if part.lower() in ("0", "#", "?", "general")]
    # Under a condition such as [<1], the first section does not speak for every value.
    if not digits or re.search(r"\[[<>=]", codes):
        return _Format()
    before = (p.strip('"').removeprefix("\\") for p in parts[: digits[0]] if p[0] not in "_*[")
    sign = split_sign("".join(before))[0]
    if "%" in parts:
        return _Format(2, "%", sign=sign)
    after = parts[digits[-1] + 1 :]
    unit = "".join(p.strip('"').removeprefix("\\") for p in after if p[0] not in "_*[,.").strip()
    # Each comma after the digits divides by 1000, as when 1500 is shown as 1.5 kV.
    return _Format(-3 * after.count(",") if not unit or is_unit(unit) else 0, unit, sign=sign)
