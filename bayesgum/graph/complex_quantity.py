"""Complex quantities, as pairs of real ones (JCGM 102, 6.4): the methods see only the pairs."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bayesgum.errors import BayesGumError, suggestion
from bayesgum.graph import quantity as real
from bayesgum.graph.quantity import Arithmetic, Quantity, as_quantity, build, call, literal


class ComplexQuantity(Arithmetic):
    """`real + 1j * imag`. Made by arithmetic with complex numbers."""

    __slots__ = ("imag", "real")

    def __init__(self, real: Quantity, imag: Quantity) -> None:
        if real.units != imag.units:
            real, imag = call("where", 1, real, imag), call("where", 0, real, imag)
        shape = np.broadcast_shapes(real.shape, imag.shape)
        self.real, self.imag = (build("broadcast", [q], shape, real.units) for q in (real, imag))

    def __repr__(self) -> str:
        return f"<Complex quantity: {real.describe(*self.parts)}>"

    @property
    def parts(self) -> tuple[Quantity, Quantity]:
        return self.real, self.imag

    @property
    def shape(self) -> tuple[int, ...]:
        return self.real.shape

    @property
    def size(self) -> int:
        return self.real.size

    @property
    def ndim(self) -> int:
        return self.real.ndim

    @property
    def unit(self) -> str | None:
        return self.real.unit

    @property
    def T(self) -> ComplexQuantity:
        return self._each(lambda part: part.T)

    def __len__(self) -> int:
        return len(self.real)

    def __iter__(self) -> Iterator[ComplexQuantity]:
        return map(ComplexQuantity, self.real, self.imag)

    def __getitem__(self, key: Any) -> ComplexQuantity:
        return self._each(lambda part: part[key])

    def to(self, unit: Any) -> ComplexQuantity:
        return self._each(lambda part: part.to(unit))

    def _each(self, function: Callable[[Quantity], Quantity]) -> ComplexQuantity:
        return ComplexQuantity(function(self.real), function(self.imag))


def is_complex(value: Any) -> bool:
    if isinstance(value, Quantity | float | int | str):
        return False
    if isinstance(value, list | tuple):
        return any(map(is_complex, value))
    dtype = getattr(getattr(value, "magnitude", value), "dtype", None)
    plain = isinstance(getattr(value, "magnitude", value), ComplexQuantity | complex)
    return plain or getattr(dtype, "kind", "") == "c"


def as_complex(value: Any) -> ComplexQuantity:
    if isinstance(value, ComplexQuantity):
        return value
    if not is_complex(value):
        part = as_quantity(value)
        return ComplexQuantity(part, literal(np.zeros(part.shape), part.units))
    if isinstance(value, list | tuple):
        return _linear("stack", value)
    if hasattr(value, "magnitude"):
        return as_complex(value.magnitude)._each(lambda part: real.constant(part, value.units))
    return ComplexQuantity(as_quantity(np.real(value)), as_quantity(np.imag(value)))


def _linear(name: str, x: Any, *args: Any, **kwargs: Any) -> ComplexQuantity:
    if name in _JOINS:
        parts = zip(*(as_complex(item).parts for item in x), strict=True)
        return ComplexQuantity(*(call(name, list(part), *args, **kwargs) for part in parts))
    return as_complex(x)._each(lambda part: call(name, part, *args, **kwargs))


def _termwise(name: str, a: Any, b: Any) -> ComplexQuantity:
    return ComplexQuantity(
        *map(functools.partial(call, name), as_complex(a).parts, as_complex(b).parts)
    )


def _product(name: str, a: Any, b: Any) -> ComplexQuantity:
    def times(p: Quantity, q: Quantity) -> Quantity:
        whole = call(name, p, q)
        # A real factor has an exact zero for an imaginary part, which must leave no term behind.
        nothing = any(x.is_constant and not x.detail.any() for x in (p, q))
        return literal(np.zeros(whole.shape), whole.units) if nothing else whole

    a, b = as_complex(a), as_complex(b)
    return ComplexQuantity(
        times(a.real, b.real) - times(a.imag, b.imag), times(a.real, b.imag) + times(a.imag, b.real)
    )


def _divide(a: Any, b: Any) -> ComplexQuantity:
    if not is_complex(b):
        return as_complex(a)._each(lambda part: part / b)
    b = as_complex(b)
    return _divide(a * _conjugate(b), b.real**2 + b.imag**2)


def _conjugate(z: ComplexQuantity) -> ComplexQuantity:
    return ComplexQuantity(z.real, -z.imag)


def _angle(z: Any, deg: bool = False) -> Quantity:
    angle = call("arctan2", *as_complex(z).parts[::-1])
    return call("degrees", angle) if deg else angle


def _polar(size: Quantity, angle: Quantity) -> ComplexQuantity:
    return ComplexQuantity(size * call("cos", angle), size * call("sin", angle))


def _log(z: ComplexQuantity) -> ComplexQuantity:
    return ComplexQuantity(call("log", abs(z)), real.with_unit(_angle(z), real.NUMBER))


def _power(z: Any, exponent: Any) -> Any:
    power = None if is_complex(exponent) else as_quantity(exponent)
    if power is None:
        return call("exp", exponent * _log(as_complex(z)))
    n = float(power.detail) if power.is_constant and not power.shape else math.nan
    if n.is_integer() and 0 < abs(n) <= 16:
        # Products keep the derivative defined at zero.
        whole = functools.reduce(lambda a, b: a * b, [z] * int(abs(n)))
        return whole if n > 0 else 1 / whole
    return _polar(abs(z) ** power, power * _angle(z))


def _solve(matrix: Any, right: Any) -> ComplexQuantity:
    a, b = as_complex(matrix), as_complex(right)
    rows = [call("hstack", [a.real, -a.imag]), call("hstack", [a.imag, a.real])]
    x = call("solve", call("vstack", rows), call("concatenate", list(b.parts)))
    return ComplexQuantity(x[: len(b)], x[len(b) :])


def _sine(z: ComplexQuantity) -> ComplexQuantity:
    return (call("exp", 1j * z) - call("exp", -1j * z)) * -0.5j


def _cosine(z: ComplexQuantity) -> ComplexQuantity:
    return (call("exp", 1j * z) + call("exp", -1j * z)) / 2


_JOINS = ("stack", "concatenate", "hstack", "vstack", "column_stack")
_LINEAR = "negative positive sum mean cumsum diff reshape ravel transpose squeeze flip roll tile"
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
    "inv": lambda z: _solve(z, np.eye(len(z))),
}
_OTHERS: dict[str, Callable[..., Any]] = {
    **{name: functools.partial(_linear, name) for name in (*_JOINS, *_LINEAR.split())},
    **{name: functools.partial(_termwise, name) for name in ("add", "subtract")},
    **{name: functools.partial(_product, name) for name in ("multiply", "matmul", "dot", "outer")},
    "divide": _divide,
    "power": _power,
    "solve": _solve,
    "where": lambda test, a, b: ComplexQuantity(
        *map(functools.partial(call, "where", test), as_complex(a).parts, as_complex(b).parts)
    ),
}


def _dispatch(name: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """NumPy's function `name`, if any argument is complex."""
    if not any(map(is_complex, args)):
        return None
    if name in _UNARY:
        return _UNARY[name](as_complex(args[0]), *args[1:], **kwargs)
    if name not in _OTHERS:
        raise BayesGumError(
            f"np.{name} cannot be applied to complex quantities. Take .real, .imag, np.abs or "
            f"np.angle first. {suggestion(name, [*_UNARY, *_OTHERS])}"
        )
    return _OTHERS[name](*args, **kwargs)


real.EXTENSIONS.append(_dispatch)
real.COMPOSITES.update(
    real=as_quantity, imag=lambda x: as_complex(x).imag, conjugate=as_quantity, angle=_angle
)
