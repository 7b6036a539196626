"""Inputs about which nothing is known before the observations."""

from __future__ import annotations

import math
from typing import Any, Unpack

from bayesgum._util.arguments import checked_call
from bayesgum.distributions import Flat, LogFlat
from bayesgum.graph.complex_quantity import ComplexQuantity, as_complex, is_complex
from bayesgum.graph.input import Input
from bayesgum.model.inputs.declaration import Declaration, Labels
from bayesgum.model.inputs.parametric import part_options


def _declared(kind: str, name: str, shape: Any, options: Labels, *values: Any) -> Declaration:
    new = Declaration(kind, name, {"prior": True, **options, "shape": shape}, *values)
    if not new.options["prior"]:
        raise new.error(f"an {kind} is no measurement, so prior cannot be false. Remove it.")
    return new


@checked_call
def unknown(
    name: str,
    start: Any = None,
    low: Any = -math.inf,
    high: Any = math.inf,
    shape: int | tuple[int, ...] = (),
    **options: Unpack[Labels],
) -> Any:
    """A quantity to be found from the observations, with a flat prior between the limits.

    `start` is where the search for it begins. A complex `start` gives a complex unknown.
    """
    if is_complex(start):
        parts = zip(("real", "imag"), as_complex(start).parts, strict=True)
        return ComplexQuantity(
            *(
                unknown(f"{name}.{key}", x, low, high, shape, **part_options(options, key))
                for key, x in parts
            )
        )
    new = _declared("unknown", name, shape, options, start, low, high)
    low, high = new.open_limits(low, high)
    if start is not None:
        first = new.location("start", start)
        message = "start ({}) is outside the limits {} and {}. Move it between them."
        new.require(lambda x, a, b: (a <= x) & (x <= b), message, first, low, high)
        start = new.exact("start", first)
    return new.make(Flat, new.exact("low", low), new.exact("high", high), start=start)


@checked_call
def unknown_scale(
    name: str, start: Any = None, shape: int | tuple[int, ...] = (), **options: Unpack[Labels]
) -> Input:
    """An unknown standard deviation or other scale, with the prior 1/σ."""
    new = _declared("unknown_scale", name, shape, options, start)
    if start is not None:
        start = new.exact("start", new.spread("start", start, zero=False))
    return new.make(LogFlat, start=start)
