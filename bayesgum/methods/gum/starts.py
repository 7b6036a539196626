"""Dispersed starting points, for finding solutions that the user's start does not lead to."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.graph.input import Input
from bayesgum.model.canonical import gather_elements


def limits(inputs: Sequence[Input]) -> tuple[Array, Array]:
    """The support of inputs with constant parameters, as two columns."""
    return (
        gather_elements(inputs, lambda item: item.distribution.support()[0])[:, None],
        gather_elements(inputs, lambda item: item.distribution.support()[1])[:, None],
    )


def dispersed(
    inputs: Sequence[Input], centre: Array, count: int, rng: np.random.Generator
) -> Array:
    """Points within the inputs' limits: over their priors, and at many scales around `centre`."""
    low, high = limits(inputs)
    size = (len(centre), count)
    origin = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0.0))
    side = np.where(np.isfinite(low), 1, np.where(np.isfinite(high), -1, rng.choice([-1, 1], size)))
    distance = np.abs(centre[:, None] - origin)
    # Each point has its own reach, so that some lie near the centre in every coordinate.
    decades = rng.choice([0.0, 0.3, 1.0, 3.0], count) * rng.standard_normal(size)
    points = origin + side * np.where(distance > 0, distance, 1.0) * 10**decades
    with np.errstate(invalid="ignore"):
        anywhere = low + (high - low) * rng.random(size)
    wide = np.isfinite(anywhere) & ((points >= high) | (rng.random(count) < 0.6))
    points = np.where(wide, anywhere, points)
    row, from_prior = 0, rng.random(count) < 0.7
    for item in inputs:
        if item.distribution.proper:
            draws = item.over_trials().draw(rng, (*item.shape, count)).reshape(-1, count)
            chosen = from_prior | (not item.prior)
            points[row : row + item.size, chosen] = draws[:, chosen]
        row += item.size
    return points
