"""Propagate the uncertainty of a least-squares solution to everything that is reported."""

from __future__ import annotations

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.vector_function import VectorFunction, split
from bayesgum.errors import listing
from bayesgum.methods.checks import is_quick
from bayesgum.methods.gum import adequacy
from bayesgum.methods.gum.assumptions import check_assumptions
from bayesgum.methods.gum.fitting import Solution, fit
from bayesgum.methods.gum.problem import FitProblem
from bayesgum.methods.gum.propagation import linearise, require_room
from bayesgum.model.canonical import CanonicalModel
from bayesgum.model.model import Model
from bayesgum.model.phases import centre_function
from bayesgum.numerics.factorisation import row_norms
from bayesgum.results.gum import Components, GumResult
from bayesgum.results.result import Layout
from bayesgum.results.warning import ResultWarning

#: The test of linearity evaluates every prediction at each point, so it takes no more than these.
_MAX_TEST_POINTS = 512


def estimate(model: Model, canonical: CanonicalModel, adjust: bool, moments: bool) -> GumResult:
    """Fit the observation equations by generalised least squares, and linearise about the fit."""
    problem = FitProblem(canonical, adjust, moments)
    solution, names = fit(problem), Layout(model).elements
    inputs = [*problem.variables, *problem.held.inputs, *problem.scales]
    x = np.concatenate([solution.x, problem.held.values, solution.scales * solution.has_scatter])
    function = VectorFunction(list(canonical.reported.values()), inputs)
    values, jacobian = linearise(function, x, names)
    of_inputs = _input_components(problem, solution)
    require_room(len(values), of_inputs.matrix.shape[1], "least squares")
    components = Components(jacobian @ of_inputs.matrix, of_inputs.sources)
    predictions = [observation.prediction for observation in problem.observations]
    warnings = [
        *solution.warnings,
        *check_assumptions(model, problem, solution, moments),
        *adequacy.check_corners([*function.outputs, *predictions], split(x, inputs)),
        *_check_linearity(problem, solution, function, x, jacobian, of_inputs.matrix, names),
    ]
    return GumResult(
        model,
        warnings,
        values=values,
        components=components,
        dof=components.effective_dof(),
        fit=solution.fit,
        scales=[item.name for item in problem.scales],
    )


def _input_components(problem: FitProblem, solution: Solution) -> Components:
    """Return the uncertainty components of the fitted variables, held inputs and noise scales.

    Those are the rows, in that order. The columns are the independent sources: the readings of each
    noise scale, then the adjusted inputs, the held inputs, and the scales' own estimates.
    """
    factor, q = solution.factors.covariance_factor(), solution.factors.q
    held, scale_count = problem.held, len(solution.scales)
    of_readings, of_adjusted = q[: problem.readings], q[problem.readings :]
    through_held = np.zeros((len(factor), len(held.u)))
    if problem.holds_predictors:
        factor, by_held = _implicit_sensitivities(problem, solution)
        through_held = by_held * held.u
    blocks, sources = [], []
    for scale, dof in enumerate([np.inf, *solution.scale_dof], start=-1):  # −1 is for a known u.
        if (rows := solution.scale_index == scale).any():
            # Only the covariance from a set of readings matters, so QR reduces their many columns.
            block = factor @ np.transpose(np.linalg.qr(of_readings[rows], mode="r"))
            blocks.append(block if scale < 0 else block * solution.has_scatter[scale])
            sources.append(("", block.shape[1], float(dof)))
    blocks += [factor @ of_adjusted.T, through_held, np.zeros((len(factor), scale_count))]
    fitted = np.hstack(blocks)
    # A standard deviation with ν degrees of freedom has the relative uncertainty 1/√(2ν).
    u_of_scales = solution.scales * solution.has_scatter / np.sqrt(2 * solution.scale_dof)
    own = np.concatenate([held.u, u_of_scales])
    others = np.hstack([np.zeros((len(own), fitted.shape[1] - len(own))), np.diag(own)])
    sources += [*problem.adjusted.sources, *held.sources]
    sources += [("", 1, float(dof)) for dof in solution.scale_dof]
    return Components(np.vstack([fitted, others]), tuple(sources))


def _implicit_sensitivities(problem: FitProblem, solution: Solution) -> tuple[Array, Array]:
    """Differentiate the estimates by Qᵀ times the whitened readings, and by the held inputs.

    The estimates solve h = Jᵀ r = 0 (NPL equation 9.30). Where the residuals r are not zero, the
    derivatives of h have terms in the predictions' curvature.
    """
    factor, held = solution.factors.covariance_factor(), problem.held
    given = {**problem.given(solution.u), **problem.inputs_at(solution.x)}
    require_room(problem.residuals.rows, len(held.u), "least squares")
    if problem.readings == problem.free:
        residuals = VectorFunction(problem.residuals.outputs, held.inputs)
        by_held = residuals.jacobian(held.values[:, None], given)[..., 0]
        return factor, -factor @ (solution.factors.q.T @ by_held)
    hessian = factor.T @ problem.gradient.jvp(solution.x[:, None], factor, given)[..., 0]
    gradient = VectorFunction(problem.gradient.outputs, held.inputs)
    by_held = gradient.jacobian(held.values[:, None], given)[..., 0]
    corrected = factor @ np.linalg.inv(hessian)
    return corrected, -corrected @ (factor.T @ by_held)


def _check_linearity(
    problem: FitProblem,
    solution: Solution,
    function: VectorFunction,
    x: Array,
    jacobian: Array,
    components: Array,
    names: list[str],
) -> list[ResultWarning]:
    """Warn where one more Gauss-Newton step would visibly change the linearised results.

    The step is taken at fixed points that are spread like the estimates `x`, whose uncertainty
    `components` are given. `function` gives the reported quantities, and `jacobian` is its own.
    """
    residuals, size = problem.residuals, len(solution.x)
    width = residuals.program.width + function.program.width
    quick = is_quick([*residuals.outputs, *function.outputs])
    count = adequacy.count_points(width, quick, _MAX_TEST_POINTS)
    shifts = components @ adequacy.normal_points(components.shape[1], count)
    shifts[len(x) - len(solution.scales) :] = 0
    points = x[:, None] + shifts
    function = centre_function(function, x, points)
    given = problem.given(solution.u)
    with np.errstate(all="ignore"):
        moved = {**given, **split(points[size:], problem.held.inputs)}
        change = residuals(points[:size], moved) - residuals(x[:size, None], given)
        # The points come in opposite pairs, so the mean of a pair is what is not linear.
        even = (change + np.roll(change, count // 2, axis=1)) / 2
        correction = np.zeros_like(points)
        correction[:size] = -solution.factors.covariance_factor() @ (solution.factors.q.T @ even)
        values, linear = function(x[:, None])[:, 0], jacobian @ shifts
        remainder = function(points) - values[:, None] - linear + jacobian @ correction
        u = row_norms(jacobian @ components)
        fails = adequacy.first_order_fails(linear, remainder, u, values)
    if not fails.any():
        return []
    message = (
        f"Linearising does not describe {listing(names[i] for i in np.flatnonzero(fails))}: the "
        "model bends within the range of the estimates. Use posterior."
    )
    return [ResultWarning("nonlinear", message)]
