"""Two common observation models, ready made. Each is an ordinary `Model`."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call, whole_number
from bayesgum._util.arrays import Array
from bayesgum.distributions import Normal
from bayesgum.errors import BayesGumError
from bayesgum.graph.input import Input
from bayesgum.graph.quantity import Quantity, as_quantity, call, literal, with_unit
from bayesgum.graph.values import exact_values, magnitude
from bayesgum.model.decorrelation import LATENT
from bayesgum.model.inputs.parametric import half_cauchy, normal
from bayesgum.model.inputs.unknowns import unknown, unknown_scale
from bayesgum.model.model import FittedCurve, Model
from bayesgum.model.observation import observe
from bayesgum.units.unit import NUMBER, Unit, parse_unit


def _column(values: Any, unit: Any, place: str) -> tuple[Array, Unit]:
    units = as_quantity(values, place).units if unit is None else parse_unit(unit, place)
    numbers = exact_values(values, units, place)
    if numbers.ndim != 1 or len(numbers) < 2:
        raise BayesGumError(
            f"{place} has shape {numbers.shape}. Give a list of two or more numbers."
        )
    return numbers, units


def _number(quantity: Quantity) -> Quantity:
    return with_unit(quantity, NUMBER)


@checked_call
def calibration(
    x: Any,
    y: Any,
    *,
    degree: int = 1,
    curve: Callable[..., Any] | None = None,
    start: Mapping[str, Any] | None = None,
    u: Any = None,
    u_x: Any = None,
    new: Any = None,
    u_new: Any = None,
    x_range: tuple[Any, Any] | None = None,
    x_unit: Any = None,
    y_unit: Any = None,
    title: str | None = None,
) -> Model:
    """Readings `y` of standards `x`, and inverse prediction for `new` readings.

    Parameters
    ----------
    degree : int
        Of the polynomial b0 + b1 x + ..., whose coefficients have flat priors.
    curve, start
        In its place, a function ``curve(x, **parameters)`` of numbers in `x_unit` and `y_unit`.
        `start` maps each parameter to its first guess, or to an input that is its prior.
    u : float or array_like
        The standard deviation of one reading. By default it is the unknown `sigma`.
    u_x : float or array_like
        The standard uncertainty of the standards, whose true values are then the input `x`.
    new : array_like or mapping
        Repeated readings of one sample, whose value is `x0`; or those of several, by name.
    u_new : float
        The standard deviation of one new reading; by default that of the others.
    x_range : (low, high)
        Limits of a sample's value. By default a line has none, and a curve has the standards'
        range widened by a quarter on each side.
    """
    (x, x_units), (y, y_units) = (
        _column(x, x_unit, "calibration: x"),
        _column(y, y_unit, "calibration: y"),
    )
    if len(x) != len(y) or x.min() == x.max():
        raise BayesGumError(
            f"calibration: there are {len(x)} x and {len(y)} y values, or x never varies. Give "
            "one y for each x."
        )
    if (curve is None) != (start is None) or (curve is not None and degree != 1):
        raise BayesGumError("calibration: give degree, or else both curve and start.")
    function = (
        _polynomial(whole_number(degree, "degree", 1), x, y, x_units, y_units)
        if curve is None
        else _own(curve, start)
    )
    noise: Any = unknown_scale("sigma", unit=y_units.as_interval()) if u is None else u
    standards = literal(x) if u_x is None else _number(normal("x", x, u_x, unit=x_units))
    observations = [
        observe(with_unit(function(standards), y_units), y, u=noise, unit=y_units, name="y")
    ]
    if x_range is None:
        reach = math.inf if curve is None and degree == 1 else np.ptp(x) / 4
        x_range = (x.min() - reach, x.max() + reach)
    if not isinstance(x_range, tuple | list) or len(x_range) != 2:
        raise BayesGumError("calibration: x_range must be (low, high).")
    for name, readings in (
        {} if new is None else new if isinstance(new, Mapping) else {"x0": new}
    ).items():
        if u_new is None and np.ndim(noise) > 0:
            raise BayesGumError(
                "calibration: u differs between readings, so that of a new one is not known. "
                "Give u_new."
            )
        values = exact_values(readings, y_units, f"calibration: new readings of {name}")
        low, high = (magnitude(end, x_units, "calibration: x_range").detail for end in x_range)
        sample = unknown(
            name,
            np.clip(x[np.argmin(np.abs(y - values.mean()))], low, high),
            low,
            high,
            unit=x_units,
        )
        prediction = with_unit(function(_number(sample)), y_units)
        observations.append(
            observe(
                prediction,
                values,
                u=noise if u_new is None else u_new,
                unit=y_units,
                name=f"y_{name}",
            )
        )
    model = Model(observations=observations, title=title)
    grid = np.linspace(x.min(), x.max(), 101)
    model.curve = FittedCurve(
        x, grid, function(literal(grid)), f"x / {x_units}" if x_units else "x"
    )
    return model


def _polynomial(
    degree: int, x: Array, y: Array, x_units: Unit, y_units: Unit
) -> Callable[[Quantity], Quantity]:
    if degree >= len(np.unique(x)):
        raise BayesGumError(
            f"calibration: degree {degree} needs more than {degree} different x values. Lower it."
        )
    powers = np.vander(x, degree + 1, increasing=True)
    sizes = np.abs(powers).max(axis=0)
    guesses = np.linalg.lstsq(powers / sizes, y)[0] / sizes
    per_x = literal(1, x_units.as_interval())
    units = [
        y_units,
        *((literal(1, y_units.as_interval()) / per_x**k).units for k in range(1, degree + 1)),
    ]
    # Dividing may tidy mm/m into another unit, in which a coefficient has another number.
    factors = [
        1.0,
        *(
            float((literal(1, y_units.as_interval()) / per_x**k).detail)
            for k in range(1, degree + 1)
        ),
    ]
    terms = [
        _number(unknown(f"b{k}", guess * factor, unit=unit))
        for k, (guess, factor, unit) in enumerate(zip(guesses, factors, units, strict=True))
    ]
    terms = [
        term if factor == 1 else term / factor for term, factor in zip(terms, factors, strict=True)
    ]
    return lambda at: call("polyval", terms[::-1], at)


def _own(curve: Callable[..., Any], start: Any) -> Callable[[Quantity], Quantity]:
    if not callable(curve) or not isinstance(start, Mapping):
        raise BayesGumError(
            'calibration: give curve as a function, and start as a mapping such as {"a": 1.0}.'
        )
    parameters = {
        name: x
        if isinstance(x, Quantity)
        else unknown(name, as_quantity(x, f"calibration: {name}"))
        for name, x in start.items()
    }

    def function(at: Quantity) -> Quantity:
        try:
            return _number(
                as_quantity(
                    curve(at, **{name: _number(q) for name, q in parameters.items()}), "curve"
                )
            )
        except TypeError as error:
            raise BayesGumError(
                f"calibration: curve(x, {', '.join(parameters)}) failed: {error}. Name its "
                "parameters in start."
            ) from None

    return function


@checked_call
def consensus(
    values: Any,
    u: Any,
    *,
    dof: Any = None,
    labels: Sequence[str] | None = None,
    unit: Any = None,
    title: str | None = None,
) -> Model:
    """Laboratories' `values` as a consensus `mu` plus random effects of size `tau`, the dark
    uncertainty.

    The priors are those of the NIST Consensus Builder: half-Cauchy for `tau`, with the values'
    scaled median absolute deviation as its median; and where `dof` is given, half-Cauchy for each
    laboratory's true `sigma`, with the median u. `mu` is flat.

    The degrees of equivalence are `doe`, or `doe_<label>`: each value less what the model predicts
    for such a laboratory, so their uncertainty includes `tau`.
    """
    x, units = _column(values, unit, "consensus: values")
    step = units.as_interval()
    stated = exact_values(u, units, "consensus: u", interval=True)
    degrees = magnitude(math.inf if dof is None else dof, NUMBER, "consensus: dof").detail
    if (
        {stated.shape, np.shape(degrees)} - {(), x.shape}
        or (stated <= 0).any()
        or (degrees <= 0).any()
    ):
        raise BayesGumError(
            f"consensus: u and dof need a number above zero for each of the {len(x)} values."
        )
    if labels is not None and (
        isinstance(labels, str)
        or not isinstance(labels, Collection)
        or len(set(map(str, labels))) != len(x)
        or len(labels) != len(x)
    ):
        raise BayesGumError(
            f"consensus: labels needs a different name for each of the {len(x)} values."
        )
    stated, degrees = np.broadcast_to(stated, x.shape), np.broadcast_to(degrees, x.shape)
    mu = unknown("mu", np.median(x), unit=units)
    scatter = np.median(np.abs(x - np.median(x))) * 1.4826
    tau = half_cauchy("tau", scatter or np.median(stated), unit=step, prior=True)
    sigma, observations = literal(stated), []
    if (estimated := np.isfinite(degrees)).any():
        own = half_cauchy(
            "sigma", np.median(stated), shape=int(estimated.sum()), unit=step, prior=True
        )
        sigma = call(
            "where", estimated, _number(own)[np.maximum(np.cumsum(estimated) - 1, 0)], stated
        )
        observations = [
            observe(
                own,
                stated[estimated],
                noise="standard_deviation",
                dof=degrees[estimated],
                unit=step,
                name="u",
            )
        ]
    spread = call("hypot", _number(tau), sigma)
    replicate = Input("replicate", Normal, [literal(0), literal(1)], shape=x.shape, kind=LATENT)
    doe = with_unit(x - _number(mu) - spread * replicate, step)
    names = (
        ["doe"]
        if labels is None
        else [f"doe_{label}".translate(str.maketrans("[]/", "()-")) for label in labels]
    )
    model = Model(
        {"mu": mu, "tau": tau, **dict(zip(names, [doe] if labels is None else doe, strict=True))},
        observations=[
            observe(mu, x, u=with_unit(spread, step), unit=units, name="values"),
            *observations,
        ],
        title=title,
    )
    shown = range(1, len(x) + 1) if labels is None else labels
    model.notes["consensus"] = {"labels": list(map(str, shown)), "u": stated.tolist()}
    return model
