"""Fit by maximum likelihood, with the covariance from the observed information matrix.

This serves the likelihoods that least squares does not describe. As there, a measured input counts
as a normal reading of itself if it may be adjusted, and is otherwise held and propagated.
"""

from __future__ import annotations

import contextlib
import functools
import operator
from dataclasses import replace

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions.base import special
from bayesgum.engine.estimates import inputs_of, typical_value
from bayesgum.engine.vector_function import VectorFunction, split
from bayesgum.errors import BayesGumError, NotApplicableError, listing
from bayesgum.graph.quantity import literal
from bayesgum.methods.checks import format_values, is_quick, name_worst_readings
from bayesgum.methods.gum import adequacy
from bayesgum.methods.gum.damped_newton import Minimum, minimise
from bayesgum.methods.gum.fitting import fit
from bayesgum.methods.gum.problem import FitProblem
from bayesgum.methods.gum.propagation import MeasuredInputs, linearise
from bayesgum.methods.gum.starts import draw_starts, support_limits
from bayesgum.model.canonical import CanonicalModel, elements_of, gather_elements
from bayesgum.model.likelihoods import LIKELIHOODS
from bayesgum.model.likelihoods.links import log_of
from bayesgum.model.model import Model
from bayesgum.model.observation import Observation
from bayesgum.model.phases import centre_function
from bayesgum.numerics.factorisation import row_norms
from bayesgum.numerics.low_rank import to_array
from bayesgum.results.components import Components
from bayesgum.results.gum import GumResult
from bayesgum.results.result import Layout
from bayesgum.results.warning import ResultWarning

#: Each step takes a dense Hessian, so more inputs than this are left to the posterior.
_MAX_ELEMENTS = 500
#: Of this many dispersed points, the best few serve as further starts.
_SCATTERED, _BEST_SCATTERED = 64, 3
#: The log likelihood is tested this many u from its maximum: at the ends of a 95 % interval.
_K = 1.96
#: There, the root of twice its fall should be k too. Below the first value there is no maximum.
#: Below the second, the tail beyond the interval holds 7 % and not 2.5 %. Above the third on both
#: sides, u is a quarter too large.
_FLAT_ROOT, _MIN_ROOT, _MAX_ROOT = 0.1, 1.5, 2.5
#: A noise scale that is biased low by more than this share makes u too small to pass.
_MAX_BIAS = 0.1
#: The probability of a false alarm of a poor fit.
_POOR_FIT_P_VALUE = 0.001


class LikelihoodProblem:
    """The negative log likelihood, `cost`, as a function of the `variables`.

    They are the `unknowns`, and then the `adjusted` inputs. `given` has the `held` ones' estimates.
    """

    def __init__(self, canonical: CanonicalModel, adjust: bool, moments: bool) -> None:
        self.observations = canonical.observations
        for o in self.observations:
            if not o.likelihood.plain.is_smooth:
                raise NotApplicableError(
                    f"this model needs maximum likelihood, but the {o.likelihood.description} of "
                    f"{o.name} has corners, so there is no information matrix. Use posterior."
                )
        observed = inputs_of(canonical.observed_parts)
        self.unknowns = [item for item in observed if item.prior]
        measured = [item for item in canonical.inputs if not item.prior]
        movable = set(observed) if adjust else set()
        self.adjusted = MeasuredInputs([item for item in measured if item in movable], moments)
        self.held = MeasuredInputs([item for item in measured if item not in movable], moments)
        self.variables = [*self.unknowns, *self.adjusted.inputs]
        self.inputs = [*self.variables, *self.held.inputs]
        if not self.variables or sum(item.size for item in self.inputs) > _MAX_ELEMENTS:
            raise NotApplicableError(
                f"maximum likelihood fits from 1 to {_MAX_ELEMENTS} unknowns and inputs, and "
                f"this model has {'more' if self.variables else 'none to adjust'}. Use posterior."
            )
        terms = [-o.log_likelihood().sum() for o in self.observations]
        estimates, u = (
            split(x, self.adjusted.inputs) for x in (self.adjusted.values, self.adjusted.u)
        )
        terms += [(((q - estimates[q]) / u[q]) ** 2).sum() / 2 for q in self.adjusted.inputs]
        self.cost = VectorFunction([functools.reduce(operator.add, terms)], self.variables)
        self.given = split(self.held.values[:, None], self.held.inputs)
        self.names = elements_of(self.variables)
        predicting = inputs_of(o.prediction for o in self.observations)
        #: Marks the variables that only size the noise.
        self.is_scale = (
            gather_elements(self.variables, lambda q: q.prior and q not in predicting) > 0
        )


def estimate_by_likelihood(
    model: Model, canonical: CanonicalModel, adjust: bool, moments: bool
) -> GumResult:
    """Find the maximum, and propagate its uncertainty to everything that is reported."""
    problem, names = LikelihoodProblem(canonical, adjust, moments), Layout(model).elements
    with np.errstate(all="ignore"):
        best, warnings = _find_maximum(problem)
        warnings += _check_shape(problem, best) + _check_fit(problem, best.x)
    dof, of_bias = _count_dof(problem)
    of_inputs = _input_components(problem, best, dof)
    x = np.concatenate([best.x, problem.held.values])
    function = VectorFunction(list(canonical.reported.values()), problem.inputs)
    values, jacobian = linearise(function, x, names)
    components = Components(to_array(jacobian) @ of_inputs.matrix, of_inputs.sources)
    parts = [*function.outputs, *canonical.observed_parts]
    warnings += [
        *of_bias,
        *_check_limits(problem, best.x),
        *adequacy.check_corners(parts, split(x, problem.inputs)),
        *_check_outputs(function, x, of_inputs.matrix, components.matrix, names),
    ]
    dofs = components.effective_dof()
    return GumResult(model, warnings, values=values, components=components, dof=dofs)


def _find_maximum(problem: LikelihoodProblem) -> tuple[Minimum, list[ResultWarning]]:
    """Return the highest maximum from several starts, and a warning if it has a rival."""
    is_positive = support_limits(problem.variables)[0][:, 0] >= 0
    is_positive &= gather_elements(problem.variables, lambda item: item.prior) > 0
    ends = [minimise(problem.cost, x, problem.given, is_positive) for x in _list_starts(problem)]
    if not ends:
        raise NotApplicableError(
            "maximum likelihood found no values at which the readings are possible. Check the "
            f"model, give {listing(problem.names)} starts where it is defined, or use posterior."
        )
    loose = [_find_loose(problem, end) for end in ends]
    found = [end for end, rows in zip(ends, loose, strict=True) if not rows.any()]
    if not found:
        rows = loose[int(np.argmin([end.cost for end in ends]))]
        raise NotApplicableError(
            f"the likelihood has no maximum in {_list_marked(problem.names, rows)}: "
            "it levels off, or rises up to a limit. So it does if all values are censored on one "
            "side, if a predictor separates the successes from the failures, or if other values "
            "predict the same readings. Give limits or a proper prior, and use posterior."
        )
    # Of equal maxima, such as mirror images, the first is the one that the user's start leads to.
    least = min(end.cost for end in found)
    best = next(end for end in found if end.cost < least + 1e-6)
    u = row_norms(best.factor)
    for end in found:
        if end.cost < least + _K**2 / 2 and (np.abs(end.x - best.x) > u).any():
            point = format_values(
                (q.name, split(end.x, problem.variables)[q]) for q in problem.unknowns
            )
            message = (
                f"Another solution fits about as well: {point}. This result describes one only. "
                "Give limits that exclude the other, and use posterior."
            )
            return best, [ResultWarning("multiple_solutions", message)]
    return best, []


def _list_starts(problem: LikelihoodProblem) -> list[Array]:
    """Return the user's start, a rough fit by least squares, and the best of dispersed points."""
    own = gather_elements(problem.unknowns, lambda q: typical_value(q, q.distribution)[0])
    starts = [np.concatenate([own, problem.adjusted.values])]
    with contextlib.suppress(BayesGumError):  # The other starts may do without it.
        stand_ins = [_as_least_squares(o) for o in problem.observations if o.likelihood.has_values]
        rough = FitProblem(CanonicalModel({}, tuple(stand_ins)), adjust=False)
        fitted = split(fit(rough).x, rough.variables)
        at = split(starts[0], problem.variables)
        starts.append(gather_elements(problem.variables, lambda q: fitted.get(q, at[q])))
    low, high = support_limits(problem.variables)
    scattered = draw_starts(problem.variables, starts[-1], _SCATTERED, np.random.default_rng(0))
    scattered = np.hstack([scattered, np.clip(0, low, high)])
    order = np.argsort(problem.cost(scattered, problem.given)[0])
    starts += list(scattered.T[order[:_BEST_SCATTERED]])
    return [x for x in starts if np.isfinite(problem.cost(x[:, None], problem.given)).all()]


def _as_least_squares(o: Observation) -> Observation:
    """Take the values for normal readings of equal weight; on a log scale, if they are positive."""
    values, prediction = o.values, o.likelihood.centre(o.prediction, o.spread)
    if o.likelihood.plain.lowest == 0 and not o.likelihood.is_count and (values > 0).all():
        values, prediction = np.log(values), log_of(prediction)
    plain = {"likelihood": LIKELIHOODS["normal"], "spread": literal(1), "dof": literal(np.inf)}
    return replace(o, values=values, prediction=prediction, **plain)  # type: ignore[arg-type]


def _compute_roots(problem: LikelihoodProblem, end: Minimum, directions: Array) -> Array:
    """Return the root of twice the fall of the log likelihood, k steps either way along each."""
    points = end.x[:, None] + _K * np.hstack([directions, -directions])
    falls = np.nan_to_num(problem.cost(points, problem.given)[0] - end.cost, nan=np.inf)
    return np.sqrt(2 * np.maximum(falls, 0)).reshape(2, -1)


def _profile_directions(end: Minimum) -> Array:
    """Return, for each variable, the step that changes it by its u as the others follow it."""
    return np.asarray(end.factor @ end.factor.T / row_norms(end.factor))


def _find_loose(problem: LikelihoodProblem, end: Minimum) -> Array:
    """Mark the variables that `end` does not confine. There are none at a true maximum."""
    if end.unsettled.any():
        return end.unsettled
    # Where the likelihood only levels off, the last step points along the plateau.
    directions = np.column_stack([_profile_directions(end), end.heading])
    is_flat = _compute_roots(problem, end, directions).min(axis=0) < _FLAT_ROOT
    is_flat[-1] &= end.heading.any()
    return is_flat[:-1] | (is_flat[-1] & (np.abs(end.heading) > row_norms(end.factor) / 2))


def _check_shape(problem: LikelihoodProblem, best: Minimum) -> list[ResultWarning]:
    """Warn where the log likelihood is far from the parabola that its curvature stands for."""
    lower = _compute_roots(problem, best, _profile_directions(best)).min(axis=0)
    # A scale's likelihood is always skewed, and its interval is seldom the aim.
    fails = ((lower < _MIN_ROOT) | (lower > _MAX_ROOT)) & ~problem.is_scale
    message = (
        f"The likelihood of {_list_marked(problem.names, fails)} is far from normal, "
        "as with few readings or few events, so value ± k u is not its interval. Use posterior."
    )
    return [ResultWarning("nonlinear", message)] if fails.any() else []


def _check_fit(problem: LikelihoodProblem, x: Array) -> list[ResultWarning]:
    """Test χ², for the likelihoods that have one."""
    tested = [o for o in problem.observations if o.likelihood.supports("squared_residual")]
    if not (count := sum(o.values.size for o in tested)):
        return []
    squares = VectorFunction([o.squared_residuals() for o in tested], problem.variables)
    terms = squares(x[:, None], problem.given)[:, 0]
    chi_squared = terms.sum()
    holds_predictors = not set(inputs_of(squares.outputs)).isdisjoint(problem.held.inputs)
    if holds_predictors or not special().chdtrc(count, chi_squared) < _POOR_FIT_P_VALUE:
        return []
    message = (
        f"The readings scatter more than their noise allows: χ² is {chi_squared:.4g} for {count} "
        f"readings, so the uncertainties are too small. {name_worst_readings(tested, terms)} Check "
        "those and the model."
    )
    return [ResultWarning("poor_fit", message)]


def _check_limits(problem: LikelihoodProblem, x: Array) -> list[ResultWarning]:
    low, high = support_limits(problem.variables)
    is_measured = gather_elements(problem.variables, lambda item: not item.prior) > 0
    crossed = is_measured & ((x < low[:, 0]) | (x > high[:, 0]))
    message = (
        f"The readings move {_list_marked(problem.names, crossed)} beyond the limits "
        "of its distribution, which maximum likelihood ignores. Use posterior, which respects them."
    )
    return [ResultWarning("crosses_bound", message)] if crossed.any() else []


def _count_dof(problem: LikelihoodProblem) -> tuple[float, list[ResultWarning]]:
    """Return the readings' degrees of freedom, and a warning if they are too few.

    They are finite if the noise is estimated too. A limit on one side tells little of it, and does
    not count. Maximum likelihood divides a sum of squares by n, and not by n − p.
    """
    if not problem.is_scale.any():
        return np.inf, []
    count = sum(np.count_nonzero(~o.is_one_sided) for o in problem.observations)
    dof = max(count - (sum(item.size for item in problem.unknowns) - problem.is_scale.sum()), 1)
    message = (
        f"The uncertainties may be too small: {_list_marked(problem.names, problem.is_scale)} "
        f"rests on only {count} readings, from which maximum likelihood finds too little scatter. "
        "Use posterior."
    )
    is_biased = count < 2 or count / dof > (1 + _MAX_BIAS) ** 2
    return float(dof), [ResultWarning("uncertain_weights", message)] if is_biased else []


def _input_components(problem: LikelihoodProblem, best: Minimum, dof: float) -> Components:
    """Return the uncertainty components of the variables and the held inputs.

    The columns are those of the readings, of the adjusted inputs and of the held ones.
    """
    factor, adjusted, held, size = best.factor, problem.adjusted, problem.held, len(best.x)
    # The covariance is F Fᵀ. The adjusted inputs' estimates bring F B Bᵀ Fᵀ, and the readings the
    # rest. Curvature can make that rest slightly negative, so B is limited to what there is.
    axes, shares, back = np.linalg.svd((factor[size - len(adjusted.u) :] / adjusted.u[:, None]).T)
    shares = np.minimum(shares, 1)
    rest = np.sqrt(1 - np.pad(shares, (0, size - len(shares))) ** 2)
    of_adjusted = factor @ (axes[:, : len(shares)] * shares) @ back
    of_held = np.zeros((size, len(held.u)))
    if not set(inputs_of(problem.cost.outputs)).isdisjoint(held.inputs):
        # The gradient stays zero as a held input moves (the implicit function theorem).
        x = np.concatenate([best.x, held.values])[:, None]
        whole = VectorFunction(problem.cost.outputs, problem.inputs)
        mixed = whole.second_order(x, np.eye(len(x), size), {})[1][size:, :, 0]
        of_held = -factor @ (factor.T @ mixed.T) * held.u
    own = np.hstack([np.zeros((len(held.u), size + len(adjusted.u))), np.diag(held.u)])
    matrix = np.vstack([np.hstack([factor @ (axes * rest), of_adjusted, of_held]), own])
    return Components(matrix, (("", size, dof), *adjusted.sources, *held.sources))


@np.errstate(all="ignore")
def _check_outputs(
    function: VectorFunction, x: Array, of_inputs: Array, of_outputs: Array, names: list[str]
) -> list[ResultWarning]:
    """Warn of reported quantities that bend within the range of the estimates."""
    count = adequacy.count_points(function.program.width, is_quick(function.outputs))
    scores = adequacy.normal_points(of_inputs.shape[1], count)
    points, linear = x[:, None] + of_inputs @ scores, of_outputs @ scores
    function = centre_function(function, x, points)
    values = function(x[:, None])
    remainder = function(points) - values - linear
    fails = adequacy.first_order_fails(linear, remainder, row_norms(of_outputs), values[:, 0])
    message = (
        f"Linearising does not describe {_list_marked(names, fails)}: the model "
        "bends within the range of the estimates. Use posterior."
    )
    return [ResultWarning("nonlinear", message)] if fails.any() else []


def _list_marked(names: list[str], marks: Array) -> str:
    return listing(names[index] for index in np.flatnonzero(marks))
