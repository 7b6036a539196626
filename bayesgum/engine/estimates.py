"""Where inputs lie and how far they range, before any method has run."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions.base import Distribution
from bayesgum.engine.evaluation import Program
from bayesgum.graph.input import Input
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity


def inputs_of(quantities: Iterable[Quantity]) -> list[Input]:
    """The inputs under `quantities` in the order of declaration, so each after its parents."""
    found = [node for node in walk(quantities, parameters=True) if isinstance(node, Input)]
    return sorted(found, key=lambda item: item.serial)


def typical_value(item: Input, law: Distribution) -> tuple[Array, Array]:
    """A central value and a spread for each element. An unknown has its start, and no spread."""
    if not law.proper:
        value, spread = (
            (_inside(*law.support()) if item.start is None else item.start),
            np.zeros(()),
        )
    else:
        with np.errstate(all="ignore"):
            value, spread, _ = law.gum_summary()
            if not (np.isfinite(value) & np.isfinite(spread)).all():
                low, value, high = (law.quantile(np.array(q)) for q in (0.16, 0.5, 0.84))
                spread = (high - low) / 2
    return np.broadcast_to(value, item.shape), np.broadcast_to(spread, item.shape)


def _inside(low: Array, high: Array) -> Array:
    """1 if the limits allow it, since 0 makes products and quotients singular."""
    with np.errstate(invalid="ignore"):
        near_limit = np.where(
            np.isfinite(low), low + np.maximum(abs(low), 1), high - np.maximum(abs(high), 1)
        )
        one_sided = np.where((low < 1) & (high > 1), 1.0, near_limit)
        # Off centre, since the middle of symmetric limits is 0.
        return np.where(np.isfinite(high - low), low + 0.55 * (high - low), one_sided)


def typical_values(inputs: Sequence[Input]) -> tuple[dict[Quantity, Array], dict[Quantity, Array]]:
    """`typical_value` for inputs in the order of declaration, with their parents at such values."""
    values: dict[Quantity, Array] = {}
    spreads: dict[Quantity, Array] = {}
    for item in inputs:
        law = item.distribution
        if item.is_hierarchical:
            law = item.family(*Program(item.operands, rank=0)(values))
        values[item], spreads[item] = typical_value(item, law)
    return values, spreads


def has_placeholders(quantities: Iterable[Quantity]) -> bool:
    """True inside the residual of a `solve`, whose unknown has no value yet."""
    return any(node.op.name == "placeholder" for node in walk(quantities))


def at_estimates(quantities: Sequence[Quantity]) -> list[Array]:
    """The quantities at their inputs' central values."""
    return Program(quantities, rank=0)(typical_values(inputs_of(quantities))[0])


def rough_spreads(quantities: Sequence[Quantity]) -> list[Array]:
    """Each element's standard uncertainty, to a factor of about two; 0 where unknowns decide it."""
    values, spreads = typical_values(inputs_of(quantities))
    rng = np.random.default_rng(0)
    feed = {}
    for item, value in values.items():
        shifts = rng.standard_normal((*item.shape, 7)) * (np.arange(7) > 0) / 4
        feed[item] = value[..., None] + spreads[item][..., None] * shifts
    with np.errstate(all="ignore"):
        changes = [
            np.nan_to_num(x - x[..., :1], posinf=0, neginf=0) for x in Program(quantities)(feed)
        ]
    return [2.5 * np.abs(change).max(axis=-1) for change in changes]
