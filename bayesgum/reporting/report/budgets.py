"""The section with the uncertainty budget of each of the first outputs."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgum.analysis.budget import budget, extract_budget
from bayesgum.analysis.evaluation import Evaluation
from bayesgum.errors import BayesGumError, NotApplicableError
from bayesgum.methods.checks import is_quick
from bayesgum.reporting import plots
from bayesgum.reporting.export import tabulate_frame
from bayesgum.reporting.report import markup
from bayesgum.reporting.report.markup import MAX_DETAILED, Gallery

_COLUMNS = ("estimate", "u", "unit", "dof", "sensitivity", "contribution", "share", "sobol_total")
#: A budget shows this many rows, those with the largest shares.
_MAX_ROWS = 30
#: Budgets get a bar chart if there are at most this many outputs.
_MAX_PLOTTED = 3
#: The trials for the Sobol indices of a model with up to this many inputs. A larger model gets the
#: default of `budget`, which limits the cost.
_TRIALS, _MAX_INPUTS = 2**13, 30


def render_budgets(evaluation: Evaluation, gallery: Gallery) -> str:
    """Render the budgets with a note on how to read them, or else say why there are none."""
    names, budgets = evaluation.measurands, []
    for name in names[:MAX_DETAILED]:
        try:
            frame = _compute_budget(evaluation, name)
        except NotApplicableError:
            return markup.render_paragraphs(
                "There is none: a first-order budget has no meaning for a hierarchy or for counts."
            )
        except BayesGumError as error:
            return markup.render_paragraphs(f"There is no first-order budget: {error}")
        if len(frame) > 1 or not evaluation.model.observations:
            html = _render_table(name, frame)
            if len(names) <= _MAX_PLOTTED and len(frame) > 1:
                caption = f"Shares of the variance of {name}."
                html += markup.render_grid(gallery.render(caption, plots.budget, frame))
            budgets.append(html)
    if not budgets:
        return markup.render_paragraphs(
            "All the uncertainty comes from the scatter of the readings."
        )
    note = "The share is of the first-order variance."
    if "sobol_total" in frame:
        note += (
            " The total index (Sobol's) is an input's share of the sampled variance, with any "
            "interactions, so the indices may sum to more than 100 %. Correlated inputs share one "
            "index, which is shown for each of them."
        )
    if len(names) > MAX_DETAILED:
        note += f" Budgets are shown for the first {MAX_DETAILED} of {len(names):,} quantities."
    return markup.render_paragraphs(note) + "".join(budgets)


def _compute_budget(evaluation: Evaluation, name: str) -> Any:
    """Compute a budget, taking it from the GUM result where a new one would differ or be slow."""
    model, gum = evaluation.model, evaluation.results.get("gum")
    quick = is_quick([*model.reported.values(), *(q for o in model.observations for q in o.parts)])
    if gum is not None and (model.observations or gum.moments or not quick):
        return extract_budget(gum, name)
    if not quick:
        raise BayesGumError(
            "it would run the external function again. Add the GUM result to the report."
        )
    return budget(model, name, trials=_TRIALS if len(model.named) <= _MAX_INPUTS else None)


def _render_table(name: str, frame: Any) -> str:
    """Render one budget's heading and its largest rows, in their own order."""
    largest = np.argsort(-frame["share"].abs().to_numpy(), kind="stable")[:_MAX_ROWS]
    headings, *rows = tabulate_frame(frame.iloc[np.sort(largest)].filter(_COLUMNS))
    headings = [heading.replace("sobol total", "total index") for heading in headings]
    unit = f", with contributions in {frame.attrs['unit']}" if frame.attrs["unit"] else ""
    html = f"<h3>{markup.escape(name + unit)}</h3>{markup.render_table([headings, *rows])}"
    if "note" in frame.attrs:
        html += markup.render_notes(frame.attrs["note"])
    if len(frame) > len(rows):
        html += markup.render_notes(f"The {len(rows)} largest of {len(frame):,} rows are shown.")
    return html
