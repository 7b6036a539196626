"""The result of `diagnose` in words and tables, for the command and the report."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bayesgum.analysis.chains.verdict import round_up
from bayesgum.errors import listing
from bayesgum.results import access, display
from bayesgum.results.diagnosed import DiagnosedResult
from bayesgum.results.diagnostics import choose_printed_rows, format_verdict, tabulate_diagnostics
from bayesgum.results.printing import describe_run, format_row
from bayesgum.results.sampled import PosteriorResult
from bayesgum.summaries.rounding import numerical_tolerance

_KEYS = ("rhat", "autocorrelation_time", "ess_bulk", "ess_tail", "digits")


def tabulate_chains(result: DiagnosedResult, rows: Sequence[int], p: float) -> display.Cells:
    """Tabulate these elements' results beside their chief diagnostics."""
    headings, *figures = tabulate_diagnostics(result.diagnostics, rows, _KEYS)
    interval = f"{display.format_percent(p)} interval"
    named = zip((result.diagnostics.elements[row] for row in rows), figures, strict=True)
    return [
        ("quantity", "value", "u", "unit", interval, *headings[1:]),
        *((*format_row(result, name, p)[:5], *cells[1:]) for name, cells in named),
    ]


def describe_digits(result: PosteriorResult, names: Sequence[str]) -> str:
    """Say to which digit of u the named elements hold, and how many draws would give one more."""
    columns, elements = result.diagnostics.columns, access.list_captions(result)
    unsettled = set(result.unsettled)
    rows = access.find_rows(result, (name for name in names if name not in unsettled))
    rows = [row for row in rows if np.isfinite(columns["digits"][row])]
    if not result.trusted or not rows:
        return ""
    if (least := int(columns["digits"][rows].min())) >= 2:
        shown = listing((elements[row] for row in rows), most=3)
        return f"The figures of {shown} hold to both printed digits of u."
    errors = np.max([columns[f"mcse_{key}"] for key in ("mean", "u", "low", "high")], axis=0)
    excess = {
        elements[row]: 2 * errors[row] / numerical_tolerance(result[elements[row]].u, least + 1)
        for row in rows
        if columns["digits"][row] == least
    }
    worst, digit = sorted(excess, key=excess.__getitem__, reverse=True), ("first", "second")[least]
    needed = round_up(excess[worst[0]] ** 2 * result.draws)
    return (
        f"Sampling error can move the figures of {listing(worst, most=3)} in the place of the "
        f"{digit} digit of u. About {needed:,} draws in each chain would fix that digit."
    )


def format_chains(result: DiagnosedResult, p: float) -> str:
    """Write the text that ``bayesgum diagnose`` prints."""
    diagnostics, rows = result.diagnostics, choose_printed_rows(result.diagnostics)
    cells = tabulate_chains(result, rows, p)
    lines = [display.sanitise_line(result.model.title), ""] if result.model.title else []
    lines.append(display.wrap_text(format_verdict(diagnostics)))
    lines += [display.wrap_text(f"- {reason}") for reason in diagnostics.reasons]
    lines += ["", display.format_text_table(cells, (1, 2, *range(5, len(cells[0]))))]
    if (total := len(diagnostics.elements)) > len(rows):
        lines.append(f"These are the worst {len(rows)} of {total:,}; --json gives them all.")
    if result.unsettled:
        lines.append(display.UNSETTLED_NOTE)
    notes = [describe_run(result), *diagnostics.history]
    notes += filter(None, [describe_digits(result, result.elements)])
    return "\n".join([*lines, "", *map(display.wrap_text, notes)])
