"""`posterior`."""

from __future__ import annotations

from typing import Any

from bayesgum._util.arguments import checked_call, one_of, whole_number
from bayesgum._util.progress import Progress, silent
from bayesgum.errors import BayesGumError
from bayesgum.methods import checks
from bayesgum.methods.execution import Workers, choose_seed, keep_warning_filters, one_blas_thread
from bayesgum.methods.monte_carlo.tails import check_heavy_tails
from bayesgum.methods.posterior.conflict import conflicts
from bayesgum.methods.posterior.problem import Problem
from bayesgum.methods.posterior.strategy import Strategy
from bayesgum.methods.posterior.verdict import several_peaks
from bayesgum.model.model import Model, require_model
from bayesgum.results.sampled import PosteriorResult
from bayesgum.results.warning import ResultWarning, emit_warnings

SAMPLERS = ("auto", "independence", "nuts")
_MOST_CHAINS = 1000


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
) -> PosteriorResult:
    """Sample the posterior of a model with observations. Check `diagnostics.converged`.

    Parameters
    ----------
    sampler : str
        "independence", "nuts", or "auto": the chain first, and NUTS if the diagnostics ask for it.
    draws : int
        For each chain, after burn-in. By default 25,000 for the chain and 10,000 for NUTS; fewer
        for a large model, and more if the diagnostics ask for them.
    seed, executor, workers, progress
        As for `monte_carlo`. The executor computes the chain's proposals.
    """
    result = evaluate(model, sampler, draws, chains, seed, Workers(executor, workers), progress)
    emit_warnings(result.warnings)
    return result


def evaluate(
    model: Model,
    sampler: str = "auto",
    draws: int | None = None,
    chains: int = 4,
    seed: int | None = None,
    workers: Workers | None = None,
    progress: Progress = silent,
) -> PosteriorResult:
    """`posterior`, without raising the warnings."""
    one_of(sampler, "sampler", SAMPLERS)
    draws = None if draws is None else whole_number(draws, "draws", 10)
    chains, seed = whole_number(chains, "chains", 1), choose_seed(seed)
    if chains > _MOST_CHAINS:
        raise BayesGumError(f"chains: got {chains}. Give at most {_MOST_CHAINS}, and more draws.")
    problem = Problem(require_model(model, "posterior"))
    with one_blas_thread(), keep_warning_filters():
        strategy = Strategy(problem, seed, workers or Workers(), progress)
        attempt = strategy.run(sampler, draws, chains)
    result = PosteriorResult(
        model,
        [],
        draws=attempt.reported,
        seed=seed,
        chains=chains,
        diagnostics=attempt.diagnostics,
        statistics=attempt.draws.statistics,
    )
    survey = strategy.survey
    heavy = [*survey.tails.no_variance, *(problem.names[row] for row in attempt.beyond.unsettled)]
    result.unsettled, doubts = check_heavy_tails(
        result, attempt.reported, problem.after.drawn, heavy
    )
    if reasons := attempt.diagnostics.reasons:
        doubts = [
            ResultWarning("not_converged", "Do not use this result. " + " ".join(reasons)),
            *doubts,
        ]
    if attempt.beyond.endless:
        doubts.append(ResultWarning("improper", reasons[0]))
    result.warnings = (
        *doubts,
        *problem.warnings,
        *survey.warnings,
        *several_peaks(survey, attempt.draws.x),
        *([] if survey.reasons else conflicts(problem, attempt.draws.x)),
        *checks.check_resolution(result),
    )
    return result
