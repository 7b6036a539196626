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

MOST_MESH_DIMENSIONS = 4


class Frame:
    """Estimates and their covariance, as coordinates in which the scatter is a unit sphere."""

    def __init__(self, names: Sequence[str], centre: Array, covariance: Array) -> None:
        self.names, self.centre, self.covariance = tuple(names), centre, covariance
        self.u = np.sqrt(np.diag(covariance))
        self._whitening = whitening(covariance)
        self.rank = len(self._whitening)
        if not self.rank:
            raise BayesGumError(f"region: {listing(names)} have no uncertainty. Use their values.")

    @property
    def unit_volume(self) -> float:
        """The volume of a unit cube of the whitened coordinates; 0 if the covariance is
        singular.
        """
        if self.rank < len(self.names):
            return 0.0
        return float(np.exp(-np.linalg.slogdet(self._whitening)[1]))

    def whitened(self, points: Array) -> Array:
        """Points have a row for each quantity."""
        return self._whitening @ (points - self.centre[:, None])

    def spans(self, points: Array) -> Any:
        """Whether the points keep the exact relations that make the covariance singular."""
        if self.rank == len(self.names):
            return True
        nearest = self.covariance @ self._whitening.T @ self.whitened(points)
        slack = 1e-4 * self.u + 8 * np.spacing(np.abs(self.centre))
        return (np.abs(points - self.centre[:, None] - nearest) <= slack[:, None]).all(axis=0)


class Region(ABC):
    """A set that holds the quantities `names` with probability `p`.

    Attributes
    ----------
    k : float or None
        The coverage factor; None for a smallest region of draws, which has no fixed shape.
    volume : float
        In the product of the quantities' units. Zero if an exact relation flattens the region.
    rank : int
        The number of dimensions in which the quantities vary.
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
        """Whether each point is inside. The last axis holds the coordinates, in `names` order."""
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
    def _contains(self, points: Array) -> Any: ...


class Ellipsoid(Region):
    """(η − y)ᵀ U⁻¹ (η − y) ≤ k² (equation 16)."""

    kind = "ellipsoid"
    k: float

    def __init__(self, frame: Frame, p: float, k: float) -> None:
        super().__init__(frame, p)
        self.k, m = k, frame.rank
        log_ball = m / 2 * math.log(math.pi) - math.lgamma(m / 2 + 1)
        self.volume = frame.unit_volume * float(np.exp(log_ball + m * np.log(k)))

    def _contains(self, points: Array) -> Any:
        distances = np.linalg.norm(self._frame.whitened(points), axis=0)
        return (distances <= self.k) & self._frame.spans(points)


class Rectangle(Region):
    """y ± k u for each quantity (expression 23). `low` and `high` are its corners."""

    kind = "rectangle"

    def __init__(self, frame: Frame, p: float, k: float) -> None:
        super().__init__(frame, p)
        self.k = k
        self.low, self.high = frame.centre - k * frame.u, frame.centre + k * frame.u
        self.volume = float(np.prod(2 * k * frame.u))

    def _contains(self, points: Array) -> Any:
        return ((points >= self.low[:, None]) & (points <= self.high[:, None])).all(axis=0)


def rectangle_factor(frame: Frame, draws: Array, p: float) -> float:
    """Clause 7.7.3."""
    distances = np.zeros(draws.shape[1])
    for row, centre, u in zip(draws, frame.centre, frame.u, strict=True):
        if u > 0:
            np.maximum(distances, np.abs(row - centre) / u, out=distances)
    return covering_value(distances, p)


class Smallest(Region):
    """The fullest cells of a mesh that together hold p of the draws (7.7.4).

    If `smoothed`, the mesh follows the covariance, and cells are ranked by a kernel estimate of
    the density (note 6), which gives a connected region from fewer draws.
    """

    kind = "smallest"

    def __init__(
        self, frame: Frame, p: float, draws: Array, smoothed: bool, bins: int | None
    ) -> None:
        super().__init__(frame, p)
        self._whiten = smoothed or frame.rank < len(frame.names)
        points = frame.whitened(draws) if self._whiten else draws
        m, count = points.shape
        if bins is None:
            bins = round(2 ** min(10, 9 * 2 / m) if smoothed else max((count / 100) ** (1 / m), 4))
        if m > MOST_MESH_DIMENSIONS or bins**m > 2**24:
            raise BayesGumError(
                f"region: a mesh of {bins} cells in each of {m} dimensions would stay nearly "
                f"empty. Choose at most {MOST_MESH_DIMENSIONS} quantities, fewer bins, or an "
                "ellipsoid."
            )
        # The few farthest draws are left out, or a heavy tail would stretch the cells.
        spare = (1 - p) / (200 * m)
        self._low, high = np.quantile(points, [spare, 1 - spare], axis=1)
        self._bins, self._width = bins, (high - self._low) * (1 + 1e-9) / bins
        cells = self._cells(points)
        counts = np.bincount(cells[cells >= 0], minlength=bins**m)
        order = np.argsort(-(self._smoothed(counts, points) if smoothed else counts), kind="stable")
        taken = order[: np.searchsorted(np.cumsum(counts[order]), p * count) + 1]
        self._inside = np.zeros(bins**m + 1, dtype=bool)
        self._inside[taken] = True
        scale = frame.unit_volume if self._whiten else 1.0
        self.volume = float(len(taken) * self._width.prod() * scale)

    def _cells(self, points: Array) -> Any:
        """Each point's cell; −1 outside the mesh."""
        index = np.floor((points - self._low[:, None]) / self._width[:, None])
        inside = ((index >= 0) & (index < self._bins)).all(axis=0)
        flat = self._bins ** np.arange(len(points))[::-1] @ np.where(inside, index, 0).astype(int)
        return np.where(inside, flat, -1)

    def _smoothed(self, counts: Any, points: Array) -> Array:
        from scipy.ndimage import gaussian_filter

        m, count = points.shape
        low, high = np.quantile(points, [0.25, 0.75], axis=1)
        scott = np.minimum((high - low) / 1.349, 1.0) * count ** (-1 / (m + 4))
        grid = counts.reshape((self._bins,) * m).astype(float)
        return gaussian_filter(grid, 0.7 * scott / self._width, mode="reflect").ravel()

    def _contains(self, points: Array) -> Any:
        cells = self._cells(self._frame.whitened(points) if self._whiten else points)
        return self._inside[cells] & self._frame.spans(points)
