"""A quantity as a formula: a tree of plain lists, which a report can typeset.

A tree is ["name", text], ["number", text], ["call", function, *arguments], or the name of an
operator followed by its operands.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity
from bayesgum.ops.implicit import Implicit

Tree = list[Any]

# A formula of more nodes than this cannot be read, and is shown as f(its inputs).
_MAX_NODES = 120
# Longer lists of numbers, and of terms, are shown with an ellipsis.
_MAX_NUMBERS, _MAX_TERMS = 4, 8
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
        return ["number", f"{values:.12g}"]
    if len(values) <= _MAX_NUMBERS:
        return ["list", *map(_constant, values)]
    return ["list", *map(_constant, values[: _MAX_NUMBERS - 2]), _ELLIPSIS, _constant(values[-1])]


class _Writer:
    def __init__(self, names: dict[Quantity, str]) -> None:
        self._names, self._count = names, 0
        # The operand that each parameter of a `solve` stands for.
        self._bound: dict[Quantity, Quantity] = {}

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
            return ["call", "root", ["equal", self.tree(node.detail.residual), ["number", "0"]]]
        parts = [self.tree(operand) for operand in node.operands]
        if name == "placeholder":
            return ["name", "ξ"]
        if node.op.view:
            return parts[0]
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
