"""Decide which stored blocks of an earlier run this one may take, so that a killed run resumes."""

from __future__ import annotations

import hashlib
from collections import Counter
from dataclasses import replace

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError
from bayesgum.graph.input import Input
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity
from bayesgum.methods.execution import Workers
from bayesgum.methods.monte_carlo.checkpoint_file import CheckpointFile
from bayesgum.methods.monte_carlo.schedule import Block, Schedule
from bayesgum.methods.monte_carlo.trials import Forward, Trials
from bayesgum.model.digests import code_digest, structure_digest
from bayesgum.model.model import Model
from bayesgum.results.warning import ResultWarning

#: On resuming, at most so many blocks with extreme draws are repeated, beside the first block.
_MAX_EXTREME_BLOCKS = 4
#: A repeated draw may differ by this share of the interquartile range plus its own distance from
#: the median. A threaded solver repeats its results no better than to its tolerance.
_REPEAT_TOLERANCE = 1e-5
#: The quartiles for that are taken from about so many draws.
_DRAWS_FOR_QUARTILES = 1000


class Checkpoint:
    """A run's use of a checkpoint file. It begins a new file, or verifies that it is this run's."""

    def __init__(
        self, file: CheckpointFile, model: Model, schedule: Schedule, workers: Workers
    ) -> None:
        self._file, self._code = file, code_digest(model)
        self._trials_of_other_code = 0
        #: The blocks that need not be computed, with the digest of the code that made each.
        self.done: dict[Block, str | None] = {}
        sizes = [schedule.batch, schedule.block, schedule.chunk]
        # Files store these keys, and messages quote them.
        settings = {
            "model": _fingerprint(schedule.trials),
            "model or data": structure_digest(model),
            "seed": schedule.seed,
            "design": schedule.design,
            "value of constrained": schedule.trials.constrained,
            "number of trials": [*sizes, schedule.design == "lhs" and schedule.total],
        }
        if file.settings is None:
            file.begin(settings)
            return
        # The earliest files lack two of the keys.
        stored = {"model or data": settings["model or data"], "value of constrained": False}
        stored |= file.settings
        if different := [key for key in settings if settings[key] != stored.get(key)]:
            raise self._mismatch_error(different[0])
        self._adopt_blocks(schedule, workers)

    @property
    def warnings(self) -> list[ResultWarning]:
        """A warning, if any trials were taken from before an external function changed."""
        count = self._trials_of_other_code
        message = (
            f"{count:,} trials were taken from the checkpoint {self._file.path}, but an "
            "external function, its state or its arguments have changed since. The few that were "
            "repeated agree. If the change could alter any other, give a new path."
        )
        return [ResultWarning("changed_function", message)] if count else []

    def load(self, block: Block) -> Array:
        """Return the stored draws of a block that is `done`."""
        if self._is_other_code(self.done[block]):
            self._trials_of_other_code += block.size
        return self._file.load(block)

    def store(self, block: Block, draws: Array) -> None:
        """Write a finished block to the file."""
        self._file.store(block, draws, self._code)

    def _is_other_code(self, digest: str | None) -> bool:
        return digest not in (None, self._code)

    def _adopt_blocks(self, schedule: Schedule, workers: Workers) -> None:
        """List the usable blocks in `done`, and repeat a few of them to verify that they are.

        Nothing else shows a change in what a function calls or reads. A change to its limits or
        special cases is likeliest to show at the extremes.
        """
        rows = sum(output.size for output in schedule.trials.outputs)
        with_invalid: list[Block] = []
        first_draws: list[Array] = []
        # Of each row: its least draw negated and its greatest, and the positions of their blocks.
        extremes, holders = np.full((2, rows), -np.inf), np.zeros((2, rows), dtype=int)
        for block, draws, code in self._file.intact_blocks():
            if len(draws) != rows:
                raise self._mismatch_error("model")
            if not (valid := np.isfinite(draws).all(axis=0)).all():
                if self._is_other_code(code):
                    continue
                with_invalid.append(block)
            if len(first_draws) * block.size < _DRAWS_FOR_QUARTILES and valid.any():
                first_draws.append(draws[:, valid])
            own = np.max([-draws, draws], axis=2, where=valid, initial=-np.inf)
            holders[own > extremes] = len(self.done)
            extremes = np.maximum(extremes, own)
            self.done[block] = code
        if not (blocks := list(self.done)):
            return
        extreme = [blocks[at] for at, _ in Counter(holders.flat).most_common(_MAX_EXTREME_BLOCKS)]
        sample = sorted({blocks[0], *extreme, *with_invalid[:1]})
        typical = np.hstack(first_draws or [np.zeros((rows, 1))])
        quartiles = np.quantile(typical, [0.25, 0.5, 0.75], axis=1, keepdims=True)
        for block, repeated in zip(sample, workers.map(schedule.draws, sample), strict=True):
            stored = self._file.load(block)
            valid = np.isfinite(stored).all(axis=0)
            if schedule.trials.centred and not _agree(
                repeated[:, valid], stored[:, valid], quartiles
            ):
                # Blocks with a phase that was cut through its draws are all computed again.
                uncentred = replace(schedule, trials=schedule.trials.with_principal_values())
                self._require_agreement(
                    uncentred.draws(block)[:, valid], stored[:, valid], quartiles
                )
                self.done.clear()
                return
            self._require_agreement(repeated[:, valid], stored[:, valid], quartiles)
            if np.isfinite(repeated[:, ~valid]).all(axis=0).any():  # The function has been mended.
                for stale in with_invalid:
                    self.done.pop(stale, None)

    def _require_agreement(self, repeated: Array, stored: Array, quartiles: Array) -> None:
        if not _agree(repeated, stored, quartiles):
            raise BayesGumError(
                f"checkpoint {self._file.path}: repeated trials differ from the stored ones. "
                "It is from a run with another model or version of bayesgum, or an external "
                "function has changed or is random. Restore the function, seed it from its "
                "arguments if it is random, or give another path."
            )

    def _mismatch_error(self, setting: str) -> BayesGumError:
        return BayesGumError(
            f"checkpoint {self._file.path}: it is from a run with another {setting}. Repeat that "
            "run's call exactly, or give another path."
        )


def _agree(repeated: Array, stored: Array, quartiles: Array) -> bool:
    low, median, high = quartiles
    tolerance = _REPEAT_TOLERANCE * (high - low + np.abs(stored - median))
    return bool(np.isclose(repeated, stored, rtol=1e-12, atol=tolerance).all())


def match_stored_trials(trials: Trials, file: CheckpointFile, model: Model) -> Trials:
    """Return the `trials`, or ones without merged normals if version 0.1 began the file so."""
    if not (file.settings and trials.merged):
        return trials
    separate = Forward(model, merge=False)
    return separate if file.settings.get("model") == _fingerprint(separate) else trials


def _fingerprint(trials: Trials) -> str:
    """Hash the graph that is sampled, which depends on the options as well as on the model."""
    digest = hashlib.sha256()
    positions: dict[Quantity, int] = {}
    for node in walk([*trials.sampler.outputs, *trials.outputs], parameters=True):
        positions[node] = len(positions)
        detail = node.detail.tobytes() if isinstance(node.detail, np.ndarray) else None
        kind = node.kind if isinstance(node, Input) else node.op.name
        digest.update(
            repr((kind, node.shape, [positions[q] for q in node.operands], detail)).encode()
        )
    return digest.hexdigest()
