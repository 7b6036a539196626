"""Look for probability where the chains never went.

Peaks are not all of a posterior: a prediction that levels off leaves a low, wide shelf, which no
climb finds and no proposal reaches. Scouts are importance samples from each peak, and from the
main peak drawn out ever further along each variable. They weigh what lies beyond the draws.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.estimates import inputs_of
from bayesgum.methods.posterior.modes import Mode
from bayesgum.methods.posterior.target import Target
from bayesgum.summaries.intervals import tails

_STRETCHES = (4, 16, 64, 256, 2048, 32768)
_MOST_VARIABLES = 24
_MOST_MISSED = 1e-3


class Beyond(NamedTuple):
    """What the scouts found outside the range of the draws."""

    #: Gaussians that cover it, if its probability matters; the first has the greatest `share`.
    missed: list[Mode]
    #: A point in it.
    place: Array
    #: Rows of the variables whose variance it would raise by half or more.
    unsettled: list[int]
    #: Names of the unknowns along which the missed part runs on without end.
    endless: Sequence[str] = ()


class Scouts:
    def __init__(self, target: Target, modes: list[Mode], rng: np.random.Generator) -> None:
        self._target = target
        self._parties: list[Mode] = []
        if (main := modes[0]).root.ndim == 1:
            return
        size = len(main.v)
        budget = int(4e6 // target.cost) if target.problem.quick else 400
        self._parties = [*modes, *_drawn_out(target, main)][: max(budget // 24, 1)]
        count = int(np.clip(budget // len(self._parties), 24, 192))
        z = rng.standard_normal((len(self._parties), size, count))
        roots = np.array([party.root for party in self._parties])
        v = np.array([party.v for party in self._parties])[..., None] + roots @ z
        flat = np.moveaxis(v, 1, 0).reshape(size, -1)
        with np.errstate(all="ignore"):
            volumes = np.linalg.slogdet(roots)[1]
            heights = target(flat).reshape(-1, count) - target.guide(main.v[:, None])[0]
            # In units of the main peak's probability by Laplace's approximation.
            log_weights = heights + (z**2).sum(axis=1) / 2 + (volumes - volumes[0])[:, None]
            self._x = target.natural(flat).reshape(size, -1, count)
            if target.problem.has_walls:  # The guide's height says nothing of the true density's.
                log_weights -= np.logaddexp.reduce(log_weights[0]) - math.log(count)
        usable = np.isfinite(log_weights) & np.isfinite(self._x).all(axis=0)
        self._weights = np.where(usable, np.exp(np.minimum(log_weights, 300)), 0.0) / count
        # One wide scout that lands on the peak would inflate the total, and so hide any shelf.
        self._total = self._weights.sum(axis=1)[_worth(self._weights, 5)].max(
            initial=1 / main.share
        )

    def beyond(self, x: Array, ess: float, has_variance: Any) -> Beyond:
        """`x` holds the draws, worth `ess` independent ones; `has_variance` marks rows of it."""
        if not self._parties:
            return Beyond([], x[:, 0], [])
        # Not the very ends, so that a stray draw cannot vouch for all the way to it.
        x, skipped = x[:, :: max(x.shape[1] // 25_000, 1)], min(4, x.shape[1] // 10)
        ends = np.array([_inner_ends(row, skipped) for row in x])[..., None, None]
        outside = ((self._x < ends[:, 0]) | (self._x > ends[:, 1])).any(axis=0)
        weights = self._weights * outside / self._total
        with np.errstate(all="ignore"):
            sure = _worth(weights, 2.5)  # One or two scouts could be a fluke.
            shares = np.where(sure, weights.sum(axis=1), 0.0)
            z = (self._x - x.mean(axis=1)[:, None, None]) / x.std(axis=1)[:, None, None]
            decisive = (np.where(weights > 0, weights * z**2, 0.0).sum(axis=2) > 0.5) & sure
        order = np.argsort(-shares)[:6]
        # Several times what right draws would leave outside. Slow mixing is no excuse for missing
        # what decides a u: it is often the very symptom.
        slow = np.where(decisive[has_variance].any(axis=0), 0.0, 10 / max(ess, 1))
        least = _MOST_MISSED + min(len(x), 10) * (30 / x.shape[1] + slow)
        missed = [replace(self._parties[i], share=shares[i]) for i in order if shares[i] > least[i]]
        place = self._x[:, order[0], np.argmax(weights[order[0]])]
        unsettled = np.flatnonzero(decisive.any(axis=1)).tolist()
        return Beyond(missed, place, unsettled, self._endless(place) if missed else ())

    def _endless(self, place: Array) -> list[str]:
        target = self._target
        with np.errstate(all="ignore"):
            gone = target.has_run_away(target.unconstrained(place[:, None]))[:, 0]
        return [target.problem.names[row] for row in np.flatnonzero(gone)]


def _inner_ends(draws: Array, skipped: int) -> tuple[float, float]:
    low, high = tails(draws, skipped + 1)
    return np.sort(low)[skipped], np.sort(high)[-1 - skipped]


def _worth(weights: Array, scouts: float) -> Any:
    """Which parties' weights count for at least so many equal ones."""
    return weights.sum(axis=1) ** 2 >= scouts * (weights**2).sum(axis=1)


def _drawn_out(target: Target, mode: Mode) -> list[Mode]:
    """Along each variable by itself, and along the ridge on which the others follow it."""
    inverse, directions = np.linalg.inv(mode.root), []
    for row in np.flatnonzero(~target.is_effect)[:_MOST_VARIABLES]:
        alone, ridge = (d / np.linalg.norm(d) for d in (inverse[:, row], mode.root[row]))
        directions += [alone] if abs(alone @ ridge) > 0.999 else [alone, ridge]
    parties = [
        Mode(mode.v, mode.root + (stretch - 1) * np.outer(mode.root @ direction, direction))
        for stretch in _STRETCHES
        for direction in directions
    ]
    problem = target.problem
    noise = set(inputs_of(o.spread for o in problem.observations))
    rows = problem.mask(item for item in problem.inputs if item in noise) & target.is_logarithmic
    if not rows.any():
        return parties
    # Unknown noise grows to excuse a poor fit, so that a shelf lies at a far greater scale.
    alone = np.diag(np.where(rows, 1.0, 0.0))
    roots = [np.linalg.qr(np.vstack([party.root.T * ~rows, alone])).R.T for party in parties]
    return parties + [Mode(mode.v + 2 * rows, root) for root in roots]
