"""`validate`: may the GUM framework be used for this model? (NPL chapter 8; JCGM 102, clause 8)"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum._util.arrays import Array
from bayesgum._util.progress import Progress, silent
from bayesgum.distributions.base import special
from bayesgum.errors import listing
from bayesgum.methods.gum import method as gum
from bayesgum.methods.monte_carlo import adaptive
from bayesgum.methods.monte_carlo import method as monte_carlo
from bayesgum.methods.posterior import method as posterior
from bayesgum.model.model import Model
from bayesgum.results import access, display
from bayesgum.results.gum import GumResult
from bayesgum.results.sampled import PosteriorResult, SampledResult
from bayesgum.summaries import batches
from bayesgum.summaries.intervals import check_probability
from bayesgum.summaries.moments import far_draws_decide
from bayesgum.summaries.multivariate import spanning_rows
from bayesgum.summaries.rounding import format_measurement, numerical_tolerance

if TYPE_CHECKING:
    import pandas as pd

# The verdict is looked at repeatedly, so it must clear three standard errors, not two.
_CLEAR = 1.5
# At p = 0.95 an arcsine's u is 1.39 times that of a normal distribution with the same interval.
_INFLATED = 1.5
_MOST_POSTERIOR_NUMBERS = 2 * 10**7


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """`passed` is True, False, or None if sampling error still hides the verdict.

    `gum` and `reference` are the results that were compared; `table` has each comparison.
    """

    passed: bool | None
    gum: GumResult
    reference: SampledResult
    digits: int
    p: float
    figures: tuple[str, ...]
    #: A row for each figure: gum, reference, difference, tolerance, standard error.
    numbers: Array

    @property
    def table(self) -> pd.DataFrame:
        """By figure: `gum`, `reference`, their `difference`, its `tolerance` and sampling
        `error`.
        """
        import pandas as pd

        columns = ["gum", "reference", "difference", "tolerance", "error"]
        return pd.DataFrame(self.numbers, pd.Index(self.figures, name="figure"), columns)

    @property
    def advice(self) -> str:
        """The verdict, and what to do about it."""
        other = "the posterior" if self.reference.method == "posterior" else "Monte Carlo"
        test = f"against {other} at {self.digits} significant digit{'s' * (self.digits > 1)} of u"
        names = [self.gum.elements[row] for row in _compared_rows(self.gum)]
        heavy = [name for name in names if name in self.reference.unsettled]
        doubt = f"the u of {listing(heavy)} does not exist or has not settled" if heavy else ""
        if self.passed:
            verdict = f"The GUM result is validated {test}"
            if len(names) == 1 and (doubt := doubt or self._difference_in_u(names[0], other)):
                return f"{verdict}, but only its interval: {doubt}. Quote the interval."
            if doubt:
                return f"{verdict}, but {doubt}. Quote the interval."
            return f"{verdict}: it may be used for this and similar problems."
        if self.passed is None:
            if not self.reference.trusted:
                return (
                    f"The GUM result cannot be validated, because {other} did not settle. Mend "
                    "that first."
                )
            return (
                f"Validation {test} is undecided: sampling error still hides the verdict. Quote "
                f"the interval from {other}."
            )
        difference, tolerance, error = self.numbers[:, 2:].T
        clear = (difference > tolerance) & (2 * error <= _allowed(difference, tolerance))
        failed = [self.figures[row] for row in np.flatnonzero(clear)]
        remedy = f"Report the result from {other}"
        if doubt:
            remedy = f"Quote the interval from {other}: {doubt}"
        return (
            f"The GUM result is NOT validated {test}: they differ in {listing(failed, most=4)}. "
            f"{remedy}."
        )

    def _difference_in_u(self, name: str, other: str) -> str:
        """One output is judged by its interval, which says nothing of the tails beyond it."""
        stated, u, tolerance = self.gum[name], self.reference[name].u, self.numbers[0, 3]
        # The GUM's u is the scale of a t distribution, whose standard deviation is larger.
        most = stated.u / math.sqrt(1 - 2 / stated.dof) if stated.dof > 2 else math.inf
        if stated.u - tolerance <= u <= most + tolerance:
            return ""
        ours, _, theirs = format_measurement(stated.u, tolerance or u / 10, u, digits=1)
        return f"the u of {name} is {ours}, and {theirs} by {other}"

    def cells(self) -> list[tuple[str, ...]]:
        rows: list[tuple[str, ...]] = [
            (
                "figure",
                "GUM",
                display.METHOD_LABELS[self.reference.method],
                "difference",
                "tolerance",
                "within",
            )
        ]
        for figure, (ours, theirs, difference, tolerance, _) in list(
            zip(self.figures, self.numbers, strict=True)
        )[: display.MAX_ROWS]:
            texts = format_measurement(ours, tolerance, theirs, difference, digits=1)
            rows.append(
                (
                    figure,
                    texts[0],
                    *texts[2:],
                    texts[1],
                    "yes" if difference <= tolerance else "no" * bool(difference > tolerance),
                )
            )
        return rows

    def __repr__(self) -> str:
        table = display.format_text_table(self.cells(), right=range(1, 5))
        return f"{display.wrap_text(self.advice)}\n{table}"

    def _repr_html_(self) -> str:
        table = display.format_html_table(self.cells(), range(1, 5))
        return f"<div>{display.format_paragraphs([self.advice])}{table}</div>"


@checked_call
def validate(
    model: Model,
    *,
    digits: int = 2,
    order: int = 1,
    p: float = 0.95,
    seed: int | None = None,
    progress: Progress = silent,
) -> Validation:
    """Compare `gum` with `monte_carlo`, or with `posterior` if there are observations.

    One output is judged by the ends of its interval, several by their values, u, correlation and
    joint coverage factor, each to `digits` significant digits. Sampling goes on until its error
    is a fifth of each tolerance, unless the verdict is clear sooner.
    """
    digits, p = monte_carlo.checked_digits(digits), check_probability(p)
    return against_sampling(gum.evaluate(model, order), digits, p, seed, progress)


def against_sampling(
    stated: GumResult,
    digits: int,
    p: float,
    seed: int | None,
    progress: Progress,
    first: PosteriorResult | None = None,
    drop: bool = False,
) -> Validation:
    """`first` is a posterior that has been sampled already."""
    model = stated.model
    comparison = _Comparison(stated, digits, p)
    if not model.observations:
        run = monte_carlo.start(model, None, p, seed=seed, progress=progress, drop=drop)
        run.reducer = replace(run.reducer, spanning=comparison.spanning)
        run.extend(adaptive.FIRST_BATCHES * run.schedule.batch)
        while True:
            heavy = [far_draws_decide(run.draws[row]) for row in comparison.rows]
            passed, numbers, shortfall = comparison.judged(*adaptive.precision(run), heavy)
            if passed is not None or not adaptive.grow(run, shortfall):
                break
        reference: SampledResult = monte_carlo.finish(model, run, None)
    else:
        reference = first or posterior.evaluate(model, seed=seed, progress=progress)
        while True:
            passed, numbers, shortfall = comparison.of_draws(reference)
            draws = min(
                math.ceil(reference.draws * min(max(shortfall**2, 3), 12)),
                _MOST_POSTERIOR_NUMBERS // (4 * len(reference.elements)),
            )
            nuts = reference.diagnostics.sampler == "nuts"
            if (
                passed is not None
                or not reference.trusted
                or draws < 2 * reference.draws
                or (nuts and reference.draws > 50_000)
            ):
                break
            reference = posterior.evaluate(
                model, draws=draws, seed=reference.seed, progress=progress
            )
    return Validation(passed, stated, reference, digits, p, comparison.figures, numbers)


def against_result(
    stated: GumResult, reference: SampledResult, digits: int, p: float
) -> Validation:
    """The verdict that the draws at hand allow, without sampling any more."""
    comparison = _Comparison(stated, digits, p)
    passed, numbers, _ = comparison.of_draws(reference)
    return Validation(passed, stated, reference, digits, p, comparison.figures, numbers)


def _allowed(differences: Array, tolerances: Array) -> Array:
    """The margins of sampling error within which each comparison is decided."""
    return np.maximum(tolerances / 5, np.abs(differences - tolerances) / _CLEAR)


def _compared_rows(stated: GumResult) -> list[int]:
    # A noise scale is a nuisance, and its estimate from residuals is no GUM result to validate.
    wanted = stated.model.measurands
    return access.find_rows(
        stated, [name for name in wanted if name not in stated.scales] or wanted
    )


class _Comparison:
    def __init__(self, stated: GumResult, digits: int, p: float) -> None:
        rows = _compared_rows(stated)
        self.rows, self._digits, self._p = rows, digits, p
        names = [stated.elements[row] for row in rows]
        figures = [
            x
            for name in names
            for x in (stated[name].value, stated[name].u, *stated[name].interval(p))
        ]
        self.spanning: list[int] | None = None
        if len(rows) == 1:
            self._used = [2, 3]
            self.figures = tuple(f"the {end} end of {names[0]}" for end in ("low", "high"))
        else:
            self._used = [index for index in range(4 * len(rows) + 2) if index % 4 < 2]
            self.figures = (
                *(f"the {x} of {name}" for name in names for x in ("value", "u")),
                "λmax",
                "the coverage factor",
            )
            covariance = access.compute_covariance(stated, rows)
            # The slightest curvature gives draws a dimension that the GUM's flat ellipsoid lacks.
            self.spanning = spanning_rows(covariance)
            spanned = [names[row] for row in self.spanning]
            figures += [
                batches.largest_eigenvalue(covariance),
                stated.region(spanned, p).k if spanned else 0.0,
            ]
        self._stated = np.array(figures)

    def judged(
        self, estimates: Array, margins: Array, heavy: list[bool]
    ) -> tuple[bool | None, Array, float]:
        """The verdict, the table's numbers, and the factor by which the margins must yet shrink."""
        count = len(self.rows)
        u = self._meaningful_u(estimates, heavy)
        sizes = np.concatenate([np.repeat(u, 4), estimates[4 * count :]])[self._used]
        tolerances = np.array([numerical_tolerance(size, self._digits) for size in sizes])
        ours, theirs, margins = self._stated[self._used], estimates[self._used], margins[self._used]
        differences = np.abs(ours - theirs)
        differences[differences <= 8 * np.spacing(np.abs(ours))] = 0
        numbers = np.column_stack([ours, theirs, differences, tolerances, margins / 2])
        with np.errstate(all="ignore"):
            allowed = _allowed(differences, tolerances)
            decided = margins <= allowed
            shortfall = float(np.max((margins / allowed)[~decided], initial=1.0))
        if (decided & (differences > tolerances)).any():
            return False, numbers, shortfall
        return (True if decided.all() else None), numbers, shortfall

    def _meaningful_u(self, estimates: Array, heavy: list[bool]) -> Array:
        """The u that sets each tolerance: the sampled one, unless far draws have inflated it.

        The tolerance could then exceed the interval's own length, and anything would pass.
        """
        end = 4 * len(self.rows)
        _, u, low, high = estimates[:end].reshape(-1, 4).T
        if_normal = (high - low) / (2 * special().ndtri((1 + self._p) / 2))
        inflated = np.array(heavy) | (u > _INFLATED * if_normal)
        stated = self._stated[1:end:4]
        return np.where(inflated, np.fmin(u, np.where(stated > 0, stated, if_normal)), u)

    def of_draws(self, result: Any) -> tuple[bool | None, Array, float]:
        def figures(draws: Array) -> Array:
            own = batches.batch_figures(draws, self._p, 1)[:, :4].ravel()
            return (
                np.concatenate([own, batches.joint_figures(draws, self._p, self.spanning)])
                if len(draws) > 1
                else own
            )

        draws = access.get_draws(result)[self.rows]
        if not result.trusted:
            unknown = np.full(len(self._stated), np.nan)
            return None, self.judged(unknown, unknown, [True] * len(draws))[1], 1.0
        parts = np.array(list(map(figures, np.array_split(draws, 32, axis=1))))
        of_u = slice(1, 4 * len(draws), 4)
        parts[:, of_u] = batches.shares_of_u(parts[:, of_u])
        errors = batches.standard_errors(parts, 32)
        heavy = [result.elements[row] in result.unsettled for row in self.rows]
        passed, numbers, shortfall = self.judged(figures(draws), 2.04 * errors, heavy)
        return passed, numbers, shortfall if math.isfinite(shortfall) else 3.0
