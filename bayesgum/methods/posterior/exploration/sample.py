"""Weighted samples of a posterior, in which every stage of the exploration hands over its finds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.methods.posterior.density.target import Target
from bayesgum.numerics.t_mixture import log_sum_exp

# Samples of one posterior differ in their log evidence by up to this much.
_EVIDENCE_NOISE = 5


class Sample(NamedTuple):
    """Values `x` of a target's inputs, with their `magnitudes`.

    `log_mass` is the unnormalised probability that each point stands for, so the masses add up to
    an estimate of the evidence.
    """

    x: Array
    log_mass: Array
    magnitudes: Array

    @property
    def log_evidence(self) -> float:
        return float(log_sum_exp(self.log_mass))

    def select(self, chosen: Array) -> Sample:
        return Sample(*(part[..., chosen] for part in self))

    def within_window(self, target: Target) -> Sample:
        return self.select(target.is_in_window(self.magnitudes))

    def pick(self, count: int, rng: np.random.Generator) -> Array:
        """Return up to `count` distinct points that are spread roughly as the probability is."""
        worth = int(relative_ess(self.log_mass) * len(self.log_mass))
        return self.x[:, draw_distinct(self.log_mass, min(count, max(worth, 8)), rng)]


def build_sample(target: Target, v: Array, log_mass: Array, magnitudes: Array) -> Sample:
    """Return the sample of those points `v` that have any mass."""
    x = target.constrain(v)
    return Sample(x, log_mass, magnitudes).select(
        np.isfinite(log_mass) & np.isfinite(x).all(axis=0)
    )


def choose_best(samples: list[Sample]) -> Sample:
    """Return the sample with the greatest ESS, among those that found about the most evidence."""
    most = max(sample.log_evidence for sample in samples)
    rivals = [sample for sample in samples if sample.log_evidence >= most - _EVIDENCE_NOISE]
    return max(rivals, key=lambda sample: relative_ess(sample.log_mass) * sample.log_mass.size)


def draw_distinct(log_weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Draw positions in proportion to the weights, without replacement (the Gumbel trick)."""
    return np.argsort(-log_weights - rng.gumbel(size=len(log_weights)))[:count]


def normalise(log_weights: Array) -> Array:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def relative_ess(log_weights: Array) -> float:
    """Return Kish's effective sample size of the weights, as a share of their number."""
    if not np.isfinite(top := log_weights.max(initial=-np.inf)):
        return 0.0
    weights = np.exp(log_weights - top)
    return float(weights.sum() ** 2 / (weights @ weights) / len(weights))


def find_power(log_weights: Array, ess: float, limit: float = 1.0) -> float:
    """Return the greatest power of the weights, up to `limit`, that leaves them this `ess`."""
    logs = log_weights[np.isfinite(log_weights)]
    logs, wanted = np.maximum(logs - logs.max(), -1e300), min(ess / len(logs), 0.9)
    if relative_ess(limit * logs) >= wanted:
        return limit
    # Log weights can span a hundred decades, so bisect the logarithm of the power.
    low, high = -np.log(-10 * logs.min()), np.log(limit)
    while high - low > 0.05:
        middle = (low + high) / 2
        low, high = (
            (middle, high) if relative_ess(np.exp(middle) * logs) >= wanted else (low, middle)
        )
    return float(np.exp(low))


def weighted_quantiles(rows: Array, log_weights: Array, levels: Array | list[float]) -> Array:
    """Return the quantiles of each row, with shape (row, level)."""
    weights = normalise(log_weights)
    quantiles = np.empty((len(rows), len(levels)))
    for found, row in zip(quantiles, rows, strict=True):
        order = np.argsort(row)
        found[:] = row[order][np.searchsorted(np.cumsum(weights[order])[:-1], levels)]
    return quantiles
