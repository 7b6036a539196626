"""Parsing a model file's TOML, with allowances and advice for text that people have typed."""

from __future__ import annotations

import math
import re
import tomllib
from typing import Any

from bayesgum.errors import BayesGumError
from bayesgum.files.checks import quote_value

#: No model is this long. Bulk data belongs in a table, which has a larger limit.
MAX_MEGABYTES = 10

_POSITION = re.compile(r" \(at (?:line (\d+), column (\d+)|end of document)\)$")
# An array such as [1,5, 2,5], which TOML would read as four whole numbers.
_DECIMAL_COMMA_ARRAY = re.compile(r"=\s*\[\s*([-+]?\d+,\d+)(?:,\s+[-+]?\d+,\d+)+,?\s*\]")
_STRING = "|".join(
    [r'"{3}(?:[^"\\]|\\.|"(?!""))*+"{3}', "'{3}.*?'{3}", r'"(?:[^"\\\n]|\\.)*+"', "'[^'\n]*+'"]
)
# The parser takes quadratic time and memory over a dotted key.
_LONG_KEY = re.compile(r"\.(?:[\w \t\"-]*+\.){64}")
# Strings and comments, which stay as they are; then words, pasted signs and spaces outside them.
_TOKEN = re.compile(rf"({_STRING}|#[^\n]*+)|(\w++)|([−–])|[\xa0\u2009\u202f\u200b]", re.DOTALL)
# The first pattern that the faulty line matches gives the remedy.
_REMEDIES = (
    (r"^\s*```", "Remove the lines of ``` that were copied with the model."),
    (r"[“”„‘’]", "Use straight quotes."),
    (r"=\s*[-+]?\d+,\d", "Write decimals with a point."),
    (r"[=,\[]\s*[-+]?(\.\d|\d+\.(?!\d))", "Write a digit on both sides of a decimal point."),
    (r"\{[^}]*$", "Keep { ... } on one line, or give it a heading such as [inputs.x]."),
    (r"\"[^\"]*\\", "Write / in paths, in place of the backslash."),
    (r"\b(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
)


def parse_document(text: str) -> dict[str, Any]:
    """Parse TOML into nested dictionaries, and refuse numbers that could be misread."""
    text = _TOKEN.sub(_normalise_token, text)
    code_only = _TOKEN.sub(lambda m: '""' + "\n" * m[1].count("\n") if m[1] else m[0], text)
    if _LONG_KEY.search(code_only):
        raise BayesGumError("a key has over 64 parts. Check that this is a model.")
    try:
        document = tomllib.loads(text, parse_float=_parse_float)
    except tomllib.TOMLDecodeError as error:
        raise BayesGumError(_explain_syntax_error(str(error), text)) from None
    except (RecursionError, ValueError):
        raise BayesGumError(
            "brackets are nested too deep, or a number is too long. Check that this is a model."
        ) from None
    if ambiguous := _DECIMAL_COMMA_ARRAY.search(code_only):
        line = code_only.count("\n", 0, ambiguous.start(1)) + 1
        raise BayesGumError(
            f"line {line}: {ambiguous[1]} could be two numbers, or one with a decimal comma. "
            "Write decimals with a point, or put a space after every comma."
        )
    return document


def _normalise_token(token: re.Match[str]) -> str:
    """Put a key such as ρ_a in quotes, and replace pasted minus signs and spaces by ASCII ones."""
    if token[1] or (token[2] and token[2].isascii()):
        return token[0]
    return f'"{token[2]}"' if token[2] else "-" if token[3] else " "


def _parse_float(text: str) -> float:
    """Parse a number, and refuse one that would silently become infinity or zero."""
    value = float(text)
    digits = text.lower().partition("e")[0].strip("+-._0")
    if (math.isinf(value) and digits != "inf") or (value == 0 and digits):
        raise BayesGumError(
            f"the number {quote_value(text)} is beyond the range of floating point. Use another "
            "unit."
        )
    return value


def _explain_syntax_error(message: str, text: str) -> str:
    """Reword an error of `tomllib` as place, cause and remedy."""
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
