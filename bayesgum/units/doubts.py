"""Apply a unit rule or a conversion to units whose symbols may mean something else.

A symbol with a second meaning, as pH has, takes it where the first does not fit. A symbol with a
doubt warns once its meaning matters: while it is a mere label, it is silent.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from bayesgum.errors import BayesGumError
from bayesgum.units.rules import Operand, Outcome, UnitRule
from bayesgum.units.symbols import Symbol, named_symbol
from bayesgum.units.unit import Unit, conversion

# What to add to an error in which one of these meets a temperature.
_NOT_TEMPERATURES = {
    "coulomb": 'C is the coulomb; write "degC" for degrees Celsius.',
    "farad": 'F is the farad; write "degF" for degrees Fahrenheit.',
}


def apply_rule(rule: UnitRule, operands: Sequence[Operand]) -> Outcome:
    """Apply `rule`. The resulting unit holds the doubts about any symbols that it relied on."""

    def apply(change: Callable[[Unit], Unit]) -> Outcome:
        return rule([Operand(change(operand.unit), operand.value) for operand in operands])

    symbols = [symbol for operand in operands for symbol, _ in operand.unit.terms]
    try:
        scalings, unit = rule(operands)
    except BayesGumError as error:
        try:
            return apply(_second_meaning)
        except BayesGumError:
            raise _explain(error, symbols) from None
    if not (doubts := _join_doubts(symbols)):
        return scalings, unit
    try:
        as_labels = apply(_as_label)
        matters = as_labels[0] != scalings or _printed(as_labels[1]) != _printed(unit)
    except BayesGumError:
        matters = True
    return scalings, replace(unit, doubt=doubts) if matters else unit


def convert(source: Unit, target: Unit) -> tuple[float, float, Unit]:
    """Return `conversion(source, target)`, heeding second meanings and doubts as `apply_rule`."""

    def rule(operands: Sequence[Operand]) -> Outcome:
        factor, offset, unit = conversion(operands[0].unit, operands[1].unit)
        return [(factor, offset)], unit

    [(factor, offset)], unit = apply_rule(rule, [Operand(source, None), Operand(target, None)])
    # After a second meaning too, the result is labelled as the user asked.
    return factor, offset, target if unit == _second_meaning(target) != target else unit


def _second_meaning(unit: Unit) -> Unit:
    terms: list[tuple[Symbol, float]] = []
    for symbol, power in unit.terms:
        others = [symbol] if symbol.otherwise is None else map(named_symbol, symbol.otherwise)
        terms += [(other, power) for other in others]
    return replace(unit, terms=tuple(terms))


def _as_label(unit: Unit) -> Unit:
    """Give each doubtful symbol a dimension of its own, so that it converts to nothing else."""
    terms = [(replace(s, dimension=((s.doubt, 1),)) if s.doubt else s, e) for s, e in unit.terms]
    return replace(unit, terms=tuple(terms))


def _printed(unit: Unit) -> set[tuple[str, float]]:
    return {(symbol.text, power) for symbol, power in unit.terms}


def _join_doubts(symbols: Iterable[Symbol]) -> str:
    return " ".join(dict.fromkeys(symbol.doubt for symbol in symbols if symbol.doubt))


def _explain(error: BayesGumError, symbols: Sequence[Symbol]) -> BayesGumError:
    """Add to `error` how the symbols that may have caused it were read."""
    hints = [_join_doubts(symbols)]
    if any(symbol.is_temperature for symbol in symbols):
        hints += [_NOT_TEMPERATURES.get(symbol.name, "") for symbol in symbols]
    return BayesGumError(" ".join(filter(None, [str(error), *dict.fromkeys(hints)])))
