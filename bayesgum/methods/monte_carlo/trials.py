"""What one trial computes: the outputs, or with observations a new fit and then the outputs."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from bayesgum import distributions as laws
from bayesgum._util.arrays import Array
from bayesgum.engine.evaluation import Feed, Program, first_invalid
from bayesgum.engine.round_off import round_off
from bayesgum.engine.sampling import Sampler, Source
from bayesgum.engine.vector_function import join, split
from bayesgum.graph.input import Input
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity, call, literal
from bayesgum.methods.checks import example, is_quick, refuse_hierarchy, step_name
from bayesgum.methods.gum.fitting import fit
from bayesgum.methods.gum.marquardt import minimise_each, restricted
from bayesgum.methods.gum.problem import FitProblem, noise_factor
from bayesgum.methods.monte_carlo.inversion import invert_persistently
from bayesgum.methods.monte_carlo.merge_normals import Pool, pooled
from bayesgum.methods.stages import draws_by_moments
from bayesgum.model.canonical import canonicalise, uncertain_groups
from bayesgum.model.decorrelation import LATENT, latent_draws
from bayesgum.model.model import Model
from bayesgum.model.observation import Observation
from bayesgum.results.warning import ResultWarning


class Forward:
    """Draws of a measurement equation's outputs, with a row for each element.

    With `pool`, a sum of normal inputs is drawn as one, where drawing is much of the work.
    """

    def __init__(self, model: Model, pool: bool = True) -> None:
        simple = canonicalise(model)
        self.quick = is_quick(simple.reported.values())
        simple, self.pools = pooled(simple) if pool and self.quick else (simple, [])
        self.sampler = Sampler(list(simple.reported.values()))
        self.outputs = self.sampler.outputs
        self.width, self.cost = self.sampler.program.width, self.sampler.program.cost
        self.warnings: list[ResultWarning] = []

    def __call__(self, source: Source, trials: int) -> Array:
        values = self.sampler(source, trials)
        if len(values) == 1 and values[0].shape == (trials,):
            return values[0][None]
        return join(values, self.outputs, (trials,))

    def round_off(self) -> list[Array]:
        """That of each output; none if it would take further calls of an external function."""
        return round_off(self.sampler) if self.quick else []

    def explained(self, source: Source, trials: int, trial: int) -> str:
        """Why this trial is invalid, and its inputs."""
        record: dict[Quantity, Array] = {}
        self.sampler(source, trials, record=record, only=trial)
        return _cause(self.outputs, record, self.pools)


def _cause(outputs: list[Quantity], feed: Feed, pools: Iterable[Pool] = ()) -> str:
    try:
        node, operands = first_invalid(outputs, feed)
    except StopIteration:
        return "an external function that does not repeat its results"
    used = (q for q in walk([node], parameters=True) if isinstance(q, Input) and q.kind != LATENT)
    members = {pool.carrier: pool.apart(feed[pool.carrier]) for pool in pools}
    inputs = example(pair for q in used for pair in members.get(q, [(q.name, feed[q])]))
    return step_name(node, operands) + (f", for example at {inputs}" if inputs else "")


class Refit(Forward):
    """Supplement 1 for observations: the least-squares estimate of each perturbed data set.

    The weights stay those of the fit to the data as stated. An unknown noise scale is drawn as
    s √(ν/χ²), which makes the perturbations t.
    """

    def __init__(self, model: Model, adjust: bool) -> None:
        refuse_hierarchy(model.inputs.values(), "posterior")
        simple = canonicalise(
            model, sampled=False, priors=False, stand_ins=(normal := draws_by_moments(model))
        )
        problem = FitProblem(simple, adjust)
        if normal and not problem.adjusted.inputs:  # Held, an earlier result keeps its own draws.
            problem = FitProblem(simple := canonicalise(model, sampled=False, priors=False), adjust)
        self.problem = problem
        self.solution = solution = fit(problem)
        self.warnings = solution.warnings
        self._given, self._root = problem.given(solution.u), solution.factors.covariance_factor()
        correlated = dict(map(latent_draws, uncertain_groups(model, priors=False)))
        leaves = [*problem.targets, *problem.held.inputs]
        inputs = [*problem.adjusted.inputs, *problem.held.inputs]
        drawn = {
            leaf: correlated.get(item.name, item) for leaf, item in zip(leaves, inputs, strict=True)
        }
        u = literal(solution.u)
        if problem.scales:
            half = literal(solution.scale_dof / 2)
            precision = Input("noise", laws.Gamma, [half, half], shape=half.shape, kind=LATENT)
            factor = solution.scatters / call("sqrt", precision)
            u = u * call("concatenate", [np.ones(1), factor])[solution.owner + 1]
            drawn.update(_pieces(factor * solution.scales, problem.scales))
        for observation, (leaf, own) in zip(
            problem.observations, _pieces(u, problem.values).items(), strict=True
        ):
            drawn[leaf] = observation.values + own * _errors(observation)
        self._leaves, self.sampler = list(drawn), Sampler(list(drawn.values()))
        self.outputs = list(simple.reported.values())
        self._report = Program(self.outputs)
        residuals = problem.residuals
        dense = 0 if residuals.has_constant_jacobian else residuals.columns * residuals.rows
        self._square = residuals.rows == residuals.columns
        self.width = (
            self.sampler.program.width
            + residuals.program.width
            + self._report.width
            + dense * self._square
        )
        self.cost = (
            self.sampler.program.cost
            + (10 if dense else 1) * residuals.program.cost
            + self._report.cost
        )
        self.quick = is_quick([*self.outputs, *residuals.outputs])
        self.pools = []

    def __call__(self, source: Source, trials: int) -> Array:
        return join(self._report(self._solved(source, trials)), self.outputs, (trials,))

    def round_off(self) -> list[Array]:
        return []

    def _solved(self, source: Source, trials: int) -> dict[Quantity, Array]:
        given = {
            **self._given,
            **dict(zip(self._leaves, self.sampler(source, trials), strict=True)),
        }
        with np.errstate(all="ignore"):
            if self._square:
                x = invert_persistently(self.problem.residuals, given, self.solution.x, trials)
            else:
                x = self._fitted(given, trials)
        return {**given, **split(x, self.problem.variables)}

    def _fitted(self, given: Feed, trials: int) -> Array:
        """Gauss-Newton with the central fit's curvature, which spares a Jacobian for each trial."""
        residuals, factors, centre = (
            self.problem.residuals,
            self.solution.factors,
            self.solution.x[:, None],
        )
        r = residuals(np.broadcast_to(centre, (len(centre), trials)), given)
        x = centre - self._root @ (factors.q.T @ r)
        if residuals.has_constant_jacobian:
            return x
        tolerance = 1e-4 + 64 * np.finfo(float).eps * np.linalg.norm(
            factors.column_norms * centre[:, 0]
        )
        active, last = np.arange(trials), np.full(trials, np.inf)
        hard: list[Any] = []
        for _ in range(25):
            step = self._root.T @ self.problem.gradient(x[:, active], restricted(given, active))
            size = np.linalg.norm(step, axis=0)
            shrinks = size < 0.8 * last
            hard.append(active[~shrinks])
            x[:, active] -= self._root @ step
            going = shrinks & (size > tolerance)
            active, last = active[going], size[going]
            if not len(active):
                break
        rest = np.concatenate([*hard, active])
        size = max(2**21 // (residuals.rows * residuals.columns), 1)
        for some in (rest[at : at + size] for at in range(0, len(rest), size)):
            ends, _, done = minimise_each(
                residuals, centre.repeat(len(some), 1), restricted(given, some), 200
            )
            x[:, some] = np.where(done, ends, np.nan)
        return x

    def explained(self, source: Source, trials: int, trial: int) -> str:
        solved = self._solved(source, trials)
        feed = {leaf: x[..., trial if x.shape[-1] > 1 else 0] for leaf, x in solved.items()}
        if np.isfinite(feed[self.problem.variables[0]]).all():
            return _cause(self.outputs, feed)
        names = [str(o.name) for o in self.problem.observations] + [
            q.name for q in self.problem.held.inputs
        ]
        values = example(
            zip(
                names,
                (feed[q] for q in [*self.problem.values, *self.problem.held.inputs]),
                strict=True,
            )
        )
        return f"the observation equations, which have no solution for example at {values}"


def _pieces(vector: Quantity, leaves: list[Any]) -> dict[Quantity, Quantity]:
    return {
        leaf: vector[positions] for leaf, positions in split(np.arange(vector.size), leaves).items()
    }


def _errors(observation: Observation) -> Quantity:
    """Perturbations of the readings, with a standard deviation of one."""
    distribution = observation.likelihood.error_distribution(observation.dof.detail)
    parameters = list(map(literal, vars(distribution).values()))
    errors = Input(
        "noise", type(distribution), parameters, shape=observation.values.shape, kind=LATENT
    )
    if observation.chol is not None:
        return observation.chol @ errors
    return errors if observation.likelihood.is_normal else errors / noise_factor(observation)
