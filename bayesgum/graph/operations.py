"""The table of operations: each one's NumPy kernel, unit rule and PyTensor counterpart.

Arrays carry a quantity's own axes first and the trials last, so NumPy's broadcasting lines
quantities up without help and the innermost loop runs over trials.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.units import rules

if TYPE_CHECKING:
    from bayesgum.graph.node import Node


@dataclass(frozen=True, eq=False)
class Operation:
    """One kind of node.

    An elementwise `kernel` takes the operands' arrays; any other takes the node first.
    `tensor` is the function in `pytensor.tensor`, and `scalar` the classes of the PyTensor
    scalar operations that mean the same.
    """

    name: str
    kernel: Callable[..., Array]
    units: rules.Rule = rules.pure
    tensor: str = ""
    scalar: tuple[str, ...] = ()
    elementwise: bool = True
    #: Piecewise constant, so a zero derivative says nothing about linearity.
    stepped: bool = False
    #: The result shares memory with the operand.
    view: bool = False

    def __reduce__(self) -> tuple[Any, ...]:
        return _named, (self.name,)


def _named(name: str) -> Operation:
    return OPERATIONS[name]


def _special(name: str, *leading: int) -> Callable[[Array], Array]:
    def kernel(x: Array) -> Array:
        import scipy.special

        return np.asarray(getattr(scipy.special, name)(*leading, x))

    return kernel


def _test(function: np.ufunc) -> Callable[[Array, Array], Array]:
    # An undefined operand must not pass for a plain "no", or an invalid trial would vanish.
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, function(a, b))


def _where(condition: Array, yes: Array, no: Array) -> Array:
    chosen = np.where(condition, yes, no)
    undefined = np.isnan(condition)
    return np.where(undefined, np.nan, chosen) if undefined.any() else chosen


def _trials(node: Node, x: Array, position: int = 0) -> tuple[int, ...]:
    return x.shape[len(node.operands[position].shape) :]


def _flat(node: Node, x: Array, position: int = 0) -> Array:
    return x.reshape((node.operands[position].size, *_trials(node, x, position)))


def _reshape(node: Node, x: Array) -> Array:
    return x.reshape(node.shape + _trials(node, x))


def _broadcast(node: Node, x: Array) -> Array:
    return np.broadcast_to(x, node.shape + _trials(node, x))


def _take(node: Node, x: Array) -> Array:
    return np.take(_flat(node, x), node.detail, axis=0)


def _scatter(node: Node, x: Array) -> Array:
    index, flat = node.detail.ravel(), _flat(node, x)
    order = np.argsort(index, kind="stable")
    targets, starts = np.unique(index[order], return_index=True)
    total = np.zeros((node.size, *flat.shape[1:]))
    total[targets] = (
        flat[order] if len(targets) == len(index) else np.add.reduceat(flat[order], starts)
    )
    return total.reshape(node.shape + flat.shape[1:])


def _concatenate(node: Node, *arrays: Array) -> Array:
    parts = [_flat(node, x, position) for position, x in enumerate(arrays)]
    trials = np.broadcast_shapes(*{part.shape[1:] for part in parts})
    return np.concatenate([np.broadcast_to(part, part.shape[:1] + trials) for part in parts])


def _matmul(node: Node, a: Array, b: Array) -> Array:
    if math.prod(a.shape[2:]) == 1:
        return np.tensordot(a.reshape(a.shape[:2]), b, axes=1)
    if math.prod(b.shape[2:]) == 1:
        return np.tensordot(b.reshape(b.shape[:2]), a, axes=(0, 1)).swapaxes(0, 1)
    return np.asarray(np.einsum("ij...,jk...->ik...", a, b))


def _leaf(node: Node) -> Array:
    raise KeyError(f"no value was supplied for {node!r}")


def _ufunc(
    name: str, scalar: str, units: rules.Rule = rules.pure, tensor: str = "", stepped: bool = False
) -> Operation:
    kernel = getattr(np, name)
    return Operation(name, kernel, units, tensor or name, tuple(scalar.split()), stepped=stepped)


def _comparison(name: str, scalar: str, units: rules.Rule = rules.compare) -> Operation:
    kernel = _test(getattr(np, name))
    return Operation(name, kernel, units, scalar.lower(), (scalar,), stepped=True)


def _structural(name: str, kernel: Callable[..., Array], view: bool = False) -> Operation:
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
        Operation("erf", _special("erf"), tensor="erf", scalar=("Erf",)),
        Operation("erfc", _special("erfc"), tensor="erfc", scalar=("Erfc",)),
        Operation("erfcx", _special("erfcx"), tensor="erfcx", scalar=("Erfcx",)),
        Operation("expit", _special("expit"), tensor="sigmoid", scalar=("Sigmoid",)),
        Operation("gammaln", _special("gammaln"), tensor="gammaln", scalar=("GammaLn",)),
        Operation("psi", _special("psi"), tensor="psi", scalar=("Psi",)),
        Operation("trigamma", _special("polygamma", 1), tensor="tri_gamma", scalar=("TriGamma",)),
        _comparison("less", "LT"),
        _comparison("less_equal", "LE"),
        _comparison("greater", "GT"),
        _comparison("greater_equal", "GE"),
        _comparison("equal", "EQ"),
        _comparison("not_equal", "NEQ"),
        Operation("where", _where, rules.choose, "switch", ("Switch",)),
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
        # detail: a `Rule`.
        _structural("rule", lambda node, *arrays: node.detail(node, *arrays)),
        # detail: the value.
        _structural("constant", _leaf),
        _structural("input", _leaf),
        _structural("placeholder", _leaf),
    ]
}
