"""Covariance, and distances measured by it, for samples of shape (quantity, draw)."""

from __future__ import annotations

import numpy as np

from bayesgum._util.arrays import Array

#: For each of its rows, an eigenvalue of a correlation matrix may be this large and still be only
#: rounding error on an exact dependence.
_SINGULAR = 1e-12
#: Samples are centred in chunks of so many numbers (8 MB), which needs no copy of them all.
_NUMBERS_PER_CHUNK = 2**20


def _chunks(samples: Array) -> list[Array]:
    step = max(_NUMBERS_PER_CHUNK // len(samples), 16)
    return [samples[:, start : start + step] for start in range(0, samples.shape[1], step)]


@np.errstate(over="ignore", invalid="ignore")
def sample_covariance(samples: Array) -> Array:
    """Return the covariance matrix of the rows."""
    first, chunks = samples[:, :1], _chunks(samples)
    # Centre on a draw first, so that a constant row has a variance of exactly zero.
    offset = sum((chunk - first).sum(axis=1, keepdims=True) for chunk in chunks) / samples.shape[1]
    total = np.zeros((len(samples), len(samples)))
    for chunk in chunks:
        centred = chunk - first - offset
        total += centred @ centred.T
    return total / (samples.shape[1] - 1)


@np.errstate(invalid="ignore")
def correlation_of(covariance: Array) -> Array:
    """Return the correlation matrix. An exact quantity is uncorrelated with every other."""
    u = np.sqrt(np.diag(covariance))
    divisor = np.where(u > 0, u, 1.0)
    correlation = np.clip(covariance / divisor / divisor[:, None], -1, 1)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def covariance_factor(covariance: Array) -> Array:
    """Return L with L Lᵀ = `covariance`, which may be singular and badly scaled.

    L comes from the correlation matrix's eigenvectors, so it is not triangular.
    """
    values, vectors = _principal_axes(correlation_of(covariance))
    return np.sqrt(np.diag(covariance))[:, None] * vectors * np.sqrt(values)


def whitening(covariance: Array) -> Array:
    """Return W with W U Wᵀ = I, and as many rows as the covariance matrix U has rank."""
    u = np.sqrt(np.diag(covariance))
    varies = u > 0
    values, vectors = _principal_axes(correlation_of(covariance) * np.outer(varies, varies))
    return np.asarray((vectors / np.sqrt(values)).T / np.where(varies, u, np.inf))


def _principal_axes(correlation: Array) -> tuple[Array, Array]:
    """Return the eigenvalues that exceed rounding error, and their eigenvectors as columns."""
    values, vectors = np.linalg.eigh(correlation)
    kept = values > _SINGULAR * len(values)
    return values[kept], vectors[:, kept]


def spanning_rows(covariance: Array) -> list[int]:
    """List the rows that are no linear function of those before them, by Gaussian elimination."""
    varies = np.diag(covariance) > 0
    remaining = correlation_of(covariance) * np.outer(varies, varies)
    rank = len(whitening(covariance))
    # Elimination without pivoting loses more digits than the eigenvalues do.
    threshold = 100 * _SINGULAR * len(remaining)
    rows: list[int] = []
    for row in range(len(remaining)):
        if len(rows) < rank and remaining[row, row] > threshold:
            rows.append(row)
            remaining -= np.outer(remaining[row], remaining[row]) / remaining[row, row]
    return rows


def covering_value(distances: Array, p: float) -> float:
    """Return the least of the `distances` that a fraction p of them do not exceed."""
    rank = int(np.ceil(p * len(distances) - 1e-9)) - 1  # A whole product may be rounded up.
    return float(np.partition(distances, rank)[rank])


def ellipsoid_factor(samples: Array, covariance: Array, p: float) -> float:
    """Return the coverage factor of the ellipsoid that holds a fraction p (JCGM 102, 7.7.2)."""
    mean, transform = samples.mean(axis=1, keepdims=True), whitening(covariance)
    squares = [np.square(transform @ (chunk - mean)).sum(axis=0) for chunk in _chunks(samples)]
    return float(np.sqrt(covering_value(np.concatenate(squares), p)))
