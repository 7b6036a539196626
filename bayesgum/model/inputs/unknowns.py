"""Inputs about which nothing is known before the observations."""

from __future__ import annotations

import math
from typing import Any, Unpack

from bayesgum.distributions import Flat, LogFlat
from bayesgum.graph.complex_quantity import ComplexQuantity, as_complex, is_complex
from bayesgum.graph.input import Input
from bayesgum.model.inputs.constructor import CommonOptions, constructor, part_options
from bayesgum.model.inputs.declaration import Declaration


def _declare_unknown(
    kind: str, name: str, shape: Any, options: CommonOptions, *values: Any
) -> Declaration:
    new = Declaration(kind, name, {"prior": True, **options, "shape": shape}, *values)
    if not new.options["prior"]:
        raise new.error(f"an {kind} is no measurement, so prior cannot be false. Remove it.")
    return new


@constructor
def unknown(
    name: str,
    start: Any = None,
    low: Any = -math.inf,
    high: Any = math.inf,
    shape: int | tuple[int, ...] = (),
    **options: Unpack[CommonOptions],
) -> Any:
    """Declare a quantity that is to be found from the observations, with a flat prior.

    `prior` is always true here.

    Parameters
    ----------
    $name
    start : float, complex or array_like, optional
        Where the search for it begins. A complex one gives a complex unknown.
    low, high : float or array_like, optional
        The limits of the prior. The default is none on that side.
    $shape
    $common

    $returns

    Examples
    --------
    >>> import numpy as np
    >>> import bayesgum as bg
    >>> a, b = bg.unknown("a"), bg.unknown("b")
    >>> line = bg.observe(a + b * np.array([0, 1, 2]), [1.1, 2.9, 5.1], u=0.1)
    >>> bg.gum(bg.Model(observations=[line]))["b"]
    b = 2.000, u = 0.071
    """
    if is_complex(start):
        parts = zip(("real", "imag"), as_complex(start).parts, strict=True)
        real, imag = (
            unknown(f"{name}.{key}", x, low, high, shape, **part_options(options, key))
            for key, x in parts
        )
        return ComplexQuantity(real, imag)
    new = _declare_unknown("unknown", name, shape, options, start, low, high)
    low, high = new.open_limits(low, high)
    if start is not None:
        first = new.location("start", start)
        message = "start ({}) is outside the limits {} and {}. Move it between them."
        new.require(lambda x, a, b: (a <= x) & (x <= b), message, first, low, high)
        start = new.exact("start", first)
    return new.make(Flat, new.exact("low", low), new.exact("high", high), start=start)


@constructor
def unknown_scale(
    name: str,
    start: Any = None,
    shape: int | tuple[int, ...] = (),
    **options: Unpack[CommonOptions],
) -> Input:
    """Declare an unknown standard deviation or other scale, with Jeffreys's prior 1/σ.

    `prior` is always true here.

    Parameters
    ----------
    $name
    start : float or array_like, optional
        Where the search for it begins.
    $shape
    $common

    $returns

    Examples
    --------
    >>> import bayesgum as bg
    >>> m, sigma = bg.unknown("m"), bg.unknown_scale("sigma")
    >>> repeats = bg.observe(m, [5.007, 4.994, 5.005, 4.990, 4.999], u=sigma)
    >>> bg.gum(bg.Model(observations=[repeats]))["m"]
    m = 4.9990, u = 0.0032
    """
    new = _declare_unknown("unknown_scale", name, shape, options, start)
    if start is not None:
        start = new.exact("start", new.spread("start", start, zero=False))
    return new.make(LogFlat, start=start)
