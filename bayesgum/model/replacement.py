"""The work of `Model.replace`: a model with other inputs or named constants."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bayesgum.errors import BayesGumError, suggestion
from bayesgum.graph.complex_quantity import as_complex
from bayesgum.graph.coords.arrays import conform, get_labels
from bayesgum.graph.coords.dimension import are_equal
from bayesgum.graph.input import Input
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import (
    Quantity,
    as_quantity,
    literal,
    name_constant,
    relabel,
    with_unit,
)
from bayesgum.graph.restating import restate
from bayesgum.model.carried import is_from_earlier_stage
from bayesgum.model.observation import Observation


def find_nodes(model: Any, name: str, place: str) -> list[Any]:
    """Return the input, or the `NamedConstant`s, that `name` stands for in `model`."""
    constants = [node for node in model.named_constants if node.name == name]
    if name in model.named and constants:
        raise BayesGumError(f"{place}: '{name}' names both an input and a constant. Rename one.")
    if name in model.named:
        item = model.named[name]
        return [item, *(twin for twin, same in model.duplicates.items() if same is item)]
    if not constants and name in model.notes.get("constants", {}):
        raise BayesGumError(
            f"{place}: no formula holds the constant '{name}'. Change it in the model file."
        )
    if not constants:
        known = [*model.named, *model.constants]
        raise BayesGumError(
            f"{place}: the model has no input or named constant '{name}'. "
            f"{suggestion(name, known)} A constant is named by constant(value, name=...)."
        )
    return constants


def split_complex(model: Any, values: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yield the names and values, with those of a complex quantity in two parts."""
    known = {*model.named, *(node.name for node in model.named_constants)}
    for name, value in values.items():
        if name not in known and f"{name}.imag" in known:
            yield from zip((f"{name}.real", f"{name}.imag"), as_complex(value).parts, strict=True)
        else:
            yield name, value


def convert_value(value: Any, old: Any, place: str) -> Quantity:
    """Express `value` in the unit of the node `old`. Plain numbers are in that unit already."""
    new = as_quantity(value, place)
    if new.is_constant and not np.isfinite(new.detail).all():
        raise BayesGumError(f"{place}: a value is not finite. Give numbers.")
    if new.is_constant and not new.units:
        return with_unit(new, old.units)
    try:
        return with_unit(new.to(old.units), old.units)
    except BayesGumError as error:
        wanted = f"a unit such as {old.units}" if old.units else "no unit"
        raise BayesGumError(f"{place} needs {wanted}: {error}") from None


def replace_in_model(model: Any, values: Mapping[str, Any]) -> Any:
    """Build a copy of `model` in which each name stands for its new value."""
    given: dict[str, Quantity] = {}
    replaced: dict[Any, Quantity] = {}
    for name, value in split_complex(model, values):
        place, nodes = f"replace: {name}", find_nodes(model, name, "replace")
        labels = nodes[0].labels
        if not (get_labels(value) and are_equal(value.labels, labels)):
            value = conform(value, labels, place)
        new = given[name] = _keep_place(model, nodes[0], as_quantity(value, place))
        for node in nodes:
            _require_replaceable(node, new, place)
            converted = relabel(convert_value(new, node, place), labels)
            replaced[node] = name_constant(converted, name) if new.is_constant else converted
    carried = list(filter(is_from_earlier_stage, walk(model.roots, parameters=True)))
    changed = restate(
        [*model.roots, *([model.curve.y] if model.curve else [])],
        replaced,
        carried,
        keep_labels=True,
    )

    def renew(quantities: list[Quantity]) -> list[Quantity]:
        return [changed.get(q, q) for q in quantities]

    outputs = dict(zip(model.outputs, renew(list(model.outputs.values())), strict=True))
    for name, new in given.items():  # An input that is reported under its name stays an input.
        if isinstance(new, Input) and model.outputs.get(name) is model.named.get(name, new):
            outputs[name] = new
    observations = [o.map_parts(renew) for o in model.observations]
    for old, observation in zip(model.observations, observations, strict=True):
        require_valid_noise(old, observation, "replace")
    for item, new in changed.items():
        if isinstance(item, Input) and isinstance(new, Input) and item not in replaced:
            _require_valid_parameters(new)
    draft = type(model)(outputs, observations=observations)
    result = type(model)(
        outputs,
        observations=observations,
        correlations=_carry_correlations(model, draft, given),
        title=model.title,
        limits=_carry_limits(model),
    )
    result.notes = _carry_notes(model, given)
    if model.curve is not None:
        result.curve = model.curve._replace(y=renew([model.curve.y])[0])
    return result


def _keep_place(model: Any, old: Any, new: Quantity) -> Quantity:
    """Give a new input the place of the `old` one, so that results list them in the same order."""
    if not (isinstance(old, Input) and isinstance(new, Input)) or new.is_hierarchical:
        return new
    return new if model.inputs.get(new.name) is new else new.copy(new.operands, old.serial)


def _require_replaceable(node: Any, new: Quantity, place: str) -> None:
    if use := getattr(node, "fixed_as", ""):
        raise BayesGumError(
            f"{place}: its numbers were copied into {use}, which would not follow. State the "
            "model again with the new value."
        )
    if new.shape != node.shape:
        raise BayesGumError(
            f"{place} has shape {node.shape}, but its replacement has shape {new.shape}. Give one "
            "of the same shape."
        )


def require_valid_noise(old: Observation, new: Observation, place: str) -> None:
    """Refuse a size or another parameter of the noise that has left its range."""
    for before, after in ((old.spread, new.spread), (old.dof, new.dof)):
        if after is before or not after.is_constant:
            continue
        if after is new.dof and new.likelihood.is_correlated:
            is_valid = after.ndim == 2 or (np.abs(after.detail) < 1).all()
        else:
            has_old_rows = after is new.spread and new.values.shape == old.values.shape
            is_valid = ((after.detail > 0) | (has_old_rows and old.is_exact)).all()
        if not is_valid or np.isnan(after.detail).any():
            raise BayesGumError(
                f"{place}: a parameter of the noise of {new.name} would be "
                f"{after.detail.min():g}, which is out of its range. Give another value."
            )


def _require_valid_parameters(item: Input) -> None:
    if item.is_hierarchical or not item.distribution.proper:
        return
    with np.errstate(all="ignore"):
        low, high = (item.distribution.quantile(np.array(level)) for level in (0.25, 0.75))
    if not np.all(low <= high):
        raise BayesGumError(
            f"replace: a parameter of {item.name} would be out of its range, as a negative u is. "
            "Give another value."
        )


def _carry_correlations(model: Any, draft: Any, given: Mapping[str, Quantity]) -> dict[Any, Any]:
    """Pass the correlations of a replaced input on to the input that takes its place."""
    carried = {}
    for group in model.correlated:
        for (i, a), (j, b) in itertools.combinations(enumerate(group.names), 2):
            is_stated = (min(a, b), max(a, b)) in model.correlations
            if not np.any(r := group.get_coefficient(i, j)) or not (
                is_stated or a in given or b in given
            ):
                continue
            ends = [given.get(name, model.inputs[name]) for name in (a, b)]
            is_joint = getattr(ends[0], "joint", None) is not None and a in given and b in given
            if any(end.is_constant for end in ends) or is_joint:
                continue
            names = [_find_heir(model, name, end) for name, end in zip((a, b), ends, strict=True)]
            if set(names) <= set(draft.inputs):
                carried[tuple(names)] = r
    return carried


def _find_heir(model: Any, name: str, new: Quantity) -> str:
    if isinstance(new, Input):
        return new.name
    if model.inputs[name] in walk([new]):
        return name
    raise BayesGumError(
        f"replace: {name} is correlated with another input, which a formula cannot be. Give an "
        "input or a number in its place."
    )


def _carry_limits(model: Any) -> dict[str, tuple[Quantity, ...]]:
    reported = model.reported
    return {
        name: tuple(literal(end, reported[name.partition("[")[0]].units) for end in ends)
        for name, ends in model.limits.items()
    }


def _carry_notes(model: Any, given: Mapping[str, Quantity]) -> dict[str, Any]:
    """Copy the notes, less those that the replacements outdate."""
    notes = copy.deepcopy(model.notes)
    for name in model.constants:
        notes.get("constants", {}).pop(name, None)
    if any(not new.is_constant and getattr(new, "name", "") != n for n, new in given.items()):
        notes.pop("equations", None)
    if "default_range" in notes:
        notes["default_range"] = [name for name in notes["default_range"] if name not in given]
    notes["replaced"] = list(dict.fromkeys([*notes.get("replaced", []), *given]))
    return notes
