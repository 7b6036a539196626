"""Measures of mixing: R-hat's range by chance, and the autocorrelation of an ensemble."""

from __future__ import annotations

import math

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.summaries.chains import arviz, normal_scores, split_in_halves

#: Sokal's window ends at this many autocorrelation times, as in emcee.
_WINDOW = 5
#: Geyer's sum reaches about three autocorrelation times to either side.
_TERMS_PER_TIME = 6
#: Draws are interleaved if their mean squared difference at some lag is less than that at lag 2 by
#: this share, and by this many times 1/√n, which is its standard error in independent draws.
_MIN_DIP, _DIP_ERRORS = 0.15, 8
#: Each interleaved chain has at least this many draws.
_MIN_STEPS = 10
#: A quantity with fewer distinct values than this, such as a rare event, can repeat by chance.
_MIN_VALUES = 30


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


def count_interleaved(chain: Array) -> int:
    """Count the chains whose draws take turns in this one, as in emcee's flat chain; usually 1.

    Neighbours then come from different walkers, so the ESS takes all the draws for independent. But
    a draw resembles the one that is as many places on as there are walkers. In a reversible Markov
    chain, no later lag has more autocorrelation than lag 2. This test is our own.
    """
    from scipy.fft import irfft, rfft

    length = len(chain)
    lags = np.arange(2, length // _MIN_STEPS + 1)
    if len(np.unique(chain)) < _MIN_VALUES:
        return 1
    scores = normal_scores(chain)
    products = irfft(np.abs(rfft(scores, 2 * length)) ** 2)[lags]
    sums = np.cumsum(scores**2)
    squares = sums[length - lags - 1] + sums[-1] - sums[lags - 1]
    variogram = (squares - 2 * products) / (length - lags)
    dip = 1 - variogram.min() / variogram[0]
    is_clear = dip > max(_MIN_DIP, _DIP_ERRORS / math.sqrt(length))
    return int(lags[variogram.argmin()]) if is_clear else 1
