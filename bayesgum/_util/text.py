"""Keep users' text plain and printable, wherever it is shown."""

from __future__ import annotations

import functools
import sys
import unicodedata
from collections.abc import Callable
from typing import Any

#: For `str.translate`, to raise a whole number as an exponent.
SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
#: What word processors leave in pasted text without showing it: the soft hyphen, the zero-width
#: spaces and the marks of direction.
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u2060\ufeff\u200e\u200f\u061c"))
#: How to spell the signs of results where the output's encoding lacks them.
_SPELLINGS = {
    **dict.fromkeys("\u03a9\u2126", "ohm"),
    **dict.fromkeys("\u00b5\u03bc", "u"),
    "≤": "<=",
    "≥": ">=",
    "−": "-",
    "±": "+/-",
    "·": "*",
    "°": "deg",
    "²": "^2",
    "³": "^3",
    "Δ": "delta_",
    "χ": "chi",
    "\ufffd": "?",
}


def sanitise_text(text: object) -> str:
    """Replace the control characters that could steer a terminal or reorder a line.

    Line feeds stay, and so do the two zero-width joiners, which some scripts need.
    """
    return "".join(
        "\ufffd"
        if unicodedata.category(c) in ("Cc", "Cf", "Cs") and c not in "\n\u200c\u200d"
        else c
        for c in str(text).translate(_INVISIBLE).replace("\t", " ").replace("\r\n", "\n")
    )


def printable(method: Callable[[Any], str]) -> Callable[[Any], str]:
    """Wrap a `__repr__` so that its text is sanitised, and `print` can always encode it."""

    @functools.wraps(method)
    def represent(self: Any) -> str:
        text, encoding = sanitise_text(method(self)), getattr(sys.stdout, "encoding", None)
        if not isinstance(encoding, str):
            return text
        lacking = {c for c in set(text) if not c.encode(encoding, "ignore")}
        return text.translate({ord(c): _SPELLINGS.get(c, ascii(c)[1:-1]) for c in lacking})

    return represent
