"""The roots of the observation equations for each draw, and the search for any that are lost."""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.evaluation import Feed
from bayesgum.engine.vector_function import VectorFunction, join, split
from bayesgum.graph.input import Input
from bayesgum.graph.quantity import Quantity
from bayesgum.methods.gum.marquardt import select_feed
from bayesgum.methods.monte_carlo.inversion import invert, search_roots
from bayesgum.numerics.factorisation import Factorisation
from bayesgum.numerics.newton import Roots, solve_each


class Unsuitable(Exception):
    """Why Supplement 1 cannot feed the chain."""


class Readings(NamedTuple):
    """The leaves that take the drawn readings, and columns of their centres and their scales."""

    leaves: list[Quantity]
    centres: Array
    scales: Array


class Branches:
    """Each branch has an anchor, from which Newton's method is started for every draw.

    The `residuals` are (prediction − reading) / scale, and `central` holds the readings as stated.
    A root's log weight is that of its prior over |det J|.
    """

    def __init__(
        self,
        residuals: VectorFunction,
        readings: Readings,
        central: Feed,
        start: Array,
        quick: bool,
        rng: np.random.Generator,
    ) -> None:
        self.residuals, self._readings, self._quick = residuals, readings, quick
        self._inputs: list[Input] = residuals.variables  # type: ignore[assignment]
        self.anchors = [self._first_anchor(central, start, rng)]
        slopes = residuals.jacobian(self.anchors[0][:, None], central)[..., 0]
        if not np.isfinite(slopes).all() or (factors := Factorisation(slopes)).dependent_columns():
            raise Unsuitable("the equations are singular at their solution")
        self._resolution = 1e-3 * np.linalg.norm(factors.covariance_factor(), axis=1)[:, None]

    def audit(
        self, given: Feed, trials: int, modes: Array, rng: np.random.Generator
    ) -> Array | None:
        """Each draw's log weight; or None if a root was being lost, which is now an anchor."""
        roots, weights = self(given, trials)
        total: Array = np.logaddexp.reduce(weights, axis=0)
        if self.residuals.is_linear:
            return total
        self._refuse_blurred(given, roots, weights)
        if (lost := self._missed(given, roots, total, modes, rng)) is None:
            lost = self._unreached(given, roots, weights, rng)
        if lost is None:
            return total
        self.anchors.append(lost)
        return None

    def _refuse_blurred(self, given: Feed, roots: list[Array], weights: list[Array]) -> None:
        """A root that is found at two slightly different places would get twice its weight.

        Two true roots that are so close lie across a turning point, where the slope is reversed.
        """
        for (a, first), (b, second) in itertools.combinations(zip(roots, weights, strict=True), 2):
            if not len(both := np.flatnonzero(np.isfinite(first + second))):
                continue
            way, some = (a - b)[:, None, both], select_feed(given, both)
            here, there = (self.residuals.jvp(x[:, both], way, some)[:, 0] for x in (a, b))
            same = ((here * there).sum(axis=0) > 0) & (np.linalg.norm(here, axis=0) < 0.5)
            if same.sum() > 0.002 * len(first):
                raise Unsuitable("rounding blurs their solutions")

    def _missed(
        self, given: Feed, roots: list[Array], total: Array, modes: Array, rng: np.random.Generator
    ) -> Array | None:
        """A root with some weight that no anchor leads to. Draws without weight are
        searched first.
        """
        count = 48 if self._quick else 4
        trials = np.concatenate([np.flatnonzero(np.isinf(total))[:count], np.arange(count)])
        some, each = select_feed(given, trials), 8 if self._quick else 4
        # Where most starts arrive soon, more of them find more roots than longer searches do.
        for iterations in (12, 24) if self._quick else (24,):
            found = search_roots(
                self.residuals, some, self.anchors[0], len(trials), each, rng, iterations
            )
            if found.found.mean() > 2 / 3:
                break
        which = np.repeat(trials, each)
        for mode in modes.T if modes.shape[1] > 1 else ():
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
        x, some = np.array(roots)[branches, :, trials].T, select_feed(given, trials)
        shifts = rng.standard_normal(x.shape) * 2 ** rng.uniform(-3, 1, len(trials))
        x = x + solve_each(self.residuals.jacobian(x, some), shifts)[0]
        leaves, centres, scales = self._readings
        readings = join([given[t] for t in leaves], leaves, (len(weights[0]),))
        predicted = readings[:, trials] + scales * self.residuals(x, some)
        drawn, ours = (
            np.linalg.norm((y - centres) / scales, axis=0) for y in (readings, predicted)
        )
        some = {**some, **split(predicted, leaves)}
        own = self._weight(Roots(x, solve_each(self.residuals.jacobian(x, some), shifts)[1]))
        kept = np.flatnonzero((ours <= np.sort(np.nan_to_num(drawn))[-3]) & (own > typical - 12))
        if not len(kept):
            return None
        x, own = x[:, kept], own[kept]
        for found in self(select_feed(some, kept), len(kept))[0]:
            own[self._coincide(found, x)] = -np.inf
        return x[:, np.argmax(own)] if own.max() > -np.inf else None

    def __call__(self, given: Feed, trials: int) -> tuple[list[Array], list[Array]]:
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
        for item, x in zip(self._inputs, split(roots.x, self._inputs).values(), strict=True):
            law = item.over_trials()
            low, high = law.support()
            density = np.where((x >= low) & (x <= high), law.log_density(x), -np.inf)
            for row in density.reshape(-1, len(weight)):
                weight += row
        weight[~np.isfinite(weight)] = -np.inf
        return weight

    def _first_anchor(self, central: Feed, start: Array, rng: np.random.Generator) -> Array:
        with np.errstate(all="ignore"):
            found = invert(self.residuals, central, start[:, None], 1)
            if not self.residuals.is_linear and np.isinf(self._weight(found)[0]):
                others = search_roots(self.residuals, central, start, 1, 48, rng)
                found = Roots(np.hstack([found.x, others.x]), np.append(found[1], others[1]))
            if not found.found.any():
                raise Unsuitable("the equations have no solution for the readings as stated")
            return found.x[
                :,
                np.argmax(np.where(found.found, np.maximum(self._weight(found), -1e300), -np.inf)),
            ]
