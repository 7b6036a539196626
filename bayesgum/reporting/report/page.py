"""`report`: one HTML file that needs no network and prints on A4."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum._util.atomic import check_writable, write_atomically
from bayesgum._util.progress import Progress, silent
from bayesgum.analysis.evaluation import METHODS, Evaluation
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
    measurement,
    opening,
)
from bayesgum.reporting.report.markup import escape, open_gallery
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
{verdict}
{body}
</main></body></html>
"""


@checked_call
def report(
    model: Model | None, results: Any, path: Any, *, p: float = 0.95, digits: int = 2
) -> None:
    """Write a self-contained HTML report on the results of a model.

    The report opens with a verdict, and with the posterior, or else Monte Carlo, or else the GUM
    result. Then come the model, the inputs, the budget, the comparison of methods, convergence,
    conformity, and what is needed to reproduce it.

    Parameters
    ----------
    model : Model or None
        The model that was evaluated. None takes the results' own, as for one of `diagnose`.
    results : Result or list
        At most one result of each method, and optionally what `validate` returned. The values of
        a mapping are taken in the same way.
    path : str or path-like
        The HTML file. An existing file is replaced only once the new one is complete.
    p : float, default 0.95
        The coverage probability of the intervals and regions.
    digits : int, default 2
        If no validation is given, the GUM result is compared with the draws at hand to this many
        significant digits of u. Nothing more is sampled, so that comparison may be undecided.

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
    by_method, validation = _sort_results(results)
    model = model or next(iter(by_method.values())).model
    for method, result in by_method.items():
        if not _is_same_model(model, result.model):
            raise BayesGumError(
                f"report: the {METHOD_LABELS[method]} result is of another model. Give "
                "result.model, or evaluate this one."
            )
    ordered = {method: by_method[method] for method in METHODS if method in by_method}
    evaluation = Evaluation(model, check_probability(p), ordered, validation=validation)
    if validation is None and evaluation.reference is not None and "gum" in ordered:
        try:
            evaluation.validation = validate_against_result(
                ordered["gum"], evaluation.reference, check_digits(digits), evaluation.p
            )
        except BayesGumError as error:
            evaluation.skipped["validation"] = str(error)
    write_report(evaluation, path)


def _sort_results(results: Any) -> tuple[dict[str, Any], Validation | None]:
    """Return the results by method, and any validation. Its results fill in for missing ones."""
    listed = list_results(results)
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
    return (
        nodes_a == nodes_b
        and list(a.reported) == list(b.reported)
        and a.correlations == b.correlations
        and np.array_equal(numbers_a, numbers_b, equal_nan=True)
    )


def write_report(evaluation: Evaluation, path: Any, progress: Progress = silent) -> None:
    """Render every section that has something to say, and write the page."""
    with open_gallery() as gallery:
        sections: dict[str, Callable[[], str]] = {
            "Result": lambda: opening.render_result(evaluation, gallery),
            "Model": lambda: measurement.render_model(evaluation, gallery),
            "Inputs": lambda: measurement.render_inputs(evaluation),
            "Uncertainty budget": lambda: budgets.render_budgets(evaluation, gallery),
            "Comparison of methods": lambda: comparison.render_comparison(evaluation, gallery),
            "Convergence": lambda: convergence.render_convergence(evaluation, gallery),
            "Conformity": lambda: comparison.render_conformity(evaluation),
            "To reproduce this": lambda: measurement.render_provenance(evaluation),
        }
        if is_foreign(evaluation.model):
            sections = diagnosed.list_sections(evaluation, gallery)
        body = []
        for done, (name, render) in enumerate(sections.items()):
            progress("Report", done, len(sections))
            if html := render():
                body.append(f"<section><h2>{name}</h2>\n{html}</section>")
    progress("Report", len(sections), len(sections))
    if is_foreign(evaluation.model):
        title, verdict = diagnosed.format_title(evaluation), diagnosed.render_verdict(evaluation)
    else:
        title = evaluation.model.title or "Evaluation of measurement uncertainty"
        verdict = opening.render_verdict(evaluation)
    page = _PAGE.format(
        title=escape(title),
        style=Path(__file__).with_name("page.css").read_text(encoding="utf-8"),
        verdict=verdict,
        body="\n".join(body),
    )
    write_atomically(path, page.encode())
