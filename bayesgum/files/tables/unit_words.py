"""Telling whether a word of a table is a unit."""

from __future__ import annotations

import re

from bayesgum.errors import BayesGumError
from bayesgum.units.unit import Unit, parse_unit

# Pint knows "point", "count", "cup" and "pH". Where nothing marks a word as a unit, only these are.
_EVERYDAY = (
    r"(?:[GMkhcmµμunp]?(?:Pa|Hz|bar|ohms?|Ω|mol|Torr|eV|Gy|Sv|Bq|rad|Wh|Ah|Nm|[mgsAVWNLKJFTC])"
    r"|(?:mega|kilo|centi|milli|micro|nano)?(?:volt|amp|ampere|gram|met(?:er|re)|second|sec|watt"
    r"|newton|pascal|lit(?:er|re)|joule|bar|ohm)s?"
    r"|[°º] ?[CF]?|℃|deg(?:rees?)?[ _]?[CF]?|celsius|fahrenheit|kelvin|hertz|microns?|percent"
    r"|%|‰|pp[mb]|psi|rpm|dBm?|dL|mmHg|inHg|atm|lbf?|kgf|ft|inch(?:es)?|in|min(?:utes)?|h|hours)"
)
_POWER = r"(?:\^?-?[1-4]|⁻?[¹²³⁴])?"
_EVERYDAY_UNIT = re.compile(
    rf"(?:1/)?{_EVERYDAY}{_POWER}(?:[/·*. ]\(?{_EVERYDAY}{_POWER}\)?){{0,3}}", re.IGNORECASE
)
_EXACT_CASE = re.compile(_EVERYDAY_UNIT.pattern)
# These are as often a label, a subscript or an ordinary word: Channel A, x_m, Level in, CH1, V2.
_AMBIGUOUS = re.compile(r"[^\W\d_]-?[0-9]?|in|min|pm|pt|ct|pc|[A-Z]{2}[0-9]|[Ss]ec|[Aa]mp")


def try_parse_unit(text: object) -> Unit | None:
    """Parse a unit, or return None if the text is none."""
    try:
        return parse_unit(text) or None
    except BayesGumError:
        return None


def is_everyday_unit(text: str, exact_case: bool = False) -> bool:
    """Tell whether a text is made of the units that laboratories use daily."""
    return len(text) < 40 and bool((_EXACT_CASE if exact_case else _EVERYDAY_UNIT).fullmatch(text))


def is_clear_unit(text: str) -> bool:
    """Tell whether a text is an everyday unit, and could hardly be anything else."""
    return is_everyday_unit(text) and not _AMBIGUOUS.fullmatch(text) and text.lower() != "min"


def is_unit(text: str) -> bool:
    """Tell whether a text could be a unit."""
    return is_everyday_unit(text) or try_parse_unit(text) is not None
