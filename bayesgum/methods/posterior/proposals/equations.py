"""Observations as equations, prediction = draw, whose draws follow the likelihood."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions.base import nan_unless_positive
from bayesgum.graph.quantity import Quantity
from bayesgum.model.likelihoods import Likelihood
from bayesgum.model.observation import Observation


@dataclass(frozen=True, eq=False)
class Equation:
    """One reading for each element of `prediction`.

    If `shares_scale`, its spread is `spread` times the draw of the equation before it.
    """

    prediction: Quantity
    values: Array
    likelihood: Likelihood
    spread: Quantity
    dof: Quantity
    shares_scale: bool = False

    def draw(self, rng: np.random.Generator, spread: Array, dof: Array, trials: int) -> Array:
        size, values = (*self.values.shape, trials), self.values[..., None]
        spread = nan_unless_positive(spread)
        return self.likelihood.draw_fiducial(rng, values, spread, dof, size)


def equations_of(observation: Observation) -> list[Equation] | None:
    """Reduce repeated readings to their sufficient statistics; return None if they have none."""
    o = observation
    if o.prediction.size == o.values.size:
        prediction = o.for_each_value(o.prediction)
        return [Equation(prediction, o.values, o.likelihood, o.spread, o.dof)]
    shape = (1,) * (o.values.ndim - o.prediction.ndim) + o.prediction.shape
    statistics = o.likelihood.reduce_repeats(o.values, o.prediction.reshape(shape), o.spread, o.dof)
    return None if statistics is None else [Equation(*statistic) for statistic in statistics]
