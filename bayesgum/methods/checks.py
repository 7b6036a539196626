"""The checks that all methods make of a model and its result, and the words for their messages."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions import Normal, Rectangular, StudentT
from bayesgum.distributions.base import special
from bayesgum.engine.estimates import inputs_of
from bayesgum.errors import BayesGumError, NotApplicableError, listing
from bayesgum.graph.input import Input
from bayesgum.graph.node import element_names, walk
from bayesgum.graph.quantity import Quantity
from bayesgum.graph.unit_warnings import unit_warnings
from bayesgum.methods.angles import check_combined_phases, find_turn_of_input
from bayesgum.methods.resolution_term import has_resolution_term
from bayesgum.model.inputs.outliers import check_outliers
from bayesgum.model.model import Model
from bayesgum.model.observation import Observation
from bayesgum.model.pairing import check_formulas
from bayesgum.results.predictive import name_readings
from bayesgum.results.result import Result
from bayesgum.results.warning import ResultWarning

#: A result's u should span so many steps of floating point, or an interval's ends are rounded by
#: enough to show in the second digit of u.
_MIN_STEPS_IN_RESULT_U = 30
#: An input's u needs fewer, since only its variance matters: with five, that changes by 0.3 %.
_MIN_STEPS_IN_INPUT_U = 5
#: A reading stands out if the furthest of so many sound ones would lie there this seldom.
_OUTLIER_LEVEL = 0.05


def input_warnings(model: Model, joined: Collection[str] = ()) -> list[ResultWarning]:
    """Collect the warnings that come with the inputs and units, and warn of lost correlations.

    The earlier results with the ids in `joined` are evaluated anew, so they lose none.
    """
    found = [
        ResultWarning(code, message)
        for item in model.inputs.values()
        for code, message in item.notes
        if code != "identical_readings" or not has_resolution_term(model, item)
    ]
    found += [ResultWarning(*note) for o in model.observations for note in o.notes]
    parts = [part for observation in model.observations for part in observation.parts]
    found += [ResultWarning(*note) for note in unit_warnings([*model.outputs.values(), *parts])]
    found += check_combined_phases(model)
    if all(warning.code != "labels_disagree" for warning in found):
        found += [ResultWarning(*note) for note in check_formulas(list(model.outputs.values()))]
    # An input that an earlier result shares with this model has brought that result's warnings.
    found += [
        ResultWarning(*n) for q in model.duplicates for n in q.notes if n[0] == "earlier_stage"
    ]
    for o in model.observations:
        # Noise with long tails is there to allow for gross errors. Other notes may explain a gap.
        repeats = o.likelihood.is_normal and not o.notes and o.prediction.size == o.spread.size == 1
        found += [ResultWarning(*note) for note in check_outliers(str(o.name), o.values, repeats)]
    return list(dict.fromkeys([*found, *_check_lost_correlation(model, joined)]))


def _check_lost_correlation(model: Model, joined: Collection[str]) -> list[ResultWarning]:
    """Warn if two sources that the model takes as independent have an ancestor in common."""
    # For each observation, input or earlier result: its name, and the ids that it depends on.
    sources = {
        str(position): (f"the observation {str(o.name).partition('@')[0]}", {o.id})
        for position, o in enumerate(model.observations)
    }
    for item in model.inputs.values():
        ancestors = () if item.id in joined else item.ancestry
        # All the inputs of one earlier result are consistent with each other, so they count as one.
        key = item.id.partition(":")[0] if item.ancestry else item.id
        sources[key] = item.name.partition("@")[0], {item.id, *ancestors}
    name_by_id: dict[str, str] = {}
    for name, ids in sources.values():
        if earlier := [name_by_id[key] for key in ids if key in name_by_id]:
            message = (
                f"{min(earlier)} and {name} depend on a common input or on the same readings, but "
                "an earlier result cannot keep that correlation, so u may be wrong. Evaluate "
                "both stages in one model."
            )
            return [ResultWarning("lost_correlation", message)]
        name_by_id.update(dict.fromkeys(ids, name))
    return []


def require_determined(model: Model, priors: bool) -> None:
    """Refuse unknowns that no observation depends on, unless their `priors` may stand for them."""
    parts = [part for observation in model.observations for part in observation.parts]
    observed = {item.id for item in inputs_of(parts)}
    unobserved = [item for item in model.inputs.values() if item.prior and item.id not in observed]
    improper = [item.name for item in unobserved if not item.distribution.proper]
    if improper:
        raise BayesGumError(
            f"{listing(improper)}: no observation depends on this unknown, so nothing determines "
            "it. Add an observation, or state what is known of it with a distribution."
        )
    if unobserved and not priors:
        raise NotApplicableError(
            f"{listing(item.name for item in unobserved)}: prior=True marks an unknown, but no "
            "observation depends on it. Add one, or remove prior to propagate its distribution."
        )


def refuse_hierarchy(inputs: Iterable[Input], remedy: str) -> None:
    """Refuse inputs whose distributions have uncertain parameters, naming the method to use."""
    hierarchical = [item.name for item in inputs if item.is_hierarchical]
    if hierarchical:
        raise NotApplicableError(
            f"the model is a hierarchy: the distribution of {listing(hierarchical)} has uncertain "
            f"parameters. Use {remedy}."
        )


def is_quick(quantities: Iterable[Quantity]) -> bool:
    """Tell whether the quantities are free of external functions, which may be slow."""
    nodes = walk(quantities, parameters=True)
    return all(node.detail.quick for node in nodes if node.is_custom)


def describe_step(node: Quantity, operands: list[float]) -> str:
    """Name an operation and what it was given, such as "log(-0.5)"."""
    if node.is_custom:
        return str(node.detail.label)
    if node.op.name == "input":
        return f"the distribution of {node.detail}, whose parameters are out of range"
    arguments = f"({', '.join(f'{x:.6g}' for x in operands)})" if operands else ""
    return node.op.name + arguments


def format_values(values: Iterable[tuple[str, Array]], digits: int = 8) -> str:
    """Write the first few elements of named arrays, such as "a = 1 and b[0] = 2"."""
    pairs = (
        f"{name} = {x:.{digits}g}"
        for label, array in values
        for name, x in zip(
            element_names(label, np.shape(array))[:12], np.ravel(array), strict=False
        )
    )
    return listing(pairs, most=10)


def name_worst_readings(
    observations: Sequence[Observation], squares: Array, inputs: Sequence[str] = ()
) -> str:
    """Say which readings lie furthest from the fit, given each one's term of χ².

    `inputs` names any adjusted elements that count as readings. Their terms come next.
    """
    names = [*(name for o in observations for name in name_readings(o)), *inputs]
    distances = np.sqrt(squares[: len(names)])
    order = np.argsort(-distances, kind="stable")
    # One gross error drags the fit away from the sound readings too, but by less.
    limit = max(-special().ndtri(_OUTLIER_LEVEL / 2 / len(names)), distances.max() / 2)
    worst = [f"{names[i]} ({distances[i]:.1f} u)" for i in order[distances[order] >= limit]]
    if not worst:
        return (
            f"No reading stands out; the furthest is {names[order[0]]} ({distances.max():.1f} u)."
        )
    return f"Furthest from the fit: {listing(worst, most=5)}."


def check_bounds(result: Result, p: float = 0.95) -> list[ResultWarning]:
    """Warn of unknowns whose interval passes their limits, for a method that ignores those."""
    crossed = []
    for name, item in result.model.inputs.items():
        if item.prior and name in result and result.supports(p):
            low, high = result[name].interval(p)
            lower_limit, upper_limit = item.distribution.support()
            elements = element_names(name, item.shape)
            outside = np.flatnonzero((low < lower_limit) | (high > upper_limit))
            if len(outside) and not _is_whole_turn(result, name):
                crossed += [elements[index] for index in outside]
    message = (
        f"The interval of {listing(crossed)} reaches beyond its limits, which this method "
        "ignores. Use posterior, which respects them."
    )
    return [ResultWarning("crosses_bound", message)] if crossed else []


def _is_whole_turn(result: Result, name: str) -> bool:
    """Tell whether an unknown is an angle whose limits exclude no direction."""
    values = {key: np.asarray(result[key].value)[..., None, None] for key in result}
    return find_turn_of_input(result.model, name, values) is not None


def check_resolution(result: Result, round_off: Iterable[Array] = ()) -> list[ResultWarning]:
    """Warn where floating point is too coarse for the draws of a sampling method.

    `round_off` is the error that the model's steps leave in each reported quantity, if known.
    """
    coarse, errors = [], dict(zip(result, round_off, strict=False))
    for name in result:
        value, u = result[name].value, result[name].u
        by_steps = u < _MIN_STEPS_IN_RESULT_U * errors.get(name, 0)
        if np.any(by_steps) or _spans_few_steps(value, u, _MIN_STEPS_IN_RESULT_U):
            coarse.append(name)
    for name, item in result.model.inputs.items():
        is_simple = item.family in (Normal, StudentT, Rectangular) and not item.is_hierarchical
        if is_simple and name not in coarse:
            value, u, _ = item.distribution.gum_summary()
            if _spans_few_steps(value, u, _MIN_STEPS_IN_INPUT_U):
                coarse.append(name)
    message = (
        f"The u of {listing(coarse)} is near the rounding error of its value, or of a step that "
        "leads to it, so the draws are coarse. Work with deviations from a nominal value."
    )
    return [ResultWarning("resolution", message)] if coarse else []


def _spans_few_steps(value: Array, u: Array, steps: int) -> bool:
    return bool(np.any((u > 0) & (u < steps * np.spacing(np.abs(value)))))
