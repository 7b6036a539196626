"""What every input constructor does: check its arguments, naming the input, and make it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypedDict

import numpy as np

from bayesgum._util.arguments import switch
from bayesgum._util.arrays import Array
from bayesgum.distributions.base import Distribution
from bayesgum.errors import BayesGumError
from bayesgum.graph.input import Input
from bayesgum.graph.quantity import Quantity, as_quantity, literal
from bayesgum.graph.values import magnitude
from bayesgum.units.unit import NUMBER, Unit, parse_unit

MOST_ELEMENTS = 10**6


class Labels(TypedDict, total=False):
    """The keywords that every constructor takes."""

    #: The unit of the input, and of any parameter that has none of its own.
    unit: Any
    description: str | None
    source: str | None
    #: Marks an unknown, which `gum` and `monte_carlo` estimate from the observations alone.
    prior: bool
    #: Inputs with one id are one input, also across scripts and files.
    id: str | None


class Options(Labels, total=False):
    #: A vector or matrix of independent elements.
    shape: int | tuple[int, ...]


class Declaration:
    """An input in the making. Its unit is the one stated, or that of the first of `values`."""

    def __init__(self, kind: str, name: Any, options: Options, *values: Any) -> None:
        if not isinstance(name, str) or not name.strip() or set(name) & set("[]/"):
            raise BayesGumError(
                f"{kind}: {repr(name)[:40]} cannot name an input. Give a text without brackets "
                f'or "/" as the first argument, such as {kind}("x", ...).'
            )
        self.kind, self.name, self.options = kind, name, options
        for key in ("description", "source", "id"):
            if not isinstance(options.get(key), str | None):
                raise self.error(f"{key} is not text. Put it in quotes.")
        self.unit = parse_unit(options.get("unit"), name)
        if options.get("unit") is None:
            units = (as_quantity(value, name).units for value in values if value is not None)
            self.unit = next(filter(None, units), NUMBER)

    def error(self, message: str) -> BayesGumError:
        return BayesGumError(f"{self.name}: {message}")

    def location(
        self, key: str, value: Any, infinite: bool = False, unit: Unit | None = None
    ) -> Quantity:
        """A parameter in the input's unit, or in `unit`."""
        return self._read(key, value, self.unit if unit is None else unit, False, infinite)

    def spread(self, key: str, value: Any, zero: bool = True) -> Quantity:
        """A width in the input's unit."""
        return self._signed(key, self._read(key, value, self.unit, True, False), zero)

    def positive(
        self, key: str, value: Any, unit: Unit = NUMBER, infinite: bool = False
    ) -> Quantity:
        return self._signed(key, self._read(key, value, unit, False, infinite), False)

    def exact(self, key: str, parameter: Quantity) -> Array:
        if not parameter.is_constant:
            raise self.error(f"{key} of {self.kind} cannot be an uncertain quantity. Give numbers.")
        return np.asarray(parameter.detail)

    def require(self, holds: Callable[..., Any], message: str, *parameters: Quantity) -> None:
        """Refuse constant parameters where `holds` fails. `message` is formatted with them."""
        shape = self.shape_of(*parameters)
        if all(parameter.is_constant for parameter in parameters):
            details = [parameter.detail for parameter in parameters]
            if not shape and holds(*details):
                return
            values = np.broadcast_arrays(*details)
            failed = np.flatnonzero(~np.asarray(holds(*values)))
            if len(failed):
                place = f"at position {failed[0]}, " if values[0].shape else ""
                raise self.error(
                    place + message.format(*(f"{x.flat[failed[0]]:.12g}" for x in values))
                )

    def limits(self, low: Any, high: Any, value: Any, half_width: Any) -> tuple[Quantity, Quantity]:
        """The limits, from themselves or from a value and a half-width."""
        given = [x is not None for x in (low, high, value, half_width)]
        if given == [False, False, True, True]:
            middle, half = self.location("value", value), self.spread("half_width", half_width)
            self.shape_of(middle, half)
            return middle - half, middle + half
        if given != [True, True, False, False]:
            raise self.error(f"{self.kind} needs low and high, or else value and half_width.")
        low, high = self.location("low", low), self.location("high", high)
        message = "low ({}) is above high ({}). Swap them, or give value and half_width."
        self.require(np.less_equal, message, low, high)
        return low, high

    def open_limits(self, low: Any, high: Any) -> tuple[Quantity, Quantity]:
        """Limits that may be infinite, and must leave room between them."""
        low, high = self.location("low", low, True), self.location("high", high, True)
        self.require(np.less, "low ({}) is not below high ({}). Swap or widen them.", low, high)
        return low, high

    def shape_of(self, *parameters: Quantity) -> tuple[int, ...]:
        if "shape" not in self.options and not any(parameter.shape for parameter in parameters):
            return ()
        stated: Any = self.options.get("shape", ())
        stated = tuple(stated) if isinstance(stated, tuple | list) else (stated,)
        if not all(
            isinstance(n, int | np.integer) and not isinstance(n, bool) and n > 0 for n in stated
        ):
            raise self.error(f"the shape is {stated}. Give whole numbers above zero.")
        if np.prod(stated, dtype=float) > MOST_ELEMENTS or len(stated) > 8:
            raise self.error(f"the shape {stated} is beyond {MOST_ELEMENTS} elements. Check it.")
        shapes = [stated, *(parameter.shape for parameter in parameters)]
        try:
            shape = np.broadcast_shapes(*shapes)
        except ValueError:
            shape = None
        if shape is None or (stated and shape != stated):
            listed = " and ".join(str(shape) for shape in shapes if shape)
            raise self.error(f"the shapes {listed} do not match. Give one length, or a scalar.")
        return shape

    def make(self, family: Callable[..., Distribution], *parameters: Any, **details: Any) -> Input:
        quantities = [q if isinstance(q, Quantity) else literal(q) for q in parameters]
        start = [literal(details["start"])] if details.get("start") is not None else []
        return Input(
            self.name,
            family,
            quantities,
            shape=self.shape_of(*quantities, *start),
            unit=self.unit,
            kind=self.kind,
            description=self.options.get("description"),
            source=self.options.get("source"),
            prior=switch(self.options.get("prior", False), f"{self.name}: prior"),
            id=self.options.get("id"),
            **details,
        )

    def _read(self, key: str, value: Any, unit: Unit, interval: bool, infinite: bool) -> Quantity:
        parameter = magnitude(value, unit, f"{self.name}: {key}", interval)
        if not infinite and parameter.is_constant and not np.isfinite(parameter.detail).all():
            raise self.error(f"{key} is not finite. Give a number.")
        return parameter

    def _signed(self, key: str, parameter: Quantity, zero: bool) -> Quantity:
        if zero:
            self.require(lambda x: x >= 0, f"{key} ({{}}) is negative. Give its size.", parameter)
        else:
            self.require(lambda x: x > 0, f"{key} is {{}}. Give a number above zero.", parameter)
        return parameter
