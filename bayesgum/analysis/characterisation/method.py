"""The public function `characterise`."""

from __future__ import annotations

import contextlib
import itertools
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayesgum._util.arguments import checked_call, one_of, whole_number
from bayesgum._util.arrays import Array
from bayesgum._util.process_state import filter_warnings
from bayesgum._util.progress import Progress, check_progress, silent
from bayesgum._util.streams import Stream, generator
from bayesgum.analysis.characterisation.batch import BatchedGum
from bayesgum.analysis.characterisation.experiment import DataSets, Experiment
from bayesgum.analysis.evaluation import METHODS
from bayesgum.errors import BayesGumError, BayesGumWarning, NotApplicableError, listing
from bayesgum.methods.execution import Workers, choose_seed
from bayesgum.model.model import Model, require_model
from bayesgum.results.warning import ResultWarning, emit_warnings
from bayesgum.summaries.intervals import check_probability
from bayesgum.summaries.moments import far_draws_decide

if TYPE_CHECKING:
    import pandas as pd

#: Data sets are simulated, and fitted in a batch, so many at a time.
_BLOCK = 250
#: So many are first evaluated by the method itself. If all fail, it does not apply. A batch must
#: agree with them to this share of u, since it leaves out the search for other solutions.
_PILOT_RUNS, _BATCH_TOLERANCE = 5, 1e-3
#: The sampling of each run, unless `options` say otherwise. It adds under 1 % to the estimates' sd.
_DEFAULTS: dict[str, dict[str, Any]] = {
    "monte_carlo": {"trials": 10_000, "workers": 1},
    "posterior": {"workers": 1},
}


class _Outcomes(NamedTuple):
    """The value, u, low and high by element and run, and what each run's method complained of."""

    figures: Array
    errors: list[BayesGumError]
    codes: Counter[str]


class _Evaluator:
    """Evaluates data sets by one method. It is sent to the workers."""

    def __init__(self, experiment: Experiment, method: str, p: float, options: dict[str, Any]):
        self.experiment, self._method, self.p, self._options = experiment, method, p, options
        self.batch: BatchedGum | None = None

    def __call__(self, data: DataSets) -> _Outcomes:
        figures = self.batch(data) if self.batch else np.full((4, *data.truth.shape), np.nan)
        outcomes = _Outcomes(figures, [], Counter())
        for run in np.flatnonzero(np.isnan(figures).any(axis=(0, 1))):
            seed = {"seed": int(data.seeds[run])} if self._method in _DEFAULTS else {}
            model = self.experiment.build_model(data.select([run]))
            try:
                with filter_warnings("ignore", BayesGumWarning):
                    result = METHODS[self._method](model, **{**self._options, **seed})
                estimates = [result[name] for name in model.outputs]
                own = [(x.value, x.u, *x.interval(self.p)) for x in estimates]
                figures[..., run] = np.hstack([np.reshape(x, (4, -1)) for x in own])
                outcomes.codes.update({warning.code for warning in result.warnings})
            except BayesGumError as error:
                figures[..., run] = np.nan
                outcomes.errors.append(error)
        return outcomes


@checked_call
def characterise(
    model: Model,
    truth: Mapping[str, Any],
    *,
    method: str = "gum",
    runs: int = 1000,
    p: float = 0.95,
    seed: int | None = None,
    options: Mapping[str, Any] | None = None,
    executor: Any = None,
    workers: int | None = None,
    progress: Progress | None = silent,
) -> pd.DataFrame:
    """Find a method's bias, scatter and real coverage, by repeating the measurement at a truth.

    Each run simulates new readings, and a new estimate of each measured input. The method then
    evaluates that data set as it would a real one.

    Parameters
    ----------
    model : Model
    truth : mapping of str to value
        The true values of the unknowns, by name. A measured input that is left out has its stated
        estimate as its true value. An unknown with a proper prior, or a random effect, that is
        left out is drawn anew for each run.
    method : {"gum", "monte_carlo", "convolution", "posterior"}
    runs : int
        The number of data sets. With 1,000, a coverage of 0.95 has a standard error of 0.007.
    p : float
        The coverage probability that the method's symmetric intervals claim.
    seed : int, optional
        Fixes every bit of the table. One seed gives every method the same data sets.
    options : mapping, optional
        Keywords for the method, such as ``{"order": 2}``. Monte Carlo runs 10,000 trials by
        default.
    executor, workers, progress
        As for `monte_carlo`. By default the runs take turns in this thread.

    Returns
    -------
    pandas.DataFrame
        One row for each element of the outputs and unknowns. ``truth``, ``mean``, ``bias`` and
        ``sd`` describe the estimates, and ``coverage`` is the share of the intervals that hold
        the truth. ``mean_error``, ``bias_error``, ``sd_error`` and ``coverage_error`` are their
        standard errors. ``low``, ``median`` and ``high`` are quantiles of the estimates, with `p`
        between the outer two, and ``u`` is the median of the uncertainties that were stated.
        ``attrs`` has the ``seed``, the number of runs that ``failed``, and the ``warnings``.

    Raises
    ------
    NotApplicableError
        If the method does not apply to the model, or its readings cannot be simulated.

    Warns
    -----
    BayesGumWarning
        If some runs failed or did not converge, or a few far estimates decide a mean and an sd.

    Notes
    -----
    What each run simulates:

    - An observation gets new readings from its likelihood. Censored readings and those of
      `likelihood` cannot be repeated.
    - A measured input's distribution moves to a new estimate, whose error follows that
      distribution. An uncorrelated t input, such as `readings`, gets a new mean and a new u, as
      from normal readings whose σ is the stated s.
    - An unknown keeps its prior. So does a parameter of random effects, or an input that only sizes
      the noise. Where a truth is drawn, ``truth`` is its mean and ``sd`` is that of the errors.
    - An output's truth is its value at the true inputs. Exact numbers in it stay as they are, so a
      consensus's degrees of equivalence are left out.

    `gum` without options fits the data sets in batches, from the truth, if the readings' u are
    known or share one unknown scale, and any constraints are linear. The first five runs go through
    `gum` itself; if it disagrees with the batch or finds a second solution, all do.

    References
    ----------
    Forbes (2012), Approaches to evaluating measurement uncertainty, sections 2 and 5.2.

    Examples
    --------
    The standard deviation of four readings is biased low, by the factor c₄ = 0.92:

    >>> import bayesgum as bg
    >>> mu, sigma = bg.unknown("mu"), bg.unknown_scale("sigma")
    >>> model = bg.Model(observations=[bg.observe(mu, [10.1, 9.9, 10.3, 10.0], u=sigma)])
    >>> table = bg.characterise(model, {"mu": 10, "sigma": 1}, runs=4000, seed=1)
    >>> table[["truth", "mean", "coverage"]].round(2)
              truth   mean  coverage
    quantity
    mu         10.0  10.01      0.95
    sigma       1.0   0.92      0.95
    """
    require_model(model, "characterise")
    spelt = method.replace("-", "_") if isinstance(method, str) else method
    method = one_of(spelt, "method", METHODS)
    runs, p, seed = whole_number(runs, "runs", 2), check_probability(p), choose_seed(seed)
    if not isinstance(options, Mapping | None):
        raise BayesGumError('characterise: options must be a mapping, such as {"order": 2}.')
    report = check_progress(progress)
    pool = Workers(executor, 1 if executor is None and workers is None else workers)
    experiment = Experiment(model, truth)
    evaluator = _Evaluator(experiment, method, p, {**_DEFAULTS.get(method, {}), **(options or {})})
    truths: list[Array] = []

    def simulate() -> Iterator[DataSets]:
        for block, first in enumerate(range(0, runs, _BLOCK)):
            data = experiment.simulate(generator(seed, Stream.REPEATS, block), _BLOCK)
            truths.append((data := data.select(slice(runs - first))).truth)
            yield data

    blocks = simulate()
    first = next(blocks)
    done = [
        _run_pilot(evaluator, first.select(slice(_PILOT_RUNS)), method == "gum" and not options)
    ]
    rest = itertools.chain([first.select(slice(_PILOT_RUNS, None))], blocks)
    size, count = _BLOCK if evaluator.batch else 1, done[0].figures.shape[-1]
    tasks = (x.select(slice(i, i + size)) for x in rest for i in range(0, len(x.seeds), size))
    for outcomes in pool.map(evaluator, tasks):
        done.append(outcomes)
        report("Characterising", count := count + outcomes.figures.shape[-1], runs)
    table = _tabulate(experiment, np.hstack(truths), done, p)
    table.attrs.update(method=method, runs=runs, p=p, seed=seed)
    emit_warnings(table.attrs["warnings"])
    return table


def _run_pilot(evaluator: _Evaluator, data: DataSets, may_batch: bool) -> _Outcomes:
    """Evaluate the first data sets one by one, and give `evaluator` a batch if that agrees."""
    outcomes = evaluator(data)
    if len(outcomes.errors) == len(data.seeds):
        raise outcomes.errors[0]
    if may_batch and not outcomes.codes["multiple_solutions"]:
        with contextlib.suppress(NotApplicableError):
            batch = BatchedGum(evaluator.experiment, evaluator.p)
            own, figures = batch(data), outcomes.figures
            tolerance = _BATCH_TOLERANCE * figures[1] + 4 * np.spacing(np.abs(own))
            if (np.isnan(own) | (np.abs(own - figures) <= tolerance)).all():
                evaluator.batch = batch
    return outcomes


def _tabulate(
    experiment: Experiment, truth: Array, done: list[_Outcomes], p: float
) -> pd.DataFrame:
    import pandas as pd

    figures = np.concatenate([outcomes.figures for outcomes in done], axis=-1)
    errors = [error for outcomes in done for error in outcomes.errors]
    valid = ~np.isnan(figures[0]).any(axis=0)
    if (count := np.count_nonzero(valid)) < 2:
        raise errors[0]
    (values, u, low, high), truth = figures[..., valid], truth[:, valid]
    deviations = values - truth
    sd, bias = deviations.std(axis=1, ddof=1), deviations.mean(axis=1)
    scores = (deviations - bias[:, None]) / np.where(sd > 0, sd, 1)[:, None]
    # An exact element has an interval of no length, which rounding may put beside the truth.
    slack = 16 * np.spacing(np.abs(truth))
    coverage = ((low - slack <= truth) & (truth <= high + slack)).mean(axis=1)
    # Laplace's rule of succession keeps an error when every interval covers.
    cautious = (coverage * count + 1) / (count + 2)
    mean_truth = truth[:, 0] + (truth - truth[:, :1]).mean(axis=1)
    quantiles = np.quantile(values, [(1 - p) / 2, 0.5, (1 + p) / 2], axis=1)
    columns = {
        "truth": mean_truth,
        "mean": mean_truth + bias,
        "bias": bias,
        "sd": sd,
        "coverage": coverage,
        "mean_error": values.std(axis=1, ddof=1) / np.sqrt(count),
        "bias_error": sd / np.sqrt(count),
        "sd_error": sd / 2 * np.square(scores).std(axis=1, ddof=1) / np.sqrt(count),
        "coverage_error": np.sqrt(cautious * (1 - cautious) / count),
        **dict(zip(("low", "median", "high"), quantiles, strict=True)),
        "u": np.median(u, axis=1),
        "unit": experiment.units,
    }
    table = pd.DataFrame(columns, pd.Index(experiment.elements, name="quantity"))
    found, runs = {}, len(valid)
    if errors:
        found["failed_runs"] = (
            f"{len(errors):,} of {runs:,} runs gave no result, and the table describes only the "
            f"others. The first error was: {errors[0]}"
        )
    codes = sum((outcomes.codes for outcomes in done), Counter())
    if untrusted := codes["not_converged"] + codes["not_stabilised"]:
        found["not_converged"] = (
            f"Sampling did not settle in {untrusted:,} of {runs:,} runs, which the table includes. "
            "Give options for more draws, or evaluate the model itself to see the reasons."
        )
    pairs = zip(experiment.elements, deviations, strict=True)
    if heavy := [name for name, row in pairs if far_draws_decide(row)]:
        found["unsettled"] = (
            f"A few far estimates decide the mean and sd of {listing(heavy)}, so their errors may "
            "be too small. Use the quantiles and the coverage."
        )
    table.attrs.update(failed=len(errors), warnings=tuple(ResultWarning(*x) for x in found.items()))
    return table
