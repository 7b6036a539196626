"""Logarithms of the tail probabilities of the gamma, beta and t distributions.

SciPy's incomplete gamma and beta functions serve until they underflow, and continued fractions
beyond that. Each tail lies above its first argument where `upper` is true, and below it elsewhere.
The densities take quantities as well as arrays, and keep their digits for any shape parameter.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions.base import special
from bayesgum.distributions.unbounded import LOG_ROOT_TWO_PI

# Above this, four terms of Stirling's series leave an error below 1e-14.
_STIRLING_FROM = 17.0
# A smaller probability is near enough to underflow to lose digits.
_MIN_PROBABILITY = 1e-250
# For a larger shape, SciPy's series for the lower gamma tail stops too early below this value.
_LARGE_SHAPE, _MIN_PROBABILITY_OF_LARGE_SHAPE = 1e5, 1e-5
# From four standard deviations outwards, the continued fractions have converged by this depth.
_DEPTH = 64


def stirling_error(a: Any) -> Any:
    """Return log Γ(a) less Stirling's formula, (a − ½) log a − a + log √(2π) (DLMF 5.11.1)."""
    is_large = a > _STIRLING_FROM
    small, large = np.where(is_large, 1.0, a), np.where(is_large, a, _STIRLING_FROM)
    direct = special().gammaln(small) - (small - 0.5) * np.log(small) + small - LOG_ROOT_TWO_PI
    x = (1 / large) ** 2
    series = (1 / 12 - (1 / 360 - (1 / 1260 - x / 1680) * x) * x) / large
    return np.where(is_large, series, direct)


def log_beta(a: Any, b: Any) -> Any:
    """Return the logarithm of the beta function."""
    errors = stirling_error(a) + stirling_error(b) - stirling_error(a + b)
    powers = a * np.log1p(b / a) + b * np.log1p(a / b)
    return LOG_ROOT_TWO_PI + np.log(1 / a + 1 / b) / 2 - powers + errors


def log_expit(x: Any) -> Any:
    """Return −log(1 + exp(−x))."""
    # Chosen by `where`, so that the derivative is right at zero.
    return np.where(x < 0, x, 0.0) - np.log1p(np.exp(np.where(x < 0, x, -x)))


def gamma_log_density(r: Any, a: Any) -> Any:
    """Return the log density of r = log(x / mean), where x is gamma with the shape `a`."""
    return a * (r - np.expm1(r)) + np.log(a) / 2 - LOG_ROOT_TWO_PI - stirling_error(a)


def beta_log_density(r: Any, a: Any, b: Any) -> Any:
    """Return the log density of r = logit x − logit(mean), where x is beta."""
    logit = r + np.log(a / b)
    return a * log_expit(logit) + b * log_expit(-logit) - log_beta(a, b)


def t_log_density(z: Any, dof: Any) -> Any:
    """Return the log density of Student's t."""
    return -log_beta(dof / 2, 0.5) - np.log(dof) / 2 - (dof + 1) / 2 * np.log1p(z**2 / dof)


def gamma_log_tail(r: Array, upper: Array, a: Array) -> Array:
    """Return a log tail probability of r = log(x / mean). The arguments are vectors."""
    x, p = a * np.exp(r), np.empty(len(r))
    p[upper] = special().gammaincc(a[upper], x[upper])
    p[~upper] = special().gammainc(a[~upper], x[~upper])
    logs = np.log(p)
    least = np.where(a > _LARGE_SHAPE, _MIN_PROBABILITY_OF_LARGE_SHAPE, _MIN_PROBABILITY)
    if (far := (p < least) & ~upper).any():
        s, y = a[far], x[far]
        fraction = _evaluate_fraction(  # DLMF 8.9.1
            lambda k, m: (-(s + m) if k % 2 else m) * y / (s + k - 1) / (s + k)
        )
        logs[far] = gamma_log_density(r[far], s) - np.log(s * fraction)
    if (far := (p < _MIN_PROBABILITY) & upper).any():
        s, y = a[far], x[far]
        fraction = _evaluate_fraction(lambda k, m: (m + 1 - s if k % 2 else m) / y)  # DLMF 8.9.2
        logs[far] = gamma_log_density(r[far], s) - np.log(s * fraction) - r[far]
    return np.where(r == np.where(upper, np.inf, -np.inf), -np.inf, logs)


def beta_log_tail(r: Array, upper: Array, a: Array, b: Array) -> Array:
    """Return a log tail probability of r = logit x − logit(mean). The arguments are vectors."""
    r, a, b = np.where(upper, -r, r), np.where(upper, b, a), np.where(upper, a, b)
    logit, p = r + np.log(a / b), np.empty(len(r))
    # Of x and 1 − x, only the smaller has all its digits.
    x, low = special().expit(-np.abs(logit)), logit < 0
    p[low] = special().betainc(a[low], b[low], x[low])
    p[~low] = special().betaincc(b[~low], a[~low], x[~low])
    logs = np.log(p)
    if (far := p < _MIN_PROBABILITY).any():
        logs[far] = _far_beta_log_tail(r[far], a[far], b[far])
    return logs


def t_log_tail(z: Array, upper: Array, dof: Array) -> Array:
    """Return a log tail probability of Student's t. The arguments are vectors."""
    p = special().stdtr(dof, np.where(upper, -z, z))
    logs = np.log(p)
    if (far := p < _MIN_PROBABILITY).any():
        half = dof[far] / 2
        logs[far] = _far_beta_log_tail(-2 * np.log(np.abs(z[far])), half, 0.5) - math.log(2)
    return np.asarray(logs)


def _far_beta_log_tail(r: Array, a: Array, b: Any) -> Array:
    """Return the lower tail by DLMF 8.17.22."""
    x = special().expit(r + np.log(a / b))

    def numerator(k: int, m: int) -> Array:
        first, second = (-(a + m), a + b + m) if k % 2 else (m, b - m)
        return np.asarray(first / (a + k - 1) * x * second / (a + k))

    fraction = _evaluate_fraction(numerator)
    return np.asarray(beta_log_density(r, a, b) - np.log(a * fraction))


def _evaluate_fraction(numerator: Callable[[int, int], Array]) -> Array:
    """Return 1 + d₁/(1 + d₂/(1 + …)), where dₖ is `numerator(k, k // 2)`."""
    value = np.ones(())
    for k in range(_DEPTH, 0, -1):
        value = 1 + numerator(k, k // 2) / value
    return value
