"""A Monte Carlo run that can be extended. It holds the draws, or bins, and each batch's figures."""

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
from bayesgum.methods.execution import Workers, keep_warning_filters, one_blas_thread
from bayesgum.methods.monte_carlo.checkpoint import Checkpoint
from bayesgum.methods.monte_carlo.schedule import Block, Schedule
from bayesgum.methods.monte_carlo.trials import Forward
from bayesgum.summaries.batches import batch_figures, joint_figures
from bayesgum.summaries.binned import Binning, Tally

#: This many batches fix the scatter of intervals and regions to 5 %; later ones give moments only.
_BATCHES_WITH_INTERVALS = 200
#: The shortest interval costs more, and its error is only a guide, so it gets fewer.
_BATCHES_WITH_SHORTEST = 32
#: Draws are binned so many at a time. On fewer, NumPy's steps are too short to gain from threads.
_TRIALS_BINNED_AT_ONCE = 2**17
#: About how many numbers one task computes, when it returns its draws and when it returns bins.
_TASK_SIZE = 2**17
_BINNED_TASK_SIZE = 2**21
#: A run that must fail for invalid trials still goes this far, to report their share accurately.
_TRIALS_BEFORE_FAILING = 2**20
#: Joint figures cost the square of the rows for every trial. The adaptive procedure judges them for
#: at most so many, and a binned run sums the products of at most so many.
MAX_JOINT_ROWS, _MAX_BINNED_JOINT_ROWS = 64, 500
_STAGE = "Monte Carlo"


@dataclass
class PartialResult:
    """What some whole batches gave. `figures` and `joint` have an array for each batch."""

    trials: int = 0
    invalid: int = 0
    first_invalid: Block | None = None
    figures: list[Array] = field(default_factory=list)
    joint: list[Array] = field(default_factory=list)
    draws: list[Array] = field(default_factory=list)
    tally: Tally | None = None

    def keep_valid(self, block: Block, draws: Array) -> Array:
        """Count the block's trials, and return those in which every row is finite."""
        self.trials += block.size
        finite = np.isfinite(draws)
        if finite.all():
            return draws
        draws = draws[:, finite.all(axis=0)]
        self.invalid += block.size - draws.shape[1]
        self.first_invalid = self.first_invalid or block
        return draws

    def bin_draws(self) -> None:
        """Move the draws into the tally, if there is one."""
        if self.tally is not None and self.draws:
            self.tally.add(self.draws[0] if len(self.draws) == 1 else np.hstack(self.draws))
            self.draws = []

    def merge(self, later: PartialResult) -> None:
        """Add the counts, figures and bins of the batches that follow, but not their draws."""
        self.trials += later.trials
        self.invalid += later.invalid
        self.first_invalid = self.first_invalid or later.first_invalid
        self.figures += later.figures
        self.joint += later.joint
        if self.tally is not None and later.tally is not None:
            self.tally.merge(later.tally)


@dataclass(frozen=True)
class Reducer:
    """Reduces the draws of whole batches to a `PartialResult`, on the worker that made them."""

    p: float
    #: The rows whose stability the adaptive procedure judges; None for a fixed number of trials.
    watched: list[int] | None
    #: Set once the run keeps bins in place of draws.
    bins: Binning | None = None
    #: Whether the joint figures of several watched rows are wanted for each batch.
    joint: bool = True

    def __call__(self, blocks: Iterable[tuple[Block, Array]]) -> PartialResult:
        result = PartialResult(tally=Tally(self.bins) if self.bins else None)
        for batch, members in itertools.groupby(blocks, key=lambda pair: pair[0].batch):
            parts = [result.keep_valid(block, draws) for block, draws in members]
            draws = parts[0] if len(parts) == 1 else np.hstack(parts)
            needs_trials = self.joint and self.watched is not None
            if result.tally and self.bins and not (self.bins.is_joint or needs_trials):
                # Each row is summarised by itself, so one sort serves its figures and its bins.
                draws = np.require(draws, requirements=["C", "W"])
                draws.sort()
                self.record_figures(batch, draws, result, is_sorted=True)
                result.tally.add(draws, is_sorted=True)
                continue
            self.record_figures(batch, draws, result)
            result.draws.append(draws)
            if sum(x.shape[1] for x in result.draws) >= _TRIALS_BINNED_AT_ONCE:
                result.bin_draws()
        result.bin_draws()
        return result

    def record_figures(
        self, batch: int, draws: Array, result: PartialResult, is_sorted: bool = False
    ) -> None:
        """Append the figures of one batch, if the adaptive procedure or a binned run needs them."""
        with_intervals = batch < _BATCHES_WITH_INTERVALS
        if self.watched is not None or (self.bins and with_intervals):
            intervals = with_intervals + (batch < _BATCHES_WITH_SHORTEST)
            result.figures.append(batch_figures(draws, self.p, intervals, is_sorted))
        if self.joint and self.watched is not None and len(self.watched) > 1 and with_intervals:
            result.joint.append(joint_figures(draws[self.watched], self.p))


def _compute_task(schedule: Schedule, reducer: Reducer, blocks: list[Block]) -> PartialResult:
    return reducer((block, schedule.draws(block)) for block in blocks)


class Run:
    """The trials so far. It keeps their draws up to `capacity` trials, and bins from then on."""

    def __init__(
        self,
        schedule: Schedule,
        reducer: Reducer,
        workers: Workers,
        capacity: int,
        drop_invalid: bool,
        progress: Progress,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        self.schedule = schedule
        self.reducer = reducer
        self.checkpoint = checkpoint
        self.totals = PartialResult()
        self.rows = sum(output.size for output in schedule.trials.outputs)
        #: Whether the covariance of all trials is kept when the draws are not.
        self.keeps_covariance = self.rows <= _MAX_BINNED_JOINT_ROWS
        self._workers = workers
        self._drop_invalid = drop_invalid
        self._progress = progress
        self._capacity = max(capacity // schedule.batch, 1) * schedule.batch
        self._buffer = np.empty((self.rows, 0))
        self._filled = 0

    @property
    def draws(self) -> Array:
        """The valid trials, of shape (element, trial). Once the run is binned, only the pilot."""
        return self._buffer[:, : self._filled]

    def extend(self, total: int) -> None:
        """Go on until `total` trials have been run."""
        if self.totals.tally is None:
            kept = min(total, self._capacity)
            if kept > self._buffer.shape[1]:
                # A wide run that may grow reserves all its room, and so never holds two copies.
                reserves = self.reducer.watched is not None and self.rows > MAX_JOINT_ROWS
                buffer = np.empty((self.rows, self._capacity if reserves else kept))
                buffer[:, : self._filled] = self.draws
                self._buffer = buffer
            self._run_until(kept, total)
        if self.totals.trials < total:
            self.start_binning()
            self._run_until(total, total)

    def start_binning(self) -> None:
        """Set bins from the first draws, tally all draws so far, and keep only those first ones."""
        if self.totals.tally is not None:
            return
        pilot = self.draws[:, : pilot_size(self.rows)].copy()
        bins = Binning.from_pilot(pilot, self.keeps_covariance)
        self.reducer = replace(self.reducer, bins=bins)
        self.totals.tally = Tally(bins)
        size = self.schedule.batch
        with one_blas_thread(load_scipy=False):
            for batch, start in enumerate(range(0, self._filled, size)):
                draws = self.draws[:, start : start + size]
                self.totals.tally.add(draws)
                if self.reducer.watched is None and draws.shape[1] == size:
                    self.reducer.record_figures(batch, draws, self.totals)
        self._buffer, self._filled = pilot, pilot.shape[1]

    def describe_invalid(self) -> str:
        """Say how many trials were invalid, and why the first one was."""
        totals = self.totals
        assert totals.first_invalid is not None
        return (
            f"{totals.invalid:,} of {totals.trials:,} trials "
            f"({100 * totals.invalid / totals.trials:.3g} %) are invalid (NaN or infinite), "
            f"because of {self.schedule.explain_invalid(totals.first_invalid)}"
        )

    def _run_until(self, last: int, total: int) -> None:
        """Run the trials up to `last`, reporting progress towards `total`."""
        totals = self.totals
        is_equation = isinstance(self.schedule.trials, Forward) and self.schedule.trials.quick
        with one_blas_thread(load_scipy=not is_equation), keep_warning_filters():
            for part in self._partial_results(self.schedule.blocks(totals.trials, last), total):
                for draws in part.draws:
                    self._buffer[:, self._filled : self._filled + draws.shape[1]] = draws
                    self._filled += draws.shape[1]
                totals.merge(part)
                self._progress(_STAGE, totals.trials, total)
                must_fail = totals.invalid and not self._drop_invalid
                if must_fail and totals.trials >= _TRIALS_BEFORE_FAILING:
                    break
        if totals.invalid and (not self._drop_invalid or totals.trials - totals.invalid < 2):
            alternative = (
                ', or pass on_invalid="drop" to leave them out, which conditions the result on '
                "the rest"
            )
            raise InvalidTrialsError(
                f"{self.describe_invalid()}. Give the inputs distributions that stay where the "
                f"model is defined{'' if self._drop_invalid else alternative}."
            )

    def _batches_per_task(self) -> int:
        """Choose the size of a task, which may not depend on the workers.

        The sums of a binned run are rounded task by task, and any workers must give the same bits.
        """
        trials = self.schedule.trials
        if not trials.quick:
            return 1
        size = _TASK_SIZE if self.totals.tally is None else _BINNED_TASK_SIZE
        # A costly model counts as one more row for every 64 of its operations.
        return max(size // (self.schedule.batch * max(trials.cost // 64, self.rows)), 1)

    def _partial_results(self, blocks: Iterator[Block], total: int) -> Iterator[PartialResult]:
        """Compute the blocks, and yield their results in order, a task's batches at a time."""
        schedule, size = self.schedule, self._batches_per_task()
        if self.checkpoint is None and schedule.block == schedule.batch:
            tasks = (list(own) for _, own in itertools.groupby(blocks, lambda b: b.batch // size))
            return self._workers.map(
                functools.partial(_compute_task, schedule, self.reducer), tasks
            )
        # The draws must come here, to be stored or to be joined into batches.
        pairs = self._load_or_compute(blocks, total)
        groups = itertools.groupby(pairs, lambda pair: pair[0].batch // size)
        return (self.reducer(own) for _, own in groups)

    def _load_or_compute(
        self, blocks: Iterator[Block], total: int
    ) -> Iterator[tuple[Block, Array]]:
        """Yield each block with its draws, from the checkpoint if it has them."""
        checkpoint, done = self.checkpoint, self.totals.trials
        stored = checkpoint.done if checkpoint else {}
        blocks, ahead = itertools.tee(blocks)
        computed = self._workers.map(self.schedule.draws, (b for b in ahead if b not in stored))
        with contextlib.closing(computed):  # A traceback would otherwise keep its work going.
            for block in blocks:
                if checkpoint and block in stored:
                    draws = checkpoint.load(block)
                else:
                    draws = next(computed)
                    if checkpoint:
                        checkpoint.store(block, draws)
                done += block.size
                self._progress(_STAGE, done, total)
                yield block, draws


def pilot_size(rows: int) -> int:
    """Return how many trials set the bins, and are then kept for densities and regions.

    They take at most 32 MB, unless that would leave fewer than 1,000.
    """
    return int(np.clip(2**22 // rows, 1000, 2**20))
