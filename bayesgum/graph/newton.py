"""Newton's method for many square systems at once. Trials lie along the last axis."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bayesgum.distributions.base import Array

#: Takes x for some of the trials, and which trials those are.
Function = Callable[[Array, Any], Array]

_EPS = np.finfo(float).eps
# The later ones shrink faster, to come back from a step that is wrong by many decades.
_FRACTIONS = 0.5 ** np.maximum(np.arange(1, 26), 4 * np.arange(1, 26) - 24)


class Roots(NamedTuple):
    """Solutions, and log |det J| at each. Both are NaN where none was found."""

    x: Array
    log_determinant: Array

    @property
    def found(self) -> Any:
        return ~np.isnan(self.x[0])


def solve_each(matrix: Array, right: Array) -> tuple[Array, Array]:
    """Solve one linear system for each trial. Also returns log |det|; singular gives NaN or inf."""
    size = len(right)
    with np.errstate(all="ignore"):
        if size > 5 or (size > 1 and right.shape[-1] < 200):
            return _solve_with_lapack(matrix, right)
        # LAPACK's overhead per system dwarfs the work on small ones, so eliminate across trials.
        rows = [[*matrix[i], right[i]] for i in range(size)]
        for k in range(size - 1):
            for i in range(k + 1, size):
                swap = np.abs(rows[i][k]) > 4 * np.abs(rows[k][k])
                if swap.all():
                    rows[k], rows[i] = rows[i], rows[k]
                elif swap.any():
                    for j in range(k, size + 1):
                        upper, lower = rows[k][j], rows[i][j]
                        rows[k][j] = np.where(swap, lower, upper)
                        rows[i][j] = np.where(swap, upper, lower)
            for i in range(k + 1, size):
                multiple = rows[i][k] / rows[k][k]
                for j in range(k + 1, size + 1):
                    rows[i][j] = rows[i][j] - multiple * rows[k][j]
        x = np.empty(right.shape)
        for i in reversed(range(size)):
            x[i] = (rows[i][size] - sum(rows[i][j] * x[j] for j in range(i + 1, size))) / rows[i][i]
        log_determinant = sum(np.log(np.abs(rows[i][i])) for i in range(size))
        return x, np.broadcast_to(log_determinant, right.shape[1:])


def _solve_with_lapack(matrix: Array, right: Array) -> tuple[Array, Array]:
    stack = np.moveaxis(matrix, -1, 0)
    log_determinant = np.linalg.slogdet(stack)[1]
    usable = np.isfinite(log_determinant)
    stack = np.where(usable[:, None, None], stack, np.eye(len(right)))
    if len(stack) == 1:
        x = np.linalg.solve(stack[0], right)
    else:
        x = np.linalg.solve(stack, right.T[..., None])[..., 0].T
    return np.where(usable, x, np.nan), np.broadcast_to(log_determinant, right.shape[1:])


def newton(
    residual: Function,
    jacobian: Function,
    start: Array,
    tolerance: float | None,
    damped: bool = True,
    iterations: int = 100,
    first: Array | None = None,
) -> Roots:
    """Solve residual(x) = 0 from `start`, which has a column for each trial.

    A trial is solved when its residual is within `tolerance` or the rounding error of x. With
    no `tolerance`, the last step must be negligible beside the way travelled. A
    `damped` step is halved until the residual is below the greater of its last two values:
    demanding a fall at every step would crawl along curved valleys that Newton crosses in two.
    An undamped step is halved only to stay where the residual is defined. The iteration
    begins at `first`, if part of the way from `start` has been gone already.
    """
    trials, limit = start.shape[1], tolerance or 0.0
    roots = Roots(np.full(start.shape, np.nan), np.full(trials, np.nan))
    active, x = np.arange(trials), start
    with np.errstate(all="ignore"):
        r = residual(x, active)
        initial = np.einsum("in,in->n", r, r)
        if first is not None and first is not start:
            x, r = first, residual(first, active)
        size = before = np.einsum("in,in->n", r, r)
        stalled = np.zeros(trials, dtype=bool)
        for _ in range(iterations):
            slopes = jacobian(x, active)
            step, log_determinant = solve_each(slopes, r)
            rounding = 4 * _EPS * np.abs(x)
            solved = (size <= limit**2) | (np.abs(step) <= rounding).all(axis=0)
            if tolerance is None:
                negligible = np.abs(step) <= rounding + 1e-8 * np.abs(x - start[:, active])
                solved |= negligible.all(axis=0) & (size <= 1e-10 * initial[active])
            # Rounding in large terms of the equation can keep the residual from getting smaller.
            if (near := stalled & ~solved & (size <= (1e4 * limit) ** 2)).any():
                # At a jump the residual stalls too, but it is large on the other side.
                across = residual((x - step)[:, near], active[near])
                solved[near] = np.einsum("in,in->n", across, across) <= (3e4 * limit) ** 2
            if (doubtful := stalled & ~solved).any():
                stuck = (part[..., doubtful] for part in (active, x, step, r))
                solved[doubtful] = _is_linear_far_beyond(residual, *stuck)
            solved &= np.isfinite(size) & (log_determinant < np.inf)
            if solved.any():
                done = np.flatnonzero(solved)
                here, last = x.take(done, axis=1), step.take(done, axis=1)
                roots.x[:, active[done]] = np.where(np.isfinite(last), here - last, here)
                roots.log_determinant[active[done]] = log_determinant[done]
            going = ~solved & ~stalled & np.isfinite(step).all(axis=0)
            if not going.any():
                break
            if not going.all():
                rest = np.flatnonzero(going)
                active, x, step, size, before = (
                    a.take(rest, axis=-1) for a in (active, x, step, size, before)
                )
            most = np.maximum(size, before) if damped else np.full(len(active), np.inf)
            x, r, after, stalled = _line_search(residual, active, x, step, most)
            stalled |= (after > 0.8 * size) & (after <= (1e4 * limit) ** 2)
            size, before = after, size
    return roots


def followed(residual: Function, jacobian: Function, start: Array) -> Array:
    """`start` moved towards the root on its own branch, by steps over which the tangent holds.

    Newton's method alone may leap over a pole or a turning point, and end at another root.
    """
    x, active = start.copy(), np.arange(start.shape[1])
    lengths = np.ones(len(active))
    with np.errstate(all="ignore"):
        for _ in range(60):
            here = x[:, active]
            r = residual(here, active)
            step = solve_each(jacobian(here, active), r)[0] * lengths
            misses = [
                residual(here - part * step, active) - (1 - part * lengths) * r for part in (0.4, 1)
            ]
            error = np.linalg.norm(misses, axis=1).max(axis=0) / np.linalg.norm(lengths * r, axis=0)
            x[:, active] = np.where(error < 0.5, here - step, here)
            going = (
                ~((error < 0.1) & (lengths == 1))
                & (lengths > 1e-7)
                & (step != 0).any(axis=0)
                & np.isfinite(step).all(axis=0)
            )
            active, lengths = (
                active[going],
                np.where(error < 0.5, np.minimum(3 * lengths, 1), lengths / 4)[going],
            )
            if not len(active):
                break
    return x


def _is_linear_far_beyond(residual: Function, active: Any, x: Array, step: Array, r: Array) -> Any:
    """Whether the tangent holds for a thousand steps, so that only rounding hides the root."""
    miss = residual(x - 1000 * step, active) + 999 * r
    return np.linalg.norm(miss, axis=0) <= 100 * np.linalg.norm(r, axis=0)


def _line_search(
    residual: Function, active: Any, x: Array, step: Array, limit: Array
) -> tuple[Array, Array, Array, Any]:
    moved = x - step
    r = np.require(residual(moved, active), requirements="W")
    size = np.einsum("in,in->n", r, r)
    retry, tried = np.flatnonzero(~(size < limit)), 0
    while len(retry) and tried < len(_FRACTIONS):
        # A few stragglers try many lengths in one call, since the call is what costs.
        fractions = _FRACTIONS[tried : tried + max(2000 // len(retry), 1)]
        tried += len(fractions)
        points = (x[:, retry, None] - step[:, retry, None] * fractions).reshape(len(x), -1)
        found = residual(points, np.repeat(active[retry], len(fractions)))
        sizes = np.einsum("in,in->n", found, found)
        enough = sizes.reshape(len(retry), -1) < limit[retry, None]
        first = np.arange(len(retry)) * len(fractions) + np.where(
            enough.any(axis=1), enough.argmax(axis=1), len(fractions) - 1
        )
        moved[:, retry], r[:, retry], size[retry] = points[:, first], found[:, first], sizes[first]
        retry = retry[~enough.any(axis=1)]
    stalled = np.zeros(len(active), dtype=bool)
    stalled[retry] = True
    return moved, r, size, stalled
