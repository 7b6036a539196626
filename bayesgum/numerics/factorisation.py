"""QR factorisation of a Jacobian, for least squares and for finding dependent parameters."""

from __future__ import annotations

import numpy as np

from bayesgum._util.arrays import Array

# A singular value below this counts as zero. Exact dependence leaves a few rounding errors, while
# NIST's Filip, which is sound, has 2e-10.
_SINGULAR = 1e-13
# A column takes part in a dependence if its weight in the null space is above this, which is far
# more than rounding gives it.
_MIN_NULL_WEIGHT = 1e-4


class Factorisation:
    """J = Q R D, for a J with at least as many rows as columns.

    The diagonal D holds the `column_norms`, so that the parameters' units do not affect R.
    """

    def __init__(self, jacobian: Array) -> None:
        norms = row_norms(jacobian.T)
        self.column_norms = np.where(norms > 0, norms, 1.0)
        self.q, self.r = np.linalg.qr(jacobian / self.column_norms)

    def dependent_columns(self) -> list[int]:
        """Return the columns that take part in a linear dependence."""
        _, values, right = np.linalg.svd(self.r)
        null = right[np.count_nonzero(values > _SINGULAR * max(values[0], 1)) :]
        return np.flatnonzero(np.linalg.norm(null, axis=0) > _MIN_NULL_WEIGHT).tolist()

    def covariance_factor(self) -> Array:
        """Return the upper triangular L with L Lᵀ = (JᵀJ)⁻¹, the covariance of a whitened fit."""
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


def row_norms(matrix: Array) -> Array:
    """Return each row's Euclidean norm, also where its squares would overflow or underflow."""
    largest = np.abs(matrix).max(axis=1, initial=0.0)
    return np.asarray(
        largest * np.linalg.norm(matrix / np.where(largest > 0, largest, 1.0)[:, None], axis=1)
    )
