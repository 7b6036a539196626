"""Distributions between two limits (JCGM 101, 6.4.2 to 6.4.6)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions.base import (
    Distribution,
    arrays,
    nan_unless_positive,
    shift_and_scale,
    special,
)
from bayesgum.distributions.unbounded import LOG_ROOT_TWO_PI

# For a truncated normal. An infinite limit counts as this many sigma, to keep derivatives finite.
_FAR_LIMIT = 1e8
# It counts as rectangular if its log density changes by less than this between the limits. The
# difference of two values of Φ would have fewer than eight digits left.
_MAX_FLAT_CHANGE = 1e-8
# Its moments are integrated until the density has fallen by exp(−45), which is below rounding.
_LOG_DENSITY_RANGE, _QUADRATURE_NODES = 45, 96


@dataclass(frozen=True, eq=False)
class Bounded(Distribution):
    """A distribution between two finite limits."""

    low: Any
    high: Any
    locations: ClassVar[tuple[str, ...]] = ("low", "high")

    @property
    def width(self) -> Any:
        return self.high - self.low

    def support(self) -> tuple[Any, Any]:
        return self.low, self.high

    def _fraction(self, x: Array) -> Array:
        """Map x to its place from 0 at `low` to 1 at `high`."""
        return np.clip((x - self.low) / self.width, 0, 1)

    def _at(self, fraction: Array) -> Array:
        """Invert `_fraction`. Limits in the wrong order give NaN."""
        return self.low + np.where(self.width >= 0, self.width, np.nan) * fraction

    def _symmetric_moments(self, variance_for_unit_width: Any) -> tuple[Array, Array]:
        return arrays((self.low + self.high) / 2, self.width * np.sqrt(variance_for_unit_width))


@dataclass(frozen=True, eq=False)
class Rectangular(Bounded):
    """The uniform distribution (JCGM 101, 6.4.2)."""

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        return shift_and_scale(rng.random(size), self.low, self.width)

    def log_density(self, x: Any) -> Any:
        return np.zeros(np.shape(x)) - np.log(self.width)

    def cdf(self, x: Array) -> Array:
        return self._fraction(x)

    def quantile(self, q: Array) -> Array:
        return self._at(q)

    def moments(self) -> tuple[Array, Array]:
        return self._symmetric_moments(1 / 12)


@dataclass(frozen=True, eq=False)
class Arcsine(Bounded):
    """The U-shaped distribution of a sinusoid at an unknown phase (JCGM 101, 6.4.6)."""

    def log_density(self, x: Any) -> Any:
        return -math.log(math.pi) - (np.log(x - self.low) + np.log(self.high - x)) / 2

    def cdf(self, x: Array) -> Array:
        return 2 / math.pi * np.arcsin(np.sqrt(self._fraction(x)))

    def quantile(self, q: Array) -> Array:
        return self._at(np.sin(math.pi / 2 * q) ** 2)

    def moments(self) -> tuple[Array, Array]:
        return self._symmetric_moments(1 / 8)


def _nonzero(divisor: Any) -> Any:
    """Replace a zero divisor by one, in a branch that `np.where` is going to discard."""
    return np.where(divisor > 0, divisor, 1.0)


@dataclass(frozen=True, eq=False)
class Triangular(Bounded):
    """A triangle with its peak at `mode` (JCGM 101, 6.4.5, where it is symmetric)."""

    mode: Any
    locations = ("low", "high", "mode")

    def log_density(self, x: Any) -> Any:
        rising = (x - self.low) / _nonzero(self.mode - self.low)
        falling = (self.high - x) / _nonzero(self.high - self.mode)
        height = np.where(x < self.mode, rising, np.where(x > self.mode, falling, 1.0))
        return np.log(2 * height / self.width)

    def cdf(self, x: Array) -> Array:
        t, peak = self._fraction(x), self._fraction(self.mode)
        falling = 1 - (1 - t) ** 2 / _nonzero(1 - peak)
        return np.where(t < peak, t**2 / _nonzero(peak), falling)

    def quantile(self, q: Array) -> Array:
        peak = (self.mode - self.low) / _nonzero(self.width)
        peak = np.where((peak >= 0) & (peak <= 1), peak, np.nan)
        return self._at(np.where(q < peak, np.sqrt(q * peak), 1 - np.sqrt((1 - q) * (1 - peak))))

    def moments(self) -> tuple[Array, Array]:
        rise, width = self.mode - self.low, self.width
        variance = (width**2 + rise**2 - width * rise) / 18
        return arrays(self.low + (width + rise) / 3, np.sqrt(variance))


@dataclass(frozen=True, eq=False)
class Trapezoidal(Bounded):
    """A symmetric trapezoid, whose top is `beta` times as wide as its base (JCGM 101, 6.4.4)."""

    beta: Any

    @property
    def _ramp(self) -> Any:
        """The width of each sloping side, as a share of the base."""
        return (1 - self.beta) / 2

    def log_density(self, x: Any) -> Any:
        edge = np.minimum(x - self.low, self.high - x) / self.width
        height = np.where(edge < self._ramp, edge / _nonzero(self._ramp), 1.0)
        return np.log(height / (self.width * (1 - self._ramp)))

    def cdf(self, x: Array) -> Array:
        t, ramp = self._fraction(x), self._ramp
        edge = np.minimum(t, 1 - t)
        tail = np.where(edge < ramp, edge**2 / _nonzero(2 * ramp), edge - ramp / 2) / (1 - ramp)
        return np.where(t < 0.5, tail, 1 - tail)

    def quantile(self, q: Array) -> Array:
        ramp = np.where((self.beta >= 0) & (self.beta <= 1), self._ramp, np.nan)
        area = np.minimum(q, 1 - q) * (1 - ramp)
        edge = np.where(area < ramp / 2, np.sqrt(2 * ramp * area), area + ramp / 2)
        return self._at(np.where(q < 0.5, edge, 1 - edge))

    def moments(self) -> tuple[Array, Array]:
        return self._symmetric_moments((1 + self.beta**2) / 24)


@dataclass(frozen=True, eq=False)
class CurvilinearTrapezoid(Bounded):
    """Rectangular, with a half-width that is itself known only to ±d (JCGM 101, 6.4.3)."""

    d: Any

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        d = np.where((self.d >= 0) & (self.d <= self.width / 2), self.d, np.nan)
        half_width = self.width / 2 + d * rng.uniform(-1, 1, size)
        return (self.low + self.high) / 2 + half_width * rng.uniform(-1, 1, size)

    def support(self) -> tuple[Any, Any]:
        return self.low - self.d, self.high + self.d

    def log_density(self, x: Any) -> Any:
        a = self.width / 2
        distance = np.maximum(abs(x - (self.low + a)), a - self.d)
        return np.log(np.log((a + self.d) / distance) / (4 * self.d))

    def _within(self, distance: Array) -> Array:
        """Return the probability of lying within `distance` of the midpoint."""
        inner, outer = self.width / 2 - self.d, self.width / 2 + self.d
        t = np.minimum(distance, outer)
        beyond = np.maximum(t, inner)
        return (t * np.log(outer / _nonzero(beyond)) + beyond - inner) / (2 * self.d)

    def cdf(self, x: Array) -> Array:
        deviation = x - (self.low + self.high) / 2
        return 0.5 + np.sign(deviation) * self._within(np.abs(deviation)) / 2

    def quantile(self, q: Array) -> Array:
        inner, outer = self.width / 2 - self.d, self.width / 2 + self.d
        p = np.abs(2 * q - 1)
        # In the curved part, s = distance/outer solves 1 − s + s log s = gap. Newton's method
        # starts from the expansion about s = 1, and the clips keep log s finite and not zero.
        gap = np.maximum(2 * self.d * (1 - p) / outer, 1e-300)
        s = np.clip(1 - np.sqrt(2 * gap), np.maximum(inner / outer, 1e-12), 1 - 1e-15)
        with np.errstate(all="ignore"):
            for _ in range(8):
                s = np.clip(s - (1 - s + s * np.log(s) - gap) / np.log(s), 1e-300, 1 - 1e-15)
            flat = 2 * self.d * p / np.log(outer / inner)
        distance = np.where((flat < inner) | (p == 0), flat, s * outer)
        return (self.low + self.high) / 2 + np.sign(q - 0.5) * distance

    def moments(self) -> tuple[Array, Array]:
        return arrays((self.low + self.high) / 2, np.sqrt(self.width**2 / 12 + self.d**2 / 9))

    def gum_summary(self) -> tuple[Array, Array, Array]:
        """Take the limits as stated, and their reliability as degrees of freedom (GUM G.4.2)."""
        dof = (self.width / 2 / self.d) ** 2 / 2 if self.stated_dof is None else self.stated_dof
        return arrays(*self._symmetric_moments(1 / 12), dof)


@dataclass(frozen=True, eq=False)
class TruncatedNormal(Distribution):
    """A normal distribution cut off at limits, which may be infinite or far in a tail."""

    mu: Any
    sigma: Any
    low: Any
    high: Any
    locations = ("mu", "low", "high")

    def support(self) -> tuple[Any, Any]:
        return self.low, self.high

    def _z_score(self, limit: Any) -> Any:
        finite = abs(limit) < np.inf
        z = (np.where(finite, limit, 0.0) - self.mu) / self.sigma
        return np.where(finite, z, np.sign(limit) * _FAR_LIMIT)

    def _standard_form(self) -> tuple[Any, Any, Any, Any]:
        """Return the limits as z-scores a and b, a sign, and the log probability between them.

        Limits in the upper tail are mirrored into the lower one, where Φ keeps its digits. The sign
        is then −1.
        """
        a, b = self._z_score(self.low), self._z_score(self.high)
        flip = a + b > 0
        a, b = np.where(flip, -b, a), np.where(flip, -a, b)
        below, above = special().log_ndtr(a), special().log_ndtr(b)
        return a, b, np.where(flip, -1.0, 1.0), above + np.log(-np.expm1(below - above))

    def _is_flat(self) -> Any:
        """Return whether the limits are so close that the density is constant between them."""
        change = (self.high - self.low) / self.sigma * (1 + abs(self._z_score(self.low)))
        return change < _MAX_FLAT_CHANGE

    @np.errstate(all="ignore")
    def log_density(self, x: Any) -> Any:
        constant = np.log(self.sigma) + LOG_ROOT_TWO_PI + self._standard_form()[3]
        curved = -0.5 * ((x - self.mu) / self.sigma) ** 2 - constant
        flat = self._is_flat()
        return np.where(flat, -np.log(np.where(flat, self.high - self.low, 1.0)), curved)

    @np.errstate(all="ignore")
    def cdf(self, x: Array) -> Array:
        a, b, sign, log_mass = self._standard_form()
        z, log_ndtr = np.clip(sign * (x - self.mu) / self.sigma, a, b), special().log_ndtr
        p = np.exp(log_ndtr(z) - log_mass) - np.exp(log_ndtr(a) - log_mass)
        flat = Rectangular(self.low, self.high).cdf(x)
        return np.where(self._is_flat(), flat, np.where(sign > 0, p, 1 - p))

    def quantile(self, q: Array) -> Array:
        with np.errstate(all="ignore"):
            a, _, sign, log_mass = self._standard_form()
            log_p = np.log(np.where(sign > 0, q, 1 - q)) + log_mass
            z = special().ndtri_exp(np.minimum(np.logaddexp(special().log_ndtr(a), log_p), 0))
            x = np.clip(self.mu + sign * self.sigma * z, self.low, self.high)
            if np.any(flat := self._is_flat()):
                x = np.where(flat, Rectangular(self.low, self.high).quantile(q), x)
        return np.where(self.sigma > 0, x, np.nan)

    @np.errstate(all="ignore")
    def moments(self) -> tuple[Array, Array]:
        # The closed forms cancel badly in a far tail or a narrow window; quadrature does not.
        a, b, sign, _ = self._standard_form()
        peak = np.minimum(b, 0.0)
        reach = 2 * _LOG_DENSITY_RANGE
        a, b = np.maximum(a, -np.sqrt(peak**2 + reach)), np.minimum(b, math.sqrt(reach))
        nodes, weights = np.polynomial.legendre.leggauss(_QUADRATURE_NODES)
        t = (b - a)[..., None] * (nodes - 1) / 2 + (b - peak)[..., None]  # From the peak.
        weights = weights * np.exp(-t * (t / 2 + peak[..., None]))
        weights /= weights.sum(axis=-1, keepdims=True)
        mean = (weights * t).sum(axis=-1)
        u = np.sqrt((weights * (t - mean[..., None]) ** 2).sum(axis=-1))
        curved = self.mu + sign * self.sigma * (peak + mean), self.sigma * u
        pairs = zip(Rectangular(self.low, self.high).moments(), curved, strict=True)
        return arrays(*(np.where(self._is_flat(), *pair) for pair in pairs))


@dataclass(frozen=True, eq=False)
class Beta(Distribution):
    """The density ∝ x^(alpha − 1) (1 − x)^(beta − 1), between 0 and 1."""

    alpha: Any
    beta: Any

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        a, b = nan_unless_positive(self.alpha), nan_unless_positive(self.beta)
        return rng.beta(a, b, size)

    def log_density(self, x: Any) -> Any:
        a, b, gammaln = self.alpha, self.beta, special().gammaln
        # The logarithms of a and b make the density undefined where they are not positive.
        constant = gammaln(a + b) - gammaln(a + 1) - gammaln(b + 1) + np.log(a) + np.log(b)
        return constant + (a - 1) * np.log(x) + (b - 1) * np.log1p(-x)

    def cdf(self, x: Array) -> Array:
        return special().betainc(self.alpha, self.beta, np.clip(x, 0, 1))

    def quantile(self, q: Array) -> Array:
        return special().betaincinv(self.alpha, self.beta, q)

    def moments(self) -> tuple[Array, Array]:
        total = self.alpha + self.beta
        return arrays(self.alpha / total, np.sqrt(self.alpha * self.beta / (total + 1)) / total)

    def support(self) -> tuple[Any, Any]:
        return 0.0, 1.0
