"""NumPy's functions of complex quantities, written in terms of the real and imaginary parts."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from bayesgum.errors import BayesGumError, suggestion
from bayesgum.graph.complex_quantity import (
    ComplexQuantity,
    apply_to_parts,
    as_complex,
    is_complex,
    join_parts,
    zeros_like,
)
from bayesgum.graph.named import fix
from bayesgum.graph.quantity import (
    COMPOSITES,
    EXTENSIONS,
    F,
    Quantity,
    as_quantity,
    call,
    composite,
    describe,
    with_unit,
)
from bayesgum.units.unit import NUMBER

# Whole powers up to this one are multiplied out, which keeps their derivative defined at zero.
_MAX_MULTIPLIED_POWER = 16
_TAKE_COMPLEX: set[Callable[..., Any]] = set()


def takes_complex(function: F) -> F:
    """Mark a composite as one that handles complex arguments itself."""
    _TAKE_COMPLEX.add(function)
    return function


def _linear(name: str, x: Any, *args: Any, **kwargs: Any) -> ComplexQuantity:
    """Apply a function that is linear in its first argument to each part separately."""
    if name in _JOINS:
        return join_parts(name, x, *args, **kwargs)
    return apply_to_parts(lambda part: call(name, part, *args, **kwargs), as_complex(x))


def _pairwise(function: Callable[..., Quantity], a: Any, b: Any) -> ComplexQuantity:
    """Apply `function` to the two real parts, and to the two imaginary parts."""
    return ComplexQuantity(*map(function, as_complex(a).parts, as_complex(b).parts))


def _product(name: str, a: Any, b: Any, *args: Any, **kwargs: Any) -> ComplexQuantity:
    """Multiply out (a + ib)(c + id), where `name` is the kind of product of two real parts."""

    def times(p: Quantity, q: Quantity) -> Quantity:
        product = call(name, p, q, *args, **kwargs)
        # A real factor has an exact zero for an imaginary part, which must leave no term behind.
        zeros = [x for x in (p, q) if x.is_constant and not x.detail.any()]
        if zeros and all(x.origin is not None for x in zeros):
            fix(zeros[0], "a complex product, as a zero", in_formula=True)
        return zeros_like(product) if zeros else product

    a, b = as_complex(a), as_complex(b)
    return ComplexQuantity(
        times(a.real, b.real) - times(a.imag, b.imag), times(a.real, b.imag) + times(a.imag, b.real)
    )


def _divide(a: Any, b: Any) -> ComplexQuantity:
    if not is_complex(b):
        return apply_to_parts(lambda part: part / b, as_complex(a))
    b = as_complex(b)
    return _divide(a * _conjugate(b), b.real**2 + b.imag**2)


def _conjugate(z: ComplexQuantity) -> ComplexQuantity:
    return ComplexQuantity(z.real, -z.imag)


@composite("angle", arity=1)
def _angle(z: Any, deg: bool = False) -> Quantity:
    angle = call("arctan2", *as_complex(z).parts[::-1])
    return call("degrees", angle) if deg else angle


def _polar(modulus: Quantity, angle: Quantity) -> ComplexQuantity:
    return ComplexQuantity(modulus * call("cos", angle), modulus * call("sin", angle))


def _log(z: ComplexQuantity) -> ComplexQuantity:
    return ComplexQuantity(call("log", abs(z)), with_unit(_angle(z), NUMBER))


def _power(z: Any, exponent: Any) -> Any:
    if is_complex(exponent):
        return call("exp", exponent * _log(as_complex(z)))
    power = as_quantity(exponent)
    n = float(power.detail) if power.is_constant and not power.shape else math.nan
    if n.is_integer() and 0 < abs(n) <= _MAX_MULTIPLIED_POWER:
        fix(power, "the exponent of a complex power", in_formula=True)
        product = functools.reduce(lambda a, b: a * b, [z] * int(abs(n)))
        return product if n > 0 else 1 / product
    return _polar(abs(z) ** power, power * _angle(z))


def _solve(matrix: Any, right: Any) -> ComplexQuantity:
    """Solve a complex linear system as a real one of twice the size."""
    a, b = as_complex(matrix), as_complex(right)
    check_system(a.real, b.real)
    rows = [call("concatenate", pair, -1) for pair in ([a.real, -a.imag], [a.imag, a.real])]
    axis = -min(b.ndim, 2)
    x = call("solve", call("concatenate", rows, -2), call("concatenate", list(b.parts), axis))
    return ComplexQuantity(*(x.take_flat(half) for half in np.split(x.positions(), 2, axis)))


def check_system(a: Quantity, b: Quantity) -> None:
    """Refuse a matrix and a right-hand side whose shapes `np.linalg.solve` does not take."""
    if not b.shape or a.shape[-2:] != (b.shape[-min(b.ndim, 2)],) * 2:
        raise BayesGumError(
            f"np.linalg.solve, {describe(a, b)}: the shapes are {a.shape} and {b.shape}. Give an "
            "n by n matrix and n values; for many systems, the shapes (..., n, n) and (..., n, 1)."
        )


def _sine(z: ComplexQuantity) -> ComplexQuantity:
    return (call("exp", 1j * z) - call("exp", -1j * z)) * -0.5j


def _cosine(z: ComplexQuantity) -> ComplexQuantity:
    return (call("exp", 1j * z) + call("exp", -1j * z)) / 2


_JOINS = ("stack", "concatenate", "hstack", "vstack", "column_stack")
_PRODUCTS = ("multiply", "matmul", "dot", "outer", "convolve")
_LINEAR = (
    "negative positive sum mean cumsum diff reshape ravel transpose squeeze flip roll tile "
    "swapaxes expand_dims broadcast_to repeat diagonal fftshift ifftshift"
)
_UNARY: dict[str, Callable[..., Any]] = {
    "real": lambda z: z.real,
    "imag": lambda z: z.imag,
    "conjugate": _conjugate,
    "absolute": lambda z: call("hypot", *z.parts),
    "angle": _angle,
    "exp": lambda z: _polar(call("exp", z.real), z.imag),
    "log": _log,
    "log10": lambda z: _log(z) / math.log(10),
    "sqrt": lambda z: _power(z, 0.5),
    "square": lambda z: z * z,
    "reciprocal": lambda z: 1 / z,
    "sin": _sine,
    "cos": _cosine,
    "tan": lambda z: _sine(z) / _cosine(z),
    "sinh": lambda z: -1j * _sine(1j * z),
    "cosh": lambda z: _cosine(1j * z),
    "tanh": lambda z: -1j * _sine(1j * z) / _cosine(1j * z),
    "inv": lambda z: _solve(z, np.eye(z.shape[-1] if z.shape else 1)),
}
_OTHERS: dict[str, Callable[..., Any]] = {
    **{name: functools.partial(_linear, name) for name in (*_JOINS, *_LINEAR.split())},
    "add": functools.partial(_pairwise, operator.add),
    "subtract": functools.partial(_pairwise, operator.sub),
    **{name: functools.partial(_product, name) for name in _PRODUCTS},
    "divide": _divide,
    "power": _power,
    "solve": _solve,
    "where": lambda test, a, b: _pairwise(functools.partial(call, "where", test), a, b),
}


def _dispatch(name: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """Apply NumPy's function `name` if any argument is complex; otherwise return None."""
    if not any(map(is_complex, args)) or COMPOSITES.get(name) in _TAKE_COMPLEX:
        return None
    if name in _UNARY:
        return _UNARY[name](as_complex(args[0]), *args[1:], **kwargs)
    if name not in _OTHERS:
        raise BayesGumError(
            f"np.{name} cannot be applied to complex quantities. Take .real, .imag, np.abs or "
            f"np.angle first, or wrap it with external. {suggestion(name, [*_UNARY, *_OTHERS])}"
        )
    return _OTHERS[name](*args, **kwargs)


EXTENSIONS.append(_dispatch)

# What the functions of complex numbers do to a real quantity.
composite("real", arity=1)(as_quantity)
composite("conjugate", arity=1)(as_quantity)
composite("imag", arity=1)(lambda x: as_complex(x).imag)
