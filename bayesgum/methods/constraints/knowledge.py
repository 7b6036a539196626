"""What was known of a pivot, as observations of the function that takes its place."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions import Flat, Normal, Rectangular
from bayesgum.errors import NotApplicableError
from bayesgum.graph.input import Input
from bayesgum.graph.quantity import Quantity, as_quantity, build, call, literal
from bayesgum.model import decorrelation
from bayesgum.model.likelihoods import LIKELIHOODS, Likelihood
from bayesgum.model.likelihoods.custom import CUSTOM
from bayesgum.model.observation import Observation
from bayesgum.units.unit import NUMBER


class _Limit(Likelihood):
    """Its prediction is a distance from a limit, which cannot be negative. The spread scales it."""

    name = "limit"

    def log_density(
        self, y: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Any:
        return call("where", prediction >= 0, 0.0, -np.inf)

    def log_density_at_centre(
        self, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Quantity:
        return literal(0)

    def distance_outside(
        self, y: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Quantity:
        return call("maximum", -prediction, 0) / spread

    def to_pymc(self, pm: Any, name: str, y: Array, prediction: Any, spread: Any, dof: Any) -> Any:
        return pm.Potential(name, pm.math.switch(prediction >= 0, 0.0, -np.inf))


def _observe(
    name: str, prediction: Quantity, values: Any, noise: Likelihood, spread: Any
) -> Observation:
    values = np.array(np.broadcast_to(values, prediction.shape), dtype=float)
    return Observation(
        name, prediction, values, noise, as_quantity(spread), literal(np.inf), NUMBER
    )


def restate_measurement(pivot: Input, value: Quantity, moments: bool) -> Observation:
    """For least squares, a measured input becomes a reading, whose elements keep their names."""
    assert pivot.part_of is not None
    name, kept = pivot.part_of
    estimate, u, dof = decorrelation.summary(pivot, moments)
    if np.isinf(dof).all() and pivot.family in (Normal, Rectangular):
        noise, spread = ("normal", u) if pivot.family is Normal else ("rectangular", u * np.sqrt(3))
        return replace(_observe(name, value, estimate, LIKELIHOODS[noise], spread), kept=kept)
    raise NotApplicableError(
        f"least squares would solve a constraint for {name}, which it can do only for an unknown, "
        f"or for a normal or rectangular input without dof. Make {name} an unknown, and state its "
        "readings with observe."
    )


def restate_distribution(pivot: Input, value: Quantity, scale: Array) -> list[Observation]:
    """For the posterior, a density becomes a likelihood. `scale` is the rough u of `value`."""
    distribution = pivot.distribution
    if pivot.family is Normal:
        mean, u = pivot.operands
        if mean.is_constant:
            return [_observe("prior", value, mean.detail, LIKELIHOODS["normal"], u)]
        return [_observe("prior", value - mean, 0, LIKELIHOODS["normal"], u)]
    if distribution.opaque or not distribution.has_density:
        raise NotApplicableError(
            f"posterior would solve a constraint for {pivot.name.removesuffix('_free')}, whose "
            "density is not a formula. Give it one of the built-in distributions."
        )
    found, inside = [], literal(1)
    for name, end, sign in zip(("low", "high"), distribution.support(), (1, -1), strict=True):
        limit = build("broadcast", [as_quantity(end)], value.shape)
        inside = inside * (sign * (value - limit) >= 0)
        is_finite = np.isfinite(limit.detail) if limit.is_constant else np.ones(value.shape, bool)
        if len(at := np.flatnonzero(is_finite)):
            found.append(_observe(name, sign * (value[at] - limit[at]), 0, _Limit(), scale[at]))
    if pivot.is_hierarchical or pivot.family not in (Flat, Rectangular):
        density = call("where", inside, distribution.log_density(value), -np.inf)
        found.append(_observe("prior", density, 0, CUSTOM, 1))
    return found
