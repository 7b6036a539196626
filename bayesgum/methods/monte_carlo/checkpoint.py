"""Which finished blocks of an earlier run this one may take, so that a killed run resumes."""

from __future__ import annotations

import hashlib
from collections import Counter

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError
from bayesgum.graph.input import Input
from bayesgum.graph.node import walk
from bayesgum.methods.execution import Workers
from bayesgum.methods.monte_carlo.checkpoint_file import CheckpointFile
from bayesgum.methods.monte_carlo.schedule import Block, Schedule
from bayesgum.methods.monte_carlo.trials import Forward
from bayesgum.model.digests import code_digest, structure_digest
from bayesgum.model.model import Model
from bayesgum.results.warning import ResultWarning

_MOST_EXTREMES = 4
# Of a draw's distance from the median, plus the quartiles'.
# A threaded solver repeats its results no better than to its tolerance.
_TOLERANCE = 1e-5


class Checkpoint:
    """Begins the `file` for this run, or makes sure that it is this run's."""

    def __init__(
        self, file: CheckpointFile, model: Model, schedule: Schedule, workers: Workers
    ) -> None:
        self._file, self._code = file, code_digest(model)
        self._inherited = 0
        #: The blocks that need not be computed, with the digest of the code that made each.
        self.done: dict[Block, str | None] = {}
        sizes = [schedule.batch, schedule.block, schedule.chunk]
        settings = {
            "model": _fingerprint(schedule.trials),
            "model or data": structure_digest(model),
            "seed": schedule.seed,
            "design": schedule.design,
            "number of trials": [*sizes, schedule.design == "lhs" and schedule.total],
        }
        if file.settings is None:
            file.begin(settings)
            return
        # The earliest files lack one of these.
        stored = {"model or data": settings["model or data"], **file.settings}
        if different := [key for key in settings if settings[key] != stored.get(key)]:
            raise self._of_another(different[0])
        self._adopt(schedule, workers)

    @property
    def warnings(self) -> list[ResultWarning]:
        message = (
            f"{self._inherited:,} trials were taken from the checkpoint {self._file.path}, but an "
            "external function, its state or its arguments have changed since. The few that were "
            "repeated agree. If the change could alter any other, give a new path."
        )
        return [ResultWarning("changed_function", message)] if self._inherited else []

    def load(self, block: Block) -> Array:
        self._inherited += block.size * (self.done[block] not in (None, self._code))
        return self._file.load(block)

    def store(self, block: Block, draws: Array) -> None:
        self._file.store(block, draws, self._code)

    def _adopt(self, schedule: Schedule, workers: Workers) -> None:
        """Repeat a few blocks, since nothing else shows a change in what a function calls or reads.

        A change to its limits or special cases is likeliest to show at the extremes.
        """
        rows, invalid = sum(output.size for output in schedule.trials.outputs), []
        early: list[Array] = []
        extremes, holders = np.full((2, rows), -np.inf), np.zeros((2, rows), dtype=int)
        for block, draws, code in self._file.sound_blocks():
            if len(draws) != rows:
                raise self._of_another("model")
            if not (valid := np.isfinite(draws).all(axis=0)).all():
                if code not in (None, self._code):
                    continue
                invalid.append(block)
            if len(early) * block.size < 1000 and valid.any():
                early.append(draws[:, valid])
            own = np.max([-draws, draws], axis=2, where=valid, initial=-np.inf)
            holders[own > extremes], extremes = len(self.done), np.maximum(extremes, own)
            self.done[block] = code
        if not (blocks := list(self.done)):
            return
        extreme = [blocks[at] for at, _ in Counter(holders.flat).most_common(_MOST_EXTREMES)]
        sample = sorted({blocks[0], *extreme, *invalid[:1]})
        pooled = np.hstack(early or [np.zeros((rows, 1))])
        low, middle, high = np.quantile(pooled, [0.25, 0.5, 0.75], axis=1, keepdims=True)
        for block, now in zip(sample, workers.map(schedule.draws, sample), strict=True):
            valid = np.isfinite(then := self._file.load(block)).all(axis=0)
            tolerance = _TOLERANCE * (high - low + np.abs(then[:, valid] - middle))
            if not np.isclose(now[:, valid], then[:, valid], 1e-12, tolerance).all():
                raise BayesGumError(
                    f"checkpoint {self._file.path}: repeated trials differ from the stored ones. "
                    "It is from a run with another model or version of bayesgum, or an external "
                    "function has changed or is random. Restore the function, seed it from its "
                    "arguments if it is random, or give another path."
                )
            if np.isfinite(now[:, ~valid]).all(axis=0).any():  # The function has been mended.
                for stale in invalid:
                    self.done.pop(stale, None)

    def _of_another(self, setting: str) -> BayesGumError:
        return BayesGumError(
            f"checkpoint {self._file.path}: it is from a run with another {setting}. Repeat that "
            "run's call exactly, or give another path."
        )


def as_begun(trials: Forward, file: CheckpointFile, model: Model) -> Forward:
    """The `trials`, or those that draw every input if version 0.1 began the run with them."""
    if not (file.settings and trials.pools):
        return trials
    separate = Forward(model, pool=False)
    return separate if file.settings.get("model") == _fingerprint(separate) else trials


def _fingerprint(trials: Forward) -> str:
    """Of the graph that is sampled, which also depends on the options."""
    digest, positions = hashlib.sha256(), {}  # type: ignore[var-annotated]
    for node in walk([*trials.sampler.outputs, *trials.outputs], parameters=True):
        positions[node] = len(positions)
        detail = node.detail.tobytes() if isinstance(node.detail, np.ndarray) else None
        kind = node.kind if isinstance(node, Input) else node.op.name
        digest.update(
            repr((kind, node.shape, [positions[q] for q in node.operands], detail)).encode()
        )
    return digest.hexdigest()
