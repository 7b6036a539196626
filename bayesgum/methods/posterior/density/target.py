"""The log posterior density of the unconstrained variables."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions import LogFlat
from bayesgum.engine.vector_function import VectorFunction, split
from bayesgum.graph.quantity import Quantity, build, call
from bayesgum.graph.rewriting import substitute
from bayesgum.methods.checks import is_quick
from bayesgum.methods.posterior.density.centring import fit_centring
from bayesgum.methods.posterior.density.coordinates import Coordinate, Transform
from bayesgum.methods.posterior.density.effect_forms import find_form
from bayesgum.methods.posterior.density.linear_effects import LinearEffects
from bayesgum.methods.posterior.density.problem import Problem, mask_rows, total
from bayesgum.methods.posterior.density.rounding import bound_rounding
from bayesgum.model.canonical import elements_of, gather_elements
from bayesgum.model.observation import Observation
from bayesgum.ops.external import FunctionFailure

# Beyond a hard limit of the noise, the log density falls by this for each half-width. Tempering
# can follow that slope, and the probability that leaks past the limit is below any other error.
_WALL_SLOPE = 1e9
# Trials are evaluated in chunks of about this many numbers, which stay in the processor's cache.
_CHUNK_NUMBERS = 2**18
_MIN_CHUNK = 16
# A log density is fragile if it is in doubt by this much anywhere. Below the second number even a
# sound formula is, and no harm comes of it.
_FRAGILE, _HOPELESS = 0.1, -1e12


class Target:
    """The density of the `inputs` that remain once the linear `effects` are integrated out.

    Points v and x have a row for each element of those inputs, and a column for each trial.

    An unknown with an improper prior also has a *magnitude*: the logarithm of its distance from
    zero or from its limit. The density is zero where a magnitude lies outside `window`.
    """

    def __init__(self, problem: Problem, effects: LinearEffects | None = None) -> None:
        self.problem, self.effects = problem, effects
        self.inputs = [q for q in problem.inputs if not effects or q not in effects.inputs]
        self.rows, self.names = problem.mask(self.inputs), elements_of(self.inputs)
        self.size = len(self.names)
        self.coordinates = [Coordinate(item) for item in self.inputs]
        self.variables = [coordinate.v for coordinate in self.coordinates]

        replaced: dict[Quantity, Quantity] = {}
        transforms, terms = [], []
        for item, coordinate in zip(self.inputs, self.coordinates, strict=True):
            parameters = substitute(item.operands, replaced)
            distribution = item.family(*(q.detail if q.is_constant else q for q in parameters))
            transform, density = coordinate.build(distribution)
            transforms.append(transform)
            terms.append(density)
            replaced[item] = transform.x
        terms += [
            _log_likelihood(o.map_parts(lambda parts: substitute(parts, replaced)))
            for o in problem.observations
            if not effects or o not in effects.observations
        ]
        #: Without the marginal likelihood of the `effects`.
        self.log_density = total(terms)
        unknowns = [q for q in self.inputs if not q.distribution.proper]
        pairs = zip(self.coordinates, transforms, strict=True)
        magnitudes = [_magnitude(c, transform) for c, transform in pairs if c.item in unknowns]
        self._density = VectorFunction([self.log_density, *magnitudes], self.variables)
        self._constrain = VectorFunction([t.x for t in transforms], self.variables)
        self._unconstrain = VectorFunction([t.inverse for t in transforms], self.inputs)
        self.width = self._density.program.width + (effects.width if effects else 0)
        self.cost = self._density.program.cost + (effects.cost if effects else 0)

        scaled = effects.scaled if effects else []
        self.magnitude_names = [*elements_of(unknowns), *(item.name for item in scaled)]
        #: The rows of v whose magnitudes come first.
        self.improper_rows = np.flatnonzero(mask_rows(self.inputs, unknowns))
        #: The power of each magnitude in the prior probability of a decade: 0 for 1/σ, 1 for flat.
        self.powers = np.append(
            gather_elements(unknowns, lambda q: q.family is not LogFlat), [q.size for q in scaled]
        )
        self.window = np.tile([[[-np.inf]], [[np.inf]]], (1, len(self.powers), 1))
        self.low, self.high = self.gather(lambda c: c.low), self.gather(lambda c: c.high)
        self.is_effect = self.gather(lambda c: c.is_effect) > 0
        # An external function's rounding is unknown.
        written = [
            o.prediction
            for o in problem.observations
            if not o.likelihood.has_values and is_quick([o.prediction])
        ]
        #: The sum of the log densities that the user wrote out, if there are any.
        self.written = total(written) if written else None
        self._is_fragile = False
        self._place(self.gather(Coordinate.first_origin), np.zeros(self.size))

    def gather(self, what: Callable[[Coordinate], Any]) -> Array:
        """Return one number for each row, from a function of its coordinate."""
        return np.concatenate([[], *(c.item.per_element(what(c)) for c in self.coordinates)])

    def __call__(self, v: Array) -> Array:
        """Return the log density, which is −∞ where the model is undefined."""
        return self.evaluate(v)[0]

    def evaluate(self, v: Array) -> Array:
        """Return the log density in the first row, and the magnitudes in the others."""
        with np.errstate(all="ignore"):
            values = self._map_chunks(self._evaluate_chunk, v, 1 + len(self.powers))
        values[0, ~(np.isfinite(values[0]) & self.is_in_window(values[1:]))] = -np.inf
        return values

    def guard_against_rounding(self, v: Array) -> None:
        """Try the `written` densities at v. If one is fragile, lower them by their error from now.

        The result is never above the true density, so rounding makes no modes. It takes several
        times as long, which sound formulas are spared.
        """
        value, error = self.bound_written(self.constrain(v))
        self._is_fragile = bool(((value > _HOPELESS) & (error > _FRAGILE)).any())

    def bound_written(self, x: Array) -> Array:
        """Return two rows: the sum of the `written` densities, and a bound on its rounding."""
        written = self.written
        assert written is not None
        return self._map_chunks(
            lambda some: np.vstack(bound_rounding(written, split(some, self.inputs))), x, 2
        )

    def is_in_window(self, magnitudes: Array) -> Array:
        return ((magnitudes >= self.window[0]) & (magnitudes <= self.window[1])).all(axis=0)

    def constrain(self, v: Array) -> Array:
        return self._constrain(v, self.given)

    def unconstrain(self, x: Array) -> Array:
        return self._unconstrain(x, self.given)

    def complete(self, x: Array, rng: np.random.Generator) -> Array:
        """Return all of the problem's inputs, with the effects drawn unless x has them already."""
        effects = self.effects
        if effects is None or len(x) == self.problem.size:
            return x
        whole = np.empty((self.problem.size, x.shape[1]))
        whole[self.rows] = x
        with np.errstate(all="ignore"):
            whole[~self.rows] = self._map_chunks(
                lambda some: effects.draw(split(some, self.inputs), some.shape[1], rng),
                x,
                self.problem.size - self.size,
            )
        return whole

    def recentre(self, x: Array, fit_effects: bool = True) -> None:
        """Move the origin to the points `x`, and centre each effect as far as they warrant."""
        origin, precision = np.median(x, axis=1), np.zeros(self.size)
        origin = np.where((origin > self.low) & (origin < self.high), origin, self.origin)
        if fit_effects and self.is_effect.any():
            effects = [c.item for c in self.coordinates if c.is_effect]
            parts = []
            for item in effects:
                form = find_form(item.distribution)
                terms = form.link(item), form.location, form.scale
                parts.append([build("broadcast", [q], item.shape) for q in terms])
            with np.errstate(all="ignore"):
                linked, means, scales = (
                    VectorFunction(list(column), self.inputs)(x)
                    for column in zip(*parts, strict=True)
                )
                fitted = fit_centring(linked, means, scales, x[~self.is_effect])
            origin[self.is_effect], precision[self.is_effect] = fitted
        self._place(origin, precision)

    def _place(self, origin: Array, precision: Array) -> None:
        self.origin = origin
        #: The values of the leaves that place the coordinates.
        self.given = {
            **split(origin[:, None], [c.origin for c in self.coordinates]),
            **split(precision[:, None], [c.precision for c in self.coordinates]),
        }

    def _map_chunks(self, function: Callable[[Array], Array], points: Array, rows: int) -> Array:
        step = max(_CHUNK_NUMBERS // self.width, _MIN_CHUNK)
        values = np.empty((rows, points.shape[1]))
        for start in range(0, points.shape[1], step):
            values[:, start : start + step] = function(points[:, start : start + step])
        return values

    def _evaluate_chunk(self, v: Array) -> Array:
        try:
            values = self._density(v, self.given)
            if self._is_fragile:
                values[0] -= self.bound_written(self.constrain(v))[1]
            if self.effects is None:
                return values
            given = split(self.constrain(v), self.inputs)
            marginal, magnitudes = self.effects.integrate(given, v.shape[1])
        except FunctionFailure:
            # The exploration goes far beyond what an external function was written for.
            if v.shape[1] == 1:
                return np.full((1 + len(self.powers), 1), np.nan)
            return np.hstack([self._evaluate_chunk(column[:, None]) for column in v.T])
        values[0] += marginal
        return np.vstack([values, magnitudes])


def _log_likelihood(observation: Observation) -> Quantity:
    if not observation.likelihood.has_hard_limits:
        return observation.log_likelihood()
    distance = observation.distance_outside()
    at_centre = observation.likelihood.log_density_at_centre(*observation.parts)
    outside = at_centre - _WALL_SLOPE * distance
    return call("where", distance > 0, outside, observation.log_likelihood())


def _magnitude(coordinate: Coordinate, transform: Transform) -> Quantity:
    """Measure from zero if the limits allow it. If not, the Jacobian is the distance from one."""
    has_zero = (coordinate.low < 0) & (coordinate.high > 0)
    return call("where", has_zero, np.log(abs(transform.x)), transform.log_jacobian)
