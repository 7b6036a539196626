"""What is wrong with a quantity's chains, and where divergences gather. These tests are our own.

`find_stuck_chains` and `count_approach` are checks in their own right. The rest put a name to what
R-hat or the ESS has found, so that the advice can be specific.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.summaries.chains import arviz, normal_scores
from bayesgum.summaries.moments import mean_and_u
from bayesgum.summaries.rounding import format_measurement

#: A chain that holds still for a quarter of the run is stuck only if the average quarter has this
#: many moves. A rare event or a count may well stay put for long.
_MIN_MOVES = 30
#: A difference is named only if it is this many standard errors.
_STANDARD_ERRORS = 4.5
#: A chain that spans fewer autocorrelation times than this, each of at least so many draws, cannot
#: be told from a random walk.
_MIN_SPANS, _MIN_WALK_TIME = 25, 4
#: The variance of the logarithm of a mean absolute deviation, times the number of normal draws.
_VARIANCE_OF_LOG_SPREAD = math.pi / 2 - 1
#: Divergences are counted in this share of the draws, at either end of each quantity. Their place
#: is then narrowed for as long as it holds the second share of them.
_END_SHARE, _KEPT_SHARE = 0.2, 0.9
#: Divergences that fall at random seem to gather somewhere with about this probability.
_FALSE_GATHERING = 0.01


class Pattern(NamedTuple):
    """A kind of fault, the chain that shows it most, and its size."""

    kind: str
    chain: int | None = None
    size: float = 0.0


def find_stuck_chains(chains: Array) -> list[int]:
    """Return the chains that hold one value for a quarter of the run, where moves are frequent."""
    moves, quarter = np.cumsum(np.diff(chains) != 0, axis=1), chains.shape[1] // 4
    by_window = moves[:, quarter:] - moves[:, :-quarter]
    is_stuck = (by_window == 0).any(axis=1) & (by_window.mean() >= _MIN_MOVES)
    return np.flatnonzero(is_stuck).tolist()


def count_approach(chains: Array) -> int:
    """Count the first draws in which the chains are still coming in from a far start.

    Ranks hide how far that is, so R-hat can pass a few such draws, though they spoil u. A start is
    far if it lies beyond the range of the later half by more than that range is wide.
    """
    later = chains[:, chains.shape[1] // 2 :]
    low, high = later.min(), later.max()
    beyond = np.maximum(low - chains, chains - high)
    is_far = (beyond[:, :2] > high - low).all(axis=1)
    # One far start may be a draw from a heavy tail. A hundred ranges away, hardly.
    is_certain = is_far.mean() > 0.5 or (beyond[:, :2] > 100 * (high - low)).all(axis=1).any()
    return int(np.argmax(beyond <= 0, axis=1).max()) if is_certain else 0


def count_shared_approach(walkers: Array) -> int:
    """Count the first steps in which an ensemble as a whole is still coming in.

    Walkers start together, so a start within the range of their draws still biases the result.
    Their median has a far narrower range, against which that start stands out.
    """
    centre = np.median(walkers, axis=0, keepdims=True)
    has_ties = len(np.unique(centre)) < centre.size / 4  # That of a count hardly moves.
    return max(count_approach(walkers), 0 if has_ties else count_approach(centre))


@np.errstate(all="ignore")
def classify(chains: Array) -> Pattern | None:
    """Name the fault in draws of shape (chain, draw). None means that they are only too few.

    The yardstick is the scatter and autocorrelation of each chain's later half about a line, which
    neither a drift nor a difference between the chains disturbs.
    """
    x = (chains - chains[0, 0]) / np.ptp(chains)
    count, length = x.shape
    early, later = x[:, : length // 4], x[:, length // 2 :]
    means, residuals = later.mean(axis=1), _remove_lines(later)
    spreads = np.abs(residuals).mean(axis=1)
    if not np.ptp(later, axis=1).all():
        return Pattern("still") if not np.ptp(later, axis=1).any() and np.ptp(means) else None
    sd = residuals.std(axis=1)
    tau = max(later.size / float(arviz().ess(residuals / sd[:, None], method="identity")), 1.0)
    if tau >= _MIN_WALK_TIME and length < _MIN_SPANS * tau:
        apart = _find_outlier(means, x.std(axis=1).max())
        # Chains that wander do not stay dozens of their own spreads apart.
        return Pattern("apart", *apart) if apart[1] > _MIN_SPANS else Pattern("walk")

    error = math.sqrt(tau / later.shape[1])  # Of the mean of a later half, in standard deviations.
    shifts = np.abs(early.mean(axis=1) - means) / sd
    shared_shift = abs(np.mean((early.mean(axis=1) - means) / sd))
    drifting = int(np.argmax(shifts))
    apart = _find_outlier(means, math.sqrt(np.mean(sd**2)))
    odd_one, log_ratio = _find_outlier(np.log(spreads), 1.0)
    # One visit to a long tail widens a sound chain too, but hardly its ranks.
    scores = normal_scores(later.ravel()).reshape(later.shape)
    log_ratio = min(log_ratio, _find_outlier(np.log(_remove_lines(scores).std(axis=1)), 1.0)[1])
    ratio = spreads[odd_one] / np.median(np.delete(spreads, odd_one)) if count > 1 else 1.0
    # The early quarter's mean has twice the variance of the later half's, so a shift has thrice.
    standard_errors = {
        Pattern("drift", None, shared_shift): shared_shift * math.sqrt(count / 3) / error,
        Pattern("drift", drifting, shifts[drifting]): shifts[drifting] / math.sqrt(3) / error,
        Pattern("apart", *apart): apart[1] / math.sqrt(2) / error,
        Pattern("spread", odd_one, ratio): log_ratio
        / math.sqrt(2 * _VARIANCE_OF_LOG_SPREAD)
        / error,
    }
    best = max(standard_errors, key=standard_errors.__getitem__)
    return best if standard_errors[best] > _STANDARD_ERRORS else None


def _remove_lines(chains: Array) -> Array:
    """Return each chain's residuals about its own straight line."""
    time = np.arange(chains.shape[1]) - (chains.shape[1] - 1) / 2
    slopes = chains @ time / (time @ time)
    return chains - chains.mean(axis=1, keepdims=True) - np.outer(slopes, time)


def find_companions(chains: Array, index: int) -> list[int]:
    """Return the chain that lies apart, and any others that lie with it and not with the rest."""
    means = (chains - chains[0, 0])[:, chains.shape[1] // 2 :].mean(axis=1)
    gap = abs(means[index] - np.median(np.delete(means, index)))
    return np.flatnonzero(np.abs(means - means[index]) <= gap / 3).tolist()


def _find_outlier(values: Array, scale: float) -> tuple[int, float]:
    """Return the value that is farthest from the median, and its distance from the rest's."""
    if len(values) < 2:
        return 0, 0.0
    index = int(np.argmax(np.abs(values - np.median(values))))
    return index, float(abs(values[index] - np.median(np.delete(values, index))) / scale)


class Gathering(NamedTuple):
    """The divergences gather at one end of the draws in a `row`, at or beyond a `bound`."""

    row: int
    is_low: bool
    bound: float
    #: The shares of the divergences, and of all the draws, that lie there.
    of_divergences: float
    of_draws: float


def locate_divergences(draws: Array, diverging: Array) -> list[Gathering]:
    """Find the elements at one end of which the divergences gather, the clearest first.

    `draws` has the shape (element, chain × draw), and `diverging` (chain, draw).
    """
    from scipy.special import bdtrc

    # A chain that is caught diverges again and again at one place. That is one piece of evidence.
    is_first = (diverging & ~np.pad(diverging[:, :-1], ((0, 0), (1, 0)))).ravel()
    events, found = int(is_first.sum()), []
    for row, x in enumerate(draws):
        for sign, y in ((1, x), (-1, -x)):
            is_there = y <= (end := np.quantile(y, _END_SHARE))
            chance = bdtrc(is_there[is_first].sum() - 1, events, is_there.mean())
            if chance < _FALSE_GATHERING / (2 * len(draws)):
                divergent = y[diverging.ravel()]
                bound = min(end, np.quantile(divergent, _KEPT_SHARE, method="higher"))
                shares = float(np.mean(divergent <= bound)), float(np.mean(y <= bound))
                found.append((chance, Gathering(row, sign > 0, float(sign * bound), *shares)))
    return [gathering for _, gathering in sorted(found, key=lambda pair: pair[0])]


def describe_gathering(found: Sequence[Gathering], elements: Sequence[str], draws: Array) -> str:
    """Say where the divergences gather, or that they do not."""
    if not found:
        return "They are too few or too scattered to point to any one quantity."
    row, is_low, bound, of_divergences, of_draws = found[0]
    level, side = ("low", "below") if is_low else ("high", "above")
    u = mean_and_u(draws[row])[1]
    text = format_measurement(bound, min(u, abs(bound) or u))[0]
    return (
        f"They gather where {elements[row]} is {level}: {100 * of_divergences:.0f} % of them lie "
        f"at {text} or {side}, against {100 * of_draws:.2g} % of all the draws."
    )
