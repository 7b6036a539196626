"""Cells as numbers, whichever decimal sign and grouping they use."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

_SIGN, _POWER = r"[-+−]?", r"(?:[eE][-+−]?[0-9]+)?"
_SPACES = " '’\xa0\u202f\u2009"


def _pattern(decimal: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?:{re.escape(other)}[0-9]{{3}})+"
    grouped += rf"|[0-9]{{1,3}}(?:[{_SPACES}][0-9]{{3}})+"
    point = re.escape(decimal)
    return re.compile(rf"{_SIGN}(?:(?:[0-9]+|{grouped})(?:{point}[0-9]*)?|{point}[0-9]+){_POWER}")


_WITH = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = {
    sign: str.maketrans({"−": "-", sign: ".", **dict.fromkeys(_SPACES + other)})
    for sign, other in (".,", ",.")
}
_MISSING = re.compile(r"|[-–—?]+|#?n/?a|n\.a\.|nan|none|null", re.IGNORECASE)


def is_number(cell: str) -> bool:
    return bool(_WITH["."].fullmatch(cell) or _WITH[","].fullmatch(cell))


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def signs(cell: str) -> str:
    """The decimal signs under which the cell is a number, if it matters which: ".", "," or both."""
    if "." not in cell and "," not in cell:
        return ""
    return "".join(sign for sign in ".," if _WITH[sign].fullmatch(cell))


def evidence(cells: Iterable[str]) -> set[str]:
    """The decimal signs that some cell proves."""
    return {found for found in map(signs, cells) if len(found) == 1}


def is_grouped(cell: str, decimal: str) -> bool:
    """Whether the cell proves that the other sign separates thousands."""
    return signs(cell) == decimal and ("," if decimal == "." else ".") in cell


def as_float(cell: str, decimal: str) -> float | None:
    """The correctly rounded value; None if it is no number, or beyond the range of floats."""
    if not _WITH[decimal].fullmatch(cell):
        return None
    text = cell.translate(_PLAIN[decimal])
    value = float(text)
    return (
        None
        if math.isinf(value) or (value == 0 and text.lower().partition("e")[0].strip("+-.0"))
        else value
    )
