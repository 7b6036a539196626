"""Stop work on another thread once nobody waits for its result."""

from __future__ import annotations

import threading
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar

R = TypeVar("R")

_STOP: ContextVar[threading.Event | None] = ContextVar("stop", default=None)


class Stopped(BaseException):
    """Ends cancelled work. It is no `Exception`, so that handlers of a model's errors let it by."""


def run_cancellable(stop: threading.Event, function: Callable[..., R], *args: Any) -> R:
    """Call `function(*args)`, which ends at its next `stop_if_asked` once `stop` is set."""
    token = _STOP.set(stop)
    try:
        return function(*args)
    finally:
        _STOP.reset(token)


def stop_if_asked() -> None:
    """Raise `Stopped` if the work on this thread has been cancelled."""
    if (stop := _STOP.get()) is not None and stop.is_set():
        raise Stopped
