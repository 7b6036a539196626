"""Reading cells as numbers, whichever decimal sign and grouping of digits they use."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from decimal import Decimal

from bayesgum.files.tables.unit_words import is_everyday_unit

_SIGN, _POWER = r"[-+−]?", r"(?:[eE][-+−]?[0-9]+)?"
_SPACES = " '’\xa0\u202f\u2009"


def _compile_number_pattern(decimal: str, other: str) -> re.Pattern[str]:
    """Compile the pattern of a number whose thousands may be grouped by `other` or by spaces."""
    grouped = rf"[1-9][0-9]{{0,2}}(?:{re.escape(other)}[0-9]{{3}})+"
    grouped += rf"|[0-9]{{1,3}}(?:[{_SPACES}][0-9]{{3}})+"
    point = re.escape(decimal)
    return re.compile(rf"{_SIGN}(?:(?:[0-9]+|{grouped})(?:{point}[0-9]*)?|{point}[0-9]+){_POWER}")


_NUMBER_WITH = {".": _compile_number_pattern(".", ","), ",": _compile_number_pattern(",", ".")}
_TO_PYTHON = {
    sign: str.maketrans({"−": "-", sign: ".", **dict.fromkeys(_SPACES + other)})
    for sign, other in (".,", ",.")
}
_MISSING = re.compile(r"|[-–—?]+|#?n/?a|n\.a\.|nan|none|null", re.IGNORECASE)
_WITH_UNIT = re.compile(r"(.*?[0-9])(\s?)([^\W\d_].*|[%‰°℃].*)")
_WITH_SIGN = re.compile(r"\s*([<>]=?|[≤≥])\s*(.*)")
#: The text of a workbook's formula that has no stored result.
UNCOMPUTED = "=(not computed)"


class NumberCell(str):
    """The digits of a cell that is known to be a number, and the unit that the cell shows."""

    unit = ""
    is_percentage = False
    #: True if a workbook shows the number in thousands or millions, and no unit with it.
    is_scaled = False
    #: True for a workbook's stored number, which is the same under either decimal sign.
    is_exact = True
    #: The whole of a cell of text.
    written = ""
    #: "<", "<=", ">" or ">=", if the number is a limit and not a reading.
    sign = ""


def split_sign(text: str) -> tuple[str, str]:
    """Split a leading "<", "<=", ">" or ">=" from the rest of a text. "≤" counts as "<="."""
    found = _WITH_SIGN.fullmatch(text)
    return (found[1].replace("≤", "<=").replace("≥", ">="), found[2]) if found else ("", text)


def split_limit(cell: str) -> NumberCell | None:
    """Split a text such as "<0.5" or "> 10 mg/L" into a number and a sign, if it is one."""
    sign, rest = split_sign(cell)
    number = (NumberCell(rest) if is_number(rest) else split_unit(rest)) if sign else None
    if number:
        number.sign, number.is_exact, number.written = sign, False, cell
    return number


def split_unit(cell: str) -> NumberCell | None:
    """Split a text such as "98.5%" or "1.2 mV" into a number and a unit, if it is one."""
    found = _WITH_UNIT.fullmatch(cell) if len(cell) < 60 else None
    if not found or not is_number(found[1]) or not is_everyday_unit(found[3]):
        return None
    if found[1].isdigit() and not found[2] and len(found[3]) == 1 and found[3].isalpha():
        return None  # 1A and 2A are labels.
    number = NumberCell(found[1])
    number.unit, number.is_percentage = found[3], found[3] == "%"
    number.is_exact, number.written = False, cell
    return number


def is_value(cell: str) -> bool:
    """Tell whether a cell is a number or a limit, with or without a unit."""
    return is_number(cell) or split_unit(cell) is not None or split_limit(cell) is not None


def shift_point(value: float, places: int) -> float:
    """Multiply by a power of ten in decimal, so that 0.985 gives 98.5 exactly."""
    return float(Decimal(repr(value)).scaleb(places))


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number under either decimal sign."""
    return bool(_NUMBER_WITH["."].fullmatch(cell) or _NUMBER_WITH[","].fullmatch(cell))


def is_missing(cell: str) -> bool:
    """Tell whether a cell is empty, or a usual mark for a missing value."""
    return bool(_MISSING.fullmatch(cell))


def find_decimal_signs(cell: str) -> str:
    """Return the decimal signs under which a cell is a number, or "" if it holds neither sign."""
    if ("." not in cell and "," not in cell) or _is_exact(cell):
        return ""
    return "".join(sign for sign in ".," if _NUMBER_WITH[sign].fullmatch(cell))


def find_proven_signs(cells: Iterable[str]) -> set[str]:
    """Return the decimal signs that some cell proves, by being a number under only that one."""
    return {found for found in map(find_decimal_signs, cells) if len(found) == 1}


def is_grouped(cell: str, decimal: str) -> bool:
    """Tell whether a cell proves that the other sign separates thousands."""
    return find_decimal_signs(cell) == decimal and ("," if decimal == "." else ".") in cell


def parse_float(cell: str, decimal: str) -> float | None:
    """Return the correctly rounded value, or None if it is no number or is out of range."""
    decimal = "." if _is_exact(cell) else decimal
    if not _NUMBER_WITH[decimal].fullmatch(cell):
        return None
    text = cell.translate(_TO_PYTHON[decimal])
    value = float(text)
    return (
        None
        if math.isinf(value) or (value == 0 and text.lower().partition("e")[0].strip("+-.0"))
        else value
    )


def parse_any_float(cell: str) -> float:
    """Return a cell's value under whichever decimal sign fits, or 0. This is for rough checks."""
    return parse_float(cell, ".") or parse_float(cell, ",") or 0.0


def _is_exact(cell: str) -> bool:
    return isinstance(cell, NumberCell) and cell.is_exact
