"""The elements of a posterior's result, from a sampler's draws."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.streams import Stream, generator
from bayesgum.engine.evaluation import first_invalid
from bayesgum.engine.vector_function import join, split
from bayesgum.errors import BayesGumError
from bayesgum.methods.checks import describe_step
from bayesgum.methods.posterior.density.problem import Problem, describe_point
from bayesgum.methods.posterior.samplers.protocol import Job
from bayesgum.results.layout import Layout

# Results are computed in chunks of about this many numbers, and of so many draws.
_CHUNK_NUMBERS, _MIN_CHUNK, _MAX_CHUNK = 2**22, 16, 2**15


def compute_elements(
    problem: Problem, x: Array, rng: np.random.Generator, **recording: Any
) -> Array:
    """Return the elements at the points `x`, drawing any input that no observation bears on."""
    values = problem.outputs(rng, x.shape[1], split(x, problem.inputs), **recording)
    return join(values, problem.outputs.outputs, x.shape[1:])


def compute_results(job: Job, x: Array) -> tuple[Array, Array]:
    """Return the elements at all the draws, and the problem's inputs at some of them."""
    problem, target, count = job.exploration.problem, job.exploration.target, x.shape[1]
    width = problem.outputs.program.width + (target.effects.width if target.effects else 0)
    step = int(np.clip(_CHUNK_NUMBERS // width, _MIN_CHUNK, _MAX_CHUNK))
    thinning = max(count // 4000, count * problem.size // _CHUNK_NUMBERS, 1)
    reported, inputs = np.empty((problem.reported_size, count)), []
    first_undefined: tuple[int, Array, int, int] | None = None

    @np.errstate(all="ignore")
    def compute(start: int) -> tuple[int, Array, Array]:
        rng = generator(job.seed, Stream.EFFECTS, start)
        whole = target.complete(x[:, start : start + step], rng)
        rng = generator(job.seed, Stream.REPORTED, start)
        return start, whole, compute_elements(problem, whole, rng)

    for start, whole, values in job.workers.local().map(compute, range(0, count, step)):
        reported[:, start : start + step] = values
        inputs.append(whole[:, -start % thinning :: thinning].copy())
        job.monitor.progress("Computing the results", start + whole.shape[1], count)
        if first_undefined is None and not np.isfinite(values).all():
            row, trial = np.argwhere(~np.isfinite(values))[0]
            first_undefined = start, whole, row, trial
    if first_undefined:
        start, whole, row, trial = first_undefined
        if np.isinf(whole[:, trial]).any():
            raise BayesGumError(
                "posterior: the draws run out of the range of floating point, as at "
                f"{describe_point(problem.inputs, whole[:, trial])}, so the posterior is probably "
                "improper. Give the unknown that is infinite limits or a proper prior."
            )
        given = split(whole[:, trial], problem.inputs)
        rng = generator(job.seed, Stream.REPORTED, start)
        compute_elements(problem, whole, rng, record=given, only=trial)
        raise BayesGumError(
            f"{Layout(problem.model).elements[row]} is undefined at "
            f"{np.mean(~np.isfinite(reported[row])):.3%} of the posterior's draws, because of "
            f"{describe_step(*first_invalid(problem.outputs.outputs, given))}, for example at "
            f"{describe_point(problem.inputs, whole[:, trial])}. Give the unknowns limits within "
            "which it is defined."
        )
    return reported, np.hstack(inputs)
