"""A result's quantities as inputs of the next stage (NPL 4.7 and 7.2.1).

Three forms carry the joint distribution. A measurement equation is carried whole, over its own
inputs. A least-squares result is a linear function of its inputs and its readings. Either way,
inputs that two results share stay shared. Anything else is carried by its draws, and a posterior
also by its model.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from bayesgum.distributions import Normal, Rectangular, StudentT
from bayesgum.graph.complex_quantity import ComplexQuantity
from bayesgum.graph.input import Input, Joint
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity, call, literal, with_unit
from bayesgum.graph.rewriting import substitute
from bayesgum.model import decorrelation
from bayesgum.model.canonical import uncertain_groups
from bayesgum.model.carried import CarriedQuantity, Resample
from bayesgum.model.correlation import factor_correlation
from bayesgum.model.model import Model
from bayesgum.results.gum import GumResult
from bayesgum.results.sampled import SampledResult
from bayesgum.units.unit import NUMBER


def convert_to_inputs(result: Any) -> dict[str, Any]:
    model: Model = result.model
    nodes = walk(model.outputs.values(), parameters=True)
    rules = [node.detail for node in nodes if node.is_custom]
    opaque = any(not rule.quick or isinstance(rule, Resample) for rule in rules)
    layered = any(item.is_hierarchical for item in model.inputs.values())
    averaged = False
    if not (model.observations or opaque or layered or getattr(result, "invalid_share", 0) > 0):
        values = substitute(list(model.outputs.values()), _copies(model))
        averaged = result.method != "gum" or result.order == 2
    else:
        values = _linear(result) if result.method == "gum" else _by_draws(result)
    carried: dict[str, Any] = {
        name: CarriedQuantity(name, value, quantity.units, averaged)
        for (name, quantity), value in zip(model.reported.items(), values, strict=True)
    }
    for name in [name.removesuffix(".real") for name in carried]:
        if name not in carried and f"{name}.imag" in carried:
            carried[name] = ComplexQuantity(carried[f"{name}.real"], carried[f"{name}.imag"])
    return carried


def _doubts(result: Any) -> list[tuple[str, str]]:
    """What the next stage must be told, since it cannot find out for itself."""
    serious: tuple[str, ...] = (
        "not_converged",
        "improper",
        "multiple_solutions",
        "poor_fit",
        "invalid_trials",
        "lost_correlation",
    )
    if result.model.observations:
        serious += ("nonlinear", "no_variance")
    elif getattr(result, "unsettled", ()):
        serious += ("no_variance",)
    names = ", ".join(result.model.measurands[:3])
    return [
        ("earlier_stage", f"The earlier result ({names}) had this warning: {w}")
        for w in result.warnings
        if w.code in serious
    ]


def _copies(model: Model, stage: str = "") -> dict[Any, Quantity]:
    """Each input under a name that cannot clash, with its id and its correlations.

    The unknowns belong to the `stage`: one `unknown` may have served for several measurements.
    """

    def identity(item: Input) -> str:
        return f"{stage}/{item.id}" if stage and (item.prior or item.is_hierarchical) else item.id

    joints = {}
    for group in model.correlated:
        joint = Joint(tuple(map(identity, group.inputs)), group.correlation, group.simultaneous)
        joints.update(dict.fromkeys(joint.ids, joint))
    copies: dict[Any, Quantity] = {}
    for item in sorted([*model.inputs.values(), *model.duplicates], key=lambda item: item.serial):
        mark = "@" + hashlib.sha256(identity(item).encode()).hexdigest()[:6]
        copies[item] = Input(
            item.name.removesuffix(mark) + mark,
            item.family,
            substitute(item.operands, copies),
            shape=item.shape,
            unit=item.units,
            kind=item.kind,
            description=item.description,
            source=item.source,
            prior=item.prior,
            id=identity(item),
            start=item.start,
            joint=joints.get(identity(item)),
            notes=item.notes,
            ancestry=item.ancestry,
        )
    return copies


def _ancestry(model: Model, inputs: Iterable[Input]) -> set[str]:
    known = {key for item in inputs if not item.prior for key in (item.id, *item.ancestry)}
    return known | {o.id for o in model.observations}


def _latent(result: Any, tag: str, family: Any, parameters: list[float], **details: Any) -> Input:
    name = f"{', '.join(result.model.measurands[:3])}@{result.id[:6]}{tag}"
    kind = decorrelation.LATENT
    return Input(
        name,
        family,
        list(map(literal, parameters)),
        kind=kind,
        id=result.id + tag,
        notes=_doubts(result),
        **details,
    )


def _by_draws(result: SampledResult) -> list[Quantity]:
    model = result.model
    index = _latent(
        result, "", Rectangular, [0, 1], ancestry=_ancestry(model, model.inputs.values())
    )
    origins: dict[str, Quantity] = {}
    observations = []
    if result.method == "posterior":
        copies = _copies(model, result.id)
        for name, item in model.inputs.items():
            if name in result and not item.distribution.proper:
                draws = result._draws[result._layout[name].rows]
                copies[item].start = np.median(draws, axis=1).reshape(item.shape)  # type: ignore[attr-defined]
        origins = dict(
            zip(model.reported, substitute(list(model.reported.values()), copies), strict=True)
        )
        observations = [
            o.map_parts(lambda parts: substitute(parts, copies)) for o in model.observations
        ]
    return [
        Resample(name, result._draws[entry.rows], origins.get(name), observations).node(
            [index], entry.shape
        )
        for name, entry in result._layout.entries.items()
    ]


def _linear(result: GumResult) -> list[Quantity]:
    model = result.model
    copies = _copies(model)

    def score(item: Input) -> Quantity:
        value, u, _ = decorrelation.summary(item, result.moments)
        return ((with_unit(copies[item], NUMBER) - value) / np.where(u > 0, u, 1)).reshape(-1)

    groups = {
        decorrelation.latent_name(group): group for group in uncertain_groups(model, priors=False)
    }
    names = {name for name, _, _ in result._components.sources}
    traced = {q for name in names & set(groups) for q in groups[name].inputs} | {
        model.inputs[n] for n in names & set(model.inputs)
    }
    untraced = _ancestry(model, (q for q in model.inputs.values() if q not in traced))
    parts, done = [], set()
    for run, (name, size, dof) in enumerate(result._components.sources):
        if name in groups:
            root: Any = factor_correlation(groups[name].correlation)
            parts.append(
                np.linalg.pinv(root) @ call("concatenate", list(map(score, groups[name].inputs)))
            )
        elif name in model.inputs:
            parts += [] if name in done else [score(model.inputs[name])]
            done.add(name)
        elif np.isinf(dof):
            parts.append(
                _latent(result, f":{run}", Normal, [0, 1], shape=(size,), ancestry=untraced)
            )
        else:
            tags = [f":{run}.{column}" for column in range(size)]
            joint = Joint(tuple(result.id + tag for tag in tags), np.eye(size), simultaneous=True)
            parts.append(
                call(
                    "stack",
                    [
                        _latent(result, tag, StudentT, [0, 1, dof], joint=joint, ancestry=untraced)
                        for tag in tags
                    ],
                )
            )
    values = literal(result._values)
    if parts:
        values = values + result._components.matrix @ call("concatenate", parts)
    return [values[entry.rows].reshape(entry.shape) for entry in result._layout.entries.values()]
