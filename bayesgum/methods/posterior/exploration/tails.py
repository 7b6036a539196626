"""Test whether a posterior is proper, by widening the range of its unknowns step by step.

No sampler can show that a posterior is improper. But the early particles of a wide exploration
cover every order of magnitude, so they weigh the probability that each further step would add.
This test is our own.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.methods.posterior.density.target import Target
from bayesgum.methods.posterior.exploration.reference import Reference
from bayesgum.methods.posterior.exploration.sample import (
    Sample,
    normalise,
    relative_ess,
    weighted_quantiles,
)
from bayesgum.numerics.t_mixture import log_sum_exp

_DECADE = math.log(10)
# Each step widens the range by half a decade.
_STEP = _DECADE / 2
# The bulk of a magnitude ends at this tail probability.
_BULK_TAIL = 0.005
#: A step that adds less probability than this is a trough, in which any sensible limit would fall.
#: What lies beyond it does not make the result wrong.
TROUGH = math.log(1e-4)
# A sample with this much less evidence than the best does not describe the bulk.
_NEGLIGIBLE = math.log(1e-6)
# Beyond a trough this deep, a plateau is not even worth a warning: a flat prior has one in almost
# every nonlinear fit.
_DEEP_TROUGH = math.log(1e-6)
# The probability has levelled off if so many steps lower it by less than this factor.
_LEVEL_STEPS, _LEVEL = 4, math.log(3)
# A bulk that passes this share of the way to the end of the search has run away.
_RUN_AWAY = 0.85
# A broad mode must rest on so many effective particles.
_MIN_POINTS = 100
#: The logarithm of the largest floating-point number.
FLOAT_RANGE = 709.0


class Tails(NamedTuple):
    """The `window` of magnitudes to sample within, and the unknowns whose tails do not fall off.

    The probability of those in `remote` resumes only beyond a trough.
    """

    window: Array
    improper: list[str]
    remote: list[str]


def discount(target: Target, magnitudes: Array) -> Array:
    """Return the log of the factor by which flat priors favour these orders of magnitude."""
    return np.asarray(target.powers @ np.maximum(magnitudes, -FLOAT_RANGE / 4))


def judge_tails(target: Target, reference: Reference, samples: list[Sample]) -> Tails:
    """Judge from the first sample, a wide run's history. The others may know the bulk better."""
    wide = samples[0]
    window = unlimited = np.tile([[[-np.inf]], [[np.inf]]], (1, len(target.powers), 1))
    names = np.array(target.magnitude_names, dtype=object)
    if not len(names):
        return Tails(window, _find_collapsed(target, reference, wide), [])
    # Under flat priors any plateau outweighs the bulk, so the bulk is found under 1/|x|.
    scale_free = [s.log_mass - discount(target, s.magnitudes) for s in samples]
    evidences = np.array([log_sum_exp(logs) for logs in scale_free])
    levels = [_BULK_TAIL, 1 - _BULK_TAIL]
    pairs = zip(samples, scale_free, strict=True)
    ranges = np.array([weighted_quantiles(s.magnitudes, logs, levels) for s, logs in pairs])
    is_bulk = evidences >= evidences.max() + _NEGLIGIBLE
    best = samples[evidences.argmax()]
    # That weighting slights a far mode, which counts if it is compact and has true probability.
    is_within = ranges[..., 1] <= ranges[is_bulk, :, 1].max(axis=0)
    is_compact = (is_within | (np.ptp(ranges, axis=-1) < _STEP)).all(axis=1)
    near = best.log_mass[(best.magnitudes <= ranges[evidences.argmax(), :, 1:]).all(axis=0)]
    matters = np.array([s.log_evidence for s in samples]) > log_sum_exp(near) + _NEGLIGIBLE
    quantiles = ranges[is_bulk | (is_compact & matters)]
    lows, highs = quantiles.min(axis=0), quantiles.max(axis=0)
    # A flat prior has no probability near zero, but 1/σ has.
    bulk = np.array([np.where(target.powers > 0, -np.inf, lows[:, 0]), highs[:, 1]])[..., None]
    centres = np.zeros(len(names))
    centres[: len(target.improper_rows)] = np.log(reference.sizes[target.improper_rows])
    reach = _RUN_AWAY * reference.decades * _DECADE
    above = bulk[1, :, 0] > centres + reach
    below = (bulk[0, :, 0] < centres - reach) & (target.powers == 0)
    if (above | below).any():
        # The draws will mean nothing, but should stay near the least extreme of the particles.
        heavy = best.magnitudes[:, np.argsort(-scale_free[evidences.argmax()])[:200]]
        point = heavy[:, np.abs(heavy - centres[:, None])[above | below].max(axis=0).argmin()]
        window[0, below, 0], window[1, above, 0] = point[below] - _DECADE, point[above] + _DECADE
        return Tails(window, list(names[above | below]), [])

    bulk[1, :, 0] = np.fmax(
        bulk[1, :, 0], _find_far_modes(wide.magnitudes, scale_free[0] - evidences.max())
    )

    def count_steps(sample: Sample) -> Array:
        distances = np.fmax(sample.magnitudes - bulk[1], bulk[0] - sample.magnitudes)
        return np.nan_to_num(distances / _STEP, nan=-1)

    log_bulk = max(log_sum_exp(s.log_mass[count_steps(s).max(axis=0) < 1]) for s in samples)
    beyond = count_steps(wide)
    shells = np.floor(np.clip(beyond.max(axis=0), -1, 8 * reference.decades)).astype(int)
    profile = np.full(shells.max() + _LEVEL_STEPS + 2, -np.inf)
    np.logaddexp.at(profile, shells[shells >= 0], wide.log_mass[shells >= 0] - log_bulk)

    def blame(first: int) -> list[str]:
        """Name the unknowns that are far out at the heaviest point of the shells from `first`."""
        far = np.flatnonzero((shells >= first) & (shells <= first + _LEVEL_STEPS))
        distances = beyond[:, far[wide.log_mass[far].argmax()]]
        return list(names[distances > distances.max() / 3])

    later = profile[_LEVEL_STEPS:]
    levelled = np.flatnonzero((later > profile[:-_LEVEL_STEPS] - _LEVEL) & (later > -FLOAT_RANGE))
    # What fills only a step or two is a far mode, not a plateau.
    if not len(levelled) or np.sum(later[levelled[0] :] > -FLOAT_RANGE) <= 2:
        return Tails(window, _find_collapsed(target, reference, wide), [])
    last = int(levelled[0]) + _LEVEL_STEPS
    # Few particles fall in any one step, so the trough is judged over two.
    depths = np.logaddexp(profile[: last - 1], profile[1:last]) - math.log(2)
    window = bulk + np.array([-_STEP, _STEP])[:, None, None] * max(int(depths.argmin()), 1)
    if depths.min() > TROUGH:
        if _is_broad_mode(profile, wide.log_mass):
            return Tails(unlimited, [], [])
        return Tails(window, blame(last), [])
    is_remote = depths.min() > _DEEP_TROUGH and log_sum_exp(profile[last:]) > math.log(_BULK_TAIL)
    return Tails(window, [], blame(last) if is_remote else [])


def _is_broad_mode(profile: Array, log_mass: Array) -> bool:
    """Tell whether a probability that rose over several steps falls off after all.

    It must fall gradually, to a trough from which it never rises. A plateau that ends with the
    search, or a ridge that the particles lost, ends abruptly and rests on few of them.
    """
    beyond = profile[profile.argmax() :] - log_sum_exp(profile)
    is_falling = (beyond > _DEEP_TROUGH) & (beyond < math.log(_BULK_TAIL))
    is_low = (beyond > -FLOAT_RANGE) & (beyond < _DEEP_TROUGH)
    has_ended = np.flatnonzero(beyond > _DEEP_TROUGH).max() < len(beyond) - 3 * _LEVEL_STEPS
    is_sure = relative_ess(log_mass) * len(log_mass) > _MIN_POINTS
    return bool(is_sure and has_ended and is_falling.sum() >= 2 and is_low.sum() >= _LEVEL_STEPS)


def _find_far_modes(magnitudes: Array, log_shares: Array) -> Array:
    """Return each unknown's greatest magnitude in a mode that is too slight for the quantiles.

    A flat prior may make much of such a mode. Unlike a plateau, it has nothing on its far side.
    """
    tops = np.full(len(magnitudes), -np.inf)
    notable = log_shares > _NEGLIGIBLE
    for row, values in enumerate(magnitudes if notable.any() else ()):
        top = values[notable].max()
        here, further = (log_sum_exp(log_shares[values > top + steps * _STEP]) for steps in (-1, 1))
        nearer = log_sum_exp(log_shares[np.abs(values - top + 2 * _STEP) < _STEP / 2])
        if max(further, nearer) < here + _NEGLIGIBLE:
            tops[row] = top
    return tops


def find_pressed(target: Target, sample: Sample) -> list[str]:
    """Name the unknowns whose probability reaches to within a quarter of a decade of the window."""
    low, high = target.window
    near = (sample.magnitudes < low + _STEP / 2) | (sample.magnitudes > high - _STEP / 2)
    shares = near @ normalise(sample.log_mass)
    return [target.magnitude_names[row] for row in np.flatnonzero(shares > _BULK_TAIL)]


def _find_collapsed(target: Target, reference: Reference, wide: Sample) -> list[str]:
    """Name the positive inputs that run to zero, as a scale does when its readings fit exactly."""
    rows = np.flatnonzero(target.low == 0)
    medians = weighted_quantiles(wide.x[rows], wide.log_mass, [0.5])[:, 0]
    smallest = reference.sizes[rows] * 10 ** (-_RUN_AWAY * reference.decades)
    return [target.names[row] for row in rows[medians < smallest]]


def find_plateaus(target: Target, x: Array, rows: Array, depth: float) -> list[str]:
    """Name those `rows` along which the likelihood levels off at most `depth` below that at `x`.

    The rows are of one-sided unknowns. Each is moved alone, by many decades either way.
    """
    distances = np.array([0, 60, 80, -60, -80])
    v = np.repeat(target.unconstrain(x[:, None])[:, None], len(rows), axis=1) + 0.0 * distances
    v[rows, np.arange(len(rows))] += distances
    window, target.window = target.window, np.array([-np.inf, np.inf])
    densities = target(v.reshape(target.size, -1)).reshape(len(rows), len(distances))
    target.window = window
    with np.errstate(invalid="ignore"):
        near, far = densities[:, 1::2], densities[:, 2::2]
        slopes = (far - near) / (distances[2] - distances[1])
        heights = near - slopes * distances[1] - densities[:, :1]
    return [target.names[row] for row in rows[((slopes > -0.01) & (heights > -depth)).any(axis=1)]]
