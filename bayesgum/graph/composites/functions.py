"""The general composites: joining, rearranging, sums, products and elementwise functions."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple

from bayesgum.errors import BayesGumError
from bayesgum.graph.conversion import convert_operands, follow_trace
from bayesgum.graph.named import fix
from bayesgum.graph.quantity import (
    Quantity,
    as_quantity,
    build,
    call,
    composite,
    describe,
    literal,
    with_unit,
)
from bayesgum.units import rules as unit_rules
from bayesgum.units.by_hand import DEGREES_PER_RADIAN, Trace
from bayesgum.units.unit import NUMBER

#: Up to this length, running sums are one product with a triangular matrix, of 8 MB.
MAX_TRIANGLE = 1024


def _rearrange(function: Callable[..., Any], x: Any, *args: Any, **kwargs: Any) -> Quantity:
    """Apply a NumPy function that only moves elements, by applying it to their positions."""
    if any(isinstance(arg, Quantity) for arg in (*args, *kwargs.values())):
        raise TypeError("only the first argument can be a quantity")
    quantity = as_quantity(x)
    return quantity.take_flat(function(quantity.positions(), *args, **kwargs))


def _join(
    function: Callable[..., Any], parts: Sequence[Any], *args: Any, **kwargs: Any
) -> Quantity:
    """Apply a NumPy function that joins arrays, by applying it to their elements' positions."""
    stated = [as_quantity(part, function.__name__) for part in parts]
    quantities, units = convert_operands(unit_rules.alike, function.__name__, stated)
    starts = np.cumsum([0, *(quantity.size for quantity in quantities)])
    positions = [q.positions() + start for q, start in zip(quantities, starts, strict=False)]
    whole = build("concatenate", quantities, (int(starts[-1]),), units)
    return follow_trace("concatenate", stated, whole).take_flat(
        function(positions, *args, **kwargs)
    )


for _name in (
    "reshape ravel squeeze expand_dims broadcast_to flip roll repeat tile take atleast_1d "
    "swapaxes diagonal"
).split():
    composite(_name)(functools.partial(_rearrange, getattr(np, _name)))
composite("transpose", arity=1)(functools.partial(_rearrange, np.transpose))
for _name in ("stack", "concatenate", "hstack", "vstack", "column_stack"):
    composite(_name)(functools.partial(_join, getattr(np, _name)))


composite("fftshift", arity=1)(lambda x, axes=None: _rearrange(np.fft.fftshift, x, axes))
composite("ifftshift", arity=1)(lambda x, axes=None: _rearrange(np.fft.ifftshift, x, axes))


def move_axis(x: Quantity, source: int, destination: int) -> Quantity:
    """Move one axis of `x`, as `np.moveaxis` does."""
    return _rearrange(np.moveaxis, x, source, destination)


def read_number(value: Any, name: str) -> float:
    """Return the exact number that a function needs as its option `name`."""
    quantity = as_quantity(value, name)
    if not quantity.is_constant or quantity.shape:
        raise BayesGumError(f"{name}: got {describe(quantity)}. Give one exact number.")
    fix(quantity, f"the option {name}", in_formula=True)
    return float(quantity.detail)


def list_axes(a: Any, axis: Any) -> tuple[int, ...]:
    """Return the positions of the axes that a reduction of `a` along `axis` removes."""
    return tuple(range(a.ndim)) if axis is None else normalize_axis_tuple(axis, a.ndim)


def restore_axes(reduced: Any, a: Any, axes: tuple[int, ...]) -> Any:
    """Give a reduction of `a` the `axes` back, each with length one."""
    return reduced.reshape(tuple(1 if i in axes else n for i, n in enumerate(a.shape)))


def _with_keepdims(reduce: Callable[[Any, Any], Quantity]) -> Callable[..., Quantity]:
    """Give a reduction NumPy's option `keepdims`."""

    def reduction(x: Any, axis: Any = None, *, keepdims: bool = False) -> Quantity:
        reduced = reduce(x := as_quantity(x), axis)
        return restore_axes(reduced, x, list_axes(x, axis)) if keepdims else reduced

    return reduction


@composite("sum", arity=1)
@_with_keepdims
def _sum(x: Quantity, axis: Any) -> Quantity:
    if x.units.reference:
        raise BayesGumError(
            f"sum, {describe(x)}: levels in {x.unit} do not add. To add what they stand for, "
            f'convert with .to("{x.units.reference.unit}") first; to average them, use mean.'
        )
    return _add_up(x, axis)


def _add_up(x: Any, axis: Any = None) -> Quantity:
    x = as_quantity(x)
    axes = np.arange(x.ndim) if axis is None else np.arange(x.ndim)[np.atleast_1d(axis)]
    shape = tuple(length for index, length in enumerate(x.shape) if index not in axes)
    return build("sum", [x], shape, x.units, tuple(sorted(axes.tolist()))) if len(axes) else x


@composite("mean", arity=1)
@_with_keepdims
def _mean(x: Quantity, axis: Any) -> Quantity:
    total = _add_up(x, axis)
    # Built directly, since dividing 100 values in % by their number is no conversion by hand.
    count = literal(x.size // total.size)
    mean = build("divide", [total, count], units=total.units)
    mean.trace = total.trace
    return mean


def _fold(name: str, x: Any, axis: int | None = None) -> Quantity:
    """Reduce along `axis`, or over all elements, with the binary operation `name`."""
    x = as_quantity(x)
    positions = x.positions().ravel() if axis is None else np.moveaxis(x.positions(), axis, 0)
    x = x.take_flat(positions)
    while len(x) > 1:  # By halves, so that a long vector makes few nodes.
        half = len(x) // 2
        folded = call(name, x[:half], x[half : 2 * half])
        if len(x) % 2:
            return call(name, _fold(name, folded, 0), x[-1])
        x = folded
    return x[0]


composite("prod", arity=1)(_with_keepdims(functools.partial(_fold, "multiply")))
composite("max")(_with_keepdims(functools.partial(_fold, "maximum")))
composite("min")(_with_keepdims(functools.partial(_fold, "minimum")))


@composite("cumsum")
def _cumsum(x: Any, axis: int | None = None) -> Quantity:
    x = as_quantity(x)
    if axis is None or (x.ndim == 1 and axis in (0, -1)):
        return _accumulate(x.reshape(-1))
    moved = move_axis(x, axis, 0)
    return move_axis(_accumulate(moved.reshape(len(moved), -1)).reshape(moved.shape), 0, axis)


def _accumulate(x: Quantity) -> Quantity:
    """Return the running sums along the first of one or two axes."""
    n = len(x)
    if n <= MAX_TRIANGLE:
        return _matmul(np.tri(n), x)
    # Running sums within √n blocks, plus the total of the blocks before, cost n√n and not n².
    side = math.isqrt(n - 1) + 1
    rows = np.arange(side**2).reshape(side, side).T  # By place in the block, and block.
    blocks = x[np.minimum(rows, n - 1)]  # What pads the end enters no sum that is kept.
    within = _matmul(np.tri(side), blocks.reshape(side, -1)).reshape(side, side, -1)
    sums = within + _matmul(np.tri(side, k=-1), within[-1])
    return move_axis(sums, 0, 1).reshape(-1, *x.shape[1:])[:n]


@composite("diff", arity=1)
def _diff(x: Any, n: int = 1, axis: int = -1) -> Quantity:
    x = as_quantity(x)
    if n < 0:
        raise ValueError(f"the order is {n}, where 0 or more is due")
    before = (slice(None),) * normalize_axis_index(axis, x.ndim)
    for _ in range(n):
        x = x[(*before, slice(1, None))] - x[(*before, slice(-1))]
    return x


@composite("matmul", "dot")
def _matmul(a: Any, b: Any) -> Quantity:
    a, b = as_quantity(a, "@"), as_quantity(b, "@")
    if not (0 < a.ndim <= 2 and 0 < b.ndim <= 2 and a.shape[-1] == b.shape[0]):
        raise BayesGumError(
            f"@, {describe(a, b)}: the shapes {a.shape} and {b.shape} do not match. The last axis "
            "on the left must be as long as the first on the right."
        )
    shape, inner = a.shape[:-1] + b.shape[1:], b.shape[0]
    (a, b), units = convert_operands(unit_rules.multiply, "@", [a, b])
    left, right = a.reshape(-1, inner), b.reshape(inner, -1)
    return build("matmul", [left, right], (left.shape[0], right.shape[1]), units).reshape(shape)


@composite("outer")
def _outer(a: Any, b: Any) -> Quantity:
    return as_quantity(a).reshape(-1, 1) * as_quantity(b).reshape(-1)


@composite("polyval")
def _polyval(coefficients: Any, x: Any) -> Quantity:
    x = as_quantity(x)
    terms = coefficients if isinstance(coefficients, list | tuple) else as_quantity(coefficients)
    return functools.reduce(lambda total, term: total * x + term, map(as_quantity, terms))


@composite("hypot", arity=2)
def _hypot(a: Any, b: Any) -> Quantity:
    return call("sqrt", call("square", a) + call("square", b))


@composite("norm", arity=1)
def _norm(x: Any) -> Quantity:
    return call("sqrt", _sum(call("square", x)))


@composite("cbrt", arity=1)
def _cbrt(x: Any) -> Quantity:
    return call("sign", x) * call("absolute", x) ** (1 / 3)


@composite("clip", arity=3)
def _clip(x: Any, low: Any = None, high: Any = None) -> Quantity:
    above_low = as_quantity(x) if low is None else call("maximum", x, low)
    return above_low if high is None else call("minimum", above_low, high)


@composite("radians", "deg2rad", arity=1)
def _radians(x: Any) -> Quantity:
    x = as_quantity(x)
    return x.to("rad") if x.units else x * (math.pi / 180)


@composite("degrees", "rad2deg", arity=1)
def _degrees(x: Any) -> Quantity:
    x = as_quantity(x)
    if x.units:
        return x.to("deg")
    # A plain angle stays plain, so that 90 - degrees(x) works, but is known to count degrees.
    angle: Quantity = x * DEGREES_PER_RADIAN
    angle.trace = Trace(frozenset([DEGREES_PER_RADIAN]), counts="deg")
    return angle


@composite("logaddexp", arity=2)
def _logaddexp(a: Any, b: Any) -> Quantity:
    # Chosen by `where`, not `maximum`, so that the derivative is right where a equals b.
    a, b = as_quantity(a), as_quantity(b)
    high, low = call("where", a > b, a, b), call("where", a > b, b, a)
    return high + call("log1p", call("exp", low - high))


@composite("ndtr", arity=1)
def _ndtr(x: Any) -> Quantity:
    return 0.5 * call("erfc", as_quantity(x) * -math.sqrt(0.5))


@composite("log_ndtr")
def _log_ndtr(x: Any) -> Quantity:
    x = with_unit(as_quantity(x), NUMBER)
    # Each branch sees only its own half, so that the other cannot overflow in the derivative.
    left, right = call("where", x < 0, x, 0), call("where", x < 0, 0, x)
    tail = call("log", 0.5 * call("erfcx", left * -math.sqrt(0.5))) - left**2 / 2
    return call("where", x < 0, tail, call("log1p", -_ndtr(-right)))


@composite("logical_and", "bitwise_and")
def _and(a: Any, b: Any) -> Quantity:
    return call("not_equal", a, 0) * call("not_equal", b, 0)


@composite("logical_or", "bitwise_or")
def _or(a: Any, b: Any) -> Quantity:
    return call("maximum", call("not_equal", a, 0), call("not_equal", b, 0))


composite("logical_not")(lambda x: call("equal", x, 0))
composite("positive")(as_quantity)
composite("fabs")(lambda x: call("absolute", x))
composite("exp2")(lambda x: call("power", 2.0, x))
for _name in ("shape", "ndim", "size"):
    composite(_name)(operator.attrgetter(_name))
