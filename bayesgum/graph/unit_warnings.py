"""Collect the warnings about units in a graph, and check its sums of Celsius temperatures.

A unit of °C does not say whether a term is a temperature or a correction. The unit rules take each
for a temperature, one step at a time. Here the whole sum is weighed: its temperatures' coefficients
add up to 0 in a difference, and to 1 in a temperature. The thresholds are our own.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesgum.graph.input import Input
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity, describe

# A term whose estimate is within this many u of zero looks like a correction.
_ZERO_WITHIN = 2
# A term of fewer degrees than this could well be one.
_MAX_CORRECTION = 2.0
# An exact term of this many degrees, added to a temperature, may move its zero, as copper's 234.5
# does in the resistance method for the temperature rise of a winding.
_MIN_MOVE_OF_ZERO = 200.0
# Coefficients such as 1/3 add up to a whole number only this nearly.
_TOLERANCE = 1e-9

_REMEDY = 'Give corrections and differences the unit "delta_degC".'


class _Weights(NamedTuple):
    """The sums of the coefficients of the Celsius terms in a linear expression."""

    #: Of the terms that are too large to be corrections.
    large: float = 0.0
    #: Of those that are not zero within their uncertainty.
    nonzero: float = 0.0
    #: How many of the latter there are.
    terms: int = 0
    #: Whether any term is added, and whether any is subtracted.
    adds: bool = False
    subtracts: bool = False
    #: Whether any term is an exact number that may move the zero.
    moves: bool = False

    def times(self, factor: float) -> _Weights:
        signs = (self.adds, self.subtracts) if factor > 0 else (self.subtracts, self.adds)
        return _Weights(self.large * factor, self.nonzero * factor, self.terms, *signs, self.moves)

    def plus(self, other: _Weights) -> _Weights:
        signs = self.adds or other.adds, self.subtracts or other.subtracts
        sums = self.large + other.large, self.nonzero + other.nonzero, self.terms + other.terms
        return _Weights(*sums, *signs, self.moves or other.moves)

    @property
    def has_other_zero(self) -> bool:
        return self.moves and self.large > 2 - _TOLERANCE

    @property
    def may_be_difference(self) -> bool:
        return self.adds and self.subtracts and min(abs(self.large), abs(self.nonzero)) < _TOLERANCE

    @property
    def may_be_temperature(self) -> bool:
        is_one = abs(self.large - 1) < _TOLERANCE or (self.terms == 1 and not self.large)
        return is_one and self.nonzero > 1 - _TOLERANCE


_DIFFERENCE = _Weights(adds=True, subtracts=True)


def unit_warnings(roots: Sequence[Quantity]) -> list[tuple[str, str]]:
    """Return the code and message of each warning about the units of the nodes under `roots`."""
    nodes = walk(roots, parameters=True)
    found = [note for node in nodes if not isinstance(node, Input) for note in node.notes]
    weights: dict[Quantity, _Weights] = {}
    used = list(roots)
    spans: set[Quantity] = set()
    for node in nodes:
        if _scales_span(node, weights, spans):
            spans.add(node)
        weighed = [operand for operand in node.operands if operand in weights]
        if weighed and (linear := _weigh_step(node, weights)) is not None:
            weights[node] = linear
            continue
        if node.units.offset:
            weights[node] = _DIFFERENCE if node in spans else _weigh_term(node)
        used += weighed
        if weighed and _shifts_zero(node) and weights[weighed[0]].may_be_difference:
            message = (
                f"{describe(node)}: this sum in °C is converted as a temperature, with 273.15 K "
                f"added, but it looks like a difference. {_REMEDY} Convert a true temperature "
                'among its terms with .to("K") first, or mark the whole sum as a difference with '
                '.to("delta_degC").'
            )
            found.append(("celsius_sum", message))
    for node in used:
        if node in weights and _is_kelvin_interval(node) and weights[node].may_be_temperature:
            message = (
                f"{describe(node)}: this sum in °C is taken for a difference, with no 273.15 K "
                f"added, but it looks like a temperature. {_REMEDY} If it is a difference, as from "
                'an ice point, convert it with .to("delta_degC").'
            )
            found.append(("celsius_sum", message))
    return found


def _scales_span(node: Quantity, weights: dict[Quantity, _Weights], spans: set[Quantity]) -> bool:
    """Tell whether `node` is an uncertain multiple of a span of degrees, as k·(234.5 °C + t) is."""
    if node.op.name not in ("multiply", "divide"):
        return False
    orders = [node.operands, node.operands[::-1]] if node.op.name == "multiply" else [node.operands]
    return any(
        term in spans or (not factor.is_constant and weights.get(term, _Weights()).has_other_zero)
        for term, factor in orders
    )


def _is_kelvin_interval(node: Quantity) -> bool:
    symbol = node.units.temperature
    return node.units.sense == "interval" and symbol is not None and not symbol.is_degree_step


def _shifts_zero(node: Quantity) -> bool:
    """Return whether `node` is the step of a conversion that adds 273.15 or the like."""
    return node.op.name == "add" and not node.units


def _weigh_term(node: Quantity) -> _Weights:
    """Weigh a quantity in °C that is no linear function of others."""
    if node.op.name in ("sqrt", "hypot"):  # A root sum of squares makes sense only of differences.
        return _DIFFERENCE
    value, u = np.array(math.inf), np.array(0.0)
    if node.is_constant:
        value = node.detail
    elif isinstance(node, Input) and not node.is_hierarchical and node.distribution.proper:
        with np.errstate(all="ignore"):
            value, u, _ = node.distribution.gum_summary()
    is_zero = bool(np.all(np.abs(value) < _ZERO_WITHIN * u))  # An exact 0 °C is meant as such.
    is_small = is_zero or bool(np.all(np.abs(value) < _MAX_CORRECTION))
    moves = node.is_constant and bool(np.all(value >= _MIN_MOVE_OF_ZERO))
    sums = float(not is_small), float(not is_zero), int(not is_zero)
    return _Weights(*sums, adds=True, moves=moves)


def _weigh_step(node: Quantity, weights: dict[Quantity, _Weights]) -> _Weights | None:
    """Weigh a linear step on Celsius terms. Return None for any other, which uses them up."""
    name, unit = node.op.name, node.units
    first, last = (weights.get(q, _Weights()) for q in (node.operands[0], node.operands[-1]))
    if name == "multiply" and not unit and node.operands[1].is_constant:
        return first if not node.operands[1].units else None  # The factor of a conversion.
    if not unit.temperature or isinstance(node, Input):
        return None
    if name in ("add", "subtract"):
        return first.plus(last if name == "add" else last.times(-1))
    if name == "negative":
        return first.times(-1)
    if name == "sum":
        return first.times(node.operands[0].size / node.size)
    if name == "reshape" and unit.temperature.is_degree_step and unit != node.operands[0].units:
        return _Weights()  # The user has said that it is a number of degrees.
    if name in ("reshape", "broadcast", "take"):
        return first
    if name in ("multiply", "divide"):
        for factor, term in ((node.operands[1], first), (node.operands[0], last)):
            if factor.is_constant and not factor.units and factor.size == 1 and factor.detail.all():
                return term.times(factor.detail.item() ** (-1 if name == "divide" else 1))
    return None
