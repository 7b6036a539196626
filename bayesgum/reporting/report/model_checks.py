"""The section on whether a posterior's model suits its readings (Kruschke 2021, steps 3 and 5)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesgum.analysis.evaluation import Evaluation
from bayesgum.errors import BayesGumError
from bayesgum.methods.checks import is_quick
from bayesgum.reporting import plots
from bayesgum.reporting.report import markup
from bayesgum.reporting.report.markup import MAX_LISTED, Gallery
from bayesgum.results.access import get_caption
from bayesgum.results.display import typeset_unit
from bayesgum.results.sampled import PosteriorResult
from bayesgum.summaries.rounding import format_measurement

#: So many of the largest residuals are listed, and so many quantities' sensitivities.
_MAX_RESIDUALS, _MAX_SENSITIVITIES = 5, 25
#: The columns by which the table of each function is known.
_TABLES = {"compare": {"elpd", "dse", "verdict"}, "prior_sensitivity": {"prior", "diagnosis"}}


def sort_tables(items: Sequence[Any]) -> tuple[list[Any], dict[str, Any]]:
    """Split off the tables of `compare` and `prior_sensitivity`, and return them by those names."""
    others = []
    tables: dict[str, Any] = {}
    for item in items:
        columns = set(getattr(item, "columns", ()))
        if (name := next((x for x, own in _TABLES.items() if own <= columns), None)) is None:
            others.append(item)
        elif tables.setdefault(name, item) is not item:
            raise BayesGumError(f"report: there are two tables of {name}. Give one.")
    return others, tables


def check_tables(evaluation: Evaluation) -> None:
    """Refuse tables that cannot belong to the posterior of this report."""
    result, tables = evaluation.results.get("posterior"), evaluation.tables
    if tables and (result is None or not result.model.observations):
        raise BayesGumError(
            f"report: the table of {next(iter(tables))} needs the result of posterior() beside it. "
            "Add that to the list."
        )
    table = tables.get("prior_sensitivity")
    if result is not None and table is not None and not table.index.isin(result.elements).all():
        raise BayesGumError(
            "report: the table of prior_sensitivity is of other quantities. Compute it from this "
            "posterior."
        )


def render_model_checks(evaluation: Evaluation, gallery: Gallery) -> str:
    """Render the predictive checks, the residuals and any tables given, if there is a posterior."""
    if (result := evaluation.results.get("posterior")) is None:
        return ""
    observations, tables = result.model.observations, evaluation.tables
    if not result.trusted:
        html = markup.render_paragraphs("None was made, since the posterior did not converge.")
    elif not is_quick([part for o in observations for part in o.parts]):
        html = markup.render_paragraphs(
            "The readings were not set beside the model, since that would run its external "
            "function again. Use plots.predictive and the result's residuals()."
        )
    else:
        html = _render_predictive(result, evaluation.p, gallery) + _render_residuals(result)
    if result.trusted:
        html += _render_sensitivity(result, tables.get("prior_sensitivity"))
    return html + (_render_comparison(tables["compare"]) if "compare" in tables else "")


def _render_predictive(result: PosteriorResult, p: float, gallery: Gallery) -> str:
    caption = (
        "Left: the readings, in the band of repeats that the posterior simulates. Right: how far "
        "from uniform the probabilities are that each reading gets when it is left out (LOO-PIT). "
        "If the model suits the readings, both curves keep mostly within their bands."
    )
    figure = markup.render_grid(gallery.render(caption, plots.predictive, result, p=p))
    absent = "There is none: it needs an observation with three or more values."
    return f"<h3>Posterior predictive check</h3>{figure or markup.render_paragraphs(absent)}"


def _format(value: float, spec: str) -> str:
    return "" if math.isnan(value) else format(value, spec)


def _render_residuals(result: PosteriorResult) -> str:
    """Summarise each observation's normalised residuals, and list the largest of all."""
    summary = [("observation", "residuals", "root mean square", "beyond ±2")]
    largest: list[tuple[float, list[str]]] = []
    for o in [o for o in result.model.observations if o.likelihood.has_values][:MAX_LISTED]:
        table = result.residuals(o.name).dropna()
        if not len(table):
            continue
        sizes = table["normalised"].abs().to_numpy()
        spread, beyond = math.sqrt(np.mean(sizes**2)), int(np.sum(sizes > 2))
        summary.append((str(o.name), f"{len(sizes):,}", f"{spread:.2f}", f"{beyond:,}"))
        for name, row in table.iloc[np.argsort(-sizes)[:_MAX_RESIDUALS]].iterrows():
            u = abs(row["residual"] / row["normalised"]) if row["normalised"] else 0.0
            fitted, _, residual = format_measurement(row["fitted"], u, row["residual"])
            unit, normalised = typeset_unit(str(o.units)), f"{row['normalised']:.2f}"
            cells = [str(name), f"{row['observed']:.14g}", fitted, residual, unit, normalised]
            largest.append((abs(row["normalised"]), cells))
    if not largest:
        return ""
    largest.sort(key=lambda pair: -pair[0])
    rows = [["reading", "observed", "fitted", "residual", "unit", "normalised"]]
    rows += [cells for _, cells in largest[:_MAX_RESIDUALS]]
    html, count = "<h3>Residuals</h3>", sum(o.values.size for o in result.model.observations)
    if count > _MAX_RESIDUALS:
        html += markup.render_table(summary)
        html += markup.render_paragraphs("The largest:", css_class="lead")
    note = (
        "A normalised residual is the reading less its fitted value, over the u of one reading. "
        "Under normal noise about one in twenty lies beyond ±2, and fewer if the fit has few "
        "readings for each unknown."
    )
    if any(o.is_censored.any() for o in result.model.observations):
        note += " Censored readings have none."
    return html + markup.render_table(rows) + markup.render_notes(note)


def _render_sensitivity(result: PosteriorResult, table: Any) -> str:
    html = "<h3>Sensitivity to the priors</h3>"
    if table is None:
        return html + markup.render_paragraphs(
            "It is not shown, since no table of prior_sensitivity was given for this report."
        )
    cells = [["quantity", "to the priors", "to the likelihood", "diagnosis", "note"]]
    shown = table.sort_values("prior", ascending=False, kind="stable")[:_MAX_SENSITIVITIES]
    for name, row in shown.iterrows():
        numbers = (_format(row.get(key, math.nan), ".3f") for key in ("prior", "likelihood"))
        caption = get_caption(result, name)
        cells.append([caption, *numbers, row["diagnosis"], row.get("note", "")])
    return (
        html
        + markup.render_table(cells, len(table))
        + markup.render_notes(
            "How far each posterior moves as the priors, or the likelihood, are raised to a power "
            "near one (Kallioinen and others 2024), the most sensitive first. From 0.05 upwards it "
            "matters. Flat priors and 1/σ are not tested, nor are their limits."
        )
    )


def _render_comparison(table: Any) -> str:
    formats = {"elpd": ".1f", "se": ".1f", "difference": ".1f", "dse": ".1f", "pareto_k": ".2f"}
    cells = [["model", "elpd", "its error", "below the best", "its error", "Pareto k", "outcome"]]
    for name, row in table.iterrows():
        numbers = (_format(row.get(key, math.nan), spec) for key, spec in formats.items())
        cells.append([str(name), *numbers, row["verdict"]])
    return (
        "<h3>Rival models</h3>"
        + markup.render_table(cells)
        + markup.render_notes(
            "elpd is the expected log predictive density of readings that are left out (PSIS-LOO; "
            "Vehtari, Gelman and Gabry 2017), and higher is better. A model is worse only if it "
            "lies below the best by more than 4, and by more than two errors. With a Pareto k "
            "above 0.7 its elpd is too high."
        )
    )
