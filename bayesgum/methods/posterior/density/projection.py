"""The residuals and the hat matrix of the linear effects, from which readings are left out exactly.

Given the other inputs the effects are a least-squares problem, with a row for each reading and for
each normal prior. Its hat matrix is H = Q Qᵀ.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.estimates import inputs_of
from bayesgum.engine.evaluation import Feed
from bayesgum.graph.input import Input
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity, placeholder
from bayesgum.graph.rewriting import substitute
from bayesgum.methods.posterior.density.linear_effects import LinearEffects, find_linear_effects
from bayesgum.methods.posterior.density.sufficient import Rows
from bayesgum.model.canonical import CanonicalModel
from bayesgum.model.model import Model
from bayesgum.model.observation import Observation


class Projection(NamedTuple):
    """The readings' rows of the problem. The first axis of each array is that of the trials."""

    #: The whitened residuals of the readings, as prediction less reading.
    residuals: Array
    #: Q, with shape (trial, reading, column). Each block has its own copy of the local columns.
    local: Array
    shared: Array
    blocks: Array

    def select_rows(self, rows: Array) -> Array:
        """Return these rows of Q in full, without the columns that are zero in all of them."""
        blocks = self.blocks[rows, None]
        local = [self.local[:, rows] * (blocks == block) for block in np.unique(blocks)]
        return np.concatenate([*local, self.shared[:, rows]], axis=-1)


class PointwiseEffects(LinearEffects):
    """Linear effects whose design keeps a row for each reading."""

    def _reduce(self, rows: Rows) -> list[Rows]:
        return [rows]

    def project(self, given: Feed, trials: int) -> Projection:
        """Fit the effects, given the other inputs."""
        design, slots = self._build_design(given, trials)[0], self._qr.slots
        # This leaves Q in the local columns, and takes that from the rest.
        self._qr.factorise(design)
        shared, right = np.linalg.qr(design[slots:-1].T)[0], design[-1].T
        residuals = right - np.einsum("tnc,tc->tn", shared, np.einsum("tnc,tn->tc", shared, right))
        count = sum(o.values.size for o in self.observations)
        local = design[:slots].T[:, :count]
        return Projection(residuals[:, :count], local, shared[:, :count], self._qr.blocks[:count])


@dataclass
class _AsStated:
    """What `find_linear_effects` reads of a problem, in the very inputs that a result holds."""

    canonical: CanonicalModel
    observations: tuple[Observation, ...]
    inputs: list[Input]


def find_pointwise_effects(model: Model) -> tuple[PointwiseEffects | None, dict[str, Quantity]]:
    """Choose the effects to integrate out. Also return the leaf of each of the model's inputs."""
    carried = [q for q in model.named.values() if not isinstance(q, Input)]
    # An input that is correlated with something else is not free, given the rest.
    tied = {item.id for item in inputs_of(carried)}
    tied |= {item.id for group in model.correlated for item in group.inputs}
    replaced: dict[Any, Quantity] = {q: placeholder(q.shape) for q in carried}
    for item in sorted([*model.inputs.values(), *model.duplicates], key=lambda item: item.serial):
        same = model.duplicates.get(item, item)
        if same not in replaced:
            free = same.with_parameters(substitute(item.operands, replaced))
            replaced[same] = placeholder(same.shape) if same.id in tied else free
        replaced[item] = replaced[same]
    observations = tuple(
        o.map_parts(lambda parts: substitute(parts, replaced)).to_normal()
        for o in model.observations
    )
    canonical = CanonicalModel({}, observations)
    inputs = [q for q in walk(canonical.inputs, parameters=True) if isinstance(q, Input)]
    problem: Any = _AsStated(canonical, observations, inputs)
    effects: Any = find_linear_effects(problem, PointwiseEffects)
    if effects is not None and any(o.likelihood.is_correlated for o in effects.observations):
        effects = None  # Whitening has mixed their rows.
    return effects, {name: replaced[q] for name, q in model.named.items()}
