"""Solve square observation equations for all trials at once, by Newton's method."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.evaluation import Feed
from bayesgum.engine.vector_function import VectorFunction
from bayesgum.graph.input import Input
from bayesgum.methods.gum.marquardt import select_feed
from bayesgum.methods.gum.starts import draw_starts
from bayesgum.numerics.continuation import keep_to_branch
from bayesgum.numerics.newton import Roots, newton, solve_each

#: In standard uncertainties of the readings. One more Newton step is taken from there.
TOLERANCE = 1e-5
#: A trial that Newton's method fails on is tried again from so many dispersed starts.
_STARTS_PER_TRIAL = 24
#: So many failed trials are searched first. If none has a root, the rest are taken to have none.
_FIRST_SEARCHED = 32


def invert(
    residuals: VectorFunction,
    given: Feed,
    start: Array,
    trials: int,
    damped: bool = True,
    iterations: int = 60,
) -> Roots:
    """Find a root of the whitened `residuals` in each trial, or NaN.

    `start` has a row for each variable, and either one column or one for each trial.
    """
    starts = np.broadcast_to(start, (len(start), trials))
    if residuals.is_linear:
        if residuals.has_constant_jacobian:
            jacobians = residuals.jacobian(start[:, :1], select_feed(given, slice(1)))
        else:
            jacobians = residuals.jacobian(starts, given)
        step, log_determinant = solve_each(jacobians, residuals(starts, given))
        found = np.isfinite(step).all(axis=0)
        return Roots(
            np.where(found, starts - step, np.nan), np.where(found, log_determinant, np.nan)
        )

    varying = [leaf for leaf, values in given.items() if values.shape[-1] > 1]
    depends_only_on_x = residuals.jacobian_ignores(varying)

    def values_at(x: Array, chosen: Any) -> Array:
        return residuals(x, select_feed(given, chosen))

    def jacobian_at(x: Array, chosen: Any) -> Array:
        if not depends_only_on_x:
            return residuals.jacobian(x, select_feed(given, chosen))
        # At a common start, one Jacobian then serves all the trials.
        return residuals.jacobian(start if x is starts else x, select_feed(given, slice(1)))

    return newton(values_at, jacobian_at, starts, TOLERANCE, damped, iterations)


def search_roots(
    residuals: VectorFunction,
    given: Feed,
    centre: Array,
    trials: int,
    each: int,
    rng: np.random.Generator,
    iterations: int = 24,
) -> Roots:
    """Find roots from `each` dispersed starts for every trial. A trial's columns lie together."""
    inputs: Sequence[Input] = residuals.variables  # type: ignore[assignment]
    repeated = select_feed(given, np.repeat(np.arange(trials), each))
    starts = draw_starts(inputs, centre, trials * each, rng)
    return invert(residuals, repeated, starts, trials * each, iterations=iterations)


def follow_roots(
    residuals: VectorFunction, stated: Feed, given: Feed, centre: Array, trials: int
) -> Array:
    """Return each trial's root on the branch of `centre`, which is the root for the `stated` data.

    Where that branch ends, return the nearest root that is found, or NaN.
    """
    roots = find_nearest_roots(residuals, given, centre, trials)
    if residuals.is_linear:
        return roots
    equations = (
        lambda x, arrays: residuals(x, dict(zip(stated, arrays, strict=True))),
        lambda x, arrays: residuals.jacobian(x, dict(zip(stated, arrays, strict=True))),
    )
    before, after = list(stated.values()), [given[leaf] for leaf in stated]
    return keep_to_branch(equations, centre[:, None], before, after, roots)


def find_nearest_roots(residuals: VectorFunction, given: Feed, centre: Array, trials: int) -> Array:
    """Return for each trial the root that `centre` leads to; else the nearest found, or NaN."""
    x = invert(residuals, given, centre[:, None], trials).x
    if residuals.is_linear:
        return x
    if len(failed := np.flatnonzero(np.isnan(x[0]))):
        # Full steps can cross a pole, which damped ones cannot.
        own = select_feed(given, failed)
        x[:, failed] = invert(residuals, own, centre[:, None], len(failed), damped=False).x
    rng, size = np.random.default_rng(0), _FIRST_SEARCHED
    scale = np.where(centre != 0, np.abs(centre), 1.0)[:, None, None]
    failed = np.flatnonzero(np.isnan(x[0]))
    while len(failed):
        group, failed = failed[:size], failed[size:]
        own = select_feed(given, group)
        found = search_roots(residuals, own, centre, len(group), _STARTS_PER_TRIAL, rng).x
        found = found.reshape(len(x), len(group), _STARTS_PER_TRIAL)
        distance = np.abs((found - centre[:, None, None]) / scale).sum(axis=0)
        nearest = np.argmin(np.nan_to_num(distance, nan=np.inf), axis=1)
        x[:, group] = found[:, np.arange(len(group)), nearest]
        if np.isnan(x[0, group]).all():
            break
        size *= 4
    return x
