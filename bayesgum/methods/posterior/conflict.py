"""Signs that the observations disagree with the priors, or with their own stated noise."""

from __future__ import annotations

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions import Flat, Rectangular
from bayesgum.distributions.base import special
from bayesgum.engine.estimates import inputs_of
from bayesgum.engine.vector_function import VectorFunction, split
from bayesgum.errors import listing
from bayesgum.graph.input import Input
from bayesgum.graph.node import element_names
from bayesgum.methods.posterior.problem import Problem, total
from bayesgum.results.warning import ResultWarning

_LEVEL = 0.001


def conflicts(problem: Problem, x: Array) -> list[ResultWarning]:
    """`x` holds the posterior's draws."""
    found = []
    some = x[:, :: max(x.shape[1] // 4000, 1)]
    noise = set(inputs_of(q for o in problem.observations for q in (o.spread, o.dof)))
    noise |= set(inputs_of(q for item in problem.inputs for q in item.operands))
    counts = any(o.likelihood.is_count for o in problem.observations)
    strained = []
    for item, draws in zip(problem.inputs, split(some, problem.inputs).values(), strict=True):
        if not item.is_hierarchical:
            flagged = _far_in_tail(item, draws, problem.size)
            if item not in noise and not counts:
                flagged = flagged | _pressed_against_limit(item, draws)
            strained += [
                e
                for e, bad in zip(
                    element_names(item.name, item.shape), np.ravel(flagged), strict=True
                )
                if bad
            ]
    if strained:
        message = (
            f"The observations conflict with what was stated about {listing(strained)}: they lie "
            "far in its tail or beyond its limits, so the result is a compromise that neither "
            "supports. Check the prior, the readings and their units."
        )
        found.append(ResultWarning("prior_conflict", message))
    return found + _misfit(problem, some)


def _far_in_tail(item: Input, draws: Array, tests: int) -> Array:
    """For a Gaussian prior and likelihood this is their distance over its standard deviation."""
    law = item.over_trials()
    if not law.proper or (item.prior and isinstance(law, Rectangular)):
        return np.zeros(item.shape, dtype=bool)
    z = special().ndtri(np.clip(law.cdf(draws), 1e-15, 1 - 1e-15))
    distance = np.abs(z.mean(axis=-1)) / np.sqrt(np.maximum(1 - z.var(axis=-1), 0.25))
    return distance > -special().ndtri(_LEVEL / 2 / tests)


def _pressed_against_limit(item: Input, draws: Array) -> Array:
    """A likelihood that peaks three u beyond a limit leaves an exponential, whose mean is its u."""
    law = item.over_trials()
    if not isinstance(law, Flat | Rectangular):
        return np.zeros(item.shape, dtype=bool)
    mean, u = draws.mean(axis=-1, keepdims=True), draws.std(axis=-1, keepdims=True)
    gap = np.minimum(mean - law.low, law.high - mean)
    if not (pressed := (gap < 1.07 * u) & (gap > 0.8 * u)).any():
        return np.zeros(item.shape, dtype=bool)
    gaps = np.minimum(draws - law.low, law.high - draws)
    # A long tail also has a mean near its u, but it has few draws right at the limit.
    crowded = (gaps < np.median(gaps, axis=-1, keepdims=True) / 4).mean(axis=-1) > 0.13
    return np.asarray(pressed[..., 0] & crowded)


def _misfit(problem: Problem, x: Array) -> list[ResultWarning]:
    """The posterior predictive probability of χ², for noise that has one."""
    tested = [o for o in problem.observations if o.likelihood.supports("squared_residual")]
    if not tested:
        return []
    count = sum(o.values.size for o in tested)
    function = VectorFunction([total([o.squared_residuals() for o in tested])], problem.inputs)
    most = max(2**22 // function.program.width, 8) if problem.quick else 8
    chi_squared = function(x[:, :: -(-x.shape[1] // most)])[0]
    # The first few draws are usually enough to bring the mean of them all to the level.
    for some in (chi_squared[:64], chi_squared):
        if special().chdtrc(count, some).sum() >= _LEVEL * len(chi_squared):
            return []
    message = (
        f"The readings lie further from the predictions than their noise allows: χ² is about "
        f"{np.median(chi_squared):.4g} for {count} readings, so the uncertainties are too small. "
        "Check the model and the priors, look for outliers, or make u an unknown_scale."
    )
    return [ResultWarning("poor_fit", message)]
