"""Digests that tell whether a model is the one of an earlier run, in any process."""

from __future__ import annotations

import functools
import hashlib
import json
from collections.abc import Iterator, Sequence
from types import CodeType
from typing import Any

import numpy as np

from bayesgum.graph.external import External, Wrapped
from bayesgum.graph.implicit import Implicit
from bayesgum.graph.model import Model
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity
from bayesgum.graph.serial import model_as_data

# What changes no draw, or is new in each process.
_LABELS = {"name", "id", "serial", "ancestry", "description", "source", "notes"}


def structure_digest(model: Model) -> str:
    """Of all that a saved model holds and that decides its draws."""
    data, numbers = model_as_data(model)
    structure = [
        [_without_labels(entry) for entry in [*data["nodes"], *data["observations"]]],
        [position for _, position in data["outputs"]],
        [r for *_, r in data["correlations"]],
        [joint[1:] for joint in data["joints"]],
    ]
    text = json.dumps(structure, sort_keys=True)
    return hashlib.sha256(text.encode() + numbers.astype("<f8").tobytes()).hexdigest()


def _without_labels(entry: dict[str, Any]) -> dict[str, Any]:
    return {
        key: list(map(_without_labels, value)) if key == "observations" else value
        for key, value in entry.items()
        if key not in _LABELS
    }


def code_digest(model: Model) -> str:
    """Of the external functions' own code and fixed arguments; not of what they call or read."""
    observed = [part for observation in model.observations for part in observation.parts]
    found = _externals([*model.outputs.values(), *observed])
    stated = [_stated((wrapped.function, wrapped.slots)) for wrapped in found]
    return hashlib.sha256(repr(stated).encode()).hexdigest()


def _externals(roots: Sequence[Quantity]) -> Iterator[Wrapped]:
    for node in walk(roots, parameters=True):
        if isinstance(rule := node.detail, Implicit):
            yield from _externals([rule.residual])
        elif isinstance(rule, External) and isinstance(rule.function, Wrapped):
            yield rule.function


def _stated(item: Any, depth: int = 0) -> Any:
    """Plain data that is the same for the same `item`, wherever it lies in memory."""
    if item is None or isinstance(item, str | bytes | int | float | complex | np.generic):
        return item
    if isinstance(item, np.ndarray) and item.dtype != object:
        return hashlib.sha256(item.tobytes()).hexdigest()
    parts: Any = ()
    if isinstance(item, list | tuple | set | frozenset):
        parts = item
    elif isinstance(item, dict):
        parts = item.items()
    elif isinstance(item, CodeType):
        parts = item.co_code, item.co_consts, item.co_names
    elif isinstance(item, functools.partial):
        parts = item.func, item.args, item.keywords
    elif callable(item):
        own = item if hasattr(item, "__code__") else type(item).__call__
        parts = [getattr(own, key, None) for key in ("__code__", "__defaults__", "__kwdefaults__")]
    inner = [_stated(part, depth + 1) for part in parts] if depth < 12 else []
    name = getattr(item, "__name__", type(item).__name__)
    return name, sorted(inner, key=repr) if isinstance(item, set | frozenset) else inner
