"""`np.convolve`, where either sequence or both may be uncertain."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError
from bayesgum.graph.conversion import convert_operands
from bayesgum.graph.custom_op import CustomOp, trial_count
from bayesgum.graph.quantity import Quantity, as_quantity, composite, describe, with_unit
from bayesgum.numerics.low_rank import Sparse, require_sparse, sparse
from bayesgum.units import rules as unit_rules
from bayesgum.units.unit import NUMBER

#: One call of `np.convolve` costs as much as so many products do over whole arrays.
_COST_OF_CALL = 2000


@dataclass(frozen=True)
class Convolution(CustomOp):
    """The full convolution of two vectors, by direct sums, which keep exact zeros exact."""

    stored_name = "convolve"
    label = "convolve"

    def evaluate(self, node: Quantity, arrays: list[Array]) -> Array:
        trials = trial_count(arrays)
        short, long = (np.broadcast_to(x, (len(x), trials)) for x in sorted(arrays, key=len))
        if len(short) * len(long) > _COST_OF_CALL:
            return np.array(list(map(np.convolve, long.T, short.T))).T
        total = np.zeros((node.size, trials))
        for shift, weights in enumerate(short):
            total[shift : shift + len(long)] += weights * long
        return total

    def pullback(self, node: Quantity, cotangent: Quantity, positions: list[int]) -> list[Quantity]:
        others = (node.operands[1 - position] for position in positions)
        return [_convolve_fully(cotangent, v[::-1])[len(v) - 1 : node.size] for v in others]

    def build_matrix(
        self, node: Quantity, arrays: list[Array], position: int, limit: float
    ) -> Sparse:
        weights, count = arrays[1 - position][:, 0], len(arrays[position])
        (shifts,) = np.nonzero(weights)
        require_sparse(len(shifts) * count, limit)
        rows = (np.arange(count)[:, None] + shifts).ravel()
        entries = np.tile(weights[shifts], count), rows, len(shifts) * np.arange(count + 1)
        return sparse().csc_array(entries, shape=(node.size, count)).tocsr()


def _convolve_fully(a: Quantity, v: Quantity) -> Quantity:
    return Convolution().apply([a, v], (a.size + v.size - 1,))


@composite("convolve")
def _convolve(a: Any, v: Any, mode: str = "full") -> Quantity:
    a, v = as_quantity(a, "np.convolve"), as_quantity(v, "np.convolve")
    if max(a.ndim, v.ndim) > 1:
        raise BayesGumError(
            f"np.convolve, {describe(a, v)}: the shapes are {a.shape} and {v.shape}. Give two "
            "vectors."
        )
    short, long = sorted([a.size, v.size])
    middle = (short - 1) // 2
    kept = {
        "full": slice(None),
        "same": slice(middle, middle + long),
        "valid": slice(short - 1, long),
    }
    if mode not in kept:
        raise BayesGumError(f'convolve: the mode is {mode!r}. Give "full", "same" or "valid".')
    operands, units = convert_operands(unit_rules.multiply, "@", [a, v])
    full = _convolve_fully(*(with_unit(x, NUMBER).reshape(-1) for x in operands))
    return with_unit(full[kept[mode]], units)
