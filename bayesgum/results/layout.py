"""`Layout`: which rows of a result's flat arrays belong to which quantity."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

from bayesgum.errors import BayesGumError, suggestion
from bayesgum.graph.coords.dimension import Labels
from bayesgum.graph.coords.naming import caption_elements
from bayesgum.graph.node import element_names
from bayesgum.model.model import Model


class Entry(NamedTuple):
    """The rows that a quantity occupies in a result's flat arrays, with its shape and unit."""

    rows: slice
    shape: tuple[int, ...]
    unit: str | None
    labels: Labels = ()


class Layout:
    """The order of a model's reported quantities in flat arrays that have a row for each element.

    `entries` maps each quantity's name to its rows, and `elements` names each row.
    """

    def __init__(self, model: Model) -> None:
        self.entries: dict[str, Entry] = {}
        self.elements: list[str] = []
        for name, quantity in model.reported.items():
            rows = slice(len(self.elements), len(self.elements) + quantity.size)
            self.entries[name] = Entry(rows, quantity.shape, quantity.unit, quantity.labels)
            self.elements += element_names(name, quantity.shape)

    @functools.cached_property
    def _by_element(self) -> dict[str, Entry]:
        return {
            self.elements[row]: Entry(slice(row, row + 1), (), entry.unit)
            for entry in self.entries.values()
            for row in range(entry.rows.start, entry.rows.stop)
        }

    @functools.cached_property
    def captions(self) -> dict[str, str]:
        """What print calls the elements of labelled quantities: ``y[PTB]`` for ``y[0]``."""
        found: dict[str, str] = {}
        for name, entry in self.entries.items():
            if entry.labels:
                texts = caption_elements(name, entry.shape, entry.labels)
                found.update(zip(self.elements[entry.rows], texts, strict=True))
        return found

    @functools.cached_property
    def _by_caption(self) -> dict[str, str]:
        return {caption: element for element, caption in self.captions.items()}

    def resolve(self, name: Any) -> Any:
        """Return the name of the element that has this caption, or else just `name`."""
        if not isinstance(name, str) or name in self.entries or name in self._by_element:
            return name
        return self._by_caption.get(name, name)

    def find(self, name: Any) -> Entry | None:
        """Look up a quantity or an element, and return None if there is none of that name."""
        if not isinstance(name, str):
            return None
        return self.entries.get(name) or self._by_element.get(self.resolve(name).replace(", ", ","))

    def __getitem__(self, name: Any) -> Entry:
        entry = self.find(name)
        if entry is None:
            known = [*self.entries, *(self.elements if "[" in str(name) else [])]
            known += self._by_caption if "[" in str(name) else []
            raise BayesGumError(f"The result holds no {name!r}. {suggestion(str(name), known)}")
        return entry

    def split_complex(self, name: Any) -> list[Any]:
        """Return the names of a complex quantity's two parts, or else just `name`."""
        whole, bracket, element = str(name).partition("[")
        both = [f"{whole}.{part}{bracket}{element}" for part in ("real", "imag")]
        return both if self.find(name) is None and all(map(self.find, both)) else [name]

    def rows(self, names: Iterable[str]) -> list[int]:
        """Return the rows of the named quantities or elements."""
        spans = [self[part].rows for name in names for part in self.split_complex(name)]
        return [row for span in spans for row in range(span.start, span.stop)]
