"""A measurement that can be repeated: new readings, and new estimates of the measured inputs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions import LogFlat, StudentT
from bayesgum.engine.estimates import inputs_of, typical_value
from bayesgum.engine.sampling import Sampler
from bayesgum.engine.vector_function import join
from bayesgum.errors import BayesGumError, NotApplicableError, listing, suggestion
from bayesgum.graph.complex_quantity import as_complex
from bayesgum.graph.custom_op import select_trials
from bayesgum.graph.input import Input
from bayesgum.graph.node import element_names
from bayesgum.graph.quantity import Quantity, literal, placeholder, with_unit
from bayesgum.graph.rewriting import substitute
from bayesgum.graph.values import exact_values
from bayesgum.methods.stages import find_resampled
from bayesgum.model.canonical import canonicalise
from bayesgum.model.likelihoods.recorded import Recorded
from bayesgum.model.model import Model
from bayesgum.model.observation import Observation
from bayesgum.units.unit import NUMBER

#: A truth meets a constraint if it misses by less than this share of the largest true value.
_ROUNDING = 1e-9


class DataSets(NamedTuple):
    """Simulated repeats of the measurement. The last axis of every array runs over them."""

    #: The true value of each of the experiment's `elements`, and of each of its `unknowns`.
    truth: Array
    unknowns: list[Array]
    #: The values of the experiment's `leaves`, and of its observations.
    estimates: list[Array]
    readings: list[Array]
    seeds: Array

    def select(self, runs: Any) -> DataSets:
        """Return the repeats at these positions, or in this slice."""
        groups = ([select_trials(x, runs) for x in group] for group in self[1:4])
        return DataSets(self.truth[:, runs], *groups, self.seeds[runs])  # type: ignore[call-arg, arg-type]


class Experiment:
    """A model whose inputs have the true values in `truth`.

    Attributes
    ----------
    template : Model
        The model with placeholders, the `leaves`, for each measured input's estimate and for the
        ratio of a type A uncertainty to the stated one. Its outputs are the measurands.
    elements, units : list of str
        The names and units of the measurands' elements.
    unknowns : list of Input
        The inputs that are not measured, and so keep their distributions as priors.
    """

    def __init__(self, model: Model, truth: Any) -> None:
        measurands = {name: model.reported[name] for name in model.measurands}
        # The degrees of equivalence of a consensus have the stated values built in.
        if "consensus" in model.notes:
            measurands = {name: q for name, q in measurands.items() if name in model.inputs}
        parts = [part for observation in model.observations for part in observation.parts]
        if find_resampled([*measurands.values(), *parts]):
            raise NotApplicableError(
                "characterise cannot repeat the measurement behind joint draws, as from an earlier "
                "result. State both stages in one model, or use multivariate_normal."
            )
        if censored := [str(o.name) for o in model.observations if o.is_censored.any()]:
            raise NotApplicableError(
                f"characterise cannot repeat {listing(censored)}, since the model does not say "
                "which new readings would be censored. Leave censored out."
            )
        self.elements = [e for name, q in measurands.items() for e in element_names(name, q.shape)]
        self.units = [q.unit or "" for q in measurands.values() for _ in range(q.size)]
        measured = _list_measured(model)
        self.unknowns = [item for item in model.inputs.values() if item not in measured]
        self._stated = {item: typical_value(item, item.distribution)[0] for item in measured}
        self._truth = {**self._stated, **_parse_truth(model, truth)}
        correlated = {item for group in model.correlated for item in group.inputs}
        if missing := [
            item.name
            for item in self.unknowns
            if item not in self._truth and (item in correlated or not item.distribution.proper)
        ]:
            raise BayesGumError(
                f"characterise: truth has no value for {listing(missing)}. Give one, as in "
                f'{{"{missing[0]}": 1.0}}.'
            )
        roots = substitute([*measurands.values(), *self.unknowns, *parts], dict(model.duplicates))
        self._true_values = Sampler(roots, given=self._truth)
        inputs = canonicalise(model, reported={item.name: item for item in measured})
        self._errors = Sampler([inputs.reported[item.name] for item in measured])
        self._type_a = {q for q in measured if q.family is StudentT and q not in correlated}
        self.leaves: list[Quantity] = []
        self.template = self._build_template(model, measurands)

    def _build_template(self, model: Model, measurands: dict[str, Quantity]) -> Model:
        moved: dict[Quantity, Quantity] = {}
        for item, stated in self._stated.items():
            deviation = with_unit(item, NUMBER) - stated
            self.leaves.append(estimate := placeholder(item.shape))
            if item in self._type_a:
                self.leaves.append(ratio := placeholder(item.shape))
                deviation = ratio * deviation
            moved[item] = estimate + deviation
        moved |= {copy: moved[item] for copy, item in model.duplicates.items() if item in moved}
        # An output may not take the name of an input, unless it is that input.
        names = [name if q in self.unknowns else f"{name} " for name, q in measurands.items()]
        return _rebuild(model, dict(zip(names, measurands.values(), strict=True)), moved)

    def simulate(self, rng: np.random.Generator, runs: int) -> DataSets:
        """Repeat the measurement `runs` times."""
        given = {item: value[..., None] for item, value in self._truth.items()}
        values = iter(self._true_values(rng, runs, given))
        measurands = list(self.template.outputs.values())
        truth = join([next(values) for _ in measurands], measurands, (runs,))
        unknowns = [next(values) for _ in self.unknowns]
        readings, size = [], max((np.abs(x).max() for x in given.values()), default=0)
        for o in self.template.observations:
            mean, spread, dof = (next(values) for _ in o.parts)
            if not np.isfinite(mean).all():
                raise BayesGumError(
                    f"characterise: the prediction of {o.name} is undefined at the truth. Give "
                    "values at which it is defined."
                )
            exact, stated = o.is_exact[..., None], o.values[..., None]
            new = o.likelihood.simulate(rng, mean, spread, dof, (*o.values.shape, runs))
            if (exact & ~np.isclose(new, stated, _ROUNDING, _ROUNDING * size)).any():
                raise BayesGumError(
                    f"characterise: the truth does not meet the constraint {o.name}. Give true "
                    "values that do."
                )
            readings.append(np.where(exact, stated, new))
        if not np.isfinite(truth).all():
            name = self.elements[np.flatnonzero(~np.isfinite(truth).all(axis=1))[0]]
            raise BayesGumError(f"characterise: {name} is undefined at the truth. Change it.")
        estimates = []
        for (item, stated), drawn in zip(
            self._stated.items(), self._errors(rng, runs), strict=True
        ):
            if item in self._type_a:  # The mean and the variance of new normal readings.
                t, shape = item.over_trials(), (*item.shape, runs)
                estimates.append(given[item] + t.scale * rng.standard_normal(shape))  # type: ignore[attr-defined]
                estimates.append(np.sqrt(rng.chisquare(t.dof, shape) / t.dof))  # type: ignore[attr-defined]
            else:  # The truth lies about the new estimate as the input lies about the stated one.
                estimates.append(given[item] - (drawn - stated[..., None]))
        return DataSets(truth, unknowns, estimates, readings, rng.integers(2**48, size=runs))

    def build_model(self, data: DataSets) -> Model:
        """State the model of the first repeat in `data`."""
        pairs = zip(self.leaves, data.estimates, strict=True)
        known = {leaf: literal(values[..., 0]) for leaf, values in pairs}
        readings = [values[..., 0].astype(float) for values in data.readings]
        return _rebuild(self.template, self.template.outputs, known, readings)


def _rebuild(
    model: Model,
    outputs: Mapping[str, Quantity],
    replaced: dict[Quantity, Quantity],
    readings: list[Array] | None = None,
) -> Model:
    observations = [o.map_parts(lambda q: substitute(q, replaced)) for o in model.observations]
    if readings is not None:
        observations = list(map(_replace_readings, observations, readings))
    copies = dict(zip(outputs, substitute(list(outputs.values()), replaced), strict=True))
    return Model(copies, observations=observations, correlations=model.correlations)


def _replace_readings(observation: Observation, values: Array) -> Observation:
    if isinstance(likelihood := observation.likelihood, Recorded):  # It holds the values too.
        likelihood = Recorded(likelihood.plain, values, likelihood.recording)
    return replace(observation, values=values, likelihood=likelihood)


def _list_measured(model: Model) -> list[Input]:
    """List the inputs whose distributions describe the error of a measurement of their own."""
    predictions = [*model.outputs.values(), *(o.prediction for o in model.observations)]
    used = {item.id for item in inputs_of(predictions)}
    hyperparameters = inputs_of(q for item in model.inputs.values() for q in item.operands)
    used -= {item.id for item in hyperparameters}
    return [
        item
        for item in model.inputs.values()
        if item.id in used and not item.prior and not item.is_hierarchical
    ]


def _parse_truth(model: Model, truth: Any) -> dict[Input, Array]:
    if not isinstance(truth, Mapping):
        raise BayesGumError('characterise: truth must map inputs to values, as in {"mu": 1.0}.')
    found = {}
    for key, value in truth.items():
        name = str(getattr(key, "name", key))
        parts = {name: value}
        if f"{name}.real" in model.inputs:
            parts = dict(
                zip([f"{name}.real", f"{name}.imag"], as_complex(value).parts, strict=True)
            )
        for part, number in parts.items():
            if (item := model.inputs.get(part)) is None:
                raise BayesGumError(
                    f"characterise: truth names {part!r}, which is no input or unknown of the "
                    f"model. {suggestion(part, model.inputs)}"
                )
            values = exact_values(number, item.units, f"characterise: the truth of {part}")
            if values.shape not in ((), item.shape):
                raise BayesGumError(
                    f"characterise: the truth of {part} has shape {values.shape}, but the input "
                    f"has shape {item.shape}. Give one value for each element, or one for all."
                )
            if item.family is LogFlat and (values <= 0).any():
                raise BayesGumError(f"characterise: {part} is a scale. Give a truth above zero.")
            found[item] = np.broadcast_to(values, item.shape)
    return found
