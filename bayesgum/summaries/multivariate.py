"""Covariance, and distances measured by it, for samples with a row for each quantity."""

from __future__ import annotations

import numpy as np

from bayesgum._util.arrays import Array

# Eigenvalues of a correlation matrix below this are rounding error on an exact dependence.
SINGULAR = 1e-12


@np.errstate(over="ignore", invalid="ignore")
def sample_covariance(samples: Array) -> Array:
    """The covariance matrix of the rows, without a centred copy of them all."""
    first = samples[:, :1]
    step = max(2**20 // len(samples), 16)
    chunks = [samples[:, start : start + step] for start in range(0, samples.shape[1], step)]
    # Centre on a draw first, so that a constant row has a variance of exactly zero.
    offset = sum((chunk - first).sum(axis=1, keepdims=True) for chunk in chunks) / samples.shape[1]
    total = np.zeros((len(samples), len(samples)))
    for chunk in chunks:
        centred = chunk - first - offset
        total += centred @ centred.T
    return total / (samples.shape[1] - 1)


@np.errstate(invalid="ignore")
def correlation_of(covariance: Array) -> Array:
    """The correlation matrix. An exact quantity is uncorrelated with every other."""
    u = np.sqrt(np.diag(covariance))
    divisor = np.where(u > 0, u, 1.0)
    correlation = np.clip(covariance / divisor / divisor[:, None], -1, 1)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def whitening(covariance: Array) -> Array:
    """W with W U Wᵀ = I, and as many rows as the covariance matrix U has rank."""
    u = np.sqrt(np.diag(covariance))
    varies = u > 0
    values, vectors = np.linalg.eigh(correlation_of(covariance) * np.outer(varies, varies))
    kept = values > SINGULAR * len(values)
    return np.asarray((vectors[:, kept] / np.sqrt(values[kept])).T / np.where(varies, u, np.inf))


def spanning_rows(covariance: Array) -> list[int]:
    """The rows that are no linear function of the ones before them."""
    varies = np.diag(covariance) > 0
    left = correlation_of(covariance) * np.outer(varies, varies)
    rows: list[int] = []
    rank = len(whitening(covariance))
    for row in range(len(left)):
        if len(rows) < rank and left[row, row] > 100 * SINGULAR * len(left):
            rows.append(row)
            left -= np.outer(left[row], left[row]) / left[row, row]
    return rows


def covering_value(distances: Array, p: float) -> float:
    """The least of `distances` that a fraction p of them do not exceed."""
    rank = int(np.ceil(p * len(distances) - 1e-9)) - 1
    return float(np.partition(distances, rank)[rank])


def ellipsoid_factor(samples: Array, covariance: Array, p: float) -> float:
    """The coverage factor of the hyper-ellipsoid that holds a fraction p (JCGM 102, 7.7.2)."""
    mean, transform = samples.mean(axis=1, keepdims=True), whitening(covariance)
    step = max(2**20 // len(samples), 16)
    squares = [
        np.square(transform @ (samples[:, start : start + step] - mean)).sum(axis=0)
        for start in range(0, samples.shape[1], step)
    ]
    return float(np.sqrt(covering_value(np.concatenate(squares), p)))


def covariance_root(covariance: Array) -> Array:
    """L with L Lᵀ = `covariance`, which may be singular and badly scaled."""
    values, vectors = np.linalg.eigh(correlation_of(covariance))
    kept = values > SINGULAR * len(values)
    return np.sqrt(np.diag(covariance))[:, None] * vectors[:, kept] * np.sqrt(values[kept])
