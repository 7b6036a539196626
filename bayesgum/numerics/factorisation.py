"""QR factorisation of a Jacobian, for least squares and for finding dependent parameters."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.numerics.low_rank import SparseLowRank

# A singular value below this counts as zero. Exact dependence leaves a few rounding errors, while
# NIST's Filip, which is sound, has 2e-10.
SINGULAR = 1e-13
# A column takes part in a dependence if its weight in the null space is above this, which is far
# more than rounding gives it.
_MIN_NULL_WEIGHT = 1e-4


class Factorisation:
    """J = Q R D, for a J with at least as many rows as columns.

    The diagonal D holds the `column_norms`, so that the parameters' units do not affect R.
    `scaled` is Q R.
    """

    def __init__(self, jacobian: Array) -> None:
        norms = row_norms(jacobian.T)
        self.column_norms = np.where(norms > 0, norms, 1.0)
        self.scaled = jacobian / self.column_norms
        self.q, self.r = np.linalg.qr(self.scaled)

    def dependent_columns(self) -> list[int]:
        """Return the columns that take part in a linear dependence."""
        _, values, right = np.linalg.svd(self.r)
        null = right[np.count_nonzero(values > SINGULAR * max(values[0], 1)) :]
        return list_involved(np.linalg.norm(null, axis=0))

    def covariance_factor(self) -> Array:
        """Return an L with L Lᵀ = (JᵀJ)⁻¹, the covariance of a whitened fit."""
        import scipy.linalg

        return (
            scipy.linalg.solve_triangular(self.r, np.eye(len(self.r))) / self.column_norms[:, None]
        )

    def solve(self, right: Array) -> Array:
        """Return the x that minimises |J x − `right`|, where `right` is a vector."""
        import scipy.linalg

        return (
            scipy.linalg.solve_triangular(self.r, self.q.T @ right, check_finite=False)
            / self.column_norms
        )


def list_involved(weights: Array) -> list[int]:
    """List the columns whose `weights` in a null space show that they take part in it."""
    return np.flatnonzero(weights > _MIN_NULL_WEIGHT).tolist()


def row_norms(matrix: Any) -> Array:
    """Return each row's Euclidean norm, also where its squares would overflow or underflow."""
    if not isinstance(matrix, np.ndarray):
        return SparseLowRank.of(matrix).row_norms()
    largest = np.abs(matrix).max(axis=1, initial=0.0)
    return np.asarray(
        largest * np.linalg.norm(matrix / np.where(largest > 0, largest, 1.0)[:, None], axis=1)
    )
