"""Inputs stated by a distribution's parameters. `Options` lists the keywords they share."""

from __future__ import annotations

import math
from typing import Any, Unpack

import numpy as np

from bayesgum import distributions as laws
from bayesgum._util.arguments import checked_call
from bayesgum.distributions.base import special
from bayesgum.graph.complex_quantity import ComplexQuantity, as_complex, is_complex
from bayesgum.graph.input import Input
from bayesgum.graph.quantity import Quantity
from bayesgum.model.inputs.declaration import Declaration, Options
from bayesgum.summaries.intervals import check_probability
from bayesgum.units.unit import NUMBER, Unit

# With more degrees of freedom a t differs from a normal by less than its density's rounding error.
_NORMAL_DOF = 1e8


def part_options(options: Any, part: str) -> Any:
    """The keywords for one of several inputs that are declared together."""
    return {**options, "id": f"{options['id']}.{part}"} if options.get("id") else options


@checked_call
def normal(name: str, value: Any, u: Any, **options: Unpack[Options]) -> Any:
    """A Gaussian input with expectation `value` and standard deviation `u`.

    A complex `value` gives independent real and imaginary parts, each with `u`.

    >>> normal("m", 100.0, 0.05, unit="mg")
    <Input m: normal, in mg>
    """
    if is_complex(value):
        parts = zip(("real", "imag"), as_complex(value).parts, strict=True)
        return ComplexQuantity(
            *(normal(f"{name}.{key}", x, u, **part_options(options, key)) for key, x in parts)
        )
    new = Declaration("normal", name, options, value)
    return new.make(laws.Normal, new.location("value", value), new.spread("u", u))


def t_or_normal(new: Declaration, value: Quantity, scale: Quantity, dof: Quantity) -> Input:
    if not dof.is_constant:
        return new.make(laws.StudentT, value, scale, dof)
    if not dof.shape and dof.detail > _NORMAL_DOF:
        return new.make(laws.Normal, value, scale)
    return new.make(laws.StudentT, value, scale, np.minimum(dof.detail, _NORMAL_DOF))


@checked_call
def student_t(name: str, value: Any, scale: Any, dof: Any, **options: Unpack[Options]) -> Input:
    """A scaled and shifted t. `gum` takes u = `scale`, with `dof` degrees of freedom."""
    new = Declaration("student_t", name, options, value)
    degrees = new.positive("dof", dof, infinite=True)
    return t_or_normal(new, new.location("value", value), new.spread("scale", scale), degrees)


@checked_call
def certificate(
    name: str,
    value: Any,
    U: Any,
    k: Any = None,
    p: float | None = None,
    dof: Any = math.inf,
    **options: Unpack[Options],
) -> Input:
    """A value with the expanded uncertainty `U`, and its coverage factor `k` or probability `p`.

    Normal, or t when `dof` is finite (JCGM 101, 6.4.9.7). Where both are given, u is U/k.
    """
    new = Declaration("certificate", name, options, value)
    degrees = new.positive("dof", dof, infinite=True)
    if k is None and p is None:
        raise new.error("U means nothing without its coverage. Give k or p from the certificate.")
    factor = None if k is None else new.positive("k", k)
    if p is not None:
        level = (1 + check_probability(p, f"{name}: p")) / 2
        implied = special().stdtrit(np.minimum(new.exact("dof", degrees), 1e15), level)
        if factor is None:
            factor = new.positive("k", implied)
        new.require(
            lambda stated, due: np.abs(stated / due - 1) < 0.05,
            "k is {}, but p and dof give {}. Check them, or give only k.",
            factor,
            new.positive("k", implied),
        )
    assert factor is not None
    expanded = new.spread("U", U)
    new.shape_of(expanded, factor)
    return t_or_normal(new, new.location("value", value), expanded / factor, degrees)


@checked_call
def rectangular(
    name: str,
    low: Any = None,
    high: Any = None,
    *,
    value: Any = None,
    half_width: Any = None,
    **options: Unpack[Options],
) -> Input:
    """Equally likely anywhere from `low` to `high`, or within `value` ± `half_width`."""
    new = Declaration("rectangular", name, options, low, value)
    return new.make(laws.Rectangular, *new.limits(low, high, value, half_width))


@checked_call
def arcsine(
    name: str,
    low: Any = None,
    high: Any = None,
    *,
    value: Any = None,
    half_width: Any = None,
    **options: Unpack[Options],
) -> Input:
    """U-shaped: a sinusoid between the limits, at an unknown phase."""
    new = Declaration("arcsine", name, options, low, value)
    return new.make(laws.Arcsine, *new.limits(low, high, value, half_width))


@checked_call
def triangular(
    name: str,
    low: Any = None,
    high: Any = None,
    mode: Any = None,
    *,
    value: Any = None,
    half_width: Any = None,
    **options: Unpack[Options],
) -> Input:
    """A triangle between the limits, with its peak at `mode`; by default in the middle."""
    new = Declaration("triangular", name, options, low, value)
    low, high = new.limits(low, high, value, half_width)
    peak = (low + high) / 2 if mode is None else new.location("mode", mode)
    message = "mode ({}) is outside the limits {} and {}. Move it between them."
    new.require(lambda c, a, b: (a <= c) & (c <= b), message, peak, low, high)
    return new.make(laws.Triangular, low, high, peak)


@checked_call
def trapezoidal(
    name: str,
    low: Any = None,
    high: Any = None,
    beta: Any = None,
    *,
    value: Any = None,
    half_width: Any = None,
    **options: Unpack[Options],
) -> Input:
    """A symmetric trapezoid, whose top is `beta` times as wide as its base (GUM 4.3.9)."""
    new = Declaration("trapezoidal", name, options, low, value)
    if beta is None:
        raise new.error("beta is missing. Give the width of the top over that of the base.")
    ratio = new.location("beta", beta, unit=NUMBER)
    message = "beta is {}. Give a ratio from 0 (a triangle) to 1 (a rectangle)."
    new.require(lambda b: (b >= 0) & (b <= 1), message, ratio)
    return new.make(laws.Trapezoidal, *new.limits(low, high, value, half_width), ratio)


@checked_call
def curvilinear_trapezoid(
    name: str,
    low: Any = None,
    high: Any = None,
    d: Any = None,
    *,
    value: Any = None,
    half_width: Any = None,
    **options: Unpack[Options],
) -> Input:
    """Rectangular with limits that are known only to ±`d`, and move together (JCGM 101, 6.4.3).

    `gum` takes u = a/√3 with (a/d)²/2 degrees of freedom, where a is the half-width.
    """
    new = Declaration("curvilinear_trapezoid", name, options, low, value)
    if d is None:
        raise new.error("d is missing. Give the amount by which each limit may be off.")
    low, high = new.limits(low, high, value, half_width)
    doubt = new.spread("d", d)
    if doubt.is_constant and not doubt.detail.any():
        return new.make(laws.Rectangular, low, high)
    message = "d is {}. Give a number above zero and below the half-width, {}."
    new.require(lambda d, a: (d > 0) & (d < a), message, doubt, (high - low) / 2)
    return new.make(laws.CurvilinearTrapezoid, low, high, doubt)


@checked_call
def exponential(name: str, value: Any, **options: Unpack[Options]) -> Input:
    """A quantity known only to be positive, with the expectation `value` (JCGM 101, 6.4.10)."""
    new = Declaration("exponential", name, options, value)
    return new.make(laws.Gamma, 1.0, 1 / new.positive("value", value, new.unit))


@checked_call
def counts(name: str, n: Any, **options: Unpack[Options]) -> Input:
    """The expected number of events, when `n` were counted: a gamma with mean and variance n + 1.

    This is JCGM 101, 6.4.11.
    """
    new = Declaration("counts", name, options)
    number = new.location("n", n, unit=NUMBER)
    message = "n is {}. Give the number counted, a whole number from 0."
    new.require(lambda x: (x >= 0) & (x == np.round(x)), message, number)
    return new.make(laws.Gamma, number + 1, 1.0)


@checked_call
def gamma(name: str, alpha: Any, rate: Any, **options: Unpack[Options]) -> Input:
    """The gamma distribution with expectation `alpha` / `rate`."""
    new = Declaration("gamma", name, options)
    per_unit = Unit(tuple((symbol.step, -power) for symbol, power in new.unit.terms))
    return new.make(laws.Gamma, new.positive("alpha", alpha), new.positive("rate", rate, per_unit))


@checked_call
def inverse_gamma(name: str, alpha: Any, scale: Any, **options: Unpack[Options]) -> Input:
    """The inverse gamma distribution with expectation `scale` / (`alpha` − 1)."""
    new = Declaration("inverse_gamma", name, options, scale)
    shape = new.positive("alpha", alpha)
    return new.make(laws.InverseGamma, shape, new.spread("scale", scale, zero=False))


@checked_call
def lognormal(name: str, value: Any, u: Any, **options: Unpack[Options]) -> Input:
    """Log-normal. `value` and `u` are those of the quantity, not of its logarithm."""
    new = Declaration("lognormal", name, options, value)
    return new.make(laws.LogNormal, new.positive("value", value, new.unit), new.spread("u", u))


@checked_call
def truncated_normal(
    name: str,
    mu: Any,
    sigma: Any,
    low: Any = -math.inf,
    high: Any = math.inf,
    **options: Unpack[Options],
) -> Input:
    """A normal distribution with `mu` and `sigma`, cut off at the limits."""
    new = Declaration("truncated_normal", name, options, mu)
    centre, width = new.location("mu", mu), new.spread("sigma", sigma, zero=False)
    parameters = centre, width, *new.open_limits(low, high)
    new.require(
        lambda mu, sigma, low, high: np.maximum(low - mu, mu - high) / 1e7 <= sigma,
        "mu ({}) is over 10⁷ times sigma ({}) outside the limits ({} to {}). Check their units.",
        *parameters,
    )
    return new.make(laws.TruncatedNormal, *parameters)


@checked_call
def half_normal(name: str, scale: Any, **options: Unpack[Options]) -> Input:
    """The size of a normal quantity with mean zero and standard deviation `scale`."""
    new = Declaration("half_normal", name, options, scale)
    return new.make(laws.HalfNormal, new.spread("scale", scale, zero=False))


@checked_call
def half_cauchy(name: str, scale: Any, **options: Unpack[Options]) -> Input:
    """A weak prior for a standard deviation, with the median `scale`. It has no expectation."""
    new = Declaration("half_cauchy", name, options, scale)
    return new.make(laws.HalfCauchy, new.spread("scale", scale, zero=False))


@checked_call
def max_entropy(
    name: str, low: Any, high: Any, value: Any = None, u: Any = None, **options: Unpack[Options]
) -> Input:
    """The least committal distribution with these limits, expectation and u (NPL C.2).

    With `u` but no `value`, the expectation is the midpoint.
    """
    from bayesgum.distributions.max_entropy import from_moments

    new = Declaration("max_entropy", name, options, low, value)
    low, high = new.open_limits(low, high)
    a, b = new.exact("low", low), new.exact("high", high)
    if not (
        np.isfinite(b - a).all()
        or (value is not None and (u is not None or (np.isfinite(a) | np.isfinite(b)).all()))
    ):
        raise new.error("an infinite limit needs value, and two need u as well. Give them.")
    if value is None and u is None:
        return new.make(laws.Rectangular, low, high)
    mean = (low + high) / 2 if value is None else new.location("value", value)
    message = "value ({}) is not between the limits {} and {}. Move it inside them."
    new.require(lambda x, a, b: (a < x) & (x < b), message, mean, low, high)
    spread = None if u is None else new.spread("u", u, zero=False)
    shape = new.shape_of(low, high, mean, mean if spread is None else spread)
    stated: list[Any] = [
        a,
        b,
        new.exact("value", mean),
        None if spread is None else new.exact("u", spread),
    ]
    found = {row: from_moments(*row) for row in set(np.broadcast(*stated))}
    for (first, last, x, _), law in found.items():
        if law is None:
            most = math.sqrt((x - first) * (last - x))
            most = most if math.isfinite(most) else min(x - first, last - x)
            raise new.error(f"no density has these limits, value and u. Give a u below {most:.4g}.")
    rows = np.array([list(vars(found[row]).values()) for row in np.broadcast(*stated)])
    size = np.broadcast(*stated).shape
    new.options = {**options, "shape": shape}
    return new.make(laws.MaxEntropy, *(column.reshape(size) for column in rows.T))
