"""Warn where a fit rests on what least squares assumes: known weights, and no hard limits."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions.base import special
from bayesgum.engine.vector_function import split
from bayesgum.errors import listing
from bayesgum.graph.input import Input
from bayesgum.graph.node import element_names
from bayesgum.methods.gum.fitting import Solution
from bayesgum.methods.gum.problem import FitProblem, noise_factor
from bayesgum.model import decorrelation
from bayesgum.model.canonical import elements_of, uncertain_groups
from bayesgum.model.correlation import CorrelatedGroup
from bayesgum.model.model import Model
from bayesgum.numerics.factorisation import row_norms
from bayesgum.numerics.krylov import span_krylov
from bayesgum.numerics.low_rank import scale_rows, to_array
from bayesgum.results.warning import ResultWarning

#: Estimated weights warn if they may add this share to u. A 95 % interval then covers about 92 %.
_MAX_GROWTH_OF_U = 0.1
#: A scale that came out small by chance hides the doubt about its weight. So it is also tried up to
#: its upper confidence limit with this tail probability, but at most at this multiple of s².
_SCALE_TAIL, _MAX_VARIANCE_RATIO = 0.01, 1e4
#: In a large fit, the weights that bear on one estimate are found in so many directions.
_KRYLOV_DIRECTIONS = 32
#: Least squares takes every distribution as normal, which already puts some probability beyond its
#: limits. The fit may add this much on either side: one tail of a 95 % interval.
_MAX_ADDED_PROBABILITY = 0.025


def check_assumptions(
    model: Model, problem: FitProblem, solution: Solution, moments: bool = False
) -> list[ResultWarning]:
    """Return the warnings that `gum` and `monte_carlo` share, since both rest on this fit."""
    return [
        *_check_weights(problem, solution),
        *_check_input_limits(model, problem, solution, moments),
        *_check_noise_limits(problem, solution),
    ]


def _check_weights(problem: FitProblem, solution: Solution) -> list[ResultWarning]:
    """Warn where a scale from few readings decides how far they outweigh other evidence.

    A weighted mean's variance is then too small by the share 4 Σ w (1 − w)/ν, to first order in
    1/ν. In a general fit the weights w are the eigenvalues of QᵀQ over one scale's readings.
    """
    if np.sqrt(1 + (1 / solution.scale_dof[solution.has_scatter]).sum()) <= 1 + _MAX_GROWTH_OF_U:
        return []  # Not even the worst weights, of one half, would matter.
    estimates = solution.factors.covariance_factor()[: problem.free or None]
    of_readings = solution.factors.q[: problem.readings]
    growth = np.zeros((len(solution.scales), estimates.shape[0]))
    for index in np.flatnonzero(solution.has_scatter):
        dof, own = solution.scale_dof[index], of_readings[solution.scale_index == index]
        weights, shares = _decompose_weights(own, estimates)
        ratio = 1 / max(special().chdtri(dof, 1 - _SCALE_TAIL) / dof, 1 / _MAX_VARIANCE_RATIO)
        worst = np.clip(0.5, weights / (weights + max(ratio, 1) * (1 - weights)), weights)
        growth[index] = (shares * (4 * worst * (1 - worst) / dof)).sum(axis=1)
    affected = np.flatnonzero(np.sqrt(1 + growth.sum(axis=0)) > 1 + _MAX_GROWTH_OF_U)
    if not len(affected):
        return []
    variables, scales = elements_of(problem.variables), elements_of(problem.scales)
    of_scales = growth[:, affected].max(axis=1)
    blamed = np.flatnonzero(of_scales > 0.01 * of_scales.max())
    message = (
        f"The u of {listing(variables[i] for i in affected)} may be too small: the weights of the "
        f"readings follow from {listing(scales[i] for i in blamed)}, for which there are too few "
        "of them. Let readings of like spread share one unknown_scale, give u a value, or use "
        "posterior."
    )
    return [ResultWarning("uncertain_weights", message)]


def _decompose_weights(own: Any, estimates: Any) -> tuple[Array, Array]:
    """Return the eigenvalues of QᵀQ over some readings, and each estimate's shares in them.

    `own` holds those readings' rows of Q, and `estimates` rows of the covariance's factor.
    """
    count = estimates.shape[0]
    if isinstance(own, np.ndarray) or min(own.shape) <= _KRYLOV_DIRECTIONS * count:
        _, singular, axes = np.linalg.svd(to_array(own), full_matrices=False)
        shares = (estimates @ axes.T / row_norms(estimates)[:, None]) ** 2
        return np.minimum(singular**2, 1), shares
    weights, shares = np.zeros((2, count, _KRYLOV_DIRECTIONS))
    for row, start in enumerate(to_array(scale_rows(estimates, 1 / row_norms(estimates)))):
        basis = span_krylov(lambda v: own.T @ (own @ v), start, _KRYLOV_DIRECTIONS)
        _, singular, axes = np.linalg.svd(own @ basis, full_matrices=False)
        weights[row, : len(axes)], shares[row, : len(axes)] = singular**2, axes[:, 0] ** 2
    return np.minimum(weights, 1), shares


def _passes_limits(before: tuple[Array, Array], after: tuple[Array, Array], limits: tuple) -> Array:
    """Tell whether a normal distribution, as (mean, sd), has moved probability beyond `limits`."""
    low, high = limits
    with np.errstate(all="ignore"):
        old, new = (
            special().ndtr(np.array([(low - mean) / sd, (mean - high) / sd]))
            for mean, sd in (before, after)
        )
    return np.asarray((new - old > _MAX_ADDED_PROBABILITY).any(axis=0))


def _adjusted_inputs(
    model: Model, problem: FitProblem, solution: Solution, moments: bool
) -> Iterator[tuple[Input, Array, Array]]:
    """Yield each measured input that the fit may have moved, with its new estimate and u."""
    groups = {decorrelation.latent_name(g): g for g in uncertain_groups(model, priors=False)}
    factor = solution.factors.covariance_factor()
    positions = split(np.arange(len(solution.x)), problem.variables)
    for item in problem.adjusted.inputs:
        at = positions[item].ravel()
        if item.name not in groups:
            yield item, solution.x[at], row_norms(factor[at])
            continue
        group = groups[item.name]
        if len(group.inputs) == 1:  # A joint normal or t, which has no limits.
            continue
        chol = decorrelation.factor_for_propagation(group, moments)
        if group.is_elementwise:
            yield from _adjust_vectors(group, chol, solution.x[at], factor[at], moments)
            continue
        for member, row in zip(group.inputs, chol, strict=True):
            value, u, _ = decorrelation.summary(member, moments)
            yield member, value + u * (row @ solution.x[at]), u * np.linalg.norm(row @ factor[at])


def _adjust_vectors(
    group: CorrelatedGroup, chol: Array, scores: Array, factor: Any, moments: bool
) -> Iterator[tuple[Input, Array, Array]]:
    """Do the work of `_adjusted_inputs` for vectors that are correlated element by element."""
    k = len(group.inputs)
    for j, (member, order) in enumerate(zip(group.inputs, group.orders, strict=True)):
        if (
            np.isinf(member.distribution.support()[0]).all()
            and np.isinf(member.distribution.support()[1]).all()
        ):
            continue
        value, u, _ = map(member.per_element, decorrelation.summary(member, moments))
        shift = (chol[:, j] * scores.reshape(-1, k)).sum(axis=1)
        spread = row_norms(sum(chol[:, j, i, None] * factor[i::k] for i in range(k)))
        yield member, value + u * shift[np.argsort(order)], u * spread[np.argsort(order)]


def _check_input_limits(
    model: Model, problem: FitProblem, solution: Solution, moments: bool
) -> list[ResultWarning]:
    crossed = []
    for item, value, u in _adjusted_inputs(model, problem, solution, moments):
        mean, sd, _ = map(item.per_element, decorrelation.summary(item, moments))
        limits = tuple(map(item.per_element, item.distribution.support()))
        passes = _passes_limits((mean, sd), (np.ravel(value), np.ravel(u)), limits)
        if passes.any():
            names = element_names(item.name, item.shape)
            crossed += [names[index] for index in np.flatnonzero(passes)]
    message = (
        f"The readings move {listing(crossed)} up to or beyond the limits of its distribution, "
        "which least squares ignores. Use posterior, which respects them."
    )
    return [ResultWarning("crosses_bound", message)] if crossed else []


def _check_noise_limits(problem: FitProblem, solution: Solution) -> list[ResultWarning]:
    """Warn where a prediction reaches further from a reading than that reading's noise can."""
    bounded = [o for o in problem.observations if o.likelihood.has_hard_limits]
    if not bounded:
        return []
    residuals = problem.residuals(solution.x[:, None], problem.given(solution.u))[:, 0]
    positions = split(np.arange(problem.readings), problem.values)
    crossed = []
    for o, at in zip(problem.observations, positions.values(), strict=True):
        if o in bounded and o.spread.is_constant:
            # In units of a reading's u, and from that reading.
            ends = o.likelihood.error_distribution(o.dof.detail).support()
            limits = tuple(end / noise_factor(o) for end in ends)
            fitted = residuals[at.ravel()], row_norms(solution.factors.q[at.ravel()])
            if _passes_limits((np.zeros(1), np.ones(1)), fitted, limits).any():
                crossed.append(str(o.name))
    message = (
        f"The result includes values that the readings of {listing(crossed)} rule out, because "
        "their noise has limits, which least squares ignores. Use posterior, which respects them."
    )
    return [ResultWarning("crosses_bound", message)] if crossed else []
