"""`report`: one HTML file that needs no network and prints on A4."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum._util.atomic import check_writable, replace_atomically
from bayesgum.analysis.evaluation import Evaluation
from bayesgum.analysis.validation import Validation, validate_against_result
from bayesgum.errors import BayesGumError
from bayesgum.methods.monte_carlo.method import check_digits
from bayesgum.model.model import Model, require_model
from bayesgum.model.serialisation import model_as_data
from bayesgum.reporting.report import opening, sections
from bayesgum.reporting.report.markup import Gallery, text
from bayesgum.results.display import METHOD_LABELS
from bayesgum.results.result import Result
from bayesgum.summaries.intervals import check_probability

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


@checked_call
def report(model: Model, results: Any, path: Any, *, p: float = 0.95, digits: int = 2) -> None:
    """Write a report on `results`: at most one of each method, and optionally that of `validate`.

    It opens with the posterior, or else Monte Carlo, or else the GUM result. Without a validation,
    the GUM result is compared at `digits` digits with the draws at hand.
    """
    require_model(model, "report")
    check_writable(path)
    listed = (
        list(results.values() if isinstance(results, Mapping) else results)
        if isinstance(results, Mapping | list | tuple)
        else [results]
    )
    validation = next((item for item in listed if isinstance(item, Validation)), None)
    found = [item for item in listed if item is not validation]
    if not listed or not all(isinstance(item, Result) for item in found):
        raise BayesGumError(
            "report: give a list of results, such as [bg.gum(model), bg.monte_carlo(model)]."
        )
    by_method = {result.method: result for result in found}
    if len(by_method) < len(found):
        raise BayesGumError("report: two results come from one method. Give one of each.")
    if validation is not None:
        by_method = {
            "gum": validation.gum,
            validation.reference.method: validation.reference,
            **by_method,
        }
        if by_method["gum"].order != validation.gum.order:
            raise BayesGumError(
                "report: the validation is of another order than the GUM result. Give both the "
                "same."
            )
    for method, result in by_method.items():
        if not _alike(model, result.model):
            raise BayesGumError(
                f"report: the {METHOD_LABELS[method]} result is of another model. Give "
                "result.model, or evaluate this one."
            )
    done = Evaluation(
        model,
        check_probability(p),
        {m: by_method[m] for m in METHOD_LABELS if m in by_method},
        validation=validation,
    )
    reference = by_method.get("posterior" if model.observations else "monte_carlo")
    if validation is None and reference is not None and "gum" in by_method:
        try:
            done.validation = validate_against_result(
                by_method["gum"], reference, check_digits(digits), done.p
            )
        except BayesGumError as error:
            done.skipped["validation"] = str(error)
    write_report(done, path)


def _alike(a: Model, b: Model) -> bool:
    """Whether two models state the same, as when one was saved or read from its file again."""
    if a is b:
        return True
    (first, x), (second, y) = model_as_data(a), model_as_data(b)
    steps = [
        [(n["op"], n.get("of"), n.get("family"), n.get("unit")) for n in data["nodes"]]
        for data in (first, second)
    ]
    return (
        steps[0] == steps[1]
        and list(a.reported) == list(b.reported)
        and a.correlations == b.correlations
        and np.array_equal(x, y, equal_nan=True)
    )


def write_report(done: Evaluation, path: Any) -> None:
    title, gallery = done.model.title or "Evaluation of measurement uncertainty", Gallery()
    with gallery.drawing():
        parts = {"Result": opening.result(done, gallery)}
        parts.update(
            {heading: write(done, gallery) for heading, write in sections.SECTIONS.items()}
        )
    body = "\n".join(
        f"<section><h2>{heading}</h2>\n{part}</section>" for heading, part in parts.items() if part
    )
    page = (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n<meta name="viewport" '
        'content="width=device-width, initial-scale=1">\n<meta '
        f'http-equiv="Content-Security-Policy" content="{_POLICY}">\n<link rel="icon" '
        f'href="data:,"><title>{text(title)}</title>\n'
        f"<style>\n{Path(__file__).with_name('page.css').read_text(encoding='utf-8')}</style></head>\n"
        f"<body><main><h1>{text(title)}</h1>\n{opening.verdict(done)}\n{body}\n</main></body></html>\n"
    )
    with replace_atomically(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
