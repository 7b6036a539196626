"""Each input as a function of an unconstrained variable v.

The transform is a shift, a logarithm or a logit, with v = 0 at an origin that can be moved.
Measuring from there keeps the digits of 10⁸ ± 0.03, and of 10⁻¹⁹ ± 10⁻²⁶ between distant limits.
Random effects are partly centred instead, where their family allows it.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions.base import Distribution
from bayesgum.graph.input import Input
from bayesgum.graph.quantity import Quantity, call, literal, placeholder
from bayesgum.methods.posterior.density.effect_forms import EffectForm, can_be_centred, find_form
from bayesgum.methods.posterior.density.problem import log_prior

_FREE, _LOWER, _UPPER, _BOTH = range(4)


class Transform(NamedTuple):
    """x as a function of v, log |dx/dv|, and v as a function of the input itself."""

    x: Quantity
    log_jacobian: Quantity
    inverse: Quantity


class Coordinate:
    """The variable `v` of one input, and the leaves that place it: `origin` and `precision`.

    `low` and `high` are the limits of each element, and NaN where a limit is itself uncertain.
    """

    def __init__(self, item: Input) -> None:
        self.item = item
        self.v, self.origin, self.precision = (placeholder(item.shape) for _ in range(3))
        self.is_effect = can_be_centred(item)
        self.low, self.high = (
            np.broadcast_to(np.nan if isinstance(end, Quantity) else end, item.shape)
            for end in item.distribution.support()
        )
        self._kinds = _LOWER * ~np.isinf(self.low) + _UPPER * ~np.isinf(self.high)
        self.has_moving_limits = bool(np.isnan(self.low).any() or np.isnan(self.high).any())

    def first_origin(self) -> Array:
        """Return zero if the limits allow it, or else a point just inside the nearer limit."""
        with np.errstate(invalid="ignore"):
            nearest = np.clip(0.0, self.low, self.high)
            step = np.minimum((self.high - self.low) / 2, np.maximum(abs(nearest), 1))
            return nearest + step * ((nearest == self.low) * 1.0 - (nearest == self.high))

    def build(self, distribution: Distribution) -> tuple[Transform, Quantity]:
        """Return the transform and the log prior density of v, given the parents' variables."""
        if self.is_effect:
            return self._centre_partly(distribution)
        by_kind = {kind: self._constrain(distribution, kind) for kind in np.unique(self._kinds)}
        transform = by_kind.popitem()[1]
        for kind, other in by_kind.items():
            pairs = zip(other, transform, strict=True)
            transform = Transform(*(call("where", self._kinds == kind, *pair) for pair in pairs))
        return transform, log_prior(distribution, transform.x) + transform.log_jacobian

    def _constrain(self, distribution: Distribution, kind: int) -> Transform:
        v, origin, item = self.v, self.origin, self.item
        if kind == _FREE:
            return Transform(origin + v, literal(0), item - origin)
        if self.has_moving_limits:
            return self._constrain_to_moving_limits(distribution, kind)
        low, high = self._stand_in_limits(distribution, kind)
        # Beside a limit of zero, a product keeps the digits of the smallest values.
        if kind == _BOTH:
            under, over = origin - low, high - origin
            divisor = over + under * np.exp(v)
            x = origin + under * (over / divisor) * np.expm1(v)
            if np.any(self.low == 0):
                x = call("where", self.low == 0, high * (under * np.exp(v) / divisor), x)
            log_jacobian = np.log(under * (high - low)) + np.log(over) + v - 2 * np.log(divisor)
            inverse = self._log_ratio(low, self.low) - self._log_ratio(high, self.high)
            return Transform(x, log_jacobian, inverse)
        limit, own = (low, self.low) if kind == _LOWER else (high, self.high)
        x = origin + (origin - limit) * np.expm1(v)
        if np.any(own == 0):
            x = call("where", own == 0, origin * np.exp(v), x) if own.any() else origin * np.exp(v)
        return Transform(x, np.log(abs(origin - limit)) + v, self._log_ratio(limit, own))

    def _log_ratio(self, limit: Any, own: Array) -> Quantity:
        """Return the log of the input's distance from a limit over that of the origin."""
        near_origin = np.log1p((self.item - self.origin) / (self.origin - limit))
        return call("where", own == 0, np.log(self.item / self.origin), near_origin)

    def _stand_in_limits(self, distribution: Distribution, kind: int) -> list[Any]:
        """Return the limits; for elements of another kind, ones that keep their branch defined."""
        if (own := self._kinds == kind).all():
            return list(distribution.support())
        pairs = zip(distribution.support(), (-1, 1), strict=True)
        return [call("where", own, np.nan_to_num(end), self.origin + side) for end, side in pairs]

    def _constrain_to_moving_limits(self, distribution: Distribution, kind: int) -> Transform:
        v, item = self.v, self.item
        (low, high), (own_low, own_high) = distribution.support(), item.distribution.support()
        if kind == _LOWER:
            return Transform(low + np.exp(v), v, np.log(item - own_low))
        if kind == _UPPER:
            return Transform(high - np.exp(v), v, np.log(own_high - item))
        log_jacobian = np.log(high - low) - call("logaddexp", 0, v) - call("logaddexp", 0, -v)
        inverse = np.log((item - own_low) / (own_high - item))
        return Transform(low + (high - low) * call("expit", v), log_jacobian, inverse)

    def _centre_partly(self, distribution: Any) -> tuple[Transform, Quantity]:
        """Standardise an effect by the posterior that it would have under a normal likelihood.

        That likelihood peaks at `origin` with this `precision`. With none, this is the non-centred
        form, and with much it is the centred one. So neither funnel arises.
        """

        def condition(form: EffectForm) -> tuple[Quantity, Quantity]:
            shrinkage = 1 / (1 + self.precision * form.scale**2)
            centre = shrinkage * self.precision * form.scale * (self.origin - form.location)
            return centre, np.sqrt(shrinkage)

        form, own = find_form(distribution), find_form(self.item.distribution)
        (centre, spread), (own_centre, own_spread) = condition(form), condition(own)
        z = centre + spread * self.v
        x, log_slope = form.unlink(form.location + form.scale * z)
        inverse = ((own.link(self.item) - own.location) / own.scale - own_centre) / own_spread
        transform = Transform(x, np.log(form.scale * spread) + log_slope, inverse)
        return transform, form.log_density(z) + np.log(spread)
