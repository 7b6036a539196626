"""Finished blocks on disk, so that a killed run resumes. The file is an SQLite database."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import sqlite3
from collections.abc import Iterator
from typing import Any

import numpy as np

from bayesgum.distributions.base import Array
from bayesgum.errors import BayesGumError
from bayesgum.graph.input import Input
from bayesgum.graph.node import walk
from bayesgum.methods.monte_carlo.schedule import Block, Schedule

_APPLICATION = 0x6267756D  # "bgum"


class Checkpoint:
    def __init__(self, path: Any) -> None:
        if not isinstance(path, str | os.PathLike):
            raise BayesGumError(f"checkpoint: got {path!r}. Give the path of a file.")
        self._path = os.fspath(path)
        with self._opened() as database:
            empty = not database.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]
            if (
                not empty
                and database.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION
            ):
                raise sqlite3.DatabaseError("it belongs to another program")
            database.executescript(
                f"BEGIN; PRAGMA application_id = {_APPLICATION};"
                "CREATE TABLE IF NOT EXISTS run (settings TEXT);"
                "CREATE TABLE IF NOT EXISTS blocks (batch, start, count, draws BLOB,"
                " PRIMARY KEY (batch, start, count)); COMMIT;"
            )
            row = database.execute("SELECT settings FROM run").fetchone()
            self._settings = json.loads(row[0]) if row else None
            self.done = {
                Block(*key) for key in database.execute("SELECT batch, start, count FROM blocks")
            }

    @property
    def seed(self) -> int | None:
        return self._settings["seed"] if self._settings else None

    def adopt(self, schedule: Schedule) -> None:
        """Begin the file for this run, or make sure that it is this run's."""
        settings = {
            "model": _fingerprint(schedule),
            "seed": schedule.seed,
            "design": schedule.design,
            "number of trials": [
                schedule.batch,
                schedule.block,
                schedule.chunk,
                schedule.design == "lhs" and schedule.total,
            ],
        }
        if self._settings is None:
            with self._opened() as database:
                database.execute("INSERT INTO run VALUES (?)", (json.dumps(settings),))
            return
        different = [key for key in settings if settings[key] != self._settings.get(key)]
        if not different and self.done:
            # Nothing else can tell whether an external function has been changed.
            block = min(self.done)
            if not np.allclose(schedule.draws(block), self.load(block), 1e-12, 0, equal_nan=True):
                different = ["model"]
        if different:
            raise BayesGumError(
                f"checkpoint {self._path}: it is from a run with another {different[0]}. Repeat "
                "that run's call exactly, or give another path."
            )

    def load(self, block: Block) -> Array:
        with self._opened() as database:
            query = "SELECT draws FROM blocks WHERE batch = ? AND start = ? AND count = ?"
            return np.frombuffer(database.execute(query, block).fetchone()[0], "<f8").reshape(
                -1, block.size
            )

    def store(self, block: Block, draws: Array) -> None:
        with self._opened() as database:
            row = (*block, draws.astype("<f8").tobytes())
            database.execute("INSERT OR REPLACE INTO blocks VALUES (?, ?, ?, ?)", row)

    @contextlib.contextmanager
    def _opened(self) -> Iterator[sqlite3.Connection]:
        try:
            with contextlib.closing(sqlite3.connect(self._path)) as database, database:
                yield database
        except (sqlite3.Error, ValueError) as error:
            raise BayesGumError(
                f"checkpoint {self._path}: the file cannot be used ({error}). Give a new path in "
                "a folder that exists."
            ) from None


def _fingerprint(schedule: Schedule) -> str:
    digest, positions = hashlib.sha256(), {}  # type: ignore[var-annotated]
    for node in walk([*schedule.trials.sampler.outputs, *schedule.trials.outputs], parameters=True):
        positions[node] = len(positions)
        detail = node.detail.tobytes() if isinstance(node.detail, np.ndarray) else None
        kind = node.kind if isinstance(node, Input) else node.op.name
        digest.update(
            repr((kind, node.shape, [positions[q] for q in node.operands], detail)).encode()
        )
    return digest.hexdigest()
