"""The sections that set the methods side by side: their results, and their conformity."""

from __future__ import annotations

import math

from bayesgum.analysis.conformity import compute_conformity, describe_conformity
from bayesgum.analysis.evaluation import Evaluation
from bayesgum.reporting import plots
from bayesgum.reporting.evaluation_text import explain_skipped, has_unsettled, tabulate_methods
from bayesgum.reporting.report import markup
from bayesgum.reporting.report.markup import MAX_LISTED, Gallery
from bayesgum.results.display import MAX_ROWS, METHOD_LABELS, UNSETTLED_NOTE
from bayesgum.results.result import describe_run


def render_comparison(evaluation: Evaluation, gallery: Gallery) -> str:
    """Render every method's results and warnings, the joint plots, and the validation."""
    best, names, results = evaluation.best, evaluation.measurands, evaluation.results
    html = ""
    if len(results) > 1 or len(best.elements) > len(names):  # Otherwise the opening has it all.
        html += markup.render_table(tabulate_methods(evaluation))
    if (hidden := len(best.elements) - MAX_ROWS) > 0:
        html += markup.render_notes(f"... and {hidden:,} more quantities.")
    if has_unsettled(evaluation):
        html += markup.render_notes(UNSETTLED_NOTE)
    runs = [f"{describe_run(result)}." for result in results.values()]
    warnings = [
        f"Warning ({METHOD_LABELS[method]}): {warning}"
        for method, result in results.items()
        for warning in result.warnings
        if warning not in best.warnings
    ]
    html += markup.render_list([*runs, *explain_skipped(evaluation), *warnings])
    if len(names) > 1:
        caption = f"The joint distribution of {names[0]} and {names[1]}."
        html += markup.render_grid(
            gallery.render(caption, plots.joint, best, names[:2], p=evaluation.p),
            gallery.render("Correlation between the results.", plots.correlation, best),
        )
    if (validation := evaluation.validation) is not None:
        html += "<h3>Validation of the GUM result</h3>" + markup.render_paragraphs(
            evaluation.finding
        )
        if validation.reference.trusted:
            html += markup.render_table(validation.cells(), len(validation.figures))
    return html


def render_conformity(evaluation: Evaluation) -> str:
    """Render each method's probability of conformance, and the best method's for each limit."""
    if not evaluation.model.limits:
        return ""
    lines = []
    for method, result in evaluation.results.items():  # The best comes last.
        found = compute_conformity(result)
        label = METHOD_LABELS[method] + ("" if result.trusted else " (UNRELIABLE)")
        lines.append(f"{label}. {describe_conformity(found)}")
    rows = [
        (name, *(f"{x:.12g}" if math.isfinite(x) else "" for x in ends), f"{found.each[name]:.4f}")
        for name, ends in found.limits.items()
    ]
    cells = [("quantity", "low", "high", "probability"), *rows[:MAX_LISTED]]
    table = markup.render_table(cells, len(rows)) if len(rows) > 1 else ""
    return markup.render_list(lines) + table
