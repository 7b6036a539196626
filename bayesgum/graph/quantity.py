"""`Quantity`: the node that users handle, and the functions that build new ones from it."""

from __future__ import annotations

import copy
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum._util.arrays import Array
from bayesgum._util.text import printable
from bayesgum.errors import BayesGumError, BayesGumWarning, listing, suggestion
from bayesgum.graph import labels
from bayesgum.graph.durations import duration_in_seconds
from bayesgum.graph.named import NamedConstant, fix, fix_unreached, stated
from bayesgum.graph.node import Node, walk
from bayesgum.graph.operations import OPERATIONS
from bayesgum.units import by_hand
from bayesgum.units.doubts import apply_rule, convert
from bayesgum.units.rules import Operand, UnitRule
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


def _operator(name: str, reflected: bool = False) -> Callable[[Any, Any], Any]:
    def method(self: Any, other: Any) -> Any:
        return call(name, other, self) if reflected else call(name, self, other)

    return method


class Arithmetic:
    """A mixin that routes Python's operators and NumPy's functions to `call`."""

    __slots__ = ()
    # Above pandas and xarray, so that `series * quantity` is one quantity, not a Series of them.
    __pandas_priority__ = 5000
    __array_priority__ = 5000

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __pow__, __rpow__ = _operator("power"), _operator("power", True)
    __matmul__, __rmatmul__ = _operator("matmul"), _operator("matmul", True)
    __and__, __rand__ = _operator("logical_and"), _operator("logical_and", True)
    __or__, __ror__ = _operator("logical_or"), _operator("logical_or", True)
    __lt__, __le__ = _operator("less"), _operator("less_equal")
    __gt__, __ge__ = _operator("greater"), _operator("greater_equal")

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the values. With it, xarray can hold a quantity as it holds an array.

        Returns
        -------
        numpy.dtype
            Double precision, real or complex.

        Examples
        --------
        >>> import bayesgum as bg
        >>> bg.normal("x", 0, 1).dtype
        dtype('float64')
        """
        return np.dtype(float if isinstance(self, Quantity) else complex)

    def __neg__(self) -> Any:
        return call("negative", self)

    def __pos__(self) -> Any:
        return self

    def __abs__(self) -> Quantity:
        return call("absolute", self)

    def __invert__(self) -> Quantity:
        return call("logical_not", self)

    def __xor__(self, other: Any) -> Quantity:
        raise BayesGumError(f"{self!r}: ^ is not a power in Python. Write ** instead.")

    __rxor__ = __xor__

    def __bool__(self) -> bool:
        raise BayesGumError(
            f"{self!r} is neither true nor false, so if, max and min cannot be used on it. "
            "Use np.where, np.maximum or np.minimum."
        )

    def __float__(self) -> float:
        raise BayesGumError(
            f"{self!r} is not one number. Use NumPy's functions (np.exp, not math.exp), and "
            "np.stack to make a vector of quantities."
        )

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **kwargs: Any) -> Any:
        if method != "__call__" or kwargs:
            raise BayesGumError(
                f"np.{ufunc.__name__}: quantities take only the plain call, and cannot be stored "
                "in an array. Write y = y + x in place of y += x."
            )
        return call(ufunc.__name__, *args)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return call(function.__name__, *args, **kwargs)

    def sum(self, axis: Any = None) -> Any:
        """Add up the elements.

        Parameters
        ----------
        axis : int or tuple of int, optional
            The axes to sum along. The default is all of them.

        Returns
        -------
        Quantity
            The sum, in the same unit.

        Examples
        --------
        >>> import bayesgum as bg
        >>> bg.normal("m", [1.0, 2.0, 5.0], 0.01, unit="g").sum()
        <Quantity: an expression in m, in g>
        """
        return call("sum", self, axis)

    def mean(self, axis: Any = None) -> Any:
        """Average the elements, with equal weights.

        Parameters
        ----------
        axis : int or tuple of int, optional
            The axes to average along. The default is all of them.

        Returns
        -------
        Quantity
            The mean, in the same unit.

        Examples
        --------
        >>> import bayesgum as bg
        >>> bg.normal("x", 0, 1, shape=(2, 3)).mean(axis=0).shape
        (3,)
        """
        return call("mean", self, axis)

    def reshape(self, *shape: Any) -> Any:
        """Arrange the same elements in another shape, as NumPy does.

        Parameters
        ----------
        *shape : int or tuple of int
            The new shape. One length may be -1, which stands for whatever is left.

        Returns
        -------
        Quantity
            The elements in row-major order.

        Examples
        --------
        >>> import bayesgum as bg
        >>> bg.normal("x", 0, 1, shape=6).reshape(2, -1).shape
        (2, 3)
        """
        return call("reshape", self, shape[0] if len(shape) == 1 else shape)

    def conjugate(self) -> Any:
        """Take the complex conjugate. `conj` is the same.

        Returns
        -------
        Quantity
            A complex quantity with its imaginary part negated, or a real one unchanged.

        Examples
        --------
        >>> import bayesgum as bg
        >>> float(bg.gum(bg.Model({"z": bg.normal("z", 3 + 4j, 0.1).conjugate()}))["z.imag"].value)
        -4.0
        """
        return call("conjugate", self)

    conj = conjugate


def outrank_pint() -> None:
    """Make Pint's quantities leave an operation with ours to us, if the user has loaded Pint."""
    if compat := sys.modules.get("pint.compat"):
        kinds: list[type] = [Arithmetic]
        for kind in kinds:
            compat.upcast_type_map[f"{kind.__module__}.{kind.__qualname__}"] = kind
            kinds += kind.__subclasses__()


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
            return self.take_flat(self.positions()[key])
        except (IndexError, TypeError, ValueError) as error:
            raise BayesGumError(
                f"{describe(self)}: cannot index a quantity of shape {self.shape}: {error}. Use "
                "whole numbers counted from 0, slices or arrays of whole numbers."
            ) from None

    @printable
    def __repr__(self) -> str:
        shape = f", shape {self.shape}" if self.shape else ""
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
        return self.take_flat(self.positions().T)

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
        target = parse_unit(unit, "to")
        source = _with_counted_unit(self, [target])
        try:
            result = _convert(source, target)
        except BayesGumError as error:
            raise BayesGumError(f"{describe(self)}: {error}{_earlier_doubts([self])}") from None
        if result is not self:
            _warn_by_hand(result, by_hand.check_conversion(self.trace, source.units, target))
            result.trace = by_hand.Trace(from_celsius=bool(self.units.offset and not target.offset))
        return result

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

    def __init__(self, constant: Quantity, axes: tuple[labels.Axis, ...]) -> None:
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
    return build("reshape", [quantity], quantity.shape, units)


def rescale(quantity: Quantity, factor: float, offset: float = 0.0) -> Quantity:
    """Return factor · quantity + offset, leaving out a step that would do nothing."""
    if factor != 1:
        quantity = build("multiply", [quantity, literal(factor)])
    return build("add", [quantity, literal(offset)]) if offset else quantity


def _convert(quantity: Quantity, target: Unit) -> Quantity:
    """Express `quantity` in `target`: by a factor and an offset, or into or out of a level."""
    if (reference := quantity.units.reference) and not target.is_level:
        exponent = rescale(quantity, 1 / reference.decibels_per_decade)
        linear = rescale(build("power", [literal(10), exponent]), reference.size)
        quantity = with_unit(linear, parse_unit(reference.unit))
    elif (
        (reference := target.reference) and quantity.units.dimension and not quantity.units.is_level
    ):
        ratio = rescale(_convert(quantity, parse_unit(reference.unit)), 1 / reference.size)
        return with_unit(rescale(build("log10", [ratio]), reference.decibels_per_decade), target)
    factor, offset, units = convert(quantity.units, target)
    return with_unit(rescale(quantity, factor, offset), units)


def _with_counted_unit(quantity: Quantity, others: Sequence[Unit]) -> Quantity:
    """Give a plain number of degrees or decibels its unit, where it meets a unit of that kind."""
    if not quantity.trace.counts:
        return quantity
    whole = Unit(parse_unit(quantity.trace.counts).terms + quantity.units.terms)
    is_met = any(
        (u.dimension, u.angle_power) == (whole.dimension, whole.angle_power) for u in others
    )
    return with_unit(quantity, whole) if is_met else quantity


def _earlier_doubts(quantities: Sequence[Quantity]) -> str:
    """Return the warnings about unit texts under `quantities`, which may explain an error."""
    notes = [note for node in walk(quantities) for note in node.notes]
    return "".join(dict.fromkeys(f" {text}" for code, text in notes if code == "ambiguous_unit"))


def _warn_by_hand(node: Quantity, warning: str) -> None:
    if warning:
        node.notes += (("converted_twice", f"{describe(node)}: {warning}"),)


def _as_operands(quantities: Sequence[Quantity]) -> list[Operand]:
    return [Operand(q.units, q.detail if q.is_constant else None) for q in quantities]


def follow_trace(name: str, operands: Sequence[Quantity], node: Quantity) -> Quantity:
    """Give the new `node` its trace, and any warning, from the `operands` as the user gave them."""
    traces = [operand.trace for operand in operands]
    is_product = name in ("multiply", "divide")
    if not any(
        q.units.terms or q.trace != by_hand.NO_TRACE or (is_product and q.is_constant)
        for q in operands
    ):
        return node  # Most steps of a model without units, which should cost little.
    node.trace, warning = by_hand.follow(name, _as_operands(operands), traces, node.units)
    _warn_by_hand(node, warning)
    if name == "multiply" and not node.units:
        for factor, other in (operands, operands[::-1]):
            if (
                other.op.name == "log10"
                and factor.is_constant
                and by_hand.gives_decibels(factor.detail)
            ):
                node.trace = by_hand.Trace(counts="dB")
    return node


def convert_operands(
    rule: UnitRule, name: str, operands: Sequence[Quantity]
) -> tuple[list[Quantity], Unit]:
    """Rescale the operands of `name` by its unit `rule`. Return them, and the result's unit."""
    if name not in ("multiply", "divide", "power", "@"):
        others = [operand.units for operand in operands]
        operands = [_with_counted_unit(operand, others) for operand in operands]
    try:
        scalings, units = apply_rule(rule, _as_operands(operands))
    except BayesGumError as error:
        place = f"{name}, {describe(*operands)}"
        raise BayesGumError(f"{place}: {error}{_earlier_doubts(operands)}") from None
    return [rescale(q, *scaling) for q, scaling in zip(operands, scalings, strict=True)], units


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
        raise BayesGumError(f"np.{name} cannot be applied to quantities. {suggestion(name, known)}")
    operands = given = [as_quantity(arg, name) for arg in args]
    if name == "where" and len(operands) != 3:
        raise BayesGumError("np.where needs a condition and two values to choose between.")
    units = NUMBER
    if any(operand.units for operand in operands):
        operands, units = convert_operands(op.units, name, operands)
    if name == "power" and given[0].units:
        fix(operands[1], "the exponent of a unit", in_formula=True)
    is_fixed_power = name == "power" and operands[1].is_constant and not operands[1].shape
    if is_fixed_power and (special := _NAMED_POWERS.get(float(operands[1].detail))):
        node = follow_trace(special, given[:1], build(special, operands[:1], units=units))
        if operands[1].origin is not None:
            node.origin = Quantity(op, tuple(map(stated, operands)), node.shape, units)
        return node
    try:
        return follow_trace(name, given, build(name, operands, units=units))
    except ValueError:
        shapes = " and ".join(str(operand.shape) for operand in operands)
        raise BayesGumError(
            f"{name}, {describe(*operands)}: the shapes {shapes} do not match. Give vectors of one "
            "length, or a scalar."
        ) from None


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
    if not isinstance(value, np.ndarray | np.generic) and isinstance(
        getattr(value, "data", None), Arithmetic
    ):
        return as_quantity(value.data, where)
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
    return LabelledConstant(numbers, axes) if (axes := labels.read_axes(source)) else numbers


def _real_array(value: Any, where: str) -> Array:
    """Convert to an array of floats, refusing text, NaN, masked values and empty arrays."""
    if np.ma.is_masked(value):
        raise BayesGumError(f"{where}: some values are masked. Remove them first.")
    try:
        array = np.asarray(float(value) if isinstance(value, int) else value)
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


@checked_call
def constant(value: Any, unit: Any = None, name: str | None = None) -> Any:
    """Give an exactly known value a unit or a name, for use in an equation.

    Parameters
    ----------
    value : float, complex or array_like
        The value. A Pint quantity brings its own unit, and is converted to `unit`.
    unit : str or pint.Unit, optional
        The unit. Pure numbers can stand in an equation as they are.
    name : str, optional
        What equations, reports and plots call it. By this name `Model.replace` changes it, and a
        result's `predict` evaluates the fit at other values of it.

    Returns
    -------
    Quantity
        A quantity with no uncertainty.

    Examples
    --------
    >>> import bayesgum as bg
    >>> bg.constant(1.2, "kg/m^3")
    <Quantity: a constant, in kg/m^3>
    >>> bg.constant([0, 5, 10], "min", name="t")
    <Quantity: the constant t, shape (3,), in min>
    """
    if name is not None and (not isinstance(name, str) or not name.strip() or {*name} & {*"[]/"}):
        raise BayesGumError(
            f'constant: {repr(name)[:40]} cannot be its name. Give a text without brackets or "/".'
        )
    if isinstance(value, complex) or getattr(getattr(value, "dtype", None), "kind", "") == "c":
        real, imag = name and f"{name}.real", name and f"{name}.imag"
        return constant(value.real, unit, real) + 1j * constant(value.imag, unit, imag)
    quantity = as_quantity(value, "constant")
    if not quantity.is_constant or not np.isfinite(quantity.detail).all():
        raise BayesGumError("constant: the value must be exact and finite. Give plain numbers.")
    units = parse_unit(unit, "constant")
    outrank_pint()
    for attached in labels.read_attached_units(value):
        if units and not labels.is_same_unit(attached, units):
            message = labels.describe_unapplied("constant: the value", attached, units)
            warnings.warn(f"{message} [unit_not_applied]", BayesGumWarning, stacklevel=3)
    if unit is not None:
        quantity = quantity.to(units) if quantity.units else with_unit(quantity, units)
        quantity = with_labels(quantity, value)
    return quantity if name is None else name_constant(quantity, name)
