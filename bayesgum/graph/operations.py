"""The table of operations: each one's NumPy kernel, unit rule and PyTensor counterpart.

An array has its quantity's own axes first and the axes of trials last. NumPy's broadcasting then
aligns the operands, and the innermost loop runs over trials. Saved files hold the names here.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.units import rules


@dataclass(frozen=True, eq=False)
class Operation:
    """One kind of node."""

    name: str
    #: Takes the operands' arrays. Unless the operation is elementwise, the node comes first.
    kernel: Callable[..., Array]
    units: rules.UnitRule = rules.pure
    #: The name of the same function in `pytensor.tensor`.
    tensor: str = ""
    #: The names of PyTensor's scalar classes for it, by which derivatives are read back.
    scalar: tuple[str, ...] = ()
    #: The number of operands of an elementwise operation.
    arity: int = 1
    elementwise: bool = True
    #: Whether it is piecewise constant, so that its zero derivative does not show it to be linear.
    stepped: bool = False
    #: Whether the result shares memory with the operand.
    view: bool = False

    def __reduce__(self) -> tuple[Any, ...]:
        return _look_up, (self.name,)

    def compute(self, node: Node, arrays: list[Array]) -> Array:
        """Return the value of `node`, given the arrays of its operands."""
        return np.asarray(self.kernel(*arrays) if self.elementwise else self.kernel(node, *arrays))


class Node(Protocol):
    """What a kernel reads of a `node.Node`, whose module imports this one."""

    shape: tuple[int, ...]
    operands: tuple[Any, ...]
    detail: Any


def _look_up(name: str) -> Operation:
    return OPERATIONS[name]


def _where(condition: Array, yes: Array, no: Array) -> Array:
    """Choose as `np.where` does, but keep a trial invalid if its condition is NaN."""
    chosen = np.where(condition, yes, no)
    undefined = np.isnan(condition)
    return np.where(undefined, np.nan, chosen) if undefined.any() else chosen


def _trial_axes(node: Node, x: Array, position: int = 0) -> tuple[int, ...]:
    """Return the trailing part of the shape of `x`, the array of the operand at `position`."""
    return x.shape[len(node.operands[position].shape) :]


def _flatten(node: Node, x: Array, position: int = 0) -> Array:
    """Merge the operand's own axes into one."""
    return x.reshape((node.operands[position].size, *_trial_axes(node, x, position)))


def _reshape(node: Node, x: Array) -> Array:
    return x.reshape(node.shape + _trial_axes(node, x))


def _broadcast(node: Node, x: Array) -> Array:
    return np.broadcast_to(x, node.shape + _trial_axes(node, x))


def _take(node: Node, x: Array) -> Array:
    return np.take(_flatten(node, x), node.detail, axis=0)


def _scatter(node: Node, x: Array) -> Array:
    index, flat = node.detail.ravel(), _flatten(node, x)
    order = np.argsort(index, kind="stable")
    targets, starts = np.unique(index[order], return_index=True)
    total = np.zeros((math.prod(node.shape), *flat.shape[1:]))
    total[targets] = (
        flat[order] if len(targets) == len(index) else np.add.reduceat(flat[order], starts)
    )
    return total.reshape(node.shape + flat.shape[1:])


def _concatenate(node: Node, *arrays: Array) -> Array:
    parts = [_flatten(node, x, position) for position, x in enumerate(arrays)]
    trials = np.broadcast_shapes(*{part.shape[1:] for part in parts})
    return np.concatenate([np.broadcast_to(part, part.shape[:1] + trials) for part in parts])


def _matmul(node: Node, a: Array, b: Array) -> Array:
    # Where one factor is the same in all trials, one BLAS product serves them all.
    if math.prod(a.shape[2:]) == 1:
        return np.tensordot(a.reshape(a.shape[:2]), b, axes=1)
    if math.prod(b.shape[2:]) == 1:
        return np.tensordot(b.reshape(b.shape[:2]), a, axes=(0, 1)).swapaxes(0, 1)
    return np.asarray(np.einsum("ij...,jk...->ik...", a, b))


def _leaf(node: Node) -> Array:
    raise KeyError(f"no value was supplied for {node!r}")


def _ufunc(
    name: str,
    scalar: str,
    units: rules.UnitRule = rules.pure,
    tensor: str = "",
    stepped: bool = False,
) -> Operation:
    """Make the row of NumPy's ufunc `name`. Give `tensor` if PyTensor calls it otherwise."""
    kernel, scalars = getattr(np, name), tuple(scalar.split())
    return Operation(name, kernel, units, tensor or name, scalars, kernel.nin, stepped=stepped)


def _special(name: str, scalar: str, tensor: str = "") -> Operation:
    """Make the row of a function of one pure number in `scipy.special`."""

    def kernel(x: Array) -> Array:
        import scipy.special  # It is slow to load, and most models do without it.

        if name == "trigamma":
            return np.asarray(scipy.special.polygamma(1, x))
        return np.asarray(getattr(scipy.special, name)(x))

    return Operation(name, kernel, rules.pure, tensor or name, (scalar,))


def _comparison(name: str, scalar: str) -> Operation:
    """Make the row of a comparison, whose result is 1, 0 or NaN."""

    def kernel(a: Array, b: Array) -> Array:
        # A NaN operand must not count as "false", or an invalid trial would go unnoticed.
        return np.where(np.isnan(a) | np.isnan(b), np.nan, getattr(np, name)(a, b))

    return Operation(name, kernel, rules.compare, scalar.lower(), (scalar,), 2, stepped=True)


def _structural(name: str, kernel: Callable[..., Array], view: bool = False) -> Operation:
    """Make the row of an operation that is not elementwise. `engine.lowering` translates these."""
    return Operation(name, kernel, rules.keep, elementwise=False, view=view)


_ANGLE = rules.angle_of(rules.pure)

OPERATIONS: dict[str, Operation] = {
    operation.name: operation
    for operation in [
        _ufunc("add", "Add", rules.add),
        _ufunc("subtract", "Sub", rules.subtract, "sub"),
        _ufunc("multiply", "Mul", rules.multiply, "mul"),
        _ufunc("divide", "TrueDiv", rules.divide, "true_div"),
        _ufunc("negative", "Neg", rules.keep, "neg"),
        _ufunc("power", "Pow", rules.power, "pow"),
        _ufunc("square", "Sqr", rules.raised_to(2), "sqr"),
        _ufunc("sqrt", "Sqrt", rules.raised_to(0.5)),
        _ufunc("reciprocal", "Reciprocal", rules.raised_to(-1)),
        _ufunc("absolute", "Abs", rules.keep, "abs"),
        _ufunc("sign", "Sign", rules.unitless, stepped=True),
        _ufunc("maximum", "Maximum ScalarMaximum", rules.alike),
        _ufunc("minimum", "Minimum ScalarMinimum", rules.alike),
        _ufunc("exp", "Exp"),
        _ufunc("expm1", "Expm1"),
        _ufunc("log", "Log"),
        _ufunc("log1p", "Log1p"),
        _ufunc("log2", "Log2"),
        _ufunc("log10", "Log10"),
        _ufunc("sin", "Sin"),
        _ufunc("cos", "Cos"),
        _ufunc("tan", "Tan"),
        _ufunc("arcsin", "ArcSin", _ANGLE),
        _ufunc("arccos", "ArcCos", _ANGLE),
        _ufunc("arctan", "ArcTan", _ANGLE),
        _ufunc("arctan2", "ArcTan2", rules.angle_of(rules.alike)),
        _ufunc("sinh", "Sinh"),
        _ufunc("cosh", "Cosh"),
        _ufunc("tanh", "Tanh"),
        _ufunc("arcsinh", "ArcSinh"),
        _ufunc("arccosh", "ArcCosh"),
        _ufunc("arctanh", "ArcTanh"),
        _special("erf", "Erf"),
        _special("erfc", "Erfc"),
        _special("erfcx", "Erfcx"),
        _special("expit", "Sigmoid", "sigmoid"),
        _special("gammaln", "GammaLn"),
        _special("psi", "Psi"),
        _special("trigamma", "TriGamma", "tri_gamma"),
        _comparison("less", "LT"),
        _comparison("less_equal", "LE"),
        _comparison("greater", "GT"),
        _comparison("greater_equal", "GE"),
        _comparison("equal", "EQ"),
        _comparison("not_equal", "NEQ"),
        Operation("where", _where, rules.choose, "switch", ("Switch",), 3),
        _structural("reshape", _reshape, view=True),
        _structural("broadcast", _broadcast, view=True),
        # detail: positions in the flattened operand, in the shape of the result.
        _structural("take", _take),
        # The adjoint of take. detail: the position in the flattened result to add each element to.
        _structural("scatter", _scatter),
        _structural("concatenate", _concatenate),
        # detail: the axes.
        _structural("sum", lambda node, x: x.sum(axis=node.detail)),
        _structural("matmul", _matmul),
        # detail: a `CustomOp`.
        _structural("rule", lambda node, *arrays: node.detail(node, *arrays)),
        # detail: the value.
        _structural("constant", _leaf),
        _structural("input", _leaf),
        _structural("placeholder", _leaf),
    ]
}
