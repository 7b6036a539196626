"""Conversions of units, as steps of the graph.

`units/` finds the factors and offsets; here they become nodes. A node's `trace` records what the
user has converted by hand, so that converting it again gives a warning.
"""

from __future__ import annotations

from collections.abc import Sequence

from bayesgum.errors import BayesGumError
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity, build, describe, literal, relabel, with_unit
from bayesgum.units import by_hand
from bayesgum.units.doubts import apply_rule, convert
from bayesgum.units.rules import Operand, UnitRule
from bayesgum.units.unit import Unit, parse_unit


def convert_quantity(quantity: Quantity, target: Unit) -> Quantity:
    """Do the work of `Quantity.to`, and warn if the user has made that conversion by hand too."""
    source = _with_counted_unit(quantity, [target])
    try:
        result = relabel(_convert(source, target), quantity.labels)
    except BayesGumError as error:
        raise BayesGumError(
            f"{describe(quantity)}: {error}{_quote_unit_warnings([quantity])}"
        ) from None
    if result is not quantity:
        _warn_by_hand(result, by_hand.check_conversion(quantity.trace, source.units, target))
        result.trace = by_hand.Trace(from_celsius=bool(quantity.units.offset and not target.offset))
    return result


def _rescale(quantity: Quantity, factor: float, offset: float = 0.0) -> Quantity:
    """Return factor · quantity + offset, leaving out a step that would do nothing."""
    node = build("multiply", [quantity, literal(factor)]) if factor != 1 else quantity
    node = build("add", [node, literal(offset)]) if offset else node
    node.labels = quantity.labels
    return node


def _convert(quantity: Quantity, target: Unit) -> Quantity:
    """Express `quantity` in `target`: by a factor and an offset, or into or out of a level."""
    if (reference := quantity.units.reference) and not target.is_level:
        exponent = _rescale(quantity, 1 / reference.decibels_per_decade)
        linear = _rescale(build("power", [literal(10), exponent]), reference.size)
        quantity = with_unit(linear, parse_unit(reference.unit))
    elif (
        (reference := target.reference) and quantity.units.dimension and not quantity.units.is_level
    ):
        ratio = _rescale(_convert(quantity, parse_unit(reference.unit)), 1 / reference.size)
        return with_unit(_rescale(build("log10", [ratio]), reference.decibels_per_decade), target)
    factor, offset, units = convert(quantity.units, target)
    return with_unit(_rescale(quantity, factor, offset), units)


def _with_counted_unit(quantity: Quantity, others: Sequence[Unit]) -> Quantity:
    """Give a plain number of degrees or decibels its unit, where it meets a unit of that kind."""
    if not quantity.trace.counts:
        return quantity
    whole = Unit(parse_unit(quantity.trace.counts).terms + quantity.units.terms)
    is_met = any(
        (u.dimension, u.angle_power) == (whole.dimension, whole.angle_power) for u in others
    )
    return with_unit(quantity, whole) if is_met else quantity


def _quote_unit_warnings(quantities: Sequence[Quantity]) -> str:
    """Return the warnings about unit texts under `quantities`, which may explain an error."""
    notes = [note for node in walk(quantities) for note in node.notes]
    return "".join(dict.fromkeys(f" {text}" for code, text in notes if code == "ambiguous_unit"))


def _warn_by_hand(node: Quantity, warning: str) -> None:
    if warning:
        node.notes += (("converted_twice", f"{describe(node)}: {warning}"),)


def _as_operands(quantities: Sequence[Quantity]) -> list[Operand]:
    return [Operand(q.units, q.detail if q.is_constant else None) for q in quantities]


def follow_trace(name: str, operands: Sequence[Quantity], node: Quantity) -> Quantity:
    """Give the new `node` its trace, and any warning, from the `operands` as the user gave them."""
    traces = [operand.trace for operand in operands]
    is_product = name in ("multiply", "divide")
    if not any(
        q.units.terms or q.trace != by_hand.NO_TRACE or (is_product and q.is_constant)
        for q in operands
    ):
        return node  # Most steps of a model without units, which should cost little.
    node.trace, warning = by_hand.follow(name, _as_operands(operands), traces, node.units)
    _warn_by_hand(node, warning)
    if name == "multiply" and not node.units:
        for factor, other in (operands, operands[::-1]):
            if (
                other.op.name == "log10"
                and factor.is_constant
                and by_hand.gives_decibels(factor.detail)
            ):
                node.trace = by_hand.Trace(counts="dB")
    return node


def convert_operands(
    rule: UnitRule, name: str, operands: Sequence[Quantity]
) -> tuple[list[Quantity], Unit]:
    """Rescale the operands of `name` by its unit `rule`. Return them, and the result's unit."""
    if name not in ("multiply", "divide", "power", "@"):
        others = [operand.units for operand in operands]
        operands = [_with_counted_unit(operand, others) for operand in operands]
    try:
        scalings, units = apply_rule(rule, _as_operands(operands))
    except BayesGumError as error:
        place = f"{name}, {describe(*operands)}"
        raise BayesGumError(f"{place}: {error}{_quote_unit_warnings(operands)}") from None
    return [_rescale(q, *scaling) for q, scaling in zip(operands, scalings, strict=True)], units
