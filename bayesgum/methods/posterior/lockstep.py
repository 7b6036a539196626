"""Newton's method without safeguards, for draws whose root is easily reached from the anchor.

All trials take full steps together, and eliminate in the order that suits the anchor. A whole step
is then one unrolled run, a third of the work of a careful one. What it leaves unsolved is NaN.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.evaluation import Feed
from bayesgum.engine.repeated_function import UnrolledFunction, stacked
from bayesgum.engine.unrolled import Unrolled
from bayesgum.methods.monte_carlo.inversion import TOLERANCE
from bayesgum.numerics.newton import Roots

MOST_IN_LOCKSTEP = 8
_MOST_STEPS = 12


class Lockstep:
    """`slopes` is the Jacobian at the `anchor`."""

    def __init__(self, residuals: UnrolledFunction, anchor: Array, slopes: Array) -> None:
        from scipy.linalg import lu

        self._residuals, self._anchor = residuals, anchor
        order = np.argsort(lu(slopes, p_indices=True)[0]).tolist()
        self._step = residuals.shared(("lockstep", *order), lambda: _step(residuals, order))

    def __call__(self, given: Feed, trials: int) -> Roots:
        with np.errstate(all="ignore"):
            arguments = self._residuals.arguments(self._anchor[:, None], given)
            return self._continued(arguments, trials, _MOST_STEPS)

    def _continued(self, arguments: list[Any], trials: int, steps: int) -> Roots:
        size = len(self._anchor)
        while True:
            *arguments[:size], squares, determinant = self._step(arguments)
            going, steps = squares > TOLERANCE**2, steps - 1
            if not steps or np.count_nonzero(going) <= trials // 8:
                break
        x, logs = stacked([*arguments[:size], determinant], trials), np.empty(trials)
        roots = Roots(x[:size], np.log(np.abs(x[size]), out=logs))
        # Beyond this range a product of pivots may have lost digits.
        rest = np.flatnonzero(~((squares <= TOLERANCE**2) & (np.abs(logs) < 600)))
        roots.x[:, rest], logs[rest] = np.nan, np.nan
        if steps and len(rest := rest[np.broadcast_to(going, trials)[rest]]):
            some = [row[rest] if row.ndim else row for row in arguments]
            roots.x[:, rest], logs[rest] = self._continued(some, len(rest), steps)
        return roots


def _step(residuals: UnrolledFunction, order: list[int]) -> Unrolled:
    """From x to: the next x, and the sum of squares and the determinant at x."""
    work, values, columns = residuals.with_slopes
    size = len(order)

    def less(a: int, b: int, c: int) -> int:
        return work.step("subtract", (a, work.step("multiply", (b, c), derivative=True)))

    rows = [[*(column[i] for column in columns), values[i]] for i in order]
    for k in range(size):
        for row in rows[k + 1 :]:
            multiple = work.step("divide", (row[k], rows[k][k]), derivative=True)
            row[k + 1 :] = [less(row[j], multiple, rows[k][j]) for j in range(k + 1, size + 1)]
    for k in reversed(range(size)):
        rows[k][size] = work.step("divide", (rows[k][size], rows[k][k]))
        for row in rows[:k]:
            row[size] = less(row[size], row[k], rows[k][size])
    return work.finished(
        [
            *(work.step("subtract", (k, rows[k][size])) for k in range(size)),
            work.reduced("add", [work.step("square", (value,)) for value in values]),
            work.reduced("multiply", [rows[k][k] for k in range(size)]),
        ]
    )
