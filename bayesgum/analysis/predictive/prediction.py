"""The work of `Result.predict`: new functions of a fit's inputs, without fitting again.

The new result's model has the new outputs and the old observations. So it says truly where the
numbers came from, and can be saved, reported and carried into a later stage like any other.
"""

from __future__ import annotations

import functools
import zlib
from collections import UserDict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesgum._util.arguments import switch
from bayesgum._util.arrays import Array
from bayesgum._util.resources import require_memory
from bayesgum._util.streams import Stream, generator
from bayesgum.analysis.predictive.linearised import propagate_fit
from bayesgum.analysis.predictive.new_readings import state_predictions
from bayesgum.engine.sampling import Sampler
from bayesgum.engine.vector_function import join, split
from bayesgum.errors import BayesGumError, NotApplicableError, listing
from bayesgum.graph.input import Input
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Arithmetic, Quantity, placeholder
from bayesgum.graph.restating import restate
from bayesgum.graph.rewriting import substitute
from bayesgum.methods.checks import input_warnings, require_determined
from bayesgum.methods.gum.method import evaluate as evaluate_gum
from bayesgum.methods.monte_carlo.method import monte_carlo
from bayesgum.methods.monte_carlo.tails import check_heavy_tails
from bayesgum.model.canonical import canonicalise
from bayesgum.model.foreign import require_known_model
from bayesgum.model.model import Model, as_model
from bayesgum.results import access
from bayesgum.results.layout import Layout
from bayesgum.results.monte_carlo import MonteCarloResult
from bayesgum.results.sampled import PosteriorResult
from bayesgum.results.warning import ResultWarning
from bayesgum.summaries.chains import chain_statistics

#: The draws are evaluated in blocks of about this many numbers.
_NUMBERS_AT_ONCE = 2**22


def predict(result: Any, quantities: Any, noise: Any, values: Mapping[str, Any]) -> Any:
    """Do the work of `Result.predict`, leaving the warnings in the new result."""
    require_known_model(old := result.model, "predict")
    cautions: list[ResultWarning] = []
    if quantities is None:
        quantities, cautions = state_predictions(old, values, switch(noise, "predict: noise"))
    elif values or switch(noise, "predict: noise"):
        raise BayesGumError(
            "predict: give either quantities, or noise and new values of constants. In a quantity, "
            'a new reading is normal("y", prediction, u).'
        )
    elif not isinstance(quantities, Mapping | Arithmetic):
        raise BayesGumError(
            f"predict: got {type(quantities).__name__}. Give quantities by name, as "
            'predict({"y": a + b * x}), or the values of a named constant, as predict(x=values).'
        )
    outputs = _use_own_inputs(old, as_model(quantities, "predict").outputs)
    model = _join_model(old, outputs)
    require_determined(model, priors=True)
    reported = old.reported
    fresh = {
        name: q for name, q in model.reported.items() if name in outputs or name not in old.named
    }
    known = {q: name for name, q in reported.items() if not q.is_constant}
    nodes = walk(fresh.values(), parameters=True, stop=known)
    new_inputs = [q for q in nodes if isinstance(q, Input) and q not in known]
    if not old.observations and result.method == "gum":
        return evaluate_gum(model, result.order, moments=result.moments)
    if shared := _find_shared(old, new_inputs):
        if old.observations or result.method != "monte_carlo":
            raise BayesGumError(
                f"predict: {listing(shared)} is correlated with the model's inputs, but the result "
                "does not hold it. Add the quantity to the model's outputs, and evaluate that."
            )
        options = {"seed": result.seed, "design": result.design, "p": result.p}
        return monte_carlo(model, trials=result.trials, **options)
    # The result's own quantities become placeholders, which leaves a model of the new inputs alone.
    leaves = {known[q]: placeholder(q.shape) for q in nodes if q in known}
    replaced: dict[Any, Quantity] = {reported[name]: leaf for name, leaf in leaves.items()}
    for item in new_inputs:
        replaced[item] = item.copy(substitute(item.operands, replaced), item.serial)
    rest = dict(zip(fresh, substitute(list(fresh.values()), replaced), strict=True))
    if result.method == "gum":
        predicted = propagate_fit(result, model, Model(rest), leaves)
    else:
        predicted = _evaluate_at_draws(result, model, Model(rest), leaves)
    before = input_warnings(old)
    added = [warning for warning in input_warnings(model) if warning not in before] + cautions
    predicted.warnings = tuple(dict.fromkeys([*result.warnings, *added, *predicted.warnings]))
    return predicted


def _use_own_inputs(model: Model, outputs: Mapping[str, Quantity]) -> dict[str, Quantity]:
    """Put the model's own inputs for those with their ids, since a loaded model has copies."""
    by_id = {q.id: q for q in model.named.values() if isinstance(q, Input)}
    stop = set(model.reported.values())
    nodes = walk(outputs.values(), parameters=True, stop=stop)
    twins = {q: by_id[q.id] for q in nodes if isinstance(q, Input) and by_id.get(q.id, q) is not q}
    for twin, own in twins.items():
        if (twin.shape, twin.units) != (own.shape, own.units):
            raise BayesGumError(
                f"predict: {twin.name} has the id of the model's {own.name}, but another shape or "
                f'unit. Use result.model.inputs["{own.name}"].'
            )
    changed = restate(list(outputs.values()), twins, stop, keep_labels=True)
    return {name: changed.get(q, q) for name, q in outputs.items()}


def _join_model(old: Model, outputs: dict[str, Quantity]) -> Model:
    for item in walk(outputs.values(), parameters=True, stop=set(old.reported.values())):
        if isinstance(item, Input) and getattr(old.named.get(item.name), "id", item.id) != item.id:
            raise BayesGumError(
                f"predict: '{item.name}' is not the model's input of that name. For that one, use "
                f'result.model.inputs["{item.name}"]; a new input needs a new name.'
            )
    inputs = Model(outputs, observations=old.observations).inputs
    pairs = {pair: r for pair, r in old.correlations.items() if set(pair) <= set(inputs)}
    model = Model(outputs, observations=old.observations, correlations=pairs, title=old.title)
    model.notes = {key: old.notes[key] for key in ("files", "replaced") if key in old.notes}
    model.curve = old.curve
    return model


def _find_shared(model: Model, inputs: list[Input]) -> list[str]:
    """Name the inputs that are not independent of the model's own."""
    ids = {key for item in model.inputs.values() for key in (item.id, *item.ancestry)}
    return [
        item.name.partition("@")[0]
        for item in inputs
        if not ids.isdisjoint([item.id, *(item.joint.ids if item.joint else ())])
    ]


def _evaluate_at_draws(result: Any, model: Model, rest: Model, leaves: dict[str, Quantity]) -> Any:
    """Evaluate the outputs of `rest` at every draw of the `leaves`, and draw its inputs."""
    if not isinstance(result, PosteriorResult | MonteCarloResult) or access.get_bins(result):
        raise NotApplicableError("predict: this result holds no draws. Use a run that keeps them.")
    old, layout = access.get_draws(result), Layout(model)
    count = old.shape[1]
    require_memory(
        len(layout.elements) * count,
        f"predict: {len(layout.elements):,} elements at {count:,} draws",
        "Predict at fewer points at once, or fit with fewer draws.",
    )
    sampler = Sampler(list(canonicalise(rest).reported.values()))
    # A prediction from a prediction must not draw the same numbers again.
    rng = generator(result.seed, Stream.PREDICTIVE, zlib.crc32(repr(list(model.inputs)).encode()))
    given, rows = access.find_rows(result, leaves), layout.rows(rest.outputs)
    draws = np.empty((len(layout.elements), count))
    kept = [name for name in layout.entries if name not in rest.outputs]
    draws[layout.rows(kept)] = old[access.find_rows(result, kept)]
    step = max(_NUMBERS_AT_ONCE // sampler.program.width, 1)
    for start in range(0, count, step):
        block = old[given, start : start + step]
        values = sampler(rng, block.shape[1], split(block, list(leaves.values())))
        draws[rows, start : start + step] = join(values, sampler.outputs, block.shape[1:])
    if (invalid := ~np.isfinite(draws).all(axis=1)).any():
        row = int(np.argmax(invalid))
        raise BayesGumError(
            f"predict: {layout.elements[row]} is undefined at {(~np.isfinite(draws[row])).sum():,} "
            f"of the {count:,} draws. Check the formula, and the values that it is given."
        )
    fresh = Model({name: model.reported[name] for name in rest.outputs})
    alone = _copy_run(result, fresh, draws[rows])
    unsettled, warnings = check_heavy_tails(alone, access.get_draws(alone), sampler.drawn)
    predicted = _copy_run(result, model, draws)
    flagged = {*unsettled, *set(result.unsettled).difference(alone.elements)}
    predicted.unsettled = tuple(name for name in layout.elements if name in flagged)
    predicted.warnings = tuple(warnings)
    return predicted


def _copy_run(result: Any, model: Model, draws: Array) -> Any:
    """Make a result for other quantities at the same draws."""
    options = {"draws": draws, "seed": result.seed}
    if isinstance(result, MonteCarloResult):
        options |= {key: getattr(result, key) for key in ("trials", "design", "p", "digits")}
        # Nothing has tested whether the new quantities are stable.
        options["stabilised"] = None if result.trusted else False
        return MonteCarloResult(model, [], batch=access.get_batch_size(result), **options)
    columns = _LazyColumns(list(result.diagnostics.columns), draws, result.chains)
    elements = tuple(Layout(model).elements)
    return PosteriorResult(
        model,
        [],
        chains=result.chains,
        diagnostics=replace(result.diagnostics, elements=elements, columns=columns),
        statistics=access.get_sample_stats(result),
        log_evidence=result.log_evidence,
        settings=access.get_sampler_settings(result),
        **options,
    )


class _LazyColumns(UserDict[str, Array]):
    """The table of diagnostics. It takes far longer than predicting, so it waits until read."""

    def __init__(self, names: list[str], draws: Array, chains: int) -> None:
        self._names, self._chains = names, draws.reshape(len(draws), chains, -1)

    def __iter__(self) -> Any:
        return iter(self._names)

    @functools.cached_property
    def data(self) -> dict[str, Array]:  # type: ignore[override]
        return dict(zip(self._names, chain_statistics(self._chains).T, strict=True))
