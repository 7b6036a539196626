"""`prior_sensitivity`: how much a posterior owes to its priors, by power scaling."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum._util.arrays import Array
from bayesgum.analysis.predictive.comparison import require_converged_posterior
from bayesgum.distributions import Normal
from bayesgum.engine.estimates import inputs_of
from bayesgum.graph.input import Input
from bayesgum.graph.node import walk
from bayesgum.methods.posterior.density.centring import centre_effects
from bayesgum.model.canonical import canonicalise, uncertain_groups
from bayesgum.model.model import Model
from bayesgum.results import access, predictive
from bayesgum.results.sampled import PosteriorResult
from bayesgum.summaries.chains import arviz

if TYPE_CHECKING:
    import pandas as pd

#: Longer runs are thinned to about this many draws, since more would hardly change the table.
_MAX_DRAWS = 20_000
#: The two powers of the finite difference, and the sensitivity from which a prior or a likelihood
#: matters. Both are as Kallioinen and others (2024) recommend.
_POWERS = (1 / 1.01, 1.01)
_SENSITIVITY_THRESHOLD = 0.05
#: A log density that varies by less than this over the draws is constant but for rounding error.
_MIN_LOG_DENSITY_RANGE = 1e-9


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
        0.05 upwards. If that of the prior does, ``diagnosis`` says what the pair means. Where a
        quantity's own prior could not be scaled, and the others do not matter to it, ``prior`` is
        NaN and ``note`` is "not tested"; if they do, it is "through other priors".

    Notes
    -----
    The distribution of random effects is not scaled, since its parameters are learnt from them.
    Nor is a prior that is flat, or flat in the logarithm, or an earlier result, or that of
    correlated inputs which are not normal. To test those, change them with `Model.replace`.

    The likelihood reaches the mean and spread of random effects only through those effects, so its
    sensitivity there can be small although the readings determine them.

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

    model = require_converged_posterior(result, "prior_sensitivity").model
    draws = access.split_chains(result, max(result.chains * result.draws // _MAX_DRAWS, 1))
    log_likelihood = predictive.compute_total_log_likelihood(model, draws)
    shape, effects = log_likelihood.shape, _find_random_effects(model)
    densities: dict[tuple[str, ...], Array] = {
        (name,): density.reshape(-1, *shape).sum(axis=0)
        for name, density in predictive.compute_log_priors(model, draws).items()
        if name not in effects and model.inputs[name].distribution.proper
    }
    densities |= _compute_joint_log_priors(model, draws)
    scaled = {names: x for names, x in densities.items() if np.ptp(x) >= _MIN_LOG_DENSITY_RANGE}
    rows = np.concatenate([x.reshape(-1, *shape) for x in draws.values()])
    table = pd.DataFrame(index=pd.Index(result.elements, name="quantity"))
    table["prior"] = _measure_sensitivities(rows, sum(scaled.values(), np.zeros(shape)))
    table["likelihood"] = _measure_sensitivities(rows, log_likelihood)
    matters = table >= _SENSITIVITY_THRESHOLD
    cause = np.where(matters["likelihood"], "prior and readings may conflict", "the prior decides")
    table["diagnosis"] = np.where(matters["prior"], cause, "")
    # A small number would pass for a clean bill where the quantity's own prior was never scaled.
    tested = {*effects, *(name for names in scaled for name in names)}
    untested = [name for name in result if not scaled or name in model.named.keys() - tested]
    is_untested = np.isin(np.arange(len(rows)), access.find_rows(result, untested))
    is_untested &= np.ptp(rows, axis=(1, 2)) > 0
    table.loc[is_untested & ~matters["prior"], "prior"] = np.nan
    note = np.where(matters["prior"], "through other priors", "not tested")
    table["note"] = np.where(is_untested, note, "")
    return table


def _find_random_effects(model: Model) -> set[str]:
    """Name the inputs whose distribution is part of the model of the readings, and not a prior.

    They are those from which a shared parameter is learnt, which the readings do not bear on
    directly. Effects that are written as tau · z count too.
    """
    parts = [part for o in model.observations for part in o.parts]
    direct = {q.id for q in walk(parts) if isinstance(q, Input)}
    children: dict[str, list[Input]] = {}
    for item in model.inputs.values():
        for parent in walk(item.operands):
            if isinstance(parent, Input) and parent.id not in direct:
                children.setdefault(parent.id, []).append(item)
    effects = {
        q.name for group in children.values() if sum(q.size for q in group) > 1 for q in group
    }
    centred = inputs_of(centre_effects(canonicalise(model)).observed_parts)
    stated = {name for name, item in model.inputs.items() if item.is_hierarchical}
    return effects | ({item.name for item in centred if item.is_hierarchical} - stated)


def _compute_joint_log_priors(
    model: Model, draws: predictive.Draws
) -> dict[tuple[str, ...], Array]:
    """Return the log density, less a constant, of each set of correlated normal inputs."""
    densities = {}
    for group in uncertain_groups(model, priors=True):
        if all(item.family is Normal and item.name in model.named for item in group.inputs):
            scores = []
            for q, order in zip(group.inputs, group.orders, strict=True):
                mean, u = (q.per_element(x.detail)[:, None, None] for x in q.operands)
                own = draws[q.name].reshape(q.size, *draws[q.name].shape[-2:])
                scores.append(((own - mean) / np.where(u > 0, u, 1))[order])
            # By member, point, chain and draw. Unless the group is elementwise, it has one point.
            z = np.array(scores) if group.is_elementwise else np.concatenate(scores)[:, None]
            precision = np.linalg.pinv(group.correlation, hermitian=True).reshape(
                -1, len(z), len(z)
            )
            squares = np.einsum("in...,nij,jn...->...", z, precision, z, optimize=True)
            densities[tuple(group.names)] = squares / -2
    return densities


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
