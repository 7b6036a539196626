"""Find the minimum of χ² for fixed weights, and make sure that it is one.

The residuals r are whitened, so r·r is χ². With the Jacobian J = QR, the length of Qᵀr is that of
the next Gauss-Newton step in standard uncertainties. The tolerances here are in those two units.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.evaluation import Feed, first_invalid
from bayesgum.engine.vector_function import split
from bayesgum.errors import BayesGumError, NotApplicableError, listing
from bayesgum.methods.checks import describe_step, format_values, is_quick
from bayesgum.methods.gum.factors import factorise
from bayesgum.methods.gum.marquardt import is_sparse, minimise_each
from bayesgum.methods.gum.mirrors import reflect_towards_start
from bayesgum.methods.gum.problem import FitProblem
from bayesgum.methods.gum.starts import draw_starts, support_limits
from bayesgum.model.canonical import elements_of
from bayesgum.numerics.factorisation import Factorisation
from bayesgum.numerics.krylov import span_krylov

_EPS = np.finfo(float).eps
#: Gauss-Newton refinement ends once a step is not this much shorter than the one before.
_MIN_CONTRACTION = 0.9
_MAX_REFINEMENTS = 30
#: Two values of χ² are equal if they differ by this share, plus this much. Each minimiser stops a
#: little short of its minimum.
_TIE_SHARE = 1e-6
_TIE_CHI_SQUARED = 1e-3
#: A first minimum is stationary if its next step is below this share of the residuals' length.
_STATIONARY_SHARE = 1e-5
#: The final solution's next step must be below this many standard uncertainties, plus this share
#: of the residuals' length. No quoted digit then depends on it.
_MAX_FINAL_STEP = 1e-4
_MAX_FINAL_STEP_SHARE = 1e-7
#: Another minimum is a rival if its χ² is within this of the best: a likelihood ratio of 1 to 150.
_RIVAL_CHI_SQUARED = 10.0
#: Minima nearer to each other than this many standard uncertainties are one and the same.
_MIN_RIVAL_DISTANCE = 0.5
#: The search for other minima has this many operations for each iteration, to share among starts.
_SEARCH_OPERATIONS = 200_000
#: A large fit's Hessian is examined in so many directions, which find its extreme eigenvalues.
_KRYLOV_DIRECTIONS = 24
#: The most steps of Levenberg-Marquardt that a large fit takes towards one minimum.
_MAX_SPARSE_STEPS = 500


class Point(NamedTuple):
    """The variables `x`, with the residuals `r` and the Jacobian's `factors` there."""

    x: Array
    r: Array
    factors: Factorisation

    @property
    def step_length(self) -> float:
        """The length of the next Gauss-Newton step, in standard uncertainties."""
        return float(np.linalg.norm(self.factors.q.T @ self.r))

    @property
    def rounding(self) -> float:
        """The length of a step that is only rounding error."""
        return rounding_error(self.x, self.factors)


def rounding_error(x: Array, factors: Factorisation) -> float:
    """Return the change in the residuals, generously bounded, that the rounding of `x` causes."""
    return float(64 * _EPS * np.linalg.norm(factors.column_norms * x))


def find_first_minimum(problem: FitProblem, start: Array, given: Feed) -> Array:
    """Minimise from the user's start, or from dispersed ones if the model is undefined or flat."""
    residuals = problem.residuals
    has_values = np.isfinite(residuals(start[:, None], given)).all()
    defined = has_values and factorise(residuals, start, given) is not None
    if defined and residuals.is_linear:
        return start
    x = minimise(problem, start, given) if defined else start
    if defined and _is_stationary(problem, x, given):
        return x
    ends, costs = _minimise_from_dispersed_starts(problem, start, given)
    if len(costs) and (
        not defined or costs.min() <= np.square(residuals(x[:, None], given)).sum() + 1e-9
    ):
        return minimise(problem, ends[:, np.argmin(costs)], given)
    if defined:
        return x
    cause = "their derivatives"
    if not has_values:
        feed = {**{q: v[..., 0] for q, v in given.items()}, **split(start, problem.variables)}
        cause = describe_step(*first_invalid(residuals.outputs, feed))
    raise BayesGumError(
        f"the predictions are undefined at the start, {format_point(problem, start)}, because of "
        f"{cause}. Give the unknowns a start where they are defined."
    )


def minimise(problem: FitProblem, start: Array, given: Feed) -> Array:
    """Minimise χ² by SciPy's trust-region method, as far as rounding allows."""
    from scipy.optimize import least_squares

    if is_sparse(problem.residuals, start[:, None], given):  # SciPy's would need a full Jacobian.
        return minimise_each(problem.residuals, start[:, None], given, _MAX_SPARSE_STEPS)[0][:, 0]

    def jacobian(x: Array) -> Array:
        values = problem.residuals.jacobian(x[:, None], given)[..., 0]
        return np.nan_to_num(values, posinf=0, neginf=0)

    with np.errstate(all="ignore"):
        return least_squares(
            lambda x: problem.residuals(x[:, None], given)[:, 0],
            start,
            jacobian,
            x_scale="jac",
            ftol=1e-15,
            xtol=1e-15,
            gtol=None,
            max_nfev=3000,
        ).x


def _minimise_from_dispersed_starts(
    problem: FitProblem, centre: Array, given: Feed
) -> tuple[Array, Array]:
    """Return the minima that were reached, as columns, and their χ². A costly model gets fewer."""
    residuals = problem.residuals
    operations = (residuals.program.cost + residuals.rows * residuals.columns) * residuals.columns
    affordable = int(np.clip(_SEARCH_OPERATIONS // operations, 4, 48))
    count = affordable if is_quick(residuals.outputs) else 2
    starts = draw_starts(problem.variables, centre, count, np.random.default_rng(0))
    starts[problem.free :] = centre[problem.free :, None]  # Adjusted inputs are known well enough.
    ends, costs, converged = minimise_each(residuals, starts, given, 60 if count > 4 else 20)
    return ends[:, converged], costs[converged]


def _is_stationary(problem: FitProblem, x: Array, given: Feed) -> bool:
    """Tell whether χ² has no slope at `x`, and the Jacobian there has full rank."""
    if (factors := factorise(problem.residuals, x, given)) is None or factors.dependent_columns():
        return False
    point = Point(x, problem.residuals(x[:, None], given)[:, 0], factors)
    tolerance = _STATIONARY_SHARE * np.linalg.norm(point.r) + point.rounding + 1e-9
    return bool(point.step_length <= tolerance)


def refine(problem: FitProblem, x: Array, given: Feed) -> Point:
    """Take Gauss-Newton steps for as long as they shrink.

    They gain the last digits, where χ² is too flat to guide a minimiser.
    """
    best, factors = None, None
    for _ in range(_MAX_REFINEMENTS):
        r = problem.residuals(x[:, None], given)[:, 0]
        if factors is None or not problem.residuals.is_linear:
            factors = factorise(problem.residuals, x, given)
            if factors is None or not np.isfinite(r).all():
                break
            if best is None and (dependent := factors.dependent_columns()):
                raise explain_unidentified(problem, x, given, dependent)
        point = Point(x, r, factors)
        if best is not None and not _is_improvement(point, best):
            break
        best = point
        x = x - factors.solve(r)
    if best is None:
        raise NotApplicableError(
            f"a prediction's derivative does not exist at {format_point(problem, x)}. Use "
            "posterior."
        )
    return best


def _is_improvement(new: Point, old: Point) -> bool:
    is_no_worse = new.r @ new.r <= old.r @ old.r * (1 + _TIE_SHARE) + new.rounding**2
    return bool(is_no_worse) and new.step_length < _MIN_CONTRACTION * old.step_length


def explain_unidentified(
    problem: FitProblem, x: Array, given: Feed, columns: list[int]
) -> BayesGumError:
    """Explain why the Jacobian's `columns` are dependent: only at `x`, or everywhere."""
    elements = elements_of(problem.variables)
    names = listing(elements[column] for column in columns)
    elsewhere = draw_starts(problem.variables, problem.start()[0], 12, np.random.default_rng(0))
    for factors in (factorise(problem.residuals, other, given) for other in elsewhere.T):
        if factors is not None and not factors.dependent_columns():
            return NotApplicableError(
                f"least squares ends at {format_point(problem, x)}, where the predictions do not "
                f"respond to {names}: the equations cannot be inverted there. Check that the model "
                "can produce the readings, try another start, or use posterior."
            )
    low, high = support_limits(problem.variables)
    posterior_may_exist = (
        all(item.distribution.proper for item in problem.unknowns)
        or (np.isfinite(low) | np.isfinite(high))[columns].any()
    )
    return (NotApplicableError if posterior_may_exist else BayesGumError)(
        f"the observations do not identify {names}: other values predict the same readings, so "
        "the equations cannot be inverted. Add an observation, fix one of them, or state what is "
        "known of it with a distribution. If a predictor is far from zero beside its range, as a "
        "Unix time is, subtract a reference value from it."
    )


def search_other_minima(
    problem: FitProblem, point: Point, given: Feed
) -> tuple[Array | None, Array]:
    """Return a better minimum than `point` or None, and the best one's rivals as columns."""
    x, r, factors = point
    if problem.residuals.is_linear or not problem.free:
        return None, np.empty((len(x), 0))
    ends, costs = _minimise_from_dispersed_starts(problem, x, given)
    ends, costs = np.column_stack([x, ends]), np.concatenate([[r @ r], costs])
    low, high = support_limits(problem.unknowns)
    inside = ((ends[: problem.free] >= low) & (ends[: problem.free] <= high)).all(axis=0)
    # Limits are ignored within a minimum, but they do choose between equally good ones.
    scores = costs * (1 + _TIE_SHARE) + np.where(inside, 0, _RIVAL_CHI_SQUARED) + _TIE_CHI_SQUARED
    scores[0] -= 2 * (_TIE_SHARE * costs[0] + _TIE_CHI_SQUARED)  # The user's start wins a tie.
    if best := int(np.argmin(scores)):
        ends[:, best] = reflect_towards_start(problem, ends[:, best], given)
    offsets = factors.r @ (factors.column_norms[:, None] * (ends - ends[:, [best]]))
    distinct = np.linalg.norm(offsets, axis=0) > _MIN_RIVAL_DISTANCE + 1e4 * point.rounding
    rivals = ends[:, distinct & inside & (costs < costs[best] + _RIVAL_CHI_SQUARED)]
    return (minimise(problem, ends[:, best], given) if distinct[0] else None), rivals


def require_minimum(problem: FitProblem, point: Point, given: Feed) -> None:
    """Refuse a point at which χ² still falls, or which is a saddle or a maximum."""
    length = np.linalg.norm(point.r)
    tolerance = _MAX_FINAL_STEP + _MAX_FINAL_STEP_SHARE * length + point.rounding
    is_minimum = bool(point.step_length <= tolerance)
    fits_exactly = length <= 1e-6 + point.rounding
    if is_minimum and not problem.residuals.is_linear and not fits_exactly:
        # The true Hessian by differences, in units that make the linearised one the identity.
        factor, x = point.factors.covariance_factor(), point.x[:, None]
        step = max(1e-3, 1e3 * point.rounding)

        def times_hessian(shifts: Array) -> Array:
            ahead, behind = (problem.gradient(x + h * shifts, given) for h in (step, -step))
            return np.asarray(factor.T @ (ahead - behind) / (2 * step))

        if isinstance(factor, np.ndarray):
            hessian = times_hessian(factor)
        else:
            first = np.random.default_rng(0).standard_normal(len(x))
            basis = span_krylov(lambda v: times_hessian(factor @ v), first, _KRYLOV_DIRECTIONS)
            hessian = basis.T @ times_hessian(factor @ basis)
        if np.isfinite(hessian).all():
            is_minimum = np.linalg.eigvalsh(hessian + hessian.T)[0] > 0
    if not is_minimum:
        raise NotApplicableError(
            f"least squares found no minimum; it stopped at {format_point(problem, point.x)}. "
            "Give starts nearer the solution, check that the model can produce the readings, or "
            "use posterior."
        )


def format_point(problem: FitProblem, x: Array) -> str:
    """Write the variables at `x` with their names, for a message."""
    names = [item.name for item in problem.variables]
    return format_values(zip(names, split(x, problem.variables).values(), strict=True))
