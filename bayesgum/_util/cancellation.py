"""Tell work on another thread that nobody waits for it any more."""

from __future__ import annotations

import threading
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar

R = TypeVar("R")

_STOP: ContextVar[threading.Event | None] = ContextVar("stop", default=None)


class Stopped(BaseException):
    """Like an interrupt, it must pass the handlers that take a function's failure as an answer."""


def until(stop: threading.Event, function: Callable[..., R], *args: Any) -> R:
    """`function(*args)`, which ends at its next `stop_if_asked` once `stop` is set."""
    token = _STOP.set(stop)
    try:
        return function(*args)
    finally:
        _STOP.reset(token)


def stop_if_asked() -> None:
    if (stop := _STOP.get()) is not None and stop.is_set():
        raise Stopped
