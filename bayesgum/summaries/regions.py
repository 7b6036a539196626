"""Coverage regions for several quantities (JCGM 102, 6.5 and 7.7)."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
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
        log_unit_ball = m / 2 * math.log(math.pi) - math.lgamma(m / 2 + 1)
        self.volume = frame.unit_volume * float(np.exp(log_unit_ball + m * np.log(k)))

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


class Smallest(Region):
    """The fullest cells of a mesh that together hold p of the draws (JCGM 102, 7.7.4).

    If `smoothed`, the mesh follows the covariance, and cells are ranked by a kernel estimate of
    the density (note 6), which gives a connected region from fewer draws. See `Region` for the
    members.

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
        order = np.argsort(-(self._smooth(counts, points) if smoothed else counts), kind="stable")
        taken = order[: np.searchsorted(np.cumsum(counts[order]), p * count) + 1]
        self._inside = np.zeros(bins**m + 1, dtype=bool)  # The last stands for outside the mesh.
        self._inside[taken] = True
        scale = frame.unit_volume if self._is_whitened else 1.0
        self.volume = float(len(taken) * self._width.prod() * scale)

    def _find_cells(self, points: Array) -> Any:
        """Return the flat index of each point's cell, or −1 outside the mesh."""
        index = np.floor((points - self._low[:, None]) / self._width[:, None])
        inside = ((index >= 0) & (index < self._bins)).all(axis=0)
        strides = self._bins ** np.arange(len(points))[::-1]
        return np.where(inside, strides @ np.where(inside, index, 0).astype(int), -1)

    def _smooth(self, counts: Any, points: Array) -> Array:
        """Convolve the counts with a Gaussian kernel, by Scott's rule with a robust scale."""
        from scipy.ndimage import gaussian_filter

        m, count = points.shape
        low, high = np.quantile(points, [0.25, 0.75], axis=1)
        scale = np.minimum((high - low) / 1.349, 1.0)  # A normal's quartiles are 1.349 σ apart.
        bandwidth = _BANDWIDTH_FACTOR * (scale * count ** (-1 / (m + 4)))
        grid = counts.reshape((self._bins,) * m).astype(float)
        return gaussian_filter(grid, bandwidth / self._width, mode="reflect").ravel()

    def _contains(self, points: Array) -> Any:
        cells = self._find_cells(self._frame.whiten(points) if self._is_whitened else points)
        return self._inside[cells] & self._frame.in_plane(points)
