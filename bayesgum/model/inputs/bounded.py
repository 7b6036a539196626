"""Inputs that are known to lie between two limits."""

from __future__ import annotations

import functools
import math
from typing import Any, Unpack

import numpy as np

from bayesgum import distributions
from bayesgum.distributions.max_entropy import from_moments
from bayesgum.graph.input import Input
from bayesgum.graph.quantity import Quantity
from bayesgum.model.inputs.constructor import TypeBOptions, constructor
from bayesgum.model.inputs.declaration import Declaration
from bayesgum.units.unit import NUMBER


@constructor
def rectangular(
    name: str,
    low: Any = None,
    high: Any = None,
    *,
    value: Any = None,
    half_width: Any = None,
    u: Any = None,
    **options: Unpack[TypeBOptions],
) -> Input:
    """Declare an input that is equally likely anywhere between two limits (JCGM 101, 6.4.2).

    Parameters
    ----------
    $name
    $limits
    $centred
    $type_b

    $returns

    Examples
    --------
    >>> import bayesgum as bg
    >>> rho = bg.rectangular("rho", 1.1, 1.3)
    >>> bg.gum(bg.Model({"rho": rho}))["rho"]
    rho = 1.200, u = 0.058
    """
    new = Declaration("rectangular", name, options, low, value)
    ends = new.limits(low, high, value, half_width, u, lambda sd, _: math.sqrt(3) * sd)
    return new.make(distributions.Rectangular, *ends)


@constructor
def arcsine(
    name: str,
    low: Any = None,
    high: Any = None,
    *,
    value: Any = None,
    half_width: Any = None,
    u: Any = None,
    **options: Unpack[TypeBOptions],
) -> Input:
    """Declare an input with the U-shaped distribution of a sinusoid (JCGM 101, 6.4.6).

    Parameters
    ----------
    $name
    $limits
    $centred
    $type_b

    $returns

    Examples
    --------
    >>> import bayesgum as bg
    >>> t = bg.arcsine("t", value=20, half_width=0.5)
    >>> bg.gum(bg.Model({"t": t}))["t"]
    t = 20.00, u = 0.35
    """
    new = Declaration("arcsine", name, options, low, value)
    ends = new.limits(low, high, value, half_width, u, lambda sd, _: math.sqrt(2) * sd)
    return new.make(distributions.Arcsine, *ends)


@constructor
def triangular(
    name: str,
    low: Any = None,
    high: Any = None,
    mode: Any = None,
    *,
    value: Any = None,
    half_width: Any = None,
    u: Any = None,
    **options: Unpack[TypeBOptions],
) -> Input:
    """Declare an input with a triangular distribution (JCGM 101, 6.4.5).

    Parameters
    ----------
    $name
    $limits
    mode : float, array_like or Quantity, optional
        The position of the peak. The default is the midpoint.
    $centred
    $type_b

    $returns

    Examples
    --------
    >>> import bayesgum as bg
    >>> x = bg.triangular("x", 1, 5, mode=2)
    >>> bg.gum(bg.Model({"x": x}))["x"]
    x = 2.67, u = 0.85
    """
    new = Declaration("triangular", name, options, low, value)

    def find_half_width(sd: Quantity, middle: Quantity) -> Any:
        if mode is None:
            return math.sqrt(6) * sd
        peak = new.location("mode", mode)
        message = "no triangle with u = {} has its peak at {} and its middle at {}. Raise u."
        new.require(lambda u, c, m: 3 * u >= math.sqrt(2) * abs(c - m), message, sd, peak, middle)
        return np.sqrt(6 * sd**2 - (peak - middle) ** 2 / 3)

    low, high = new.limits(low, high, value, half_width, u, find_half_width)
    peak = (low + high) / 2 if mode is None else new.location("mode", mode)
    message = "mode ({}) is outside the limits {} and {}. Move it between them."
    new.require(lambda c, a, b: (a <= c) & (c <= b), message, peak, low, high)
    return new.make(distributions.Triangular, low, high, peak)


@constructor
def trapezoidal(
    name: str,
    low: Any = None,
    high: Any = None,
    beta: Any = None,
    *,
    value: Any = None,
    half_width: Any = None,
    u: Any = None,
    **options: Unpack[TypeBOptions],
) -> Input:
    """Declare an input with a symmetric trapezoidal distribution (GUM 4.3.9).

    Parameters
    ----------
    $name
    $limits
    beta : float, array_like or Quantity
        The width of the top over that of the base: from 0, a triangle, to 1, a rectangle.
    $centred
    $type_b

    $returns

    Examples
    --------
    >>> import bayesgum as bg
    >>> x = bg.trapezoidal("x", 1, 5, beta=0.5)
    >>> bg.gum(bg.Model({"x": x}))["x"]
    x = 3.00, u = 0.91
    """
    new = Declaration("trapezoidal", name, options, low, value)
    if beta is None:
        raise new.error("beta is missing. Give the width of the top over that of the base.")
    ratio = new.location("beta", beta, unit=NUMBER)
    message = "beta is {}. Give a ratio from 0 (a triangle) to 1 (a rectangle)."
    new.require(lambda b: (b >= 0) & (b <= 1), message, ratio)

    def find_half_width(sd: Quantity, _: Quantity) -> Any:
        new.shape_of(sd, ratio)
        return sd * np.sqrt(6 / (1 + ratio**2))

    ends = new.limits(low, high, value, half_width, u, find_half_width)
    return new.make(distributions.Trapezoidal, *ends, ratio)


@constructor
def curvilinear_trapezoid(
    name: str,
    low: Any = None,
    high: Any = None,
    d: Any = None,
    *,
    value: Any = None,
    half_width: Any = None,
    u: Any = None,
    **options: Unpack[TypeBOptions],
) -> Input:
    """Declare a rectangular input whose limits are themselves inexact (JCGM 101, 6.4.3).

    `gum` takes u = a/√3 with (a/d)²/2 degrees of freedom, where a is the half-width. That is a
    little less than the standard deviation, √(a²/3 + d²/9).

    Parameters
    ----------
    $name
    $limits
    d : float, array_like or Quantity
        How far each limit may be off. They move together, so the midpoint stays.
    $centred
    $type_b

    $returns

    Examples
    --------
    >>> import bayesgum as bg
    >>> x = bg.curvilinear_trapezoid("x", -1, 1, d=0.1)
    >>> bg.gum(bg.Model({"x": x}))["x"]
    x = 0.00, u = 0.58
    """
    new = Declaration("curvilinear_trapezoid", name, options, low, value)
    if d is None:
        raise new.error("d is missing. Give the amount by which each limit may be off.")

    def find_half_width(sd: Quantity, _: Quantity) -> Any:
        slack = new.spread("d", d)
        message = "u is {}, which limits that are off by d = {} exceed by themselves. Raise u."
        new.require(lambda u, d: 3 * u >= 2 * d, message, sd, slack)
        return np.sqrt(3 * sd**2 - slack**2 / 3)

    low, high = new.limits(low, high, value, half_width, u, find_half_width)
    slack = new.spread("d", d)
    if slack.is_constant and not slack.detail.any():
        new.exact("d", slack)  # The input keeps no d that could be replaced.
        return new.make(distributions.Rectangular, low, high)
    message = "d is {}. Give a number above zero and below the half-width, {}."
    new.require(lambda d, a: (d > 0) & (d < a), message, slack, (high - low) / 2)
    return new.make(distributions.CurvilinearTrapezoid, low, high, slack)


@constructor
def max_entropy(
    name: str,
    low: Any,
    high: Any,
    value: Any = None,
    u: Any = None,
    **options: Unpack[TypeBOptions],
) -> Input:
    """Declare an input with the maximum-entropy distribution for its limits and moments (NPL C.2).

    Parameters
    ----------
    $name
    low, high : float or array_like
        The limits. One may be infinite if `value` is given, and both if `u` is given too.
    value : float or array_like, optional
        The expectation. The default is the midpoint.
    u : float or array_like, optional
        The standard deviation. The default is whatever makes the entropy greatest.
    $type_b

    $returns

    Examples
    --------
    >>> import bayesgum as bg
    >>> w = bg.max_entropy("w", 0, 1, value=0.8)
    >>> bg.gum(bg.Model({"w": w}))["w"]
    w = 0.80, u = 0.19
    """
    new = Declaration("max_entropy", name, options, low, value)
    low, high = new.open_limits(low, high)
    a, b = new.exact("low", low), new.exact("high", high)
    has_a_limit = (np.isfinite(a) | np.isfinite(b)).all()
    if not np.isfinite(b - a).all() and (value is None or (u is None and not has_a_limit)):
        raise new.error("an infinite limit needs value, and two need u as well. Give them.")
    if value is None and u is None:
        return new.make(distributions.Rectangular, low, high)
    mean = (low + high) / 2 if value is None else new.location("value", value)
    message = "value ({}) is not between the limits {} and {}. Move it inside them."
    new.require(lambda x, a, b: (a < x) & (x < b), message, mean, low, high)
    spread = None if u is None else new.spread("u", u, zero=False)
    new.shape_of(low, high, mean, mean if spread is None else spread)
    exact_u: Any = None if spread is None else new.exact("u", spread)
    elements = np.broadcast(a, b, new.exact("value", mean), exact_u)
    rows = list(elements)
    fit = functools.cache(from_moments)
    for first, last, x, _ in (row for row in rows if fit(*row) is None):
        # The widest distribution has all its probability at the limits, or is exponential.
        widest = math.sqrt((x - first) * (last - x))
        widest = widest if math.isfinite(widest) else min(x - first, last - x)
        raise new.error(f"no density has these limits, value and u. Give a u below {widest:.4g}.")
    columns = np.array([list(vars(fit(*row)).values()) for row in rows]).T
    return new.make(distributions.MaxEntropy, *(x.reshape(elements.shape) for x in columns))
