"""Adapt a t mixture to the posterior by population Monte Carlo (Cappé and others 2008)."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.methods.posterior.density.target import Target
from bayesgum.methods.posterior.exploration.sample import (
    Sample,
    build_sample,
    draw_distinct,
    find_power,
    normalise,
    relative_ess,
)
from bayesgum.methods.posterior.monitor import Monitor
from bayesgum.numerics.clustering import fit_clusters, min_cluster_size
from bayesgum.numerics.t_mixture import Component, Mixture, log_sum_exp, rescale_shares

_MAX_COMPONENTS = 160
_MAX_ROUNDS = 12
# Adaptation ends at this relative ESS, or after two rounds that each gain less than this factor.
_GOOD_ENOUGH, _MIN_GAIN = 0.7, 1.05
# A component with less probability than this is dropped. The others share a tenth of the draws
# equally, so that a slight mode is weighed as well as a large one.
_NEGLIGIBLE, _EQUAL_SHARE = 1e-7, 0.1
# A point is poorly covered if its importance weight is this many times the mean.
_POOR_COVER = 10
# Poorly covered points get components of their own, with this share, if they hold this much of the
# probability or of a variance.
_COVER_SHARE, _WORTH_COVERING = 0.08, 1e-4
_COVER_ROUNDS, _MAX_KERNELS = 3, 32
# A sample whose evidence is this far below the best, in natural logarithms, found nothing of note.
_FAILED = 20


class Adapted(NamedTuple):
    """A mixture, and an importance sample `v` from it with its `log_density` and `log_weights`."""

    mixture: Mixture
    v: Array
    log_density: Array
    log_weights: Array
    sample: Sample

    @property
    def efficiency(self) -> float:
        return relative_ess(self.log_weights)


def weigh(target: Target, mixture: Mixture, trials: int, rng: np.random.Generator) -> Adapted:
    """Draw an importance sample from the mixture."""
    v = mixture.draw(rng, trials)
    values = target.evaluate(v)
    log_weights = values[0] - mixture.log_density(v)
    sample = build_sample(target, v, log_weights - math.log(trials), values[1:])
    return Adapted(mixture, v, values[0], log_weights, sample)


def pick_variables(target: Target, sample: Sample, count: int, rng: np.random.Generator) -> Array:
    """Return distinct points v that are spread roughly as the sample's probability is."""
    v = target.unconstrain(sample.pick(count, rng))
    return np.unique(v[:, np.isfinite(v).all(axis=0)], axis=1)


@np.errstate(all="ignore")
def adapt_mixture(
    target: Target, samples: list[Sample], trials: int, rng: np.random.Generator, monitor: Monitor
) -> Adapted:
    """Fit a mixture to what the `samples` found, and improve it with rounds of `trials` draws."""
    best = max(sample.log_evidence for sample in samples)
    samples = [sample for sample in samples if sample.log_evidence >= best - _FAILED]
    points = np.hstack(
        [
            pick_variables(target, s, min(trials // 3, 2 * trials // len(samples)), rng)
            for s in samples
        ]
    )
    adapted = _improve(target, Mixture(fit_clusters(points, _MAX_COMPONENTS)), trials, rng, monitor)
    if not adapted.efficiency:
        return adapted
    for _ in range(_COVER_ROUNDS):
        if monitor.is_late or not (extra := _cover_the_rest(target, adapted, samples, rng)):
            break
        samples, own = (
            [*samples, adapted.sample],
            rescale_shares(adapted.mixture.components, 1 - _COVER_SHARE),
        )
        before, widened = adapted, Mixture([*own, *rescale_shares(extra, _COVER_SHARE)])
        adapted = weigh(target, widened, trials, rng)
        if adapted.efficiency < before.efficiency / 2:
            adapted = _improve(target, widened, trials, rng, monitor)
    return adapted


def _improve(
    target: Target, mixture: Mixture, trials: int, rng: np.random.Generator, monitor: Monitor
) -> Adapted:
    best = latest = weigh(target, mixture, trials, rng)
    size, stale = target.size, 0
    for done in range(1, _MAX_ROUNDS):
        monitor.progress("Adapting the proposal", done * trials, None)
        if not 0 < latest.efficiency < _GOOD_ENOUGH or stale == 2 or monitor.is_late:
            break
        # Very uneven weights are tempered, so that a few points do not collapse the mixture.
        power = find_power(latest.log_weights, min(20 * size + 30, trials / 8))
        weights = normalise(power * latest.log_weights)
        v, weights = latest.v[:, weights > 0], weights[weights > 0]
        mixture = latest.mixture
        if done > 1 and len(mixture.shares) < _MAX_COMPONENTS:
            # Each half needs several points for each of its parameters.
            mixture = mixture.split(
                v, weights, max(4 * size * (size + 3) * (weights @ weights), 0.1)
            )
        for _ in range(2 if done == 1 else 5):
            mixture = mixture.refit(v, weights)
        kept = [part for part in mixture.components if part.share > _NEGLIGIBLE]
        equal = _EQUAL_SHARE / len(kept)
        mixture = Mixture(part._replace(share=part.share + equal) for part in kept)
        latest = weigh(target, mixture, trials, rng)
        stale = 0 if latest.efficiency > _MIN_GAIN * best.efficiency else stale + 1
        # A round that finds far more probability is better, however uneven its weights.
        found_more = latest.sample.log_evidence > best.sample.log_evidence + 1
        if latest.efficiency > best.efficiency or found_more:
            best, stale = latest, stale * (not found_more)
    return best


def _cover_the_rest(
    target: Target, adapted: Adapted, samples: list[Sample], rng: np.random.Generator
) -> list[Component]:
    """Return components for the points of any sample that the mixture seldom proposes."""
    log_evidence, count = adapted.sample.log_evidence, adapted.v.shape[1] // 2
    weights = normalise(adapted.log_weights)
    mean = adapted.v @ weights
    sd = np.sqrt(np.square(adapted.v - mean[:, None]) @ weights)
    samples = [*samples, adapted.sample]
    v = target.unconstrain(np.hstack([sample.x for sample in samples]))
    log_mass = np.concatenate([s.log_mass - max(s.log_evidence, log_evidence) for s in samples])
    # Far points matter more, since they decide u; but no draw will reach the very farthest.
    leverage = np.clip(np.square((v - mean[:, None]) / sd[:, None]).max(axis=0), 1, 1e3)
    log_worth = np.where(np.isfinite(v).all(axis=0), log_mass + np.log(leverage), -np.inf)
    chosen = draw_distinct(log_worth / 2, min(count, np.isfinite(log_worth).sum()), rng)
    v, log_worth = v[:, chosen], log_worth[chosen]
    log_weights = target(v) - adapted.mixture.log_density(v) - log_evidence
    poor = (log_weights > math.log(_POOR_COVER)) & (log_worth > math.log(_NEGLIGIBLE))
    if log_sum_exp(log_worth[poor]) < math.log(_WORTH_COVERING):
        return []
    v, log_worth = v[:, poor], log_worth[poor]
    # Slight modes have too few points for a covariance. They borrow that of the largest component.
    chol = max(adapted.mixture.components, key=lambda part: part.share).chol
    white = np.linalg.solve(chol, v)
    kernels: list[Component] = []
    while len(kernels) < _MAX_KERNELS and log_sum_exp(log_worth) > math.log(_WORTH_COVERING):
        near = np.square(white - white[:, [log_worth.argmax()]]).sum(axis=0) < 2 * len(v) + 4
        centre = v[:, near] @ normalise(log_worth[near])
        kernels.append(Component(math.exp(log_sum_exp(log_worth[near]) / 2), centre, chol))
        log_worth = np.where(near, -np.inf, log_worth)
    # A plateau or a long tail has too many for that, and a shape of its own.
    if (v := np.unique(v, axis=1)).shape[1] < 2 * min_cluster_size(len(v)):
        return kernels
    return [*rescale_shares(kernels, 1), *rescale_shares(fit_clusters(v, 8), 1)]
