"""What a command delivers: its files, its printed text and its exit status."""

from __future__ import annotations

import argparse
import contextlib
import os
import sys
from collections.abc import Callable, Sequence
from typing import Any

from bayesgum._util import atomic
from bayesgum.analysis.budget.layout import format_budget
from bayesgum.analysis.budget.selection import list_budgets
from bayesgum.analysis.evaluation import Evaluation
from bayesgum.errors import BayesGumError
from bayesgum.model.foreign import is_foreign
from bayesgum.reporting.evaluation_text import format_evaluation
from bayesgum.reporting.export import SUFFIXES, check_suffix, export
from bayesgum.reporting.json_output import format_json
from bayesgum.reporting.report.page import write_report
from bayesgum.reporting.terminal import print_message, progress_bar, write_stream
from bayesgum.results.display import METHOD_LABELS, wrap_text

#: The exit statuses. That for Ctrl-C is in `_util.interrupt`.
DONE, BAD_INPUT, NOT_CONVERGED = 0, 2, 3
#: By option: the endings of the files that it writes, and how their contents begin.
_OUTPUT_KINDS = {
    "save": ((".nc",), b"\x89hdf"),
    "report": ((".html", ".htm"), b"<!doctype html"),
    "export": (SUFFIXES, b""),
}


def check_targets(options: dict[str, Any], sources: Sequence[Any]) -> dict[str, str]:
    """Return the files to write, by option.

    Refuse, before any long work, one that is unwritable or would replace a file of another kind.
    """
    targets = {kind: options[kind] for kind in _OUTPUT_KINDS if options.get(kind)}
    taken = {os.path.realpath(source) for source in sources}
    for kind, target in targets.items():
        if kind == "export":
            check_suffix(target)
        if str(path := atomic.check_writable(target)) in taken:
            raise BayesGumError(
                f"{target}: this file is already read or written by the command. Choose another "
                "name."
            )
        taken.add(str(path))
        endings, signature = _OUTPUT_KINDS[kind]
        with contextlib.suppress(OSError), open(path, "rb") as file:
            start = file.read(len(signature)).lower()
            if path.suffix.lower() not in endings and start not in (b"", signature):
                raise BayesGumError(
                    f"{target}: this is another kind of file, which would be lost. Choose a name "
                    f"that ends in {endings[0]}."
                )
    return targets


def deliver(evaluation: Evaluation, targets: dict[str, str], show: Callable[[], int]) -> int:
    """Write the files, then `show` the results, and return the exit status.

    The run may have taken hours, so no failure of one output stops another.
    """
    messages, status = [], _choose_status(evaluation)
    messages += [wrap_text(f"warning: {w}") for x in evaluation.decisions for w in x.warnings]
    messages += [f"bayesgum: {evaluation.undecided}"] * bool(evaluation.undecided)
    try:
        for kind, path in targets.items():
            try:
                messages += _write_file(evaluation, kind, path)
            except BayesGumError as error:
                messages.append(f"bayesgum: {error}")
                status = BAD_INPUT
    finally:
        shown = show()
        for message in messages:
            print_message(message)
    return status or shown


def _write_file(evaluation: Evaluation, kind: str, path: str) -> list[str]:
    """Write the file of one option, and return what to tell the user."""
    if kind == "save":
        evaluation.best.save(path)
        return [f"Saved the {METHOD_LABELS[evaluation.best.method]} result to {path}"]
    if kind == "report":
        with progress_bar() as progress:
            write_report(evaluation, path, progress)
        return [f"Wrote the report to {path}", *_compare_leads(evaluation)]
    expanded = evaluation.settings.get("expanded", False)
    export(evaluation.best, path, p=evaluation.p, expanded=expanded, k=evaluation.k)
    return []


def _compare_leads(evaluation: Evaluation) -> list[str]:
    """Say so if the report states another result than the command's other outputs do."""
    lead, best = evaluation.model.notes.get("report", {}).get("lead"), evaluation.best.method
    if lead == best or lead not in evaluation.results:
        return []
    message = (
        f"note: the report states the {METHOD_LABELS[lead]} result, as [report] asks. Any printed "
        f"verdict, --export and --save are of the {METHOD_LABELS[best]} result; for the report's "
        f"figures, run again with --method {lead.replace('_', '-')}."
    )
    return [wrap_text(message)]


def print_evaluation(evaluation: Evaluation, options: argparse.Namespace) -> int:
    """Print the results, each distinct warning once, and the errors. Return as `print_output`."""
    budgets, problem = (
        _compute_budgets(evaluation) if getattr(options, "budget", False) else (None, "")
    )
    if options.json:
        text = format_json(evaluation, budgets)
    else:
        text = "\n\n".join(
            [format_evaluation(evaluation), *map(format_budget, (budgets or {}).values())]
        )
    status = print_output(text + "\n")
    # The text of another sampler's chains has already said why they did not converge.
    is_said = is_foreign(evaluation.model) and not options.json
    printed = {w for w in evaluation.best.warnings if is_said and w.code == "not_converged"}
    if problem:
        print_message(wrap_text(f"note: there is no budget: {problem}"))
    for method, result in evaluation.results.items():
        for warning in result.warnings:
            if warning not in printed:
                printed.add(warning)
                print_message(wrap_text(f"warning ({METHOD_LABELS[method]}): {warning}"))
    for method, error in evaluation.failed.items():
        print_message(f"bayesgum: {options.file}: {METHOD_LABELS[method]}: {error}")
    return status


def _compute_budgets(evaluation: Evaluation) -> tuple[dict[str, Any], str]:
    """Return the budgets of the outputs and unknowns, or else why there are none."""
    try:
        return list_budgets(evaluation, evaluation.model.measurands), ""
    except BayesGumError as error:
        return {}, str(error)


def print_output(text: str) -> int:
    """Write to standard output, and return `BAD_INPUT` if text that was wanted has been lost."""
    error = write_stream(sys.stdout, text)
    if error is None or isinstance(error, BrokenPipeError):  # The reader, such as `head`, is done.
        return DONE
    print_message(
        f"bayesgum: the output could not be written ({error.strerror}). Check the free space "
        "where it is sent."
    )
    return BAD_INPUT


def _choose_status(evaluation: Evaluation) -> int:
    if evaluation.failed or evaluation.undecided:
        return BAD_INPUT
    # The other methods are shown only for comparison with the one that is to be quoted.
    return DONE if evaluation.best.trusted else NOT_CONVERGED
