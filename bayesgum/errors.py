"""The one exception and the one warning class that users meet."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class BayesGumError(Exception):
    """Something the user can mend. The message names the place, the cause and the remedy."""


class NotApplicableError(BayesGumError):
    """The model is sound, but this method cannot evaluate it. Another method can."""


class InvalidTrialsError(BayesGumError):
    """Some Monte Carlo trials gave NaN or infinity."""


class BayesGumWarning(UserWarning):
    """A reason to doubt a result. The result also keeps it, in `result.warnings`."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of the `known` words, or lists them."""
    choices = list(known)
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(word)[:100].lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    return f"Choose from: {listing(choices, most=25)}." if choices else "There are none."


def listing(names: Iterable[str], most: int = 6) -> str:
    """Names joined for a message, cut short when there are many."""
    items = list(names)
    if len(items) > most:
        return f"{', '.join(items[:most])} and {len(items) - most} more"
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
