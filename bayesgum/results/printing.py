"""A result as it is printed: its heading, its rounded table and the notes below."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

from bayesgum.results import display
from bayesgum.results.estimate.tables import merge_complex_rows
from bayesgum.results.layout import Layout
from bayesgum.results.statement import format_factor
from bayesgum.summaries.rounding import format_measurement

if TYPE_CHECKING:
    from bayesgum.results.result import Result


#: The positions of the value, u and dof in a `Row`.
_NUMBER_COLUMNS = (1, 2, 5)


def format_as_text(result: Result) -> str:
    """Lay out the title, the heading, the table and the notes for a terminal."""
    title = [display.sanitise_text(result.model.title)] if result.model.title else []
    table = display.format_text_table(_tabulate_first_rows(result), _NUMBER_COLUMNS)
    notes = map(display.wrap_text, _list_notes(result))
    return "\n".join([*title, describe_run(result), table, *notes])


def format_as_html(result: Result) -> str:
    """Lay out the same for a notebook."""
    title = f"{result.model.title}. " if result.model.title else ""
    heading = f"<p><b>{display.escape_html(title + describe_run(result))}</b></p>"
    table = display.format_html_table(_tabulate_first_rows(result), _NUMBER_COLUMNS)
    return f"<div>{heading}{table}{display.format_paragraphs(_list_notes(result))}</div>"


def describe_run(result: Result) -> str:
    """Name the method and say how much work it did, as the heading of a printed result."""
    return f"{display.METHOD_LABELS[result.method]}: {result._describe_run()}"


class Row(NamedTuple):
    """One element of a result as text. A field that does not apply is empty."""

    name: str
    value: str
    u: str
    unit: str
    interval: str
    dof: str


def format_row(result: Result, name: str, p: float) -> Row:
    """Round one element as GUM 7.2.6 advises: u to two digits, and the rest to the same place."""
    estimate = result[name]
    ends = estimate.interval(p) if result.supports(p) else (math.nan, math.nan)
    has_interval = math.isfinite(ends[0])
    unsettled = has_interval and name in getattr(result, "unsettled", ())
    # An unsettled u could be so large as to round the interval away. Use instead the u of a
    # normal distribution with about that interval.
    scale = min(estimate.u, (ends[1] - ends[0]) / 4) if unsettled else estimate.u
    value, _, u, low, high = format_measurement(estimate.value, scale, estimate.u, *ends)
    if unsettled:
        value, u = value + "*", u + "*"
    dof = display.format_dof(estimate.dof)
    name = result._layout.captions.get(name, name)
    return Row(name, value, u, estimate.unit or "", f"[{low}, {high}]" if has_interval else "", dof)


def format_expanded(result: Result, name: str, p: float, k: float | None) -> tuple[str, str]:
    """Round one element's U and k. Both are empty if the draws are too few for `p`."""
    if k is None and not result.supports(p):
        return "", ""
    found = result[name].expanded(p, k)
    U, factor = format_measurement(result[name].value, found.U)[1], format_factor(found.k)
    if name in getattr(result, "unsettled", ()):  # Whichever was made from u shares its mark.
        return (U, factor + "*") if k is None else (U + "*", factor)
    return U, factor


def tabulate_result(
    result: Result,
    names: Iterable[str],
    p: float = 0.95,
    expanded: bool = False,
    k: float | None = None,
) -> display.Cells:
    """Round the named elements for printing. The other arguments are as for `Result.summary`."""
    headings = ("quantity", "value", "u", "unit", f"{display.format_percent(p)} interval", "dof")
    if not expanded and k is None:
        return [headings, *(format_row(result, name, p) for name in names)]
    rows = ((*format_row(result, x, p), *format_expanded(result, x, p, k)) for x in names)
    return [(*headings, "U", "k"), *rows]


def _tabulate_first_rows(result: Result) -> display.Cells:
    shown = _group_elements(result._layout)[: display.MAX_ROWS]
    headings, *rows = tabulate_result(result, [name for row in shown for name in row])
    return [headings, *merge_complex_rows(rows, list(map(len, shown)))]


def _group_elements(layout: Layout) -> list[tuple[str, ...]]:
    """List the elements of each printed row: one, or both parts of a complex vector's point."""
    entries, elements = layout.entries, layout.elements
    rows: list[tuple[str, ...]] = []
    for name, entry in entries.items():
        parts = layout.split_complex(name.rpartition(".")[0]) if entry.shape else []
        if len(parts) < 2 or name not in parts or len({entries[x].shape for x in parts}) > 1:
            parts = [name]
        if name == parts[0]:
            rows += zip(*(elements[entries[part].rows] for part in parts), strict=True)
    return rows


def _list_notes(result: Result) -> list[str]:
    """List the lines that are printed below the table."""
    hidden = len(_group_elements(result._layout)) - display.MAX_ROWS
    notes = [f"... and {hidden} more: see summary()."] if hidden > 0 else []
    return [*notes, *result._list_remarks(), *(f"Warning: {w}" for w in result.warnings)]
