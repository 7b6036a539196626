"""Observations as equations, prediction = draw, whose draws follow the likelihood."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.graph.quantity import Quantity, build, literal
from bayesgum.model.likelihoods import NOISES, Noise
from bayesgum.model.observation import Observation


@dataclass(frozen=True, eq=False)
class Equation:
    """One reading for each element of `prediction`.

    If `shares_scale`, its spread is `spread` times the draw of the equation before it.
    """

    prediction: Quantity
    values: Array
    noise: Noise
    spread: Quantity
    dof: Quantity
    factor: Array | None = None
    shares_scale: bool = False

    @property
    def states_spread(self) -> bool:
        """Whether `spread` is a fixed number that alone sets the width of the draws."""
        alone = self.factor is None and not self.shares_scale
        return self.noise.name == "normal" and self.spread.is_constant and alone

    def draw(self, rng: np.random.Generator, spread: Array, dof: Array, trials: int) -> Array:
        size, values = (*self.values.shape, trials), self.values[..., None]
        spread = np.where(spread > 0, spread, np.nan)
        if self.factor is not None:
            return values + spread * (self.factor @ rng.standard_normal(size))
        return self.noise.fiducial(rng, values, spread, dof, size)


def equations_of(observation: Observation) -> list[Equation] | None:
    """Repeated readings are reduced to their sufficient statistics; None if they have none."""
    o = observation
    if o.prediction.size == o.values.size:
        return [
            Equation(o.for_each_value(o.prediction), o.values, o.noise, o.spread, o.dof, o.factor)
        ]
    shape = (1,) * (o.values.ndim - o.prediction.ndim) + o.prediction.shape
    prediction, count = o.prediction.reshape(shape), o.values.size // o.prediction.size
    if o.noise.name == "poisson":
        return [Equation(count * prediction, _summed(o.values, shape), o.noise, o.spread, o.dof)]
    if o.noise.name != "normal" or o.factor is not None:
        return None
    weights = np.ones(o.values.shape)
    if o.spread.is_constant:
        weights = weights * (o.spread.detail.min() / o.spread.detail) ** 2
    origin = o.values[tuple(slice(length) for length in shape)]
    mean = origin + _summed(weights * (o.values - origin), shape) / _summed(weights, shape)
    if o.spread.is_constant:
        u = literal(o.spread.detail.min() / np.sqrt(_summed(weights, shape)))
        return [Equation(prediction, mean, o.noise, u, o.dof)]
    own = (1,) * (o.values.ndim - o.spread.ndim) + o.spread.shape
    squares = _summed((o.values - mean) ** 2, own)
    if np.broadcast_shapes(own, shape) != shape or not squares.all():
        return None
    dof = (o.values.size - o.prediction.size) / o.spread.size
    scale = build("reshape", [o.spread], own)
    return [
        Equation(
            scale, np.sqrt(squares / dof), NOISES["standard_deviation"], literal(1), literal(dof)
        ),
        Equation(prediction, mean, o.noise, literal(count**-0.5), o.dof, shares_scale=True),
    ]


def _summed(values: Array, shape: tuple[int, ...]) -> Any:
    return values.sum(axis=tuple(i for i, length in enumerate(shape) if length == 1), keepdims=True)
