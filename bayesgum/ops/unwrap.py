"""`np.unwrap`, which each trial does for itself."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError
from bayesgum.graph.composites.functions import read_number
from bayesgum.graph.custom_op import CustomOp
from bayesgum.graph.quantity import Quantity, as_quantity, composite, describe, with_unit
from bayesgum.units.unit import NUMBER, Unit, parse_unit


@dataclass(frozen=True)
class Unwrap(CustomOp):
    """Adds whole periods along an axis, wherever a step is longer than `discont`."""

    period: float
    discont: float
    axis: int
    #: Whether the period is one turn, and every step is made as short as whole turns can make it.
    removes_turns: bool = False
    stored_name = "unwrap"
    label = "unwrap"
    stepped = True

    def evaluate(self, node: Quantity, arrays: list[Array]) -> Array:
        return np.unwrap(arrays[0], self.discont, self.axis, period=self.period)

    def pullback(self, node: Quantity, cotangent: Quantity, positions: list[int]) -> list[Quantity]:
        return [cotangent]

    def to_data(self, writer: Any) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_data(cls, entry: dict[str, Any], reader: Any) -> Unwrap:
        return cls(entry["period"], entry["discont"], entry["axis"], entry["removes_turns"])


def _read_step(value: Any, units: Unit, name: str) -> float:
    """Return a period or a jump as a number of the `units`, which a bare number counts."""
    step = as_quantity(value, f"np.unwrap: {name}")
    number = read_number(step.to(units or parse_unit("rad")) if step.units else step, name)
    if not 0 < number < math.inf:
        raise ValueError(f"{name} is {number:g}, where a positive number is due")
    return number


@composite("unwrap")
def _unwrap(p: Any, discont: Any = None, axis: int = -1, *, period: Any = None) -> Quantity:
    p = as_quantity(p, "np.unwrap")
    if p.trace.counts == "deg" and not p.units:  # As from np.angle(z, deg=True).
        turn = 360.0
    elif not p.units or (p.units.angle_power == 1 and not p.units.dimension):
        turn = math.tau / p.units.factor
    elif period is None:
        raise BayesGumError(
            f"np.unwrap, {describe(p)}: values in {p.unit} are no angles. Give their period."
        )
    else:
        turn = math.nan
    period = turn if period is None else _read_step(period, p.units, "period")
    discont = period / 2 if discont is None else _read_step(discont, p.units, "discont")
    removes_turns = math.isclose(period, turn) and discont <= period / 2
    op = Unwrap(period, discont, normalize_axis_index(axis, p.ndim), removes_turns)
    unwrapped = with_unit(op.apply([with_unit(p, NUMBER)], p.shape), p.units)
    unwrapped.trace = p.trace
    return unwrapped
