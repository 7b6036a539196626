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
from bayesgum.methods.gum.propagation import Measured, require_room
from bayesgum.model.canonical import CanonicalModel, gather_elements
from bayesgum.model.observation import Observation


class FitProblem:
    """Whitened residuals as a function of the `variables`: the unknowns, then adjusted inputs.

    The readings, their standard uncertainties and the estimates of adjusted inputs are leaves,
    so that Monte Carlo can perturb them. `scales` are the unknowns that only size the noise.
    """

    def __init__(self, simple: CanonicalModel, adjust: bool, moments: bool = False) -> None:
        for observation in simple.observations:
            _require_least_squares(observation)
        self.observations = [o for o in simple.observations if o.likelihood.is_additive]
        self.deviations = [o for o in simple.observations if o.likelihood.is_sample_sd]
        predicted = inputs_of(o.prediction for o in self.observations)
        self.unknowns = [item for item in predicted if item.prior]
        self.scales = [item for item in simple.inputs if item.prior and item not in self.unknowns]
        self.readings = sum(o.values.size for o in self.observations)
        self.free = sum(item.size for item in self.unknowns)
        measured = [item for item in simple.inputs if not item.prior]
        # With no reading to spare, the fit has no reason to move anything.
        movable = set(predicted) if adjust and self.readings > self.free else set()
        self.adjusted = Measured([item for item in measured if item in movable], moments)
        self.held = Measured([item for item in measured if item not in movable], moments)
        self.holds_predictors = not set(predicted).isdisjoint(self.held.inputs)
        self.variables = [*self.unknowns, *self.adjusted.inputs]
        if not self.variables:
            raise NotApplicableError(
                "least squares has nothing to fit: no prediction holds an unknown or an input "
                "that may be adjusted. Use posterior."
            )
        self.values = [placeholder(o.values.shape) for o in self.observations]
        self.weights = [placeholder(o.values.shape) for o in self.observations]
        self.targets = [placeholder(item.shape) for item in self.adjusted.inputs]
        rows = [
            o.whiten(o.prediction - values, u)
            for o, values, u in zip(self.observations, self.values, self.weights, strict=True)
        ]
        spreads = split(self.adjusted.u, self.adjusted.inputs).values()
        pairs = zip(self.adjusted.inputs, self.targets, spreads, strict=True)
        rows += [(item - target) / u for item, target, u in pairs]
        self.residuals = VectorFunction(rows, self.variables)
        require_room(self.residuals.rows, 8 * self.residuals.columns, "least squares")
        self.noise = VectorFunction(
            [_standard_uncertainty(o) for o in self.observations], self.scales
        )

    @functools.cached_property
    def gradient(self) -> VectorFunction:
        """Jᵀ r."""
        rows = self.residuals.outputs
        return VectorFunction(pullback(rows, rows, self.variables), self.variables)

    def start(self) -> tuple[Array, Array]:
        """First guesses of the variables and of the scales."""
        guesses = [
            gather_elements(inputs, lambda item: typical_value(item, item.distribution)[0])
            for inputs in (self.unknowns, self.scales)
        ]
        return np.concatenate([guesses[0], self.adjusted.values]), guesses[1]

    def surroundings(self, x: Array) -> dict[Quantity, Array]:
        """All inputs but the scales, at the solution `x`."""
        return {
            **split(x[:, None], self.variables),
            **split(self.held.values[:, None], self.held.inputs),
        }

    def given(self, u: Array) -> dict[Quantity, Array]:
        """The leaves of `residuals` for the data as stated, with the readings'
        uncertainties `u`.
        """
        return {
            **{
                leaf: o.values[..., None]
                for leaf, o in zip(self.values, self.observations, strict=True)
            },
            **split(u[:, None], self.weights),
            **split(self.adjusted.values[:, None], self.targets),
            **split(self.held.values[:, None], self.held.inputs),
        }

    def uncertainties(self, scales: Array, around: Feed) -> Array:
        u = self.noise(scales[:, None], around)[:, 0]
        if not ((u > 0) & np.isfinite(u)).all():
            names = listing(item.name for item in inputs_of(self.noise.outputs))
            raise BayesGumError(
                f"the u of a reading is {u[~((u > 0) & np.isfinite(u))][0]:.3g} at the current "
                f"values of {names}. Give starts that make it positive, or wrap it in abs()."
            )
        return u


def _require_least_squares(observation: Observation) -> None:
    likelihood, dof = observation.likelihood, observation.dof
    if not (likelihood.is_additive or likelihood.is_sample_sd):
        raise NotApplicableError(
            f"{observation.name} has {likelihood.name} noise, which least squares does not "
            "describe. Use posterior."
        )
    if not dof.is_constant or (
        likelihood.is_additive and not np.isfinite(noise_factor(observation)).all()
    ):
        raise NotApplicableError(
            f"the noise of {observation.name} has no known standard deviation for least squares "
            "to weight by: its degrees of freedom are uncertain, or 2 or fewer. Use posterior."
        )


def noise_factor(observation: Observation) -> Array:
    """A reading's standard deviation for a spread of one."""
    return observation.likelihood.error_sd(observation.dof.detail)


def _standard_uncertainty(observation: Observation) -> Quantity:
    return observation.for_each_value(observation.spread * literal(noise_factor(observation)))
