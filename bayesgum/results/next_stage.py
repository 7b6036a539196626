"""A result's quantities as inputs of the next stage of a measurement (NPL 4.7 and 7.2.1).

The joint distribution is carried in one of three forms.

- A measurement equation is carried whole, as a function of copies of its own inputs.
- Any other GUM result is carried as a linear function of its inputs and its readings.
- Any other sampled result is carried by its draws, and a posterior also by its model.

In the first two forms, an input that two results share stays shared.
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
from bayesgum.graph.quantity import Quantity, build, call, literal, with_unit
from bayesgum.graph.rewriting import substitute
from bayesgum.model import decorrelation
from bayesgum.model.canonical import uncertain_groups
from bayesgum.model.carried import CarriedQuantity, Resample
from bayesgum.model.foreign import is_foreign
from bayesgum.model.model import Model
from bayesgum.numerics.low_rank import Sparse, SparseLowRank
from bayesgum.results.gum import GumResult
from bayesgum.results.result import Result
from bayesgum.results.sampled import SampledResult
from bayesgum.results.warning import ResultWarning, carry_warnings
from bayesgum.units.unit import NUMBER


def convert_to_inputs(result: Any) -> dict[str, Any]:
    """Return the result's quantities by name, in the form that suits it."""
    model: Model = result.model
    averaged = False
    if _is_plain_equation(result):
        values = substitute(list(model.outputs.values()), _copy_inputs(model))
        averaged = result.method != "gum" or result.order == 2
    else:
        values = _carry_linearly(result) if result.method == "gum" else _carry_draws(result)
    carried: dict[str, Any] = {
        name: CarriedQuantity(name, value, quantity.units, averaged, quantity.labels)
        for (name, quantity), value in zip(model.reported.items(), values, strict=True)
    }
    for name in [name.removesuffix(".real") for name in carried]:
        if name not in carried and f"{name}.imag" in carried:
            carried[name] = ComplexQuantity(carried[f"{name}.real"], carried[f"{name}.imag"])
    return carried


def _is_plain_equation(result: Result) -> bool:
    """Tell whether a later stage can get the same distribution by evaluating the model afresh."""
    model = result.model
    nodes = walk(model.outputs.values(), parameters=True)
    custom_ops = [node.detail for node in nodes if node.is_custom]
    return not (
        model.observations
        or is_foreign(model)
        or any(not op.quick or isinstance(op, Resample) for op in custom_ops)
        or any(item.is_hierarchical for item in model.inputs.values())
        or getattr(result, "invalid_share", 0) > 0
    )


def _inherit_warnings(result: Result) -> list[tuple[str, str]]:
    """Return the (code, message) of each warning that the next stage must repeat."""
    model = result.model
    names = ", ".join(model.measurands[:3])
    preface = f"The earlier result ({names}) had this warning:"
    found = list(result.warnings)
    if result.method == "gum":  # Its inputs are carried over, and bring their own warnings.
        notes = {note for item in model.inputs.values() if not item.prior for note in item.notes}
        found = [w for w in found if (w.code, w.message) not in notes]
    carried = list(carry_warnings(found, preface))
    if model.observations or getattr(result, "unsettled", ()):  # A later u rests on this one.
        of_u = [w for w in found if w.code in ("no_variance", "unsettled")]
        carried += [ResultWarning(w.code, f"{preface} {w.message}") for w in of_u]
    return [("earlier_stage", str(warning)) for warning in carried]


def _copy_inputs(model: Model, stage: str = "") -> dict[Any, Quantity]:
    """Copy each input, with its id and correlations, under a name that cannot clash.

    If `stage` is given, it is added to the ids of the unknowns. One `unknown` may have served in
    several measurements, and does not stand for the same quantity in each.
    """

    def build_id(item: Input) -> str:
        return f"{stage}/{item.id}" if stage and (item.prior or item.is_hierarchical) else item.id

    joints = {}
    for group in model.correlated:
        joint = Joint(tuple(map(build_id, group.inputs)), group.correlation, group.simultaneous)
        joints.update(dict.fromkeys(joint.ids, joint))
    copies: dict[Any, Quantity] = {}
    for item in sorted([*model.inputs.values(), *model.duplicates], key=lambda item: item.serial):
        suffix = "@" + hashlib.sha256(build_id(item).encode()).hexdigest()[:6]
        copies[item] = Input(
            item.name.removesuffix(suffix) + suffix,
            item.family,
            substitute(item.operands, copies),
            shape=item.shape,
            unit=item.units,
            kind=item.kind,
            description=item.description,
            source=item.source,
            prior=item.prior,
            id=build_id(item),
            start=item.start,
            joint=joints.get(build_id(item)),
            notes=item.notes,
            ancestry=item.ancestry,
            stated_dof=item.stated_dof,
            k=item.k,
            labels=item.labels,
        )
    return copies


def _collect_ancestry(model: Model, inputs: Iterable[Input]) -> set[str]:
    """Collect the ids of these inputs and of the observations, to detect their being used twice."""
    ids = {key for item in inputs if not item.prior for key in (item.id, *item.ancestry)}
    return ids | {o.id for o in model.observations}


def _make_latent(
    result: Result, tag: str, family: Any, parameters: list[float], **options: Any
) -> Input:
    """Make a hidden input for randomness that belongs to this result. `tag` tells them apart."""
    return Input(
        f"{', '.join(result.model.measurands[:3])}@{result.id[:6]}{tag}",
        family,
        list(map(literal, parameters)),
        kind=decorrelation.LATENT,
        id=result.id + tag,
        notes=_inherit_warnings(result),
        **options,
    )


def _carry_draws(result: SampledResult) -> list[Quantity]:
    """Express every quantity as one of its draws, all chosen by the same random index."""
    model = result.model
    ancestry = _collect_ancestry(model, model.inputs.values())
    index = _make_latent(result, "", Rectangular, [0, 1], ancestry=ancestry)
    origins: dict[str, Quantity] = {}
    observations = []
    if result.method == "posterior" and not is_foreign(model):
        copies = _copy_inputs(model, result.id)
        for name, item in model.inputs.items():
            if name in result and not item.distribution.proper:
                medians = np.median(result._draws[result._layout[name].rows], axis=1)
                copies[item].start = medians.reshape(item.shape)  # type: ignore[attr-defined]
        copied = substitute(list(model.reported.values()), copies)
        origins = dict(zip(model.reported, copied, strict=True))
        observations = [
            o.map_parts(lambda parts: substitute(parts, copies)) for o in model.observations
        ]
    quantities = []
    for name, entry in result._layout.entries.items():
        op = Resample(name, result._draws[entry.rows], origins.get(name), observations)
        quantities.append(op.apply([index], entry.shape))
    return quantities


def _multiply(matrix: Any, vector: Quantity) -> Quantity:
    """Multiply a vector by the components' matrix, without writing out a sparse one."""

    def times(part: Sparse, x: Quantity) -> Quantity:
        entries = part.tocoo()
        if not entries.nnz:
            return literal(np.zeros(part.shape[0]))
        terms = literal(entries.data) * x.take_flat(entries.col.astype(int))
        return build("scatter", [terms], part.shape[:1], detail=entries.row.astype(int))

    if not isinstance(matrix, SparseLowRank):
        return matrix @ vector
    return times(matrix.direct, vector) + times(matrix.left, times(matrix.right, vector))


def _carry_linearly(result: GumResult) -> list[Quantity]:
    """Express the quantities as their values plus the components times standardised sources."""
    model, components = result.model, result._components
    copies, inherited = _copy_inputs(model), tuple(_inherit_warnings(result))
    for item in model.inputs.values():  # The result may have no source of its own to hold them.
        copies[item].notes += inherited  # type: ignore[attr-defined]

    def standardise(item: Input) -> Quantity:
        value, u, _ = decorrelation.summary(item, result.moments)
        return ((with_unit(copies[item], NUMBER) - value) / np.where(u > 0, u, 1)).reshape(-1)

    groups = {decorrelation.latent_name(g): g for g in uncertain_groups(model, priors=False)}
    names = {name for name, _, _ in components.sources}
    traced = {q for name in names & set(groups) for q in groups[name].inputs}
    traced |= {model.inputs[name] for name in names & set(model.inputs)}
    ancestry = _collect_ancestry(model, (q for q in model.inputs.values() if q not in traced))
    sources, seen = [], set()
    for block, (name, size, dof) in enumerate(components.sources):
        if name in seen:  # One input or group may span several blocks.
            continue
        if name in groups:
            chol = decorrelation.factor_for_propagation(groups[name], result.moments)
            scores = list(map(standardise, groups[name].inputs))
            sources.append(decorrelation.decorrelate(groups[name], chol, scores).reshape(-1))
            seen.add(name)
        elif name in model.inputs:
            sources.append(standardise(model.inputs[name]))
            seen.add(name)
        elif np.isinf(dof):
            options: dict[str, Any] = {"shape": (size,), "ancestry": ancestry}
            sources.append(_make_latent(result, f":{block}", Normal, [0, 1], **options))
        else:  # The columns share one estimate of variance, so they are one multivariate t.
            tags = [f":{block}.{column}" for column in range(size)]
            joint = Joint(tuple(result.id + tag for tag in tags), np.eye(size), simultaneous=True)
            options = {"joint": joint, "ancestry": ancestry}
            columns = [_make_latent(result, tag, StudentT, [0, 1, dof], **options) for tag in tags]
            sources.append(call("stack", columns))
    values = literal(result._values)
    if sources:
        values = values + _multiply(components.matrix, call("concatenate", sources))
    return [values[entry.rows].reshape(entry.shape) for entry in result._layout.entries.values()]
