"""The normal, t, Cauchy and Laplace distributions, and the improper priors."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions.base import (
    Distribution,
    arrays,
    nan_unless_positive,
    shift_and_scale,
    special,
)

LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


@dataclass(frozen=True, eq=False)
class Normal(Distribution):
    """The normal distribution (JCGM 101, 6.4.7)."""

    mu: Any
    sigma: Any
    is_location_scale = True
    locations = ("mu",)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        return shift_and_scale(rng.standard_normal(size), self.mu, self.sigma)

    def log_density(self, x: Any) -> Any:
        return -0.5 * ((x - self.mu) / self.sigma) ** 2 - (np.log(self.sigma) + LOG_ROOT_TWO_PI)

    def cdf(self, x: Array) -> Array:
        return special().ndtr((x - self.mu) / self.sigma)

    def quantile(self, q: Array) -> Array:
        return self.mu + np.where(self.sigma >= 0, self.sigma, np.nan) * special().ndtri(q)

    def moments(self) -> tuple[Array, Array]:
        return arrays(self.mu, self.sigma)


@dataclass(frozen=True, eq=False)
class StudentT(Distribution):
    """The scaled and shifted t distribution (JCGM 101, 6.4.9). `dof` is finite."""

    mu: Any
    scale: Any
    dof: Any
    is_location_scale = True
    locations = ("mu",)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        dof = nan_unless_positive(self.dof)
        return shift_and_scale(rng.standard_t(dof, size), self.mu, self.scale)

    def log_density(self, x: Any) -> Any:
        dof, gammaln = self.dof, special().gammaln
        constant = gammaln((dof + 1) / 2) - gammaln(dof / 2) - np.log(dof * math.pi) / 2
        squares = ((x - self.mu) / self.scale) ** 2
        return constant - np.log(self.scale) - (dof + 1) / 2 * np.log1p(squares / dof)

    def cdf(self, x: Array) -> Array:
        return special().stdtr(self.dof, (x - self.mu) / self.scale)

    def quantile(self, q: Array) -> Array:
        t = np.where(q == 0, -np.inf, np.where(q == 1, np.inf, special().stdtrit(self.dof, q)))
        return self.mu + np.where(self.scale >= 0, self.scale, np.nan) * t

    def moments(self) -> tuple[Array, Array]:
        dof = np.asarray(self.dof, dtype=float)
        inflation = np.sqrt(dof / np.where(dof > 2, dof - 2, np.nan))
        u = np.where(dof > 2, self.scale * inflation, np.where(self.scale > 0, np.inf, 0.0))
        return np.where(dof > 1, self.mu, np.nan), u

    def gum_summary(self) -> tuple[Array, Array, Array]:
        return arrays(self.mu, self.scale, self.dof)


@dataclass(frozen=True, eq=False)
class JointT(StudentT):
    """The marginal of the multivariate t that simultaneous readings give (JCGM 102, 5.3.2).

    The GUM assigns it another u and degrees of freedom: s/√n, with n − 1.
    """

    gum_u: Any
    gum_dof: Any

    def gum_summary(self) -> tuple[Array, Array, Array]:
        return arrays(self.mu, self.gum_u, self.gum_dof)


@dataclass(frozen=True, eq=False)
class Cauchy(Distribution):
    """The density ∝ 1 / (1 + ((x − mu) / scale)²), which has no expectation."""

    mu: Any
    scale: Any
    is_location_scale = True
    locations = ("mu",)

    def log_density(self, x: Any) -> Any:
        return -np.log(self.scale * math.pi) - np.log1p(((x - self.mu) / self.scale) ** 2)

    def cdf(self, x: Array) -> Array:
        return np.arctan2(self.scale, self.mu - x) / math.pi

    def quantile(self, q: Array) -> Array:
        with np.errstate(divide="ignore"):
            standard = np.sign(q - 0.5) / np.tan(math.pi * np.minimum(q, 1 - q))
        return self.mu + np.where(self.scale >= 0, self.scale, np.nan) * standard

    def moments(self) -> tuple[Array, Array]:
        return arrays(np.nan, np.inf)


@dataclass(frozen=True, eq=False)
class Laplace(Distribution):
    """The density ∝ exp(−√2 |x − mu| / sigma), whose standard deviation is sigma."""

    mu: Any
    sigma: Any
    is_location_scale = True
    locations = ("mu",)

    def log_density(self, x: Any) -> Any:
        return -math.sqrt(2) * abs(x - self.mu) / self.sigma - np.log(self.sigma * math.sqrt(2))

    def cdf(self, x: Array) -> Array:
        tail = np.exp(-math.sqrt(2) * np.abs(x - self.mu) / self.sigma) / 2
        return np.where(x < self.mu, tail, 1 - tail)

    def quantile(self, q: Array) -> Array:
        with np.errstate(divide="ignore"):
            standard = np.sign(0.5 - q) * np.log(2 * np.minimum(q, 1 - q)) / math.sqrt(2)
        return self.mu + np.where(self.sigma >= 0, self.sigma, np.nan) * standard

    def moments(self) -> tuple[Array, Array]:
        return arrays(self.mu, self.sigma)


@dataclass(frozen=True, eq=False)
class Asymmetric(Distribution):
    """Halves of two normal distributions that meet at the median, each with probability ½."""

    median: Any
    sigma_low: Any
    sigma_high: Any
    locations = ("median",)

    def _get_sigma(self, is_low: Any) -> Any:
        return np.where(is_low, self.sigma_low, self.sigma_high)

    def log_density(self, x: Any) -> Any:
        return Normal(self.median, self._get_sigma(x < self.median)).log_density(x)

    def cdf(self, x: Array) -> Array:
        return Normal(self.median, self._get_sigma(x < self.median)).cdf(x)

    def quantile(self, q: Array) -> Array:
        return Normal(self.median, self._get_sigma(q < 0.5)).quantile(q)

    def moments(self) -> tuple[Array, Array]:
        shift = (self.sigma_high - self.sigma_low) / math.sqrt(2 * math.pi)
        mean_square = (self.sigma_low**2 + self.sigma_high**2) / 2
        return arrays(self.median + shift, np.sqrt(mean_square - shift**2))


class Improper(Distribution):
    """A prior that has a density, but no probabilities."""

    proper = False

    def cdf(self, x: Array) -> Array:
        raise TypeError("an improper prior has no distribution function")

    def quantile(self, q: Array) -> Array:
        raise TypeError("an improper prior has no quantiles")

    def moments(self) -> tuple[Array, Array]:
        return arrays(np.nan, np.inf)


@dataclass(frozen=True, eq=False)
class Flat(Improper):
    """A constant prior density between limits, which may be infinite."""

    low: Any
    high: Any

    def log_density(self, x: Any) -> Any:
        return np.zeros(np.shape(x))

    def support(self) -> tuple[Any, Any]:
        return self.low, self.high


@dataclass(frozen=True, eq=False)
class LogFlat(Improper):
    """The prior 1/σ of a scale, which is flat in its logarithm."""

    def log_density(self, x: Any) -> Any:
        return -np.log(x)

    def support(self) -> tuple[Any, Any]:
        return 0.0, np.inf
