"""State a graph again, with its units and names, for other inputs or named constants."""

from __future__ import annotations

import copy
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from bayesgum.errors import BayesGumError
from bayesgum.graph.input import Input
from bayesgum.graph.named import NamedConstant
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity, build, describe, literal, name_constant, relabel


def restate(
    roots: Sequence[Any],
    replaced: Mapping[Any, Quantity],
    stop: Collection[Any] = (),
    keep_labels: bool = False,
) -> dict[Any, Quantity]:
    """Return the new form of each node under `roots` that depends on a node in `replaced`.

    The replacements must have the units of what they replace. Elementwise steps follow a change of
    shape. Nothing under the nodes in `stop` is changed. If the new elements stand for the old ones,
    say so by `keep_labels`.
    """
    changed, ends = dict(replaced), {*replaced, *stop}
    values: dict[Any, Quantity] = {}
    for node in walk(roots, parameters=True, stop=ends, origins=True):
        sources = node.operands if node.origin is None else (node.origin,)
        if node not in ends and any(source in changed for source in sources):
            new = restate_step(node, [changed.get(q, values[q]) for q in sources])
            changed[node] = relabel(new, node.labels if keep_labels else ())
        values[node] = node if node in ends else _compute_step(node, values)
    return changed


def evaluate_stated(node: Any) -> Quantity:
    """Return the quantity that an origin stands for. Any other node is returned as it is."""
    values: dict[Any, Quantity] = {}
    for step in walk([node]):
        values[step] = _compute_step(step, values)
    return values[node]


def _compute_step(node: Any, values: Mapping[Any, Quantity]) -> Quantity:
    """Compute a step of an origin from the `values` of its operands. Leave any other node."""
    if node.origin is not None or not node.operands or isinstance(node, Input):
        return node
    operands = [values[operand] for operand in node.operands]
    if not all(operand.is_constant for operand in operands):
        return node
    value = literal(_apply(node, operands).detail, node.units)
    value.origin = node
    return value


def restate_step(node: Any, operands: Sequence[Quantity]) -> Quantity:
    """Make a node again from new `operands`; or, if it has an origin, from the new form of that."""
    if isinstance(node, Input):
        return _restate_input(node, operands)
    if isinstance(node, NamedConstant):
        return name_constant(operands[0], node.name) if operands[0].is_constant else operands[0]
    if hasattr(node, "name") and operands[0].shape == node.shape:  # A named function of inputs.
        twin: Quantity = copy.copy(node)
        twin.operands = tuple(operands)
        return twin
    new = operands[0] if node.origin is not None else _apply(node, operands)
    if (
        new.operands
        and not isinstance(new, Input)
        and (node.origin is not None or new not in operands)
    ):
        new.notes, new.trace = tuple(dict.fromkeys([*new.notes, *node.notes])), node.trace
    return new


def _apply(node: Any, operands: Sequence[Quantity]) -> Quantity:
    name = node.op.name
    if node.is_custom:
        return node.detail.restate(node, operands)
    if name == "take" and len(operands) == 2:
        return operands[0][operands[1]]
    if node.op.view and node.shape == node.operands[0].shape:
        return build("reshape", operands, operands[0].shape, node.units)
    if node.op.elementwise:
        try:
            return build(name, operands, units=node.units)
        except ValueError:
            pass
    elif [q.shape for q in operands] == [q.shape for q in node.operands]:
        return build(name, operands, node.shape, node.units, node.detail)
    shapes = " and ".join(str(operand.shape) for operand in operands)
    raise BayesGumError(f"{name}, {describe(*operands)}, cannot take the shapes {shapes}.")


def _restate_input(item: Input, parameters: Sequence[Quantity]) -> Input:
    if [q.shape for q in parameters] != [q.shape for q in item.operands]:
        raise BayesGumError(f"the parameters of {item.name} cannot change their shape.")
    # Parents must come first in the order of declaration.
    parents = [q.serial for q in walk(parameters) if isinstance(q, Input)]
    return item.copy(parameters, item.serial if max(parents, default=-1) < item.serial else None)
