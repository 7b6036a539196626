"""`posterior`: explore, sample, and attach the warnings."""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call, one_of, whole_number
from bayesgum._util.process_state import keep_warning_filters, one_blas_thread
from bayesgum._util.progress import Progress, check_progress, silent
from bayesgum.errors import BayesGumError, listing
from bayesgum.methods import checks
from bayesgum.methods.angles import check_split_angles
from bayesgum.methods.execution import Workers, choose_seed
from bayesgum.methods.monte_carlo.tails import check_heavy_tails
from bayesgum.methods.posterior import samplers, strategy
from bayesgum.methods.posterior.conflict import find_conflicts
from bayesgum.methods.posterior.convergence import Attempt, describe_improper
from bayesgum.methods.posterior.density.problem import Problem
from bayesgum.methods.posterior.exploration import explorer
from bayesgum.methods.posterior.exploration.evidence import estimate_log_evidence
from bayesgum.methods.posterior.exploration.modes import describe_modes
from bayesgum.methods.posterior.monitor import Monitor
from bayesgum.methods.posterior.samplers.protocol import Job
from bayesgum.model.canonical import elements_of
from bayesgum.model.model import Model, require_model
from bayesgum.results.sampled import PosteriorResult
from bayesgum.results.warning import ResultWarning, emit_warnings

SAMPLERS = ("auto", *samplers.SAMPLERS)
_MAX_CHAINS = 1000


@checked_call
def posterior(
    model: Model,
    *,
    sampler: str = "auto",
    draws: int | None = None,
    chains: int = 4,
    seed: int | None = None,
    executor: Any = None,
    workers: int | None = None,
    progress: Progress = silent,
    warmup: int | None = None,
    target_accept: float | None = None,
    time_limit: float | None = None,
) -> PosteriorResult:
    """Sample the Bayesian posterior of a model with observations.

    The posterior is first explored by tempered sequential Monte Carlo, so unknowns need no start.
    Check ``result.diagnostics.converged`` before using the result.

    Parameters
    ----------
    model : Model
        A model with at least one observation. Every input's distribution is its prior.
    sampler : {"auto", "independence", "nuts", "smc"}
        "auto" tries the other three in that order, and stops at the first that converges.
    draws : int, optional
        The draws in each chain, after warm-up. By default the chains together make 100,000 by the
        independence chain, 5,000 by NUTS or 10,000 by SMC; fewer for a large model, and more if
        the diagnostics ask for them.
    chains : int
        The number of chains, or of independent SMC runs.
    seed : int, optional
        Fixes every bit of the result, unless `time_limit` is reached.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Computes the independence chain's proposals.
    workers : int, optional
        The number of threads. By default there is one for each core.
    progress : callable, optional
        Called as ``progress(stage, done, total)``; the total is None where it is not known.
    warmup : int, optional
        The steps that each chain discards: by default 250 for NUTS, and 2 % for the independence
        chain. SMC has none.
    target_accept : float, optional
        The mean acceptance probability that NUTS adapts its steps to. By default it is 0.95, and is
        raised if transitions diverge.
    time_limit : float, optional
        Seconds after which the best run so far is returned, with its verdict. Compiling NUTS and
        computing the diagnostics are not interrupted.

    Returns
    -------
    PosteriorResult
        The draws, with their `diagnostics` and `log_evidence`.

    References
    ----------
    Forbes (2012), Approaches to evaluating measurement uncertainty, sections 4.3 and 6.

    Examples
    --------
    >>> import bayesgum as bg
    >>> a, gain = bg.unknown("a"), bg.rectangular("gain", 0.5, 1.5)
    >>> result = bg.posterior(bg.Model(observations=[bg.observe(a * gain, 10, u=0.1)]), seed=1)
    >>> result.diagnostics.converged, round(result["a"].value)
    (True, 12)
    """
    result = evaluate(
        model,
        sampler,
        draws,
        chains,
        seed,
        Workers(executor, workers),
        progress,
        None if warmup is None else whole_number(warmup, "warmup", 0),
        None if target_accept is None else check_target_accept(target_accept, "target_accept"),
        None if time_limit is None else check_time_limit(time_limit, "time_limit"),
    )
    emit_warnings(result.warnings)
    return result


def check_chains(value: Any, name: str) -> int:
    if (chains := whole_number(value, name, 1)) > _MAX_CHAINS:
        raise BayesGumError(f"{name}: got {chains}. Give at most {_MAX_CHAINS}, and more draws.")
    return chains


def check_target_accept(value: Any, name: str) -> float:
    return _check_below(value, name, 1, "a probability between 0 and 1, such as 0.95")


def check_time_limit(value: Any, name: str) -> float:
    return _check_below(value, name, math.inf, "a finite number of seconds above zero")


def _check_below(value: Any, name: str, limit: float, wanted: str) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not 0 < float(value) < limit
    ):
        raise BayesGumError(f"{name}: got {value!r}. Give {wanted}.")
    return float(value)


def evaluate(
    model: Model,
    sampler: str = "auto",
    draws: int | None = None,
    chains: int = 4,
    seed: int | None = None,
    workers: Workers | None = None,
    progress: Progress = silent,
    warmup: int | None = None,
    target_accept: float | None = None,
    time_limit: float | None = None,
) -> PosteriorResult:
    """Do the work of `posterior`, without emitting the warnings."""
    monitor = Monitor(check_progress(progress), time_limit)
    one_of(sampler, "sampler", SAMPLERS)
    draws = None if draws is None else whole_number(draws, "draws", 10)
    chains, seed = check_chains(chains, "chains"), choose_seed(seed)
    problem = Problem(require_model(model, "posterior"))
    affordable = strategy.count_affordable_draws(problem, chains)
    for name, count in {"draws": draws, "warmup": warmup}.items():
        if (count or 0) > affordable:
            raise BayesGumError(
                f"{name}: {count:,} for each chain cannot fit in memory. Ask for at most "
                f"{affordable:,}."
            )
    has_nuts = sampler in ("auto", "nuts") and problem.is_smooth
    max_variables = explorer.MAX_VARIABLES if has_nuts else explorer.MAX_VARIABLES_WITHOUT_NUTS
    with one_blas_thread(), keep_warning_filters(), np.errstate(all="ignore"):
        exploration = explorer.Exploration(problem, seed, monitor, max_variables)
        is_alone = sampler != "auto"
        job = Job(
            exploration,
            seed,
            chains,
            warmup,
            target_accept,
            is_alone,
            workers or Workers(),
            monitor,
        )
        attempt = strategy.sample(job, sampler, draws)
        log_evidence = (
            estimate_log_evidence(exploration, seed) if attempt.diagnostics.converged else None
        )
    result = PosteriorResult(
        model,
        [],
        draws=attempt.reported,
        seed=seed,
        chains=chains,
        diagnostics=attempt.diagnostics,
        statistics=attempt.draws.statistics,
        log_evidence=log_evidence,
        settings={**attempt.draws.settings, "explored": exploration.adapted is not None},
    )
    with np.errstate(all="ignore"):
        result.warnings = tuple(_list_warnings(result, exploration, attempt))
    return result


def _list_warnings(
    result: PosteriorResult, exploration: explorer.Exploration, attempt: Attempt
) -> list[ResultWarning]:
    """Also marks the elements of `result` whose u has not settled."""
    problem, messages = exploration.problem, {}
    if reasons := attempt.diagnostics.reasons:
        messages["not_converged"] = "Do not use this result. " + " ".join(reasons)
    if attempt.improper:
        # Its draws would set off the other checks too, which would only hide the cause.
        messages["improper"] = describe_improper(attempt.improper)
        return [*(ResultWarning(*pair) for pair in messages.items()), *problem.warnings]
    if exploration.remote:
        messages["improper"] = (
            f"Far from its peak the posterior of {listing(exploration.remote)} levels off, so that "
            "it is strictly improper. This result describes the peak; give limits that say so."
        )
    elif attempt.left_out and not reasons:
        messages["remote_probability"] = (
            "A part of the posterior that is too slight to sample lies so far out that it "
            f"would decide the u of {listing(attempt.left_out)}. This result leaves it out; the "
            "intervals hold either way. Give limits or a firmer prior that exclude it."
        )
    if exploration.unidentified:
        messages["unidentified"] = (
            f"The observations do not identify {listing(exploration.unidentified)}: other values "
            "predict the same readings, so their priors and limits decide the result. Check that "
            "those are meant."
        )
    # The cut of an unknown angle splits one mode in two.
    cuts = sum(item.size for item in problem.inputs if item.name in attempt.angles)
    if len(modes := exploration.modes) > 2**cuts:
        places = describe_modes(exploration.target.inputs, modes)
        messages["multimodal"] = (
            f"The posterior has {len(modes)} peaks: {listing(places, most=3)}. A value may lie "
            "between them; use highest_density(), or give limits that exclude the peaks you do "
            "not believe."
        )
    # A prior's variance carries over to the posterior, however heavy the tails may look.
    finite = elements_of(
        q
        for q in problem.inputs
        if not q.is_hierarchical and np.isfinite(q.distribution.moments()[1]).all()
    )
    diverging = [name for name in attempt.without_variance if name not in finite]
    slow = [*attempt.unsettled, *attempt.without_variance]
    result.unsettled, heavy = check_heavy_tails(
        result, attempt.reported, problem.outputs.drawn, diverging, slow, set(finite)
    )
    return [
        *(ResultWarning(*pair) for pair in messages.items()),
        *heavy,
        *problem.warnings,
        *(
            []
            if exploration.is_unfinished
            else find_conflicts(problem, attempt.inputs, attempt.angles)
        ),
        *check_split_angles(problem.model, attempt.reported),
        *checks.check_resolution(result),
    ]
