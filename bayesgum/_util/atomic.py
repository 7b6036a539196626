"""Write a file whole or not at all."""

from __future__ import annotations

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bayesgum.errors import BayesGumError

_UNFINISHED: set[Path] = set()


def as_path(path: Any) -> Path:
    """Return `path` as a `Path`, or raise an error if it cannot name a file."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise BayesGumError(f"{repr(path)[:60]} is not a path. Give the name of a file.")
    return Path(path)


def check_writable(path: Any) -> Path:
    """Return the file that `path` leads to, or raise an error if it cannot be written."""
    target = Path(os.path.realpath(as_path(path)))
    if os.path.exists(target) and not os.path.isfile(target):
        raise BayesGumError(f"{path}: this is a folder or a device. Give the name of a file.")
    if not os.path.isdir(target.parent) or not os.access(target.parent, os.W_OK):
        raise BayesGumError(f"{path}: its folder does not exist, or is read-only. Choose another.")
    return target


@contextlib.contextmanager
def replace_atomically(path: Any) -> Iterator[Path]:
    """Yield a temporary path to write to, which replaces `path` only once it is complete."""
    target = check_writable(path)
    temporary = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    _UNFINISHED.add(temporary)
    try:
        yield temporary
        with open(temporary, "rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        raise BayesGumError(
            f"{path}: the file could not be written ({error.strerror or error}), and any earlier "
            "one is unchanged. Check the permissions and the free space."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()
        _UNFINISHED.discard(temporary)


def discard_unfinished() -> None:
    """Remove the temporary files, for a process that is about to end without unwinding."""
    for temporary in list(_UNFINISHED):
        with contextlib.suppress(OSError):
            temporary.unlink()
