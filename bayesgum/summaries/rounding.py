"""One rounding rule for every format (GUM 7.2.6)."""

from __future__ import annotations

import decimal
import math
from decimal import Decimal

_CONTEXT = decimal.Context(prec=700, rounding=decimal.ROUND_HALF_UP)


def _rounded(value: float, place: int) -> Decimal:
    # Fifteen digits first, so that 0.125 computed as 0.12499999999999999 rounds as it is meant.
    short = Decimal(f"{value:.15g}")
    exact = short if short.adjusted() - place < 13 else Decimal(repr(float(value)))
    return _CONTEXT.add(
        exact.quantize(Decimal(f"1e{place}"), context=_CONTEXT), Decimal(f"0e{place}")
    )


def last_place(value: float, digits: int) -> int:
    """The ℓ in value ≈ c × 10^ℓ, where c is a whole number of `digits` digits."""
    place = Decimal(f"{value:.15g}").adjusted() - digits + 1
    return _rounded(value, place).adjusted() - digits + 1


def numerical_tolerance(value: float, digits: int) -> float:
    """Half a unit in the last meaningful digit of `value` (JCGM 102, 7.8.2.1).

    >>> numerical_tolerance(0.00035, 2)
    5e-06
    """
    if value == 0 or not math.isfinite(value):
        return 0.0
    return float(f"5e{last_place(abs(value), digits) - 1}")


def format_measurement(value: float, u: float, *others: float, digits: int = 2) -> list[str]:
    """Value, u and `others` as text: u to `digits` digits, and the rest to the same place.

    >>> format_measurement(0.99925, 0.0996)
    ['1.00', '0.10']
    """
    numbers = (value, u, *others)
    if u == 0 or not math.isfinite(u):
        return [f"{x:.15g}" if u == 0 else f"{x:.6g}" for x in numbers]
    place = last_place(u, digits)
    size = _rounded(max(abs(value) if math.isfinite(value) else 0.0, u), place).adjusted()
    exponent = size if size < -4 or place > 3 or size > 14 else 0
    suffix = f"e{exponent}" if exponent else ""
    return [
        f"{_rounded(x, place).scaleb(-exponent, _CONTEXT):f}{suffix}"
        if math.isfinite(x)
        else str(x)
        for x in numbers
    ]
