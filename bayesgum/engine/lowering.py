"""Translate our graph to PyTensor's (`lower`), and PyTensor's derivatives back to ours (`lift`).

Reading a derivative back, in place of compiling it, lets one evaluator run values and
derivatives over all trials at once, from any thread and with no compiler.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.op import Op

from bayesgum._util.arrays import Array
from bayesgum.distributions.base import special
from bayesgum.graph.custom_op import CustomOp
from bayesgum.graph.node import walk
from bayesgum.graph.operations import OPERATIONS
from bayesgum.graph.quantity import Quantity, build, literal, placeholder
from bayesgum.graph.rewriting import build_simplified

_BY_SCALAR = {scalar: op.name for op in OPERATIONS.values() for scalar in op.scalar}
# PyTensor's operations that only move elements, beside those with "Subtensor" in their name.
_REARRANGING = "DimShuffle Reshape Join Split SpecifyShape Alloc JoinDims SplitDims".split()


class WrappedCustomOp(Op):
    """A `CustomOp` as a PyTensor operation."""

    __props__ = ("custom_op", "shapes", "shape")

    def __init__(self, node: Quantity) -> None:
        self.custom_op, self.shape = node.detail, node.shape
        self.shapes = tuple(operand.shape for operand in node.operands)
        self._node = self.custom_op.apply([placeholder(shape) for shape in self.shapes], self.shape)

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [pt.tensor(dtype="float64", shape=self.shape)])

    def perform(self, node: Any, inputs: Any, output_storage: Any) -> None:
        with np.errstate(all="ignore"):
            output_storage[0][0] = np.array(self.custom_op(self._node, *map(np.asarray, inputs)))

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        seed, node = placeholder(self.shape), self._node
        given = dict(
            zip([*node.operands, node, seed], [*inputs, *outputs, *cotangents], strict=True)
        )
        return lower(self.custom_op.pullback(node, seed, list(range(len(inputs)))), given)

    if not hasattr(Op, "pullback"):  # PyTensor 2
        L_op = pullback


@dataclass(frozen=True)
class _Polygamma(CustomOp):
    """The derivative of gammaln of order `order` + 1. The operations stop at the second."""

    order: int
    label = "a derivative of gammaln"

    def evaluate(self, node: Quantity, arrays: list[Array]) -> Array:
        return np.asarray(special().polygamma(self.order, arrays[0]))

    def pullback(self, node: Quantity, cotangent: Quantity, positions: list[int]) -> list[Quantity]:
        return [cotangent * _Polygamma(self.order + 1).apply(node.operands, node.shape)]


def lower(outputs: Sequence[Quantity], given: dict[Any, Any]) -> list[Any]:
    """Translate `outputs` to PyTensor variables.

    `given` maps the leaves to their variables, and every node that is translated is added to it.
    """
    for node in walk(outputs, stop=given):
        if node not in given:
            given[node] = _lower_node(node, [given[operand] for operand in node.operands])
    return [given[node] for node in outputs]


def _lower_node(node: Quantity, operands: list[Any]) -> Any:
    if node.is_constant:
        return pt.constant(np.array(node.detail), dtype="float64")
    if node.op.elementwise:
        result = getattr(pt, node.op.tensor)(*operands)
        return result if result.dtype == "float64" else result.astype("float64")
    x = operands[0]
    match node.op.name:
        case "reshape":
            return x if node.shape == node.operands[0].shape else x.reshape(node.shape)
        case "broadcast":
            return x + np.zeros(node.shape)
        case "take":
            return x.reshape((node.operands[0].size,))[node.detail.ravel()].reshape(node.shape)
        case "scatter":
            target = pt.zeros((node.size,), dtype="float64")[node.detail.ravel()]
            return pt.inc_subtensor(target, x.reshape((node.detail.size,))).reshape(node.shape)
        case "concatenate":
            parts = [
                part.reshape((q.size,)) for part, q in zip(operands, node.operands, strict=True)
            ]
            return pt.concatenate(parts)
        case "sum":
            return x.sum(axis=node.detail)
        case "matmul":
            return pt.dot(*operands)
    native = node.detail.to_tensor(pt, *operands)
    return WrappedCustomOp(node)(*operands) if native is None else native


def lift(variables: Sequence[Any], given: dict[Any, Any]) -> list[Quantity]:
    """Translate PyTensor `variables` to quantities.

    `given` maps the leaves to their quantities, and every variable that is translated is added to
    it. Shapes and indices never depend on the leaves' values, so they are computed here as arrays.
    """
    stack = list(variables)
    while stack:
        variable = stack[-1]
        if variable in given:
            stack.pop()
        elif isinstance(variable, Constant):
            given[variable] = variable.data
        elif missing := [operand for operand in variable.owner.inputs if operand not in given]:
            stack.extend(missing)
        else:
            node = variable.owner
            results = _lift_node(node, [given[operand] for operand in node.inputs])
            given.update(zip(node.outputs, results, strict=True))
    return [_quantity(given[variable]) for variable in variables]


def _quantity(value: Any) -> Quantity:
    return value if isinstance(value, Quantity) else literal(value)


def _perform(node: Any, arrays: list[Any]) -> list[Any]:
    """Run a PyTensor node on arrays."""
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    with np.errstate(all="ignore"):
        node.op.perform(node, arrays, storage)
    return [cell[0] for cell in storage]


def _lift_node(node: Any, operands: list[Any]) -> list[Any]:
    """Translate one PyTensor node. Each operand is a quantity, or an array if it is known."""
    # Classes are told by name, since their modules differ between the generations of PyTensor.
    op, kind = node.op, type(node.op).__name__
    if not any(isinstance(operand, Quantity) for operand in operands):
        return _perform(node, operands)
    if kind in ("Shape", "Shape_i"):
        return _perform(node, [np.broadcast_to(0.0, operands[0].shape)])
    if kind == "Elemwise":
        return [_lift_elementwise(type(op.scalar_op).__name__, [_quantity(x) for x in operands])]
    if kind == "Sum":
        return [operands[0].sum(op.axis)]
    if kind == "Dot" or type(getattr(op, "core_op", None)).__name__ == "Dot":
        return [_quantity(operands[0]) @ _quantity(operands[1])]
    if "IncSubtensor" in kind:
        base, added, index = _quantity(operands[0]), _quantity(operands[1]), np.asarray(operands[2])
        added = build("broadcast", [added], index.shape)
        return [
            build_simplified("add", [base, build("scatter", [added], base.shape, detail=index)])
        ]
    if kind in _REARRANGING or "Subtensor" in kind:
        return _lift_rearrangement(node, operands)
    raise NotImplementedError(f"PyTensor's {op} has no counterpart among the operations")


def _lift_rearrangement(node: Any, operands: list[Any]) -> list[Quantity]:
    """Translate an operation that only moves elements, by running it on their positions."""
    parts: list[Quantity] = []
    arrays = list(operands)
    for index, variable in enumerate(node.inputs):
        if getattr(variable, "dtype", "").startswith("float"):
            part = _quantity(operands[index])
            arrays[index] = np.asarray(part.positions() + float(sum(q.size for q in parts)))
            parts.append(part)
    size = sum(part.size for part in parts)
    whole = parts[0] if len(parts) == 1 else build("concatenate", parts, (size,))
    return [whole.take_flat(np.asarray(moved).astype(int)) for moved in _perform(node, arrays)]


def _lift_elementwise(scalar: str, operands: list[Quantity]) -> Quantity:
    shape = np.broadcast_shapes(*(operand.shape for operand in operands))
    if scalar in ("Second", "Identity", "Cast"):  # Each gives its last operand, broadcast.
        return build("broadcast", [operands[-1]], shape)
    if scalar in ("Add", "Mul", "AND", "OR"):
        name = {"Add": "add", "OR": "maximum"}.get(scalar, "multiply")
        return functools.reduce(lambda a, b: build_simplified(name, [a, b]), operands)
    if scalar == "Invert":
        return 1 - operands[0]
    if scalar == "PolyGamma":
        order, x = int(operands[0].detail.flat[0]), operands[1]
        return build("trigamma", [x]) if order == 1 else _Polygamma(order).apply([x], x.shape)
    return build_simplified(_BY_SCALAR[scalar], operands)
