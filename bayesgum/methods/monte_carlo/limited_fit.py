"""Least squares within the unknowns' limits, for many trials at once (NPL 9.8).

Each Levenberg-Marquardt step is a linear problem with inequalities, which is solved as one of least
distance (Lawson and Hanson 1974, chapter 23). A limit may hold a function of the variables, as it
does once an exact constraint has been solved for a limited unknown.
"""

from __future__ import annotations

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.evaluation import Feed
from bayesgum.engine.vector_function import VectorFunction
from bayesgum.graph.input import Input
from bayesgum.graph.quantity import Quantity
from bayesgum.methods.gum.fitting import Solution
from bayesgum.methods.gum.marquardt import select_feed
from bayesgum.methods.gum.problem import FitProblem
from bayesgum.methods.gum.propagation import require_room
from bayesgum.methods.gum.starts import support_limits
from bayesgum.numerics.factorisation import row_norms

#: A fit has converged once its step is below this many standard uncertainties, or below the second
#: number if rounding keeps χ² from falling.
_TOLERANCE, _STALLED_TOLERANCE = 1e-5, 1e-3
_MAX_STEPS = 200
#: At first the damping only keeps the equations solvable. Bad steps raise it, good ones lower it.
_MIN_DAMPING, _FIRST_DAMPING, _DAMPING_FACTOR = 1e-10, 1e-2, 5
#: A value within this many standard uncertainties of its limit is at that limit.
_AT_LIMIT = 1e-8
#: Where there is no derivative at a limit, it is taken this share of the way to the central fit.
_INWARD = 1e-6
#: The numbers that the trials' Jacobians may hold at once: 16 MB.
_MAX_NUMBERS = 2**21


class LimitedFit:
    """Fits the variables of `problem` so that each of the `limited` unknowns keeps to its limits.

    `limited` maps those unknowns to their values, as functions of the variables.
    """

    def __init__(
        self, problem: FitProblem, solution: Solution, limited: dict[Input, Quantity]
    ) -> None:
        self._residuals, self._centre = problem.residuals, solution.x[:, None]
        size = len(solution.x)
        require_room(self._residuals.rows, 8 * size, "constrained=True")
        # Steps are taken in variables that the central fit makes uncorrelated, with u = 1.
        self._factor = solution.factors.covariance_factor() @ np.eye(size)
        self._limited = VectorFunction(list(limited.values()), problem.variables)
        self._low, self._high = support_limits(list(limited))
        jacobian = self._limited.jacobian(self._centre, problem.given(solution.u))[..., 0]
        self._margins = _AT_LIMIT * row_norms(jacobian @ self._factor)[:, None]
        free = np.arange(size)[:, None] < problem.free
        low, high = support_limits(problem.variables)
        own_margins = _AT_LIMIT * row_norms(self._factor)[:, None]
        self._own_limits = np.where(free, low, -np.inf), np.where(free, high, np.inf), own_margins
        self._is_linear = self._residuals.is_linear and self._limited.is_linear

    def __call__(self, x: Array, given: Feed) -> Array:
        """Fit anew the trials in which `x` is NaN or outside the limits. A failure gives NaN."""
        x, outside = x.copy(), np.flatnonzero(~self._is_inside(x, given, 0))
        at_once = max(_MAX_NUMBERS // ((self._residuals.rows + self._limited.rows) * len(x)), 1)
        for first in range(0, len(outside), at_once):
            group = outside[first : first + at_once]
            x[:, group] = self._minimise(select_feed(given, group), len(group))
        return x

    def snap(self, values: Array) -> Array:
        """Put exactly at its limit each value of the limited unknowns that only rounding moved."""
        return _snap(values, self._low, self._high, self._margins)

    def _is_inside(self, x: Array, given: Feed, margins: Array | float) -> Array:
        values = self._limited(x, given)
        return np.asarray(
            ((values >= self._low - margins) & (values <= self._high + margins)).all(axis=0)
        )

    def _minimise(self, given: Feed, trials: int) -> Array:
        x, found = self._centre.repeat(trials, axis=1), np.full((len(self._centre), trials), np.nan)
        active, damping = np.arange(trials), np.full(trials, _MIN_DAMPING)
        for _ in range(_MAX_STEPS):
            own = select_feed(given, active)
            r = self._residuals(x, own)
            step = self._find_steps(x, r, own, damping)
            new = _snap(x + self._factor @ step, *self._own_limits)
            if self._is_linear:
                return new
            before, after = (
                np.square(r).sum(axis=0),
                np.square(self._residuals(new, own)).sum(axis=0),
            )
            # The way back within the limits may well lead uphill.
            is_better = np.isfinite(after) & (
                (after < before) | ~self._is_inside(x, own, self._margins)
            )
            length = np.linalg.norm(step, axis=0) * (1 + damping)
            is_done = length < np.where(is_better, _TOLERANCE, _STALLED_TOLERANCE)
            found[:, active[is_done]] = new[:, is_done]
            raised = np.maximum(damping * _DAMPING_FACTOR, _FIRST_DAMPING)
            damping = np.where(
                is_better, np.maximum(damping / _DAMPING_FACTOR, _MIN_DAMPING), raised
            )
            goes_on = ~is_done & np.isfinite(length)
            x, active, damping = (
                np.where(is_better, new, x)[:, goes_on],
                active[goes_on],
                damping[goes_on],
            )
            if not len(active):
                break
        return found

    def _find_steps(self, x: Array, r: Array, given: Feed, damping: Array) -> Array:
        """Minimise |r + J d|² + damping · |d|² for each trial, within the linearised limits."""
        jacobians, gradients = (
            np.moveaxis(function.jacobian(x, given), -1, 0) @ self._factor
            for function in (self._residuals, self._limited)
        )
        if (is_steep := ~np.isfinite(jacobians.sum(axis=(1, 2)))).any():  # As √x is at zero.
            inside = (x + _INWARD * (self._centre - x))[:, is_steep]
            near = self._residuals.jacobian(inside, select_feed(given, np.flatnonzero(is_steep)))
            jacobians[is_steep] = np.moveaxis(near, -1, 0) @ self._factor
        values = self._limited(x, given)
        # The limits as gradients · d ≥ gaps.
        has_limit = np.isfinite(np.concatenate([self._low, self._high]))[:, 0]
        gaps = np.concatenate([self._low - values, values - self._high]).T[:, has_limit]
        gradients = np.concatenate([gradients, -gradients], axis=1)[:, has_limit]
        is_valid = np.isfinite(
            jacobians.sum(axis=(1, 2)) + gradients.sum(axis=(1, 2)) + r.sum(axis=0)
        )
        jacobians[~is_valid] = 0
        damped = np.sqrt(damping)[:, None, None] * np.eye(len(x))
        inverse = np.linalg.inv(np.linalg.qr(np.concatenate([jacobians, damped], axis=1), mode="r"))
        # With d = R⁻¹ (y − c), the sum of squares is |y|² plus a constant.
        c = np.einsum("tjk,tj->tk", inverse, np.einsum("tij,it->tj", jacobians, r))
        normals = gradients @ inverse
        y = _find_least_distance(normals, gaps + np.einsum("tck,tk->tc", normals, c))
        return np.where(is_valid, np.einsum("tjk,tk->jt", inverse, y - c), np.nan)


def _find_least_distance(normals: Array, gaps: Array) -> Array:
    """Return for each trial the shortest y with normals · y ≥ gaps, or NaN if there is none."""
    from scipy.optimize import nnls

    lengths = np.linalg.norm(normals, axis=2)
    lengths[lengths == 0] = 1
    normals, gaps = normals / lengths[..., None], gaps / lengths
    # Most trials pass one limit, and need only go straight back to it.
    worst = np.arange(len(gaps)), gaps.argmax(axis=1)
    y = normals[worst] * np.maximum(gaps[worst], 0)[:, None]
    missed = gaps - np.einsum("tck,tk->tc", normals, y) > 1e-12 * np.abs(gaps[worst])[:, None]
    target = np.eye(y.shape[1] + 1)[-1]
    for trial in np.flatnonzero(missed.any(axis=1) & np.isfinite(gaps + lengths).all(axis=1)):
        size = gaps[trial].max()
        matrix = np.vstack([normals[trial].T, gaps[trial] / size])
        residual = matrix @ nnls(matrix, target, maxiter=30 * len(matrix.T))[0] - target
        y[trial] = -size * residual[:-1] / residual[-1] if residual[-1] < -1e-14 else np.nan
    return y


def _snap(values: Array, low: Array, high: Array, margins: Array) -> Array:
    for limit in (low, high):
        is_near = np.abs(values - limit) <= margins + 4 * np.spacing(np.abs(values))
        values = np.where(is_near, limit, values)
    return values
