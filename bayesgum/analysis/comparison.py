"""Checks on a posterior by ArviZ: rival models by leave-one-out, and sensitivity to the priors."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError, listing
from bayesgum.results import access, predictive
from bayesgum.results.sampled import PosteriorResult
from bayesgum.results.warning import ResultWarning, emit_warnings
from bayesgum.summaries.chains import arviz

if TYPE_CHECKING:
    import pandas as pd

_POWERS = (1 / 1.01, 1.01)
_SENSITIVE = 0.05


def _require_posterior(result: Any, place: str) -> PosteriorResult:
    if not isinstance(result, PosteriorResult):
        raise BayesGumError(
            f"{place}: got {type(result).__name__}. Give the result of posterior()."
        )
    if not result.trusted:
        raise BayesGumError(
            f"{place}: the posterior did not converge. Mend that first: "
            f"{result.diagnostics.reasons[0]}"
        )
    return result


def _thinned(result: PosteriorResult, most: int) -> dict[str, Array]:
    return access.split_chains(result, max(result.chains * result.draws // most, 1))


@checked_call
def compare(results: Mapping[str, PosteriorResult]) -> pd.DataFrame:
    """Rank posteriors of the same readings by how well each predicts a reading left out.

    This is ArviZ's table for PSIS-LOO, best first: `elpd` is the expected log predictive density,
    and a difference matters when it is several times its standard error `dse`.
    """
    import arviz_base
    import arviz_stats

    if not isinstance(results, Mapping) or len(results) < 2:
        raise BayesGumError(
            'compare: give two or more posteriors by name, such as {"line": a, "curve": b}.'
        )
    trees, readings = {}, []
    for name, result in results.items():
        observations = _require_posterior(result, f"compare: {name}").model.observations
        readings.append(np.concatenate([o.values.ravel() for o in observations]))
        if not np.array_equal(readings[0], readings[-1]):
            raise BayesGumError(
                f"compare: {name} has other readings than the first model. Observe the same "
                "values, in one order and unit."
            )
        draws = _thinned(result, int(np.clip(2e7 // len(readings[0]), 1000, 20_000)))
        terms = [
            x.reshape(-1, *x.shape[-2:])
            for x in predictive.compute_log_likelihoods(result.model, draws).values()
        ]
        pointwise = np.moveaxis(np.concatenate(terms), 0, -1)
        trees[name] = arviz_base.from_dict(
            {
                "posterior": {"total": pointwise.sum(axis=-1)},
                "log_likelihood": {"readings": pointwise},
            }
        )
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Estimated shape parameter")
        warnings.simplefilter("ignore", DeprecationWarning)  # Between ArviZ and pandas.
        estimates = {name: arviz_stats.loo(tree, pointwise=True) for name, tree in trees.items()}
        # ArviZ 1 rounds the table unless told not to; earlier releases lack the option.
        rounds = "round_to" in inspect.signature(arviz_stats.compare).parameters
        table = arviz_stats.compare(estimates, **({"round_to": "none"} if rounds else {}))
    if doubtful := [str(name) for name, estimate in estimates.items() if estimate.warning]:
        message = (
            f"In {listing(doubtful)} some readings are so influential that leaving them out "
            "cannot be approximated (Pareto k above 0.7), so elpd is too high. Treat a close "
            "ranking as a tie."
        )
        emit_warnings([ResultWarning("influential_readings", message)])
    return table


@checked_call
def prior_sensitivity(result: PosteriorResult) -> pd.DataFrame:
    """How much each quantity moves when the priors, or the likelihood, are raised to a power near
    one.

    `prior` and `likelihood` are the sensitivities of Kallioinen and others (2024); from 0.05 they
    matter, and `diagnosis` says what that means. Of a hierarchy only the top priors are scaled. A
    prior that is flat, or flat in the logarithm, is left as it is, so its limits are not tested.
    """
    import pandas as pd

    model = _require_posterior(result, "prior_sensitivity").model
    draws = _thinned(result, 20_000)
    likelihood = predictive.compute_total_log_likelihood(model, draws)
    prior = np.zeros(likelihood.shape)
    for name, density in predictive.compute_log_priors(model, draws).items():
        if not (item := model.inputs[name]).is_hierarchical and item.distribution.proper:
            prior += density.reshape(-1, *prior.shape).sum(axis=0)
    rows = np.concatenate([x.reshape(-1, *prior.shape) for x in draws.values()])
    table = pd.DataFrame(
        {"prior": _sensitivities(rows, prior), "likelihood": _sensitivities(rows, likelihood)},
        index=pd.Index(result.elements, name="quantity"),
    )
    strong = np.where(
        table["likelihood"] >= _SENSITIVE, "prior and readings may conflict", "the prior decides"
    )
    table["diagnosis"] = np.where(table["prior"] >= _SENSITIVE, strong, "")
    return table


def _sensitivities(rows: Array, log_density: Array) -> list[float]:
    if np.ptp(log_density) < 1e-9:
        return [0.0] * len(rows)
    # So near a power of one the weights are almost even, and need no smoothing.
    weights = [np.exp((power - 1) * (log_density - log_density.mean())) for power in _POWERS]
    lower, upper = (w / w.sum() for w in weights)
    with np.errstate(all="ignore"):
        return [
            float(arviz().power_scale_sense((x - x.mean()) / x.std(), lower, upper, *_POWERS))
            if np.ptp(x)
            else 0.0
            for x in rows
        ]
