"""The result of `convolution`: a table of each output's distribution function."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.streams import generator, sobol_points
from bayesgum.distributions.piecewise import PiecewiseLinear
from bayesgum.distributions.sums import TAIL, Sum
from bayesgum.engine.sampling import Sampler, Source
from bayesgum.engine.vector_function import join
from bayesgum.errors import NotApplicableError, listing
from bayesgum.model.canonical import canonicalise
from bayesgum.model.model import Model
from bayesgum.results.estimate import Estimate
from bayesgum.results.layout import Entry
from bayesgum.results.result import Result
from bayesgum.results.sampled import build_region_from_draws
from bayesgum.results.warning import ResultWarning
from bayesgum.summaries.batches import FIGURES
from bayesgum.summaries.highest_density import highest_density_set
from bayesgum.summaries.regions import Frame, Region

if TYPE_CHECKING:
    import pandas as pd

#: An interval must leave out this much, or its ends would be where the tails were cut off.
_MIN_OUTSIDE = 1000 * TAIL
#: A density is given at so many points, and leaves out this much of each tail.
_GRID_POINTS, _GRID_TAIL = 1024, 1e-5
#: Separate peaks are looked for among so many evenly spaced quantiles.
_QUANTILES_FOR_PEAKS = 200_000
#: The joint draws hold about 2**24 numbers, in no fewer than 2**12 and no more than 2**18 draws.
_JOINT_NUMBERS, _JOINT_DRAWS = 24, (12, 18)
#: In more dimensions, Sobol points are slow to scramble and no better than random ones.
_MAX_SOBOL_DIMENSIONS = 1000


class ConvolutionResult(Result):
    """The result of `convolution`: each output's distribution, without sampling error.

    Values, u and covariances are closed forms. What needs the joint distribution of several
    outputs, such as a region, comes from a fixed set of Sobol points.

    Attributes
    ----------
    unsettled : tuple of str
        The elements that have no variance. Their u is infinite, and their intervals hold.

    Examples
    --------
    >>> import bayesgum as bg
    >>> bg.convolution(bg.Model({"y": bg.rectangular("a", 0, 1) + bg.rectangular("b", 0, 10)}))
    Convolution: exact distribution of a linear model
    quantity  value    u  95 % interval
    y           5.5  2.9  [0.7, 10.3]
    """

    method = "convolution"

    def __init__(
        self,
        model: Model,
        warnings: Iterable[ResultWarning],
        *,
        sums: Sequence[Sum],
        contributions: Array,
    ) -> None:
        super().__init__(model, warnings)
        #: The distribution of each element.
        self._sums = list(sums)
        #: Sensitivity times standard deviation, by element and input. It may be infinite.
        self._contributions = contributions
        pairs = zip(self.elements, sums, strict=True)
        self.unsettled = tuple(name for name, x in pairs if math.isinf(x.distribution.sd))

    def supports(self, p: float) -> bool:
        return 1 - p >= _MIN_OUTSIDE

    def numerical_error(self) -> pd.DataFrame:
        """Estimate the errors that the grid and floating point leave in the results.

        Returns
        -------
        pandas.DataFrame
            One row for each element, with the columns of Monte Carlo's table, for 95 % intervals.
            The error of an end is the most that any central quantile moved when the grid was last
            halved, plus that of rounding. The shortest interval's position is less well defined,
            and its own movement is added. The grid leaves no error in ``value`` and ``u``.

        Examples
        --------
        >>> import bayesgum as bg
        >>> result = bg.convolution(bg.Model({"y": bg.arcsine("a", -1, 1) + bg.normal("b", 0, 1)}))
        >>> print(result.numerical_error().loc["y", "high"] < 1e-4)
        True
        """
        import pandas as pd

        rows = []
        for each in self._sums:
            table = each.distribution
            ends = [*table.quantile(np.array([0.025, 0.975])), *table.find_shortest_interval(0.95)]
            drifts = each.drift_of_shortest * np.array([0, 0, 1, 1])
            rows.append([0.0, 0.0, *(each.estimate_error(np.array(ends)) + drifts)])
        return pd.DataFrame(rows, pd.Index(self.elements, name="quantity"), FIGURES)

    @functools.cached_property
    def _draws(self) -> Array:
        """Joint draws of the elements. The seed is fixed, so they are always the same."""
        sampler = Sampler(list(canonicalise(self.model).reported.values()))
        room = _JOINT_NUMBERS - math.log2(sampler.dimensions + len(self._sums))
        count = 2 ** int(np.clip(room, *_JOINT_DRAWS))
        source: Source = generator(0)
        if sampler.dimensions <= _MAX_SOBOL_DIMENSIONS:
            source = sobol_points(sampler.dimensions, count, generator(0))
        return join(sampler(source, count), sampler.outputs, (count,))

    def _describe_run(self) -> str:
        return "exact distribution of a linear model"

    def _list_remarks(self) -> list[str]:
        return ["* The tails are too heavy for a u."] if self.unsettled else []

    def _build_estimate(self, name: str, entry: Entry) -> Estimate:
        rows = np.arange(len(self._sums))[entry.rows]  # `sel` gives positions, and not a slice.
        return ConvolutionEstimate(name, entry, [self._sums[row] for row in rows])

    def _compute_covariance(self, rows: Any) -> Array:
        parts = self._contributions[rows]
        finite = np.where(np.isfinite(parts), parts, 0.0)
        signs = np.where(np.isfinite(parts), 0.0, np.sign(parts))
        # Two elements that share an input without a variance have no finite covariance either.
        infinite = np.where(signs @ signs.T < 0, -np.inf, np.inf)
        return np.where(np.abs(signs) @ np.abs(signs).T > 0, infinite, finite @ finite.T)

    def _build_region(
        self, frame: Frame, rows: list[int], p: float, kind: str, smoothed: bool, bins: int | None
    ) -> Region:
        if heavy := [self.elements[row] for row in rows if math.isinf(self._sums[row][0].sd)]:
            raise NotApplicableError(
                f"region: {listing(heavy)} has no variance, which a region is scaled by. Use "
                "each quantity's interval."
            )
        return build_region_from_draws(frame, self._draws[rows], p, kind, smoothed, bins)


class ConvolutionEstimate(Estimate):
    """One quantity of a convolution, read off the table of its distribution function.

    Examples
    --------
    >>> import bayesgum as bg
    >>> y = bg.convolution(bg.Model({"y": bg.rectangular("x", 0, 1, shape=2).sum()}))["y"]
    >>> y.quantile([0.125, 0.5]).round(4)
    array([0.5, 1. ])
    """

    def __init__(self, name: str, entry: Entry, sums: Sequence[Sum]) -> None:
        super().__init__(name, entry.shape, entry.unit)
        self._sums, self._tables = sums, [each.distribution for each in sums]
        self._unsettled = tuple(i for i, table in enumerate(self._tables) if math.isinf(table.sd))

    @property
    def value(self) -> Any:
        return self._reshape(np.array([table.mean for table in self._tables]))

    @property
    def u(self) -> Any:
        return self._reshape(np.array([table.sd for table in self._tables]))

    def _find_quantiles(self, levels: Array) -> Array:
        return np.array([table.quantile(levels) for table in self._tables])

    def _compute_probability(self, low: Array, high: Array) -> Array:
        pairs = zip(self._sums, np.column_stack([low, high]), strict=True)
        return np.array([each.integrate(limits)[0] for each, limits in pairs])

    def _find_interval(self, p: float, kind: str) -> tuple[Array, Array]:
        if 1 - p < _MIN_OUTSIDE:
            raise NotApplicableError(
                f"p: convolution does not follow the tails as far as p = {p}. Give a p of at "
                f"most {1 - _MIN_OUTSIDE:.9f}."
            )
        if kind == "shortest":
            low, high = np.array([table.find_shortest_interval(p) for table in self._tables]).T
        else:
            low, high = self._find_quantiles(np.array([(1 - p) / 2, (1 + p) / 2])).T
        return low, high

    def _find_peak_intervals(self, p: float) -> list[tuple[float, float]]:
        levels = (np.arange(_QUANTILES_FOR_PEAKS) + 0.5) / _QUANTILES_FOR_PEAKS
        return highest_density_set(self._tables[0].quantile(levels), p) if self.u > 0 else []

    def _tabulate_density(self, bandwidth: Any) -> tuple[Array, Array]:
        table, spread = self._tables[0], self._sums[0].spread
        low, high = np.interp([_GRID_TAIL, 1 - _GRID_TAIL], table.below, table.offsets)
        # The cells widen away from the centre, so that a heavy tail leaves enough for the bulk.
        edges = spread * np.sinh(
            np.linspace(math.asinh(low / spread), math.asinh(high / spread), _GRID_POINTS + 1)
        )
        masses = np.diff(np.interp(edges, table.offsets, table.below))
        return table.mean + (edges[1:] + edges[:-1]) / 2, masses / np.diff(edges)


def pack_tables(result: ConvolutionResult) -> dict[str, Array]:
    """Return the result's numbers as named arrays, for a saved file."""
    tables = [each.distribution for each in result._sums]
    figures = [
        (table.mean, table.sd, table.low, table.high, *errors, len(table.below))
        for table, *errors in result._sums
    ]
    return {
        "figures": np.array(figures),
        "knots": np.hstack([[table.offsets, table.below] for table in tables]),
        "contributions": result._contributions,
    }


def unpack_tables(arrays: dict[str, Array]) -> dict[str, Any]:
    """Return the arguments of `ConvolutionResult` that `pack_tables` stored."""
    figures = arrays["figures"]
    knots = np.split(arrays["knots"], np.cumsum(figures[:-1, -1]).astype(int), axis=1)
    sums = [
        Sum(PiecewiseLinear(mean, sd, low, high, own[0], own[1]), *errors)
        for (mean, sd, low, high, *errors, _), own in zip(figures.tolist(), knots, strict=True)
    ]
    return {"sums": sums, "contributions": arrays["contributions"]}
