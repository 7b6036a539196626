"""Newton's method for many square systems at once. Trials lie along the last axis."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError

#: Takes x for some of the trials, and which trials those are: their positions, or a slice.
Function = Callable[[Array, Any], Array]

_ALL = slice(None)
_EPS = np.finfo(float).eps
# The greatest jump in a relative residual that is taken for a root.
_SLIGHT = 1e-4
# The later ones shrink faster, to come back from a step that is wrong by many decades.
_FRACTIONS = 0.5 ** np.maximum(np.arange(1, 26), 4 * np.arange(1, 26) - 24)
# In steps. A residual may be far smaller than the rounding that it sticks in.
_REACHES = 4.0 ** (np.arange(1, 13, 3)[:, None] + np.arange(4))


class Roots(NamedTuple):
    """Solutions, and log |det J| at each. Both are NaN where none was found."""

    x: Array
    log_determinant: Array

    @property
    def found(self) -> Any:
        return ~np.isnan(self.x[0])


def solve_each(matrix: Array, right: Array) -> tuple[Array, Array]:
    """Solve one linear system for each trial. Also returns log |det|; singular gives NaN or inf.

    `matrix[i][j]` is a row of trials, or one value for them all.
    """
    with np.errstate(all="ignore"):
        x, log_determinant = _solved(matrix, right)
        return x, np.broadcast_to(log_determinant(_ALL), right.shape[1:])


def _solved(matrix: Array, right: Array) -> tuple[Array, Callable[[Any], Any]]:
    """The solutions, and a function that gives log |det| for some of the trials."""
    size = len(right)
    if size > 5 or (size > 1 and right.shape[-1] < 200):
        x, log_determinant = _solve_with_lapack(matrix, right)
        return x, log_determinant.__getitem__
    # LAPACK's overhead per system dwarfs the work on small ones, so eliminate across trials.
    rows = [[*matrix[i], right[i]] for i in range(size)]
    for k in range(size - 1):
        for i in range(k + 1, size):
            swap = abs(rows[i][k]) > 4 * abs(rows[k][k])
            if (count := np.count_nonzero(swap)) == swap.size:
                rows[k], rows[i] = rows[i], rows[k]
            elif count:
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
        terms = [rows[i][j] * x[j] for j in range(i + 1, size)]
        rest = rows[i][size] - sum(terms[1:], terms[0]) if terms else rows[i][size]
        np.divide(rest, rows[i][i], out=x[i])
    pivots = [rows[i][i] for i in range(size)]
    return x, lambda some: sum(np.log(abs(p[some] if p.size > 1 else p)) for p in pivots)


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

    A trial is solved when its residual is within `tolerance` or the rounding error of x. With no
    `tolerance` the residual is relative, and the last step must be negligible beside the way
    travelled. A `damped` step is halved until the residual is below the greater of its last two
    values: demanding a fall at every step would crawl along curved valleys that Newton crosses in
    two. An undamped step is halved only to stay where the residual is defined. The iteration begins
    at `first`, if part of the way from `start` has been gone already.
    """
    trials, limit = start.shape[1], tolerance or 0.0
    roots = Roots(np.full(start.shape, np.nan), np.full(trials, np.nan))
    active, x = np.arange(trials), start
    with np.errstate(all="ignore"):
        r = residual(x, _ALL)
        size = before = initial = np.einsum("in,in->n", r, r)
        if first is not None and first is not start:
            x, r = first, residual(first, _ALL)
            size = before = np.einsum("in,in->n", r, r)
        stalled = slow = np.zeros(trials, dtype=bool)
        for count in range(iterations):
            step, log_determinants = _solved(jacobian(x, _chosen(active, trials)), r)
            moved = x - step
            solved = size <= limit**2
            if tolerance is None or (np.abs(step[0]) <= 4 * _EPS * np.abs(x[0])).any():
                rounding = 4 * _EPS * np.abs(x)
                solved |= (np.abs(step) <= rounding).all(axis=0)
            if tolerance is None:
                negligible = np.abs(step) <= rounding + 1e-8 * np.abs(x - start[:, active])
                solved |= negligible.all(axis=0) & (size <= 1e-10 * initial[active])
            if len(stuck := np.flatnonzero((stalled | slow) & ~solved)):
                parts = (part.take(stuck, axis=-1) for part in (active, x, step, r))
                # A corner looks like a jump, but Newton's method passes it in a few steps.
                slight = np.where(stalled[stuck] | (count >= 10), 3e4 * limit or _SLIGHT, 0.0)
                solved[stuck] = _is_as_near_as_can_be(residual, slight, *parts)
            defined = np.isfinite(step)
            if solved.any():
                done = np.flatnonzero(solved & np.isfinite(size))
                solved[:] = False
                logs = np.broadcast_to(log_determinants(done), done.shape)
                if not (usable := logs < np.inf).all():
                    done, logs = done[usable], logs[usable]
                solved[done], places = True, active[done]
                roots.log_determinant[places] = logs
                ends = moved if defined.all() else np.where(defined, moved, x)
                for root, end in zip(roots.x, ends, strict=True):
                    root[places] = end[done]
            going = ~(solved | stalled) & defined.all(axis=0)
            if not going.all():
                if not len(rest := np.flatnonzero(going)):
                    break
                active, x, step, moved, size, before = (
                    a.take(rest, axis=-1) for a in (active, x, step, moved, size, before)
                )
            most = np.maximum(size, before) if damped else np.full(len(active), np.inf)
            r = residual(moved, _chosen(active, trials))
            after, stalled = np.einsum("in,in->n", r, r), np.zeros(len(active), dtype=bool)
            if not (enough := after < most).all():
                r, back = np.require(r, requirements="W"), np.flatnonzero(~enough)
                parts = (part.take(back, axis=-1) for part in (active, x, step, most))
                moved[:, back], r[:, back], after[back] = _backtracked(residual, 0, *parts)
                stalled = ~(after < most)
            slow = (after > 0.8 * size) & (after <= (1e4 * limit or _SLIGHT) ** 2)
            x, size, before = moved, after, size
    return roots


def _chosen(active: Any, trials: int) -> Any:
    return _ALL if len(active) == trials else active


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


def _is_as_near_as_can_be(
    residual: Function, slight: Array, active: Any, x: Array, step: Array, r: Array
) -> Any:
    """Whether only rounding in large terms, or a `slight` jump, keeps a residual from zero.

    Under rounding the tangent fails for one step and for a very short one, but holds for many,
    either way. At a jump it holds on the near side, and the residual changes sign across it.
    Neither is so at a turning point that misses the root.
    """

    def tried(some: Any, lengths: Array) -> tuple[Array, Any]:
        points = (x[:, some, None] - step[:, some, None] * lengths).reshape(len(x), -1)
        found = residual(points, active[some].repeat(len(lengths))).reshape(len(x), len(some), -1)
        miss = np.linalg.norm(found - r[:, some, None] * (1 - lengths), axis=0)
        return found, miss <= 0.25 * size[some, None] * np.abs(lengths)

    size = np.linalg.norm(r, axis=0)
    found, holds = tried(np.arange(len(active)), np.array([1, -4, -1e-3]))
    (converging, straight, smooth), across = holds.T, np.linalg.norm(found[..., 0], axis=0)
    turned = (r * found[..., 0]).sum(axis=0) < -0.9 * size * across
    there = ~converging & straight & turned & (np.maximum(size, across) <= slight)
    for reaches in _REACHES:
        if not len(some := np.flatnonzero(~(converging | smooth | there))):
            break
        try:
            holds = tried(some, np.append(reaches, -reaches))[1]
        except BayesGumError:  # So far from the root, an external function need not be defined.
            break
        both = holds.reshape(len(some), 2, -1).all(axis=1)
        # At two lengths, since a curve that levels off crosses any shallow tangent at one.
        there[some] = (both[:, :-1] & both[:, 1:]).any(axis=1)
    return there


def _backtracked(
    residual: Function, tried: int, active: Any, x: Array, step: Array, limit: Array
) -> tuple[Array, Array, Array]:
    """The point, residual and its size at the longest fraction of the step that is within `limit`,
    or else at the shortest. The first few fractions have been `tried`.
    """
    # A few stragglers try many lengths in one call, since the call is what costs.
    fractions = _FRACTIONS[tried : (tried := tried + max(2000 // len(active), 1))]
    points = (x[..., None] - step[..., None] * fractions).reshape(len(x), -1)
    found = residual(points, active.repeat(len(fractions)))
    sizes = np.einsum("in,in->n", found, found)
    enough = sizes.reshape(len(active), -1) < limit[:, None]
    enough[:, -1] = True
    chosen = np.arange(0, len(sizes), len(fractions)) + enough.argmax(axis=1)
    moved, r, size = (part.take(chosen, axis=-1) for part in (points, found, sizes))
    if tried < len(_FRACTIONS) and len(back := np.flatnonzero(~(size < limit))):
        parts = (part.take(back, axis=-1) for part in (active, x, step, limit))
        moved[:, back], r[:, back], size[back] = _backtracked(residual, tried, *parts)
    return moved, r, size
