"""The Jacobian of a large graph, by forward propagation of sparse matrices.

The graph of a forward derivative is linear in its direction. So each of its steps is a sparse
matrix, and the Jacobian is their product (Griewank and Walther 2008, chapter 7).
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.evaluation import Feed, Program
from bayesgum.graph.node import downstream
from bayesgum.graph.quantity import Quantity
from bayesgum.numerics.low_rank import (
    MAX_HUBS,
    Sparse,
    SparseLowRank,
    TooDense,
    find_hubs,
    multiply_sparse,
    require_sparse,
    scale_rows,
    select,
    sparse,
)

#: A step is dense if it has more entries than this share of the whole Jacobian's.
_MAX_DENSITY = 0.25


class SparseJacobian:
    """The matrix of `changes`, which are linear in the `seeds`, at any values of other leaves."""

    def __init__(self, seeds: Sequence[Quantity], changes: Sequence[Quantity]) -> None:
        self.seeds, self.changes = list(seeds), list(changes)
        sources = set(seeds)
        self.steps = [node for node in downstream(changes, seeds) if node not in sources]
        linear = sources.union(self.steps)
        factors = (q for node in self.steps for q in node.operands if q not in linear)
        self._factors = list(dict.fromkeys(factors))
        self._program = Program(self._factors)

    def __call__(self, feed: Feed) -> tuple[SparseLowRank, bool]:
        """Return the matrix at one trial's `feed`, and whether every factor was finite.

        A factor that is not counts as zero, which is right only where it meets an exact zero.
        Raises `TooDense` if the matrix has too little structure.
        """
        values = self._program(feed)
        if not all(np.isfinite(value).all() for value in values):
            values = self._program.with_exact_zeros(feed, ())
        sweep = _Sweep(self, dict(zip(self._factors, values, strict=True)))
        with np.errstate(all="ignore"):
            return sweep.run(), sweep.is_finite


class _Sweep:
    """One pass over the steps. A node's derivative has a row for each of its elements.

    Its columns are the seeds' elements, and then room for the hubs.
    """

    def __init__(self, graph: SparseJacobian, values: dict[Quantity, Array]) -> None:
        self._graph, self._values, self.is_finite = graph, values, True
        self._columns = sum(seed.size for seed in graph.seeds)
        self._width = 2 * self._columns + MAX_HUBS
        self._dense_cost = self._columns * sum(change.size for change in graph.changes)
        self._hubs = sparse().csr_array((0, self._columns))
        self._derivatives: dict[Quantity, Sparse] = {}
        start = 0
        for seed in graph.seeds:
            self._derivatives[seed] = select(start + np.arange(seed.size), self._width)
            start += seed.size

    def run(self) -> SparseLowRank:
        graph, derivatives = self._graph, self._derivatives
        readers = Counter([*graph.changes, *(q for node in graph.steps for q in node.operands)])
        for node in graph.steps:
            positions = [index for index, q in enumerate(node.operands) if q in derivatives]
            terms = [self._propagate(node, position) for position in positions]
            if node.op.name == "concatenate":
                derivatives[node] = self._stack(node.operands)
            else:
                derivatives[node] = sum(terms[1:], terms[0])
            require_sparse(derivatives[node].nnz, _MAX_DENSITY * self._dense_cost)
            readers.subtract(node.operands)
            for operand in node.operands:
                if not readers[operand]:
                    derivatives.pop(operand, None)
        return self._separate(self._stack(graph.changes))

    def _stack(self, nodes: Sequence[Quantity]) -> Sparse:
        parts = [
            self._derivatives[q]
            if q in self._derivatives
            else sparse().csr_array((q.size, self._width))
            for q in nodes
        ]
        return parts[0] if len(parts) == 1 else sparse().vstack(parts, format="csr")

    def _separate(self, derivative: Sparse) -> SparseLowRank:
        """Part the columns of the seeds from those of the hubs."""
        end = self._columns + self._hubs.shape[0]
        direct, left = derivative[:, : self._columns], derivative[:, self._columns : end]
        return SparseLowRank(direct, left, self._hubs)

    def _propagate(self, node: Quantity, position: int) -> Sparse:
        """Return what the operand at `position` adds to the derivative of `node`."""
        operand = node.operands[position]
        derivative = self._derivatives[operand]
        if node.op.name in ("reshape", "concatenate"):
            return derivative
        if node.op.elementwise and operand.size == node.size:
            return scale_rows(derivative, self._keep_finite(self._find_factors(node, position)))
        step = self._build_step(node, position)
        step.data = self._keep_finite(step.data)
        hubs = find_hubs(step, derivative)
        if 0 < len(hubs) <= self._width - self._columns - self._hubs.shape[0]:
            self._derivatives[operand] = derivative = self._make_hubs(derivative, hubs)
        return multiply_sparse(step, derivative, self._dense_cost)

    def _keep_finite(self, factors: Array) -> Array:
        if (is_finite := np.isfinite(factors)).all():
            return factors
        self.is_finite = False
        return np.where(is_finite, factors, 0.0)

    def _make_hubs(self, derivative: Sparse, rows: Array) -> Sparse:
        """Keep the terms of these rows as hubs, and return the derivative that refers to them."""
        first = self._columns + self._hubs.shape[0]
        terms = self._separate(derivative[rows]).to_sparse()
        self._hubs = sparse().vstack([self._hubs, terms], format="csr")
        references = select(first + np.arange(len(rows)), self._width)
        order = np.arange(derivative.shape[0])
        order[rows] = len(order) + np.arange(len(rows))
        return sparse().vstack([derivative, references], format="csr")[order]

    def _find_factors(self, node: Quantity, position: int) -> Array:
        """Return the factor of one operand in each element of an elementwise step."""
        # The step is linear, so its value for ones there and zeros elsewhere is that factor.
        arrays = [
            np.full(1, float(index == position)) if self._is_term(node, index) else self._values[q]
            for index, q in enumerate(node.operands)
        ]
        return np.broadcast_to(node.op.compute(node, arrays)[..., 0], node.shape).ravel()

    def _is_term(self, node: Quantity, position: int) -> bool:
        """Tell whether an operand is a change, perhaps of zero, and no factor of one."""
        if node.op.name in ("multiply", "divide"):
            return node.operands[position] in self._derivatives
        return node.op.name != "where" or position > 0

    def _build_step(self, node: Quantity, position: int) -> Sparse:
        """Return the matrix that takes the elements of one operand to those of `node`."""
        operand, name = node.operands[position], node.op.name
        if node.op.elementwise or name == "broadcast":
            step = select(np.broadcast_to(operand.positions(), node.shape), operand.size)
            return (
                step
                if name == "broadcast"
                else scale_rows(step, self._find_factors(node, position))
            )
        if name == "take":
            return select(node.detail % operand.size, operand.size)
        if name in ("scatter", "sum"):
            targets = node.detail if name == "scatter" else _find_totals(node)
            return select(targets % node.size, node.size).T.tocsr()
        limit = _MAX_DENSITY * self._dense_cost
        if name == "matmul":
            factor, copies = self._values[node.operands[1 - position]][..., 0], node.shape[position]
            require_sparse(int(np.count_nonzero(factor)) * copies, limit)
            same = sparse().eye_array(copies)
            pair = (factor, same) if position else (same, factor.T)
            return sparse().csr_array(sparse().kron(*pair, format="csr"))
        if not node.is_custom:
            raise TooDense
        arrays = [self._values.get(q, np.zeros((*q.shape, 1))) for q in node.operands]
        return node.detail.build_matrix(node, arrays, position, limit)


def _find_totals(node: Quantity) -> Array:
    """Return for each element of a sum's operand the position of the total that it goes into."""
    operand = node.operands[0]
    axes = tuple(range(operand.ndim)) if node.detail is None else node.detail
    return np.broadcast_to(np.expand_dims(node.positions(), axes), operand.shape)
