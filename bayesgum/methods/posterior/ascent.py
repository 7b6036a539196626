"""Climb the log posterior density from many points at once.

Newton's method in a basis that each step whitens anew, so that neither the scales of the
variables nor their correlation matter.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from bayesgum.distributions.base import Array
from bayesgum.methods.posterior.target import Target

_LENGTHS = np.array([1.0, 3.0, 0.3, 0.05, 3e-3, 1e-5])


class Peaks(NamedTuple):
    """Where each climb ended. `roots` has the shape (climbs, variables, directions); times its
    transpose, each is the covariance of the Gaussian that fits there."""

    v: Array
    height: Array
    roots: Array
    arrived: Any


def ascend(
    target: Target, v: Array, roots: Array, iterations: int, tolerance: float = 1e-4
) -> Peaks:
    """Each climb moves only within the span of its `roots`."""
    v, roots = v.copy(), roots.copy()
    with np.errstate(all="ignore"):
        height = target.guide(v)
        arrived = np.isfinite(height) & (roots.shape[2] == 0)
        active = np.flatnonzero(np.isfinite(height) & ~arrived)
        for iteration in range(iterations):
            if not len(active):
                break
            gradient = target.gradient(v[:, active]).T
            whitened, concave = _whitened(target, v[:, active], gradient, roots[active])
            pull = np.einsum("nij,ni->nj", whitened, gradient)
            gain = np.einsum("nj,nj->n", pull, pull)
            usable = np.isfinite(gain)
            roots[active[usable]] = whitened[usable]
            arrived[active] = concave & (gain < tolerance)
            going = usable & ~(gain < tolerance * np.where(concave, 1, 1e-6))
            going &= ~target.has_run_away(v[:, active]).any(axis=0)
            if iteration >= 8:
                going &= _has_hope(height, roots, arrived, active, gain)
            steps, active = np.einsum("nij,nj->in", whitened[going], pull[going]), active[going]
            trials = v[:, active, None] + steps[..., None] * _LENGTHS
            heights = target.guide(trials.reshape(len(v), -1)).reshape(-1, len(_LENGTHS))
            best = np.arange(len(active)), np.argmax(heights, axis=1)
            higher = heights[best] > height[active] + 1e-3 * tolerance
            # No way up though the slope is not zero: a corner, or the limit of rounding.
            arrived[active[~higher]] = (concave | (gain > tolerance))[going][~higher] & (
                gain[going][~higher] < 100
            )
            active = active[higher]
            v[:, active], height[active] = (
                trials[:, best[0], best[1]][:, higher],
                heights[best][higher],
            )
    return Peaks(v, height, roots, arrived)


def _has_hope(height: Array, roots: Array, arrived: Any, active: Any, gain: Array) -> Any:
    """False for a climb that has levelled off far below a peak that is already known."""
    if roots.shape[1] != roots.shape[2] or not arrived.any():
        return True
    return height[active] + 30 * gain > height[arrived].max() - 60


def _whitened(target: Target, v: Array, gradient: Array, roots: Array) -> tuple[Array, Any]:
    across = roots.swapaxes(1, 2)
    hessian = -across @ np.moveaxis(target.curvature(v, np.moveaxis(roots, 0, -1)), -1, 0)
    # Where a logarithm's density is nearly straight, this keeps its step to a factor of about 20.
    leash = np.where(target.is_logarithmic, np.maximum(np.abs(gradient) / 3, 0.02), 0.0)
    restraint = (across * leash[:, None]) @ roots
    diagonal = np.abs(np.einsum("nii->ni", hessian)) + np.einsum("nii->ni", restraint)
    scale = 1 / np.sqrt(np.maximum(diagonal, 1e-6))
    both = scale[:, :, None] * scale[:, None]
    hessian, restraint = (hessian + hessian.swapaxes(1, 2)) / 2 * both, restraint * both
    defined = np.isfinite(hessian + restraint).all(axis=(1, 2))
    identity = np.eye(roots.shape[2])
    values, vectors = np.linalg.eigh(np.where(defined[:, None, None], hessian, identity))
    upright = (vectors * np.abs(values)[:, None]) @ vectors.swapaxes(1, 2)
    concave = values[:, 0] > -1e-9
    values, vectors = np.linalg.eigh(
        np.where(defined[:, None, None], upright + restraint, identity)
    )
    whitened = (roots * scale[:, None]) @ vectors / np.sqrt(np.maximum(values, 1e-10))[:, None]
    settled = (values[:, 0] > 1e-10) & (diagonal > 1e-6).all(axis=1)
    return np.where(defined[:, None, None], whitened, np.nan), concave & settled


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
        columns = target.curvature(v[:, None], np.eye(len(v), count, -start))[..., 0]
        diagonal[start : start + count] = np.abs(np.diagonal(columns, -start))
    diagonal += 0.25 * target.is_logarithmic
    return np.where((diagonal > 0) & np.isfinite(diagonal), 1 / np.sqrt(diagonal), fallback)
