"""`report`: one HTML file that needs no network and prints on A4."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum._util.atomic import check_writable, write_atomically
from bayesgum._util.progress import Progress, check_progress, silent
from bayesgum.analysis.decision.rules import DecisionRule, check_rule
from bayesgum.analysis.evaluation import METHODS, Evaluation
from bayesgum.analysis.focus import Focus, check_options, choose_focus
from bayesgum.analysis.validation import Validation, validate_against_result
from bayesgum.errors import BayesGumError
from bayesgum.methods.monte_carlo.method import check_digits
from bayesgum.model.foreign import is_foreign
from bayesgum.model.model import Model, require_model
from bayesgum.model.serialisation import model_as_data
from bayesgum.reporting.plots.selection import list_results
from bayesgum.reporting.report import (
    budgets,
    comparison,
    convergence,
    diagnosed,
    inputs,
    measurement,
    model_checks,
    opening,
)
from bayesgum.reporting.report.assumptions import render_assumptions
from bayesgum.reporting.report.conformity import Judgement
from bayesgum.reporting.report.markup import Appendix, Gallery, escape, open_gallery
from bayesgum.reporting.report.outcome import render_results
from bayesgum.results.display import METHOD_LABELS
from bayesgum.results.result import Result
from bayesgum.summaries.intervals import check_probability

# The policy forbids scripts and the network, as a second guard beside the escaping of text.
_PAGE = """\
<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" \
content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<link rel="icon" href="data:,"><title>{title}</title>
<style>
{style}</style></head>
<body><main><h1>{title}</h1>
{head}
{body}
</main></body></html>
"""


@checked_call
def report(
    model: Model | None,
    results: Any,
    path: Any,
    *,
    p: float = 0.95,
    digits: int = 2,
    names: Any = None,
    lead: str | None = None,
    k: float | None = None,
    details: Mapping[str, Any] | None = None,
    rule: str | None = None,
    r: float | None = None,
    probability: float | None = None,
    progress: Progress | None = None,
) -> None:
    """Write a self-contained HTML report on the results of a model.

    The report opens with whether the result can be used, the verdict of conformity, and the
    statement with U and k. Then come the model, the inputs, the budgets, the comparison of methods,
    convergence, conformity, what is needed to reproduce it, and an appendix of long tables.

    Parameters
    ----------
    model : Model or None
        The model that was evaluated. None takes the results' own, as for one of `diagnose`.
    results : Result or list
        At most one result of each method, and optionally what `validate`, `compare` and
        `prior_sensitivity` returned. The values of a mapping are taken in the same way.
    path : str or path-like
        The HTML file. An existing file is replaced only once the new one is complete.
    p : float, default 0.95
        The coverage probability of the intervals and regions.
    digits : int, default 2
        If no validation is given, the GUM result is compared with the draws at hand to this many
        significant digits of u. Nothing more is sampled, so that comparison may be undecided.
    names : str or list of str, optional
        The quantities or elements that get plots and budgets. By default, up to six scalars and six
        vectors. A vector gets one plot and one budget, and details for its most doubtful points.
    lead : {"gum", "monte_carlo", "convolution", "posterior"}, optional
        The method whose result is stated and judged. By default, the one that assumes least.
    k : float, optional
        The coverage factor of U. By default, that for which value ± U holds `p`.
    details : mapping of str to str, optional
        Lines for the head of the page, such as ``{"Laboratory": ..., "Item": ...}``. This, `names`
        and `lead` default to what the model's file says under ``[report]``.
    rule, r, probability : optional
        The decision rule for the model's limits, as for `decide`. Its guard band uses `k`, or 2.
    progress : callable, optional
        Called as ``progress(stage, done, total)`` before each section.

    Notes
    -----
    Up to three points of a vector get a density and a full budget. First come those furthest beyond
    a limit or nearest to one, in units of u, of which all but the first must be within 3 u of it.
    Next are those whose u did not settle; those on which the methods differ by more than 0.1 u; and
    the one with the largest u. Of more than six scalars, six are chosen in the same way.

    Equations are shown as a model file states them, or rebuilt from the graph without the factors
    that convert units. Constants without a name are then multiplied out, and the residual of a
    `solve` keeps its factors. The graph is drawn for up to 8 inputs and 24 arrows.

    A table holds up to 20,000 elements or readings, and goes to the appendix above 25 rows. A saved
    result keeps up to 100,000 repeated readings of each input. More than six correlations are shown
    as a map, with their figures in the appendix.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import bayesgum as bg
    >>> model = bg.Model({"y": 2 * bg.normal("x", 10, 0.5)}, title="Twice x")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     bg.report(model, [bg.gum(model)], path := pathlib.Path(folder, "report.html"))
    ...     "<h1>Twice x</h1>" in path.read_text(encoding="utf-8")
    True
    """
    if model is not None and not (isinstance(model, Model) and is_foreign(model)):
        require_model(model, "report")
    check_writable(path)
    results, tables = model_checks.sort_tables(list_results(results))
    by_method, validation = _sort_results(results)
    model = model or next(iter(by_method.values())).model
    for method, result in by_method.items():
        if not _is_same_model(model, result.model):
            raise BayesGumError(
                f"report: the {METHOD_LABELS[method]} result is of another model. Give "
                "result.model, or evaluate this one."
            )
    ordered = {method: by_method[method] for method in METHODS if method in by_method}
    options, progress = check_options(model, names, lead, details), check_progress(progress)
    if is_foreign(model) and (names is not None or k is not None):
        raise BayesGumError(
            "report: names and k do not apply to another sampler's chains. Give names to diagnose."
        )
    stated = {
        "k": k,
        "rule": None if rule is None else check_rule(rule),
        "r": r,
        "probability": probability,
    }
    settings = model.notes.get("settings", {}) | {
        key: x for key, x in stated.items() if x is not None
    }
    DecisionRule.from_settings(settings)  # It checks them.
    evaluation = Evaluation(
        model,
        check_probability(p),
        ordered,
        validation=validation,
        settings=settings,
        tables=tables,
    )
    model_checks.check_tables(evaluation)
    if validation is None and evaluation.reference is not None and "gum" in ordered:
        try:
            evaluation.validation = validate_against_result(
                ordered["gum"], evaluation.reference, check_digits(digits), evaluation.p
            )
        except BayesGumError as error:
            evaluation.skipped["validation"] = str(error)
    write_report(evaluation, path, progress, options)


def _sort_results(listed: list[Any]) -> tuple[dict[str, Any], Validation | None]:
    """Return the results by method, and any validation. Its results fill in for missing ones."""
    validation = next((item for item in listed if isinstance(item, Validation)), None)
    others = [item for item in listed if item is None or item is not validation]
    if not listed or not all(isinstance(item, Result) for item in others):
        raise BayesGumError(
            "report: give a list of results, such as [bg.gum(model), bg.monte_carlo(model)]."
        )
    by_method = {result.method: result for result in others}
    if len(by_method) < len(others):
        raise BayesGumError("report: two results come from one method. Give one of each.")
    if validation is not None:
        by_method = {x.method: x for x in (validation.gum, validation.reference)} | by_method
        if by_method["gum"].order != validation.gum.order:
            raise BayesGumError(
                "report: the validation is of another order than the GUM result. Give both the "
                "same."
            )
    return by_method, validation


def _is_same_model(a: Model, b: Model) -> bool:
    """Tell whether two models state the same, as when one was saved or read from its file again."""
    if a is b:
        return True
    (data_a, numbers_a), (data_b, numbers_b) = model_as_data(a), model_as_data(b)
    nodes_a, nodes_b = (
        [(n["op"], n.get("of"), n.get("family"), n.get("unit")) for n in data["nodes"]]
        for data in (data_a, data_b)
    )
    noise_a, noise_b = ([o["noise"] for o in data["observations"]] for data in (data_a, data_b))
    return (
        nodes_a == nodes_b
        and list(a.reported) == list(b.reported)
        and noise_a == noise_b
        and a.correlations == b.correlations
        and np.array_equal(numbers_a, numbers_b, equal_nan=True)
    )


def write_report(
    evaluation: Evaluation,
    path: Any,
    progress: Progress = silent,
    options: Mapping[str, Any] | None = None,
) -> None:
    """Render every section that has something to say, and write the page."""
    model = evaluation.model
    focus = choose_focus(evaluation, options or {})
    with open_gallery() as gallery:
        if is_foreign(model):
            title, head = diagnosed.format_title(evaluation), diagnosed.render_verdict(evaluation)
            sections = diagnosed.list_sections(evaluation, gallery)
        else:
            judgement = Judgement(evaluation, focus.lead.method)
            title = model.title or "Evaluation of measurement uncertainty"
            head = opening.render_verdict(evaluation, focus.lead) + judgement.render_box()
            sections = _list_sections(evaluation, focus, judgement, gallery)
        body = []
        for done, (name, render) in enumerate(sections.items()):
            progress("Report", done, len(sections))
            if html := render():
                body.append(f"<section><h2>{name}</h2>\n{html}</section>")
    progress("Report", len(sections), len(sections))
    page = _PAGE.format(
        title=escape(title),
        style=Path(__file__).with_name("page.css").read_text(encoding="utf-8"),
        head=opening.render_details(focus.details) + head,
        body="\n".join(body),
    )
    write_atomically(path, page.encode())


def _list_sections(
    evaluation: Evaluation, focus: Focus, judgement: Judgement, gallery: Gallery
) -> dict[str, Callable[[], str]]:
    """Return the function that renders each section, by its heading. Call them in this order."""
    appendix = Appendix()
    return {
        "Result": lambda: render_results(evaluation, focus, judgement, gallery, appendix),
        "Model": lambda: measurement.render_model(evaluation, focus.lead, gallery),
        "Inputs": lambda: inputs.render_inputs(evaluation.model, gallery, appendix),
        "Likelihood and priors": lambda: render_assumptions(evaluation, gallery, appendix),
        "Uncertainty budget": lambda: budgets.render_budgets(evaluation, focus, gallery, appendix),
        "Comparison of methods": lambda: comparison.render_comparison(evaluation, focus, gallery),
        "Convergence": lambda: convergence.render_convergence(
            evaluation, gallery, [*focus.elements]
        ),
        "Checks of the model": lambda: model_checks.render_model_checks(evaluation, gallery),
        "Conformity": lambda: judgement.render_section(appendix),
        "To reproduce this": lambda: measurement.render_provenance(evaluation),
        "Appendix": appendix.render,
    }
