"""A `VectorFunction` for iterations, which is unrolled where that is quicker."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesgum.distributions.base import Array
from bayesgum.graph.evaluation import Feed
from bayesgum.graph.node import downstream, leaves_of, walk
from bayesgum.graph.quantity import Quantity
from bayesgum.graph.unrolled import Places, Unrolled, Unrolling
from bayesgum.graph.vector_function import VectorFunction

# A step on a row costs about a fifth of one that broadcasts, and writing it out about ten calls.
_MOST_FOR_EACH_NODE = 5
_MOST_ELEMENTS = 1000
_MOST_COLUMNS = 8


def repeated_function(outputs: Sequence[Quantity], variables: Sequence[Quantity]) -> VectorFunction:
    """The choice rests on the graph alone, so that no result depends on how often it is called."""
    nodes = walk([*outputs, *variables])
    elements = sum(
        node.size * (node.operands[0].shape[1] if node.op.name == "matmul" else 1) for node in nodes
    )
    small = elements <= min(_MOST_ELEMENTS, _MOST_FOR_EACH_NODE * len(nodes))
    if small and not any(node.op.name == "rule" for node in nodes):
        return UnrolledFunction(outputs, variables)
    return VectorFunction(outputs, variables)


class UnrolledFunction(VectorFunction):
    """Gives what its parent would, to rounding."""

    def __init__(self, outputs: Sequence[Quantity], variables: Sequence[Quantity]) -> None:
        super().__init__(outputs, variables)
        self._nodes, own = walk(outputs), set(variables)
        self._given = [leaf for leaf in leaves_of(self._nodes) if leaf not in own]

    def __call__(self, x: Array, given: Feed | None = None) -> Array:
        return _stacked(self._values(self._arguments(x, given)), x.shape[1])

    def as_derivative(self, x: Array, given: Feed) -> Array:
        found = self._derivatives(self._arguments(x, given))
        if self._derivatives.may_annul_more(found):
            return super().as_derivative(x, given)
        return _stacked(found, x.shape[1])

    def along(self, x: Array, directions: Array, given: Feed | None = None) -> Array:
        if given and any(given[leaf].shape[-1] > 1 for leaf in self._given):
            return super().along(x, directions, given)
        count, trials = directions.shape[1], x.shape[1]
        rows = np.empty((2, len(x), count, trials))
        rows[0], rows[1] = x[:, None], directions[..., None] if directions.ndim == 2 else directions
        points, tangents = rows.reshape(2, len(x), -1)
        found = self._along([*self._arguments(points, given), *tangents])
        changes = _stacked(found, count * trials).reshape(self.rows, count, trials)
        if not np.isfinite(changes).all():  # A zero in a direction is exact too.
            bad = ~np.isfinite(changes).all(axis=(0, 1))
            changes[..., bad] = super().along(x[:, bad], rows[1][..., bad], given)
        return changes

    def jacobian(self, x: Array, given: Feed | None = None) -> Array:
        entries = [entry for row in self.slopes(x, given) for entry in row]
        return _stacked(entries, x.shape[1]).reshape(self.rows, self.columns, -1)

    def slopes(self, x: Array, given: Feed | None = None) -> Any:
        if self.columns <= _MOST_COLUMNS:
            found = self._slopes(self._arguments(x, given))
            if not self._slopes.may_annul_more(found):
                return [found[row :: self.rows] for row in range(self.rows)]
        return super().jacobian(x, given)

    def _arguments(self, x: Array, given: Any) -> list[Any]:
        rows = list(x[:, 0] if x.shape[1] == 1 else x)
        for leaf in self._given:
            values = given[leaf]
            trials = values.shape[-1]
            rows.extend(values.flat if trials == 1 else values.reshape(leaf.size, trials))
        return rows

    @functools.cached_property
    def _values(self) -> Unrolled:
        return self._unrolled(self._nodes, self.outputs, [], derivative=False)

    @functools.cached_property
    def _derivatives(self) -> Unrolled:
        return self._unrolled(self._nodes, self.outputs, [], derivative=True)

    @functools.cached_property
    def _along(self) -> Unrolled:
        seeds, changes = self._tangents
        return self._unrolled(walk(changes), changes, seeds, derivative=True)

    @functools.cached_property
    def _slopes(self) -> Unrolled:
        """The Jacobian's columns, one after another."""
        seeds, changes = self._tangents
        leaves = [*self.variables, *self._given]
        work, entries = Unrolling(sum(leaf.size for leaf in leaves), derivative=True), []
        common, varying = _numbered(leaves), downstream(changes, seeds)
        apart = set(varying)
        work.write((node for node in walk(changes) if node not in apart), common)
        for column in np.eye(self.columns).tolist():
            units = [work.constant(entry) for entry in column]
            places = {seed: [units[at] for at in own] for seed, own in _numbered(seeds).items()}
            work.write(varying, places := {**common, **places})
            entries += [place for change in changes for place in places[change]]
        return work.finished(entries)

    def _unrolled(
        self,
        nodes: list[Quantity],
        outputs: list[Quantity],
        seeds: list[Quantity],
        derivative: bool,
    ) -> Unrolled:
        places = _numbered([*self.variables, *self._given, *seeds])
        work = Unrolling(sum(map(len, places.values())), derivative)
        work.write(nodes, places)
        return work.finished([place for output in outputs for place in places[output]])


def _numbered(leaves: Sequence[Quantity]) -> dict[Quantity, Places]:
    places, start = {}, 0
    for leaf in leaves:
        places[leaf] = list(range(start, start := start + leaf.size))
    return places


def _stacked(rows: list[Any], trials: int) -> Array:
    stack = np.empty((len(rows), trials))
    for at, row in enumerate(rows):
        stack[at] = row
    return stack
