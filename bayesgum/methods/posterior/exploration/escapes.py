"""Improper posteriors of truncated, censored and binomial readings.

Their plateaus may end where floating point does, and so pass the test of the tails for modes.
"""

from __future__ import annotations

from bayesgum._util.arrays import Array
from bayesgum.engine.estimates import inputs_of
from bayesgum.engine.vector_function import VectorFunction
from bayesgum.errors import BayesGumError, listing
from bayesgum.methods.posterior.density.problem import Problem
from bayesgum.model.canonical import elements_of
from bayesgum.model.likelihoods.recorded import MIN_LOG_RECORDABLE, Recorded
from bayesgum.model.observation import Observation


def list_truncated(problem: Problem) -> list[tuple[Observation, Recorded]]:
    """Return the truncated observations, each with its likelihood."""
    pairs = ((o, o.likelihood) for o in problem.observations)
    return [(o, own) for o, own in pairs if isinstance(own, Recorded) and own.is_truncated]


def find_escaped(problem: Problem, x: Array) -> list[str]:
    """Name the unknowns whose draws `x` put a prediction as far from its truncation as can be.

    A normal's far tail is exponential, and fits a few readings about as well as its centre does.
    """
    names: list[str] = []
    for o, likelihood in list_truncated(problem):
        recordable = VectorFunction([likelihood.log_recordable(*o.parts)], problem.inputs)
        if (recordable(x) < MIN_LOG_RECORDABLE / 100).any():
            inputs = inputs_of(o.parts)
            names += elements_of([q for q in inputs if q in problem.improper] or inputs)
    return list(dict.fromkeys(names))


def refuse_unconfined(problem: Problem, improper: list[str], unidentified: list[str]) -> None:
    """Refuse an improper posterior whose readings all say only "above" or "below".

    Where successes and failures meet in one group only, the others' probabilities are 0 and 1, so
    the unknowns seem `unidentified`.
    """
    is_binomial = [o.likelihood.plain.has_trials for o in problem.observations]
    flat = elements_of(problem.improper) if any(is_binomial) else []
    names = improper or [name for name in unidentified if name in flat]
    pairs = zip(is_binomial, problem.observations, strict=True)
    if names and all(has_trials or o.is_one_sided.all() for has_trials, o in pairs):
        cause = (
            "a predictor separates the successes from the failures, or all the trials end alike"
            if any(is_binomial)
            else "all the values are censored"
        )
        raise BayesGumError(
            f"posterior: the readings do not confine {listing(names)}, so the posterior is "
            f"improper. Under a flat prior, a common cause is that {cause}. Give limits or a "
            "proper prior, which will then shape the result."
        )
