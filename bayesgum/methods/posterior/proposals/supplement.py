"""Supplement 1 draws as proposals (Forbes 2012, sections 4.3 and 6).

The readings and the influence quantities are drawn as Monte Carlo draws them, and the equations
are solved for the rest. The weight, target over proposal, is then the prior of what was solved for
over |det J|. Where the equations have several roots, one is chosen in proportion to its weight
and carries the sum of them all, which samples every branch rightly.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.estimates import inputs_of
from bayesgum.engine.evaluation import Feed, Program
from bayesgum.engine.sampling import Sampler
from bayesgum.engine.vector_function import VectorFunction, join, split
from bayesgum.graph.input import Input
from bayesgum.graph.quantity import Quantity, placeholder
from bayesgum.methods.posterior.density.problem import Problem
from bayesgum.methods.posterior.exploration.explorer import Exploration
from bayesgum.methods.posterior.exploration.sample import normalise, relative_ess
from bayesgum.methods.posterior.proposals.branches import Branches
from bayesgum.methods.posterior.proposals.equations import Equation, equations_of
from bayesgum.methods.posterior.proposals.protocol import Proposals, Unsuitable
from bayesgum.model.decorrelation import LATENT
from bayesgum.numerics.t_mixture import log_sum_exp

# Each draw solves a dense system, whose cost grows with the cube of its size.
_MAX_EQUATIONS = 40
# Below this relative ESS the adapted mixture does better.
_MIN_EFFICIENCY = 0.2
# The proposals are tried on this many points; fewer if an external function may be slow.
_AUDIT_POINTS, _SLOW_AUDIT_POINTS = 2000, 128


class SupplementProposal:
    """Raises `Unsuitable` unless the equations are square and the draws reach all the posterior."""

    kind = "supplement_1"

    @np.errstate(all="ignore")
    def __init__(self, exploration: Exploration, rng: np.random.Generator) -> None:
        self._problem = problem = exploration.problem
        self._equations = _list_equations(problem)
        self._readings = [placeholder(equation.values.shape) for equation in self._equations]
        noise = [q for equation in self._equations for q in (equation.spread, equation.dof)]
        if any(not item.distribution.proper for item in inputs_of(noise)):
            raise Unsuitable("the noise depends on an unknown")
        self._spreads = Program(noise[::2])
        self._drawn: list[Input] = []
        self._sampler = Sampler(noise)
        central, rows = self._scale_equations(rng)
        point = exploration.draw_points(1)
        at_point = {**central, **split(point, problem.inputs)}
        self.solved = _choose_solved(problem, rows, at_point, inputs_of(noise))
        self._drawn = [item for item in problem.inputs if item not in self.solved]
        self._sampler = Sampler([*noise, *self._drawn])
        residuals = VectorFunction(rows, self.solved)
        self.width = self._sampler.program.width + residuals.program.width * (1 + residuals.rows)
        self.branches = Branches(residuals, self.solved)
        self.efficiency = self._audit(exploration, residuals, central, rng)
        if self.efficiency < _MIN_EFFICIENCY:
            raise Unsuitable(f"their weights are too uneven (efficiency {self.efficiency:.1%})")

    @np.errstate(all="ignore")
    def __call__(self, rng: np.random.Generator, trials: int) -> Proposals:
        given = self._draw(rng, trials)
        roots, log_weights = self.branches(given, trials)
        chosen, total = roots[0], log_weights[0]
        for x, log_weight in zip(roots[1:], log_weights[1:], strict=True):
            total = np.logaddexp(total, log_weight)
            chosen = np.where(np.log(rng.random(trials)) < log_weight - total, x, chosen)
        total = total + self._weigh_readings(given)
        given.update(split(chosen, self.solved))
        x = join([given[item] for item in self._problem.inputs], self._problem.inputs, (trials,))
        failed = int(np.all([np.isnan(x[0]) for x in roots], axis=0).sum())
        return Proposals(x, np.where(np.isfinite(total), total, -np.inf), failed)

    def _scale_equations(self, rng: np.random.Generator) -> tuple[Feed, list[Quantity]]:
        """Return the median readings, and the residuals in units of the readings' spreads."""
        given, central, rows = self._draw(rng, 256), {}, []
        for reading, equation in zip(self._readings, self._equations, strict=True):
            low, middle, high = np.nanquantile(given[reading], [0.16, 0.5, 0.84], axis=-1)
            central[reading] = middle[..., None]
            scale = np.maximum((high - low) / 2, np.spacing(np.abs(high)))
            rows.append((equation.prediction - reading) / scale)
        return central, rows

    def _audit(
        self,
        exploration: Exploration,
        residuals: VectorFunction,
        central: Feed,
        rng: np.random.Generator,
    ) -> float:
        """Find the branches from the explored posterior, and return the efficiency."""
        problem, trials = (
            self._problem,
            _AUDIT_POINTS if self._problem.is_quick else _SLOW_AUDIT_POINTS,
        )
        if exploration.adapted is None:
            raise Unsuitable("there are too many variables to check them")
        sample = exploration.adapted.sample
        sample = sample.select(np.arange(len(sample.log_mass)) < trials)
        shares = normalise(sample.log_mass)
        x = exploration.target.complete(sample.x, rng)
        given, solved = split(x, problem.inputs), x[problem.mask(self.solved)]
        distances = np.square(residuals(solved, {**given, **central})).sum(axis=0)
        predictions = Program([equation.prediction for equation in self._equations])(given)
        given.update(zip(self._readings, predictions, strict=True))
        given = {leaf: values for leaf, values in given.items() if leaf not in self.solved}
        at_posterior = self.branches.find_anchors(solved, given, shares, distances)
        at_posterior = at_posterior + self._weigh_readings(given) + np.log(shares)
        proposed = self(rng, trials).log_weights
        # The efficiency is also the mean weight of a proposal over that of a posterior draw. This
        # second estimate sees the heavy weights that the proposals seldom reach.
        log_ratio = (
            log_sum_exp(proposed)
            - np.log(trials)
            - log_sum_exp(at_posterior[np.isfinite(at_posterior)])
        )
        return min(relative_ess(proposed), float(np.exp(log_ratio)))

    def _draw(self, rng: np.random.Generator, trials: int) -> dict[Quantity, Array]:
        """Draw the readings, and the inputs that are not solved for."""
        values = self._sampler(rng, trials)
        given: dict[Quantity, Array] = dict(
            zip(self._drawn, values[2 * len(self._equations) :], strict=True)
        )
        draw = np.ones(1)
        for equation, reading, spread, dof in zip(
            self._equations, self._readings, values[::2], values[1::2], strict=False
        ):
            spread = spread * draw if equation.shares_scale else spread
            given[reading] = draw = equation.draw(rng, spread, dof, trials)
        return given

    def _weigh_readings(self, given: Feed) -> Any:
        """Return the part of the log weight that the drawn readings and their noise decide."""
        spreads = self._spreads(given)
        parts = [
            e.likelihood.fiducial_log_weight(given[reading], e.values[..., None], spread)
            for e, reading, spread in zip(self._equations, self._readings, spreads, strict=True)
        ]
        return sum(part.reshape(-1, part.shape[-1]).sum(axis=0) for part in parts if np.ndim(part))


def _list_equations(problem: Problem) -> list[Equation]:
    if problem.is_hierarchy:
        raise Unsuitable("the model is a hierarchy")
    if not all(o.likelihood.supports("draw_fiducial") for o in problem.observations):
        raise Unsuitable("a likelihood has no Supplement 1 draws")
    sets = [equations_of(observation) for observation in problem.observations]
    equations = [equation for found in sets for equation in found or ()]
    count = sum(equation.values.size for equation in equations)
    if None in sets or count > problem.size:
        raise Unsuitable("there are more readings than quantities to solve for")
    if count > _MAX_EQUATIONS:
        raise Unsuitable(f"there are more than {_MAX_EQUATIONS} equations")
    return equations


def _choose_solved(
    problem: Problem, rows: list[Quantity], at_point: Feed, barred: list[Input]
) -> list[Input]:
    """Choose the improper unknowns, then the inputs whose priors are widest beside the noise."""
    chosen = list(problem.improper)
    left = sum(row.size for row in rows) - sum(item.size for item in chosen)
    candidates = [q for q in problem.inputs if q not in {*chosen, *barred} and q.kind != LATENT]
    if left > 0 and sum(item.size for item in candidates) == left:
        chosen, left = chosen + candidates, 0
    if left > 0:
        x = join([at_point[item] for item in problem.inputs], problem.inputs, (1,))
        jacobian = VectorFunction(rows, problem.inputs).jacobian(x, at_point)[..., 0]
        spreads = problem.typical[1]
        jacobian = np.nan_to_num(jacobian * np.where(spreads > 0, spreads, 1), posinf=0, neginf=0)
    while left > 0 and (
        candidates := [q for q in candidates if q.size <= left and q not in chosen]
    ):
        basis = np.linalg.qr(jacobian[:, problem.mask(chosen)])[0]
        rest = jacobian - basis @ (basis.T @ jacobian)
        reaches = [
            np.linalg.svd(rest[:, problem.mask([q])], compute_uv=False)[-1] for q in candidates
        ]
        chosen.append(candidates[np.argmax(reaches)])
        left -= chosen[-1].size
    if left:
        raise Unsuitable("the equations and the unknowns differ in number")
    return [item for item in problem.inputs if item in chosen]
