"""Find the least-squares solution, and make sure that it is one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions.base import special
from bayesgum.engine.estimates import inputs_of
from bayesgum.engine.evaluation import Feed, first_invalid
from bayesgum.engine.vector_function import split
from bayesgum.errors import BayesGumError, NotApplicableError, listing
from bayesgum.methods.checks import example, is_quick, step_name
from bayesgum.methods.gum.marquardt import minimise_each
from bayesgum.methods.gum.noise_scales import NoiseScales
from bayesgum.methods.gum.problem import FitProblem
from bayesgum.methods.gum.starts import dispersed, limits
from bayesgum.model.canonical import elements_of
from bayesgum.numerics.factorisation import Factorisation
from bayesgum.results.gum import Fit
from bayesgum.results.warning import ResultWarning

_EPS = np.finfo(float).eps
# Another minimum is a rival if its χ² is within this of the best.
_RIVAL = 10.0


@dataclass(frozen=True, eq=False)
class Solution:
    """A fit. `u` holds the readings' uncertainties, and `owner` the scale of each, or −1."""

    x: Array
    scales: Array
    scale_dof: Array
    owner: Array
    u: Array
    factors: Factorisation
    #: False for a scale whose readings are fitted exactly, so that it is really zero.
    scatters: Array
    fit: Fit
    warnings: list[ResultWarning]


def fit(problem: FitProblem, explore: bool = True) -> Solution:
    """Iterate between the fit and the weights; then, to `explore`, look for other minima."""
    x, scales = problem.start()
    noise = NoiseScales(problem, scales, problem.surroundings(x))
    u = problem.uncertainties(scales, problem.surroundings(x))
    if problem.residuals.rows < problem.residuals.columns:
        raise _unidentified(problem, x, problem.given(u), list(range(problem.free)))
    x = _first_minimum(problem, x, problem.given(u))
    reweighted = any(
        item.prior or item in problem.variables for item in inputs_of(problem.noise.outputs)
    )
    others: Array | None = None
    for _ in range(500):
        given = problem.given(u)
        x, r, factors = _polished(problem, x, given)
        better, dof = noise.updated(scales, r, np.square(factors.q).sum(axis=1))
        scatters = _scatters(problem, noise, r, x, factors, better)
        scales = np.where(scatters, better, scales)
        before, u = u, problem.uncertainties(scales, problem.surroundings(x))
        change = u / before
        if not reweighted or np.abs(change - 1).max() < 1e-9 or _is_common(problem, change):
            given = problem.given(u)
            x, r, factors = _polished(problem, x, given)
            if others is not None or not explore:
                break
            best, others = _search(problem, x, r, given, factors)
            if best is x:
                break
            x = best
        elif not problem.residuals.is_linear:
            x = _minimised(problem, x, problem.given(u))
    else:
        raise NotApplicableError(
            f"least squares cannot settle the noise ({listing(noise.names) or 'u'}): weights and "
            "fit keep changing each other. Use posterior."
        )
    _require_minimum(problem, x, r, given, factors)
    summary = _summary(problem, r)
    doubts = [*_rivals(problem, x, others), *_misfit(summary), *_no_scatter(noise, scatters)]
    return Solution(x, scales, dof, noise.owner, u, factors, scatters, summary, doubts)


def _is_common(problem: FitProblem, change: Array) -> bool:
    """Whether all weights changed by one factor, which leaves the solution where it is."""
    return not problem.adjusted.inputs and bool(np.ptp(change) <= 1e-12 * change[0])


def _scatters(
    problem: FitProblem,
    noise: NoiseScales,
    r: Array,
    x: Array,
    factors: Factorisation,
    scales: Array,
) -> Array:
    """A scale that falls to rounding error would take all the weight, or divide by zero."""
    if len(scales) == 1 and (noise.owner == 0).all() and not problem.adjusted.inputs:
        return scales > 0
    rounding = 4 * _EPS * np.abs(factors.q @ factors.r) @ np.abs(factors.column_norms * x)
    real = (np.abs(r) > rounding)[: problem.readings]
    for index, name in enumerate(noise.names):
        if not problem.deviations and not real[noise.owner == index].any():
            raise NotApplicableError(
                f"least squares drives {name} to zero, since its readings can be fitted exactly. "
                "Give it a value, or a prior and use posterior."
            )
    return scales > 0


def _first_minimum(problem: FitProblem, start: Array, given: Feed) -> Array:
    """From the user's start; from dispersed ones if the model is undefined or flat there."""
    residuals = problem.residuals
    defined = np.isfinite(residuals(start[:, None], given)).all()
    defined = defined and np.isfinite(residuals.jacobian(start[:, None], given)).all()
    if defined and residuals.is_linear:
        return start
    x = _minimised(problem, start, given) if defined else start
    if defined and _is_stationary(problem, x, given):
        return x
    ends, costs, done = _from_dispersed(problem, start, given)
    if done.any():
        best = _minimised(problem, ends[:, np.flatnonzero(done)[np.argmin(costs[done])]], given)
        if not defined or costs[done].min() <= np.square(residuals(x[:, None], given)).sum() + 1e-9:
            return best
    if not defined:
        feed = {**{q: v[..., 0] for q, v in given.items()}, **split(start, problem.variables)}
        finite = np.isfinite(residuals(start[:, None], given)).all()
        cause = (
            "their derivatives" if finite else step_name(*first_invalid(residuals.outputs, feed))
        )
        raise BayesGumError(
            f"the predictions are undefined at the start, {_shown(problem, start)}, because of "
            f"{cause}. Give the unknowns a start where they are defined."
        )
    return x


def _minimised(problem: FitProblem, start: Array, given: Feed) -> Array:
    from scipy.optimize import least_squares

    def slopes(x: Array) -> Array:
        return np.nan_to_num(
            problem.residuals.jacobian(x[:, None], given)[..., 0], posinf=0, neginf=0
        )

    with np.errstate(all="ignore"):
        return least_squares(
            lambda x: problem.residuals(x[:, None], given)[:, 0],
            start,
            slopes,
            x_scale="jac",
            ftol=1e-15,
            xtol=1e-15,
            gtol=None,
            max_nfev=3000,
        ).x


def _is_stationary(problem: FitProblem, x: Array, given: Feed) -> bool:
    slopes = problem.residuals.jacobian(x[:, None], given)[..., 0]
    if not np.isfinite(slopes).all() or (factors := Factorisation(slopes)).dependent_columns():
        return False
    r = problem.residuals(x[:, None], given)[:, 0]
    return bool(
        np.linalg.norm(factors.q.T @ r) <= 1e-5 * np.linalg.norm(r) + _rounding(x, factors) + 1e-9
    )


def _rounding(x: Array, factors: Factorisation) -> float:
    return float(64 * _EPS * np.linalg.norm(factors.column_norms * x))


def _polished(problem: FitProblem, x: Array, given: Feed) -> tuple[Array, Array, Factorisation]:
    """Gauss-Newton steps for as long as they shrink: the sum of squares is too flat to
    guide these.
    """
    best: tuple[float, Array, Array, Factorisation] | None = None
    factors = None
    for _ in range(30):
        r = problem.residuals(x[:, None], given)[:, 0]
        if factors is None or not problem.residuals.is_linear:
            slopes = problem.residuals.jacobian(x[:, None], given)[..., 0]
            if not (np.isfinite(slopes).all() and np.isfinite(r).all()):
                break
            factors = Factorisation(slopes)
            if best is None and (loose := factors.dependent_columns()):
                raise _unidentified(problem, x, given, loose)
        pull = float(np.linalg.norm(factors.q.T @ r))
        if best is not None and not (
            pull < 0.9 * best[0]
            and r @ r <= best[2] @ best[2] * (1 + 1e-6) + _rounding(x, factors) ** 2
        ):
            break
        best = pull, x, r, factors
        x = x - factors.solve(r)
    if best is None:
        raise NotApplicableError(
            f"a prediction's derivative does not exist at {_shown(problem, x)}. Use posterior."
        )
    return best[1:]


def _unidentified(problem: FitProblem, x: Array, given: Feed, columns: list[int]) -> BayesGumError:
    names = listing(elements_of(problem.variables)[column] for column in columns)
    elsewhere = dispersed(problem.variables, problem.start()[0], 12, np.random.default_rng(0))
    for slopes in np.moveaxis(problem.residuals.jacobian(elsewhere, given), -1, 0):
        if np.isfinite(slopes).all() and not Factorisation(slopes).dependent_columns():
            return NotApplicableError(
                f"least squares ends at {_shown(problem, x)}, where the predictions do not "
                f"respond to {names}: the equations cannot be inverted there. Check that the model "
                "can produce the readings, try another start, or use posterior."
            )
    low, high = limits(problem.variables)
    bounded = (
        all(item.distribution.proper for item in problem.unknowns)
        or (np.isfinite(low) | np.isfinite(high))[columns].any()
    )
    return (NotApplicableError if bounded else BayesGumError)(
        f"the observations do not identify {names}: other values predict the same readings, so "
        "the equations cannot be inverted. Add an observation, fix one of them, or state what is "
        "known of it with a distribution."
    )


def _from_dispersed(problem: FitProblem, centre: Array, given: Feed) -> tuple[Array, Array, Array]:
    residuals = problem.residuals
    work = (residuals.program.cost + residuals.rows * residuals.columns) * residuals.columns
    count = int(np.clip(200_000 // work, 4, 48)) if is_quick(residuals.outputs) else 2
    starts = dispersed(problem.variables, centre, count, np.random.default_rng(0))
    starts[problem.free :] = centre[problem.free :, None]
    return minimise_each(residuals, starts, given, iterations=60 if count > 4 else 20)


def _search(
    problem: FitProblem, x: Array, r: Array, given: Feed, factors: Factorisation
) -> tuple[Array, Array]:
    """The best minimum within the limits, which is `x` itself in a tie, and its rivals."""
    if problem.residuals.is_linear or not problem.free:
        return x, np.empty((len(x), 0))
    ends, costs, done = _from_dispersed(problem, x, given)
    ends, costs = np.column_stack([x, ends[:, done]]), np.concatenate([[r @ r], costs[done]])
    low, high = limits(problem.unknowns)
    inside = ((ends[: problem.free] >= low) & (ends[: problem.free] <= high)).all(axis=0)
    # Limits are ignored within a minimum, but they do choose between equally good ones.
    scores = costs * (1 + 1e-6) + np.where(inside, 0, _RIVAL) + 1e-3
    scores[0] -= 2e-6 * costs[0] + 2e-3
    first = int(np.argmin(scores))
    apart = np.linalg.norm(
        factors.r @ (factors.column_norms[:, None] * (ends - ends[:, [first]])), axis=0
    )
    distinct = apart > 0.5 + 1e4 * _rounding(x, factors)
    rivals = ends[:, distinct & inside & (costs < costs[first] + _RIVAL)]
    return (_minimised(problem, ends[:, first], given) if distinct[0] else x), rivals


def _require_minimum(
    problem: FitProblem, x: Array, r: Array, given: Feed, factors: Factorisation
) -> None:
    pull, size = np.linalg.norm(factors.q.T @ r), np.linalg.norm(r)
    sound = bool(pull <= 1e-4 + 1e-7 * size + _rounding(x, factors))
    if sound and not problem.residuals.is_linear and size > 1e-6 + _rounding(x, factors):
        # The true Hessian, in units where that of the linearised problem is the identity.
        root = factors.covariance_factor()
        step = max(1e-3, 1e3 * _rounding(x, factors))
        ahead, behind = (problem.gradient(x[:, None] + h * root, given) for h in (step, -step))
        hessian = root.T @ (ahead - behind) / (2 * step)
        sound = not np.isfinite(hessian).all() or np.linalg.eigvalsh(hessian + hessian.T)[0] > 0
    if not sound:
        raise NotApplicableError(
            f"least squares found no minimum; it stopped at {_shown(problem, x)}. Give starts "
            "nearer the solution, check that the model can produce the readings, or use posterior."
        )


def _shown(problem: FitProblem, x: Array) -> str:
    return example((item.name, values) for item, values in split(x, problem.variables).items())  # type: ignore[attr-defined]


def _summary(problem: FitProblem, r: Array) -> Fit:
    dof = problem.readings - problem.free
    tested = dof > 0 and not problem.scales and not problem.holds_predictors
    return Fit(float(r @ r), dof, float(special().chdtrc(dof, r @ r)) if tested else None)


def _rivals(problem: FitProblem, x: Array, others: Array | None) -> list[ResultWarning]:
    if others is None or not others.size:
        return []
    message = (
        f"Another solution fits about as well: {_shown(problem, others[:, 0])}. This result "
        "describes one only. Give limits that exclude the other, or use posterior."
    )
    return [ResultWarning("multiple_solutions", message)]


def _misfit(summary: Fit) -> list[ResultWarning]:
    if summary.p_value is None or summary.p_value >= 0.001:
        return []
    message = (
        f"The readings scatter more than their u allows: χ² is {summary.chi_squared:.4g} on "
        f"{summary.dof} degrees of freedom, so the uncertainties are too small. Check the model "
        "and look for outliers, or make u an unknown_scale."
    )
    return [ResultWarning("poor_fit", message)]


def _no_scatter(noise: NoiseScales, scatters: Array) -> list[ResultWarning]:
    message = (
        f"The readings are fitted exactly, so {listing(noise.names)} and the uncertainties that "
        "follow from it are zero. Give u a value, such as that of the instrument's resolution."
    )
    return [] if scatters.all() else [ResultWarning("exact_fit", message)]
