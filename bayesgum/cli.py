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
from bayesgum.files.examples import examples, write_example
from bayesgum.files.model_file import read_model_file
from bayesgum.files.places import at
from bayesgum.files.settings import SETTINGS, checked_settings
from bayesgum.methods.checks import input_warnings, require_determined
from bayesgum.methods.execution import connect_dask
from bayesgum.reporting.export import checked_suffix, export
from bayesgum.reporting.json_output import evaluation_json
from bayesgum.reporting.report.page import write_report
from bayesgum.reporting.terminal import progress_bar, say
from bayesgum.reporting.text import evaluation_text, model_text
from bayesgum.results import display
from bayesgum.results.storage import load
from bayesgum.summaries.intervals import check_probability
from bayesgum.version import __version__

DONE, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 0, 2, 3, 130


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with _prompt_interrupt():
            options = _parser().parse_args(arguments)
            status = options.command(options)
            sys.stdout.flush()
            return status
    except BayesGumError as error:
        say(f"bayesgum: {error}")
    except MemoryError:
        say(
            "bayesgum: the run does not fit in memory. Use fewer trials or draws, or smaller "
            "arrays."
        )
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return DONE
    return BAD_INPUT


@contextlib.contextmanager
def _prompt_interrupt() -> Iterator[None]:
    """Leave at once on Ctrl-C. An exception would wait for threads, or be swallowed by a
    compiler.
    """

    def leave(*_: Any) -> None:
        atomic.discard_unfinished()
        os.write(2, b"\x1b[?25h\n" * os.isatty(2) + b"bayesgum: interrupted\n")
        os._exit(INTERRUPTED)

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, leave)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def _number(text: str) -> int | float:
    try:
        return int(text) if text.isdigit() else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bayesgum",
        description=(
            "Measurement uncertainty by the law of propagation, Monte Carlo and Bayesian inference."
        ),
        epilog="Exit status: 0 done; 2 bad input; 3 a result did not converge or stabilise.",
    )
    parser.add_argument("--version", action="version", version=f"bayesgum {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(function: Any, file: str | None) -> argparse.ArgumentParser:
        own = commands.add_parser(
            function.__name__[1:],
            help=function.__doc__,
            description=function.__doc__,
            allow_abbrev=False,
        )
        own.set_defaults(command=function)
        if file:
            own.add_argument("file", metavar=file)
        return own

    run = command(_run, "MODEL.toml")
    run.add_argument(
        "--method",
        action="append",
        help="gum, monte-carlo or posterior; repeatable (default: all that apply)",
    )
    for name, text in {
        "trials": "Monte Carlo trials (default: until stable)",
        "digits": "significant digits of u to stabilise and validate (default: 2)",
        "seed": "repeats a run exactly",
        "order": "1, or 2 for the GUM's higher-order terms",
        "draws": "posterior draws for each chain",
        "chains": "posterior chains (default: 4)",
    }.items():
        run.add_argument(f"--{name}", type=_number, metavar="N", help=text)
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
    run.add_argument(
        "--save",
        metavar="FILE.nc",
        help="save the posterior, or else Monte Carlo, or else the GUM result",
    )
    run.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    command(_check, "MODEL.toml")
    show, report = command(_show, "FILE.nc"), command(_report, "FILE.nc")
    report.add_argument("output", nargs="?", metavar="FILE.html", help="default: beside the result")
    for each in (run, show, report):
        each.add_argument("--p", type=_number, help="coverage probability (default: 0.95)")
    for each in (run, show):
        each.add_argument("--json", action="store_true", help="print JSON")
        each.add_argument(
            "--export", metavar="FILE", help="write that result's summary as .csv, .md or .tex"
        )
    example = command(_example, None)
    example.add_argument("name", nargs="?", metavar="NAME")
    example.add_argument("folder", nargs="?", default=".", metavar="FOLDER")
    return parser


def _run(options: argparse.Namespace) -> int:
    """Evaluate a model file."""
    stated = checked_settings(
        {key: x for key, x in vars(options).items() if key in SETTINGS and x is not None}
    )
    loaded = read_model_file(options.file)
    folder = Path(options.file).parent
    _check_targets(
        [options.report, options.save, options.export],
        [folder / name for name in loaded.model.notes["files"]],
    )
    if options.export:
        checked_suffix(options.export)
    for line in [
        *(f"note: {note}" for note in loaded.notes),
        *(f"warning: {doubt}" for doubt in loaded.doubts),
    ]:
        say(line)
    with connect_dask(options.scheduler) as executor, progress_bar() as progress:
        done = run_methods(loaded.model, {**loaded.settings, **stated}, executor, progress)
    if not done.results:
        raise BayesGumError(
            f"{options.file}: {[*done.skipped.values(), *done.failed.values()][-1]}"
        )
    status = _print(done, options)
    for method, error in done.failed.items():
        say(f"bayesgum: {options.file}: {display.METHOD_LABELS[method]}: {error}")
    if options.save:
        done.best.save(options.save)
        say(f"Saved the {display.METHOD_LABELS[done.best.method]} result to {options.save}")
    if options.report:
        _write_report(done, options.report)
    return BAD_INPUT if done.failed else status


def _check_targets(targets: Sequence[str | None], sources: Sequence[Any]) -> None:
    """Before any long work, and so that no output takes the place of an input."""
    taken = {os.path.realpath(source) for source in sources}
    for target in filter(None, targets):
        if (path := str(atomic.check_writable(target))) in taken:
            raise BayesGumError(
                f"{target}: this file is already read or written by the command. Choose another "
                "name."
            )
        taken.add(path)


def _print(done: Evaluation, options: argparse.Namespace) -> int:
    print(evaluation_json(done) if options.json else evaluation_text(done), flush=True)
    shown = set()
    for method, result in done.results.items():
        for warning in [w for w in result.warnings if w not in shown]:
            shown.add(warning)
            say(display.wrap_text(f"warning ({display.METHOD_LABELS[method]}): {warning}"))
    if options.export:
        export(done.best, options.export, p=done.p)
    return _status(done)


def _status(done: Evaluation) -> int:
    return DONE if all(result.trusted for result in done.results.values()) else NOT_CONVERGED


def _write_report(done: Evaluation, path: Any) -> None:
    write_report(done, path)
    say(f"Wrote the report to {path}")


def _check(options: argparse.Namespace) -> int:
    """Check a model file, and show how it was understood."""
    loaded = read_model_file(options.file)
    with at(options.file):
        require_determined(loaded.model, priors=bool(loaded.model.observations))
    settings = (
        [f"Settings: {', '.join(f'{k} = {x}' for k, x in loaded.settings.items())}"]
        if loaded.settings
        else []
    )
    print(model_text(loaded.model), *map(display.wrap_text, [*settings, *loaded.notes]), sep="\n\n")
    for doubt in [*loaded.doubts, *input_warnings(loaded.model)]:
        say(f"warning: {doubt}")
    return DONE


def _saved(options: argparse.Namespace) -> Evaluation:
    result = load(options.file)
    p = getattr(result, "p", 0.95) if options.p is None else check_probability(options.p)
    return Evaluation(result.model, p, {result.method: result})


def _show(options: argparse.Namespace) -> int:
    """Print a saved result."""
    _check_targets([options.export], [options.file])
    return _print(_saved(options), options)


def _report(options: argparse.Namespace) -> int:
    """Write the HTML report of a saved result."""
    done = _saved(options)
    path = options.output or str(Path(options.file).with_suffix(".html"))
    _check_targets([path], [options.file])
    _write_report(done, path)
    return _status(done)


def _example(options: argparse.Namespace) -> int:
    """List the examples, or write one out."""
    if options.name is None:
        print(display.format_text_table([("name", "title"), *examples().items()]))
        print("\nWrite one out with: bayesgum example NAME")
    else:
        print(
            *(f"Wrote {path}" for path in write_example(options.name, Path(options.folder))),
            sep="\n",
        )
    return DONE
