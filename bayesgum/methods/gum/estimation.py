"""Propagate the uncertainty of a least-squares solution to everything that is reported."""

from __future__ import annotations

import contextlib
from collections import defaultdict
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.vector_function import VectorFunction, split
from bayesgum.graph.quantity import Quantity
from bayesgum.methods.checks import is_quick
from bayesgum.methods.gum import adequacy
from bayesgum.methods.gum.assumptions import check_assumptions
from bayesgum.methods.gum.fitting import Solution, fit
from bayesgum.methods.gum.problem import FitProblem
from bayesgum.methods.gum.propagation import (
    MeasuredInputs,
    build_components,
    differentiate,
    linearise,
    require_room,
)
from bayesgum.model.canonical import CanonicalModel
from bayesgum.model.model import Model
from bayesgum.model.phases import centre_function
from bayesgum.numerics.low_rank import SparseLowRank, TooDense, multiply, sparse, to_array
from bayesgum.results.components import Components
from bayesgum.results.gum import GumResult
from bayesgum.results.layout import Layout
from bayesgum.results.warning import ResultWarning

#: The test of linearity evaluates every prediction at each point, so it takes no more than these.
_MAX_TEST_POINTS = 512
#: The components of more held inputs than this are kept sparse.
_MAX_DENSE_HELD = 256


def estimate(model: Model, canonical: CanonicalModel, adjust: bool, moments: bool) -> GumResult:
    """Fit the observation equations by generalised least squares, and linearise about the fit."""
    problem = FitProblem(canonical, adjust, moments)
    solution, names = fit(problem), Layout(model).elements
    inputs = [*problem.variables, *problem.held.inputs, *problem.scales]
    x = np.concatenate([solution.x, problem.held.values, solution.scales * solution.has_scatter])
    function = VectorFunction(list(canonical.reported.values()), inputs)
    values, jacobian = linearise(function, x, names)
    of_inputs = _input_components(problem, solution)
    if problem.restated:
        of_inputs = _reunite_inputs(problem, of_inputs, moments)
    components = build_components(_chain(jacobian, of_inputs.matrix), of_inputs.sources)
    predictions = [observation.prediction for observation in problem.observations]
    warnings = [
        *solution.warnings,
        *check_assumptions(model, problem, solution, moments),
        *adequacy.check_corners([*function.outputs, *predictions], split(x, inputs)),
        *_check_linearity(
            problem,
            solution,
            function,
            x,
            jacobian,
            of_inputs.matrix,
            components.compute_u(),
            names,
        ),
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


def _chain(first: Any, second: Any) -> Any:
    """Multiply two matrices of sensitivities, keeping them sparse as far as that is possible."""
    if not (isinstance(first, np.ndarray) and isinstance(second, np.ndarray)):
        with contextlib.suppress(TooDense):
            return multiply(first, second)
    require_room(first.shape[0], second.shape[1], "least squares")
    return to_array(first) @ to_array(second)


def _input_components(problem: FitProblem, solution: Solution) -> Components:
    """Return the uncertainty components of the fitted variables, held inputs and noise scales.

    Those are the rows, in that order. The columns are the independent sources: the readings of each
    noise scale, the estimates that became readings, the adjusted inputs, the held inputs, and the
    scales' own estimates.
    """
    q, held = solution.factors.q, problem.held
    factor, through_held = _differentiate_estimates(problem, solution)
    # Each block takes some sources to Qᵀ r, which the factor takes to the estimates.
    blocks, sources, is_reading = [], [], np.ones(problem.readings, dtype=bool)
    for _, _, rows in problem.restated:
        is_reading[rows] = False
    for scale, dof in enumerate([np.inf, *solution.scale_dof], start=-1):  # −1 is for a known u.
        if len(rows := np.flatnonzero(is_reading & (solution.scale_index == scale))):
            # Only the covariance from a set of readings matters, so QR reduces their many columns.
            part: Any = np.linalg.qr(q[rows], mode="r") if isinstance(q, np.ndarray) else q[rows]
            block = part.T
            blocks.append(block if scale < 0 else block * float(solution.has_scatter[scale]))
            sources.append(("", block.shape[1], float(dof)))
    for item, _, rows in problem.restated:
        blocks.append(q[rows].T)
        sources.append((item.name, len(rows), np.inf))
    blocks += [q[problem.readings :].T, through_held]
    sources += [*problem.adjusted.sources, *held.sources]
    sources += [("", 1, float(dof)) for dof in solution.scale_dof]
    # A standard deviation with ν degrees of freedom has the relative uncertainty 1/√(2ν).
    u_of_scales = solution.scales * solution.has_scatter / np.sqrt(2 * solution.scale_dof)
    own, columns = np.concatenate([held.u, u_of_scales]), sum(size for _, size, _ in sources)
    of_scales = np.zeros((len(solution.x), len(u_of_scales)))
    if isinstance(q, np.ndarray) and len(own) <= _MAX_DENSE_HELD:
        fitted = np.hstack([*(factor @ to_array(block) for block in blocks), of_scales])
        others = np.hstack([np.zeros((len(own), columns - len(own))), np.diag(own)])
        return Components(np.vstack([fitted, others]), tuple(sources))
    new = sparse().csr_array
    fitted = sparse().hstack([*map(new, blocks), new(of_scales)])
    others = new(
        (own, np.arange(columns - len(own), columns), np.arange(len(own) + 1)), (len(own), columns)
    )
    factors = sparse().block_diag([new(factor), sparse().eye_array(len(own))], format="csr")
    return Components(_chain(factors, sparse().vstack([fitted, others])), tuple(sources))


def _reunite_inputs(problem: FitProblem, components: Components, moments: bool) -> Components:
    """Make one source again of each measured input that a constraint split, in its own order.

    Budgets and later stages know a source by the name of the input as it was stated.
    """
    columns: dict[str, list[int]] = defaultdict(list)
    sources: dict[str, list[tuple[str, int, float]]] = defaultdict(list)
    start = 0
    for source in components.sources:
        columns[source[0]] += range(start, start := start + source[1])
        sources[source[0]].append(source)
    measured = [*problem.adjusted.inputs, *problem.held.inputs]
    free = {item.part_of[0]: item.name for item in measured if item.part_of}
    for item, is_pivot, _ in problem.restated:
        whole = np.empty(item.size, dtype=int)
        whole[is_pivot] = columns[item.name]
        if item.name in free:
            whole[~is_pivot] = columns.pop(free[item.name])
        columns[item.name] = whole.tolist()
        sources[item.name] = list(MeasuredInputs([item], moments).sources)
    serials = {q.name: q.serial for q in [*measured, *(item for item, _, _ in problem.restated)]}
    names = sorted(columns, key=lambda name: serials.get(name, -1))  # The readings come first.
    order = [column for name in names for column in columns[name]]
    return components.take_columns(order, tuple(x for name in names for x in sources[name]))


def _differentiate_estimates(problem: FitProblem, solution: Solution) -> tuple[Any, Any]:
    """Return the derivative of the estimates by Qᵀ r, and what each held input's u adds to that.

    The estimates solve h = Jᵀ r = 0 (NPL equation 9.30). Where the residuals r are not zero, the
    derivatives of h have terms in the predictions' curvature.
    """
    factor, held = solution.factors.covariance_factor(), problem.held
    if not problem.holds_predictors:
        shape = len(solution.x), len(held.u)
        zeros = np.zeros(shape) if isinstance(factor, np.ndarray) else sparse().csr_array(shape)
        return factor, zeros
    given = {**problem.given(solution.u), **problem.inputs_at(solution.x)}

    def project(basis: Any, outputs: list[Quantity]) -> Any:
        by_held = differentiate(VectorFunction(outputs, held.inputs), held.values, given)
        return _to_plain(_chain(basis.T, by_held * -held.u))

    if problem.readings == problem.free:
        return factor, project(solution.factors.q, problem.residuals.outputs)
    factor = to_array(factor)
    hessian = factor.T @ problem.gradient.jvp(solution.x[:, None], factor, given)[..., 0]
    return factor @ np.linalg.inv(hessian), project(factor, problem.gradient.outputs)


def _to_plain(matrix: Any) -> Any:
    """Multiply out any hubs, to give an array or a sparse array."""
    if isinstance(matrix, SparseLowRank):
        with contextlib.suppress(TooDense):
            return matrix.to_sparse()
    return to_array(matrix)


def _check_linearity(
    problem: FitProblem,
    solution: Solution,
    function: VectorFunction,
    x: Array,
    jacobian: Any,
    components: Any,
    u: Array,
    names: list[str],
) -> list[ResultWarning]:
    """Warn where one more Gauss-Newton step would visibly change the linearised results.

    The step is taken at fixed points that are spread like the estimates `x`, whose uncertainty
    `components` are given. `function` gives the reported quantities, which have this `jacobian`
    and `u`.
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
        fails = adequacy.first_order_fails(linear, remainder, u, values)
    return adequacy.warn_of_curvature(names, fails)
