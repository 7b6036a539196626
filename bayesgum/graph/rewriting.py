"""Make a new graph from an old one."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity, build, literal


def substitute(roots: Sequence[Quantity], replaced: dict[Any, Quantity]) -> list[Quantity]:
    """`roots` without units, and with the `replaced` nodes swapped. Adds to `replaced`."""
    for node in walk(roots, stop=replaced):
        if node in replaced:
            continue
        if node.is_constant:
            replaced[node] = literal(node.detail) if node.units else node
        elif node.op.name in ("input", "placeholder"):
            replaced[node] = node
        else:
            operands = [replaced[operand] for operand in node.operands]
            same = all(new is old for new, old in zip(operands, node.operands, strict=True))
            replaced[node] = (
                node
                if same and not node.units
                else build(node.op.name, operands, node.shape, detail=node.detail)
            )
    return [replaced[root] for root in roots]


def bind(templates: Sequence[Quantity], bound: dict[Quantity, Quantity]) -> list[Quantity]:
    """`templates` over the `bound` nodes, whose shapes may broadcast. Adds to `bound`."""
    for node in walk(templates, stop=bound):
        if node in bound:
            continue
        operands = [bound[operand] for operand in node.operands]
        if node.is_constant:
            bound[node] = literal(node.detail) if node.units else node
        elif node.op.elementwise:
            bound[node] = build_simplified(node.op.name, operands)
        elif node.op.view and node.shape == node.operands[0].shape:
            bound[node] = operands[0]
        else:
            bound[node] = build(node.op.name, operands, node.shape, detail=node.detail)
    return [bound[template] for template in templates]


def _equals(quantity: Quantity, number: float) -> bool:
    return quantity.is_constant and bool(np.all(quantity.detail == number))


def build_simplified(name: str, operands: Sequence[Quantity]) -> Quantity:
    """An elementwise node of a derivative, less the zeros and ones that the chain rule leaves."""
    node = build(name, operands)
    first, last = operands[0], operands[-1]
    same: Quantity | None = None
    if name in ("multiply", "divide"):
        if _equals(first, 0) or (name == "multiply" and _equals(last, 0)):
            same = literal(0)
        elif _equals(last, 1):
            same = first
        elif name == "multiply" and _equals(first, 1):
            same = last
    elif name in ("add", "subtract") and _equals(last, 0):
        same = first
    elif name == "add" and _equals(first, 0):
        same = last
    elif name == "where" and first.is_constant and first.detail.all() == first.detail.any():
        same = operands[1] if first.detail.all() else last
    return node if same is None else build("broadcast", [same], node.shape)
