"""The `bayesgum` command: arguments in, exit status out."""

from __future__ import annotations

import argparse
import contextlib
import io
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from bayesgum._util import atomic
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
from bayesgum.reporting.terminal import print_message, progress_bar
from bayesgum.results.display import METHOD_LABELS, format_text_table, wrap_text
from bayesgum.results.storage import load
from bayesgum.summaries.intervals import check_probability
from bayesgum.version import __version__

#: The exit statuses. The last is the shells' convention for Ctrl-C.
DONE, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 0, 2, 3, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or those of the process, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with _exit_on_interrupt():
            options = _build_parser().parse_args(arguments)
            status = options.command(options)
            sys.stdout.flush()
            return status
    except BayesGumError as error:
        print_message(f"bayesgum: {error}")
    except MemoryError:
        print_message(
            "bayesgum: the run does not fit in memory. Use fewer trials or draws, or smaller "
            "arrays."
        )
    except BrokenPipeError:  # As with `| head`. Python would complain again when it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return DONE
    return BAD_INPUT


@contextlib.contextmanager
def _exit_on_interrupt() -> Iterator[None]:
    """End the process at once on Ctrl-C.

    A `KeyboardInterrupt` would wait for running threads, or be swallowed by a compiler.
    """

    def exit_now(*_: Any) -> None:
        atomic.discard_unfinished()
        show_cursor = b"\x1b[?25h\n" if os.isatty(2) else b""  # The progress bar hides it.
        os.write(2, show_cursor + b"bayesgum: interrupted\n")
        os._exit(INTERRUPTED)

    if threading.current_thread() is not threading.main_thread():  # Only that may set a handler.
        yield
        return
    previous = signal.signal(signal.SIGINT, exit_now)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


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
        epilog="Exit status: 0 done; 2 bad input; 3 the result did not converge or stabilise.",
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
    }.items():
        run.add_argument(f"--{name}", type=_parse_number, metavar="N", help=text)
    run.add_argument("--sampler", help="auto, independence or nuts")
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
    _check_targets([options.report, options.save, options.export], sources)
    if options.export:
        check_suffix(options.export)
    for note in file.notes:
        print_message(f"note: {note}")
    for warning in file.warnings:
        print_message(f"warning: {warning}")
    with connect_dask(options.scheduler) as executor, progress_bar() as progress:
        evaluation = run_methods(file.model, {**file.settings, **overrides}, executor, progress)
    if not evaluation.results:
        reasons = [*evaluation.skipped.values(), *evaluation.failed.values()]
        raise BayesGumError(f"{options.file}: {reasons[-1]}")
    _print_evaluation(evaluation, options)
    for method, error in evaluation.failed.items():
        print_message(f"bayesgum: {options.file}: {METHOD_LABELS[method]}: {error}")
    if options.save:
        evaluation.best.save(options.save)
        print_message(f"Saved the {METHOD_LABELS[evaluation.best.method]} result to {options.save}")
    if options.report:
        _write_report(evaluation, options.report)
    return _choose_status(evaluation)


def _check_model(options: argparse.Namespace) -> int:
    """Check a model file, and show how it was understood."""
    file = read_model_file(options.file)
    with locate_errors(options.file):
        require_determined(file.model, priors=bool(file.model.observations))
    settings = ", ".join(f"{key} = {value}" for key, value in file.settings.items())
    notes = [f"Settings: {settings}", *file.notes] if settings else file.notes
    print(format_model(file.model), *map(wrap_text, notes), sep="\n\n")
    for warning in [*file.warnings, *input_warnings(file.model)]:
        print_message(f"warning: {warning}")
    return DONE


def _show_result(options: argparse.Namespace) -> int:
    """Print a saved result."""
    _check_targets([options.export], [options.file])
    evaluation = _load_evaluation(options)
    _print_evaluation(evaluation, options)
    return _choose_status(evaluation)


def _report_result(options: argparse.Namespace) -> int:
    """Write the HTML report of a saved result."""
    evaluation = _load_evaluation(options)
    path = options.output or str(Path(options.file).with_suffix(".html"))
    _check_targets([path], [options.file])
    _write_report(evaluation, path)
    return _choose_status(evaluation)


def _offer_example(options: argparse.Namespace) -> int:
    """List the examples, or write one out."""
    if options.name is None:
        print(format_text_table([("name", "title"), *list_examples().items()]))
        print("\nWrite one out with: bayesgum example NAME")
    else:
        for path in write_example(options.name, Path(options.folder)):
            print(f"Wrote {path}")
    return DONE


def _check_targets(targets: Sequence[str | None], sources: Sequence[Any]) -> None:
    """Refuse, before any long work, an output that is unwritable or would replace another file."""
    taken = {os.path.realpath(source) for source in sources}
    for target in filter(None, targets):
        if (path := str(atomic.check_writable(target))) in taken:
            raise BayesGumError(
                f"{target}: this file is already read or written by the command. Choose another "
                "name."
            )
        taken.add(path)


def _load_evaluation(options: argparse.Namespace) -> Evaluation:
    """Load a saved result as an evaluation by one method."""
    result = load(options.file)
    p = getattr(result, "p", 0.95) if options.p is None else check_probability(options.p)
    return Evaluation(result.model, p, {result.method: result})


def _print_evaluation(evaluation: Evaluation, options: argparse.Namespace) -> None:
    """Print the results, then each distinct warning once, and export the summary if asked to."""
    print(format_json(evaluation) if options.json else format_evaluation(evaluation), flush=True)
    printed = set()
    for method, result in evaluation.results.items():
        for warning in result.warnings:
            if warning not in printed:
                printed.add(warning)
                print_message(wrap_text(f"warning ({METHOD_LABELS[method]}): {warning}"))
    if options.export:
        export(evaluation.best, options.export, p=evaluation.p)


def _write_report(evaluation: Evaluation, path: Any) -> None:
    write_report(evaluation, path)
    print_message(f"Wrote the report to {path}")


def _choose_status(evaluation: Evaluation) -> int:
    if evaluation.failed:
        return BAD_INPUT
    # The other methods are shown only for comparison with the one that is to be quoted.
    return DONE if evaluation.best.trusted else NOT_CONVERGED
