"""The log posterior density over variables without limits, and its derivatives."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.vector_function import VectorFunction, split
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity, call
from bayesgum.graph.rewriting import substitute
from bayesgum.methods.posterior.coordinates import Coordinate
from bayesgum.methods.posterior.problem import Problem, total
from bayesgum.model.canonical import gather_elements
from bayesgum.model.observation import Observation


class Target:
    """Points v have a row for each element of the problem's inputs, and a column for each trial."""

    def __init__(self, problem: Problem, reference: Array) -> None:
        coordinates = {item: Coordinate(item) for item in problem.inputs}
        replaced: dict[Quantity, Quantity] = {}
        charts = []
        for item, coordinate in coordinates.items():
            parameters = substitute(item.operands, replaced)
            charts.append(
                coordinate.chart(
                    item.family(*(q.detail if q.is_constant else q for q in parameters))
                )
            )
            replaced[item] = charts[-1].x
        observations = [
            o.map_parts(lambda parts: substitute(parts, replaced)) for o in problem.observations
        ]
        prior = total([chart.log_density for chart in charts])
        self.log_density = prior + total([o.log_likelihood() for o in observations])
        # First, so that pickling meets each node after its operands and does not recurse.
        self._nodes = walk([self.log_density])
        self.problem, self._coordinates = problem, list(coordinates.values())
        self.variables = [coordinate.v for coordinate in self._coordinates]
        self._exact = self._guide = VectorFunction([self.log_density], self.variables)
        if problem.has_walls:
            self._guide = VectorFunction(
                [prior + total(list(map(_softened, observations)))], self.variables
            )
            self._excess = VectorFunction(
                [-total([o.distance_outside() for o in observations])], self.variables
            )
        self._natural = VectorFunction([chart.x for chart in charts], self.variables)
        self._inverse = VectorFunction([chart.inverse for chart in charts], problem.inputs)
        self.is_logarithmic = (
            gather_elements(problem.inputs, lambda i: coordinates[i].below | coordinates[i].above)
            > 0
        )
        self.is_two_sided = (
            gather_elements(problem.inputs, lambda i: coordinates[i].below & coordinates[i].above)
            > 0
        )
        self.is_effect = gather_elements(problem.inputs, lambda i: coordinates[i].is_effect) > 0
        self.is_open = problem.mask(problem.improper) & self.is_logarithmic & ~self.is_two_sided
        self.width, self.cost = self._exact.program.width, self._exact.program.cost
        self.place(reference, np.zeros(problem.size))

    def place(self, reference: Array, precision: Array) -> None:
        """Put v = 0 at `reference`. For random effects, these describe their likelihood."""
        self.reference, self.precision = reference, precision
        self.given = {
            **split(reference[:, None], [coordinate.reference for coordinate in self._coordinates]),
            **split(precision[:, None], [coordinate.precision for coordinate in self._coordinates]),
        }

    def __call__(self, v: Array) -> Array:
        """The log density; −∞ where the model is undefined."""
        return self._in_chunks(self._exact, v)

    def guide(self, v: Array) -> Array:
        """The log density with rectangular noise made normal, so that it has a slope to follow."""
        return self._in_chunks(self._guide, v)

    def excess(self, v: Array) -> Array:
        """Zero where all readings lie within their half-widths, and more negative the less
        they do.
        """
        return self._in_chunks(self._excess, v)

    def has_run_away(self, v: Array) -> Any:
        """Where an unknown is 10⁴³ times too large or small to be anything but endless."""
        return self.is_open[:, None] & (np.abs(v) > 100)

    def natural(self, v: Array) -> Array:
        return self._natural(v, self.given)

    def unconstrained(self, x: Array) -> Array:
        return self._inverse(x, self.given)

    def gradient(self, v: Array) -> Array:
        """Of `guide`."""
        return self._guide.gradient(v, self.given)

    def second_order(self, v: Array, directions: Array) -> tuple[Array, Array]:
        """The `gradient`, and the Hessian times `directions`, of the shape (rows, k, trials)."""
        return self._guide.second_order(v, directions, self.given)

    def _in_chunks(self, function: VectorFunction, v: Array) -> Array:
        step = max(2**18 // self.width, 1)
        values = np.empty(v.shape[1])
        for at in range(0, len(values), step):
            values[at : at + step] = function(v[:, at : at + step], self.given)[0]
        return np.where(np.isfinite(values), values, -np.inf)


def _softened(o: Observation) -> Quantity:
    if not o.likelihood.has_hard_limits:
        return o.log_likelihood()
    u = o.likelihood.standard_uncertainty(o.prediction, o.spread)
    return -0.5 * ((o.prediction - o.values) / u) ** 2 - call("log", o.spread)
