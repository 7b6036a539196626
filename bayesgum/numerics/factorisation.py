"""A Jacobian by orthogonal factorisation, with its columns scaled to one length."""

from __future__ import annotations

import numpy as np

from bayesgum._util.arrays import Array

# Exact dependence leaves a few rounding errors; NIST's Filip, which is sound, has 2e-10.
_SINGULAR = 1e-13


class Factorisation:
    """J = Q R D, for a J with at least as many rows as columns."""

    def __init__(self, jacobian: Array) -> None:
        lengths = row_norms(jacobian.T)
        self.column_norms = np.where(lengths > 0, lengths, 1.0)
        self.q, self.r = np.linalg.qr(jacobian / self.column_norms)

    def dependent_columns(self) -> list[int]:
        """The columns that take part in a linear dependence."""
        _, values, right = np.linalg.svd(self.r)
        null = right[np.count_nonzero(values > _SINGULAR * max(values[0], 1)) :]
        return np.flatnonzero(np.linalg.norm(null, axis=0) > 1e-4).tolist()

    def covariance_factor(self) -> Array:
        """L with L Lᵀ = (JᵀJ)⁻¹."""
        import scipy.linalg

        return (
            scipy.linalg.solve_triangular(self.r, np.eye(len(self.r))) / self.column_norms[:, None]
        )

    def solve(self, right: Array) -> Array:
        """The x that minimises |J x − `right`|, for a vector."""
        import scipy.linalg

        return (
            scipy.linalg.solve_triangular(self.r, self.q.T @ right, check_finite=False)
            / self.column_norms
        )


def row_norms(matrix: Array) -> Array:
    """Each row's length, also where its squares would overflow or vanish."""
    largest = np.abs(matrix).max(axis=1, initial=0.0)
    return np.asarray(
        largest * np.linalg.norm(matrix / np.where(largest > 0, largest, 1.0)[:, None], axis=1)
    )
