"""The subcommands. The docstring of each public function is its help text."""

from __future__ import annotations

import argparse
from pathlib import Path

from bayesgum.analysis.evaluation import Evaluation, run_methods
from bayesgum.cli.outputs import DONE, check_targets, deliver, print_evaluation, print_output
from bayesgum.errors import BayesGumError
from bayesgum.files.chains.diagnose import evaluate_chains
from bayesgum.files.checks import locate_errors
from bayesgum.files.examples import list_examples, write_example
from bayesgum.files.model_file import read_model_file
from bayesgum.files.settings import SETTINGS, parse_settings
from bayesgum.methods.checks import input_warnings, require_determined
from bayesgum.methods.remote import connect_dask
from bayesgum.reporting.model_text import format_model
from bayesgum.reporting.terminal import print_message, progress_bar
from bayesgum.results.display import format_text_table, wrap_text
from bayesgum.results.storage import load
from bayesgum.summaries.intervals import check_probability


def run_model(options: argparse.Namespace) -> int:
    """Evaluate a model file."""
    given = {key: x for key, x in vars(options).items() if key in SETTINGS and x is not None}
    overrides = parse_settings(given)
    file = read_model_file(options.file)
    sources = [Path(options.file).parent / name for name in file.model.notes["files"]]
    targets = check_targets(vars(options), sources)
    for note in file.notes:
        print_message(f"note: {note}")
    for warning in file.warnings:
        print_message(f"warning: {warning}")
    with connect_dask(options.scheduler) as executor, progress_bar() as progress:
        evaluation = run_methods(file.model, {**file.settings, **overrides}, executor, progress)
    if not evaluation.results:
        reasons = [*evaluation.skipped.values(), *evaluation.failed.values()]
        raise BayesGumError(f"{options.file}: {reasons[-1]}")
    return deliver(evaluation, targets, lambda: print_evaluation(evaluation, options))


def check_model(options: argparse.Namespace) -> int:
    """Check a model file, and show how it was understood."""
    file = read_model_file(options.file)
    with locate_errors(options.file):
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
    p = getattr(result, "p", 0.95) if options.p is None else check_probability(options.p)
    return Evaluation(result.model, p, {result.method: result})
