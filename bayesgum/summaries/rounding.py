"""One rounding rule for every format (GUM 7.2.6)."""

from __future__ import annotations

import decimal
import math
from decimal import Decimal

#: Sampling could never fix more significant digits of u than these.
MAX_DIGITS = 6
#: Precise enough to write the largest float to the place of the smallest.
_CONTEXT = decimal.Context(prec=700, rounding=decimal.ROUND_HALF_UP)


def round_to_place(value: float, place: int) -> Decimal:
    """Round half up to a multiple of 10^place."""
    # Fifteen digits first, so that 0.125 computed as 0.12499999999999999 rounds as it is meant.
    # Where nearly all of them are to be shown, the float's own digits serve.
    short = Decimal(f"{value:.15g}")
    exact = short if short.adjusted() - place < 13 else Decimal(repr(float(value)))
    rounded = exact.quantize(Decimal(f"1e{place}"), context=_CONTEXT)
    return _CONTEXT.add(rounded, Decimal(f"0e{place}"))  # Adding zero turns −0 into 0.


def last_place(value: float, digits: int) -> int:
    """Return the ℓ in value ≈ c × 10^ℓ, where c is a whole number of `digits` digits."""
    place = Decimal(f"{value:.15g}").adjusted() - digits + 1
    return round_to_place(value, place).adjusted() - digits + 1


def round_upwards(u: float, digits: int = 2) -> float:
    """Round an uncertainty up to `digits` significant digits (GUM 7.2.6).

    >>> round_upwards(0.0581), round_upwards(0.1 * 3)
    (0.059, 0.3)
    """
    if u == 0 or not math.isfinite(u):
        return u
    # Thirteen digits first, so that the error of floating point alone raises no digit.
    short = Decimal(f"{u:.13g}")
    return float(short.quantize(Decimal(f"1e{short.adjusted() - digits + 1}"), decimal.ROUND_UP))


def numerical_tolerance(value: float, digits: int) -> float:
    """Return half a unit in the last meaningful digit of `value` (JCGM 102, 7.8.2.1).

    >>> numerical_tolerance(0.00035, 2)
    5e-06
    """
    if value == 0 or not math.isfinite(value):
        return 0.0
    return float(f"5e{last_place(abs(value), digits) - 1}")


def format_measurement(value: float, u: float, *others: float, digits: int = 2) -> list[str]:
    """Format value, u and `others`: u to `digits` digits, and the rest to the same place.

    >>> format_measurement(0.99925, 0.0996)
    ['1.00', '0.10']
    >>> format_measurement(0, 2e-5, -3.92e-5)
    ['0', '2.0e-5', '-3.9e-5']
    """
    numbers = (value, u, *others)
    if u == 0 or not math.isfinite(u):
        return [f"{x:.15g}" if u == 0 else f"{x:.6g}" for x in numbers]
    place = last_place(u, digits)
    size = round_to_place(max(abs(value) if math.isfinite(value) else 0.0, u), place).adjusted()
    # Scientific notation replaces long runs of leading or trailing zeros.
    exponent = size if size < -4 or place > 3 or size > 14 else 0
    return [
        _write(round_to_place(x, place), exponent) if math.isfinite(x) else str(x) for x in numbers
    ]


def _write(number: Decimal, exponent: int) -> str:
    """Write a rounded number with this power of ten, which a zero has no use for."""
    if not exponent:
        return f"{number:f}"
    return f"{number.scaleb(-exponent, _CONTEXT):f}e{exponent}" if number else "0"
