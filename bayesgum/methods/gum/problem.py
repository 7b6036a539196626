"""Observation equations as a weighted least-squares problem (NPL 9.14)."""

from __future__ import annotations

import functools

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.derivatives import pullback
from bayesgum.engine.estimates import inputs_of, typical_value
from bayesgum.engine.evaluation import Feed
from bayesgum.engine.vector_function import VectorFunction, split
from bayesgum.errors import BayesGumError, NotApplicableError, listing
from bayesgum.graph.quantity import Quantity, literal, placeholder
from bayesgum.methods.gum.propagation import MeasuredInputs
from bayesgum.model.canonical import CanonicalModel, gather_elements
from bayesgum.model.observation import Observation


class FitProblem:
    """The whitened `residuals` as a function of the `variables`: unknowns, then adjusted inputs.

    Attributes
    ----------
    observations, sample_sds : list of Observation
        Those that are fitted, and the observed standard deviations, which tell only of `scales`.
    unknowns, scales : list of Input
        The unknowns in the predictions, and those that only size the noise.
    adjusted, held : MeasuredInputs
        The measured inputs that the fit may move, and the others.
    readings, free : int
        The number of readings, and of elements of the `unknowns`.
    values, weights, targets : list of Quantity
        Placeholders in the `residuals` for the readings, their standard uncertainties and the
        estimates of the adjusted inputs, so that Monte Carlo can perturb them.
    restated : list of (Input, ndarray, ndarray)
        Each measured input that a constraint was solved for, a flat mask of the elements whose
        estimates became readings, and the rows of those readings.
    noise : VectorFunction
        The readings' standard uncertainties as a function of the `scales`.
    """

    def __init__(self, canonical: CanonicalModel, adjust: bool, moments: bool = False) -> None:
        observations = [o.to_normal() for o in canonical.observations]
        for observation in observations:
            _require_least_squares(observation)
        self.observations = [o for o in observations if o.likelihood.is_additive]
        self.sample_sds = [o for o in observations if o.likelihood.is_sample_sd]
        predicted = inputs_of(o.prediction for o in self.observations)
        self.unknowns = [item for item in predicted if item.prior]
        self.scales = [
            item for item in canonical.inputs if item.prior and item not in self.unknowns
        ]
        self.readings = sum(o.values.size for o in self.observations)
        self.free = sum(item.size for item in self.unknowns)
        measured = [item for item in canonical.inputs if not item.prior]
        # With no reading to spare, the fit has no reason to move anything.
        movable = set(predicted) if adjust and self.readings > self.free else set()
        self.adjusted = MeasuredInputs([item for item in measured if item in movable], moments)
        self.held = MeasuredInputs([item for item in measured if item not in movable], moments)
        self.holds_predictors = not set(predicted).isdisjoint(self.held.inputs)
        self.variables = [*self.unknowns, *self.adjusted.inputs]
        if not self.variables:
            raise NotApplicableError(
                "least squares has nothing to fit: no prediction holds an unknown or an input "
                "that may be adjusted. Use posterior."
            )
        self.values = [placeholder(o.values.shape) for o in self.observations]
        self.weights = [placeholder(o.values.shape) for o in self.observations]
        positions = split(np.arange(self.readings), self.values).values()
        self.restated = [
            (canonical.restated[o.id], o.kept.ravel(), rows)
            for o, rows in zip(self.observations, positions, strict=True)
            if o.id in canonical.restated and o.kept is not None
        ]
        self.targets = [placeholder(item.shape) for item in self.adjusted.inputs]
        rows = [
            o.whiten(o.prediction - values, u)
            for o, values, u in zip(self.observations, self.values, self.weights, strict=True)
        ]
        u_of_adjusted = split(self.adjusted.u, self.adjusted.inputs).values()
        pairs = zip(self.adjusted.inputs, self.targets, u_of_adjusted, strict=True)
        rows += [(item - target) / u for item, target, u in pairs]
        self.residuals = VectorFunction(rows, self.variables)
        self.noise = VectorFunction(
            [_standard_uncertainty(o) for o in self.observations], self.scales
        )

    @functools.cached_property
    def gradient(self) -> VectorFunction:
        """The gradient Jᵀ r of half the sum of squares, as a function of the variables."""
        rows = self.residuals.outputs
        return VectorFunction(pullback(rows, rows, self.variables), self.variables)

    def start(self) -> tuple[Array, Array]:
        """Return first guesses of the variables and of the scales."""
        guesses = [
            gather_elements(inputs, lambda item: typical_value(item, item.distribution)[0])
            for inputs in (self.unknowns, self.scales)
        ]
        return np.concatenate([guesses[0], self.adjusted.values]), guesses[1]

    def inputs_at(self, x: Array) -> dict[Quantity, Array]:
        """Return the values of all inputs but the scales, with the variables at `x`."""
        return {
            **split(x[:, None], self.variables),
            **split(self.held.values[:, None], self.held.inputs),
        }

    def given(self, u: Array) -> dict[Quantity, Array]:
        """Return the feed of `residuals` for the stated data, with the readings' uncertainties."""
        return {
            **{
                leaf: o.values[..., None]
                for leaf, o in zip(self.values, self.observations, strict=True)
            },
            **split(u[:, None], self.weights),
            **split(self.adjusted.values[:, None], self.targets),
            **split(self.held.values[:, None], self.held.inputs),
        }

    def uncertainties(self, scales: Array, others: Feed) -> Array:
        """Return each reading's standard uncertainty, for these scales and other inputs."""
        u = self.noise(scales[:, None], others)[:, 0]
        if not (is_valid := (u > 0) & np.isfinite(u)).all():
            names = listing(item.name for item in inputs_of(self.noise.outputs))
            raise BayesGumError(
                f"the u of a reading is {u[~is_valid][0]:.3g} at the current "
                f"values of {names}. Give starts that make it positive, or wrap it in abs()."
            )
        return u


def _require_least_squares(observation: Observation) -> None:
    likelihood, dof = observation.likelihood, observation.dof
    if not (likelihood.is_additive or likelihood.is_sample_sd):
        raise NotApplicableError(
            f"{observation.name} has {likelihood.description}, which least squares does not "
            "describe. Use posterior."
        )
    if likelihood.is_correlated and not dof.is_constant:
        raise NotApplicableError(
            f"the correlation of the readings of {observation.name} is uncertain, so least squares "
            "has no weights for them. Use posterior, or give the correlation a fixed value."
        )
    if not dof.is_constant or (
        likelihood.is_additive and not np.isfinite(noise_factor(observation)).all()
    ):
        raise NotApplicableError(
            f"the noise of {observation.name} has no known standard deviation for least squares "
            "to weight by: its degrees of freedom are uncertain, or 2 or fewer. Use posterior."
        )


def noise_factor(observation: Observation) -> Array:
    """Return the ratio of a reading's standard deviation to its likelihood's spread."""
    return observation.likelihood.error_sd(observation.dof.detail)


def _standard_uncertainty(observation: Observation) -> Quantity:
    return observation.for_each_value(observation.spread * literal(noise_factor(observation)))
