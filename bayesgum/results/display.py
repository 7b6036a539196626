"""Text and HTML tables for terminals and notebooks. Everything here takes plain data."""

from __future__ import annotations

import html
import math
import re
import textwrap
from collections.abc import Sequence

from bayesgum._util.text import SUPERSCRIPTS
from bayesgum._util.text import sanitise_text as sanitise_text
from bayesgum.summaries.rounding import format_measurement

METHOD_LABELS = {
    "gum": "GUM",
    "monte_carlo": "Monte Carlo",
    "convolution": "Convolution",
    "posterior": "Posterior",
}
#: A printed table stops after this many rows, which is what pandas shows too.
MAX_ROWS = 60
#: More degrees of freedom than this are left blank: the t distribution is normal in every digit.
MAX_PRINTED_DOF = 1e5
UNSETTLED_NOTE = "* The tails are too heavy for this value and u to settle."

#: A table as rows of text. The first row holds the column headings.
Cells = Sequence[Sequence[str]]


def sanitise_line(text: object) -> str:
    """Sanitise `text` and join its lines, so that it fits in a table cell or a label."""
    return sanitise_text(text).replace("\n", " ")


def escape_html(text: object) -> str:
    """Escape `text` for a notebook, which would also typeset whatever is between dollar signs."""
    return html.escape(sanitise_text(text)).replace("$", "<span>$</span>")


def format_percent(p: float) -> str:
    """Format a probability as a percentage, such as ``95 %``."""
    return f"{100 * p:.10g} %"


def format_level(p: float) -> str:
    """Format a coverage probability that may have been computed, such as ``95.45 %``."""
    places = max(4, 1 - math.floor(math.log10(1 - p))) if p < 1 else 0
    return format_percent(p if p == round(p, 6) else round(p, places))


def format_levels(levels: Sequence[float]) -> str:
    """Format the range of some coverage probabilities, such as ``88.39 % to 95.45 %``."""
    return " to ".join(dict.fromkeys(map(format_level, [min(levels), max(levels)])))


def format_dof(dof: float | None) -> str:
    """Format degrees of freedom, or return "" if they are as good as infinite."""
    if dof is None or not dof < MAX_PRINTED_DOF:
        return ""
    # Round down, so that the whole part is the number that an interval is found with.
    tenths = f"{math.floor(10 * dof + 1e-6) / 10:.1f}"
    return tenths.removesuffix(".0") if dof < 1000 else tenths[:-2]


def format_cell(column: object, value: object) -> str:
    """Round one cell of a table as suits its column. Adding 0.0 turns a negative zero into zero."""
    if not isinstance(value, float):
        return "" if value is None else str(value)
    if math.isnan(value) or (column == "dof" and value > MAX_PRINTED_DOF):
        return ""
    if column == "share" or str(column).startswith("sobol"):
        return f"{round(100 * value, 1) + 0.0:.1f} %"
    if str(column).endswith("contribution") and math.isfinite(value):
        return format_measurement(0, value)[1]
    return f"{value + 0.0:.4g}"


def typeset_unit(unit: str | None) -> str:
    """Raise a unit's whole exponents, so that ``kg/m^3`` becomes ``kg/m³``."""
    return re.sub(r"\^(-?\d+)(?![\d.])", lambda m: m[1].translate(SUPERSCRIPTS), unit or "")


def wrap_text(text: str, indent: str = "") -> str:
    """Sanitise `text` and wrap it at 100 columns, with a hanging indent."""
    return textwrap.fill(
        sanitise_text(text), 100, initial_indent=indent, subsequent_indent=indent + "  "
    )


def find_filled_columns(rows: Cells) -> list[int]:
    """Return the indices of the columns that hold something below their heading."""
    return [i for i, column in enumerate(zip(*rows, strict=True)) if any(column[1:])]


def format_text_table(rows: Cells, right: Sequence[int] = ()) -> str:
    """Lay out a table in plain text, aligning the columns in `right` to the right."""
    cells = [list(map(sanitise_line, row)) for row in rows]
    widths = {i: max(len(row[i]) for row in cells) for i in find_filled_columns(cells)}
    return "\n".join(
        "  ".join(
            row[i].rjust(width) if i in right else row[i].ljust(width)
            for i, width in widths.items()
        ).rstrip()
        for row in cells
    )


def format_html_table(rows: Cells, right: Sequence[int] = ()) -> str:
    """Lay out a table in HTML, aligning the columns in `right` to the right."""
    sides = {i: "right" if i in right else "left" for i in find_filled_columns(rows)}

    def format_row(row: Sequence[str], tag: str) -> str:
        cells = (
            f'<{tag} style="text-align:{side}">{escape_html(row[i])}</{tag}>'
            for i, side in sides.items()
        )
        return f"<tr>{''.join(cells)}</tr>"

    body = "".join(format_row(row, "td") for row in rows[1:])
    return f"<table><thead>{format_row(rows[0], 'th')}</thead><tbody>{body}</tbody></table>"


def format_paragraphs(lines: Sequence[str]) -> str:
    """Escape each line and make it an HTML paragraph."""
    return "".join(f"<p>{escape_html(line)}</p>" for line in lines)
