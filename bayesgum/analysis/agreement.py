"""The numerical test of whether a GUM result agrees with a sampled one.

One output is judged by the ends of its interval (NPL chapter 8). Several are judged by their
values, their u, the largest eigenvalue of their correlation matrix and the coverage factor of their
ellipsoid (JCGM 102, clause 8). Of very many outputs, those two take an evenly spread selection.

Arrays of figures have a row for each output, with its value, u, low end and high end. A figure's
margin is the half-width of the 95 % interval of its sampling error. Every figure comes from all the
draws at once, since an average over batches would keep the bias of one batch.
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
from bayesgum.summaries.intervals import u_of_normal
from bayesgum.summaries.multivariate import (
    correlation_of,
    covering_value,
    sample_covariance,
    spanning_rows,
    whitening,
)
from bayesgum.summaries.rounding import MAX_DIGITS, numerical_tolerance

#: A comparison is decided once the tolerance is this many margins (JCGM 102, 8.3, note 3).
_MARGINS_IN_TOLERANCE = 5
#: It passes sooner if the difference is this many margins below the tolerance. That is three
#: standard errors and not two, because the test is repeated as the draws accumulate.
_MARGINS_BELOW_TOLERANCE = 1.5
#: It fails sooner only if chance would carry any of the figures so far beyond its tolerance less
#: often than this, even with errors that rest on so few degrees of freedom (Bonferroni).
_FALSE_ALARM_RATE, _FEWEST_DOF = 1e-3, 10
#: A u is inflated by far draws if it is this many times that of a normal distribution with the same
#: interval. Light tails stay below it: at p = 0.95, an arcsine distribution's ratio is 1.39.
_MAX_U_RATIO = 1.5
#: Up to these degrees of freedom, the mean and the standard deviation of draws from a t settle too
#: slowly for their errors to be known.
_MAX_DOF_WITHOUT_MEAN, _MAX_DOF_WITHOUT_U = 2, 6
#: A difference of up to this many units in the last place of a float is rounding error.
_ROUNDING_ULPS = 8
#: Existing draws are split into this many batches, whose scatter gives the standard errors.
#: A margin is that error times Student's t for 31 degrees of freedom.
_BATCHES, _STUDENT_T = 32, 2.04
#: If batches are too short to show an error, assume that the margins must shrink by this factor.
_UNKNOWN_SHORTFALL = 3.0
#: In a shorter batch, λ_max and the coverage factor are near their limits, and hardly scatter.
_MIN_JOINT_BATCH = 50
#: The coverage factor comes from at most so many numbers (128 MB), since it needs copies of them.
_MAX_JOINT_NUMBERS = 2**24
#: The joint figures take at most so many outputs. Their cost grows as the cube of that number, and
#: each batch needs many more draws than outputs.
_MAX_JOINT_OUTPUTS = 100


class Sample(NamedTuple):
    """What sampling has found out about the compared outputs."""

    figures: Array
    margins: Array
    #: For each output, whether far draws decide its u.
    heavy_tailed: Array
    #: The number of draws, and those that are still at hand, of shape (element, draw).
    total: int
    draws: Array
    #: The outputs' covariance matrix from all the draws, if there are several outputs.
    covariance: Array | None


class Verdict(NamedTuple):
    """The outcome of one comparison."""

    #: None while sampling error hides the answer.
    passed: bool | None
    digits_held: int
    #: One row for each judged figure: GUM, sampled, difference, tolerance and standard error.
    numbers: Array
    #: The same for the low and the high end of each output's interval, judged or not.
    ends: Array
    #: The factor by which the margins must shrink to decide `passed` and `digits_held`, if any.
    shortfall: float | None


def _compute_deciding_margins(differences: Array, tolerances: Array) -> Array:
    """Return the largest margin with which each comparison counts as decided."""
    levels = [1 - _FALSE_ALARM_RATE / len(differences), 0.975]
    margins_above = np.divide(*special().stdtrit(_FEWEST_DOF, levels))
    excess = differences - tolerances
    clear = np.where(excess > 0, excess / margins_above, -excess / _MARGINS_BELOW_TOLERANCE)
    return np.maximum(tolerances / _MARGINS_IN_TOLERANCE, clear)


def find_failures(numbers: Array) -> list[int]:
    """List the rows that differ by more than tolerance and sampling explain, the worst first."""
    differences, tolerances, errors = numbers[:, 2:].T
    decided = 2 * errors <= _compute_deciding_margins(differences, tolerances)
    with np.errstate(all="ignore"):
        order = np.argsort(-differences / tolerances, kind="stable")
    return [row for row in order.tolist() if decided[row] and differences[row] > tolerances[row]]


def judge_rows(numbers: Array) -> tuple[bool | None, float | None]:
    """Return whether all rows pass, or else None and the factor by which margins must shrink."""
    if find_failures(numbers):
        return False, None
    margins, deciding = 2 * numbers[:, 4], _compute_deciding_margins(numbers[:, 2], numbers[:, 3])
    if (decided := margins <= deciding).all():
        return True, None
    with np.errstate(all="ignore"):
        return None, float(np.max((margins / deciding)[~decided]))


def _tabulate(columns: list[Array], digits: int) -> Array:
    """Compare the GUM's and the sampled figures, given also margins and the sizes to round."""
    gum, sampled, margins, sizes = columns
    differences = np.abs(gum - sampled)
    differences[differences <= _ROUNDING_ULPS * np.spacing(np.abs(gum))] = 0
    tolerances = [numerical_tolerance(size, digits) for size in sizes]
    return np.column_stack([gum, sampled, differences, tolerances, margins / 2])


def list_compared_elements(result: GumResult) -> list[str]:
    """List the elements to validate. Noise scales are nuisances, and count only if alone."""
    names = result.model.measurands
    return access.list_elements(result, [n for n in names if n not in result.scales] or names)


def has_points(result: GumResult) -> bool:
    """Tell whether a vector is among the outputs, so that each point may be quoted by itself."""
    names = list_compared_elements(result)
    return len(names) > 1 and any(name.endswith("]") for name in names)


def _list_figures(result: GumResult | SampledResult, names: list[str], p: float) -> Array:
    return np.array([(result[n].value, result[n].u, *result[n].interval(p)) for n in names])


class AgreementTest:
    """A GUM result's figures, ready to be compared with sampled ones to `digits` digits of u.

    `rows` are the elements that are compared, and `labels` name the figures that are judged.
    """

    def __init__(
        self, result: GumResult, digits: int, p: float, names: list[str] | None = None
    ) -> None:
        names = names or list_compared_elements(result)
        self.rows, self._digits, self._p = access.find_rows(result, names), digits, p
        self._gum = _list_figures(result, names, p)
        self._dof = np.array([result[name].dof for name in names])
        captions = [access.get_caption(result, name) for name in names]
        if len(names) == 1:
            self.labels = tuple(f"the {end} end of {captions[0]}" for end in ("low", "high"))
            return
        labels = [f"the {figure} of {name}" for name in captions for figure in ("value", "u")]
        self.labels = (*labels, "λmax", "the coverage factor")
        #: The positions of the outputs in the joint figures, and the test of those outputs alone.
        self._chosen = (
            np.linspace(0, len(names) - 1, min(len(names), _MAX_JOINT_OUTPUTS)).round().astype(int)
        )
        self._joint: AgreementTest = self
        if len(self._chosen) < len(names):
            self._joint = AgreementTest(result, digits, p, [names[i] for i in self._chosen])
            return
        covariance = access.compute_covariance(result, self.rows)
        # The slightest curvature gives draws a dimension that the GUM's flat ellipsoid lacks.
        spanning = spanning_rows(covariance)
        k = result.region([names[row] for row in spanning], p).k if spanning else 0.0
        self._spanning = spanning or list(range(len(names)))
        self._whitening = whitening(covariance) / (k or 1)
        self._gum_joint = np.array([batches.largest_eigenvalue(covariance), k])

    def judge(self, sample: Sample) -> Verdict:
        """Compare the figures of a sample with the GUM's."""
        figures, margins, heavy = sample.figures, sample.margins, sample.heavy_tailed
        several = len(self.rows) > 1
        if several:
            figures, margins = self._convert_to_t(figures, margins, heavy)
        sizes = np.repeat(self._choose_tolerance_u(figures, heavy), 2)
        judged = of_ends = [*(x[:, 2:].ravel() for x in (self._gum, figures, margins)), sizes]
        if several:
            joint, joint_margins = self._joint._estimate_joint(self._select_joint(sample))
            marginal = [*(x[:, :2].ravel() for x in (self._gum, figures, margins)), sizes]
            judged = list(
                map(np.append, marginal, [self._joint._gum_joint, joint, joint_margins, joint])
            )
        tables = {d: _tabulate(judged, d) for d in range(1, MAX_DIGITS + 1)}
        outcomes = {d: judge_rows(table) for d, table in tables.items()}
        held = max((d for d, (passed, _) in outcomes.items() if passed), default=0)
        # After a failure, it remains to find out whether fewer digits hold.
        shortfalls = [outcomes[d][1] for d in range(self._digits, held, -1)]
        shortfall = next(filter(None, shortfalls), None)
        ends = _tabulate(of_ends, self._digits)
        return Verdict(outcomes[self._digits][0], held, tables[self._digits], ends, shortfall)

    def judge_result(self, result: SampledResult) -> Verdict:
        """Compare a finished result with the GUM's figures."""
        names, draws = [result.elements[row] for row in self.rows], access.get_draws(result)
        heavy = np.array([name in result.unsettled for name in names])
        if not (result.trusted and result.supports(self._p)):
            unknown = np.full(self._gum.shape, np.nan)
            return self.judge(Sample(unknown, unknown, heavy, 0, draws[:, :0], None))._replace(
                shortfall=_UNKNOWN_SHORTFALL if result.trusted else None
            )
        total = access.find_extremes(result)[0]
        figures = _list_figures(result, names, self._p)
        parts = np.array_split(draws, _BATCHES, axis=1)
        by_batch = np.array([batches.batch_figures(x[self.rows], self._p, 1) for x in parts])
        errors = batches.pooled_errors(by_batch[..., :4], _BATCHES * total / draws.shape[1])
        covariance = access.compute_covariance(result, self._joint.rows) if len(names) > 1 else None
        verdict = self.judge(Sample(figures, _STUDENT_T * errors, heavy, total, draws, covariance))
        if verdict.shortfall is None or math.isfinite(verdict.shortfall):
            return verdict
        return verdict._replace(shortfall=_UNKNOWN_SHORTFALL)

    def _needs_interval(self, heavy_tailed: Array) -> Array:
        """Tell for each output whether its scale must be read off its interval."""
        return np.asarray(heavy_tailed | (self._dof <= _MAX_DOF_WITHOUT_U), dtype=bool)

    @np.errstate(all="ignore")
    def _convert_to_t(self, figures: Array, margins: Array, heavy: Array) -> tuple[Array, Array]:
        """Restate sampled means and standard deviations as the GUM states a value and u.

        Those are the centre and scale of a t distribution, whose standard deviation is larger than
        its scale (GUM G.6.4). Where moments do not settle, the interval gives centre and scale.
        """
        value, u, low, high = self._gum.T
        figures, margins = figures.copy(), margins.copy()
        of_sum = np.hypot(margins[:, 2], margins[:, 3])
        for x in (figures, margins):
            x[:, 1] *= np.sqrt(1 - 2 / self._dof)
        rows = self._needs_interval(heavy)
        u_per_width = np.where(high > low, u / (high - low), u_of_normal(1.0, self._p))
        figures[rows, 1] = ((figures[:, 3] - figures[:, 2]) * u_per_width)[rows]
        margins[rows, 1] = (of_sum * u_per_width)[rows]
        rows = heavy | (self._dof <= _MAX_DOF_WITHOUT_MEAN)
        figures[rows, 0] = (value + ((figures[:, 2] - low) + (figures[:, 3] - high)) / 2)[rows]
        margins[rows, 0] = of_sum[rows] / 2
        return figures, margins

    def _select_joint(self, sample: Sample) -> Sample:
        """Keep of a sample's tails and covariance those of the outputs in the joint figures."""
        covariance = sample.covariance
        if covariance is not None and len(covariance) > len(self._chosen):
            covariance = covariance[np.ix_(self._chosen, self._chosen)]
        return sample._replace(
            heavy_tailed=sample.heavy_tailed[self._chosen], covariance=covariance
        )

    def _estimate_joint(self, sample: Sample) -> tuple[Array, Array]:
        """Return λ_max and the coverage factor, and their margins."""
        draws = sample.draws[self.rows, : _MAX_JOINT_NUMBERS // len(self.rows)]
        heavy, parts = sample.heavy_tailed, np.array_split(draws, _BATCHES, axis=1)
        by_batch = np.array([self._summarise_jointly(part, heavy) for part in parts])
        figures = self._summarise_jointly(draws, heavy)
        errors = batches.standard_errors(by_batch, _BATCHES)
        count = float(_BATCHES)
        if sample.covariance is not None and not self._needs_interval(heavy).any():
            figures[0] = batches.largest_eigenvalue(sample.covariance)
            count *= sample.total / draws.shape[1]
        if parts[-1].shape[1] < _MIN_JOINT_BATCH:
            errors[:] = np.nan
        elif np.isfinite(by_batch).all():
            figures[0], errors[0] = batches.debias_eigenvalue(figures[0], by_batch[:, 0], count)
        return figures, _STUDENT_T * errors

    def _summarise_jointly(self, draws: Array, heavy: Array) -> Array:
        """Return the draws' λ_max, and the coverage factor for a covariance stated as the GUM's."""
        robust = bool(self._needs_interval(heavy).any())
        figures = batches.batch_figures(draws, self._p, int(robust))[:, :4]
        value, u = self._convert_to_t(figures, figures, heavy)[0][:, :2].T
        if not np.isfinite(u).all():
            return np.full(2, np.nan)
        deviations = within = draws - value[:, None]
        if robust:
            # Pull far draws in to the GUM's ellipsoid, which leaves a multivariate t's correlation.
            within = deviations / np.fmax(np.linalg.norm(self._whitening @ deviations, axis=0), 1)
        correlation, rows = correlation_of(sample_covariance(within)), self._spanning
        transform = np.zeros((len(rows), len(u)))
        own = whitening((correlation * u * u[:, None])[rows][:, rows])
        transform[: len(own), rows] = own
        whitened = transform @ deviations
        k = math.sqrt(covering_value(np.einsum("ij,ij->j", whitened, whitened), self._p))
        return np.array([batches.largest_eigenvalue(correlation), k])

    def _choose_tolerance_u(self, figures: Array, heavy_tailed: Array) -> Array:
        """Choose the u that sets each tolerance: the sampled one, unless far draws inflate it.

        An inflated u could give a tolerance longer than the interval, and anything would pass.
        """
        _, u, low, high = figures.T
        u_if_normal, gum_u = u_of_normal(high - low, self._p), self._gum[:, 1]
        inflated = heavy_tailed | (u > _MAX_U_RATIO * u_if_normal) | np.isnan(u)
        return np.where(inflated, np.fmin(u, np.where(gum_u > 0, gum_u, u_if_normal)), u)
