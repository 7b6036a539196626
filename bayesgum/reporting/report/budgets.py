"""The section with the budgets: of each sweep as a whole, and of each chosen element."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgum.analysis.budget.layout import lay_out_budget
from bayesgum.analysis.budget.selection import list_budgets
from bayesgum.analysis.evaluation import Evaluation
from bayesgum.analysis.focus import Focus
from bayesgum.errors import BayesGumError, NotApplicableError
from bayesgum.reporting import plots
from bayesgum.reporting.report import markup
from bayesgum.reporting.report.assumptions import name_informative_priors
from bayesgum.reporting.report.markup import MAX_APPENDED_ROWS, Appendix, Gallery
from bayesgum.results.access import get_caption, list_elements
from bayesgum.results.display import METHOD_LABELS, format_cell

#: The budget of an element shows this many rows, those with the largest shares.
_MAX_ROWS = 40
#: Budgets get a bar chart if there are at most this many, and one has at least this many rows.
_MAX_PLOTTED, _MIN_BARS = 3, 2
#: A budget's u_c differs from the stated u if by more than this share of it.
_MAX_DIFFERENCE = 0.03
_CLOSING_LABELS = {
    "u_c": "combined standard uncertainty",
    "effective dof": "effective degrees of freedom",
    "U": "expanded uncertainty U",
}


def render_budgets(
    evaluation: Evaluation, focus: Focus, gallery: Gallery, appendix: Appendix
) -> str:
    """Render the budgets with a note on how to read them, or else say why there are none."""
    try:
        frames = list_budgets(evaluation, [*focus.sweeps, *focus.elements])
    except NotApplicableError:
        return markup.render_paragraphs(
            "There is none, since the law of propagation does not apply to this model."
        )
    except BayesGumError as error:
        return markup.render_paragraphs(f"There is no first-order budget: {error}")
    priors = name_informative_priors(evaluation)
    if evaluation.model.observations:
        # A budget of the readings alone would only repeat the result.
        frames = {name: x for name, x in frames.items() if x.shape[name in focus.sweeps] > 1}
        if not frames and (focus.sweeps or focus.elements):
            return markup.render_paragraphs(
                f"There is none. The posterior rests on the readings and on {priors}, and a "
                "first-order budget has no place for a prior."
                if priors
                else "All the uncertainty comes from the readings."
            )
    caveat = f"These budgets leave out {priors}, so the posterior's u can differ from theirs."
    html = markup.render_paragraphs(caveat) if priors and frames else ""
    for name, frame in frames.items():
        if name in focus.sweeps:
            html += _render_points(frame, appendix)
            combined = list(frame.attrs["u"].values())
            html += markup.render_notes(*_compare_with_lead(focus.lead, name, combined))
            continue
        html += _render_element(frame, focus.elements[name])
        html += markup.render_notes(*_compare_with_lead(focus.lead, name, frame.attrs["u"]))
        if len(frames) <= _MAX_PLOTTED and not focus.sweeps and len(frame) >= _MIN_BARS:
            caption = f"Shares of the variance of {get_caption(focus.lead, name)}."
            html += markup.render_grid(gallery.render(caption, plots.budget, frame))
    note = (
        "The budgets follow the law of propagation. A contribution is an input's u times the size "
        "of its sensitivity, and its share is of the variance. The divisor turned the quoted "
        "figure into u."
    )
    if any(
        "sobol_total" in frame and frame["sobol_total"].notna().any() for frame in frames.values()
    ):
        note += (
            " The total index (Sobol's) is an input's share of the sampled variance, with any "
            "interactions, so the indices may sum to more than 100 %."
        )
    if any("group" in frame for frame in frames.values()):
        note += " Correlated inputs share one index, which is shown for each of them."
    return html and html + markup.render_notes(note)


def _compare_with_lead(lead: Any, name: str, combined: Any) -> list[str]:
    """Say so if a budget closes with another u than the result that the report states."""
    stated, combined = np.ravel(lead[name].u), np.ravel(combined)
    if not (np.abs(stated - combined) > _MAX_DIFFERENCE * stated).any():
        return []
    method = METHOD_LABELS[lead.method]
    if set(list_elements(lead, [name])) & set(getattr(lead, "unsettled", ())):
        return [
            f"The u of the stated result ({method}) does not settle. Quote its interval, not these "
            "closing figures."
        ]
    found = "another u at some points"
    if not lead[name].shape:
        found = f"u = {format_cell('contribution', stated.item())}"
    return [f"The stated result ({method}) has {found}. Quote that, not these closing figures."]


def _render_points(frame: Any, appendix: Appendix) -> str:
    sheet = lay_out_budget(frame, MAX_APPENDED_ROWS)
    table = appendix.place_table("", sheet.cells, title=sheet.title)
    heading = f"<h3>{markup.escape(sheet.title)}</h3>"
    return heading + table + markup.render_notes(*sheet.notes)


def _spell_out(label: str) -> str:
    """Write the label of a closing row in words, for which a page has room."""
    return _CLOSING_LABELS.get(label, f"coverage factor {label}")


def _render_element(frame: Any, reason: str) -> str:
    sheet = lay_out_budget(frame, _MAX_ROWS)
    html = f"<h3>{markup.escape(sheet.title)}</h3>"
    html += markup.render_paragraphs(
        f"It is shown because it {reason}.", css_class="note lead"
    ) * bool(reason)
    closing = [[_spell_out(label), *cells] for label, *cells in sheet.closing[1:]]
    html += markup.render_table([sheet.headings, *sheet.rows], closing=sheet.closing[:1] + closing)
    return html + markup.render_notes(*sheet.notes)
