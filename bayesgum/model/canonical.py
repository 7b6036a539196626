"""The canonical form of a model, which the methods work on: no units, and independent inputs."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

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
    """The reported quantities and observations, without units.

    Their inputs are all uncertain, and are independent of each other given their parameters.
    """

    reported: dict[str, Quantity]
    observations: tuple[Observation, ...]
    #: Where a constraint was solved for a measured input, its estimate became an observation. This
    #: maps that observation's id to the whole input.
    restated: Mapping[str, Input] = field(default_factory=dict)

    @property
    def observed_parts(self) -> list[Quantity]:
        """The prediction, spread and dof of every observation."""
        return [part for observation in self.observations for part in observation.parts]

    @property
    def inputs(self) -> list[Input]:
        """All inputs, in the order of declaration."""
        return inputs_of([*self.reported.values(), *self.observed_parts])

    def rewrite_inputs(
        self, rewrite: Callable[[Input], Quantity], replaced: dict[Quantity, Quantity] | None = None
    ) -> CanonicalModel:
        """Copy the model with `rewrite(input)` for each input not in `replaced`, parents first."""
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
    """Name every element of the inputs, in order. Those of a part keep their stated names."""
    names: list[str] = []
    for item in inputs:
        name, marked = item.part_of or (item.name, np.ones(item.shape, dtype=bool))
        names += itertools.compress(element_names(name, marked.shape), marked.ravel().tolist())
    return names


def name_for_messages(inputs: Iterable[Input]) -> list[str]:
    """Name every element. A latent one mixes the members of its group, so it takes their names."""
    names: list[str] = []
    for item in inputs:
        is_latent = item.kind == decorrelation.LATENT
        names += [item.name.strip("()")] * item.size if is_latent else elements_of([item])
    return names


def gather_elements(inputs: Iterable[Input], what: Callable[[Input], object]) -> Array:
    """Return one vector of `what(input)`, broadcast to an entry for each element of the inputs."""
    return np.concatenate([np.empty(0), *(item.per_element(what(item)) for item in inputs)])


def uncertain_groups(model: Model, priors: bool) -> list[CorrelatedGroup]:
    """Return the correlated groups, less their exact members and, unless `priors`, unknowns."""
    groups = []
    for group in model.correlated:
        kept = [
            index
            for index, item in enumerate(group.inputs)
            if (priors or not item.prior) and not _is_exact(item).all()
        ]
        if len(kept) == len(group.inputs):
            groups.append(group)
        elif len(kept) > 1:
            members = tuple(group.inputs[index] for index in kept)
            groups.append(
                CorrelatedGroup(
                    members, group.correlation[..., kept, :][..., kept], group.simultaneous
                )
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
    """Rewrite `model` in its canonical form.

    Units go, inputs with one id merge, exact inputs become constants, and correlated inputs become
    functions of independent ones.

    Parameters
    ----------
    sampled : bool
        Whether correlated inputs keep their distributions, or only their estimates and covariance.
    priors : bool
        Whether the priors of unknowns count. If not, unknowns are never correlated or exact.
    moments : bool
        Whether those estimates and that covariance are the distributions' own, or the GUM's.
    stand_ins : mapping
        Quantities to put in the place of nodes. That for a custom op is already canonical.
    defined : mapping
        Quantities in terms of the model's own inputs, to put in the place of nodes.
    reported : dict
        What to report, if not `model.reported`.
    """
    stand_ins, definitions = stand_ins or {}, defined or {}
    replaced = {node: q for node, q in stand_ins.items() if node.is_custom}

    def define(roots: Iterable[Quantity]) -> None:
        for node in walk(roots, stop=replaced) if definitions else ():
            if node in definitions and node not in replaced:
                define([definitions[node]])
                replaced[node] = substitute([definitions[node]], replaced)[0]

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
            copy = same.with_parameters(substitute(item.operands, replaced))
            copy.serial = item.serial
            replaced[same] = copy if item.prior and not priors else _fix_exact_elements(copy)
        replaced[item] = replaced[same]
    define(definitions)
    for node, stand_in in stand_ins.items():
        if not node.is_custom:
            replaced[node] = substitute([stand_in], replaced)[0]
    whole = CanonicalModel(reported or model.reported, model.observations)
    return whole.rewrite_inputs(lambda item: item, replaced)


def _is_exact(item: Input) -> Array:
    """Return whether each element has no uncertainty."""
    if item.is_hierarchical or not item.distribution.proper:
        return np.zeros(item.shape, dtype=bool)
    with np.errstate(all="ignore"):
        exact = item.distribution.gum_summary()[1] == 0
    return np.broadcast_to(exact, item.shape)


def _fix_exact_elements(item: Input) -> Quantity:
    """Replace an input's exact elements by constants, since they have no density."""
    exact = _is_exact(item)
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
