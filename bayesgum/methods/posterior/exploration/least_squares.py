"""Least-squares solutions as further places to look.

Tempering finds a mode in proportion to its volume. Levenberg-Marquardt follows narrow valleys, and
finds a mode in proportion to its basin of attraction, so each sees some that the other misses.
"""

from __future__ import annotations

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.evaluation import Feed
from bayesgum.engine.vector_function import split
from bayesgum.errors import BayesGumError
from bayesgum.methods.gum.fitting import fit
from bayesgum.methods.gum.marquardt import minimise_each
from bayesgum.methods.gum.problem import FitProblem
from bayesgum.methods.gum.starts import draw_starts
from bayesgum.methods.posterior.density.target import Target
from bayesgum.methods.posterior.exploration.adaptation import weigh
from bayesgum.methods.posterior.exploration.reference import Reference
from bayesgum.methods.posterior.exploration.sample import Sample
from bayesgum.methods.stages import normal_stand_ins
from bayesgum.model.canonical import canonicalise
from bayesgum.numerics.clustering import fit_clusters, min_cluster_size
from bayesgum.numerics.factorisation import Factorisation
from bayesgum.numerics.t_mixture import Mixture

_MAX_VARIABLES = 60
_MAX_STARTS, _MAX_SOLUTIONS = 48, 12
# The work of one iteration from all the starts, in elementwise operations.
_BUDGET = 500_000


def sample_solutions(
    target: Target, reference: Reference, trials: int, rng: np.random.Generator
) -> list[Sample]:
    """Return an importance sample about each solution; none if least squares does not apply."""
    problem = target.problem
    if problem.is_hierarchy or problem.size > _MAX_VARIABLES:
        return []
    try:
        with np.errstate(all="ignore"):
            clouds = _draw_about_solutions(target, reference, trials, rng)
    except BayesGumError:  # The exploration does without them, and has its own messages.
        return []
    samples = []
    for x in clouds:
        v = target.unconstrain(x)
        if (v := v[:, np.isfinite(v).all(axis=0)]).shape[1] >= min_cluster_size(len(v)):
            samples.append(weigh(target, Mixture(fit_clusters(v, 1)), trials, rng).sample)
    return [sample for sample in samples if sample.log_mass.size]


def _draw_about_solutions(
    target: Target, reference: Reference, trials: int, rng: np.random.Generator
) -> list[Array]:
    model = target.problem.model
    canonical = canonicalise(model, sampled=False, priors=False, stand_ins=normal_stand_ins(model))
    problem = FitProblem(canonical, adjust=True)
    if (residuals := problem.residuals).is_linear:
        return []
    solution = fit(problem, explore=False)
    given, work = problem.given(solution.u), residuals.program.cost * residuals.columns
    count = int(np.clip(_BUDGET // work, 2, _MAX_STARTS if target.problem.is_quick else 2))
    starts = draw_starts(problem.variables, solution.x, count, rng)
    # Half of the starts lie about the first solution, and half at all orders of magnitude.
    wide = target.constrain(reference.to_variables(reference.draw(rng, count // 2))[0])
    _copy_by_name(split(wide, target.inputs), split(starts[:, : count // 2], problem.variables))
    starts[:, 0] = solution.x
    ends, costs, done = minimise_each(residuals, starts, given, iterations=30)
    done[0] = True
    typical, spreads = (row[target.rows] for row in target.problem.typical)
    clouds: list[Array] = []
    found = np.empty((len(ends), 0))
    for column in sorted(np.flatnonzero(done), key=costs.__getitem__):
        end = ends[:, [column]]
        jacobian = residuals.jacobian(end, given)[..., 0]
        # Unknown noise grows with the residuals.
        growth = np.sqrt(costs[column] / costs[0]) if problem.scales and costs[0] > 0 else 1.0
        is_new = (np.linalg.norm(jacobian @ (found - end), axis=0) > growth).all()
        if not is_new or not np.isfinite(jacobian).all() or len(clouds) == _MAX_SOLUTIONS:
            continue
        if (factors := Factorisation(jacobian)).dependent_columns():
            continue
        found = np.hstack([found, end])
        fitted = end + growth * factors.covariance_factor() @ rng.standard_normal(
            (len(end), trials)
        )
        dof = np.maximum(solution.scale_dof, 1)[:, None]
        scales = (
            growth
            * solution.scales[:, None]
            * np.sqrt(dof / rng.chisquare(dof, (len(dof), trials)))
        )
        drawn = {**split(fitted, problem.variables), **split(scales, problem.scales)}
        x = typical[:, None] + spreads[:, None] * rng.standard_normal((target.size, trials))
        _copy_by_name(drawn, split(x, target.inputs))
        clouds.append(x)
    return clouds


def _copy_by_name(source: Feed, destination: Feed) -> None:
    """Copy values between two canonical forms of one model, whose inputs share their names."""
    by_name = {item.detail: values for item, values in source.items()}
    for item, values in destination.items():
        values[...] = by_name.get(item.detail, values)
