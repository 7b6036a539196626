"""The roots of the observation equations for each draw, on every branch that matters."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.evaluation import Feed
from bayesgum.engine.vector_function import VectorFunction, split
from bayesgum.graph.input import Input
from bayesgum.methods.gum.marquardt import select_feed
from bayesgum.methods.monte_carlo.inversion import invert
from bayesgum.methods.posterior.proposals.protocol import Unsuitable
from bayesgum.numerics.factorisation import Factorisation
from bayesgum.numerics.newton import Roots

_MAX_BRANCHES = 8
# Newton's method may fail to lead back to this much of the posterior.
_MAX_LOST = 2e-4
# Two roots within this many standard uncertainties of each other are one.
_SAME_ROOT = 1e-3
# Rounding may make one root look like two in this share of the draws.
_MAX_BLURRED = 0.002


class Branches:
    """Each branch has an anchor, from which Newton's method is started for every draw.

    The `residuals` are (prediction − reading) / scale. A root's weight is its prior over |det J|.
    """

    def __init__(self, residuals: VectorFunction, inputs: list[Input]) -> None:
        self._residuals, self._inputs = residuals, inputs
        self.anchors: list[Array] = []

    def __call__(self, given: Feed, trials: int) -> tuple[list[Array], list[Array]]:
        """Return each branch's roots, and their log weights, which are −∞ for a repeated root."""
        roots: list[Array] = []
        log_weights = []
        for anchor in self.anchors:
            found = invert(self._residuals, given, anchor[:, None], trials, iterations=30)
            log_weights.append(self._weigh(found))
            for x in roots:
                log_weights[-1][self._coincide(found.x, x)] = -np.inf
            roots.append(found.x)
        return roots, log_weights

    def find_anchors(self, x: Array, given: Feed, shares: Array, distances: Array) -> Array:
        """Add anchors until Newton's method leads back to the posterior's points `x`.

        Each point solves the equations for the readings that it predicts, which are in `given`. It
        stands for its share of the posterior. The nearest lost point, by `distances`, becomes the
        next anchor. Returns the log weight that each point's draw would get.
        """
        lost = np.ones(len(shares), dtype=bool)
        while shares[lost].sum() > _MAX_LOST:
            if len(self.anchors) == _MAX_BRANCHES:
                raise Unsuitable("Newton's method does not find every solution for every draw")
            nearest = np.flatnonzero(lost)[np.argmin(distances[lost])]
            if not self.anchors:
                self._set_resolution(x[:, [nearest]], select_feed(given, np.array([nearest])))
            self.anchors.append(x[:, nearest])
            roots, log_weights = self(given, len(shares))
            lost = ~np.any([self._coincide(root, x) for root in roots], axis=0)
        self._refuse_blurred(given, roots, log_weights)
        return np.asarray(np.logaddexp.reduce(log_weights, axis=0))

    def _set_resolution(self, x: Array, given: Feed) -> None:
        jacobian = self._residuals.jacobian(x, given)[..., 0]
        if not np.isfinite(jacobian).all() or Factorisation(jacobian).dependent_columns():
            raise Unsuitable("the equations are singular at their solution")
        self._resolution = _SAME_ROOT * np.linalg.norm(np.linalg.inv(jacobian), axis=1)[:, None]

    def _refuse_blurred(self, given: Feed, roots: list[Array], log_weights: list[Array]) -> None:
        """Refuse a root that is found at two slightly different places, and so counted twice.

        Two true roots that are so close lie across a turning point, where the slope is reversed.
        """
        pairs = itertools.combinations(zip(roots, log_weights, strict=True), 2)
        for (a, first), (b, second) in pairs:
            if not len(both := np.flatnonzero(np.isfinite(first + second))):
                continue
            way, some = (a - b)[:, None, both], select_feed(given, both)
            here, there = (self._residuals.jvp(x[:, both], way, some)[:, 0] for x in (a, b))
            same = ((here * there).sum(axis=0) > 0) & (np.linalg.norm(here, axis=0) < 0.5)
            if same.sum() > _MAX_BLURRED * len(first):
                raise Unsuitable("rounding blurs their solutions")

    def _coincide(self, a: Array, b: Array) -> Any:
        rounding = 1e-9 * np.abs(a - self.anchors[0][:, None]) + 16 * np.spacing(np.abs(a))
        return (np.abs(a - b) <= self._resolution + rounding).all(axis=0)

    def _weigh(self, roots: Roots) -> Array:
        log_weights = -roots.log_determinant
        for item, x in zip(self._inputs, split(roots.x, self._inputs).values(), strict=True):
            prior = item.over_trials()
            low, high = prior.support()
            density = np.where((x >= low) & (x <= high), prior.log_density(x), -np.inf)
            log_weights = log_weights + density.reshape(-1, len(log_weights)).sum(axis=0)
        return np.where(np.isfinite(log_weights), log_weights, -np.inf)
