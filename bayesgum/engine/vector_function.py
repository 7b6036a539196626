"""Quantities as a function from one flat vector to another, with its Jacobian."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.derivatives import pullback, pushforward
from bayesgum.engine.evaluation import Feed, Program
from bayesgum.graph.node import downstream, leaves_of, walk
from bayesgum.graph.quantity import Quantity, literal, placeholder

# Derivatives are taken in as many directions at once as keep the temporaries near this size.
_MOST_NUMBERS = 2**24


def split(x: Array, quantities: Sequence[Quantity]) -> dict[Quantity, Array]:
    """Views of the rows of `x`, one for each quantity in turn."""
    feed, start = {}, 0
    for quantity in quantities:
        feed[quantity] = x[start : start + quantity.size].reshape(quantity.shape + x.shape[1:])
        start += quantity.size
    return feed


def join(arrays: Sequence[Array], quantities: Sequence[Quantity], trials: tuple[int, ...]) -> Array:
    """The quantities' arrays as the rows of one new array. The inverse of `split`."""
    size = sum(quantity.size for quantity in quantities)
    joined = np.empty((size, *trials), order="F" if size > 64 * trials[-1] else "C")
    start = 0
    for array, quantity in zip(arrays, quantities, strict=True):
        rows = array.reshape((quantity.size, *array.shape[quantity.ndim :]))
        joined[start : start + quantity.size] = rows
        start += quantity.size
    return joined


class VectorFunction:
    """`outputs` as a function of `variables`; x has a row per element and a column per trial.

    Any other leaf takes its value from `given`, with trials on the last axis.
    """

    def __init__(self, outputs: Sequence[Quantity], variables: Sequence[Quantity]) -> None:
        self.outputs, self.variables = list(outputs), list(variables)
        self.rows = sum(output.size for output in outputs)
        self.columns = sum(variable.size for variable in variables)

    def __getstate__(self) -> dict[str, Any]:
        changes = vars(self).get("_tangents", ([], []))[1]
        # First, so that pickling meets each node after its operands and does not recurse.
        return {"_nodes": walk([*self.outputs, *changes]), **vars(self)}

    @functools.cached_property
    def program(self) -> Program:
        return Program(self.outputs)

    def __call__(self, x: Array, given: Feed | None = None) -> Array:
        values = self.program({**(given or {}), **split(x, self.variables)})
        return join(values, self.outputs, x.shape[1:])

    def with_exact_zeros(self, x: Array, given: Feed, exact: Sequence[Quantity]) -> Array:
        """The values, where a zero in a constant or in the leaves `exact` annuls any factor."""
        feed = {**given, **split(x, self.variables)}
        return join(
            self.program.with_exact_zeros(feed, frozenset(exact)), self.outputs, x.shape[1:]
        )

    def gradient(self, x: Array, given: Feed) -> Array:
        """Of the one output. Each of the `given` has one value for all trials."""
        slopes = self._gradient(x, given)
        if not np.isfinite(slopes).all():
            bad = ~np.isfinite(slopes).all(axis=0)
            slopes[:, bad] = self._gradient.with_exact_zeros(x[:, bad], given, [])
        return slopes

    def second_order(self, x: Array, directions: Array, given: Feed) -> tuple[Array, Array]:
        """The `gradient`, and the Hessian times `directions`, which are as for `along`."""
        return self.gradient(x, given), self._gradient.jvp(x, directions, given)

    def jvp(self, x: Array, directions: Array, given: Feed | None = None) -> Array:
        """J times `directions`, which has shape (columns, k) or (columns, k, trials)."""
        return self._derivative(self._forward, self.outputs, x, directions, given)

    def jacobian(self, x: Array, given: Feed | None = None) -> Array:
        """The partial derivatives, with shape (rows, columns, trials)."""
        if self.columns <= self.rows:
            return self.jvp(x, np.eye(self.columns), given)
        return self.gradients(x, given)

    def gradients(self, x: Array, given: Feed | None = None) -> Array:
        """The Jacobian by one reverse pass for each row."""
        seeds = np.eye(self.rows)
        return self._derivative(self._reverse, self.variables, x, seeds, given).swapaxes(0, 1)

    def jacobian_ignores(self, leaves: Sequence[Quantity]) -> bool:
        return self._slope_leaves.isdisjoint(leaves)

    @functools.cached_property
    def is_linear(self) -> bool:
        """Whether the outputs are an affine function of the variables, by their form."""
        if any(node.op.stepped for node in downstream(self.outputs, self.variables)):
            return False
        return self.jacobian_ignores(self.variables)

    @functools.cached_property
    def has_constant_jacobian(self) -> bool:
        """Whether the Jacobian depends on nothing at all."""
        return self.is_linear and not self._slope_leaves

    @functools.cached_property
    def _slope_leaves(self) -> set[Quantity]:
        seeds, changes = self._tangents
        return set(leaves_of(walk(changes))).difference(seeds)

    @functools.cached_property
    def _gradient(self) -> VectorFunction:
        return VectorFunction(pullback(self.outputs, [literal(1)], self.variables), self.variables)

    @functools.cached_property
    def _tangents(self) -> tuple[list[Quantity], list[Quantity]]:
        seeds = [placeholder(variable.shape) for variable in self.variables]
        return seeds, pushforward(self.outputs, self.variables, seeds)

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
        seeds, program = mode
        directions = directions[..., None] if directions.ndim == 2 else directions
        values = {**(given or {}), **split(x, self.variables)}
        feed = {leaf: value[..., None, :] for leaf, value in values.items()}
        step = max(1, _MOST_NUMBERS // (max(program.width, 1) * x.shape[1]))
        parts = []
        for start in range(0, directions.shape[1], step):
            some = directions[:, start : start + step]
            feed.update(split(some, seeds))
            trials = (some.shape[1], x.shape[1])
            part = join(program(feed), results, trials)
            if not np.isfinite(part).all():
                part = self._mended(part, program, feed, seeds, results)
            parts.append(part)
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    @staticmethod
    def _mended(
        part: Array, program: Program, feed: Feed, seeds: list[Quantity], results: list[Quantity]
    ) -> Array:
        bad = np.flatnonzero(~np.isfinite(part).all(axis=(0, 1)))
        some = {leaf: x if x.shape[-1] == 1 else x[..., bad] for leaf, x in feed.items()}
        again = program.with_exact_zeros(some, frozenset(seeds))
        part[..., bad] = join(again, results, (part.shape[1], len(bad)))
        return part
