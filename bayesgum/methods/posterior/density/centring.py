"""Centre random effects as far as the data warrant, however the user wrote them."""

from __future__ import annotations

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions import Normal
from bayesgum.distributions.positive import ExponentialOfNormal
from bayesgum.engine.estimates import inputs_of
from bayesgum.graph.input import Input
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity, as_quantity, call
from bayesgum.model.canonical import CanonicalModel
from bayesgum.model.decorrelation import LATENT

# The readings are taken to have at least this share of the prior's precision, so that the place of
# their peak stays finite.
_MIN_PRECISION = 0.05
# A regression needs this many points for each of its coefficients.
_POINTS_PER_REGRESSOR = 5
_PIECEWISE = ("maximum", "minimum", "where", "absolute")


def fit_centring(effects: Array, means: Array, scales: Array, others: Array) -> tuple[Array, Array]:
    """Return the peak and precision of the normal likelihood that explains each effect's draws.

    The effects have priors with these `means` and `scales`. What a linear regression on the
    `others` explains of their spread is left to the sampler's own adaptation.
    """
    count = effects.shape[1]
    regressors = others[: count // _POINTS_PER_REGRESSOR]
    regressors = regressors - regressors.mean(axis=1, keepdims=True)
    basis = np.linalg.qr(regressors.T)[0]
    deviations = effects - effects.mean(axis=1, keepdims=True)
    variance = np.square(deviations - deviations @ basis @ basis.T).sum(axis=1)
    prior_precision = 1 / np.square(scales).mean(axis=1)
    precision = (count - 1 - len(regressors)) / variance - prior_precision
    precision = np.maximum(precision, _MIN_PRECISION * prior_precision)
    pull = 1 - 1 / (1 + precision[:, None] * scales**2)
    peak = (effects - (1 - pull) * means).sum(axis=1) / pull.sum(axis=1)
    is_usable = np.isfinite(peak) & np.isfinite(precision)
    return np.where(is_usable, peak, 0.0), np.where(is_usable, precision, 0.0)


def take_logarithm(item: Input) -> Quantity:
    """Rewrite a lognormal random effect as exp of a normal one, which can be centred."""
    if not (item.is_hierarchical and isinstance(item.distribution, ExponentialOfNormal)):
        return item
    logarithm = item.distribution.logarithm
    parameters = [as_quantity(logarithm.mu), as_quantity(logarithm.sigma)]
    effect = Input(f"{item.name} (log)", Normal, parameters, shape=item.shape, kind=LATENT)
    effect.serial = item.serial
    return call("exp", effect)


def centre_effects(model: CanonicalModel) -> CanonicalModel:
    """Rewrite each `tau * z` as an effect whose sd is tau, and z as that effect over tau.

    The distribution stays the same. The samplers then centre the effect as far as the data warrant,
    whichever way the user wrote it.
    """
    users: dict[Quantity, list[Quantity | None]] = {part: [None] for part in model.observed_parts}
    for node in walk(model.observed_parts, parameters=True):
        for operand in node.operands:
            users.setdefault(operand, []).append(node)
    found = {item: _find_scale(item, users) for item in inputs_of(model.observed_parts)}
    scales = {item: scale for item, scale in found.items() if scale is not None}
    replaced: dict[Quantity, Quantity] = {}
    for item, scale in scales.items():
        # The scale must stand as it is, so it may rest only on inputs that are not rewritten.
        if all(q not in scales and not q.is_hierarchical for q in inputs_of([scale])):
            size = abs(scale)
            mean, own_scale, *dof = item.operands
            effect = item.with_parameters([mean, size * own_scale, *dof])
            replaced[item] = effect / size
    if not replaced:
        return model
    kept: dict[Quantity, Quantity] = {
        q: q for q in model.inputs if q not in replaced and not q.is_hierarchical
    }
    return model.rewrite_inputs(lambda item: item, {**kept, **replaced})


def _find_scale(item: Input, users: dict[Quantity, list[Quantity | None]]) -> Quantity | None:
    """Return the one uncertain scalar that multiplies every use of a vector of mean zero."""
    is_standard = item.distribution.is_location_scale and not item.is_hierarchical
    if not is_standard or item.size == 1 or item.operands[0].detail.any():
        return None
    factors: set[Quantity] = set()
    pending: list[Quantity] = [item]
    while pending:
        node = pending.pop()
        for user in users[node]:
            if user is not None and user.op.name in ("take", "reshape", "broadcast"):
                pending.append(user)
            elif user is not None and user.op.name == "multiply":
                factors.add(user.operands[user.operands[0] is node])
            else:
                return None
    factor = factors.pop()
    # A scale that can be exactly zero, as max(t, 0) can, would make z undefined.
    may_vanish = any(q.is_custom or q.op.stepped or q.op.name in _PIECEWISE for q in walk([factor]))
    return None if factors or factor.shape or factor.is_constant or may_vanish else factor
