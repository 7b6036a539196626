"""An evaluation in words and tables, for the command and the report."""

from __future__ import annotations

from collections.abc import Sequence

from bayesgum.analysis.conformity import compute_conformity
from bayesgum.analysis.evaluation import Evaluation
from bayesgum.model.foreign import is_foreign
from bayesgum.reporting.chains_text import format_chains
from bayesgum.results import display
from bayesgum.results.diagnostics import format_verdict
from bayesgum.results.result import describe_run, format_row


def tabulate_methods(evaluation: Evaluation) -> display.Cells:
    """Tabulate the methods' results for the first elements, with one row for each method."""
    interval = f"{display.format_percent(evaluation.p)} interval"
    cells: list[Sequence[str]] = [("quantity", "method", "value", "u", "unit", interval, "dof")]
    for name in evaluation.best.elements[: display.MAX_ROWS]:
        for index, (method, result) in enumerate(evaluation.results.items()):
            row = format_row(result, name, evaluation.p)
            cells.append(("" if index else name, display.METHOD_LABELS[method], *row[1:]))
    return cells


def has_unsettled(evaluation: Evaluation) -> bool:
    """Tell whether that table needs the footnote about heavy tails."""
    return any(getattr(result, "unsettled", ()) for result in evaluation.results.values())


def explain_skipped(evaluation: Evaluation) -> list[str]:
    """Say why each method that was skipped, or the validation, does not apply."""
    return [
        f"{display.METHOD_LABELS.get(method, 'Validation')} does not apply: {reason}"
        for method, reason in evaluation.skipped.items()
    ]


def format_evaluation(evaluation: Evaluation) -> str:
    """Write the text that ``bayesgum run`` and ``bayesgum show`` print."""
    model, results = evaluation.model, evaluation.results
    if is_foreign(model):
        return format_chains(evaluation.best, evaluation.p)
    lines = [display.sanitise_text(model.title), ""] if model.title else []
    lines += [display.wrap_text(evaluation.advice), ""]
    lines.append(display.format_text_table(tabulate_methods(evaluation), right=(2, 3, 6)))
    if (hidden := len(evaluation.best.elements) - display.MAX_ROWS) > 0:
        lines.append(f"... and {hidden} more, which --json and --export give.")
    if has_unsettled(evaluation):
        lines.append(display.UNSETTLED_NOTE)
    notes = [*map(describe_run, results.values()), *explain_skipped(evaluation)]
    if "posterior" in results:
        notes.append(format_verdict(results["posterior"].diagnostics))
    if evaluation.validation is not None:
        notes.append(evaluation.finding)
    if model.limits:
        for method, result in results.items():
            notes.append(f"{display.METHOD_LABELS[method]}. {compute_conformity(result)}")
    return "\n".join([*lines, "", *map(display.wrap_text, notes)])
