"""Inputs in the forms in which data sheets, displays and papers quote them."""

from __future__ import annotations

from typing import Any, NamedTuple, Unpack

import numpy as np

from bayesgum import distributions
from bayesgum._util.arrays import Array
from bayesgum.distributions.bounded import Bounded
from bayesgum.engine.estimates import fix_estimates, require_estimate
from bayesgum.graph.input import Input
from bayesgum.graph.quantity import Quantity, as_quantity, literal
from bayesgum.graph.values import parse_text
from bayesgum.model.inputs.constructor import TypeBOptions, constructor
from bayesgum.model.inputs.declaration import Declaration
from bayesgum.units.unit import NUMBER

#: The constructors that evaluate an uncertainty from the scatter of observations. That of a count
#: comes from an assumed distribution, Poisson's, and so is of type B (GUM 4.1.6).
_TYPE_A = ("readings", "joint_readings")
#: The constructors that are named for what is quoted, and not for a distribution.
_QUOTED = (
    "normal student_t certificate readings joint_readings multivariate_normal specification "
    "resolution"
).split()


class Evaluated(NamedTuple):
    """How an input's standard uncertainty was evaluated, as a budget shows it (EA-4/02)."""

    #: Such as "normal", "t" or "rectangular".
    distribution: str
    #: For each element: the half-width or the expanded uncertainty over u, and otherwise 1.
    divisor: Array
    #: "A" or "B" (GUM 4.2 and 4.3).
    type: str


def describe_evaluation(item: Input) -> Evaluated:
    """Return an input's distribution, divisor and type. A divisor that is not known is NaN."""
    name = item.kind
    if item.kind in _QUOTED:
        families: dict[Any, str] = {distributions.Normal: "normal"}
        name = (families | {distributions.Rectangular: "rectangular"}).get(item.family, "t")
    divisor: Any = 1.0
    if item.k is not None:
        divisor = item.k
    elif item.is_hierarchical or item.kind == "certificate":  # Older files hold no k.
        divisor = np.nan
    elif isinstance(shape := item.distribution, Bounded) and item.kind != "max_entropy":
        with np.errstate(all="ignore"):
            divisor = shape.width / 2 / shape.gum_summary()[1]
    return Evaluated(name, item.per_element(divisor), "A" if item.kind in _TYPE_A else "B")


@constructor
def specification(
    name: str,
    reading: Any,
    *,
    of_reading: Any = 0,
    of_range: Any = 0,
    range: Any = None,
    floor: Any = 0,
    k: Any = None,
    **options: Unpack[TypeBOptions],
) -> Input:
    """Declare an instrument's error from its data sheet (GUM 4.3.7). Add it to the reading.

    The error has mean zero, and lies within ``±(of_reading·|reading| + of_range·range + floor)``.
    Those of a vector of readings are independent.

    Parameters
    ----------
    $name
    reading : float, array_like or Quantity
        What the instrument shows. It gives the error its unit. If uncertain, it counts at its
        estimate.
    of_reading, of_range : float or str, default 0
        The shares of the reading and of the range: a fraction, or a text such as "0.005 %".
    range : float, array_like or str, optional
        The full scale of the range in use.
    floor : float, array_like or str, default 0
        The fixed part, such as a number of digits times the size of one.
    k : float, optional
        The coverage factor, if the data sheet gives one. The error is then normal, and otherwise
        rectangular.
    $type_b

    $returns

    Examples
    --------
    >>> import bayesgum as bg
    >>> dV = bg.specification("dV", 0.928571, of_reading="14 ppm", of_range=2e-6, range=1, unit="V")
    >>> bg.gum(bg.Model({"dV": dV.to("uV")}))["dV"]
    dV = 0.0 µV, u = 8.7 µV
    """
    new = Declaration("specification", name, options, reading)
    new.unit = new.unit.as_interval()
    shown = parse_text(reading, f"{name}: reading")
    if not (quantity := as_quantity(shown, f"{name}: reading")).is_constant:
        in_order = new.arrange("reading", quantity)
        shown = literal(require_estimate(in_order, f"{name}: reading"), quantity.units)
        fix_estimates(quantity, f"the specification {name}")
    size = np.abs(new.difference("reading", shown))
    shares = [_read_share(new, "of_reading", of_reading), _read_share(new, "of_range", of_range)]
    fixed = new.spread("floor", floor)
    has_share, has_range, has_floor = (
        not x.is_constant or bool(x.detail.any()) for x in [*shares, fixed]
    )
    if not (has_share or has_range or has_floor):
        raise new.error("the specification is empty. Give of_reading, of_range or floor.")
    if has_range and range is None:
        raise new.error("of_range is a share of the range. Give range, its full scale.")
    span = literal(0) if range is None else new.spread("range", range, zero=False)
    new.shape_of(size, span, fixed, *shares)
    limit = shares[0] * size + shares[1] * span + fixed
    of_size, of_span = (new.quote(100 * share, with_unit=False) for share in shares)
    terms = [
        *[f"{of_size} % of the reading ({new.quote(size)})"] * has_share,
        *[f"{of_span} % of the range ({new.quote(span)})"] * has_range,
        *[new.quote(fixed)] * has_floor,
    ]
    basis = f"the specification is {' + '.join(terms)}"
    if k is None:
        return new.make(distributions.Rectangular, -limit, limit, basis=basis)
    return new.make_expanded(literal(0), limit, new.positive("k", k), new.read_dof(), basis=basis)


def _read_share(new: Declaration, key: str, share: Any) -> Quantity:
    fraction = new.location(key, share, unit=NUMBER)
    message = f'{key} is {{}}. Give a fraction from 0 to 1, or a text such as "30 ppm" or "0.5 %".'
    new.require(lambda x: (x >= 0) & (x < 1), message, fraction)
    return fraction


@constructor
def resolution(name: str, step: Any, **options: Unpack[TypeBOptions]) -> Input:
    """Declare the rounding error of a display (GUM F.2.2.1). Add it to the reading.

    It is rectangular within ±step/2, so u = step/√12.

    Parameters
    ----------
    $name
    step : float, array_like, str or Quantity
        The size of the last digit, or of a scale division.
    $type_b

    $returns

    Examples
    --------
    >>> import bayesgum as bg
    >>> dl = bg.resolution("dl", "0.05 mm")
    >>> bg.gum(bg.Model({"dl": dl}))["dl"]
    dl = 0.000 mm, u = 0.014 mm
    """
    new = Declaration("resolution", name, options, step)
    new.unit = new.unit.as_interval()
    half = new.spread("step", step, zero=False) / 2
    return new.make(distributions.Rectangular, -half, half)


@constructor
def asymmetric(
    name: str, value: Any, u_low: Any, u_high: Any, **options: Unpack[TypeBOptions]
) -> Input:
    """Declare an input that is quoted as value +u_high −u_low: a median and a 68 % interval.

    Half of its probability lies on each side of `value`, as half of a normal distribution with
    that side's u. `gum` takes its standard deviation, and its expectation, which is
    value + (u_high − u_low)/√(2π).

    Parameters
    ----------
    $name
    value : float, array_like or Quantity
        The median.
    u_low, u_high : float, array_like, str or Quantity
        The distances from it to the ends of the interval. Both are positive.
    $type_b

    $returns

    Examples
    --------
    >>> import bayesgum as bg
    >>> tau = bg.asymmetric("tau", 10.0, 0.3, 0.5, unit="s")
    >>> bg.gum(bg.Model({"tau": tau}))["tau"]
    tau = 10.08 s, u = 0.40 s
    """
    new = Declaration("asymmetric", name, options, value)
    median = new.location("value", value)
    widths = new.spread("u_low", u_low, zero=False), new.spread("u_high", u_high, zero=False)
    basis = f"it is quoted as {new.quote(median)}, +{new.quote(widths[1])}, −{new.quote(widths[0])}"
    return new.make(distributions.Asymmetric, median, *widths, basis=basis)
