"""A model file's text as nested tables."""

from __future__ import annotations

import math
import re
import tomllib
from typing import Any

from bayesgum.errors import BayesGumError
from bayesgum.files.places import shown

MOST_MEGABYTES = 10

_POSITION = re.compile(r" \(at (?:line (\d+), column (\d+)|end of document)\)$")
_PAIRED = re.compile(r"=\s*\[\s*([-+]?\d+,\d+)(?:,\s+[-+]?\d+,\d+)+,?\s*\]")
_STRING = "|".join(
    [r'"{3}(?:[^"\\]|\\.|"(?!""))*+"{3}', "'{3}.*?'{3}", r'"(?:[^"\\\n]|\\.)*+"', "'[^'\n]*+'"]
)
# The parser takes quadratic time and memory over a dotted key.
_LONG_KEY = re.compile(r"\.(?:[\w \t\"-]*+\.){64}")
# Strings and comments, which stay as they are; then words, pasted signs and spaces outside them.
_PIECE = re.compile(rf"({_STRING}|#[^\n]*+)|(\w++)|([−–])|[\xa0\u2009\u202f\u200b]", re.DOTALL)
# The first pattern that the faulty line matches gives the remedy.
_REMEDIES = (
    (r"[“”„‘’]", "Use straight quotes."),
    (r"=\s*[-+]?\d+,\d", "Write decimals with a point."),
    (r"[=,\[]\s*[-+]?(\.\d|\d+\.(?!\d))", "Write a digit on both sides of a decimal point."),
    (r"\{[^}]*$", "Keep { ... } on one line, or give it a heading such as [inputs.x]."),
    (r"\"[^\"]*\\", "Write / in paths, in place of the backslash."),
    (r"\b(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
)


def parse_document(text: str) -> dict[str, Any]:
    text = _PIECE.sub(_mended, text)
    uncommented = _PIECE.sub(lambda m: '""' + "\n" * m[1].count("\n") if m[1] else m[0], text)
    if _LONG_KEY.search(uncommented):
        raise BayesGumError("a key has over 64 parts. Check that this is a model.")
    try:
        document = tomllib.loads(text, parse_float=_float)
    except tomllib.TOMLDecodeError as error:
        raise BayesGumError(_explained(str(error), text)) from None
    except (RecursionError, ValueError):
        raise BayesGumError(
            "brackets are nested too deep, or a number is too long. Check that this is a model."
        ) from None
    if paired := _PAIRED.search(uncommented):
        line = uncommented.count("\n", 0, paired.start(1)) + 1
        raise BayesGumError(
            f"line {line}: {paired[1]} could be two numbers, or one with a decimal comma. "
            "Write decimals with a point, or put a space after every comma."
        )
    return document


def _mended(piece: re.Match[str]) -> str:
    """TOML wants a key such as ρ_a in quotes, and a minus sign in ASCII."""
    if piece[1] or (piece[2] and piece[2].isascii()):
        return piece[0]
    return f'"{piece[2]}"' if piece[2] else "-" if piece[3] else " "


def _float(text: str) -> float:
    value = float(text)
    digits = text.lower().partition("e")[0].strip("+-._0")
    if (math.isinf(value) and digits != "inf") or (value == 0 and digits):
        raise BayesGumError(
            f"the number {shown(text)} is beyond the range of floating point. Use another unit."
        )
    return value


def _explained(message: str, text: str) -> str:
    position = _POSITION.search(message)
    cause = _POSITION.sub("", message)
    cause = f"this is not valid TOML ({cause[:1].lower()}{cause[1:]})."
    if position is None or position[1] is None:
        return f"end of file: {cause} Close every quote and bracket."
    line = text.split("\n")[int(position[1]) - 1]
    if re.search("overwrite|twice|Duplicate", message):
        remedy = "Give each name, key and heading only once."
    else:
        remedy = next(
            (remedy for pattern, remedy in _REMEDIES if re.search(pattern, line)),
            "Write key = value, with text and expressions in quotes.",
        )
    return f"line {position[1]}, column {position[2]}: {cause} {remedy}"
