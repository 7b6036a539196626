"""Inputs that are stated by the parameters of a distribution."""

from __future__ import annotations

import functools
import math
from typing import Any, Unpack

import numpy as np

from bayesgum import distributions
from bayesgum.distributions.base import special
from bayesgum.distributions.max_entropy import from_moments
from bayesgum.graph.complex_quantity import ComplexQuantity, as_complex, is_complex
from bayesgum.graph.input import Input
from bayesgum.graph.quantity import Quantity
from bayesgum.model.inputs.declaration import Declaration, Options, constructor, part_options
from bayesgum.summaries.intervals import check_probability
from bayesgum.units.unit import NUMBER, Unit

# With more degrees of freedom a t differs from a normal by less than its density's rounding error.
_NORMAL_DOF = 1e8
# SciPy's quantile of t is given no more degrees of freedom than this, which stands for infinity.
_MAX_DOF = 1e15
# A certificate's k may differ by this share from the one that its p implies, as 2 does from 1.96.
_K_TOLERANCE = 0.05
# A normal that is cut off more sigmas than this from its centre has no accurate digits left.
_MAX_SIGMAS = 1e7


@constructor
def normal(name: str, value: Any, u: Any, **options: Unpack[Options]) -> Any:
    """Declare an input with a normal distribution (JCGM 101, 6.4.7).

    Parameters
    ----------
    $name
    value : float, complex, array_like or Quantity
        The expectation. A complex one gives independent real and imaginary parts, each with `u`.
    u : float, array_like or Quantity
        The standard deviation, which is the standard uncertainty.
    $options

    $returns

    Examples
    --------
    >>> import bayesgum as bg
    >>> m = bg.normal("m", 100.0, 0.05, unit="mg")
    >>> bg.gum(bg.Model({"m": m}))["m"]
    m = 100.000 mg, u = 0.050 mg
    """
    if is_complex(value):
        parts = zip(("real", "imag"), as_complex(value).parts, strict=True)
        return ComplexQuantity(
            *(normal(f"{name}.{key}", x, u, **part_options(options, key)) for key, x in parts)
        )
    new = Declaration("normal", name, options, value)
    return new.make(distributions.Normal, new.location("value", value), new.spread("u", u))


def _make_t(new: Declaration, value: Quantity, scale: Quantity, dof: Quantity) -> Input:
    """Make a t input, or a normal one if the degrees of freedom are as good as infinite."""
    if not dof.is_constant:
        return new.make(distributions.StudentT, value, scale, dof)
    degrees = new.exact("dof", dof)
    if not dof.shape and degrees > _NORMAL_DOF:
        return new.make(distributions.Normal, value, scale)
    return new.make(distributions.StudentT, value, scale, np.minimum(degrees, _NORMAL_DOF))


@constructor
def student_t(name: str, value: Any, scale: Any, dof: Any, **options: Unpack[Options]) -> Input:
    """Declare an input with a scaled and shifted t distribution (JCGM 101, 6.4.9).

    Parameters
    ----------
    $name
    value : float, array_like or Quantity
        The centre.
    scale : float, array_like or Quantity
        The scale, which `gum` takes as u. The standard deviation is scale·√(dof / (dof − 2)).
    dof : float, array_like or Quantity
        The degrees of freedom. Infinity gives the normal distribution.
    $options

    $returns

    Examples
    --------
    >>> import bayesgum as bg
    >>> x = bg.student_t("x", 3.0, 0.2, dof=7)
    >>> bg.gum(bg.Model({"x": x}))["x"]
    x = 3.00, u = 0.20
    """
    new = Declaration("student_t", name, options, value)
    degrees = new.positive("dof", dof, infinite=True)
    return _make_t(new, new.location("value", value), new.spread("scale", scale), degrees)


@constructor
def certificate(
    name: str,
    value: Any,
    U: Any,
    k: Any = None,
    p: float | None = None,
    dof: Any = math.inf,
    **options: Unpack[Options],
) -> Input:
    """Declare an input from a certificate's value and expanded uncertainty (JCGM 101, 6.4.9.7).

    Its distribution is normal, or t if `dof` is finite. Either way, `gum` takes u = U/k.

    Parameters
    ----------
    $name
    value : float, array_like or Quantity
        The certified value.
    U : float, array_like or Quantity
        The expanded uncertainty.
    k : float, array_like or Quantity, optional
        The coverage factor.
    p : float, optional
        The coverage probability, from which k follows. If both are given, they must agree.
    dof : float, array_like or Quantity, default inf
        The effective degrees of freedom.
    $options

    $returns

    Examples
    --------
    >>> import bayesgum as bg
    >>> R = bg.certificate("R", 100.002, 0.004, k=2, unit="ohm")
    >>> bg.gum(bg.Model({"R": R}))["R"]
    R = 100.0020 Ω, u = 0.0020 Ω
    """
    new = Declaration("certificate", name, options, value)
    degrees = new.positive("dof", dof, infinite=True)
    if k is None and p is None:
        raise new.error("U means nothing without its coverage. Give k or p from the certificate.")
    factor = None if k is None else new.positive("k", k)
    if p is not None:
        level = (1 + check_probability(p, f"{name}: p")) / 2
        implied = special().stdtrit(np.minimum(new.exact("dof", degrees), _MAX_DOF), level)
        if factor is None:
            factor = new.positive("k", implied)
        new.require(
            lambda stated, due: np.abs(stated / due - 1) < _K_TOLERANCE,
            "k is {}, but p and dof give {}. Check them, or give only k.",
            factor,
            new.positive("k", implied),
        )
    assert factor is not None
    expanded = new.spread("U", U)
    new.shape_of(expanded, factor)
    return _make_t(new, new.location("value", value), expanded / factor, degrees)


@constructor
def rectangular(
    name: str,
    low: Any = None,
    high: Any = None,
    *,
    value: Any = None,
    half_width: Any = None,
    **options: Unpack[Options],
) -> Input:
    """Declare an input that is equally likely anywhere between two limits (JCGM 101, 6.4.2).

    Parameters
    ----------
    $name
    $limits
    $centred
    $options

    $returns

    Examples
    --------
    >>> import bayesgum as bg
    >>> rho = bg.rectangular("rho", 1.1, 1.3)
    >>> bg.gum(bg.Model({"rho": rho}))["rho"]
    rho = 1.200, u = 0.058
    """
    new = Declaration("rectangular", name, options, low, value)
    return new.make(distributions.Rectangular, *new.limits(low, high, value, half_width))


@constructor
def arcsine(
    name: str,
    low: Any = None,
    high: Any = None,
    *,
    value: Any = None,
    half_width: Any = None,
    **options: Unpack[Options],
) -> Input:
    """Declare an input with the U-shaped distribution of a sinusoid (JCGM 101, 6.4.6).

    Parameters
    ----------
    $name
    $limits
    $centred
    $options

    $returns

    Examples
    --------
    >>> import bayesgum as bg
    >>> t = bg.arcsine("t", value=20, half_width=0.5)
    >>> bg.gum(bg.Model({"t": t}))["t"]
    t = 20.00, u = 0.35
    """
    new = Declaration("arcsine", name, options, low, value)
    return new.make(distributions.Arcsine, *new.limits(low, high, value, half_width))


@constructor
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
    """Declare an input with a triangular distribution (JCGM 101, 6.4.5).

    Parameters
    ----------
    $name
    $limits
    mode : float, array_like or Quantity, optional
        The position of the peak. The default is the midpoint.
    $centred
    $options

    $returns

    Examples
    --------
    >>> import bayesgum as bg
    >>> x = bg.triangular("x", 1, 5, mode=2)
    >>> bg.gum(bg.Model({"x": x}))["x"]
    x = 2.67, u = 0.85
    """
    new = Declaration("triangular", name, options, low, value)
    low, high = new.limits(low, high, value, half_width)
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
    **options: Unpack[Options],
) -> Input:
    """Declare an input with a symmetric trapezoidal distribution (GUM 4.3.9).

    Parameters
    ----------
    $name
    $limits
    beta : float, array_like or Quantity
        The width of the top over that of the base: from 0, a triangle, to 1, a rectangle.
    $centred
    $options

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
    return new.make(distributions.Trapezoidal, *new.limits(low, high, value, half_width), ratio)


@constructor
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
    """Declare a rectangular input whose limits are themselves inexact (JCGM 101, 6.4.3).

    `gum` takes u = a/√3 with (a/d)²/2 degrees of freedom, where a is the half-width.

    Parameters
    ----------
    $name
    $limits
    d : float, array_like or Quantity
        How far each limit may be off. They move together, so the midpoint stays.
    $centred
    $options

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
    low, high = new.limits(low, high, value, half_width)
    slack = new.spread("d", d)
    if slack.is_constant and not slack.detail.any():
        new.exact("d", slack)  # The input keeps no d that could be replaced.
        return new.make(distributions.Rectangular, low, high)
    message = "d is {}. Give a number above zero and below the half-width, {}."
    new.require(lambda d, a: (d > 0) & (d < a), message, slack, (high - low) / 2)
    return new.make(distributions.CurvilinearTrapezoid, low, high, slack)


@constructor
def exponential(name: str, value: Any, **options: Unpack[Options]) -> Input:
    """Declare an input of which only the expectation is known, and that it is positive.

    Its distribution is exponential (JCGM 101, 6.4.10), so u equals the value.

    Parameters
    ----------
    $name
    value : float, array_like or Quantity
        The expectation.
    $options

    $returns

    Examples
    --------
    >>> import bayesgum as bg
    >>> x = bg.exponential("x", 2.0)
    >>> bg.gum(bg.Model({"x": x}))["x"]
    x = 2.0, u = 2.0
    """
    new = Declaration("exponential", name, options, value)
    return new.make(distributions.Gamma, 1.0, 1 / new.positive("value", value, unit=None))


@constructor
def counts(name: str, n: Any, **options: Unpack[Options]) -> Input:
    """Declare the expected number of events, from the number counted (JCGM 101, 6.4.11).

    Its distribution is the gamma whose expectation and variance are n + 1.

    Parameters
    ----------
    $name
    n : int or array_like
        The number of events that were counted.
    $options

    $returns

    Examples
    --------
    >>> import bayesgum as bg
    >>> N = bg.counts("N", 24)
    >>> bg.gum(bg.Model({"N": N}))["N"]
    N = 25.0, u = 5.0
    """
    new = Declaration("counts", name, options)
    number = new.location("n", n, unit=NUMBER)
    message = "n is {}. Give the number counted, a whole number from 0."
    new.require(lambda x: (x >= 0) & (x == np.round(x)), message, number)
    return new.make(distributions.Gamma, number + 1, 1.0)


@constructor
def gamma(name: str, alpha: Any, rate: Any, **options: Unpack[Options]) -> Input:
    """Declare an input with a gamma distribution, whose expectation is alpha / rate.

    Parameters
    ----------
    $name
    alpha : float, array_like or Quantity
        The shape parameter.
    rate : float, array_like or Quantity
        The rate parameter, in the inverse of the input's unit.
    $options

    $returns

    Examples
    --------
    >>> import bayesgum as bg
    >>> x = bg.gamma("x", alpha=4, rate=2)
    >>> bg.gum(bg.Model({"x": x}))["x"]
    x = 2.0, u = 1.0
    """
    new = Declaration("gamma", name, options)
    per_unit = Unit(tuple((symbol.step, -power) for symbol, power in new.unit.terms))
    return new.make(
        distributions.Gamma, new.positive("alpha", alpha), new.positive("rate", rate, per_unit)
    )


@constructor
def inverse_gamma(name: str, alpha: Any, scale: Any, **options: Unpack[Options]) -> Input:
    """Declare an input with an inverse gamma distribution, a common prior for a variance.

    Its expectation is scale / (alpha − 1).

    Parameters
    ----------
    $name
    alpha : float, array_like or Quantity
        The shape parameter.
    scale : float, array_like or Quantity
        The scale parameter.
    $options

    $returns

    Examples
    --------
    >>> import bayesgum as bg
    >>> v = bg.inverse_gamma("v", alpha=6, scale=10)
    >>> bg.gum(bg.Model({"v": v}))["v"]
    v = 2.0, u = 1.0
    """
    new = Declaration("inverse_gamma", name, options, scale)
    shape = new.positive("alpha", alpha)
    return new.make(distributions.InverseGamma, shape, new.spread("scale", scale, zero=False))


@constructor
def truncated_normal(
    name: str,
    mu: Any,
    sigma: Any,
    low: Any = -math.inf,
    high: Any = math.inf,
    **options: Unpack[Options],
) -> Input:
    """Declare an input with a normal distribution that is cut off at one or two limits.

    Parameters
    ----------
    $name
    mu, sigma : float, array_like or Quantity
        The expectation and standard deviation before the cut.
    low, high : float, array_like or Quantity, optional
        The limits. The default is none on that side.
    $options

    $returns

    Examples
    --------
    >>> import bayesgum as bg
    >>> c = bg.truncated_normal("c", mu=1, sigma=2, low=0)
    >>> bg.gum(bg.Model({"c": c}))["c"]
    c = 2.0, u = 1.4
    """
    new = Declaration("truncated_normal", name, options, mu)
    centre, width = new.location("mu", mu), new.spread("sigma", sigma, zero=False)
    parameters = centre, width, *new.open_limits(low, high)
    new.require(
        lambda mu, sigma, low, high: np.maximum(low - mu, mu - high) / _MAX_SIGMAS <= sigma,
        "mu ({}) is over 10⁷ times sigma ({}) outside the limits ({} to {}). Check their units.",
        *parameters,
    )
    return new.make(distributions.TruncatedNormal, *parameters)


@constructor
def half_normal(name: str, scale: Any, **options: Unpack[Options]) -> Input:
    """Declare an input that is the absolute value of a normal one with expectation zero.

    Parameters
    ----------
    $name
    scale : float, array_like or Quantity
        The standard deviation of that normal distribution.
    $options

    $returns

    Examples
    --------
    >>> import bayesgum as bg
    >>> s = bg.half_normal("s", 1.0)
    >>> bg.gum(bg.Model({"s": s}))["s"]
    s = 0.80, u = 0.60
    """
    new = Declaration("half_normal", name, options, scale)
    return new.make(distributions.HalfNormal, new.spread("scale", scale, zero=False))


@constructor
def half_cauchy(name: str, scale: Any, **options: Unpack[Options]) -> Input:
    """Declare an input with a half-Cauchy distribution, a weak prior for a standard deviation.

    It has no expectation or variance, so the law of propagation cannot use it.

    Parameters
    ----------
    $name
    scale : float, array_like or Quantity
        The median.
    $options

    $returns

    Examples
    --------
    >>> import bayesgum as bg
    >>> tau = bg.half_cauchy("tau", 5.0, prior=True)
    >>> tau
    <Input tau: half_cauchy>
    """
    new = Declaration("half_cauchy", name, options, scale)
    return new.make(distributions.HalfCauchy, new.spread("scale", scale, zero=False))


@constructor
def max_entropy(
    name: str, low: Any, high: Any, value: Any = None, u: Any = None, **options: Unpack[Options]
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
    $options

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
