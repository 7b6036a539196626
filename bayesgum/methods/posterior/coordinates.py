"""Each input as a function of a variable v that has no limits.

v is zero at a reference point, which is a leaf of the graph and can be moved. Measuring from
there keeps the digits of 10⁸ ± 0.03, and of 10⁻¹⁹ ± 10⁻²⁶ between distant limits.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesgum.distributions import Normal, StudentT
from bayesgum.distributions.base import Distribution
from bayesgum.graph.input import Input
from bayesgum.graph.quantity import Quantity, as_quantity, call, literal, placeholder
from bayesgum.methods.posterior.problem import log_prior


@dataclass(frozen=True, eq=False)
class Chart:
    """x(v), the log prior density of v, and v as a function of the input itself."""

    x: Quantity
    log_density: Quantity
    inverse: Quantity


class Coordinate:
    """`v` and the leaves that place it: `reference`, and for a random effect `precision`."""

    def __init__(self, item: Input) -> None:
        self.item = item
        self.v, self.reference = placeholder(item.shape), placeholder(item.shape)
        law = item.distribution
        self.is_effect = item.is_hierarchical and isinstance(law, Normal | StudentT)
        self.precision = placeholder(item.shape)
        self.below, self.above = (_is_limit(end, item.shape) for end in law.support())

    def chart(self, law: Distribution) -> Chart:
        """`law` is the input's distribution over its parents' variables."""
        if self.is_effect:
            return self._effect(law)
        kinds = self.below + 2 * self.above
        charts = {kind: self._bounded(law, kind) for kind in np.unique(kinds)}
        x, log_slope, inverse = charts.popitem()[1]
        for kind, parts in charts.items():
            x, log_slope, inverse = (
                call("where", kinds == kind, *pair)
                for pair in zip(parts, (x, log_slope, inverse), strict=True)
            )
        return Chart(x, log_prior(law, x) + log_slope, inverse)

    def _bounded(self, law: Distribution, kind: int) -> tuple[Quantity, Quantity, Quantity]:
        v, x0, item = self.v, self.reference, self.item
        if kind == 0:
            return x0 + v, literal(0), item - x0
        (low, high), (own_low, own_high) = (
            self._finite(each, kind) for each in (law, item.distribution)
        )
        if any(isinstance(end, Quantity) for end in (low, high)):
            return self._within_moving_limits(kind, low, high, own_low, own_high)
        if kind == 3:
            under, over = x0 - low, high - x0
            divisor = over + under * np.exp(v)
            slope = np.log(under * (high - low)) + np.log(over) + v - 2 * np.log(divisor)
            inverse = np.log((item - low) / under * over / (high - item))
            return x0 + under * (over / divisor) * np.expm1(v), slope, inverse
        limit = low if kind == 1 else high
        x = x0 + (x0 - limit) * np.expm1(v) if np.any(limit) else x0 * np.exp(v)
        return x, np.log(abs(x0 - limit)) + v, np.log((item - limit) / (x0 - limit))

    def _finite(self, law: Distribution, kind: int) -> list[Any]:
        """The limits; for elements of another kind, ones that keep their unused branch defined."""
        mine = self.below + 2 * self.above == kind
        if mine.all():
            return list(law.support())
        pairs = zip(law.support(), (-1, 1), strict=True)
        return [
            call("where", mine, np.nan_to_num(end), self.reference + side) for end, side in pairs
        ]

    def _within_moving_limits(
        self, kind: int, low: Any, high: Any, own_low: Any, own_high: Any
    ) -> tuple[Quantity, Quantity, Quantity]:
        v, item = self.v, self.item
        if kind == 3:
            slope = np.log(high - low) - call("logaddexp", 0, v) - call("logaddexp", 0, -v)
            return (
                low + (high - low) * call("expit", v),
                slope,
                np.log((item - own_low) / (own_high - item)),
            )
        if kind == 1:
            return low + np.exp(v), v, np.log(item - own_low)
        return high - np.exp(v), v, np.log(own_high - item)

    def _effect(self, law: Any) -> Chart:
        """Standardised by its posterior given its parents, were the likelihood Gaussian.

        That likelihood peaks at `reference` with this `precision`. With none, this is the
        non-centred form; with much, the centred one. So neither funnel arises.
        """

        def centre_and_spread(law: Any) -> tuple[Quantity, Quantity, Quantity]:
            scale = as_quantity(law.sigma if isinstance(law, Normal) else law.scale)
            shrinkage = 1 / (1 + self.precision * scale**2)
            return (
                scale,
                shrinkage * self.precision * scale * (self.reference - law.mu),
                np.sqrt(shrinkage),
            )

        scale, centre, spread = centre_and_spread(law)
        z = centre + spread * self.v
        standard = Normal(0.0, 1.0) if isinstance(law, Normal) else replace(law, mu=0.0, scale=1.0)
        density = standard.log_density(z) + np.log(spread) + call("where", scale >= 0, 0, -np.inf)
        own: Any = self.item.distribution
        own_scale, own_centre, own_spread = centre_and_spread(own)
        return Chart(
            law.mu + scale * z,
            density,
            ((self.item - own.mu) / own_scale - own_centre) / own_spread,
        )


def _is_limit(end: Any, shape: tuple[int, ...]) -> Any:
    return np.broadcast_to(True if isinstance(end, Quantity) else np.isfinite(end), shape)
