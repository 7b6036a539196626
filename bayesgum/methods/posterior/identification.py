"""Which unknowns the observations cannot tell apart."""

from __future__ import annotations

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.vector_function import VectorFunction, split
from bayesgum.graph.input import Input
from bayesgum.graph.node import downstream
from bayesgum.methods.posterior.problem import Problem
from bayesgum.model.canonical import elements_of
from bayesgum.numerics.factorisation import Factorisation, row_norms


def unidentified(problem: Problem, unknowns: list[Input], x: Array) -> list[str]:
    """Elements of `unknowns` that can change together without changing any distribution.

    The dependence must hold at every one of the points `x`.
    """
    parameters = [q for item in problem.inputs for q in item.operands if item not in unknowns]
    parts = [q for q in [*problem.simple.observed_parts, *parameters] if downstream([q], unknowns)]
    function = VectorFunction(parts, unknowns)
    if not unknowns or not parts or function.rows * function.columns**2 > 10**10:
        return []
    loose: list[int] = []
    for point in x.T:
        column = point[:, None]
        slopes = function.jacobian(column[problem.mask(unknowns)], split(column, problem.inputs))[
            ..., 0
        ]
        if not np.isfinite(slopes).all():
            continue
        # Rows are in different units, and so are columns.
        slopes = slopes / np.maximum(row_norms(slopes.T), 1e-300)
        slopes = slopes / np.maximum(row_norms(slopes), 1e-300)[:, None]
        loose = Factorisation(slopes).dependent_columns()
        if not loose:
            return []
    return [elements_of(unknowns)[index] for index in loose]
