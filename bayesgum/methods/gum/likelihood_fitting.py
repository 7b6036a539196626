"""Find the maximum of a likelihood, or show that it has none."""

from __future__ import annotations

import contextlib
import functools
import operator
from dataclasses import replace

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.estimates import inputs_of, typical_value
from bayesgum.engine.vector_function import VectorFunction, split
from bayesgum.errors import BayesGumError, NotApplicableError, listing
from bayesgum.graph.quantity import literal
from bayesgum.methods.checks import format_values
from bayesgum.methods.gum.damped_newton import Minimum, minimise
from bayesgum.methods.gum.fitting import fit
from bayesgum.methods.gum.problem import FitProblem
from bayesgum.methods.gum.propagation import MeasuredInputs
from bayesgum.methods.gum.starts import draw_starts, support_limits
from bayesgum.model.canonical import CanonicalModel, elements_of, gather_elements
from bayesgum.model.likelihoods import LIKELIHOODS
from bayesgum.model.likelihoods.links import log_of
from bayesgum.model.observation import Observation
from bayesgum.numerics.factorisation import row_norms
from bayesgum.results.warning import ResultWarning

#: Each step takes a dense Hessian, so more inputs than this are left to the posterior.
_MAX_ELEMENTS = 500
#: Of this many dispersed points, the best few serve as further starts.
_SCATTERED, _BEST_SCATTERED = 64, 3
#: The log likelihood is tested this many u from its maximum: at the ends of a 95 % interval.
_K = 1.96
#: There, the root of twice its fall should be k too. If it is below this, there is no maximum.
_FLAT_ROOT = 0.1


class LikelihoodProblem:
    """The negative log likelihood, `cost`, as a function of the `variables`.

    They are the `unknowns`, and then the `adjusted` inputs. `given` has the `held` ones' estimates.
    """

    def __init__(self, canonical: CanonicalModel, adjust: bool, moments: bool) -> None:
        self.observations = canonical.observations
        for o in self.observations:
            if not o.likelihood.plain.is_smooth:
                raise NotApplicableError(
                    f"this model needs maximum likelihood, but the {o.likelihood.description} of "
                    f"{o.name} has corners, so there is no information matrix. Use posterior."
                )
        observed = inputs_of(canonical.observed_parts)
        self.unknowns = [item for item in observed if item.prior]
        measured = [item for item in canonical.inputs if not item.prior]
        movable = set(observed) if adjust else set()
        self.adjusted = MeasuredInputs([item for item in measured if item in movable], moments)
        self.held = MeasuredInputs([item for item in measured if item not in movable], moments)
        self.variables = [*self.unknowns, *self.adjusted.inputs]
        self.inputs = [*self.variables, *self.held.inputs]
        if not self.variables or sum(item.size for item in self.inputs) > _MAX_ELEMENTS:
            raise NotApplicableError(
                f"maximum likelihood fits from 1 to {_MAX_ELEMENTS} unknowns and inputs, and "
                f"this model has {'more' if self.variables else 'none to adjust'}. Use posterior."
            )
        terms = [-o.log_likelihood().sum() for o in self.observations]
        estimates, u = (
            split(x, self.adjusted.inputs) for x in (self.adjusted.values, self.adjusted.u)
        )
        terms += [(((q - estimates[q]) / u[q]) ** 2).sum() / 2 for q in self.adjusted.inputs]
        self.cost = VectorFunction([functools.reduce(operator.add, terms)], self.variables)
        self.given = split(self.held.values[:, None], self.held.inputs)
        self.names = elements_of(self.variables)
        predicting = inputs_of(o.prediction for o in self.observations)
        #: Marks the variables that only size the noise.
        self.is_scale = (
            gather_elements(self.variables, lambda q: q.prior and q not in predicting) > 0
        )


def find_maximum(problem: LikelihoodProblem) -> tuple[Minimum, list[ResultWarning]]:
    """Return the highest maximum from several starts, and a warning if it has a rival."""
    is_positive = support_limits(problem.variables)[0][:, 0] >= 0
    is_positive &= gather_elements(problem.variables, lambda item: item.prior) > 0
    ends = [minimise(problem.cost, x, problem.given, is_positive) for x in _list_starts(problem)]
    if not ends:
        raise NotApplicableError(
            "maximum likelihood found no values at which the readings are possible. Check the "
            f"model, give {listing(problem.names)} starts where it is defined, or use posterior."
        )
    loose = [_find_loose(problem, end) for end in ends]
    found = [end for end, rows in zip(ends, loose, strict=True) if not rows.any()]
    if not found:
        rows = loose[int(np.argmin([end.cost for end in ends]))]
        raise NotApplicableError(
            f"the likelihood has no maximum in {list_marked(problem.names, rows)}: "
            "it levels off, or rises up to a limit. So it does if all values are censored on one "
            "side, if a predictor separates the successes from the failures, or if other values "
            "predict the same readings. Give limits or a proper prior, and use posterior."
        )
    # Of equal maxima, such as mirror images, the first is the one that the user's start leads to.
    least = min(end.cost for end in found)
    best = next(end for end in found if end.cost < least + 1e-6)
    u = row_norms(best.factor)
    for end in found:
        if end.cost < least + _K**2 / 2 and (np.abs(end.x - best.x) > u).any():
            point = format_values(
                (q.name, split(end.x, problem.variables)[q]) for q in problem.unknowns
            )
            message = (
                f"Another solution fits about as well: {point}. This result describes one only. "
                "Give limits that exclude the other, and use posterior."
            )
            return best, [ResultWarning("multiple_solutions", message)]
    return best, []


def _list_starts(problem: LikelihoodProblem) -> list[Array]:
    """Return the user's start, a rough fit by least squares, and the best of dispersed points."""
    own = gather_elements(problem.unknowns, lambda q: typical_value(q, q.distribution)[0])
    starts = [np.concatenate([own, problem.adjusted.values])]
    with contextlib.suppress(BayesGumError):  # The other starts may do without it.
        stand_ins = [_as_least_squares(o) for o in problem.observations if o.likelihood.has_values]
        rough = FitProblem(CanonicalModel({}, tuple(stand_ins)), adjust=False)
        fitted = split(fit(rough).x, rough.variables)
        at = split(starts[0], problem.variables)
        starts.append(gather_elements(problem.variables, lambda q: fitted.get(q, at[q])))
    low, high = support_limits(problem.variables)
    scattered = draw_starts(problem.variables, starts[-1], _SCATTERED, np.random.default_rng(0))
    scattered = np.hstack([scattered, np.clip(0, low, high)])
    order = np.argsort(problem.cost(scattered, problem.given)[0])
    starts += list(scattered.T[order[:_BEST_SCATTERED]])
    return [x for x in starts if np.isfinite(problem.cost(x[:, None], problem.given)).all()]


def _as_least_squares(o: Observation) -> Observation:
    """Take the values for normal readings of equal weight; on a log scale, if they are positive."""
    values, prediction = o.values, o.likelihood.centre(o.prediction, o.spread)
    if o.likelihood.plain.lowest == 0 and not o.likelihood.is_count and (values > 0).all():
        values, prediction = np.log(values), log_of(prediction)
    plain = {"likelihood": LIKELIHOODS["normal"], "spread": literal(1), "dof": literal(np.inf)}
    return replace(o, values=values, prediction=prediction, **plain)  # type: ignore[arg-type]


def compute_roots(problem: LikelihoodProblem, end: Minimum, directions: Array) -> Array:
    """Return the root of twice the fall of the log likelihood, k steps either way along each."""
    points = end.x[:, None] + _K * np.hstack([directions, -directions])
    falls = np.nan_to_num(problem.cost(points, problem.given)[0] - end.cost, nan=np.inf)
    return np.sqrt(2 * np.maximum(falls, 0)).reshape(2, -1)


def profile_directions(end: Minimum) -> Array:
    """Return, for each variable, the step that changes it by its u as the others follow it."""
    return np.asarray(end.factor @ end.factor.T / row_norms(end.factor))


def _find_loose(problem: LikelihoodProblem, end: Minimum) -> Array:
    """Mark the variables that `end` does not confine. There are none at a true maximum."""
    if end.unsettled.any():
        return end.unsettled
    # Where the likelihood only levels off, the last step points along the plateau.
    directions = np.column_stack([profile_directions(end), end.heading])
    is_flat = compute_roots(problem, end, directions).min(axis=0) < _FLAT_ROOT
    is_flat[-1] &= end.heading.any()
    return is_flat[:-1] | (is_flat[-1] & (np.abs(end.heading) > row_norms(end.factor) / 2))


def list_marked(names: list[str], marks: Array) -> str:
    """List the `names` whose `marks` are true, for a message."""
    return listing(names[index] for index in np.flatnonzero(marks))
