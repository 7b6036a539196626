"""The result of Monte Carlo propagation."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError
from bayesgum.model.model import Model
from bayesgum.results.estimate import Estimate, SampledEstimate
from bayesgum.results.layout import Entry
from bayesgum.results.sampled import SampledResult
from bayesgum.results.warning import ResultWarning
from bayesgum.summaries.batches import FIGURES, batch_figures, design_errors
from bayesgum.summaries.binned import Binned

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

#: Independent trials are split into this many batches, which gives their errors to about 13 %.
_RANDOM_BATCHES = 32
#: A stratified design has batches of its own. This many show the scatter of intervals well enough,
#: but the value and u need all, since one far draw can decide their errors.
_BATCHES_WITH_INTERVALS = 256


class MonteCarloResult(SampledResult):
    """The result of `monte_carlo`: draws from the distribution of the outputs.

    Attributes
    ----------
    trials : int
        The number of trials that were run.
    invalid_share : float
        The fraction of them that was dropped for giving NaN or infinity.
    design : {"random", "lhs", "sobol"}
        How the trials were drawn.
    stabilised : bool or None
        Whether the adaptive procedure reached its tolerance. None if `trials` was given. Of the
        `unsettled` elements, only the intervals have to.
    digits, p
        The significant digits of u, and the coverage probability, that set this tolerance.
    constrained : bool
        Whether each trial's fit kept to the limits of the unknowns.
    kept_samples : bool
        If False, the figures come from histograms of all the trials, and densities and regions
        from the first trials alone.
    seed, unsettled
        As for any sampled result.

    Examples
    --------
    >>> import bayesgum as bg
    >>> result = bg.monte_carlo(bg.Model({"y": bg.normal("x", 10, 0.5)}), trials=2000, seed=1)
    >>> result.trials, result.design, result.invalid_share
    (2000, 'random', 0.0)
    """

    method = "monte_carlo"

    def __init__(
        self,
        model: Model,
        warnings: Iterable[ResultWarning],
        *,
        draws: Array,
        seed: int,
        trials: int,
        design: str = "random",
        batch: int = 0,
        p: float = 0.95,
        stabilised: bool | None = None,
        digits: int = 2,
        unsettled: Iterable[str] = (),
        binned: Binned | None = None,
        errors: Array | None = None,
        constrained: bool = False,
        skipped_joint: bool = False,
    ) -> None:
        super().__init__(model, warnings, draws=draws, seed=seed, unsettled=unsettled)
        self.trials, self.design, self.p, self.stabilised = trials, design, p, stabilised
        self._batch, self._binned, self._errors = batch, binned, errors
        self.digits, self.kept_samples, self.constrained = digits, binned is None, constrained
        self._skipped_joint = skipped_joint
        self.invalid_share = (trials - (binned.total if binned else draws.shape[1])) / trials

    @property
    def trusted(self) -> bool:
        return self.stabilised is not False

    def numerical_error(self) -> pd.DataFrame:
        """Estimate the standard errors that the finite number of trials leaves in the results.

        Returns
        -------
        pandas.DataFrame
            One row for each element. The columns are the errors of the ``value``, of ``u``, of
            the symmetric interval's ``low`` and ``high`` ends, and of ``shortest_low`` and
            ``shortest_high``, both at the run's `p`. NaN means that the trials are too few to tell.

        Examples
        --------
        The error of the value is about u / √trials:

        >>> import bayesgum as bg
        >>> result = bg.monte_carlo(bg.Model({"y": bg.normal("x", 10, 1)}), trials=10_000, seed=1)
        >>> print(result.numerical_error().loc["y", "value"].round(2))
        0.01
        """
        import pandas as pd

        index = pd.Index(self.elements, name="quantity")
        return pd.DataFrame(self._estimate_errors(), index, FIGURES)

    def to_datatree(self) -> xr.DataTree:
        if self._binned is not None:
            raise BayesGumError(
                "to_datatree: the samples were not kept. Run with fewer trials, and keep them."
            )
        return super().to_datatree()

    def _estimate_errors(self) -> Array:
        """Return the standard errors, from the scatter between batches if the run gave none."""
        if self._errors is None:
            count = self._draws.shape[1]
            size = max(count // _RANDOM_BATCHES, 1) if self.design == "random" else self._batch
            starts = range(0, count - size + 1, size) or [0]
            figures = np.array(
                [
                    batch_figures(
                        self._draws[:, start : start + size],
                        self.p,
                        intervals=2 if index < _BATCHES_WITH_INTERVALS else 0,
                    )
                    for index, start in enumerate(starts)
                ]
            )
            total = self._binned.total if self._binned else count
            # A short last batch is less evenly spread than a whole one, so it counts for less.
            batches = (total / size) ** 2 / (total // size + 2 * bool(total % size))
            self._errors = design_errors(
                figures, batches, self._draws, self.p, self.design, size, total
            )
        return self._errors

    def _describe_run(self) -> str:
        design = {"random": "", "lhs": " in Latin hypercubes", "sobol": " at Sobol points"}
        state = {None: "", True: ", stabilised", False: ", NOT STABILISED"}[self.stabilised]
        if self.stabilised and self.unsettled:
            state = ", intervals stabilised"
        limits = ", fitted within limits" * self.constrained
        return f"{self.trials:,} trials{design[self.design]}{limits}{state} (seed {self.seed})"

    def _list_remarks(self) -> list[str]:
        remarks = super()._list_remarks()
        if self._skipped_joint:
            remarks.append(
                "Each element's stability was judged by itself. There are too many to judge their "
                "correlation matrix and joint region."
            )
        if self._binned is not None and self._binned.covariance is None:
            remarks.append(
                "The correlations of so many elements come from the first "
                f"{self._draws.shape[1]:,} trials alone."
            )
        return remarks

    def _build_estimate(self, name: str, entry: Entry) -> Estimate:
        if self._binned is None:
            return super()._build_estimate(name, entry)
        return BinnedEstimate(name, entry, self._draws[entry.rows], self._refined_bins)

    def _find_extremes(self) -> tuple[int, list[tuple[float, float]]]:
        if self._binned is None:
            return super()._find_extremes()
        return self._binned.total, [(x[0], x[-1]) for x, _ in self._binned.points]

    def _compute_covariance(self, rows: Any) -> Array:
        if self._binned is None:
            return super()._compute_covariance(rows)
        return self._binned.compute_covariance(rows, self._draws)

    @functools.cached_property
    def _refined_bins(self) -> Binned:
        assert self._binned is not None
        return self._binned.refine_by_pilot(self._draws)


class BinnedEstimate(SampledEstimate):
    """One quantity of a Monte Carlo run that kept histograms in place of its samples.

    The value, u, intervals and quantiles come from all the trials, and the density from the first.

    Examples
    --------
    >>> import bayesgum as bg
    >>> model = bg.Model({"y": bg.rectangular("x", 0, 1)})
    >>> y = bg.monte_carlo(model, trials=5000, seed=1, keep_samples=False)["y"]
    >>> round(y.value, 1), y.samples
    (0.5, None)
    """

    def __init__(self, name: str, entry: Entry, draws: Array, binned: Binned) -> None:
        super().__init__(name, entry.shape, entry.unit, draws)
        self._binned, self._rows = binned, np.r_[entry.rows].tolist()

    @functools.cached_property
    def _moments(self) -> Array:
        return np.array([self._binned.means[self._rows], self._binned.u[self._rows]])

    @property
    def samples(self) -> None:
        return None

    def _find_interval(self, p: float, kind: str) -> tuple[Array, Array]:
        low, high = np.array([self._binned.interval(row, p, kind) for row in self._rows]).T
        return low, high

    def _compute_probability(self, low: Array, high: Array) -> Array:
        return np.array(list(map(self._binned.share_between, self._rows, low, high)))

    def _find_half_width(self, p: float) -> Array:
        return Estimate._find_half_width(self, p)

    def _find_quantiles(self, levels: Array) -> Array:
        return np.array([self._binned.quantiles(row, levels) for row in self._rows])
