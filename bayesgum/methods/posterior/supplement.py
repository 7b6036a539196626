"""Supplement 1 draws as proposals (Forbes 2012, sections 4.3 and 6).

The readings and the influence quantities are drawn as Monte Carlo draws them, and the equations
are solved for the rest. The weight, target over proposal, is then the prior of what was solved for
over |det J|. Where the equations have several roots, one is chosen in proportion to its weight
and carries the sum of them all, which samples every branch rightly.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgum.distributions.base import Array
from bayesgum.graph.decorrelation import LATENT
from bayesgum.graph.estimates import inputs_of
from bayesgum.graph.evaluation import Feed
from bayesgum.graph.input import Input
from bayesgum.graph.newton import Roots, solve_each
from bayesgum.graph.node import downstream
from bayesgum.graph.quantity import Quantity, placeholder
from bayesgum.graph.repeated_function import UnrolledFunction, repeated_function
from bayesgum.graph.sampling import Sampler
from bayesgum.graph.vector_function import VectorFunction, join, split
from bayesgum.methods.gum.factorisation import Factorisation
from bayesgum.methods.gum.marquardt import restricted
from bayesgum.methods.monte_carlo.inversion import invert, search
from bayesgum.methods.posterior.chain import Block, Proposals, efficiency
from bayesgum.methods.posterior.equations import Equation, equations_of
from bayesgum.methods.posterior.lockstep import MOST_IN_LOCKSTEP, Lockstep
from bayesgum.methods.posterior.problem import Problem

_MOST_EQUATIONS = 40
_MOST_BRANCHES = 8


class Unsuitable(Exception):
    """Why Supplement 1 cannot feed the chain."""


class SupplementProposal:
    kind = "supplement_1"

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
        self._centres, self._scales = (
            np.concatenate([np.ravel(part) for part in parts])[:, None]
            for parts in (centres.values(), scales)
        )
        central = {**split(self._guess[:, None], problem.inputs), **centres}
        self.solved = _choose(problem, rows, central, barred)
        self._rows = problem.mask(self.solved)
        self._drawn = [item for item in problem.inputs if item not in self.solved]
        self._sampler = Sampler([*noise, *self._drawn])
        self.residuals = repeated_function(rows, self.solved)
        self.width = self._sampler.program.width + self.residuals.program.width * (
            1 + self.residuals.rows
        )
        self.anchors = [self._first_anchor(central, rng)]
        slopes = self.residuals.jacobian(self.anchors[0][:, None], central)[..., 0]
        if not np.isfinite(slopes).all() or (factors := Factorisation(slopes)).undetermined():
            raise Unsuitable("the equations are singular at their solution")
        self._slopes = slopes
        self._lockstep: Lockstep | None = None
        self._resolution = 1e-3 * np.linalg.norm(factors.root(), axis=1)[:, None]

    @property
    def solution(self) -> Array:
        """All inputs, at a solution for the readings as stated."""
        x = self._guess.copy()
        x[self._rows] = self.anchors[0]
        return x

    @property
    def at_once(self) -> int:
        """Unrolled steps on one block are too short to repay a call, or a thread."""
        return 4 if isinstance(self.residuals, UnrolledFunction) and self.problem.quick else 1

    def __call__(self, *blocks: Block) -> Proposals:
        trials = sum(count for _, count in blocks)
        with np.errstate(all="ignore"):
            feeds, excesses = zip(*(self._draw(*block) for block in blocks), strict=True)
            given = {leaf: np.concatenate([f[leaf] for f in feeds], axis=-1) for leaf in feeds[0]}
            roots, weights = self._solved(given, trials)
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
        """Add the branches that dispersed starts and the `modes` reveal. Returns the efficiency."""
        trials = 2048 if self.problem.quick else 128
        for _ in range(_MOST_BRANCHES):
            with np.errstate(all="ignore"):
                given, excess = self._draw(rng, trials)
                roots, weights = self._branches(given, trials)
                total = np.logaddexp.reduce(weights, axis=0)
                missed = None
                if not self.residuals.is_linear:
                    missed = self._missed(given, roots, total, modes, rng)
                    if missed is None:
                        missed = self._unreached(given, roots, weights, rng)
            if missed is None:
                self._try_lockstep(given, roots, total)
                return efficiency(np.where(np.isfinite(total + excess), total + excess, -np.inf))
            self.anchors.append(missed)
        raise Unsuitable("Newton's method does not find every solution for every draw")

    def _try_lockstep(self, given: Feed, roots: list[Array], weights: Array) -> None:
        """Adopt it if it finds nearly all of these careful `roots`, and never another."""
        function = self.residuals
        small = isinstance(function, UnrolledFunction) and function.rows <= MOST_IN_LOCKSTEP
        if not small or len(roots) > 1 or function.is_linear or np.isinf(weights).all():
            return
        lockstep = Lockstep(function, self.anchors[0], self._slopes)  # type: ignore[arg-type]
        found = lockstep(given, len(weights))
        agree = self._coincide(found.x, roots[0])
        if agree.mean() > 0.9 and np.array_equal(agree, found.found):
            self._lockstep, self._slight = lockstep, np.median(weights[np.isfinite(weights)]) - 6

    def _solved(self, given: Feed, trials: int) -> tuple[list[Array], list[Array]]:
        if self._lockstep is None:
            return self._branches(given, trials)
        found = self._lockstep(given, trials)
        weights = self._weight(found)
        # The audit vouches only for one root having weight; full steps may leap to another.
        if len(again := np.flatnonzero(weights < self._slight)):
            (found.x[:, again],), (weights[again],) = self._branches(
                restricted(given, again), len(again)
            )
        return [found.x], [weights]

    def _missed(
        self, given: Feed, roots: list[Array], total: Array, modes: Array, rng: np.random.Generator
    ) -> Array | None:
        """A root with some weight that no anchor leads to. Draws without weight are
        searched first.
        """
        count = 48 if self.problem.quick else 4
        trials = np.concatenate([np.flatnonzero(np.isinf(total))[:count], np.arange(count)])
        some, each = restricted(given, trials), 8 if self.problem.quick else 4
        # Where most starts arrive soon, more of them find more roots than longer searches do.
        for iterations in (12, 24) if self.problem.quick else (24,):
            found = search(
                self.residuals, some, self.anchors[0], len(trials), each, rng, iterations
            )
            if found.found.mean() > 2 / 3:
                break
        which = np.repeat(trials, each)
        for mode in modes[self._rows].T if modes.shape[1] > 1 else ():
            more = invert(self.residuals, some, mode[:, None], len(trials))
            found, which = (
                Roots(np.hstack([found.x, more.x]), np.append(found[1], more[1])),
                np.append(which, trials),
            )
        weights = self._weight(found)
        for x in roots:
            weights[self._coincide(found.x, x[:, which])] = -np.inf
        typical = np.logaddexp.reduce(total) - np.log(len(total))
        return found.x[:, np.argmax(weights)] if weights.max() > typical - 12 else None

    def _unreached(
        self, given: Feed, roots: list[Array], weights: list[Array], rng: np.random.Generator
    ) -> Array | None:
        """A point near the `roots`, with some weight, that no anchor leads back to.

        Each point solves the equations for the readings it predicts. So this needs no search, and
        finds what only a few draws lose, such as the second root at a turning point.
        """
        branches, trials = np.nonzero(np.isfinite(weights))
        if not len(trials):
            return None
        typical = np.logaddexp.reduce(np.ravel(weights)) - np.log(len(weights[0]))
        x, some = np.array(roots)[branches, :, trials].T, restricted(given, trials)
        shifts = rng.standard_normal(x.shape) * 2 ** rng.uniform(-3, 1, len(trials))
        x = x + solve_each(self.residuals.slopes(x, some), shifts)[0]
        readings = join([given[t] for t in self._targets], self._targets, (len(weights[0]),))
        predicted = readings[:, trials] + self._scales * self.residuals(x, some)
        drawn, ours = (
            np.linalg.norm((y - self._centres) / self._scales, axis=0)
            for y in (readings, predicted)
        )
        some = {**some, **split(predicted, self._targets)}
        own = self._weight(Roots(x, solve_each(self.residuals.slopes(x, some), shifts)[1]))
        kept = np.flatnonzero((ours <= np.nanquantile(drawn, 0.999)) & (own > typical - 12))
        if not len(kept):
            return None
        x, own = x[:, kept], own[kept]
        for found in self._branches(restricted(some, kept), len(kept))[0]:
            own[self._coincide(found, x)] = -np.inf
        return x[:, np.argmax(own)] if own.max() > -np.inf else None

    def _central_readings(
        self, rng: np.random.Generator
    ) -> tuple[dict[Quantity, Array], list[Array]]:
        self._drawn = []
        given = self._draw(rng, 256)[0]
        quantiles = [np.nanquantile(given[t], [0.16, 0.5, 0.84], axis=-1) for t in self._targets]
        centres = {
            target: (equation.values if equation.noise.additive else middle)[..., None]
            for target, equation, (_, middle, _) in zip(
                self._targets, self.equations, quantiles, strict=True
            )
        }
        return centres, [
            np.maximum((high - low) / 2, np.spacing(np.abs(high))) for low, _, high in quantiles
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
            if np.ndim(more := equation.noise.fiducial_excess(draw)):
                excess += more.reshape(-1, trials).sum(axis=0)
        return given, excess

    def _branches(self, given: Feed, trials: int) -> tuple[list[Array], list[Array]]:
        roots: list[Array] = []
        weights = []
        for anchor in self.anchors:
            found = invert(self.residuals, given, anchor[:, None], trials, iterations=30)
            weights.append(self._weight(found))
            for x in roots:
                weights[-1][self._coincide(found.x, x)] = -np.inf
            roots.append(found.x)
        return roots, weights

    def _coincide(self, a: Array, b: Array) -> Any:
        return (
            np.abs(a - b)
            <= self._resolution
            + 1e-9 * np.abs(a - self.anchors[0][:, None])
            + 16 * np.spacing(np.abs(a))
        ).all(axis=0)

    def _weight(self, roots: Roots) -> Array:
        weight = -roots.log_determinant
        for item, x in zip(self.solved, split(roots.x, self.solved).values(), strict=True):
            law = item.over_trials()
            low, high = law.support()
            density = np.where((x >= low) & (x <= high), law.log_density(x), -np.inf)
            weight = weight + density.reshape(-1, len(weight)).sum(axis=0)
        return np.where(np.isfinite(weight), weight, -np.inf)

    def _first_anchor(self, central: Feed, rng: np.random.Generator) -> Array:
        start = self._guess[self._rows]
        with np.errstate(all="ignore"):
            found = invert(self.residuals, central, start[:, None], 1)
            if not self.residuals.is_linear and np.isinf(self._weight(found)[0]):
                others = search(self.residuals, central, start, 1, 48, rng)
                found = Roots(np.hstack([found.x, others.x]), np.append(found[1], others[1]))
            if not found.found.any():
                raise Unsuitable("the equations have no solution for the readings as stated")
            return found.x[
                :,
                np.argmax(np.where(found.found, np.maximum(self._weight(found), -1e300), -np.inf)),
            ]


def _equations(problem: Problem) -> list[Equation]:
    if problem.is_hierarchy:
        raise Unsuitable("the model is a hierarchy")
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
