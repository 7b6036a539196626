"""A `VectorFunction` for iterations, which is unrolled where that is quicker."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.derivatives import pushforward
from bayesgum.engine.evaluation import Feed
from bayesgum.engine.unrolled import Places, Unrolled, Unrolling
from bayesgum.engine.vector_function import VectorFunction
from bayesgum.graph.node import downstream, leaves_of, walk
from bayesgum.graph.quantity import Quantity, placeholder

T = TypeVar("T")

# On few trials, a step on a row costs about a fifth of one that broadcasts.
_MOST_FOR_EACH_NODE = 5
_MOST_ELEMENTS = 1000
_MOST_COLUMNS = 8


def repeated_function(outputs: Sequence[Quantity], variables: Sequence[Quantity]) -> VectorFunction:
    """The choice rests on the graph alone, so that no result depends on how often it is called."""
    nodes = walk([*variables, *outputs])
    elements = sum(
        node.size * (node.operands[0].shape[1] if node.op.name == "matmul" else 1) for node in nodes
    )
    small = elements <= min(_MOST_ELEMENTS, _MOST_FOR_EACH_NODE * len(nodes))
    if small and not any(node.op.name == "rule" for node in nodes):
        return UnrolledFunction(outputs, variables)
    return VectorFunction(outputs, variables)


@functools.lru_cache(maxsize=32)
def _shared_by(form: tuple[Any, ...]) -> dict[Hashable, Any]:
    """Equal graphs, as a model that is stated again has, are written out once."""
    return {}


def _written_once(write: Callable[[Any], Unrolled]) -> functools.cached_property[Unrolled]:
    def found(function: UnrolledFunction) -> Unrolled:
        return function.shared(write.__name__, lambda: write(function))

    return functools.cached_property(found)


class UnrolledFunction(VectorFunction):
    """Gives what its parent would, to rounding. The variables must be leaves."""

    def __init__(self, outputs: Sequence[Quantity], variables: Sequence[Quantity]) -> None:
        super().__init__(outputs, variables)
        nodes = walk([*variables, *outputs])
        self._given = leaves_of(nodes[len(variables) :])
        self._shared = _shared_by((len(variables), *_form(nodes, outputs)))

    def __call__(self, x: Array, given: Feed | None = None) -> Array:
        return stacked(self._values(self.arguments(x, given)), x.shape[1])

    def slopes(self, x: Array, given: Feed | None = None) -> Any:
        if self.columns <= _MOST_COLUMNS:
            found = self._slopes(self.arguments(x, given))
            if not self._slopes.may_annul_more(found):
                return [found[row :: self.rows] for row in range(self.rows)]
        return super().jacobian(x, given)

    def jacobian(self, x: Array, given: Feed | None = None) -> Array:
        entries = [entry for row in self.slopes(x, given) for entry in row]
        return stacked(entries, x.shape[1]).reshape(self.rows, self.columns, x.shape[1])

    def second_order(self, x: Array, directions: Array, given: Feed) -> tuple[Array, Array]:
        count, trials = directions.shape[1], x.shape[1]
        rows = np.empty((2, len(x), count, trials))
        rows[0], rows[1] = x[:, None], directions[..., None] if directions.ndim == 2 else directions
        points, tangents = rows.reshape(2, len(x), -1)
        found = stacked(self._second([*self.arguments(points, given), *tangents]), count * trials)
        gradient, curvature = found.reshape(rows.shape)
        gradient = gradient[:, 0]
        if not np.isfinite(found).all():  # A zero in a direction is exact too.
            bad = ~np.isfinite(found).reshape(-1, trials).all(axis=0)
            mended = super().second_order(x[:, bad], rows[1][..., bad], given)
            gradient[:, bad], curvature[..., bad] = mended
        return gradient, curvature

    def shared(self, key: Hashable, work_out: Callable[[], T]) -> T:
        """What depends only on the graph and the `key`, worked out once for all equal graphs."""
        if key not in self._shared:
            self._shared[key] = work_out()
        found: T = self._shared[key]
        return found

    @property
    def effort(self) -> tuple[int, int]:
        return self.shared("effort", lambda: (self.program.width, self.program.cost))

    @functools.cached_property
    def _slope_leaves(self) -> set[Quantity]:
        leaves = [*self.variables, *self._given]

        def places() -> list[int]:
            used = self._leaves_of_tangents()
            return [at for at, leaf in enumerate(leaves) if leaf in used]

        return {leaves[at] for at in self.shared("slope leaves", places)}

    def arguments(self, x: Array, given: Any) -> list[Any]:
        """The elements of x and of the other leaves, as the unrolled steps take them."""
        rows = list(x.flat) if x.shape[1] == 1 else [x[row] for row in range(len(x))]
        for leaf in self._given:
            values = given[leaf].reshape(leaf.size, given[leaf].shape[-1])
            rows.extend(values.flat if values.shape[1] == 1 else values)
        return rows

    @functools.cached_property
    def with_slopes(self) -> tuple[Unrolling, Places, list[Places]]:
        """Steps for a caller to go on from, with the places of the values and of each column."""
        seeds, changes = self._tangents
        work, common = self._begun([])
        values = work.write(self.outputs, dict(common))
        varying = downstream(changes, seeds)
        apart = set(varying)
        work.write([node for node in walk(changes) if node not in apart], common, derivative=True)
        columns = []
        for column in np.eye(self.columns).tolist():
            units = [work.constant(entry) for entry in column]
            places = {seed: [units[at] for at in own] for seed, own in _numbered(seeds).items()}
            columns.append(work.write(changes, {**common, **places}, derivative=True))
        return work, values, columns

    @_written_once
    def _values(self) -> Unrolled:
        work, places = self._begun([])
        return work.finished(work.write(self.outputs, places))

    @_written_once
    def _slopes(self) -> Unrolled:
        work, _, columns = self.with_slopes
        return work.finished([place for column in columns for place in column])

    @_written_once
    def _second(self) -> Unrolled:
        seeds, gradient = [placeholder(q.shape) for q in self.variables], self._gradient.outputs
        work, places = self._begun(seeds)
        changes = pushforward(gradient, self.variables, seeds)
        return work.finished(work.write([*gradient, *changes], places, derivative=True))

    def _begun(self, seeds: list[Quantity]) -> tuple[Unrolling, dict[Quantity, Places]]:
        places = _numbered([*self.variables, *self._given, *seeds])
        return Unrolling(sum(map(len, places.values()))), places


def _form(nodes: list[Quantity], outputs: Sequence[Quantity]) -> tuple[Any, ...]:
    """All that the steps depend on."""
    position = {node: at for at, node in enumerate(nodes)}
    leaves = set(leaves_of(nodes))
    steps = tuple(
        node.shape
        if node in leaves
        else (
            node.op.name,
            node.shape,
            node.detail.tobytes() if isinstance(node.detail, np.ndarray) else node.detail,
            *[position[operand] for operand in node.operands],
        )
        for node in nodes
    )
    return steps, tuple(position[output] for output in outputs)


def _numbered(leaves: Sequence[Quantity]) -> dict[Quantity, Places]:
    places, start = {}, 0
    for leaf in leaves:
        places[leaf] = list(range(start, start := start + leaf.size))
    return places


def stacked(rows: Sequence[Any], trials: int) -> Array:
    """Rows and scalars as one array."""
    stack = np.empty((len(rows), trials))
    for at, row in enumerate(rows):
        stack[at] = row
    return stack
