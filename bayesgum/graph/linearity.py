"""Which steps of a graph are linear, by their form."""

from __future__ import annotations

from collections.abc import Collection

from bayesgum.graph.quantity import Quantity

#: These only rearrange their operand's elements.
MOVES = ("reshape", "broadcast", "take")
ALWAYS_LINEAR = (*MOVES, "add", "subtract", "negative", "concatenate", "sum")


def is_linear_step(node: Quantity, dependent: Collection[Quantity]) -> bool:
    """Tell whether `node` is a linear function of those of its operands that are `dependent`."""
    flags = [operand in dependent for operand in node.operands]
    if node.op.name in ("multiply", "matmul"):
        return not all(flags)
    if node.op.name == "divide":
        return not flags[1]
    return node.op.name in ALWAYS_LINEAR or (node.op.name == "where" and not flags[0])
