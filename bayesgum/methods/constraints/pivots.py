"""Check a set of constraints, and choose the elements that they are to be solved for."""

from __future__ import annotations

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions import Flat, Normal
from bayesgum.engine.estimates import inputs_of, typical_values
from bayesgum.engine.evaluation import Feed, Program
from bayesgum.engine.vector_function import VectorFunction, join, split
from bayesgum.errors import BayesGumError, NotApplicableError, listing
from bayesgum.graph.input import Input
from bayesgum.graph.quantity import Quantity
from bayesgum.methods.stages import find_resampled
from bayesgum.model.canonical import gather_elements
from bayesgum.model.observation import Observation

#: A column or a row of the Jacobian follows from others if less than this share of it is new.
_DEPENDENT = 1e-9
#: The search for a point that meets the constraints weights them so many times as heavily as the
#: readings, in turn. It has found one if none is missed by this share of a standard uncertainty.
_WEIGHTS, _MAX_MISCLOSURE = (1.0, 1e2, 1e4), 1e-3
#: With more variables than this in the readings, that search does without them.
_MAX_VARIABLES = 500


class Constraints:
    """The `misclosures`, which must be zero, about a point `x` of the `inputs` that they hold.

    `names` has one entry for each element of the misclosures. `scales` is the rough uncertainty of
    each element of `x`, or 1 where none is known. `given` holds values for any placeholders.
    """

    def __init__(self, misclosures: list[Quantity], names: list[str], given: Feed) -> None:
        self.names, everything = names, inputs_of(misclosures)
        values, spreads = typical_values(everything)
        # The index by which an earlier result's draws are chosen has no derivative.
        indices = find_resampled(misclosures)
        self.inputs = [item for item in everything if item.id not in indices]
        self._given = {**given, **{item: value[..., None] for item, value in values.items()}}
        self.misclosures = VectorFunction(misclosures, self.inputs)
        self.x = gather_elements(self.inputs, values.get)
        self.scales = gather_elements(self.inputs, lambda q: 1 if q.prior else spreads[q])

    def is_linear_in(self, inputs: list[Input]) -> bool:
        """Tell whether these inputs enter linearly, with exact coefficients."""
        return not inputs or VectorFunction(self.misclosures.outputs, inputs).has_constant_jacobian

    def linearise(self) -> tuple[Array, Array]:
        """Return the misclosures at `x`, and their Jacobian."""
        x = self.x[:, None]
        values = self.misclosures(x, self._given)[:, 0]
        if not len(x):
            return values, np.zeros((len(values), 0))
        jacobian = self.misclosures.jacobian(x, self._given)[..., 0]
        if (undefined := ~np.isfinite(values + jacobian.sum(axis=1))).any():
            raise BayesGumError(
                f"the constraint {self._name(undefined)} is undefined at the start. Give the "
                "unknowns starts where it is defined."
            )
        return values, jacobian

    def approach(self, observations: list[Observation]) -> dict[str, Array]:
        """Move `x` to about where the constraints hold and the readings are fitted best.

        This is the method of weighting (Lawson and Hanson 1974, chapter 22). Returns the value
        there of each input that took part, by name.
        """
        from scipy.optimize import least_squares

        self.linearise()  # It refuses a start at which they are undefined.
        rows, inputs, given = _build_residuals(self.misclosures, observations)
        function = VectorFunction([*self.misclosures.outputs, *rows], inputs)
        x, count = join([given[q] for q in inputs], inputs, (1,))[:, 0], len(self.names)
        low, high = np.hstack([find_limits(item).reshape(2, -1) for item in inputs])

        def differentiate(x: Array) -> Array:
            jacobian = function.jacobian(x[:, None], given)[..., 0]
            return np.nan_to_num(jacobian, posinf=0, neginf=0)

        for weight in _WEIGHTS:
            jacobian, weights = differentiate(x), np.ones(function.rows)
            norms = np.linalg.norm(jacobian[count:], axis=0)
            scales = 1 / np.where(norms > 0, norms, 1 / np.where(x != 0, np.abs(x), 1))
            sizes = np.linalg.norm(jacobian[:count] * scales, axis=1)
            weights[:count] = weight / np.where(sizes > 0, sizes, 1)
            x = least_squares(
                lambda x, w=weights: w * function(x[:, None], given)[:, 0],
                x,
                lambda x, w=weights: w[:, None] * differentiate(x),
                (low, high),
                x_scale=scales,
                xtol=1e-15,
            ).x
        point, of_inputs = split(x, inputs), split(scales, inputs)
        self.x = gather_elements(self.inputs, point.get)
        self.scales = gather_elements(self.inputs, of_inputs.get)
        return {item.name: point[item] for item in inputs}

    def require_met(self) -> None:
        """Refuse constraints that `approach` could not meet."""
        values, jacobian = self.linearise()
        allowed = _MAX_MISCLOSURE * np.linalg.norm(jacobian * self.scales, axis=1)
        if (missed := np.abs(values) > allowed).any():
            raise BayesGumError(
                f"no values were found that meet the constraint {self._name(missed)}. If the "
                "constraints contradict each other or the limits, remove one, or give it a u above "
                "zero. If not, give the unknowns starts that nearly meet them."
            )

    def choose_pivots(self) -> list[int]:
        """Choose an element of `x` for each constraint, by Gram-Schmidt with column pivoting."""
        values, jacobian = self.linearise()
        sizes = np.abs(jacobian * self.scales).max(axis=1, initial=0)
        sizes[sizes == 0] = 1
        remaining = jacobian * self.scales / sizes[:, None]
        norms = np.linalg.norm(remaining, axis=0)
        rounding = np.abs(jacobian) @ np.abs(self.x) + np.abs(values)
        self._require_independent(
            remaining[:, norms > 0] / norms[norms > 0], values / sizes, rounding / sizes
        )
        parents = set(inputs_of(q for item in self.inputs for q in item.operands))
        ranks = gather_elements(self.inputs, lambda q: np.inf if q in parents else _rank(q))
        pivots = []
        for _ in self.names:
            lengths = np.linalg.norm(remaining, axis=0)
            usable = np.where(lengths > _DEPENDENT * norms, ranks, np.inf)
            if usable.min() == np.inf:
                raise NotApplicableError(
                    f"the constraint {listing(self.names)} can be solved only for a parameter of "
                    "another input that it holds. Write that parameter in terms of the rest."
                )
            pivots.append(pivot := int(np.argmax(np.where(usable == usable.min(), lengths, 0))))
            direction = remaining[:, pivot] / lengths[pivot]
            remaining = remaining - np.outer(direction, direction @ remaining)
        return pivots

    def _require_independent(self, jacobian: Array, values: Array, rounding: Array) -> None:
        """Refuse rows of which a combination, beside their `values`, holds no input."""
        padded = np.hstack([jacobian, np.zeros((len(jacobian), len(jacobian)))])
        vectors, singular, _ = np.linalg.svd(padded, full_matrices=False)
        combinations = vectors[:, singular < _DEPENDENT]
        if not combinations.size:
            return
        conflict = combinations @ (combinations.T @ values)
        if is_contrary := np.abs(conflict).max() > _DEPENDENT * rounding.max():
            combinations = conflict[:, None] / np.abs(conflict).max()
        involved = np.abs(combinations).max(axis=1) > _DEPENDENT**0.5
        names = self._name(involved)
        if np.count_nonzero(involved) == 1:
            raise BayesGumError(
                f"the constraint {names} {'never' if is_contrary else 'always'} holds, since no "
                "unknown or uncertain input changes it. Remove it, or give it a u above zero."
            )
        cause = (
            "contradict each other" if is_contrary else "are redundant: one follows from the rest"
        )
        raise BayesGumError(
            f"the constraints {names} {cause}. Remove one, or give it a u above zero: a u of zero "
            "makes a value an exact constraint."
        )

    def _name(self, marked: Array) -> str:
        return listing(self.names[row] for row in np.flatnonzero(marked))


def _rank(item: Input) -> int:
    """Rank an input as a pivot. The less that is known of it, the less there is to carry over."""
    if item.prior:
        return 0 if item.family is Flat and not np.isfinite(find_limits(item)).any() else 1
    return 2 if item.family is Normal else 3


def find_limits(item: Input) -> Array:
    """Return the low and the high limit of each element of an unknown. Others have none."""
    is_limited = item.prior and not item.is_hierarchical
    ends = item.distribution.support() if is_limited else (-np.inf, np.inf)
    return np.array([np.broadcast_to(end, item.shape) for end in ends], dtype=float)


def _build_residuals(
    misclosures: VectorFunction, observations: list[Observation]
) -> tuple[list[Quantity], list[Input], dict[Quantity, Array]]:
    """Return the readings' and measured inputs' residuals, their variables, and a start for all."""
    fitted = [o for o in observations if o.likelihood.is_additive]
    if sum(item.size for item in inputs_of(o.prediction for o in fitted)) > _MAX_VARIABLES:
        fitted = []
    roots = [*misclosures.outputs, *(o.prediction for o in fitted)]
    values, spreads = typical_values(inputs_of([*roots, *(o.spread for o in fitted)]))
    rows = [(o.prediction - o.values) / Program([o.spread], 0)(values)[0] for o in fitted]
    rows = [row for row in rows if np.isfinite(Program([row], 0)(values)[0]).all()]
    indices = find_resampled(roots)
    inputs = [item for item in inputs_of(roots) if item.id not in indices]
    rows += [(item - values[item]) / spreads[item] for item in inputs if not item.prior]
    return rows, inputs, {item: value[..., None] for item, value in values.items()}
