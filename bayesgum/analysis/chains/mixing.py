"""Two measures of mixing: R-hat's range by chance, and an ensemble's autocorrelation time."""

from __future__ import annotations

import math

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.summaries.chains import arviz, normal_scores, split_in_halves

#: Sokal's window ends at this many autocorrelation times, as in emcee.
_WINDOW = 5
#: Geyer's sum reaches about three autocorrelation times to either side.
_TERMS_PER_TIME = 6


@np.errstate(all="ignore")
def compute_chance_rhat(chains: Array, probability: float) -> float:
    """Return the R-hat that sound chains with this autocorrelation exceed with `probability`.

    The means of m half chains of n draws have the variance τ/n, so R-hat² is 1 − 1/n plus τ/n
    times a χ² variable with m − 1 degrees of freedom over m − 1. This use of it is our own.
    """
    from scipy.special import chdtri

    halves = split_in_halves(chains)
    count, length = halves.shape
    # Rank each half by itself, so that a difference between them cannot pass for autocorrelation.
    folded = np.abs(halves - np.median(halves, axis=1, keepdims=True))
    scores = np.array([list(map(normal_scores, x)) for x in (halves, folded)])
    variance = count / float(arviz().ess(scores, method="identity").min())  # This is τ/n.
    # That also took out each half's mean, which lowers every autocorrelation in τ's sum by τ/n.
    variance *= 1 + _TERMS_PER_TIME * variance
    return math.sqrt(1 - 1 / length + variance * chdtri(count - 1, probability) / (count - 1))


@np.errstate(all="ignore")
def compute_autocorrelation_time(walkers: Array) -> float:
    """Estimate the integrated autocorrelation time of draws of shape (walker, step), in steps.

    The autocorrelation is averaged over the walkers that move, and summed over Sokal's window
    (Foreman-Mackey and others 2013, section 3, and emcee's manual). NaN if none moves.
    """
    moving = walkers[np.ptp(walkers, axis=1) > 0]
    if not len(moving):
        return math.nan
    scaled = (moving - moving[:, :1]) / np.ptp(moving, axis=1, keepdims=True)
    times = 2 * np.cumsum(arviz().autocorr(scaled).mean(axis=0)) - 1
    return float(times[np.argmax(np.arange(len(times)) >= _WINDOW * times)])
