"""Readings of an angle that lie on both sides of the place where its scale starts again."""

from __future__ import annotations

import math

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.graph.quantity import Quantity
from bayesgum.units.unit import Unit

#: Angles that fit in this share of a turn are surely readings of one direction. Up to the second
#: share they may be.
_SURE_ARC, _POSSIBLE_ARC = 1 / 4, 1 / 2
#: Numbers without a unit are taken for degrees or radians only if they fit in this share of a turn.
_ARC_WITHOUT_UNIT = 1 / 60
#: A reading may pass the end of its scale by this share of a turn, as 3.142 does.
_ROUNDING_SHARE = 5e-4
#: A reading within so many u of the cut has a likelihood that the cut visibly truncates.
_MIN_U_FROM_CUT = 4


def turn_in(unit: Unit) -> float | None:
    """Return the size of one turn in `unit`, if that is a unit of plane angle."""
    if len(unit.terms) != 1 or unit.angle_power != 1 or unit.dimension:
        return None
    is_solid = unit.terms[0][0].name.endswith(("steradian", "square_degree"))
    # Rounded, so that a turn is exactly 360° and 400 gon.
    turn = math.tau / unit.factor
    return None if is_solid else round(turn) if abs(turn - round(turn)) < 1e-9 * turn else turn


def possible_turns(unit: Unit) -> list[float]:
    """List the sizes that a turn may have: a pure number may be in radians or in degrees."""
    return [turn] if (turn := turn_in(unit)) else [] if unit else [math.tau, 360]


def find_turn(quantity: Quantity) -> float | None:
    """Return one turn in the quantity's numbers, if it is an `arctan2` times a fixed factor."""
    turn = math.tau
    while quantity.op.name != "arctan2":
        name, operands = quantity.op.name, quantity.operands
        fixed = [q for q in operands if q.is_constant and not q.shape and q.detail != 0]
        if name in ("reshape", "broadcast", "take", "negative"):
            quantity = operands[0]
        elif fixed and (name == "multiply" or (name == "divide" and fixed[0] is operands[1])):
            turn *= abs(float(fixed[0].detail)) ** (1 if name == "multiply" else -1)
            quantity = operands[0] if fixed[0] is operands[1] else operands[1]
        else:
            return None
    return turn


def _join(angles: Array, turn: float, arc: float) -> Array | None:
    """Take a turn off the higher angles, if they then fit in `arc` turns and did not before."""
    low, high, slack = angles.min(), angles.max(), _ROUNDING_SHARE * turn
    start = 0 if low >= 0 else -turn / 2
    if low < start - slack or high > start + turn + slack or high - low <= turn / 2:
        return None
    joined = np.where(angles > (low + high) / 2, angles - turn, angles)
    if np.ptp(joined) >= arc * turn:
        return None
    # The mean stays on the readings' own scale: from 0° to 360°, or from −180° to 180°.
    tie = 1e-9 * turn if start else -1e-9 * turn
    return joined + turn if joined.mean() < start + tie else joined


def join_readings(angles: Array, unit: Unit) -> Array:
    """Put repeated readings on one side of the cut, if they are surely of one direction."""
    joined = _join(angles, turn, _SURE_ARC) if (turn := turn_in(unit)) else None
    return angles if joined is None else joined


def check_repeats(place: str, values: Array, unit: Unit) -> list[tuple[str, str]]:
    """Warn, as (code, message), if values of one quantity look like angles around the cut."""
    for turn in possible_turns(unit):
        if _join(values, turn, _POSSIBLE_ARC if unit else _ARC_WITHOUT_UNIT) is not None:
            message = (
                f"{place}: the values run from {values.min():.6g} to {values.max():.6g}, like "
                "angles on both sides of the place where the scale starts again, but they count "
                f"as far apart. If they are one direction, subtract {turn:.7g} from the high "
                f"ones, or add it to the low ones; np.unwrap(values, period={turn:.7g}) does so."
            )
            return [("wrapped_angle", message)]
    return []


def check_observed(
    place: str, prediction: Quantity, values: Array, spread: Quantity, unit: Unit
) -> list[tuple[str, str]]:
    """Warn of observed angles that a likelihood along a line would misjudge."""
    if turn := find_turn(prediction):
        reach = np.abs(values) + (_MIN_U_FROM_CUT * spread.detail if spread.is_constant else 0)
        if (reach >= turn / 2).any() or (prediction.size == 1 and np.ptp(values) > turn * 0.75):
            message = (
                f"{place}: the prediction is a phase, which jumps at ±{turn / 2:.7g}, and a value "
                "is near or beyond that jump. Predict the phase of z * exp(-1j * value) instead, "
                "and give zeros as the values."
            )
            return [("wrapped_angle", message)]
        return []
    # The values that share one element of the prediction are repeats.
    element = np.broadcast_to(prediction.positions(), values.shape).ravel()
    if not possible_turns(unit) or prediction.size == values.size:
        return []
    groups = values.ravel()[np.argsort(element, kind="stable")].reshape(prediction.size, -1)
    wide = groups[np.ptp(groups, axis=1) > min(possible_turns(unit)) / 2]
    return next(filter(None, (check_repeats(place, group, unit) for group in wide)), [])
