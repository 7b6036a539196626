"""`monte_carlo`."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call, one_of, switch, whole_number
from bayesgum._util.progress import Progress, silent
from bayesgum.errors import BayesGumError, listing
from bayesgum.methods import checks
from bayesgum.methods.execution import Workers, checked_seed, memory
from bayesgum.methods.monte_carlo.adaptive import stabilise
from bayesgum.methods.monte_carlo.checkpoint import Checkpoint, as_begun
from bayesgum.methods.monte_carlo.checkpoint_file import CheckpointFile
from bayesgum.methods.monte_carlo.run import Reducer, Run, pilot_size
from bayesgum.methods.monte_carlo.schedule import DESIGNS, Schedule
from bayesgum.methods.monte_carlo.tails import heavy_tails
from bayesgum.methods.monte_carlo.trials import Forward, Refit
from bayesgum.model.model import Model, require_model
from bayesgum.results.monte_carlo import MonteCarloResult
from bayesgum.results.result import Layout
from bayesgum.results.warning import ResultWarning, emit_warnings
from bayesgum.summaries.batches import design_errors
from bayesgum.summaries.intervals import check_probability

MOST_TRIALS = 10**12
MOST_DIGITS = 6


@checked_call
def monte_carlo(
    model: Model,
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
    progress: Progress = silent,
) -> MonteCarloResult:
    """Propagate the inputs' distributions; with observations, refit each perturbed data set.

    Parameters
    ----------
    trials : int
        How many to run. By default, as many as stabilise value, u and the symmetric interval
        at `p` to `digits` significant digits of u.
    adjust : bool
        As for `gum`.
    seed : int
        Fixes every bit of the result, whatever runs it. By default a new one, kept as `seed`.
    design : str
        "random", "lhs" (Latin hypercubes) or "sobol" (scrambled Sobol points).
    keep_samples : bool
        False keeps bins in place of draws, so that memory does not grow with the trials.
    executor, workers
        A `concurrent.futures` executor or a Dask client; or else the number of threads.
    checkpoint : path
        A file of finished trials, from which the same call resumes.
    on_invalid : str
        "raise" or "drop": what to do about trials that give NaN or infinity.
    progress : callable
        Called with a stage's name, the work done and its total.
    """
    digits, p = checked_digits(digits), check_probability(p)
    total = None if trials is None else whole_number(trials, "trials", 2)
    if total is not None and total > MOST_TRIALS:
        raise BayesGumError(
            f"trials: {total:.3g} would take weeks. Give at most {MOST_TRIALS:.0e}."
        )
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
        progress=progress,
    )
    unstable = None
    if total is None:
        elements = Layout(model).elements
        unstable = stabilise(run, digits, [elements[row] for row in run.reducer.watched or ()])
    else:
        run.extend(total)
    result = finish(model, run, unstable, keep_samples)
    result.digits = digits
    emit_warnings(result.warnings)
    return result


def checked_digits(digits: Any) -> int:
    if whole_number(digits, "digits", 1) > MOST_DIGITS:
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
) -> Run:
    """A run with no trials yet. Without a `total`, it watches the model's measurands."""
    require_model(model, "monte_carlo")
    checks.require_determined(model, priors=False)
    if total is None and p > 1 - 1e-5:
        raise BayesGumError(f"p: {p} is too near 1 for the adaptive procedure. Give trials.")
    layout = Layout(model)
    rows = len(layout.elements)
    if 8 * rows * min(total or 10_000, 10_000) > memory() / 4:
        raise BayesGumError(f"the draws of {rows:,} elements cannot fit in memory. Report fewer.")
    trials = Refit(model, adjust) if model.observations else Forward(model)
    file = None if checkpoint is None else CheckpointFile(checkpoint)
    trials = as_begun(trials, file, model) if file else trials
    if seed is None and file and file.settings:
        seed = file.settings.get("seed")
    schedule = Schedule.plan(trials, checked_seed(seed), design, total, p)
    workers = workers or Workers()
    store = None if file is None else Checkpoint(file, model, schedule, workers)
    # Summaries make a copy of a row, and the adaptive procedure one of everything.
    room = memory() // (16 * (rows + 1)) if total else min(memory() // 48, 2**27) // rows
    reducer = Reducer(p, None if total else layout.rows(model.measurands))
    return Run(
        schedule, reducer, workers, room if keep else pilot_size(rows), drop, progress, store
    )


def finish(
    model: Model, run: Run, unstable: list[str] | None, keep: bool = True
) -> MonteCarloResult:
    """`unstable` lists what the adaptive procedure did not stabilise; None if it was not used."""
    if not keep:
        run.start_binning()
    totals, schedule = run.totals, run.schedule
    errors = None
    if totals.tally is not None and len(totals.figures) > 1:
        figures, batch, trials = np.array(totals.figures), schedule.batch, totals.trials
        errors = design_errors(
            figures, trials / batch, run.draws, run.reducer.p, schedule.design, batch, trials
        )
    result = MonteCarloResult(
        model,
        [],
        draws=run.draws,
        seed=schedule.seed,
        trials=totals.trials,
        design=schedule.design,
        batch=schedule.batch,
        p=run.reducer.p,
        binned=None if totals.tally is None else totals.tally.finished(),
        errors=errors,
    )
    result.unsettled, doubts = heavy_tails(result, run.draws, schedule.trials.sampler.drawn)
    if unstable is not None:
        elements = result.elements
        watched = [elements[row] for row in run.reducer.watched or ()]
        heavy = (f"the u of {e}" for e in watched if e in result.unsettled)
        unstable = list(dict.fromkeys([*unstable, *heavy]))
        result.stabilised = not unstable
    result.warnings = (
        *checks.input_notes(model),
        *schedule.trials.warnings,
        *doubts,
        *(run.checkpoint.warnings if run.checkpoint else ()),
        *_about_the_run(run, unstable, bool(doubts), keep),
        *checks.crossed_bounds(result),
        *checks.coarse_numbers(result, schedule.trials.round_off()),
    )
    return result


def _about_the_run(
    run: Run, unstable: list[str] | None, heavy: bool, keep: bool
) -> list[ResultWarning]:
    found, trials = {}, run.totals.trials
    if unstable:
        remedy = (
            "The cause is a variance that may not exist, and then more trials will not help."
            if heavy
            else "Ask for fewer digits, or give a larger number of trials."
        )
        found["not_stabilised"] = (
            f"After {trials:,} trials, {listing(unstable)} had not stabilised. {remedy}"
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
