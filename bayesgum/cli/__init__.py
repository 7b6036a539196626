"""The `bayesgum` command: arguments in, exit status out."""

from __future__ import annotations

import io
import sys
from collections.abc import Sequence

from bayesgum._util.interrupt import exit_on_interrupt
from bayesgum.cli.arguments import build_parser
from bayesgum.cli.outputs import BAD_INPUT, print_output
from bayesgum.errors import BayesGumError
from bayesgum.reporting.terminal import print_message


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or those of the process, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with exit_on_interrupt():
            options = build_parser().parse_args(arguments)
            return options.command(options)
    except BayesGumError as error:
        print_message(f"bayesgum: {error}")
    except MemoryError:
        print_message(
            "bayesgum: the run does not fit in memory. Use fewer trials or draws, or smaller "
            "arrays."
        )
    except SystemExit as stop:  # The parser has printed the help or the version, but not flushed.
        raise SystemExit(max(int(stop.code or 0), print_output(""))) from None
    return BAD_INPUT
