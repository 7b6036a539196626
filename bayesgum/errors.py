"""The exceptions and the warning class that users meet, and helpers for their messages."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class BayesGumError(Exception):
    """An error that the user can mend. The message names the place, the cause and the remedy.

    Every error that a model, a file or an argument can cause is of this class.

    Examples
    --------
    >>> import bayesgum as bg
    >>> try:
    ...     bg.monte_carlo(bg.Model({"y": bg.normal("x", 0, 1)}), p=95)
    ... except bg.BayesGumError as error:
    ...     print(error)
    p: got 95. Give a probability between 0 and 1, such as 0.95 for 95 %.
    """


class NotApplicableError(BayesGumError):
    """The model is sound, but this method cannot evaluate it. The message names one that can.

    Examples
    --------
    >>> import bayesgum as bg
    >>> x = bg.normal("x", 0, bg.rectangular("spread", 1, 2))
    >>> try:
    ...     result = bg.gum(bg.Model({"y": x}))
    ... except bg.NotApplicableError:
    ...     result = bg.monte_carlo(bg.Model({"y": x}), trials=10_000, seed=1)
    >>> result.method
    'monte_carlo'
    """


class InvalidTrialsError(BayesGumError):
    """Some Monte Carlo trials gave NaN or infinity."""


class BayesGumWarning(UserWarning):
    """A reason to doubt a result. The result also keeps it, with a code, in `result.warnings`.

    Examples
    --------
    >>> import warnings
    >>> import bayesgum as bg
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", bg.BayesGumWarning)
    ...     result = bg.gum(bg.Model({"y": bg.normal("x", 0, 1) ** 2}))
    >>> [warning.code for warning in result.warnings]
    ['nonlinear']
    """


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest of the `known` words, or else lists them."""
    choices = list(known)
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(word)[:100].lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    return f"Choose from: {listing(choices, most=25)}." if choices else "There are none."


def listing(names: Iterable[str], most: int = 6) -> str:
    """Join names for a message, as "a, b and c". Any beyond the first `most` are only counted."""
    items = list(names)
    if len(items) > most:
        return f"{', '.join(items[:most])} and {len(items) - most} more"
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
