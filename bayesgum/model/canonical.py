"""A model as the methods see it: no units, no exact inputs, and no correlated ones."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.estimates import inputs_of
from bayesgum.graph.input import Input
from bayesgum.graph.node import element_names, walk
from bayesgum.graph.quantity import Quantity, build, call, literal
from bayesgum.graph.rewriting import substitute
from bayesgum.model import decorrelation
from bayesgum.model.correlation import CorrelatedGroup
from bayesgum.model.model import Model
from bayesgum.model.observation import Observation


@dataclass(frozen=True)
class CanonicalModel:
    """The reported quantities and observations, over inputs that are independent given their
    parameters.
    """

    reported: dict[str, Quantity]
    observations: tuple[Observation, ...]

    @property
    def observed_parts(self) -> list[Quantity]:
        return [part for observation in self.observations for part in observation.parts]

    @property
    def inputs(self) -> list[Input]:
        return inputs_of([*self.reported.values(), *self.observed_parts])

    def rewrite_inputs(
        self, rewrite: Callable[[Input], Quantity], replaced: dict[Quantity, Quantity] | None = None
    ) -> CanonicalModel:
        """This model with `rewrite` applied to each input, parents first, that is not
        `replaced`.
        """
        replaced = {} if replaced is None else replaced
        for item in self.inputs:
            if item not in replaced:
                replaced[item] = rewrite(item.with_parameters(substitute(item.operands, replaced)))
        reported = substitute(list(self.reported.values()), replaced)
        return CanonicalModel(
            dict(zip(self.reported, reported, strict=True)),
            tuple(
                o.map_parts(lambda parts: substitute(parts, replaced)) for o in self.observations
            ),
        )


def elements_of(inputs: Iterable[Input]) -> list[str]:
    return [name for item in inputs for name in element_names(item.name, item.shape)]


def gather_elements(inputs: Iterable[Input], what: Callable[[Input], object]) -> Array:
    """One number for each element of the inputs."""
    return np.concatenate([np.empty(0), *(item.per_element(what(item)) for item in inputs)])


def uncertain_groups(model: Model, priors: bool) -> list[CorrelatedGroup]:
    """The correlated groups, less their exact members and, without `priors`, their unknowns."""
    groups = []
    for group in model.correlated:
        kept = [
            index
            for index, item in enumerate(group.inputs)
            if (priors or not item.prior) and not _exact(item).all()
        ]
        if len(kept) > 1:
            members = tuple(group.inputs[index] for index in kept)
            groups.append(
                CorrelatedGroup(members, group.correlation[np.ix_(kept, kept)], group.simultaneous)
            )
    return groups


def canonicalise(
    model: Model,
    *,
    sampled: bool = True,
    priors: bool = True,
    moments: bool = False,
    stand_ins: Mapping[Quantity, Quantity] | None = None,
    defined: Mapping[Quantity, Quantity] | None = None,
    reported: dict[str, Quantity] | None = None,
) -> CanonicalModel:
    """Rewrite `model` for a method.

    Unless it is `sampled`, correlated inputs keep only their estimates and covariance, which are
    their own `moments` or the GUM's. Without `priors`, unknowns are free of any correlation.
    `stand_ins` replace nodes, and `reported` what the model reports. `defined` gives nodes in terms
    of the model's own inputs.
    """
    stand_ins = stand_ins or {}
    replaced = {node: q for node, q in stand_ins.items() if node.is_custom}

    def define(roots: Iterable[Quantity]) -> None:
        for node in walk(roots, stop=replaced) if defined else ():
            if defined and node in defined and node not in replaced:
                define([defined[node]])
                replaced[node] = substitute([defined[node]], replaced)[0]

    for group in uncertain_groups(model, priors):
        members = (
            decorrelation.for_sampling(group)
            if sampled
            else decorrelation.for_propagation(group, moments)
        )
        replaced.update(members.items())
    for item in sorted([*model.inputs.values(), *model.duplicates], key=lambda item: item.serial):
        same = model.duplicates.get(item, item)
        if same not in replaced:
            define(item.operands)
            twin = same.with_parameters(substitute(item.operands, replaced))
            twin.serial = item.serial
            replaced[same] = twin if item.prior and not priors else _without_exact_elements(twin)
        replaced[item] = replaced[same]
    define(defined or ())
    for node, stand_in in stand_ins.items():
        if not node.is_custom:
            replaced[node] = substitute([stand_in], replaced)[0]
    whole = CanonicalModel(reported or model.reported, model.observations)
    return whole.rewrite_inputs(lambda item: item, replaced)


def _exact(item: Input) -> np.ndarray:
    if item.is_hierarchical or not item.distribution.proper:
        return np.zeros(item.shape, dtype=bool)
    with np.errstate(all="ignore"):
        exact = item.distribution.gum_summary()[1] == 0
    return exact if exact.shape == item.shape else np.broadcast_to(exact, item.shape)


def _without_exact_elements(item: Input) -> Quantity:
    exact = _exact(item)
    if not exact.any():
        return item
    value = build("broadcast", [literal(item.distribution.gum_summary()[0])], item.shape)
    if exact.all():
        return value
    # The exact elements stay in the input as unused copies of an uncertain one.
    stand_in = np.flatnonzero(~exact)[0]
    parameters = [
        literal(np.where(exact, item.per_element(q.detail)[stand_in], q.detail))
        for q in item.operands
    ]
    return call("where", exact, value, item.with_parameters(parameters))
