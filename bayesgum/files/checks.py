"""Checks on the types of TOML values, and messages of the form `file: place: cause. Remedy.`"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from bayesgum._util.arguments import suggest_parameter
from bayesgum.errors import BayesGumError


@contextmanager
def locate_errors(place: str, *, replacing: str | None = None) -> Iterator[None]:
    """Put `place` in front of the message of any `BayesGumError` that is raised inside.

    The Python API begins its messages with a name of its own. Give that as `replacing` to drop it.
    """
    try:
        yield
    except BayesGumError as error:
        message = str(error)
        if replacing is not None:
            message = message.removeprefix(f"{replacing}: ")
        raise type(error)(f"{place}: {message}") from None


def quote_value(value: Any) -> str:
    """Quote a TOML value briefly, for a message."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else "an array"
    text = str(value)
    text = text if len(text) <= 40 else f"{text[:37]}..."
    return repr(text) if isinstance(value, str) else text


def require_table(value: Any, example: str) -> dict[str, Any]:
    """Return `value` if it is a TOML table. Otherwise the error shows the `example`."""
    if not isinstance(value, dict):
        raise BayesGumError(f"expected a table but found {quote_value(value)}. Write {example}.")
    return value


def require_text(value: Any) -> str:
    """Return `value` if it is a string."""
    if not isinstance(value, str):
        raise BayesGumError(f"expected text but found {quote_value(value)}. Put it in quotes.")
    return value


def require_flag(value: Any) -> bool:
    """Return `value` if it is true or false."""
    if not isinstance(value, bool):
        raise BayesGumError(f"found {quote_value(value)}. Write true or false, without quotes.")
    return value


def require_names(value: Any) -> list[str]:
    """Return `value` if it is an array of strings that all differ."""
    if not isinstance(value, list) or not all(isinstance(item, str) for item in value):
        raise BayesGumError('expected an array of names in quotes. Write it as ["a", "b"].')
    seen: set[str] = set()
    for name in value:
        if name in seen:
            raise BayesGumError(f"{quote_value(name)} is listed twice. Remove one.")
        seen.add(name)
    return value


def check_keys(
    table: Mapping[str, Any], known: Collection[str], required: Collection[str] = ()
) -> None:
    """Refuse a table that has a key which is not `known`, or lacks one that is `required`."""
    for key in table:
        if key not in known:
            raise BayesGumError(f"unknown key {quote_value(key)}. {suggest_parameter(key, known)}")
    for key in required:
        if key not in table:
            raise BayesGumError(f"the key '{key}' is missing. Add {key} = ... here.")


def translate_remedy(message: str) -> str:
    """Add a model file's spelling to a message whose remedy is written in Python."""
    if "constant(" in message:
        message += ' In a model file, define c = { value = 1, unit = "..." } under [constants].'
    if ".to(" in message:
        message += ' In a model file, .to() is an equation y = { equation = "...", unit = "..." }.'
    return message
