"""Dispersed starting points, for finding solutions that the user's start does not lead to."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.graph.input import Input
from bayesgum.model.canonical import gather_elements

#: Each point scatters about the centre by one of these standard deviations, in decades. It is the
#: same for all its coordinates, so that some points lie near the centre in every one.
_DECADES = (0.0, 0.3, 1.0, 3.0)
#: The share of points that are uniform between two limits, and that follow a proper prior. The
#: others stay about the centre, since limits and priors may be far wider than the solution.
_SHARE_UNIFORM = 0.6
_SHARE_FROM_PRIOR = 0.7


def support_limits(inputs: Sequence[Input]) -> tuple[Array, Array]:
    """Return the lower and upper limits of inputs with constant parameters, each as a column."""
    return (
        gather_elements(inputs, lambda item: item.distribution.support()[0])[:, None],
        gather_elements(inputs, lambda item: item.distribution.support()[1])[:, None],
    )


def draw_starts(
    inputs: Sequence[Input], centre: Array, count: int, rng: np.random.Generator
) -> Array:
    """Draw points within the inputs' limits: over their priors, and at many scales about `centre`.

    Returns an array of shape (element, count).
    """
    low, high = support_limits(inputs)
    size = (len(centre), count)
    # Scale the centre's distance from a limit, or from zero to either side if there is no limit.
    origin = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0.0))
    side = np.where(np.isfinite(low), 1, np.where(np.isfinite(high), -1, rng.choice([-1, 1], size)))
    distance = np.abs(centre[:, None] - origin)
    decades = rng.choice(_DECADES, count) * rng.standard_normal(size)
    points = origin + side * np.where(distance > 0, distance, 1.0) * 10**decades

    with np.errstate(invalid="ignore"):
        uniform = low + (high - low) * rng.random(size)
    use_uniform = np.isfinite(uniform) & ((points >= high) | (rng.random(count) < _SHARE_UNIFORM))
    points = np.where(use_uniform, uniform, points)

    row, use_prior = 0, rng.random(count) < _SHARE_FROM_PRIOR
    for item in inputs:
        if item.distribution.proper:
            draws = item.over_trials().draw(rng, (*item.shape, count)).reshape(-1, count)
            chosen = use_prior | (not item.prior)  # A measured input always follows its own.
            points[row : row + item.size, chosen] = draws[:, chosen]
        row += item.size
    return points
