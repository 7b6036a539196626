"""Replace many normal readings by a few rows with the same sum of squares."""

from __future__ import annotations

import functools
import operator
from typing import NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.graph.quantity import Quantity, literal
from bayesgum.methods.posterior.density.affine import MAX_TERMS, Affine, Term, separate_scalars
from bayesgum.numerics.block_qr import BlockQR


class Rows(NamedTuple):
    """Whitened residuals of this `shape`, as a function of the effects."""

    shape: tuple[int, ...]
    form: Affine


class _Column(NamedTuple):
    #: The position of its term among the terms, or one past them for the offset.
    owner: int
    scalar: Quantity
    values: Array


def reduce_rows(rows: Rows) -> list[Rows]:
    """Return the sufficient statistics of `rows`, or `rows` itself if they are not much fewer.

    They exist if the uncertain inputs only scale whole columns of the design. Rows that share
    their effects are then replaced by the triangular factor of those columns.
    """
    offset, terms = rows.form
    columns = []
    for owner, quantity in enumerate([*(term.coefficient for term in terms), offset]):
        if (parts := separate_scalars(quantity)) is None:
            return [rows]
        columns += [
            _Column(owner, scalar, np.broadcast_to(values, rows.shape).ravel())
            for scalar, values in parts.items()
        ]
    height = len(columns[0].values)
    varying = [owner for owner, term in enumerate(terms) if term.effects.ndim]
    indices = [np.broadcast_to(terms[owner].effects, rows.shape).ravel() for owner in varying]
    by_group, groups = np.unique([*indices, np.zeros(height, int)], axis=1, return_inverse=True)
    columns.sort(key=lambda column: column.owner not in varying)
    slots = sum(column.owner in varying for column in columns)
    matrix = np.array([column.values for column in columns])[..., None]
    reduced = slots * by_group.shape[1] + len(columns) - slots
    if 2 * reduced > height or len(columns) > 2 * MAX_TERMS or not np.isfinite(matrix).all():
        return [rows]
    local, shared = BlockQR(groups.ravel(), slots).factorise(matrix)
    index_of = {owner: term.effects for owner, term in enumerate(terms)}
    index_of.update(zip(varying, by_group, strict=False))
    return [
        *(_assemble(columns[slot:], local[slot, slot:, :, 0], index_of) for slot in range(slots)),
        _assemble(columns[slots:], shared[0].T, index_of),
    ]


def _assemble(columns: list[_Column], factor: Array, index_of: dict[int, Array]) -> Rows:
    addends: dict[int, list[Quantity]] = {}
    for column, values in zip(columns, factor, strict=True):
        addends.setdefault(column.owner, []).append(column.scalar * literal(values))
    sums = {owner: functools.reduce(operator.add, parts) for owner, parts in addends.items()}
    offset = sums.pop(len(index_of))
    return Rows(factor.shape[1:], Affine(offset, [Term(index_of[i], q) for i, q in sums.items()]))
