"""Replacing keys of a model file as it is read, so that one file serves many measurements."""

from __future__ import annotations

import copy
import json
import os
import re
import tomllib
from collections.abc import Mapping
from typing import Any

from bayesgum.errors import BayesGumError, suggestion
from bayesgum.files.checks import locate_errors, quote_value
from bayesgum.files.document import parse_document
from bayesgum.files.scope import is_column

#: The sections whose keys are names of the user's choice. A new name there would change nothing.
_SECTIONS_OF_NAMES = ("constants", "inputs", "equations")
#: The keys of an entry that may hold a table of names.
_TABLES_OF_NAMES = ("values", "unit", "start", "coords")
#: These keys hold the user's own text, in which 1.10 is not 1.1.
_TEXT_KEY = re.compile(r"title|report\.details\..+|\w+\..+\.(description|source)")
#: A saved result keeps only this much of each replaced value.
_MAX_CHARACTERS = 4000


def parse_assignment(text: str) -> tuple[str, Any]:
    """Split KEY=VALUE. The value is TOML, or else text without its quotes; nothing means None."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not key or not equals:
        raise BayesGumError(
            f"--set: {quote_value(text)} is no assignment. Write KEY=VALUE, as in inputs.t.u=0.1."
        )
    try:
        parsed = tomllib.loads(f"value = {value}")
    except (ValueError, RecursionError):
        return key, value or None
    kinds = str | list if _TEXT_KEY.fullmatch(key) else str | int | float | list | dict
    if len(parsed) > 1 or not isinstance(parsed["value"], kinds):
        return key, value  # Such as a date.
    with locate_errors(f"--set {key}"):  # A file's checks on numbers hold here too.
        return key, parse_document(f"value = {value}")["value"]


def apply_overrides(document: dict[str, Any], overrides: Any) -> dict[str, str]:
    """Replace keys of a parsed file in place, and return the new values as text, for the record."""
    if not isinstance(overrides, Mapping) or not all(isinstance(key, str) for key in overrides):
        raise BayesGumError('overrides: expected a mapping. Write {"inputs.t.u": 0.1}.')
    record = {}
    for key, value in overrides.items():
        with locate_errors(f"cannot set {quote_value(key)}"):
            plain = _convert_value(value)
            _assign(document, key.replace('"', "").strip(), copy.deepcopy(plain))
        text = "(removed)" if plain is None else json.dumps(plain, ensure_ascii=False)
        record[key] = text if len(text) <= _MAX_CHARACTERS else f"{text[:_MAX_CHARACTERS]}..."
    return record


def _convert_value(value: Any) -> Any:
    """Convert a Python value to what TOML would give."""
    if hasattr(value, "units"):
        raise BayesGumError('got a quantity. Give numbers in the entry\'s unit, or "25 um".')
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {str(key): _convert_value(x) for key, x in value.items()}
    value = value.to_numpy() if hasattr(value, "to_numpy") else value
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return list(map(_convert_value, value))
    if not isinstance(value, str | int | float | None):
        raise BayesGumError(f"got {type(value).__name__}. Give a number, text, list or dictionary.")
    return value


def _assign(document: dict[str, Any], key: str, value: Any) -> None:
    """Follow a dotted key through the tables, and set or remove what it ends at."""
    table: Any = document
    path: list[str] = []
    while True:
        head, key = _split_key(table, key)
        is_new = head not in table
        if is_new and (value is None or not _admits_new_key(table, path, head, key)):
            where = f"{'.'.join(path)} has" if path else "the file has"
            raise BayesGumError(f"{where} no {quote_value(head)}. {suggestion(head, table)}")
        path.append(head)
        if not key:
            break
        table = table.setdefault(head, {})
        if isinstance(table, list) and table and all(isinstance(x, dict) for x in table):
            table, key = _choose_entry(table, head, key)
        if not isinstance(table, dict) or not key.startswith("."):
            raise BayesGumError(f"{'.'.join(path)} has no parts. Replace the whole of it.")
        key = key[1:]
    if value is None:
        del table[head]
    elif path[:-1] == ["constants"] and _has_value(table[head]) and not _has_value(value):
        table[head]["value"] = value  # The constant keeps its unit.
    else:
        table[head] = value


def _has_value(entry: Any) -> bool:
    return isinstance(entry, dict) and "value" in entry


def _split_key(table: dict[str, Any], key: str) -> tuple[str, str]:
    """Split off the first part of a key. A name such as G.real may itself hold a dot."""
    known = [x for x in table if key == x or key.startswith(f"{x}.")]
    known = known or [x for x in table if key.startswith(f"{x}[") and isinstance(table[x], list)]
    head = max(known, key=len) if known else key.partition(".")[0]
    return head, key[len(head) :]


def _admits_new_key(table: dict[str, Any], path: list[str], head: str, rest: str) -> bool:
    """Tell whether a key that the file lacks may be added, because a misspelt one is refused."""
    if (path or [head])[0] in ("settings", "limits", "report"):
        return True
    if not path:
        return not rest and head in ("title", "outputs")
    if len(path) == 1:
        return not rest and path[0] not in _SECTIONS_OF_NAMES
    is_entry = len(path) == 2 and path[0] in _SECTIONS_OF_NAMES
    return not rest and (is_entry or is_column(table) or path[-1] not in _TABLES_OF_NAMES)


def _choose_entry(entries: list[Any], section: str, key: str) -> tuple[Any, str]:
    """Take the entry that a key such as observations[2].u means, and return the rest of the key."""
    number = re.match(r"\[(\d{1,9})\]", key)
    if not number or not 1 <= int(number[1]) <= len(entries):
        raise BayesGumError(
            f"the entries of {section} count from 1 to {len(entries)}. Begin with {section}[1], "
            "for the first."
        )
    return entries[int(number[1]) - 1], key[number.end() :]
