"""Correlated normal readings: the multivariate normal likelihood.

Its covariance is held as each reading's `u` and `chol`, the Cholesky factor of the correlation
matrix.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError
from bayesgum.graph.quantity import Quantity, literal
from bayesgum.graph.values import exact_values
from bayesgum.units.unit import Unit

# The correlations on either side of the diagonal may differ by this much, from rounding.
_SYMMETRY_TOLERANCE = 1e-9
# A correlation matrix is singular if an eigenvalue is below this, times its size. Its inverse would
# have no more than three digits.
_MIN_EIGENVALUE = 1e-13


def parse_cov(cov: Any, values: Array, units: Unit, place: str) -> tuple[Quantity, Array]:
    """Check a covariance matrix. Return each u, and the correlation matrix's Cholesky factor."""
    squared = Unit(tuple((symbol.step, 2 * power) for symbol, power in units.terms))
    matrix = exact_values(cov, squared, place)
    if values.ndim != 1 or matrix.shape != (values.size, values.size):
        raise BayesGumError(
            f"{place} has shape {matrix.shape}, but the values have shape {values.shape}. "
            "Give a vector of n values and an n by n matrix."
        )
    if (np.diag(matrix) <= 0).any():
        raise BayesGumError(f"{place}: a variance is not above zero. Check the diagonal.")
    u = np.sqrt(np.diag(matrix))
    correlation = matrix / np.outer(u, u)
    if np.abs(correlation - correlation.T).max() > _SYMMETRY_TOLERANCE:
        raise BayesGumError(f"{place} is not symmetric. Check the off-diagonal entries.")
    if np.linalg.eigvalsh(correlation)[0] < _MIN_EIGENVALUE * len(u):
        raise BayesGumError(
            f"{place} is not positive definite, so some combination of the readings would have "
            "no noise. Check it, or state the shared effect as an input in the prediction."
        )
    return literal(u), np.linalg.cholesky(correlation)


def decorrelate(scaled: Quantity, chol: Array) -> Quantity:
    """Make deviations of unit variance uncorrelated."""
    import scipy.linalg

    return literal(scipy.linalg.solve_triangular(chol, np.eye(len(chol)), lower=True)) @ scaled


def log_density(z: Quantity, u: Quantity, chol: Array) -> Quantity:
    """Return each reading's log density given those before it, from the whitened residuals."""
    return -0.5 * z**2 - np.log(u.detail * np.diag(chol) * math.sqrt(2 * math.pi))


def to_pymc(pm: Any, name: str, y: Array, prediction: Any, u: Quantity, chol: Array) -> Any:
    """Add the readings to the current model of the module `pm`. The prediction is a tensor."""
    mean = prediction + np.zeros(y.shape)
    return pm.MvNormal(name, mean, chol=u.detail[:, None] * chol, observed=y)
