"""A quantity as a formula: a tree of plain lists, which a report can typeset.

A tree is ["name", text], ["number", text], ["text", unit], ["unit", number, unit],
["call", function, *arguments], or the name of an operator followed by its operands. It states an
equation between quantities, so the factors that convert units are left out.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesgum.graph.named import stated
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity
from bayesgum.ops.implicit import Implicit
from bayesgum.units.unit import NUMBER, Unit

Tree = list[Any]

# A formula of more nodes than this cannot be read, and is shown as f(its inputs).
_MAX_NODES = 120
# Longer lists of numbers, and of terms, are shown with an ellipsis.
MAX_NUMBERS, _MAX_TERMS = 4, 8
_INFIX = (
    "add subtract multiply divide power negative matmul less less_equal greater greater_equal "
    "equal not_equal"
).split()
_ELLIPSIS: Tree = ["number", "…"]


class _TooLong(Exception):
    pass


def formula(quantity: Quantity, names: Mapping[Quantity, str] | None = None) -> Tree:
    """Return the tree of `quantity`, in which the quantities in `names` appear by name."""
    known = {q: name for q, name in (names or {}).items() if q is not quantity}
    try:
        return _Writer(known).tree(quantity)
    except _TooLong:
        nodes = walk([quantity], stop={q for q in walk([quantity]) if hasattr(q, "name")})
        leaves = [["name", q.name] for q in nodes if hasattr(q, "name")]
        return ["call", "f", *_shorten(leaves)]


def _shorten(items: list[Tree]) -> list[Tree]:
    return items if len(items) <= _MAX_TERMS else [*items[: _MAX_TERMS - 1], _ELLIPSIS, items[-1]]


def _constant(values: Any) -> Tree:
    if not np.ndim(values):
        return ["number", "π" if values == math.pi else f"{values:.12g}"]
    if len(values) <= MAX_NUMBERS:
        return ["list", *map(_constant, values)]
    return ["list", *map(_constant, values[: MAX_NUMBERS - 2]), _ELLIPSIS, _constant(values[-1])]


def find_converted(node: Quantity) -> Quantity | None:
    """Return the quantity of which `node` only changes the unit, if it is such a step.

    A conversion multiplies by a bare number and, unlike a user's product, leaves no unit. The
    factors of levels and of Fahrenheit temperatures stay, since they are part of a formula.
    """
    step = stated(node.operands[0]) if node.op.view and node.units else node
    if step.op.name != "multiply" or step.units:
        return None
    source, factor = step.operands
    if not factor.is_constant or factor.units or factor.shape or factor.origin is not None:
        return None
    if source.units:
        return None if source.units.is_level or source.units.offset else source
    # From a pure number to % or degrees.
    return (
        source if step is not node and math.isclose(factor.detail * node.units.factor, 1) else None
    )


def _recover_unit(node: Quantity, position: int) -> Unit:
    """Return the unit of a constant operand that lost its own when it was converted."""
    name, others = node.op.name, [q for i, q in enumerate(node.operands) if i != position]
    if not (len(others) == 1 and others[0].units and np.any(node.operands[position].detail)):
        return NUMBER
    if name in ("multiply", "divide"):  # Only the left operand of a product is ever converted.
        unit = node.units.times(others[0].units, -1 if name == "multiply" else 1)
        return unit if position == 0 else NUMBER
    return NUMBER if name == "power" else others[0].units


class _Writer:
    def __init__(self, names: dict[Quantity, str]) -> None:
        self._names, self._count = names, 0
        # The operand that each parameter of a `solve` stands for.
        self._bound: dict[Quantity, Quantity] = {}
        # The residual of a `solve` has lost its units, so it holds only with all its factors.
        self._open_residuals = 0

    def tree(self, node: Quantity) -> Tree:
        self._count += 1
        if self._count > _MAX_NODES:
            raise _TooLong
        node = self._bound.get(node, node)
        if node.origin is not None and node not in self._names:
            node = node.origin
        if label := getattr(node, "name", None) or self._names.get(node):
            return ["name", label]
        name = node.op.name
        if node.is_constant:
            number = _constant(node.detail)
            return ["unit", number, node.unit] if node.unit else number
        if isinstance(node.detail, Implicit):
            self._bound.update(zip(node.detail.parameters, node.operands, strict=True))
            self._open_residuals += 1
            residual = self.tree(node.detail.residual)
            self._open_residuals -= 1
            return ["call", "root", ["equal", residual, ["number", "0"]]]
        if not self._open_residuals and (converted := find_converted(node)) is not None:
            return self.tree(converted)
        parts = [self._write_operand(node, position) for position in range(len(node.operands))]
        if name == "placeholder":
            return ["name", "ξ"]
        if node.op.view:
            return parts[0]
        if name == "add" and parts[0] == ["number", "0"]:  # Where Python's `sum` begins.
            return parts[1]
        if name in _INFIX:
            return [name, *parts]
        if name == "square":
            return ["power", parts[0], ["number", "2"]]
        if name == "reciprocal":
            return ["divide", ["number", "1"], parts[0]]
        if name == "take":
            return ["index", parts[0], parts[1] if parts[1:] else _constant(node.detail)]
        if name == "concatenate":
            return ["list", *_shorten(parts)]
        function = node.detail.label.removeprefix("external ") if node.is_custom else name
        return ["call", function, *parts]

    def _write_operand(self, node: Quantity, position: int) -> Tree:
        """Write an operand, with the unit that it needs now that the factors are left out."""
        tree = self.tree(operand := stated(node.operands[position]))
        is_named = hasattr(operand, "name") or operand in self._names
        if operand.units or is_named or not node.op.elementwise or self._open_residuals:
            return tree
        if operand.is_constant:
            unit = _recover_unit(node, position)
            return ["unit", tree, str(unit)] if unit else tree
        if operand.op.view and (unit := operand.operands[0].units):
            return ["divide", tree, ["text", str(unit)]]  # The plain number, as from `m_as`.
        return tree
