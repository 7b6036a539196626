"""A fit's Jacobian in factors: sparse ones, if many variables each touch only a few readings."""

from __future__ import annotations

import contextlib

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.evaluation import Feed
from bayesgum.engine.vector_function import VectorFunction
from bayesgum.methods.gum.propagation import require_room
from bayesgum.numerics.factorisation import Factorisation
from bayesgum.numerics.low_rank import TooDense, sparse
from bayesgum.numerics.sparse_factorisation import SparseFactorisation


def factorise(residuals: VectorFunction, x: Array, given: Feed) -> Factorisation | None:
    """Factorise the Jacobian at the point `x`, sparsely if that pays. None if it is undefined."""
    with contextlib.suppress(TooDense):
        jacobian = residuals.sparse_jacobian(x, given).to_sparse()
        return SparseFactorisation(jacobian) if np.isfinite(jacobian.data).all() else None
    # Fitting holds several matrices of the Jacobian's size at once.
    require_room(residuals.rows, 8 * residuals.columns, "least squares")
    jacobian = residuals.jacobian(x[:, None], given)[..., 0]
    return Factorisation(jacobian) if np.isfinite(jacobian).all() else None


def solve_damped(factors: Factorisation, r: Array, damping: float) -> Array:
    """Return Marquardt's step, which minimises |J x − r|² + damping · |D x|²."""
    if not damping:
        return factors.solve(r)
    count = len(factors.column_norms)
    if isinstance(factors, SparseFactorisation):
        rows = [factors.scaled, np.sqrt(damping) * sparse().eye_array(count, format="csr")]
        damped: Factorisation = SparseFactorisation(
            sparse().vstack(rows, format="csr"), factors.is_shared
        )
    else:
        damped = Factorisation(np.vstack([factors.r, np.sqrt(damping) * np.eye(count)]))
        r = factors.q.T @ r
    return damped.solve(np.concatenate([r, np.zeros(count)])) / factors.column_norms
