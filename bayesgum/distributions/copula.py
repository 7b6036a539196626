"""The Gaussian copula that gives two marginals a stated Pearson correlation."""

from __future__ import annotations

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions.base import Distribution, special

# Terms of the Hermite series. It converges slowly for marginals with limits or steps.
_TERMS = 200
# The normal scores over which its coefficients are integrated. Φ(8) is 1 to double precision.
_SCORES = np.linspace(-8, 8, 8001)
# A correlation this near an end of its range is taken as that end, where no root can be bracketed.
_END_TOLERANCE = 1e-12


def from_normal_score(distribution: Distribution, z: Array) -> Array:
    """Return the quantile at the probability Φ(z), which is kept strictly between 0 and 1."""
    return distribution.quantile(np.clip(special().ndtr(z), 1e-300, 1 - 2**-53))


def hermite_coefficients(distribution: Distribution | None) -> Array:
    """Expand a standardised marginal in orthonormal Hermite polynomials of its normal score.

    By Mehler's formula, two marginals joined with parameter ρ have the Pearson correlation
    Σ aₖ bₖ ρᵏ. None stands for the normal distribution.
    """
    coefficients = np.zeros(_TERMS)
    if distribution is None:
        coefficients[1] = 1
        return coefficients
    z = _SCORES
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


def correlation_range(a: Array, b: Array) -> tuple[float, float]:
    """Return the least and greatest correlation of marginals with these Hermite coefficients."""
    low, high = np.polynomial.polynomial.polyval(np.array([-1.0, 1.0]), a * b)
    return float(low), float(high)


def copula_parameter(a: Array, b: Array, r: float) -> float:
    """Return the ρ that gives the correlation `r`, or ±1 if `r` is beyond `correlation_range`."""
    from scipy.optimize import brentq

    low, high = correlation_range(a, b)
    if not low + _END_TOLERANCE < r < high - _END_TOLERANCE:
        return float(np.sign(r))
    return float(brentq(lambda rho: np.polynomial.polynomial.polyval(rho, a * b) - r, -1, 1))
