"""`observe`: what was read, what predicts it, and how the readings scatter."""

from __future__ import annotations

import uuid
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call, one_of
from bayesgum._util.arrays import Array
from bayesgum._util.text import printable
from bayesgum.errors import BayesGumError
from bayesgum.graph.complex_quantity import as_complex, is_complex
from bayesgum.graph.quantity import Quantity, as_quantity, build, call, describe, literal
from bayesgum.graph.values import exact_values, magnitude
from bayesgum.model.circular_readings import check_observed
from bayesgum.model.likelihoods import LIKELIHOODS, Likelihood, correlated
from bayesgum.model.pairing import Argument, check_labels, check_units, split_square
from bayesgum.units.unit import NUMBER, Unit, parse_unit


@dataclass(frozen=True, eq=False, repr=False)
class Observation:
    """Readings and their statistical model, as `observe` returns them.

    The quantities here carry no units: their numbers are in `units`. `spread` is the likelihood's
    own scale, such as u or a half-width. With a covariance matrix it is the square root of the
    diagonal.

    Examples
    --------
    >>> import bayesgum as bg
    >>> bg.observe(bg.unknown("m"), [10.1, 9.9, 10.0], u=0.1, name="weighings")
    <Observation weighings: 3 values, normal noise>
    """

    name: str | None
    prediction: Quantity
    values: Array
    likelihood: Likelihood
    spread: Quantity
    dof: Quantity
    units: Unit
    #: Lets a later stage see that two results rest on the same readings.
    id: str = field(default_factory=lambda: f"readings/{uuid.uuid4().hex}")
    #: Warnings, as (code, message), for every result that uses these readings.
    notes: tuple[tuple[str, str], ...] = ()

    @printable
    def __repr__(self) -> str:
        noise = self.likelihood.name
        return f"<Observation {self.name or ''}: {self.values.size} values, {noise} noise>"

    @property
    def parts(self) -> list[Quantity]:
        """The likelihood's parameters: the prediction, the spread and the dof."""
        return [self.prediction, self.spread, self.dof]

    def map_parts(self, rewrite: Callable[[list[Quantity]], list[Quantity]]) -> Observation:
        """Copy this observation, with `rewrite(parts)` for its parts."""
        prediction, spread, dof = rewrite(self.parts)
        return replace(self, prediction=prediction, spread=spread, dof=dof)

    def for_each_value(self, quantity: Quantity) -> Quantity:
        """Broadcast `quantity` to the shape of the values."""
        return build("broadcast", [quantity], self.values.shape)

    def whiten(self, deviation: Quantity, u: Quantity) -> Quantity:
        """Make deviations from the values uncorrelated and of unit variance, given their `u`."""
        return self.likelihood.whiten(self.for_each_value(deviation / u), self.dof)

    def log_likelihood(self) -> Quantity:
        """Return each value's log density. If they are correlated, it is given those before."""
        return self.for_each_value(self.likelihood.log_density(literal(self.values), *self.parts))

    def squared_residuals(self) -> Quantity:
        """Return each value's term of χ², if the likelihood supports `squared_residual`."""
        squares = self.likelihood.squared_residual(literal(self.values), *self.parts)
        return self.for_each_value(squares)

    def distance_outside(self) -> Quantity:
        """Return how far each value lies outside any hard limits, in spreads; zero within."""
        if not self.likelihood.has_hard_limits:
            return literal(np.zeros(self.values.shape))
        distance = self.likelihood.distance_outside(literal(self.values), *self.parts)
        return self.for_each_value(distance)

    def to_pymc(self, pm: Any, name: str, prediction: Any, spread: Any, dof: Any) -> Any:
        """Add the readings to the current model of the module `pm`, given `parts` as tensors."""
        return self.likelihood.to_pymc(pm, name, np.array(self.values), prediction, spread, dof)


@checked_call
def observe(
    prediction: Any,
    values: Any,
    *,
    u: Any = None,
    cov: Any = None,
    noise: str = "normal",
    dof: Any = None,
    scale: Any = None,
    half_width: Any = None,
    autocorrelation: Any = None,
    unit: Any = None,
    name: str | None = None,
) -> Observation:
    """State that `values` are readings of `prediction`, with noise: an observation equation.

    Parameters
    ----------
    prediction : Quantity
        What an instrument without noise would read. A scalar with several values means repeated
        readings.
    values : array_like
        The readings. A complex one counts as two, each with `u`; `cov` then lists all real parts
        before the imaginary ones.
    u : float, array_like or Quantity, optional
        The standard deviation of one reading. If it is not known, give an `unknown_scale`.
    cov : array_like or Quantity, optional
        The readings' covariance matrix, in place of `u`, for normal noise. It may be uncertain, as
        that of a Gaussian process is.
    noise : str, default "normal"
        The likelihood: "normal", "student_t", "rectangular", "poisson" for counts, or
        "standard_deviation" when the values are sample standard deviations.
    dof : float, array_like or Quantity, optional
        The degrees of freedom of t noise, or of the standard deviations.
    scale : float, array_like or Quantity, optional
        The scale of t noise, in place of `u`.
    half_width : float, array_like or Quantity, optional
        The half-width of rectangular noise, in place of `u`.
    autocorrelation : float or Quantity, optional
        The correlation ρ of neighbouring readings, for stationary AR(1) normal noise along the last
        axis. `u` is still the standard deviation of one reading.
    unit : str or pint.Unit, optional
        The unit of `values` and of the spread, unless they carry their own.
    name : str, optional
        A name for messages and for ArviZ's groups.

    Returns
    -------
    Observation
        An entry for the `observations` of a `Model`.

    Examples
    --------
    >>> import bayesgum as bg
    >>> m = bg.unknown("m", unit="g")
    >>> weighings = bg.observe(m, [10.02, 9.98, 10.03, 10.01], u=0.02, unit="g")
    >>> bg.gum(bg.Model(observations=[weighings]))["m"]
    m = 10.010 g, u = 0.010 g
    """
    if name is not None and not (isinstance(name, str) and name.strip() and "/" not in name):
        raise BayesGumError(f"observe: the name {name!r} is not usable. Give a text without '/'.")
    place = f"observe {name}" if name else "observe"
    paired = [Argument("the prediction", prediction), Argument("values", values)]
    if is_complex(prediction) or is_complex(values):
        prediction, values = _split_complex(prediction, values, cov is not None, place)
    predicted = as_quantity(prediction, f"{place}: prediction")
    if not name and not predicted.is_constant:
        place = f"observe ({describe(predicted)})"
    likelihood = LIKELIHOODS[one_of(noise, f"{place}: noise", LIKELIHOODS)]
    units = _units_of(values, unit, predicted, place)
    is_interval = likelihood.is_sample_sd
    readings = exact_values(values, units, f"{place}: values", is_interval)
    predicted = magnitude(predicted, units, f"{place}: prediction", is_interval)
    _check_shape(predicted, readings, f"{place}: the prediction")
    likelihood.check_values(readings, place)

    given = {"u": u, "cov": cov, "scale": scale, "half_width": half_width}
    key = _spread_key(likelihood, [key for key, value in given.items() if value is not None], place)
    degrees = _parse_dof(likelihood, dof, readings, place)
    if key is None:
        spread = literal(1)
    elif key == "cov":
        likelihood, spread, degrees = correlated.parse_cov(cov, readings, units, f"{place}: cov")
    else:
        spread = magnitude(given[key], units, f"{place}: {key}", interval=True)
        _check_positive(spread, readings, f"{place}: {key}")
        if key == "u":
            spread = likelihood.spread_from_u(spread, degrees, place)
    if autocorrelation is not None:
        likelihood, degrees = correlated.parse_autocorrelation(
            autocorrelation, likelihood, readings, f"{place}: autocorrelation"
        )
    measured = [Argument("values", values, is_interval)]
    measured += [Argument(key, x, True) for key, x in given.items() if key != "cov"]
    paired += [*measured[1:], Argument("dof", dof), *split_square("cov", cov)]
    notes = [*check_labels(place, paired), *check_units(place, measured, units)]
    if likelihood.is_additive:
        notes += check_observed(place, predicted, readings, spread, units)
    parts = predicted, readings, likelihood, spread, degrees, units
    return Observation(name, *parts, notes=tuple(notes))


def _split_complex(
    prediction: Any, values: Any, flat: bool, place: str
) -> tuple[Quantity, Quantity]:
    """Turn complex readings into real ones: all the real parts, then all the imaginary parts."""
    predicted, read = as_complex(prediction), as_complex(values)
    _check_shape(predicted.real, read.real.detail, f"{place}: the prediction")
    parts = [build("broadcast", [q], read.shape, q.units) for q in predicted.parts]
    shape = (-1,) if flat else (2, *read.shape)
    return call("stack", parts).reshape(shape), call("stack", read.parts).reshape(shape)


def _units_of(values: Any, unit: Any, prediction: Quantity, place: str) -> Unit:
    if unit is not None:
        return parse_unit(unit, place)
    units = as_quantity(values, f"{place}: values").units
    if prediction.units and not units:
        raise BayesGumError(
            f"{place}: the prediction is in {prediction.unit}, but the values have no unit. "
            f'Give theirs, such as unit="{prediction.unit}", or unit="" for pure numbers.'
        )
    return units


def _check_shape(quantity: Quantity, values: Array, what: str) -> None:
    lengths = zip(quantity.shape[::-1], values.shape[::-1], strict=False)
    if quantity.ndim > values.ndim or any(a not in (1, b) for a, b in lengths):
        raise BayesGumError(
            f"{what} has shape {quantity.shape}, but the values have shape {values.shape}. "
            "Give one for each value, or one for all."
        )


def _check_positive(quantity: Quantity, values: Array, place: str) -> None:
    _check_shape(quantity, values, place)
    if quantity.is_constant:
        bad = quantity.detail[~((quantity.detail > 0) & np.isfinite(quantity.detail))]
        if bad.size:
            raise BayesGumError(f"{place} is {bad[0]:g}. Give a finite number above zero.")


def _spread_key(likelihood: Likelihood, given: list[str], place: str) -> str | None:
    """Return the one keyword among those `given` that states the spread, if it needs one."""
    allowed, noise = likelihood.spread_keys, likelihood.name
    for key in given:
        if key not in allowed:
            remedy = f"Give {' or '.join(allowed)}" if allowed else "Remove it"
            raise BayesGumError(
                f"{place}: {key} has no meaning for {noise} noise. {remedy}, or change noise."
            )
    if allowed and len(given) != 1:
        cause = f"both {' and '.join(given)} are given" if given else "the noise has no size"
        raise BayesGumError(
            f"{place}: {cause}. Give one of {', '.join(allowed)}; if it is not known, give an "
            "unknown_scale."
        )
    return given[0] if given else None


def _parse_dof(likelihood: Likelihood, dof: Any, values: Array, place: str) -> Quantity:
    noise = likelihood.name
    if likelihood.has_dof and dof is None:
        raise BayesGumError(f"{place}: {noise} noise needs dof. Give its degrees of freedom.")
    if not likelihood.has_dof and dof is not None:
        raise BayesGumError(
            f'{place}: {noise} noise has no dof. Remove it, or use noise="student_t".'
        )
    if dof is None:
        return literal(np.inf)
    degrees = magnitude(dof, NUMBER, f"{place}: dof")
    _check_positive(degrees, values, f"{place}: dof")
    return degrees
