"""Find a posterior that ends only because its formula fails in floating point.

exp(z) / (1 + exp(z)) is undefined beyond z = 709, so no sampler goes there. A posterior that should
go on, or that is improper, then looks proper and passes every other check. This check is our own.
"""

from __future__ import annotations

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.streams import Stream, generator
from bayesgum.engine.evaluation import Program, first_invalid
from bayesgum.engine.vector_function import VectorFunction, split
from bayesgum.graph.quantity import Quantity
from bayesgum.methods.checks import describe_step
from bayesgum.methods.posterior.density.problem import Problem, describe_point
from bayesgum.methods.posterior.samplers.protocol import Job

# Each draw is moved outwards by this share of its distance from the median.
_PUSH = 0.05
# So many numbers are computed, but for at least so many draws.
_MAX_NUMBERS, _MIN_DRAWS = 2**20, 4
# The cause is traced at so many of the points where the formula fails.
_MAX_TRACED = 4


@np.errstate(all="ignore")
def describe_cut_off(job: Job, x: Array, inputs: Array) -> list[str]:
    """Return a reason if the formula fails by overflow or rounding just beyond some draws.

    `x` holds all the draws of the target's variables, and `inputs` some of all the inputs.
    """
    problem, target = job.exploration.problem, job.exploration.target
    if not len(x) or not problem.is_quick:
        return []
    parts = [part for part in problem.canonical.observed_parts if not part.is_constant]
    function = VectorFunction(parts, problem.inputs)
    count = max(_MAX_NUMBERS // function.program.cost, _MIN_DRAWS)
    extremes = x[:, np.union1d(x.argmin(axis=1), x.argmax(axis=1))[:count]]
    points = np.hstack([target.complete(extremes, generator(job.seed, Stream.VERDICT)), inputs])
    median = target.unconstrain(np.median(inputs[target.rows], axis=1, keepdims=True))
    points = points[:, :count]
    v = target.unconstrain(points[target.rows])
    points[target.rows] = target.constrain(v + _PUSH * (v - median))
    has_failed = np.isfinite(points).all(axis=0) & ~np.isfinite(function(points)).all(axis=0)
    for point in points.T[has_failed][:_MAX_TRACED]:
        if step := _find_rounding_failure(problem, parts, point):
            return [
                f"The posterior is cut off near {describe_point(problem.inputs, point)}, where "
                f"floating point fails at {step}. It may be improper. Give limits or a firmer "
                "prior, or write the formula with functions such as expit and logaddexp."
            ]
    return []


def _find_rounding_failure(problem: Problem, parts: list[Quantity], point: Array) -> str | None:
    """Name the step that fails at a point, unless the formula is truly undefined there."""
    given = split(point, problem.inputs)
    step, operands = first_invalid(parts, given)
    if step.is_custom or not operands or not np.isfinite(operands).all():
        return None
    value, *results = Program([step, *parts], rank=0)(given)
    if step.op.name == "log":
        # The logarithm of zero rules a point out, and is a fault only if it leads to NaN.
        is_fault = operands == [0] and any(np.isnan(result).any() for result in results)
    else:
        is_fault = operands == [0, 0] or not np.isnan(value).any()
    return describe_step(step, operands) if is_fault else None
