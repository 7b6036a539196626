"""Sampled measures of each input's importance: those of NPL appendix D, and Sobol's indices."""

from __future__ import annotations

import math
from dataclasses import dataclass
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
#: For an input without a variance, the sensitivity comes from this central share of its draws.
_CENTRAL_SHARE = 0.95
#: A sensitivity is negative if the output's correlation with the input is below this. A symmetric
#: response, such as that of x² at 0, has no direction and counts as positive.
_NEGATIVE_CORRELATION = -0.1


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
    u = gather_elements(inputs, lambda item: item.distribution.moments()[1])
    spreads = gather_elements(inputs, typical_values(inputs)[1].get)
    estimates: list[Array] = []
    for index in range(_SCRAMBLINGS):
        engine = qmc.Sobol(2 * max(sampler.dimensions, 1), rng=generator(seed, index))
        # Half a step of the points' grid keeps them off zero, where a quantile may be infinite.
        points = engine.random_base2(power).T + 2.0**-31
        a, b = (join(sampler(half, 2**power), inputs, (2**power,)) for half in np.split(points, 2))
        if not estimates:
            function = centre_function(function, centre, a)
            estimator = _Estimator(function, centre, spreads, np.isfinite(u), groups)
        estimates.append(estimator(a, b))
    alone, variance, first, total, *response = np.moveaxis(np.array(estimates), 1, 0)
    if not np.isfinite(variance).all():
        raise BayesGumError(
            "budget: some trials are invalid. Run monte_carlo, which says where and why."
        )
    with np.errstate(all="ignore"):
        # If an input has no variance, neither has the output, and there are no shares of it.
        indices = np.array([first, total]) / (np.nan if np.isinf(u).any() else variance.mean())
        # An index is a ratio of two means, so its error has a part from each (the delta method).
        influences = indices - indices.mean(axis=1, keepdims=True) * variance / variance.mean()
        contributions = estimator.size * np.sqrt(alone.mean(axis=0))
        of_input, of_output, covariance = np.mean(response, axis=1)
        falls = covariance < _NEGATIVE_CORRELATION * np.sqrt(of_input * of_output)
        slopes = np.where(falls, -1, 1) * np.sqrt(of_output / of_input) * (estimator.size / spreads)
        columns = {
            "nonlinear_sensitivity": np.where(u > 0, slopes, np.nan),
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


@dataclass
class _Estimator:
    """Estimates the variances behind the sampled columns, for each input.

    The inputs are in units of their `spreads`, and the output in units of `size`, so that no square
    underflows. `size` is set by the first sample.
    """

    function: VectorFunction
    centre: Array
    spreads: Array
    has_variance: Array
    groups: list[list[int]]
    size: float = 0.0

    @np.errstate(all="ignore")
    def __call__(self, a: Array, b: Array) -> Array:
        """Estimate from two independent samples, each of shape (element, trial).

        The rows of the answer are the output's variance with only this input varying, its whole
        variance, the first-order effect (Saltelli's estimator) and the total effect (Jansen's); and
        then those of `_compare`. For the two effects, an input varies together with its group.
        """
        at_a = self.function(a)[0]
        self.size = self.size or float(np.ldexp(1.0, np.frexp(np.ptp(at_a))[1]))
        at_a, at_b = at_a / self.size, self.function(b)[0] / self.size
        mean, variance = (at_a.mean() + at_b.mean()) / 2, np.concatenate([at_a, at_b]).var()
        held = np.repeat(self.centre[:, None], a.shape[1], axis=1)
        rows = []
        for index, group in enumerate(self.groups):
            held[index] = a[index]
            alone = self.function(held)[0] / self.size
            held[index] = self.centre[index]
            original, a[group] = a[group], b[group]
            change = self.function(a)[0] / self.size - at_a
            a[group] = original
            first, total = np.mean((at_b - mean) * change), np.mean(change**2) / 2
            response = self._compare(index, a[index], alone - alone[0])
            rows.append(((alone - alone[0]).var(), variance, first, total, *response))
        return np.array(rows).T

    def _compare(self, index: int, x: Array, y: Array) -> tuple[float, float, float]:
        """Return the variances of an input's draws and of the output's, and their covariance.

        Their ratio is that of NPL appendix D, but with the sampling error of both cancelling.
        """
        x = (x - self.centre[index]) / self.spreads[index]
        if not self.has_variance[index]:
            central = np.abs(x) <= np.quantile(np.abs(x), _CENTRAL_SHARE)
            x, y = x[central], y[central]
        x, y = x - x.mean(), y - y.mean()
        return x @ x / len(x), y @ y / len(x), x @ y / len(x)
