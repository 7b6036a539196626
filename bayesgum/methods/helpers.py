"""Quick items of work, shared between the calling thread and some helpers.

An item lasts a few milliseconds, beside which the locks and wakings of a pool of futures count.
"""

from __future__ import annotations

import contextlib
import itertools
import threading
from collections.abc import Callable, Iterator
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")
R = TypeVar("R")


def with_helpers(function: Callable[[T], R], items: Iterator[T], helpers: int) -> Iterator[R]:
    """The results in order. An error is raised in its turn, so any helpers give the same one."""
    waiting: SimpleQueue[tuple[int, T] | None] = SimpleQueue()
    finished: SimpleQueue[tuple[int, Any, BaseException | None]] = SimpleQueue()
    early: dict[int, tuple[Any, BaseException | None]] = {}

    def work(place: int, item: T, caught: type[BaseException]) -> None:
        try:
            finished.put((place, function(item), None))
        except caught as error:
            finished.put((place, None, error))

    def assist() -> None:
        while job := waiting.get():
            work(*job, BaseException)

    jobs, given, started = enumerate(items), 0, 0
    try:
        for turn in itertools.count():
            for job in itertools.islice(jobs, 3 * (helpers + 1) + 1 - (given - turn)):
                waiting.put(job)
                given += 1
            if turn == given:
                return
            while started < min(helpers, given - 1):
                started += 1
                # A daemon, since a caller that drops this iterator need not close it before exit.
                threading.Thread(target=assist, daemon=True).start()
            while turn not in early:
                if finished.empty() and (own := _taken(waiting)):
                    work(*own, Exception)  # An interrupt may not wait for its turn.
                place, result, error = finished.get()
                early[place] = result, error
            result, error = early.pop(turn)
            if error is not None:
                raise error
            yield result
    finally:
        while _taken(waiting):
            pass
        for _ in range(started):
            waiting.put(None)


def _taken(queue: SimpleQueue[T | None]) -> T | None:
    with contextlib.suppress(Empty):
        return queue.get_nowait()
    return None
