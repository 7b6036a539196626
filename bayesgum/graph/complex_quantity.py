"""Complex quantities, as pairs of real ones (JCGM 102, 6.4): the methods see only the pairs."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bayesgum._util.text import printable
from bayesgum.errors import BayesGumError, suggestion
from bayesgum.graph.arithmetic import Arithmetic, take_from_data_array
from bayesgum.graph.coords.alignment import align
from bayesgum.graph.coords.dimension import Labels
from bayesgum.graph.named import fix
from bayesgum.graph.quantity import (
    COMPOSITES,
    EXTENSIONS,
    F,
    Quantity,
    as_quantity,
    build,
    call,
    composite,
    describe,
    literal,
    relabel,
    with_labels,
    with_unit,
)
from bayesgum.units.unit import NUMBER, parse_unit

# Whole powers up to this one are multiplied out, which keeps their derivative defined at zero.
_MAX_MULTIPLIED_POWER = 16
_TAKE_COMPLEX: set[Callable[..., Any]] = set()


class ComplexQuantity(Arithmetic):
    """The quantity `real + 1j * imag`, which arithmetic with complex numbers gives.

    Both parts have one shape and unit. Its attributes and methods are those of `Quantity`.

    Examples
    --------
    >>> import bayesgum as bg
    >>> z = bg.normal("r", 3.0, 0.1) + 1j * bg.normal("x", 4.0, 0.1)
    >>> bg.gum(bg.Model({"modulus": abs(z)}))["modulus"]
    modulus = 5.00, u = 0.10
    """

    __slots__ = ("imag", "labels", "real")

    def __init__(self, real: Quantity, imag: Quantity) -> None:
        if real.units != imag.units:  # The unit rule of `where` converts both to one unit.
            real, imag = call("where", 1, real, imag), call("where", 0, real, imag)
        parts, self.labels = [real, imag], ()
        if real.labels or imag.labels:
            parts, self.labels = align(parts, lambda: describe(real, imag))
        shape = np.broadcast_shapes(*(part.shape for part in parts))
        self.real, self.imag = (
            relabel(build("broadcast", [part], shape, real.units), self.labels) for part in parts
        )

    def _apply(self, name: str, /, *args: Any, **kwargs: Any) -> Any:
        return call(name, *args, **kwargs)

    def _pick(self, positions: Any, labels: Labels) -> ComplexQuantity:
        return self._map_parts(lambda part: part._pick(positions, labels))

    @printable
    def __repr__(self) -> str:
        return f"<Complex quantity: {describe(*self.parts)}>"

    @property
    def parts(self) -> tuple[Quantity, Quantity]:
        """The real part and the imaginary part."""
        return self.real, self.imag

    @property
    def shape(self) -> tuple[int, ...]:  # type: ignore[override]
        """The shape of one value.

        Returns
        -------
        tuple of int
            The length of each axis; () for a scalar.

        Examples
        --------
        >>> import bayesgum as bg
        >>> bg.normal("z", 3 + 4j, 0.1, shape=(2, 3)).shape
        (2, 3)
        """
        return self.real.shape

    @property
    def size(self) -> int:
        """The number of elements.

        Returns
        -------
        int
            Each complex element counts once.

        Examples
        --------
        >>> import bayesgum as bg
        >>> bg.normal("z", 3 + 4j, 0.1, shape=(2, 3)).size
        6
        """
        return self.real.size

    @property
    def ndim(self) -> int:
        """The number of axes.

        Returns
        -------
        int
            0 for a scalar.

        Examples
        --------
        >>> import bayesgum as bg
        >>> bg.normal("z", 3 + 4j, 0.1, shape=(2, 3)).ndim
        2
        """
        return self.real.ndim

    @property
    def unit(self) -> str | None:
        """The unit of both parts.

        Returns
        -------
        str or None
            None for a pure number.

        Examples
        --------
        >>> import bayesgum as bg
        >>> bg.normal("z", 3 + 4j, 0.1, unit="V").unit
        'V'
        """
        return self.real.unit

    @property
    def T(self) -> ComplexQuantity:
        """The transpose.

        Returns
        -------
        ComplexQuantity
            The axes in reverse order. It is not conjugated.

        Examples
        --------
        >>> import bayesgum as bg
        >>> bg.normal("z", 3 + 4j, 0.1, shape=(2, 3)).T.shape
        (3, 2)
        """
        return self._map_parts(lambda part: part.T)

    def __len__(self) -> int:
        return len(self.real)

    def __iter__(self) -> Iterator[ComplexQuantity]:
        return map(ComplexQuantity, self.real, self.imag)

    def __getitem__(self, key: Any) -> ComplexQuantity:
        return self._map_parts(lambda part: part[key])

    def to(self, unit: Any) -> ComplexQuantity:
        """Convert both parts to another unit.

        Parameters
        ----------
        unit : str or Pint unit
            A unit of the same dimension.

        Returns
        -------
        ComplexQuantity
            The same quantity, in that unit.

        Examples
        --------
        >>> import bayesgum as bg
        >>> bg.normal("z", 3 + 4j, 0.1, unit="V").to("mV").unit
        'mV'
        """
        return self._map_parts(lambda part: part.to(unit))

    def m_as(self, unit: Any) -> ComplexQuantity:
        """Take the plain number that this quantity has in a unit.

        Parameters
        ----------
        unit : str or pint.Unit
            A unit of the same dimension.

        Returns
        -------
        ComplexQuantity
            A pure number.

        Examples
        --------
        >>> import bayesgum as bg
        >>> print(bg.normal("Z", 3 + 4j, 0.1, unit="kohm").m_as("ohm").unit)
        None
        """
        return self._map_parts(lambda part: part.m_as(unit))

    def _map_parts(self, function: Callable[[Quantity], Quantity]) -> ComplexQuantity:
        return ComplexQuantity(function(self.real), function(self.imag))


def is_complex(value: Any) -> bool:
    """Return whether `value` is or holds a complex quantity, number or array."""
    if isinstance(value, Quantity | float):  # The usual cases need none of the tests below.
        return False
    if isinstance(value, list | tuple):
        return any(map(is_complex, value))
    value = getattr(value, "magnitude", value)  # Look inside a Pint quantity.
    value = take_from_data_array(value)
    kind = getattr(getattr(value, "dtype", None), "kind", "")
    return isinstance(value, ComplexQuantity | complex) or kind == "c"


def as_complex(value: Any) -> ComplexQuantity:
    """Convert to a complex quantity whatever `as_quantity` takes, or its complex counterpart."""
    if isinstance(value := take_from_data_array(value), ComplexQuantity):
        return value
    if not is_complex(value):
        part = as_quantity(value)
        return ComplexQuantity(part, _zeros_like(part))
    if isinstance(value, list | tuple):
        return _linear("stack", value)
    if hasattr(value, "magnitude"):
        units = parse_unit(value.units)
        return as_complex(value.magnitude)._map_parts(lambda part: with_unit(part, units))
    return ComplexQuantity(*(with_labels(as_quantity(f(value)), value) for f in (np.real, np.imag)))


def _zeros_like(quantity: Quantity) -> Quantity:
    return relabel(literal(np.zeros(quantity.shape), quantity.units), quantity.labels)


def as_real_or_complex(value: Any) -> Any:
    """Convert to a quantity, which is complex only if `value` is."""
    return as_complex(value) if is_complex(value) else as_quantity(value)


def apply_to_parts(function: Callable[..., Quantity], value: Any, *args: Any) -> Any:
    """Apply a real, linear `function` to a real `value`, or to each part of a complex one."""
    if not is_complex(value):
        return function(as_quantity(value), *args)
    return as_complex(value)._map_parts(lambda part: function(part, *args))


def takes_complex(function: F) -> F:
    """Mark a composite as one that handles complex arguments itself."""
    _TAKE_COMPLEX.add(function)
    return function


def _linear(name: str, x: Any, *args: Any, **kwargs: Any) -> ComplexQuantity:
    """Apply a function that is linear in its first argument to each part separately."""
    if name in _JOINS:
        parts = zip(*(as_complex(item).parts for item in x), strict=True)
        return ComplexQuantity(*(call(name, list(part), *args, **kwargs) for part in parts))
    return as_complex(x)._map_parts(lambda part: call(name, part, *args, **kwargs))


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
        return _zeros_like(product) if zeros else product

    a, b = as_complex(a), as_complex(b)
    return ComplexQuantity(
        times(a.real, b.real) - times(a.imag, b.imag), times(a.real, b.imag) + times(a.imag, b.real)
    )


def _divide(a: Any, b: Any) -> ComplexQuantity:
    if not is_complex(b):
        return as_complex(a)._map_parts(lambda part: part / b)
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
