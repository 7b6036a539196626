"""How long work reports its progress."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from bayesgum._util.arguments import accepts_arguments
from bayesgum.errors import BayesGumError

#: Called with the stage's name, the work done, and the total if it is known.
Progress = Callable[[str, int, int | None], None]


def silent(stage: str, done: int, total: int | None) -> None:
    """Report nothing."""


def check_progress(progress: Any) -> Progress:
    """Return the user's callback, or `silent` for None or False. Refuse what cannot be one."""
    if progress is None or progress is False:
        return silent
    if not accepts_arguments(progress, 3):
        raise BayesGumError(
            f"progress: got {repr(progress)[:60]}. Give None, or a function of the stage, the work "
            "done and its total, such as print."
        )
    return progress
