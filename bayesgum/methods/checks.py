"""What every method checks of a model and of its result."""

from __future__ import annotations

from collections.abc import Collection, Iterable

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions import Normal, Rectangular, StudentT
from bayesgum.engine.estimates import inputs_of
from bayesgum.errors import BayesGumError, NotApplicableError, listing
from bayesgum.graph.input import Input
from bayesgum.graph.node import element_names, walk
from bayesgum.graph.quantity import Quantity
from bayesgum.model.model import Model
from bayesgum.results.result import Result
from bayesgum.results.warning import ResultWarning


def input_notes(model: Model, joined: Collection[str] = ()) -> list[ResultWarning]:
    """Doubts that come with the inputs, and correlations between them that have been lost.

    The earlier results with the ids in `joined` are evaluated anew, so they lose none.
    """
    notes = [ResultWarning(*note) for item in model.inputs.values() for note in item.notes]
    # By the result or input that they come with: its name, and what it depends on.
    sources = {
        str(place): (f"the observation {str(o.name).partition('@')[0]}", {o.id})
        for place, o in enumerate(model.observations)
    }
    for item in model.inputs.values():
        kept = () if item.id in joined else item.ancestry
        # All that one earlier result leaves behind is consistent within itself.
        key = item.id.partition(":")[0] if item.ancestry else item.id
        sources[key] = item.name.partition("@")[0], {item.id, *kept}
    users: dict[str, str] = {}
    for name, depends in sources.values():
        if earlier := [users[key] for key in depends if key in users]:
            message = (
                f"{min(earlier)} and {name} depend on a common input or on the same readings, but "
                "an earlier result cannot keep that correlation, so u may be wrong. Evaluate "
                "both stages in one model."
            )
            notes.append(ResultWarning("lost_correlation", message))
            break
        users.update(dict.fromkeys(depends, name))
    return list(dict.fromkeys(notes))


def require_determined(model: Model, priors: bool) -> None:
    """Refuse unknowns that no observation depends on, unless their `priors` may stand for them."""
    parts = [part for observation in model.observations for part in observation.parts]
    observed = {item.id for item in inputs_of(parts)}
    loose = [item for item in model.inputs.values() if item.prior and item.id not in observed]
    improper = [item.name for item in loose if not item.distribution.proper]
    if improper:
        raise BayesGumError(
            f"{listing(improper)}: no observation depends on this unknown, so nothing determines "
            "it. Add an observation, or state what is known of it with a distribution."
        )
    if loose and not priors:
        raise NotApplicableError(
            f"{listing(item.name for item in loose)}: prior=True marks an unknown, but no "
            "observation depends on it. Add one, or remove prior to propagate its distribution."
        )


def refuse_hierarchy(inputs: Iterable[Input], remedy: str) -> None:
    layered = [item.name for item in inputs if item.is_hierarchical]
    if layered:
        raise NotApplicableError(
            f"the model is a hierarchy: the distribution of {listing(layered)} has uncertain "
            f"parameters. Use {remedy}."
        )


def is_quick(quantities: Iterable[Quantity]) -> bool:
    """False if an external function, which may be slow, is among the steps."""
    nodes = walk(quantities, parameters=True)
    return all(node.detail.quick for node in nodes if node.is_custom)


def step_name(node: Quantity, operands: list[float]) -> str:
    """An operation and what it was given, for a message."""
    if node.is_custom:
        return str(node.detail.label)
    if node.op.name == "input":
        return f"the distribution of {node.detail}, whose parameters are out of range"
    shown = f"({', '.join(f'{x:.6g}' for x in operands)})" if operands else ""
    return node.op.name + shown


def example(values: Iterable[tuple[str, Array]]) -> str:
    """Named values, for a message."""
    pairs = (
        f"{name} = {x:.8g}"
        for label, array in values
        for name, x in zip(
            element_names(label, np.shape(array))[:12], np.ravel(array), strict=False
        )
    )
    return listing(pairs, most=10)


def crossed_bounds(result: Result, p: float = 0.95) -> list[ResultWarning]:
    """For methods that ignore the limits of unknowns."""
    crossed = []
    for name, item in result.model.inputs.items():
        if item.prior and name in result and result.supports(p):
            (low, high), (least, most) = result[name].interval(p), item.distribution.support()
            beyond = np.ravel((low < least) | (high > most))
            crossed += [
                e for e, out in zip(element_names(name, item.shape), beyond, strict=True) if out
            ]
    message = (
        f"The interval of {listing(crossed)} reaches beyond its limits, which this method "
        "ignores. Use posterior, which respects them."
    )
    return [ResultWarning("crosses_bound", message)] if crossed else []


def coarse_numbers(result: Result, round_off: Iterable[Array] = ()) -> list[ResultWarning]:
    """For sampling methods, whose draws are only as fine as floating point.

    `round_off` is what the model's steps leave in each of the reported quantities, if known.
    """
    coarse, errors = [], dict(zip(result, round_off, strict=False))
    for name in result:
        estimate = result[name]
        few = (estimate.u > 0) & (estimate.u < 30 * np.spacing(np.abs(estimate.value)))
        few |= estimate.u < 30 * errors.get(name, 0)
        coarse += [name] if np.any(few) else []
    for name, item in result.model.inputs.items():
        if (
            name not in coarse
            and item.family in (Normal, StudentT, Rectangular)
            and not item.is_hierarchical
        ):
            value, u, _ = item.distribution.gum_summary()
            coarse += [name] if np.any((u > 0) & (u < 5 * np.spacing(np.abs(value)))) else []
    message = (
        f"The u of {listing(coarse)} is near the rounding error of its value, or of a step that "
        "leads to it, so the draws are coarse. Work with deviations from a nominal value."
    )
    return [ResultWarning("resolution", message)] if coarse else []
