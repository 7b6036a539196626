"""The result of the GUM uncertainty framework."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgum.distributions.base import Array
from bayesgum.graph.model import Model
from bayesgum.results.estimate import Estimate, GumEstimate
from bayesgum.results.result import Entry, Result
from bayesgum.results.warning import ResultWarning


@dataclass(frozen=True)
class Fit:
    """How well least squares matched the observations.

    `p_value` is the probability of a χ² this large. It is None when there are no degrees of
    freedom, or when the noise was estimated from the same residuals, which makes χ² equal `dof`.
    """

    chi_squared: float
    dof: int
    p_value: float | None


class GumResult(Result):
    """Estimates, their covariance and effective degrees of freedom.

    `fit` is None without observations.
    """

    method = "gum"

    def __init__(
        self,
        model: Model,
        warnings: Iterable[ResultWarning],
        *,
        values: Array,
        components: Array,
        dof: Array,
        fit: Fit | None = None,
    ) -> None:
        """`components` has a row for each element; times its transpose it is the covariance."""
        super().__init__(model, warnings)
        self._values, self._components, self._dof = values, components, dof
        self.fit = fit

    def _estimate(self, name: str, entry: Entry) -> Estimate:
        rows = entry.rows
        u = row_norms(self._components[rows])
        return GumEstimate(name, entry.shape, entry.unit, self._values[rows], u, self._dof[rows])

    def _covariance(self, rows: Any) -> Array:
        return np.asarray(self._components[rows] @ self._components[rows].T)


def row_norms(matrix: Array) -> Array:
    """Each row's length, also where its squares would overflow or vanish."""
    largest = np.abs(matrix).max(axis=1, initial=0.0)
    return np.asarray(
        largest * np.linalg.norm(matrix / np.where(largest > 0, largest, 1.0)[:, None], axis=1)
    )
