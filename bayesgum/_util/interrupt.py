"""End the command at once on Ctrl-C, from its first import on.

A `KeyboardInterrupt` would wait for running threads, or be swallowed by a compiler. The package
imports this module first, so it must itself import nothing that is slow.
"""

from __future__ import annotations

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Iterator

#: The shells' convention for the exit status after Ctrl-C.
INTERRUPTED = 130
#: The temporary files to remove on the way out, since nothing is unwound.
UNFINISHED_FILES: set[os.PathLike[str]] = set()


def _exit_now(*_: object) -> None:
    for path in list(UNFINISHED_FILES):
        with contextlib.suppress(OSError):
            os.unlink(path)
    show_cursor = b"\x1b[?25h\n" if os.isatty(2) else b""  # The progress bar hides it.
    with contextlib.suppress(OSError):
        os.write(2, show_cursor + b"bayesgum: interrupted\n")
    os._exit(INTERRUPTED)


@contextlib.contextmanager
def exit_on_interrupt() -> Iterator[None]:
    """Make Ctrl-C end the process, for a while."""
    if threading.current_thread() is not threading.main_thread():  # Only that may set a handler.
        yield
        return
    previous = signal.signal(signal.SIGINT, _exit_now)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


def _is_command() -> bool:
    """Tell whether this process is `bayesgum` or `python -m bayesgum`, and no user's program."""
    program = sys.argv[0] if sys.argv else ""
    if program == "-m" and len(sys.orig_argv) > len(sys.argv):  # Python is finding the module.
        program = sys.orig_argv[-len(sys.argv)].removeprefix("-m")
    return os.path.basename(program) in ("bayesgum", "bayesgum.exe")


if _is_command() and threading.current_thread() is threading.main_thread():
    signal.signal(signal.SIGINT, _exit_now)
