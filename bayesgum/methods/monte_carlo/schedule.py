"""How trials are divided, and where their random numbers come from.

A batch is one independent randomisation; a block is the part of it that one worker computes at a
time. Both depend on the model and the options alone, so any workers give the same bits.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.streams import Stream, generator
from bayesgum.distributions.base import Streams
from bayesgum.engine.sampling import Source
from bayesgum.errors import BayesGumError
from bayesgum.methods.monte_carlo.sobol import sobol_points
from bayesgum.methods.monte_carlo.trials import Forward

DESIGNS = ("random", "lhs", "sobol")
# Long enough to hide Python's overhead, short enough for the temporaries to stay in cache.
_CHUNK = 2**15
_JOINED = 2**17
_MOST_SOBOL_DIMENSIONS = 21201


class Block(NamedTuple):
    batch: int
    start: int
    size: int


@dataclass(frozen=True, eq=False)
class Schedule:
    trials: Forward
    seed: int
    design: str
    batch: int
    block: int
    chunk: int
    total: int | None

    @classmethod
    def plan(cls, trials: Forward, seed: int, design: str, total: int | None, p: float) -> Schedule:
        dimensions = max(trials.sampler.dimensions, 1)
        if design == "sobol" and dimensions > _MOST_SOBOL_DIMENSIONS:
            raise BayesGumError(
                f"design: Sobol points have at most {_MOST_SOBOL_DIMENSIONS} dimensions, and the "
                f'model has {dimensions}. Use design="lhs" or "random".'
            )
        chunk = _power_of_two(np.clip(2**21 // trials.width, 1, _CHUNK))
        if total is None:
            batch = max(math.ceil(100 / (1 - p) - 1e-6), 10_000)  # JCGM 102, 7.8.3 b)
            batch = batch if design == "random" else 2 * _power_of_two(batch - 1)
        elif design == "random":
            batch = min(_CHUNK, 8 * chunk)
        else:
            batch = _power_of_two(max(min(total / 32, 2**17, max(2**24 // dimensions, 256)), 1))
        # A slow function gets many small blocks, so that even a short run occupies every worker.
        block = (
            batch if trials.quick else min(batch, _power_of_two(max((total or 2**18) // 512, 1)))
        )
        return cls(trials, seed, design, batch, block, chunk, total)

    def blocks(self, first: int, last: int) -> Iterator[Block]:
        """Those of the trials from `first`, which begins a batch, up to `last`."""
        for begin in range(first, last, self.batch):
            size = min(self.batch, last - begin)
            for start in range(0, size, self.block):
                yield Block(begin // self.batch, start, min(self.block, size - start))

    def draws(self, block: Block) -> Array:
        parts = [self.trials(source, count) for source, count in self._sources(block)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def joined(self, blocks: list[Block]) -> Iterator[tuple[list[Block], Array]]:
        """Runs of the blocks, which must be batches, with their `draws` side by side.

        On one block, a step on scalars is so short that threads mostly wait for each other.
        """
        joins = self.design != "lhs" and self.trials.is_scalar
        # Sobol points are all made before the first is used.
        width = self.trials.width + (self.design == "sobol") * self.trials.sampler.dimensions
        count = min(_JOINED, 16 * _JOINED // width) // self.block if joins else 1
        if count < 2:
            yield from (([block], self.draws(block)) for block in blocks)
            return
        for some in (blocks[at : at + count] for at in range(0, len(blocks), count)):
            trials = sum(block.size for block in some)
            if self.design == "sobol":
                source: Source = self._sobol_points([block.batch for block in some])[:, :trials]
            else:
                source = [stream for block in some for stream in self._streams(block)]
            yield some, self.trials(source, trials)

    def explained(self, block: Block) -> str:
        """The cause of the block's first invalid trial."""
        for pair, again in zip(self._sources(block), self._sources(block), strict=True):
            invalid = np.flatnonzero(~np.isfinite(self.trials(*pair)).all(axis=0))
            if len(invalid):
                return self.trials.explained(*again, int(invalid[0]))
        return "an external function that does not repeat its results"

    def _sources(self, block: Block) -> Sequence[tuple[Source, int]]:
        if self.design == "random":
            return self._streams(block)
        batch = block.batch
        points = self._hypercube(batch) if self.design == "lhs" else self._sobol_points([batch])
        return [(points[:, start : start + count], count) for start, count in self._chunks(block)]

    def _streams(self, block: Block) -> Streams:
        chunks = self._chunks(block)
        return [
            (generator(self.seed, Stream.TRIALS, block.batch, start), count)
            for start, count in chunks
        ]

    def _chunks(self, block: Block) -> list[tuple[int, int]]:
        end = block.start + block.size
        return [(at, min(self.chunk, end - at)) for at in range(block.start, end, self.chunk)]

    def _hypercube(self, batch: int) -> Array:
        rng = generator(self.seed, Stream.DESIGN, batch)
        # Part of a hypercube is not stratified, so a short last batch is a whole one of its own.
        size = min(self.batch, self.total - batch * self.batch) if self.total else self.batch
        shape = max(self.trials.sampler.dimensions, 1), size
        strata = rng.permuted(np.broadcast_to(np.arange(size), shape), axis=1)
        return np.clip((strata + rng.random(shape)) / size, 2.0**-60, 1 - 2.0**-53)

    def _sobol_points(self, batches: list[int]) -> Array:
        rngs = [generator(self.seed, Stream.DESIGN, batch) for batch in batches]
        return sobol_points(max(self.trials.sampler.dimensions, 1), self.batch, rngs)


def _power_of_two(at_most: float) -> int:
    return 1 << (int(at_most).bit_length() - 1)
