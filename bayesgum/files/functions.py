"""The functions that an expression may call, and the guard on the size of what they build."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesgum.errors import BayesGumError
from bayesgum.graph.composites.functions import MAX_TRIANGLE, read_number
from bayesgum.graph.quantity import Quantity, call, function_arities, literal

#: No step may build a larger array (80 MB), so that a short file cannot exhaust the memory.
MAX_ELEMENTS = 10**7
#: Steps whose cost is not their size count as if they built more: each coefficient of a polynomial
#: adds nodes to the graph, and a linear system takes cubic time.
_COST_OF_COEFFICIENT, _COST_OF_MATRIX_ELEMENT = 10**4, 30
#: A convolution's products are quick and are not kept, so that this many count as one element.
_PRODUCTS_PER_ELEMENT = 100


@dataclass(frozen=True)
class Function:
    """A function of expressions, and its number of `arguments`. None means one or more.

    So many more are `optional`. The argument at the position `text` stands in quotes.
    """

    apply: Callable[..., Quantity]
    arguments: int | None
    optional: int = 0
    text: int | None = None


def check_size(elements: float) -> None:
    """Refuse an array of more than `MAX_ELEMENTS`."""
    if elements > MAX_ELEMENTS:
        raise BayesGumError(
            f"this needs an array of more than {MAX_ELEMENTS} elements. Check the shapes."
        )


def _check_broadcast(*operands: Quantity) -> None:
    named = {axis.name: len(axis) for operand in operands for axis in operand.labels if axis}
    check_size(math.prod(named.values()))
    axes = range(1, max(operand.ndim for operand in operands) + 1)
    check_size(math.prod(max(q.shape[-axis] for q in operands if q.ndim >= axis) for axis in axes))


def apply_operation(name: str, *operands: Quantity) -> Quantity:
    """Apply the graph's operation `name`, unless broadcasting would make it too large."""
    _check_broadcast(*operands)
    return call(name, *operands)


def apply_matmul(a: Quantity, b: Quantity) -> Quantity:
    """Multiply two matrices or vectors, unless the product would be too large."""
    check_size(math.prod(a.shape[:-1] + b.shape[1:]))
    return call("matmul", a, b)


def _apply_outer(a: Quantity, b: Quantity) -> Quantity:
    check_size(a.size * b.size)
    return call("outer", a, b)


def _apply_subtract_outer(a: Quantity, b: Quantity) -> Quantity:
    check_size(a.size * b.size)
    return a.reshape(-1, 1) - b.reshape(-1)


def _apply_eye(n: Quantity) -> Quantity:
    size = read_number(n, "n")
    if n.units or size < 1 or not size.is_integer():
        raise BayesGumError(f"eye: n is {size:g}. Give the number of rows, as a whole number.")
    check_size(size * size)
    return literal(np.eye(int(size)))


def _apply_cumsum(x: Quantity) -> Quantity:
    # It is a product with a triangular matrix, or for a long vector with blocks of √n.
    check_size(x.size * (x.size if x.size <= MAX_TRIANGLE else math.isqrt(x.size)))
    return call("cumsum", x)


def _apply_polyval(coefficients: Quantity, x: Quantity) -> Quantity:
    check_size(max(coefficients.size * x.size, _COST_OF_COEFFICIENT * coefficients.size))
    return call("polyval", coefficients, x)


def _apply_linear_algebra(name: str, *operands: Quantity) -> Quantity:
    check_size(_COST_OF_MATRIX_ELEMENT * sum(operand.size for operand in operands))
    matrix, right = operands[0], operands[-1]
    if max(matrix.ndim, right.ndim) > 2:  # Each column of a right-hand side copies its matrix.
        is_same_stack = matrix.shape[:-2] == right.shape[:-2]
        check_size(matrix.size * math.prod(right.shape[-1:] if is_same_stack else right.shape))
    return call(name, *operands)


def _apply_convolve(a: Quantity, v: Quantity, mode: str = "full") -> Quantity:
    check_size(a.size * v.size / _PRODUCTS_PER_ELEMENT)
    return call("convolve", a, v, mode)


def _apply_fourier(name: str, a: Quantity, n: Quantity | None = None) -> Quantity:
    length = None if n is None else read_number(n, "n")
    check_size(2 * max(a.size, math.prod(a.shape[:-1]) * (length or 0)))
    return call(name, a, length)


def _apply_trapezoid(y: Quantity, x: Quantity | None = None) -> Quantity:
    if x is None or not x.shape:
        return call("trapezoid", y, dx=1.0 if x is None else x)
    _check_broadcast(y, x)
    return call("trapezoid", y, x)


def _apply_gradient(f: Quantity, *x: Quantity) -> Quantity:
    _check_broadcast(f, *x)
    return call("gradient", f, *x, axis=-1)


def _define_option(name: str, keyword: str) -> Function:
    """Define a function of one argument, whose optional second one is NumPy's `keyword`."""
    return Function(
        lambda x, *option: call(name, x, **dict(zip([keyword], option, strict=False))), 1, 1
    )


def _define_extremum(of_elements: str, of_two: str) -> Function:
    """Define max or min, of one vector or of several arguments."""

    def apply(*operands: Quantity) -> Quantity:
        if len(operands) == 1:
            return call(of_elements, *operands)
        return functools.reduce(functools.partial(apply_operation, of_two), operands)

    return Function(apply, None)


# The graph's operations that an expression writes as operators or `abs`, or that serve derivatives.
_NOT_FUNCTIONS = (
    "add subtract multiply divide negative power reciprocal absolute less less_equal greater "
    "greater_equal equal not_equal psi trigamma"
).split()

FUNCTIONS: dict[str, Function] = {
    **{
        name: Function(functools.partial(apply_operation, name), arity)
        for name, arity in function_arities().items()
        if name not in _NOT_FUNCTIONS
    },
    "abs": Function(functools.partial(apply_operation, "absolute"), 1),
    "max": _define_extremum("max", "maximum"),
    "min": _define_extremum("min", "minimum"),
    "sum": Function(functools.partial(call, "sum"), 1, text=1),
    "mean": Function(functools.partial(call, "mean"), 1, text=1),
    "m_as": Function(lambda quantity, unit: quantity.m_as(unit), 2, text=1),
    "cumsum": Function(_apply_cumsum, 1),
    "dot": Function(apply_matmul, 2),
    "outer": Function(_apply_outer, 2),
    "subtract_outer": Function(_apply_subtract_outer, 2),
    "eye": Function(_apply_eye, 1),
    "polyval": Function(_apply_polyval, 2),
    "interp": Function(functools.partial(call, "interp"), 3),
    "trapezoid": Function(_apply_trapezoid, 1, 1),
    "gradient": Function(_apply_gradient, 1, 1),
    "convolve": Function(_apply_convolve, 2, 1, text=2),
    "unwrap": _define_option("unwrap", "period"),
    "average": _define_option("average", "weights"),
    "std": _define_option("std", "ddof"),
    "var": _define_option("var", "ddof"),
    **{
        name: Function(functools.partial(_apply_fourier, name), 1, 1)
        for name in ("fft", "ifft", "rfft", "irfft")
    },
    "linsolve": Function(functools.partial(_apply_linear_algebra, "solve"), 2),
    "cholesky": Function(functools.partial(_apply_linear_algebra, "cholesky"), 1),
    "inv": Function(functools.partial(_apply_linear_algebra, "inv"), 1),
}

# Other usual spellings.
FUNCTIONS.update(
    {
        f"a{name}": FUNCTIONS[f"arc{name}"]
        for name in ["sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh"]
    },
    ln=FUNCTIONS["log"],
    lg=FUNCTIONS["log10"],
    conj=FUNCTIONS["conjugate"],
)
