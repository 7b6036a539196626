"""From a least-squares solution to the uncertainty of everything that is reported."""

from __future__ import annotations

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.vector_function import VectorFunction, split
from bayesgum.errors import listing
from bayesgum.methods.checks import is_quick
from bayesgum.methods.gum import adequacy
from bayesgum.methods.gum.fitting import Solution, fit
from bayesgum.methods.gum.problem import FitProblem
from bayesgum.methods.gum.propagation import linearised, require_room
from bayesgum.model.canonical import CanonicalModel
from bayesgum.model.model import Model
from bayesgum.numerics.factorisation import row_norms
from bayesgum.results.gum import Components, GumResult
from bayesgum.results.result import Layout
from bayesgum.results.warning import ResultWarning


def estimate(model: Model, simple: CanonicalModel, adjust: bool, moments: bool) -> GumResult:
    problem = FitProblem(simple, adjust, moments)
    solution, names = fit(problem), Layout(model).elements
    inputs = [*problem.variables, *problem.held.inputs, *problem.scales]
    x = np.concatenate([solution.x, problem.held.values, solution.scales * solution.scatters])
    function = VectorFunction(list(simple.reported.values()), inputs)
    values, slopes = linearised(function, x, names)
    of_inputs = _components(problem, solution)
    require_room(len(values), of_inputs.matrix.shape[1], "least squares")
    components = Components(slopes @ of_inputs.matrix, of_inputs.sources)
    doubts = [
        *solution.warnings,
        *adequacy.kinks(
            [*function.outputs, *(o.prediction for o in problem.observations)], split(x, inputs)
        ),
        *_nonlinearity(problem, solution, function, x, slopes, of_inputs.matrix, names),
    ]
    return GumResult(
        model,
        doubts,
        values=values,
        components=components,
        dof=components.effective_dof(),
        fit=solution.fit,
        scales=[item.name for item in problem.scales],
    )


def _components(problem: FitProblem, solution: Solution) -> Components:
    """Rows: the variables, the held inputs, the scales."""
    root, q = solution.factors.covariance_factor(), solution.factors.q
    held, count = problem.held, len(solution.scales)
    of_readings, of_targets = q[: problem.readings], q[problem.readings :]
    through_fit = np.zeros((len(root), len(held.u)))
    if problem.holds_predictors:
        root, slopes = _implicit_model(problem, solution)
        through_fit = slopes * held.u
    blocks, sources = [], []
    for index, dof in enumerate([np.inf, *solution.scale_dof], start=-1):
        if (rows := solution.owner == index).any():
            # Only the covariance from a set of readings matters, so their columns are folded up.
            folded = root @ np.transpose(np.linalg.qr(of_readings[rows], mode="r"))
            blocks.append(folded if index < 0 else folded * solution.scatters[index])
            sources.append(("", folded.shape[1], float(dof)))
    blocks.append(root @ of_targets.T)
    fitted = np.hstack([*blocks, through_fit, np.zeros((len(root), count))])
    own = np.concatenate(
        [held.u, solution.scales * solution.scatters / np.sqrt(2 * solution.scale_dof)]
    )
    rest = np.hstack([np.zeros((len(own), fitted.shape[1] - len(own))), np.diag(own)])
    of_scales = [("", 1, float(dof)) for dof in solution.scale_dof]
    return Components(
        np.vstack([fitted, rest]), (*sources, *problem.adjusted.sources, *held.sources, *of_scales)
    )


def _implicit_model(problem: FitProblem, solution: Solution) -> tuple[Array, Array]:
    """The estimates' derivatives by the rotated readings and by the held inputs.

    They solve h = Jᵀ r = 0 (NPL equation 9.30). Where the residuals are not zero, the derivatives
    of h have terms in the predictions' curvature.
    """
    root, held = solution.factors.covariance_factor(), problem.held
    given = {**problem.given(solution.u), **problem.surroundings(solution.x)}
    require_room(problem.residuals.rows, len(held.u), "least squares")
    if problem.readings == problem.free:
        by_held = VectorFunction(problem.residuals.outputs, held.inputs)
        slopes = by_held.jacobian(held.values[:, None], given)[..., 0]
        return root, -root @ (solution.factors.q.T @ slopes)
    curvature = root.T @ problem.gradient.jvp(solution.x[:, None], root, given)[..., 0]
    by_held = VectorFunction(problem.gradient.outputs, held.inputs)
    bent = root @ np.linalg.inv(curvature)
    return bent, -bent @ (root.T @ by_held.jacobian(held.values[:, None], given)[..., 0])


def _nonlinearity(
    problem: FitProblem,
    solution: Solution,
    function: VectorFunction,
    x: Array,
    slopes: Array,
    components: Array,
    names: list[str],
) -> list[ResultWarning]:
    """Compare the linearised estimates with their next correction, at points spread like
    the data.
    """
    residuals, size = problem.residuals, len(solution.x)
    width = residuals.program.width + function.program.width
    count = (
        int(np.clip(2**22 // width, 16, 512))
        if is_quick([*residuals.outputs, *function.outputs])
        else 16
    )
    shifts = components @ adequacy.normal_points(components.shape[1], count)
    shifts[len(x) - len(solution.scales) :] = 0
    points = x[:, None] + shifts
    given = problem.given(solution.u)
    with np.errstate(all="ignore"):
        moved = {**given, **split(points[size:], problem.held.inputs)}
        change = residuals(points[:size], moved) - residuals(x[:size, None], given)
        # The points come in opposite pairs, so the mean of a pair is what is not linear.
        even = (change + np.roll(change, count // 2, axis=1)) / 2
        correction = np.zeros_like(points)
        correction[:size] = -solution.factors.covariance_factor() @ (solution.factors.q.T @ even)
        values, linear = function(x[:, None])[:, 0], slopes @ shifts
        remainder = function(points) - values[:, None] - linear + slopes @ correction
        poor = adequacy.distorted(linear, remainder, row_norms(slopes @ components), values)
    if not poor.any():
        return []
    message = (
        f"Linearising does not describe {listing(names[i] for i in np.flatnonzero(poor))}: the "
        "model bends within the range of the estimates. Use posterior."
    )
    return [ResultWarning("nonlinear", message)]
