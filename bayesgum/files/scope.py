"""The names that a model file defines, built in the order that their expressions need."""

from __future__ import annotations

import contextlib
import hashlib
from collections import ChainMap
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bayesgum.errors import BayesGumError
from bayesgum.files.expression import evaluate, stacked
from bayesgum.files.places import as_text, at, check_keys, shown
from bayesgum.files.syntax import Expression, is_name
from bayesgum.files.tables.reader import MOST_MEGABYTES, OPTIONS, parse_table
from bayesgum.files.tables.table import Table
from bayesgum.files.text import guessed_code_page, read_bytes
from bayesgum.graph.quantity import Quantity, literal
from bayesgum.results.storage import load
from bayesgum.units.unit import parse_unit

MOST_AXES = 8
MOST_WORK = 10**8


@dataclass(frozen=True, eq=False)
class Definition:
    """One entry of the file. `build` gives a quantity for each of its `names`."""

    place: str
    names: tuple[str, ...]
    needs: tuple[str, ...]
    build: Callable[[], Mapping[str, Quantity]]


class Scope(Mapping[str, Quantity]):
    """Turns TOML values into numbers and quantities. Iteration gives every defined name."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._definitions: dict[str, Definition] = {}
        self._built: dict[str, Quantity] = {}
        self._expressions: dict[str, Expression] = {}
        self._tables: dict[str, Table] = {}
        self._results: dict[str, Any] = {}
        self._work = 0
        #: SHA-256 of each file that was read, and what its reading left out.
        self.hashes: dict[str, str] = {}
        self.notes: list[str] = []
        self.doubts: list[str] = []

    def __getitem__(self, name: str) -> Quantity:
        return self._built[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._definitions)

    def __len__(self) -> int:
        return len(self._definitions)

    def define(self, definition: Definition) -> None:
        for name in definition.names:
            if not is_name(name):
                raise BayesGumError(
                    f"{definition.place}: {shown(name)} cannot be used in an expression. "
                    "Use letters, digits and _, and begin with a letter."
                )
            if name in self._definitions:
                raise BayesGumError(
                    f"{definition.place}: '{name}' is also defined by "
                    f"{self._definitions[name].place}. Rename one of them."
                )
            self._definitions[name] = definition

    def build(self, names: Iterable[str]) -> None:
        """Build `names` and all that they need. Undefined ones are left to `evaluate` to report."""
        path: dict[str, None] = {}
        waiting = [iter(names)]
        while waiting:
            name = next(waiting[-1], None)
            if name is None:
                waiting.pop()
                if path:
                    self._built.update(self._definitions[path.popitem()[0]].build())
            elif name in path:
                cycle = [*list(path)[list(path).index(name) :], name]
                raise BayesGumError(
                    f"{self._definitions[name].place}: '{name}' depends on itself: "
                    f"{' -> '.join(cycle)}. Rewrite one of these without the next."
                )
            elif name in self._definitions and name not in self._built:
                path[name] = None
                waiting.append(iter(self._definitions[name].needs))

    def reached_from(self, names: Iterable[str]) -> set[str]:
        """`names` and every name that they depend on."""
        reached: set[str] = set()
        waiting = list(names)
        while waiting:
            name = waiting.pop()
            if name in self._definitions and name not in reached:
                reached.add(name)
                waiting.extend(self._definitions[name].needs)
        return reached

    def under(self, names: dict[str, Any]) -> Mapping[str, Quantity]:
        """This scope, with `names` going first."""
        return ChainMap(names, self)  # type: ignore[arg-type]

    def parsed(self, text: str) -> Expression:
        if text not in self._expressions:
            self._expressions[text] = Expression(text)
        return self._expressions[text]

    def needs(self, value: Any) -> tuple[str, ...]:
        """The names in the expressions of a value that `numeric` will be given."""
        names: list[str] = []
        waiting = [value]
        while waiting:
            item = waiting.pop()
            if isinstance(item, str):
                names.extend(token.text for token in self.parsed(item).names())
            elif isinstance(item, list):
                waiting.extend(reversed(item))
            elif isinstance(item, dict) and not is_column(item):
                waiting.extend(reversed(item.values()))
        return tuple(names)

    def charge(self, elements: int) -> None:
        """Count what the expressions build, so that a small file cannot ask for all memory."""
        self._work += elements and elements + 300
        if self._work > MOST_WORK:
            raise BayesGumError(
                f"the expressions build over {MOST_WORK:,} elements in all. Use the Python API."
            )

    def numeric(self, value: Any, unit: Any = None, axes: int = 0) -> Any:
        """A number, an array, a column or an expression. Exact pure numbers come back plain.

        If the value is to be in `unit`, a column keeps a unit of that kind that its table states.
        """
        if isinstance(value, str):
            return _plain(evaluate(self.parsed(value), self, self.charge))
        if isinstance(value, dict):
            with self._column(value) as (table, position):
                self.charge((numbers := table.numbers(position)).size // 4)
                stated = table.units[position]
                found = _with_stated_unit(numbers, stated, unit)
                if stated and found is numbers:
                    note = (
                        f"{value['file']}: '{stated}' of column {shown(value['column'])} is not "
                        "applied. If it is the unit, give the entry a unit of that kind"
                    )
                    if note not in self.notes:
                        self.notes.append(note)
                return found
        if isinstance(value, list):
            if axes == MOST_AXES:
                raise BayesGumError(f"arrays are nested over {MOST_AXES} deep. Remove brackets.")
            items = [self.numeric(item, unit, axes + 1) for item in value]
            if items and all(isinstance(item, float) for item in items):
                return np.array(items)
            self.charge((whole := stacked(items)).size)
            return _plain(whole)
        if isinstance(value, bool) or not isinstance(value, int | float) or value != value:
            raise BayesGumError(
                f"{shown(value)} is not a number. Give a number, an array or an expression."
            )
        try:
            return float(value)
        except OverflowError:
            raise BayesGumError("the number is too large. Use another unit.") from None

    def labels(self, reference: dict[str, Any]) -> list[str]:
        with self._column(reference) as (table, position):
            return table.labels(position)

    def contents(self, file: str, most_megabytes: int) -> bytes:
        data = read_bytes(self._path(file), most_megabytes)
        self.hashes[file] = hashlib.sha256(data).hexdigest()
        return data

    def result(self, file: str) -> Any:
        if file not in self._results:
            self._results[file] = load(self._path(file))
            with open(self._path(file), "rb") as saved:
                self.hashes[file] = hashlib.file_digest(saved, "sha256").hexdigest()
        return self._results[file]

    def _path(self, file: str) -> Path:
        return self._folder / file.replace("\\", "/")

    @contextlib.contextmanager
    def _column(self, reference: dict[str, Any]) -> Iterator[tuple[Table, int]]:
        check_keys(reference, ("file", "column", *OPTIONS), required=("file", "column"))
        with at("file"):
            file = as_text(reference["file"])
        options = {key: reference[key] for key in OPTIONS if key in reference}
        with at(file):
            if (key := repr((file, options))) not in self._tables:
                self.charge(len(data := self.contents(file, MOST_MEGABYTES)) // 4 + 1)
                self._tables[key] = table = parse_table(data, **options)
                self.notes += [f"{file}: {note}" for note in table.layout.left_out]
                if "encoding" not in options and (page := guessed_code_page(data)):
                    self.notes.append(f"{file}: read as {page}. If names look wrong, set encoding")
                self.doubts += [f"{file}: {doubt}" for doubt in table.layout.doubts]
            yield self._tables[key], self._tables[key].position(reference["column"])


def _with_stated_unit(numbers: Any, stated: str, wanted: Any) -> Any:
    try:
        own, target = parse_unit(stated), parse_unit(wanted)
    except BayesGumError:  # A heading's brackets need not hold a unit.
        return numbers
    return (
        literal(numbers, own) if own and target and own.dimension == target.dimension else numbers
    )


def is_column(value: Any) -> bool:
    return isinstance(value, dict) and any(
        isinstance(value.get(key), str) for key in ("file", "column")
    )


def _plain(quantity: Any) -> Any:
    if not isinstance(quantity, Quantity) or not quantity.is_constant or quantity.units:
        return quantity
    return quantity.detail if quantity.shape else float(quantity.detail)
