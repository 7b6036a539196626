"""Find the unknowns that the observations cannot tell apart."""

from __future__ import annotations

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.vector_function import VectorFunction, split
from bayesgum.errors import BayesGumError, listing
from bayesgum.graph.input import Input
from bayesgum.graph.node import downstream, walk
from bayesgum.methods.posterior.density.problem import Problem, mask_rows
from bayesgum.model.canonical import elements_of
from bayesgum.numerics.factorisation import Factorisation, row_norms

# The check is skipped if a factorisation would take more operations than this.
_MAX_WORK = 10**9
# An unknown is far out beyond this many times its start, or 1.
_FAR_OUT = 1e6


def find_unidentified(problem: Problem, unknowns: list[Input], x: Array) -> list[str]:
    """Name the elements of `unknowns` that can change together and leave every distribution alone.

    The dependence must hold at every one of the points `x`, which are values of all the inputs.
    """
    # One log density may determine any number of unknowns, so its rank says nothing.
    densities = [o.prediction for o in problem.observations if not o.likelihood.has_values]
    unknowns = [item for item in unknowns if not downstream(densities, [item])]
    parameters = [q for item in problem.inputs for q in item.operands if item not in unknowns]
    unknowns = [item for item in problem.inputs if item in unknowns]
    parts = [*problem.canonical.observed_parts, *parameters]
    function = VectorFunction([q for q in parts if downstream([q], unknowns)], unknowns)
    if not function.outputs or function.rows * function.columns**2 > _MAX_WORK:
        return []
    # Nor does a derivative of zero, for a change point or a threshold.
    steps = [node for node in walk(function.outputs) if node.op.stepped]
    is_in_step = mask_rows(unknowns, walk(steps))
    loose: list[int] = []
    for point in x.T[..., None]:
        given = split(point, problem.inputs)
        jacobian = function.jacobian(point[problem.mask(unknowns)], given)[..., 0]
        if not np.isfinite(jacobian).all():
            continue
        # Rows are in different units, and so are columns.
        jacobian = jacobian / np.maximum(row_norms(jacobian.T), 1e-300)
        jacobian = jacobian / np.maximum(row_norms(jacobian), 1e-300)[:, None]
        is_threshold = is_in_step & ~jacobian.any(axis=0)
        loose = [i for i in Factorisation(jacobian).dependent_columns() if not is_threshold[i]]
        if not loose:
            return []
    return [elements_of(unknowns)[index] for index in loose]


def find_run_away(problem: Problem, x: Array, ordinary: Array) -> list[str]:
    """Name the flat unknowns that are identified at `ordinary` points, but not far out at `x`.

    Rounding ends such a plateau, and its last step can then pass for a mode.
    """
    is_far = np.abs(x).min(axis=1) > _FAR_OUT * np.maximum(np.abs(problem.typical[0]), 1)
    loose = find_unidentified(problem, problem.improper, x)
    pairs = zip(problem.names, is_far, strict=True)
    escaped = [name for name, far in pairs if far and name in loose]
    return [] if not escaped or find_unidentified(problem, problem.improper, ordinary) else escaped


def refuse_unidentified(names: list[str]) -> BayesGumError:
    """Return the error for unknowns that neither the observations nor their priors confine."""
    return BayesGumError(
        f"the observations do not identify {listing(names)}: other values predict the same "
        "readings, so the equations cannot be inverted and the posterior is improper. Add an "
        "observation, fix one of them, or state what is known of it with a distribution."
    )
