"""Stand-ins for quantities whose draws another sampler made, and whose model we do not have."""

from __future__ import annotations

import math
from typing import Any

from bayesgum.distributions import Flat
from bayesgum.errors import NotApplicableError
from bayesgum.graph.coords.dimension import Labels
from bayesgum.graph.input import Input
from bayesgum.graph.quantity import literal
from bayesgum.units.unit import Unit

_KIND = "draws of another sampler"


def make_stand_in(name: str, shape: tuple[int, ...], unit: Unit, labels: Labels) -> Input:
    """Make an input of which nothing is known but these. Its name may be any text."""
    limits = [literal(-math.inf), literal(math.inf)]
    return Input(name, Flat, limits, shape=shape, unit=unit, kind=_KIND, prior=True, labels=labels)


def is_stand_in(quantity: Any) -> bool:
    """Tell whether `make_stand_in` made this quantity."""
    return isinstance(quantity, Input) and quantity.kind == _KIND


def is_foreign(model: Any) -> bool:
    """Tell whether a model only lists the quantities of another sampler's chains."""
    return is_stand_in(next(iter(model.outputs.values()), None))


def require_known_model(model: Any, place: str) -> None:
    """Refuse what needs equations, priors or readings, if the model only lists quantities."""
    if is_foreign(model):
        raise NotApplicableError(
            f"{place}: these are the draws of another sampler, whose model is not known. Use their "
            "as_inputs() in a new model, or state the model here and use posterior()."
        )
