"""Complex quantities, as pairs of real ones (JCGM 102, 6.4): the methods see only the pairs."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bayesgum._util.text import printable
from bayesgum.graph.arithmetic import Arithmetic, take_from_data_array
from bayesgum.graph.coords.alignment import align
from bayesgum.graph.coords.dimension import Labels
from bayesgum.graph.quantity import (
    Quantity,
    as_quantity,
    build,
    call,
    describe,
    literal,
    relabel,
    with_labels,
    with_unit,
)
from bayesgum.units.unit import parse_unit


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
        return ComplexQuantity(part, zeros_like(part))
    if isinstance(value, list | tuple):
        return join_parts("stack", value)
    if hasattr(value, "magnitude"):
        units = parse_unit(value.units)
        return as_complex(value.magnitude)._map_parts(lambda part: with_unit(part, units))
    return ComplexQuantity(*(with_labels(as_quantity(f(value)), value) for f in (np.real, np.imag)))


def zeros_like(quantity: Quantity) -> Quantity:
    """Make exact zeros with the shape, unit and labels of `quantity`."""
    return relabel(literal(np.zeros(quantity.shape), quantity.units), quantity.labels)


def as_real_or_complex(value: Any) -> Any:
    """Convert to a quantity, which is complex only if `value` is."""
    return as_complex(value) if is_complex(value) else as_quantity(value)


def apply_to_parts(
    function: Callable[..., Quantity], value: Any, *args: Any, where: str = "value"
) -> Any:
    """Apply a real, linear `function` to a real `value`, or to each part of a complex one.

    If a real `value` is no quantity and cannot be made one, the error begins with `where`.
    """
    if not is_complex(value):
        return function(as_quantity(value, where), *args)
    return as_complex(value)._map_parts(lambda part: function(part, *args))


def join_parts(name: str, items: Any, *args: Any, **kwargs: Any) -> ComplexQuantity:
    """Join the real parts of `items`, and their imaginary parts, by a function such as "stack"."""
    parts = zip(*(as_complex(item).parts for item in items), strict=True)
    return ComplexQuantity(*(call(name, list(part), *args, **kwargs) for part in parts))
