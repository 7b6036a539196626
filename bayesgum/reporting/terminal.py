"""Standard error: messages as plain text, and a progress bar once work proves long."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Iterator
from typing import Any

from bayesgum._util.progress import Progress
from bayesgum.results.display import sanitise_text

_PATIENCE = 0.7
_SECONDS_BETWEEN_LINES = 10


def say(message: str) -> None:
    print(sanitise_text(message), file=sys.stderr)


class _Bar:
    """Drawn in place on a terminal; a line now and then in a log."""

    def __init__(self) -> None:
        self._began = self._last = time.monotonic()
        self.bar: Any = None
        self._stage, self._task = "", None

    def __call__(self, stage: str, done: int, total: int | None) -> None:
        now = time.monotonic()
        if not sys.stderr.isatty():
            if now - self._last > _SECONDS_BETWEEN_LINES:
                self._last = now
                say(f"{stage}: {done:,} of {total:,}" if total else f"{stage}...")
            return
        if self.bar is None and (now - self._began > _PATIENCE or total is None):
            from rich.console import Console
            from rich.progress import Progress as RichProgress

            self.bar = RichProgress(
                console=Console(stderr=True), transient=True, redirect_stdout=False
            )
            self.bar.start()
        if self.bar is not None:
            if stage != self._stage:
                if self._task is not None:
                    self.bar.remove_task(self._task)
                self._stage, self._task = stage, self.bar.add_task(stage, total=total)
            self.bar.update(self._task, completed=done, total=total)


@contextlib.contextmanager
def progress_bar() -> Iterator[Progress]:
    bar = _Bar()
    try:
        yield bar
    finally:
        if bar.bar is not None:
            bar.bar.stop()
