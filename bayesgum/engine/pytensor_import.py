"""Import PyTensor where it has no compiler, or no home folder to write to."""

from __future__ import annotations

import atexit
import contextlib
import logging
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_LOCK = threading.Lock()


def import_pytensor() -> Any:
    """Return the module `pytensor`. Call this before importing it, PyMC or nutpie in any way."""
    with _LOCK, _without_compiler_notice(), _writable_cache():
        import pytensor
    return pytensor


@contextlib.contextmanager
def _without_compiler_notice() -> Iterator[None]:
    """Hide PyTensor's notice, on import, that there is no C compiler. We need none."""
    logger = logging.getLogger("pytensor.configdefaults")
    logger.addFilter(drop := lambda record: "not detected" not in record.getMessage())
    try:
        yield
    finally:
        logger.removeFilter(drop)


@contextlib.contextmanager
def _writable_cache() -> Iterator[None]:
    """Give PyTensor a temporary folder for compiled code, if it cannot write to its usual one.

    It reads this setting from the environment once, on import.
    """
    flags = os.environ.get("PYTENSOR_FLAGS")
    if "pytensor" in sys.modules or "base_compiledir" in (flags or "") or _can_write_to_home():
        yield
        return
    folder = tempfile.mkdtemp(prefix="bayesgum-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    os.environ["PYTENSOR_FLAGS"] = ",".join(filter(None, [flags, f"base_compiledir={folder}"]))
    try:
        yield
    finally:
        del os.environ["PYTENSOR_FLAGS"]
        if flags is not None:
            os.environ["PYTENSOR_FLAGS"] = flags


def _can_write_to_home() -> bool:
    if sys.platform == "win32":  # There it uses the local application data, which is writable.
        return True
    cache = Path(os.path.expanduser("~/.pytensor"))
    folder = cache if os.path.exists(cache) else cache.parent
    return os.path.isdir(folder) and os.access(folder, os.W_OK)
