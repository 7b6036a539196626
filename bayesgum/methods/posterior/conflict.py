"""Signs that the observations disagree with the priors, or with their own stated noise."""

from __future__ import annotations

import math

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions import Flat, Rectangular
from bayesgum.distributions.base import special
from bayesgum.engine.estimates import inputs_of
from bayesgum.engine.vector_function import VectorFunction, split
from bayesgum.errors import listing
from bayesgum.graph.input import Input
from bayesgum.graph.node import element_names
from bayesgum.methods.checks import name_worst_readings
from bayesgum.methods.posterior.density.problem import Problem
from bayesgum.results.warning import ResultWarning

# The probability of a false alarm that each check allows.
_LEVEL = 0.001
# Draws that press on a limit are exponential: their mean distance from it is about their u, and
# 16 % of them lie within a quarter of the median distance.
_PRESSED_RATIO, _CROWDED = (0.8, 1.07), 0.13
# With this share of the draws within half a u of a limit, the limit changes u by some per cent.
_AT_LIMIT = 0.025
# A prior is dense at a limit if it has half the density there that it has at its median. A limit of
# zero is tried from this distance.
_DENSE, _TINY = math.log(2), 1e-200


def find_conflicts(problem: Problem, x: Array, angles: list[str]) -> list[ResultWarning]:
    """Return the warnings, given some of the draws `x`. The limits of `angles` are no ends."""
    found = _check_default_range(problem, x)
    noise = set(inputs_of(q for o in problem.observations for q in (o.spread, o.dof)))
    noise |= set(inputs_of(q for item in problem.inputs for q in item.operands))
    # These likelihoods may fall exponentially from a limit, as that of no failures does.
    counts = any(
        o.likelihood.is_count or o.is_censored.any() or not o.likelihood.has_values
        for o in problem.observations
    )
    strained = []
    for item, draws in zip(problem.inputs, split(x, problem.inputs).values(), strict=True):
        if not item.is_hierarchical and item.name not in angles:
            is_far = _is_far_in_tail(item, draws, problem.size)
            # Beside a limit at which it is dense, a prior is as good as flat, and has no tail.
            is_flat = is_far & _is_beside_dense_limit(item, draws) if is_far.any() else is_far
            flagged = is_far & ~is_flat
            is_flat = is_flat | isinstance(item.distribution, Flat | Rectangular)
            if item not in noise and not counts and is_flat.any():
                flagged = flagged | (is_flat & _is_pressed_against_limit(item, draws))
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
    return found + _check_fit(problem, x)


def _check_default_range(problem: Problem, x: Array) -> list[ResultWarning]:
    """Warn if limits that `calibration` chose, and not the user, cut a sample's posterior off."""
    cut_off = []
    for item, draws in zip(problem.inputs, split(x, problem.inputs).values(), strict=True):
        if item.name in problem.model.notes.get("default_range", ()):
            low, high = item.over_trials().support()
            gaps = np.minimum(draws - low, high - draws) / draws.std(axis=-1, keepdims=True)
            cut_off += [item.name] * bool(((gaps < 0.5).mean(axis=-1) > _AT_LIMIT).any())
    message = (
        f"The posterior of {listing(cut_off)} is cut off by the default x_range, a quarter of the "
        "standards' range beyond them. Give x_range, if the curve holds that far."
    )
    return [ResultWarning("prior_conflict", message)] if cut_off else []


def _is_far_in_tail(item: Input, draws: Array, tests: int) -> Array:
    """Test the draws' normal scores under the prior; exact for a normal prior and likelihood."""
    prior = item.over_trials()
    if not prior.proper or (item.prior and isinstance(prior, Rectangular)):
        return np.zeros(item.shape, dtype=bool)
    z = special().ndtri(np.clip(prior.cdf(draws), 1e-15, 1 - 1e-15))
    distance = np.abs(z.mean(axis=-1)) / np.sqrt(np.maximum(1 - z.var(axis=-1), 0.25))
    return distance > -special().ndtri(_LEVEL / 2 / tests)


def _is_beside_dense_limit(item: Input, draws: Array) -> Array:
    """Tell whether the prior is dense at the limit on the draws' side, as `half_normal` is.

    A rectangular measurement is left out, since its limits state an order of magnitude.
    """
    prior = item.over_trials()
    if isinstance(prior, Rectangular):
        return np.zeros(item.shape, dtype=bool)
    median = prior.quantile(np.array([0.5]))
    limit = np.where(draws.mean(axis=-1, keepdims=True) < median, *prior.support())
    inside = limit + np.sign(median - limit) * np.maximum(abs(np.spacing(limit)), _TINY)
    rise = prior.log_density(inside) - prior.log_density(median)
    return np.asarray(np.isfinite(limit) & (rise > -_DENSE))[..., 0]


def _is_pressed_against_limit(item: Input, draws: Array) -> Array:
    """Tell whether the likelihood seems to peak three u or more beyond a limit."""
    low, high = item.over_trials().support()
    mean, u = draws.mean(axis=-1, keepdims=True), draws.std(axis=-1, keepdims=True)
    gap = np.minimum(mean - low, high - mean)
    if not (pressed := (gap > _PRESSED_RATIO[0] * u) & (gap < _PRESSED_RATIO[1] * u)).any():
        return np.zeros(item.shape, dtype=bool)
    gaps = np.minimum(draws - low, high - draws)
    # A long tail also has a mean near its u, but it has few draws right at the limit.
    median = np.median(gaps, axis=-1, keepdims=True)
    crowded = (gaps < median / 4).mean(axis=-1) > _CROWDED
    # So may two modes, but their median is not ln 2 times the mean.
    return np.asarray((pressed & (np.abs(median / gap - math.log(2)) < 0.15))[..., 0] & crowded)


def _check_fit(problem: Problem, x: Array) -> list[ResultWarning]:
    """Test the posterior predictive probability of χ², for the likelihoods that have one."""
    tested = [o for o in problem.observations if o.likelihood.supports("squared_residual")]
    if not tested:
        return []
    count = sum(o.values.size for o in tested)
    function = VectorFunction([o.squared_residuals() for o in tested], problem.inputs)
    most = max(2**22 // function.program.width, 8) if problem.is_quick else 8
    squares = function(x[:, :: math.ceil(x.shape[1] / most)])
    chi_squared = squares.sum(axis=0)
    if special().chdtrc(count, chi_squared).mean() >= _LEVEL:
        return []
    message = (
        f"The readings lie further from the predictions than their noise allows: χ² is about "
        f"{np.median(chi_squared):.4g} for {count} readings, so the uncertainties are too small. "
        f"{name_worst_readings(tested, np.median(squares, axis=1))} Check those, the model and the "
        "priors, or make u an unknown_scale."
    )
    return [ResultWarning("poor_fit", message)]
