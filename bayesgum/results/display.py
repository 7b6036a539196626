"""Results as a metrologist writes them: u to two digits, the value to match, and the unit."""

from __future__ import annotations

import html
import math
import re
import textwrap
import unicodedata
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayesgum.graph.node import element_names
from bayesgum.summaries.rounding import format_measurement

if TYPE_CHECKING:
    from bayesgum.results.diagnostics import Diagnostics
    from bayesgum.results.estimate import Estimate
    from bayesgum.results.result import Result

METHODS = {"gum": "GUM", "monte_carlo": "Monte Carlo", "posterior": "Posterior"}
MOST_ROWS = 60
UNSETTLED = "* The tails are too heavy for this value and u to settle. Quote the interval."
Cells = Sequence[Sequence[str]]


def plain_text(text: object) -> str:
    """`text` without the control characters that could steer a terminal or reorder a line."""
    return "".join(
        "\ufffd"
        if unicodedata.category(c) in ("Cc", "Cf", "Cs") and c not in "\n\u200c\u200d"
        else c
        for c in str(text).replace("\t", " ")
    )


def percent(p: float) -> str:
    return f"{100 * p:.10g} %"


def wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(
        plain_text(text), 100, initial_indent=indent, subsequent_indent=indent + "  "
    )


def text_table(rows: Cells, right: Sequence[int] = ()) -> str:
    """Aligned columns; those in `right` hold numbers. A column with only a heading is left out."""
    cells = [[plain_text(cell).replace("\n", " ") for cell in row] for row in rows]
    widths = {
        i: max(map(len, column))
        for i, column in enumerate(zip(*cells, strict=True))
        if any(column[1:])
    }
    return "\n".join(
        "  ".join(
            row[i].rjust(w) if i in right else row[i].ljust(w) for i, w in widths.items()
        ).rstrip()
        for row in cells
    )


def html_table(rows: Cells, right: Sequence[int] = ()) -> str:
    used = [i for i, column in enumerate(zip(*rows, strict=True)) if any(column[1:])]

    def line(row: Sequence[str], tag: str) -> str:
        sides = ("right" if i in right else "left" for i in used)
        cells = (
            f'<{tag} style="text-align:{side}">{escaped(row[i])}</{tag}>'
            for i, side in zip(used, sides, strict=True)
        )
        return f"<tr>{''.join(cells)}</tr>"

    body = "".join(line(row, "td") for row in rows[1:])
    return f"<table><thead>{line(rows[0], 'th')}</thead><tbody>{body}</tbody></table>"


def escaped(text: object) -> str:
    # A notebook would typeset what stands between two dollar signs.
    return html.escape(plain_text(text)).replace("$", "<span>$</span>")


class Row(NamedTuple):
    name: str
    value: str
    u: str
    unit: str
    interval: str
    dof: str


def row_of(result: Result, name: str, p: float = 0.95, digits: int = 2) -> Row:
    """One element of a result, rounded."""
    estimate = result[name]
    ends = estimate.interval(p) if result.supports(p) else (math.nan, math.nan)
    unsettled = name in getattr(result, "unsettled", ()) and math.isfinite(ends[0])
    # A u that does not settle could be so large as to round the interval away.
    scale = min(estimate.u, (ends[1] - ends[0]) / 4) if unsettled else estimate.u
    value, _, u, low, high = format_measurement(
        estimate.value, scale, estimate.u, *ends, digits=digits
    )
    if unsettled:
        value, u = value + "*", u + "*"
    interval = f"[{low}, {high}]" if math.isfinite(ends[0]) else ""
    dof = estimate.dof
    degrees = (
        f"{math.floor(10 * dof + 1e-6) / 10:.1f}".removesuffix(".0")
        if dof is not None and dof < 1e5
        else ""
    )
    return Row(name, value, u, estimate.unit or "", interval, degrees)


def result_cells(
    result: Result, p: float = 0.95, most: int | None = MOST_ROWS
) -> list[Sequence[str]]:
    head = ("quantity", "value", "u", "unit", f"{percent(p)} interval", "dof")
    return [head, *(row_of(result, name, p) for name in result.elements[:most])]


def heading(result: Any) -> str:
    """The method, and how much work it did."""
    name = METHODS[result.method]
    if result.method == "monte_carlo":
        design = {"random": "", "lhs": " in Latin hypercubes", "sobol": " at Sobol points"}
        state = {None: "", True: ", stabilised", False: ", NOT STABILISED"}[result.stabilised]
        return (
            f"{name}: {result.trials:,} trials{design[result.design]}{state} (seed {result.seed})"
        )
    if result.method == "posterior":
        work = f"{result.chains} × {result.draws:,} draws"
        return f"{name}: {work} by {sampler_name(result.diagnostics)} (seed {result.seed})"
    if result.fit is None:
        return f"{name}: law of propagation, {'first' if result.order == 1 else 'second'} order"
    fit = result.fit
    if not fit.dof:
        return f"{name}: observation equations solved and linearised"
    quality = "" if fit.p_value is None else f", χ² = {fit.chi_squared:.4g} (p = {fit.p_value:.2g})"
    return f"{name}: least squares, {fit.dof} degree{'s' * (fit.dof > 1)} of freedom{quality}"


def sampler_name(diagnostics: Diagnostics) -> str:
    return "NUTS" if diagnostics.sampler == "nuts" else "the independence chain"


def verdict(diagnostics: Diagnostics) -> str:
    """One line: the verdict and the figures behind it."""
    rhat = np.nanmax(diagnostics.columns["rhat"], initial=-np.inf)
    figures = [f"R-hat {rhat:.3f}"] if rhat > 0 else []
    figures += [
        f"least ESS {diagnostics.least_ess:,.0f}",
        f"{diagnostics.acceptance_rate:.0%} accepted",
    ]
    if diagnostics.pareto_k is not None:
        figures.append(f"Pareto k {diagnostics.pareto_k:.2f}")
    if diagnostics.sampler == "nuts":
        figures.append(f"{diagnostics.divergences} divergences")
    if not (diagnostics.converged or diagnostics.failed_checks()):
        cause = re.split(r"[:;,]|\. ", diagnostics.reasons[0])[0]
        return (
            f"NOT CONVERGED: {cause[:1].lower()}{cause[1:]}, although the chains agree "
            f"({', '.join(figures)})."
        )
    return f"{'Converged' if diagnostics.converged else 'NOT CONVERGED'}: {', '.join(figures)}."


def _notes(result: Any) -> list[str]:
    hidden = len(result.elements) - MOST_ROWS
    notes = [f"... and {hidden} more: see summary()."] if hidden > 0 else []
    notes += [UNSETTLED] if getattr(result, "unsettled", ()) else []
    notes += [verdict(result.diagnostics)] if result.method == "posterior" else []
    return notes + [f"Warning: {warning}" for warning in result.warnings]


def result_text(result: Result) -> str:
    title = [plain_text(result.model.title)] if result.model.title else []
    table = text_table(result_cells(result), right=(1, 2, 5))
    return "\n".join([*title, heading(result), table, *map(wrapped, _notes(result))])


def paragraphs(lines: Sequence[str]) -> str:
    return "".join(f"<p>{escaped(line)}</p>" for line in lines)


def result_html(result: Result) -> str:
    title = f"{result.model.title}. " if result.model.title else ""
    table = html_table(result_cells(result), right=(1, 2, 5))
    head = f"<p><b>{escaped(title + heading(result))}</b></p>"
    return f"<div>{head}{table}{paragraphs(_notes(result))}</div>"


def estimate_text(estimate: Estimate) -> str:
    unit = f" {estimate.unit}" if estimate.unit else ""
    names = element_names(estimate.name, estimate.shape)[:MOST_ROWS]
    lines = []
    for name, *numbers in zip(names, np.ravel(estimate.value), np.ravel(estimate.u), strict=False):
        value, u = format_measurement(*numbers)
        lines.append(f"{name} = {value}{unit}, u = {u}{unit}")
    return plain_text("\n".join(lines + ["..."] * (math.prod(estimate.shape) > MOST_ROWS)))


def diagnostics_cells(
    diagnostics: Diagnostics, most: int | None = MOST_ROWS
) -> list[Sequence[str]]:
    formats = (".3f", ",.0f", ",.0f", ".1e", ".1e", ".1e", ".1e", ".0f")
    columns = list(zip(diagnostics.columns.values(), formats, strict=True))
    head = (
        "quantity",
        "R-hat",
        "bulk ESS",
        "tail ESS",
        "MCSE value",
        "MCSE u",
        "MCSE low",
        "MCSE high",
        "digits",
    )
    return [head] + [
        (name, *("" if np.isnan(x[row]) else format(x[row], form) for x, form in columns))
        for row, name in enumerate(diagnostics.elements[:most])
    ]


def diagnostics_text(diagnostics: Diagnostics) -> str:
    reasons = [wrapped(f"- {reason}") for reason in diagnostics.reasons]
    table = text_table(diagnostics_cells(diagnostics), right=range(1, 9))
    return "\n".join([verdict(diagnostics), *reasons, table, *map(wrapped, diagnostics.history)])


def diagnostics_html(diagnostics: Diagnostics) -> str:
    table = html_table(diagnostics_cells(diagnostics), right=range(1, 9))
    head = f"<p><b>{escaped(verdict(diagnostics))}</b></p>{paragraphs(diagnostics.reasons)}"
    return f"<div>{head}{table}{paragraphs(diagnostics.history)}</div>"
