"""The public function `monte_carlo`, and the steps of a run that `validate` shares with it."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call, one_of, switch, whole_number
from bayesgum._util.arrays import Array
from bayesgum._util.progress import Progress, check_progress, silent
from bayesgum.errors import BayesGumError, listing
from bayesgum.methods import checks
from bayesgum.methods.angles import check_split_angles
from bayesgum.methods.constraints.elimination import needs_fit
from bayesgum.methods.execution import Workers, choose_seed, memory
from bayesgum.methods.monte_carlo.adaptive import FIRST_BATCHES, Outcome, stabilise
from bayesgum.methods.monte_carlo.checkpoint import Checkpoint, match_stored_trials
from bayesgum.methods.monte_carlo.checkpoint_file import CheckpointFile, own_checkpoint
from bayesgum.methods.monte_carlo.run import MAX_JOINT_ROWS, Reducer, Run, pilot_size
from bayesgum.methods.monte_carlo.schedule import DESIGNS, Schedule
from bayesgum.methods.monte_carlo.tails import check_heavy_tails
from bayesgum.methods.monte_carlo.trials import Forward, Refit, Trials
from bayesgum.model.model import Model, as_model, require_model
from bayesgum.results.layout import Layout
from bayesgum.results.monte_carlo import MonteCarloResult
from bayesgum.results.warning import ResultWarning, emit_warnings
from bayesgum.summaries.batches import design_errors
from bayesgum.summaries.binned import Binned
from bayesgum.summaries.intervals import check_probability
from bayesgum.summaries.moments import has_outlier
from bayesgum.summaries.rounding import MAX_DIGITS

#: A larger number of trials is surely a slip: the run would never end.
_MAX_TRIALS = 10**12
#: An adaptive batch has 100 / (1 − p) trials, which beyond this p is over ten million.
_MAX_ADAPTIVE_P = 1 - 1e-5
#: An adaptive run keeps at most so many numbers (1 GB), since it may grow far more than expected.
_MAX_ADAPTIVE_NUMBERS = 2**27
#: One of many elements has large batches too, so it keeps fewer, and stays within 1 GB in all.
_MAX_WIDE_NUMBERS = 5 * 2**24


@checked_call
def monte_carlo(
    model: Any,
    *,
    trials: int | None = None,
    digits: int = 2,
    p: float = 0.95,
    adjust: bool = True,
    seed: int | None = None,
    design: str = "random",
    keep_samples: bool = True,
    executor: Any = None,
    workers: int | None = None,
    checkpoint: Any = None,
    on_invalid: str = "raise",
    progress: Progress | None = silent,
    constrained: bool = False,
) -> MonteCarloResult:
    """Propagate the inputs' distributions through a model by the Monte Carlo method.

    With observations, each trial perturbs the readings and the measured inputs, and fits the
    unknowns to them by least squares.

    Parameters
    ----------
    model : Model, Quantity or mapping
        A quantity stands for ``Model({"y": quantity})``, and a mapping for ``Model(mapping)``.
    trials : int, optional
        How many to run. By default the procedure is adaptive: it runs as many as stabilise the
        value, u and the symmetric interval of each output.
    digits : int
        The significant digits of u to which the adaptive procedure stabilises them.
    p : float
        The coverage probability of the interval that is stabilised, and whose numerical error is
        reported. Intervals at other probabilities can still be asked of the result.
    adjust : bool
        Whether a fit may move measured inputs, as for `gum`.
    seed : int, optional
        Fixes every bit of the result, whatever workers run it. By default a new one is made, and
        kept as the result's `seed`.
    design : {"random", "lhs", "sobol"}
        Independent trials, Latin hypercubes, or scrambled Sobol points. The last two converge
        faster for a smooth model of few inputs.
    keep_samples : bool
        False keeps bins in place of draws, so that memory does not grow with the trials.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where the trials run. By default on threads of this process.
    workers : int, optional
        The number of threads, by default one for each core; or the size of the `executor`.
    checkpoint : path, optional
        A file for finished trials, from which the same call resumes after an interruption.
    on_invalid : {"raise", "drop"}
        What to do about trials that give NaN or infinity. Dropping them makes the result
        conditional on the model's being defined, and a warning says so.
    progress : callable, optional
        Called with a stage's name, the work done and its total.
    constrained : bool
        Whether each trial's fit keeps to the limits of the unknowns (NPL 9.8). A share of the
        draws then lies exactly at a limit. By default limits are ignored.

    Returns
    -------
    Result
        It gives each quantity by name, and also has `seed`, `trials`, `stabilised` and
        `numerical_error()`.

    Raises
    ------
    NotApplicableError
        If there are observations that least squares cannot fit. Use `posterior`.
    BayesGumError
        If a trial is invalid and `on_invalid` is "raise". The message names the step and inputs.

    Warns
    -----
    BayesGumWarning
        For each entry of the result's `warnings`, such as a u that does not exist.

    See Also
    --------
    gum, posterior, validate

    Notes
    -----
    **Numerical errors** come from the scatter of batches; that of u from their variances, since the
    scatter of their u would hide a batch that stands out. Twice the error covers the true one in 95
    % of runs, or in 90 % for the value and u of a long-tailed output under "lhs" or "sobol". So
    those designs run at least 32 batches, which is 2¹⁹ trials at p = 0.95.

    **Bins** are set by a pilot run. Each keeps its count and its least and greatest value, and
    values beyond them are kept singly. An adaptive run turns to bins above 1 GB of draws, or 670 MB
    if it has more than 64 elements; give `trials` to keep more.

    - Intervals are within 0.1 % of u, tested up to p = 0.9999 with heavy tails, far peaks and point
      masses. Above 128 elements there are fewer bins for each: the error for normal outputs is 0.06
      % of u at 300, and 0.2 % from 1,000.
    - Beyond 500 elements the correlations come from the pilot alone, which holds 2²² numbers or
      1,000 trials.
    - Densities, highest-density sets, regions and joint conformity come from at most 2²⁰ trials of
      the pilot. So does the shape of a crowded bin, for quantiles and conformity.

    **An executor** has about three tasks in flight for each worker. Quick blocks travel up to eight
    in a task, to make about 0.2 s of work. A model of over 256 kB goes to a Dask scheduler once.

    **A checkpoint** is locked, by a hidden file beside it, while a run uses it. On resuming, up to
    six stored blocks are repeated: the first, those with the extreme results, and one with an
    invalid trial.

    - It is refused if a repeated trial differs by over 10⁻⁵ of the results' spread, so seed a
      random function from its arguments. Without `seed`, the checkpoint's own is used.
    - If the function's code, closure, attributes or fixed arguments differ and the repeated trials
      agree, it resumes with a warning, so that you can mend a failure and go on.
    - Another number of trials resumes if the blocks stay the same. With the random design they do
      for a model without external functions, and for any two runs of under 1,024 trials.
    - A block is computed again if it fails its checksum, or has invalid trials from before the
      function was mended.

    References
    ----------
    JCGM 102:2011, clause 7. Cox and Harris (2006), NPL Report DEM-ES-011, chapter 7.

    Examples
    --------
    The sum of two rectangular inputs is triangular, with u = √(2/3) and the 95 % interval
    ±(2 − √0.2):

    >>> import bayesgum as bg
    >>> model = bg.Model({"y": bg.rectangular("a", -1, 1) + bg.rectangular("b", -1, 1)})
    >>> y = bg.monte_carlo(model, trials=2**16, design="sobol", seed=1)["y"]
    >>> print(f"{y.u:.2f}", *(f"{end:.1f}" for end in y.interval(0.95)))
    0.82 -1.6 1.6
    """
    model = as_model(model, "monte_carlo")
    digits, p = check_digits(digits), check_probability(p)
    total = None if trials is None else check_trials(trials)
    with own_checkpoint(checkpoint):
        run = start(
            model,
            total,
            p,
            adjust=switch(adjust, "adjust"),
            seed=seed,
            design=one_of(design, "design", DESIGNS),
            keep=switch(keep_samples, "keep_samples"),
            workers=Workers(executor, workers),
            checkpoint=checkpoint,
            drop=one_of(on_invalid, "on_invalid", ("raise", "drop")) == "drop",
            progress=check_progress(progress),
            constrained=switch(constrained, "constrained"),
        )
        outcome = None
        if total is None:
            outcome = stabilise(run, digits, model)
        else:
            run.extend(total)
        result = finish(model, run, outcome, keep_samples)
    result.digits = digits
    emit_warnings(result.warnings)
    return result


def check_trials(trials: Any) -> int:
    """Return `trials` as an int, or raise an error if so many could never be run."""
    if (total := whole_number(trials, "trials", 2)) > _MAX_TRIALS:
        raise BayesGumError(f"trials: so many would take weeks. Give at most {_MAX_TRIALS:.0e}.")
    return total


def check_digits(digits: Any) -> int:
    """Return `digits` as an int, or raise an error if sampling could never reach so many."""
    if whole_number(digits, "digits", 1) > MAX_DIGITS:
        raise BayesGumError(f"digits: {digits} cannot be reached by sampling. Give 1, 2 or 3.")
    return int(digits)


def start(
    model: Model,
    total: int | None,
    p: float,
    *,
    adjust: bool = True,
    seed: int | None = None,
    design: str = "random",
    keep: bool = True,
    workers: Workers | None = None,
    checkpoint: Any = None,
    drop: bool = False,
    progress: Progress = silent,
    constrained: bool = False,
) -> Run:
    """Set up a run with no trials yet. Without a `total`, it watches the model's measurands."""
    require_model(model, "monte_carlo")
    checks.require_determined(model, priors=False)
    if total is None and p > _MAX_ADAPTIVE_P:
        raise BayesGumError(f"p: {p} is too near 1 for the adaptive procedure. Give trials.")
    layout = Layout(model)
    rows = len(layout.elements)
    if 8 * rows * min(total or 10_000, 10_000) > memory() / 4:  # Not even one batch would fit.
        raise BayesGumError(f"the draws of {rows:,} elements cannot fit in memory. Report fewer.")
    trials: Trials = Refit(model, adjust, constrained) if needs_fit(model) else Forward(model)
    file = None if checkpoint is None else CheckpointFile(checkpoint)
    if file:
        trials = match_stored_trials(trials, file, model)
    if seed is None and file and file.settings:
        seed = file.settings.get("seed")
    schedule = Schedule.plan(trials, choose_seed(seed), design, total, p)
    workers = workers or Workers()
    store = None if file is None else Checkpoint(file, model, schedule, workers)
    watched = None if total else layout.rows(model.measurands)
    reducer = Reducer(p, watched, joint=len(watched or ()) <= MAX_JOINT_ROWS)
    capacity = _capacity(rows, schedule) if keep else pilot_size(rows)
    return Run(schedule, reducer, workers, capacity, drop, progress, store)


def _capacity(rows: int, schedule: Schedule) -> int:
    """Return how many trials' draws may be kept, at 8 bytes a number, within half the memory."""
    if schedule.total is not None:
        return memory() // (16 * (rows + 1))  # A summary copies one row.
    # Growing copies all the draws, and so do the tests of stability.
    limit = _MAX_WIDE_NUMBERS if rows > MAX_JOINT_ROWS else _MAX_ADAPTIVE_NUMBERS
    trials = min(memory() // 48, limit) // rows
    # Draws that are sure to be binned need not be kept in the meantime.
    return trials if trials >= FIRST_BATCHES * schedule.batch else min(trials, pilot_size(rows))


def finish(model: Model, run: Run, outcome: Outcome | None, keep: bool = True) -> MonteCarloResult:
    """Make the result of a run, with its warnings.

    `outcome` is that of the adaptive procedure, and None if it was not used.
    """
    if not keep:
        run.start_binning()
    totals, schedule, p = run.totals, run.schedule, run.reducer.p
    binned = None if totals.tally is None else totals.tally.summarise()
    errors = None if binned is None else _estimate_binned_errors(run, binned)
    unstable, slow = outcome or ([], [])
    result = MonteCarloResult(
        model,
        [],
        draws=run.draws,
        seed=schedule.seed,
        trials=totals.trials,
        design=schedule.design,
        batch=schedule.batch,
        p=p,
        stabilised=None if outcome is None else not unstable,
        binned=binned,
        errors=errors,
        constrained=schedule.trials.constrained,
        skipped_joint=outcome is not None and not run.reducer.joint,
    )
    drawn = schedule.trials.sampler.drawn
    result.unsettled, of_tails = check_heavy_tails(result, run.draws, drawn, slow=slow)
    result.warnings = (
        *checks.input_warnings(model),
        *schedule.trials.warnings,
        *of_tails,
        *(run.checkpoint.warnings if run.checkpoint else ()),
        *_run_warnings(run, unstable, keep),
        *check_split_angles(model, run.draws),
        *checks.check_bounds(result),
        *checks.check_resolution(result, schedule.trials.round_off()),
    )
    return result


def _estimate_binned_errors(run: Run, binned: Binned) -> Array | None:
    """Estimate the numerical errors from the recorded batches, if there are enough of them."""
    batch, trials = run.schedule.batch, run.totals.trials
    figures = run.totals.figures[: trials // batch]  # A short last batch would scatter more.
    if len(figures) < 2:
        return None
    p, design = run.reducer.p, run.schedule.design
    errors = design_errors(np.array(figures), trials / batch, run.draws, p, design, batch, trials)
    # An outlier may have come after the recorded batches. Its own part of value and u is uncertain.
    for row, (x, _) in enumerate(binned.points):
        mean, u = binned.means[row], binned.u[row]
        if has_outlier((mean, u), (x[0], x[-1])):
            far = max(x[-1] - mean, mean - x[0])
            parts = far / binned.total * np.array([1, far / (2 * u)])
            errors[row, :2] = np.fmax(errors[row, :2], parts)
    return errors


def _run_warnings(run: Run, unstable: list[str], keep: bool) -> list[ResultWarning]:
    found, trials = {}, run.totals.trials
    if unstable:
        found["not_stabilised"] = (
            f"After {trials:,} trials, {listing(unstable)} had not stabilised. Ask for fewer "
            "digits, or give a larger number of trials."
        )
    if run.totals.invalid:
        found["invalid_trials"] = (
            f"{run.describe_invalid()}. They were dropped, so the result holds only on condition "
            "that the model is defined."
        )
    if keep and run.totals.tally is not None:
        found["binned"] = (
            f"The draws of {trials:,} trials are too many to keep in memory, so they were binned "
            "and samples is None. Pass keep_samples=False to ask for that, or run fewer trials."
        )
    return [ResultWarning(*pair) for pair in found.items()]
