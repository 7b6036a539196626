"""Quantities that are carried over from an earlier result."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.text import printable
from bayesgum.graph.coords.dimension import Labels, format_axes
from bayesgum.graph.custom_op import CustomOp
from bayesgum.graph.operations import OPERATIONS
from bayesgum.graph.quantity import Quantity
from bayesgum.model.observation import Observation
from bayesgum.units.unit import Unit


class CarriedQuantity(Quantity):
    """A named quantity whose operand says how the earlier stage arrived at it.

    If `averaged`, that stage reported a mean over draws or second-order terms, so `gum` must not
    simply linearise the operand.
    """

    def __init__(
        self, name: str, value: Quantity, units: Unit, averaged: bool = False, labels: Labels = ()
    ) -> None:
        super().__init__(OPERATIONS["reshape"], (value,), value.shape, units)
        self.name, self.averaged, self.labels = name, averaged, labels

    @printable
    def __repr__(self) -> str:
        unit = f", in {self.unit}" if self.unit else ""
        return f"<Quantity {self.name} from an earlier result{unit}>"


class DerivedInput(CarriedQuantity):
    """What a user declares as an input, but is a function of a hidden one: joint draws, or a joint
    normal with uncertain parameters. Unlike an earlier result's, its inputs are the model's own.
    """

    def __init__(
        self,
        name: str,
        value: Quantity,
        units: Unit,
        labels: Labels,
        kind: str,
        description: str | None,
        source: str | None,
        prior: bool,
    ) -> None:
        super().__init__(name, value, units, labels=labels)
        self.kind, self.description, self.source, self.prior = kind, description, source, prior

    @printable
    def __repr__(self) -> str:
        shape = f", shape {format_axes(self.shape, self.labels)}" if self.shape else ""
        return f"<Input {self.name}: {self.kind}{shape}{f', in {self.unit}' if self.unit else ''}>"


def is_from_earlier_stage(node: Any) -> bool:
    """Tell whether a node carries a quantity of an earlier result."""
    return isinstance(node, CarriedQuantity) and not isinstance(node, DerivedInput)


class Resample(CustomOp):
    """One of a result's `draws`, chosen by an operand between 0 and 1.

    All quantities of one result share that operand, which keeps their joint distribution.
    A posterior's quantity also has its `origin` in the inputs of its model, and that model's
    `observations`, so that later readings can update it exactly.
    """

    stored_name = "resample"

    def __init__(
        self,
        label: str,
        draws: Array,
        origin: Quantity | None = None,
        observations: Sequence[Observation] = (),
    ) -> None:
        self.label, self.draws = label, draws
        self.origin, self.observations = origin, tuple(observations)

    def evaluate(self, node: Quantity, arrays: list[Array]) -> Array:
        count = self.draws.shape[1]
        return self.draws.take(np.minimum((arrays[0] * count).astype(int), count - 1), axis=1)

    def pullback(self, node: Quantity, cotangent: Quantity, positions: list[int]) -> list[Quantity]:
        raise TypeError("draws have no derivative; the methods replace them first")

    def to_data(self, writer: Any) -> dict[str, Any]:
        return {
            "name": self.label,
            "values": writer.array(self.draws),
            "origin": None if self.origin is None else writer.add([self.origin])[0],
            "observations": list(map(writer.observation, self.observations)),
        }

    @classmethod
    def from_data(cls, entry: dict[str, Any], reader: Any) -> Resample:
        origin = reader.nodes[entry["origin"]] if "origin" in entry else None
        observations = list(map(reader.observation, entry.get("observations", ())))
        return cls(entry["name"], reader.array(entry["values"]), origin, observations)
