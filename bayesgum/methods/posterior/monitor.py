"""Report the progress of a run, and watch its time limit."""

from __future__ import annotations

import math
import time

from bayesgum._util.progress import Progress, silent


class Monitor:
    """`progress` takes the stage, the count so far and the total; `time_limit` is in seconds."""

    def __init__(self, progress: Progress = silent, time_limit: float | None = None) -> None:
        self.progress, self.time_limit = progress, time_limit
        self._deadline = time.monotonic() + (time_limit or math.inf)

    @property
    def is_late(self) -> bool:
        return time.monotonic() > self._deadline
