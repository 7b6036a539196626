"""The solution of a square linear system whose entries are uncertain."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError
from bayesgum.graph.custom_op import CustomOp, trial_count
from bayesgum.graph.quantity import (
    Quantity,
    as_quantity,
    call,
    composite,
    convert_operands,
    describe,
    with_unit,
)
from bayesgum.numerics.newton import solve_each
from bayesgum.units import rules as unit_rules
from bayesgum.units.unit import NUMBER


@dataclass(frozen=True)
class LinearSystem(CustomOp):
    """The x with A x = b, found by elimination without forming an inverse (JCGM 102, annex B)."""

    stored_name = "linear_system"
    label = "a singular linear system"

    def evaluate(self, node: Quantity, arrays: list[Array]) -> Array:
        matrix, right = arrays
        return solve_each(matrix, np.broadcast_to(right, (node.size, trial_count(arrays))))[0]

    def pullback(self, node: Quantity, cotangent: Quantity, positions: list[int]) -> list[Quantity]:
        adjoint = solve_linear(node.operands[0].T, cotangent)
        gradients = [-call("outer", adjoint, node), adjoint]
        return [gradients[position] for position in positions]


def solve_linear(matrix: Quantity, right: Quantity) -> Quantity:
    """Solve a linear system for one right-hand side. The operands carry no units."""
    return LinearSystem().apply([matrix, right], right.shape)


@composite("solve")
def _solve(matrix: Any, right: Any) -> Quantity:
    a, b = as_quantity(matrix, "solve"), as_quantity(right, "solve")
    if b.ndim not in (1, 2) or a.shape != (len(b), len(b)):
        raise BayesGumError(
            f"np.linalg.solve, {describe(a, b)}: the shapes are {a.shape} and {b.shape}. Give an "
            "n by n matrix and n values."
        )
    if b.ndim == 2:
        return call("stack", [_solve(a, column) for column in b.T], axis=1)
    (b, a), units = convert_operands(unit_rules.divide, "np.linalg.solve", [b, a])
    return with_unit(solve_linear(with_unit(a, NUMBER), with_unit(b, NUMBER)), units)


@composite("inv")
def _invert(matrix: Any) -> Quantity:
    return _solve(matrix, np.eye(len(matrix)))
