"""Correlated inputs with their own marginals, joined by a Gaussian copula, for sampling."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions import Gamma, Normal, Rectangular, StudentT, copula
from bayesgum.errors import BayesGumError, listing
from bayesgum.graph.input import Input
from bayesgum.graph.quantity import Quantity, call
from bayesgum.model.correlation import CorrelatedGroup, factor_correlation
from bayesgum.model.decorrelation.propagation import factor_for_propagation
from bayesgum.model.decorrelation.scores import (
    correlate,
    decorrelate,
    find_latent_shape,
    gather,
    get_dof_of_t,
    latent_name,
    make_latent,
    scatter,
)
from bayesgum.ops.black_box import BlackBox

# The step, in normal scores, by which a marginal's quantile function is differentiated.
_SCORE_STEP = 1e-3
# A correlation may exceed the marginals' range by this much, which is that range's own error.
_RANGE_TOLERANCE = 1e-6
# Distributions have one shape if their standardised quantiles at these scores agree so closely.
_SHAPE_SCORES, _SHAPE_DECIMALS = np.linspace(-3, 3, 7), 4


def latent_draws(group: CorrelatedGroup) -> tuple[str, Quantity]:
    """Return the name of `for_propagation`'s latent input, and a quantity to draw in its place.

    With that quantity, the members have their true marginals.
    """
    chol = factor_for_propagation(group, moments=False)
    scores = []
    for item, member in for_sampling(group).items():
        value, u, _ = item.distribution.gum_summary()
        scores.append((member - value) / np.where(u > 0, u, 1))
    return latent_name(group), decorrelate(group, chol, scores)


def for_sampling(group: CorrelatedGroup) -> dict[Input, Quantity]:
    """Write each member as a function of normal scores: its own marginal in a Gaussian copula.

    Members with a t distribution and equal degrees of freedom share their χ² divisor, which
    makes them the multivariate t of JCGM 102, 5.3.2.
    """
    chol = factor_correlation(_copula_matrix(group), large=len(group.inputs) == 1)
    if chol is None:
        raise BayesGumError(
            f"correlations: no Gaussian copula gives {listing(group.names)} both their "
            "distributions and these correlations. Weaken them, or state the shared effect as an "
            "input of its own."
        )
    latent = make_latent(group, Normal, 0, 1, shape=find_latent_shape(group, chol))
    dof = gather(group, list(map(get_dof_of_t, group.inputs)))
    divisors: dict[int, Quantity] = {}
    members = {}
    for j, (item, z) in enumerate(
        zip(group.inputs, list(correlate(group, chol, latent)), strict=True)
    ):
        marginal, parameters = item.distribution, item.operands
        if isinstance(marginal, StudentT):
            divisor: Any = 1
            if np.isfinite(dof[:, j]).all():
                divisors[j] = _find_divisor(group, dof, j, divisors)
                divisor = scatter(group, j, divisors[j])
            members[item] = parameters[0] + parameters[1] * z / divisor
        elif isinstance(marginal, Normal):
            members[item] = parameters[0] + parameters[1] * z
        elif isinstance(marginal, Rectangular):
            members[item] = parameters[0] + (parameters[1] - parameters[0]) * call("ndtr", z)
        else:
            transform = functools.partial(
                copula.from_normal_score, item.over_trials() if item.shape else marginal
            )
            members[item] = BlackBox(transform, _SCORE_STEP).of(z)
    return members


def _find_divisor(
    group: CorrelatedGroup, dof: Array, j: int, earlier: dict[int, Quantity]
) -> Quantity:
    """Return √(χ²/ν) at each point for member `j`: that of an `earlier` one where ν is the same."""
    shared = {i: dof[:, i] == dof[:, j] for i in earlier}
    for i, is_same in shared.items():
        if is_same.all():
            return earlier[i]
    half = dof[:, j] / 2 if group.is_elementwise and not group.is_pooled else dof[0, j] / 2
    tag = f" precision {group.names[j] if group.is_elementwise else format(dof[0, j], 'g')}"
    divisor = call("sqrt", make_latent(group, Gamma, half, half, shape=np.shape(half), tag=tag))
    for i, is_same in shared.items():
        divisor = call("where", is_same, earlier[i], divisor) if is_same.any() else divisor
    return divisor


def _copula_matrix(group: CorrelatedGroup) -> Array:
    """Return the scores' correlation that gives the members their stated correlations."""
    # For t inputs r is the correlation of the scale matrix, so they count as normal here.
    others = [q for q in group.inputs if not isinstance(q.distribution, Normal | StudentT)]
    if not others:
        return group.correlation
    for item in others:
        if not np.isfinite(item.distribution.moments()[1]).all():
            raise BayesGumError(
                f"correlations: {item.name} has no variance, so it has no correlation either. "
                "Remove the correlation, or give it a distribution with lighter tails."
            )
    if not group.is_elementwise:
        marginals = [q.distribution if q in others else None for q in group.inputs]
        return _match_correlation(
            group, group.correlation, list(map(copula.hermite_coefficients, marginals))
        )
    # Points whose marginals have the same shapes, and the same correlations, are solved once.
    shapes = [_classify_shapes(q) if q in others else (0, [None]) for q in group.inputs]
    series = [list(map(copula.hermite_coefficients, marginals)) for _, marginals in shapes]
    classes, k = gather(group, [own for own, _ in shapes]), len(group.inputs)
    stated = np.broadcast_to(group.correlation.reshape(-1, k * k), (len(classes), k * k))
    cases, case = np.unique(np.hstack([classes, stated]), axis=0, return_inverse=True)
    solved = [
        _match_correlation(
            group, row[k:].reshape(k, k), [x[int(i)] for x, i in zip(series, row, strict=False)]
        )
        for row in cases
    ]
    return np.array(solved)[case.ravel()]


def _classify_shapes(item: Input) -> tuple[Array, list[Any]]:
    """Number the elements by their distribution's shape, and give one marginal of each shape."""
    mean, sd = (item.per_element(x)[:, None] for x in item.distribution.moments())
    quantiles = copula.from_normal_score(item.over_trials(), _SHAPE_SCORES)
    table = np.broadcast_to(quantiles, (*item.shape, len(_SHAPE_SCORES))).reshape(item.size, -1)
    standard = np.round((table - mean) / np.where(sd > 0, sd, np.inf), _SHAPE_DECIMALS) + 0.0
    _, first, classes = np.unique(standard, axis=0, return_index=True, return_inverse=True)
    parameters = [item.per_element(q.detail) for q in item.operands]
    marginals = [item.family(*(x[i] for x in parameters)) if sd[i] else None for i in first]
    return classes.reshape(item.shape), marginals


def _match_correlation(group: CorrelatedGroup, stated: Array, series: list[Array]) -> Array:
    """Solve for one matrix, given each member's Hermite coefficients."""
    matrix = stated.copy()
    for i, j in zip(*np.nonzero(np.triu(matrix, 1)), strict=True):
        low, high = copula.correlation_range(series[i], series[j])
        if not low - _RANGE_TOLERANCE <= matrix[i, j] <= high + _RANGE_TOLERANCE:
            raise BayesGumError(
                f"correlation of {group.names[i]} and {group.names[j]}: their distributions "
                f"cannot reach r = {matrix[i, j]:g}. Give an r from {low:.4f} to {high:.4f}, or "
                "state the shared effect as an input of its own."
            )
        matrix[i, j] = matrix[j, i] = copula.copula_parameter(series[i], series[j], matrix[i, j])
    return matrix
