"""The solution of a square linear system whose entries are uncertain."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.graph.composites.complex_functions import check_system
from bayesgum.graph.conversion import convert_operands
from bayesgum.graph.custom_op import CustomOp, trial_count
from bayesgum.graph.quantity import Quantity, as_quantity, call, composite, with_unit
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


@dataclass(frozen=True)
class LinearSystems(CustomOp):
    """Separate systems along a first axis, such as one for each frequency of a sweep."""

    stored_name = "linear_systems"
    label = "a singular linear system"

    def evaluate(self, node: Quantity, arrays: list[Array]) -> Array:
        (count, size), trials = node.shape, trial_count(arrays)
        # Each system counts as further trials.
        matrix, right = (
            np.moveaxis(np.broadcast_to(x, (*x.shape[:-1], trials)), 0, -2) for x in arrays
        )
        x = solve_each(matrix.reshape(size, size, -1), right.reshape(size, -1))[0]
        return np.moveaxis(x.reshape(size, count, trials), 1, 0)

    def pullback(self, node: Quantity, cotangent: Quantity, positions: list[int]) -> list[Quantity]:
        adjoint = self.apply([call("swapaxes", node.operands[0], 1, 2), cotangent], node.shape)
        gradients = [-adjoint[:, :, None] * node[:, None, :], adjoint]
        return [gradients[position] for position in positions]

    def count_separate(self, node: Quantity) -> int:
        return len(node)


def solve_linear(matrix: Quantity, right: Quantity) -> Quantity:
    """Solve a linear system for one right-hand side. The operands carry no units."""
    return LinearSystem().apply([matrix, right], right.shape)


@composite("solve")
def _solve(matrix: Any, right: Any) -> Quantity:
    a, b = as_quantity(matrix, "solve"), as_quantity(right, "solve")
    check_system(a, b)
    if max(a.ndim, b.ndim) > 2:
        return _solve_many(a, b)
    if b.ndim == 2:
        return call("stack", [_solve(a, column) for column in b.T], axis=1)
    (b, a), units = convert_operands(unit_rules.divide, "np.linalg.solve", [b, a])
    return with_unit(solve_linear(with_unit(a, NUMBER), with_unit(b, NUMBER)), units)


def _solve_many(a: Quantity, b: Quantity) -> Quantity:
    """Solve a stack of systems. Each column of each right-hand side is a system of its own."""
    (b, a), units = convert_operands(unit_rules.divide, "np.linalg.solve", [b, a])
    size, columns = a.shape[-1], b.positions().reshape(b.shape if b.ndim > 1 else (-1, 1))
    stack = (*np.broadcast_shapes(a.shape[:-2], b.shape[:-2]), columns.shape[-1])
    of_matrix = np.broadcast_to(a.positions()[..., None, :, :], (*stack, size, size))
    of_right = np.broadcast_to(columns.swapaxes(-1, -2), (*stack, size))
    matrix = with_unit(a, NUMBER).take_flat(of_matrix.reshape(-1, size, size))
    right = with_unit(b, NUMBER).take_flat(of_right.reshape(-1, size))
    x = LinearSystems().apply([matrix, right], right.shape)
    positions = x.positions().reshape(of_right.shape).swapaxes(-1, -2)
    return with_unit(x.take_flat(positions if b.ndim > 1 else positions[..., 0]), units)


@composite("inv")
def _invert(matrix: Any) -> Quantity:
    matrix = as_quantity(matrix, "inv")
    return _solve(matrix, np.eye(matrix.shape[-1]))
