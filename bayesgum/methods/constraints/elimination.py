"""Remove exact constraints from a model, by solving them for as many of its elements.

Those elements, the pivots, become functions of the others, so every method sees an ordinary model.
What was known of a pivot is kept, as an observation of that function.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions import Flat
from bayesgum.engine.estimates import inputs_of
from bayesgum.engine.evaluation import Feed
from bayesgum.engine.vector_function import split
from bayesgum.errors import BayesGumError, NotApplicableError, listing
from bayesgum.graph.input import Input
from bayesgum.graph.node import element_names
from bayesgum.graph.quantity import Quantity, build, call, literal
from bayesgum.graph.rewriting import substitute
from bayesgum.methods.constraints.knowledge import restate_distribution, restate_measurement
from bayesgum.methods.constraints.pivots import Constraints, find_limits
from bayesgum.model.canonical import CanonicalModel
from bayesgum.model.model import Model
from bayesgum.model.observation import Observation
from bayesgum.ops.implicit import solve


def has_constraints(model: Model | CanonicalModel) -> bool:
    """Tell whether any observed value has u = 0."""
    return any(o.is_exact.any() for o in model.observations)


def needs_fit(model: Model) -> bool:
    """Tell whether there are observations, other than one constraint for each unknown."""
    unknowns = sum(item.size for item in model.inputs.values() if item.prior)
    exact = sum(int(o.is_exact.sum()) for o in model.observations)
    return not exact == unknowns == sum(o.values.size for o in model.observations)


@np.errstate(all="ignore")
def eliminate_constraints(
    model: CanonicalModel, priors: bool = False, moments: bool = False, given: Feed | None = None
) -> CanonicalModel:
    """Return an equivalent model without constraints.

    With `priors`, it is for the posterior, and keeps the pivots' whole distributions. Otherwise it
    is for least squares, and `moments` is as for `gum`. Linear constraints may hold placeholders,
    if any values for them are `given`.
    """
    if not has_constraints(model):
        return model
    model, constraints, readings = _prepare(model, priors, given or {})
    pivots = constraints.choose_pivots()
    # For each input that has pivots: each element's place among all the pivots, or −1.
    order = np.full(len(constraints.x), -1)
    order[pivots] = np.arange(len(pivots))
    pairs = zip(constraints.inputs, split(order, constraints.inputs).values(), strict=True)
    places = {item: own.ravel() for item, own in pairs if own.max() >= 0}
    free = {item: _select(item, own < 0) for item, own in places.items() if own.min() < 0}

    def assemble(solved: Quantity) -> dict[Quantity, Quantity]:
        return {item: _merge(item, own, free.get(item), solved) for item, own in places.items()}

    def find_misclosures(solved: Quantity) -> Quantity:
        return call("concatenate", substitute(constraints.misclosures.outputs, assemble(solved)))

    if constraints.is_linear_in([q for q in constraints.inputs if q.prior or q in places]):
        inverse = np.linalg.inv(constraints.linearise()[1][:, pivots])
        solved = -inverse @ find_misclosures(literal(np.zeros(len(pivots))))
    elif priors:
        raise _refuse_curved(constraints)
    else:
        solved = solve(find_misclosures, constraints.x[pivots])
    restated = {}
    for item, own in places.items():
        pivot, at = _select(item, own >= 0), own[own >= 0]
        if priors:
            known = restate_distribution(pivot, solved[at], constraints.scales[pivots][at])
            readings += [replace(o, name=f"{item.name}_{o.name}") for o in known]
        elif not item.prior:  # To least squares, nothing is known of an unknown.
            readings.append(reading := restate_measurement(pivot, solved[at], moments))
            restated[reading.id] = item
    reduced = _exchange(CanonicalModel(model.reported, tuple(readings)), assemble(solved))
    _require_observed(reduced, priors)
    return replace(reduced, restated=restated)


def _prepare(
    model: CanonicalModel, priors: bool, given: Feed
) -> tuple[CanonicalModel, Constraints, list[Observation]]:
    """Separate the constraints from the readings. If need be, start where the constraints hold."""
    constraints, readings = _separate(model, given)
    unknowns = [item for item in constraints.inputs if item.prior]
    is_linear = constraints.is_linear_in(unknowns or constraints.inputs)
    if priors and not is_linear:
        raise _refuse_curved(constraints)
    # A curved constraint has branches, and PyMC needs a start within all the limits.
    if is_linear and not (priors and any(np.isfinite(find_limits(q)).any() for q in unknowns)):
        return model, constraints, readings
    point = constraints.approach(readings)
    if not is_linear:
        constraints.require_met()

    def restart(item: Input) -> Input:
        if item.name not in point or not item.prior or (priors and item.family is not Flat):
            return item
        limits = list(map(literal, find_limits(item)))  # Least squares uses no more of a prior.
        flat = Input(item.name, Flat, limits, shape=item.shape, prior=True, start=point[item.name])
        flat.serial = item.serial
        return flat

    restarted, readings = _separate(model := model.rewrite_inputs(restart), given)
    restarted.x, restarted.scales = constraints.x, constraints.scales
    return model, restarted, readings


def _separate(model: CanonicalModel, given: Feed) -> tuple[Constraints, list[Observation]]:
    """Return the constraints, and the observations without them."""
    misclosures, names, readings = [], [], []
    for o in model.observations:
        if not (exact := o.is_exact).any():
            readings.append(o)
            continue
        predicted, spread = (o.for_each_value(q).reshape(-1) for q in (o.prediction, o.spread))
        at, others = np.flatnonzero(exact), np.flatnonzero(~exact)
        misclosures.append(predicted[at] - o.values[exact])
        names += np.array(element_names(str(o.name), exact.shape))[at].tolist()
        if len(others):
            # Messages then number the readings as they were given.
            kept = np.ones(exact.shape, dtype=bool) if o.kept is None else o.kept.copy()
            kept[kept.copy()] = ~exact.ravel()
            parts = {"prediction": predicted[others], "spread": spread[others], "labels": ()}
            readings.append(replace(o, values=o.values[~exact], kept=kept, **parts))  # type: ignore[arg-type]
    return Constraints(misclosures, names, given), readings


def _select(item: Input, marked: Array) -> Input:
    """Make a vector input of the marked elements of `item`."""
    at = np.flatnonzero(marked)
    parameters = [
        build("broadcast", [q], item.shape).reshape(-1)[at] if q.shape else q for q in item.operands
    ]
    start, dof = (
        x if x is None else item.per_element(x)[at] for x in (item.start, item.stated_dof)
    )
    options: dict[str, Any] = {
        "kind": item.kind,
        "prior": item.prior,
        "start": start,
        "stated_dof": dof,
    }
    part = Input(f"{item.name}_free", item.family, parameters, shape=at.shape, **options)
    part.serial, part.part_of = item.serial, (item.name, marked.reshape(item.shape))
    return part


def _merge(item: Input, places: Array, free: Input | None, solved: Quantity) -> Quantity:
    """Assemble an input from the `solved` pivots, at their `places`, and its `free` elements."""
    if free is None:
        return solved[places].reshape(item.shape)
    positions = np.where(places < 0, solved.size + np.cumsum(places < 0) - 1, places)
    return call("concatenate", [solved, free])[positions].reshape(item.shape)


def _exchange(model: CanonicalModel, pivots: dict[Quantity, Quantity]) -> CanonicalModel:
    """Put the pivots' functions into the model, and into the parameters of other inputs."""
    replaced, inputs = dict(pivots), model.inputs
    last = max(item.serial for item in [*inputs, *inputs_of(pivots.values())])
    for item in inputs:
        if item not in pivots:
            parameters = substitute(item.operands, replaced)
            replaced[item] = item
            if tuple(parameters) != item.operands:
                replaced[item] = copy = item.with_parameters(parameters)
                copy.serial = last = last + 1  # It must still come after its parents.
    return model.rewrite_inputs(lambda item: item, replaced)


def _require_observed(model: CanonicalModel, priors: bool) -> None:
    """Refuse unknowns that only the constraints bore on, and that they have left free."""
    observed = set(inputs_of(model.observed_parts))
    loose = [q for q in model.inputs if q.prior and q not in observed]
    improper = [item for item in loose if not item.distribution.proper]
    if improper or (loose and not priors):
        names = listing(q.part_of[0] if q.part_of else q.name for q in improper or loose)
        raise (BayesGumError if improper else NotApplicableError)(
            f"the constraints leave {names} free, and no reading depends on it. Add an "
            "observation or a constraint, or state it as a measured input."
        )
    if model.observations and not (observed or priors):
        raise BayesGumError(
            "the constraints fix every prediction, so the readings have nothing to tell. Remove a "
            "constraint, or give it a u above zero: a u of zero makes a value an exact constraint."
        )
    if priors and not observed:
        raise NotApplicableError(
            "posterior: once the constraints are solved, no reading is left to learn from. Use "
            "monte_carlo."
        )


def _refuse_curved(constraints: Constraints) -> NotApplicableError:
    return NotApplicableError(
        f"the posterior takes only linear constraints with exact coefficients, unlike "
        f"{listing(constraints.names)}: its answer would depend on how they were written. Write "
        "one unknown in terms of the others, or use gum or monte_carlo."
    )
