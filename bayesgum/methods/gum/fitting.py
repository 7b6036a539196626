"""Fit by iteratively reweighted least squares, and judge the goodness of the fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions.base import special
from bayesgum.engine.estimates import inputs_of
from bayesgum.errors import NotApplicableError, listing
from bayesgum.methods.checks import name_worst_readings
from bayesgum.methods.gum.minima import (
    Point,
    explain_unidentified,
    find_first_minimum,
    format_point,
    minimise,
    refine,
    require_minimum,
    search_other_minima,
)
from bayesgum.methods.gum.mirrors import reflect_towards_start
from bayesgum.methods.gum.noise_scales import NoiseScales, extrapolate_scales
from bayesgum.methods.gum.problem import FitProblem
from bayesgum.model.canonical import name_for_messages
from bayesgum.numerics.factorisation import Factorisation
from bayesgum.results.gum import Fit
from bayesgum.results.warning import ResultWarning

#: The weights have settled once no u changes by more than this share. Rival scales converge only
#: linearly, so they get many rounds, the last of which are extrapolated.
_WEIGHT_TOLERANCE = 1e-9
_PLAIN_REWEIGHTINGS, _MAX_REWEIGHTINGS = 500, 600
#: χ² warns below this p-value, so that only one sound fit in a thousand gets a false alarm.
POOR_FIT_P_VALUE = 0.001


@dataclass(frozen=True, eq=False)
class Solution:
    """The fitted variables `x` and noise `scales`, and the Jacobian's `factors` there."""

    x: Array
    scales: Array
    scale_dof: Array
    #: For each reading, the index of its noise scale, or −1 if its u is known.
    scale_index: Array
    #: The readings' standard uncertainties.
    u: Array
    factors: Factorisation
    #: False for a scale whose readings are fitted without it, so that it is really zero.
    has_scatter: Array
    fit: Fit
    warnings: list[ResultWarning]


def fit(problem: FitProblem, explore: bool = True) -> Solution:
    """Fit by iteratively reweighted least squares; with `explore`, also look for other minima."""
    x, scales = problem.start()
    noise = NoiseScales(problem, scales, problem.inputs_at(x))
    u = problem.uncertainties(scales, problem.inputs_at(x))
    if problem.residuals.rows < problem.residuals.columns:
        raise explain_unidentified(problem, x, problem.given(u), list(range(problem.free)))
    x = find_first_minimum(problem, x, problem.given(u))
    x = reflect_towards_start(problem, x, problem.given(u))
    weights_vary = any(
        item.prior or item in problem.variables for item in inputs_of(problem.noise.outputs)
    )
    rivals: Array | None = None
    earlier = scales
    for count in range(_MAX_REWEIGHTINGS):
        point = refine(problem, x, problem.given(u))
        leverages = (point.factors.q * point.factors.q).sum(axis=1)
        is_exact = bool(np.linalg.norm(point.r) <= point.rounding)
        new_scales, dof, has_scatter = noise.reestimate(scales, point.r, leverages, is_exact)
        _require_scatter(problem, noise, point)
        if count >= _PLAIN_REWEIGHTINGS and count % 3 == 0 and has_scatter.all():
            new_scales = extrapolate_scales(earlier, scales, new_scales)
        earlier, scales = scales, new_scales
        before, u = u, problem.uncertainties(scales, problem.inputs_at(point.x))
        given, x = problem.given(u), point.x
        if weights_vary and not _weights_have_settled(problem, u / before):
            if not problem.residuals.is_linear:
                x = minimise(problem, x, given)
            continue
        point = refine(problem, x, given)
        if rivals is not None or not explore:
            break
        better, rivals = search_other_minima(problem, point, given)
        if better is None:
            break
        x = better
    else:
        raise NotApplicableError(
            f"least squares cannot settle the noise ({listing(noise.names) or 'u'}): weights and "
            "fit keep changing each other. Use posterior."
        )
    require_minimum(problem, point, given)
    goodness = _compute_goodness(problem, point.r)
    zero_scales = [] if has_scatter.all() else noise.names
    warnings = _list_warnings(problem, rivals, goodness, point.r, zero_scales)
    return Solution(
        point.x, scales, dof, noise.scale_index, u, point.factors, has_scatter, goodness, warnings
    )


def _weights_have_settled(problem: FitProblem, ratios: Array) -> bool:
    """Tell whether changing each reading's u by its ratio leaves the solution where it is."""
    if np.abs(ratios - 1).max() < _WEIGHT_TOLERANCE:
        return True
    # A common factor does too, unless the readings are weighed against adjusted inputs.
    return not problem.adjusted.inputs and bool(np.ptp(ratios) <= 1e-12 * ratios[0])


def _require_scatter(problem: FitProblem, noise: NoiseScales, point: Point) -> None:
    """Refuse a scale that falls to rounding error, and so takes all the weight from the others."""
    has_no_rival = len(noise.names) == 1 and (noise.scale_index == 0).all()
    if problem.sample_sds or noise.may_vanish or (has_no_rival and not problem.adjusted.inputs):
        return
    x, r, factors = point
    rounding = 4 * np.finfo(float).eps * abs(factors.scaled) @ np.abs(factors.column_norms * x)
    is_real = (np.abs(r) > rounding)[: problem.readings]
    for index, name in enumerate(noise.names):
        if not is_real[noise.scale_index == index].any():
            raise NotApplicableError(
                f"least squares drives {name} to zero, since its readings can be fitted exactly. "
                "Give it a value, or a prior and use posterior."
            )


def _compute_goodness(problem: FitProblem, r: Array) -> Fit:
    """Return χ², with a p-value only if the weights account for all of the readings' scatter."""
    dof = problem.readings - problem.free
    can_test = dof > 0 and not problem.scales and not problem.holds_predictors
    return Fit(float(r @ r), dof, float(special().chdtrc(dof, r @ r)) if can_test else None)


def _list_warnings(
    problem: FitProblem, rivals: Array | None, goodness: Fit, r: Array, zero_scales: list[str]
) -> list[ResultWarning]:
    found = {}
    if rivals is not None and rivals.size:
        found["multiple_solutions"] = (
            f"Another solution fits about as well: {format_point(problem, rivals[:, 0])}. This "
            "result describes one only. Give limits that exclude the other, or use posterior."
        )
    if goodness.p_value is not None and goodness.p_value < POOR_FIT_P_VALUE:
        # Which of a constraint's measured inputs became a reading is arbitrary, so name them all.
        inputs = name_for_messages(problem.adjusted.inputs) if problem.restated else []
        worst = name_worst_readings(problem.observations, r**2, inputs)
        found["poor_fit"] = (
            f"The readings scatter more than their u allows: χ² is {goodness.chi_squared:.4g} on "
            f"{goodness.dof} degrees of freedom, so the uncertainties are too small. "
            f"{worst} Check those and the model, or make u an unknown_scale."
        )
    if zero_scales and problem.adjusted.inputs:
        adjusted = listing(item.name.strip("()") for item in problem.adjusted.inputs)
        found["exact_fit"] = (
            f"The uncertainty of {adjusted} explains all the scatter, so {listing(zero_scales)} is "
            "estimated as zero and the readings count as exact. If they have noise, give u a value."
        )
    elif zero_scales:
        found["exact_fit"] = (
            f"The readings are fitted exactly, so {listing(zero_scales)} and the uncertainties "
            "that follow from it are zero. Give u a value, such as that of the instrument's "
            "resolution."
        )
    return [ResultWarning(code, message) for code, message in found.items()]
