"""Copy a graph with some of its nodes exchanged."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity, build, literal


def substitute(roots: Sequence[Quantity], replaced: dict[Any, Quantity]) -> list[Quantity]:
    """Copy `roots` without units, labels or origins, exchanging each node in `replaced`.

    The shapes must stay. Every node that is visited is added to `replaced`, so that later calls
    share the copies.
    """
    for node in walk(roots, stop=replaced):
        if node in replaced:
            continue
        if node.is_constant:
            is_plain = not (node.units or node.labels) and node.origin is None
            replaced[node] = node if is_plain else literal(node.detail)
        elif node.op.name in ("input", "placeholder"):
            replaced[node] = node
        else:
            operands = [replaced[operand] for operand in node.operands]
            is_plain = not (node.units or node.labels) and node.origin is None
            if not is_plain or tuple(operands) != node.operands:
                replaced[node] = build(node.op.name, operands, node.shape, detail=node.detail)
            else:
                replaced[node] = node
    return [replaced[root] for root in roots]


def bind(templates: Sequence[Quantity], bound: dict[Quantity, Quantity]) -> list[Quantity]:
    """Copy `templates` with the nodes in `bound` exchanged, simplifying on the way.

    Unlike `substitute`, this works out the shapes of elementwise steps anew, so a template over
    scalars can be bound to vectors. Every node that is visited is added to `bound`.
    """
    for node in walk(templates, stop=bound):
        if node in bound:
            continue
        operands = [bound[operand] for operand in node.operands]
        if node.is_constant:
            is_plain = not (node.units or node.labels) and node.origin is None
            bound[node] = node if is_plain else literal(node.detail)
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
    """Build an elementwise node, dropping the zeros and ones that the chain rule leaves.

    It takes 0·x for 0 even if x may be NaN, so it is meant for derivatives, not for users' steps.
    """
    node = build(name, operands)
    first, last = operands[0], operands[-1]
    simpler: Quantity | None = None
    if name in ("multiply", "divide"):
        if _equals(first, 0) or (name == "multiply" and _equals(last, 0)):
            simpler = literal(0)
        elif _equals(last, 1):
            simpler = first
        elif name == "multiply" and _equals(first, 1):
            simpler = last
    elif name in ("add", "subtract") and _equals(last, 0):
        simpler = first
    elif name == "add" and _equals(first, 0):
        simpler = last
    elif name == "where" and first.is_constant and first.detail.all() == first.detail.any():
        simpler = operands[1] if first.detail.all() else last
    return node if simpler is None else build("broadcast", [simpler], node.shape)
