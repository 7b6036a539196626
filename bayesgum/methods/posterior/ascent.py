"""Climb the log posterior density from many points at once.

Newton's method in a basis that each step whitens anew, so that neither the scales of the
variables nor their correlation matter.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.methods.posterior.target import Target
from bayesgum.methods.posterior.trails import Trails

_LENGTHS = np.array([1.0, 3.0, 0.3, 0.05, 3e-3, 1e-5])


class Peaks(NamedTuple):
    """Where each climb ended. `roots` has the shape (climbs, variables, directions); times its
    transpose, each is the covariance of the Gaussian that fits there."""

    v: Array
    height: Array
    roots: Array
    arrived: Any


def ascend(
    target: Target,
    v: Array,
    roots: Array,
    iterations: int,
    tolerance: float = 1e-4,
    floor: float | None = None,
) -> Peaks:
    """Each climb moves only within the span of its `roots`. One that is settling on a top below
    `floor` is not finished.
    """
    v, roots = v.copy(), roots.copy()
    with np.errstate(all="ignore"):
        height = target.guide(v)
        arrived = np.isfinite(height) & (roots.shape[2] == 0)
        active = np.flatnonzero(np.isfinite(height) & ~arrived)
        gains, trails = np.zeros(len(height)), Trails(len(height))
        share_space = roots.shape[1] == roots.shape[2]
        for iteration in range(iterations):
            if not len(active):
                break
            here = v.take(active, axis=1)
            gradient, whitened, concave = _whitened(target, here, roots.take(active, axis=0))
            pull = gradient[:, None] @ whitened
            gain = np.vecdot(pull, pull)[:, 0]
            going = np.isfinite(gain)
            roots[active[going]] = whitened[going]
            arrived[active] = ended = concave & (gain < tolerance)
            going &= ~(ended | (gain < 1e-6 * tolerance) | target.has_run_away(here).any(axis=0))
            trails.mark(active, here, height[active])
            if share_space and iteration >= 6:
                going &= ~trails.join(going & concave, whitened, pull)
            if share_space and iteration >= 8 and len(tops := height[arrived]):
                # It has levelled off far below a peak that is already known.
                going &= height[active] + 30 * gain > tops.max() - 60
            if floor is not None:
                settling, gains[active] = concave & (gain < gains[active] / 2), gain
                going &= ~settling | (height[active] + 30 * gain > floor)
            steps = np.vecdot(whitened, pull).T
            if not going.all():
                active, here, steps, gain, concave = (
                    part.compress(going, axis=-1) for part in (active, here, steps, gain, concave)
                )
            trials = (here[..., None] + steps[..., None] * _LENGTHS).reshape(len(v), -1)
            heights = target.guide(trials)
            best = heights.reshape(-1, len(_LENGTHS)).argmax(axis=1)
            best += np.arange(0, len(heights), len(_LENGTHS))
            higher = heights[best] > height[active] + 1e-3 * tolerance
            if not higher.all():
                # No way up though the slope is not zero: a corner, or the limit of rounding.
                arrived[active] = ~higher & (concave | (gain > tolerance)) & (gain < 100)
                active, best = active[higher], best[higher]
            v[:, active], height[active] = trials.take(best, axis=1), heights[best]
    ends = trails.ends()
    return Peaks(v[:, ends], height[ends], roots[ends], arrived[ends])


def _whitened(target: Target, v: Array, roots: Array) -> tuple[Array, Array, Any]:
    """For each climb: the gradient, new roots, and whether the density is concave."""
    gradient, curvature = target.second_order(v, roots.transpose(1, 2, 0))
    gradient, across = gradient.T, roots.swapaxes(1, 2)
    hessian = across @ curvature.transpose(2, 0, 1)
    # Where a logarithm's density is nearly straight, this keeps its step to a factor of about 20.
    leash = np.where(target.is_logarithmic, np.maximum(np.abs(gradient) / 3, 0.02), 0.0)
    restraint = (across * leash[:, None]) @ roots
    diagonal = np.abs(hessian.diagonal(0, 1, 2)) + restraint.diagonal(0, 1, 2)
    scale = 1 / np.sqrt(np.maximum(diagonal, 1e-6))[:, None]
    both = scale * scale.swapaxes(1, 2)
    hessian, restraint = (hessian + hessian.swapaxes(1, 2)) / -2 * both, restraint * both
    if not (defined := np.isfinite(hessian + restraint)).all():
        undefined = ~defined.all(axis=(1, 2))
        hessian[undefined], restraint[undefined], scale[undefined] = 0, 0, np.nan
    values, vectors = np.linalg.eigh(hessian)
    concave = values[:, 0] > -1e-9
    if not (values > 0).all():
        hessian = (vectors * np.abs(values)[:, None]) @ vectors.swapaxes(1, 2)
    values, vectors = np.linalg.eigh(hessian + restraint)
    whitened = (roots * scale) @ vectors / np.sqrt(np.maximum(values, 1e-10))[:, None]
    return gradient, whitened, concave & (values[:, 0] > 1e-10) & (diagonal.min(axis=1) > 1e-6)


def ascend_large(target: Target, v: Array, scales: Array) -> tuple[Array, Array]:
    """For more variables than a dense Hessian allows: one peak, and each variable's width there."""
    from scipy.optimize import minimize

    def downhill(z: Array, origin: Array, scales: Array) -> tuple[float, Array]:
        point = (origin + scales * z)[:, None]
        height = target.guide(point)[0]
        if not np.isfinite(height):
            return 1e300, np.zeros(len(z))
        return -height, -scales * target.gradient(point)[:, 0]

    with np.errstate(all="ignore"):
        for _ in range(3):
            scales = _widths(target, v, scales)
            found = minimize(
                downhill,
                np.zeros(len(v)),
                (v, scales),
                "L-BFGS-B",
                jac=True,
                options={"maxiter": 1000},
            )
            v = v + scales * found.x
        return v, _widths(target, v, scales)


def _widths(target: Target, v: Array, fallback: Array) -> Array:
    diagonal = np.empty(len(v))
    for start in range(0, len(v), 256):
        count = min(256, len(v) - start)
        columns = target.second_order(v[:, None], np.eye(len(v), count, -start))[1][..., 0]
        diagonal[start : start + count] = np.abs(np.diagonal(columns, -start))
    diagonal += 0.25 * target.is_logarithmic
    return np.where((diagonal > 0) & np.isfinite(diagonal), 1 / np.sqrt(diagonal), fallback)
