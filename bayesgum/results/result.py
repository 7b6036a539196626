"""What every method returns."""

from __future__ import annotations

import functools
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from bayesgum._util.arguments import checked_call, one_of, switch, whole_number
from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError, suggestion
from bayesgum.graph.node import element_names
from bayesgum.model.model import Model
from bayesgum.results.estimate import ComplexEstimate, Estimate
from bayesgum.results.warning import ResultWarning
from bayesgum.summaries.intervals import check_probability
from bayesgum.summaries.multivariate import correlation_of
from bayesgum.summaries.regions import Frame, Region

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

    def parts(self, name: Any) -> list[Any]:
        """The names of a complex quantity's real and imaginary parts; any other name itself."""
        both = [f"{name}.real", f"{name}.imag"]
        return both if self.find(name) is None and all(map(self.find, both)) else [name]

    def rows(self, names: Iterable[str]) -> list[int]:
        """The rows of these quantities or elements."""
        spans = [self[part].rows for name in names for part in self.parts(name)]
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
        #: Marks this result, also once it is saved, so that later stages know it again.
        self.id = uuid.uuid4().hex
        self.versions: dict[str, str] = {}

    def __getitem__(self, name: str) -> Any:
        name = getattr(name, "name", name)  # An input stands for its name.
        if len(parts := self._layout.parts(name)) == 2:
            return ComplexEstimate(*map(self.__getitem__, parts))
        entry = self._layout[name]
        if name not in self._estimates:
            self._estimates[name] = self._estimate(name, entry)
        return self._estimates[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._layout.entries)

    def __len__(self) -> int:
        return len(self._layout.entries)

    def __contains__(self, name: object) -> bool:
        return self._layout.find(self._layout.parts(name)[0]) is not None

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

    def supports(self, p: float) -> bool:
        """Whether there are draws enough for an interval with this probability."""
        return True

    @checked_call
    def summary(self, p: float = 0.95, kind: str = "symmetric") -> pd.DataFrame:
        """A row for each element: value, u, unit, dof, and the interval's low and high ends."""
        import pandas as pd

        columns: dict[str, list[Any]] = {
            k: [] for k in ("value", "u", "unit", "dof", "low", "high")
        }
        for estimate in map(self.__getitem__, self):
            dof = np.nan if estimate.dof is None else estimate.dof
            row = (
                estimate.value,
                estimate.u,
                estimate.unit or "",
                dof,
                *estimate.interval(p, kind),
            )
            for column, values in zip(columns.values(), row, strict=True):
                column += np.broadcast_to(values, estimate.shape).ravel().tolist()
        return pd.DataFrame(columns, index=pd.Index(self.elements, name="quantity"))

    def covariance(self) -> xr.DataArray:
        """The covariance matrix, labelled by element."""
        return self._labelled(self._covariance(slice(None)), "covariance")

    def correlation(self) -> xr.DataArray:
        """The correlation matrix, labelled by element."""
        return self._labelled(correlation_of(self._covariance(slice(None))), "correlation")

    @checked_call
    def region(
        self,
        names: Any = None,
        p: float = 0.95,
        kind: str = "ellipsoid",
        *,
        smoothed: bool = True,
        bins: int | None = None,
    ) -> Region:
        """A joint coverage region, with `k`, `volume` and `contains(points)`.

        Parameters
        ----------
        names : str or list of str
            Quantities or elements; by default the outputs and unknowns.
        kind : str
            "ellipsoid", "rectangle" or "smallest". A GUM result's smallest region is its
            ellipsoid.
        smoothed, bins
            For the smallest region of draws: whether the mesh's cells are ranked by a smoothed
            density or by their counts, and how many there are along each axis.
        """
        names = self.model.measurands if names is None else names
        listed = [names] if isinstance(names, str) or not np.iterable(names) else names
        rows = self._layout.rows(getattr(name, "name", name) for name in listed)
        if not rows or len(set(rows)) < len(rows):
            raise BayesGumError(f"region: the names are {names!r}. List each quantity once.")
        kind = {"ellipsoidal": "ellipsoid", "rectangular": "rectangle"}.get(str(kind), kind)
        one_of(kind, "region: kind", ("ellipsoid", "rectangle", "smallest"))
        cells = None if bins is None else whole_number(bins, "region: bins", 2)
        elements = [self._layout.elements[row] for row in rows]
        frame = Frame(elements, np.array([self[e].value for e in elements]), self._covariance(rows))
        return self._region(
            frame, rows, check_probability(p), kind, switch(smoothed, "smoothed"), cells
        )

    def save(self, path: Any) -> None:
        """Write the result and its model to a netCDF file, which `load` reads."""
        from bayesgum.results.storage import save

        save(self, path)

    def as_inputs(self) -> dict[str, Any]:
        """The quantities by name, for use in a later model, with their joint distribution."""
        return dict(self._as_inputs)

    @functools.cached_property
    def _as_inputs(self) -> dict[str, Any]:
        from bayesgum.results.next_stage import as_inputs

        return as_inputs(self)

    def _labelled(self, matrix: Array, name: str) -> xr.DataArray:
        import xarray as xr

        return xr.DataArray(matrix, {"row": self.elements, "column": self.elements}, name=name)

    @abstractmethod
    def _estimate(self, name: str, entry: Entry) -> Estimate: ...

    @abstractmethod
    def _covariance(self, rows: Any) -> Array: ...

    @abstractmethod
    def _region(
        self, frame: Frame, rows: list[int], p: float, kind: str, smoothed: bool, bins: int | None
    ) -> Region: ...
