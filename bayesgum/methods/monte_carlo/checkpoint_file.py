"""The SQLite file of a checkpoint: a run's settings, and its finished blocks."""

from __future__ import annotations

import contextlib
import json
import os
import sqlite3
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.atomic import as_path, hidden_stem
from bayesgum.errors import BayesGumError
from bayesgum.methods.monte_carlo.schedule import Block

_APPLICATION_ID = 0x6267756D  # "bgum"
_KEY = "PRIMARY KEY (batch, start, count)"


@contextlib.contextmanager
def own_checkpoint(path: Any) -> Iterator[None]:
    """Hold a checkpoint, if there is one, for a whole run. Refuse one that another run holds.

    The lock is SQLite's, on an empty file beside it. That works between threads and on every
    system, ends with a killed process, and is not inherited by forked workers.
    """
    if path is None:
        yield
        return
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise BayesGumError(f"checkpoint: got {path!r}. Give the path of a file.")
    target = Path(os.path.realpath(as_path(path)))
    lock = target.parent / f"{hidden_stem(target)}.{zlib.crc32(os.fsencode(target.name)):x}.lock"
    with contextlib.ExitStack() as stack:
        try:
            database = stack.enter_context(contextlib.closing(sqlite3.connect(lock, timeout=0)))
            # Of two that ask at once, an immediate transaction admits exactly one.
            database.executescript("PRAGMA journal_mode = OFF; BEGIN IMMEDIATE")
        except sqlite3.Error as error:
            # Otherwise the folder is missing or read-only, and no run can write there.
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise _in_use_error(path) from None
        else:
            stack.callback(_remove, lock)
        yield


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


def _in_use_error(path: Any) -> BayesGumError:
    return BayesGumError(
        f"checkpoint {path}: another run is using it. Wait for that run to end, or give another "
        "path."
    )


class CheckpointFile:
    """Opens or creates the file. `settings` is None until a run has begun in it.

    The table `blocks` holds the draws, and `checks` each block's checksum and the digest of the
    external functions that made it. The earliest files have no rows in `checks`.
    """

    def __init__(self, path: Any) -> None:
        self.path = os.fspath(path)
        with self._connect() as database:
            used = database.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]
            if used and database.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
                raise sqlite3.DatabaseError("it belongs to another program")
            if database.execute("PRAGMA integrity_check(1)").fetchone()[0] != "ok":
                raise sqlite3.DatabaseError("it is cut short or damaged")
            database.executescript(
                f"BEGIN; PRAGMA application_id = {_APPLICATION_ID};"
                "CREATE TABLE IF NOT EXISTS run (settings TEXT);"
                f"CREATE TABLE IF NOT EXISTS blocks (batch, start, count, draws BLOB, {_KEY});"
                f"CREATE TABLE IF NOT EXISTS checks (batch, start, count, crc, code, {_KEY});"
                "COMMIT;"
            )
            row = database.execute("SELECT settings FROM run").fetchone()
            self.settings: dict[str, Any] | None = dict(json.loads(row[0])) if row else None

    def begin(self, settings: dict[str, Any]) -> None:
        """Record the settings of the run that this file belongs to."""
        with self._connect() as database:
            query = "INSERT INTO run SELECT ? WHERE NOT EXISTS (SELECT * FROM run)"
            if not database.execute(query, (json.dumps(settings),)).rowcount:
                raise _in_use_error(self.path)

    def intact_blocks(self) -> Iterator[tuple[Block, Array, str | None]]:
        """Yield in order each block that matches its checksum, its draws and its code's digest."""
        query = (
            "SELECT batch, start, count, draws, crc, code FROM blocks LEFT JOIN checks"
            " USING (batch, start, count) ORDER BY batch, start, count"
        )
        with self._connect() as database:
            for batch, start, count, data, crc, code in database.execute(query):
                if crc in (None, zlib.crc32(data)):
                    yield Block(batch, start, count), _decode(data, count), code

    def load(self, block: Block) -> Array:
        """Return one block's draws, of shape (element, trial)."""
        with self._connect() as database:
            query = "SELECT draws FROM blocks WHERE batch = ? AND start = ? AND count = ?"
            return _decode(database.execute(query, block).fetchone()[0], block.size)

    def store(self, block: Block, draws: Array, code: str) -> None:
        """Write one block's draws and checks in a single transaction."""
        data = draws.astype("<f8").tobytes()
        with self._connect() as database:
            database.execute("REPLACE INTO blocks VALUES (?, ?, ?, ?)", (*block, data))
            checks = (*block, zlib.crc32(data), code)
            database.execute("REPLACE INTO checks VALUES (?, ?, ?, ?, ?)", checks)

    @contextlib.contextmanager
    def _connect(self) -> Iterator[sqlite3.Connection]:
        try:
            with contextlib.closing(sqlite3.connect(self.path)) as database, database:
                yield database
        except (sqlite3.Error, ValueError, TypeError) as error:
            raise BayesGumError(
                f"checkpoint {self.path}: the file cannot be used ({error}). Check the free "
                "space, or give a new path in a folder that exists."
            ) from None


def _decode(data: bytes, trials: int) -> Array:
    return np.frombuffer(data, "<f8").reshape(-1, trials)
