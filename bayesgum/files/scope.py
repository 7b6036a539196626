"""The names that a model file defines, and the evaluation of its values in terms of them."""

from __future__ import annotations

import contextlib
import copy
import hashlib
from collections import ChainMap
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bayesgum.errors import BayesGumError
from bayesgum.files.checks import check_keys, locate_errors, quote_value, require_text
from bayesgum.files.expression import evaluate, stack_values
from bayesgum.files.syntax import Expression, is_name
from bayesgum.files.tables.column_units import read_column
from bayesgum.files.tables.conversion import Column, resolve_unit
from bayesgum.files.tables.reader import MAX_MEGABYTES, OPTIONS, find_table_with, parse_table
from bayesgum.files.tables.table import Table
from bayesgum.files.tables.unit_words import try_parse_unit
from bayesgum.files.text import guess_code_page, read_bytes
from bayesgum.graph.constants import constant
from bayesgum.graph.named import fix
from bayesgum.graph.quantity import Quantity, literal
from bayesgum.graph.values import is_text, parse_text
from bayesgum.results.storage import load
from bayesgum.units.unit import parse_unit

#: Arrays nested deeper than this are surely a slip.
_MAX_AXES = 8
#: A whole file may build this many array elements, so that a short one cannot exhaust the memory.
#: Each node of the graph counts as a further 300, for the cost of making and holding it.
_MAX_WORK, _WORK_PER_NODE = 10**8, 300


@dataclass(frozen=True, eq=False)
class Definition:
    """One entry of a model file, at `place`.

    Once the names that it `needs` exist, `build` returns a quantity for each of its own `names`.
    """

    place: str
    names: tuple[str, ...]
    needs: tuple[str, ...]
    build: Callable[[], Mapping[str, Quantity]]


class Scope(Mapping[str, Quantity]):
    """A model file's quantities by name, and the cache of the other files that it reads.

    Entries may refer to each other in any order. So all are first declared by `define`, and then
    made by `build`. Iteration gives every defined name, but only built ones can be looked up.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._definitions: dict[str, Definition] = {}
        self._built: dict[str, Quantity] = {}
        self._expressions: dict[str, Expression] = {}
        self._tables: dict[str, Table] = {}
        self._results: dict[str, Any] = {}
        self._work = 0
        #: The SHA-256 of each file that was read.
        self.hashes: dict[str, str] = {}
        #: What the user should know about how the tables were read, and what may be wrong with it.
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def __getitem__(self, name: str) -> Quantity:
        return self._built[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._definitions)

    def __len__(self) -> int:
        return len(self._definitions)

    def define(self, definition: Definition) -> None:
        """Declare an entry, whose names must be valid and new."""
        for name in definition.names:
            if not is_name(name):
                raise BayesGumError(
                    f"{definition.place}: {quote_value(name)} cannot be used in an expression. "
                    "Use letters, digits and _, and begin with a letter."
                )
            if name in self._definitions:
                raise BayesGumError(
                    f"{definition.place}: '{name}' is also defined by "
                    f"{self._definitions[name].place}. Rename one of them."
                )
            self._definitions[name] = definition

    def build(self, names: Iterable[str]) -> None:
        """Build `names`, each after what it needs. Undefined ones are reported where used."""
        # A depth-first search without recursion. `path` is the ordered set of unfinished names.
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

    def find_dependencies(self, names: Iterable[str]) -> set[str]:
        """Return `names`, and every defined name that they depend on."""
        reached: set[str] = set()
        waiting = list(names)
        while waiting:
            name = waiting.pop()
            if name in self._definitions and name not in reached:
                reached.add(name)
                waiting.extend(self._definitions[name].needs)
        return reached

    def with_locals(self, names: dict[str, Any]) -> Mapping[str, Quantity]:
        """Return a view of this scope in which `names` hide any others."""
        return ChainMap(names, self)  # type: ignore[arg-type]

    def parse(self, text: str) -> Expression:
        """Parse an expression, or return it from the cache."""
        if text not in self._expressions:
            self._expressions[text] = Expression(text)
        return self._expressions[text]

    def is_quoted(self, value: Any) -> bool:
        """Tell whether a value is no expression but a text such as "25 um", or a list of such."""
        if not is_text(value):
            return False
        with contextlib.suppress(BayesGumError):
            self.parse(value if isinstance(value, str) else value[0])
            return False
        with contextlib.suppress(BayesGumError):
            parse_text(value, "")
            return True
        return False

    def find_names(self, value: Any) -> tuple[str, ...]:
        """List the names that the expressions in a TOML value refer to."""
        names: list[str] = []
        waiting = [value]
        while waiting:
            item = waiting.pop()
            if isinstance(item, str) and not self.is_quoted(item):
                names.extend(token.text for token in self.parse(item).list_names())
            elif isinstance(item, list):
                waiting.extend(reversed(item))
            elif isinstance(item, dict) and not is_column(item):
                waiting.extend(reversed(item.values()))
        return tuple(names)

    def charge(self, elements: int) -> None:
        """Count an array against the limit for the whole file."""
        self._work += elements + _WORK_PER_NODE if elements else 0
        if self._work > _MAX_WORK:
            raise BayesGumError(
                f"the expressions build over {_MAX_WORK:,} elements in all. Use the Python API."
            )

    def evaluate_value(self, value: Any, unit: Any = None) -> Any:
        """Evaluate a number, an array, a reference to a column, or an expression.

        Exact pure numbers are returned as floats or arrays, and anything else as a quantity. If the
        value is to be in `unit`, a column keeps any unit of that kind that its table states.
        """
        result = self.evaluate_linked(value, unit)
        if _is_pure_number(result):
            fix(result, f"the entry {quote_value(value)}")
            return result.detail if result.shape else float(result.detail)
        return result

    def evaluate_linked(self, value: Any, unit: Any = None, axes: int = 0) -> Any:
        """Evaluate as `evaluate_value` does, but leave what follows from [constants] a quantity.

        `axes` counts the arrays that enclose the value.
        """
        if isinstance(value, str):
            return _unwrap_constant(evaluate(self.parse(value), self, self.charge))
        if isinstance(value, dict):
            return self.read_readings(value, unit)[0]
        if isinstance(value, list):
            if axes == _MAX_AXES:
                raise BayesGumError(f"arrays are nested over {_MAX_AXES} deep. Remove brackets.")
            items = [self.evaluate_linked(item, unit, axes + 1) for item in value]
            if items and all(isinstance(item, float) for item in items):
                return np.array(items)
            self.charge((whole := stack_values(items)).size)
            return _unwrap_constant(whole)
        if isinstance(value, bool) or not isinstance(value, int | float) or value != value:
            raise BayesGumError(
                f"{quote_value(value)} is not a number. Give a number, an array or an expression."
            )
        try:
            return float(value)
        except OverflowError:
            raise BayesGumError("the number is too large. Use another unit.") from None

    def read_labels(self, reference: dict[str, Any]) -> list[str]:
        """Read a column of a table as text."""
        with self._open_column(reference) as (table, position):
            return table.read_labels(position)

    def read_label_column(self, reference: dict[str, Any], unit: Any = None) -> Any:
        """Read a column as the labels of an axis: a list of texts or numbers, or a constant.

        Numbers are in `unit`, or else in any unit that the table states.
        """
        with self._open_column(reference) as (table, position):
            if not table.is_numeric(position):
                return table.read_labels(position)
            if unit is None and "column_unit" not in reference:
                own = read_column(table, position).unit
                unit = own if try_parse_unit(own) else None
        numbers = constant(self.read_readings(reference, unit)[0], unit)
        if numbers.units:
            return numbers
        is_whole = not (numbers.detail % 1).any() and np.abs(numbers.detail).max() < 2**53
        return (numbers.detail.astype(int) if is_whole else numbers.detail).tolist()

    def read_file(self, file: str, max_megabytes: int) -> bytes:
        """Read a file that the model names, and record its hash."""
        data = read_bytes(self._resolve_path(file), max_megabytes)
        self.hashes[file] = hashlib.sha256(data).hexdigest()
        return data

    def load_result(self, file: str) -> Any:
        """Load a saved result once, and record its hash."""
        if file not in self._results:
            self._results[file] = load(self._resolve_path(file))
            with open(self._resolve_path(file), "rb") as saved:
                self.hashes[file] = hashlib.file_digest(saved, "sha256").hexdigest()
        return self._results[file]

    def read_readings(
        self, reference: dict[str, Any], unit: Any, has_signs: bool = False, has_gaps: bool = False
    ) -> tuple[Any, Any]:
        """Read a column's numbers, and its signs such as "<" or None. See `read_column`."""
        with self._open_column(reference) as (table, position):
            column = read_column(table, position, has_signs, has_gaps)
            self.charge(column.numbers.size // 4)
        return self._apply_unit(column, reference, unit), column.signs

    def _apply_unit(self, column: Column, reference: dict[str, Any], unit: Any) -> Any:
        """Return a column's numbers in their own unit, and warn if that unit is not applied."""
        wanted = try_parse_unit(unit)
        if "column_unit" in reference:
            with locate_errors("column_unit"):
                text = require_text(reference["column_unit"])
            own = parse_unit(text, "column_unit")
            return literal(column.numbers, own) if own else column.numbers
        numbers, found, doubt = resolve_unit(column, wanted)
        subject = f"{reference['file']}: column {quote_value(reference['column'])}"
        if doubt := doubt or column.conflict:
            remedy = "Say which unit it has with" if wanted else "Give the entry a unit, or set"
            warning = (
                f'{subject} {doubt}. {remedy} column_unit beside column; "" takes the numbers as '
                "they stand. [table_unit]"
            )
            _add_new(self.warnings, [warning])
        elif column.unit and not found and not column.is_percentage:
            note = f"{subject} is marked '{column.unit}', which is not taken for a unit"
            _add_new(self.notes, [note])
        return literal(numbers, found) if found else numbers

    def _resolve_path(self, file: str) -> Path:
        return self._folder / file.replace("\\", "/")

    @contextlib.contextmanager
    def _open_column(self, reference: dict[str, Any]) -> Iterator[tuple[Table, int]]:
        """Yield the table and the position that a reference names. Errors inside name the file."""
        check_keys(
            reference, ("file", "column", "column_unit", *OPTIONS), required=("file", "column")
        )
        with locate_errors("file"):
            file = require_text(reference["file"])
        options = {key: reference[key] for key in OPTIONS if key in reference}
        with locate_errors(file):
            if (key := repr((file, options))) not in self._tables:
                self.charge(len(data := self.read_file(file, MAX_MEGABYTES)) // 4 + 1)
                self._tables[key] = parse_table(data, **options)
                if "encoding" not in options and (page := guess_code_page(data)):
                    self.notes.append(f"{file}: read as {page}. If names look wrong, set encoding")
            table, column = self._tables[key], reference["column"]
            if table.layout.other_tables and not table.has_column(column):
                self.charge(len(data := self.read_file(file, MAX_MEGABYTES)) // 4)
                table = find_table_with([column], table, data, options)
            _add_new(self.notes, (f"{file}: {note}" for note in table.layout.left_out))
            warnings = table.layout.list_warnings([column])
            _add_new(self.warnings, (f"{file}: {x}" for x in warnings))
            yield table, table.find_column(column)


def _add_new(messages: list[str], more: Iterable[str]) -> None:
    messages += [message for message in more if message not in messages]


def is_column(value: Any) -> bool:
    """Tell whether a TOML value is a reference such as { file = ..., column = ... }."""
    return isinstance(value, dict) and any(
        isinstance(value.get(key), str) for key in ("file", "column")
    )


def _is_pure_number(quantity: Any) -> bool:
    return (
        isinstance(quantity, Quantity)
        and quantity.is_constant
        and not (quantity.units or quantity.labels)
    )


def _unwrap_constant(quantity: Any) -> Any:
    """Turn an exact pure number without an origin into a float or an array."""
    if not _is_pure_number(quantity):
        return quantity
    if quantity.origin is not None:
        return copy.copy(quantity)  # A node for each use, as a number gives: checkpoints hash that.
    return quantity.detail if quantity.shape else float(quantity.detail)
