"""Quantities as a function from one flat vector to another, with its Jacobian."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.derivatives import pullback, pushforward
from bayesgum.engine.evaluation import Feed, Program
from bayesgum.engine.sparse_jacobian import SparseJacobian
from bayesgum.graph.node import downstream, leaves_of, walk
from bayesgum.graph.quantity import Quantity, literal, placeholder
from bayesgum.numerics.low_rank import MAX_ENTRIES, SparseLowRank, TooDense, sparse

# Derivatives are taken in as many directions at once as keep the temporaries near this size.
_MAX_NUMBERS = 2**24
# With this many times more rows than trials, `join` keeps each trial's rows adjacent in memory.
_LONG_VECTOR_RATIO = 64
# With no more rows or columns than this, a full Jacobian is linear in the model's size too.
_MAX_NARROW = 64
# One step of a sparse Jacobian costs about as much as so many entries of a full one.
_ENTRIES_PER_STEP = 2**13


def split(x: Array, quantities: Sequence[Quantity]) -> dict[Quantity, Array]:
    """Share out the rows of `x` among the quantities in turn, as views in each one's shape."""
    feed, start = {}, 0
    for quantity in quantities:
        feed[quantity] = x[start : start + quantity.size].reshape(quantity.shape + x.shape[1:])
        start += quantity.size
    return feed


def join(arrays: Sequence[Array], quantities: Sequence[Quantity], trials: tuple[int, ...]) -> Array:
    """Stack the quantities' arrays as the rows of one new array. This undoes `split`."""
    size = sum(quantity.size for quantity in quantities)
    joined = np.empty((size, *trials), order="F" if size > _LONG_VECTOR_RATIO * trials[-1] else "C")
    start = 0
    for array, quantity in zip(arrays, quantities, strict=True):
        rows = array.reshape((quantity.size, *array.shape[quantity.ndim :]))
        joined[start : start + quantity.size] = rows
        start += quantity.size
    return joined


class VectorFunction:
    """`outputs` as a function of `variables`, with exact derivatives that are built on first use.

    A point x has a row for each element of the variables, and a column for each trial. Any other
    leaf takes its array from `given`, with trials last. `rows` and `columns` are the Jacobian's.
    """

    def __init__(self, outputs: Sequence[Quantity], variables: Sequence[Quantity]) -> None:
        self.outputs, self.variables = list(outputs), list(variables)
        self.rows = sum(output.size for output in outputs)
        self.columns = sum(variable.size for variable in variables)
        self._is_dense = False

    def __getstate__(self) -> dict[str, Any]:
        changes = vars(self).get("_tangents", ([], []))[1]
        # First, so that pickling meets each node after its operands and does not recurse.
        return {"_nodes": walk([*self.outputs, *changes]), **vars(self)}

    @functools.cached_property
    def program(self) -> Program:
        """The program that computes the outputs."""
        return Program(self.outputs)

    def __call__(self, x: Array, given: Feed | None = None) -> Array:
        """Return the outputs' values, with the shape (rows, trials)."""
        values = self.program({**(given or {}), **split(x, self.variables)})
        return join(values, self.outputs, x.shape[1:])

    def with_exact_zeros(self, x: Array, given: Feed, exact: Sequence[Quantity]) -> Array:
        """Return the outputs' values as `Program.with_exact_zeros` computes them."""
        feed = {**given, **split(x, self.variables)}
        return join(
            self.program.with_exact_zeros(feed, frozenset(exact)), self.outputs, x.shape[1:]
        )

    def gradient(self, x: Array, given: Feed) -> Array:
        """Return the gradient of the one scalar output. `given` has one value for all trials."""
        gradient = self._gradient(x, given)
        if not np.isfinite(gradient).all():
            bad = ~np.isfinite(gradient).all(axis=0)
            gradient[:, bad] = self._gradient.with_exact_zeros(x[:, bad], given, [])
        return gradient

    def second_order(self, x: Array, directions: Array, given: Feed) -> tuple[Array, Array]:
        """Return the `gradient`, and the Hessian times `directions`, which are as for `jvp`."""
        return self.gradient(x, given), self._gradient.jvp(x, directions, given)

    def jvp(self, x: Array, directions: Array, given: Feed | None = None) -> Array:
        """Return the Jacobian times `directions`, with the shape (rows, k, trials).

        `directions` has the shape (columns, k), or (columns, k, trials).
        """
        return self._derivative(self._forward, self.outputs, x, directions, given)

    def jacobian(self, x: Array, given: Feed | None = None) -> Array:
        """Return the Jacobian, with the shape (rows, columns, trials), by the cheaper mode."""
        if self.columns <= self.rows:
            return self.jvp(x, np.eye(self.columns), given)
        seeds = np.eye(self.rows)
        return self._derivative(self._reverse, self.variables, x, seeds, given).swapaxes(0, 1)

    @functools.cached_property
    def is_large(self) -> bool:
        """Whether a sparse Jacobian may cost less than the full one."""
        if min(self.rows, self.columns) <= _MAX_NARROW:
            return False
        steps = len(downstream(self.outputs, self.variables))
        return self.rows * self.columns > min(_ENTRIES_PER_STEP * steps, MAX_ENTRIES)

    def sparse_jacobian(self, x: Array, given: Feed | None = None) -> SparseLowRank:
        """Return the Jacobian at the one point `x`. A row that is undefined begins with NaN.

        Raises `TooDense` if `jacobian` serves better, as it does for any small function.
        """
        if self._is_dense or not self.is_large:
            raise TooDense
        try:
            matrix, is_finite = self._sparse({**(given or {}), **split(x[:, None], self.variables)})
        except TooDense:
            self._is_dense = True
            raise
        if is_finite:
            return matrix
        # An infinite factor does no harm beside an exact zero. Any one direction shows where.
        direction = np.random.default_rng(0).uniform(1, 2, (self.columns, 1))
        (rows,) = np.nonzero(~np.isfinite(self.jvp(x[:, None], direction, given)[:, 0, 0]))
        marks = sparse().csr_array((np.full(len(rows), np.nan), (rows, 0 * rows)), matrix.shape)
        return SparseLowRank(matrix.direct + marks, matrix.left, matrix.right)

    def jacobian_ignores(self, leaves: Sequence[Quantity]) -> bool:
        """Return whether the Jacobian's graph is free of all these leaves."""
        return self._jacobian_leaves.isdisjoint(leaves)

    @functools.cached_property
    def is_linear(self) -> bool:
        """Whether the outputs are an affine function of the variables, by their form."""
        if any(node.has_jumps for node in downstream(self.outputs, self.variables)):
            return False
        return self.jacobian_ignores(self.variables)

    @functools.cached_property
    def has_constant_jacobian(self) -> bool:
        """Whether the Jacobian depends on nothing at all."""
        return self.is_linear and not self._jacobian_leaves

    @functools.cached_property
    def _jacobian_leaves(self) -> set[Quantity]:
        seeds, changes = self._tangents
        return set(leaves_of(walk(changes))).difference(seeds)

    @functools.cached_property
    def _gradient(self) -> VectorFunction:
        return VectorFunction(pullback(self.outputs, [literal(1)], self.variables), self.variables)

    @functools.cached_property
    def _tangents(self) -> tuple[list[Quantity], list[Quantity]]:
        """Placeholders for a direction, and the outputs' derivatives along it."""
        seeds = [placeholder(variable.shape) for variable in self.variables]
        return seeds, pushforward(self.outputs, self.variables, seeds)

    @functools.cached_property
    def _sparse(self) -> SparseJacobian:
        return SparseJacobian(*self._tangents)

    @functools.cached_property
    def _forward(self) -> tuple[list[Quantity], Program]:
        seeds, changes = self._tangents
        return seeds, Program(changes, rank=2)

    @functools.cached_property
    def _reverse(self) -> tuple[list[Quantity], Program]:
        seeds = [placeholder(output.shape) for output in self.outputs]
        return seeds, Program(pullback(self.outputs, seeds, self.variables), rank=2)

    def _derivative(
        self,
        mode: tuple[list[Quantity], Program],
        results: list[Quantity],
        x: Array,
        directions: Array,
        given: Feed | None,
    ) -> Array:
        """Run the forward or reverse program for each direction, along an extra axis of trials."""
        seeds, program = mode
        directions = directions[..., None] if directions.ndim == 2 else directions
        values = {**(given or {}), **split(x, self.variables)}
        feed = {leaf: value[..., None, :] for leaf, value in values.items()}
        at_once = max(1, _MAX_NUMBERS // (program.width * x.shape[1]))
        parts = []
        for start in range(0, directions.shape[1], at_once):
            some = directions[:, start : start + at_once]
            feed.update(split(some, seeds))
            part = join(program(feed), results, (some.shape[1], x.shape[1]))
            if not np.isfinite(part).all():
                # A zero in a direction times an infinite derivative must not spoil the others.
                bad = np.flatnonzero(~np.isfinite(part).all(axis=(0, 1)))
                retried = {q: a if a.shape[-1] == 1 else a[..., bad] for q, a in feed.items()}
                again = program.with_exact_zeros(retried, frozenset(seeds))
                part[..., bad] = join(again, results, (some.shape[1], len(bad)))
            parts.append(part)
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
