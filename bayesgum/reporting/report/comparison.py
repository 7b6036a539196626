"""The section that sets the methods side by side."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from bayesgum.analysis.evaluation import Evaluation
from bayesgum.analysis.focus import Focus, is_sweep
from bayesgum.analysis.validation import Validation
from bayesgum.graph.input import Input
from bayesgum.reporting import plots
from bayesgum.reporting.evaluation_text import explain_skipped, has_unsettled, tabulate_methods
from bayesgum.reporting.report import markup
from bayesgum.reporting.report.markup import Gallery
from bayesgum.results import access
from bayesgum.results.display import MAX_ROWS, METHOD_LABELS, UNSETTLED_NOTE
from bayesgum.results.printing import describe_run

#: The validation shows this many figures, those that come nearest to their tolerances.
_MAX_FIGURES = 8
#: The map of correlations shows this many elements, evenly spread.
_MAX_MAPPED = 50


def render_comparison(evaluation: Evaluation, focus: Focus, gallery: Gallery) -> str:
    """Render every method's results and warnings, the joint plots, and the validation."""
    model, lead, results = evaluation.model, focus.lead, evaluation.results
    names, html = evaluation.measurands, ""
    scalars = access.list_elements(lead, [x for x in model.reported if not is_sweep(model, x)])
    # A hierarchy's effects are not measurands, so no other table has them.
    effects = [
        name
        for name, x in model.reported.items()
        if isinstance(x, Input) and x.is_hierarchical and name not in model.outputs
    ]
    rest = access.list_elements(lead, effects)
    shown = list(dict.fromkeys([*focus.elements, *scalars, *rest]))[:MAX_ROWS]
    if len(results) > 1 or not set(shown) <= set(names):  # Otherwise the opening has it all.
        shown.sort(key=lambda name: access.find_rows(lead, [name]))
        html += markup.render_table(markup.typeset_units(tabulate_methods(evaluation, shown)))
        if shown and len(shown) < len(lead.elements):
            html += markup.render_notes(
                f"These are {len(shown)} of {len(lead.elements):,} elements."
            )
    if has_unsettled(evaluation):
        html += markup.render_notes(UNSETTLED_NOTE)
    runs = [f"{describe_run(result)}." for result in results.values()]
    warnings = [
        f"Warning ({METHOD_LABELS[method]}): {warning}"
        for method, result in results.items()
        for warning in result.warnings
        if warning not in lead.warnings
    ]
    html += markup.render_list([*runs, *explain_skipped(evaluation), *warnings])
    if len(names) > 1:
        figures, listed = [], set(scalars)
        if len(pair := [name for name in names if name in listed][:2]) == 2:
            shown = [access.get_caption(lead, name) for name in pair]
            caption = f"The joint distribution of {shown[0]} and {shown[1]}."
            figures.append(gallery.render(caption, plots.joint, lead, pair, p=evaluation.p))
        spread = names[:: math.ceil(len(names) / _MAX_MAPPED)]
        caption = "Correlation between the results" + f", for {len(spread)} of them" * (
            spread != names
        )
        figures.append(gallery.render(f"{caption}.", plots.correlation, lead, spread))
        html += markup.render_grid(*figures)
    if (validation := evaluation.validation) is not None:
        html += "<h3>Validation of the GUM result</h3>" + markup.render_paragraphs(
            evaluation.finding
        )
        if validation.reference.trusted:
            html += _render_worst_figures(validation)
    return html


def _render_worst_figures(validation: Validation) -> str:
    difference, tolerance = validation.numbers[:, 2:4].T
    with np.errstate(all="ignore"):
        worst = np.sort(np.argsort(-difference / tolerance, kind="stable")[:_MAX_FIGURES])
    figures = tuple(validation.figures[row] for row in worst)
    cells = replace(validation, figures=figures, numbers=validation.numbers[worst]).cells()
    note = f"Of {len(difference):,} figures, these {len(worst)} differ most for their tolerance."
    return markup.render_table(cells) + markup.render_notes(note) * (len(worst) < len(difference))
