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
from bayesgum.engine.evaluation import Feed
from bayesgum.engine.sampling import Sampler
from bayesgum.engine.vector_function import VectorFunction, join, split
from bayesgum.graph.input import Input
from bayesgum.graph.node import downstream
from bayesgum.graph.quantity import Quantity, placeholder
from bayesgum.methods.posterior.branches import Branches, Readings, Unsuitable
from bayesgum.methods.posterior.chain import Block, Proposals, efficiency
from bayesgum.methods.posterior.equations import Equation, equations_of
from bayesgum.methods.posterior.problem import Problem
from bayesgum.model.decorrelation import LATENT

_MOST_EQUATIONS = 40
_MOST_BRANCHES = 8


class SupplementProposal:
    kind = "supplement_1"
    at_once = 1

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.equations = _equations(problem)
        self.problem, self._guess = problem, problem.typical()[0]
        self._targets = [placeholder(equation.values.shape) for equation in self.equations]
        noise = [q for equation in self.equations for q in (equation.spread, equation.dof)]
        barred = inputs_of(noise)
        if any(not item.distribution.proper for item in barred):
            raise Unsuitable("the noise depends on an unknown")
        self._sampler = Sampler(noise)
        centres, scales = self._central_readings(rng)
        rows = [
            (e.prediction - t) / s
            for e, t, s in zip(self.equations, self._targets, scales, strict=True)
        ]
        central = {**split(self._guess[:, None], problem.inputs), **centres}
        self.solved = _choose(problem, rows, central, barred)
        self._rows = problem.mask(self.solved)
        self._drawn = [item for item in problem.inputs if item not in self.solved]
        self._sampler = Sampler([*noise, *self._drawn])
        self.residuals = VectorFunction(rows, self.solved)
        self.width = self._sampler.program.width + self.residuals.program.width * (
            1 + self.residuals.rows
        )
        columns = (
            np.concatenate([np.ravel(a) for a in p])[:, None] for p in (centres.values(), scales)
        )
        readings, start = Readings(self._targets, *columns), self._guess[self._rows]
        self.branches = Branches(self.residuals, readings, central, start, problem.quick, rng)

    @property
    def solutions(self) -> Array:
        """All inputs, with a column for each branch. The first is for the readings as stated."""
        x = np.repeat(self._guess[:, None], len(self.branches.anchors), axis=1)
        x[self._rows] = np.transpose(self.branches.anchors)
        return x

    def __call__(self, *blocks: Block) -> Proposals:
        trials = sum(count for _, count in blocks)
        with np.errstate(all="ignore"):
            feeds, excesses = zip(*(self._draw(*block) for block in blocks), strict=True)
            given = {leaf: np.concatenate([f[leaf] for f in feeds], axis=-1) for leaf in feeds[0]}
            roots, weights = self.branches(given, trials)
            chosen, total = roots[0], weights[0]
            for x, weight in zip(roots[1:], weights[1:], strict=True):
                total = np.logaddexp(total, weight)
                chance = np.concatenate([rng.random(count) for rng, count in blocks])
                chosen = np.where(np.log(chance) < weight - total, x, chosen)
            total = total + np.concatenate(excesses)
        feed = {**given, **split(chosen, self.solved)}
        x = join([feed[item] for item in self.problem.inputs], self.problem.inputs, (trials,))
        failed = int(np.all([np.isnan(x[0]) for x in roots], axis=0).sum())
        return Proposals(x, np.where(np.isfinite(total), total, -np.inf), failed)

    def audit(self, rng: np.random.Generator, modes: Array) -> float:
        """Add the branches that a search and the `modes` reveal. Returns the efficiency."""
        trials = 2048 if self.problem.quick else 128
        for _ in range(_MOST_BRANCHES):
            with np.errstate(all="ignore"):
                given, excess = self._draw(rng, trials)
                total = self.branches.audit(given, trials, modes[self._rows], rng)
            if total is not None:
                return efficiency(np.where(np.isfinite(total + excess), total + excess, -np.inf))
        raise Unsuitable("Newton's method does not find every solution for every draw")

    def _central_readings(
        self, rng: np.random.Generator
    ) -> tuple[dict[Quantity, Array], list[Array]]:
        self._drawn = []
        given = self._draw(rng, 256)[0]
        quantiles = [
            (np.nanquantile if np.isnan(x).any() else np.quantile)(x, [0.16, 0.5, 0.84], axis=-1)
            for x in (given[target] for target in self._targets)
        ]
        centres = {
            target: (equation.values if equation.likelihood.is_additive else middle)[..., None]
            for target, equation, (_, middle, _) in zip(
                self._targets, self.equations, quantiles, strict=True
            )
        }
        # A stated spread is the same for every seed, which lets equal models share their steps.
        scales = [
            np.broadcast_to(equation.spread.detail, low.shape)
            if equation.states_spread
            else (high - low) / 2
            for equation, (low, _, high) in zip(self.equations, quantiles, strict=True)
        ]
        return centres, [
            np.maximum(scale, np.spacing(np.abs(high)))
            for scale, (_, _, high) in zip(scales, quantiles, strict=True)
        ]

    def _draw(self, rng: np.random.Generator, trials: int) -> tuple[dict[Quantity, Array], Any]:
        """The leaves of the residuals, and the part of the log weight that they alone decide."""
        values = self._sampler(rng, trials)
        given: dict[Quantity, Array] = dict(
            zip(self._drawn, values[2 * len(self.equations) :], strict=True)
        )
        excess, draw = np.zeros(trials), np.ones(1)
        for equation, target, spread, dof in zip(
            self.equations, self._targets, values[::2], values[1::2], strict=False
        ):
            given[target] = draw = equation.draw(
                rng, spread * draw if equation.shares_scale else spread, dof, trials
            )
            if np.ndim(more := equation.likelihood.fiducial_log_weight(draw)):
                excess += more.reshape(-1, trials).sum(axis=0)
        return given, excess


def _equations(problem: Problem) -> list[Equation]:
    if problem.is_hierarchy:
        raise Unsuitable("the model is a hierarchy")
    if not all(o.likelihood.supports("draw_fiducial") for o in problem.observations):
        raise Unsuitable("a likelihood has no Supplement 1 draws")
    sets = [equations_of(observation) for observation in problem.observations]
    equations = [equation for found in sets for equation in found or ()]
    count = sum(equation.values.size for equation in equations)
    if None in sets or count > problem.size:
        raise Unsuitable("there are more readings than quantities to solve for")
    if count > _MOST_EQUATIONS:
        raise Unsuitable(f"there are more than {_MOST_EQUATIONS} equations")
    return equations


def _choose(
    problem: Problem, rows: list[Quantity], central: Feed, barred: list[Input]
) -> list[Input]:
    """What to solve for: the improper unknowns, then the inputs whose priors are widest beside the
    noise.
    """
    chosen, wanted = list(problem.improper), sum(row.size for row in rows)
    left = wanted - sum(item.size for item in chosen)
    candidates = [
        item for item in problem.inputs if item not in {*chosen, *barred} and item.kind != LATENT
    ]
    if left > 0 and sum(item.size for item in candidates) == left:
        chosen, left = chosen + candidates, 0
    if left > 0:
        x, spreads = problem.typical()
        slopes = VectorFunction(rows, problem.inputs).jacobian(x[:, None], central)[..., 0]
        slopes = np.nan_to_num(slopes * np.where(spreads > 0, spreads, 1), posinf=0, neginf=0)
    while left > 0 and (
        candidates := [item for item in candidates if item.size <= left and item not in chosen]
    ):
        basis = np.linalg.qr(slopes[:, problem.mask(chosen)])[0]
        rest = slopes - basis @ (basis.T @ slopes)
        chosen.append(
            max(
                candidates,
                key=lambda item: np.linalg.svd(rest[:, problem.mask([item])], compute_uv=False)[-1],
            )
        )
        left -= chosen[-1].size
    if left:
        raise Unsuitable("the equations and the unknowns differ in number")
    # A flat stretch of a prediction holds probability that no solution ever lands on.
    for node in downstream(rows, chosen):
        if node.op.stepped or node.op.name in ("maximum", "minimum"):
            raise Unsuitable(f"a prediction is piecewise ({node.op.name})")
    return [item for item in problem.inputs if item in chosen]
