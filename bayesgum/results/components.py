"""The components of a GUM result's uncertainty, from which u, dof and covariances follow."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.numerics.factorisation import row_norms
from bayesgum.numerics.low_rank import SparseLowRank, sparse

#: More effective degrees of freedom than this come only from rounding error in a sensitivity
#: that is really zero, so they are reported as infinite.
_MAX_EFFECTIVE_DOF = 1e24
#: Squaring a sparse matrix takes each pair of a row's hubs. With more hubs than this, it is cheaper
#: to write out the rows, so many numbers at a time.
_MAX_SQUARED_HUBS, _NUMBERS_AT_ONCE = 16, 2**22
#: The parts of a sparse matrix, and of each of those, under their names in a saved file.
_PARTS, _ARRAYS = ("direct", "left", "right"), ("data", "indices", "indptr")


@dataclass(frozen=True, eq=False)
class Components:
    """The contributions of independent sources of unit variance to each element's uncertainty.

    `matrix` has a row for each element and a column for each source. That of a large model is a
    stabilised `SparseLowRank`; indexing either kind gives an ordinary array. `sources` divides the
    columns into blocks, each given as (name, number of columns, degrees of freedom). The name is
    that of an input, or "" for the readings. A block shares one estimate of variance, so it is one
    term of the Welch-Satterthwaite formula.
    """

    matrix: Any
    sources: tuple[tuple[str, int, float], ...]

    def __post_init__(self) -> None:
        for part in _PARTS if self.is_sparse else ():
            getattr(self.matrix, part).sort_indices()  # It fixes the order, and bits, of all sums.

    @property
    def is_sparse(self) -> bool:
        """Whether the `matrix` is a `SparseLowRank`."""
        return isinstance(self.matrix, SparseLowRank)

    def compute_u(self, rows: Any = slice(None)) -> Array:
        """Return the combined standard uncertainty of these rows, or of all."""
        return self._u[rows] if self.is_sparse else row_norms(self.matrix[rows])

    @functools.cached_property
    def _u(self) -> Array:
        return row_norms(self.matrix)

    def take_rows(self, rows: list[int]) -> Components:
        """Select rows. A single one is written out, which makes its columns quick to reach."""
        is_kept = self.is_sparse and len(rows) > 1
        return Components(
            self.matrix.take_rows(rows) if is_kept else self.matrix[rows], self.sources
        )

    def take_columns(self, columns: Any, sources: tuple[tuple[str, int, float], ...]) -> Components:
        """Select or reorder the columns, and divide them into new `sources`."""
        if not self.is_sparse:
            return Components(self.matrix[:, columns], sources)
        return Components(self.matrix.take_columns(columns), sources)

    def compute_contribution(self, columns: list[int]) -> Array:
        """Return the standard uncertainty that these columns alone give each row."""
        if not self.is_sparse:
            return row_norms(self.matrix[:, columns])
        return self.matrix.take_columns(columns).stabilised().row_norms()

    def compute_covariance(self, rows: Any) -> Array:
        """Return the covariance matrix of these rows."""
        if self.is_sparse:
            return self.matrix.take_rows(rows).gram()
        return np.asarray(self.matrix[rows] @ self.matrix[rows].T)

    def effective_dof(self) -> Array:
        """Apply the Welch-Satterthwaite formula to each row (GUM equation G.2b)."""
        if all(dof == np.inf for _, _, dof in self.sources):
            return np.full(len(self.matrix), np.inf)
        sizes, dof = np.array([source[1:] for source in self.sources]).T
        u = self.compute_u()
        add_terms = _add_sparse_terms if self.is_sparse else _add_terms
        total = add_terms(self.matrix, np.where(u > 0, u, 1.0), sizes.astype(int), dof)
        with np.errstate(divide="ignore", over="ignore"):
            effective = 1 / total
        return np.where(effective > _MAX_EFFECTIVE_DOF, np.inf, effective)

    def as_arrays(self) -> dict[str, Array]:
        """Return the matrix as the named arrays of a saved file."""
        if not self.is_sparse:
            return {"components": self.matrix}
        return {
            f"components_{part}_{array}": getattr(getattr(self.matrix, part), array)
            for part in _PARTS
            for array in _ARRAYS
        }

    @classmethod
    def from_arrays(
        cls, arrays: dict[str, Array], sources: tuple[tuple[str, int, float], ...]
    ) -> Components:
        """Rebuild the components from what `as_arrays` gave."""
        if "components" in arrays:
            return cls(arrays["components"], sources)
        columns = sum(size for _, size, _ in sources)
        hubs = len(arrays["components_right_indptr"]) - 1
        parts = []
        for part, width in zip(_PARTS, (columns, hubs, columns), strict=True):
            stored = tuple(arrays[f"components_{part}_{array}"] for array in _ARRAYS)
            parts.append(sparse().csr_array(stored, shape=(len(stored[2]) - 1, width)))
            parts[-1].check_format()  # An index out of range would crash the process.
        return cls(SparseLowRank(*parts), sources)


def _add_terms(matrix: Array, u: Array, sizes: Array, dof: Array) -> Array:
    """Return Σ (a block's share of u²)² / ν for each row."""
    shares = np.add.reduceat(np.square(matrix / u[:, None]), np.cumsum(sizes) - sizes, axis=1)
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray((shares**2 / dof).sum(axis=1))


def _add_sparse_terms(matrix: SparseLowRank, u: Array, sizes: Array, dof: Array) -> Array:
    """Do the work of `_add_terms` without writing out the matrix."""
    if np.diff(matrix.left.indptr).max() > _MAX_SQUARED_HUBS:
        step = max(_NUMBERS_AT_ONCE // matrix.shape[1], 1)
        parts = [slice(start, start + step) for start in range(0, len(u), step)]
        return np.concatenate([_add_terms(matrix[rows], u[rows], sizes, dof) for rows in parts])
    blocks = np.repeat(np.arange(len(sizes)), sizes)
    columns = np.flatnonzero(np.isfinite(dof[blocks]))
    finite = matrix.take_columns(columns)
    entries = dof[blocks[columns]] ** -0.5, (np.arange(len(columns)), blocks[columns])
    by_block = sparse().csr_array(entries, shape=(len(columns), len(sizes)))
    return finite.scale_rows(1 / u).squared().times_sparse(by_block).row_norms() ** 2
