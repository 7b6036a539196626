"""A heavy-tailed proposal, begun at the posterior's peaks and adapted in warm-up only."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.progress import Progress
from bayesgum.methods.posterior.chain import Block, Proposals, efficiency
from bayesgum.methods.posterior.frame import Frame
from bayesgum.methods.posterior.modes import Mode
from bayesgum.methods.posterior.target import Target
from bayesgum.summaries import mixture
from bayesgum.summaries.mixture import Component


def at_modes(frame: Frame, modes: list[Mode], dof: float) -> list[Component]:
    """A component for each peak. Even a slight one gets a share, since Laplace may misjudge it."""
    if len(modes) == 1:
        return [Component(1.0, np.zeros(len(frame.centre)), np.eye(len(frame.centre)), dof)]
    places = [
        np.linalg.solve(frame.root, np.column_stack([m.v - frame.centre, m.root])) for m in modes
    ]
    shares = [max(mode.share, 0.1 / len(modes)) for mode in modes]
    return mixture.rescaled(
        [Component(s, p[:, 0], p[:, 1:], dof) for s, p in zip(shares, places, strict=True)], 1
    )


class AdaptedProposal:
    """A fitted mixture of t distributions, and a `guard` of very heavy ones that bounds the
    weights.
    """

    kind = "adapted"
    at_once = 1

    def __init__(self, target: Target, frame: Frame, modes: list[Mode]) -> None:
        self.target, self.frame = target, frame
        self.width = target.width
        self._fitted = at_modes(frame, modes, dof=6.0 + 2 * len(frame.centre))
        self._peaks = [replace(peak, root=1.5 * peak.root, dof=2.0) for peak in self._fitted]
        self._set(self._fitted, guard=0.3)
        self.efficiency = 0.0

    def include(self, missed: list[Mode]) -> None:
        """Add these Gaussians, both to be fitted and to stay as they are."""
        places = [
            np.linalg.solve(self.frame.root, np.column_stack([m.v - self.frame.centre, m.root]))
            for m in missed
        ]
        parts = [
            Component(m.share, p[:, 0], p[:, 1:], 6.0) for m, p in zip(missed, places, strict=True)
        ]
        self._peaks = [*mixture.rescaled(self._peaks, 0.3), *mixture.rescaled(parts, 0.7)]
        self._set([*mixture.rescaled(self._fitted, 0.6), *mixture.rescaled(parts, 0.4)], guard=0.3)

    def _set(self, fitted: list[Component], guard: float) -> None:
        self._fitted = fitted
        largest = sorted(fitted, key=lambda component: -component.share)[:3]
        wide = [replace(component, root=1.6 * component.root, dof=4.0) for component in largest]
        # A logarithm often has one long tail, which widening in all directions would hardly reach.
        long = [
            _stretched(largest[0], row) for row in self.frame.root[self.target.is_logarithmic][:8]
        ]
        self._mixture = [
            *mixture.rescaled(fitted, 1 - guard),
            *mixture.rescaled(wide, (0.3 if long else 0.7) * guard),
            *mixture.rescaled(long, 0.45 * guard),
            *mixture.rescaled(self._peaks, (0.25 if long else 0.3) * guard),
        ]

    def __call__(self, *blocks: Block) -> Proposals:
        (block,) = blocks
        _, v, log_weights = self.standardised(*block)
        return Proposals(self.target.natural(v), log_weights)

    def standardised(self, rng: np.random.Generator, trials: int) -> tuple[Array, Array, Array]:
        """Proposals as z and as v, and their log weights."""
        z = mixture.draw(self._mixture, rng, trials)
        v, log_jacobian = self.frame.variables(z)
        return (
            z,
            v,
            self.target(v)
            + log_jacobian
            - mixture.log_sum(mixture.log_densities(self._mixture, z)),
        )

    def adapt(self, rng: np.random.Generator, progress: Progress, thorough: bool = False) -> None:
        """Population Monte Carlo, which keeps the best mixture that it meets."""
        size = len(self.frame.centre)
        trials = int(np.clip(2e8 // self.target.cost, 300 + 30 * size, 3000 + 300 * size)) * (
            4 if thorough else 1
        )
        trials = trials if self.target.problem.quick else 200 + 50 * size
        guard, rounds = (0.3, 30) if thorough else (0.12, 14)
        best, stale, self.efficiency = self._fitted, 0, 0.0
        for done in range(rounds):
            z, v, log_weights = self.standardised(rng, trials)
            progress("Adapting the proposal", done, None)
            now = efficiency(log_weights)
            stale = 0 if now > 1.03 * self.efficiency or now < 0.02 else stale + 1
            if now > self.efficiency:
                best, self.efficiency = self._fitted, now
            if now > 0.86 or stale >= (4 if thorough else 2):
                break
            weights = _tempered(self._usable(v, log_weights), min(20 * size + 30, trials / 8))
            if weights is None:
                break
            z, weights = z[:, weights > 1e-9], weights[weights > 1e-9]
            fitted = self._fitted
            points = weights.sum() ** 2 / (weights @ weights)
            if (
                done
                and len(fitted) < (12 if thorough else 6)
                and points > 4 * len(fitted) * size * (size + 3)
            ):
                fitted = mixture.divided(fitted, z, weights)
            self._set(mixture.refitted(fitted, z, weights, 3 if len(fitted) == 1 else 8), guard)
        self._set(best if self.efficiency else self._fitted, guard)

    def _usable(self, v: Array, log_weights: Array) -> Array:
        """With rectangular noise nearly all may be impossible; then the nearest misses stand in."""
        if not self.target.problem.has_walls or np.isfinite(log_weights).sum() > 10 * len(v) + 20:
            return log_weights
        excess = self.target.excess(v)
        return np.where(excess >= np.quantile(np.maximum(excess, -1e300), 0.95), 0.0, -np.inf)


def _stretched(component: Component, functional: Array) -> Component:
    """Three times as wide in one variable, which is `functional` · z; the others follow it."""
    along = functional @ component.root
    along /= np.linalg.norm(along)
    return replace(component, root=component.root + 2 * np.outer(component.root @ along, along))


def _tempered(log_weights: Array, points: float) -> Array | None:
    """The weights, raised to the greatest power up to one that leaves them worth so many points."""
    if not np.isfinite(log_weights).any():
        return None
    for power in 0.6 ** np.arange(40):
        if efficiency(power * log_weights) * len(log_weights) >= points:
            break
    return np.exp(power * (log_weights - log_weights.max()))
