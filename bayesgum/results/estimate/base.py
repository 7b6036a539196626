"""What a result says about one quantity, as ``result["y"]`` returns it."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesgum._util.arguments import checked_call, one_of
from bayesgum._util.arrays import Array
from bayesgum._util.text import printable
from bayesgum.errors import BayesGumError, listing
from bayesgum.graph.coords.dimension import Labels, build_coordinates
from bayesgum.graph.coords.naming import caption_elements
from bayesgum.graph.coords.selection import select
from bayesgum.graph.node import element_names
from bayesgum.graph.values import exact_values
from bayesgum.results import display
from bayesgum.results.statement import Expanded, Wording, format_factor
from bayesgum.results.warning import ResultWarning, emit_warnings
from bayesgum.summaries import intervals
from bayesgum.summaries.density import BANDWIDTH_RULES
from bayesgum.summaries.format_spec import format_by_spec
from bayesgum.summaries.rounding import format_measurement
from bayesgum.units.unit import parse_unit

if TYPE_CHECKING:
    import xarray as xr

#: So many halvings find a half-width to twelve digits.
_BISECTIONS = 40


class Estimate(ABC):
    """The value, standard uncertainty and distribution of one quantity of a result.

    For a vector or a matrix, each figure is an array of the quantity's shape. `float` gives a
    scalar's value, and a format such as ``f"{y:.2u}"`` works as in the package `uncertainties`.

    Attributes
    ----------
    name : str
    shape : tuple of int
        Empty for a scalar.
    unit : str or None
        The unit of every figure. None for a pure number.
    warnings : tuple of ResultWarning
        Those of the whole result.

    Examples
    --------
    >>> import bayesgum as bg
    >>> y = bg.gum(bg.Model({"y": 2 * bg.normal("x", 10, 0.5, unit="g")}))["y"]
    >>> y
    y = 20.0 g, u = 1.0 g
    >>> y.name, y.shape, y.unit
    ('y', (), 'g')
    """

    def __init__(self, name: str, shape: tuple[int, ...], unit: str | None) -> None:
        self.name, self.shape, self.unit = name, shape, unit
        self.warnings: tuple[ResultWarning, ...] = ()
        #: The flat positions of the elements whose tails are too heavy for u to settle.
        self._unsettled: tuple[int, ...] = ()
        #: What print calls a scalar, which for an element of a labelled quantity is not its name.
        self._caption = name
        self._labels: Labels = ()
        #: Takes a name and flat positions, and gives those elements' estimate. Results set it.
        self._select: Any = None

    @printable
    def __repr__(self) -> str:
        unit = f" {self.unit}" if self.unit else ""
        lines = [f"{name} = {value}{unit}, u = {u}{unit}" for name, value, u in self._round_rows()]
        return display.sanitise_text("\n".join(lines + ["..."] * (np.size(self.u) > len(lines))))

    def _repr_html_(self) -> str:
        rows = [(*row, self.unit or "") for row in self._round_rows()]
        return render_rows(rows, np.size(self.u), self.warnings)

    def _round_rows(self) -> list[tuple[str, str, str]]:
        """Return the caption, the value and u of each element that is printed."""
        captions = caption_elements(self._caption, self.shape, self._labels)[: display.MAX_ROWS]
        figures = map(format_measurement, np.ravel(self.value), np.ravel(self.u))
        return [(name, value, u) for name, (value, u) in zip(captions, figures, strict=False)]

    def __float__(self) -> float:
        self._require_scalar("float")
        return float(self.value)

    def __format__(self, specification: str) -> str:
        if not specification:
            return repr(self)
        pairs = zip(np.ravel(self.value).tolist(), np.ravel(self.u).tolist(), strict=True)
        texts = [format_by_spec(value, u, specification) for value, u in pairs]
        return f"[{', '.join(texts)}]" if self.shape else texts[0]

    @property
    def dims(self) -> tuple[str | None, ...]:
        """Return the names of the axes.

        Returns
        -------
        tuple of str
            Empty for a quantity without labels.

        Examples
        --------
        >>> import bayesgum as bg
        >>> bg.gum(bg.normal("x", [1, 2], 0.1, coords={"lab": ["PTB", "NPL"]}))["y"].dims
        ('lab',)
        """
        return tuple(axis.name if axis else None for axis in self._labels)

    @property
    def coords(self) -> xr.Coordinates:
        """Return the labels of each named axis.

        Returns
        -------
        xarray.Coordinates
            A mapping by name. A unit is in a label's ``attrs``.

        Examples
        --------
        >>> import bayesgum as bg
        >>> y = bg.gum(bg.normal("x", [1, 2], 0.1, coords={"lab": ["PTB", "NPL"]}))["y"]
        >>> y.coords["lab"].values.tolist()
        ['PTB', 'NPL']
        """
        return build_coordinates(self._labels)

    def sel(self, /, **labels: Any) -> Estimate:
        """Select elements by their labels.

        Parameters
        ----------
        **labels : label, list, slice or Series
            By the name of an axis, as for a quantity's `sel`.

        Returns
        -------
        Estimate
            That of one element, or of the shorter vector.

        Examples
        --------
        >>> import bayesgum as bg
        >>> y = bg.gum(bg.normal("x", [1, 2], 0.1, coords={"lab": ["PTB", "NPL"]}))["y"]
        >>> y.sel(lab="NPL")
        y[NPL] = 2.00, u = 0.10
        """
        positions, axes = select(self._labels, self.shape, labels, f"{self.name}.sel")
        chosen: Estimate = self._select(self.name, positions)
        chosen.warnings = self.warnings
        if chosen.shape:
            chosen._labels = axes
            chosen._select = functools.partial(_select_among, self._select, positions.ravel())
            chosen._unsettled = tuple(np.flatnonzero(np.isin(positions, self._unsettled)).tolist())
        return chosen

    @checked_call
    def to_xarray(self, p: float = 0.95, k: float | None = None) -> xr.Dataset:
        """Collect the figures of every element along the quantity's labels.

        Parameters
        ----------
        p : float, default 0.95
            The coverage probability of the symmetric interval, and of U unless `k` is given.
        k : float, optional
            The coverage factor of U.

        Returns
        -------
        xarray.Dataset
            With ``value``, ``u``, ``low``, ``high``, ``U``, ``k`` and ``dof``, which is NaN for a
            sampled result. An axis without a name is called as in ArviZ: ``y_dim_0``.

        Examples
        --------
        >>> import bayesgum as bg
        >>> y = bg.gum(bg.normal("x", [1, 2], 0.1, coords={"lab": ["PTB", "NPL"]}))["y"]
        >>> float(y.to_xarray(k=2)["U"].sel(lab="NPL"))
        0.2
        """
        import xarray as xr

        (low, high), expanded = self.interval(p), self.expanded(p, k)
        figures = {"value": self.value, "u": self.u, "low": low, "high": high, "U": expanded.U}
        figures |= {"k": expanded.k, "dof": np.nan if self.dof is None else self.dof}
        if clash := sorted(set(figures) & set(map(str, self.dims))):
            raise BayesGumError(
                f"to_xarray: '{clash[0]}' names an axis and a figure. Rename the axis."
            )
        dims = [
            name or f"{self.name}_dim_{position}"
            for position, name in enumerate(self.dims or [None] * len(self.shape))
        ]
        units = {"units": self.unit} if self.unit else {}
        variables = {
            key: (dims, np.full(self.shape, x), {} if key in ("k", "dof") else units)
            for key, x in figures.items()
        }
        return xr.Dataset(variables, self.coords, {"name": self.name, "p": p})

    @property
    def median(self) -> Any:
        """Return the value that the quantity is as likely to exceed as not.

        Returns
        -------
        float or ndarray
            The quantile at 0.5. It suits a skewed distribution, and exists where the mean does not.

        Examples
        --------
        >>> import bayesgum as bg
        >>> y = bg.monte_carlo(bg.exponential("x", 1), trials=20_000, seed=1)["y"]
        >>> round(y.median, 1), round(y.value, 1)
        (0.7, 1.0)
        """
        return self.quantile(0.5)

    @property
    @abstractmethod
    def value(self) -> Any:
        """Return the best estimate of the quantity.

        Returns
        -------
        float or ndarray
            From `gum`, the model's value at the estimates of its inputs. From sampling, the mean
            of the draws.

        Examples
        --------
        >>> import bayesgum as bg
        >>> bg.gum(bg.Model({"y": 2 * bg.normal("x", 10, 0.5)}))["y"].value
        20.0
        """

    @property
    @abstractmethod
    def u(self) -> Any:
        """Return the standard uncertainty.

        Returns
        -------
        float or ndarray
            From `gum`, the combined standard uncertainty. From sampling, the standard deviation
            of the draws.

        Examples
        --------
        >>> import bayesgum as bg
        >>> bg.gum(bg.Model({"y": 2 * bg.normal("x", 10, 0.5)}))["y"].u
        1.0
        """

    @property
    def expectation(self) -> Any:
        """Return the expectation of the quantity, as far as the method finds it.

        Returns
        -------
        float or ndarray
            From `gum` with ``order=2``, the value plus ½ Σ u(xᵢ, xⱼ) ∂²f/∂xᵢ∂xⱼ (NPL equation
            6.23). Otherwise the same as `value`.

        Examples
        --------
        >>> import bayesgum as bg
        >>> y = bg.gum(bg.normal("x", 3, 0.5) ** 2, order=2)["y"]
        >>> y.value, y.expectation
        (9.0, 9.25)
        """
        return self.value

    @property
    def dof(self) -> Any:
        """Return the effective degrees of freedom (Welch-Satterthwaite; GUM G.4).

        Returns
        -------
        float, ndarray or None
            They may be infinite. None for a sampled result, which has no use for them.

        Examples
        --------
        >>> import bayesgum as bg
        >>> x = bg.readings("x", [10.1, 9.9, 10.3, 10.0, 10.2])
        >>> bg.gum(bg.Model({"y": 2 * x}))["y"].dof
        4.0
        """
        return None

    @property
    def samples(self) -> Array | None:
        """Return the draws of the quantity.

        Returns
        -------
        ndarray or None
            A read-only array of shape ``(draws, *shape)``. None for a GUM result, and for Monte
            Carlo that did not keep its samples.

        Examples
        --------
        >>> import bayesgum as bg
        >>> model = bg.Model({"y": 2 * bg.normal("x", [1, 2, 3], 0.5)})
        >>> bg.monte_carlo(model, trials=2000, seed=1)["y"].samples.shape
        (2000, 3)
        """
        return None

    @checked_call
    def interval(self, p: float = 0.95, kind: str = "symmetric") -> tuple[Any, Any]:
        """Find a coverage interval.

        Parameters
        ----------
        p : float, default 0.95
            The coverage probability.
        kind : {"symmetric", "shortest", "chebyshev", "gauss"}, default "symmetric"
            "symmetric" leaves equal probability in each tail, and "shortest" is the shortest
            interval. The other two are conservative intervals of the form value ± k u (NPL 4.11).
            "chebyshev" holds for any distribution, and "gauss" for any that is symmetric and has
            one peak.

        Returns
        -------
        low, high : float or ndarray
            The ends of the interval.

        Examples
        --------
        >>> import bayesgum as bg
        >>> low, high = bg.gum(bg.Model({"y": 2 * bg.normal("x", 10, 0.5)}))["y"].interval()
        >>> round(low, 2), round(high, 2)
        (18.04, 21.96)
        """
        intervals.check_probability(p)
        one_of(kind, "interval: kind", ("symmetric", "shortest", "chebyshev", "gauss"))
        if kind in ("chebyshev", "gauss"):
            half_width = intervals.bound_factor(p, kind) * self._compute_standard_deviation()
            return self.value - half_width, self.value + half_width
        low, high = self._find_interval(p, kind)
        return self._reshape(low), self._reshape(high)

    @checked_call
    def expanded(self, p: float = 0.95, k: float | None = None) -> Expanded:
        """Find the expanded uncertainty U, for an interval value ± U (GUM 6.2).

        Parameters
        ----------
        p : float, default 0.95
            The probability that value ± U is to hold. For `gum`, k is then Student's t at the
            effective degrees of freedom (GUM G.6.4). For a sampled result, U comes from the draws.
        k : float, optional
            A coverage factor to use in place of `p`, so that U = k u.

        Returns
        -------
        Expanded
            With `U`, `k` and `p`. If `k` was given, `p` is the probability that value ± U holds.

        See Also
        --------
        interval : A coverage interval, which need not be centred on the value.

        Examples
        --------
        >>> import bayesgum as bg
        >>> y = bg.gum(bg.Model({"y": bg.readings("x", [10.1, 9.9, 10.3, 10.0, 10.2])}))["y"]
        >>> round(y.expanded().k, 2), round(y.expanded(k=2).p, 3)
        (2.78, 0.884)
        """
        intervals.check_probability(p)
        value, u = np.ravel(self.value), np.ravel(self.u)
        if k is None:
            U, held = self._find_half_width(p), np.full(u.shape, float(p))
            # Any factor suits an exact quantity, so it gets that of a normal distribution.
            factor = np.full(u.shape, 1 / intervals.u_of_normal(2.0, p))
            np.divide(U, u, out=factor, where=u > 0)
        else:
            factor = np.full(u.shape, intervals.check_coverage_factor(k))
            U = factor * u
            held = np.where(u > 0, self._compute_probability(value - U, value + U), 1.0)
        return Expanded(*map(self._reshape, (U, factor, held)))

    @checked_call
    def statement(
        self,
        p: float = 0.95,
        k: float | None = None,
        style: str = "plus_minus",
        relative: bool = False,
        round_up: bool = False,
        u_unit: Any = None,
    ) -> Any:
        """Word the result for a certificate (GUM 7.2).

        The uncertainty has two significant digits, and the value is rounded to the same place.

        Parameters
        ----------
        p, k : float
            The coverage probability, by default 0.95, or else a coverage factor, as for `expanded`.
        style : {"plus_minus", "concise"}, default "plus_minus"
            "plus_minus" states U and k. "concise" puts the standard uncertainty u in parentheses,
            in units of the value's last digit, whatever `p` and `k` are.
        relative : bool, default False
            State the uncertainty as a share of the value's size, in % or in `u_unit`.
        round_up : bool, default False
            Round the uncertainty up, not to the nearest digit.
        u_unit : str, optional
            Another unit for the uncertainty. "%" and "ppm" make it relative, unless the quantity
            itself is in such a unit.

        Returns
        -------
        str or list of str
            A list for a vector, and a list of lists for a matrix. Where a sampled u does not
            settle, k has no meaning, and p stands in its place.

        Warns
        -----
        BayesGumWarning
            If the statement rests on a u that does not settle.

        Examples
        --------
        >>> import bayesgum as bg
        >>> m = bg.gum(bg.Model({"m": bg.normal("m", 100.0213, 0.029, unit="g")}))["m"]
        >>> m.statement(k=2), m.statement(style="concise")
        ('(100.021 ± 0.058) g, k = 2', '100.021(29) g')
        >>> m.statement(u_unit="mg"), m.statement(k=2, relative=True)
        ('100.021 g ± 57 mg, k = 1.96', '100.021 g ± 0.058 %, k = 2')
        """
        wording = Wording(self.unit, style, relative, round_up, u_unit)
        intervals.check_probability(p)
        k = None if k is None else intervals.check_coverage_factor(k)
        found = self.expanded(p, 1 if wording.is_concise else k)
        names = element_names(self.name, self.shape)
        texts = list(
            map(wording.format_measurement, names, np.ravel(self.value), np.ravel(found.U))
        )
        if not wording.is_concise:
            coverages = [f"k = {format_factor(x)}" for x in np.ravel(found.k).tolist()]
            for position in self._unsettled if k is None else ():
                coverages[position] = f"p = {display.format_percent(p)}"
            texts = list(map(", ".join, zip(texts, coverages, strict=True)))
        if wording.is_concise or k is not None:
            emit_warnings(self._check_u_settles("State the result for a probability p, without k."))
        return np.array(texts, dtype=object).reshape(self.shape).tolist()

    @checked_call
    def highest_density(self, p: float = 0.95) -> list[tuple[float, float]]:
        """Find the smallest set of values that has probability `p`, for a scalar quantity.

        Parameters
        ----------
        p : float, default 0.95
            The coverage probability.

        Returns
        -------
        list of (low, high)
            One interval for each separate peak. With one peak, this is the shortest interval.

        Examples
        --------
        >>> import numpy as np
        >>> import bayesgum as bg
        >>> model = bg.Model({"y": np.sign(bg.normal("s", 0, 1)) + bg.normal("x", 0, 0.1)})
        >>> np.round(bg.monte_carlo(model, trials=10_000, seed=1)["y"].highest_density(), 1)
        array([[-1.2, -0.8],
               [ 0.8,  1.2]])
        """
        self._require_scalar("highest_density")
        shortest = self.interval(p, "shortest")
        peaks = self._find_peak_intervals(p)
        return peaks if len(peaks) > 1 else [shortest]

    def quantile(self, q: Any) -> Any:
        """Find the value below which the quantity lies with probability `q`.

        Parameters
        ----------
        q : float or array_like
            Probabilities from 0 to 1.

        Returns
        -------
        float or ndarray
            With the axes of `q` first, and then those of the quantity.

        Examples
        --------
        >>> import bayesgum as bg
        >>> y = bg.gum(bg.Model({"y": 2 * bg.normal("x", 10, 0.5)}))["y"]
        >>> y.quantile([0.5, 0.975]).round(2)
        array([20.  , 21.96])
        """
        levels = np.asarray(q)
        if levels.dtype.kind not in "iuf" or not ((levels >= 0) & (levels <= 1)).all():
            raise BayesGumError(f"quantile: q is {q!r}. Give probabilities from 0 to 1.")
        by_row = self._find_quantiles(levels.astype(float).ravel())
        values = by_row.T.reshape(levels.shape + self.shape)
        return values if values.shape else float(values)

    @checked_call
    def density(self, bandwidth: Any = None) -> tuple[Array, Array]:
        """Tabulate the probability density of a scalar quantity.

        Parameters
        ----------
        bandwidth : float or {"scott", "silverman", "isj"}, optional
            For a sampled result, the standard deviation of the Gaussian kernel, in the quantity's
            unit, or the rule that chooses it. The default resolves separate peaks and keeps sharp
            ends. A density that does not come from draws needs no smoothing, and gets none.

        Returns
        -------
        grid, density : ndarray
            Values of the quantity, and the density at each. For a sampled result, this is a
            kernel density estimate, whose grid is uneven if narrow peaks lie far apart.

        Examples
        --------
        >>> import bayesgum as bg
        >>> grid, density = bg.gum(bg.Model({"y": 2 * bg.normal("x", 10, 0.5)}))["y"].density()
        >>> print(grid[density.argmax()].round(1), density.max().round(3))
        20.0 0.399
        """
        self._require_scalar("density")
        if self.u == 0:
            raise BayesGumError(f"density: {self.name} is exact, so it has none. Use its value.")
        if isinstance(bandwidth, str):
            one_of(bandwidth, "density: bandwidth", BANDWIDTH_RULES)
        elif bandwidth is not None:
            width = exact_values(bandwidth, parse_unit(self.unit), "density: bandwidth", True)
            if width.shape or not width > 0:
                raise BayesGumError(
                    f"density: bandwidth is {bandwidth!r}. Give one number above zero."
                )
            bandwidth = float(width)
        return self._tabulate_density(bandwidth)

    def _require_scalar(self, method: str) -> None:
        if self.shape:
            raise BayesGumError(
                f"{method}: {self.name} is a vector. Choose an element, such as "
                f'result["{element_names(self.name, self.shape)[0]}"].'
            )

    def _reshape(self, values: Array) -> Any:
        """Turn one number for each element into a float, or a new array of the quantity's shape."""
        return np.array(values).reshape(self.shape) if self.shape else float(values[0])

    def _compute_standard_deviation(self) -> Any:
        return self.u

    def _check_u_settles(self, remedy: str) -> list[ResultWarning]:
        """Return a warning for whatever is made from u, if that does not settle."""
        if not self._unsettled:
            return []
        names = element_names(self.name, self.shape)
        heavy = listing(names[position] for position in self._unsettled)
        message = f"The tails of {heavy} are too heavy for u to settle. {remedy}"
        return [ResultWarning("unsettled", message)]

    def _find_half_width(self, p: float) -> Array:
        """Return for each element the least U for which value ± U holds p, by bisection."""
        value = np.ravel(self.value)
        enough = np.abs(np.array(self._find_interval(p, "symmetric")) - value).max(axis=0)
        short = np.zeros(len(value))
        for _ in range(_BISECTIONS):
            U = (short + enough) / 2
            holds = self._compute_probability(value - U, value + U) >= p
            short, enough = np.where(holds, short, U), np.where(holds, U, enough)
        return np.asarray(enough)

    def _find_peak_intervals(self, p: float) -> list[tuple[float, float]]:
        """Return the parts of the highest-density set, if the distribution may have several."""
        return []

    @abstractmethod
    def _find_interval(self, p: float, kind: str) -> tuple[Array, Array]:
        """Return the low and the high ends, each with one number for each element."""

    @abstractmethod
    def _compute_probability(self, low: Array, high: Array) -> Array:
        """Return the probability that each element lies from its `low` to its `high`, with both."""

    @abstractmethod
    def _find_quantiles(self, levels: Array) -> Array:
        """Return the quantiles, with shape (element, level)."""

    @abstractmethod
    def _tabulate_density(self, bandwidth: Any) -> tuple[Array, Array]: ...


def _select_among(select_rows: Any, among: Array, name: str, positions: Any) -> Any:
    return select_rows(name, np.asarray(among[positions]))


def render_rows(rows: display.Cells, count: int, warnings: Iterable[ResultWarning]) -> str:
    """Render the first of `count` rows of an estimate for Jupyter, with the result's warnings."""
    notes = [f"... and {count - len(rows):,} more: see to_xarray()."] if count > len(rows) else []
    notes += [f"Warning: {warning}" for warning in warnings]
    table = display.format_html_table([("quantity", "value", "u", "unit"), *rows], (1, 2))
    return f"<div>{table}{display.format_paragraphs(notes)}</div>"
