"""Check that the model can explain its readings, and that rounding does not decide how well."""

from __future__ import annotations

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.streams import generator
from bayesgum.engine.estimates import inputs_of
from bayesgum.engine.evaluation import Program, first_invalid
from bayesgum.engine.vector_function import VectorFunction, split
from bayesgum.errors import BayesGumError, listing
from bayesgum.graph.input import Input
from bayesgum.methods.checks import describe_step
from bayesgum.methods.posterior.density.problem import Problem, describe_point, total
from bayesgum.methods.posterior.density.target import Target
from bayesgum.methods.posterior.exploration.reference import Reference
from bayesgum.methods.posterior.exploration.sample import Sample

# Residuals this small beside the readings are rounding error.
_EXACT_FIT = 3 * np.finfo(float).eps
# A written log density is tried at so many points, of the reference and then of the posterior.
_ROUNDING_TRIALS = 1000
# Its rounding error may have this sd over the posterior. That is reached if 0.25 % of the
# probability lies in the last e-fold before the formula breaks down.
_MAX_ROUNDING_SD = 0.05


def _reaches_zero(item: Input) -> bool:
    return not item.is_hierarchical and bool(np.any(item.distribution.support()[0] <= 0))


def find_vanishing_noise(problem: Problem, x: Array) -> list[str]:
    """Name the scales that only rounding keeps above zero, because the fit at `x` is exact."""
    given, names = split(x, problem.inputs), []
    for o in problem.observations:
        if o.likelihood.is_additive and not o.spread.is_constant and o.values.size > 1:
            (predicted,) = Program([o.for_each_value(o.prediction)])(given)
            errors = np.abs(predicted - o.values[..., None]).reshape(o.values.size, -1)
            if errors.max(axis=0).min() < _EXACT_FIT * np.abs(o.values).max():
                names += [q.name for q in inputs_of([o.spread]) if _reaches_zero(q)]
    return names


def guard_against_rounding(target: Target, reference: Reference) -> None:
    """Have the target try its written log densities on draws from the reference."""
    if target.written is not None:
        u = reference.draw(generator(0), _ROUNDING_TRIALS)
        target.guard_against_rounding(reference.to_variables(u)[0])


def require_accurate_densities(target: Target, sample: Sample) -> None:
    """Refuse a posterior that rounding shapes, or cuts off where it has not yet fallen away."""
    if target.written is None:
        return
    x = sample.pick(_ROUNDING_TRIALS, generator(0))
    if (error := target.bound_written(x)[1]).std() > _MAX_ROUNDING_SD:
        raise BayesGumError(
            "posterior: the log density given to likelihood is lost in rounding at values that "
            f"may be probable, such as {describe_point(target.inputs, x[:, error.argmax()])}. "
            "Give limits or a firmer prior that exclude them, or write it so that no large "
            "terms cancel, as with np.log1p and np.expm1."
        )


def require_possible_readings(problem: Problem, x: Array) -> None:
    """Refuse a model whose readings lie beyond a hard limit of their noise at every point `x`."""
    outside = total(o.distance_outside() for o in problem.observations)
    if (VectorFunction([outside], problem.inputs)(x) > 1e-6).all():
        raise BayesGumError(
            "posterior: no values were found that the priors and the readings both allow. "
            "Check the limits, and that each half-width covers the scatter of its readings."
        )


def explain_empty_posterior(problem: Problem) -> BayesGumError:
    """Return the error for a model that gave the readings no probability wherever it was tried."""
    x = problem.typical[0]
    terms = [total(o.log_likelihood() for o in problem.observations)]
    given = split(x, problem.inputs)
    cause = ""
    if not np.isfinite(Program(terms, rank=0)(given)[0]):
        cause = f", because of {describe_step(*first_invalid(terms, given))}"
    return BayesGumError(
        "posterior: the model gives the readings no probability anywhere that was tried, such "
        f"as {describe_point(problem.inputs, x)}{cause}. Check the formula, or give "
        f"{listing(q.name for q in problem.inputs)} starts where it is defined."
    )
