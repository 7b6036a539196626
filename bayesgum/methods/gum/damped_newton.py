"""Minimise a negative log likelihood by Newton's method, with a line search.

Away from a minimum, the Hessian's eigenvalues count by their size (Nocedal and Wright 2006, 3.4).
Unlike a trust region, neither that nor the test of convergence depends on the variables' units.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.evaluation import Feed
from bayesgum.engine.vector_function import VectorFunction

_MAX_STEPS = 200
# A step of this many standard uncertainties ends the search. So does one of the second size, if
# rounding error hides what it gains.
_TOLERANCE, _ROUGH_TOLERANCE = 1e-7, 1e-2
# A smaller eigenvalue of the Hessian, scaled to a unit diagonal, is rounding error.
_MIN_EIGENVALUE = 1e-13
# Each row is a batch of multiples of Newton's step. The next is tried only if all of it fails.
_LENGTHS = 2.0 ** (4 - np.arange(240)).reshape(-1, 12)


class Minimum(NamedTuple):
    """Where a search ended."""

    x: Array
    cost: float
    #: Times its transpose, this is the inverse of the Hessian.
    factor: Array
    #: The direction of the next step, one standard uncertainty long.
    heading: Array
    #: Marks the variables that have not come to rest, or along which there is no curvature.
    unsettled: Array


def minimise(function: VectorFunction, x: Array, given: Feed, is_positive: Array) -> Minimum:
    """Search from `x`. The positive variables move on a log scale, and so stay positive."""
    identity, cost = np.eye(len(x)), function(x[:, None], given)[0, 0]
    is_positive = is_positive & (x > 0)
    for _ in range(_MAX_STEPS):
        gradient, hessian = (d[..., 0] for d in function.second_order(x[:, None], identity, given))
        if not np.isfinite(hessian + gradient).all():
            return Minimum(x, cost, identity, x, ~np.isfinite(hessian + gradient).all(axis=0))
        chain = np.where(is_positive, x, 1)
        gradient = gradient * chain
        hessian = chain[:, None] * hessian * chain + np.diag(gradient * is_positive)
        factor, is_uncurved = _invert(hessian)
        distance = np.linalg.norm(factor.T @ gradient)
        step = -factor @ (factor.T @ gradient)
        if distance < _TOLERANCE:
            break
        for lengths in _LENGTHS:
            moves = step[:, None] * lengths
            points = np.where(is_positive[:, None], x[:, None] * np.exp(moves), x[:, None] + moves)
            costs = function(points, given)[0]
            if (
                is_lower := np.isfinite(costs) & (costs < cost)
            ).any() or distance < _ROUGH_TOLERANCE:
                break
        if not is_lower.any():
            break
        best = np.argmin(np.where(is_lower, costs, np.inf))
        x, cost = points[:, best], costs[best]
    moving = np.abs(step) / np.linalg.norm(factor, axis=1)
    unsettled = is_uncurved | (~(distance < _ROUGH_TOLERANCE) & ~(moving < moving.max() / 3))
    heading = chain * step / distance if distance else 0 * step
    return Minimum(x, cost, chain[:, None] * factor, heading, unsettled)


def _invert(hessian: Array) -> tuple[Array, Array]:
    """Return a factor of the modified inverse, and mark the variables that needed modifying."""
    scales = np.sqrt(np.abs(np.diag(hessian)))
    scales[scales == 0] = 1
    values, vectors = np.linalg.eigh(hessian / scales / scales[:, None])
    is_uncurved = (np.abs(vectors[:, values < _MIN_EIGENVALUE]) > 0.01).any(axis=1)
    sizes = np.maximum(np.abs(values), _MIN_EIGENVALUE)
    return vectors / np.sqrt(sizes) / scales[:, None], is_uncurved
