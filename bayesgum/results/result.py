"""What every method returns."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from bayesgum.distributions.base import Array
from bayesgum.errors import BayesGumError, suggestion
from bayesgum.graph.model import Model
from bayesgum.graph.node import element_names
from bayesgum.results.estimate import Estimate
from bayesgum.results.warning import ResultWarning
from bayesgum.summaries.multivariate import correlation_of

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class Entry(NamedTuple):
    """Where a reported quantity's elements lie among all of a result's."""

    rows: slice
    shape: tuple[int, ...]
    unit: str | None


class Layout:
    """The reported quantities of a model, element by element."""

    def __init__(self, model: Model) -> None:
        self.entries: dict[str, Entry] = {}
        self.elements: list[str] = []
        for name, quantity in model.reported.items():
            rows = slice(len(self.elements), len(self.elements) + quantity.size)
            self.entries[name] = Entry(rows, quantity.shape, quantity.unit)
            self.elements += element_names(name, quantity.shape)

    @functools.cached_property
    def _by_element(self) -> dict[str, Entry]:
        return {
            self.elements[row]: Entry(slice(row, row + 1), (), entry.unit)
            for entry in self.entries.values()
            for row in range(entry.rows.start, entry.rows.stop)
        }

    def find(self, name: Any) -> Entry | None:
        if not isinstance(name, str):
            return None
        return self.entries.get(name) or self._by_element.get(name.replace(", ", ","))

    def __getitem__(self, name: Any) -> Entry:
        entry = self.find(name)
        if entry is None:
            known = [*self.entries, *(self.elements if "[" in str(name) else [])]
            raise BayesGumError(f"The result holds no {name!r}. {suggestion(str(name), known)}")
        return entry

    def rows(self, names: Iterable[str]) -> list[int]:
        """The rows of these quantities or elements."""
        spans = [self[name].rows for name in names]
        return [row for span in spans for row in range(span.start, span.stop)]


class Result(ABC):
    """Estimates by name: ``result["y"]``, or ``result["theta[0]"]`` for one element."""

    #: "gum", "monte_carlo" or "posterior".
    method: ClassVar[str]

    def __init__(self, model: Model, warnings: Iterable[ResultWarning]) -> None:
        self.model = model
        self.warnings = tuple(dict.fromkeys(warnings))
        self._layout = Layout(model)
        self._estimates: dict[str, Estimate] = {}

    def __getitem__(self, name: str) -> Estimate:
        name = getattr(name, "name", name)  # An input stands for its name.
        entry = self._layout[name]
        if name not in self._estimates:
            self._estimates[name] = self._estimate(name, entry)
        return self._estimates[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._layout.entries)

    def __len__(self) -> int:
        return len(self._layout.entries)

    def __contains__(self, name: object) -> bool:
        return self._layout.find(name) is not None

    def __repr__(self) -> str:
        from bayesgum.results.display import result_text

        return result_text(self)

    def _repr_html_(self) -> str:
        from bayesgum.results.display import result_html

        return result_html(self)

    @property
    def elements(self) -> list[str]:
        """The name of every scalar in the result, such as `y` and `theta[0]`."""
        return list(self._layout.elements)

    @property
    def trusted(self) -> bool:
        """False if sampling did not converge or stabilise. See `warnings` in any case."""
        return True

    def summary(self, p: float = 0.95, kind: str = "symmetric") -> pd.DataFrame:
        """A row for each element: value, u, unit, dof, and the interval's low and high ends."""
        import pandas as pd

        columns: dict[str, list[Any]] = {k: [] for k in ("value", "u", "unit", "dof", "low", "high")}
        for estimate in map(self.__getitem__, self):
            dof = np.nan if estimate.dof is None else estimate.dof
            row = (estimate.value, estimate.u, estimate.unit or "", dof, *estimate.interval(p, kind))
            for column, values in zip(columns.values(), row, strict=True):
                column += np.broadcast_to(values, estimate.shape).ravel().tolist()
        return pd.DataFrame(columns, index=pd.Index(self.elements, name="quantity"))

    def covariance(self) -> xr.DataArray:
        """The covariance matrix, labelled by element."""
        return self._labelled(self._covariance(slice(None)), "covariance")

    def correlation(self) -> xr.DataArray:
        """The correlation matrix, labelled by element."""
        return self._labelled(correlation_of(self._covariance(slice(None))), "correlation")

    def _labelled(self, matrix: Array, name: str) -> xr.DataArray:
        import xarray as xr

        return xr.DataArray(matrix, {"row": self.elements, "column": self.elements}, name=name)

    @abstractmethod
    def _estimate(self, name: str, entry: Entry) -> Estimate: ...

    @abstractmethod
    def _covariance(self, rows: Any) -> Array: ...
