"""`observe` and `likelihood`: read and check what was observed, and make an `Observation`."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call, one_of
from bayesgum.errors import BayesGumError
from bayesgum.graph.complex_quantity import as_complex, is_complex
from bayesgum.graph.coords.readings import align_readings, label_readings
from bayesgum.graph.quantity import Quantity, as_quantity, build, call, describe, literal
from bayesgum.graph.values import exact_values, magnitude
from bayesgum.model.circular_readings import check_observed
from bayesgum.model.likelihoods import LIKELIHOODS, Likelihood, correlated
from bayesgum.model.likelihoods.base import require_positive
from bayesgum.model.likelihoods.custom import CUSTOM
from bayesgum.model.observation import Observation
from bayesgum.model.observed_values import Selection, check_shape, read_cells
from bayesgum.model.pairing import Argument, check_labels, check_units, list_coords, split_square
from bayesgum.model.recording import (
    apply_recording,
    exclude_limits,
    parse_censored,
    parse_recording,
)
from bayesgum.units.unit import NUMBER, Unit, parse_unit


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
    trials: Any = None,
    dispersion: Any = None,
    log_sd: Any = None,
    alpha: Any = None,
    autocorrelation: Any = None,
    censored: Any = None,
    high: Any = None,
    resolution: Any = None,
    truncated: Any = None,
    missing: str = "error",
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
        before the imaginary ones. Text such as "<0.5" or ">100" is a censored reading.
    u : float, array_like or Quantity, optional
        The standard deviation of one reading. If it is not known, give an `unknown_scale`. With
        normal noise, a u of 0 makes that value an exact constraint.
    cov : array_like or Quantity, optional
        The readings' covariance matrix, in place of `u`, for normal noise. It may be uncertain, as
        that of a Gaussian process is.
    noise : str, default "normal"
        The likelihood. The prediction is the centre of "normal", "student_t", "laplace" and
        "rectangular" noise; the mean of "gamma" noise and of "poisson" and "negative_binomial"
        counts; the probability of a "binomial" success; the median of "lognormal" readings; the
        scale of "weibull" lifetimes; and σ for a sample's "standard_deviation".
    dof : float, array_like or Quantity, optional
        The degrees of freedom of t noise, or of the standard deviations.
    scale : float, array_like or Quantity, optional
        The scale of t noise, in place of `u`.
    half_width : float, array_like or Quantity, optional
        The half-width of rectangular noise, in place of `u`.
    trials : int or array_like, default 1
        The number of attempts behind each binomial count.
    dispersion : float, array_like or Quantity, optional
        The φ of negative binomial counts, whose variance is μ + μ²/φ.
    log_sd : float, array_like or Quantity, optional
        The standard deviation of the natural logarithm of a lognormal reading.
    alpha : float, array_like or Quantity, optional
        The shape of Weibull lifetimes.
    autocorrelation : float or Quantity, optional
        The correlation ρ of neighbouring readings, for stationary AR(1) normal noise along the last
        axis. `u` is still the standard deviation of one reading.
    censored : str or array_like of str, optional
        For each value "none"; or "left" or "right", if the reading is only known to lie below or
        above it; or "interval", if it lies from the value up to `high`. A count is not equal to a
        value that it lies left or right of, so "5 or more" is right of 4.
    high : float or array_like, optional
        The upper ends of the intervals. Its other elements are not used, and may be NaN.
    resolution : float or array_like, optional
        The step to which the uncensored values were rounded. Each stands for ± half a step.
    truncated : (low, high), optional
        No reading outside these limits could have been recorded, or even counted. None leaves a
        side open, and each limit may be an array. They apply before any rounding.
    missing : {"error", "drop"}, default "error"
        What to do about values that are NaN, None or masked. "drop" leaves them out, with their
        predictions, and counts them.
    unit : str or pint.Unit, optional
        The unit of `values`, the spread, the limits and the steps, unless they carry their own.
    name : str, optional
        A name for messages and for ArviZ's groups.

    Returns
    -------
    Observation
        An entry for the `observations` of a `Model`.

    See Also
    --------
    likelihood : Readings with any other likelihood.

    Notes
    -----
    For censored, rounded and truncated readings:

    - Probabilities are computed as logarithms, so a limit may lie far out in a tail. A prediction
      is ruled out only if it leaves a truncated range less than exp(−10¹⁰).
    - The posterior is improper if all rounded values are equal and their u is an `unknown_scale`,
      or if few truncated readings cannot show where a flat centre lies.
    - With t or gamma noise, counts and standard deviations, the probability beyond a limit is
      computed outside compiled code, which slows NUTS.
    - Predictive draws are truncated and rounded, but not censored.
    - The check for a poor fit takes the point of each interval that is nearest to the prediction,
      and leaves out truncated readings.

    Examples
    --------
    >>> import bayesgum as bg
    >>> m = bg.unknown("m", unit="g")
    >>> weighings = bg.observe(m, [10.02, 9.98, 10.03, 10.01], u=0.02, unit="g")
    >>> bg.gum(bg.Model(observations=[weighings]))["m"]
    m = 10.010 g, u = 0.010 g

    Three failures, and two units that still ran when the test ended:

    >>> life, kinds = bg.unknown("life", low=0), ["none"] * 3 + ["right"] * 2
    >>> bg.observe(life, [310, 520, 880, 900, 900], noise="weibull", alpha=2, censored=kinds)
    <Observation : 5 values, censored weibull noise>
    """
    place = _check_name(name, "observe")
    by_reading = {"the prediction": prediction, "u": u, "dof": dof, "scale": scale}
    by_reading |= {"half_width": half_width, "trials": trials, "dispersion": dispersion}
    by_reading |= {"log_sd": log_sd, "alpha": alpha, "censored": censored, "high": high}
    values, arranged, labels = align_readings(
        values, {**by_reading, "resolution": resolution}, place
    )
    prediction, u, dof, scale, half_width, trials, dispersion = arranged[:7]
    log_sd, alpha, censored, high, resolution = arranged[7:]
    paired = [Argument("the prediction", prediction), Argument("values", values)]
    may_drop = one_of(missing, f"{place}: missing", ("error", "drop")) == "drop"
    numbers, signs, is_missing = read_cells(values, may_drop, f"{place}: values")
    if is_complex(prediction) or is_complex(numbers):
        if not (censored is None and signs is None and truncated is None):
            raise BayesGumError(
                f"{place}: complex readings have no order, so they cannot be censored or "
                "truncated. Observe their real and imaginary parts apart."
            )
        prediction, numbers = _split_complex(prediction, numbers, cov is not None, place)
        if is_missing is not None:
            is_missing = np.array([is_missing, is_missing]).reshape(numbers.shape)
    predicted = as_quantity(prediction, f"{place}: prediction")
    if not name and not predicted.is_constant:
        place = f"observe ({describe(predicted)})"
    plain = LIKELIHOODS[one_of(noise, f"{place}: noise", sorted(LIKELIHOODS))]
    units = NUMBER if plain.has_trials else _units_of(numbers, unit, predicted, place)
    if plain.has_trials and parse_unit(unit, place):
        raise BayesGumError(f"{place}: a number of successes has no unit. Remove unit.")
    is_interval = plain.is_sample_sd
    readings = exact_values(numbers, units, f"{place}: values", is_interval)
    selection = Selection(readings.shape, is_missing)
    if plain.is_count and signs is not None:
        readings = exclude_limits(readings, signs)
    readings = selection.take_array(readings, place)
    predicted = magnitude(predicted, units, f"{place}: prediction", is_interval)
    predicted = selection.take(predicted, f"{place}: the prediction")

    sizes = {"u": u, "cov": cov, "scale": scale, "half_width": half_width}
    pure = {"trials": trials, "dispersion": dispersion, "log_sd": log_sd, "alpha": alpha}
    if plain.has_trials and trials is None:
        pure["trials"] = 1
    given = sizes | pure
    key = _spread_key(plain, [key for key, value in given.items() if value is not None], place)
    family, spread, degrees = plain, literal(1), _parse_dof(plain, dof, selection, place)
    if key == "cov":
        family, spread, degrees = correlated.parse_cov(
            selection.take_square(cov, f"{place}: cov"), readings, units, f"{place}: cov"
        )
    elif key is not None:
        own = NUMBER if plain.has_pure_spread else units
        spread = selection.convert(given[key], own, f"{place}: {key}", interval=True)
    if autocorrelation is not None:
        family, degrees = correlated.parse_autocorrelation(
            autocorrelation, family, selection.shape, selection.kept, f"{place}: autocorrelation"
        )
    kinds = parse_censored(censored, signs, selection, place)
    recording = parse_recording(
        kinds, high, resolution, truncated, selection, units, is_interval, place
    )
    family, least = apply_recording(family, readings, recording, place)
    if key == "u" and family is LIKELIHOODS["normal"] and spread.is_constant:
        # A u of zero is a constraint.
        plain.check_spread(least, spread + (spread.detail == 0), f"{place}: u")
    elif key not in (None, "cov"):
        plain.check_spread(least, spread, f"{place}: {key}")
    if key == "u":
        spread = plain.spread_from_u(spread, degrees, place)

    measured = [Argument("values", values, is_interval), Argument("high", high, is_interval)]
    measured += [Argument(key, x, True) for key, x in sizes.items() if key != "cov"]
    measured += [Argument("resolution", resolution, True)]
    paired += [*measured[1:], Argument("dof", dof), *split_square("cov", cov)]
    paired += [Argument(key, x) for key, x in {**pure, "censored": censored}.items()]
    notes = [
        *check_labels(place, [*paired, *list_coords(labels)]),
        *check_units(place, measured, units),
    ]
    if plain.is_additive:
        notes += check_observed(place, predicted, readings, spread, units)
    parts = predicted, readings, family, spread, degrees, units
    labels = label_readings(labels, readings.shape, selection.kept)
    return Observation(name, *parts, notes=tuple(notes), kept=selection.kept, labels=labels)


@checked_call
def likelihood(log_density: Any, name: str | None = None) -> Observation:
    """State readings by their log density, for a likelihood that `observe` does not have.

    Such an observation has no values, and so no residuals or predictive draws.

    Parameters
    ----------
    log_density : Quantity
        The natural logarithm of each reading's probability or density, as a pure number. Keep one
        element for each reading, which `compare` needs. Constant terms may be left out, unless
        models are to be compared.
    name : str, optional
        A name for messages and for ArviZ's groups.

    Returns
    -------
    Observation
        An entry for the `observations` of a `Model`.

    Notes
    -----
    A formula may lose its digits at extreme values, as ``(y**k - 1) / k`` does near k = 0.
    `posterior` then lowers the log density by a bound on its rounding error, which takes longer,
    and refuses the model if such values are probable. Above 24 variables it does neither.

    Examples
    --------
    Waiting times with an exponential distribution:

    >>> import numpy as np
    >>> import bayesgum as bg
    >>> rate, times = bg.unknown("rate", low=0), np.array([0.8, 2.9, 0.3, 1.0])
    >>> bg.likelihood(np.log(rate) - rate * times, name="waits")
    <Observation waits: 4 values, its own log density>
    """
    place = f"{_check_name(name, 'likelihood')}: log_density"
    if callable(log_density):
        raise BayesGumError(
            f"{place} is a function. Call it on the quantities, and give its result."
        )
    density = as_quantity(log_density, place)
    if density.is_constant:
        raise BayesGumError(
            f"{place} depends on nothing uncertain. Write it in terms of the unknowns and inputs."
        )
    parts = magnitude(density, NUMBER, place), np.zeros(density.shape), CUSTOM
    return Observation(name, *parts, literal(1), literal(np.inf), NUMBER)


def _check_name(name: Any, function: str) -> str:
    """Check an observation's name, and return the words with which its errors begin."""
    if name is not None and not (isinstance(name, str) and name.strip() and "/" not in name):
        raise BayesGumError(
            f"{function}: the name {name!r} is not usable. Give a text without '/'."
        )
    return f"{function} {name}" if name else function


def _split_complex(
    prediction: Any, values: Any, flat: bool, place: str
) -> tuple[Quantity, Quantity]:
    """Turn complex readings into real ones: all the real parts, then all the imaginary parts."""
    predicted, read = as_complex(prediction), as_complex(values)
    check_shape(predicted.shape, read.shape, f"{place}: the prediction")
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
        choice = f"one of {', '.join(allowed)}" if len(allowed) > 1 else allowed[0]
        raise BayesGumError(
            f"{place}: {cause}. Give {choice}; if it is not known, give an unknown_scale."
        )
    return given[0] if given else None


def _parse_dof(likelihood: Likelihood, dof: Any, selection: Selection, place: str) -> Quantity:
    noise = likelihood.name
    if likelihood.has_dof and dof is None:
        raise BayesGumError(f"{place}: {noise} noise needs dof. Give its degrees of freedom.")
    if not likelihood.has_dof and dof is not None:
        raise BayesGumError(
            f'{place}: {noise} noise has no dof. Remove it, or use noise="student_t".'
        )
    if dof is None:
        return literal(np.inf)
    degrees = selection.convert(dof, NUMBER, f"{place}: dof")
    require_positive(degrees, f"{place}: dof")
    return degrees
