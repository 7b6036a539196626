"""Convergence diagnostics of a posterior: the figures, their thresholds and the verdict."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.text import printable
from bayesgum.results import checks, display
from bayesgum.results.checks import MAX_RHAT as MAX_RHAT
from bayesgum.results.checks import MIN_ESS as MIN_ESS

if TYPE_CHECKING:
    import pandas as pd

#: Above this tail shape, importance sampling converges too slowly (Vehtari and others 2024).
MAX_PARETO_K = 0.7

_SAMPLER_NAMES = {
    "independence": "the independence chain",
    "nuts": "NUTS",
    "smc": "sequential Monte Carlo",
    "hmc": "Hamiltonian Monte Carlo",
    "ensemble": "an ensemble sampler",
    "other": "another sampler",
}
#: The heading and the number format of each column.
_COLUMN_FORMATS = {
    "rhat": ("R-hat", ".3f"),
    "ess_bulk": ("bulk ESS", ",.0f"),
    "ess_tail": ("tail ESS", ",.0f"),
    "mcse_mean": ("MCSE value", ".1e"),
    "mcse_u": ("MCSE u", ".1e"),
    "mcse_low": ("MCSE low", ".1e"),
    "mcse_high": ("MCSE high", ".1e"),
    "digits": ("digits", ".0f"),
    "autocorrelation_time": ("autocorr. time", ",.1f"),
}
_NUMBER_COLUMNS = range(1, len(_COLUMN_FORMATS) + 1)


# Saved results hold these fields by name, so a new one needs a default.
@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics:
    """The evidence on whether a posterior's draws can be trusted, as in ``result.diagnostics``.

    Attributes
    ----------
    sampler : {"independence", "nuts", "smc"}
        The sampler that made the draws.
    proposal : {"supplement_1", "adapted"} or None
        The proposal distribution of the independence chain. None for the other samplers.
    acceptance_rate : float
        The fraction of proposals accepted. For NUTS, the mean acceptance probability.
    pareto_k : float or None
        The tail shape of the importance weights. None for NUTS and SMC, or if they are tied.
    divergences : int
        The number of divergent NUTS transitions.
    failed_inversions : float
        The fraction of Supplement 1 proposals for which the equations had no solution.
    elements : tuple of str
        The row labels of `table`.
    columns : mapping of str to ndarray
        The columns of `table`.
    reasons : tuple of str
        Why the run did not converge, with remedies. Empty if it converged.
    history : tuple of str
        Which samplers were tried, and why.
    captions : mapping of str to str
        What print calls the elements of labelled quantities, such as ``y[PTB]`` for ``y[0]``.

    Examples
    --------
    >>> import bayesgum as bg
    >>> readings = bg.observe(bg.unknown("mu", 10), [10.1, 9.9, 10.3], u=0.2)
    >>> diagnostics = bg.posterior(bg.Model(observations=[readings]), seed=1).diagnostics
    >>> diagnostics.sampler, diagnostics.reasons
    ('independence', ())
    """

    sampler: str
    proposal: str | None
    acceptance_rate: float | None
    pareto_k: float | None
    divergences: int | None
    failed_inversions: float
    elements: tuple[str, ...]
    columns: Mapping[str, Array]
    reasons: tuple[str, ...] = ()
    history: tuple[str, ...] = ()
    #: What print calls the labelled elements. The result supplies them, so they are not saved.
    captions: Mapping[str, str] = field(default_factory=dict, kw_only=True)

    @printable
    def __repr__(self) -> str:
        reasons = [display.wrap_text(f"- {reason}") for reason in self.reasons]
        cells = tabulate_diagnostics(self, choose_printed_rows(self))
        table = display.format_text_table(cells, _NUMBER_COLUMNS)
        history = map(display.wrap_text, self.history)
        return "\n".join([display.wrap_text(format_verdict(self)), *reasons, table, *history])

    def _repr_html_(self) -> str:
        verdict = f"<p><b>{display.escape_html(format_verdict(self))}</b></p>"
        cells = tabulate_diagnostics(self, choose_printed_rows(self))
        table = display.format_html_table(cells, _NUMBER_COLUMNS)
        reasons, history = map(display.format_paragraphs, (self.reasons, self.history))
        return f"<div>{verdict}{reasons}{table}{history}</div>"

    @property
    def converged(self) -> bool:
        """Tell whether the run passed every check.

        Returns
        -------
        bool
            True if `reasons` is empty.

        Examples
        --------
        >>> import bayesgum as bg
        >>> readings = bg.observe(bg.unknown("mu", 10), [10.1, 9.9, 10.3], u=0.2)
        >>> bg.posterior(bg.Model(observations=[readings]), seed=1).diagnostics.converged
        True
        """
        return not self.reasons

    @property
    def table(self) -> pd.DataFrame:
        """Tabulate R-hat, the effective sample sizes and the Monte Carlo standard errors.

        Returns
        -------
        pandas.DataFrame
            One row for each element, with these columns.

            ``rhat``, ``ess_bulk``, ``ess_tail``
                As ArviZ defines them. NaN for a quantity that is exact.
            ``mcse_mean``, ``mcse_u``, ``mcse_low``, ``mcse_high``
                The Monte Carlo standard errors of the value, of u and of the two ends of the
                symmetric 95 % interval.
            ``digits``
                The number of significant digits of u to which all four figures hold, meaning
                that twice each error is at most half a unit in the last of those digits.

        Examples
        --------
        >>> import bayesgum as bg
        >>> readings = bg.observe(bg.unknown("mu", 10), [10.1, 9.9, 10.3], u=0.2)
        >>> table = bg.posterior(bg.Model(observations=[readings]), seed=1).diagnostics.table
        >>> print(table.loc["mu", "rhat"] < 1.01)
        True
        """
        import pandas as pd

        return pd.DataFrame(dict(self.columns), index=pd.Index(self.elements, name="quantity"))

    @property
    def least_ess(self) -> float:
        """Return the smallest bulk or tail effective sample size of any element.

        Returns
        -------
        float
            Zero if no element varies.

        Examples
        --------
        >>> import bayesgum as bg
        >>> readings = bg.observe(bg.unknown("mu", 10), [10.1, 9.9, 10.3], u=0.2)
        >>> bg.posterior(bg.Model(observations=[readings]), seed=1).diagnostics.least_ess > 400
        True
        """
        sizes = np.concatenate([self.columns["ess_bulk"], self.columns["ess_tail"]])
        return float(np.nanmin(sizes)) if np.isfinite(sizes).any() else 0.0

    def failed_checks(self) -> list[str]:
        """Describe the failures among the checks of R-hat, ESS, Pareto k and divergences.

        `reasons` holds these, and also the faults that the draws alone cannot show, such as an
        improper posterior or a mode that the chains missed.

        Returns
        -------
        list of str
            The cause and the remedy for each check that failed.

        Examples
        --------
        >>> import bayesgum as bg
        >>> readings = bg.observe(bg.unknown("mu", 10), [10.1, 9.9, 10.3], u=0.2)
        >>> bg.posterior(bg.Model(observations=[readings]), seed=1).diagnostics.failed_checks()
        []
        """
        rhat = self.columns["rhat"]
        if self.acceptance_rate == 0 or np.isnan(rhat).all():
            return ["The chains never moved. Check the starts, the limits and the size of u."]
        reasons = []
        if (rhat > MAX_RHAT).any():
            finding = checks.describe_rhat(self._list_elements(rhat > MAX_RHAT), np.nanmax(rhat))
            reasons.append(f"{finding} Ask for more draws.")
        too_few = np.fmin(self.columns["ess_bulk"], self.columns["ess_tail"]) < MIN_ESS
        if too_few.any():
            finding = checks.describe_ess(self._list_elements(too_few), self.least_ess)
            reasons.append(f"{finding} Ask for more draws.")
        if self.pareto_k is not None and self.pareto_k > MAX_PARETO_K:
            reasons.append(
                "The proposals rarely reach part of the posterior, so a few of them carry most of "
                f"the weight: Pareto k is {self.pareto_k:.2f}, above {MAX_PARETO_K}. Use "
                'sampler="smc", or give the unknowns limits.'
            )
        if self.divergences:
            reasons.append(
                f"{checks.describe_divergences(self.divergences)} Raise target_accept, or give "
                "scales and weakly determined unknowns firmer priors."
            )
        return reasons

    def _list_elements(self, mask: np.ndarray) -> list[str]:
        return list(map(self._caption, np.flatnonzero(mask).tolist()))

    def _caption(self, row: int) -> str:
        return self.captions.get(self.elements[row], self.elements[row])

    def _find_worst(self) -> list[int]:
        """Return every row, by how near it comes to failing R-hat or ESS. Constants come last."""
        ess = np.fmin(self.columns["ess_bulk"], self.columns["ess_tail"])
        nearness = np.fmax((self.columns["rhat"] - 1) / (MAX_RHAT - 1), MIN_ESS / ess)
        return np.argsort(-nearness, kind="stable").tolist()

    def _state_verdict(self) -> str:
        evidence = ", ".join(self._list_figures())
        if self.converged:
            return f"Converged: {evidence}."
        if self.failed_checks():
            return f"NOT CONVERGED: {evidence}."
        # Good figures beside a bad verdict would puzzle, so quote the first clause of the reason.
        cause = re.split(r"[:;,] |\. ", self.reasons[0])[0]
        cause = cause if cause.startswith("NUTS") else cause[:1].lower() + cause[1:]
        return f"NOT CONVERGED: {cause}, although the chains agree ({evidence})."

    def _list_figures(self) -> list[str]:
        rhat = np.nanmax(self.columns["rhat"], initial=-np.inf)
        figures = [f"R-hat {checks.format_rhat(rhat)}"] if rhat > 0 else []
        figures.append(f"least ESS {self.least_ess:,.0f}")
        if self.acceptance_rate is not None:
            figures.append(f"{self.acceptance_rate:.0%} accepted")
        if self.pareto_k is not None:
            figures.append(f"Pareto k {self.pareto_k:.2f}")
        if self.sampler in ("nuts", "hmc") and self.divergences is not None:
            figures.append(f"{self.divergences} divergence{'s' * (self.divergences != 1)}")
        return figures


def describe_sampler(diagnostics: Diagnostics) -> str:
    """Name the sampler as a sentence would."""
    return _SAMPLER_NAMES.get(diagnostics.sampler, diagnostics.sampler)


def format_verdict(diagnostics: Diagnostics) -> str:
    """State in one line whether the run converged, with the figures that decided it."""
    return diagnostics._state_verdict()


def list_hidden_faults(diagnostics: Diagnostics) -> list[str]:
    """Return the reasons that took the model to find, since the draws alone cannot show them."""
    # A reason may join two failed checks, so compare the first sentences.
    seen = ("NUTS ", *(check.partition(". ")[0] for check in diagnostics.failed_checks()))
    return [reason for reason in diagnostics.reasons if not reason.startswith(seen)]


def find_worst(diagnostics: Diagnostics) -> list[int]:
    """Return the rows of all the elements, with the least trustworthy first."""
    return diagnostics._find_worst()


def choose_printed_rows(diagnostics: Diagnostics) -> Sequence[int]:
    """Return all the rows in order, or the worst if there are too many to print."""
    count = len(diagnostics.elements)
    return (
        range(count) if count <= display.MAX_ROWS else find_worst(diagnostics)[: display.MAX_ROWS]
    )


def tabulate_diagnostics(
    diagnostics: Diagnostics, rows: Iterable[int], keys: Iterable[str] = ()
) -> display.Cells:
    """Round these rows of `Diagnostics.table` for printing: the columns in `keys`, or else all."""
    shown = [key for key in keys or diagnostics.columns if key in diagnostics.columns]

    def format_cell(key: str, row: int) -> str:
        value = diagnostics.columns[key][row]
        if np.isnan(value):
            return ""
        return (
            checks.format_rhat(value) if key == "rhat" else format(value, _COLUMN_FORMATS[key][1])
        )

    cells = [(diagnostics._caption(row), *(format_cell(key, row) for key in shown)) for row in rows]
    return [("quantity", *(_COLUMN_FORMATS[key][0] for key in shown)), *cells]
