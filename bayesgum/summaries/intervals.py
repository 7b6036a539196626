"""Coverage intervals and quantiles of a set of draws (NPL 7.2.3 and 7.2.4)."""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayesgum.errors import BayesGumError

Array = NDArray[np.float64]


def check_probability(p: Any, name: str = "p") -> float:
    if isinstance(p, bool) or not isinstance(p, numbers.Real) or not 0 < float(p) < 1:
        raise BayesGumError(
            f"{name}: got {p!r}. Give a probability between 0 and 1, such as 0.95 for 95 %."
        )
    return float(p)


def covered(count: int, p: float) -> int:
    """NPL's q: how many steps between sorted draws an interval spans."""
    q = int(p * count + 0.5)
    if q >= count:
        raise BayesGumError(
            f"{count} draws are too few for an interval with p = {p:g}. Use at least "
            f"{math.ceil(100 / (1 - p) - 1e-6)}."
        )
    return q


def thinned(draws: Array, count: int) -> Array:
    """At most `count` of them, in 64 unbroken runs: every k-th Sobol point is a biased sample."""
    if len(draws) <= count:
        return draws
    return draws[: len(draws) // 64 * 64].reshape(64, -1)[:, : count // 64].ravel()


def tails(draws: Array, count: int) -> tuple[Array, Array]:
    """Copies of the least and the greatest draws, at least `count` of each and in no order."""
    if len(draws) >= 2**14 and count < len(draws) / 8:
        # Thresholds from a subsample leave a few per cent of the draws to be ordered.
        pilot = np.sort(thinned(draws, min(8192, len(draws) // 32)))
        expected = count / len(draws) * len(pilot)
        rank = int(expected + 5 * math.sqrt(expected) + 5)
        low = np.compress(draws <= pilot[rank], draws)
        high = np.compress(draws >= pilot[-1 - rank], draws)
        if min(len(low), len(high)) >= count:
            return low, high
    return draws.copy(), draws.copy()


def symmetric_interval(draws: Array, p: float) -> tuple[float, float]:
    q = covered(len(draws), p)
    r = (len(draws) - q + 1) // 2
    from_top = len(draws) - q - r + 1
    low, high = tails(draws, max(r, from_top))
    low.partition(r - 1)
    high.partition(-from_top)
    return float(low[r - 1]), float(high[-from_top])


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
