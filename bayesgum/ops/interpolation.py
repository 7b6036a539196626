"""`np.interp`, where the points, the table's positions and its values may all be uncertain.

Each trial finds its own places in the table. The interpolation between them is ordinary arithmetic,
so derivatives of every order follow.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError
from bayesgum.graph.complex_quantity import ComplexQuantity, as_complex, is_complex
from bayesgum.graph.composites.complex_functions import takes_complex
from bayesgum.graph.conversion import convert_operands
from bayesgum.graph.custom_op import CustomOp, trial_count
from bayesgum.graph.quantity import (
    Quantity,
    as_quantity,
    call,
    composite,
    describe,
    literal,
    with_unit,
)
from bayesgum.numerics.low_rank import Sparse, select
from bayesgum.units import rules as unit_rules
from bayesgum.units.unit import NUMBER


@dataclass(frozen=True)
class Locate(CustomOp):
    """The places of points among a table's positions, as four rows.

    They are the entry that a point is measured from, the two between which its slope is taken, and
    1 if it is within the table, 0 if not, or NaN. A point on an entry takes the slope between that
    entry's neighbours, so that a shift of the scale counts alike in both directions.
    """

    stored_name = "locate"
    label = "interp, whose xp do not increase"
    stepped = True

    def evaluate(self, node: Quantity, arrays: list[Array]) -> Array:
        x, xp = arrays
        below, up_to = _count_entries(xp, x, "left"), _count_entries(xp, x, "right")
        places = np.clip([up_to - 1, below - 1, up_to], 0, len(xp) - 1)
        inside = (x >= xp[0]) & (x <= xp[-1]) & (xp[0] < xp[-1])
        is_valid = (np.diff(xp, axis=0) >= 0).all(axis=0) & ~np.isnan(x + xp[0])
        return np.concatenate([places, np.where(is_valid, inside, np.nan)[None]])

    def pullback(self, node: Quantity, cotangent: Quantity, positions: list[int]) -> list[Quantity]:
        return [literal(np.zeros(node.operands[position].shape)) for position in positions]


def _count_entries(xp: Array, x: Array, side: Any) -> Array:
    """Apply `np.searchsorted` in each trial. Both arrays have the shape (element, trial)."""
    if xp.shape[1] == 1:
        return np.searchsorted(xp[:, 0], x, side)
    is_passed = np.less if side == "left" else np.less_equal
    counts = np.zeros((len(x), xp.shape[1]), dtype=int)
    for bit in reversed(range(len(xp).bit_length())):  # Bisection, in all the trials together.
        more = np.minimum(counts + 2**bit, len(xp))
        counts = np.where(is_passed(np.take_along_axis(xp, more - 1, 0), x), more, counts)
    return counts


@dataclass(frozen=True)
class Gather(CustomOp):
    """The elements of a vector at positions that vary from trial to trial."""

    stored_name = "gather"
    label = "interp"

    def evaluate(self, node: Quantity, arrays: list[Array]) -> Array:
        return np.take_along_axis(arrays[0], arrays[1].astype(int), axis=0)

    def pullback(self, node: Quantity, cotangent: Quantity, positions: list[int]) -> list[Quantity]:
        values, index = node.operands
        gradients = [
            _AddAt().apply([cotangent, index], values.shape),
            literal(np.zeros(index.shape)),
        ]
        return [gradients[position] for position in positions]

    def to_tensor(self, tensor: Any, *operands: Any) -> Any:
        return operands[0][operands[1].astype("int64")]

    def build_matrix(
        self, node: Quantity, arrays: list[Array], position: int, limit: float
    ) -> Sparse:
        return select(arrays[1].astype(int), len(arrays[0]))


@dataclass(frozen=True)
class _AddAt(CustomOp):
    """The adjoint of `Gather`: each value is added to the element at its position."""

    label = "interp"

    def evaluate(self, node: Quantity, arrays: list[Array]) -> Array:
        trials = trial_count(arrays)
        values, index = np.broadcast_arrays(*arrays)
        flat = index.astype(int) * trials + np.arange(trials)
        return np.bincount(flat.ravel(), values.ravel(), node.size * trials).reshape(-1, trials)

    def pullback(self, node: Quantity, cotangent: Quantity, positions: list[int]) -> list[Quantity]:
        index = node.operands[1]
        gradients = [_gather(cotangent, index), literal(np.zeros(index.shape))]
        return [gradients[position] for position in positions]

    def build_matrix(
        self, node: Quantity, arrays: list[Array], position: int, limit: float
    ) -> Sparse:
        return select(arrays[1].astype(int), node.size).T.tocsr()


def _gather(values: Quantity, index: Quantity) -> Quantity:
    if index.is_constant and index.origin is None:  # No named constant could move the positions.
        return values.take_flat(index.detail.astype(int))
    return Gather().apply([values, index], index.shape)


@takes_complex
@composite("interp")
def _interpolate(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: None = None
) -> Any:
    if period is not None:
        raise BayesGumError(
            "np.interp: quantities take no period. Extend the table by one period at each end."
        )
    if is_complex([fp, left, right]):
        parts = [(None, None) if y is None else as_complex(y).parts for y in (fp, left, right)]
        return ComplexQuantity(*(_interpolate(x, xp, *own) for own in zip(*parts, strict=True)))
    x, xp, fp = (as_quantity(y, "np.interp") for y in (x, xp, fp))
    if xp.ndim != 1 or fp.shape != xp.shape:
        raise BayesGumError(
            f"np.interp, {describe(x, xp, fp)}: xp has the shape {xp.shape}, and fp {fp.shape}. "
            "Give two vectors of one length."
        )
    if xp.is_constant and (np.diff(xp.detail) < 0).any():
        raise BayesGumError(
            f"np.interp, {describe(x, fp)}: xp falls after position "
            f"{np.argmax(np.diff(xp.detail) < 0)}. Sort the table, so that xp increases."
        )
    xp, points = (
        with_unit(y, NUMBER) for y in convert_operands(unit_rules.alike, "interp", [xp, x])[0]
    )
    points, values = points.reshape(-1), with_unit(fp, NUMBER)
    nearest, low, high, inside = Locate().apply([points, xp], (4, x.size))
    width = call("where", inside, _gather(xp, high) - _gather(xp, low), 1)
    share = call("where", inside, points - _gather(xp, nearest), 0) / width
    y = _gather(values, nearest) + share * (_gather(values, high) - _gather(values, low))
    y = with_unit(y, fp.units)
    for beyond, test, end in ((left, "less", 0), (right, "greater", -1)):
        if beyond is not None:
            y = call("where", 1 - call(test, points, xp[end]), y, beyond)
    y = y.reshape(x.shape)
    y.trace = fp.trace
    return y
