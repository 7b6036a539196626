"""Coverage intervals and quantiles of a set of draws (NPL 7.2.3 and 7.2.4)."""

from __future__ import annotations

import math
import numbers
from statistics import NormalDist
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError

#: Thinning keeps this many unbroken runs of draws, evenly spread.
_THINNED_RUNS = 64
#: With fewer draws, or longer tails, picking out the tails saves nothing over ordering all draws.
_MIN_DRAWS_TO_PICK_TAILS = 2**14
_MAX_TAIL_SHARE = 1 / 8


def check_probability(p: Any, name: str = "p") -> float:
    """Return `p` as a float, or raise an error unless it lies strictly between 0 and 1."""
    if isinstance(p, bool) or not isinstance(p, numbers.Real) or not 0 < float(p) < 1:
        raise BayesGumError(
            f"{name}: got {p!r}. Give a probability between 0 and 1, such as 0.95 for 95 %."
        )
    return float(p)


def check_coverage_factor(k: Any, name: str = "k") -> float:
    """Return `k` as a float, or raise an error unless it is a finite number above zero."""
    if isinstance(k, bool) or not isinstance(k, numbers.Real) or not 0 < float(k) < math.inf:
        raise BayesGumError(f"{name}: got {k!r}. Give a coverage factor above zero, such as 2.")
    return float(k)


def are_enough(count: int, p: float) -> bool:
    """Tell whether `count` draws are enough for an interval with probability p."""
    return int(p * count + 0.5) < count


def interval_span(count: int, p: float) -> int:
    """Return NPL's q: how many steps between `count` sorted draws an interval spans."""
    if not are_enough(count, p):
        raise BayesGumError(
            f"{count} draws are too few for an interval with p = {p:g}. Use at least "
            f"{math.ceil(100 / (1 - p) - 1e-6)}."
        )
    return int(p * count + 0.5)


def thin(draws: Array, count: int) -> Array:
    """Return at most `count` draws, in unbroken runs: every k-th Sobol point is a biased sample."""
    if len(draws) <= count:
        return draws
    runs = draws[: len(draws) - len(draws) % _THINNED_RUNS].reshape(_THINNED_RUNS, -1)
    return runs[:, : count // _THINNED_RUNS].ravel()


def tails(draws: Array, count: int) -> tuple[Array, Array]:
    """Return copies of the least and of the greatest draws: at least `count` each, in no order.

    A subsample suggests where the tails begin, which spares ordering the bulk. If it misleads,
    both copies hold all the draws, so no result depends on it.
    """
    share = count / len(draws)
    if len(draws) >= _MIN_DRAWS_TO_PICK_TAILS and share < _MAX_TAIL_SHARE:
        subsample = np.sort(thin(draws, min(8192, len(draws) // 32)))
        expected = share * len(subsample)
        rank = int(expected + 5 * math.sqrt(expected) + 5)  # Five standard deviations to spare.
        lower, upper = subsample[rank], subsample[-1 - rank]
        far = draws.compress((draws <= lower) | (draws >= upper))
        low, high = far.compress(far <= lower), far.compress(far >= upper)
        if min(len(low), len(high)) >= count:
            return low, high
    return draws.copy(), draws.copy()


def symmetric_interval(draws: Array, p: float) -> tuple[float, float]:
    """Return the probabilistically symmetric coverage interval, whose ends are draws."""
    q = interval_span(len(draws), p)
    from_bottom = (len(draws) - q + 1) // 2
    from_top = len(draws) - q - from_bottom + 1
    low, high = tails(draws, max(from_bottom, from_top))
    low.partition(from_bottom - 1)
    high.partition(-from_top)
    return float(low[from_bottom - 1]), float(high[-from_top])


def shortest_interval(draws: Array, p: float) -> tuple[float, float]:
    """Return the shortest coverage interval, whose ends are draws."""
    candidates = len(draws) - interval_span(len(draws), p)
    low, high = tails(draws, candidates)
    low, high = np.sort(low)[:candidates], np.sort(high)[-candidates:]
    best = np.argmin(high - low)
    return float(low[best]), float(high[best])


def centred_half_width(draws: Array, centre: float, p: float) -> float:
    """Return the least U for which centre ± U holds the share p of the draws."""
    rank = max(interval_span(len(draws), p), math.ceil(p * len(draws) - 1e-6), 1) - 1
    distances = np.abs(draws - centre)
    distances.partition(rank)
    return float(distances[rank])


def quantiles(draws: Array, levels: Array) -> Array:
    """Invert the distribution function that joins the points (y_r, (r − ½)/M)."""
    return np.asarray(np.quantile(draws, levels, method="hazen"))


def u_of_normal(length: Any, p: float) -> Any:
    """Return the u of a normal distribution whose interval of probability p has this length."""
    return length / (2 * NormalDist().inv_cdf((1 + p) / 2))


def bound_factor(p: float, kind: str) -> float:
    """Return a k for which y ± k u holds at least p of any distribution of a kind (NPL 4.11).

    The kind "chebyshev" assumes nothing; "gauss" assumes symmetry and a single peak.
    """
    if kind == "chebyshev":
        return 1 / math.sqrt(1 - p)
    return 2 / (3 * math.sqrt(1 - p)) if p >= 2 / 3 else p * math.sqrt(3)
