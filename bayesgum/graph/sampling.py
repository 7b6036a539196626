"""Draw inputs from their distributions and evaluate what depends on them."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from bayesgum.distributions.base import Array
from bayesgum.graph.evaluation import Feed, Program
from bayesgum.graph.input import Input
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity


def generator(seed: int, *stream: int) -> np.random.Generator:
    """The random stream with this address under `seed`, independent of all others."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=stream)))


class Sampler:
    """Trials of `outputs`, drawing every input that is not among the `given`, parents first."""

    def __init__(self, outputs: Sequence[Quantity], given: Collection[Quantity] = ()) -> None:
        self.outputs = list(outputs)
        given = frozenset(given)
        nodes = walk(outputs, parameters=True, stop=given)
        self.drawn = [node for node in nodes if isinstance(node, Input) and node not in given]
        self.program = Program(outputs, drawn=self.drawn)

    def __call__(
        self,
        rng: np.random.Generator,
        trials: int,
        given: Feed | None = None,
        record: dict[Quantity, Array] | None = None,
        only: int | slice = slice(None),
    ) -> list[Array]:
        """The outputs' arrays. `record` receives the draws of each input in the trials `only`."""

        def draw(item: Input, parameters: list[Array]) -> Array:
            values = item.family(*parameters).draw(rng, (*item.shape, trials))
            if record is not None:
                record[item] = values[..., only].copy()
            return values

        return self.program(given or {}, draw)
