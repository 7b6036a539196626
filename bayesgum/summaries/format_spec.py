"""Format a value and its u by a code such as ``.2u``, as the package `uncertainties` does."""

from __future__ import annotations

import math
import re
from decimal import Decimal

from bayesgum._util.text import SUPERSCRIPTS
from bayesgum.errors import BayesGumError
from bayesgum.summaries.rounding import last_place, round_to_place

_SPECIFICATION = re.compile(
    r"(?P<align>.?[<>^])?(?P<sign>[-+ ]?)(?P<width>0?\d{0,3})(?P<comma>,?)"
    r"(?:\.(?P<digits>\d{1,2}))?(?P<of_u>u?)(?P<kind>[eEfFgG%]?)(?P<styles>[PSLp]*)"
)
#: As for a float, a number with more leading zeros than this gets an exponent.
_MIN_FIXED_EXPONENT = -4


def format_by_spec(value: float, u: float, specification: str) -> str:
    """Format a value with its standard uncertainty.

    >>> [format_by_spec(12.3456, 0.0234, spec) for spec in (".2u", ".1uS", ".2ueP", ".1f")]
    ['12.346+/-0.023', '12.35(2)', '(1.2346±0.0023)×10¹', '12.3+/-0.0']
    """
    spec = _SPECIFICATION.fullmatch(specification)
    if spec is None:
        raise BayesGumError(
            f"format: {specification!r} is not understood. Write .2u for two digits of u, with S "
            "after it for 1.234(56), P for ± or L for LaTeX; or a float's format, such as .3f."
        )
    kind, styles = spec["kind"], spec["styles"]
    if kind == "%":
        value, u = 100 * value, 100 * u
    exponent = None
    if math.isfinite(value) and math.isfinite(u) and (value or u):
        place = _choose_place(value, u, spec)
        place = min(place, 0) if kind in ("f", "F", "%") else place
        rounded = round_to_place(value, place), round_to_place(u, place)
        size = max(map(abs, rounded)).adjusted()
        is_general = kind in ("", "g", "G")
        if kind in ("e", "E") or (is_general and (size < _MIN_FIXED_EXPONENT or place > 0)):
            exponent = size
        shown, spread = (x.scaleb(-(exponent or 0)) for x in rounded)
        texts = [f"{shown:{spec['sign']}{spec['comma']}f}", f"{spread:{spec['comma']}f}"]
        if "S" in styles and spread < 1:  # Only the digits, which refer to the value's last ones.
            texts[1] = texts[1].replace(".", "").lstrip("0") or texts[1]
    else:
        texts = [f"{value:{spec['sign']}}", f"{u}"]
    return _join(texts[0], texts[1] if u else "0", exponent, spec)


def _pad(text: str, spec: re.Match[str]) -> str:
    width = spec["width"]
    if width.startswith("0") and not spec["align"]:
        return text.zfill(int(width))
    return f"{text:{spec['align'] or '>'}{width.lstrip('0')}}"


def _choose_place(value: float, u: float, spec: re.Match[str]) -> int:
    """Return the power of ten of the last digit that is shown."""
    digits, kind = spec["digits"] and int(spec["digits"]), spec["kind"]
    if u and digits is None:
        # The Particle Data Group's rule: two digits up to 354, one up to 949, and then two again.
        leading = Decimal(f"{u:.2e}")
        first_three = leading.scaleb(2 - leading.adjusted())
        return leading.adjusted() - (first_three <= 354)
    if u and spec["of_u"]:
        return last_place(u, max(int(digits), 1))
    if not u and (spec["of_u"] or (digits is None and not kind)):  # Exact: keep every digit.
        return min(int(Decimal(repr(value)).as_tuple().exponent), last_place(abs(value), 1))
    count = 6 if digits is None else int(digits)
    if kind in ("f", "F", "%"):
        return -count
    return last_place(max(abs(value), u), count + 1 if kind in ("e", "E") else max(count, 1))


def _join(value: str, u: str, exponent: int | None, spec: re.Match[str]) -> str:
    """Put together the two numbers, and any power of ten or per cent sign that they share."""
    styles, suffix = spec["styles"], ""
    if exponent is not None:
        suffix = f"{'E' if spec['kind'].isupper() else 'e'}{exponent:+03d}"
        if "P" in styles:
            suffix = f"×10{str(exponent).translate(SUPERSCRIPTS)}"
        elif "L" in styles:
            suffix = rf" \times 10^{{{exponent}}}"
    if spec["width"] and "S" not in styles:  # For columns, each number is padded by itself.
        value, u, suffix = _pad(value + suffix, spec), _pad(u + suffix * (u != "0"), spec), ""
    if spec["kind"] == "%":
        suffix = r" \%" if "L" in styles else "%"
    if "S" in styles:
        return _pad(f"{value}({u}){suffix}", spec)
    sign = "±" if "P" in styles else r" \pm " if "L" in styles else "+/-"
    if not suffix and "p" not in styles:
        return f"{value}{sign}{u}"
    left, right = (r"\left(", r"\right)") if "L" in styles else "()"
    return f"{left}{value}{sign}{u}{right}{suffix}"
