"""Unknown noise scales, estimated from the residuals by restricted maximum likelihood.

For one scale this is the familiar s² = Σ r²/(n − p).
"""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.estimates import inputs_of
from bayesgum.engine.evaluation import Feed
from bayesgum.engine.vector_function import VectorFunction
from bayesgum.errors import BayesGumError, NotApplicableError, listing
from bayesgum.methods.gum.problem import FitProblem
from bayesgum.model.canonical import elements_of


class NoiseScales:
    """Which scale each reading's u is proportional to: `owner` is its index, or −1 for none."""

    def __init__(self, problem: FitProblem, scales: Array, around: Feed) -> None:
        self.names = elements_of(problem.scales)
        self.owner = self._owners(problem.noise, scales, around)
        deviations = problem.deviations
        self._stated = VectorFunction(
            [o.for_each_value(o.prediction) for o in deviations], problem.scales
        )
        self._stated_owner = self._owners(self._stated, scales, around)
        self._s = np.concatenate([[], *(o.values.ravel() for o in deviations)])
        self._dof = np.concatenate(
            [[], *(o.for_each_value(o.dof).detail.ravel() for o in deviations)]
        )
        others = set(inputs_of(self._stated.outputs)) - set(problem.scales)
        if others or (self._stated_owner < 0).any():
            raise NotApplicableError(
                "least squares takes observed standard deviations only of an unknown noise scale "
                "that is in no other prediction. Use posterior."
            )

    def _owners(self, function: VectorFunction, scales: Array, around: Feed) -> Any:
        owner = np.full(function.rows, -1)
        if not function.rows or not len(scales):
            return owner
        before = function(scales[:, None], around)[:, 0]
        for index in range(len(scales)):
            for factor in (2.0, 1e-6, 1e6):
                changed = scales * np.where(np.arange(len(scales)) == index, factor, 1)
                ratio = function(changed[:, None], around)[:, 0] / before
                follows = np.abs(ratio / factor - 1) < 1e-9
                if (
                    not (follows | (ratio == 1)).all()
                    or not np.isin(owner[follows], (-1, index)).all()
                ):
                    raise NotApplicableError(
                        f"least squares can estimate {self.names[index]} only if each u is "
                        "proportional to one unknown scale; here it is a further layer of "
                        "variation, as in a hierarchy. Use posterior."
                    )
                owner[follows] = index
        return owner

    def _totals(self, of_readings: Array, of_stated: Array) -> Array:
        owners = np.concatenate([self.owner, self._stated_owner]) + 1
        return np.bincount(owners, np.concatenate([of_readings, of_stated]), len(self.names) + 1)[
            1:
        ]

    def updated(self, scales: Array, residuals: Array, leverages: Array) -> tuple[Array, Array]:
        """Better scales, and their degrees of freedom, from a fit that was weighted by `scales`."""
        if not len(scales):
            return scales, scales
        count = len(self.owner)
        dof = self._totals(1 - leverages[:count], self._dof)
        if (dof < 1e-3).any():
            raise BayesGumError(
                f"{listing(self.names[i] for i in np.flatnonzero(dof < 1e-3))}: the fit leaves no "
                "scatter to estimate this scale from. Add readings, or give u a value or a prior."
            )
        stated = self._dof * (self._s / self._stated(scales[:, None])[:, 0]) ** 2
        return scales * np.sqrt(self._totals(residuals[:count] ** 2, stated) / dof), dof
