"""`Declaration`: convert and check a constructor's parameters, and make the input."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bayesgum._util.arguments import switch
from bayesgum._util.arrays import Array
from bayesgum.distributions import Normal, StudentT
from bayesgum.distributions.base import Distribution
from bayesgum.errors import BayesGumError
from bayesgum.graph.coords.alignment import fit_labels
from bayesgum.graph.coords.arrays import conform, get_labels
from bayesgum.graph.coords.dimension import list_names, parse_coords
from bayesgum.graph.input import Input
from bayesgum.graph.named import fix
from bayesgum.graph.quantity import Quantity, as_quantity, literal
from bayesgum.graph.values import is_text, magnitude, parse_text
from bayesgum.model.circular_readings import turn_in
from bayesgum.model.inputs.constructor import Options
from bayesgum.model.pairing import (
    Argument,
    Notes,
    check_crossed,
    check_labels,
    check_units,
    list_coords,
)
from bayesgum.units.by_hand import check_relative_spread
from bayesgum.units.unit import NUMBER, Unit, parse_unit

# A larger shape is surely a slip, and would exhaust the memory of any method.
_MAX_ELEMENTS, _MAX_AXES = 10**6, 8
# A plain number beyond this is neither a fraction nor a correction factor.
_MAX_FACTOR = 2
# With more degrees of freedom a t differs from a normal by less than its density's rounding error.
_NORMAL_DOF = 1e8
# The parameters of which a relative spread is a share.
_CENTRES = ("value", "mu", "location")


class Declaration:
    """An input that is being declared: it converts and checks the parameters, then makes the input.

    `kind` is the constructor's name. The unit is the one in `options`, or else the first that any
    of the `values` carries. The methods take a parameter's `key` so that errors can name it.
    """

    def __init__(self, kind: str, name: Any, options: Options, *values: Any) -> None:
        if not isinstance(name, str) or not name.strip() or set(name) & set("[]/"):
            raise BayesGumError(
                f"{kind}: {repr(name)[:40]} cannot name an input. Give a text without brackets "
                f'or "/" as the first argument, such as {kind}("x", ...).'
            )
        self.kind, self.name, self.options = kind, name, options
        #: The arguments so far, and those among them that are in the input's unit.
        self._arguments: list[Argument] = []
        self._measured: list[Argument] = []
        self._shapes: dict[str, tuple[int, ...]] = {}
        self._values = [parse_text(value, name) for value in values if value is not None]
        self._centre: Quantity | None = None
        self._dof: Any = options.get("dof")
        #: Any repeated readings, in the input's unit and along the last axis.
        self.readings: Array | None = None
        #: The group of each of them.
        self.groups: list[str] | None = None
        #: The input's axes: those of `coords`, or else those of its labelled parameters so far.
        self.labels = parse_coords(options.get("coords"), name)
        for key in ("description", "source", "id"):
            if not isinstance(options.get(key), str | None):
                raise self.error(f"{key} is not text. Put it in quotes.")
        self.unit = parse_unit(options.get("unit"), name)
        if options.get("unit") is None:
            units = (as_quantity(value, name).units for value in self._values)
            self.unit = next(filter(None, units), NUMBER)

    def error(self, message: str) -> BayesGumError:
        """Make an error whose message begins with the input's name."""
        return BayesGumError(f"{self.name}: {message}")

    def location(
        self, key: str, value: Any, infinite: bool = False, unit: Unit | None = None
    ) -> Quantity:
        """Read a parameter of any sign, in the input's unit or else in `unit`."""
        return self._read(key, value, unit, False, infinite)

    def difference(self, key: str, value: Any) -> Quantity:
        """Read a parameter of any sign in the input's unit, as a difference: 1 °C is 1 K."""
        return self._read(key, value, None, True, False)

    def spread(self, key: str, value: Any, zero: bool = True) -> Quantity:
        """Read a width in the input's unit. It cannot be negative, and may be `zero` if so told."""
        if is_text(value):
            value = parse_text(value, f"{self.name}: {key}")
            if value.units.is_share_of(self.unit):
                return self._check_sign(key, self._take_share(key, value), zero)
            if value.units.dimension and not self.unit:
                if not self._is_plain_zero():
                    raise self.error(
                        f"{key} is in {value.units}, but the input has no unit. Give it one, as "
                        "unit."
                    )
                self.unit = value.units.as_interval()
        width = self._check_sign(key, self.difference(key, value), zero)
        # 2 % may well mean 0.02 for a factor near 1, but hardly for a plain number such as 30.
        if not self.unit and (warning := check_relative_spread(as_quantity(value).units, NUMBER)):
            centres = [as_quantity(centre) for centre in self._values]
            if any(q.is_constant and (np.abs(q.detail) > _MAX_FACTOR).any() for q in centres):
                width.notes += (("relative_spread", f"{self.name}: {key}: {warning}"),)
        return width

    def positive(
        self, key: str, value: Any, unit: Unit | None = NUMBER, infinite: bool = False
    ) -> Quantity:
        """Read a parameter that must be above zero, in `unit`; None stands for the input's."""
        return self._check_sign(key, self._read(key, value, unit, False, infinite), False)

    def exact(self, key: str, parameter: Quantity) -> Array:
        """Return the array of a parameter that cannot be uncertain."""
        if not parameter.is_constant:
            raise self.error(f"{key} of {self.kind} cannot be an uncertain quantity. Give numbers.")
        fix(parameter, f"{key} of {self.name}")
        return np.asarray(parameter.detail)

    def require(self, holds: Callable[..., Any], message: str, *parameters: Quantity) -> None:
        """Refuse constant parameters where `holds` fails. `message` is formatted with them."""
        self.shape_of(*parameters)
        if all(parameter.is_constant for parameter in parameters):
            values = np.broadcast_arrays(*(parameter.detail for parameter in parameters))
            failed = np.flatnonzero(~np.asarray(holds(*values)))
            if len(failed):
                place = f"at position {failed[0]}, " if values[0].shape else ""
                raise self.error(
                    place + message.format(*(f"{x.flat[failed[0]]:.12g}" for x in values))
                )

    def read_dof(self) -> Quantity:
        """Read the option `dof` as a distribution's parameter. `make` then leaves it alone."""
        dof, self._dof = self._dof, None
        return self.positive("dof", np.inf if dof is None else dof, infinite=True)

    def read_shared_dof(self) -> Quantity:
        """Do `read_dof` for inputs whose covariance is one estimate, and so has one `dof`."""
        if self.exact("dof", dof := self.read_dof()).shape:
            raise self.error("dof is an array, but it belongs to the whole covariance. Give one.")
        return dof

    def limits(
        self,
        low: Any,
        high: Any,
        value: Any,
        half_width: Any,
        u: Any,
        find_half_width: Callable[[Quantity, Quantity], Quantity],
    ) -> tuple[Quantity, Quantity]:
        """Read finite limits, given as such or as a value with a half-width or a u.

        `find_half_width` gives the half-width from u and the value.
        """
        given = [x is not None for x in (low, high, value, half_width, u)]
        if given[:3] == [False, False, True] and given[3] != given[4]:
            middle = self.location("value", value)
            size = self.spread("half_width", half_width) if u is None else self.spread("u", u)
            self.shape_of(middle, size)
            half = size if u is None else find_half_width(size, middle)
            return middle - half, middle + half
        if given != [True, True, False, False, False]:
            raise self.error(
                f"{self.kind} needs low and high, or else value and half_width, or value and u. "
                "Give one such pair."
            )
        low, high = self.location("low", low), self.location("high", high)
        message = "low ({}) is above high ({}). Swap them, or give value and half_width."
        if turn := turn_in(self.unit):
            message += f" For a range across the end of the scale, add {turn:.7g} to high instead."
        self.require(np.less_equal, message, low, high)
        return low, high

    def open_limits(self, low: Any, high: Any) -> tuple[Quantity, Quantity]:
        """Read limits that may be infinite, and must leave room between them."""
        low, high = self.location("low", low, True), self.location("high", high, True)
        self.require(np.less, "low ({}) is not below high ({}). Swap or widen them.", low, high)
        return low, high

    def shape_of(self, *parameters: Quantity) -> tuple[int, ...]:
        """Return the shape that the parameters and any stated shape give, or refuse them."""
        stated: Any = self.options.get("shape", ())
        stated = tuple(stated) if isinstance(stated, tuple | list) else (stated,)
        if self.options.get("coords") is not None:
            lengths = tuple(len(axis or ()) for axis in self.labels)
            if stated not in ((), lengths):
                raise self.error(f"shape is {stated}, but coords gives {lengths}. Remove shape.")
            stated = lengths
        fit_labels(self.labels, [parameter.shape for parameter in parameters], lambda: self.name)
        if not all(
            isinstance(n, int | np.integer) and not isinstance(n, bool) and n > 0 for n in stated
        ):
            raise self.error(f"the shape is {stated}. Give whole numbers above zero.")
        if np.prod(stated, dtype=float) > _MAX_ELEMENTS or len(stated) > _MAX_AXES:
            raise self.error(f"the shape {stated} is beyond {_MAX_ELEMENTS} elements. Check it.")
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
        """Make the input whose distribution is `family(*parameters)`. `details` go to `Input`."""
        quantities = [q if isinstance(q, Quantity) else literal(q) for q in parameters]
        start = [literal(details["start"])] if details.get("start") is not None else []
        dof = [] if self._dof is None else [self.read_dof()]
        if dof and np.isfinite(self.exact("dof", dof[0])).any():
            details["stated_dof"] = dof[0].detail
        shape = self.shape_of(*quantities, *start, *dof)
        details["notes"] = [*details.get("notes", ()), *self.check_arguments()]
        return Input(
            self.name,
            family,
            quantities,
            shape=shape,
            labels=fit_labels(self.labels, [shape], lambda: self.name),
            unit=self.unit,
            kind=self.kind,
            description=self.options.get("description"),
            source=self.options.get("source"),
            prior=switch(self.options.get("prior", False), f"{self.name}: prior"),
            id=self.options.get("id"),
            readings=self.readings,
            groups=self.groups,
            **details,
        )

    def make_t(self, value: Quantity, scale: Quantity, dof: Quantity, **details: Any) -> Input:
        """Make a t input, or a normal one if the degrees of freedom are as good as infinite."""
        if not dof.is_constant:
            return self.make(StudentT, value, scale, dof, **details)
        degrees = self.exact("dof", dof)
        if not dof.shape and degrees > _NORMAL_DOF:
            return self.make(Normal, value, scale, **details)
        return self.make(StudentT, value, scale, np.minimum(degrees, _NORMAL_DOF), **details)

    def make_expanded(
        self, value: Quantity, U: Quantity, k: Quantity, dof: Quantity, **details: Any
    ) -> Input:
        """Make a normal or t input from an expanded uncertainty, and keep k for the budget."""
        self.shape_of(U, k)
        factor = self.exact("k", k) if k.is_constant else None
        return self.make_t(value, U / k, dof, k=factor, **details)

    def quote(self, figure: Quantity | Array, with_unit: bool = True) -> str:
        """Write a parameter for an input's `basis`: as one number, or as the range of an array."""
        if isinstance(figure, Quantity):
            if not figure.is_constant:
                return "an uncertain amount"
            figure = figure.detail
        ends = dict.fromkeys(f"{x:.6g}" for x in (np.min(figure), np.max(figure)))
        return " to ".join(ends) + f" {self.unit}" * bool(with_unit and self.unit)

    def check_arguments(self) -> Notes:
        """Return the warnings about the labels, attached units and shapes of the arguments."""
        is_shaped = self.options.get("shape") or self.labels
        return [
            *check_labels(self.name, [*self._arguments, *list_coords(self.labels)]),
            *check_units(self.name, self._measured, self.unit),
            *([] if is_shaped else check_crossed(self.name, self._shapes)),
        ]

    def record(
        self,
        key: str,
        value: Any,
        measured: bool = True,
        interval: bool = False,
        paired: bool = True,
    ) -> None:
        """Keep an argument, to check its labels if `paired` by position, and unit if `measured`."""
        if paired and self.arrange(key, value) is value:
            self._arguments.append(Argument(key, value, interval))
        if measured:
            self._measured.append(Argument(key, value, interval))

    def arrange(self, key: str, value: Any) -> Any:
        """Put a labelled argument in the order of the input's labels. Leave any other as it is.

        Without `coords`, the input takes on the axes of a labelled quantity.
        """
        if (own := get_labels(value)) and self.options.get("coords") is None:
            known = list_names(self.labels)
            new = [axis for axis in own if axis and axis.name not in known]
            self.labels = (*new, *self.labels) if self.labels else own
        return conform(value, self.labels, f"{self.name}: {key}")

    def _read(
        self, key: str, value: Any, unit: Unit | None, interval: bool, infinite: bool
    ) -> Quantity:
        """Read a parameter in `unit`, or in the input's own if that is None."""
        value = parse_text(value, f"{self.name}: {key}")
        self.record(key, value, unit is None, interval)
        unit = self.unit if unit is None else unit
        if isinstance(value, bool | np.bool_):
            raise self.error(f"{key} is {value}. Give a number.")
        parameter = magnitude(self.arrange(key, value), unit, f"{self.name}: {key}", interval)
        self._shapes[key] = parameter.shape
        if not infinite and parameter.is_constant and not np.isfinite(parameter.detail).all():
            raise self.error(f"{key} is not finite. Give a number.")
        if key in _CENTRES:
            self._centre = parameter
        return parameter

    def _is_plain_zero(self) -> bool:
        """Tell whether all that is stated so far is a value of zero, which suits any unit."""
        centre = self._centre
        is_zero = centre is not None and centre.is_constant and not centre.detail.any()
        return is_zero and len(self._measured) == 1 and self.options.get("unit") is None

    def _take_share(self, key: str, share: Quantity) -> Quantity:
        """Turn a relative spread, such as 0.1 %, into one in the input's unit."""
        remedy = f"Give {key} in {self.unit}." if self.unit else f"Give {key} as a number."
        if (centre := self._centre) is None:
            raise self.error(
                f"{key} is relative, but there is no value for it to refer to. {remedy}"
            )
        if self.unit.is_level:
            raise self.error(f"{key} is relative, which has no meaning for a level. {remedy}")
        message = f"{key} is relative, but the value is 0, so there would be no uncertainty. "
        self.require(lambda x: x != 0, message + remedy, centre)
        fraction = self._check_sign(key, self._read(key, share, NUMBER, False, False), True)
        self.shape_of(centre, fraction)
        width = fraction * abs(centre)
        if self.unit.is_ratio and math.isclose(self.unit.factor, share.units.factor):
            message = (
                f"{self.name}: {key} in {share.units} is taken as a share of the value, although "
                f"1 {self.unit} is 1 {share.units} too. To be clear, give it in {self.unit}."
            )
            width.notes += (("relative_spread", message),)
        return width

    def _check_sign(self, key: str, parameter: Quantity, zero: bool) -> Quantity:
        if zero:
            self.require(lambda x: x >= 0, f"{key} ({{}}) is negative. Give its size.", parameter)
        else:
            self.require(lambda x: x > 0, f"{key} is {{}}. Give a number above zero.", parameter)
        return parameter
