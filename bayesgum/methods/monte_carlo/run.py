"""A Monte Carlo run that can be extended: its draws or bins, and each batch's figures."""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.progress import Progress
from bayesgum.errors import InvalidTrialsError
from bayesgum.methods.execution import Workers, kept_warning_filters
from bayesgum.methods.monte_carlo.checkpoint import Checkpoint
from bayesgum.methods.monte_carlo.schedule import Block, Schedule
from bayesgum.summaries.batches import batch_figures, joint_figures
from bayesgum.summaries.binned import Binning, Tally
from bayesgum.summaries.intervals import are_enough
from bayesgum.summaries.running import WORTH_FOLLOWING, Running, Summary

# This many batches fix the scatter of intervals and regions to 5 %; later ones give moments only.
_FULLY_SUMMARISED = 200
# On fewer trials the steps of binning are too short to gain from threads.
_BINNED_AT_ONCE = 2**17
_STAGE = "Monte Carlo"


@dataclass
class Harvest:
    """What some whole batches gave."""

    trials: int = 0
    invalid: int = 0
    first_invalid: Block | None = None
    figures: list[Array] = field(default_factory=list)
    joint: list[Array] = field(default_factory=list)
    draws: list[Array] = field(default_factory=list)
    tally: Tally | None = None

    def bin_draws(self) -> None:
        if self.tally is not None and self.draws:
            self.tally.add(np.hstack(self.draws) if len(self.draws) > 1 else self.draws[0])
            self.draws = []

    def merge(self, other: Harvest) -> None:
        self.trials += other.trials
        self.invalid += other.invalid
        self.first_invalid = self.first_invalid or other.first_invalid
        self.figures += other.figures
        self.joint += other.joint
        self.draws += other.draws
        if self.tally is not None and other.tally is not None:
            self.tally.merge(other.tally)


@dataclass(frozen=True)
class Reaper:
    """Turns blocks into a `Harvest`. `watched` are the rows whose stability is being judged."""

    p: float
    watched: list[int] | None
    bins: Binning | None = None
    #: Which of the watched rows the coverage factor is for; by default all.
    spanning: list[int] | None = None

    def __call__(self, blocks: Iterable[tuple[Block, Array]]) -> Harvest:
        harvest = Harvest(tally=Tally(self.bins) if self.bins else None)
        for batch, members in itertools.groupby(blocks, key=lambda pair: pair[0].batch):
            parts = [self._valid(block, draws, harvest) for block, draws in members]
            draws = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
            self.note(batch, draws, harvest)
            harvest.draws.append(draws)
            if sum(x.shape[1] for x in harvest.draws) >= _BINNED_AT_ONCE:
                harvest.bin_draws()
        harvest.bin_draws()
        return harvest

    def note(self, batch: int, draws: Array, harvest: Harvest) -> None:
        full = batch < _FULLY_SUMMARISED
        if self.watched is not None or (self.bins and full):
            harvest.figures.append(batch_figures(draws, self.p, full + (batch < 32)))
        if self.watched is not None and len(self.watched) > 1 and full:
            harvest.joint.append(joint_figures(draws[self.watched], self.p, self.spanning))

    @staticmethod
    def _valid(block: Block, draws: Array, harvest: Harvest) -> Array:
        harvest.trials += block.size
        finite = np.isfinite(draws)
        if finite.all():
            return draws
        draws = draws[:, finite.all(axis=0)]
        harvest.invalid += block.size - draws.shape[1]
        harvest.first_invalid = harvest.first_invalid or block
        return draws


def _reaped(schedule: Schedule, reaper: Reaper, parcel: list[Block]) -> Harvest:
    joined: Iterable[tuple[list[Block], Array]] = schedule.joined(parcel)
    if reaper.watched is None and reaper.bins is None:  # No figure is wanted batch by batch.
        joined = list(joined)
        if all(np.isfinite(draws).all() for _, draws in joined):
            return Harvest(sum(block.size for block in parcel), draws=[x for _, x in joined])
    return reaper(pair for blocks, draws in joined for pair in _apart(blocks, draws))


def _apart(blocks: list[Block], draws: Array) -> Iterator[tuple[Block, Array]]:
    start = 0
    for block in blocks:
        yield block, draws[:, start : (start := start + block.size)]


class Run:
    """Keeps draws until there are `room` of them, and bins from then on."""

    def __init__(
        self,
        schedule: Schedule,
        reaper: Reaper,
        workers: Workers,
        room: int,
        drop: bool,
        progress: Progress,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        self.schedule, self.reaper, self.harvest = schedule, reaper, Harvest()
        self._workers, self._drop, self._progress, self.checkpoint = (
            workers,
            drop,
            progress,
            checkpoint,
        )
        self.rows = sum(output.size for output in schedule.trials.outputs)
        self._room = max(room // schedule.batch, 1) * schedule.batch
        self._buffer, self._filled = np.empty((self.rows, 0)), 0
        # Nearly every use of a result asks for these figures, so they are found on the way.
        follows = WORTH_FOLLOWING <= (schedule.total or 0) <= self._room
        self._running = [Running(reaper.p) for _ in range(self.rows if follows else 0)]

    @property
    def draws(self) -> Array:
        """The valid trials; the first of them once the run is binned."""
        return self._buffer[:, : self._filled]

    def summaries(self) -> list[Summary]:
        """One for each row of the draws; none if they were not followed."""
        if not self._running or not are_enough(self._filled, self.reaper.p):
            return []
        return [each.finished(row) for each, row in zip(self._running, self.draws, strict=True)]

    def extend(self, total: int) -> None:
        """Go on until `total` trials have been run."""
        if self.harvest.tally is None:
            buffer = np.empty((self.rows, min(total, self._room)))
            buffer[:, : self._filled] = self.draws
            self._buffer = buffer
            self._advance(min(total, self._room), total)
        if self.harvest.trials < total:
            self.start_binning()
            self._advance(total, total)

    def start_binning(self) -> None:
        if self.harvest.tally is not None:
            return
        self._running = []
        pilot = self.draws[:, : pilot_size(self.rows)].copy()
        self.reaper = replace(self.reaper, bins=(bins := Binning.from_pilot(pilot)))
        self.harvest.tally, size = Tally(bins), self.schedule.batch
        for batch, start in enumerate(range(0, self._filled, size)):
            self.harvest.tally.add(self.draws[:, start : start + size])
            if self.reaper.watched is None and start + size <= self._filled:
                self.reaper.note(batch, self.draws[:, start : start + size], self.harvest)
        self._buffer, self._filled = pilot, pilot.shape[1]

    def _advance(self, last: int, total: int) -> None:
        harvest = self.harvest
        with kept_warning_filters():
            for part in self._harvests(self.schedule.blocks(harvest.trials, last), total):
                for draws in part.draws:
                    self._buffer[:, self._filled : self._filled + draws.shape[1]] = draws
                    self._filled += draws.shape[1]
                for running, row in zip(self._running, self.draws, strict=False):
                    running.advance(row)
                part.draws = []
                harvest.merge(part)
                self._progress(_STAGE, harvest.trials, total)
                if harvest.invalid and not self._drop and harvest.trials >= 2**20:
                    break
        if harvest.invalid and (not self._drop or harvest.trials - harvest.invalid < 2):
            remedy = (
                ', or pass on_invalid="drop" to leave them out, which conditions the result on '
                "the rest"
            )
            raise InvalidTrialsError(
                f"{self.invalid_trials()}. Give the inputs distributions that stay where the model "
                f"is defined{'' if self._drop else remedy}."
            )

    def invalid_trials(self) -> str:
        harvest = self.harvest
        assert harvest.first_invalid is not None
        return (
            f"{harvest.invalid:,} of {harvest.trials:,} trials "
            f"({100 * harvest.invalid / harvest.trials:.3g} %) are invalid (NaN or infinite), "
            f"because of {self.schedule.explained(harvest.first_invalid)}"
        )

    def _harvests(self, blocks: Iterator[Block], total: int) -> Iterator[Harvest]:
        schedule, binned = self.schedule, self.harvest.tally is not None
        # Sums of bins are rounded parcel by parcel, so their parcels may not depend on the workers.
        span = 2**21 if binned else 2**17
        size = max(span // (schedule.batch * max(schedule.trials.cost // 64, self.rows)), 1)
        size = size if schedule.trials.quick else 1
        parcels = (
            list(members) for _, members in itertools.groupby(blocks, lambda b: b.batch // size)
        )
        if self.checkpoint is None and schedule.block == schedule.batch:
            reap = functools.partial(_reaped, schedule, self.reaper)
            return self._workers.map(reap, parcels, schedule.trials.quick)
        pairs = self._block_by_block(itertools.chain.from_iterable(parcels), total)
        return (
            self.reaper(members)
            for _, members in itertools.groupby(pairs, lambda x: x[0].batch // size)
        )

    def _block_by_block(self, blocks: Iterator[Block], total: int) -> Iterator[tuple[Block, Array]]:
        store, done = self.checkpoint, self.harvest.trials
        stored = store.done if store else {}
        blocks, ahead = itertools.tee(blocks)
        computed = self._workers.map(self.schedule.draws, (b for b in ahead if b not in stored))
        with contextlib.closing(computed):  # A traceback would keep its work going.
            for block in blocks:
                draws = store.load(block) if store and block in stored else next(computed)
                if store and block not in stored:
                    store.store(block, draws)
                done += block.size
                self._progress(_STAGE, done, total)
                yield block, draws


def pilot_size(rows: int) -> int:
    """How many trials set the bins, and stay for densities and regions."""
    return int(np.clip(2**22 // rows, 1000, 2**20))
