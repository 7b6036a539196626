"""Draw inputs from their distributions and evaluate what depends on them."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.evaluation import Feed, Program
from bayesgum.graph.input import Input
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity

#: Where draws come from: a generator, or points in the unit cube with a row for each element.
Source = np.random.Generator | Array


class Sampler:
    """Ancestral sampling of `outputs`: every input that is not `given` is drawn, parents first.

    `drawn` lists those inputs, and `dimensions` counts their elements.
    """

    def __init__(self, outputs: Sequence[Quantity], given: Collection[Quantity] = ()) -> None:
        given = frozenset(given)
        # First, so that pickling meets each node after its operands and does not recurse.
        self._nodes = walk(outputs, parameters=True, stop=given)
        self.outputs = list(outputs)
        self.drawn = [node for node in self._nodes if isinstance(node, Input) and node not in given]
        self.dimensions = sum(item.size for item in self.drawn)
        self.program = Program(outputs, drawn=self.drawn)

    def __call__(
        self,
        source: Source,
        trials: int,
        given: Feed | None = None,
        record: dict[Quantity, Array] | None = None,
        only: int | slice = slice(None),
    ) -> list[Array]:
        """Draw the outputs. `record` receives each input's draws in the trials `only`."""
        used = 0

        def draw(item: Input, parameters: list[Array]) -> Array:
            nonlocal used
            distribution, size = item.family(*parameters), (*item.shape, trials)
            if isinstance(source, np.random.Generator):
                values = distribution.draw(source, size)
            else:
                values = distribution.quantile(source[used : used + item.size].reshape(size))
                used += item.size
            if record is not None:
                record[item] = values[..., only].copy()
            return values

        return self.program(given or {}, draw)
