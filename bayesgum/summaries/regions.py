"""Coverage regions for several quantities (JCGM 102, 6.5 and 7.7)."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.text import printable
from bayesgum.errors import BayesGumError, listing
from bayesgum.summaries.multivariate import covering_value, whitening

#: In more dimensions, or with more cells, a mesh would stay nearly empty for any feasible run.
_MAX_MESH_DIMENSIONS = 4
_MAX_MESH_CELLS = 2**24
#: A mesh ranked by counts has about so many draws to a cell, which makes each count good to 10 %.
_DRAWS_PER_CELL = 100
#: The mesh leaves out the farthest draws, or a heavy tail would stretch its cells. They are at most
#: this share of the probability that lies outside the region.
_SHARE_OUTSIDE_MESH = 1 / 100
#: Scott's bandwidth suits a normal density. This share of it blurs curved ridges less.
_BANDWIDTH_FACTOR = 0.7
#: The bandwidth is halved, at most so many times, while that takes this share off the volume.
_MAX_HALVINGS, _MIN_GAIN = 6, 0.05
#: A region warns if new draws fall outside it this many times as often as they should, or if its
#: volume is this many times that from nearest neighbours, which is good to about a tenth.
_MAX_EXCESS_OUTSIDE, _MAX_EXCESS_VOLUME = 1.2, 1.3
#: That volume comes from so many neighbours of so many points, among at most so many draws.
_NEIGHBOURS, _QUERIES, _MAX_SEARCHED = 16, 4000, 100_000
#: A point lies in a flat region's plane if it is within this share of each u from it.
_PLANE_TOLERANCE = 1e-4


class Frame:
    """Whitened coordinates: centred on the estimates, and with the identity as covariance."""

    def __init__(self, names: Sequence[str], centre: Array, covariance: Array) -> None:
        self.names, self.centre, self.covariance = tuple(names), centre, covariance
        self.u = np.sqrt(np.diag(covariance))
        self._whitening = whitening(covariance)
        self.rank = len(self._whitening)
        if not self.rank:
            raise BayesGumError(f"region: {listing(names)} have no uncertainty. Use their values.")

    @property
    def unit_volume(self) -> float:
        """The volume of a unit cube of whitened coordinates; 0 if the covariance is singular."""
        if self.rank < len(self.names):
            return 0.0
        return float(np.exp(-np.linalg.slogdet(self._whitening)[1]))

    def whiten(self, points: Array) -> Array:
        """Transform points of shape (quantity, point) to whitened coordinates."""
        return self._whitening @ (points - self.centre[:, None])

    def in_plane(self, points: Array) -> Any:
        """Tell whether each point keeps the exact relations that make the covariance singular."""
        if self.rank == len(self.names):
            return True
        nearest = self.covariance @ self._whitening.T @ self.whiten(points)
        slack = _PLANE_TOLERANCE * self.u + 8 * np.spacing(np.abs(self.centre))
        return (np.abs(points - self.centre[:, None] - nearest) <= slack[:, None]).all(axis=0)


class Region(ABC):
    """A coverage region: a set that holds several quantities jointly with a stated probability.

    `Result.region` returns one.

    Attributes
    ----------
    names : tuple of str
        The quantities, in the order of the coordinates.
    p : float
        The coverage probability.
    kind : {"ellipsoid", "rectangle", "smallest"}
    centre : ndarray
        The estimates.
    k : float or None
        The coverage factor; None for a smallest region of draws, which has no fixed shape.
    volume : float
        In the product of the quantities' units. Zero if an exact relation flattens the region.
    rank : int
        The number of dimensions in which the quantities vary.
    warnings : tuple of ResultWarning
        Any reasons to doubt the region, including those of its result.

    Examples
    --------
    >>> import bayesgum as bg
    >>> x = bg.normal("x", 0, 1)
    >>> region = bg.gum(bg.Model({"a": x, "b": 2 * x})).region()
    >>> region.rank, region.volume, region.contains([1, 2]), region.contains([1, 1])
    (1, 0.0, True, False)
    """

    kind: str
    k: float | None = None
    volume: float

    def __init__(self, frame: Frame, p: float) -> None:
        self._frame, self.p = frame, p
        self.names, self.rank, self.centre = frame.names, frame.rank, frame.centre
        self.warnings: tuple[Any, ...] = ()
        #: Messages on why the region itself may be wrong, for the result to turn into warnings.
        self._faults: list[str] = []

    @printable
    def __repr__(self) -> str:
        factor = "" if self.k is None else f", k = {self.k:.3g}"
        size = f"volume {self.volume:.3g}" if self.volume else f"flat, of rank {self.rank}"
        return f"<{100 * self.p:g} % region of {listing(self.names)}: {self.kind}{factor}, {size}>"

    def contains(self, points: Any) -> Any:
        """Tell whether points lie in the region.

        Parameters
        ----------
        points : array_like
            One point or many. The last axis holds the coordinates, in the order of `names` and in
            the quantities' units.

        Returns
        -------
        bool or ndarray of bool
            An answer for each point.

        Examples
        --------
        >>> import bayesgum as bg
        >>> region = bg.gum(bg.Model({"y": bg.normal("x", [0, 0], 1)})).region()
        >>> region.contains([[1, 1], [2, 2]])
        array([ True, False])
        """
        try:
            array = np.asarray(points, dtype=float)
        except (TypeError, ValueError):
            array = np.empty(0)
        if array.shape[-1:] != (len(self.names),):
            raise BayesGumError(
                f"contains: a point needs {len(self.names)} numbers, for {listing(self.names)}. "
                "Give one point, or an array with a row for each."
            )
        inside = self._contains(array.reshape(-1, len(self.names)).T).reshape(array.shape[:-1])
        return inside if inside.shape else bool(inside)

    @abstractmethod
    def _contains(self, points: Array) -> Any:
        """Tell which of the points, of shape (quantity, point), lie in the region."""


def _log_unit_ball(m: int) -> float:
    """Return the logarithm of the volume of a ball of radius 1 in `m` dimensions."""
    return m / 2 * math.log(math.pi) - math.lgamma(m / 2 + 1)


class Ellipsoid(Region):
    """The region (η − y)ᵀ U⁻¹ (η − y) ≤ k² (JCGM 102, equation 16). See `Region` for its members.

    Examples
    --------
    >>> import bayesgum as bg
    >>> result = bg.gum(bg.Model({"y": bg.normal("x", [0, 0], 1)}))
    >>> result.region(kind="ellipsoid")
    <95 % region of y[0] and y[1]: ellipsoid, k = 2.45, volume 18.8>
    """

    kind = "ellipsoid"
    k: float

    def __init__(self, frame: Frame, p: float, k: float) -> None:
        super().__init__(frame, p)
        self.k, m = k, frame.rank
        self.volume = frame.unit_volume * float(np.exp(_log_unit_ball(m) + m * np.log(k)))

    def _contains(self, points: Array) -> Any:
        distances = np.linalg.norm(self._frame.whiten(points), axis=0)
        return (distances <= self.k) & self._frame.in_plane(points)


class Rectangle(Region):
    """The region y ± k u for each quantity (JCGM 102, expression 23). See also `Region`.

    Attributes
    ----------
    low, high : ndarray
        The lower and the upper limit of each quantity.

    Examples
    --------
    >>> import bayesgum as bg
    >>> result = bg.gum(bg.Model({"y": bg.normal("x", [0, 0], [1, 2])}))
    >>> result.region(kind="rectangle").high.round(2)
    array([2.24, 4.48])
    """

    kind = "rectangle"

    def __init__(self, frame: Frame, p: float, k: float) -> None:
        super().__init__(frame, p)
        self.k = k
        self.low, self.high = frame.centre - k * frame.u, frame.centre + k * frame.u
        self.volume = float(np.prod(2 * k * frame.u))

    def _contains(self, points: Array) -> Any:
        return ((points >= self.low[:, None]) & (points <= self.high[:, None])).all(axis=0)


def rectangle_factor(frame: Frame, draws: Array, p: float) -> float:
    """Return the k for which y ± k u holds a fraction p of the draws jointly (JCGM 102, 7.7.3)."""
    distances = np.zeros(draws.shape[1])
    for row, centre, u in zip(draws, frame.centre, frame.u, strict=True):
        if u > 0:
            np.maximum(distances, np.abs(row - centre) / u, out=distances)
    return covering_value(distances, p)


class _Visits(NamedTuple):
    """Each run of equal draws: its cell, or −1 outside the mesh, and its length."""

    cells: Any
    lengths: Any


def _estimate_least_volume(points: Array, distinct: int, p: float) -> float:
    """Estimate the smallest region's volume without a mesh, from distances to nearest neighbours.

    Each draw stands for the volume 1/(count × density), and those of the densest are added up.
    """
    from scipy.spatial import KDTree

    m, count = points.shape
    # Thinning a chain well below its number of moves leaves few repeats.
    size = min(count if distinct == count else max(distinct // 3, 2), _MAX_SEARCHED)
    sample = points[:, np.random.default_rng(0).choice(count, size, replace=False)].T
    neighbours = min(_NEIGHBOURS, size - 1)
    radii = KDTree(sample).query(sample[:_QUERIES], [neighbours + 1])[0][:, 0]
    volumes = np.sort(math.exp(_log_unit_ball(m)) * radii**m) * size / neighbours
    return float(volumes[: math.ceil(p * len(volumes))].sum() / len(volumes))


class Smallest(Region):
    """The fullest cells of a mesh that together hold p of the draws (JCGM 102, 7.7.4).

    If `smoothed`, the mesh follows the covariance, and cells are ranked by a kernel estimate of
    the density (note 6), which gives a connected region from fewer draws. A draw favours its own
    cell, so cells are then taken until they hold p of the draws, each judged without itself. See
    `Region` for the members.

    Examples
    --------
    A ring does not hold its own centre:

    >>> import numpy as np
    >>> import bayesgum as bg
    >>> r, angle = bg.normal("r", 1, 0.05), bg.rectangular("angle", 0, 2 * np.pi)
    >>> ring = bg.Model({"x": r * np.cos(angle), "y": r * np.sin(angle)})
    >>> region = bg.monte_carlo(ring, trials=20_000, seed=1).region(kind="smallest")
    >>> region.contains([[0, 0], [1, 0]])
    array([False,  True])
    """

    kind = "smallest"

    def __init__(
        self, frame: Frame, p: float, draws: Array, smoothed: bool, bins: int | None
    ) -> None:
        super().__init__(frame, p)
        self._is_whitened = smoothed or frame.rank < len(frame.names)
        points = frame.whiten(draws) if self._is_whitened else draws
        m, count = points.shape
        if bins is None and smoothed:
            bins = round(2 ** min(10, 18 / m))  # 2¹⁸ cells in all, and at most 1,024 on an axis.
        elif bins is None:
            bins = round(max((count / _DRAWS_PER_CELL) ** (1 / m), 4))
        if m > _MAX_MESH_DIMENSIONS or bins**m > _MAX_MESH_CELLS:
            raise BayesGumError(
                f"region: a mesh of {bins} cells in each of {m} dimensions would stay nearly "
                f"empty. Choose at most {_MAX_MESH_DIMENSIONS} quantities, fewer bins, or an "
                "ellipsoid."
            )
        per_side = (1 - p) / (2 * m / _SHARE_OUTSIDE_MESH)
        self._low, high = np.quantile(points, [per_side, 1 - per_side], axis=1)
        # A trifle wider, so that a point on the upper edge is inside.
        self._bins, self._width = bins, (high - self._low) * (1 + 1e-9) / bins
        cells = self._find_cells(points)
        counts = np.bincount(cells[cells >= 0], minlength=bins**m)
        # A chain repeats its draws, and one that is left out must take its repeats with it.
        firsts = np.flatnonzero(np.append(True, (points[:, 1:] != points[:, :-1]).any(axis=0)))
        visits = _Visits(cells[firsts], np.diff(firsts, append=count))
        if smoothed:
            taken, held = self._take_densest(counts, visits, points)
        else:
            taken, held = self._take_fullest(counts, visits)
        self._inside = np.zeros(bins**m + 1, dtype=bool)  # The last stands for outside the mesh.
        self._inside[taken] = True
        scale = frame.unit_volume if self._is_whitened else 1.0
        self.volume = float(len(taken) * self._width.prod() * scale)
        if 1 - held > _MAX_EXCESS_OUTSIDE * (1 - p) + 2 / math.sqrt(len(firsts) / (1 - p)):
            self._faults.append(
                f"This region holds only about {held:.1%} of new draws: too few fall in each cell "
                "of its mesh. Use more trials, fewer bins, or smoothed=True."
            )
        elif self.volume:
            whitened = points if self._is_whitened else frame.whiten(points)
            least = frame.unit_volume * _estimate_least_volume(whitened, len(firsts), p)
            if self.volume > _MAX_EXCESS_VOLUME * least:
                self._faults.append(
                    f"This region has the volume {self.volume:.3g}, but the smallest has about "
                    f"{least:.2g}: the mesh does not resolve the shape in which the draws lie. Use "
                    "more bins and more trials, or quantities that depend less on each other."
                )

    def _find_cells(self, points: Array) -> Any:
        """Return the flat index of each point's cell, or −1 outside the mesh."""
        index = np.floor((points - self._low[:, None]) / self._width[:, None])
        inside = ((index >= 0) & (index < self._bins)).all(axis=0)
        strides = self._bins ** np.arange(len(points))[::-1]
        return np.where(inside, strides @ np.where(inside, index, 0).astype(int), -1)

    def _take_fullest(self, counts: Any, visits: _Visits) -> tuple[Any, float]:
        """Return the cells of steps e) to g), and the share of new draws that they would hold."""
        total, order = visits.lengths.sum(), np.argsort(-counts, kind="stable")
        taken = order[: np.searchsorted(np.cumsum(counts[order]), self.p * total) + 1]
        # Without its own draw, a cell may tie with the last that was taken, or fall below it.
        last = counts[taken[-1]]
        share_of_ties = np.count_nonzero(counts[taken] == last) / np.count_nonzero(counts == last)
        others = np.append(counts, 0)[visits.cells] - visits.lengths
        chances = (others > last) + share_of_ties * (others == last)
        return taken, float(chances @ visits.lengths / total)

    def _take_densest(self, counts: Any, visits: _Visits, points: Array) -> tuple[Any, float]:
        """Return the cells of highest smoothed density, and the share of new draws they would hold.

        The bandwidth starts from Scott's rule with a robust scale, and narrows for a thin shape.
        """
        m, count = points.shape
        low, high = np.quantile(points, [0.25, 0.75], axis=1)
        scale = np.minimum((high - low) / 1.349, 1.0)  # A normal's quartiles are 1.349 σ apart.
        bandwidth = _BANDWIDTH_FACTOR * (scale * count ** (-1 / (m + 4)))
        grid = counts.reshape((self._bins,) * m).astype(float)
        taken, held = self._take_by_kernel(grid, visits, bandwidth / self._width)
        for halvings in range(1, _MAX_HALVINGS + 1):
            fewer, share = self._take_by_kernel(grid, visits, bandwidth / self._width / 2**halvings)
            if len(fewer) > (1 - _MIN_GAIN) * len(taken) or share < self.p:
                break
            taken, held = fewer, share
        return taken, held

    def _take_by_kernel(self, grid: Array, visits: _Visits, widths: Array) -> tuple[Any, float]:
        """Do that for one Gaussian kernel, with these standard deviations in cells."""
        from scipy.ndimage import gaussian_filter

        density = gaussian_filter(grid, widths, mode="constant").ravel()
        own = np.prod([gaussian_filter(np.ones(1), width, mode="constant") for width in widths])
        others = np.append(density, 0)[visits.cells] - own * visits.lengths
        others = np.repeat(others, visits.lengths)
        # A density below the rounding error of a draw's own share is that of an empty place.
        level = max(-covering_value(-others, self.p), 1e-9 * own)
        return np.flatnonzero(density >= level), float(np.mean(others >= level))

    def _contains(self, points: Array) -> Any:
        cells = self._find_cells(self._frame.whiten(points) if self._is_whitened else points)
        return self._inside[cells] & self._frame.in_plane(points)
