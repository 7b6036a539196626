"""Distributions of quantities that cannot be negative."""

from __future__ import annotations

import math
from abc import abstractmethod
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
from bayesgum.distributions.unbounded import Normal, StudentT


class Positive(Distribution):
    """A distribution on the positive numbers."""

    def support(self) -> tuple[Any, Any]:
        return 0.0, np.inf


@dataclass(frozen=True, eq=False)
class Gamma(Positive):
    """The density ∝ x^(alpha − 1) exp(−rate x)."""

    alpha: Any
    rate: Any

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        return rng.standard_gamma(nan_unless_positive(self.alpha), size) / nan_unless_positive(
            self.rate
        )

    def log_density(self, x: Any) -> Any:
        constant = np.log(self.rate) - special().gammaln(self.alpha)
        return constant + (self.alpha - 1) * np.log(self.rate * x) - self.rate * x

    def cdf(self, x: Array) -> Array:
        return special().gammainc(self.alpha, self.rate * np.maximum(x, 0))

    def quantile(self, q: Array) -> Array:
        return special().gammaincinv(self.alpha, q) / nan_unless_positive(self.rate)

    def moments(self) -> tuple[Array, Array]:
        return arrays(self.alpha / self.rate, np.sqrt(self.alpha) / self.rate)


@dataclass(frozen=True, eq=False)
class InverseGamma(Positive):
    """The density ∝ x^(−alpha − 1) exp(−scale / x)."""

    alpha: Any
    scale: Any

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        return nan_unless_positive(self.scale) / rng.standard_gamma(
            nan_unless_positive(self.alpha), size
        )

    def log_density(self, x: Any) -> Any:
        ratio = self.scale / x
        return self.alpha * np.log(ratio) - ratio - np.log(x) - special().gammaln(self.alpha)

    def cdf(self, x: Array) -> Array:
        return special().gammaincc(self.alpha, self.scale / np.maximum(x, 1e-300 * self.scale))

    def quantile(self, q: Array) -> Array:
        with np.errstate(divide="ignore"):
            return nan_unless_positive(self.scale) / special().gammainccinv(self.alpha, q)

    def moments(self) -> tuple[Array, Array]:
        mean = self.scale / nan_unless_positive(self.alpha - 1)
        u = mean / np.sqrt(nan_unless_positive(self.alpha - 2))
        return np.where(self.alpha > 1, mean, np.inf), np.where(self.alpha > 2, u, np.inf)


class ExponentialOfNormal(Positive):
    """A lognormal distribution, however it is stated."""

    @property
    @abstractmethod
    def logarithm(self) -> Normal:
        """The distribution of log x."""

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        return np.exp(self.logarithm.draw(rng, size))

    def log_density(self, x: Any) -> Any:
        return self.logarithm.log_density(np.log(x)) - np.log(x)

    def cdf(self, x: Array) -> Array:
        with np.errstate(divide="ignore"):
            return self.logarithm.cdf(np.log(np.maximum(x, 0)))

    def quantile(self, q: Array) -> Array:
        return np.exp(self.logarithm.quantile(q))


@dataclass(frozen=True, eq=False)
class LogNormal(ExponentialOfNormal):
    """The lognormal, by its own expectation and standard deviation, not its logarithm's."""

    value: Any
    u: Any

    @property
    def logarithm(self) -> Normal:
        variance = np.log1p((self.u / self.value) ** 2)
        return Normal(np.log(self.value) - variance / 2, np.sign(self.u) * np.sqrt(variance))

    def moments(self) -> tuple[Array, Array]:
        return arrays(self.value, self.u)


@dataclass(frozen=True, eq=False)
class LogNormalByMedian(ExponentialOfNormal):
    """The lognormal, by its median and the standard deviation of its logarithm."""

    median: Any
    log_sd: Any

    @property
    def logarithm(self) -> Normal:
        return Normal(np.log(self.median), self.log_sd)

    def moments(self) -> tuple[Array, Array]:
        with np.errstate(over="ignore"):
            mean = self.median * np.exp(self.log_sd**2 / 2)
            return arrays(mean, mean * np.sqrt(np.expm1(self.log_sd**2)))


@dataclass(frozen=True, eq=False)
class Weibull(Positive):
    """The distribution function 1 − exp(−(x / scale)^alpha)."""

    alpha: Any
    scale: Any

    def log_density(self, x: Any) -> Any:
        exponent = self.alpha * np.log(x / self.scale)
        return np.log(self.alpha / x) + exponent - np.exp(exponent)

    def cdf(self, x: Array) -> Array:
        return -np.expm1(-((np.maximum(x, 0) / self.scale) ** self.alpha))

    def quantile(self, q: Array) -> Array:
        with np.errstate(divide="ignore"):
            standard = (-np.log1p(-q)) ** (1 / nan_unless_positive(self.alpha))
        return nan_unless_positive(self.scale) * standard

    def moments(self) -> tuple[Array, Array]:
        first, second = (special().gammaln(1 + k / self.alpha) for k in (1, 2))
        mean = self.scale * np.exp(first)
        return arrays(mean, mean * np.sqrt(np.expm1(second - 2 * first)))


@dataclass(frozen=True, eq=False)
class HalfNormal(Positive):
    """The absolute value of a normal with mean zero and the standard deviation `scale`."""

    scale: Any

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        return shift_and_scale(np.abs(rng.standard_normal(size)), 0.0, self.scale)

    def log_density(self, x: Any) -> Any:
        return Normal(0.0, self.scale).log_density(x) + math.log(2)

    def cdf(self, x: Array) -> Array:
        return special().erf(np.maximum(x, 0) / (self.scale * math.sqrt(2)))

    def quantile(self, q: Array) -> Array:
        return nan_unless_positive(self.scale) * math.sqrt(2) * special().erfinv(q)

    def moments(self) -> tuple[Array, Array]:
        return arrays(self.scale * math.sqrt(2 / math.pi), self.scale * math.sqrt(1 - 2 / math.pi))


@dataclass(frozen=True, eq=False)
class HalfCauchy(Positive):
    """The density ∝ 1 / (1 + (x / scale)²), which has no expectation."""

    scale: Any

    def log_density(self, x: Any) -> Any:
        return -np.log(self.scale * (math.pi / 2)) - np.log1p((x / self.scale) ** 2)

    def cdf(self, x: Array) -> Array:
        return 2 / math.pi * np.arctan(np.maximum(x, 0) / self.scale)

    def quantile(self, q: Array) -> Array:
        return nan_unless_positive(self.scale) * np.tan(math.pi / 2 * q)

    def moments(self) -> tuple[Array, Array]:
        return arrays(np.inf, np.inf)


@dataclass(frozen=True, eq=False)
class HalfStudentT(Positive):
    """The absolute value of a t distribution that is centred on zero."""

    scale: Any
    dof: Any

    @property
    def _whole(self) -> StudentT:
        return StudentT(0.0, self.scale, self.dof)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        return np.abs(self._whole.draw(rng, size))

    def log_density(self, x: Any) -> Any:
        return self._whole.log_density(x) + math.log(2)

    def cdf(self, x: Array) -> Array:
        squares = (np.maximum(x, 0) / self.scale) ** 2
        return special().fdtr(1, self.dof, squares)

    def quantile(self, q: Array) -> Array:
        return nan_unless_positive(self.scale) * np.sqrt(special().fdtri(1, self.dof, q))

    def moments(self) -> tuple[Array, Array]:
        dof = np.asarray(self.dof, dtype=float)
        above_one, above_two = nan_unless_positive(dof - 1), nan_unless_positive(dof - 2)
        mean = 2 * np.sqrt(dof) / (above_one * special().beta(dof / 2, 0.5))
        u = np.sqrt(dof / above_two - mean**2)
        mean, u = self.scale * mean, self.scale * u
        return np.where(dof > 1, mean, np.inf), np.where(dof > 2, u, np.inf)
