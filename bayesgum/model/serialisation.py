"""A model as plain data and back: JSON for its structure, one array for its numbers.

Reading builds only registered operations, distributions and likelihoods, so a file runs no code.
Checkpoints hash this form, so what is written for an existing model must not change.
"""

from __future__ import annotations

import math
from collections import ChainMap
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayesgum import distributions
from bayesgum._util.arrays import Array
from bayesgum.distributions.base import FixedFamily
from bayesgum.distributions.compact import FORMS, CompactForm
from bayesgum.errors import BayesGumError
from bayesgum.graph.arithmetic import outrank_xarray
from bayesgum.graph.coords.dimension import Dimension, Labels, read_dimension
from bayesgum.graph.custom_op import CUSTOM_OPS, CustomOp
from bayesgum.graph.input import Input, Joint
from bayesgum.graph.named import NamedConstant
from bayesgum.graph.node import walk
from bayesgum.graph.operations import OPERATIONS
from bayesgum.graph.quantity import Quantity, literal
from bayesgum.model.carried import CarriedQuantity, DerivedInput
from bayesgum.model.likelihoods import LIKELIHOODS, correlated, recorded
from bayesgum.model.likelihoods.custom import CUSTOM
from bayesgum.model.likelihoods.normal_laplace import NORMAL_LAPLACE
from bayesgum.model.model import FittedCurve, Model
from bayesgum.model.observation import Observation
from bayesgum.units.unit import unit_as_data, unit_from_data

# The attributes of an input that are stored as they are.
_ATTRIBUTES = ("kind", "description", "source", "prior", "id")
_DERIVED_ATTRIBUTES = _ATTRIBUTES[:-1]
# A distribution that cannot be named is stored as this many of its quantiles.
_STORED_QUANTILES = 2**14
# Those that `observe` offers, and those that only other calls make.
_STORED_LIKELIHOODS = ChainMap(
    LIKELIHOODS, {CUSTOM.name: CUSTOM, NORMAL_LAPLACE.name: NORMAL_LAPLACE}
)
# An input's readings are stored only for reports, and not if there are more than these.
_MAX_STORED_READINGS = 100_000


class MissingFunction(CustomOp):
    """An external function, of which a file keeps only the name."""

    stored_name = "external"
    quick = False

    def __init__(self, label: str) -> None:
        self.label = label

    def evaluate(self, node: Quantity, arrays: list[Array]) -> Array:
        raise BayesGumError(
            f"{self.label} is code, which a saved result does not hold. Use the result's "
            "as_inputs(), or build the model again."
        )

    def pullback(self, node: Quantity, cotangent: Quantity, positions: list[int]) -> list[Quantity]:
        return [literal(self.evaluate(node, []))]

    @classmethod
    def from_data(cls, entry: dict[str, Any], reader: Any) -> MissingFunction:
        return cls(entry["name"])


class Writer:
    """Collects a graph as a list of JSON entries, operands first, and its numbers as arrays.

    Unless it is to keep `labels`, it writes the graph that would have been built without them.
    """

    def __init__(self, labels: bool = True) -> None:
        self._has_labels = labels
        self.dimensions: dict[Dimension, int] = {}
        self.nodes: list[dict[str, Any]] = []
        self.arrays: list[Array] = []
        self.joints: dict[Joint, int] = {}
        self._positions: dict[Quantity, int] = {}
        self._observations: dict[Observation, dict[str, Any]] = {}
        self._size = 0

    def array(self, values: Any) -> Any:
        """Store an array, and return its place: its start among all the numbers, and its shape."""
        if values is None:
            return None
        self.arrays.append(np.asarray(values, dtype=float).ravel())
        self._size += self.arrays[-1].size
        return [self._size - self.arrays[-1].size, list(np.shape(values))]

    def add(self, roots: Sequence[Quantity]) -> list[int]:
        """Store the nodes under `roots`, and return the roots' positions in `nodes`."""
        for node in walk(roots, parameters=True, stop=self._positions):
            if not self._has_labels and _only_relabels(node):
                self._positions[node] = self._positions[node.operands[0]]
            if node not in self._positions:
                entry = {
                    "op": node.op.name,
                    "of": [self._positions[q] for q in node.operands],
                    "shape": [int(n) for n in node.shape],
                    "unit": unit_as_data(node.units),
                    "notes": list(node.notes),
                    **self._detail(node),
                    **self._labels(node.labels),
                }
                self._positions[node] = len(self.nodes)
                self.nodes.append({key: x for key, x in entry.items() if x is not None and x != []})
        return [self._positions[root] for root in roots]

    def add_origins(self, roots: Sequence[Quantity]) -> dict[str, Any]:
        """Store the origins under `roots` apart, where a reader that knows none passes them by."""
        count = len(self.nodes)
        linked = [q for q in walk(roots, parameters=True, origins=True) if q.origin is not None]
        links = [self.add([node, node.origin]) for node in linked]
        own, self.nodes[count:] = self.nodes[count:], []
        return {"origins": {"nodes": own, "links": links}} if links else {}

    def observation(self, o: Observation) -> dict[str, Any]:
        """Store an observation's graph and arrays, and return its entry."""
        if o not in self._observations:
            self._observations[o] = {
                "name": o.name,
                "id": o.id,
                "parts": self.add(o.parts),
                "values": self.array(o.values),
                "noise": o.likelihood.name,
                **correlated.correlation_as_data(o.likelihood, self.array),
                **recorded.recording_as_data(o.likelihood, self.array),
                **({} if o.kept is None else {"kept": self.array(o.kept)}),
                "unit": unit_as_data(o.units),
                **self._labels(o.labels),
                **({"notes": list(o.notes)} if o.notes else {}),
            }
        return self._observations[o]

    def _labels(self, labels: Labels) -> dict[str, Any]:
        """Refer to each axis by its position in `dimensions`, where it is stored only once."""
        if not labels or not self._has_labels:
            return {}
        known = self.dimensions
        return {"labels": [axis and known.setdefault(axis, len(known)) for axis in labels]}

    def _detail(self, node: Quantity) -> dict[str, Any]:
        detail = node.detail
        if isinstance(node, Input):
            return self._input(node)
        if isinstance(node, DerivedInput):
            return {"name": node.name, **{key: getattr(node, key) for key in _DERIVED_ATTRIBUTES}}
        if isinstance(node, CarriedQuantity):
            return {"name": node.name, "averaged": node.averaged}
        if isinstance(node, NamedConstant):
            return {"name": node.name, "fixed": [node.fixed_as, node.is_buried]}
        if node.is_custom:
            return {"rule": detail.stored_name, **detail.to_data(self)}
        return {"axes": list(detail)} if node.op.name == "sum" else {"values": self.array(detail)}

    def _input(self, item: Input) -> dict[str, Any]:
        entry = {"name": item.name, **{key: getattr(item, key) for key in _ATTRIBUTES}}
        entry.update(
            start=self.array(item.start),
            serial=item.serial,
            ancestry=sorted(item.ancestry),
        )
        if item.stated_dof is not None:
            entry["stated_dof"] = self.array(item.stated_dof)
        if item.k is not None:  # Not among the arrays, which checkpoints hash.
            entry["k"] = np.asarray(item.k).tolist()
        if item.readings is not None and item.readings.size <= _MAX_STORED_READINGS:
            entry["readings"] = item.readings.tolist()
            if item.groups is not None:
                entry["groups"] = item.groups
        if item.basis is not None:
            entry["basis"] = item.basis
        if item.joint is not None:
            entry["joint"] = self.joints.setdefault(item.joint, len(self.joints))
        if not isinstance(item.family, FixedFamily):
            return {**entry, "family": item.family.__name__}
        distribution = item.distribution
        if isinstance(distribution, CompactForm):
            return {**entry, "family": "Compact", "form": distribution.as_data()}
        if isinstance(distribution, distributions.SciPyContinuous) and distribution.as_data():
            return {**entry, "family": "SciPy", "form": distribution.as_data()}
        if isinstance(distribution, distributions.Samples):
            values = distribution.values
        else:
            values = distribution.quantile((np.arange(_STORED_QUANTILES) + 0.5) / _STORED_QUANTILES)
        return {**entry, "family": "Samples", "values": self.array(values)}


def _only_relabels(node: Quantity) -> bool:
    if node.op.name != "reshape" or type(node) is not Quantity:
        return False
    (operand,) = node.operands
    is_same = (node.shape, node.units) == (operand.shape, operand.units)
    return is_same and bool(node.labels or operand.labels)


def model_as_data(
    model: Model, origins: bool = True, labels: bool = True
) -> tuple[dict[str, Any], Array]:
    """Return the model's structure as JSON data, and one vector of all its numbers.

    The `origins` tell how the graph follows from named constants. Like the `labels`, they change no
    value.
    """
    writer = Writer(labels)
    curve = model.curve
    data = {
        "title": model.title,
        "outputs": list(zip(model.outputs, writer.add(list(model.outputs.values())), strict=True)),
        "observations": list(map(writer.observation, model.observations)),
        "correlations": [[*pair, r] for pair, r in model.correlations.items()],
        "limits": {
            name: [x if math.isfinite(x) else None for x in ends]
            for name, ends in model.limits.items()
        },
        "notes": model.notes,
        "curve": curve
        and [writer.array(curve.x), writer.array(curve.grid), *writer.add([curve.y]), curve.label],
        "nodes": writer.nodes,
    }
    if origins:
        data.update(writer.add_origins(model.roots))
    if writer.dimensions:
        data["dimensions"] = [
            [axis.name, axis.index.tolist(), unit_as_data(axis.units)] for axis in writer.dimensions
        ]
    data["joints"] = [
        [joint.ids, writer.array(joint.correlation), joint.simultaneous] for joint in writer.joints
    ]
    return data, np.concatenate([np.empty(0), *writer.arrays])


class Reader:
    """Rebuilds the `nodes` that a `Writer` collected."""

    def __init__(self, data: dict[str, Any], numbers: Array) -> None:
        self._numbers = numbers
        self._joints = [
            Joint(tuple(ids), self.array(at), together) for ids, at, together in data["joints"]
        ]
        self._dimensions = [
            replace(read_dimension(name, labels, "load"), units=unit_from_data(unit))
            for name, labels, unit in data.get("dimensions", ())
        ]
        if self._dimensions:
            outrank_xarray()
        self.nodes: list[Quantity] = []
        serials = {}
        origins = data.get("origins", {"nodes": [], "links": []})
        for entry in [*data["nodes"], *origins["nodes"]]:
            self.nodes.append(node := self._node(entry))
            node.notes = tuple(map(tuple, entry.get("notes", ())))
            node.labels = self._labels(entry)
            if isinstance(node, Input):
                serials[node] = entry["serial"]
        for position, origin in origins["links"]:
            self.nodes[position].origin = self.nodes[origin]
        # The inputs keep the order in which they were declared.
        declared = sorted(serials, key=serials.__getitem__)
        for item, serial in zip(declared, sorted(q.serial for q in serials), strict=True):
            item.serial = serial

    def array(self, place: Any) -> Any:
        """Return the array at a place that `Writer.array` gave."""
        if place is None:
            return None
        return self._numbers[place[0] : place[0] + math.prod(place[1])].reshape(place[1])

    def observation(self, entry: dict[str, Any]) -> Observation:
        """Rebuild an observation from its entry."""
        prediction, spread, dof = (self.nodes[index] for index in entry["parts"])
        values, units = self.array(entry["values"]), unit_from_data(entry["unit"])
        likelihood = correlated.correlation_from_data(entry, self.array)
        likelihood = likelihood or _STORED_LIKELIHOODS[entry["noise"]]
        likelihood = recorded.recording_from_data(likelihood, values, entry, self.array)
        kept = self.array(entry["kept"]) > 0 if "kept" in entry else None
        notes = tuple(map(tuple, entry.get("notes", ())))
        parts = prediction, values, likelihood, spread, dof, units
        return Observation(entry["name"], *parts, entry["id"], notes, kept, self._labels(entry))

    def _labels(self, entry: dict[str, Any]) -> Labels:
        return tuple(i if i is None else self._dimensions[i] for i in entry.get("labels", ()))

    def _node(self, entry: dict[str, Any]) -> Quantity:
        op = OPERATIONS[entry["op"]]
        operands = tuple(self.nodes[index] for index in entry.get("of", ()))
        shape, units = tuple(entry.get("shape", ())), unit_from_data(entry.get("unit"))
        values = self.array(entry.get("values"))
        if op.name == "constant":
            return literal(values, units)
        if op.name == "input":
            attributes: dict[str, Any] = {key: entry.get(key) for key in _ATTRIBUTES}
            return Input(
                entry["name"],
                self._family(entry, values),
                operands,
                shape=shape,
                unit=units,
                start=self.array(entry.get("start")),
                joint=self._joints[entry["joint"]] if "joint" in entry else None,
                ancestry=entry.get("ancestry", ()),
                stated_dof=self.array(entry.get("stated_dof")),
                k=np.array(entry["k"], dtype=float) if "k" in entry else None,
                readings=np.array(entry["readings"], dtype=float) if "readings" in entry else None,
                groups=entry.get("groups"),
                basis=entry.get("basis"),
                **attributes,
            )
        if "fixed" in entry:
            named: Any = NamedConstant(entry["name"], operands[0], *entry["fixed"])
            return named
        if "kind" in entry:
            stated: Any = [entry.get(key) for key in _DERIVED_ATTRIBUTES]
            return DerivedInput(entry["name"], operands[0], units, (), *stated)
        if "averaged" in entry:
            return CarriedQuantity(entry["name"], operands[0], units, entry["averaged"])
        detail: Any = None
        if op.name == "rule":
            detail = CUSTOM_OPS[entry["rule"]].from_data(entry, self)
        elif op.name == "sum":
            detail = tuple(entry["axes"])
        elif values is not None:
            detail = values.astype(int)
        return Quantity(op, operands, shape, units, detail)

    @staticmethod
    def _family(entry: dict[str, Any], values: Any) -> Any:
        name = entry["family"]
        if name == "Compact":
            return FixedFamily(FORMS[entry["form"]["form"]].from_data(entry["form"]))
        if name == "SciPy":
            return FixedFamily(distributions.SciPyContinuous.from_data(entry["form"]))
        if name == "Samples":
            return FixedFamily(distributions.Samples(values))
        return {key: getattr(distributions, key) for key in distributions.__all__}[name]


def model_from_data(data: dict[str, Any], numbers: Array) -> Model:
    """Rebuild a model from what `model_as_data` gave."""
    reader = Reader(data, numbers)
    observations = list(map(reader.observation, data["observations"]))
    model = Model(
        {name: reader.nodes[index] for name, index in data["outputs"]},
        observations=observations,
        correlations={(a, b): r for a, b, r in data["correlations"]},
        title=data["title"],
        limits={
            name: (-math.inf if a is None else a, b) for name, (a, b) in data["limits"].items()
        },
    )
    model.notes.update(data["notes"])
    if data["curve"]:
        x, grid, y, label = data["curve"]
        model.curve = FittedCurve(reader.array(x), reader.array(grid), reader.nodes[y], label)
    return model
