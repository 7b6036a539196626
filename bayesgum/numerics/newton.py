"""Newton's method for many square systems at once. Trials lie along the last axis."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError

#: Takes x for some of the trials, and which trials those are: their positions, or a slice.
Function = Callable[[Array, Any], Array]

_ALL = slice(None)
# A step within this share of x is lost in rounding.
_ROUNDING = 4 * np.finfo(float).eps

# LAPACK's overhead for each system dwarfs the work on small ones. So many small systems are
# eliminated together, with NumPy's loops running across the trials.
_MAX_SMALL_SIZE, _MIN_MANY_TRIALS = 5, 200
# Rows are swapped only for a pivot this many times larger (threshold pivoting), so that most
# batches need no swap that differs between trials.
_PIVOT_THRESHOLD = 4

# Without a tolerance, a trial is solved when its step is below the first share of the distance
# travelled, and its squared residual is below the second share of that at the start.
_NEGLIGIBLE_STEP, _NEGLIGIBLE_SQUARES = 1e-8, 1e-10
# A step is slow if it leaves more than this share of the squared residual, which is already small:
# within so many tolerances. Rounding or a jump may then be all that keeps the residual from zero.
_SLOW_SHARE, _SMALL_RESIDUAL = 0.8, 1e4
# A jump across zero of up to so many tolerances counts as a root. Without a tolerance, the second
# number bounds both that jump and a small residual.
_MAX_JUMP, _MAX_RELATIVE_JUMP = 3e4, 1e-4
# A corner looks like a jump, but Newton's method passes one within this many iterations.
_CORNER_ITERATIONS = 10
# The fractions of a step that backtracking tries. The later ones shrink faster, to come back from a
# step that is wrong by many decades.
_FRACTIONS = 0.5 ** np.maximum(np.arange(1, 26), 4 * np.arange(1, 26) - 24)
# A call of the residual costs about as much as this many points in it.
_POINTS_PER_CALL = 2000
# The tangent holds at a point if it misses the residual there by under this share of the change.
_TANGENT_TOLERANCE = 0.25
# The multiples of a step at which the tangent is tried, a row for each call. They reach far, since
# a residual may be much smaller than the rounding error of its terms.
_LONG_MULTIPLES = 4.0 ** (np.arange(1, 13, 3)[:, None] + np.arange(4))

# `follow_branch` takes a step if the tangent's relative error is below the first number. It ends
# when a full step's error is below the second, since Newton's method is safe from there.
_ACCEPTED_ERROR, _FINAL_ERROR = 0.5, 0.1
# It gives up after so many steps, or when they have shrunk to this fraction of Newton's.
_MAX_FOLLOWING_STEPS, _MIN_FRACTION = 60, 1e-7


class Roots(NamedTuple):
    """Solutions, and log |det J| at each. Both are NaN where none was found."""

    x: Array
    log_determinant: Array

    @property
    def found(self) -> Any:
        """Whether each trial has a solution."""
        return ~np.isnan(self.x[0])


def solve_each(matrix: Array, right: Array) -> tuple[Array, Array]:
    """Solve one linear system for each trial, and return the solutions and log |det|.

    `matrix[i, j]` is a row of trials, or one value for them all. A singular system gives NaN or
    infinity.
    """
    with np.errstate(all="ignore"):
        x, log_determinant, _ = _eliminate(matrix, right)
        return x, np.broadcast_to(log_determinant(_ALL), right.shape[1:])


def solve_with_determinant(matrix: Array, right: Array) -> tuple[Array, Array, Array]:
    """Return what `solve_each` does, and the sign of each determinant."""
    with np.errstate(all="ignore"):
        x, log_determinant, sign = _eliminate(matrix, right)
        trials = right.shape[1:]
        return x, np.broadcast_to(log_determinant(_ALL), trials), np.broadcast_to(sign(), trials)


def _eliminate(
    matrix: Array, right: Array
) -> tuple[Array, Callable[[Any], Any], Callable[[], Any]]:
    """Solve by Gaussian elimination.

    Also return a function that gives some trials' log |det|, and one that gives det's signs.
    """
    size = len(right)
    if size > _MAX_SMALL_SIZE or (size > 1 and right.shape[-1] < _MIN_MANY_TRIALS):
        x, log_determinant, sign = _solve_with_lapack(matrix, right)
        return x, log_determinant.__getitem__, lambda: sign
    rows = [[*matrix[i], right[i]] for i in range(size)]
    swaps = []
    for k in range(size - 1):
        for i in range(k + 1, size):
            swap = abs(rows[i][k]) > _PIVOT_THRESHOLD * abs(rows[k][k])
            swaps.append(swap)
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
    return (
        x,
        lambda some: sum(np.log(abs(p[some] if p.size > 1 else p)) for p in pivots),
        lambda: 1.0 - 2.0 * functools.reduce(np.logical_xor, [*swaps, *(p < 0 for p in pivots)]),
    )


def _solve_with_lapack(matrix: Array, right: Array) -> tuple[Array, Array, Array]:
    stack = np.moveaxis(matrix, -1, 0)
    sign, log_determinant = np.linalg.slogdet(stack)
    usable = np.isfinite(log_determinant)
    # One singular matrix would make LAPACK refuse the whole stack.
    stack = np.where(usable[:, None, None], stack, np.eye(len(right)))
    if len(stack) == 1:
        x = np.linalg.solve(stack[0], right)
    else:
        x = np.linalg.solve(stack, right.T[..., None])[..., 0].T
    return np.where(usable, x, np.nan), np.broadcast_to(log_determinant, right.shape[1:]), sign


def newton(
    residual: Function,
    jacobian: Function,
    start: Array,
    tolerance: float | None,
    damped: bool = True,
    iterations: int = 100,
    first: Array | None = None,
) -> Roots:
    """Solve residual(x) = 0 by Newton's method, from a `start` with a column for each trial.

    A trial is solved when its residual is within `tolerance`, or its step within the rounding error
    of x. With no `tolerance` the residual is relative, and the last step must be negligible beside
    the distance travelled.

    A `damped` step is halved until the residual is below the greater of its last two values. That
    line search is nonmonotone because demanding a fall at every step would crawl along curved
    valleys that Newton's method crosses in two. An undamped step is halved only to stay where the
    residual is defined. The iteration begins at `first`, where `follow_branch` has led.
    """
    trials, limit = start.shape[1], tolerance or 0.0
    small_residual = _SMALL_RESIDUAL * limit or _MAX_RELATIVE_JUMP
    max_jump = _MAX_JUMP * limit or _MAX_RELATIVE_JUMP
    roots = Roots(np.full(start.shape, np.nan), np.full(trials, np.nan))
    # The arrays below have a column for each of the trials that are still active.
    active, x = np.arange(trials), start
    with np.errstate(all="ignore"):
        r = residual(x, _ALL)
        initial_squares = _sum_squares(r)
        if first is not None:
            x, r = first, residual(first, _ALL)
        squares = previous = _sum_squares(r)
        stalled = slow = np.zeros(trials, dtype=bool)
        for count in range(iterations):
            step, log_determinants, _ = _eliminate(jacobian(x, _selection(active, trials)), r)
            moved, defined = x - step, np.isfinite(step)

            # Find the trials that are solved.
            rounding = _ROUNDING * np.abs(x)
            solved = (squares <= limit**2) | (np.abs(step) <= rounding).all(axis=0)
            if tolerance is None:
                negligible = rounding + _NEGLIGIBLE_STEP * np.abs(x - start[:, active])
                has_fallen = squares <= _NEGLIGIBLE_SQUARES * initial_squares[active]
                solved |= has_fallen & (np.abs(step) <= negligible).all(axis=0)
            if len(stuck := np.flatnonzero((stalled | slow) & ~solved)):
                jump = np.where(stalled[stuck] | (count >= _CORNER_ITERATIONS), max_jump, 0.0)
                solved[stuck] = _is_at_root(residual, jump, *_take(stuck, active, x, step, r))

            # Record them, after one last step, unless their Jacobian is undefined.
            if len(done := np.flatnonzero(solved)):
                logs = np.broadcast_to(log_determinants(done), done.shape)
                solved[done] = usable = (logs < np.inf) & np.isfinite(squares[done])
                done = done[usable]
                roots.log_determinant[active[done]] = logs[usable]
                roots.x[:, active[done]] = np.where(defined, moved, x).take(done, axis=-1)

            # Go on with the others, backtracking where a full step does too little.
            remaining = np.flatnonzero(~(solved | stalled) & defined.all(axis=0))
            if not len(remaining):
                break
            if len(remaining) < len(active):
                active, x, step, moved, squares, previous = _take(
                    remaining, active, x, step, moved, squares, previous
                )
            ceiling = np.maximum(squares, previous) if damped else np.full(len(active), np.inf)
            r = residual(moved, _selection(active, trials))
            new_squares = _sum_squares(r)
            if len(back := np.flatnonzero(~(new_squares < ceiling))):
                r = np.require(r, requirements="W")
                moved[:, back], r[:, back], new_squares[back] = _backtrack(
                    residual, 0, *_take(back, active, x, step, ceiling)
                )
            stalled = ~(new_squares < ceiling)
            slow = (new_squares > _SLOW_SHARE * squares) & (new_squares <= small_residual**2)
            x, squares, previous = moved, new_squares, squares
    return roots


def _sum_squares(r: Array) -> Array:
    return np.asarray(np.einsum("in,in->n", r, r))


def _take(trials: Array, *arrays: Array) -> list[Array]:
    return [array.take(trials, axis=-1) for array in arrays]


def _selection(active: Any, trials: int) -> Any:
    """Return the active trials as a slice if they are all, which spares the callee a copy."""
    return _ALL if len(active) == trials else active


def follow_branch(residual: Function, jacobian: Function, start: Array) -> Array:
    """Move `start` towards the root on its own branch, by steps over which the tangent holds.

    Newton's method alone may leap over a pole or a turning point, and end at another root. Here a
    fraction of its step is taken, which grows or shrinks as a trust region does.
    """
    x, active = start.copy(), np.arange(start.shape[1])
    fraction = np.ones(len(active))
    with np.errstate(all="ignore"):
        for _ in range(_MAX_FOLLOWING_STEPS):
            here = x[:, active]
            r = residual(here, active)
            step = solve_each(jacobian(here, active), r)[0] * fraction
            # Compare with the tangent inside the step too, since the end may match it by chance.
            misses = [residual(here - t * step, active) - (1 - t * fraction) * r for t in (0.4, 1)]
            change = np.linalg.norm(fraction * r, axis=0)
            error = np.linalg.norm(misses, axis=1).max(axis=0) / change
            accepted, arrived = error < _ACCEPTED_ERROR, (error < _FINAL_ERROR) & (fraction == 1)
            x[:, active] = np.where(accepted, here - step, here)
            can_move = (step != 0).any(axis=0) & np.isfinite(step).all(axis=0)
            remaining = ~arrived & can_move & (fraction > _MIN_FRACTION)
            fraction = np.where(accepted, np.minimum(3 * fraction, 1), fraction / 4)[remaining]
            if not len(active := active[remaining]):
                break
    return x


def _is_at_root(
    residual: Function, max_jump: Array, active: Any, x: Array, step: Array, r: Array
) -> Any:
    """Return whether only rounding in large terms, or a small jump, keeps each residual from zero.

    Under rounding the tangent fails for one step and for a very short one, but holds for many,
    either way. At a jump it holds on the near side, and the residual changes sign across it.
    Neither is so at a turning point that misses the root. This test is our own.
    """
    norm = np.linalg.norm(r, axis=0)

    def probe(some: Any, multiples: Array) -> tuple[Array, Any]:
        """Return the residuals at these multiples of the step, and where the tangent holds."""
        points = (x[:, some, None] - step[:, some, None] * multiples).reshape(len(x), -1)
        found = residual(points, active[some].repeat(len(multiples))).reshape(len(x), len(some), -1)
        miss = np.linalg.norm(found - r[:, some, None] * (1 - multiples), axis=0)
        return found, miss <= _TANGENT_TOLERANCE * norm[some, None] * np.abs(multiples)

    # One step ahead, four steps back, and a very short way back.
    found, holds = probe(np.arange(len(active)), np.array([1, -4, -1e-3]))
    holds_ahead, holds_behind, holds_nearby = holds.T
    norm_ahead = np.linalg.norm(found[..., 0], axis=0)
    # The cosine between the residual here and that one step ahead is near −1.
    changes_sign = (r * found[..., 0]).sum(axis=0) < -0.9 * norm * norm_ahead
    is_small = np.maximum(norm, norm_ahead) <= max_jump
    at_root = ~holds_ahead & holds_behind & changes_sign & is_small
    for multiples in _LONG_MULTIPLES:
        if not len(some := np.flatnonzero(~(holds_ahead | holds_nearby | at_root))):
            break
        try:
            holds = probe(some, np.append(multiples, -multiples))[1]
        except BayesGumError:  # So far from the root, an external function need not be defined.
            break
        both_ways = holds.reshape(len(some), 2, -1).all(axis=1)
        # At two lengths in a row, since a curve that levels off crosses any shallow tangent at one.
        at_root[some] = (both_ways[:, :-1] & both_ways[:, 1:]).any(axis=1)
    return at_root


def _backtrack(
    residual: Function, tried: int, active: Any, x: Array, step: Array, ceiling: Array
) -> list[Array]:
    """Find the longest fraction of each step that brings the squared residual below `ceiling`.

    Returns the point, the residual and its sum of squares there, or at the shortest fraction if
    none does. The first `tried` of the fractions are skipped.
    """
    fractions = _FRACTIONS[tried : tried + max(_POINTS_PER_CALL // len(active), 1)]
    tried += len(fractions)
    points = (x[..., None] - step[..., None] * fractions).reshape(len(x), -1)
    found = residual(points, active.repeat(len(fractions)))
    all_squares = _sum_squares(found)
    acceptable = all_squares.reshape(len(active), -1) < ceiling[:, None]
    acceptable[:, -1] = True
    chosen = np.arange(0, len(all_squares), len(fractions)) + acceptable.argmax(axis=1)
    moved, r, squares = _take(chosen, points, found, all_squares)
    if tried < len(_FRACTIONS) and len(back := np.flatnonzero(~(squares < ceiling))):
        moved[:, back], r[:, back], squares[back] = _backtrack(
            residual, tried, *_take(back, active, x, step, ceiling)
        )
    return [moved, r, squares]
