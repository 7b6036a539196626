"""Every method that applies to a model, and their comparison: what `bayesgum run` does."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field
from typing import Any

from bayesgum._util.progress import Progress, silent
from bayesgum.analysis.validation import Validation, against_sampling
from bayesgum.errors import BayesGumError, BayesGumWarning, InvalidTrialsError, NotApplicableError
from bayesgum.methods.execution import checked_seed
from bayesgum.methods.gum.method import gum
from bayesgum.methods.monte_carlo.method import monte_carlo
from bayesgum.methods.posterior.method import posterior
from bayesgum.model.model import Model

_OPTIONS: dict[str, tuple[Any, tuple[str, ...]]] = {
    "gum": (gum, ("order", "adjust", "moments")),
    "monte_carlo": (
        monte_carlo,
        (
            "trials",
            "digits",
            "p",
            "adjust",
            "seed",
            "design",
            "keep_samples",
            "on_invalid",
            "executor",
            "progress",
        ),
    ),
    "posterior": (posterior, ("sampler", "draws", "chains", "seed", "executor", "progress")),
}


@dataclass
class Evaluation:
    """`results` by method, the least assuming last; and why others were `skipped` or `failed`."""

    model: Model
    p: float = 0.95
    results: dict[str, Any] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)
    validation: Validation | None = None
    settings: dict[str, Any] = field(default_factory=dict)

    def settings_for(self, method: str) -> dict[str, Any]:
        """The stated settings that this method took."""
        return {key: x for key, x in self.settings.items() if key in _OPTIONS[method][1]}

    @property
    def best(self) -> Any:
        return list(self.results.values())[-1]


def evaluate(
    model: Model, settings: dict[str, Any], executor: Any = None, progress: Progress = silent
) -> Evaluation:
    options = {
        **settings,
        "seed": checked_seed(settings.get("seed")),
        "executor": executor,
        "progress": progress,
    }
    methods = settings.get("method") or list(_OPTIONS)[: 3 if model.observations else 2]
    done = Evaluation(model, settings.get("p", 0.95), settings=settings)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BayesGumWarning)  # The results keep them.
        for method in methods:
            function, keys = _OPTIONS[method]
            try:
                done.results[method] = function(
                    model, **{key: options[key] for key in keys if key in options}
                )
            except BayesGumError as error:
                # Draws without a solution stop Supplement 1, but are no fault in an observation
                # model.
                excused = (
                    isinstance(error, InvalidTrialsError)
                    and "posterior" in methods
                    and model.observations
                )
                (done.skipped if excused or isinstance(error, NotApplicableError) else done.failed)[
                    method
                ] = str(error)
    if (
        "gum" in done.results
        and ("posterior" if model.observations else "monte_carlo") in done.results
    ):
        try:
            drop = settings.get("on_invalid") == "drop"
            arguments = (
                settings.get("digits", 2),
                done.p,
                options["seed"],
                progress,
                done.results.get("posterior"),
                drop,
            )
            done.validation = against_sampling(done.results["gum"], *arguments)
        except BayesGumError as error:
            done.skipped["validation"] = str(error)
    return done
