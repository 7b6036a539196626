"""Correlated inputs as linear functions of scores, for the law of propagation."""

from __future__ import annotations

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions import Normal, StudentT
from bayesgum.distributions.base import special
from bayesgum.errors import NotApplicableError
from bayesgum.graph.input import Input
from bayesgum.graph.quantity import Quantity, literal
from bayesgum.model.correlation import CorrelatedGroup, factor_correlation
from bayesgum.model.decorrelation.scores import (
    correlate,
    find_latent_shape,
    gather,
    get_dof_of_t,
    make_latent,
)


def summary(item: Input, moments: bool) -> tuple[Array, Array, Array]:
    """Return the GUM's estimate, u and dof; with `moments`, the distribution's own mean and sd."""
    distribution = item.distribution
    return (*distribution.moments(), np.asarray(np.inf)) if moments else distribution.gum_summary()


def factor_for_propagation(group: CorrelatedGroup, moments: bool) -> Array:
    """Factor the members' correlation matrix; with `moments`, that of their joint distribution.

    The r of a t input is that of the scale matrix. Its χ² divisor adds variance that is shared only
    with members of equal degrees of freedom, so its correlation with the others is weaker.
    """
    correlation = group.correlation
    if moments and len(group.inputs) > 1:
        dof = gather(group, list(map(get_dof_of_t, group.inputs)))
        if (is_t := np.isfinite(dof) & (dof > 2)).any():
            # The mean of the divisor's reciprocal, over its root mean square.
            half, share = dof[is_t] / 2, np.ones(dof.shape)
            share[is_t] = np.sqrt(half - 1) / special().poch(half - 0.5, 0.5)
            is_shared = dof[:, :, None] == dof[:, None]
            factors = np.where(is_shared, 1.0, share[:, :, None] * share[:, None])
            correlation = correlation * (factors if group.is_elementwise else factors[0])
    chol = factor_correlation(correlation, large=len(group.inputs) == 1)
    assert chol is not None
    return chol


def for_propagation(group: CorrelatedGroup, moments: bool) -> dict[Input, Quantity]:
    """Write each member as estimate + u·z, with correlated z, for the law of propagation.

    The group, or each of its points, has the fewest degrees of freedom found among its members.
    """
    chol = factor_for_propagation(group, moments)
    summaries = [summary(item, moments) for item in group.inputs]
    for item, (_, u, _) in zip(group.inputs, summaries, strict=True):
        require_variance(item, u)
    dof = gather(group, [dof for _, _, dof in summaries]).min(axis=1, keepdims=True)
    shape = find_latent_shape(group, chol)
    if np.isfinite(dof).any():
        is_shared = len(dof) == 1 or group.is_pooled
        z = make_latent(group, StudentT, 0, 1, dof.item(0) if is_shared else dof, shape=shape)
    else:
        z = make_latent(group, Normal, 0, 1, shape=shape)
    members = zip(group.inputs, summaries, correlate(group, chol, z), strict=True)
    return {item: literal(value) + literal(u) * score for item, (value, u, _), score in members}


def require_variance(item: Input, u: Array) -> None:
    """Refuse an input whose standard uncertainty `u` is not finite."""
    if not np.isfinite(u).all():
        raise NotApplicableError(
            f"{item.name} has no standard deviation for the law of propagation or for least "
            "squares to use. Sample the model instead; or, if it is to be estimated from the "
            "observations, mark it with prior=True."
        )
