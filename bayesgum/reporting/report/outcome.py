"""The section with the results: statements as GUM clause 7 words them, tables and sweeps."""

from __future__ import annotations

import math
from typing import Any

from bayesgum.analysis.evaluation import Evaluation
from bayesgum.analysis.focus import Focus, is_sweep
from bayesgum.reporting import plots
from bayesgum.reporting.report import markup
from bayesgum.reporting.report.conformity import Judgement
from bayesgum.reporting.report.markup import (
    MAX_APPENDED_ROWS,
    MAX_LISTED,
    Appendix,
    Gallery,
)
from bayesgum.results import access, display
from bayesgum.results.estimate import ScaleEstimate
from bayesgum.results.printing import format_row
from bayesgum.results.statement import format_factor
from bayesgum.summaries.rounding import format_measurement

#: Up to this many scalars are stated in sentences, and more in a table.
_MAX_STATEMENTS = 3
#: A table also gives the intervals if the middle of any lies this many u from its value.
_MAX_SKEW = 0.1
_METHOD_PHRASES = {
    "gum": "the GUM's law of propagation",
    "monte_carlo": "Monte Carlo propagation of distributions",
    "convolution": "convolution of the inputs' distributions",
    "posterior": "the Bayesian posterior",
}


def render_results(
    evaluation: Evaluation, focus: Focus, judgement: Judgement, gallery: Gallery, appendix: Appendix
) -> str:
    """Render the leading method's results, and plots of every method's distributions."""
    model, lead, p, k = evaluation.model, focus.lead, evaluation.p, evaluation.k
    vectors = [name for name in model.measurands if is_sweep(model, name)]
    limited = {element.partition("[")[0] for element in model.limits}
    vectors.sort(key=lambda name: name not in limited)  # What is judged comes first.
    scalars = access.list_elements(lead, [x for x in model.measurands if x not in vectors])
    tabulated = access.list_elements(lead, vectors)
    if len(scalars) <= _MAX_STATEMENTS:
        html = "".join(_render_statement(lead, name, p, k) for name in scalars)
    else:
        tabulated += scalars
        cells = _tabulate(evaluation, lead, scalars[:MAX_APPENDED_ROWS], judgement)
        html = appendix.place_table("", cells, len(scalars), title="The results")
        html += markup.render_notes(_explain_table(evaluation, lead, scalars))
    for name in dict.fromkeys([*vectors[:MAX_LISTED], *focus.sweeps]):
        html += _render_vector(evaluation, focus, name, judgement, appendix)
        if name in focus.sweeps:
            caption = f"The values of {name}, with their expanded uncertainties."
            html += markup.render_grid(gallery.render(caption, plots.sweep, lead, name, p=p, k=k))
    if not lead.trusted:
        html = markup.mark_unreliable(html)
    method = _METHOD_PHRASES[lead.method]
    if lead.method == "gum" and model.observations:
        method = "least squares" if lead.fit else "maximum likelihood"
    notes = [f"Evaluated by {method}."]
    if len(vectors) > MAX_LISTED:
        notes.append(f"The first {MAX_LISTED} of {len(vectors):,} vectors are shown.")
    if set(tabulated) & set(getattr(lead, "unsettled", ())):
        notes.append(display.UNSETTLED_NOTE)
    results = [x for x in evaluation.results.values() if x is not lead] + [lead]
    figures = []
    for name, reason in focus.elements.items():
        label = access.get_caption(lead, name)
        caption = f"The distribution of {label}" + (f", which {reason}." if reason else ".")
        figures.append(gallery.render(caption, plots.densities, results, name, p=p))
    return html + markup.render_notes(*notes) + markup.render_grid(*figures)


def _render_vector(
    evaluation: Evaluation, focus: Focus, name: str, judgement: Judgement, appendix: Appendix
) -> str:
    """Render a vector's table. If that goes to the appendix, its doubtful points stay here."""
    lead, points = focus.lead, access.list_elements(focus.lead, [name])
    unit = display.typeset_unit(lead[name].unit)
    title = f"{name} in {unit}" if unit else name
    cells = _tabulate(evaluation, lead, points[:MAX_APPENDED_ROWS], judgement, vector=name)
    html = appendix.place_table(
        title, cells, len(points), title=f"All {len(points):,} points of {title}"
    )
    chosen = [point for point in points if point in focus.elements]
    if chosen and len(points) > markup.MAX_INLINE_ROWS:
        cells = _tabulate(evaluation, lead, chosen, judgement, vector=name)
        html = markup.render_table(cells, caption=f"{title}: the most doubtful points") + html
    return html + markup.render_notes(_explain_table(evaluation, lead, points))


def _tabulate(
    evaluation: Evaluation, lead: Any, names: list[str], judgement: Judgement, vector: str = ""
) -> display.Cells:
    """Tabulate elements as a certificate does: value and U to the same place, and any verdict."""
    p, k, model = evaluation.p, evaluation.k, evaluation.model
    if vector:
        first, points = markup.label_points(model.reported[vector])
        labels = dict(zip(access.list_elements(lead, [vector]), points, strict=True))
    else:
        first, labels = "quantity", {name: access.get_caption(lead, name) for name in names}
    interval = f"{display.format_percent(p)} interval"
    cells = [[first, "value", "U", "unit", "k", "u", "dof", interval, *Judgement.HEADINGS]]
    needs_intervals = False
    for name in names:
        estimate, row = lead[name], format_row(lead, name, p)
        value, U, factor = row.value, "", ""
        if _has_expanded(lead, name, p, k):
            expanded = estimate.expanded(p, k)
            value, U = format_measurement(estimate.value, expanded.U)
            factor = format_factor(expanded.k)
        if row.interval and estimate.u > 0:
            skew = abs(sum(estimate.interval(p)) / 2 - estimate.value) / estimate.u
            needs_intervals = needs_intervals or not U or skew > _MAX_SKEW
        unit = "" if vector else display.typeset_unit(row.unit)
        figures = [value, U, unit, factor, row.u, row.dof, row.interval]
        cells.append([labels[name], *figures, *judgement.cells(name)])
    for line in cells[1:] if not needs_intervals else ():
        line[cells[0].index(interval)] = ""
    return cells


def _has_expanded(result: Any, name: str, p: float, k: float | None) -> bool:
    """Tell whether value ± U is a fair statement of an element."""
    estimate = result[name]
    if isinstance(estimate, ScaleEstimate) or name in getattr(result, "unsettled", ()):
        return False
    return 0 < estimate.u < math.inf and (k is not None or result.supports(p))


def _explain_table(evaluation: Evaluation, lead: Any, names: list[str]) -> str:
    """Say what u and U are, and what probability U covers."""
    p, k = evaluation.p, evaluation.k
    text = "u is the standard uncertainty, and U = k u the expanded uncertainty"
    levels = [
        lead[name].expanded(p, k).p
        for name in names[:MAX_APPENDED_ROWS]
        if _has_expanded(lead, name, p, k)
    ]
    if levels:
        text += f", for a coverage probability of {display.format_levels(levels)}"
    return f"{text}."


def _render_statement(result: Any, name: str, p: float, k: float | None) -> str:
    """State one result as GUM 7.2.2 and 7.2.4 ask, or a sampled one as JCGM 101, 5.5 does."""
    row, estimate = format_row(result, name, p), result[name]
    unit = f"\xa0{display.typeset_unit(row.unit)}" if row.unit else ""
    label = row.name
    level = display.format_percent(p).replace(" ", "\xa0")
    interval = f"probabilistically symmetric {level} coverage interval"
    combined = "combined " if result.method == "gum" else ""
    headline = f"{label} = {row.value}{unit}"
    sentences = [f"{headline} with a {combined}standard uncertainty u = {row.u}{unit}."]
    if row.interval and name in getattr(result, "unsettled", ()):
        low, high = estimate.interval(p)
        scale = min(estimate.u, (high - low) / 4)  # As the interval is rounded.
        median = format_measurement(estimate.quantile(0.5), scale)[0]
        headline = f"{label} lies in {row.interval}{unit}"
        sentences = [
            f"That is the {interval}. Its median is {median}{unit}. The tails are too heavy for a "
            "standard uncertainty."
        ]
    elif not estimate.u > 0:
        headline, sentences = f"{headline}, which is exact", []
    else:
        has_expanded = _has_expanded(result, name, p, k)
        if has_expanded:
            headline = f"{label} = {display.typeset_unit(estimate.statement(p, k))}"
            sentences.append(_explain_expanded(result, name, p, k, unit))
        if row.interval and not (has_expanded and result.method == "gum"):
            sentences.append(f"The {interval} is {row.interval}{unit}.")
    text = " ".join(sentences).replace(" = ", "\xa0=\xa0").replace("k u", "k\xa0u")
    explanation = markup.render_paragraphs(text) if text else ""
    return markup.render_paragraphs(headline, css_class="statement") + explanation


def _explain_expanded(result: Any, name: str, p: float, k: float | None, unit: str) -> str:
    """Give U, and say how k was chosen and what probability it covers (GUM 7.2.3)."""
    estimate = result[name]
    expanded = estimate.expanded(p, k)
    level = display.format_level(expanded.p).replace(" ", "\xa0")
    text = (
        f"The expanded uncertainty is U = k u = {format_measurement(estimate.value, expanded.U)[1]}"
        f"{unit}, with k = {format_factor(expanded.k)}"
    )
    if result.method != "gum":
        return f"{text}. The value ± U holds {level} of the distribution."
    dof = format_row(result, name, p).dof
    shape = f"a t distribution with {dof} degrees of freedom" if dof else "a normal distribution"
    _, _, low, high = format_measurement(
        estimate.value, expanded.U, estimate.value - expanded.U, estimate.value + expanded.U
    )
    basis = f" from {shape}. It" if k is None else f". For {shape}, it"
    return (
        f"{text}{basis} defines the interval [{low}, {high}]{unit}, estimated to have a level of "
        f"confidence of {level}."
    )
