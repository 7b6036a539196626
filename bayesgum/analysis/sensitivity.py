"""Sampled measures of each input's importance: those of NPL appendix D, and Sobol's indices."""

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
from bayesgum.model.phases import centre_function

#: The trials are split among this many scrambled Sobol sets, whose scatter gives `sobol_error`.
_SCRAMBLINGS = 8
#: Fewer trials would leave each set with fewer than eight points.
MIN_TRIALS = 8 * _SCRAMBLINGS
#: The default number of trials is as many as this many array operations allow, a few seconds' work.
_MAX_OPERATIONS = 10**9
#: The default is at most this, which fixes the indices to about two decimal places.
_MAX_DEFAULT_TRIALS = 2**16
#: The default for a model with a slow step, such as an external function, whose cost is unknown.
_SLOW_MODEL_TRIALS = 2**9
#: Each element needs two dimensions of Sobol points, and SciPy has 21,201.
_MAX_ELEMENTS = 10_000


def estimate_sampled_columns(
    model: Model, function: VectorFunction, inputs: list[Input], trials: int | None, seed: int
) -> dict[str, dict[str, Any]]:
    """Estimate the budget's sampled columns by element, or none if that would cost too much."""
    from scipy.stats import qmc

    names = elements_of(inputs)
    wanted = trials or _choose_trials(function, len(names))
    if not names or wanted < MIN_TRIALS or len(names) > _MAX_ELEMENTS:
        return {}
    power = round(math.log2(wanted / _SCRAMBLINGS))
    canonical = canonicalise(model, reported={item.name: item for item in inputs})
    sampler = Sampler(list(canonical.reported.values()))
    centre = gather_elements(inputs, typical_values(inputs)[0].get)
    members = {
        name: [other for other in group.names if other in names]
        for group in model.correlated
        for name in group.names
    }
    groups = [[names.index(other) for other in members.get(name, [name])] for name in names]
    estimates: list[Array] = []
    for index in range(_SCRAMBLINGS):
        engine = qmc.Sobol(2 * max(sampler.dimensions, 1), rng=generator(seed, index))
        # Half a step of the points' grid keeps them off zero, where a quantile may be infinite.
        points = engine.random_base2(power).T + 2.0**-31
        a, b = (join(sampler(half, 2**power), inputs, (2**power,)) for half in np.split(points, 2))
        if not estimates:
            function = centre_function(function, centre, a)
        estimates.append(_estimate_variances(function, a, b, centre, groups))
    alone, variance, first, total = np.moveaxis(np.array(estimates), 1, 0)
    if not np.isfinite(variance).all():
        raise BayesGumError(
            "budget: some trials are invalid. Run monte_carlo, which says where and why."
        )
    with np.errstate(all="ignore"):
        u = gather_elements(inputs, lambda item: item.distribution.moments()[1])
        # If an input has no variance, neither has the output, and there are no shares of it.
        indices = np.array([first, total]) / (np.nan if np.isinf(u).any() else variance.mean())
        # An index is a ratio of two means, so its error has a part from each (the delta method).
        influences = indices - indices.mean(axis=1, keepdims=True) * variance / variance.mean()
        contributions = np.sqrt(alone.mean(axis=0))
        columns = {
            "nonlinear_sensitivity": np.where(u > 0, contributions / u, np.nan),
            "nonlinear_contribution": contributions,
            "sobol_first": indices[0].mean(axis=0),
            "sobol_total": indices[1].mean(axis=0),
            "sobol_error": influences.std(axis=1, ddof=1).max(axis=0) / math.sqrt(_SCRAMBLINGS),
        }
    rows: dict[str, dict[str, Any]] = {
        name: {key: x[i] for key, x in columns.items()} for i, name in enumerate(names)
    }
    for name in set(members) & set(rows):
        rows[name]["group"] = listing(members[name], most=100)
    return rows


def _choose_trials(function: VectorFunction, elements: int) -> float:
    """Choose the default number of trials, each of which runs the model twice for each element."""
    if not is_quick(function.outputs):
        return _SLOW_MODEL_TRIALS
    operations = 2 * elements * (function.program.cost + elements) + 1
    return min(_MAX_OPERATIONS / operations, _MAX_DEFAULT_TRIALS)


def _estimate_variances(
    function: VectorFunction, a: Array, b: Array, centre: Array, groups: list[list[int]]
) -> Array:
    """Estimate four variances for each input from two independent samples, `a` and `b`.

    The samples have shape (element, trial). The rows of the answer are the output's variance with
    only this input varying, its whole variance, the first-order effect (Saltelli's estimator) and
    the total effect (Jansen's). For the two effects, an input varies together with its group.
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
            original, a[group] = a[group], b[group]
            change = function(a)[0] - at_a
            a[group] = original
            first, total = np.mean((at_b - mean) * change), np.mean(change**2) / 2
            rows.append(((alone - alone[0]).var(), variance, first, total))
    return np.array(rows).T
