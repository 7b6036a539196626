"""QR factorisation of a large Jacobian in which most variables touch only a few rows.

With errors in x, each point has a variable of its own, and all share the curve's parameters. Taking
the local variables first leaves a small dense problem for the shared ones, so the work is linear in
the points (Boggs, Byrd and Schnabel 1987; Björck 1996, section 6.3).
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.numerics.factorisation import SINGULAR, Factorisation, list_involved, row_norms
from bayesgum.numerics.low_rank import (
    MAX_HUBS,
    Sparse,
    TooDense,
    require_sparse,
    scale_columns,
    scale_rows,
    sparse,
)

#: A variable in more rows than this counts as shared.
_MAX_LOCAL_ROWS = 32
#: The local variables that rows tie together form a block. Each of its columns takes one more pass.
_MAX_BLOCK = 16


class SparseFactorisation(Factorisation):
    """J = Q R D, with sparse Q and R. R is triangular only in the order of elimination.

    Raises `TooDense` unless the columns of J are a few shared ones and small, separate blocks.
    `is_shared` marks the former.
    """

    def __init__(self, jacobian: Sparse, is_shared: Array | None = None) -> None:
        norms = row_norms(jacobian.T.tocsr())
        self.column_norms = np.where(norms > 0, norms, 1.0)
        self.scaled = scale_columns(jacobian, 1 / self.column_norms)
        rows, columns = jacobian.shape
        if is_shared is None:
            is_shared = np.bincount(jacobian.indices, minlength=columns) > _MAX_LOCAL_ROWS
        self.is_shared = is_shared
        shared, local = np.flatnonzero(is_shared), np.flatnonzero(~is_shared)
        if len(shared) > MAX_HUBS or not len(local):
            raise TooDense
        require_sparse(rows * len(shared))
        # Throughout, the scaled Jacobian times `_inverse` is `q`.
        identity, new = sparse().eye_array(columns, format="csc"), sparse().csr_array
        self.q, self._inverse, self._null = new((rows, 0)), new((columns, 0)), []
        places = _number_within_blocks(self.scaled[:, local])
        for place in range(places.max() + 1):  # Gram-Schmidt, in all the blocks together.
            rest, weights = self._project_out(identity[:, local[places == place]].tocsr())
            lengths = np.sqrt((rest * rest).sum(axis=0))
            self._null.append(weights[:, lengths <= SINGULAR])
            factors = 1 / np.where(lengths > SINGULAR, lengths, np.inf)
            self._append(scale_columns(rest, factors), scale_columns(weights, factors))
        if len(shared):
            rest, weights = self._project_out(identity[:, shared].toarray())
            left, lengths, right = np.linalg.svd(rest, full_matrices=False)
            weights, is_null = weights @ right.T, lengths <= SINGULAR * max(lengths[0], 1)
            self._null.append(new(weights[:, is_null]))
            self._append(new(left), new(weights / np.where(is_null, np.inf, lengths)))

    def _project_out(self, weights: Any) -> tuple[Any, Any]:
        """Make combinations of the columns orthogonal to `q`. Return them and their new weights."""
        rest = self.scaled @ weights
        # The second pass removes the first's rounding.
        for _ in range(2 if self.q.shape[1] else 0):
            along = self.q.T @ rest
            rest, weights = rest - self.q @ along, weights - self._inverse @ along
        return rest, weights

    def _append(self, columns: Sparse, weights: Sparse) -> None:
        self.q = sparse().hstack([self.q, columns], format="csr")
        self._inverse = sparse().hstack([self._inverse, weights], format="csr")

    @functools.cached_property
    def r(self) -> Sparse:  # type: ignore[override]
        """The factor R, whose columns are in the Jacobian's order."""
        # Entries that only rounding leaves lie in the shared rows, which are few.
        return (self.q.T @ self.scaled).tocsr()

    def dependent_columns(self) -> list[int]:
        null = sparse().hstack(self._null, format="csr")
        if not null.shape[1]:
            return []
        return list_involved(row_norms(scale_columns(null, 1 / row_norms(null.T.tocsr()))))

    def covariance_factor(self) -> Sparse:
        return scale_rows(self._inverse, 1 / self.column_norms)

    def solve(self, right: Array) -> Array:
        return np.asarray(self._inverse @ (self.q.T @ right) / self.column_norms)


def _number_within_blocks(matrix: Sparse) -> Array:
    """Number each column, from 0, among those that it is tied to by common rows."""
    from scipy.sparse.csgraph import connected_components

    if np.diff(matrix.indptr).max() > _MAX_BLOCK:
        raise TooDense
    pattern = (matrix != 0) * 1.0
    blocks = connected_components(pattern.T @ pattern, directed=False)[1]
    order = np.argsort(blocks, kind="stable")
    places = np.empty(len(blocks), dtype=int)
    places[order] = np.arange(len(blocks)) - np.searchsorted(blocks[order], blocks[order])
    if places.max() >= _MAX_BLOCK:
        raise TooDense
    return places
