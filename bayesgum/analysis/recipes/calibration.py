"""`calibration`: the model of a calibration curve, with inverse prediction."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call, whole_number
from bayesgum._util.arrays import Array
from bayesgum.analysis.recipes.arguments import add_notes, drop_unit, parse_vector
from bayesgum.errors import BayesGumError
from bayesgum.graph.coords.attached import read_attached_units
from bayesgum.graph.named import fix
from bayesgum.graph.quantity import Quantity, as_quantity, call, literal, name_constant, with_unit
from bayesgum.graph.values import exact_values, magnitude
from bayesgum.model.inputs.parametric import normal
from bayesgum.model.inputs.unknowns import unknown, unknown_scale
from bayesgum.model.model import FittedCurve, Model
from bayesgum.model.observe import observe
from bayesgum.model.pairing import Argument, Notes, check_labels, check_units
from bayesgum.units.unit import NUMBER, Unit

#: A curve may turn back outside its standards, and give a second root there. So by default a
#: sample may lie outside them by no more than this fraction of their range.
_MAX_EXTRAPOLATION = 0.25
#: Powers of x with a condition number above this lose too many digits to cancellation, as those of
#: a Unix time do. The polynomial is then fitted about the middle of the standards.
_MAX_CONDITION = 1e9

#: A calibration curve, from pure numbers in the unit of x to pure numbers in the unit of y.
Curve = Callable[[Quantity], Quantity]


def _find_samples(values: Array, place: str) -> tuple[tuple[int, ...], Notes]:
    """Return the shape of the samples that new readings are of, and any warning about it."""
    if values.ndim < 2 or values.size == values.shape[-1]:
        return (), []
    if values.shape[-1] > 1:
        return values.shape[:-1], []
    message = (
        f"{place}: a single column is taken as {values.size} readings of one sample. To confirm "
        "that, give a plain list; for several samples, give a mapping from name to reading."
    )
    return (), [("column_against_row", message)]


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
    """Build the model of a calibration curve, with inverse prediction for new readings.

    Parameters
    ----------
    x : array_like
        The values of the standards.
    y : array_like
        The reading of each standard.
    degree : int, default 1
        The degree of the polynomial ``b0 + b1 x + ...``, whose coefficients have flat priors.
        If `x` is very far from zero beside its range, the unknowns are ``b0_centred``,
        ``b1_centred`` and so on, about the middle of `x`, and ``b0``, ``b1`` follow as outputs.
    curve : callable, optional
        A function ``curve(x, **parameters)`` to fit in place of the polynomial. It takes and
        returns plain numbers, in `x_unit` and `y_unit`.
    start : mapping, optional
        Required with `curve`. For each parameter, its first guess or an input that is its prior.
    u : float or array_like, optional
        The standard deviation of one reading. By default it is unknown, and named ``sigma``.
    u_x : float or array_like, optional
        The standard uncertainty of the standards. Their true values are then the input ``x``.
    new : array_like or mapping, optional
        Repeated readings of one sample, whose value is the unknown ``x0``. For several samples,
        a table with a row of readings for each, which makes ``x0`` a vector; or a mapping from
        the name of each one's value to its readings.
    u_new : float, optional
        The standard deviation of one new reading. By default, that of the standards' readings.
    x_range : (low, high), optional
        The limits of a sample's value. By default a straight line has none, and any other curve
        has the range of the standards, widened by a quarter on each side.
    x_unit, y_unit : str, optional
        The units of `x` and `y`. By default, any that they carry.
    title : str, optional
        A title for printed results and reports.

    Returns
    -------
    Model
        A model with observations, for `gum` (least squares) or `posterior`.

    Examples
    --------
    >>> import bayesgum as bg
    >>> model = bg.calibration([1, 2, 3, 4], [2.1, 3.9, 6.1, 7.9], u=0.1, new=[5.0], x_unit="mg")
    >>> bg.gum(model)["x0"]
    x0 = 2.500 mg, u = 0.057 mg
    """
    of_x = [Argument("x", x), Argument("u_x", u_x, True)]
    of_y = [Argument("y", y), Argument("u", u, True)]
    x, x_units = parse_vector(x, x_unit, "calibration: x")
    y, y_units = parse_vector(y, y_unit, "calibration: y")
    if len(x) != len(y) or x.min() == x.max():
        raise BayesGumError(
            f"calibration: there are {len(x)} x and {len(y)} y values, or x never varies. Give "
            "one y for each x."
        )
    if (curve is None) != (start is None) or (curve is not None and degree != 1):
        raise BayesGumError("calibration: give degree, or else both curve and start.")
    outputs: dict[str, Quantity] = {}
    if curve is None:
        degree = whole_number(degree, "degree", 1)
        function, outputs = _build_polynomial(degree, x, y, x_units, y_units)
    else:
        function = _wrap_curve(curve, start)
    noise: Any = unknown_scale("sigma", unit=y_units.as_interval()) if u is None else u

    def observe_at(at: Quantity, readings: Array, u: Any, name: str) -> Any:
        found = observe(with_unit(function(at), y_units), readings, u=u, unit=y_units, name=name)
        if found.is_exact.any():
            raise BayesGumError(f"calibration: a u of {name} is 0. Give a number above zero.")
        return found

    if u_x is None:
        standards = drop_unit(name_constant(literal(x, x_units), "x"))
        fix(standards, "the calibration's starts and range")
    else:
        standards = drop_unit(normal("x", x, u_x, unit=x_units))
    notes = [
        *check_labels("calibration", [*of_x, *of_y]),
        *check_units("calibration", of_x, x_units),
        *check_units("calibration", of_y, y_units),
    ]
    observations = [add_notes(observe_at(standards, y, noise, "y"), notes)]
    # Without y_unit, new readings must be in the unit with which y is marked.
    new_units = y_units or next(iter(read_attached_units(of_y[0].value)), NUMBER)
    has_default_range = x_range is None
    if has_default_range:
        margin = math.inf if curve is None and degree == 1 else _MAX_EXTRAPOLATION * np.ptp(x)
        x_range = (x.min() - margin, x.max() + margin)
    if not isinstance(x_range, tuple | list) or len(x_range) != 2:
        raise BayesGumError("calibration: x_range must be (low, high).")
    samples = {} if new is None else new if isinstance(new, Mapping) else {"x0": new}
    new_noise = noise if u_new is None else u_new
    for name, readings in samples.items():
        if u_new is None and np.ndim(noise) > 0:
            raise BayesGumError(
                "calibration: u differs between readings, so that of a new one is not known. "
                "Give u_new."
            )
        place = f"calibration: new readings of {name}"
        values = exact_values(readings, y_units, place)
        shape, notes = _find_samples(values, place)
        notes += check_units("calibration", [Argument("new", readings)], new_units)
        low, high = (magnitude(end, x_units, "calibration: x_range").detail for end in x_range)
        means = values.reshape(*shape, -1).mean(axis=-1, keepdims=True)
        nearest_standard = x[np.argmin(np.abs(y - means), axis=-1)]
        sample = unknown(name, np.clip(nearest_standard, low, high), low, high, unit=x_units)
        at = drop_unit(sample).reshape(*shape, 1) if shape else drop_unit(sample)
        observations.append(add_notes(observe_at(at, values, new_noise, f"y_{name}"), notes))
    model = Model(outputs, observations=observations, title=title)
    if has_default_range and samples and math.isfinite(margin):
        model.notes["default_range"] = list(samples)
    grid, label = np.linspace(x.min(), x.max(), 101), f"x / {x_units}" if x_units else "x"
    model.curve = FittedCurve(x, grid, function(literal(grid)), label)
    return model


def _scale_powers(x: Array, degree: int) -> tuple[Array, Array]:
    """Return the powers of x as columns, each divided by its greatest size; and those sizes."""
    powers = np.vander(x, degree + 1, increasing=True)
    sizes = np.abs(powers).max(axis=0)
    return powers / sizes, sizes


def _build_polynomial(
    degree: int, x: Array, y: Array, x_units: Unit, y_units: Unit
) -> tuple[Curve, dict[str, Quantity]]:
    """Declare the unknown coefficients, starting each at its unweighted least-squares value.

    If they are those about a centre, also return the coefficients about zero, as outputs.
    """
    if degree >= len(np.unique(x)):
        raise BayesGumError(
            f"calibration: degree {degree} needs more than {degree} different x values. Lower it."
        )
    is_far = np.linalg.cond(_scale_powers(x, degree)[0]) > _MAX_CONDITION
    centre = float(x.min() + x.max()) / 2 if is_far else 0.0
    powers, sizes = _scale_powers(x - centre, degree)
    guesses = np.linalg.lstsq(powers, y)[0] / sizes
    # Division may simplify a unit such as mm/m, and so rescale a coefficient by its `factor`.
    step, rise = literal(1, x_units.as_interval()), literal(1, y_units.as_interval())
    ratios = [literal(1, y_units), *(rise / step**k for k in range(1, degree + 1))]
    coefficients = []
    for k, ratio in enumerate(ratios):
        name, factor = f"b{k}_centred" if centre else f"b{k}", float(ratio.detail)
        about = f"coefficient of (x - {centre!r})^{k}" if centre else None
        coefficient = unknown(name, guesses[k] * factor, unit=ratio.units, description=about)
        coefficient = drop_unit(coefficient)
        coefficients.append(coefficient if factor == 1 else coefficient / factor)
    if not centre:
        return lambda at: call("polyval", coefficients[::-1], at), {}
    outputs = {}
    for k, ratio in enumerate(ratios):
        terms = [math.comb(j, k) * coefficients[j] for j in range(degree, k - 1, -1)]
        about_zero = call("polyval", terms, -centre) * float(ratio.detail)
        outputs[f"b{k}"] = with_unit(about_zero, ratio.units)
    return lambda at: call("polyval", coefficients[::-1], at - centre), outputs


def _wrap_curve(curve: Callable[..., Any], start: Any) -> Curve:
    """Declare the parameters of the user's own curve, and bind them to it."""
    if not callable(curve) or not isinstance(start, Mapping):
        raise BayesGumError(
            'calibration: give curve as a function, and start as a mapping such as {"a": 1.0}.'
        )
    parameters = dict(start)
    for name, guess in start.items():
        if not isinstance(guess, Quantity):
            parameters[name] = unknown(name, as_quantity(guess, f"calibration: {name}"))

    def evaluate_curve(at: Quantity) -> Quantity:
        numbers = {name: drop_unit(parameter) for name, parameter in parameters.items()}
        try:
            return drop_unit(as_quantity(curve(at, **numbers), "curve"))
        except TypeError as error:
            raise BayesGumError(
                f"calibration: curve(x, {', '.join(parameters)}) failed: {error}. Name its "
                "parameters in start."
            ) from None

    return evaluate_curve
