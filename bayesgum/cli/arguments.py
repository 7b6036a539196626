"""The subcommands and their options."""

from __future__ import annotations

import argparse
from typing import Any

from bayesgum.cli import commands
from bayesgum.version import __version__


def _parse_number(text: str) -> int | float:
    try:
        return int(text) if text.isdigit() else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None


def build_parser() -> argparse.ArgumentParser:
    """Build the parser, which sets `command` to the function of the chosen subcommand."""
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
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")

    def add_command(name: str, function: Any, file: str | None) -> argparse.ArgumentParser:
        text = function.__doc__
        command = subparsers.add_parser(name, help=text, description=text, allow_abbrev=False)
        command.set_defaults(command=function)
        if file:
            command.add_argument("file", metavar=file)
        return command

    run = add_command("run", commands.run_model, "MODEL.toml")
    _add_run_options(run)
    check = add_command("check", commands.check_model, "MODEL.toml")
    show = add_command("show", commands.show_result, "FILE.nc")
    report = add_command("report", commands.report_result, "FILE.nc")
    report.add_argument("output", nargs="?", metavar="FILE.html", help="default: beside the result")
    diagnose = add_command("diagnose", commands.diagnose_chains, None)
    _add_diagnose_options(diagnose)
    for command in (run, show, report, diagnose):
        command.add_argument("--p", type=_parse_number, help="coverage probability (default: 0.95)")
    for command in (run, show, report):
        _add_certificate_options(command)
    for command in (run, check):
        replaces = "replace a key of the model file, such as inputs.t.u=0.1; repeatable"
        command.add_argument("--set", action="append", metavar="KEY=VALUE", help=replaces)
    for command in (run, show):
        expanded = "add U and k to the exported summary, as --k does"
        command.add_argument("--expanded", action=argparse.BooleanOptionalAction, help=expanded)
    for command in (run, show, diagnose):
        command.add_argument("--json", action="store_true", help="print JSON")
        command.add_argument("--budget", action="store_true", help="print the uncertainty budgets")
        command.add_argument(
            "--export",
            metavar="FILE",
            help="write that result's summary as .csv, .xlsx, .md or .tex",
        )
    example = add_command("example", commands.offer_example, None)
    example.add_argument("name", nargs="?", metavar="NAME")
    example.add_argument("folder", nargs="?", default=".", metavar="FOLDER")
    return parser


def _add_diagnose_options(diagnose: argparse.ArgumentParser) -> None:
    kinds = "CmdStan's CSV files, ArviZ's netCDF, emcee's HDF5, or a table with a chain column"
    diagnose.add_argument("files", nargs="+", metavar="FILE", help=kinds)
    names = "the quantities to keep, or names for emcee's parameters"
    diagnose.add_argument("--names", nargs="+", action="extend", metavar="NAME", help=names)
    warmup = "draws to leave out of each chain, after any that are marked as warm-up"
    diagnose.add_argument("--warmup", type=_parse_number, metavar="N", help=warmup)
    diagnose.add_argument("--report", metavar="FILE.html", help="write a report")
    diagnose.add_argument("--save", metavar="FILE.nc", help="save the result")


def _add_certificate_options(command: argparse.ArgumentParser) -> None:
    """Add the options that choose the expanded uncertainty and the decision rule."""
    command.add_argument("--rule", help="simple (default), guarded, non-binary or probability")
    for name, text in {
        "k": "coverage factor of U (default: that of --p, and 2 for a guard band)",
        "r": "the guard band in units of U (default: 1)",
        "probability": "the probability of conformance that passes (default: 0.95)",
    }.items():
        command.add_argument(f"--{name}", type=_parse_number, metavar="N", help=text)


def _add_run_options(run: argparse.ArgumentParser) -> None:
    """Add the options that only `run` has. `parse_settings` checks their values later."""
    methods = "gum, monte-carlo, posterior (default: those that apply) or convolution; repeatable"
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
        "constrained": "keep each Monte Carlo fit within the unknowns' limits",
        "keep-samples": "keep the draws, not bins",
    }.items():
        run.add_argument(f"--{name}", action=argparse.BooleanOptionalAction, help=text)
    run.add_argument("--report", metavar="FILE.html", help="write a report")
    saved = "save the posterior, or else Monte Carlo, or else the GUM result"
    run.add_argument("--save", metavar="FILE.nc", help=saved)
    run.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
