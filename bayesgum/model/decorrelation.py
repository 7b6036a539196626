"""Correlated inputs, rewritten as functions of independent ones."""

from __future__ import annotations

import functools

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions import Gamma, Normal, Rectangular, StudentT, copula
from bayesgum.distributions.base import special
from bayesgum.errors import BayesGumError, NotApplicableError, listing
from bayesgum.graph.input import Input
from bayesgum.graph.quantity import Quantity, call, literal
from bayesgum.model.correlation import CorrelatedGroup, factor_correlation
from bayesgum.ops.black_box import BlackBox

#: The `kind` of an input that stands for a whole group. Its name lists the group's members.
LATENT = "latent"

# The step, in normal scores, by which a marginal's quantile function is differentiated.
_SCORE_STEP = 1e-3
# A correlation may exceed the marginals' range by this much, which is that range's own error.
_RANGE_TOLERANCE = 1e-6


def latent_name(group: CorrelatedGroup) -> str:
    """Name the input that stands for a group."""
    return f"({listing(group.names, most=4)})"


def _make_latent(
    group: CorrelatedGroup, family: type, *parameters: float, size: int, tag: str = ""
) -> Input:
    latent = Input(
        latent_name(group) + tag,
        family,
        [literal(parameter) for parameter in parameters],
        shape=(size,) if size else (),
        kind=LATENT,
    )
    latent.serial = group.inputs[0].serial
    return latent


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
    marginals = [item.distribution for item in group.inputs]
    dof = np.array([float(d.dof) if isinstance(d, StudentT) else np.inf for d in marginals])
    if moments and (is_t := np.isfinite(dof) & (dof > 2)).any():
        # The mean of the divisor's reciprocal, over its root mean square.
        half, share = dof[is_t] / 2, np.ones(len(dof))
        share[is_t] = np.sqrt(half - 1) / special().poch(half - 0.5, 0.5)
        correlation = correlation * np.where(dof[:, None] == dof, 1.0, np.outer(share, share))
    chol = factor_correlation(correlation)
    assert chol is not None
    return chol


def for_propagation(group: CorrelatedGroup, moments: bool) -> dict[Input, Quantity]:
    """Write each member as estimate + u·z, with correlated z, for the law of propagation.

    The group has the fewest degrees of freedom found among its members.
    """
    chol = factor_for_propagation(group, moments)
    summaries = [summary(item, moments) for item in group.inputs]
    for item, (_, u, _) in zip(group.inputs, summaries, strict=True):
        require_variance(item, u)
    dof = min(float(dof) for _, _, dof in summaries)
    if np.isfinite(dof):
        z = chol @ _make_latent(group, StudentT, 0, 1, dof, size=chol.shape[1])
    else:
        z = chol @ _make_latent(group, Normal, 0, 1, size=chol.shape[1])
    return {
        item: literal(value) + literal(u) * z[index]
        for index, (item, (value, u, _)) in enumerate(zip(group.inputs, summaries, strict=True))
    }


def require_variance(item: Input, u: Array) -> None:
    """Refuse an input whose standard uncertainty `u` is not finite."""
    if not np.isfinite(u).all():
        raise NotApplicableError(
            f"{item.name} has no standard deviation for the law of propagation or for least "
            "squares to use. Sample the model instead; or, if it is to be estimated from the "
            "observations, mark it with prior=True."
        )


def latent_draws(group: CorrelatedGroup) -> tuple[str, Quantity]:
    """Return the name of `for_propagation`'s latent input, and a quantity to draw in its place.

    With that quantity, the members have their true marginals.
    """
    chol = factor_for_propagation(group, moments=False)
    scores = []
    for item, member in for_sampling(group).items():
        value, u, _ = item.distribution.gum_summary()
        scores.append((member - value) / u)
    return latent_name(group), np.linalg.pinv(chol) @ call("stack", scores)


def for_sampling(group: CorrelatedGroup) -> dict[Input, Quantity]:
    """Write each member as a function of normal scores: its own marginal in a Gaussian copula.

    Members with a t distribution and equal degrees of freedom share their χ² divisor, which
    makes them the multivariate t of JCGM 102, 5.3.2.
    """
    chol = factor_correlation(_copula_matrix(group))
    if chol is None:
        raise BayesGumError(
            f"correlations: no Gaussian copula gives {listing(group.names)} both their "
            "distributions and these correlations. Weaken them, or state the shared effect as an "
            "input of its own."
        )
    scores = chol @ _make_latent(group, Normal, 0, 1, size=chol.shape[1])
    divisors: dict[float, Quantity] = {}
    members = {}
    for item, z in zip(group.inputs, scores, strict=True):
        marginal, parameters = item.distribution, item.operands
        if isinstance(marginal, StudentT):
            dof = float(marginal.dof)
            if np.isfinite(dof) and dof not in divisors:
                precision = _make_latent(
                    group, Gamma, dof / 2, dof / 2, size=0, tag=f" precision {dof:g}"
                )
                divisors[dof] = call("sqrt", precision)
            members[item] = parameters[0] + parameters[1] * z / divisors.get(dof, 1)
        elif isinstance(marginal, Normal):
            members[item] = parameters[0] + parameters[1] * z
        elif isinstance(marginal, Rectangular):
            members[item] = parameters[0] + (parameters[1] - parameters[0]) * call("ndtr", z)
        else:
            transform = functools.partial(copula.from_normal_score, marginal)
            members[item] = BlackBox(transform, _SCORE_STEP).of(z)
    return members


def _copula_matrix(group: CorrelatedGroup) -> Array:
    """Return the scores' correlation matrix that gives the members their stated correlations."""
    # For t inputs r is the correlation of the scale matrix, so they count as normal here.
    normal = [isinstance(item.distribution, Normal | StudentT) for item in group.inputs]
    if all(normal):
        return group.correlation
    series = []
    for item, is_normal in zip(group.inputs, normal, strict=True):
        if not is_normal and not np.isfinite(item.distribution.moments()[1]):
            raise BayesGumError(
                f"correlations: {item.name} has no variance, so it has no correlation either. "
                "Remove the correlation, or give it a distribution with lighter tails."
            )
        series.append(copula.hermite_coefficients(None if is_normal else item.distribution))
    matrix = group.correlation.copy()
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
