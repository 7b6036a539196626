"""The result of `diagnose`: another sampler's draws, with the verdict that they alone allow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesgum.errors import listing
from bayesgum.results.checks import Check
from bayesgum.results.diagnostics import Diagnostics, describe_sampler
from bayesgum.results.sampled import PosteriorResult

BLIND_SPOT = "Without the model, a mode that every chain missed cannot be seen."


# Saved results hold these fields by name, so a new one needs a default.
@dataclass(frozen=True, eq=False, repr=False)
class ChainDiagnostics(Diagnostics):
    """The evidence on whether another sampler's draws can be trusted.

    Attributes
    ----------
    sampler : {"nuts", "hmc", "ensemble", "other"}
        The kind of sampler, as far as its record shows.
    acceptance_rate, divergences : float or int, or None
        None if they were not recorded.
    checks : tuple of Check
        Each has a `name`, an `outcome` ("passed", "failed" or "not checked"), and in words what
        was `found` and what is `needed`.
    at_fault : tuple of str
        The elements that `reasons` blames, all of them.
    history : tuple of str
        What was left out or assumed in reading the draws, and what was not checked.

    Examples
    --------
    >>> import numpy as np
    >>> import bayesgum as bg
    >>> result = bg.diagnose({"mu": np.random.default_rng(1).normal(size=(4, 1000))})
    >>> {check.name: check.outcome for check in result.diagnostics.checks}["Divergences"]
    'not checked'
    """

    checks: tuple[Check, ...] = ()
    at_fault: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        # A saved file holds them as plain lists.
        object.__setattr__(self, "checks", tuple(Check(*fields) for fields in self.checks))

    def failed_checks(self) -> list[str]:
        return list(self.reasons)

    def _find_worst(self) -> list[int]:
        blamed = set(self.at_fault)
        return sorted(super()._find_worst(), key=lambda row: self.elements[row] not in blamed)

    def _list_figures(self) -> list[str]:
        figures = super()._list_figures()
        if (times := self.columns.get("autocorrelation_time")) is not None:
            figures.insert(0, f"autocorrelation time {np.nanmax(times, initial=0):,.1f} steps")
        return figures

    def _state_verdict(self) -> str:
        word = "Converged" if self.converged else "NOT CONVERGED"
        sentences = [f"{word}: {', '.join(self._list_figures())}."]
        for outcome in ("failed", "not checked"):
            if names := [_in_sentence(x.name) for x in self.checks if x.outcome == outcome]:
                sentences.append(f"{outcome.capitalize()}: {listing(names, len(names))}.")
        return " ".join([*sentences, BLIND_SPOT])


def _in_sentence(name: str) -> str:
    """Lower the first letter of a check's name, unless it is a symbol, as in R-hat."""
    return name[0].lower() + name[1:] if name[1].islower() else name


class DiagnosedResult(PosteriorResult):
    """The result of `diagnose`: the draws of another sampler, with their diagnostics.

    It is used as a posterior is. Its `model` only lists the quantities, so whatever needs priors
    or readings raises `NotApplicableError`. Its `seed` is None unless the sampler recorded one.

    Examples
    --------
    >>> import numpy as np
    >>> import bayesgum as bg
    >>> result = bg.diagnose({"mu": np.random.default_rng(1).normal(5, 1, size=(4, 1000))})
    >>> result.chains, result.draws, round(result["mu"].value)
    (4, 1000, 5)
    """

    diagnostics: ChainDiagnostics

    def _describe_run(self) -> str:
        sampler, software = describe_sampler(self.diagnostics), self._settings.get("software")
        if software:
            sampler = software if self.diagnostics.sampler == "other" else f"{sampler} ({software})"
        return f"{self.chains} × {self.draws:,} draws by {sampler}"
