"""Write a file whole or not at all."""

from __future__ import annotations

import contextlib
import glob
import os
import secrets
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from bayesgum._util.interrupt import UNFINISHED_FILES
from bayesgum.errors import BayesGumError

#: A hidden file repeats so many bytes of its target's name, which may itself be as long as allowed.
_MAX_STEM_BYTES = 100


def as_path(path: Any) -> Path:
    """Return `path` as a `Path`, or raise an error if it cannot name a file."""
    with contextlib.suppress(TypeError, UnicodeError):
        if b"\0" not in os.fsencode(path):
            return Path(path)
    raise BayesGumError(f"{repr(path)[:60]} is not a path. Give the name of a file.")


def hidden_stem(target: Path) -> str:
    """Return how the names of the hidden files beside `target` begin."""
    return "." + os.fsencode(target.name)[:_MAX_STEM_BYTES].decode(errors="ignore")


def check_writable(path: Any) -> Path:
    """Return the file that `path` leads to, or raise an error if it cannot be written."""
    target = Path(os.path.realpath(as_path(path)))
    try:
        with contextlib.suppress(FileNotFoundError):
            mode = target.stat().st_mode
            if not stat.S_ISREG(mode):
                raise BayesGumError(
                    f"{path}: this is a folder or a device. Give the name of a file."
                )
            # The mode shows what its owner meant, even to a user who may write anything.
            if not mode & 0o222 or not os.access(target, os.W_OK):
                raise BayesGumError(
                    f"{path}: this file is read-only. Make it writable, or choose another name."
                )
        if not os.access(target.parent, os.W_OK):
            raise BayesGumError(
                f"{path}: its folder does not exist, or is read-only. Choose another."
            )
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise BayesGumError(
            f"{path}: no file can be written there ({error.strerror}). Choose another name or "
            "folder."
        ) from None
    return target


def write_atomically(path: Any, data: bytes | memoryview) -> None:
    """Write `data` to a hidden file, which replaces `path` only once it is complete."""
    target = check_writable(path)
    _remove_abandoned(target)
    try:
        with _create_part(target) as (part, file):
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, part)
            if sys.platform == "win32":  # It cannot rename an open file.
                file.close()
            os.replace(part, target)
    except OSError as error:
        raise BayesGumError(
            f"{path}: the file could not be written ({error.strerror or error}), and any earlier "
            "one is unchanged. Check the permissions and the free space."
        ) from None
    _sync_folder(target.parent)


@contextlib.contextmanager
def _create_part(target: Path) -> Iterator[tuple[Path, IO[bytes]]]:
    """Yield a new hidden file beside `target`, locked to show that its writer is alive."""
    while True:
        part = target.with_name(f"{hidden_stem(target)}.{secrets.token_hex(4)}.part")
        UNFINISHED_FILES.add(part)
        try:
            with open(part, "xb") as file:
                with contextlib.suppress(OSError):  # Some file systems have no locks.
                    _lock(file, wait=True)
                if part.exists():  # Before the lock, another save could take it for abandoned.
                    yield part, file
                    return
        finally:
            with contextlib.suppress(OSError):
                part.unlink()
            UNFINISHED_FILES.discard(part)


def _remove_abandoned(target: Path) -> None:
    """Remove the hidden files that killed saves to `target` have left."""
    for part in target.parent.glob(f"{glob.escape(hidden_stem(target))}.{'[0-9a-f]' * 8}.part"):
        with contextlib.suppress(OSError), open(part, "rb+") as file:
            _lock(file, wait=False)
            if sys.platform == "win32":  # It refuses to remove a file that anyone has open.
                file.close()
            part.unlink()


def _lock(file: IO[bytes], wait: bool) -> None:
    """Lock a file until it is closed or its process dies, or raise `OSError`."""
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))


def _sync_folder(folder: Path) -> None:
    """Make a new name outlast a power cut, on the systems that can sync a folder."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
