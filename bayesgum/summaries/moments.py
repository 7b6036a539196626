"""The mean and standard deviation of draws, and tests of whether heavy tails let them settle."""

from __future__ import annotations

import math

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.summaries.intervals import tails, thin

#: Draws are summed so many at a time, which needs no centred copy of them all.
_CHUNK = 2**15
#: A sum of squares within this range is safe from underflow and overflow.
_SAFE_SQUARES = (1e-200, 1e200)

#: A u has settled once its standard error is below this share of it: its second digit then holds.
_SETTLED_RELATIVE_ERROR = 0.01
#: A u never settles from a tail index of 1/2, as for a t with 2 degrees of freedom. With 3 the
#: index is 1/3, and it settles slowly. The threshold lies between the two.
_HEAVY_TAIL_INDEX = 0.41
#: Far draws are isolated if they lie this many times as far out as the next. A tail that falls as
#: a power leaves such a gap below so many draws once in thousands of runs.
_GAP, MIN_ISOLATED = 3, 5
#: Hill's estimate from fewer of the farthest draws is too noisy to use.
_MIN_TAIL_DRAWS = 20
#: One draw decides u if it makes up more than a tenth of the variance...
_DECIDING_PARTS = 10
#: ...and lies this many u from the mean. In a short run, an ordinary draw can make up a tenth.
_OUTLIER_DISTANCE = 10
#: A variance is said not to exist only if the draws rule out this tail index, that of a t with 2.5
#: degrees of freedom. No number of draws could tell 1/2 itself from slightly less.
_INDEX_WITH_VARIANCE = 0.4
#: They must rule it out by so many standard errors, in the farthest tenth of the draws or in the
#: farthest fiftieth. The second test is stricter, so that it adds few false alarms to the first.
_ERRORS_IN_TENTH, _ERRORS_IN_FIFTIETH = 2.5, 4
#: A tail is no power law if its index falls by so many standard errors on the way out.
_ERRORS_IN_FALL = 2
#: Of a longer run, the tails are fitted to as many draws as in a run of this length.
_MAX_DRAWS_FOR_FIT = 500_000


@np.errstate(all="ignore")
def mean_and_u(draws: Array) -> tuple[float, float]:
    """Return the mean and the standard deviation (NPL equations 7.1 and 7.2), at any scale."""
    # Centre first: a mass of 1e5 with u = 0.05 loses its variance to cancellation.
    head = draws[:1024] - draws[0]
    centre = draws[0] + (head / len(head)).sum()
    # The sums are of (draw − centre) / scale. The scale stays 1 unless squares leave the range.
    scale, total, squares = 1.0, 0.0, 0.0
    for start in range(0, len(draws), _CHUNK):
        deviations = draws[start : start + _CHUNK] - centre
        own_total, own_squares = _sums(deviations, scale)
        if not _SAFE_SQUARES[0] < squares + own_squares < _SAFE_SQUARES[1]:
            largest = float(np.abs(deviations).max())
            if 0 < largest < math.inf:
                ratio = scale / largest if squares else 0.0
                scale, total, squares = largest, total * ratio, squares * ratio * ratio
                own_total, own_squares = _sums(deviations, scale)
        total += own_total
        squares += own_squares
    count = len(draws)
    variance = max(squares - total**2 / count, 0.0) / (count - 1)
    return float(centre) + scale * float(total / count), scale * math.sqrt(variance)


def _sums(deviations: Array, scale: float) -> tuple[float, float]:
    """Return the sum and the sum of squares of `deviations` / `scale`."""
    z = deviations if scale == 1 else deviations / scale
    # Not a BLAS dot product, whose rounding depends on how many threads it has.
    return z.sum(), np.einsum("i,i->", z, z)


def tail_index(draws: Array) -> float:
    """Estimate ξ by Hill's method, where the tails fall as |y|^(−1/ξ).

    It uses the 2√n draws farthest from the median, but at most 5 % of all. Returns 0 if those are
    too few.
    """
    count = min(int(2 * math.sqrt(len(draws))), len(draws) // 20)
    if count < _MIN_TAIL_DRAWS:
        return 0.0
    largest = _find_farthest(draws, count)
    return float(np.log(largest[1:] / largest[0]).mean()) if len(largest) else 0.0


def _find_farthest(draws: Array, count: int) -> Array:
    """Return the `count` + 1 greatest distances from the median, the least of them first.

    The answer is empty if fewer draws differ from the median.
    """
    centre = np.median(thin(draws, 4096))
    low, high = tails(draws, count + 1)
    distances = np.concatenate([centre - low[low < centre], high[high > centre] - centre])
    if len(distances) <= count:
        return distances[:0]
    return np.partition(distances, -count - 1)[-count - 1 :]


def _fit_pareto_index(draws: Array, count: int) -> float:
    """Fit a generalised Pareto distribution to the `count` farthest draws, and return its ξ ≥ 0.

    This is maximum likelihood, reduced to one dimension as by Grimshaw (1993). It is noisier than
    Hill's estimate, but is not biased by a tail whose origin lies away from the median.
    """
    from scipy.optimize import minimize_scalar

    largest = _find_farthest(draws, count)
    excesses = largest[1:] - largest[:1]
    if len(excesses) < _MIN_TAIL_DRAWS or not 0 < (typical := np.median(excesses)) < math.inf:
        return 0.0

    def index(log_rate: float) -> float:
        return float(np.log1p(math.exp(log_rate) * (excesses / typical)).mean())

    def cost(log_rate: float) -> float:
        return math.log(xi := index(log_rate)) - log_rate + xi

    return index(minimize_scalar(cost, bounds=(-8, 8), options={"xatol": 1e-3}).x)


def count_isolated(draws: Array) -> int:
    """Count the distinct far draws that a gap parts from the rest, as it does a slight far mode."""
    distances = np.abs(draws - np.median(thin(draws, 4096)))
    count = max(len(draws) // 50, 2)
    farthest = np.unique(np.partition(distances, -count)[-count:])[::-1]
    gaps = np.flatnonzero((farthest[:-1] > _GAP * farthest[1:]) & (farthest[1:] > 0))
    return int(gaps[-1]) + 1 if len(gaps) else 0


def lacks_variance(draws: Array) -> bool:
    """Tell whether the draws show tails that fall as a power, and too slowly for a variance."""
    if count_isolated(draws) >= MIN_ISOLATED:
        return False
    size = min(len(draws), _MAX_DRAWS_FOR_FIT)
    fifth, tenth, fiftieth = (_fit_pareto_index(draws, size // n) for n in (5, 10, 50))
    # The standard error of ξ from k draws is (1 + ξ) / √k.
    if fifth - fiftieth > _ERRORS_IN_FALL * (1 + fifth) * math.sqrt(50 / size - 5 / size):
        return False  # The index falls as the tail goes on, as a log-normal's does.
    error = (1 + _INDEX_WITH_VARIANCE) / math.sqrt(size)
    return tenth - _INDEX_WITH_VARIANCE > _ERRORS_IN_TENTH * error * math.sqrt(
        10
    ) or fiftieth - _INDEX_WITH_VARIANCE > _ERRORS_IN_FIFTIETH * error * math.sqrt(50)


def relative_error_of_u(draws: Array) -> float:
    """Return the standard error of independent draws' standard deviation, as a share of it."""
    mean, u = mean_and_u(draws)
    if not 0 < u < math.inf:
        return 0.0 if u == 0 else math.inf
    squares = np.square((draws - mean) / u)
    return float(squares.std() / (2 * math.sqrt(len(draws))))


def is_unsettled(draws: Array) -> bool:
    """Tell whether the tails are so heavy that u has not settled, and will be slow to, at best."""
    tests = [(tail_index, _HEAVY_TAIL_INDEX), (relative_error_of_u, _SETTLED_RELATIVE_ERROR)]
    # The cheaper one first: only in a long run can the tails be picked out quickly.
    return all(
        test(draws) > limit for test, limit in (tests if len(draws) > _CHUNK else tests[::-1])
    )


def range_settles(moments: tuple[float, float], extremes: tuple[float, float], count: int) -> bool:
    """Tell from the mean, u and extremes of `count` draws alone that `is_unsettled` is false.

    The kurtosis is at most the square of the farthest draw's distance in units of u, which bounds
    `relative_error_of_u`. False means only that the full test is needed.
    """
    limit = 2 * _SETTLED_RELATIVE_ERROR * math.sqrt(count) * moments[1]
    return _farthest_distance(moments[0], extremes) < limit < math.inf


def has_outlier(moments: tuple[float, float], extremes: tuple[float, float]) -> bool:
    """Tell whether a draw lies farther from the mean than any ordinary tail reaches."""
    return _farthest_distance(moments[0], extremes) > _OUTLIER_DISTANCE * moments[1] > 0


def one_draw_decides(
    moments: tuple[float, float], extremes: tuple[float, float], count: int
) -> bool:
    """Tell whether the farthest of `count` draws is an outlier with over a tenth of the variance.

    This finds a pole that only a handful of trials come near, which leaves `tail_index` unmoved.
    """
    mean, u = moments
    limit = max(math.sqrt(count / _DECIDING_PARTS), _OUTLIER_DISTANCE) * u
    return _farthest_distance(mean, extremes) > limit > 0


def far_draws_decide(draws: Array) -> bool:
    """Tell whether the draws' u is unusable, by `one_draw_decides` or `is_unsettled`."""
    extremes = draws.min(), draws.max()
    return one_draw_decides(mean_and_u(draws), extremes, len(draws)) or is_unsettled(draws)


def _farthest_distance(mean: float, extremes: tuple[float, float]) -> float:
    return max(float(extremes[1]) - mean, mean - float(extremes[0]))
