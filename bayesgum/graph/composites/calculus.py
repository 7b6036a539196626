"""Integrals and derivatives of tabulated values, real or complex, as NumPy defines them."""

from __future__ import annotations

from typing import Any

from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple

from bayesgum.errors import BayesGumError
from bayesgum.graph.complex_quantity import apply_to_parts, as_real_or_complex
from bayesgum.graph.composites.complex_functions import takes_complex
from bayesgum.graph.composites.functions import move_axis
from bayesgum.graph.quantity import Quantity, as_quantity, build, call, composite, describe


def _find_steps(function: str, values: Quantity, axis: int, x: Any) -> Quantity:
    """Return the steps between the points `x` of `values`, with their `axis` last."""
    x = as_quantity(x, f"np.{function}: x")
    if x.ndim == values.ndim:
        x = move_axis(x, axis, -1)
    if x.shape[-1:] != (values.shape[axis],):
        raise BayesGumError(
            f"np.{function}, {describe(values, x)}: there are {values.shape[axis]} values, and "
            f"their positions have the shape {x.shape}. Give one position for each value."
        )
    return call("diff", x)


def _require_points(function: str, values: Quantity, axis: int, count: int) -> None:
    if not values.shape or values.shape[axis] < count:
        raise BayesGumError(
            f"np.{function}, {describe(values)}: the shape is {values.shape}. Give at least "
            f"{count} points along the axis."
        )


@takes_complex
@composite("trapezoid")
def _trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Any:
    def integrate(part: Quantity) -> Quantity:
        _require_points("trapezoid", part, axis, 2)
        steps = as_quantity(dx, "dx") if x is None else _find_steps("trapezoid", part, axis, x)
        values = move_axis(part, axis, -1)
        # Midpoints as a mean, which Celsius temperatures have though they have no sum.
        ends = values.positions()
        midpoints = call("mean", values.take_flat([ends[..., :-1], ends[..., 1:]]), 0)
        return call("sum", midpoints * steps, -1)

    return apply_to_parts(integrate, y)


@takes_complex
@composite("gradient")
def _gradient(f: Any, *spacings: Any, axis: Any = None, edge_order: int = 1) -> Any:
    f = as_real_or_complex(f)
    _require_points("gradient", f.real, 0, 1)
    axes = range(f.ndim) if axis is None else normalize_axis_tuple(axis, f.ndim)
    if edge_order not in (1, 2):
        raise ValueError(f"edge_order is {edge_order!r}, where 1 or 2 is due")
    if len(spacings) <= 1 and not any(as_quantity(spacing).shape for spacing in spacings):
        spacings = (spacings or (1.0,)) * len(axes)
    if len(spacings) != len(axes):
        raise ValueError(f"{len(axes)} axes need one spacing each, or one number for all")
    found = [
        apply_to_parts(_differentiate, f, own, as_quantity(spacing, "np.gradient"), edge_order)
        for own, spacing in zip(axes, spacings, strict=True)
    ]
    return found[0] if len(found) == 1 else tuple(found)


def _differentiate(f: Quantity, axis: int, spacing: Quantity, edge_order: int) -> Quantity:
    """Differentiate the parabola through each point and its neighbours, or at an end the chord."""
    axis = normalize_axis_index(axis, f.ndim)
    _require_points("gradient", f, axis, edge_order + 1)
    if spacing.shape:
        steps = _find_steps("gradient", f, axis, spacing)
    else:
        steps = build("broadcast", [spacing], (f.shape[axis] - 1,), spacing.units)
    slopes = call("diff", move_axis(f, axis, -1)) / steps
    first, last, inner = slopes[..., :1], slopes[..., -1:], []
    if f.shape[axis] > 2:
        # A parabola's slope at a point lies this share of the way from one chord's to the next's.
        share = steps[..., :-1] / (steps[..., :-1] + steps[..., 1:])
        change = call("diff", slopes)
        inner = [slopes[..., :-1] + share * change]
        if edge_order == 2:
            first = first - share[..., :1] * change[..., :1]
            last = last + (1 - share[..., -1:]) * change[..., -1:]
    return move_axis(call("concatenate", [first, *inner, last], -1), -1, axis)
