"""Keep the cut of a phase away from its distribution.

`arctan2` jumps by a turn at ±180°, so the draws of a phase near there fall into two groups that are
360° apart. Here each phase is moved by whole turns into the turn that is centred on its estimate.
A draw that is there already keeps its bits. The rule is our own.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.streams import generator
from bayesgum.engine.estimates import at_estimates
from bayesgum.engine.sampling import Sampler
from bayesgum.engine.vector_function import VectorFunction, split
from bayesgum.errors import BayesGumError
from bayesgum.graph.node import downstream, walk
from bayesgum.graph.quantity import Quantity, build, call, literal
from bayesgum.graph.rewriting import substitute
from bayesgum.model.carried import Resample
from bayesgum.ops.unwrap import Unwrap

#: A phase has a direction if the mean cosine of its deviations reaches this. For a complex normal
#: quantity, that takes a modulus of 0.7 u. Any other phase covers the whole circle, and keeps its
#: principal value, as in JCGM 102, 9.3.
_MIN_MEAN_COSINE = 0.4
#: So many draws estimate that mean, and so many if the model has a slow step.
_PILOT_TRIALS, _SLOW_PILOT_TRIALS = 1024, 64
#: These steps give the same result on any turn.
_PERIODIC = {"sin", "cos", "tan"}
#: These, like comparisons and custom ops, may rely on the principal value. `abs(phase)` is
#: continuous at the cut as it stands, and so is `phase + 360 * (phase < 0)`.
_NEED_PRINCIPAL_VALUE = {"absolute", "maximum", "minimum", "square", "power", "rule"}

#: Takes phases, and returns their estimates and their draws. Both have trials last.
Probe = Callable[[list[Quantity]], tuple[list[Array], list[Array]]]


def replace_phases(outputs: Sequence[Quantity], new: Mapping[Quantity, Quantity]) -> list[Quantity]:
    """Exchange phases in the outputs, except in an output that relies on a principal value."""
    moved: dict[Quantity, Quantity] = {}
    kept: set[Quantity] = set()
    for node in downstream(outputs, new):
        if node in new:
            moved[node] = new[node]
        elif node.op.name in _PERIODIC:
            continue
        elif not kept.isdisjoint(node.operands):
            kept.add(node)
        elif any(operand in moved for operand in node.operands):
            is_unwrapped = isinstance(node.detail, Unwrap) and node.detail.removes_turns
            if node.op.stepped or (node.op.name in _NEED_PRINCIPAL_VALUE and not is_unwrapped):
                kept.add(node)
            else:
                operands = [moved.get(operand, operand) for operand in node.operands]
                moved[node] = build(node.op.name, operands, node.shape, detail=node.detail)
    return [moved.get(output, output) for output in outputs]


def find_phases(outputs: Sequence[Quantity]) -> list[Quantity]:
    """List the `arctan2` steps under the outputs; none if no output would follow a change."""
    phases = [node for node in walk(outputs) if node.op.name == "arctan2"]
    if phases and replace_phases(outputs, {phase: -phase for phase in phases}) != list(outputs):
        return phases
    return []


def has_direction(draws: Array, centre: Array, turn: float = math.tau) -> Array:
    """Tell for each element whether its draws gather about `centre`. Both have trials last."""
    with np.errstate(invalid="ignore"):
        cosines = np.cos((draws - centre) * (math.tau / turn))
    valid = np.isfinite(cosines)
    return np.sum(cosines, axis=-1, where=valid) > _MIN_MEAN_COSINE * valid.sum(axis=-1)


def centre_phases(outputs: Sequence[Quantity], probe: Probe) -> list[Quantity]:
    """Rewrite the outputs so that each phase with a direction is cut opposite its estimate."""
    if not (phases := find_phases(outputs)):
        return list(outputs)
    try:
        estimates, draws = probe(phases)
    except BayesGumError:  # An external function failed. The method itself will say where.
        return list(outputs)
    new = {}
    for phase, estimate, drawn in zip(phases, estimates, draws, strict=True):
        centre = np.where(has_direction(drawn, estimate), estimate[..., 0], 0.0)
        if centre.any():
            # A phase about +170° gains a turn below −10°, and one about −170° loses it above +10°.
            side = np.sign(centre)
            is_beyond = call("less", phase * side, np.abs(centre) - math.pi)
            new[phase] = build("add", [phase, is_beyond * (side * math.tau)])
    return replace_phases(outputs, new)


def centre_by_sampling(outputs: Sequence[Quantity], quick: bool) -> list[Quantity]:
    """Do `centre_phases` for outputs whose inputs are drawn from their own distributions."""

    def probe(phases: list[Quantity]) -> tuple[list[Array], list[Array]]:
        # As for the law of propagation, the estimate of an earlier result is its mean.
        means = {
            node: literal(node.detail.draws.mean(axis=1).reshape(node.shape))
            for node in walk(phases)
            if isinstance(node.detail, Resample)
        }
        estimates = [np.asarray(x)[..., None] for x in at_estimates(substitute(phases, means))]
        return estimates, Sampler(phases)(generator(0), count_pilot_trials(quick))

    return centre_phases(outputs, probe)


def count_pilot_trials(quick: bool) -> int:
    """Return how many draws to take to see whether a phase has a direction."""
    return _PILOT_TRIALS if quick else _SLOW_PILOT_TRIALS


def centre_function(function: VectorFunction, x: Array, points: Array) -> VectorFunction:
    """Do `centre_phases` for a function with the estimates `x`, given `points` spread about it."""

    def probe(phases: list[Quantity]) -> tuple[list[Array], list[Array]]:
        values = VectorFunction(phases, function.variables)(np.column_stack([x, points]))
        arrays = split(values, phases).values()
        return [array[..., :1] for array in arrays], [array[..., 1:] for array in arrays]

    outputs = centre_phases(function.outputs, probe)
    return function if outputs == function.outputs else VectorFunction(outputs, function.variables)
