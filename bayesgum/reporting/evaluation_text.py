"""An evaluation in words and tables, for the command and the report."""

from __future__ import annotations

from collections.abc import Sequence

from bayesgum.analysis.conformity import compute_conformity
from bayesgum.analysis.decision.verdict import describe_verdict, tabulate_decisions
from bayesgum.analysis.evaluation import Evaluation
from bayesgum.model.foreign import is_foreign
from bayesgum.reporting.chains_text import format_chains
from bayesgum.results import display
from bayesgum.results.access import get_caption
from bayesgum.results.diagnostics import format_verdict
from bayesgum.results.printing import describe_run, format_expanded, format_row


def tabulate_methods(evaluation: Evaluation, names: Sequence[str]) -> display.Cells:
    """Tabulate the methods' results for these elements, with one row for each method."""
    interval = f"{display.format_percent(evaluation.p)} interval"
    headings = ("quantity", "method", "value", "u", "unit", interval, "dof", "U", "k")
    cells: list[Sequence[str]] = [headings]
    for name in names:
        caption = get_caption(evaluation.best, name)
        for index, (method, result) in enumerate(evaluation.results.items()):
            row: tuple[str, ...] = format_row(result, name, evaluation.p)[1:]
            row += format_expanded(result, name, evaluation.p, evaluation.k)
            cells.append(("" if index else caption, display.METHOD_LABELS[method], *row))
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


def state_verdict(evaluation: Evaluation) -> str:
    """State the verdict of conformity, from the result to be quoted. Without limits, return ""."""
    if not evaluation.decisions:
        return f"There is no verdict. {evaluation.undecided}" if evaluation.undecided else ""
    doubt = "" if evaluation.best.trusted else " This is UNRELIABLE, as the result is."
    return describe_verdict(evaluation.decisions) + doubt


def _format_decisions(evaluation: Evaluation) -> list[str]:
    """Return the lines of the verdict. Several points, or a stated rule, also get a table."""
    if not evaluation.decisions:
        return []
    lines = ["", display.wrap_text(state_verdict(evaluation))]
    cells = tabulate_decisions(evaluation.decisions)
    if len(cells) > 2 or "rule" in evaluation.settings:
        lines += ["", display.format_text_table(cells[: display.MAX_ROWS + 1], right=(1, 2, 6, 7))]
    if (hidden := len(cells) - 1 - display.MAX_ROWS) > 0:
        lines.append(f"... and {hidden} more, which --json gives.")
    return lines


def format_evaluation(evaluation: Evaluation) -> str:
    """Write the text that ``bayesgum run`` and ``bayesgum show`` print."""
    model, results = evaluation.model, evaluation.results
    if is_foreign(model):
        return format_chains(evaluation.best, evaluation.p)
    lines = [display.sanitise_text(model.title), ""] if model.title else []
    lines += [display.wrap_text(evaluation.advice), ""]
    cells = tabulate_methods(evaluation, evaluation.best.elements[: display.MAX_ROWS])
    lines.append(display.format_text_table(cells, right=(2, 3, 6, 7, 8)))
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
    return "\n".join([*lines, "", *map(display.wrap_text, notes), *_format_decisions(evaluation)])
