"""Keep gradients away from the elements that a constant makes exactly zero or infinite.

The derivative of (k · x)ⁿ at the constant x = 0 is 0 · ∞ by the chain rule, which would make the
whole gradient undefined. But that element does not vary at all, so its operands can be held fixed.
"""

from __future__ import annotations

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.evaluation import Program
from bayesgum.engine.vector_function import split
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity, build, call, literal
from bayesgum.methods.posterior.density.target import Target

# An element counts as exact if it is the same at this many points.
_POINTS = 8


def pin_exact_elements(target: Target, v: Array) -> Quantity:
    """Return the target's log density with those elements pinned, judged at the points `v`."""
    nodes = walk([target.log_density])
    arrays = Program(nodes)({**target.given, **split(v[:, :_POINTS], target.variables)})
    values = dict(zip(nodes, arrays, strict=True))
    exact: dict[Quantity, Array] = {}
    rebuilt: dict[Quantity, Quantity] = {}
    for node in nodes:
        exact[node] = mask = _find_exact(node, values[node], [exact[q] for q in node.operands])
        operands = [rebuilt[q] for q in node.operands]
        if mask.any() and not mask.all() and _has_infinite_slope(node, values):
            operands = [
                new if new.is_constant else call("where", mask, literal(values[old][..., 0]), new)
                for old, new in zip(node.operands, operands, strict=True)
            ]
        rebuilt[node] = (
            build(node.op.name, operands, node.shape, detail=node.detail) if operands else node
        )
    return rebuilt[target.log_density]


def _find_exact(node: Quantity, values: Array, operands: list[Array]) -> Array:
    """Mark what is 0 or ∞ because an operand exactly is, and not merely by underflow."""
    is_extreme = (((values == 0) | np.isinf(values)) & (values == values[..., :1])).all(axis=-1)
    inherited = sum(mask if node.op.elementwise else mask.any() for mask in operands)
    return np.broadcast_to(is_extreme & (node.is_constant or np.greater(inherited, 0)), node.shape)


def _has_infinite_slope(node: Quantity, values: dict[Quantity, Array]) -> bool:
    if node.op.name in ("multiply", "divide"):
        return any(np.isinf(values[q]).any() for q in [node, *node.operands])
    return node.op.name in ("power", "sqrt", "log")
