"""Matrices that are sparse but for a term of low rank, as large Jacobians are.

A spectrum divided by its own integral has a full Jacobian, since every element depends on every
point. But it does so through one number. Such a number, with many terms and many uses, is called a
*hub* here. Keeping each hub's terms once makes the time and memory linear in the points.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.resources import require_memory

#: A SciPy array in compressed sparse rows.
Sparse = Any

#: No sparse matrix gets more entries than this, which take 0.8 GB.
MAX_ENTRIES = 2**26
#: With no more terms or uses than this, multiplying out a number costs less than a hub does.
_MAX_PLAIN_TERMS = 32
#: Hubs pay if they are few in all, or if each row uses few of them.
MAX_HUBS, _MAX_HUBS_IN_ROW = 256, 8
#: Sparse products are formed so many multiplications at a time, to stop early if they fill in.
_PRODUCTS_AT_ONCE = 2**24
#: A column is multiplied out if that makes it at most so many times as long.
_MAX_COLUMN_GROWTH = 4
#: A row's sum of squares loses digits if its parts cancel. Below this share of theirs, more than
#: four would be lost, and the row is multiplied out.
_MIN_UNCANCELLED = 1e-4


class TooDense(Exception):
    """A matrix has too little structure for sparse storage to pay."""


def sparse() -> Any:
    """Return `scipy.sparse`, importing it on first use: Monte Carlo does without it."""
    import scipy.sparse

    return scipy.sparse


def require_sparse(entries: float, limit: float = MAX_ENTRIES) -> None:
    """Raise `TooDense` if a matrix would have more `entries` than the `limit`, or than fit."""
    if entries > min(limit, MAX_ENTRIES):
        raise TooDense


def select(positions: Array, count: int) -> Sparse:
    """Return the matrix that takes these `positions` from a vector of `count` elements."""
    entries = np.ones(positions.size), positions.flatten(), np.arange(positions.size + 1)
    return sparse().csr_array(entries, shape=(positions.size, count))


def scale_rows(matrix: Sparse, factors: Array) -> Sparse:
    """Multiply each row by its factor."""
    return _replace_data(matrix, matrix.data * np.repeat(factors, np.diff(matrix.indptr)))


def scale_columns(matrix: Sparse, factors: Array) -> Sparse:
    """Multiply each column by its factor."""
    return _replace_data(matrix, matrix.data * factors[matrix.indices])


def _replace_data(matrix: Sparse, data: Array) -> Sparse:
    # SciPy sorts and prunes entries in place, so two matrices must not share their indices.
    return sparse().csr_array((data, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)


def _reduce_rows(function: np.ufunc, matrix: Sparse, values: Array) -> Array:
    """Reduce, row by row, one value for each stored entry. An empty row gives zero."""
    totals, filled = np.zeros(matrix.shape[0]), np.diff(matrix.indptr) > 0
    totals[filled] = function.reduceat(values, matrix.indptr[:-1][filled])
    return totals


def _find_largest(matrix: Sparse) -> Array:
    return _reduce_rows(np.maximum, matrix, np.abs(matrix.data))


def _sum_squares(matrix: Sparse) -> Array:
    return _reduce_rows(np.add, matrix, np.square(matrix.data))


def _power_of_two(sizes: Array) -> Array:
    """Round sizes to powers of two whose reciprocals exist. Scaling by those changes no digit."""
    return np.asarray(np.ldexp(1.0, np.clip(np.frexp(sizes)[1], -1000, 1000)))


def find_hubs(a: Sparse, b: Sparse) -> Array:
    """Return the rows of `b` that would fill the product a b, and should be kept apart."""
    is_long = np.diff(b.indptr) > _MAX_PLAIN_TERMS
    if not is_long.any():
        return np.empty(0, dtype=int)
    is_hub = is_long & (np.bincount(a.indices, minlength=a.shape[1]) > _MAX_PLAIN_TERMS)
    in_row = _reduce_rows(np.add, a, is_hub[a.indices] * 1.0).max(initial=0)
    pays = np.count_nonzero(is_hub) <= MAX_HUBS or in_row <= _MAX_HUBS_IN_ROW
    return np.flatnonzero(is_hub & pays)


def multiply_sparse(a: Sparse, b: Sparse, dense_cost: float = np.inf) -> Sparse:
    """Return a b. Raise `TooDense` if that takes too much room, or more work than `dense_cost`."""
    products = np.diff(b.indptr)[a.indices]
    if (work := products.sum()) > dense_cost:
        raise TooDense
    if work <= _PRODUCTS_AT_ONCE:
        return a @ b
    done = np.cumsum(_reduce_rows(np.add, a, products)) // _PRODUCTS_AT_ONCE
    parts = []
    for rows in np.split(np.arange(len(done)), np.flatnonzero(np.diff(done)) + 1):
        parts.append(a[rows] @ b)
        require_sparse(sum(part.nnz for part in parts))
    return sparse().vstack(parts, format="csr")


@dataclass(frozen=True, eq=False)
class SparseLowRank:
    """The matrix `direct` + `left` `right`. Each hub has a column of `left` and a row of `right`.

    Indexing it, or multiplying it by an array, gives an ordinary array.
    """

    direct: Sparse
    left: Sparse
    right: Sparse

    @classmethod
    def of(cls, matrix: Any) -> SparseLowRank:
        """Convert an array, a sparse array or one of these."""
        if isinstance(matrix, SparseLowRank):
            return matrix
        new, (rows, columns) = sparse().csr_array, matrix.shape
        return cls(new(matrix), new((rows, 0)), new((0, columns)))

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return self.direct.shape

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        rows, columns = self.shape
        require_memory(
            rows * columns,
            f"a full matrix of {rows:,} by {columns:,} sensitivities",
            "Report fewer elements, such as y[::100], or split the problem.",
        )
        full = self.direct.toarray()
        if len(hubs := np.unique(self.left.indices)):
            full += self.left[:, hubs] @ self.right[hubs].toarray()
        return np.asarray(full)

    def __getitem__(self, key: Any) -> Array:
        rows, columns = key if isinstance(key, tuple) else (key, slice(None))
        chosen = np.arange(len(self))[rows]
        full = np.asarray(self.take_rows(np.ravel(chosen)))
        return full.reshape(*np.shape(chosen), self.shape[1])[..., columns]

    def __matmul__(self, other: Array) -> Array:
        result = self.direct @ other
        if self.left.nnz:
            result += self.left @ (self.right @ other)
        return np.asarray(result)

    def __mul__(self, factors: Array) -> SparseLowRank:
        """Multiply each column by its factor."""
        direct, right = (scale_columns(part, factors) for part in (self.direct, self.right))
        return SparseLowRank(direct, self.left, right)

    def take_rows(self, rows: Any) -> SparseLowRank:
        """Select rows, by their positions or a slice."""
        return SparseLowRank(self.direct[rows], self.left[rows], self.right)

    def take_columns(self, columns: Any) -> SparseLowRank:
        """Select columns, by their positions."""
        return SparseLowRank(self.direct[:, columns], self.left, self.right[:, columns])

    def scale_rows(self, factors: Array) -> SparseLowRank:
        """Multiply each row by its factor."""
        direct, left = (scale_rows(part, factors) for part in (self.direct, self.left))
        return SparseLowRank(direct, left, self.right)

    def times_sparse(self, other: Sparse) -> SparseLowRank:
        """Multiply from the right by a sparse matrix that causes no fill."""
        return SparseLowRank(self.direct @ other, self.left, self.right @ other)

    def to_sparse(self) -> Sparse:
        """Multiply out the hubs, or raise `TooDense`."""
        if not self.left.nnz:
            return self.direct
        return self.direct + multiply_sparse(self.left, self.right, MAX_ENTRIES)

    def row_norms(self) -> Array:
        """Return each row's Euclidean norm. It is accurate once the matrix is `stabilised`."""
        unit, sizes = self._normalise()
        return np.asarray(sizes * np.sqrt(np.maximum(unit._sum_squares(), 0)))

    def gram(self) -> Array:
        """Return the matrix times its transpose, as an ordinary array."""
        unit, sizes = self._normalise()
        direct, left, right = unit.direct, unit.left, unit.right
        # A column that many rows share would fill a sparse product, so it is multiplied by BLAS.
        is_shared = np.bincount(direct.indices, minlength=self.shape[1]) > len(self) / 8
        shared, rest = direct[:, is_shared].toarray(), direct[:, ~is_shared]
        total = shared @ shared.T
        total += (rest @ rest.T).toarray()
        if left.nnz:
            half = left @ (right @ direct.T + (right @ right.T) @ left.T / 2).toarray()
            total += half + half.T
        total *= np.outer(sizes, sizes)
        return np.asarray(total)

    def squared(self) -> SparseLowRank:
        """Square each entry. The result has a hub for each pair of hubs that share a row."""
        unit, sizes = self._normalise()
        direct, left, right = unit.direct.copy(), unit.left, unit.right
        rows = np.repeat(np.arange(len(self)), np.diff(direct.indptr))
        through_hubs = left[rows].multiply(right.T.tocsr()[direct.indices]).sum(axis=1)
        direct.data *= direct.data + 2 * through_hubs
        first, second = sparse().triu(abs(left).T @ abs(left)).nonzero()
        pairs = sparse().csr_array(left[:, first].multiply(left[:, second]))
        pairs = scale_columns(pairs, np.where(first == second, 1.0, 2.0))
        products = sparse().csr_array(right[first].multiply(right[second]))
        return SparseLowRank(direct, pairs, products).scale_rows(sizes**2)

    def stabilised(self) -> SparseLowRank:
        """Rearrange the same matrix so that its two terms do not cancel in any row's norm.

        A gain cancels from a normalised spectrum. Taken entry by entry, that leaves the gain's
        rounding error; taken in a sum of squares, it would leave the square root of that.
        """
        if not self.left.nnz:
            return SparseLowRank.of(self.direct)
        matrix = self._multiply_out_shared_columns()
        if len(rows := matrix._find_cancelled_rows()) and self.left.shape[1] <= _MAX_PLAIN_TERMS:
            matrix = matrix._orthogonalise_hubs()._multiply_out_shared_columns()
            rows = matrix._find_cancelled_rows()
        if not len(rows):
            return matrix
        chosen = np.isin(np.arange(len(self)), rows) * 1.0
        moved, kept = (_prune(scale_rows(matrix.left, mask)) for mask in (chosen, 1 - chosen))
        direct = SparseLowRank(matrix.direct, moved, matrix.right).to_sparse()
        return SparseLowRank(direct, kept, matrix.right)

    def _normalise(self) -> tuple[SparseLowRank, Array]:
        """Scale the hubs and rows to about one, so that squares neither overflow nor underflow.

        Returns that matrix, and the size of each row.
        """
        if not self.left.nnz:
            sizes = _power_of_two(_find_largest(self.direct))
            return self.scale_rows(1 / sizes), sizes
        largest = _find_largest(self.right)
        of_hubs = _power_of_two(largest)
        left = scale_columns(self.left, of_hubs * (largest > 0))
        sizes = _power_of_two(np.maximum(_find_largest(self.direct), _find_largest(left)))
        matrix = SparseLowRank(self.direct, left, scale_rows(self.right, 1 / of_hubs))
        return matrix.scale_rows(1 / sizes), sizes

    def _sum_squares(self) -> Array:
        direct, left, right = self.direct, self.left, self.right
        if not left.nnz:
            return _sum_squares(direct)
        mixed = 2 * (direct @ right.T) + left @ (right @ right.T)
        return np.asarray(_sum_squares(direct) + left.multiply(mixed).sum(axis=1))

    def _find_cancelled_rows(self) -> Array:
        unit, _ = self._normalise()
        parts = _sum_squares(unit.direct) + (abs(unit.left) @ _sum_squares(unit.right) ** 0.5) ** 2
        return np.flatnonzero(unit._sum_squares() < _MIN_UNCANCELLED * parts)

    def _multiply_out_shared_columns(self) -> SparseLowRank:
        """Move into `direct` the columns that it nearly fills already, such as a gain's."""
        right, columns = self.right, self.shape[1]
        uses = np.bincount(self.left.indices, minlength=right.shape[0])
        added = np.bincount(right.indices, np.repeat(uses, np.diff(right.indptr)), columns)
        present = np.bincount(self.direct.indices, minlength=columns)
        is_moved = (added <= _MAX_COLUMN_GROWTH * present) * 1.0
        moved, kept = (_prune(scale_columns(right, mask)) for mask in (is_moved, 1 - is_moved))
        return SparseLowRank(self.direct + self.left @ moved, self.left, kept)

    def _orthogonalise_hubs(self) -> SparseLowRank:
        """Exchange the hubs for orthonormal ones, which cannot cancel each other."""
        used = np.unique(self.right.indices)
        q, r = np.linalg.qr(self.right[:, used].toarray().T)
        right = np.zeros((q.shape[1], self.shape[1]))
        right[:, used] = q.T
        return SparseLowRank(self.direct, *map(sparse().csr_array, (self.left @ r.T, right)))


def _prune(matrix: Sparse) -> Sparse:
    """Drop the zeros that a new matrix stores, and return it."""
    matrix.eliminate_zeros()
    return matrix


def multiply(a: Any, b: Any) -> Any:
    """Return the product of two matrices: an array if both are, and otherwise `SparseLowRank`."""
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        return a @ b
    a, b = SparseLowRank.of(a), SparseLowRank.of(b)
    hubs = find_hubs(a.direct, b.direct)
    plain = _prune(scale_columns(a.direct, ~np.isin(np.arange(a.shape[1]), hubs)))
    lefts = [a.direct[:, hubs], a.direct @ b.left, a.left]
    rights = [b.direct[hubs], b.right, a.right @ b.direct + (a.right @ b.left) @ b.right]
    return SparseLowRank(
        multiply_sparse(plain, b.direct),
        sparse().hstack(lefts, format="csr"),
        sparse().vstack(rights, format="csr"),
    )


def to_array(matrix: Any) -> Array:
    """Convert any kind of matrix to an ordinary array, unless that cannot fit in memory."""
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(SparseLowRank.of(matrix))
