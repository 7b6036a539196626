"""What real and complex quantities share: operators, NumPy's protocols, and labels."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesgum.errors import BayesGumError
from bayesgum.graph.coords.dimension import Labels, build_coordinates
from bayesgum.graph.coords.selection import select

_ELEMENTWISE = frozenset(
    "exp expm1 log log1p log2 log10 sqrt cbrt sin cos tan arcsin arccos arctan sinh cosh tanh "
    "arcsinh arccosh arctanh radians degrees".split()
)


def _operator(name: str, reflected: bool = False) -> Callable[[Any, Any], Any]:
    def method(self: Any, other: Any) -> Any:
        return self._apply(name, other, self) if reflected else self._apply(name, self, other)

    return method


class _OnClassOnly:
    """A method that NumPy finds, since it looks on the class, and that xarray does not.

    xarray would take a quantity for an array of numbers, which it could not sum. Without that, it
    holds one quantity for each element.
    """

    def __init__(self, method: Callable[..., Any]) -> None:
        self._method = method

    def __get__(self, instance: Any, owner: type) -> Callable[..., Any]:
        if instance is not None:
            raise AttributeError(self._method.__name__)
        return self._method


class Arithmetic:
    """A mixin that routes Python's operators and NumPy's functions to `quantity.call`."""

    __slots__ = ()
    shape: tuple[int, ...]
    labels: Labels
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

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            # A DataArray times a quantity holds one object for each element, and NumPy applies
            # np.exp to such an array by calling a method exp of each.
            if name in _ELEMENTWISE:
                return functools.partial(self._apply, name, self)
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def _apply(self, name: str, /, *args: Any, **kwargs: Any) -> Any:
        """Apply NumPy's function `name`."""
        raise NotImplementedError

    def _pick(self, positions: Any, labels: Labels) -> Any:
        """Select elements by their flat `positions`, and give the result these `labels`."""
        raise NotImplementedError

    @property
    def dims(self) -> Any:
        """The names of the axes, which `coords` gave to an input or a constant.

        Returns
        -------
        tuple of str, or None
            Beside named axes, one without a name is None. An array without any labels gives None,
            which xarray takes to mean that it should name the axes itself.

        Examples
        --------
        >>> import bayesgum as bg
        >>> (2 * bg.normal("x", 0, 1, coords={"lab": ["PTB", "NPL"]})).dims
        ('lab',)
        """
        if self.shape and not self.labels:
            return None
        return tuple(axis.name if axis else None for axis in self.labels)

    @property
    def coords(self) -> Any:
        """The labels of each named axis.

        Returns
        -------
        xarray.Coordinates
            A mapping by name, which `coords=` takes too. A unit is in a label's ``attrs``.

        Examples
        --------
        >>> import bayesgum as bg
        >>> bg.normal("x", 0, 1, coords={"lab": ["PTB", "NPL"]}).coords["lab"].values.tolist()
        ['PTB', 'NPL']
        """
        return build_coordinates(self.labels)

    def sel(self, /, **labels: Any) -> Any:
        """Select elements by their labels, as xarray does.

        Parameters
        ----------
        **labels : label, list, slice or Series
            By the name of an axis. One label removes that axis, and a list or a range, both of
            whose ends count, shortens it. A table's column gives one element for each row.

        Returns
        -------
        Quantity
            The selected elements.

        Examples
        --------
        >>> import pandas as pd
        >>> import bayesgum as bg
        >>> effect = bg.normal("effect", 0, 1, coords={"lab": ["PTB", "NPL"]})
        >>> effect.sel(lab="NPL").shape, effect.sel(lab=pd.Series(["NPL", "PTB", "NPL"])).shape
        ((), (3,))
        """
        return self._pick(*select(self.labels, self.shape, labels, "sel"))

    def __neg__(self) -> Any:
        return self._apply("negative", self)

    def __pos__(self) -> Any:
        return self

    def __abs__(self) -> Any:
        return self._apply("absolute", self)

    def __invert__(self) -> Any:
        return self._apply("logical_not", self)

    def __xor__(self, other: Any) -> Any:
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
        if method == "outer" and not kwargs:
            first, second = (x if isinstance(x, Arithmetic) else np.asanyarray(x) for x in args)
            args = first.reshape(first.shape + (1,) * len(second.shape)), second
        elif method != "__call__" or kwargs:
            raise BayesGumError(
                f"np.{ufunc.__name__}: quantities take only the plain call, and cannot be stored "
                "in an array. Write y = y + x in place of y += x."
            )
        return self._apply(ufunc.__name__, *args)

    @_OnClassOnly
    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return self._apply(function.__name__, *args, **kwargs)

    def sum(self, axis: Any = None, *, keepdims: bool = False) -> Any:
        """Add up the elements.

        Parameters
        ----------
        axis : int, str or tuple of them, optional
            The axes to sum along, by position or name. The default is all of them.
        keepdims : bool
            Keep those axes, with length one.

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
        return self._apply("sum", self, axis, keepdims=keepdims)

    def mean(self, axis: Any = None, *, keepdims: bool = False) -> Any:
        """Average the elements, with equal weights.

        Parameters
        ----------
        axis : int, str or tuple of them, optional
            The axes to average along, by position or name. The default is all of them.
        keepdims : bool
            Keep those axes, with length one.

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
        return self._apply("mean", self, axis, keepdims=keepdims)

    def max(self, axis: Any = None, *, keepdims: bool = False) -> Any:
        """Take the greatest element, which may be another one in each trial.

        Parameters
        ----------
        axis : int or str, optional
            The axis to search along, by position or name. The default is all of them.
        keepdims : bool
            Keep those axes, with length one.

        Returns
        -------
        Quantity
            The maximum, in the same unit.

        Examples
        --------
        >>> import bayesgum as bg
        >>> bg.gum(bg.normal("x", [1.0, 5.0, 3.0], 0.1).max())["y"]
        y = 5.00, u = 0.10
        """
        return self._apply("max", self, axis, keepdims=keepdims)

    def min(self, axis: Any = None, *, keepdims: bool = False) -> Any:
        """Take the least element, which may be another one in each trial.

        Parameters
        ----------
        axis : int or str, optional
            The axis to search along, by position or name. The default is all of them.
        keepdims : bool
            Keep those axes, with length one.

        Returns
        -------
        Quantity
            The minimum, in the same unit.

        Examples
        --------
        >>> import bayesgum as bg
        >>> bg.gum(bg.normal("x", [1.0, 5.0, 3.0], 0.1).min())["y"]
        y = 1.00, u = 0.10
        """
        return self._apply("min", self, axis, keepdims=keepdims)

    def reshape(self, *shape: Any) -> Any:
        """Arrange the same elements in another shape, as NumPy does.

        Parameters
        ----------
        *shape : int or tuple of int
            The new shape. One length may be -1, which stands for whatever is left.

        Returns
        -------
        Quantity
            The elements in row-major order, without labels.

        Examples
        --------
        >>> import bayesgum as bg
        >>> bg.normal("x", 0, 1, shape=6).reshape(2, -1).shape
        (2, 3)
        """
        return self._apply("reshape", self, shape[0] if len(shape) == 1 else shape)

    def ravel(self) -> Any:
        """Arrange the elements as one vector. `flatten` is the same.

        Returns
        -------
        Quantity
            The elements in row-major order, without labels.

        Examples
        --------
        >>> import bayesgum as bg
        >>> bg.normal("x", 0, 1, shape=(2, 3)).ravel().shape
        (6,)
        """
        return self._apply("ravel", self)

    flatten = ravel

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
        return self._apply("conjugate", self)

    conj = conjugate


def take_from_data_array(value: Any) -> Any:
    """Return the quantity in a DataArray, as `array * quantity` leaves it. Leave anything else."""
    data = getattr(value, "data", None) if hasattr(value, "indexes") else None
    if not isinstance(data, np.ndarray):
        return value
    if data.dtype != object or not data.size or not isinstance(first := data.flat[0], Arithmetic):
        return value
    return first._apply("stack", list(data.flat)).reshape(data.shape)


def outrank_pint() -> None:
    """Make Pint's quantities leave an operation with ours to us, if the user has loaded Pint."""
    if compat := sys.modules.get("pint.compat"):
        kinds: list[type] = [Arithmetic]
        for kind in kinds:
            compat.upcast_type_map[f"{kind.__module__}.{kind.__qualname__}"] = kind
            kinds += kind.__subclasses__()


@functools.cache
def outrank_xarray() -> None:
    """Make a DataArray on the left of a labelled quantity leave the operation to that quantity.

    xarray heeds no priority, as pandas and Pint do, and would hand over its bare numbers, to be
    paired by position. So its operators are wrapped. They are unchanged for any other operand.
    The same goes for the `@` and `dot` of pandas, which ignore its priority.
    """
    import pandas as pd
    import xarray as xr

    def wrap(method: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(method)
        def deferring(self: Any, *args: Any, **kwargs: Any) -> Any:
            if any(isinstance(arg, Arithmetic) and arg.labels for arg in args):
                return NotImplemented
            return method(self, *args, **kwargs)

        return deferring

    for name in "add sub mul truediv pow matmul and or lt le gt ge array_ufunc".split():
        for owner in (xr.DataArray, xr.Dataset):
            if method := getattr(owner, f"__{name}__", None):
                setattr(owner, f"__{name}__", wrap(method))

    def wrap_dot(method: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(method)
        def dot(self: Any, other: Any) -> Any:
            is_labelled = isinstance(other, Arithmetic) and other.labels
            return other.__rmatmul__(self) if is_labelled else method(self, other)

        return dot

    for kind in (pd.Series, pd.DataFrame):  # Their `@` calls `dot`.
        kind.dot = wrap_dot(kind.dot)
