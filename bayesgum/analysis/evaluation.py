"""Running every method that applies to a model, and comparing them, as `bayesgum run` does."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field
from typing import Any

from bayesgum._util.process_state import filter_warnings
from bayesgum._util.progress import Progress, silent
from bayesgum.analysis.advice import describe_validation, recommend
from bayesgum.analysis.decision.method import group_limits, judge
from bayesgum.analysis.decision.rules import DecisionRule
from bayesgum.analysis.decision.verdict import Decision
from bayesgum.analysis.validation import Validation, validate_by_sampling
from bayesgum.errors import BayesGumError, BayesGumWarning, InvalidTrialsError, NotApplicableError
from bayesgum.methods.convolution.method import convolution
from bayesgum.methods.execution import choose_seed
from bayesgum.methods.gum.method import gum
from bayesgum.methods.monte_carlo.method import monte_carlo
from bayesgum.methods.posterior.method import posterior
from bayesgum.model.model import Model
from bayesgum.results import access

#: In the order in which they run, from the one that assumes most to the one that assumes least.
METHODS: dict[str, Any] = {
    "gum": gum,
    "monte_carlo": monte_carlo,
    "convolution": convolution,
    "posterior": posterior,
}
#: The options of a run that each method takes.
_OPTIONS = {
    "gum": "order adjust moments".split(),
    "monte_carlo": (
        "trials digits p adjust seed design keep_samples on_invalid constrained executor progress"
    ).split(),
    "convolution": [],
    "posterior": [
        "sampler",
        "draws",
        "chains",
        "warmup",
        "target_accept",
        "time_limit",
        "seed",
        "executor",
        "progress",
    ],
}


@dataclass
class Evaluation:
    """The results of several methods for one model, which the command and the report present.

    Attributes
    ----------
    p : float
        The coverage probability of the intervals that are shown.
    results : dict of str to Result
        By method, in the order of `METHODS`.
    skipped, failed : dict of str to str
        By method, why it does not apply, or the error that stopped it. `skipped` may also hold
        "validation".
    settings : dict
        The options that the user stated.
    tables : dict of str to DataFrame
        Any tables of `compare` and `prior_sensitivity` for the report, by those names.
    """

    model: Model
    p: float = 0.95
    results: dict[str, Any] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)
    validation: Validation | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, Any] = field(default_factory=dict)

    @property
    def best(self) -> Any:
        """Return the result of the method that assumes least."""
        return list(self.results.values())[-1]

    @property
    def k(self) -> float | None:
        """Return the coverage factor that the user asked for. Without one, U is that of `p`."""
        return self.settings.get("k")

    @property
    def rule(self) -> DecisionRule:
        """Return the decision rule that the settings state."""
        return DecisionRule.from_settings(self.settings)

    @property
    def decisions(self) -> list[Decision]:
        """Return the verdict on each quantity that has limits, from the result to be quoted."""
        return [] if isinstance(self._judgement, str) else self._judgement

    @property
    def undecided(self) -> str:
        """Say why the rule gives no verdict, or return "" if it does or there are no limits."""
        return self._judgement if isinstance(self._judgement, str) else ""

    @functools.cached_property
    def _judgement(self) -> list[Decision] | str:
        groups = group_limits(dict(self.model.limits))
        try:
            return [judge(self.best, name, limits, self.rule) for name, limits in groups.items()]
        except BayesGumError as error:
            return str(error)

    @property
    def advice(self) -> str:
        """Say what to quote. Nothing else in the command's output or the report may."""
        return recommend(self.best, self.validation)

    @property
    def finding(self) -> str:
        """State the verdict of the validation, or return "" if there was none."""
        return describe_validation(self.validation) if self.validation else ""

    @property
    def measurands(self) -> list[str]:
        """List the elements of the outputs and unknowns."""
        return access.list_elements(self.best, self.best.model.measurands)

    @property
    def reference(self) -> Any:
        """Return the result against which the GUM result is validated, or None if it is missing."""
        return self.results.get("posterior" if self.model.observations else "monte_carlo")


def select_options(method: str, options: dict[str, Any]) -> dict[str, Any]:
    """Return those of a run's options that this method takes."""
    return {key: value for key, value in options.items() if key in _OPTIONS[method]}


def run_methods(
    model: Model, settings: dict[str, Any], executor: Any = None, progress: Progress = silent
) -> Evaluation:
    """Run the methods that `settings` name, or else the usual ones, and validate the GUM result.

    A method's error is recorded and not raised, so that the other methods still run.
    """
    seed = choose_seed(settings.get("seed"))
    options = {**settings, "seed": seed, "executor": executor, "progress": progress}
    usual = ["gum", "monte_carlo", *["posterior"] * bool(model.observations)]
    methods = settings.get("method") or usual
    # Draws for which the equations have no solution stop Monte Carlo, but are no fault of a model
    # whose posterior is going to be sampled.
    has_posterior = "posterior" in methods and model.observations
    excusable = (NotApplicableError, InvalidTrialsError) if has_posterior else NotApplicableError
    evaluation = Evaluation(model, settings.get("p", 0.95), settings=settings)
    with filter_warnings("ignore", BayesGumWarning):  # The results keep them.
        for name in methods:
            try:
                evaluation.results[name] = METHODS[name](model, **select_options(name, options))
            except BayesGumError as error:
                record = evaluation.skipped if isinstance(error, excusable) else evaluation.failed
                record[name] = str(error)
    if "gum" in evaluation.results and evaluation.reference is not None:
        try:
            evaluation.validation = validate_by_sampling(
                evaluation.results["gum"],
                settings.get("digits", 2),
                evaluation.p,
                seed,
                progress,
                posterior_at_hand=evaluation.results.get("posterior"),
                drop_invalid=settings.get("on_invalid") == "drop",
            )
        except BayesGumError as error:
            evaluation.skipped["validation"] = str(error)
    return evaluation
