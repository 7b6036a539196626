"""What `gum` gives for many data sets, computed for all of them at once."""

from __future__ import annotations

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.analysis.characterisation.experiment import DataSets, Experiment
from bayesgum.engine.estimates import inputs_of
from bayesgum.engine.evaluation import Feed
from bayesgum.engine.vector_function import VectorFunction, join, split
from bayesgum.errors import NotApplicableError
from bayesgum.graph.input import Input
from bayesgum.methods.checks import is_quick, refuse_hierarchy
from bayesgum.methods.constraints.elimination import eliminate_constraints
from bayesgum.methods.gum.marquardt import minimise_each
from bayesgum.methods.gum.problem import FitProblem
from bayesgum.methods.gum.propagation import MeasuredInputs
from bayesgum.model.canonical import canonicalise
from bayesgum.numerics.factorisation import row_norms
from bayesgum.results.components import Components
from bayesgum.results.estimate import GumEstimate, ScaleEstimate

#: A data set with larger Jacobians gains nothing from a batch.
_MAX_JACOBIAN = 2**14
#: A scaled Jacobian whose diagonal of R falls below this may be singular, so `gum` must judge it.
_MIN_PIVOT = 1e-7
_ONE_BY_ONE = "this model's data sets are fitted one by one."


class BatchedGum:
    """The first-order law of propagation, after least squares if there are observations.

    It takes readings whose u is known, or proportional to one unknown scale, and linear
    constraints. For any other model it raises `NotApplicableError`.
    """

    def __init__(self, experiment: Experiment, p: float) -> None:
        template, self._experiment, self._p = experiment.template, experiment, p
        refuse_hierarchy(template.inputs.values(), "posterior")
        if any(not o.likelihood.is_additive for o in template.observations):
            raise NotApplicableError(_ONE_BY_ONE)
        canonical = canonicalise(template, sampled=False, priors=False)
        if exact := [o.prediction for o in canonical.observations if o.is_exact.any()]:
            # Only then does one way of solving the constraints serve every data set.
            if not VectorFunction(exact, inputs_of(exact)).has_constant_jacobian:
                raise NotApplicableError(_ONE_BY_ONE)
            leaves = {leaf: np.ones((*leaf.shape, 1)) for leaf in experiment.leaves}
            canonical = eliminate_constraints(canonical, given=leaves)
        self._problem = problem = FitProblem(canonical, True) if canonical.observations else None
        self._held = problem.held if problem else MeasuredInputs(canonical.inputs)
        self._scales = problem.scales if problem else []
        inputs = [*(problem.variables if problem else []), *self._held.inputs, *self._scales]
        outputs = [canonical.reported[name] for name in template.outputs]
        self._report = VectorFunction(outputs, inputs)
        self._is_scale = np.repeat([q in self._scales for q in outputs], [q.size for q in outputs])
        rows = self._report.rows + (problem.residuals.rows if problem else 0)
        is_small = 0 < rows * self._report.columns <= _MAX_JACOBIAN
        if not (is_small and is_quick([*outputs, *canonical.observed_parts])) or (
            problem and not _has_simple_weights(problem)
        ):
            raise NotApplicableError(_ONE_BY_ONE)

    @np.errstate(all="ignore")
    def __call__(self, data: DataSets) -> Array:
        """Return the value, u and interval, by figure, element and run. They are NaN if unsure."""
        runs, held, problem = len(data.seeds), self._held, self._problem
        given: Feed = dict(zip(self._experiment.leaves, data.estimates, strict=True))
        point = held.values[:, None].repeat(runs, axis=1)
        components, sources = np.diag(held.u)[None], held.sources
        if problem:
            point, components, sources = self._fit(problem, data, given)
        jacobians = np.moveaxis(self._report.jacobian(point, given), -1, 0)
        matrix = (jacobians @ components).reshape(-1, components.shape[-1])
        values, u = self._report(point, given).T.ravel(), row_norms(matrix)
        dof = Components(matrix, sources).effective_dof()
        figures = np.array([values, u, u, u])
        is_scale = np.tile(self._is_scale, runs)
        for kind, rows in ((GumEstimate, ~is_scale), (ScaleEstimate, is_scale)):
            if count := int(rows.sum()):
                estimate = kind("", (count,), None, values[rows], u[rows], dof[rows])
                figures[2:, rows] = estimate.interval(self._p)
        return figures.reshape(4, runs, -1).swapaxes(1, 2)

    def _fit(
        self, problem: FitProblem, data: DataSets, leaves: Feed
    ) -> tuple[Array, Array, tuple[tuple[str, int, float], ...]]:
        """Fit each data set from the truth.

        Returns the variables, held inputs and scale as the rows of one array; their components,
        by run, row and source; and those sources.
        """
        runs, held, residuals = len(data.seeds), self._held, problem.residuals
        truth = dict(zip((q.name for q in self._experiment.unknowns), data.unknowns, strict=True))

        def gather_truth(inputs: list[Input]) -> Array:
            parts = [
                truth[q.part_of[0]][q.part_of[1]] if q.part_of else truth[q.name] for q in inputs
            ]
            return join(parts, inputs, (runs,))

        def repeat(values: Array) -> Array:
            return values[:, None].repeat(runs, axis=1)

        scale = gather_truth(problem.scales)
        given = {**problem.given(np.ones(problem.readings)), **leaves}
        given |= split(problem.noise(scale), problem.weights)
        leaf_of = {o.id: leaf for o, leaf in zip(problem.observations, problem.values, strict=True)}
        for o, new in zip(self._experiment.template.observations, data.readings, strict=True):
            if o.id in leaf_of:
                given[leaf_of[o.id]] = new[~o.is_exact] if o.is_exact.any() else new
        start = np.vstack([gather_truth(problem.unknowns), repeat(problem.adjusted.values)])
        x, cost, converged = minimise_each(residuals, start, given)
        jacobians = np.moveaxis(residuals.jacobian(x, given), -1, 0)
        norms = np.linalg.norm(jacobians, axis=1, keepdims=True)
        q, r = np.linalg.qr(np.nan_to_num(jacobians / norms))
        converged &= np.abs(np.diagonal(r, axis1=1, axis2=2)).min(axis=1) > _MIN_PIVOT
        r[~converged], x[:, ~converged] = np.eye(len(x)), np.nan
        inverse = np.linalg.solve(r, q.swapaxes(1, 2)) / norms.swapaxes(1, 2)

        size, rows, others = len(x), residuals.rows, len(held.u) + len(scale)
        components = np.zeros((runs, size + others, rows + others))
        components[:, :size, :rows] = inverse
        components[:, size : size + len(held.u), rows : rows + len(held.u)] = np.diag(held.u)
        if problem.holds_predictors:  # The equations are then square.
            by_held = VectorFunction(residuals.outputs, held.inputs).jacobian(
                repeat(held.values), {**given, **split(x, problem.variables)}
            )
            through = -inverse @ np.moveaxis(by_held, -1, 0) * held.u
            components[:, :size, rows : rows + len(held.u)] = through
        dof = problem.readings - problem.free if len(scale) else np.inf
        sources = (("", problem.readings, dof), *problem.adjusted.sources, *held.sources)
        if len(scale):
            ratio = np.sqrt(cost / dof)
            scale, sources = scale * ratio, (*sources, ("", 1, dof))
            components[:, :size] *= ratio[:, None, None]
            components[:, -1, -1] = scale[0] / np.sqrt(2 * dof)
        return np.vstack([x, repeat(held.values), scale]), components, sources


def _has_simple_weights(problem: FitProblem) -> bool:
    """Tell whether the readings' weights are known, up to at most one common factor."""
    if problem.sample_sds or set(inputs_of(problem.noise.outputs)) - set(problem.scales):
        return False
    if not problem.scales:
        return problem.readings >= problem.free
    if problem.noise.columns > 1 or problem.adjusted.inputs or problem.readings <= problem.free:
        return False
    u = problem.noise(np.array([[1.0, 2.0]]))
    return bool(np.allclose(u[:, 1], 2 * u[:, 0], rtol=1e-12, atol=0))
