"""`validate`: may the GUM framework be used for this model? (NPL chapter 8; JCGM 102, clause 8)"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from bayesgum._util.arguments import checked_call
from bayesgum._util.arrays import Array
from bayesgum._util.progress import Progress, check_progress, silent
from bayesgum._util.text import printable
from bayesgum.analysis.advice import describe_validation, recommend
from bayesgum.analysis.agreement import (
    AgreementTest,
    Sample,
    Verdict,
    find_failures,
    has_points,
    judge_rows,
)
from bayesgum.methods.gum import method as gum
from bayesgum.methods.monte_carlo import adaptive
from bayesgum.methods.monte_carlo import method as monte_carlo
from bayesgum.methods.posterior import method as posterior
from bayesgum.model.model import Model, as_model
from bayesgum.results import display
from bayesgum.results.gum import GumResult
from bayesgum.results.sampled import PosteriorResult, SampledResult
from bayesgum.summaries.intervals import check_probability
from bayesgum.summaries.rounding import format_measurement

if TYPE_CHECKING:
    import pandas as pd

#: An undecided posterior is sampled again from the start, so each run is at least 3 times as long
#: as the last. It is at most 12 times, because a short run overstates how many draws are needed.
_MIN_GROWTH, _MAX_GROWTH = 3, 12
#: No such run holds more numbers than this (160 MB) in its four chains.
_MAX_POSTERIOR_NUMBERS = 2 * 10**7
#: NUTS is not run again after this many draws in each chain, since that would take many minutes.
_MAX_NUTS_DRAWS = 50_000
#: Once a vector has failed jointly, trials go on for the sake of its points until they have given
#: this many numbers, which takes a second or two.
_MAX_NUMBERS_FOR_POINTS = 10**7
_NUMBER_COLUMNS = range(1, 5)


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """The comparison of a GUM result with a sampled one, as `validate` returns it.

    Attributes
    ----------
    passed : bool or None
        Whether they agree. None if sampling error still hides the answer.
    gum : Result
        The GUM result.
    reference : Result
        The Monte Carlo result or the posterior with which it was compared.
    digits : int
        The number of significant digits of u to which they had to agree.
    p : float
        The coverage probability of the intervals or regions that were compared.
    figures : tuple of str
        The row labels of `table`.
    numbers : ndarray
        The values of `table`.
    digits_held : int
        The most significant digits of u at which the GUM result holds, or 0 if none. Sampling
        stops once `digits` are confirmed, so a larger `digits` may confirm more.

    Examples
    --------
    >>> import bayesgum as bg
    >>> validation = bg.validate(bg.Model({"y": 2 * bg.normal("x", 10, 1)}), digits=1, seed=1)
    >>> validation.passed, validation.reference.method
    (True, 'monte_carlo')
    """

    passed: bool | None
    gum: GumResult
    reference: SampledResult
    digits: int
    p: float
    figures: tuple[str, ...]
    numbers: Array
    digits_held: int
    #: Like `numbers`, for the ends of every output's interval.
    _ends: Array

    @printable
    def __repr__(self) -> str:
        table = display.format_text_table(self.cells(), _NUMBER_COLUMNS)
        return f"{display.wrap_text(self.advice)}\n{table}"

    def _repr_html_(self) -> str:
        table = display.format_html_table(self.cells(), _NUMBER_COLUMNS)
        return f"<div>{display.format_paragraphs([self.advice])}{table}</div>"

    @property
    def table(self) -> pd.DataFrame:
        """Tabulate the figures that were compared.

        Returns
        -------
        pandas.DataFrame
            One row for each figure, with its values by ``gum`` and by the ``reference``, their
            absolute ``difference``, the ``tolerance`` for it, and the reference's standard
            ``error``.

        Examples
        --------
        >>> import bayesgum as bg
        >>> validation = bg.validate(bg.Model({"y": 2 * bg.normal("x", 10, 1)}), digits=1, seed=1)
        >>> validation.table[["gum", "tolerance"]].round(2)
                             gum  tolerance
        figure
        the low end of y   16.08        0.5
        the high end of y  23.92        0.5
        """
        import pandas as pd

        columns = ["gum", "reference", "difference", "tolerance", "error"]
        return pd.DataFrame(self.numbers, pd.Index(self.figures, name="figure"), columns)

    @property
    def advice(self) -> str:
        """Say what to quote, and then state the verdict.

        Returns
        -------
        str
            A few sentences. They give the size of the largest difference, and name any u or
            interval that does not hold although the validation passed.

        Examples
        --------
        >>> import bayesgum as bg
        >>> model = bg.Model({"y": 2 * bg.normal("x", 10, 1)})
        >>> print(bg.validate(model, digits=1, seed=1).advice)
        Report the result from Monte Carlo or the GUM result: either may be used. The GUM result
        is validated against Monte Carlo at 1 significant digit of u.
        """
        return f"{recommend(self.reference, self)} {describe_validation(self)}"

    def cells(self) -> list[tuple[str, ...]]:
        """Round the comparison to the last place of each tolerance, as it is printed.

        Returns
        -------
        list of tuple of str
            The headings, and then a row for each of the first 60 figures.

        Examples
        --------
        >>> import bayesgum as bg
        >>> validation = bg.validate(bg.Model({"y": 2 * bg.normal("x", 10, 1)}), digits=1, seed=1)
        >>> validation.cells()[1][:2]
        ('the low end of y', '16.1')
        """
        other = display.METHOD_LABELS[self.reference.method]
        rows: list[tuple[str, ...]] = [
            ("figure", "GUM", other, "difference", "tolerance", "within")
        ]
        failures = set(find_failures(self.numbers))
        for row, figure in enumerate(self.figures[: display.MAX_ROWS]):
            stated, sampled, difference, tolerance, _ = self.numbers[row]
            within = "yes" if difference <= tolerance else "no" if row in failures else "unclear"
            texts = format_measurement(stated, tolerance, sampled, difference, digits=1)
            rows.append((figure, texts[0], *texts[2:], texts[1], within))
        return rows


@checked_call
def validate(
    model: Any,
    *,
    digits: int = 2,
    order: int = 1,
    p: float = 0.95,
    seed: int | None = None,
    progress: Progress | None = silent,
) -> Validation:
    """Test whether `gum` agrees with Monte Carlo, or with the posterior if there are observations.

    One output is judged by the ends of its coverage interval (NPL chapter 8). Several are judged
    by their values, u, correlation and joint coverage factor (JCGM 102, clause 8). Sampling goes
    on until its error is a fifth of each tolerance, unless the verdict is clear sooner.

    Parameters
    ----------
    model : Model, Quantity or mapping
        A quantity stands for ``Model({"y": quantity})``, and a mapping for ``Model(mapping)``.
    digits : int, default 2
        The number of significant digits of u that matter. The tolerance is half a unit in the
        last of them.
    order : {1, 2}, default 1
        The order of the law of propagation to validate.
    p : float, default 0.95
        The coverage probability.
    seed : int, optional
        The seed for the sampling. By default a new one is drawn, and kept in the reference result.
    progress : callable, optional
        Called as ``progress(stage, done, total)`` while the sampling runs. `total` may be None.

    Returns
    -------
    Validation
        With the verdict `passed`, the `digits_held`, the `advice` that follows from them, a
        `table` of the comparisons, and the two results.

    Notes
    -----
    A pass must be three standard errors clear. A failure needs a wider margin the more figures
    there are, so that chance gives one in under 1 run of 1,000 at each look.

    - The tolerance comes from the sampled u. Far draws may decide that u: it is unsettled, or over
      1.5 times the u of a normal distribution with the same interval. The GUM's u then sets the
      tolerance, if it is smaller.
    - Noise scales are left out. The coverage factor is that of the outputs that do not follow from
      others. Of more than 100 outputs, it and the eigenvalue are those of 100, evenly spread.
    - With several outputs and ν degrees of freedom, the GUM's u is the scale of a t, whose standard
      deviation is √(ν/(ν − 2)) times as much. The sampled u and coverage factor are restated for
      that scale. With ν ≤ 6 or an unsettled u, it is read off the sampled interval.
    - Sampled figures come from all the trials together, and batches give only their errors. Noise
      inflates the largest eigenvalue, so that bias is measured in the batches and removed.

    Examples
    --------
    The square of a quantity that is near zero is far from linear:

    >>> import bayesgum as bg
    >>> bg.validate(bg.Model({"y": bg.normal("x", 1, 1) ** 2}), digits=1, seed=1).passed
    False
    """
    digits, p = monte_carlo.check_digits(digits), check_probability(p)
    return validate_by_sampling(
        gum.evaluate(as_model(model, "validate"), order), digits, p, seed, check_progress(progress)
    )


def validate_by_sampling(
    stated: GumResult,
    digits: int,
    p: float,
    seed: int | None,
    progress: Progress,
    posterior_at_hand: PosteriorResult | None = None,
    drop_invalid: bool = False,
) -> Validation:
    """Sample until the comparison with a GUM result is decided, or would cost too much."""
    model, test = stated.model, AgreementTest(stated, digits, p)
    reference: SampledResult
    if model.observations:
        first = posterior_at_hand or posterior.evaluate(model, seed=seed, progress=progress)
        reference, verdict = _lengthen_posterior(model, first, test, progress)
    else:
        run = monte_carlo.start(model, None, p, seed=seed, progress=progress, drop=drop_invalid)
        run.reducer, run.keeps_covariance = replace(run.reducer, joint=False), True
        run.extend(adaptive.FIRST_BATCHES * run.schedule.batch)
        classes = adaptive.classify_watched(run, model)
        while True:
            figures, covariance = adaptive.pool_trials(run)
            margins = adaptive.precision(run).margins.reshape(-1, 4)
            heavy = adaptive.find_heavy_rows(run, figures, classes)
            total = run.totals.trials - run.totals.invalid
            verdict = test.judge(Sample(figures, margins, heavy, total, run.draws, covariance))
            shortfall = verdict.shortfall
            if shortfall is None and not verdict.passed and has_points(stated):
                is_cheap = total * len(test.rows) < _MAX_NUMBERS_FOR_POINTS
                shortfall = judge_rows(verdict.ends)[1] if is_cheap else None
            if shortfall is None or not adaptive.grow(run, shortfall):
                break
        reference = monte_carlo.finish(model, run, None)
    return _build_validation(verdict, test, stated, reference, digits, p)


def _build_validation(
    verdict: Verdict,
    test: AgreementTest,
    stated: GumResult,
    reference: SampledResult,
    digits: int,
    p: float,
) -> Validation:
    passed, held, numbers, ends, _ = verdict
    return Validation(passed, stated, reference, digits, p, test.labels, numbers, held, ends)


def _lengthen_posterior(
    model: Model, result: PosteriorResult, test: AgreementTest, progress: Progress
) -> tuple[PosteriorResult, Verdict]:
    """Sample the posterior again with more draws, for as long as that may decide the test."""
    while True:
        verdict = test.judge_result(result)
        if verdict.shortfall is None:
            return result, verdict
        growth = min(max(verdict.shortfall**2, _MIN_GROWTH), _MAX_GROWTH)
        affordable = _MAX_POSTERIOR_NUMBERS // (4 * len(result.elements))
        draws = min(math.ceil(result.draws * growth), affordable)
        too_slow = result.diagnostics.sampler == "nuts" and result.draws > _MAX_NUTS_DRAWS
        if too_slow or draws < 2 * result.draws:
            return result, verdict
        result = posterior.evaluate(model, draws=draws, seed=result.seed, progress=progress)


def validate_against_result(
    stated: GumResult, reference: SampledResult, digits: int, p: float
) -> Validation:
    """Give the verdict that the draws at hand allow, without sampling any more."""
    test = AgreementTest(stated, digits, p)
    return _build_validation(test.judge_result(reference), test, stated, reference, digits, p)
