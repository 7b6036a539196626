"""Checks on a posterior by ArviZ: rival models by leave-one-out, and sensitivity to the priors."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum._util.arrays import Array
from bayesgum._util.process_state import filter_warnings
from bayesgum.errors import BayesGumError, listing
from bayesgum.model.foreign import require_known_model
from bayesgum.results import access, predictive
from bayesgum.results.sampled import PosteriorResult
from bayesgum.results.warning import ResultWarning, emit_warnings
from bayesgum.summaries.chains import arviz

if TYPE_CHECKING:
    import pandas as pd

#: Longer runs are thinned to about this many draws, since more would hardly change either table.
_MAX_DRAWS = 20_000
#: Leave-one-out holds a number for each reading and draw. It thins further to stay within about
#: this many, but keeps the thousand draws that Pareto smoothing needs.
_MAX_LOO_NUMBERS, _MIN_LOO_DRAWS = 20_000_000, 1000
#: The two powers of the finite difference, and the sensitivity from which a prior or a likelihood
#: matters. Both are as Kallioinen and others (2024) recommend.
_POWERS = (1 / 1.01, 1.01)
_SENSITIVITY_THRESHOLD = 0.05
#: A log density that varies by less than this over the draws is constant but for rounding error.
_MIN_LOG_DENSITY_RANGE = 1e-9


def _require_converged_posterior(result: Any, place: str) -> PosteriorResult:
    if not isinstance(result, PosteriorResult):
        raise BayesGumError(
            f"{place}: got {type(result).__name__}. Give the result of posterior()."
        )
    require_known_model(result.model, place)
    if not result.trusted:
        raise BayesGumError(
            f"{place}: the posterior did not converge. Mend that first: "
            f"{result.diagnostics.reasons[0]}"
        )
    return result


def _thin_draws(result: PosteriorResult, wanted: int) -> dict[str, Array]:
    """Thin the chains as far as still leaves `wanted` draws in all."""
    return access.split_chains(result, max(result.chains * result.draws // wanted, 1))


@checked_call
def compare(results: Mapping[str, PosteriorResult]) -> pd.DataFrame:
    """Rank rival models of the same readings by leave-one-out cross-validation.

    ArviZ estimates how well each model predicts a reading that is left out, by Pareto-smoothed
    importance sampling (PSIS-LOO; Vehtari, Gelman and Gabry 2017).

    Parameters
    ----------
    results : mapping of str to PosteriorResult
        Two or more converged posteriors, by name. Their models must observe the same values, in
        the same order and unit.

    Returns
    -------
    pandas.DataFrame
        ArviZ's comparison table, with the best model first. ``elpd`` is the expected log
        predictive density. A difference in it matters if it is several times its standard
        error, ``dse``.

    Warns
    -----
    BayesGumWarning
        If a reading is so influential that leaving it out cannot be approximated.

    Examples
    --------
    >>> import numpy as np
    >>> import bayesgum as bg
    >>> x = np.linspace(1, 2, 30)
    >>> y = x + 0.1 * np.sin(40 * x)
    >>> def fit(prediction):
    ...     model = bg.Model(observations=[bg.observe(prediction, y, u=0.3)])
    ...     return bg.posterior(model, draws=1000, seed=1)
    >>> a = bg.unknown("a", 1)
    >>> list(bg.compare({"constant": fit(a), "proportional": fit(a * x)}).index)
    ['proportional', 'constant']
    """
    import arviz_base
    import arviz_stats

    if not isinstance(results, Mapping) or len(results) < 2:
        raise BayesGumError(
            'compare: give two or more posteriors by name, such as {"line": a, "curve": b}.'
        )
    trees, readings = {}, []
    for name, result in results.items():
        observations = _require_converged_posterior(result, f"compare: {name}").model.observations
        readings.append(np.concatenate([o.values.ravel() for o in observations]))
        if not np.array_equal(readings[0], readings[-1]):
            raise BayesGumError(
                f"compare: {name} has other readings than the first model. Observe the same "
                "values, in one order and unit."
            )
        wanted = np.clip(_MAX_LOO_NUMBERS // len(readings[0]), _MIN_LOO_DRAWS, _MAX_DRAWS)
        terms = predictive.compute_log_likelihoods(result.model, _thin_draws(result, int(wanted)))
        by_reading = np.concatenate([x.reshape(-1, *x.shape[-2:]) for x in terms.values()])
        pointwise = np.moveaxis(by_reading, 0, -1)
        # ArviZ takes the relative ESS from the posterior group, so give it the total.
        total = {"total": pointwise.sum(axis=-1)}
        trees[name] = arviz_base.from_dict(
            {"posterior": total, "log_likelihood": {"readings": pointwise}}
        )
    with (
        np.errstate(all="ignore"),
        filter_warnings("ignore", message="Estimated shape parameter"),  # Ours follows below.
        filter_warnings("ignore", DeprecationWarning),  # Between ArviZ and pandas.
    ):
        estimates = {name: arviz_stats.loo(tree, pointwise=True) for name, tree in trees.items()}
        # ArviZ 1 rounds the table unless told not to; earlier releases lack the option.
        rounds = "round_to" in inspect.signature(arviz_stats.compare).parameters
        table = arviz_stats.compare(estimates, **({"round_to": "none"} if rounds else {}))
    if unreliable := [str(name) for name, estimate in estimates.items() if estimate.warning]:
        message = (
            f"In {listing(unreliable)} some readings are so influential that leaving them out "
            "cannot be approximated (Pareto k above 0.7), so elpd is too high. Treat a close "
            "ranking as a tie."
        )
        emit_warnings([ResultWarning("influential_readings", message)])
    return table


@checked_call
def prior_sensitivity(result: PosteriorResult) -> pd.DataFrame:
    """Measure how much each quantity depends on the priors and on the likelihood.

    This is power scaling (Kallioinen and others 2024): the priors, and then the likelihood, are
    raised to a power near one, and the draws are reweighted to see how far the posterior moves.

    Parameters
    ----------
    result : PosteriorResult
        A converged posterior.

    Returns
    -------
    pandas.DataFrame
        One row for each element. The sensitivities ``prior`` and ``likelihood`` matter from
        0.05 upwards. If that of the prior does, ``diagnosis`` says what the pair means.

    Notes
    -----
    In a hierarchy, only the priors at the top are scaled. A prior that is flat, or flat in the
    logarithm, is left as it is, so its limits are not tested.

    Examples
    --------
    A narrow prior that disagrees with the reading:

    >>> import bayesgum as bg
    >>> mu = bg.normal("mu", 0, 1, prior=True)
    >>> result = bg.posterior(bg.Model(observations=[bg.observe(mu, 2.5, u=1)]), seed=1)
    >>> bg.prior_sensitivity(result).loc["mu", "diagnosis"]
    'prior and readings may conflict'
    """
    import pandas as pd

    model = _require_converged_posterior(result, "prior_sensitivity").model
    draws = _thin_draws(result, _MAX_DRAWS)
    log_likelihood = predictive.compute_total_log_likelihood(model, draws)
    shape = log_likelihood.shape
    log_prior = np.zeros(shape)
    for name, density in predictive.compute_log_priors(model, draws).items():
        if not (item := model.inputs[name]).is_hierarchical and item.distribution.proper:
            log_prior += density.reshape(-1, *shape).sum(axis=0)
    rows = np.concatenate([x.reshape(-1, *shape) for x in draws.values()])
    table = pd.DataFrame(index=pd.Index(result.elements, name="quantity"))
    table["prior"] = _measure_sensitivities(rows, log_prior)
    table["likelihood"] = _measure_sensitivities(rows, log_likelihood)
    matters = table >= _SENSITIVITY_THRESHOLD
    cause = np.where(matters["likelihood"], "prior and readings may conflict", "the prior decides")
    table["diagnosis"] = np.where(matters["prior"], cause, "")
    return table


def _measure_sensitivities(rows: Array, log_density: Array) -> list[float]:
    """Return the sensitivity of each row of draws to a power of the given density."""
    if np.ptp(log_density) < _MIN_LOG_DENSITY_RANGE:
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
