"""The functions that an expression may call, and the guard on the size of what they build."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

from bayesgum.errors import BayesGumError
from bayesgum.graph.quantity import Quantity, call, function_arities

MOST_ELEMENTS = 10**7


@dataclass(frozen=True)
class Function:
    """`arguments` is None where any number above zero will do."""

    apply: Callable[..., Quantity]
    arguments: int | None


def check_size(elements: float) -> None:
    if elements > MOST_ELEMENTS:
        raise BayesGumError(
            f"this needs an array of more than {MOST_ELEMENTS} elements. Check the shapes."
        )


def elementwise(name: str, *operands: Quantity) -> Quantity:
    """The graph's operation `name`, unless broadcasting would make it too large."""
    axes = range(1, max(operand.ndim for operand in operands) + 1)
    check_size(math.prod(max(q.shape[-axis] for q in operands if q.ndim >= axis) for axis in axes))
    return call(name, *operands)


def matmul(a: Quantity, b: Quantity) -> Quantity:
    check_size(math.prod(a.shape[:-1] + b.shape[1:]))
    return call("matmul", a, b)


def _outer(a: Quantity, b: Quantity) -> Quantity:
    check_size(a.size * b.size)
    return call("outer", a, b)


def _cumsum(x: Quantity) -> Quantity:
    check_size(x.size**2)
    return call("cumsum", x)


def _polyval(coefficients: Quantity, x: Quantity) -> Quantity:
    check_size(max(coefficients.size * x.size, 10**4 * coefficients.size))
    return call("polyval", coefficients, x)


def _with_small_matrix(name: str, *operands: Quantity) -> Quantity:
    check_size(30 * sum(operand.size for operand in operands))
    return call(name, *operands)


def _extreme(of_elements: str, of_two: str) -> Function:
    # NumPy would take the b of max(a, b) for an axis.
    def apply(*operands: Quantity) -> Quantity:
        if len(operands) == 1:
            return call(of_elements, *operands)
        return functools.reduce(functools.partial(elementwise, of_two), operands)

    return Function(apply, None)


# The graph's operations that an expression writes as operators or `abs`, or that serve derivatives.
_NOT_FUNCTIONS = (
    "add subtract multiply divide negative power reciprocal absolute less less_equal greater "
    "greater_equal equal not_equal psi trigamma"
).split()

FUNCTIONS: dict[str, Function] = {
    **{
        name: Function(functools.partial(elementwise, name), arity)
        for name, arity in function_arities().items()
        if name not in _NOT_FUNCTIONS
    },
    "abs": Function(functools.partial(elementwise, "absolute"), 1),
    "max": _extreme("max", "maximum"),
    "min": _extreme("min", "minimum"),
    "cumsum": Function(_cumsum, 1),
    "dot": Function(matmul, 2),
    "outer": Function(_outer, 2),
    "polyval": Function(_polyval, 2),
    "linsolve": Function(functools.partial(_with_small_matrix, "solve"), 2),
    "inv": Function(functools.partial(_with_small_matrix, "inv"), 1),
}

FUNCTIONS.update(
    {
        f"a{name}": FUNCTIONS[f"arc{name}"]
        for name in ["sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh"]
    },
    ln=FUNCTIONS["log"],
    lg=FUNCTIONS["log10"],
    conj=FUNCTIONS["conjugate"],
)
