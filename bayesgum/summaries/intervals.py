"""Coverage intervals and quantiles of a set of draws (NPL 7.2.3 and 7.2.4)."""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError


def check_probability(p: Any, name: str = "p") -> float:
    if isinstance(p, bool) or not isinstance(p, numbers.Real) or not 0 < float(p) < 1:
        raise BayesGumError(
            f"{name}: got {p!r}. Give a probability between 0 and 1, such as 0.95 for 95 %."
        )
    return float(p)


def are_enough(count: int, p: float) -> bool:
    """Whether `count` draws give an interval at p."""
    return int(p * count + 0.5) < count


def covered(count: int, p: float) -> int:
    """NPL's q: how many steps between sorted draws an interval spans."""
    if not are_enough(count, p):
        raise BayesGumError(
            f"{count} draws are too few for an interval with p = {p:g}. Use at least "
            f"{math.ceil(100 / (1 - p) - 1e-6)}."
        )
    return int(p * count + 0.5)


def thinned(draws: Array, count: int) -> Array:
    """At most `count` of them, in 64 unbroken runs: every k-th Sobol point is a biased sample."""
    if len(draws) <= count:
        return draws
    return draws[: len(draws) // 64 * 64].reshape(64, -1)[:, : count // 64].ravel()


def tail_limits(draws: Array, share: float) -> tuple[float, float] | None:
    """From a subsample, limits with a little more than this share of the draws beyond each.

    None where that would not save ordering most of them.
    """
    if len(draws) < 2**14 or share >= 1 / 8:
        return None
    pilot = np.sort(thinned(draws, min(8192, len(draws) // 32)))
    rank = safe_rank(share * len(pilot))
    return pilot[rank], pilot[-1 - rank]


def safe_rank(expected: float) -> int:
    """A count of draws in a tail that chance all but never reaches."""
    return int(expected + 5 * math.sqrt(expected) + 5)


def beyond(draws: Array, limits: tuple[float, float]) -> tuple[Array, Array]:
    """Copies of the draws up to the lower limit, and of those from the upper one."""
    low, high = limits
    far = draws.compress((draws <= low) | (draws >= high))
    return far.compress(far <= low), far.compress(far >= high)


def tails(draws: Array, count: int) -> tuple[Array, Array]:
    """Copies of the least and the greatest draws, at least `count` of each and in no order."""
    if limits := tail_limits(draws, count / len(draws)):
        low, high = beyond(draws, limits)
        if min(len(low), len(high)) >= count:
            return low, high
    return draws.copy(), draws.copy()


def _symmetric_ranks(count: int, p: float) -> tuple[int, int]:
    """The places of the ends among `count` sorted draws, from the bottom and from the top."""
    q = covered(count, p)
    r = (count - q + 1) // 2
    return r, count - q - r + 1


def ends_of_tails(low: Array, high: Array, count: int, p: float) -> tuple[float, float] | None:
    """The symmetric interval of `count` draws from their `tails`, if those are long enough.

    Reorders them.
    """
    r, from_top = _symmetric_ranks(count, p)
    if len(low) < r or len(high) < from_top:
        return None
    low.partition(r - 1)
    high.partition(-from_top)
    return float(low[r - 1]), float(high[-from_top])


def symmetric_interval(draws: Array, p: float) -> tuple[float, float]:
    ends = ends_of_tails(*tails(draws, max(_symmetric_ranks(len(draws), p))), len(draws), p)
    assert ends is not None
    return ends


def shortest_interval(draws: Array, p: float) -> tuple[float, float]:
    count = len(draws) - covered(len(draws), p)
    low, high = tails(draws, count)
    low, high = np.sort(low)[:count], np.sort(high)[-count:]
    best = np.argmin(high - low)
    return float(low[best]), float(high[best])


def quantiles(draws: Array, levels: Array) -> Array:
    """The inverse of the distribution function that joins the points (y_r, (r − ½)/M)."""
    return np.asarray(np.quantile(draws, levels, method="hazen"))


def bound_factor(p: float, kind: str) -> float:
    """A k for which y ± k u holds at least p of any distribution of this kind (NPL 4.11).

    "chebyshev" assumes nothing; "gauss" assumes symmetry and a single peak.
    """
    if kind == "chebyshev":
        return 1 / math.sqrt(1 - p)
    return 2 / (3 * math.sqrt(1 - p)) if p >= 2 / 3 else p * math.sqrt(3)
