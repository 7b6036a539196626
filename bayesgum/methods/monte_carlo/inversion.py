"""Solve the observation equations for all trials at once."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.evaluation import Feed
from bayesgum.engine.vector_function import VectorFunction
from bayesgum.graph.custom_op import select_trials
from bayesgum.graph.input import Input
from bayesgum.methods.gum.marquardt import restricted
from bayesgum.methods.gum.starts import dispersed
from bayesgum.numerics.newton import Roots, newton, solve_each

#: In standard uncertainties of the readings. One more Newton step is taken from there.
TOLERANCE = 1e-5


def invert(
    residuals: VectorFunction,
    given: Feed,
    start: Array,
    trials: int,
    damped: bool = True,
    iterations: int = 60,
) -> Roots:
    """Roots of whitened `residuals`, from a `start` with one column or one for each trial."""
    starts = np.broadcast_to(start, (len(start), trials))
    if not residuals.is_linear:

        def slopes_at(x: Array, chosen: Any) -> Array:
            x = start if x is starts and not moving else x
            return residuals.jacobian(x, restricted(given, chosen if moving else slice(1)))

        varying = [leaf for leaf, values in given.items() if values.shape[-1] > 1]
        moving = not residuals.jacobian_ignores(varying)
        return newton(
            lambda x, chosen: residuals(x, restricted(given, chosen)),
            slopes_at,
            starts,
            TOLERANCE,
            damped,
            iterations,
        )
    if residuals.has_constant_jacobian:
        slopes = residuals.jacobian(start[:, :1], restricted(given, slice(1)))
    else:
        slopes = residuals.jacobian(starts, given)
    step, log_determinant = solve_each(slopes, residuals(starts, given))
    found = np.isfinite(step).all(axis=0)
    return Roots(np.where(found, starts - step, np.nan), np.where(found, log_determinant, np.nan))


def search(
    residuals: VectorFunction,
    given: Feed,
    centre: Array,
    trials: int,
    each: int,
    rng: np.random.Generator,
    iterations: int = 24,
) -> Roots:
    """Roots from `each` dispersed starts for every trial, whose columns lie together."""
    inputs: Sequence[Input] = residuals.variables  # type: ignore[assignment]
    repeated = {
        leaf: select_trials(x, np.repeat(np.arange(trials), each)) for leaf, x in given.items()
    }
    starts = dispersed(inputs, centre, trials * each, rng)
    return invert(residuals, repeated, starts, trials * each, iterations=iterations)


def invert_persistently(
    residuals: VectorFunction, given: Feed, anchor: Array, trials: int
) -> Array:
    """The root that follows from `anchor`; failing that the nearest found, or else NaN."""
    x = invert(residuals, given, anchor[:, None], trials).x
    if residuals.is_linear:
        return x
    if len(failed := np.flatnonzero(np.isnan(x[0]))):
        # Full steps can cross a pole, which a descent cannot.
        x[:, failed] = invert(
            residuals, restricted(given, failed), anchor[:, None], len(failed), False
        ).x
    rng, size = np.random.default_rng(0), 32
    failed = np.flatnonzero(np.isnan(x[0]))
    while len(failed):
        some, failed = failed[:size], failed[size:]
        found = search(residuals, restricted(given, some), anchor, len(some), 24, rng).x.reshape(
            len(x), -1, 24
        )
        scale = np.where(anchor != 0, np.abs(anchor), 1.0)[:, None, None]
        distance = np.abs((found - anchor[:, None, None]) / scale).sum(axis=0)
        x[:, some] = found[
            :, np.arange(len(some)), np.argmin(np.nan_to_num(distance, nan=np.inf), axis=1)
        ]
        # Where a fair sample of the failures has no root, the rest have none either.
        if np.isnan(x[0, some]).all():
            break
        size *= 4
    return x
