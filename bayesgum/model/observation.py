"""`Observation`: what was read, what predicts it, and how the readings scatter."""

from __future__ import annotations

import uuid
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.text import printable
from bayesgum.graph.coords.dimension import Labels
from bayesgum.graph.quantity import Quantity, build, call, literal
from bayesgum.model.likelihoods import LIKELIHOODS, Likelihood
from bayesgum.model.likelihoods.recorded import Censoring, Recorded
from bayesgum.units.unit import Unit


@dataclass(frozen=True, eq=False, repr=False)
class Observation:
    """Readings and their statistical model, as `observe` returns them.

    The quantities here carry no units: their numbers are in `units`. `spread` is the likelihood's
    own scale, such as u or a half-width. With a covariance matrix it is the square root of the
    diagonal.

    Examples
    --------
    >>> import bayesgum as bg
    >>> bg.observe(bg.unknown("m"), [10.1, 9.9, 10.0], u=0.1, name="weighings")
    <Observation weighings: 3 values, normal noise>
    """

    name: str | None
    prediction: Quantity
    values: Array
    likelihood: Likelihood
    spread: Quantity
    dof: Quantity
    units: Unit
    #: Lets a later stage see that two results rest on the same readings.
    id: str = field(default_factory=lambda: f"readings/{uuid.uuid4().hex}")
    #: Warnings, as (code, message), for every result that uses these readings.
    notes: tuple[tuple[str, str], ...] = ()
    #: Marks the `values` among those that were given, if missing ones were dropped.
    kept: Array | None = None
    #: The labels of the `values`, if any argument was a labelled quantity.
    labels: Labels = ()

    @printable
    def __repr__(self) -> str:
        noise = self.likelihood.description
        dropped = f" ({self.dropped} missing)" if self.dropped else ""
        return f"<Observation {self.name or ''}: {self.values.size} values{dropped}, {noise}>"

    @property
    def dropped(self) -> int:
        """The number of missing values that were left out."""
        return 0 if self.kept is None else self.kept.size - self.values.size

    @property
    def is_censored(self) -> Array:
        """Marks the values that are limits, and not readings."""
        if isinstance(self.likelihood, Recorded):
            return self.likelihood.is_censored
        return np.zeros(self.values.shape, dtype=bool)

    @property
    def is_one_sided(self) -> Array:
        """Marks the values that are censored on the left or on the right."""
        kinds = self.likelihood.recording.censored if isinstance(self.likelihood, Recorded) else 0
        return np.broadcast_to(np.isin(kinds, [Censoring.LEFT, Censoring.RIGHT]), self.values.shape)

    @property
    def ends(self) -> tuple[Array, Array]:
        """The interval (low, high] that each value stands for. A point has equal ends."""
        if isinstance(self.likelihood, Recorded):
            return self.likelihood.low, self.likelihood.high
        return self.values, self.values

    @property
    def is_exact(self) -> Array:
        """Marks the values with u = 0, which are constraints and not readings."""
        is_zero = self.likelihood.is_normal and self.spread.is_constant and self.spread.detail == 0
        return np.broadcast_to(is_zero, self.values.shape)

    @property
    def parts(self) -> list[Quantity]:
        """The likelihood's parameters: the prediction, the spread and the dof."""
        return [self.prediction, self.spread, self.dof]

    def map_parts(self, rewrite: Callable[[list[Quantity]], list[Quantity]]) -> Observation:
        """Copy this observation, with `rewrite(parts)` for its parts."""
        prediction, spread, dof = rewrite(self.parts)
        return replace(self, prediction=prediction, spread=spread, dof=dof)

    def to_normal(self) -> Observation:
        """Restate the readings with normal noise, if a transform such as a logarithm does that."""
        if not self.likelihood.supports("transform_to_normal"):
            return self
        values, prediction = self.likelihood.transform_to_normal(self.values, self.prediction)
        return replace(self, values=values, prediction=prediction, likelihood=LIKELIHOODS["normal"])

    def for_each_value(self, quantity: Quantity) -> Quantity:
        """Broadcast `quantity` to the shape of the values."""
        return build("broadcast", [quantity], self.values.shape)

    def whiten(self, deviation: Quantity, u: Quantity) -> Quantity:
        """Make deviations from the values uncorrelated and of unit variance, given their `u`."""
        return self.likelihood.whiten(self.for_each_value(deviation / u), self.dof)

    def log_likelihood(self) -> Quantity:
        """Return each value's log density. If they are correlated, it is given those before."""
        return self._evaluate_readings(self.likelihood.log_density)

    def squared_residuals(self) -> Quantity:
        """Return each value's term of χ², if the likelihood supports `squared_residual`."""
        return self._evaluate_readings(self.likelihood.squared_residual)

    def _evaluate_readings(self, term: Callable[..., Quantity]) -> Quantity:
        """Apply a method of the likelihood to each value. A constraint adds nothing."""
        if not (exact := self.is_exact).any():
            return self.for_each_value(term(literal(self.values), *self.parts))
        terms = term(literal(self.values), self.prediction, self.spread + exact, self.dof)
        return call("where", exact, 0.0, terms)

    def distance_outside(self) -> Quantity:
        """Return how far each value lies outside any hard limits, in spreads; zero within."""
        if not self.likelihood.has_hard_limits:
            return literal(np.zeros(self.values.shape))
        distance = self.likelihood.distance_outside(literal(self.values), *self.parts)
        return self.for_each_value(distance)

    def to_pymc(self, pm: Any, name: str, prediction: Any, spread: Any, dof: Any) -> Any:
        """Add the readings to the current model of the module `pm`, given `parts` as tensors."""
        return self.likelihood.to_pymc(pm, name, np.array(self.values), prediction, spread, dof)
