"""The observations' predictions, or new readings, at other values of the named constants."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.analysis.predictive.gaussian_process import condition_process, find_factorised
from bayesgum.distributions import Rectangular
from bayesgum.errors import BayesGumError, NotApplicableError, listing
from bayesgum.graph.coords.arrays import adopt, conform, get_labels
from bayesgum.graph.coords.dimension import Labels, list_names
from bayesgum.graph.custom_op import trial_count
from bayesgum.graph.input import Input
from bayesgum.graph.named import NamedConstant, stated
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity, build, call, literal, relabel, with_unit
from bayesgum.graph.resizing import MixedRows, Resizing
from bayesgum.graph.restating import evaluate_stated, restate
from bayesgum.model.decorrelation import LATENT
from bayesgum.model.likelihoods import LIKELIHOODS, Likelihood
from bayesgum.model.likelihoods.correlated import CorrelatedNormal, MatrixCorrelation
from bayesgum.model.likelihoods.recorded import Recorded
from bayesgum.model.model import Model
from bayesgum.model.observation import Observation
from bayesgum.model.replacement import convert_value, find_nodes, require_valid_noise, split_complex
from bayesgum.model.serialisation import MissingFunction
from bayesgum.results.warning import ResultWarning
from bayesgum.units.unit import NUMBER

_PROCESS_REMEDY = (
    "To predict from the residuals, give cov as a kernel of the named constant, with an uncertain "
    "parameter besides an overall factor."
)
_SERIES_REMEDY = (
    "An autocorrelation goes by the order of the readings, in which new points have no place. To "
    "forecast, observe with cov=u**2 * rho ** abs(np.subtract.outer(t, t)), where rho is "
    "uncertain and the named constant t counts the steps."
)


def state_predictions(
    model: Model, values: Mapping[str, Any], noise: bool
) -> tuple[dict[str, Quantity], list[ResultWarning]]:
    """Return the prediction of each observation that depends on the `values`, and any warnings."""
    replaced, stop = _parse_values(model, values), set(model.named.values())
    outputs, warnings = {}, []
    for o in model.observations:
        cov = find_factorised(o.dof, replaced, stop)
        parts = o.parts if noise or cov is not None else o.parts[:1]
        reached = walk(parts, stop=stop, origins=True)
        if not o.likelihood.has_values or (replaced and replaced.keys().isdisjoint(reached)):
            continue
        if find_factorised(o.prediction, replaced, stop) is not None:
            raise NotApplicableError(
                f"predict: the prediction of {o.name} has a Cholesky factor that depends on "
                f"{listing(values)}, and its fitted inputs belong to the old points alone. Give "
                "the kernel as cov, or add the new points to it and fit again."
            )
        if cov is not None:
            data = {node: relabel(new, ()) for node, new in replaced.items() if node in reached}
            quantity = _predict_process(model, o, cov, data, noise)
            labels = _find_labels(o, replaced, quantity.shape)
        else:
            moved = _move_observation(model, o, replaced, noise)
            quantity = _add_noise(moved, model, bool(replaced)) if noise else moved.prediction
            labels = moved.labels
            warnings += _check_unconditioned(o, replaced, noise)
        units = o.units if noise or not o.likelihood.plain.has_trials else NUMBER
        name = f"{o.name}_predicted" if o.name in model.named else str(o.name)
        outputs[name.translate(str.maketrans("[]", "()"))] = relabel(
            with_unit(quantity, units), labels
        )
    if not outputs:
        cause = f"depends on {listing(values)}" if values else "has a prediction"
        if any(_has_fixed_kernel(o, replaced) for o in model.observations):
            raise NotApplicableError(f"predict: no prediction {cause}. {_PROCESS_REMEDY}")
        raise BayesGumError(
            f"predict: no observation {cause}. Give the quantities, as "
            'predict({"y": a + b * x}), or evaluate model.replace(...).'
        )
    return outputs, warnings


def _predict_process(
    model: Model, o: Observation, cov: Quantity, data: dict[Any, Quantity], noise: bool
) -> Quantity:
    mean, stop = restore_missing(o, o.prediction), set(model.named.values())
    try:
        return condition_process(o, mean, cov, data, stop, _name_noise(o, model), noise)
    except BayesGumError as error:
        raise BayesGumError(
            f"predict: the Gaussian process {o.name} cannot be evaluated at these values: "
            f"{str(error).rstrip('.')}. Write the kernel element by element, from named constants "
            f"that all get new values{', or leave the noise out' * noise}."
        ) from None


def _has_fixed_kernel(o: Observation, replaced: Mapping[Any, Quantity]) -> bool:
    """Tell whether the replaced constants may have been copied into a covariance matrix of `o`."""
    is_copied = any(isinstance(node, NamedConstant) and node.fixed_as for node in replaced)
    return is_copied and isinstance(o.likelihood, MatrixCorrelation)


def _check_unconditioned(
    o: Observation, replaced: Mapping[Any, Quantity], noise: bool
) -> list[ResultWarning]:
    """Warn where a prediction could be taken for kriging, or for a forecast of a series."""
    if not (replaced and o.likelihood.is_correlated):
        return []
    is_matrix = isinstance(o.likelihood, MatrixCorrelation)
    if noise:
        cause = f"The new readings of {o.name} are independent of each other and of the old ones"
    elif is_matrix and (not o.dof.is_constant or _has_fixed_kernel(o, replaced)):
        cause = f"The prediction of {o.name} is its mean alone"
    else:
        return []
    message = f"{cause}: what the correlated residuals say of the new points is not used."
    remedy = _PROCESS_REMEDY if is_matrix else _SERIES_REMEDY
    return [ResultWarning("not_conditioned", f"{message} {remedy}")]


def _name_noise(o: Observation, model: Model) -> str:
    return f"(noise {len(model.inputs)} of {o.name})"


def _parse_values(model: Model, values: Mapping[str, Any]) -> dict[Any, Quantity]:
    """Return the new value of each node that is named in `values`, in that node's unit."""
    replaced, place = {}, "predict"
    for name, value in split_complex(model, values):
        for node in find_nodes(model, name, place):
            if isinstance(node, NamedConstant) and node.is_buried:
                raise BayesGumError(
                    f"{place}: the numbers of {name} were copied into {node.fixed_as}, which would "
                    'not follow. Write the formula out, as predict({"y": ...}).'
                )
            if isinstance(node, Input) and (node.prior or node.is_hierarchical):
                raise BayesGumError(
                    f"{place}: {name} is estimated by the fit, and is no predictor. To fit with it "
                    f"held at a value, evaluate model.replace({name}=...)."
                )
            replaced[node] = convert_value(_order_like(value, node), node, f"{place}: {name}")
    return replaced


def _order_like(value: Any, node: Any) -> Any:
    """Put values that have the labels of `node` into its order, as the other data are."""
    if not node.labels or not get_labels(labelled := adopt(value, node.labels, "predict")):
        return value
    try:
        return relabel(conform(labelled, node.labels, "predict"), node.labels)
    except BayesGumError:  # They are labels of other rows.
        return labelled


def _find_labels(
    o: Observation, replaced: Mapping[Any, Quantity], shape: tuple[int, ...]
) -> Labels:
    """Return the labels of the predictions: those of the new values, or else of the readings."""
    if not any(new.shape or node.shape for node, new in replaced.items()):
        return o.labels if shape == o.values.shape else ()
    read = list_names(o.labels)
    for node, new in replaced.items():
        # Between labelled data and readings with other axes, rows were selected or axes were moved.
        if (
            new.labels
            and new.shape == shape
            and (not node.labels or list_names(node.labels) == read)
        ):
            return new.labels
    return ()


def _order_as_data(o: Observation, nodes: Iterable[Any], part: Quantity) -> Quantity:
    """Put a part in the order of the labelled data that was replaced, not that of the readings."""
    by_name = {axis.name: axis for node in nodes for axis in node.labels if axis}
    for position, axis in enumerate(o.labels, start=-len(o.labels)):
        if (
            not axis
            or axis.name not in by_name
            or part.ndim < -position
            or part.shape[position] == 1
        ):
            continue
        if (np.diff(found := by_name[axis.name].find(axis, "predict")) > 0).all():
            continue
        if part.shape[position] != len(found):
            raise BayesGumError(
                f"predict: the readings of {o.name} have the labels of '{axis.name}' in another "
                "order than its data, and some are missing. Write the formula out, as "
                'predict({"y": ...}).'
            )
        part = part.take_flat(part.positions().take(np.argsort(found), position))
    return part


def _move_observation(
    model: Model, o: Observation, values: Mapping[Any, Quantity], noise: bool
) -> Observation:
    """Restate the prediction of `o`, and with `noise` all its parts, for the nodes' new `values`.

    The values of the result are zeros, with the shape of the predictions.
    """
    if not values:
        return replace(o, prediction=o.for_each_value(o.prediction))
    if noise and isinstance(o.likelihood, CorrelatedNormal):  # New readings are taken one by one.
        o = replace(o, dof=literal(np.inf))
    parts = [restore_missing(o, part) for part in (o.parts if noise else o.parts[:1])]
    stop = set(model.named.values())
    replaced: Mapping[Any, Quantity] = {node: relabel(new, ()) for node, new in values.items()}
    reached = set(walk(parts, stop=stop, origins=True))
    lengths = {length for part in parts for length in part.shape}
    data = {q: x for q, x in replaced.items() if q in reached and q.shape and q.shape[0] in lengths}
    try:
        if data:
            parts, replaced = _move_rows(parts, data, replaced, stop)
        changed = restate(parts, replaced, stop)
        parts = [changed.get(part, part) for part in parts]
        shape = np.broadcast_shapes(*(part.shape for part in parts))
    except (BayesGumError, ValueError) as error:
        if noise and isinstance(o.likelihood, MatrixCorrelation):
            raise NotApplicableError(
                f"predict: the covariance of {o.name} is that of the old readings, and does not "
                "give the noise of new ones. Leave the noise out."
            ) from None
        raise BayesGumError(
            f"predict: {o.name} cannot be evaluated at these values: {str(error).rstrip('.')}. "
            "Give new values for all of its data, each of which needs a name, or write the formula "
            'out, as predict({"y": ...}).'
        ) from None
    parts = [_order_as_data(o, values, part) for part in parts]
    parts[0] = build("broadcast", parts[:1], shape)
    moved = replace(o.map_parts(lambda old: parts + old[len(parts) :]), values=np.zeros(shape))
    require_valid_noise(o, moved, "predict")
    return replace(moved, kept=None, labels=_find_labels(o, values, shape))


def restore_missing(o: Observation, part: Quantity) -> Quantity:
    """Undo the selection by which a part lost the elements of the missing readings."""
    if o.kept is None or not part.shape:  # A scalar lost nothing: its indexing is the user's own.
        return part
    step = stated(part)
    is_selection = step.op.name == "take" and len(step.operands) == 1
    return evaluate_stated(step.operands[0]) if is_selection else part


def _move_rows(
    parts: list[Quantity], data: dict[Any, Quantity], replaced: Mapping[Any, Quantity], stop: Any
) -> tuple[list[Quantity], Mapping[Any, Quantity]]:
    """Give the parts the rows of the new `data`. Return them, and what is still to be replaced."""
    for node, new in data.items():
        if node.shape[1:] not in (new.shape, new.shape[1:]):
            raise BayesGumError(f"{node.name} has shape {node.shape}, and its values {new.shape}")
    counts = {len(new) for node, new in data.items() if new.ndim == node.ndim}
    if len(counts - {1}) > 1:
        raise BayesGumError(f"{listing(node.name for node in data)} differ in length")
    rows = {
        node: build("broadcast", [new], (max(counts, default=1), *node.shape[1:]), new.units)
        for node, new in data.items()
    }
    try:
        resizing = Resizing(parts, rows, stop)
        axis = resizing.find_axis(next(filter(resizing.is_changed, parts)))
        moved = [resizing.fit(part, axis) for part in parts]
    except MixedRows:
        if any(new.shape != node.shape for node, new in data.items()):
            raise
        return parts, replaced
    if not counts:  # One row was given without its axis, so the predictions have none either.
        moved = [call("squeeze", q, axis) if q.ndim >= -axis else q for q in moved]
    return moved, {node: new for node, new in replaced.items() if node not in data}


def choose_likelihood(o: Observation, is_moved: bool, place: str) -> Likelihood:
    """Return the likelihood of new readings: rounded and truncated as the old, but not censored."""
    likelihood = o.likelihood
    if not isinstance(likelihood, Recorded):
        return LIKELIHOODS["normal"] if is_moved and likelihood.is_correlated else likelihood
    if not (likelihood.is_rounded or likelihood.is_truncated):
        return likelihood.plain
    _, _, *settings = likelihood.recording
    if is_moved and any(np.size(x) > 1 for x in settings):
        raise BayesGumError(
            f"{place}: the resolution or the truncation of {o.name} differs between readings, so "
            "that of a new one is not known. Leave the noise out."
        )
    return likelihood


def _add_noise(o: Observation, model: Model, is_moved: bool) -> Quantity:
    """Return new readings of `o`, as a function of its parts and of a hidden input."""
    likelihood, shape = choose_likelihood(o, is_moved, "predict"), o.values.shape
    name = _name_noise(o, model)
    if not likelihood.is_additive or not (likelihood.is_correlated or o.dof.is_constant):
        key = Input(name, Rectangular, [literal(0), literal(1)], kind=LATENT)
        return _Simulation(likelihood, str(o.name)).apply([*o.parts, key], shape)
    distribution = likelihood.error_distribution(o.dof.detail)
    parameters = list(map(literal, vars(distribution).values()))
    errors: Quantity = Input(name, type(distribution), parameters, shape=shape, kind=LATENT)
    if isinstance(likelihood, CorrelatedNormal):
        errors = likelihood.correlate(errors, o.dof)
    return o.prediction + o.spread * errors


class _Simulation(MissingFunction):
    """Draws from a likelihood, given its parts and a random key. A file keeps only the draws."""

    def __init__(self, likelihood: Likelihood, name: str) -> None:
        super().__init__(f"the noise of {name}")
        self._likelihood = likelihood

    def evaluate(self, node: Quantity, arrays: list[Array]) -> Array:
        prediction, spread, dof, key = arrays
        rng = np.random.default_rng(list(hashlib.sha256(key.tobytes()).digest()))
        size = (*node.shape, trial_count(arrays))
        return self._likelihood.simulate(rng, prediction, spread, dof, size)

    def pullback(self, node: Quantity, cotangent: Quantity, positions: list[int]) -> list[Quantity]:
        raise NotApplicableError(
            f"predict: {self.label} is not an error that adds to the prediction, so the law of "
            "propagation cannot describe a new reading. Use posterior, or leave the noise out."
        )
