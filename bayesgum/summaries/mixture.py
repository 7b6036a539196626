"""Mixtures of multivariate t distributions, fitted to weighted points."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesgum._util.arrays import Array


@dataclass(frozen=True, eq=False)
class Component:
    share: float
    centre: Array
    root: Array
    dof: float

    def squared_distances(self, z: Array) -> Array:
        white = np.linalg.inv(self.root) @ (z - self.centre[:, None])
        return np.asarray(np.einsum("in,in->n", white, white))

    def log_density(self, squares: Array) -> Array:
        """With its share, at points with these `squared_distances`."""
        half = (self.dof + len(self.centre)) / 2
        constant = (
            math.lgamma(half)
            - math.lgamma(self.dof / 2)
            - len(self.centre) / 2 * math.log(self.dof * math.pi)
        )
        constant += math.log(self.share) - np.linalg.slogdet(self.root)[1]
        return constant - half * np.log1p(squares / self.dof)


def rescaled(mixture: Sequence[Component], share: float) -> list[Component]:
    whole = sum(component.share for component in mixture)
    return [replace(component, share=share * component.share / whole) for component in mixture]


def draw(mixture: Sequence[Component], rng: np.random.Generator, trials: int) -> Array:
    """Independent draws, so in no order of components."""
    shares = np.array([component.share for component in mixture])
    counts = rng.multinomial(trials, shares / shares.sum())
    parts = []
    for component, count in zip(mixture, counts, strict=True):
        z = component.root @ rng.standard_normal((len(component.centre), count))
        parts.append(
            component.centre[:, None]
            + z / np.sqrt(rng.chisquare(component.dof, count) / component.dof)
        )
    return np.concatenate(parts, axis=1).take(rng.permutation(trials), axis=1)


def log_densities(mixture: Sequence[Component], z: Array) -> Array:
    """A row for each component."""
    return np.array(
        [component.log_density(component.squared_distances(z)) for component in mixture]
    )


def log_sum(terms: Array) -> Array:
    top = terms.max(axis=0)
    return top + np.log(np.exp(terms - top).sum(axis=0))


def refitted(
    mixture: Sequence[Component], z: Array, weights: Array, iterations: int
) -> list[Component]:
    """Expectation-maximisation with fixed degrees of freedom (Cappé and others, 2008).

    Each covariance is drawn towards its old one, as far as few points support it.
    """
    old = [component.root @ component.root.T for component in mixture]
    weights = weights / weights.sum()
    for _ in range(iterations):
        squares = [component.squared_distances(z) for component in mixture]
        terms = np.array(
            [component.log_density(s) for component, s in zip(mixture, squares, strict=True)]
        )
        memberships = np.exp(terms - log_sum(terms)) * weights
        fitted = []
        for component, own, distances, before in zip(
            mixture, memberships, squares, old, strict=True
        ):
            share = own.sum()
            points = share**2 / (own @ own) if share > 1e-9 else 0.0
            if points < 3:
                fitted.append(replace(component, share=max(share, 1e-9)))
                continue
            pull = own * (component.dof + len(z)) / (component.dof + distances)
            centre = z @ pull / pull.sum()
            deviations = z - centre[:, None]
            trust = points / (points + 3 * len(z))
            covariance = trust * (deviations * pull) @ deviations.T / share + (1 - trust) * before
            try:
                fitted.append(
                    Component(share, centre, np.linalg.cholesky(covariance), component.dof)
                )
            except np.linalg.LinAlgError:
                fitted.append(component)
        mixture = fitted
    return list(mixture)


def divided(mixture: Sequence[Component], z: Array, weights: Array) -> list[Component]:
    """The larger components, each split in two along the direction in which it fits worst."""
    terms = log_densities(mixture, z)
    parts = []
    for component, own in zip(mixture, np.exp(terms - log_sum(terms)) * weights, strict=True):
        white = np.clip(np.linalg.solve(component.root, z - component.centre[:, None]), -6, 6)
        direction = white @ (own * (np.einsum("in,in->n", white, white) - len(z)))
        if component.share < 0.1 or not direction.any():
            parts.append(component)
            continue
        shift = 0.6 * component.root @ (direction / np.linalg.norm(direction))
        parts += [
            replace(component, share=component.share / 2, centre=component.centre + s)
            for s in (shift, -shift)
        ]
    return parts
