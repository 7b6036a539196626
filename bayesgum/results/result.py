"""`Result`, the base class of what every method returns."""

from __future__ import annotations

import copy
import functools
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from bayesgum._util.arguments import checked_call, one_of, switch, whole_number
from bayesgum._util.arrays import Array
from bayesgum._util.resources import require_memory
from bayesgum._util.text import printable
from bayesgum.errors import BayesGumError, NotApplicableError, listing
from bayesgum.graph.coords.naming import caption_text
from bayesgum.model.model import Model
from bayesgum.results.datatree import convert_for_arviz
from bayesgum.results.estimate import ComplexEstimate, Estimate
from bayesgum.results.estimate.tables import tabulate_labels
from bayesgum.results.layout import Entry, Layout
from bayesgum.results.printing import format_as_html, format_as_text
from bayesgum.results.warning import ResultWarning, carry_warnings, emit_warnings
from bayesgum.summaries.intervals import check_probability
from bayesgum.summaries.multivariate import correlation_of
from bayesgum.summaries.regions import Frame, Region

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class Result(ABC):
    """The estimates of a model's quantities, as `gum`, `monte_carlo` and `posterior` return them.

    Index a result by name to get an estimate: ``result["y"]`` for a quantity, and
    ``result["theta[0]"]`` or ``result["G.real"]`` for one element of it. Iterating gives the names
    of the quantities. Results are made by the methods, not by calling this class.

    Parameters
    ----------
    model : Model
        The model that was evaluated.
    warnings : iterable of ResultWarning
        The reasons to doubt the result.

    Attributes
    ----------
    method : {"gum", "monte_carlo", "convolution", "posterior"}
        The method that made the result.
    model : Model
    warnings : tuple of ResultWarning
        Each has a `code` and a `message`.
    id : str
        A random identifier that survives saving. By it, a later model knows that two sets of
        inputs came from the same result.
    versions : dict of str to str
        For a loaded result, the versions of the libraries that made it. Otherwise empty.

    Examples
    --------
    >>> import bayesgum as bg
    >>> result = bg.gum(bg.Model({"y": bg.normal("a", 10, 0.3) + bg.normal("b", 5, 0.4)}))
    >>> list(result)
    ['y']
    >>> result["y"]
    y = 15.00, u = 0.50
    """

    method: ClassVar[str]

    def __init__(self, model: Model, warnings: Iterable[ResultWarning]) -> None:
        self.model = model
        self.warnings = tuple(dict.fromkeys(warnings))
        self._layout = Layout(model)
        self._estimates: dict[str, Estimate] = {}
        self.id = uuid.uuid4().hex
        self.versions: dict[str, str] = {}

    def __getitem__(self, name: str) -> Any:
        name = self._layout.resolve(getattr(name, "name", name))  # An input stands for its name.
        if len(parts := self._layout.split_complex(name)) == 2:
            return ComplexEstimate(*map(self.__getitem__, parts))
        entry = self._layout[name]
        if name not in self._estimates:
            estimate = self._estimates[name] = self._build_estimate(name, entry)
            if entry.labels:
                estimate._labels, estimate._select = entry.labels, self._prepare_selection(entry)
            elif not entry.shape and name not in self._layout.entries:
                estimate._caption = self._layout.captions.get(name, name)
        self._estimates[name].warnings = self.warnings  # A method adds to them as it goes.
        return self._estimates[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._layout.entries)

    def __len__(self) -> int:
        return len(self._layout.entries)

    def __contains__(self, name: object) -> bool:
        return self._layout.find(self._layout.split_complex(name)[0]) is not None

    @printable
    def __repr__(self) -> str:
        return format_as_text(self)

    def _repr_html_(self) -> str:
        return format_as_html(self)

    def __setattr__(self, name: str, value: Any) -> None:
        # Methods never see labels, and add warnings as they go. So these get their labels here.
        if name == "warnings":
            value = tuple(ResultWarning(w.code, self._caption(w.message)) for w in value)
        super().__setattr__(name, value)

    def _caption(self, message: str) -> str:
        """Call the elements in a message by their labels."""
        inputs = self.model.inputs
        # An input's own warning may count its raw readings, or speak of an earlier model.
        if any(message == text for item in inputs.values() for _, text in item.notes):
            return message
        return caption_text(message, {**inputs, **self.model.reported})

    @property
    def elements(self) -> list[str]:
        """List the names of all the scalar elements.

        Returns
        -------
        list of str
            In the order of the rows of `summary` and `covariance`.

        Examples
        --------
        >>> import bayesgum as bg
        >>> bg.gum(bg.Model({"y": 2 * bg.normal("x", [1, 2], 0.1)})).elements
        ['y[0]', 'y[1]']
        """
        return list(self._layout.elements)

    @property
    def trusted(self) -> bool:
        """Tell whether the sampling, if there was any, reached a usable answer.

        Returns
        -------
        bool
            False if a posterior did not converge or adaptive Monte Carlo did not stabilise.
            True does not mean that there are no `warnings`.

        Examples
        --------
        >>> import bayesgum as bg
        >>> bg.monte_carlo(bg.Model({"y": bg.normal("x", 10, 0.5)}), digits=1, seed=1).trusted
        True
        """
        return True

    def supports(self, p: float) -> bool:
        """Tell whether there are enough draws for a coverage interval of probability `p`.

        Parameters
        ----------
        p : float
            The coverage probability.

        Returns
        -------
        bool
            Always True for a GUM result, which needs no draws.

        Examples
        --------
        >>> import bayesgum as bg
        >>> result = bg.monte_carlo(bg.Model({"y": bg.normal("x", 10, 0.5)}), trials=2000, seed=1)
        >>> result.supports(0.95), result.supports(0.99999)
        (True, False)
        """
        return True

    @checked_call
    def summary(
        self,
        p: float = 0.95,
        kind: str = "symmetric",
        expanded: bool = False,
        k: float | None = None,
    ) -> pd.DataFrame:
        """Tabulate the value, standard uncertainty and coverage interval of every element.

        Parameters
        ----------
        p : float, default 0.95
            The coverage probability.
        kind : {"symmetric", "shortest", "chebyshev", "gauss"}, default "symmetric"
            The kind of interval, as for an estimate's `interval`.
        expanded : bool, default False
            Add the columns ``U`` and ``k``, such that value ± U holds `p`.
        k : float, optional
            Add those columns for this coverage factor. The interval is still that of `p`.

        Returns
        -------
        pandas.DataFrame
            One row for each element, with the columns ``value``, ``u``, ``unit``, ``dof``,
            ``low`` and ``high``. Nothing is rounded. ``dof`` is NaN for a sampled result.
            Each labelled axis adds a column of its name, and one for any unit of its labels.

        Examples
        --------
        >>> import bayesgum as bg
        >>> result = bg.gum(bg.Model({"y": 2 * bg.normal("x", 10, 0.5, unit="g")}))
        >>> result.summary().round(2)
                  value    u unit  dof    low   high
        quantity
        y          20.0  1.0    g  inf  18.04  21.96
        """
        import pandas as pd

        expanded = switch(expanded, "summary: expanded") or k is not None
        keys = ["value", "u", "unit", "dof", "low", "high", *["U", "k"] * expanded]
        columns: dict[str, list[Any]] = {key: [] for key in keys}
        for estimate in map(self.__getitem__, self):
            dof = np.nan if estimate.dof is None else estimate.dof
            low, high = estimate.interval(p, kind)
            row = [estimate.value, estimate.u, estimate.unit or "", dof, low, high]
            if expanded:
                found = estimate.expanded(p, k)
                row += [found.U, found.k]
            for column, values in zip(columns.values(), row, strict=True):
                column += np.broadcast_to(values, estimate.shape).ravel().tolist()
        columns |= tabulate_labels(self._layout.entries.values(), len(self.elements), keys)
        return pd.DataFrame(columns, index=pd.Index(self.elements, name="quantity"))

    def covariance(self) -> xr.DataArray:
        """Return the covariance matrix of all the elements.

        Returns
        -------
        xarray.DataArray
            With the dimensions ``row`` and ``column``, both labelled by `elements`.

        Examples
        --------
        >>> import bayesgum as bg
        >>> x = bg.normal("x", 10, 0.5)
        >>> result = bg.gum(bg.Model({"x": x, "y": 2 * x}))
        >>> float(result.covariance().sel(row="y", column="x"))
        0.5
        """
        return self._label_matrix(self._form_covariance(), "covariance")

    def correlation(self) -> xr.DataArray:
        """Return the correlation matrix of all the elements.

        Returns
        -------
        xarray.DataArray
            With the dimensions ``row`` and ``column``, both labelled by `elements`. An exact
            quantity is uncorrelated with every other.

        Examples
        --------
        >>> import bayesgum as bg
        >>> a, b = bg.normal("a", 10, 0.3), bg.normal("b", 5, 0.4)
        >>> result = bg.gum(bg.Model({"a": a, "y": a + b}))
        >>> round(float(result.correlation().sel(row="y", column="a")), 3)
        0.6
        """
        matrix = correlation_of(self._form_covariance())
        return self._label_matrix(matrix, "correlation")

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
        """Find a joint coverage region of several quantities (JCGM 102, 6.5 and 7.7).

        Parameters
        ----------
        names : str or list of str, optional
            The quantities or elements. By default, the model's outputs and unknowns.
        p : float, default 0.95
            The coverage probability.
        kind : {"ellipsoid", "rectangle", "smallest"}, default "ellipsoid"
            The shape of the region. The smallest region of a GUM result is its ellipsoid.
        smoothed : bool, default True
            The smallest region of a sampled result is a union of the cells of a mesh. If True,
            the cells are ranked by a smoothed density, and if False by their counts.
        bins : int, optional
            The number of those cells along each axis. By default it suits the number of draws.

        Returns
        -------
        Region
            With the coverage factor `k`, the `volume` and the method `contains`.

        Warns
        -----
        BayesGumWarning
            If the mesh of a smallest region is too coarse or too fine for the draws.

        Notes
        -----
        Each draw is left out of its own smoothed density, so that the smallest region holds `p` of
        new draws too. The warning comes if it holds too little, or is over 1.3 times the volume
        that nearest neighbours show.

        Examples
        --------
        >>> import bayesgum as bg
        >>> a, b = bg.normal("a", 10, 0.3), bg.normal("b", 5, 0.4)
        >>> region = bg.gum(bg.Model({"total": a + b, "difference": a - b})).region()
        >>> round(region.k, 2), region.contains([15.5, 5.0])
        (2.45, True)
        """
        names = self.model.measurands if names is None else names
        listed = [names] if isinstance(names, str) or not np.iterable(names) else names
        rows = self._layout.rows(getattr(name, "name", name) for name in listed)
        if not rows or len(set(rows)) < len(rows):
            raise BayesGumError(f"region: the names are {names!r}. List each quantity once.")
        kind = {"ellipsoidal": "ellipsoid", "rectangular": "rectangle"}.get(str(kind), kind)
        one_of(kind, "region: kind", ("ellipsoid", "rectangle", "smallest"))
        bins = None if bins is None else whole_number(bins, "region: bins", 2)
        covariance = self._form_covariance(rows)
        elements = [self._layout.elements[row] for row in rows]
        values = np.array([self[element].value for element in elements])
        frame = Frame(elements, values, covariance)
        region = self._build_region(
            frame, rows, check_probability(p), kind, switch(smoothed, "smoothed"), bins
        )
        own = [ResultWarning("coarse_region", fault) for fault in region._faults]
        region.warnings = (*own, *carry_warnings(self.warnings, "This region may be wrong."))
        emit_warnings(own)
        return region

    def predict(self, /, quantities: Any = None, *, noise: bool = False, **values: Any) -> Any:
        """Evaluate new quantities, or the observations' predictions, without fitting again.

        Parameters
        ----------
        quantities : mapping of str to Quantity, optional
            New functions of the model's inputs. A loaded result has those in ``model.inputs``. Any
            other input is drawn, so ``normal("y", a + b * x, sigma)`` is a future reading. By
            default the quantities are the predictions of the observations, under their names.
        noise : bool, default False
            Add the observations' noise to their predictions, to describe new readings.
        **values : array_like or Quantity
            Other values of named constants, or of a calibration's ``x``. They may differ in number
            from the readings. Plain numbers are in the constant's unit. A summary of the data, as
            in ``x - x.mean()``, keeps the value that it had in the fit.

        Returns
        -------
        Result
            Of the same method, with the new quantities and then the model's inputs. It keeps this
            result's chains, draws and warnings.

        Examples
        --------
        >>> import bayesgum as bg
        >>> result = bg.gum(bg.calibration([1, 2, 3, 4], [2.1, 3.9, 6.1, 7.9], u=0.1))
        >>> result.predict(x=2.5)["y"]
        y = 5.000, u = 0.050
        >>> result.predict(x=[0, 5], noise=True)["y"].u.round(2)
        array([0.16, 0.16])
        >>> b0, b1 = result.model.inputs.values()
        >>> result.predict({"at_5": b0 + 5 * b1})["at_5"]
        at_5 = 9.90, u = 0.12
        """
        # A prediction is made as the methods make their results, so it is imported when called.
        from bayesgum.analysis.predictive.prediction import predict

        predicted = predict(self, quantities, noise, values)
        emit_warnings([w for w in predicted.warnings if w not in self.warnings], depth=3)
        return predicted

    @checked_call
    def residuals(self, observation: str | None = None) -> pd.DataFrame:
        """Tabulate how far each reading lies from the fit.

        Parameters
        ----------
        observation : str, optional
            The name of the observation. By default, all of them follow one another.

        Returns
        -------
        pandas.DataFrame
            One row for each reading, with the columns ``observed``, ``fitted``, ``residual``
            (observed less fitted) and ``normalised``: the residual over the u that the fit gives to
            one reading. A censored reading has NaN in the last two.

        Examples
        --------
        >>> import bayesgum as bg
        >>> result = bg.gum(bg.calibration([1, 2, 3], [2.1, 3.8, 6.1], u=0.1))
        >>> result.residuals().round(2)
                 observed  fitted  residual  normalised
        reading
        y[0]          2.1     2.0       0.1         1.0
        y[1]          3.8     4.0      -0.2        -2.0
        y[2]          6.1     6.0       0.1         1.0
        """
        from bayesgum.analysis.predictive.residuals import tabulate_residuals

        return tabulate_residuals(self, observation)

    def to_arviz(self, **options: Any) -> Any:
        """Return the draws in the form that the installed ArviZ takes.

        Parameters
        ----------
        **options
            Those of `to_datatree`. For a posterior: `posterior_predictive`, `log_likelihood`,
            `log_prior` and `thin`.

        Returns
        -------
        xarray.DataTree or arviz.InferenceData
            The tree of `to_datatree`; or, before ArviZ 1 and so on Python 3.11, its InferenceData.

        Examples
        --------
        >>> import bayesgum as bg
        >>> data = bg.monte_carlo(bg.normal("x", 10, 0.5), trials=2000, seed=1).to_arviz()
        >>> dict(data["posterior"]["y"].sizes)
        {'chain': 1, 'draw': 2000}
        """
        if not hasattr(self, "to_datatree"):
            raise NotApplicableError(
                "to_arviz: this result has no draws. Use monte_carlo or posterior."
            )
        if options and self.method != "posterior":
            raise BayesGumError(f"to_arviz: only a posterior takes {listing(options)}. Remove it.")
        return convert_for_arviz(self.to_datatree(**options))

    def save(self, path: Any) -> None:
        """Write the result and its model to a netCDF file, which `load` reads back.

        Parameters
        ----------
        path : str or path-like
            The file to write. An existing file is replaced only once the new one is complete.

        Examples
        --------
        >>> import tempfile
        >>> import bayesgum as bg
        >>> result = bg.gum(bg.Model({"y": 2 * bg.normal("x", 10, 0.5)}))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     result.save(f"{folder}/result.nc")
        ...     bg.load(f"{folder}/result.nc")["y"]
        y = 20.0, u = 1.0
        """
        # Storage builds on every result class, so it cannot be imported with this module.
        from bayesgum.results.storage import save

        save(self, path)

    def as_inputs(self) -> dict[str, Any]:
        """Return the quantities as inputs for a later model, with their joint distribution.

        Returns
        -------
        dict of str to Quantity
            By name. They stay correlated with each other, and with any input that the later
            model shares with this one.

        Examples
        --------
        The offset is common to both outputs, so it cancels from their difference:

        >>> import bayesgum as bg
        >>> offset = bg.normal("offset", 0, 5)
        >>> a, b = bg.normal("a", 10, 0.3), bg.normal("b", 5, 0.4)
        >>> first = bg.gum(bg.Model({"A": a + offset, "B": b + offset})).as_inputs()
        >>> bg.gum(bg.Model({"d": first["A"] - first["B"]}))["d"]
        d = 5.00, u = 0.50
        """
        return dict(self._inputs_for_next_stage)

    @functools.cached_property
    def _inputs_for_next_stage(self) -> dict[str, Any]:
        from bayesgum.results.next_stage import convert_to_inputs

        return convert_to_inputs(self)

    def _form_covariance(self, rows: list[int] | None = None) -> Array:
        """Return the covariance matrix of these rows, or of all, unless it is too large."""
        count = len(self._layout.elements if rows is None else rows)
        require_memory(
            count**2,
            f"the covariance matrix of {count:,} elements",
            "Take each element's u from summary(), or report fewer elements, such as y[::100].",
        )
        return self._compute_covariance(slice(None) if rows is None else rows)

    def _prepare_selection(self, entry: Entry) -> Callable[[str, Any], Estimate]:
        """Return a function that gives the estimate of some elements of a quantity, for `sel`."""
        # An estimate that referred to this result, which holds it, would keep the draws from being
        # freed at once. So it gets a copy that shares the arrays.
        twin = copy.copy(self)
        twin._estimates = {}
        return functools.partial(twin._select_elements, entry)

    def _select_elements(self, entry: Entry, name: str, positions: Any) -> Estimate:
        rows = entry.rows.start + positions
        if not rows.shape:
            return self[self._layout.elements[rows]]  # type: ignore[no-any-return]
        chosen: Any = rows.ravel()
        return self._build_estimate(name, Entry(chosen, rows.shape, entry.unit))

    def _label_matrix(self, matrix: Array, name: str) -> xr.DataArray:
        from bayesgum.results.estimate.matrix import DataArray

        dims = ("row", "column")
        coords: dict[str, Any] = dict.fromkeys(dims, self.elements)
        if captions := self._layout.captions:
            texts = [captions.get(element, element) for element in self.elements]
            coords.update({f"{dim}_label": (dim, texts) for dim in dims})
        return DataArray(matrix, coords, dims, name=name)

    def _list_remarks(self) -> list[str]:
        """List the notes that only this kind of result has."""
        return []

    @abstractmethod
    def _describe_run(self) -> str:
        """Say what the method did, in the words that follow its name in the heading."""

    @abstractmethod
    def _build_estimate(self, name: str, entry: Entry) -> Estimate: ...

    @abstractmethod
    def _compute_covariance(self, rows: Any) -> Array: ...

    @abstractmethod
    def _build_region(
        self, frame: Frame, rows: list[int], p: float, kind: str, smoothed: bool, bins: int | None
    ) -> Region: ...
