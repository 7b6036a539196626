"""The result of the GUM uncertainty framework."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.streams import generator
from bayesgum.distributions import JointT
from bayesgum.distributions.base import special
from bayesgum.model.canonical import uncertain_groups
from bayesgum.model.decorrelation import latent_name
from bayesgum.model.model import Model
from bayesgum.numerics.factorisation import row_norms
from bayesgum.results.estimate import Estimate, GumEstimate, ScaleEstimate, truncated
from bayesgum.results.result import Entry, Result
from bayesgum.results.warning import ResultWarning
from bayesgum.summaries.multivariate import covariance_root, covering_value
from bayesgum.summaries.regions import Ellipsoid, Frame, Rectangle, Region


@dataclass(frozen=True)
class Fit:
    """How well least squares matched the observations.

    `p_value` is the probability of a χ² this large. It is None when there are no degrees of
    freedom, when the noise was estimated from the same residuals, or when uncertain inputs were
    held fixed.
    """

    chi_squared: float
    dof: int
    p_value: float | None


@dataclass(frozen=True, eq=False)
class Components:
    """Contributions to the uncertainty: a row for each element, a column for each source.

    The sources are independent and of unit variance. `sources` gives the input that each run of
    columns belongs to, or "" for the readings, with the number of columns and their degrees of
    freedom. A run shares one estimate of variance, so it is one Welch-Satterthwaite term.
    """

    matrix: Array
    sources: tuple[tuple[str, int, float], ...]

    def effective_dof(self) -> Array:
        """GUM equation G.2b."""
        u = row_norms(self.matrix)
        if not self.sources:
            return np.full(len(u), np.inf)
        sizes, dof = np.array([source[1:] for source in self.sources]).T
        starts = (np.cumsum(sizes) - sizes).astype(int)
        squares = np.square(self.matrix / np.where(u > 0, u, 1.0)[:, None])
        with np.errstate(divide="ignore", over="ignore"):
            effective = 1 / (np.add.reduceat(squares, starts, axis=1) ** 2 / dof).sum(axis=1)
        # So many come only from rounding error in a sensitivity that is zero.
        return np.where(effective > 1e24, np.inf, effective)


class GumResult(Result):
    """Estimates, their covariance and effective degrees of freedom.

    `fit` is None without observations. `scales` names the noise scales estimated from residuals.
    """

    method = "gum"

    def __init__(
        self,
        model: Model,
        warnings: Iterable[ResultWarning],
        *,
        values: Array,
        components: Components,
        dof: Array,
        order: int = 1,
        moments: bool = False,
        fit: Fit | None = None,
        scales: Iterable[str] = (),
    ) -> None:
        super().__init__(model, warnings)
        self._values, self._components, self._dof = values, components, dof
        self.order, self.moments, self.fit, self.scales = order, moments, fit, tuple(scales)

    def _estimate(self, name: str, entry: Entry) -> Estimate:
        rows = entry.rows
        kind = ScaleEstimate if name.partition("[")[0] in self.scales else GumEstimate
        u = row_norms(self._components.matrix[rows])
        return kind(name, entry.shape, entry.unit, self._values[rows], u, self._dof[rows])

    def _covariance(self, rows: Any) -> Array:
        return np.asarray(self._components.matrix[rows] @ self._components.matrix[rows].T)

    def _region(self, frame: Frame, rows: list[int], p: float, kind: str, *mesh: Any) -> Region:
        dof, m = float(truncated(self._dof[rows].min())), frame.rank
        if kind == "rectangle":
            level = 1 - (1 - p) / (2 * np.count_nonzero(frame.u))
            return Rectangle(frame, p, float(special().stdtrit(min(dof, 1e15), level)))
        runs = self._runs(rows)
        if all(nu > 1e7 for _, nu, _ in runs):
            return Ellipsoid(frame, p, math.sqrt(special().chdtri(m, 1 - p)))
        if len(runs) > 1:  # No closed form covers several estimates of variance.
            points = frame.centre[:, None] + np.hstack(self._deviations(rows))
            return Ellipsoid(
                frame, p, covering_value(np.linalg.norm(frame.whitened(points), axis=0), p)
            )
        ((_, dof, simultaneous),) = runs
        left = _remaining(dof, m) if simultaneous else dof
        return Ellipsoid(frame, p, math.sqrt(m * dof / left * special().fdtri(m, left, p)))

    def _runs(self, rows: list[int]) -> list[tuple[Array, float, bool]]:
        """For each estimate of variance that matters to these rows: a root of its covariance, its
        degrees of freedom, and whether it comes from simultaneous readings. Exact ones are merged.
        """
        joint = {
            latent_name(g)
            for g in uncertain_groups(self.model, priors=False)
            if g.inputs[0].family is JointT
        }
        matrix, sources = self._components.matrix[rows], self._components.sources
        parts = np.split(matrix, np.cumsum([size for _, size, _ in sources])[:-1], axis=1)
        least = 1e-7 * row_norms(matrix)[:, None]
        runs = [
            (part, dof, name in joint)
            for part, (name, _, dof) in zip(parts, sources, strict=False)
            if (np.abs(part) > least).any()
        ]
        exact = [part for part, dof, _ in runs if dof > 1e7]
        runs = [run for run in runs if run[1] <= 1e7]
        runs += [(np.hstack(exact), math.inf, False)] if exact else []
        return [(covariance_root(part @ part.T), dof, together) for part, dof, together in runs]

    def _deviations(self, rows: list[int]) -> list[Array]:
        """Sixteen independent sets of Sobol draws, in which each estimate of variance is
        its own t.
        """
        from scipy.stats import qmc

        runs = self._runs(rows)
        sizes = [root.shape[1] + 1 for root, _, _ in runs]
        power, sets = int(np.clip(20 - math.log2(sum(sizes) + len(rows)), 9, 15)), []
        for index in range(16):
            rng, total = generator(0, index), np.zeros((len(rows), 2**power))
            many = sum(sizes) > 1000
            points = (
                rng.random((sum(sizes), 2**power))
                if many
                else qmc.Sobol(sum(sizes) or 1, rng=rng).random_base2(power).T + 2.0**-31
            )
            for (root, dof, simultaneous), own in zip(
                runs, np.split(points, np.cumsum(sizes)), strict=False
            ):
                left = _remaining(dof, root.shape[1]) if simultaneous else dof
                scale = np.sqrt(dof / special().chdtri(left, own[-1])) if dof < math.inf else 1.0
                total += root @ special().ndtri(own[:-1]) * scale
            sets.append(total)
        return sets


def _remaining(dof: float, count: int) -> float:
    """Simultaneous readings estimate a whole covariance matrix, not one factor of it (6.5.4)."""
    return max(dof - count + 1, 1)
