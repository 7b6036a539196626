"""The numerical test of whether a GUM result agrees with a sampled one.

One output is judged by the ends of its interval (NPL chapter 8). Several are judged by their
values, their u, the largest eigenvalue of their correlation matrix and the coverage factor of their
ellipsoid (JCGM 102, clause 8).

Arrays of figures hold the value, u, low end and high end of each output in turn, and then, if there
are several outputs, the eigenvalue and the coverage factor. A figure's margin is the half-width of
the 95 % interval of its sampling error.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions.base import special
from bayesgum.results import access
from bayesgum.results.gum import GumResult
from bayesgum.results.sampled import SampledResult
from bayesgum.summaries import batches
from bayesgum.summaries.multivariate import spanning_rows
from bayesgum.summaries.rounding import numerical_tolerance

#: A comparison is decided once the tolerance is this many margins (JCGM 102, 8.3, note 3).
_MARGINS_IN_TOLERANCE = 5
#: It is decided sooner if the difference is this many margins away from the tolerance. That is
#: three standard errors and not two, because the test is repeated as the draws accumulate.
_MARGINS_FROM_TOLERANCE = 1.5
#: A u is inflated by far draws if it is this many times that of a normal distribution with the same
#: interval. Light tails stay below it: at p = 0.95, an arcsine distribution's ratio is 1.39.
_MAX_U_RATIO = 1.5
#: A difference of up to this many units in the last place of a float is rounding error.
_ROUNDING_ULPS = 8
#: Existing draws are split into this many batches, whose scatter gives the standard errors.
#: A margin is that error times Student's t for 31 degrees of freedom.
_BATCHES, _STUDENT_T = 32, 2.04
#: If batches are too short to show an error, assume that the margins must shrink by this factor.
_UNKNOWN_SHORTFALL = 3.0


class Verdict(NamedTuple):
    """The outcome of one comparison."""

    #: None while sampling error hides the answer.
    passed: bool | None
    #: One row for each figure: GUM, sampled, difference, tolerance and standard error.
    numbers: Array
    #: The factor by which the margins must still shrink for every figure to be decided.
    shortfall: float


def compute_deciding_margins(differences: Array, tolerances: Array) -> Array:
    """Return the largest margin with which each comparison counts as decided."""
    distances = np.abs(differences - tolerances)
    return np.maximum(tolerances / _MARGINS_IN_TOLERANCE, distances / _MARGINS_FROM_TOLERANCE)


def list_compared_elements(result: GumResult) -> list[str]:
    """List the elements to validate. Noise scales are nuisances, and count only if alone."""
    names = result.model.measurands
    return access.list_elements(result, [n for n in names if n not in result.scales] or names)


class AgreementTest:
    """A GUM result's figures, ready to be compared with sampled ones to `digits` digits of u.

    `rows` are the elements that are compared, and `labels` name the figures that are judged.
    `spanning` picks, among those elements, the ones that make up the ellipsoid.
    """

    def __init__(self, result: GumResult, digits: int, p: float) -> None:
        names = list_compared_elements(result)
        self.rows, self._digits, self._p = access.find_rows(result, names), digits, p
        estimates = [result[name] for name in names]
        figures = [x for e in estimates for x in (e.value, e.u, *e.interval(p))]
        self.spanning: list[int] | None = None
        if len(names) == 1:
            self._judged = [2, 3]
            self.labels = tuple(f"the {end} end of {names[0]}" for end in ("low", "high"))
        else:
            self._judged = [index for index in range(len(figures) + 2) if index % 4 < 2]
            labels = [f"the {figure} of {name}" for name in names for figure in ("value", "u")]
            self.labels = (*labels, "λmax", "the coverage factor")
            covariance = access.compute_covariance(result, self.rows)
            # The slightest curvature gives draws a dimension that the GUM's flat ellipsoid lacks.
            self.spanning = spanning_rows(covariance)
            spanned = [names[row] for row in self.spanning]
            k = result.region(spanned, p).k if spanned else 0.0
            figures += [batches.largest_eigenvalue(covariance), k]
        self._gum_figures = np.array(figures)

    def judge_figures(self, figures: Array, margins: Array, heavy_tailed: list[bool]) -> Verdict:
        """Compare sampled `figures` with the GUM's. `heavy_tailed` has a flag for each output."""
        u = self._choose_tolerance_u(figures, heavy_tailed)
        sizes = np.concatenate([np.repeat(u, 4), figures[4 * len(u) :]])[self._judged]
        tolerances = np.array([numerical_tolerance(size, self._digits) for size in sizes])
        gum, sampled, margins = (x[self._judged] for x in (self._gum_figures, figures, margins))
        differences = np.abs(gum - sampled)
        differences[differences <= _ROUNDING_ULPS * np.spacing(np.abs(gum))] = 0
        numbers = np.column_stack([gum, sampled, differences, tolerances, margins / 2])
        with np.errstate(all="ignore"):
            deciding = compute_deciding_margins(differences, tolerances)
            decided = margins <= deciding
            shortfall = float(np.max((margins / deciding)[~decided], initial=1.0))
        if (decided & (differences > tolerances)).any():
            return Verdict(False, numbers, shortfall)
        return Verdict(True if decided.all() else None, numbers, shortfall)

    def judge_result(self, result: SampledResult) -> Verdict:
        """Compare the draws of a finished result with the GUM's figures."""
        if not result.trusted:
            unknown = np.full(len(self._gum_figures), np.nan)
            numbers = self.judge_figures(unknown, unknown, [True] * len(self.rows)).numbers
            return Verdict(None, numbers, 1.0)
        draws = access.get_draws(result)[self.rows]
        by_batch = np.array([self._summarise(x) for x in np.array_split(draws, _BATCHES, axis=1)])
        u_columns = slice(1, 4 * len(draws), 4)
        by_batch[:, u_columns] = batches.shares_of_u(by_batch[:, u_columns])
        margins = _STUDENT_T * batches.standard_errors(by_batch, _BATCHES)
        heavy_tailed = [result.elements[row] in result.unsettled for row in self.rows]
        verdict = self.judge_figures(self._summarise(draws), margins, heavy_tailed)
        if math.isfinite(verdict.shortfall):
            return verdict
        return verdict._replace(shortfall=_UNKNOWN_SHORTFALL)

    def _summarise(self, draws: Array) -> Array:
        """Return the figures of draws that have one row for each output."""
        marginal = batches.batch_figures(draws, self._p, 1)[:, :4].ravel()
        if len(draws) == 1:
            return marginal
        return np.concatenate([marginal, batches.joint_figures(draws, self._p, self.spanning)])

    def _choose_tolerance_u(self, figures: Array, heavy_tailed: list[bool]) -> Array:
        """Choose the u that sets each tolerance: the sampled one, unless far draws inflate it.

        An inflated u could give a tolerance longer than the interval, and anything would pass.
        """
        end = 4 * len(self.rows)
        _, u, low, high = figures[:end].reshape(-1, 4).T
        u_if_normal = (high - low) / (2 * special().ndtri((1 + self._p) / 2))
        inflated = np.array(heavy_tailed) | (u > _MAX_U_RATIO * u_if_normal)
        gum_u = self._gum_figures[1:end:4]
        return np.where(inflated, np.fmin(u, np.where(gum_u > 0, gum_u, u_if_normal)), u)
