"""Subtotals of a budget, by input, by source or by type of evaluation."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.estimates import inputs_of
from bayesgum.errors import listing
from bayesgum.graph.input import Input
from bayesgum.model.canonical import uncertain_groups
from bayesgum.model.carried import DerivedInput
from bayesgum.model.decorrelation import LATENT, latent_name
from bayesgum.model.inputs.quoted import describe_evaluation
from bayesgum.results import access
from bayesgum.results.gum import GumResult

GROUPINGS = ("input", "source", "type")


class Block(NamedTuple):
    """A part of the uncertainty that is independent of every other, and is never split.

    It is one input, a set of correlated inputs, an earlier result, or readings that were fitted.
    `kind` says which, and is empty for one input. `dof` is NaN where its elements have their own.
    """

    name: str
    inputs: tuple[Input, ...] = ()
    kind: str = ""
    dof: float = math.nan

    @property
    def type(self) -> str:
        """The type of evaluation. Readings are of type A if their scatter gave their u."""
        if self.kind == "observations":
            return "A" if self.dof < math.inf else "B"
        stated = (item for item in self.inputs if item.kind != LATENT)
        return listing(sorted({describe_evaluation(item).type for item in stated}))

    def describe(self) -> dict[str, Any]:
        """Return those columns of a budget that describe the block as a whole."""
        is_one = self.kind in ("", "correlated") and len(self.inputs) == 1
        return {
            "distribution": self.inputs[0].kind if is_one else self.kind,
            "pdf": describe_evaluation(self.inputs[0]).distribution if is_one else self.kind,
            "type": self.type,
            "dof": self.dof,
        }

    def choose_label(self, by: str) -> str:
        """Name the subtotal that it belongs to. Without a source or a type, it keeps its name."""
        if by == "source":
            sources = dict.fromkeys(item.source or item.name for item in self.inputs)
            return listing(sources, most=4) or self.name
        return (self.type if by == "type" else "") or self.name


def list_blocks(result: GumResult) -> dict[Block, list[int]]:
    """Divide the columns of a first-order result's components among the independent blocks."""
    model = result.model
    groups = {latent_name(group): group for group in uncertain_groups(model, priors=False)}
    derived = [item for item in model.named.values() if isinstance(item, DerivedInput)]
    kinds = {
        hidden.name.strip("()"): item.kind
        for item in derived
        for hidden in inputs_of([item])
        if hidden.kind == LATENT
    }
    blocks: dict[Block, list[int]] = defaultdict(list)
    start = 0
    for name, size, dof in access.get_components(result).sources:
        item = model.inputs.get(name)
        if item is not None and item.kind != LATENT:
            block = Block(name, (item,))
        elif name in groups and all(q.kind == LATENT for q in groups[name].inputs):
            block = Block(name[1:-1], groups[name].inputs, "earlier result", dof)
        elif name in groups:
            block = Block(name[1:-1], groups[name].inputs, "correlated", dof)
        elif name:
            inputs = () if item is None else (item,)
            label = name.strip("()")
            block = Block(label, inputs, kinds.get(label, "earlier result"), dof)
        else:
            label = "readings" if np.isinf(dof) else f"readings ({dof:.3g} dof)"
            block = Block(label, (), "observations", dof)
        blocks[block] += range(start, start + size)
        start += size
    return blocks


class Subtotal(NamedTuple):
    """The blocks under one label, and their contribution to the u of each element."""

    blocks: list[Block]
    contributions: Array

    def describe(self) -> dict[str, Any]:
        """Return the descriptive columns on which all of its blocks agree."""
        described = [block.describe() for block in self.blocks]
        keys = [key for key in described[0] if key != "dof" or len(described) == 1]
        return {key: described[0][key] for key in keys if len({x[key] for x in described}) == 1}


def compute_subtotals(
    result: GumResult, rows: list[int], by: str, used: Iterable[Input]
) -> dict[str, Subtotal]:
    """Add up the blocks' variances by label, for these rows of a first-order result.

    A block is left out if it contributes nothing and none of its inputs is `used`.
    """
    names = {item.name for item in used}
    components = access.get_components(result).take_rows(rows)
    subtotals: dict[str, Subtotal] = {}
    for block, columns in list_blocks(result).items():
        own = components.compute_contribution(columns)
        if own.any() or any(item.name in names for item in block.inputs):
            label = block.choose_label(by)
            others, so_far = subtotals.get(label, ([], 0.0))
            subtotals[label] = Subtotal([*others, block], np.hypot(so_far, own))
    return dict(sorted(subtotals.items())) if by == "type" else subtotals
