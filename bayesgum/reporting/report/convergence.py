"""The section on whether the sampling converged, for the posterior and for Monte Carlo."""

from __future__ import annotations

import math

from bayesgum.analysis.evaluation import Evaluation
from bayesgum.reporting import plots
from bayesgum.reporting.report import chains, markup
from bayesgum.reporting.report.markup import Gallery
from bayesgum.results.access import get_caption
from bayesgum.results.display import MAX_ROWS
from bayesgum.results.monte_carlo import MonteCarloResult
from bayesgum.results.printing import describe_run


def render_convergence(evaluation: Evaluation, gallery: Gallery, detailed: list[str]) -> str:
    """Render a subsection for each method that sampled. Monte Carlo's shows the `detailed`."""
    html, results = "", evaluation.results
    if "posterior" in results:
        html += "<h3>Posterior</h3>"
        html += chains.render_chains(results["posterior"], evaluation.measurands, gallery)
    if "monte_carlo" in results:
        names = detailed or evaluation.measurands
        html += _render_monte_carlo(results["monte_carlo"], names, gallery)
    return html


def _render_monte_carlo(result: MonteCarloResult, names: list[str], gallery: Gallery) -> str:
    """Render the numerical standard errors, and the first measurand's approach to its tolerance."""
    errors = result.numerical_error().loc[names[:MAX_ROWS], ["value", "u", "low", "high"]]
    cells = [["quantity", "in the value", "in u", "in the low end", "in the high end"]]
    for name, *row in errors.itertuples():
        cells.append(
            [get_caption(result, name), *("" if math.isnan(x) else f"{x:.1e}" for x in row)]
        )
    lead = f"{describe_run(result)}. The standard errors that these trials leave are:"
    html = "<h3>Monte Carlo</h3>" + markup.render_paragraphs(lead)
    html += markup.render_table(cells, len(names))
    digits = f"{result.digits} significant digit{'s' * (result.digits > 1)}"
    first = next((name for name in names if result[name].u > 0), names[0])
    caption = f"The approach of {get_caption(result, first)} to the tolerance for {digits} of u."
    return html + markup.render_grid(gallery.render(caption, plots.stabilisation, result, first))
