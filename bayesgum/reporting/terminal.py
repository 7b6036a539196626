"""The command's standard streams: output, messages, and a progress bar for long work."""

from __future__ import annotations

import contextlib
import os
import sys
import time
from collections.abc import Iterator
from typing import Any

from bayesgum._util.progress import Progress
from bayesgum.results.display import sanitise_text

#: Work that ends sooner shows no bar, which would only flicker.
_SECONDS_BEFORE_BAR = 0.7
#: A log cannot redraw a bar, so it gets a line of text this often.
_SECONDS_BETWEEN_LINES = 10


def write_stream(stream: Any, text: str) -> OSError | None:
    """Write to a standard stream. If that fails, discard all it is sent, and return the error."""
    try:
        if stream is not None:  # It is None if it was closed when the process began.
            stream.write(text)
            stream.flush()
    except OSError as error:
        # Python would otherwise try again as it exits, and change the exit status.
        with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        return error
    return None


def print_message(message: str) -> None:
    """Print to standard error, without any control characters that the user's text may hold."""
    write_stream(sys.stderr, sanitise_text(message) + "\n")


class _ProgressReporter:
    """A progress callback that draws a bar on a terminal, and writes occasional lines to a log."""

    def __init__(self) -> None:
        self._start_time = self._last_line_time = time.monotonic()
        self.bar: Any = None
        self._stage, self._task = "", None

    def __call__(self, stage: str, done: int, total: int | None) -> None:
        now = time.monotonic()
        if sys.stderr is None or not sys.stderr.isatty():
            if now - self._last_line_time > _SECONDS_BETWEEN_LINES:
                self._last_line_time = now
                print_message(f"{stage}: {done:,} of {total:,}" if total else f"{stage}...")
            return
        # A stage without a total, such as compiling, does not call again until it is over.
        if self.bar is None and (now - self._start_time > _SECONDS_BEFORE_BAR or total is None):
            from rich import console, progress

            stderr = console.Console(stderr=True)
            self.bar = progress.Progress(console=stderr, transient=True, redirect_stdout=False)
            self.bar.start()
        if self.bar is not None:
            if stage != self._stage:
                if self._task is not None:
                    self.bar.remove_task(self._task)
                self._stage, self._task = stage, self.bar.add_task(stage, total=total)
            self.bar.update(self._task, completed=done, total=total)


@contextlib.contextmanager
def progress_bar() -> Iterator[Progress]:
    """Yield a progress callback, and remove its bar afterwards."""
    reporter = _ProgressReporter()
    try:
        yield reporter
    finally:
        if reporter.bar is not None:
            reporter.bar.stop()
