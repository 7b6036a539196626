"""The subcommands. The docstring of each public function is its help text."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from bayesgum.analysis.decision.rules import DecisionRule
from bayesgum.analysis.evaluation import Evaluation, run_methods
from bayesgum.cli.outputs import DONE, check_targets, deliver, print_evaluation, print_output
from bayesgum.errors import BayesGumError
from bayesgum.files.chains.diagnose import evaluate_chains
from bayesgum.files.checks import locate_errors
from bayesgum.files.examples import list_examples, write_example
from bayesgum.files.model_file import ModelFile, read_model_file
from bayesgum.files.overrides import parse_assignment
from bayesgum.files.settings import SETTINGS, parse_settings
from bayesgum.methods.checks import input_warnings, require_determined
from bayesgum.methods.remote import connect_dask
from bayesgum.model.model import Model
from bayesgum.reporting.model_text import format_model
from bayesgum.reporting.terminal import print_message, progress_bar
from bayesgum.results.display import format_text_table, wrap_text
from bayesgum.results.storage import load
from bayesgum.summaries.intervals import check_probability

#: A saved result keeps these settings, so that it is shown with the same U and verdict.
_KEPT_SETTINGS = ("k", "rule", "r", "probability")


def run_model(options: argparse.Namespace) -> int:
    """Evaluate a model file."""
    given = _read_settings(options)
    file = _read_file(options)
    settings = {**file.settings, **given}
    _check_rule(settings, file.model, options)
    if kept := {key: settings[key] for key in _KEPT_SETTINGS if key in settings}:
        file.model.notes["settings"] = kept
    sources = [Path(options.file).parent / name for name in file.model.notes["files"]]
    targets = check_targets(vars(options), sources)
    for note in file.notes:
        print_message(f"note: {note}")
    for warning in file.warnings:
        print_message(f"warning: {warning}")
    with connect_dask(options.scheduler) as executor, progress_bar() as progress:
        evaluation = run_methods(file.model, settings, executor, progress)
    if not evaluation.results:
        reasons = [*evaluation.skipped.values(), *evaluation.failed.values()]
        raise BayesGumError(f"{options.file}: {reasons[-1]}")
    return deliver(evaluation, targets, lambda: print_evaluation(evaluation, options))


def check_model(options: argparse.Namespace) -> int:
    """Check a model file, and show how it was understood."""
    file = _read_file(options)
    with locate_errors(options.file):
        _check_rule(file.settings, file.model, options)
        require_determined(file.model, priors=bool(file.model.observations))
    settings = ", ".join(f"{key} = {value}" for key, value in file.settings.items())
    notes = [f"Settings: {settings}", *file.notes] if settings else file.notes
    status = print_output("\n\n".join([format_model(file.model), *map(wrap_text, notes)]) + "\n")
    for warning in [*file.warnings, *input_warnings(file.model)]:
        print_message(f"warning: {warning}")
    return status


def show_result(options: argparse.Namespace) -> int:
    """Print a saved result."""
    targets = check_targets(vars(options), [options.file])
    evaluation = _load_evaluation(options)
    return deliver(evaluation, targets, lambda: print_evaluation(evaluation, options))


def report_result(options: argparse.Namespace) -> int:
    """Write the HTML report of a saved result."""
    evaluation = _load_evaluation(options)
    path = options.output or str(Path(options.file).with_suffix(".html"))
    return deliver(evaluation, check_targets({"report": path}, [options.file]), lambda: DONE)


def diagnose_chains(options: argparse.Namespace) -> int:
    """Judge the convergence of another sampler's chains."""
    targets = check_targets(vars(options), options.files)
    p = 0.95 if options.p is None else check_probability(options.p)
    with progress_bar() as progress:
        result = evaluate_chains(options.files, options.names, options.warmup, progress)
    evaluation = Evaluation(result.model, p, {result.method: result})
    return deliver(evaluation, targets, lambda: print_evaluation(evaluation, options))


def offer_example(options: argparse.Namespace) -> int:
    """List the examples, or write one out."""
    if options.name is None:
        table = format_text_table([("name", "title"), *list_examples().items()])
        return print_output(f"{table}\n\nWrite one out with: bayesgum example NAME\n")
    paths = write_example(options.name, Path(options.folder))
    return print_output("".join(f"Wrote {path}\n" for path in paths))


def _load_evaluation(options: argparse.Namespace) -> Evaluation:
    """Load a saved result as an evaluation by one method."""
    result = load(options.file)
    with locate_errors(options.file):
        kept = parse_settings(result.model.notes.get("settings", {}))
    settings = {**kept, **_read_settings(options)}
    _check_rule(settings, result.model, options)
    p = settings.get("p", getattr(result, "p", 0.95))
    return Evaluation(result.model, p, {result.method: result}, settings=settings)


def _read_settings(options: argparse.Namespace) -> dict[str, Any]:
    """Return the settings that the command line gives, checked."""
    given = vars(options).items()
    return parse_settings({key: x for key, x in given if key in SETTINGS and x is not None})


def _read_file(options: argparse.Namespace) -> ModelFile:
    """Read the model file with the replacements of ``--set``, and note each of them."""
    file = read_model_file(options.file, dict(map(parse_assignment, options.set or ())))
    replaced = file.model.notes.get("overrides", {})
    file.notes += [f"{key} is set to {value}" for key, value in replaced.items()]
    return file


def _check_rule(settings: dict[str, Any], model: Model, options: argparse.Namespace) -> None:
    """Refuse, before any long work, a decision rule that would not do what was asked."""
    rule = DecisionRule.from_settings(settings).rule
    if getattr(options, "rule", None) and not model.limits:
        raise BayesGumError("--rule: the model has no limits. Give them under [limits].")
    for key, rules in {"r": ("guarded", "non_binary"), "probability": ("probability",)}.items():
        # A file's parameter may be left unused by another --rule, but not for want of any rule.
        is_given = getattr(options, key, None) is not None
        if (is_given or (key in settings and "rule" not in settings)) and rule not in rules:
            raise BayesGumError(
                f"{key}: the rule {rule} has no use for it. Give --rule {rules[0]} as well."
            )
