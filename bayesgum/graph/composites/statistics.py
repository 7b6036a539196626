"""The weighted mean, variance and standard deviation of a quantity's elements."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from bayesgum.errors import BayesGumError
from bayesgum.graph.complex_quantity import ComplexQuantity, apply_to_parts, as_real_or_complex
from bayesgum.graph.composites.complex_functions import takes_complex
from bayesgum.graph.composites.functions import list_axes, read_number, restore_axes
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
from bayesgum.units.unit import NUMBER


@takes_complex
@composite("average")
def _average(
    a: Any, axis: Any = None, weights: Any = None, returned: bool = False, *, keepdims: bool = False
) -> Any:
    a = as_real_or_complex(a)
    axes = list_axes(a, axis)
    weights = literal(np.ones(a.shape)) if weights is None else as_quantity(weights, "weights")
    if weights.shape != a.shape:
        if axis is None or weights.shape != tuple(a.shape[i] for i in axes):
            raise BayesGumError(
                f"np.average, {describe(a.real, weights)}: the values have the shape {a.shape} and "
                f"the weights {weights.shape}. Give a weight for each value, or for each position "
                "along the axis."
            )
        ordered = weights.positions().transpose(np.argsort(axes))
        others = [i for i in range(a.ndim) if i not in axes]
        weights = weights.take_flat(np.broadcast_to(np.expand_dims(ordered, others), a.shape))
    # Plain numbers, since a mean has the unit of its values even if they are in °C or dBm.
    plain = with_unit(weights, NUMBER)
    total = call("sum", plain, axis)
    if total.is_constant and not total.detail.all():
        raise BayesGumError("np.average: the weights add up to zero. Give other weights.")

    def weigh(part: Quantity) -> Quantity:
        weighted = call("sum", build("multiply", [with_unit(part, NUMBER), plain]), axis)
        mean = build("divide", [weighted, total], units=part.units)
        mean.trace = part.trace
        return mean

    found = apply_to_parts(weigh, a), with_unit(total, weights.units)
    if keepdims:
        found = restore_axes(found[0], a, axes), restore_axes(found[1], a, axes)
    return found if returned else found[0]


@takes_complex
@composite("var")
def _variance(
    a: Any,
    axis: Any = None,
    dtype: Any = None,
    out: None = None,
    ddof: Any = 0,
    keepdims: bool = False,
    *,
    correction: Any = None,
) -> Quantity:
    if out is not None:
        raise TypeError("a quantity cannot be stored in out")
    a = as_real_or_complex(a)
    axes = list_axes(a, axis)
    count = math.prod(a.shape[i] for i in axes)
    ddof = read_number(ddof if correction is None else correction, "ddof")
    if count <= ddof:
        raise BayesGumError(
            f"{describe(a.real)}: {count} values with ddof = {ddof:g} have no variance. Give more "
            "values, or a smaller ddof."
        )
    deviations = a - restore_axes(call("mean", a, axis), a, axes)
    parts = deviations.parts if isinstance(deviations, ComplexQuantity) else [deviations]
    first, *others = (call("sum", call("square", part), axis) for part in parts)
    total = sum(others, first)
    variance = build("divide", [total, literal(count - ddof)], units=total.units)
    return restore_axes(variance, a, axes) if keepdims else variance


@takes_complex
@composite("std")
def _standard_deviation(a: Any, *args: Any, **kwargs: Any) -> Quantity:
    return call("sqrt", _variance(a, *args, **kwargs))
