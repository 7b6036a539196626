"""The Gaussian copula that gives two marginals a stated Pearson correlation."""

from __future__ import annotations

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions.base import Distribution

_TERMS = 200


def from_normal_score(distribution: Distribution, z: Array) -> Array:
    """The value whose probability is that of the standard normal `z`."""
    from scipy.special import ndtr

    return distribution.quantile(np.clip(ndtr(z), 1e-300, 1 - 2**-53))


def hermite_coefficients(distribution: Distribution | None) -> Array:
    """A standardised marginal as a series of orthonormal Hermite polynomials of its normal score.

    By Mehler's formula, two marginals joined with parameter ρ have the Pearson correlation
    Σ aₖ bₖ ρᵏ. None stands for the normal distribution.
    """
    coefficients = np.zeros(_TERMS)
    if distribution is None:
        coefficients[1] = 1
        return coefficients
    z = np.linspace(-8, 8, 8001)
    weights = np.exp(-(z**2) / 2)
    weights /= weights.sum()
    x = from_normal_score(distribution, z)
    x = x - weights @ x
    weighted = weights * x / np.sqrt(weights @ x**2)
    previous, current = np.ones_like(z), z
    for k in range(1, _TERMS):
        coefficients[k] = weighted @ current
        previous, current = current, (z * current - np.sqrt(k) * previous) / np.sqrt(k + 1)
    return coefficients / np.linalg.norm(coefficients)


def reachable(a: Array, b: Array) -> tuple[float, float]:
    """The least and greatest correlation of marginals with these `hermite_coefficients`."""
    low, high = np.polynomial.polynomial.polyval(np.array([-1.0, 1.0]), a * b)
    return float(low), float(high)


def copula_parameter(a: Array, b: Array, r: float) -> float:
    """The ρ that gives the correlation `r`, or the nearest one that is `reachable`."""
    from scipy.optimize import brentq

    low, high = reachable(a, b)
    if not low + 1e-12 < r < high - 1e-12:
        return float(np.sign(r))
    return float(brentq(lambda rho: np.polynomial.polynomial.polyval(rho, a * b) - r, -1, 1))
