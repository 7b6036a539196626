"""What the recipes share in reading their arguments."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError
from bayesgum.graph.quantity import Quantity, as_quantity, with_unit
from bayesgum.graph.values import exact_values
from bayesgum.model.observation import Observation
from bayesgum.model.pairing import Notes
from bayesgum.units.unit import NUMBER, Unit, parse_unit


def parse_vector(values: Any, unit: Any, place: str) -> tuple[Array, Unit]:
    """Return two or more exact numbers and their unit, which is `unit` if that is given."""
    units = as_quantity(values, place).units if unit is None else parse_unit(unit, place)
    numbers = exact_values(values, units, place)
    if numbers.ndim != 1 or len(numbers) < 2:
        raise BayesGumError(
            f"{place} has shape {numbers.shape}. Give a list of two or more numbers."
        )
    return numbers, units


def drop_unit(quantity: Quantity) -> Quantity:
    return with_unit(quantity, NUMBER)


def add_notes(observation: Observation, notes: Notes) -> Observation:
    """Copy an observation with these warnings, in place of any of its own with the same code."""
    return replace(observation, notes=tuple(dict([*observation.notes, *notes]).items()))
