"""Levenberg-Marquardt for many problems at once: many starts, or many perturbed data sets.

The residuals must be whitened, so that their sum of squares, the cost, is a χ².
"""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.evaluation import Feed
from bayesgum.engine.vector_function import VectorFunction
from bayesgum.graph.custom_op import select_trials
from bayesgum.methods.gum.factors import factorise, solve_damped
from bayesgum.numerics.sparse_factorisation import SparseFactorisation

_EPS = np.finfo(float).eps
#: A problem has converged once a Gauss-Newton step would lower χ² by less than this, which is a
#: move of 10⁻⁵ standard uncertainties; or by less than this share, which is near χ²'s rounding.
_CHI_SQUARED_TOLERANCE = 1e-10
_RELATIVE_TOLERANCE = 1e-13
#: Where no step lowers χ² any more, being within 10⁻³ standard uncertainties is enough.
_STALLED_TOLERANCE = 1e-6
#: The damping starts near Gauss-Newton. It falls after a good step and rises after a bad one.
_INITIAL_DAMPING = 1e-4
_MIN_DAMPING = 1e-14
_DAMPING_DOWN = 8
_DAMPING_UP = 10
#: A problem has stalled once the damping has risen so many times without a good step.
_MAX_TRIES = 12
#: A large problem begins with plain Gauss-Newton steps if the first promises less χ² than this.
_MAX_UNDAMPED_GAIN = 100.0


def select_feed(given: Feed, trials: Any) -> Feed:
    """Return the values of every leaf in the chosen `trials` only."""
    return {leaf: select_trials(values, trials) for leaf, values in given.items()}


@np.errstate(all="ignore")
def minimise_each(
    residuals: VectorFunction, start: Array, given: Feed, iterations: int = 100
) -> tuple[Array, Array, Array]:
    """Minimise the sum of squares from each column of `start`, of shape (variable, problem).

    Returns the end points, their costs, and whether each has converged.
    """
    if is_sparse(residuals, start, given):
        found = [
            _minimise_sparse(residuals, x, select_feed(given, [index]), iterations)
            for index, x in enumerate(start.T)
        ]
        ends, costs, converged = map(np.array, zip(*found, strict=True))
        return ends.T, costs, converged
    x = start.copy()
    r = residuals(x, given)
    cost = np.einsum("in,in->n", r, r)
    converged, damping = np.zeros(len(cost), dtype=bool), np.full(len(cost), _INITIAL_DAMPING)
    active = np.flatnonzero(np.isfinite(cost))
    for _ in range(iterations):
        if not len(active):
            break
        jacobians = np.moveaxis(residuals.jacobian(x[:, active], select_feed(given, active)), -1, 0)
        norms = np.linalg.norm(jacobians, axis=1)
        usable = (np.isfinite(norms) & (norms > 0)).all(axis=1)
        active, jacobians, norms = active[usable], jacobians[usable], norms[usable]
        # One SVD, with the columns scaled to unit length, gives the step for any damping.
        left, singular, right = np.linalg.svd(jacobians / norms[:, None], full_matrices=False)
        projected = np.einsum("nij,in->nj", left, r[:, active])
        possible_gain = np.einsum("nj,nj->n", projected, projected)
        rounding = np.square(8 * _EPS * norms * x[:, active].T).sum(axis=1)
        tolerance = _CHI_SQUARED_TOLERANCE + _RELATIVE_TOLERANCE * cost[active] + rounding
        converged[active] = possible_gain <= tolerance

        moved = np.zeros(len(active), dtype=bool)
        for _ in range(_MAX_TRIES):
            trying = np.flatnonzero(~moved & ~converged[active])  # Positions within `active`.
            if not len(trying):
                break
            problems, values = active[trying], singular[trying]
            damped = projected[trying] * values / (values**2 + damping[problems, None])
            step = np.einsum("njk,nj->nk", right[trying], damped) / norms[trying]
            new_x = x[:, problems] - step.T
            new_r = residuals(new_x, select_feed(given, problems))
            new_cost = np.einsum("in,in->n", new_r, new_r)
            moved[trying] = better = new_cost < cost[problems]
            good, bad = problems[better], problems[~better]
            x[:, good], r[:, good] = new_x[:, better], new_r[:, better]
            cost[good] = new_cost[better]
            damping[good] /= _DAMPING_DOWN
            damping[bad] = np.maximum(damping[bad] * _DAMPING_UP, _MIN_DAMPING)
        converged[active] |= ~moved & (possible_gain <= _STALLED_TOLERANCE)
        active = active[moved]
    return x, cost, converged


def is_sparse(residuals: VectorFunction, start: Array, given: Feed) -> bool:
    """Tell whether the fit is large, and not dense at the first start where it has a Jacobian."""
    for index, x in enumerate(start.T if residuals.is_large else ()):
        if (factors := factorise(residuals, x, select_feed(given, [index]))) is not None:
            return isinstance(factors, SparseFactorisation)
    return residuals.is_large


def _minimise_sparse(
    residuals: VectorFunction, x: Array, given: Feed, iterations: int
) -> tuple[Array, float, bool]:
    """Do the same for one large problem, for which each damping takes a sparse factorisation."""
    r, damping = residuals(x[:, None], given)[:, 0], None
    for _ in range(iterations):
        if not np.isfinite(r @ r) or (factors := factorise(residuals, x, given)) is None:
            break
        possible_gain = np.square(factors.q.T @ r).sum()
        rounding = np.square(8 * _EPS * factors.column_norms * x).sum()
        if possible_gain <= _CHI_SQUARED_TOLERANCE + _RELATIVE_TOLERANCE * (r @ r) + rounding:
            return x, float(r @ r), True
        if damping is None:
            damping = _INITIAL_DAMPING * (possible_gain > _MAX_UNDAMPED_GAIN)
        for _ in range(_MAX_TRIES):
            new_x = x - solve_damped(factors, r, damping)
            new_r = residuals(new_x[:, None], given)[:, 0]
            if new_r @ new_r < r @ r:
                x, r, damping = new_x, new_r, damping / _DAMPING_DOWN
                break
            damping = damping * _DAMPING_UP or _INITIAL_DAMPING
        else:
            return x, float(r @ r), bool(possible_gain <= _STALLED_TOLERANCE)
    return x, float(r @ r), False
