"""The section on whether the sampling converged, for the posterior and for Monte Carlo."""

from __future__ import annotations

import math

import numpy as np

from bayesgum.analysis.evaluation import Evaluation
from bayesgum.reporting import plots
from bayesgum.reporting.report import markup
from bayesgum.reporting.report.markup import Gallery
from bayesgum.results.diagnostics import (
    MAX_PARETO_K,
    MAX_RHAT,
    MIN_ESS,
    Diagnostics,
    format_verdict,
    tabulate_diagnostics,
)
from bayesgum.results.display import MAX_ROWS
from bayesgum.results.monte_carlo import MonteCarloResult
from bayesgum.results.result import describe_run
from bayesgum.results.sampled import PosteriorResult

_SEARCH = "Exploration"
#: What each check means, for a reader who has not met it.
_MEANINGS = {
    "R-hat": "It tells whether the chains agree with each other.",
    "Least ESS": "It counts how many independent draws the chains are worth.",
    "Divergences": "It tells whether NUTS could follow the posterior everywhere.",
    "Pareto k": "It tells whether the proposals reach all of the posterior.",
    _SEARCH: "It tells whether the posterior is proper, and other searches agree with the draws.",
}


def render_convergence(evaluation: Evaluation, gallery: Gallery) -> str:
    """Render a subsection for each method that sampled."""
    html, results = "", evaluation.results
    if "posterior" in results:
        html += _render_posterior(results["posterior"], evaluation.measurands, gallery)
    if "monte_carlo" in results:
        html += _render_monte_carlo(results["monte_carlo"], evaluation.measurands, gallery)
    return html


def _describe_checks(diagnostics: Diagnostics) -> list[str]:
    """Write one line for each check: its figure, its threshold, its outcome and its meaning."""

    def describe(name: str, passed: bool, found: str = "", needed: str = "") -> str:
        figures = f" {found}, needed {needed}" if found else ""
        return f"{name}{figures}: {'passed' if passed else 'FAILED'}. {_MEANINGS[name]}"

    rhat = np.nanmax(diagnostics.columns["rhat"], initial=-np.inf)
    ess, k, divergences = diagnostics.least_ess, diagnostics.pareto_k, diagnostics.divergences
    rhat_text, k_text = f"{rhat:.3f}" if rhat > 0 else "none", "tied" if k is None else f"{k:.2f}"
    lines = [
        describe("R-hat", 0 < rhat <= MAX_RHAT, rhat_text, f"≤ {MAX_RHAT}"),
        describe("Least ESS", ess >= MIN_ESS, f"{ess:,.0f}", f"≥ {MIN_ESS}"),
    ]
    if diagnostics.sampler == "nuts":
        lines.append(describe("Divergences", not divergences, str(divergences), "0"))
    elif diagnostics.proposal:
        lines.append(describe("Pareto k", (k or 0) <= MAX_PARETO_K, k_text, f"≤ {MAX_PARETO_K}"))
    # A reason may join two failed checks, so compare the first sentences.
    own = tuple(check.partition(". ")[0] for check in diagnostics.failed_checks())
    other_reasons = [reason for reason in diagnostics.reasons if not reason.startswith(own)]
    return [*lines, describe(_SEARCH, not other_reasons)]


def _render_posterior(result: PosteriorResult, names: list[str], gallery: Gallery) -> str:
    """Render the checks and diagnostics, and plots of the measurand with the smallest ESS."""
    diagnostics = result.diagnostics
    html = "<h3>Posterior</h3>" + markup.render_paragraphs(format_verdict(diagnostics))
    html += markup.render_list(_describe_checks(diagnostics))
    if diagnostics.reasons:
        html += markup.render_paragraphs("What failed, and what to do:", css_class="lead")
        html += markup.render_list(diagnostics.reasons)
    html += markup.render_table(tabulate_diagnostics(diagnostics), len(diagnostics.elements))
    html += markup.render_notes(
        "MCSE is the standard error that sampling leaves in the value, u and the ends of the 95 % "
        "interval. The last column counts the significant digits of u to which they all hold."
    )
    html += markup.render_paragraphs("What was tried:", css_class="lead")
    html += markup.render_list(diagnostics.history)
    worst = diagnostics.table["ess_bulk"].fillna(np.inf)[names].idxmin()
    trace = (
        f"The chains of {worst}, which has the least ESS. They should overlap, without trends or "
        "flat stretches."
    )
    rank = "Each chain's ranks among all the draws. The curves should stay near zero."
    weights = "The importance weights. A long right tail means a poor proposal."
    prior = f"What the readings added to the prior of {worst}."
    return html + markup.render_grid(
        gallery.render(trace, plots.trace, result, worst),
        gallery.render(rank, plots.rank, result, worst),
        gallery.render(weights, plots.weights, result),
        gallery.render(prior, plots.prior_posterior, result, worst),
    )


def _render_monte_carlo(result: MonteCarloResult, names: list[str], gallery: Gallery) -> str:
    """Render the numerical standard errors, and the first measurand's approach to its tolerance."""
    errors = result.numerical_error().loc[names[:MAX_ROWS], ["value", "u", "low", "high"]]
    cells = [["quantity", "in the value", "in u", "in the low end", "in the high end"]]
    for name, *row in errors.itertuples():
        cells.append([name, *("" if math.isnan(x) else f"{x:.1e}" for x in row)])
    lead = f"{describe_run(result)}. The standard errors that these trials leave are:"
    html = "<h3>Monte Carlo</h3>" + markup.render_paragraphs(lead)
    html += markup.render_table(cells, len(names))
    digits = f"{result.digits} significant digit{'s' * (result.digits > 1)}"
    caption = f"The approach of {names[0]} to the tolerance for {digits} of u."
    return html + markup.render_grid(gallery.render(caption, plots.stabilisation, result, names[0]))
