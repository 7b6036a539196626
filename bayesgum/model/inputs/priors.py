"""Inputs whose distributions serve mostly as priors and as random effects."""

from __future__ import annotations

from typing import Any, Unpack

from bayesgum import distributions
from bayesgum.graph.input import Input
from bayesgum.model.inputs.constructor import Options, TypeBOptions, constructor
from bayesgum.model.inputs.declaration import Declaration


@constructor
def laplace(name: str, value: Any, u: Any, **options: Unpack[TypeBOptions]) -> Input:
    """Declare an input with a Laplace (double exponential) distribution, whose tails are long.

    Parameters
    ----------
    $name
    value : float, array_like or Quantity
        The expectation, which is also the median.
    u : float, array_like or Quantity
        The standard deviation. The scale of SciPy and PyMC is u / √2.
    $type_b

    $returns

    Examples
    --------
    >>> import bayesgum as bg
    >>> effect = bg.laplace("effect", 0.0, 0.3)
    >>> bg.gum(bg.Model({"effect": effect}))["effect"]
    effect = 0.00, u = 0.30
    """
    new = Declaration("laplace", name, options, value)
    return new.make(distributions.Laplace, new.location("value", value), new.spread("u", u))


@constructor
def cauchy(name: str, location: Any, scale: Any, **options: Unpack[Options]) -> Input:
    """Declare an input with a Cauchy distribution, a weak prior for a coefficient.

    It has no expectation or variance, so the law of propagation cannot use it.

    Parameters
    ----------
    $name
    location : float, array_like or Quantity
        The median.
    scale : float, array_like or Quantity
        Half the distance between the quartiles.
    $options

    $returns

    Examples
    --------
    >>> import bayesgum as bg
    >>> slope = bg.cauchy("slope", 0.0, 2.5, prior=True)
    >>> slope
    <Input slope: cauchy>
    """
    new = Declaration("cauchy", name, options, location)
    centre, width = new.location("location", location), new.spread("scale", scale, zero=False)
    return new.make(distributions.Cauchy, centre, width)


@constructor
def half_student_t(name: str, scale: Any, dof: Any, **options: Unpack[Options]) -> Input:
    """Declare an input that is the absolute value of a t, a weak prior for a standard deviation.

    Parameters
    ----------
    $name
    scale : float, array_like or Quantity
        The scale of that t distribution, which is centred on zero.
    dof : float, array_like or Quantity
        Its degrees of freedom. With 2 or fewer there is no variance.
    $options

    $returns

    Examples
    --------
    >>> import bayesgum as bg
    >>> tau = bg.half_student_t("tau", 2.5, dof=7)
    >>> bg.gum(bg.Model({"tau": tau}))["tau"]
    tau = 2.2, u = 1.9
    """
    new = Declaration("half_student_t", name, options, scale)
    width, degrees = new.spread("scale", scale, zero=False), new.positive("dof", dof)
    return new.make(distributions.HalfStudentT, width, degrees)


@constructor
def beta(name: str, alpha: Any, beta: Any, **options: Unpack[TypeBOptions]) -> Input:
    """Declare a proportion between 0 and 1, whose expectation is alpha / (alpha + beta).

    Parameters
    ----------
    $name
    alpha, beta : float, array_like or Quantity
        The shape parameters, which count as so many successes and failures. Both are 1 for a
        uniform distribution, and 0.5 for Jeffreys's prior.
    $type_b

    $returns

    Examples
    --------
    >>> import bayesgum as bg
    >>> p = bg.beta("p", 8, 2)
    >>> bg.gum(bg.Model({"p": p}))["p"]
    p = 0.80, u = 0.12
    """
    new = Declaration("beta", name, options)
    if new.unit:
        raise new.error(
            f"a beta distribution lies between 0 and 1, and cannot be in {new.unit}. Remove the "
            'unit; for a percentage, convert the result with .to("%").'
        )
    return new.make(distributions.Beta, new.positive("alpha", alpha), new.positive("beta", beta))


@constructor
def weibull(name: str, alpha: Any, scale: Any, **options: Unpack[TypeBOptions]) -> Input:
    """Declare an input with a Weibull distribution, such as a lifetime or a strength.

    Parameters
    ----------
    $name
    alpha : float, array_like or Quantity
        The shape parameter, or modulus.
    scale : float, array_like or Quantity
        The characteristic value, below which lies a probability of 63 %.
    $type_b

    $returns

    Examples
    --------
    >>> import bayesgum as bg
    >>> life = bg.weibull("life", alpha=2, scale=100, unit="h")
    >>> bg.gum(bg.Model({"life": life}))["life"]
    life = 89 h, u = 46 h
    """
    new = Declaration("weibull", name, options, scale)
    shape = new.positive("alpha", alpha)
    return new.make(distributions.Weibull, shape, new.positive("scale", scale, unit=None))


@constructor
def lognormal(
    name: str,
    value: Any = None,
    u: Any = None,
    *,
    median: Any = None,
    log_sd: Any = None,
    **options: Unpack[TypeBOptions],
) -> Input:
    """Declare a positive input whose logarithm has a normal distribution.

    Parameters
    ----------
    $name
    value : float, array_like or Quantity
        The expectation of the input, not of its logarithm.
    u : float, array_like or Quantity
        The standard deviation of the input, not of its logarithm.
    median : float, array_like or Quantity
        The median, or geometric mean. Give it with `log_sd`, in place of `value` and `u`.
    log_sd : float, array_like or Quantity
        The standard deviation of the natural logarithm.
    $type_b

    $returns

    Examples
    --------
    >>> import bayesgum as bg
    >>> c = bg.lognormal("c", 2.0, 0.5)
    >>> bg.gum(bg.Model({"c": c}))["c"]
    c = 2.00, u = 0.50
    >>> dose = bg.lognormal("dose", median=2.0, log_sd=0.5)
    >>> bg.gum(bg.Model({"dose": dose}))["dose"]
    dose = 2.3, u = 1.2
    """
    new = Declaration("lognormal", name, options, value, median)
    given = [x is not None for x in (value, u, median, log_sd)]
    if given == [True, True, False, False]:
        mean = new.positive("value", value, unit=None)
        return new.make(distributions.LogNormal, mean, new.spread("u", u))
    if given != [False, False, True, True]:
        raise new.error("lognormal needs value and u, or else median and log_sd.")
    centre, width = new.positive("median", median, unit=None), new.positive("log_sd", log_sd)
    return new.make(distributions.LogNormalByMedian, centre, width)
