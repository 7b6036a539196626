"""Sampled measures of each input's importance: NPL appendix D, and Sobol's indices."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.streams import generator
from bayesgum.engine.estimates import typical_values
from bayesgum.engine.sampling import Sampler
from bayesgum.engine.vector_function import VectorFunction, join
from bayesgum.errors import BayesGumError, listing
from bayesgum.graph.input import Input
from bayesgum.methods.checks import is_quick
from bayesgum.model.canonical import canonicalise, elements_of, gather_elements
from bayesgum.model.model import Model

_RANDOMISATIONS = 8
_MOST_WORK = 10**9


def sampled_columns(
    model: Model, function: VectorFunction, inputs: list[Input], trials: int | None, seed: int
) -> dict[str, dict[str, Any]]:
    """The budget's sampled columns by element; none if they would cost too much by default."""
    from scipy.stats import qmc

    names = elements_of(inputs)
    affordable = _MOST_WORK / (2 * len(names) * (function.program.cost + len(names)) + 1)
    wanted = trials or (min(affordable, 2**16) if is_quick(function.outputs) else 2**9)
    if not names or wanted < 64 or len(names) > 10_000:
        return {}
    power = round(math.log2(wanted / _RANDOMISATIONS))
    sampler = Sampler(
        list(canonicalise(model, reported={item.name: item for item in inputs}).reported.values())
    )
    centre = gather_elements(inputs, typical_values(inputs)[0].get)
    members = {
        name: [n for n in group.names if n in names]
        for group in model.correlated
        for name in group.names
    }
    groups = [[names.index(n) for n in members.get(name, [name])] for name in names]
    found = []
    for index in range(_RANDOMISATIONS):
        points = (
            qmc.Sobol(2 * max(sampler.dimensions, 1), rng=generator(seed, index))
            .random_base2(power)
            .T
            + 2.0**-31
        )
        a, b = (join(sampler(half, 2**power), inputs, (2**power,)) for half in np.split(points, 2))
        found.append(_estimates(function, a, b, centre, groups))
    alone, variance, first, total = np.moveaxis(np.array(found), 1, 0)
    if not np.isfinite(variance).all():
        raise BayesGumError(
            "budget: some trials are invalid. Run monte_carlo, which says where and why."
        )
    with np.errstate(all="ignore"):
        indices = np.array([first, total]) / variance.mean()
        u = gather_elements(inputs, lambda item: item.distribution.moments()[1])
        spread = np.sqrt(alone.mean(axis=0))
        columns = {
            "nonlinear_sensitivity": np.where(u > 0, spread / u, np.nan),
            "nonlinear_contribution": spread,
            "sobol_first": indices[0].mean(axis=0),
            "sobol_total": indices[1].mean(axis=0),
            "sobol_error": indices.std(axis=1, ddof=1).max(axis=0) / math.sqrt(_RANDOMISATIONS),
        }
    if np.isinf(u).any():  # Without a variance there are no shares of it.
        columns.update({key: np.full(len(u), np.nan) for key in columns if key.startswith("sobol")})
    rows: dict[str, dict[str, Any]] = {
        name: {key: x[i] for key, x in columns.items()} for i, name in enumerate(names)
    }
    for name in set(members) & set(rows):
        rows[name]["group"] = listing(members[name], most=100)
    return rows


def _estimates(
    function: VectorFunction, a: Array, b: Array, centre: Array, groups: list[list[int]]
) -> Array:
    """Variances for each input: varied alone, of the whole, first-order (Saltelli), total
    (Jansen).
    """
    at_a, at_b = function(a)[0], function(b)[0]
    mean = (at_a.mean() + at_b.mean()) / 2
    held = np.repeat(centre[:, None], a.shape[1], axis=1)
    rows = []
    with np.errstate(all="ignore"):
        variance = np.concatenate([at_a, at_b]).var()
        for index, group in enumerate(groups):
            held[index] = a[index]
            alone = function(held)[0]
            held[index] = centre[index]
            kept, a[group] = a[group], b[group]
            change = function(a)[0] - at_a
            a[group] = kept
            rows.append(
                (
                    (alone - alone[0]).var(),
                    variance,
                    np.mean((at_b - mean) * change),
                    np.mean(change**2) / 2,
                )
            )
    return np.array(rows).T
