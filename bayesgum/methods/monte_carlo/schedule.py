"""How the trials are divided, and where their random numbers come from.

- A *batch* is one independent randomisation. The scatter of batches gives the numerical error.
- A *block* is the part of a batch that one worker computes, and that a checkpoint stores.
- A *chunk* is the part of a block that has one random stream, and that is evaluated at once.

Their sizes depend on the model and the options alone, so any workers give the same bits. A change
to any size here changes the draws for a seed, and makes stored checkpoints unusable.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.streams import Stream, generator, sobol_points
from bayesgum.engine.sampling import Source
from bayesgum.errors import BayesGumError
from bayesgum.methods.monte_carlo.trials import Trials

DESIGNS = ("random", "lhs", "sobol")

#: Long enough to hide Python's overhead, short enough for the temporaries to stay in cache.
_MAX_CHUNK = 2**15
#: The numbers that a chunk may hold at once: 16 MB. A wide model therefore has shorter chunks.
_MAX_NUMBERS_IN_CHUNK = 2**21
#: A stratified design is cut into at least so many batches, so that their scatter can be estimated.
_MIN_STRATIFIED_BATCHES = 32
#: A stratified batch's points are all made at once, so they are limited in trials and in numbers.
_MAX_STRATIFIED_BATCH = 2**17
_MAX_NUMBERS_IN_DESIGN = 2**24
#: A slow function gets at least so many blocks, so that even a short run occupies every worker.
_MIN_SLOW_BLOCKS = 512
#: The length assumed for an adaptive run, when it is cut into those blocks.
_TYPICAL_ADAPTIVE_TRIALS = 2**18
#: The limit of SciPy's table of direction numbers.
_MAX_SOBOL_DIMENSIONS = 21201


class Block(NamedTuple):
    """`size` trials, from position `start` within the batch numbered `batch`."""

    batch: int
    start: int
    size: int


@dataclass(frozen=True, eq=False)
class Schedule:
    """The plan of a run. `batch`, `block` and `chunk` are sizes; `total` is None if adaptive."""

    trials: Trials
    seed: int
    design: str
    batch: int
    block: int
    chunk: int
    total: int | None

    @classmethod
    def plan(cls, trials: Trials, seed: int, design: str, total: int | None, p: float) -> Schedule:
        """Choose the sizes for a run of `total` trials, or for an adaptive one at probability p."""
        dimensions = max(trials.sampler.dimensions, 1)
        if design == "sobol" and dimensions > _MAX_SOBOL_DIMENSIONS:
            raise BayesGumError(
                f"design: Sobol points have at most {_MAX_SOBOL_DIMENSIONS} dimensions, and the "
                f'model has {dimensions}. Use design="lhs" or "random".'
            )
        chunk = _floor_power_of_two(min(_MAX_NUMBERS_IN_CHUNK // trials.width, _MAX_CHUNK))
        if total is None:
            batch = max(math.ceil(100 / (1 - p) - 1e-6), 10_000)  # JCGM 102, 7.8.3 b)
            if design != "random":
                batch = 2 * _floor_power_of_two(batch - 1)
        elif design == "random":
            batch = min(_MAX_CHUNK, 8 * chunk)
        else:
            largest = min(_MAX_STRATIFIED_BATCH, max(_MAX_NUMBERS_IN_DESIGN // dimensions, 256))
            batch = _floor_power_of_two(min(total // _MIN_STRATIFIED_BATCHES, largest))
        block = batch
        if not trials.quick:
            expected = total or _TYPICAL_ADAPTIVE_TRIALS
            block = min(batch, _floor_power_of_two(expected // _MIN_SLOW_BLOCKS))
        return cls(trials, seed, design, batch, block, chunk, total)

    def blocks(self, first: int, last: int) -> Iterator[Block]:
        """Yield the blocks of the trials from `first`, which must begin a batch, up to `last`."""
        for begin in range(first, last, self.batch):
            size = min(self.batch, last - begin)
            for start in range(0, size, self.block):
                yield Block(begin // self.batch, start, min(self.block, size - start))

    def draws(self, block: Block) -> Array:
        """Compute one block's draws, of shape (element, trial)."""
        parts = [self.trials(source, count) for source, count in self._sources(block)]
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def explain_invalid(self, block: Block) -> str:
        """Repeat the block, and describe the cause of its first invalid trial."""
        # A random stream can be used only once, so each is made twice.
        for source, again in zip(self._sources(block), self._sources(block), strict=True):
            invalid = np.flatnonzero(~np.isfinite(self.trials(*source)).all(axis=0))
            if len(invalid):
                return self.trials.explain_invalid(*again, int(invalid[0]))
        return "an external function that does not repeat its results"

    def _sources(self, block: Block) -> list[tuple[Source, int]]:
        """Return each chunk's random stream or points, with its number of trials."""
        end = block.start + block.size
        chunks = [(at, min(self.chunk, end - at)) for at in range(block.start, end, self.chunk)]
        if self.design == "random":
            return [
                (generator(self.seed, Stream.TRIALS, block.batch, start), count)
                for start, count in chunks
            ]
        rng = generator(self.seed, Stream.DESIGN, block.batch)
        if self.design == "lhs":
            points = self._latin_hypercube(block.batch, rng)
        else:
            points = sobol_points(self.trials.sampler.dimensions, self.batch, rng)
        return [(points[:, start : start + count], count) for start, count in chunks]

    def _latin_hypercube(self, batch: int, rng: np.random.Generator) -> Array:
        """Return a batch's points strictly inside the unit cube, with a row for each dimension."""
        # Part of a hypercube is not stratified, so a short last batch is a whole one of its own.
        size = min(self.batch, self.total - batch * self.batch) if self.total else self.batch
        shape = max(self.trials.sampler.dimensions, 1), size
        strata = rng.permuted(np.broadcast_to(np.arange(size), shape), axis=1)
        return np.clip((strata + rng.random(shape)) / size, 2.0**-60, 1 - 2.0**-53)


def _floor_power_of_two(limit: int) -> int:
    """Return the largest power of two that does not exceed `limit`, and at least 1."""
    return 1 << (max(int(limit), 1).bit_length() - 1)
