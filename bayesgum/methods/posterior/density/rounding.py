"""Bound the rounding error of a user's formula: a log density, or a prediction.

Textbook formulas such as log(1 + ξ y / σ) / ξ lose all their digits at extreme values, and may come
out far too high there. The exploration goes to such values, and would take them for modes.
The bound is a running error analysis, with finite differences in place of derivatives.
"""

from __future__ import annotations

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.evaluation import Feed
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity

_EPSILON = np.finfo(float).eps
# These operations only move their operands' elements, and so move their errors.
_MOVING = {"reshape", "broadcast", "take", "concatenate"}


@np.errstate(all="ignore")
def bound_rounding(output: Quantity, feed: Feed) -> tuple[Array, Array]:
    """Return the array of `output`, and a bound on its error. Leaves are taken as exact."""
    values: dict[Quantity, Array] = {}
    errors: dict[Quantity, Array] = {}
    nodes = walk([output])
    last_reader = {q: node for node in nodes if node.op.name != "input" for q in node.operands}
    for node in nodes:
        if node.is_constant or node.op.name == "input":
            values[node] = node.detail[..., None] if node.is_constant else feed[node]
            errors[node] = np.zeros((*node.shape, 1))
            continue
        arrays = [values[q] for q in node.operands]
        values[node] = value = node.op.compute(node, arrays)
        error = _bound_step(node, value, arrays, [errors[q] for q in node.operands])
        # An infinite step may have a finite end, as exp(log 0) has.
        is_sound = np.isfinite(value.sum() + error.sum())
        errors[node] = error if is_sound else np.where(np.isfinite(value), np.fmax(error, 0), 0)
        for q in {q for q in node.operands if last_reader[q] is node}:
            del values[q], errors[q]
    return values[output], np.broadcast_to(errors[output], values[output].shape)


def _bound_step(node: Quantity, value: Array, arrays: list[Array], errors: list[Array]) -> Array:
    """Return the error that one step inherits from its operands, plus its own."""
    name, op = node.op.name, node.op
    if name in _MOVING:
        return op.compute(node, errors)
    if name == "where":
        return np.where(arrays[0], errors[1], errors[2])
    if name in ("sum", "scatter"):
        return op.compute(node, [errors[0] + _EPSILON * abs(arrays[0])])
    if name == "matmul":
        a, b = map(abs, arrays)
        return op.compute(node, [errors[0] + _EPSILON * a, b]) + op.compute(node, [a, errors[1]])
    own = _EPSILON * abs(value)
    if op.stepped or not op.elementwise:
        return own
    if name in ("add", "subtract", "negative"):
        return sum(errors, own)
    if name == "multiply":
        return own + errors[0] * (abs(arrays[1]) + errors[1]) + errors[1] * abs(arrays[0])
    for position, error in enumerate(errors):
        if error.any():
            before, x, after = arrays[:position], arrays[position], arrays[position + 1 :]
            low, high = (op.compute(node, [*before, end, *after]) for end in (x - error, x + error))
            # One end may lie outside the function's domain.
            own = own + np.fmax(abs(low - value), abs(high - value))
    return own
