"""Digests that tell whether a model is the one of an earlier run, in any process."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import PurePath
from types import BuiltinFunctionType, CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity
from bayesgum.model.model import Model
from bayesgum.model.serialisation import model_as_data
from bayesgum.ops.external import External, UserFunction
from bayesgum.ops.implicit import Implicit

# Objects nested deeper than this within a function's state count by their type alone.
_MAX_DEPTH = 16
# The keys of a saved model that change no draw, or whose values are new in each process.
_LABELS = set("name id serial ancestry description source notes k readings groups basis".split())


def structure_digest(model: Model) -> str:
    """Hash everything in the model's saved form that decides its draws."""
    data, numbers = model_as_data(model, origins=False, labels=False)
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
    """Hash the external functions' code, state and fixed arguments, but not globals or files."""
    observed = [part for observation in model.observations for part in observation.parts]
    found = _externals([*model.outputs.values(), *observed])
    return _Digests()([(user.function, user.slots) for user in found])


def _externals(roots: Sequence[Quantity]) -> Iterator[UserFunction]:
    for node in walk(roots, parameters=True):
        if isinstance(op := node.detail, Implicit):
            yield from _externals([op.residual])
        elif isinstance(op, External) and isinstance(op.function, UserFunction):
            yield op.function


class _Digests:
    """Hashes Python objects by their content, so that any process gets the same text."""

    def __init__(self) -> None:
        # Each item is held, so that no other takes its id.
        self._known: dict[int, tuple[Any, str]] = {}

    def __call__(self, item: Any, depth: int = 0) -> str:
        if item is None or isinstance(
            item, str | bytes | int | float | complex | np.generic | PurePath
        ):
            return repr(item)
        if isinstance(item, np.ndarray) and not item.dtype.hasobject:
            # A long double has padding, which differs from run to run.
            plain = item.astype(complex) if item.dtype.char in "gG" else item
            return f"{item.shape} {hashlib.sha256(plain.tobytes()).hexdigest()}"
        if id(item) not in self._known:
            # The name stands in meanwhile, in case the item contains itself.
            self._known[id(item)] = item, (name := type(item).__name__)
            parts = [self(part, depth + 1) for part in _parts(item)] if depth < _MAX_DEPTH else []
            text = repr(
                [name, sorted(parts) if isinstance(item, set | frozenset | dict) else parts]
            )
            self._known[id(item)] = item, hashlib.sha256(text.encode()).hexdigest()
        return self._known[id(item)][1]


def _parts(item: Any) -> Iterable[Any]:
    """Return the objects that make up the content of `item`."""
    kind = type(item)
    if isinstance(item, list | tuple | set | frozenset):
        return item
    if isinstance(item, dict):
        return item.items()
    if isinstance(item, np.ndarray):
        return item.flat
    if isinstance(item, CodeType):
        return item.co_code, item.co_consts, item.co_names
    if isinstance(item, functools.partial):
        return item.func, item.args, item.keywords
    if isinstance(item, MethodType):
        return item.__func__, item.__self__
    if isinstance(item, FunctionType):
        return item.__code__, item.__defaults__, item.__kwdefaults__, item.__closure__
    if isinstance(item, CellType):
        with contextlib.suppress(ValueError):  # It is empty.
            return [item.cell_contents]
    if isinstance(item, np.vectorize):
        return [item.pyfunc]
    if isinstance(item, type | ModuleType | BuiltinFunctionType | np.ufunc):
        return [item.__name__]
    if kind.__module__.startswith("pandas") and hasattr(item, "to_numpy"):
        return item.to_numpy(), *getattr(item, "axes", ())
    if kind.__module__.startswith(("bayesgum", "logging", "threading")):  # New in each process.
        return ()
    fields = [getattr(item, key, None) for key in getattr(kind, "__dataclass_fields__", ())]
    return kind.__call__ if callable(item) else None, fields, getattr(item, "__dict__", None)
