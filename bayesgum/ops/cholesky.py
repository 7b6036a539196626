"""The Cholesky factor of an uncertain matrix, and substitution with such a factor."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError
from bayesgum.graph.conversion import convert_operands
from bayesgum.graph.custom_op import CustomOp, trial_count
from bayesgum.graph.quantity import Quantity, as_quantity, composite, describe, literal, with_unit
from bayesgum.units import rules as unit_rules
from bayesgum.units.unit import NUMBER


@dataclass(frozen=True)
class Cholesky(CustomOp):
    """The lower triangular L with L Lᵀ = A. As in NumPy, only the lower triangle of A is read."""

    stored_name = "cholesky"
    label = "a covariance matrix that is not positive definite"

    def evaluate(self, node: Quantity, arrays: list[Array]) -> Array:
        from scipy.linalg.lapack import dpotrf

        # NumPy's own function would refuse all the trials if one matrix had no factor.
        factors = np.moveaxis(arrays[0], -1, 0).copy()
        for matrix in factors:
            if dpotrf(matrix.T, clean=True, overwrite_a=True)[1]:
                matrix[:] = np.nan
        return np.moveaxis(factors, 0, -1)

    def pullback(self, node: Quantity, cotangent: Quantity, positions: list[int]) -> list[Quantity]:
        # Murray (2016), Differentiation of the Cholesky decomposition, equations 9 and 10.
        halved = np.tri(len(node)) - np.eye(len(node)) / 2
        inner = (node.T @ (cotangent * np.tri(len(node)))) * halved
        outer = _solve_transposed(node, _solve_transposed(node, inner).T)
        return [(outer + outer.T) * halved]

    def to_tensor(self, tensor: Any, *operands: Any) -> Any:
        return tensor.linalg.cholesky(operands[0], lower=True)


@dataclass(frozen=True)
class ForwardSubstitution(CustomOp):
    """The matrix X with L X = B, where L is lower triangular."""

    stored_name = "forward_substitution"
    label = "a singular covariance matrix"

    def evaluate(self, node: Quantity, arrays: list[Array]) -> Array:
        chol, right = arrays
        x = np.broadcast_to(right, (*node.shape, trial_count(arrays))).copy()
        for row in range(len(x)):
            x[row] -= np.einsum("j...,jk...->k...", chol[row, :row], x[:row])
            x[row] /= chol[row, row]
        return x

    def pullback(self, node: Quantity, cotangent: Quantity, positions: list[int]) -> list[Quantity]:
        adjoint = _solve_transposed(node.operands[0], cotangent)
        gradients = [-(adjoint @ node.T) * np.tri(len(node)), adjoint]
        return [gradients[position] for position in positions]

    def to_tensor(self, tensor: Any, *operands: Any) -> Any:
        return tensor.linalg.solve_triangular(*operands, lower=True)


def solve_lower(chol: Quantity, right: Quantity) -> Quantity:
    """Return L⁻¹ times a vector or matrix. The operands carry no units."""
    if chol.is_constant:
        import scipy.linalg

        inverse = scipy.linalg.solve_triangular(chol.detail, np.eye(len(chol)), lower=True)
        return literal(inverse) @ right
    columns = right.reshape(len(chol), -1)
    return ForwardSubstitution().apply([chol, columns], columns.shape).reshape(right.shape)


def _solve_transposed(chol: Quantity, right: Quantity) -> Quantity:
    # With its rows and columns reversed, Lᵀ is lower triangular too.
    return solve_lower(chol.T[::-1, ::-1], right[::-1])[::-1]


@composite("cholesky")
def cholesky(matrix: Any) -> Quantity:
    """Return the lower Cholesky factor, whose unit is the square root of the matrix's."""
    a = as_quantity(matrix, "cholesky")
    if a.ndim != 2 or a.shape[0] != a.shape[1]:
        raise BayesGumError(
            f"np.linalg.cholesky, {describe(a)}: the shape is {a.shape}. Give an n by n matrix."
        )
    (a,), units = convert_operands(unit_rules.raised_to(0.5), "np.linalg.cholesky", [a])
    return with_unit(Cholesky().apply([with_unit(a, NUMBER)], a.shape), units)
