"""Fit by maximum likelihood, with the covariance from the observed information matrix.

This serves the likelihoods that least squares does not describe. As there, a measured input counts
as a normal reading of itself if it may be adjusted, and is otherwise held and propagated.
"""

from __future__ import annotations

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions.base import special
from bayesgum.engine.estimates import inputs_of
from bayesgum.engine.vector_function import VectorFunction, split
from bayesgum.methods.checks import is_quick, name_worst_readings
from bayesgum.methods.gum import adequacy
from bayesgum.methods.gum.damped_newton import Minimum
from bayesgum.methods.gum.fitting import POOR_FIT_P_VALUE
from bayesgum.methods.gum.likelihood_fitting import (
    LikelihoodProblem,
    compute_roots,
    find_maximum,
    list_marked,
    profile_directions,
)
from bayesgum.methods.gum.propagation import linearise
from bayesgum.methods.gum.starts import support_limits
from bayesgum.model.canonical import CanonicalModel, gather_elements
from bayesgum.model.model import Model
from bayesgum.model.phases import centre_function
from bayesgum.numerics.factorisation import row_norms
from bayesgum.numerics.low_rank import to_array
from bayesgum.results.components import Components
from bayesgum.results.gum import GumResult
from bayesgum.results.layout import Layout
from bayesgum.results.warning import ResultWarning

#: At ±1.96 u, the root of twice the fall of the log likelihood should be 1.96. Below the first
#: value, the tail beyond the interval holds 7 % and not 2.5 %. Above the second on both sides, u is
#: a quarter too large.
_MIN_ROOT, _MAX_ROOT = 1.5, 2.5
#: A noise scale that is biased low by more than this share makes u too small to pass.
_MAX_BIAS = 0.1


def estimate_by_likelihood(
    model: Model, canonical: CanonicalModel, adjust: bool, moments: bool
) -> GumResult:
    """Find the maximum, and propagate its uncertainty to everything that is reported."""
    problem, names = LikelihoodProblem(canonical, adjust, moments), Layout(model).elements
    with np.errstate(all="ignore"):
        best, warnings = find_maximum(problem)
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
        *adequacy.check_corners(parts, split(x, problem.inputs), "posterior"),
        *_check_outputs(function, x, of_inputs.matrix, components.matrix, names),
    ]
    dofs = components.effective_dof()
    return GumResult(model, warnings, values=values, components=components, dof=dofs)


def _check_shape(problem: LikelihoodProblem, best: Minimum) -> list[ResultWarning]:
    """Warn where the log likelihood is far from the parabola that its curvature stands for."""
    lower = compute_roots(problem, best, profile_directions(best)).min(axis=0)
    # A scale's likelihood is always skewed, and its interval is seldom the aim.
    fails = ((lower < _MIN_ROOT) | (lower > _MAX_ROOT)) & ~problem.is_scale
    message = (
        f"The likelihood of {list_marked(problem.names, fails)} is far from normal, "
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
    if holds_predictors or not special().chdtrc(count, chi_squared) < POOR_FIT_P_VALUE:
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
        f"The readings move {list_marked(problem.names, crossed)} beyond the limits "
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
        f"The uncertainties may be too small: {list_marked(problem.names, problem.is_scale)} "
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
    return adequacy.warn_of_curvature(names, fails)
