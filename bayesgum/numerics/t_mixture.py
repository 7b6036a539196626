"""Mixtures of multivariate t distributions, fitted to weighted points. Points are columns."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesgum._util.arrays import Array

# Every component gives this share to a wider copy of itself with very heavy tails. That defensive
# part bounds the importance weights (Hesterberg 1995).
_DEFENSIVE_SHARE, _DEFENSIVE_WIDTH, _DEFENSIVE_DOF = 0.1, 1.5, 2.5
# A new covariance counts as much as the old one when it rests on this many points a dimension.
_POINTS_TO_TRUST = 3
# The halves of a split component lie this many of its widths from its centre.
_SPLIT_SHIFT = 0.6


class Component(NamedTuple):
    share: float
    centre: Array
    #: A square root of the scale matrix.
    chol: Array


def log_sum_exp(terms: Array) -> Array:
    """Return log Σ exp along the first axis, which is −∞ where all terms are or there are none."""
    top = terms.max(axis=0, initial=-1e300)
    with np.errstate(divide="ignore"):
        return top + np.log(np.exp(terms - top).sum(axis=0))


def rescale_shares(components: Sequence[Component], share: float) -> list[Component]:
    """Return the components with shares that add up to `share`."""
    whole = sum(component.share for component in components)
    return [part._replace(share=share * part.share / whole) for part in components]


class Mixture:
    """A normalised mixture of the `components`, which have `dof` degrees of freedom."""

    def __init__(self, components: Iterable[Component], dof: float | None = None) -> None:
        self.components = rescale_shares(list(components), 1)
        shares, self._centres, self._chols = map(np.array, zip(*self.components, strict=True))
        self.shares, self.size = shares, self._centres.shape[1]
        # A t grows less like a normal with the dimension, unless its degrees of freedom grow too.
        self._dof = dof or 8.0 + 2 * self.size
        widths = np.linalg.norm(self._chols, axis=2, keepdims=True)
        self._inverses = np.linalg.inv(self._chols / widths) / widths.swapaxes(1, 2)
        self._log_heights = (np.log(shares) - np.linalg.slogdet(self._chols)[1])[:, None]

    def draw(self, rng: np.random.Generator, trials: int, is_defensive: bool = True) -> Array:
        defensive = rng.random(trials) < _DEFENSIVE_SHARE * is_defensive
        dof = np.where(defensive, _DEFENSIVE_DOF, self._dof)
        z = rng.standard_normal((self.size, trials))
        z *= np.where(defensive, _DEFENSIVE_WIDTH, 1) * np.sqrt(dof / rng.chisquare(dof))
        ends = np.cumsum(rng.multinomial(trials, self.shares))
        for (_, centre, chol), start, end in zip(self.components, [0, *ends], ends, strict=False):
            z[:, start:end] = centre[:, None] + chol @ z[:, start:end]
        return z.take(rng.permutation(trials), axis=1) if len(ends) > 1 else z

    def log_density(self, points: Array) -> Array:
        squares = self.squared_distances(points)
        main = self.log_terms(squares) + math.log(1 - _DEFENSIVE_SHARE)
        wide = self._log_t(squares / _DEFENSIVE_WIDTH**2, _DEFENSIVE_DOF)
        wide += math.log(_DEFENSIVE_SHARE) - self.size * math.log(_DEFENSIVE_WIDTH)
        return log_sum_exp(np.vstack([main, wide]))

    def squared_distances(self, points: Array) -> Array:
        """Return the squared Mahalanobis distances, with a row for each component."""
        squares = np.empty((len(self.shares), points.shape[1]))
        for row, centre, inverse in zip(squares, self._centres, self._inverses, strict=True):
            white = inverse @ (points - centre[:, None])
            np.einsum("in,in->n", white, white, out=row)
        return squares

    def assign(self, points: Array) -> tuple[Array, Array]:
        """Return each point's likeliest component, and its squared distance from that."""
        squares = self.squared_distances(points)
        nearest = self.log_terms(squares).argmax(axis=0)
        return nearest, squares[nearest, np.arange(len(nearest))]

    def refit(self, points: Array, weights: Array) -> Mixture:
        """Take one step of expectation-maximisation (Cappé and others 2008).

        A component's new covariance is blended with its old one, as far as few points support it.
        """
        squares = self.squared_distances(points)
        memberships = self._memberships(squares) * (weights / weights.sum())
        fitted = []
        for old, own, distances, inverse in zip(
            self.components, memberships, squares, self._inverses, strict=True
        ):
            share = max(own.sum(), 1e-100)
            count = 1 / max(np.square(own / share).sum(), 1e-9) if share > 1e-100 else 0.0
            trust = (count - 1) / (count + _POINTS_TO_TRUST * self.size) if count > 1 else 0.0
            if not trust:
                fitted.append(old._replace(share=share))
                continue
            pull = own / share * (self._dof + self.size) / (self._dof + distances)
            centre = old.centre + (points - old.centre[:, None]) @ pull / pull.sum()
            # In the old component's units, the covariance is well conditioned.
            white = inverse @ (points - centre[:, None])
            covariance = trust * (white * pull) @ white.T + (1 - trust + 1e-9) * np.eye(self.size)
            fitted.append(Component(share, centre, old.chol @ np.linalg.cholesky(covariance)))
        return Mixture(fitted, self._dof)

    def split(self, points: Array, weights: Array, min_share: float) -> Mixture:
        """Split each component with `min_share` or more along the direction of greatest skew."""
        memberships = self._memberships(self.squared_distances(points)) * weights
        parts = []
        for old, own, inverse in zip(self.components, memberships, self._inverses, strict=True):
            white = np.clip(inverse @ (points - old.centre[:, None]), -6, 6)
            skew = white @ (own * (np.einsum("in,in->n", white, white) - self.size))
            if old.share < min_share or not (length := np.linalg.norm(skew)) > 0:
                parts.append(old)
                continue
            shift = _SPLIT_SHIFT * old.chol @ (skew / length)
            parts += [Component(old.share / 2, old.centre + s, old.chol) for s in (shift, -shift)]
        return Mixture(parts, self._dof)

    def log_terms(self, squares: Any) -> Any:
        """Return each component's log density with its share, leaving out the defensive parts."""
        return self._log_t(squares, self._dof)

    def _memberships(self, squares: Array) -> Array:
        terms = self.log_terms(squares)
        return np.exp(terms - log_sum_exp(terms))

    def _log_t(self, squares: Array, dof: float) -> Array:
        half = (dof + self.size) / 2
        constant = (
            math.lgamma(half) - math.lgamma(dof / 2) - self.size / 2 * math.log(dof * math.pi)
        )
        return (self._log_heights + constant) - half * np.log1p(squares / dof)
