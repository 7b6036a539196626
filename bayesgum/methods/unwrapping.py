"""Join the posterior draws of an angle that lie on both sides of its cut.

Monte Carlo knows where a phase is before it draws, and rewrites the model. The posterior knows
only afterwards, so here its draws are moved.
"""

from __future__ import annotations

import contextlib
import functools
import math

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.vector_function import split
from bayesgum.errors import BayesGumError
from bayesgum.graph.input import Input
from bayesgum.graph.quantity import Quantity, build, call
from bayesgum.methods.angles import find_turn_of_input
from bayesgum.methods.gum import method as gum
from bayesgum.model.circular_readings import find_turn, possible_turns
from bayesgum.model.model import Model
from bayesgum.model.phases import find_phases, has_direction, replace_phases
from bayesgum.results.predictive import Draws, evaluate_at_draws

#: With its mean within so many standard deviations of the cut, a phase could be written on either
#: side. It then goes on the side of the least-squares estimate, so that the two can be compared.
_MAX_SD_FROM_CUT = 1.0


def unwrap_draws(model: Model, draws: Array) -> list[str]:
    """Move each phase's draws into the turn about their mean, in place, and the outputs with them.

    A phase is an `arctan2`, or an unknown angle whose limits span one turn. `draws` has a row for
    each element of the result. Returns the names of the quantities that changed.
    """
    reported = model.reported
    views = dict(zip(reported, _split(draws, model), strict=True))
    values = {name: x[..., None, :] for name, x in views.items()}  # As one chain.
    fitted = functools.cache(functools.partial(_fit, model))
    new = {}
    for phase, turn in _list_phases(model, values).items():
        with contextlib.suppress(BayesGumError):  # It depends on an input that results leave out.
            drawn = evaluate_at_draws(model, values, phase)[..., 0, :]
            centre, is_tied = _find_centre(drawn, turn, _middle_of_scale(phase))
            if is_tied.any() and fitted():
                estimate = evaluate_at_draws(model, fitted(), phase)[..., 0, 0]
                other = centre - turn * np.sign(centre - _middle_of_scale(phase))
                is_nearer = np.abs(other - estimate) < np.abs(centre - estimate)
                centre = np.where(is_tied & is_nearer, other, centre)
            if (np.abs(drawn - centre[..., None]) > turn / 2).any():
                new[phase] = _move_near(phase, centre, turn)
    changed = {}
    moved = replace_phases(list(reported.values()), new)
    for (name, old), quantity in zip(reported.items(), moved, strict=True):
        if quantity is not old:
            with contextlib.suppress(BayesGumError):
                changed[name] = evaluate_at_draws(model, values, quantity)[..., 0, :]
    for name, x in changed.items():
        views[name][...] = x
    return list(changed)


def _split(draws: Array, model: Model) -> list[Array]:
    """Return a view of each reported quantity's draws. One quantity may go by several names."""
    ends = np.cumsum([quantity.size for quantity in model.reported.values()])
    pieces = zip(np.split(draws, ends[:-1]), model.reported.values(), strict=True)
    return [split(rows, [quantity])[quantity] for rows, quantity in pieces]


def _list_phases(model: Model, values: Draws) -> dict[Quantity, float]:
    """Return the model's phases, each with the size of its turn."""
    turns = dict.fromkeys(find_phases(list(model.outputs.values())), math.tau)
    first = {name: x[..., :1] for name, x in values.items()}
    for name, quantity in model.named.items():
        if not isinstance(quantity, Input):  # It is from an earlier result.
            turn = find_turn(quantity)
        elif np.ptp(values[name]) > min(possible_turns(quantity.units), default=math.inf) / 2:
            turn = find_turn_of_input(model, name, first)
        else:
            continue
        if turn:
            turns[quantity] = turn
    return turns


def _middle_of_scale(phase: Quantity) -> Array:
    if not isinstance(phase, Input):
        return np.zeros(phase.shape)
    low, high = phase.distribution.support()
    return np.broadcast_to((low + high) / 2, phase.shape)


def _find_centre(drawn: Array, turn: float, middle: Array) -> tuple[Array, Array]:
    """Return each element's circular mean, and whether that is as good as on the cut.

    An element without a direction gets the `middle` of its scale, so that its draws stay.
    """
    to_radians = math.tau / turn
    resultant = np.exp(1j * to_radians * (drawn - middle[..., None])).mean(axis=-1)
    centre = middle + np.angle(resultant) / to_radians
    is_directed = has_direction(drawn, centre[..., None], turn)
    with np.errstate(divide="ignore"):
        sd = np.sqrt(-2 * np.log(np.minimum(np.abs(resultant), 1)))  # Mardia's circular sd.
    is_tied = math.pi - np.abs(np.angle(resultant)) < _MAX_SD_FROM_CUT * sd
    return np.where(is_directed, centre, middle), is_directed & is_tied


def _move_near(phase: Quantity, centre: Array, turn: float) -> Quantity:
    numbers = build("reshape", [phase], phase.shape)  # Without its unit.
    below, above = call("less", numbers, centre - turn / 2), numbers > centre + turn / 2
    return numbers + turn * (below - above)


def _fit(model: Model) -> Draws:
    """Return the least-squares estimates by name, as one draw; nothing if there are none."""
    try:
        result = gum.evaluate(model)
    except BayesGumError:
        return {}
    return {name: np.asarray(result[name].value)[..., None, None] for name in result}
