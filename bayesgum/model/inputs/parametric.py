"""Inputs that are stated by the parameters of a distribution."""

from __future__ import annotations

import math
from typing import Any, Unpack

import numpy as np

from bayesgum import distributions
from bayesgum.distributions.base import special
from bayesgum.graph.complex_quantity import ComplexQuantity, as_complex, is_complex
from bayesgum.graph.input import Input
from bayesgum.graph.quantity import with_unit
from bayesgum.graph.values import is_text
from bayesgum.model.inputs.constructor import Options, TypeBOptions, constructor, part_options
from bayesgum.model.inputs.declaration import Declaration
from bayesgum.summaries.intervals import check_probability
from bayesgum.units.unit import NUMBER, Unit

# SciPy's quantile of t is given no more degrees of freedom than this, which stands for infinity.
_MAX_DOF = 1e15
# A certificate's k may differ by this share from the one that its p implies, as 2 does from 1.96.
_K_TOLERANCE = 0.05
# A normal that is cut off more sigmas than this from its centre has no accurate digits left.
_MAX_SIGMAS = 1e7


@constructor
def normal(name: str, value: Any, u: Any, **options: Unpack[TypeBOptions]) -> Any:
    """Declare an input with a normal distribution (JCGM 101, 6.4.7).

    With `dof`, it is a t distribution of scale `u`, as for a `certificate`.

    Parameters
    ----------
    $name
    value : float, complex, array_like or Quantity
        The expectation. A complex one gives independent real and imaginary parts, each with `u`.
    u : float, array_like or Quantity
        The standard deviation, which is the standard uncertainty.
    $type_b

    $returns

    Examples
    --------
    >>> import bayesgum as bg
    >>> m = bg.normal("m", 100.0, 0.05, unit="mg")
    >>> bg.gum(bg.Model({"m": m}))["m"]
    m = 100.000 mg, u = 0.050 mg
    """
    if is_complex(value):
        if is_text(u):  # A relative u is a share of the modulus, and not of each part.
            whole = Declaration("normal", name, options, modulus := np.abs(as_complex(value)))
            whole.location("value", modulus)
            u = with_unit(whole.spread("u", u), whole.unit.as_interval())
        parts = zip(("real", "imag"), as_complex(value).parts, strict=True)
        return ComplexQuantity(
            *(normal(f"{name}.{key}", x, u, **part_options(options, key)) for key, x in parts)
        )
    new = Declaration("normal", name, options, value)
    mean, sd = new.location("value", value), new.spread("u", u)
    if options.get("dof") is None:
        return new.make(distributions.Normal, mean, sd)
    return new.make_t(mean, sd, new.read_dof())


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
    return new.make_t(new.location("value", value), new.spread("scale", scale), degrees)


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
            "k is {}, but p and dof give {}. Give dof if the certificate states effective degrees "
            "of freedom. Otherwise check k and p, or give only k.",
            factor,
            new.positive("k", implied),
        )
    assert factor is not None
    return new.make_expanded(new.location("value", value), new.spread("U", U), factor, degrees)


@constructor
def exponential(name: str, value: Any, **options: Unpack[TypeBOptions]) -> Input:
    """Declare an input of which only the expectation is known, and that it is positive.

    Its distribution is exponential (JCGM 101, 6.4.10), so u equals the value.

    Parameters
    ----------
    $name
    value : float, array_like or Quantity
        The expectation.
    $type_b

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
def gamma(name: str, alpha: Any, rate: Any, **options: Unpack[TypeBOptions]) -> Input:
    """Declare an input with a gamma distribution, whose expectation is alpha / rate.

    Parameters
    ----------
    $name
    alpha : float, array_like or Quantity
        The shape parameter.
    rate : float, array_like or Quantity
        The rate parameter, in the inverse of the input's unit.
    $type_b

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
def inverse_gamma(name: str, alpha: Any, scale: Any, **options: Unpack[TypeBOptions]) -> Input:
    """Declare an input with an inverse gamma distribution, a common prior for a variance.

    Its expectation is scale / (alpha − 1).

    Parameters
    ----------
    $name
    alpha : float, array_like or Quantity
        The shape parameter.
    scale : float, array_like or Quantity
        The scale parameter.
    $type_b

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
    **options: Unpack[TypeBOptions],
) -> Input:
    """Declare an input with a normal distribution that is cut off at one or two limits.

    Parameters
    ----------
    $name
    mu, sigma : float, array_like or Quantity
        The expectation and standard deviation before the cut.
    low, high : float, array_like or Quantity, optional
        The limits. The default is none on that side.
    $type_b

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
def half_normal(name: str, scale: Any, **options: Unpack[TypeBOptions]) -> Input:
    """Declare an input that is the absolute value of a normal one with expectation zero.

    Parameters
    ----------
    $name
    scale : float, array_like or Quantity
        The standard deviation of that normal distribution.
    $type_b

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
