"""Walk outward along each unknown with an improper prior, to see whether its probability ends.

No sampler can show that a posterior is improper, and few show that it lacks a variance. The walk
follows the ridge of the density, and integrates across it by Laplace's approximation.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions import LogFlat
from bayesgum.methods.posterior.ascent import ascend
from bayesgum.methods.posterior.modes import NEGLIGIBLE, Mode
from bayesgum.methods.posterior.target import Target

_STEPS = 16
# A trough this deep keeps any sampler, and any sensible limits, away from what lies beyond.
_REMOTE = -14.0


@dataclass
class Tails:
    """Names of elements. The probability of those in `remote` resumes only beyond a deep trough."""

    improper: list[str] = field(default_factory=list)
    remote: list[str] = field(default_factory=list)
    no_variance: list[str] = field(default_factory=list)


def walk_out(target: Target, mode: Mode) -> Tails:
    rows, sides = _directions(target)
    if not len(rows) or mode.root.ndim == 1:
        return Tails()
    widths, leads, roots = _conditional(mode.root, rows)
    logarithmic, walkers = target.is_logarithmic[rows], np.arange(len(rows))
    with np.errstate(all="ignore"):
        top = target.guide(mode.v[:, None])[0] + np.linalg.slogdet(mode.root)[1]
        v, reached = np.repeat(mode.v[:, None], len(rows), axis=1), np.zeros(len(rows))
        masses, reaches = np.full((2, _STEPS, len(rows)), np.nan)
        for step in range(_STEPS):
            distance = np.where(step, 4 * reached, 8 * widths)
            distance = np.where(logarithmic, np.minimum(distance, reached + 2.5), distance)
            stride = (sides * (distance - reached))[walkers]
            start = _next_point(target, v[:, walkers], rows[walkers], leads[:, walkers], stride)
            peaks = ascend(
                target, start, roots[walkers], 15, tolerance=0.02, floor=top - 8 * NEGLIGIBLE
            )
            leads[:, walkers] = (peaks.v - v[:, walkers]) / stride
            v[:, walkers], roots[walkers], reached = peaks.v, peaks.roots, distance
            # Probability for each factor of e in the distance from the peak.
            span = np.where(logarithmic, -np.expm1(-distance), distance)
            masses[step, walkers] = (
                peaks.height + _log_volume(peaks.roots, rows[walkers]) + np.log(span[walkers]) - top
            )
            reaches[step] = (
                np.log(span / np.minimum(widths, np.where(logarithmic, 1, np.inf)))
                + logarithmic * distance
            )
            walkers = walkers[masses[step, walkers] > -NEGLIGIBLE]
            if not len(walkers):
                break
    return _judged(target, rows, sides, masses, reaches)


def _directions(target: Target) -> tuple[Array, Array]:
    problem = target.problem
    scales = problem.mask(item for item in problem.inputs if item.family is LogFlat)
    open_ended = problem.mask(problem.improper) & ~target.is_two_sided
    pairs = [(row, side) for row in np.flatnonzero(scales) for side in (1, -1)]
    for row in np.flatnonzero(open_ended & ~scales):
        pairs += [(row, 1)] if target.is_logarithmic[row] else [(row, 1), (row, -1)]
    most = int(np.clip(2e7 // (target.cost * problem.size), 4, 64)) if problem.quick else 0
    rows, sides = np.array(pairs[:most], dtype=int).reshape(-1, 2).T
    return rows, sides


def _conditional(root: Array, rows: Array) -> tuple[Array, Array, Array]:
    """For each row: its width, how the others follow it, and their root when it is held."""
    bases = np.array([root @ np.linalg.qr(root[[row]].T, mode="complete")[0] for row in rows])
    own = bases[np.arange(len(rows)), rows, 0]
    bases[np.arange(len(rows)), rows, 1:] = 0
    return np.abs(own), bases[:, :, 0].T / own, bases[:, :, 1:]


def _next_point(target: Target, v: Array, rows: Array, leads: Array, stride: Array) -> Array:
    """Straight on along the ridge, or with only the walking variable moved, whichever is higher."""
    alone = v + (np.arange(len(v))[:, None] == rows) * stride
    ahead = v + leads * stride
    return np.where(target.guide(ahead) > target.guide(alone), ahead, alone)


def _log_volume(roots: Array, rows: Array) -> Array:
    square = [np.delete(root, row, axis=0) for root, row in zip(roots, rows, strict=True)]
    return np.asarray(np.linalg.slogdet(np.array(square))[1])


def _judged(target: Target, rows: Array, sides: Array, masses: Array, reaches: Array) -> Tails:
    tails = Tails()
    for row, side, mass, reach in zip(rows, sides, masses.T, reaches.T, strict=True):
        mass, reach = mass[np.isfinite(mass)], reach[np.isfinite(mass)]
        if len(mass) < 3:
            continue
        decay, name = (mass[-3] - mass[-1]) / (reach[-1] - reach[-3]), target.problem.names[row]
        if decay < 0.05 and mass[-1] > -NEGLIGIBLE:
            (tails.remote if mass.min() < _REMOTE else tails.improper).append(name)
        elif (
            decay < 2.1
            and mass[-1] + 2 * reach[-1] > -5
            and (side > 0 or not target.is_logarithmic[row])
        ):
            tails.no_variance.append(name)
    return Tails(*(list(dict.fromkeys(names)) for names in vars(tails).values()))
