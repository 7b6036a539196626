"""Messages of the form `file: place: cause. Remedy.`, and checks on the shape of TOML values."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from bayesgum.errors import BayesGumError, suggestion


@contextmanager
def at(place: str, *, replacing: str | None = None) -> Iterator[None]:
    """Put `place` in front of any `BayesGumError` raised inside.

    The Python API opens its messages with a name of its own, which `replacing` takes off.
    """
    try:
        yield
    except BayesGumError as error:
        message = str(error)
        if replacing is not None:
            message = message.removeprefix(f"{replacing}: ")
        raise type(error)(f"{place}: {message}") from None


def shown(value: Any) -> str:
    """A TOML value as a message quotes it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else "an array"
    text = str(value)
    text = text if len(text) <= 40 else f"{text[:37]}..."
    return repr(text) if isinstance(value, str) else text


def as_table(value: Any, example: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise BayesGumError(f"expected a table but found {shown(value)}. Write {example}.")
    return value


def as_text(value: Any) -> str:
    if not isinstance(value, str):
        raise BayesGumError(f"expected text but found {shown(value)}. Put it in quotes.")
    return value


def as_flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise BayesGumError(f"found {shown(value)}. Write true or false, without quotes.")
    return value


def as_names(value: Any) -> list[str]:
    if not isinstance(value, list) or not all(isinstance(item, str) for item in value):
        raise BayesGumError('expected an array of names in quotes. Write it as ["a", "b"].')
    seen: set[str] = set()
    for name in value:
        if name in seen:
            raise BayesGumError(f"{shown(name)} is listed twice. Remove one.")
        seen.add(name)
    return value


def check_keys(
    table: Mapping[str, Any], known: Collection[str], required: Collection[str] = ()
) -> None:
    """Refuse a key that is not `known`, and the lack of one that is `required`."""
    for key in table:
        if key not in known:
            raise BayesGumError(f"unknown key {shown(key)}. {suggestion(key, known)}")
    for key in required:
        if key not in table:
            raise BayesGumError(f"the key '{key}' is missing. Add {key} = ... here.")


def in_file_terms(message: str) -> str:
    """A message of the Python API, with the file's spelling of any remedy that it offers."""
    if "constant(" in message:
        message += ' In a model file, define c = { value = 1, unit = "..." } under [constants].'
    if ".to(" in message:
        message += ' In a model file, .to() is an equation y = { equation = "...", unit = "..." }.'
    return message
