"""Convert a user's argument, with or without a unit of its own, to numbers in a given unit."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError
from bayesgum.graph.named import fix
from bayesgum.graph.quantity import Quantity, as_quantity, literal, with_unit
from bayesgum.units.by_hand import check_relative_spread
from bayesgum.units.unit import NUMBER, Unit, parse_unit

# A number and a unit. No unit begins with a digit, but for such as 1/K; so "1 000 m" is no match.
_NUMBER_AND_UNIT = re.compile(
    r"\s*±?\s*((?>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?))\s*+((?:1/|[^\d.,/*]).*)", re.ASCII
)


def is_text(value: Any) -> bool:
    """Tell whether `value` is a text, or a list of texts."""
    items = value if isinstance(value, list | tuple) else [value]
    return bool(items) and all(isinstance(item, str) for item in items)


def parse_text(value: Any, where: str) -> Any:
    """Convert a text such as "25 um", or a list of them, to a quantity. Leave anything else."""
    if not is_text(value):
        return value
    numbers, units = [], []
    for text in [value] if isinstance(value, str) else value:
        spaced = " ".join(text.replace("−", "-").split())
        if not (match := _NUMBER_AND_UNIT.fullmatch(spaced)):
            raise BayesGumError(
                f"{where}: {text[:40]!r} is not a real number, nor one with a unit. Give numbers "
                'without quotes, or a text such as "2.5 um".'
            )
        numbers.append(float(match[1]))
        units.append(parse_unit(match[2], where))
    if len(set(units)) > 1:
        raise BayesGumError(f"{where}: the texts differ in unit. Give them all in {units[0]}.")
    return literal(np.array(numbers[0] if isinstance(value, str) else numbers), units[0])


def magnitude(value: Any, unit: Unit, where: str, interval: bool = False) -> Quantity:
    """Return `value` expressed in `unit`, as a quantity that carries no unit.

    Plain numbers are taken to be in `unit` already; an uncertain quantity must carry its own.
    A spread is an `interval`: 0.15 °C of uncertainty is 0.15 K. NaN is refused, infinity is not.
    """
    quantity = as_quantity(value, where)
    if quantity.is_constant and not quantity.units:
        return quantity
    # A share that has been multiplied by the value is no longer relative, though it may be in %.
    is_product = len(quantity.trace.scales) > 1
    is_checked = interval and bool(unit) and not is_product
    warning = check_relative_spread(quantity.units, unit) if is_checked else ""
    if interval:
        quantity, unit = with_unit(quantity, quantity.units.as_interval()), unit.as_interval()
    try:
        number = with_unit(quantity.to(unit), NUMBER)
    except BayesGumError as error:
        raise BayesGumError(f"{where}: {error}") from None
    if warning:
        number.notes += (("relative_spread", f"{where}: {warning}"),)
    return number


def exact_values(value: Any, unit: Unit, where: str, interval: bool = False) -> Array:
    """Return the `magnitude` of `value` as an array, refusing uncertain and infinite values."""
    quantity = magnitude(value, unit, where, interval)
    if not quantity.is_constant:
        raise BayesGumError(f"{where}: this cannot be an uncertain quantity. Give numbers.")
    if not np.isfinite(quantity.detail).all():
        raise BayesGumError(f"{where}: a value is not finite. Remove it or give a number.")
    fix(quantity, where)
    return np.asarray(quantity.detail)
