"""Find a posterior that ends where a prediction loses its digits.

L (1 − exp(−k t)) tends to a straight line as k falls and L rises, but in floating point it is zero
once k t is below 10⁻¹⁶. A posterior that should go on along that ridge, or that is improper, then
looks proper and passes every other check. This check is our own.
"""

from __future__ import annotations

import math

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.evaluation import Feed, Program
from bayesgum.engine.vector_function import split
from bayesgum.graph.quantity import placeholder
from bayesgum.graph.rewriting import substitute
from bayesgum.methods.checks import is_quick
from bayesgum.methods.posterior.density.problem import Problem, describe_point
from bayesgum.methods.posterior.density.rounding import bound_rounding
from bayesgum.model.observation import Observation

# About so many predictions are tried, but at least so many draws.
_MAX_NUMBERS, _MIN_DRAWS = 2**16, 16
# Terms have cancelled if a prediction's error is this share of it. Large values whose noise is
# near their own rounding stay far below that, and have the warning `resolution`.
_CANCELLED = 1e-9
# It matters if the error could change the log density of one reading by this much, in at least
# this share of the draws, and in more than one.
_MATTERS, _MIN_SHARE = 0.3, 0.005


@np.errstate(all="ignore")
def describe_cancellation(problem: Problem, x: Array) -> str | None:
    """Return a reason if rounding in a prediction shapes the posterior, given some draws `x`."""
    for o in problem.observations:
        if not o.likelihood.has_values or o.prediction.is_constant or not is_quick(o.parts):
            continue
        count = max(_MAX_NUMBERS // o.values.size, _MIN_DRAWS)
        some = x[:, :: math.ceil(x.shape[1] / count)]
        is_lost = _find_lost(o, split(some, problem.inputs))
        if is_lost.sum() > max(_MIN_SHARE * some.shape[1], 1):
            point = describe_point(problem.inputs, some[:, is_lost.argmax()])
            return (
                f"Rounding cuts the posterior off: terms of a prediction cancel near {point}. It "
                "may be improper. Give limits or a firmer prior, or write the formula with "
                "functions such as np.expm1 and np.log1p."
            )
    return None


def _find_lost(o: Observation, given: Feed) -> Array:
    """Mark the draws at which cancellation puts the log density of a reading in doubt."""
    value, error = bound_rounding(o.prediction, given)
    error = np.where(error > _CANCELLED * abs(value), error, 0)
    if not error.any():
        return np.zeros(1, dtype=bool)
    predicted = placeholder(o.prediction.shape)
    program = Program(substitute([o.log_likelihood()], {o.prediction: predicted}))
    low, middle, high = (program({**given, predicted: value + s * error})[0] for s in (-1, 0, 1))
    # An end outside the likelihood's domain, such as a probability above 1, says nothing.
    changes = np.nan_to_num(abs(np.stack([low, high]) - middle), posinf=0)
    return np.asarray((changes > _MATTERS).reshape(-1, changes.shape[-1]).any(axis=0))
