"""The distribution of a weighted sum of independent terms, by the fast Fourier transform (NPL 5.4).

Each term's probability is put into the cells of an even grid. It comes from the distribution
function, so a pole of the density or a term narrower than a cell loses none.

One grid cannot both resolve the bulk and reach the end of a heavy tail. So the sum is split by the
size of its largest term, a device of our own: the first grid takes the cases in which all terms lie
within a window, and each further grid, which is coarser, those that only its wider window adds.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions.base import Distribution, special
from bayesgum.distributions.piecewise import PiecewiseLinear
from bayesgum.distributions.supplied import Samples

#: A term is followed until this much probability is left in a tail. That is kept, at the end.
TAIL = 1e-12
#: The grids are halved until no quantile moves by more than this share of the sum's spread.
_TOLERANCE = 2e-5
_MIN_CELLS, _MAX_CELLS = 2**12, 2**21
#: The quantiles that must settle have these normal scores: 0.2 % is left in each tail. The count is
#: even, which leaves out the median, since that may lie in a gap between two equal peaks.
_TESTED_SCORES = np.linspace(-2.85, 2.85, 40)
#: Beyond so many spreads from the centre, the error of a quantile is judged against its distance.
_FAR = 4
#: The first window reaches so many spreads, and each next one so many times as far.
_FIRST_WINDOW, _WINDOW_RATIO = 6, 8
#: So many windows reach the tails of a t distribution with 0.7 degrees of freedom.
MAX_WINDOWS = 20
#: The transform wraps round. It has room for this many terms at the edge of the window at once,
#: and beyond them for so many spreads. That is doubled while its ends hold over this probability.
_TERMS_AT_EDGE, _SPARE_SPREADS, _MAX_WRAPPED = 3, 10, 1e-9
#: A term's bulk is measured at these probabilities. Its tails are heavy if its standard deviation
#: is over `_HEAVY` times the bulk's.
_BULK_LEVELS = (np.arange(64) + 0.5) / 64
_HEAVY = 3
#: The knots that are kept lie so far apart, in normal scores plus the arsinh of spreads.
_KNOT_SPACING = 3e-3

#: Rising offsets from a centre, and the probability below each.
Table = tuple[Array, Array]


class Term:
    """`count` independent copies of `weight` times a scalar distribution.

    `low`, `high`, `spread` and the methods describe one copy's deviation from weight · `centre`.
    """

    def __init__(self, distribution: Distribution, weight: float, count: int = 1) -> None:
        self.distribution, self.weight, self.count = distribution, weight, count
        self.mean, self.sd = find_moments(distribution)
        bulk = distribution.quantile(_BULK_LEVELS)
        bulk_sd = math.hypot(*(bulk - bulk.mean())) / math.sqrt(len(bulk))
        self.is_light = bool(self.sd < _HEAVY * bulk_sd or not np.ptp(bulk))
        self.centre = self.mean if self.is_light else float(bulk.mean())
        self.spread = abs(weight) * (self.sd if self.is_light else bulk_sd)
        self.low, self.high = self.quantile(np.array([TAIL, 1 - TAIL]))
        self.extent = max(-self.low, self.high)

    def quantile(self, q: Array) -> Array:
        """Return the deviations that have the probabilities `q` below them."""
        own = self.distribution.quantile(q if self.weight > 0 else 1 - q)
        return self.weight * (own - self.centre)

    def cdf(self, deviations: Array) -> Array:
        """Return the probability below each deviation, with the far tails moved to the ends."""
        below = (deviations > self.high).astype(float)
        inside = (deviations >= self.low) & (deviations <= self.high)
        own = self.distribution.cdf(self.centre + deviations[inside] / self.weight)
        below[inside] = own if self.weight > 0 else 1 - own
        return below


class Sum(NamedTuple):
    """A sum's distribution, and the error of its quantiles as a share of its `spread`."""

    distribution: PiecewiseLinear
    relative_error: float
    spread: float
    #: How far the shortest 95 % interval moved when the grid was last halved.
    drift_of_shortest: float

    def estimate_error(self, x: Array) -> Array:
        """Return the error of the quantiles that lie at `x`."""
        return self.relative_error * _find_scale(x - self.distribution.mean, self.spread)

    def integrate(self, limits: Array) -> tuple[float, float]:
        """Return the probability between two limits, which may be infinite, and its error."""
        table = self.distribution
        if not self.spread:
            return float(limits[0] <= table.mean <= limits[1]), 0.0
        finite = limits[np.isfinite(limits)]
        shifts = self.estimate_error(finite)
        error = (table.cdf(finite + shifts) - table.cdf(finite - shifts)).sum() / 2
        return float(np.diff(table.cdf(limits))[0]), float(error)


def find_moments(distribution: Distribution) -> tuple[float, float]:
    """Return the mean and standard deviation of the distribution's draws."""
    with np.errstate(all="ignore"):
        mean, sd = map(float, distribution.moments())
    if isinstance(distribution, Samples):  # Its own u has n − 1 as the divisor.
        sd *= math.sqrt(1 - 1 / len(distribution.values))
    return mean, math.inf if math.isnan(sd) else sd


def list_windows(terms: Sequence[Term]) -> list[float]:
    """Return the windows' half-widths. Over `MAX_WINDOWS` means that the tails are out of reach."""
    windows, extent = [_FIRST_WINDOW * _find_spread(terms)], max(term.extent for term in terms)
    while not windows[-1] >= extent and len(windows) <= MAX_WINDOWS:
        windows.append(_WINDOW_RATIO * windows[-1])
    return windows


def convolve(terms: Sequence[Term], origin: float) -> Sum:
    """Find the distribution of `origin` plus the terms' deviations."""
    if not terms:
        exact = PiecewiseLinear(origin, 0.0, origin, origin, np.zeros(2), np.array([0.0, 1.0]))
        return Sum(exact, 0.0, 0.0, 0.0)
    spread, levels = _find_spread(terms), special().ndtr(_TESTED_SCORES)

    def compare(a: Table, b: Table) -> float:
        first, second = (np.interp(levels, below, offsets) for offsets, below in (a, b))
        return float(np.max(np.abs(first - second) / _find_scale(first, spread)))

    cells, error = _MIN_CELLS, math.inf
    table = coarser = _tabulate(terms, cells)[0]
    while error > _TOLERANCE and cells < _MAX_CELLS:
        cells, coarser = 2 * cells, table
        table, excess = _tabulate(terms, cells)
        # Terms that are narrower than a cell may lose the same variance on both grids.
        error = max(compare(table, coarser), abs(excess) / 2 * _TESTED_SCORES[-1])
    offsets, below = kept = _thin_knots(table, spread)
    shift = sum(t.count * t.weight * (t.mean - t.centre) for t in terms)
    if not math.isfinite(shift):
        shift = float(np.interp(0.5, below, offsets))
    sd = math.hypot(*(math.sqrt(t.count) * t.weight * t.sd for t in terms))
    ends = [t.count * t.weight * (np.array(t.distribution.support()) - t.centre) for t in terms]
    low, high = (origin + np.sort(ends).sum(axis=0)).tolist()
    distribution = PiecewiseLinear(origin + shift, sd, low, high, offsets - shift, below)
    before = replace(distribution, offsets=coarser[0] - shift, below=coarser[1])
    drift = distribution.find_shortest_interval(0.95) - before.find_shortest_interval(0.95)
    return Sum(distribution, error + compare(table, kept), spread, float(np.abs(drift).max()))


def _find_spread(terms: Sequence[Term]) -> float:
    """Return the sum's standard deviation, or with heavy tails that of its bulk."""
    return math.hypot(*(math.sqrt(term.count) * term.spread for term in terms))


def _find_scale(offsets: Array, spread: float) -> Array:
    return np.maximum(spread, np.abs(offsets) / _FAR)


def _tabulate(terms: Sequence[Term], cells: int) -> tuple[Table, float]:
    """Add up the parts of the distribution function that each window holds, from the widest.

    Also return the share of the squared spread that the finest grid adds to the variance.
    """
    if len(terms) == terms[0].count == 1:
        reach = -special().ndtri(TAIL)
        levels = special().ndtr(np.linspace(-reach, reach, cells))
        return (terms[0].quantile(levels), levels), 0.0
    windows = list_windows(terms)
    parts = (
        _tabulate_window(terms, cells, *pair)
        for pair in list(zip(windows, [0, *windows], strict=False))[::-1]
    )
    (offsets, below), excess = next(parts)
    for (edges, own), excess in parts:  # noqa: B007  The last one is returned.
        left, right = offsets < edges[0], offsets > edges[-1]
        within = np.interp(edges, offsets, below) + own
        offsets = np.concatenate([offsets[left], edges, offsets[right]])
        below = np.concatenate([below[left], within, below[right] + own[-1]])
    # The transform's rounding leaves tiny probabilities of either sign in empty cells.
    return (offsets, np.clip(np.maximum.accumulate(below) / below[-1], 0, 1)), excess


def _tabulate_window(
    terms: Sequence[Term], cells: int, window: float, inner: float
) -> tuple[Table, float]:
    """Tabulate the cases with every term within ±`window`, but not every term within ±`inner`."""
    extents = [min(term.extent, window) for term in terms]
    most = sum(term.count * extent for term, extent in zip(terms, extents, strict=True))
    reach = _TERMS_AT_EDGE * max(extents) + _SPARE_SPREADS * _find_spread(terms)
    while True:
        # Rounding to cells can move the ends of a bounded sum outwards, so leave a margin.
        step = 2.1 * min(most, reach) / cells
        masses, shift, mean, excess = _convolve_cells(terms, cells, step, window, inner)
        at_ends = masses[: cells // 16].sum() + masses[-cells // 16 :].sum()
        if reach >= most or (at_ends < _MAX_WRAPPED and abs(mean) < reach / 2):
            edges = shift + step * (np.arange(cells + 1) - cells // 2 - 0.5)
            below = np.concatenate([[0], np.cumsum(masses)])
            return (edges, below), excess * (step / _find_spread(terms)) ** 2
        reach *= 2


def _convolve_cells(
    terms: Sequence[Term], cells: int, step: float, window: float, inner: float
) -> tuple[Array, float, float, float]:
    """Return the probability in each cell, about zero, and a shift for the cells' positions.

    Also return the mean of the sum within the window, which no wrapping can hide, and the variance
    in squared steps that rounding adds to the terms that lie wholly within it.
    """
    whole, excluded = np.ones(cells // 2 + 1, complex), complex(bool(inner))
    shift = mean = excess = 0.0
    for term in terms:
        half = math.ceil(min(term.extent, window) / step)
        positions = np.arange(-half, half + 1)
        edges = step * (np.append(positions, half + 1) - 0.5)
        below = term.cdf(np.clip(edges, -window, window))
        transform = _transform(np.diff(below), positions, cells) ** term.count
        whole *= transform
        mean += (own_mean := term.count * step * (np.diff(below) @ positions))
        if term.extent < (inner or window):
            if term.is_light:  # Undo what rounding to cells does to its mean.
                shift -= own_mean
                variance = np.diff(below) @ (positions - own_mean / term.count / step) ** 2
                excess += term.count * (variance - (term.spread / step) ** 2)
        elif inner:
            below = np.clip(below, *term.cdf(np.array([-inner, inner])))
            transform = _transform(np.diff(below), positions, cells) ** term.count
        if inner:
            excluded = excluded * transform
    return np.fft.fftshift(np.fft.irfft(whole - excluded, cells)), shift, mean, excess


def _transform(masses: Array, positions: Array, cells: int) -> Array:
    grid = np.zeros(cells)
    grid[positions] = masses
    return np.fft.rfft(grid)


def _thin_knots(table: Table, spread: float) -> Table:
    """Keep some thousands of knots, evenly spaced along the curve, and both ends of any jump."""
    offsets, below = table
    first = max(int(np.searchsorted(below, TAIL)) - 1, 0)
    last = int(np.searchsorted(below, 1 - TAIL))
    offsets, below = offsets[first : last + 1], below[first : last + 1].copy()
    scores = special().ndtri(np.clip(below, TAIL, 1 - TAIL))
    along = (scores + np.arcsinh(offsets / spread)) / _KNOT_SPACING
    kept = np.concatenate([[True], np.diff(np.floor(along)) > 0])
    kept[:-1] |= np.diff(along) > 1
    kept[-1], below[0], below[-1] = True, 0.0, 1.0
    return offsets[kept], below[kept]
