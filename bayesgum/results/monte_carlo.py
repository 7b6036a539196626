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
from bayesgum.results.result import Entry
from bayesgum.results.sampled import SampledResult
from bayesgum.results.warning import ResultWarning
from bayesgum.summaries.batches import FIGURES, batch_figures, design_errors
from bayesgum.summaries.binned import Binned

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class MonteCarloResult(SampledResult):
    """The result of `monte_carlo`.

    Attributes
    ----------
    trials : int
        All that were run; `invalid_share` is the fraction of them that was dropped.
    stabilised : bool or None
        The adaptive procedure's verdict at `digits` digits; None when the number of trials was
        given.
    kept_samples : bool
        If False, the figures come from bins. Densities and regions then use the first trials.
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
    ) -> None:
        super().__init__(model, warnings, draws=draws, seed=seed, unsettled=unsettled)
        self.trials, self.design, self.p, self.stabilised = trials, design, p, stabilised
        self._batch, self._binned, self._errors = batch, binned, errors
        self.digits, self.kept_samples = digits, binned is None
        self.invalid_share = (trials - (binned.total if binned else draws.shape[1])) / trials

    @property
    def trusted(self) -> bool:
        return self.stabilised is not False

    def numerical_error(self) -> pd.DataFrame:
        """Standard errors that the finite number of trials leaves, with a row for each element.

        The columns are `value`, `u`, the symmetric interval's `low` and `high` at the run's `p`,
        `shortest_low` and `shortest_high`. NaN means too few trials to tell.
        """
        import pandas as pd

        return pd.DataFrame(
            self._standard_errors(), pd.Index(self.elements, name="quantity"), FIGURES
        )

    def _standard_errors(self) -> Array:
        if self._errors is None:
            count = self._draws.shape[1]
            size = max(count // 32, 1) if self.design == "random" else self._batch
            whole = range(0, min(count - size + 1, 256 * size), size)
            figures = [batch_figures(self._draws[:, at : at + size], self.p) for at in whole or [0]]
            batches = effective_batches(count, size)
            self._errors = design_errors(
                np.array(figures), batches, self._draws, self.p, self.design, size, count
            )
        return self._errors

    def _describe_run(self) -> str:
        design = {"random": "", "lhs": " in Latin hypercubes", "sobol": " at Sobol points"}
        state = {None: "", True: ", stabilised", False: ", NOT STABILISED"}
        return (
            f"{self.trials:,} trials{design[self.design]}{state[self.stabilised]} "
            f"(seed {self.seed})"
        )

    def _build_estimate(self, name: str, entry: Entry) -> Estimate:
        draws = self._draws[entry.rows]
        if self._binned is not None:
            return BinnedEstimate(name, entry, draws, self._refined)
        return SampledEstimate(name, entry.shape, entry.unit, draws)

    def _find_extremes(self) -> tuple[int, list[tuple[float, float]]]:
        if self._binned is not None:
            return self._binned.total, [(x[0], x[-1]) for x, _ in self._binned.points]
        return super()._find_extremes()

    @functools.cached_property
    def _refined(self) -> Binned:
        assert self._binned is not None
        return self._binned.refined(self._draws)

    def _compute_covariance(self, rows: Any) -> Array:
        return (
            super()._compute_covariance(rows)
            if self._binned is None
            else self._binned.covariance[rows][:, rows]
        )

    def to_datatree(self) -> xr.DataTree:
        if self._binned is not None:
            raise BayesGumError(
                "to_datatree: the samples were not kept. Run with fewer trials, and keep them."
            )
        return super().to_datatree()


def effective_batches(trials: int, batch: int) -> float:
    """The number of batches; a broken one at the end is less evenly spread, and counts
    against it.
    """
    whole = trials // batch
    return (trials / batch) ** 2 / (whole + 2 * bool(trials % batch))


class BinnedEstimate(SampledEstimate):
    """Moments, intervals and quantiles of all the trials; the density of the first ones."""

    def __init__(self, name: str, entry: Entry, draws: Array, binned: Binned) -> None:
        super().__init__(name, entry.shape, entry.unit, draws)
        self._binned, self._rows = binned, range(entry.rows.start, entry.rows.stop)

    @functools.cached_property
    def _moments(self) -> Array:
        return np.array([self._binned.means[self._rows], self._binned.u[self._rows]])

    @property
    def samples(self) -> None:  # type: ignore[override]
        return None

    def _interval(self, p: float, kind: str) -> tuple[Array, Array]:
        low, high = np.array([self._binned.interval(row, p, kind) for row in self._rows]).T
        return low, high

    def _quantiles(self, levels: Array) -> Array:
        return np.array([self._binned.quantiles(row, levels) for row in self._rows])
