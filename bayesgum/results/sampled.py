"""Results that are known by their draws."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from bayesgum._util.arguments import checked_call, switch, whole_number
from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError
from bayesgum.model.model import Model
from bayesgum.results.diagnostics import Diagnostics
from bayesgum.results.estimate import Estimate, SampledEstimate
from bayesgum.results.result import Entry, Result
from bayesgum.results.warning import ResultWarning
from bayesgum.summaries.intervals import are_enough
from bayesgum.summaries.multivariate import ellipsoid_factor, sample_covariance
from bayesgum.summaries.regions import (
    Ellipsoid,
    Frame,
    Rectangle,
    Region,
    Smallest,
    rectangle_factor,
)

if TYPE_CHECKING:
    import xarray as xr


class SampledResult(Result):
    """Draws of every element, and the `seed` that repeats them.

    `unsettled` names the elements whose tails are too heavy for their u to mean anything.
    """

    chains = 1

    def __init__(
        self,
        model: Model,
        warnings: Iterable[ResultWarning],
        *,
        draws: Array,
        seed: int,
        unsettled: Iterable[str] = (),
    ) -> None:
        super().__init__(model, warnings)
        draws.flags.writeable = False
        self._draws = draws
        self.seed = seed
        self.unsettled = tuple(unsettled)

    def _estimate(self, name: str, entry: Entry) -> Estimate:
        return SampledEstimate(name, entry.shape, entry.unit, self._draws[entry.rows])

    def _covariance(self, rows: Any) -> Array:
        return sample_covariance(self._draws[rows])

    def _extent(self) -> tuple[int, list[tuple[float, float]]]:
        """How many draws the figures come from, and each element's least and greatest."""
        return self._draws.shape[1], [(row.min(), row.max()) for row in self._draws]

    def supports(self, p: float) -> bool:
        return are_enough(self._draws.shape[1], p)

    def _region(
        self, frame: Frame, rows: list[int], p: float, kind: str, smoothed: bool, bins: int | None
    ) -> Region:
        draws = self._draws[rows]
        if draws.shape[1] * (1 - p) < 5:
            raise BayesGumError(
                f"region: {draws.shape[1]} draws are too few for p = {p}. Use more."
            )
        if kind == "smallest":
            return Smallest(frame, p, draws, smoothed, bins)
        if kind == "rectangle":
            return Rectangle(frame, p, rectangle_factor(frame, draws, p))
        return Ellipsoid(frame, p, ellipsoid_factor(draws, frame.covariance, p))

    def to_datatree(self) -> xr.DataTree:
        """The draws as ArviZ takes them, in the group `posterior`."""
        from bayesgum.results.datatree import datatree

        return datatree(self, self._by_chain(), {})

    def _by_chain(self, step: int = 1) -> dict[str, Array]:
        """Each quantity's draws with its own axes first, then chain and draw."""
        return {
            name: self._draws[entry.rows].reshape((*entry.shape, self.chains, -1))[..., ::step]
            for name, entry in self._layout.entries.items()
        }


class PosteriorResult(SampledResult):
    """The result of `posterior`: `chains` of `draws` each, one after another, and `diagnostics`."""

    method = "posterior"

    def __init__(
        self,
        model: Model,
        warnings: Iterable[ResultWarning],
        *,
        draws: Array,
        seed: int,
        chains: int,
        diagnostics: Diagnostics,
        statistics: dict[str, Any],
        unsettled: Iterable[str] = (),
    ) -> None:
        super().__init__(model, warnings, draws=draws, seed=seed, unsettled=unsettled)
        self.chains = chains
        self.draws = draws.shape[1] // chains
        self.diagnostics = diagnostics
        self._statistics = statistics

    @property
    def trusted(self) -> bool:
        return self.diagnostics.converged

    @checked_call
    def to_datatree(
        self,
        *,
        posterior_predictive: bool = False,
        log_likelihood: bool = False,
        log_prior: bool = False,
        thin: int = 1,
    ) -> xr.DataTree:
        """The groups `posterior`, `sample_stats` and `observed_data`, and any others asked for.

        `posterior_predictive` and `log_likelihood` hold a number for every reading and draw;
        `thin` keeps only every so many draws.
        """
        from bayesgum.results import predictive
        from bayesgum.results.datatree import datatree

        step = whole_number(thin, "thin", 1)
        draws = self._by_chain(step)
        groups = {"sample_stats": {name: x[:, ::step] for name, x in self._statistics.items()}}
        if switch(posterior_predictive, "posterior_predictive"):
            groups["posterior_predictive"] = predictive.replicates(self.model, draws, self.seed)
        if switch(log_likelihood, "log_likelihood"):
            groups["log_likelihood"] = predictive.log_likelihoods(self.model, draws)
        if switch(log_prior, "log_prior"):
            groups["log_prior"] = predictive.log_priors(self.model, draws)
        return datatree(self, draws, groups)
