"""The density of each reading, or group of readings, given all the others.

Leave-one-out reweights the draws by the reciprocal of that density. With an effect of its own, a
reading decides its effect, and no reweighting can undo that. So normal and flat effects that enter
linearly are integrated out first, which is exact (Vehtari and others 2016; Merkle and others 2019).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.evaluation import Program
from bayesgum.errors import BayesGumError
from bayesgum.graph.quantity import Quantity, call, literal, placeholder
from bayesgum.methods.posterior.density.projection import Projection, find_pointwise_effects
from bayesgum.model.likelihoods.correlated import Autoregression, CorrelatedNormal
from bayesgum.model.model import Model
from bayesgum.model.observation import Observation
from bayesgum.results import access
from bayesgum.results.predictive import Draws, evaluate_at_draws
from bayesgum.results.sampled import PosteriorResult
from bayesgum.summaries.chains import arviz, pareto_k

#: The draws are thinned so that there are about this many numbers, one for each reading and draw.
#: Pareto smoothing needs a thousand draws, and more than the upper limit would change little.
_MAX_NUMBERS, _MIN_DRAWS, _MAX_DRAWS = 20_000_000, 1000, 20_000
#: A group costs about as much as this many single readings.
_COST_OF_GROUP = 200
#: The draws are evaluated in blocks of about this many numbers.
_NUMBERS_AT_ONCE = 2**22
#: If one less the leverage is below this at every draw, the other readings leave the reading open.
_MIN_FREEDOM = 1e-11
#: Weights whose logarithms span less than this have no tail to smooth.
_MIN_LOG_RANGE = 1
#: Groups of correlated readings need the whole precision matrix at every draw, so only this many.
_MAX_CORRELATED = 1000


class LeftOut(NamedTuple):
    """Arrays with a column for each draw."""

    #: The log density of each group given the others. NaN if they cannot predict it.
    log_density: Array
    #: The same, but also given the effects at the draws.
    log_conditional: Array
    #: Each reading's normal score given the others. NaN where that is not known in closed form.
    scores: Array


def thin_draws(result: PosteriorResult, groups: Array, most: int = _MAX_DRAWS) -> dict[str, Array]:
    """Return as many of the draws as leaving out these groups can afford, as one chain."""
    cost = len(groups) + _COST_OF_GROUP * np.count_nonzero(np.bincount(groups[groups >= 0]) > 1)
    wanted = int(np.clip(_MAX_NUMBERS // cost, _MIN_DRAWS, most))
    draws = access.split_chains(result, max(result.chains * result.draws // wanted, 1))
    return {name: x.reshape(*x.shape[:-2], 1, -1) for name, x in draws.items()}


def leave_out(model: Model, draws: Draws, groups: Array) -> LeftOut:
    """Evaluate the densities. `groups` numbers each reading's group from 0, or is −1 to skip it."""
    count = next(iter(draws.values())).shape[-1]
    ends = np.cumsum([o.values.size for o in model.observations])
    rows = dict(zip(model.observations, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))
    # The row after the last group takes the readings that are skipped.
    density = np.zeros((groups.max() + 2, count))
    scores = np.full((len(groups), count), np.nan)

    def evaluate(quantity: Quantity) -> Array:
        return evaluate_at_draws(model, draws, quantity).reshape(-1, count)

    for o, own in rows.items():
        if not isinstance(likelihood := o.likelihood, CorrelatedNormal):
            np.add.at(density, groups[own], evaluate(o.log_likelihood()))
            continue
        errors = o.for_each_value((literal(o.values) - o.prediction) / o.spread)
        weighted, precision = likelihood.apply_precision(errors, o.dof)
        scores[own] = evaluate(weighted / call("sqrt", precision))
        if len(np.unique(groups[own])) == len(own):
            terms = likelihood.log_density_given_others(literal(o.values), *o.parts)
            np.add.at(density, groups[own], evaluate(terms))
        elif _are_independent(likelihood, groups[own]):
            np.add.at(density, groups[own], evaluate(o.log_likelihood()))
        else:
            log_sd = call("log", o.for_each_value(o.spread) * math.sqrt(2 * math.pi))
            np.add.at(density, groups[own], -evaluate(log_sd))
            _add_correlated_groups(o, evaluate(weighted), evaluate(o.dof), groups[own], density)
    is_reading = ~np.concatenate(
        [np.broadcast_to(o.is_exact, o.values.shape).ravel() for o in rows]
    )
    density[np.setdiff1d(groups, groups[is_reading])] = np.nan  # A constraint has no density.
    conditional = density[:-1].copy()

    effects, leaves = find_pointwise_effects(model) if is_reading.all() else (None, {})
    if effects is not None:
        fitted = [o for o in rows if o.name in {other.name for other in effects.observations}]
        own = np.concatenate([rows[o] for o in fitted])
        # This takes the effects' draws out of the densities, and leaves the normalising constants.
        squares = np.vstack([evaluate(o.to_normal().squared_residuals()) for o in fitted])
        np.add.at(density, groups[own], squares / 2)
        freedom, step = np.zeros(len(density)), max(_NUMBERS_AT_ONCE // effects.width, 1)
        for start in range(0, count, step):
            block = slice(start, start + step)
            given = {leaf: draws[name][..., 0, block] for name, leaf in leaves.items()}
            projection = effects.project(given, min(step, count - start))
            scores[own, block] = _add_marginal(projection, groups[own], density[:, block], freedom)
        density[np.intersect1d(groups[own], np.flatnonzero(freedom < _MIN_FREEDOM))] = np.nan
    return LeftOut(density[:-1], conditional, scores)


def _add_marginal(projection: Projection, groups: Array, density: Array, freedom: Array) -> Array:
    """Add ½ log |I − H| − ½ rᵀ (I − H)⁻¹ r of each group to `density`. Return the normal scores.

    `freedom` keeps, for each group, the most that the least eigenvalue of I − H has been.
    """
    r, tiny = projection.residuals, np.finfo(float).eps
    leverages = np.square(projection.local).sum(axis=-1) + np.square(projection.shared).sum(axis=-1)
    variances = np.maximum(1 - leverages, tiny)
    scores = -r / np.sqrt(variances)
    sizes = np.bincount(groups + 1)[groups + 1]
    alone = (sizes == 1) & (groups >= 0)
    density[groups[alone]] += (np.log(variances) - scores**2)[:, alone].T / 2
    freedom[groups[alone]] = np.maximum(freedom[groups[alone]], variances[:, alone].max(axis=0))
    for group in np.unique(groups[(sizes > 1) & (groups >= 0)]):
        rows = np.flatnonzero(groups == group)
        axes, lengths, _ = np.linalg.svd(projection.select_rows(rows), full_matrices=False)
        free = np.maximum(1 - lengths**2, tiny)
        along = np.einsum("tnc,tn->tc", axes, r[:, rows])
        squares = np.square(r[:, rows]).sum(axis=1) + (along**2 * lengths**2 / free).sum(axis=1)
        density[group] += (np.log(free).sum(axis=1) - squares) / 2
        freedom[group] = max(freedom[group], free.min(axis=1).max())
    return scores.T


def _are_independent(likelihood: CorrelatedNormal, groups: Array) -> bool:
    """Tell whether each series of autocorrelated readings lies within one group."""
    if not isinstance(likelihood, Autoregression):
        return bool(np.ptp(groups) == 0)
    return not likelihood.lags.ravel()[1:][np.diff(groups) != 0].any()


def _add_correlated_groups(
    o: Observation, weighted: Array, parameter: Array, groups: Array, density: Array
) -> None:
    """Add ½ log |P| − ½ gᵀ P⁻¹ g, where P is a group's block of the inverse correlation matrix."""
    size = o.values.size
    if size > _MAX_CORRELATED:
        raise BayesGumError(
            f"compare: groups can be cut from at most {_MAX_CORRELATED:,} correlated readings, and "
            f"{o.name} has {size:,}. Leave by out, or make each series one group."
        )
    errors, leaf = placeholder(o.values.shape), placeholder(o.dof.shape)
    assert isinstance(o.likelihood, CorrelatedNormal)
    program = Program([o.likelihood.apply_precision(errors, leaf)[0]], rank=2)
    identity = np.eye(size).reshape(*o.values.shape, size, 1)
    parameter = parameter.reshape(*o.dof.shape, 1, -1)
    step = max(_NUMBERS_AT_ONCE // size**2, 1)
    for start in range(0, weighted.shape[1], step):
        block = slice(start, start + step)
        given = {errors: identity, leaf: parameter[..., slice(1) if o.dof.is_constant else block]}
        precision = program(given)[0].reshape(size, size, -1).T
        for group in np.unique(groups):
            rows = np.flatnonzero(groups == group)
            matrix, g = precision[:, rows[:, None], rows], weighted[rows, block].T[..., None]
            squares = (g * np.linalg.solve(matrix, g)).sum(axis=(1, 2))
            density[group, block] += (np.linalg.slogdet(matrix)[1] - squares) / 2


def smooth_weights(log_density: Array) -> tuple[Array, Array]:
    """Return the normalised log weights that leave out each row, and their Pareto k."""
    from scipy.special import logsumexp

    log_weights, k = -log_density, np.zeros(len(log_density))
    for row, terms in enumerate(log_density):
        # ArviZ refuses weights without a tail, which a constant density gives.
        if np.ptp(terms) > _MIN_LOG_RANGE and (shape := pareto_k(-terms)) is not None:
            k[row] = shape
            if np.isfinite(shape):
                smoothed = arviz().psislw(terms.copy())[0]
                log_weights[row] = smoothed if np.isfinite(smoothed).all() else -terms
    return log_weights - logsumexp(log_weights, axis=1, keepdims=True), k
