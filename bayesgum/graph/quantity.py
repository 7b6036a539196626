"""`Quantity`: a node that Python's operators and NumPy's functions extend."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError, listing, suggestion
from bayesgum.graph.node import Node, walk
from bayesgum.graph.operations import OPERATIONS
from bayesgum.units.rules import Operand
from bayesgum.units.unit import NUMBER, Unit, conversion, parse_unit

#: NumPy functions that are built from the operations, by name. `functions` fills it.
COMPOSITES: dict[str, Callable[..., Any]] = {}


#: Tried first by `call`; each returns None unless it knows the arguments. For complex ones.
EXTENSIONS: list[Callable[[str, tuple[Any, ...], dict[str, Any]], Any]] = []


def _operator(name: str, reflected: bool = False) -> Callable[[Any, Any], Any]:
    def method(self: Any, other: Any) -> Any:
        return call(name, other, self) if reflected else call(name, self, other)

    return method


class Arithmetic:
    """Turns Python's operators and NumPy's functions into `call`."""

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
        return call("sum", self, axis)

    def mean(self, axis: Any = None) -> Any:
        return call("mean", self, axis)

    def reshape(self, *shape: Any) -> Any:
        return call("reshape", self, shape[0] if len(shape) == 1 else shape)

    def conjugate(self) -> Any:
        return call("conjugate", self)

    conj = conjugate


class Quantity(Node, Arithmetic):
    """An input, a constant, or something computed from them.

    Combine quantities with operators and NumPy functions. Nothing is evaluated until a method
    is given a `Model`.
    """

    __slots__ = ()

    @property
    def real(self) -> Quantity:
        return self

    @property
    def imag(self) -> Quantity:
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
        try:
            return self.take_flat(self.positions()[key])
        except (IndexError, TypeError, ValueError) as error:
            raise BayesGumError(
                f"{describe(self)}: cannot index a quantity of shape {self.shape}: {error}. Use "
                "whole numbers counted from 0, slices or arrays of whole numbers."
            ) from None

    def __repr__(self) -> str:
        shape = f", shape {self.shape}" if self.shape else ""
        return f"<Quantity: {describe(self)}{shape}{f', in {self.unit}' if self.unit else ''}>"

    @property
    def unit(self) -> str | None:
        """The unit as text, or None for a pure number."""
        return str(self.units) or None

    @property
    def T(self) -> Quantity:
        return self.take_flat(self.positions().T)

    def to(self, unit: Any) -> Quantity:
        """This quantity in another unit."""
        target = parse_unit(unit, "to")
        try:
            factor, offset, result = conversion(self.units, target)
        except BayesGumError as error:
            raise BayesGumError(f"{describe(self)}: {error}") from None
        return with_unit(rescale(self, factor, offset), result)

    def positions(self) -> Any:
        """Each element's position in the flattened quantity."""
        return np.arange(self.size).reshape(self.shape)

    def take_flat(self, positions: Any) -> Quantity:
        """The elements at `positions` of the flattened quantity."""
        index = np.asarray(positions)
        if index.size == 0:
            raise BayesGumError(f"{describe(self)}: the selection is empty. Check the index.")
        if index.size == self.size and np.array_equal(index.ravel(), np.arange(self.size)):
            return build("reshape", [self], index.shape, self.units)
        return build("take", [self], index.shape, self.units, index)


def describe(*quantities: Quantity) -> str:
    """Where in the model these quantities are, for a message."""
    if len(quantities) == 1 and quantities[0].op.name == "input":
        return str(quantities[0].detail)
    names = [node.detail for node in walk(quantities) if node.op.name == "input"]
    return f"an expression in {listing(names)}" if names else "a constant"


def literal(value: Any, units: Unit = NUMBER) -> Quantity:
    """A constant, unchecked."""
    array = np.array(value, dtype=float)
    array.flags.writeable = False
    return Quantity(OPERATIONS["constant"], (), array.shape, units, array)


def placeholder(shape: tuple[int, ...]) -> Quantity:
    """A leaf whose value is supplied at evaluation."""
    return Quantity(OPERATIONS["placeholder"], (), shape)


def build(
    name: str,
    operands: Sequence[Quantity],
    shape: tuple[int, ...] | None = None,
    units: Unit = NUMBER,
    detail: Any = None,
) -> Quantity:
    """A node, with no regard to the operands' units. Constants are folded."""
    op = OPERATIONS[name]
    if shape is None:
        shapes = {operand.shape for operand in operands}
        shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
    if op.view and operands[0].shape == shape and operands[0].units == units:
        return operands[0]
    node = Quantity(op, tuple(operands), shape, units, detail)
    if not all(operand.is_constant for operand in operands):
        return node
    values = [operand.detail for operand in operands]
    with np.errstate(all="ignore"):
        return literal(op.kernel(*values) if op.elementwise else op.kernel(node, *values), units)


def with_unit(quantity: Quantity, units: Unit) -> Quantity:
    """The same numbers under another unit."""
    return build("reshape", [quantity], quantity.shape, units)


def rescale(quantity: Quantity, factor: float, offset: float = 0.0) -> Quantity:
    if factor != 1:
        quantity = build("multiply", [quantity, literal(factor)])
    return build("add", [quantity, literal(offset)]) if offset else quantity


def convert_operands(
    rule: Any, name: str, operands: Sequence[Quantity]
) -> tuple[list[Quantity], Unit]:
    """The operands scaled as the unit `rule` asks, and the unit of the result."""
    try:
        scalings, units = rule(
            [Operand(q.units, q.detail if q.is_constant else None) for q in operands]
        )
    except BayesGumError as error:
        raise BayesGumError(f"{name}, {describe(*operands)}: {error}") from None
    return [rescale(q, *scaling) for q, scaling in zip(operands, scalings, strict=True)], units


def call(name: str, /, *args: Any, **kwargs: Any) -> Quantity:
    """NumPy's function `name` applied to quantities, with shapes and units checked."""
    for extension in EXTENSIONS:
        if (result := extension(name, args, kwargs)) is not None:
            return result
    if name in COMPOSITES:
        try:
            return COMPOSITES[name](*args, **kwargs)
        except (TypeError, ValueError, IndexError) as error:
            raise BayesGumError(
                f"np.{name}: {error}. Check the arguments and their shapes."
            ) from None
    if name not in OPERATIONS or not OPERATIONS[name].elementwise:
        raise BayesGumError(
            f"np.{name} cannot be applied to quantities. {suggestion(name, function_names())}"
        )
    op = OPERATIONS[name]
    operands = [as_quantity(arg, name) for arg in args]
    if name == "where" and len(operands) != 3:
        raise BayesGumError("np.where needs a condition and two values to choose between.")
    units = NUMBER
    if any(operand.units for operand in operands):
        operands, units = convert_operands(op.units, name, operands)
    if name == "power" and operands[1].is_constant and not operands[1].shape:
        quicker = {2.0: "square", 0.5: "sqrt", -1.0: "reciprocal"}.get(float(operands[1].detail))
        if quicker:
            return build(quicker, operands[:1], units=units)
    try:
        return build(name, operands, units=units)
    except ValueError:
        shapes = " and ".join(str(operand.shape) for operand in operands)
        raise BayesGumError(
            f"{name}, {describe(*operands)}: the shapes {shapes} do not match. Give vectors of one "
            "length, or a scalar."
        ) from None


def function_names() -> list[str]:
    """The NumPy and SciPy functions that quantities support."""
    return sorted({name for name, op in OPERATIONS.items() if op.elementwise} | set(COMPOSITES))


def as_quantity(value: Any, where: str = "value") -> Quantity:
    """A quantity from a quantity, numbers, a Pint quantity, or a list of any of them."""
    if isinstance(value, Quantity):
        return value
    if type(value) in (int, float) and abs(value) < 1e308:
        return literal(value)
    if isinstance(value, Arithmetic):
        raise BayesGumError(f"{where}: this is complex. Take .real, .imag, np.abs or np.angle.")
    if hasattr(value, "interval") and hasattr(value, "u"):
        raise BayesGumError(f"{where}: this is a result. Take it from result.as_inputs().")
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.tolist()
    if isinstance(value, list | tuple) and any(
        isinstance(item, Quantity | list | tuple) or hasattr(item, "magnitude") for item in value
    ):
        return call("stack", [as_quantity(item, where) for item in value])
    if hasattr(getattr(value, "data", None), "magnitude"):
        value = value.data  # An xarray DataArray around a Pint quantity.
    if hasattr(value, "magnitude") and hasattr(value, "units"):
        return literal(_numbers(value.magnitude, where), parse_unit(value.units, where))
    return literal(_numbers(value, where))


def _numbers(value: Any, where: str) -> Array:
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
def constant(value: Any, unit: Any = None) -> Any:
    """An exactly known value, or array of values, with a unit.

    >>> constant(1.2, "kg/m^3").unit
    'kg/m^3'
    """
    if isinstance(value, complex) or getattr(getattr(value, "dtype", None), "kind", "") == "c":
        return constant(value.real, unit) + 1j * constant(value.imag, unit)
    quantity = as_quantity(value, "constant")
    if not quantity.is_constant or not np.isfinite(quantity.detail).all():
        raise BayesGumError("constant: the value must be exact and finite. Give plain numbers.")
    if unit is None:
        return quantity
    units = parse_unit(unit, "constant")
    return quantity.to(units) if quantity.units else with_unit(quantity, units)
