"""Levenberg-Marquardt for many problems at once: many starts, or many perturbed data sets."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.evaluation import Feed
from bayesgum.engine.vector_function import VectorFunction
from bayesgum.graph.custom_op import select_trials

_EPS = np.finfo(float).eps


def restricted(given: Feed, trials: Any) -> Feed:
    return {leaf: select_trials(values, trials) for leaf, values in given.items()}


def minimise_each(
    residuals: VectorFunction, start: Array, given: Feed, iterations: int = 100
) -> tuple[Array, Array, Any]:
    """For each column of `start`: where it ends, the sum of squares, and whether that is a
    minimum.
    """
    x = start.copy()
    with np.errstate(all="ignore"):
        r = residuals(x, given)
        cost = np.einsum("in,in->n", r, r)
        done, damping = np.zeros(len(cost), dtype=bool), np.full(len(cost), 1e-4)
        active = np.flatnonzero(np.isfinite(cost))
        for _ in range(iterations):
            if not len(active):
                break
            local = restricted(given, active)
            slopes = np.moveaxis(residuals.jacobian(x[:, active], local), -1, 0)
            lengths = np.linalg.norm(slopes, axis=1)
            usable = (np.isfinite(lengths) & (lengths > 0)).all(axis=1)
            active, slopes, lengths = active[usable], slopes[usable], lengths[usable]
            local = restricted(given, active)
            left, singular, right = np.linalg.svd(slopes / lengths[:, None], full_matrices=False)
            pull = np.einsum("nij,in->nj", left, r[:, active])
            gain = np.einsum("nj,nj->n", pull, pull)
            floor = np.square(8 * _EPS * lengths * x[:, active].T).sum(axis=1)
            done[active] = gain <= 1e-10 + 1e-13 * cost[active] + floor
            moved = np.zeros(len(active), dtype=bool)
            for _ in range(12):
                open_ = np.flatnonzero(~moved & ~done[active])
                if not len(open_):
                    break
                which, values = active[open_], singular[open_]
                filtered = pull[open_] * values / (values**2 + damping[which, None])
                trial = (
                    x[:, which]
                    - (np.einsum("njk,nj->nk", right[open_], filtered) / lengths[open_]).T
                )
                after = residuals(trial, restricted(local, open_))
                size = np.einsum("in,in->n", after, after)
                better = size < cost[which]
                kept = which[better]
                x[:, kept], r[:, kept], cost[kept] = (
                    trial[:, better],
                    after[:, better],
                    size[better],
                )
                damping[which] = np.where(
                    better, damping[which] / 8, np.maximum(damping[which] * 10, 1e-14)
                )
                moved[open_] = better
            done[active] |= ~moved & (gain <= 1e-6)
            active = active[moved]
    return x, cost, done
