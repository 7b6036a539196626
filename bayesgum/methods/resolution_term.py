"""Recognise a model that allows for the resolution of its readings (GUM F.2.2.1)."""

from __future__ import annotations

import numpy as np

from bayesgum.distributions import Rectangular, Triangular
from bayesgum.graph.input import Input
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity
from bayesgum.model.model import Model

_SUMS = frozenset("add subtract negative reshape broadcast take sum".split())


def has_resolution_term(model: Model, readings: Input) -> bool:
    """Tell whether the readings stand in a sum with an input that could be their resolution."""
    roots = [*model.reported.values(), *(part for o in model.observations for part in o.parts)]
    # For each node: whether its terms include the readings, and whether a resolution.
    terms: dict[Quantity, tuple[bool, bool]] = {}
    for node in walk(roots):
        if isinstance(node, Input):
            terms[node] = node.id == readings.id, _could_be_resolution(node)
        elif node.op.name in _SUMS or _is_scaling(node):
            own = [terms[operand] for operand in node.operands]
            terms[node] = any(first for first, _ in own), any(second for _, second in own)
        else:
            terms[node] = False, False
    return (True, True) in terms.values()


def _is_scaling(node: Quantity) -> bool:
    """Tell whether a node is a constant multiple of another, as in a conversion of units."""
    if node.op.name == "multiply":
        return any(operand.is_constant for operand in node.operands)
    return node.op.name == "divide" and node.operands[1].is_constant


def _could_be_resolution(item: Input) -> bool:
    """Tell whether an input is rectangular about zero, or triangular, as for two indications."""
    if item.family not in (Rectangular, Triangular) or item.is_hierarchical or item.prior:
        return False
    low, high = item.distribution.support()
    return bool(np.all((low <= 0) & (high >= 0) & (low < high)))
