"""The sections that describe what was measured and how: the model, and how to reproduce it."""

from __future__ import annotations

import datetime
from typing import Any

from bayesgum.analysis.evaluation import Evaluation, select_options
from bayesgum.reporting import mathml, model_text, plots
from bayesgum.reporting.plots.model_graph import is_readable
from bayesgum.reporting.report import markup
from bayesgum.reporting.report.markup import MAX_LISTED, Gallery
from bayesgum.results.display import METHOD_LABELS
from bayesgum.results.storage import get_versions

#: Only the first observations are plotted, and only if they have enough readings to show a fit.
_MAX_FITS, _MIN_FIT_READINGS = 3, 3
#: The attributes of each method's result that are needed to repeat it.
_SETTINGS = {
    "gum": ("order", "moments"),
    "monte_carlo": ("seed", "trials", "design", "digits"),
    "convolution": (),
    "posterior": ("seed", "chains", "draws"),
}


def render_model(evaluation: Evaluation, lead: Any, gallery: Gallery) -> str:
    """Render the equations, the observations, the model's graph and the fits."""
    model, p = evaluation.model, evaluation.p
    figures = (
        [gallery.render("What depends on what.", plots.graph, model)] if is_readable(model) else []
    )
    if "consensus" in model.notes:
        caption = "The laboratories and their consensus. τ is the dark uncertainty."
        figures.append(gallery.render(caption, plots.forest, lead, p=p))
    else:
        fitted = lead if lead.trusted else evaluation.results.get("gum", lead)
        for o in model.observations[:_MAX_FITS]:
            if o.values.size >= _MIN_FIT_READINGS and o.likelihood.has_values:
                caption = f"The readings of {o.name}, and the fit ({METHOD_LABELS[fitted.method]})."
                figures.append(gallery.render(caption, plots.fit, fitted, o.name, p=p))
    equations = mathml.typeset_equations(model)
    html = "".join(f'<div class="equation scroll">{line}</div>\n' for line in equations)
    observations = map(model_text.describe_observation, model.observations[:MAX_LISTED])
    return html + markup.render_list(observations) + markup.render_grid(*figures)


def render_provenance(evaluation: Evaluation) -> str:
    """Render the date, each method's settings, the versions, and the hashes of the files read."""
    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%d %H:%M UTC")
    rows = [("item", "value"), ("report written", now)]
    for method, result in evaluation.results.items():
        settings = {key: getattr(result, key) for key in _SETTINGS[method]}
        if method == "monte_carlo" and result.stabilised is not None:
            settings["trials"] = "adaptive"
        if method == "monte_carlo" and result.constrained:
            settings["constrained"] = True
        settings.update(select_options(method, evaluation.settings))
        text = ", ".join(f"{key} = {x}" for key, x in settings.items())
        rows.append((METHOD_LABELS[method], text or "no settings"))
    versions = get_versions(evaluation.best)
    rows.append(("versions", ", ".join(f"{name} {number}" for name, number in versions.items())))
    for name, digest in evaluation.model.notes.get("files", {}).items():
        rows.append((f"SHA-256 of {name}", digest))
    for key, value in evaluation.model.notes.get("overrides", {}).items():
        rows.append((f"in place of the file's {key}", value))
    return f'<div class="breaking">{markup.render_table(rows)}</div>'
