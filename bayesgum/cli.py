"""The `bayesgum` command: arguments in, exit status out."""

from __future__ import annotations

import argparse
import contextlib
import io
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from bayesgum._util import atomic
from bayesgum._util.interrupt import exit_on_interrupt
from bayesgum.analysis.evaluation import Evaluation, run_methods
from bayesgum.errors import BayesGumError
from bayesgum.files.checks import locate_errors
from bayesgum.files.examples import list_examples, write_example
from bayesgum.files.model_file import read_model_file
from bayesgum.files.settings import SETTINGS, parse_settings
from bayesgum.methods.checks import input_warnings, require_determined
from bayesgum.methods.remote import connect_dask
from bayesgum.reporting.evaluation_text import format_evaluation
from bayesgum.reporting.export import check_suffix, export
from bayesgum.reporting.json_output import format_json
from bayesgum.reporting.model_text import format_model
from bayesgum.reporting.report.page import write_report
from bayesgum.reporting.terminal import print_message, progress_bar, write_stream
from bayesgum.results.display import METHOD_LABELS, format_text_table, wrap_text
from bayesgum.results.storage import load
from bayesgum.summaries.intervals import check_probability
from bayesgum.version import __version__

#: The exit statuses. That for Ctrl-C is in `_util.interrupt`.
DONE, BAD_INPUT, NOT_CONVERGED = 0, 2, 3
#: By option: the endings of the files that it writes, and how their contents begin.
_OUTPUT_KINDS = {
    "save": ((".nc",), b"\x89hdf"),
    "report": ((".html", ".htm"), b"<!doctype html"),
    "export": ((".csv", ".md", ".tex"), b""),
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or those of the process, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with exit_on_interrupt():
            options = _build_parser().parse_args(arguments)
            return options.command(options)
    except BayesGumError as error:
        print_message(f"bayesgum: {error}")
    except MemoryError:
        print_message(
            "bayesgum: the run does not fit in memory. Use fewer trials or draws, or smaller "
            "arrays."
        )
    except SystemExit as stop:  # The parser has printed the help or the version, but not flushed.
        raise SystemExit(max(int(stop.code or 0), _print_output(""))) from None
    return BAD_INPUT


def _parse_number(text: str) -> int | float:
    try:
        return int(text) if text.isdigit() else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None


def _build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bayesgum",
        description=(
            "Measurement uncertainty by the law of propagation, Monte Carlo and Bayesian inference."
        ),
        epilog=(
            "Exit status: 0 done; 2 bad input, or an output was lost; 3 the result did not "
            "converge or stabilise."
        ),
    )
    parser.add_argument("--version", action="version", version=f"bayesgum {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def add_command(name: str, function: Any, file: str | None) -> argparse.ArgumentParser:
        text = function.__doc__
        command = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        command.set_defaults(command=function)
        if file:
            command.add_argument("file", metavar=file)
        return command

    run = add_command("run", _run_model, "MODEL.toml")
    _add_run_options(run)
    add_command("check", _check_model, "MODEL.toml")
    show = add_command("show", _show_result, "FILE.nc")
    report = add_command("report", _report_result, "FILE.nc")
    report.add_argument("output", nargs="?", metavar="FILE.html", help="default: beside the result")
    for command in (run, show, report):
        command.add_argument("--p", type=_parse_number, help="coverage probability (default: 0.95)")
    for command in (run, show):
        command.add_argument("--json", action="store_true", help="print JSON")
        command.add_argument(
            "--export", metavar="FILE", help="write that result's summary as .csv, .md or .tex"
        )
    example = add_command("example", _offer_example, None)
    example.add_argument("name", nargs="?", metavar="NAME")
    example.add_argument("folder", nargs="?", default=".", metavar="FOLDER")
    return parser


def _add_run_options(run: argparse.ArgumentParser) -> None:
    """Add the options that only `run` has. `parse_settings` checks their values later."""
    methods = "gum, monte-carlo or posterior; repeatable (default: all that apply)"
    run.add_argument("--method", action="append", help=methods)
    for name, text in {
        "trials": "Monte Carlo trials (default: until stable)",
        "digits": "significant digits of u to stabilise and validate (default: 2)",
        "seed": "repeats a run exactly",
        "order": "1, or 2 for the GUM's higher-order terms",
        "draws": "posterior draws for each chain",
        "chains": "posterior chains (default: 4)",
        "warmup": "steps that each posterior chain discards",
        "target-accept": "the mean acceptance probability that NUTS aims at",
        "time-limit": "seconds after which the posterior's best run so far is taken",
    }.items():
        run.add_argument(f"--{name}", type=_parse_number, metavar="N", help=text)
    run.add_argument("--sampler", help="auto, independence, nuts or smc")
    run.add_argument("--design", help="random, lhs or sobol")
    run.add_argument(
        "--on-invalid", metavar="WHAT", help="raise or drop trials that give NaN or infinity"
    )
    for name, text in {
        "adjust": "let least squares move measured inputs",
        "moments": "give the GUM method each distribution's own standard deviation",
        "keep-samples": "keep the draws, not bins",
    }.items():
        run.add_argument(f"--{name}", action=argparse.BooleanOptionalAction, help=text)
    run.add_argument("--report", metavar="FILE.html", help="write a report")
    saved = "save the posterior, or else Monte Carlo, or else the GUM result"
    run.add_argument("--save", metavar="FILE.nc", help=saved)
    run.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


# The docstrings of the next five functions are the help texts of their commands.


def _run_model(options: argparse.Namespace) -> int:
    """Evaluate a model file."""
    given = {key: x for key, x in vars(options).items() if key in SETTINGS and x is not None}
    overrides = parse_settings(given)
    file = read_model_file(options.file)
    sources = [Path(options.file).parent / name for name in file.model.notes["files"]]
    targets = _check_targets(vars(options), sources)
    for note in file.notes:
        print_message(f"note: {note}")
    for warning in file.warnings:
        print_message(f"warning: {warning}")
    with connect_dask(options.scheduler) as executor, progress_bar() as progress:
        evaluation = run_methods(file.model, {**file.settings, **overrides}, executor, progress)
    if not evaluation.results:
        reasons = [*evaluation.skipped.values(), *evaluation.failed.values()]
        raise BayesGumError(f"{options.file}: {reasons[-1]}")
    return _deliver(evaluation, targets, lambda: _print_evaluation(evaluation, options))


def _check_model(options: argparse.Namespace) -> int:
    """Check a model file, and show how it was understood."""
    file = read_model_file(options.file)
    with locate_errors(options.file):
        require_determined(file.model, priors=bool(file.model.observations))
    settings = ", ".join(f"{key} = {value}" for key, value in file.settings.items())
    notes = [f"Settings: {settings}", *file.notes] if settings else file.notes
    status = _print_output("\n\n".join([format_model(file.model), *map(wrap_text, notes)]) + "\n")
    for warning in [*file.warnings, *input_warnings(file.model)]:
        print_message(f"warning: {warning}")
    return status


def _show_result(options: argparse.Namespace) -> int:
    """Print a saved result."""
    targets = _check_targets(vars(options), [options.file])
    evaluation = _load_evaluation(options)
    return _deliver(evaluation, targets, lambda: _print_evaluation(evaluation, options))


def _report_result(options: argparse.Namespace) -> int:
    """Write the HTML report of a saved result."""
    evaluation = _load_evaluation(options)
    path = options.output or str(Path(options.file).with_suffix(".html"))
    return _deliver(evaluation, _check_targets({"report": path}, [options.file]), lambda: DONE)


def _offer_example(options: argparse.Namespace) -> int:
    """List the examples, or write one out."""
    if options.name is None:
        table = format_text_table([("name", "title"), *list_examples().items()])
        return _print_output(f"{table}\n\nWrite one out with: bayesgum example NAME\n")
    paths = write_example(options.name, Path(options.folder))
    return _print_output("".join(f"Wrote {path}\n" for path in paths))


def _check_targets(options: dict[str, Any], sources: Sequence[Any]) -> dict[str, str]:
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


def _load_evaluation(options: argparse.Namespace) -> Evaluation:
    """Load a saved result as an evaluation by one method."""
    result = load(options.file)
    p = getattr(result, "p", 0.95) if options.p is None else check_probability(options.p)
    return Evaluation(result.model, p, {result.method: result})


def _deliver(evaluation: Evaluation, targets: dict[str, str], show: Callable[[], int]) -> int:
    """Write the files, then `show` the results, and return the exit status.

    The run may have taken hours, so no failure of one output stops another.
    """
    messages, status = [], _choose_status(evaluation)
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
        return [f"Wrote the report to {path}"]
    export(evaluation.best, path, p=evaluation.p)
    return []


def _print_evaluation(evaluation: Evaluation, options: argparse.Namespace) -> int:
    """Print the results, each distinct warning once, and the errors. Return as `_print_output`."""
    text = format_json(evaluation) if options.json else format_evaluation(evaluation)
    status = _print_output(text + "\n")
    printed = set()
    for method, result in evaluation.results.items():
        for warning in result.warnings:
            if warning not in printed:
                printed.add(warning)
                print_message(wrap_text(f"warning ({METHOD_LABELS[method]}): {warning}"))
    for method, error in evaluation.failed.items():
        print_message(f"bayesgum: {options.file}: {METHOD_LABELS[method]}: {error}")
    return status


def _print_output(text: str) -> int:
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
    if evaluation.failed:
        return BAD_INPUT
    # The other methods are shown only for comparison with the one that is to be quoted.
    return DONE if evaluation.best.trusted else NOT_CONVERGED
