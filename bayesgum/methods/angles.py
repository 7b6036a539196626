"""Checks on the angles in a result: unknown phases, and phases or draws that a cut has split."""

from __future__ import annotations

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions import Flat, Rectangular
from bayesgum.engine.estimates import at_estimates
from bayesgum.errors import BayesGumError, listing
from bayesgum.graph.input import Input
from bayesgum.graph.node import element_names, walk
from bayesgum.graph.quantity import build, literal
from bayesgum.model.circular_readings import possible_turns
from bayesgum.model.model import Model
from bayesgum.model.phases import find_phases, replace_phases
from bayesgum.results.predictive import Draws, evaluate_at_draws
from bayesgum.results.warning import ResultWarning

#: Limits span a turn if they do so to this share, as ±3.14 do.
_TURN_TOLERANCE = 1e-3
#: The shifts, in turns, at which predictions are compared. No low harmonic repeats at the last.
_SHIFTS = np.array([0, 1, 0.37])
#: A prediction repeats if a whole turn changes it by less than this share of what a part does.
_REPEAT_TOLERANCE = 1e-6
#: Draws that a cut has split span about a turn: a little more if noise is added after the cut.
_MIN_SPAN, _MAX_SPAN = 0.95, 1.25
#: Phases beyond this and beyond its negative are within a quarter turn of each other.
_NEAR_CUT = 0.75 * np.pi


def find_turn_of_input(model: Model, name: str, values: Draws) -> float | None:
    """Return a turn if the input is uniform over just one, and the likelihood repeats after it.

    Its limits then only choose how the angle is written. `values` has one point of the model, by
    name, with shape (*quantity.shape, 1, 1).
    """
    item = model.named.get(name)
    if not isinstance(item, Input) or item.is_hierarchical or not model.observations:
        return None
    if item.family not in (Flat, Rectangular):
        return None
    low, high = item.distribution.support()
    turns = [t for t in possible_turns(item.units) if np.allclose(high - low, t, _TURN_TOLERANCE)]
    if not turns:
        return None
    shifted = {key: np.repeat(x, len(_SHIFTS), axis=-1) for key, x in values.items()}
    shifted[name] = shifted[name] + turns[0] * _SHIFTS
    parts = [part for o in model.observations for part in o.parts if not part.is_constant]
    try:
        rows = [evaluate_at_draws(model, shifted, part).reshape(-1, len(_SHIFTS)) for part in parts]
    except BayesGumError:
        return None
    table = np.vstack([np.zeros(len(_SHIFTS)), *rows])
    _, after_turn, after_part = np.abs(table - table[:, :1]).max(axis=0)
    return turns[0] if after_turn < _REPEAT_TOLERANCE * after_part else None


def check_combined_phases(model: Model) -> list[ResultWarning]:
    """Warn of outputs that combine phases from both sides of ±180°, as a mean of 179° and −179°.

    Such an output changes if the high phases lose a turn, and also if the low ones gain one.
    """
    outputs = list(model.outputs.values())
    phases = [] if model.observations else find_phases(outputs)
    if sum(phase.size for phase in phases) < 2:
        return []
    try:
        estimates = at_estimates(phases)
        sides = [[side * (side * x > _NEAR_CUT) for x in estimates] for side in (1, -1)]
        if not all(any(map(np.any, signs)) for signs in sides):
            return []
        values = [at_estimates(outputs)]
        for signs in sides:
            turned = {
                phase: build("subtract", [phase, literal(2 * np.pi * sign)])
                for phase, sign in zip(phases, signs, strict=True)
            }
            values.append(at_estimates(replace_phases(outputs, turned)))
    except BayesGumError:  # An external function failed. The method itself will say where.
        return []
    mixed = [
        name
        for name, stated, lowered, raised in zip(model.outputs, *values, strict=True)
        if np.any((lowered != stated) & (raised != stated))
    ]
    message = (
        f"The phases in {listing(mixed)} lie on both sides of ±180°, so they count as nearly a "
        "turn apart. For the angle between two, take np.angle(z1 / z2); for a mean direction, "
        "np.angle(np.mean(np.exp(1j * phases)))."
    )
    return [ResultWarning("wrapped_angle", message)] if mixed else []


def check_split_angles(model: Model, draws: Array) -> list[ResultWarning]:
    """Warn of angles whose draws lie at both ends of a turn, and none in its middle third.

    That is left to happen where the model makes its own cut, as in an external function.
    `draws` has a row for each element of the result.
    """
    split, row = [], 0
    has_phase = any(
        node.op.name == "arctan2" for node in walk(model.outputs.values(), parameters=True)
    )
    for name, quantity in model.reported.items():
        turns = possible_turns(quantity.units) if quantity.units or has_phase else []
        rows, row = draws[row : row + quantity.size], row + quantity.size
        if turns:
            elements = element_names(name, quantity.shape)
            split += [e for e, x in zip(elements, rows, strict=True) if _is_split(x, turns)]
    message = (
        f"The draws of {listing(split)} lie at both ends of one turn, so its value, u and interval "
        "do not describe a direction. Report np.angle(np.exp(1j * angle)), whose cut is kept away "
        "from the draws."
    )
    return [ResultWarning("wrapped_angle", message)] if split else []


def _is_split(draws: Array, turns: list[float]) -> bool:
    low, span = draws.min(), float(np.ptp(draws))
    if not any(_MIN_SPAN < span / turn < _MAX_SPAN for turn in turns):
        return False
    return not (np.abs(draws - low - span / 2) < span / 6).any()
