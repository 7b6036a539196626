"""`Quantity`: the node that users handle, and the functions that build new ones from it."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.text import printable
from bayesgum.errors import BayesGumError, listing, suggestion
from bayesgum.graph.arithmetic import Arithmetic, outrank_xarray, take_from_data_array
from bayesgum.graph.coords import attached
from bayesgum.graph.coords.alignment import align
from bayesgum.graph.coords.dimension import Labels, are_equal, format_axes
from bayesgum.graph.coords.selection import index_labels
from bayesgum.graph.durations import duration_in_seconds
from bayesgum.graph.named import NamedConstant, fix, fix_unreached, stated
from bayesgum.graph.node import Node, walk
from bayesgum.graph.operations import OPERATIONS, Operation
from bayesgum.units import by_hand
from bayesgum.units.unit import NUMBER, Unit, is_pint_unit, parse_unit

#: The NumPy functions that are written in terms of the operations, by name. See `composite`.
COMPOSITES: dict[str, Callable[..., Any]] = {}
_COMPOSITE_ARITIES: dict[str, int] = {}

#: Handlers that `call` tries first, such as that for complex quantities. Each takes the function's
#: name, arguments and keywords, and returns None if the arguments are not its own kind.
EXTENSIONS: list[Callable[[str, tuple[Any, ...], dict[str, Any]], Any]] = []

# Powers that have an operation of their own. Saved models and checkpoints hold these forms.
_NAMED_POWERS = {2.0: "square", 0.5: "sqrt", -1.0: "reciprocal"}

# Operations that move or add up elements, and so leave a quantity's trace as it is.
_KEEP_TRACE = ("reshape", "broadcast", "take", "sum")

F = TypeVar("F", bound=Callable[..., Any])


def composite(*names: str, arity: int | None = None) -> Callable[[F], F]:
    """Register the decorated function as the NumPy or SciPy functions `names`, for quantities.

    With an `arity`, model files may call it too, by its first name and with that many arguments.
    Give one only if the result is no larger than the arguments broadcast together.
    """

    def register(function: F) -> F:
        COMPOSITES.update(dict.fromkeys(names, function))
        if arity is not None:
            _COMPOSITE_ARITIES[names[0]] = arity
        return function

    return register


def function_arities() -> dict[str, int]:
    """Return the number of arguments of each elementwise operation and composite that has one."""
    operations = {name: op.arity for name, op in OPERATIONS.items() if op.elementwise}
    return operations | _COMPOSITE_ARITIES


class Quantity(Node, Arithmetic):
    """An input, a constant, or something computed from them.

    Quantities come from the input constructors, such as `normal`, and from `constant`. Operators
    and NumPy functions combine them into new ones, checking shapes and units at once. Nothing is
    evaluated until a method is given a `Model`. Do not call this class yourself.

    Attributes
    ----------
    shape : tuple of int
        The shape of one value: () for a scalar.
    unit : str or None
        The unit, or None for a pure number.

    Examples
    --------
    >>> import numpy as np
    >>> import bayesgum as bg
    >>> area = bg.normal("area", 4.0, 0.1, unit="m^2")
    >>> np.sqrt(area)
    <Quantity: an expression in area, in m>
    """

    __slots__ = ()

    def _apply(self, name: str, /, *args: Any, **kwargs: Any) -> Any:
        return call(name, *args, **kwargs)

    def _pick(self, positions: Any, labels: Labels) -> Quantity:
        if (picked := self.take_flat(positions)) is self:
            return relabel(self, labels)
        picked.labels = labels
        return picked

    @property
    def real(self) -> Quantity:
        """The real part.

        Returns
        -------
        Quantity
            This quantity itself, since it is real.

        Examples
        --------
        >>> import bayesgum as bg
        >>> x = bg.normal("x", 2, 0.1)
        >>> x.real is x
        True
        """
        return self

    @property
    def imag(self) -> Quantity:
        """The imaginary part.

        Returns
        -------
        Quantity
            Exact zeros, with this quantity's shape and unit.

        Examples
        --------
        >>> import bayesgum as bg
        >>> bg.normal("x", 2, 0.1, unit="V").imag.unit
        'V'
        """
        return call("imag", self)

    def __iter__(self) -> Iterator[Quantity]:
        if not self.shape:
            raise BayesGumError(
                f"{describe(self)} is a scalar, so it has no elements to loop over."
            )
        return (self[index] for index in range(self.shape[0]))

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("a scalar quantity has no length")
        return self.shape[0]

    def __getitem__(self, key: Any) -> Quantity:
        if isinstance(key, Quantity):
            return _look_up(self, key)
        try:
            positions = self.positions()[key]
            return self._pick(positions, index_labels(self.labels, key) if self.labels else ())
        except (IndexError, TypeError, ValueError) as error:
            raise BayesGumError(
                f"{describe(self)}: cannot index a quantity of shape {self.shape}: {error}. Use "
                "whole numbers counted from 0, slices or arrays of whole numbers."
            ) from None

    @printable
    def __repr__(self) -> str:
        shape = f", shape {format_axes(self.shape, self.labels)}" if self.shape else ""
        return f"<Quantity: {describe(self)}{shape}{f', in {self.unit}' if self.unit else ''}>"

    @property
    def unit(self) -> str | None:
        """The unit.

        Returns
        -------
        str or None
            None for a pure number.

        Examples
        --------
        >>> import bayesgum as bg
        >>> (bg.normal("side", 2, 0.1, unit="m") / bg.constant(4, "s")).unit
        'm/s'
        """
        return str(self.units) or None

    @property
    def T(self) -> Quantity:
        """The transpose.

        Returns
        -------
        Quantity
            The same elements, with the axes in reverse order.

        Examples
        --------
        >>> import bayesgum as bg
        >>> bg.normal("x", 0, 1, shape=(2, 3)).T.shape
        (3, 2)
        """
        return self._pick(self.positions().T, self.labels[::-1])

    def to(self, unit: Any) -> Quantity:
        """Convert to another unit.

        Parameters
        ----------
        unit : str or pint.Unit
            A unit of the same dimension. "delta_degC" marks a temperature as a difference. A level
            such as "dBm" converts to and from the power or amplitude that it stands for.

        Returns
        -------
        Quantity
            The same quantity in `unit`.

        Examples
        --------
        >>> import bayesgum as bg
        >>> t = bg.normal("t", 20.0, 0.1, unit="degC")
        >>> bg.gum(bg.Model({"T": t.to("K")}))["T"]
        T = 293.15 K, u = 0.10 K
        """
        # Conversions are built of quantities, so they are imported when called.
        from bayesgum.graph.conversion import convert_quantity

        return convert_quantity(self, parse_unit(unit, "to"))

    def m_as(self, unit: Any) -> Quantity:
        """Take the plain number that this quantity has in a unit, as Pint's `m_as` does.

        This is for numerical-value equations, whose coefficients hold only for stated units. Give
        their result its unit by multiplying it with ``constant(1, unit)``.

        Parameters
        ----------
        unit : str or pint.Unit
            A unit that `to` can convert to.

        Returns
        -------
        Quantity
            A pure number, with all of the quantity's uncertainty.

        Examples
        --------
        Magnus's formula for the vapour pressure of water:

        >>> import numpy as np
        >>> import bayesgum as bg
        >>> t = bg.normal("T", 293.15, 0.1, unit="K").m_as("degC")
        >>> e = bg.constant(6.112, "hPa") * np.exp(17.62 * t / (243.12 + t))
        >>> bg.gum(bg.Model({"e": e}))["e"]
        e = 23.33 hPa, u = 0.14 hPa
        """
        target = parse_unit(unit, "m_as")
        number = with_unit(self.to(target), NUMBER)
        if number is not self:
            number.trace = by_hand.trace_of_number(target)
        return number

    def positions(self) -> Any:
        """Number the elements in row-major order, for `take_flat`.

        Returns
        -------
        ndarray of int
            Each element's position in the flattened quantity, in the quantity's shape.

        Examples
        --------
        >>> import bayesgum as bg
        >>> bg.normal("x", 0, 1, shape=(2, 2)).positions().tolist()
        [[0, 1], [2, 3]]
        """
        return np.arange(self.size).reshape(self.shape)

    def take_flat(self, positions: Any) -> Quantity:
        """Select elements of the flattened quantity. All indexing and rearranging comes to this.

        Parameters
        ----------
        positions : array_like of int
            Positions from 0 to ``size - 1``, which are not checked.

        Returns
        -------
        Quantity
            The selected elements, in the shape of `positions`.

        Examples
        --------
        >>> import bayesgum as bg
        >>> bg.normal("x", 0, 1, shape=(2, 2)).take_flat([0, 3]).shape
        (2,)
        """
        index = np.asarray(positions)
        if index.size == 0:
            raise BayesGumError(f"{describe(self)}: the selection is empty. Check the index.")
        if index.size == self.size and np.array_equal(index.ravel(), np.arange(self.size)):
            return build("reshape", [self], index.shape, self.units)
        return build("take", [self], index.shape, self.units, index)


class LabelledConstant(Quantity):
    """A constant that remembers the `axes` of its Series or DataArray, for `model.pairing`."""

    def __init__(self, constant: Quantity, axes: tuple[attached.Axis, ...]) -> None:
        super().__init__(constant.op, (), constant.shape, constant.units, constant.detail)
        self.axes, self.notes, self.origin = axes, constant.notes, constant.origin


def _look_up(quantity: Quantity, index: Quantity) -> Quantity:
    """Select along the first axis by a constant, such as the group of each reading."""
    if not index.is_constant or index.units or (index.detail % 1).any():
        raise BayesGumError(
            f"{describe(quantity)}: an index must be exact. Use whole numbers without a unit, "
            "counted from 0."
        )
    selected = quantity[index.detail.astype(np.int64)]
    if selected is quantity:
        fix(index, "an index", in_formula=True)
    elif index.origin is not None:
        operands = stated(quantity), index.origin
        selected.origin = Quantity(OPERATIONS["take"], operands, selected.shape, selected.units)
    return selected


def describe(*quantities: Quantity) -> str:
    """Say which inputs these quantities are made from, so that a message can name the place."""
    if len(quantities) == 1 and quantities[0].op.name == "input":
        return str(quantities[0].detail)
    if len(quantities) == 1 and isinstance(quantities[0].origin, NamedConstant):
        return f"the constant {quantities[0].origin.name}"
    names = [node.detail for node in walk(quantities) if node.op.name == "input"]
    return f"an expression in {listing(names)}" if names else "a constant"


def literal(value: Any, units: Unit = NUMBER) -> Quantity:
    """Make a constant from trusted numbers. For a user's, call `as_quantity`."""
    array = np.array(value, dtype=float)
    array.flags.writeable = False
    return Quantity(OPERATIONS["constant"], (), array.shape, units, array)


def name_constant(value: Quantity, name: str) -> Quantity:
    """Copy a constant, and give the copy a name."""
    named = copy.copy(value)
    named.origin = NamedConstant(name, value)
    return named


def placeholder(shape: tuple[int, ...]) -> Quantity:
    """Make a leaf whose value is supplied at evaluation."""
    return Quantity(OPERATIONS["placeholder"], (), shape)


def build(
    name: str,
    operands: Sequence[Quantity],
    shape: tuple[int, ...] | None = None,
    units: Unit = NUMBER,
    detail: Any = None,
) -> Quantity:
    """Make a node of the operation `name`, without looking at the operands' units.

    The shape defaults to that of the operands broadcast together. If they are all constants, so is
    the result.
    """
    op = OPERATIONS[name]
    if shape is None:
        shape = np.broadcast_shapes(*(operand.shape for operand in operands))
    if op.view and operands[0].shape == shape and operands[0].units == units:
        return operands[0]
    node = Quantity(op, tuple(operands), shape, units, detail)
    if all(operand.is_constant for operand in operands):
        with np.errstate(all="ignore"):
            node = literal(op.compute(node, [operand.detail for operand in operands]), units)
        if any(operand.origin is not None for operand in operands):
            node.origin = Quantity(op, tuple(map(stated, operands)), shape, units, detail)
        if notes := [note for operand in operands for note in operand.notes]:
            node.notes = tuple(dict.fromkeys([*node.notes, *notes]))
    if name in _KEEP_TRACE and operands[0].units == units:
        node.trace = operands[0].trace
    return node


def with_unit(quantity: Quantity, units: Unit) -> Quantity:
    """Attach `units` to the same numbers, without converting them."""
    node = build("reshape", [quantity], quantity.shape, units)
    node.labels = quantity.labels
    return node


def relabel(quantity: Quantity, axes: Labels) -> Quantity:
    """Give the same elements other labels, or none. Canonical forms drop the node that it adds."""
    if are_equal(quantity.labels, axes):
        return quantity
    if quantity.is_constant:
        node = Quantity(quantity.op, (), quantity.shape, quantity.units, quantity.detail)
        node.notes, node.origin = quantity.notes, quantity.origin
    else:
        node = Quantity(OPERATIONS["reshape"], (quantity,), quantity.shape, quantity.units)
    node.labels, node.trace = axes, quantity.trace
    if axes:
        outrank_xarray()
    return node


def call(name: str, /, *args: Any, **kwargs: Any) -> Quantity:
    """Apply NumPy's or SciPy's function `name` to quantities, checking shapes and units."""
    for extension in EXTENSIONS:
        if (result := extension(name, args, kwargs)) is not None:
            return result
    if name in COMPOSITES:
        try:
            result = COMPOSITES[name](*args, **kwargs)
        except (TypeError, ValueError, IndexError) as error:
            raise BayesGumError(
                f"np.{name}: {error}. Check the arguments and their shapes."
            ) from None
        fix_unreached([*args, *kwargs.values()], result, f"a call of {name}")
        return result
    op = OPERATIONS.get(name)
    if op is None or not op.elementwise:
        known = sorted({*function_arities(), *COMPOSITES})
        raise BayesGumError(
            f"np.{name} cannot be applied to quantities. Wrap it with external, as in "
            f"external(function, x, vectorized=False, shape=...). {suggestion(name, known)}"
        )
    return _call_elementwise(op, [as_quantity(arg, name) for arg in args])


def _call_elementwise(op: Operation, given: list[Quantity]) -> Quantity:
    """Make the node of an elementwise operation, with its operands aligned and converted."""
    from bayesgum.graph.conversion import convert_operands, follow_trace

    name, operands = op.name, given
    if name == "where" and len(operands) != 3:
        raise BayesGumError("np.where needs a condition and two values to choose between.")
    units, axes = NUMBER, Labels()
    if any(operand.labels for operand in operands):
        operands, axes = align(operands, lambda: f"{name}, {describe(*given)}")
    if any(operand.units for operand in operands):
        operands, units = convert_operands(op.units, name, operands)
    if name == "power" and given[0].units:
        fix(operands[1], "the exponent of a unit", in_formula=True)
    is_fixed_power = name == "power" and operands[1].is_constant and not operands[1].shape
    if is_fixed_power and (special := _NAMED_POWERS.get(float(operands[1].detail))):
        node = follow_trace(special, given[:1], build(special, operands[:1], units=units))
        if operands[1].origin is not None:
            node.origin = Quantity(op, tuple(map(stated, operands)), node.shape, units)
        node.labels = axes
        return node
    try:
        node = follow_trace(name, given, build(name, operands, units=units))
    except ValueError:
        shapes = " and ".join(str(operand.shape) for operand in operands)
        raise BayesGumError(
            f"{name}, {describe(*operands)}: the shapes {shapes} do not match. Give vectors of one "
            "length, or a scalar."
        ) from None
    node.labels = axes
    return node


def as_quantity(value: Any, where: str = "value") -> Quantity:
    """Convert numbers, a Pint quantity, or a list that may hold quantities, to a quantity.

    An error's message begins with `where`.
    """
    if isinstance(value, Quantity):
        return value
    if isinstance(value, float):  # The usual case needs none of the tests below.
        return literal(_real_array(value, where))
    if isinstance(value, Arithmetic):
        raise BayesGumError(f"{where}: this is complex. Take .real, .imag, np.abs or np.angle.")
    if hasattr(value, "interval") and hasattr(value, "u"):
        raise BayesGumError(f"{where}: this is a result. Take it from result.as_inputs().")
    if is_pint_unit(value):
        return literal(1, parse_unit(value, where))
    # With one of these on the left of an operator, the result is of their kind and holds ours.
    if (held := take_from_data_array(value)) is not value:
        return as_quantity(held, where)
    if isinstance(getattr(value, "magnitude", None), Arithmetic):
        return call("multiply", value.magnitude, value.units)
    if hasattr(value, "iloc") and value.size and isinstance(value.to_numpy().flat[0], Arithmetic):
        value = value.to_numpy()
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.tolist()
    if (seconds := duration_in_seconds(value, where)) is not None:
        return literal(_real_array(seconds, where), parse_unit("s", where))
    if isinstance(value, list | tuple) and any(
        isinstance(item, Quantity | list | tuple) or hasattr(item, "magnitude") for item in value
    ):
        return call("stack", [as_quantity(item, where) for item in value])
    if hasattr(getattr(value, "data", None), "magnitude"):
        value = value.data  # An xarray DataArray around a Pint quantity.
    if hasattr(value, "magnitude") and hasattr(value, "units"):
        return literal(_real_array(value.magnitude, where), parse_unit(value.units, where))
    return with_labels(literal(_real_array(value, where)), value)


def with_labels(numbers: Quantity, source: Any) -> Quantity:
    """Give a constant the labels of the array that it was made from, if that has any."""
    return LabelledConstant(numbers, axes) if (axes := attached.read_axes(source)) else numbers


def _real_array(value: Any, where: str) -> Array:
    """Convert to an array of floats, refusing text, NaN, masked values and empty arrays."""
    if np.ma.is_masked(value):
        raise BayesGumError(f"{where}: some values are masked. Remove them first.")
    try:
        array = np.asarray(float(value) if isinstance(value, int) else value)
        if array.dtype == object and any(hasattr(x, "interval") for x in array.flat):
            raise BayesGumError(f"{where}: these are results. Take them from result.as_inputs().")
        if array.dtype == object and not any(isinstance(x, str | None) for x in array.flat):
            array = array.astype(float)
    except OverflowError:
        raise BayesGumError(
            f"{where}: a value is too large for floating point, which ends at 1.8e308. Use a "
            "larger unit."
        ) from None
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "biuf":
        raise BayesGumError(
            f"{where}: {repr(value)[:60]} is not a real number or an array of them. Give numbers."
        )
    if array.size == 0:
        raise BayesGumError(f"{where}: there are no values. Give at least one.")
    if np.isnan(array).any():
        place = f" at position {np.flatnonzero(np.isnan(array))[0]}" if array.ndim else ""
        raise BayesGumError(f"{where}: a value is NaN{place}. Remove it or give a number.")
    return array.astype(float)
