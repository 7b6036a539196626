"""Sampled measures of each input's importance: those of NPL appendix D, and Sobol's indices."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.streams import generator
from bayesgum.engine.dependence import find_used_elements, narrow
from bayesgum.engine.estimates import typical_value, typical_values
from bayesgum.engine.sampling import Sampler
from bayesgum.engine.vector_function import VectorFunction, join
from bayesgum.errors import BayesGumError, listing
from bayesgum.graph.input import Input
from bayesgum.graph.quantity import Quantity, call, literal, placeholder
from bayesgum.graph.rewriting import substitute
from bayesgum.methods.checks import is_quick
from bayesgum.model.canonical import canonicalise, elements_of, gather_elements
from bayesgum.model.model import Model
from bayesgum.model.phases import centre_function

#: The trials are split among this many scrambled Sobol sets, whose scatter gives `sobol_error`.
_SCRAMBLINGS = 8
#: Fewer trials would leave each set with fewer than eight points.
MIN_TRIALS = 8 * _SCRAMBLINGS
#: Drawing one number from a Sobol point costs about as much as this many array operations.
_OPERATIONS_PER_DRAW = 30
#: Scrambling the Sobol points of one element costs about as much as this many, before any trial.
_OPERATIONS_PER_ELEMENT = 300_000
#: The default for a model with a slow step, such as an external function, whose cost is unknown.
_SLOW_MODEL_TRIALS = 2**9
#: Each element needs two dimensions of Sobol points, and SciPy has 21,201.
_MAX_ELEMENTS = 10_000
#: Steps over vectors up to this long are computed whole, even if few of their elements are needed.
_MAX_WHOLE_SIZE = 256
#: For an input without a variance, the sensitivity comes from this central share of its draws.
_CENTRAL_SHARE = 0.95
#: A sensitivity is negative if the output's correlation with the input is below this. A symmetric
#: response, such as that of x² at 0, has no direction and counts as positive.
_NEGATIVE_CORRELATION = -0.1


class Effort(NamedTuple):
    """Limits on the default number of trials: of the trials, and of the array operations."""

    trials: int
    operations: int


#: These trials fix the indices to about two decimal places, in a few seconds at most.
DEFAULT_EFFORT = Effort(2**16, 10**9)


class Sampling(NamedTuple):
    """The options of the sampled columns. Without `trials`, the `effort` decides their number."""

    trials: int | None = None
    seed: int = 0
    effort: Effort = DEFAULT_EFFORT


def estimate_sampled_columns(
    model: Model,
    quantity: Quantity,
    inputs: list[Input],
    sampling: Sampling,
    subtotals: Mapping[str, Collection[Input]] | None = None,
) -> dict[str, dict[str, Any]]:
    """Estimate the sampled columns by element or subtotal, or none if that would cost too much.

    Only the elements that `quantity` depends on are drawn. The others get zeros.
    """
    used = find_used_elements([quantity])
    owners = [item for item in inputs for _ in range(np.count_nonzero(used[item]))]
    is_used = gather_elements(inputs, used.get) > 0
    names = list(itertools.compress(elements_of(inputs), is_used))
    if not 0 < len(names) <= _MAX_ELEMENTS:
        return {}
    positions = {name: index for index, name in enumerate(names)}
    members = {
        name: [other for other in block if other in positions]
        for group in model.correlated
        for block, _ in group.list_blocks()
        for name in block
        if name in positions
    }
    if subtotals is None:
        varied = {name: [index] for name, index in positions.items()}
        groups = [[positions[other] for other in members.get(name, [name])] for name in names]
    else:
        found = {
            label: [index for index, item in enumerate(owners) if item in own]
            for label, own in subtotals.items()
        }
        varied = {label: own for label, own in found.items() if own}
        groups = list(varied.values())
    function, sampler = _restrict(model, quantity, inputs, used)
    trials = sampling.trials or _choose_trials(function, len(varied), sampling.effort)
    if trials < MIN_TRIALS or not varied:
        return {}
    values, spreads = (gather_elements(inputs, x.get)[is_used] for x in typical_values(inputs))
    u = gather_elements(inputs, lambda item: item.distribution.moments()[1])[is_used]
    estimator = _Estimator(function, values, spreads, np.isfinite(u), list(varied.values()), groups)
    columns = _estimate_columns(estimator, sampler, u, trials, sampling.seed)
    if subtotals is not None:
        del columns["nonlinear_sensitivity"]
    labels = subtotals or elements_of(inputs)
    rows: dict[str, dict[str, Any]] = {name: dict.fromkeys(columns, 0.0) for name in labels}
    for index, name in enumerate(varied):
        rows[name] = {key: x[index] for key, x in columns.items()}
        if subtotals is None and name in members:
            rows[name]["group"] = listing(members[name], most=100)
    return rows


def _restrict(
    model: Model, quantity: Quantity, inputs: list[Input], used: dict[Input, Array]
) -> tuple[VectorFunction, Sampler]:
    """Return the quantity as a function of the `used` elements alone, and a sampler of those."""
    inputs = [item for item in inputs if used[item].any()]
    counts = {item: int(np.count_nonzero(mask)) for item, mask in used.items()}
    variables = {q: q if used[q].all() else placeholder((counts[q],)) for q in used}
    filled = {q: _fill(q, used[q], part) for q, part in variables.items() if part is not q}
    function = VectorFunction(_substitute([quantity], filled), [variables[q] for q in inputs])
    canonical = canonicalise(model, reported={item.name: item for item in inputs}).reported
    drawn = [canonical[item.name].take_flat(np.flatnonzero(used[item])) for item in inputs]
    smaller = {
        item: _fill(item, mask, _select_elements(item, mask))
        for item, mask in find_used_elements(drawn).items()
        if not mask.all()
    }
    return function, Sampler(_substitute(drawn, smaller))


def _substitute(roots: list[Quantity], filled: dict[Any, Quantity]) -> list[Quantity]:
    """Put in the `filled` vectors, and if any is long, compute only what is needed of each step."""
    is_long = any(item.size > _MAX_WHOLE_SIZE for item in filled)
    roots = substitute(roots, filled)
    return list(map(narrow, roots)) if is_long else roots


def _fill(item: Input, mask: Array, part: Quantity) -> Quantity:
    """Return an input's typical values, with the elements of `part` in the marked places."""
    held = literal(typical_value(item, item.distribution)[0])
    if not mask.any():
        return held
    places = np.where(mask, item.size + np.cumsum(mask).reshape(item.shape) - 1, item.positions())
    return call("concatenate", [held.reshape(-1), part]).take_flat(places)


def _select_elements(item: Input, mask: Array) -> Input:
    """Make an input of the marked elements of a canonical one."""
    parameters = [
        literal(item.per_element(q.detail)[np.ravel(mask)]) if q.shape else q for q in item.operands
    ]
    return Input(item.name, item.family, parameters, shape=(int(np.count_nonzero(mask)),))


def _estimate_columns(
    estimator: _Estimator, sampler: Sampler, u: Array, trials: float, seed: int
) -> dict[str, Array]:
    """Run the estimator on independent sets of Sobol points, and pool its estimates."""
    from scipy.stats import qmc

    power = round(math.log2(trials / _SCRAMBLINGS))
    estimates: list[Array] = []
    for index in range(_SCRAMBLINGS):
        engine = qmc.Sobol(2 * max(sampler.dimensions, 1), rng=generator(seed, index))
        # Half a step of the points' grid keeps them off zero, where a quantile may be infinite.
        points = engine.random_base2(power).T + 2.0**-31
        halves = np.split(points, 2)
        a, b = (join(sampler(half, 2**power), sampler.outputs, (2**power,)) for half in halves)
        if not estimates:
            estimator.function = centre_function(estimator.function, estimator.centre, a)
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
        leading = [own[0] for own in estimator.varied]
        ratios = np.sqrt(of_output / of_input) * (estimator.size / estimator.spreads[leading])
        return {
            "nonlinear_sensitivity": np.where(
                u[leading] > 0, np.where(falls, -1, 1) * ratios, np.nan
            ),
            "nonlinear_contribution": contributions,
            "sobol_first": indices[0].mean(axis=0),
            "sobol_total": indices[1].mean(axis=0),
            "sobol_error": influences.std(axis=1, ddof=1).max(axis=0) / math.sqrt(_SCRAMBLINGS),
        }


def _choose_trials(function: VectorFunction, rows: int, effort: Effort) -> float:
    """Choose the default number of trials, each of which runs the model twice for each row."""
    if not is_quick(function.outputs):
        return _SLOW_MODEL_TRIALS
    if _OPERATIONS_PER_ELEMENT * function.columns > effort.operations:
        return 0
    runs = rows * (function.program.cost + function.columns)
    return min(
        effort.operations / (2 * (runs + _OPERATIONS_PER_DRAW * function.columns)), effort.trials
    )


@dataclass
class _Estimator:
    """Estimates the variances behind the sampled columns, for each row of a budget.

    The inputs are in units of their `spreads`, and the output in units of `size`, so that no square
    underflows. `size` is set by the first sample.
    """

    function: VectorFunction
    centre: Array
    spreads: Array
    has_variance: Array
    #: For each row, the elements that vary in its contribution, and in its Sobol indices.
    varied: list[list[int]]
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
        for own, group in zip(self.varied, self.groups, strict=True):
            held[own] = a[own]
            alone = self.function(held)[0] / self.size
            held[own] = self.centre[own, None]
            original, a[group] = a[group], b[group]
            change = self.function(a)[0] / self.size - at_a
            a[group] = original
            first, total = np.mean((at_b - mean) * change), np.mean(change**2) / 2
            response = self._compare(own[0], a[own[0]], alone - alone[0])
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
