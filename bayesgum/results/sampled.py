"""Results that consist of draws: the base that Monte Carlo shares, and the posterior's."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesgum._util.arguments import checked_call, switch, whole_number
from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError
from bayesgum.model.foreign import require_known_model
from bayesgum.model.model import Model
from bayesgum.results import display, predictive
from bayesgum.results.datatree import build_dataset
from bayesgum.results.diagnostics import Diagnostics, describe_sampler, format_verdict
from bayesgum.results.estimate import Estimate, SampledEstimate
from bayesgum.results.layout import Entry
from bayesgum.results.result import Result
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
from bayesgum.version import __version__

if TYPE_CHECKING:
    import xarray as xr

#: The draws outside a coverage region fix its boundary. With fewer than this, chance does.
MIN_DRAWS_OUTSIDE_REGION = 5


class SampledResult(Result):
    """A result that consists of draws from the joint distribution of its quantities.

    Attributes
    ----------
    seed : int
        The seed that repeats the run.
    chains : int
        The number of chains. Monte Carlo's trials count as one.
    unsettled : tuple of str
        The elements whose tails are so heavy that their value and u do not settle as the draws
        grow. Their coverage intervals still hold.

    Examples
    --------
    >>> import bayesgum as bg
    >>> result = bg.monte_carlo(bg.Model({"y": bg.normal("x", 10, 0.5)}), trials=2000, seed=1)
    >>> result.seed, result.chains, result.unsettled
    (1, 1, ())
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
        #: One row for each element. Along a row, the chains follow one another.
        self._draws = draws
        self.seed = seed
        self.unsettled = tuple(unsettled)

    def __getitem__(self, name: str) -> Any:
        estimate = super().__getitem__(name)
        if self.unsettled and isinstance(estimate, Estimate):
            names, heavy = self._layout.elements[self._layout[estimate.name].rows], self.unsettled
            estimate._unsettled = tuple(np.flatnonzero(np.isin(names, heavy)).tolist())
        return estimate

    def supports(self, p: float) -> bool:
        return are_enough(self._draws.shape[1], p)

    def to_datatree(self) -> xr.DataTree:
        """Return the draws in the layout that ArviZ reads.

        Returns
        -------
        xarray.DataTree
            The draws are in the group ``posterior``, whichever method made them. A model with
            observations also gives the group ``observed_data``.

        Examples
        --------
        >>> import bayesgum as bg
        >>> model = bg.Model({"y": 2 * bg.normal("x", 10, 0.5)})
        >>> tree = bg.monte_carlo(model, trials=2000, seed=1).to_datatree()
        >>> dict(tree["posterior"]["y"].sizes)
        {'chain': 1, 'draw': 2000}
        """
        return self._build_datatree({"posterior": self._split_chains()})

    def _split_chains(self, thin: int = 1) -> dict[str, Array]:
        """Return every `thin`-th draw by quantity, with shape (*quantity.shape, chain, draw)."""
        return {
            name: self._draws[entry.rows].reshape((*entry.shape, self.chains, -1))[..., ::thin]
            for name, entry in self._layout.entries.items()
        }

    def _build_datatree(
        self, groups: Mapping[str, Mapping[str, Any]], copy: bool = True
    ) -> xr.DataTree:
        """Label groups of arrays that end in chain and draw axes, and add the readings."""
        import xarray as xr

        reading_units = {str(o.name): str(o.units) for o in self.model.observations}
        units: dict[str, Mapping[str, str | None]] = {
            "posterior": {name: entry.unit for name, entry in self._layout.entries.items()},
            "posterior_predictive": reading_units,
        }
        of_quantities = {name: entry.labels for name, entry in self._layout.entries.items()}
        of_readings = {str(o.name): o.labels for o in self.model.observations}
        labels = {"posterior": of_quantities, "log_prior": of_quantities}
        labels |= {"posterior_predictive": of_readings, "log_likelihood": of_readings}
        datasets = {
            name: build_dataset(x, units.get(name, {}), copy=copy, labels=labels.get(name))
            for name, x in groups.items()
        }
        if readings := {
            str(o.name): o.values for o in self.model.observations if o.likelihood.has_values
        }:
            datasets["observed_data"] = build_dataset(
                readings, reading_units, sampled=False, labels=of_readings
            )
        datasets["posterior"].attrs.update(
            inference_library="bayesgum",
            inference_library_version=__version__,
            method=self.method,
            seed=str(self.seed),
        )
        return xr.DataTree.from_dict(datasets)

    def _find_extremes(self) -> tuple[int, list[tuple[float, float]]]:
        """Return the number of draws summarised, and each element's minimum and maximum."""
        return self._draws.shape[1], [(row.min(), row.max()) for row in self._draws]

    def _list_remarks(self) -> list[str]:
        return [display.UNSETTLED_NOTE] if self.unsettled else []

    def _build_estimate(self, name: str, entry: Entry) -> Estimate:
        return SampledEstimate(name, entry.shape, entry.unit, self._draws[entry.rows])

    def _compute_covariance(self, rows: Any) -> Array:
        return sample_covariance(self._draws[rows])

    def _build_region(
        self, frame: Frame, rows: list[int], p: float, kind: str, smoothed: bool, bins: int | None
    ) -> Region:
        return build_region_from_draws(frame, self._draws[rows], p, kind, smoothed, bins)


def build_region_from_draws(
    frame: Frame, draws: Array, p: float, kind: str, smoothed: bool, bins: int | None
) -> Region:
    """Find the region of this kind that holds the share `p` of the draws (JCGM 102, 7.7)."""
    if draws.shape[1] * (1 - p) < MIN_DRAWS_OUTSIDE_REGION:
        raise BayesGumError(f"region: {draws.shape[1]} draws are too few for p = {p}. Use more.")
    if kind == "smallest":
        return Smallest(frame, p, draws, smoothed, bins)
    if kind == "rectangle":
        return Rectangle(frame, p, rectangle_factor(frame, draws, p))
    return Ellipsoid(frame, p, ellipsoid_factor(draws, frame.covariance, p))


class PosteriorResult(SampledResult):
    """The result of `posterior`: draws from the posterior distribution, with their diagnostics.

    Attributes
    ----------
    chains : int
        The number of chains. In an estimate's `samples` they follow one another.
    draws : int
        The number of draws in each chain.
    diagnostics : Diagnostics
        The convergence checks and their verdict.
    log_evidence : (float, float) or None
        The natural logarithm of the readings' probability density under the model, in their own
        units, and its standard error. None under an improper prior, or if it cannot be estimated.
    seed, unsettled
        As for any sampled result.

    Examples
    --------
    >>> import bayesgum as bg
    >>> readings = bg.observe(bg.unknown("mu", 10), [10.1, 9.9, 10.3], u=0.2)
    >>> result = bg.posterior(bg.Model(observations=[readings]), draws=1000, seed=1)
    >>> result.chains, result.draws, round(result["mu"].value, 1)
    (4, 1000, 10.1)
    """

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
        log_evidence: tuple[float, float] | None = None,
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(model, warnings, draws=draws, seed=seed, unsettled=unsettled)
        self.chains = chains
        self.draws = draws.shape[1] // chains
        reasons = tuple(map(self._caption, diagnostics.reasons))
        self.diagnostics = replace(diagnostics, reasons=reasons, captions=self._layout.captions)
        self.log_evidence = log_evidence
        #: ArviZ's ``sample_stats``: arrays of shape (chain, draw), by name.
        self._statistics = statistics
        #: What is known of the sampler's settings, such as its "warmup", as plain data.
        self._settings = dict(settings or {})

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
        """Return the draws in the layout that ArviZ reads.

        Parameters
        ----------
        posterior_predictive : bool, default False
            Add a simulated repeat of every reading at every draw.
        log_likelihood : bool, default False
            Add the log density of every reading at every draw, as leave-one-out needs it.
        log_prior : bool, default False
            Add the log prior density of every input that has one of its own.
        thin : int, default 1
            Keep every `thin`-th draw. This saves memory when there are many readings.

        Returns
        -------
        xarray.DataTree
            The groups ``posterior``, ``sample_stats`` and ``observed_data``, and one for each
            option that is set, under the option's name.

        Examples
        --------
        >>> import bayesgum as bg
        >>> readings = bg.observe(bg.unknown("mu", 10), [10.1, 9.9, 10.3], u=0.2, name="y")
        >>> result = bg.posterior(bg.Model(observations=[readings]), draws=1000, seed=1)
        >>> tree = result.to_datatree(log_likelihood=True, thin=10)
        >>> dict(tree["log_likelihood"]["y"].sizes)
        {'chain': 4, 'draw': 100, 'y_dim_0': 3}
        """
        thin = whole_number(thin, "thin", 1)
        if posterior_predictive or log_likelihood or log_prior:
            require_known_model(self.model, "to_datatree")
        draws = self._split_chains(thin)
        statistics = {name: x[:, ::thin] for name, x in self._statistics.items()}
        groups = {"posterior": draws, "sample_stats": statistics}
        if switch(posterior_predictive, "posterior_predictive"):
            groups["posterior_predictive"] = predictive.simulate_readings(
                self.model, draws, self.seed
            )
        if switch(log_likelihood, "log_likelihood"):
            groups["log_likelihood"] = predictive.compute_log_likelihoods(self.model, draws)
        if switch(log_prior, "log_prior"):
            groups["log_prior"] = predictive.compute_log_priors(self.model, draws)
        return self._build_datatree(groups)

    def _describe_run(self) -> str:
        sampler = describe_sampler(self.diagnostics)
        return f"{self.chains} × {self.draws:,} draws by {sampler} (seed {self.seed})"

    def _list_remarks(self) -> list[str]:
        return [*super()._list_remarks(), format_verdict(self.diagnostics)]
