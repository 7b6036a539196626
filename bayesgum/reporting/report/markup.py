"""The HTML elements of a report. Every text that reaches the page is escaped here."""

from __future__ import annotations

import contextlib
import html
import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from bayesgum._util.process_state import MATPLOTLIB_LOCK, filter_warnings
from bayesgum.errors import BayesGumError
from bayesgum.graph.coords.dimension import format_bare_label
from bayesgum.results.display import Cells, find_filled_columns, sanitise_text, typeset_unit

#: A report lists at most this many outputs, inputs or observations.
MAX_LISTED = 200
#: A table of up to this many rows is kept on one printed page, and is not sent to the appendix.
MAX_INLINE_ROWS = 25
#: A table in the appendix stops after this many rows, which fill a megabyte or two.
MAX_APPENDED_ROWS = 20_000
#: In print, a column with longer cells than this may break anywhere to fit the page.
_MAX_UNBROKEN_CHARACTERS = 20
#: The short cells under these headings, such as "t[20 °C]" and "K/°C", stay on one line.
_UNBROKEN_COLUMNS = ("input", "unit", "in")
#: A figure of more than this many inches takes the whole width of the page.
_MAX_NARROW_INCHES = 4
_NUMBER = re.compile(r"[-−<>≥±∞ \[\]\d.,e+*%]*|inf|nan")
_FLAGGED = ' class="flagged"'


def escape(text: Any) -> str:
    """Escape any text for use in an element or an attribute."""
    return html.escape(sanitise_text(text))


def render_paragraphs(*lines: str, css_class: str = "") -> str:
    """Render each line as a paragraph."""
    attribute = f' class="{css_class}"' if css_class else ""
    return "".join(f"<p{attribute}>{escape(line)}</p>\n" for line in lines)


def render_notes(*lines: str) -> str:
    """Render each line as a paragraph in small print."""
    return render_paragraphs(*lines, css_class="note")


def mark_unreliable(content: str) -> str:
    """Set apart the HTML of results that are not to be used, under a caution."""
    caution = "These figures are unreliable. They are shown only to help find the fault."
    return f'<div class="void">{render_paragraphs(caution)}{content}</div>'


def render_list(lines: Iterable[str]) -> str:
    """Render a bulleted list, or nothing if there are no lines."""
    items = "".join(f"<li>{escape(line)}</li>" for line in lines)
    return f"<ul>{items}</ul>\n" if items else ""


def render_table(rows: Cells, total: int = 0, closing: Cells = (), caption: str = "") -> str:
    """Render a table without its empty columns, with columns of numbers aligned to the right.

    If the rows are only the first of a greater `total`, a note says so. The `closing` rows are set
    apart below them.
    """
    attributes, everything = {}, [*rows, *closing]
    for i in find_filled_columns(everything):
        is_numeric = i > 0 and all(_NUMBER.fullmatch(row[i]) for row in everything[1:])
        is_prose = any(len(row[i]) > _MAX_UNBROKEN_CHARACTERS for row in rows[1:])
        attributes[i] = ' class="number"' if is_numeric else ' class="prose"' * is_prose
        if not attributes[i] and rows[0][i] in _UNBROKEN_COLUMNS:
            attributes[i] = ' class="unbroken"'
    if not attributes:
        return ""
    verdicts = [i for i in attributes if rows[0][i] == "verdict"]

    def render_row(row: Any, tag: str) -> str:
        cells = (f"<{tag}{extra}>{escape(row[i])}</{tag}>" for i, extra in attributes.items())
        is_flagged = tag == "td" and any(row[i] not in ("", "pass") for i in verdicts)
        return f"<tr{_FLAGGED * is_flagged}>{''.join(cells)}</tr>"

    def render_closing_row(row: Any) -> str:
        """Let the label run on through the empty cells after it."""
        first, *others = attributes
        span = next((n for n, i in enumerate(others) if row[i]), len(others))
        cells = (f"<td{attributes[i]}>{escape(row[i])}</td>" for i in others[span:])
        return f'<tr><td colspan="{span + 1}">{escape(row[first])}</td>{"".join(cells)}</tr>'

    body, foot = [render_row(row, "td") for row in rows[1:]], map(render_closing_row, closing)
    title = render_paragraphs(caption, css_class="caption") if caption else ""
    table = f"<thead>{render_row(rows[0], 'th')}</thead><tbody>{''.join(body)}</tbody>"
    # Not a <tfoot>, which would be printed again on every page of the table.
    table += f'<tbody class="closing">{"".join(foot)}</tbody>' if closing else ""
    note = render_notes(f"The first {len(body):,} of {total:,} are shown.") * (total > len(body))
    css_class = "scroll short" if len(body) <= MAX_INLINE_ROWS else "scroll"
    width = sum(_measure_column([row[i] for row in rows]) for i in attributes)
    table = f'<table style="--width:{width}">{table}</table>'
    return f'<div class="{css_class}">{title}{table}</div>\n{note}'


def _measure_column(texts: list[str]) -> int:
    """Estimate the least width of a column in characters. Words wrap, but numbers do not."""
    pieces = (x for text in texts for x in ([text] if _NUMBER.fullmatch(text) else text.split()))
    return min(max(map(len, pieces), default=0), 2 * _MAX_UNBROKEN_CHARACTERS) + 2


def set_in_columns(table: str, rows: Cells) -> str:
    """Let a long table run in as many columns of the page as the width of its `rows` allows."""
    width = sum(max(len(row[i]) for row in rows) + 2 for i in find_filled_columns(rows))
    return f'<div class="columns" style="columns:{width}ch">{table}</div>'


def typeset_units(rows: Cells) -> Cells:
    """Raise the exponents in a table's column of units."""
    column = list(rows[0]).index("unit")
    return [[typeset_unit(x) if i == column else x for i, x in enumerate(row)] for row in rows]


def label_points(quantity: Any) -> tuple[str, list[str]]:
    """Return a heading for the elements of a vector or matrix, and each one's label under it."""
    axes = list(zip(quantity.labels or [None] * quantity.ndim, quantity.shape, strict=True))
    headings = [
        axis.name + f" in {typeset_unit(str(axis.units))}" * bool(axis.units) if axis else "element"
        for axis, _ in axes
    ]
    labels = [
        [format_bare_label(x) for x in (axis.index if axis else range(n))] for axis, n in axes
    ]
    return ", ".join(dict.fromkeys(headings)), list(map(", ".join, itertools.product(*labels)))


class Appendix:
    """Collects what is too long for the body of a page."""

    def __init__(self) -> None:
        self._parts: list[str] = []

    def add(self, title: str, content: str) -> str:
        """Keep some HTML under a numbered heading, and return a line that refers to it."""
        number = f"A{len(self._parts) + 1}"
        self._parts.append(f'<h3 id="{number}">{number}. {escape(title)}</h3>{content}')
        return f'<p>{escape(title)}: see <a href="#{number}">appendix {number}</a>.</p>\n'

    def place_table(self, caption: str, rows: Cells, total: int = 0, title: str = "") -> str:
        """Render a short table in place. Keep a long one, and return the line that refers to it."""
        if len(rows) - 1 <= MAX_INLINE_ROWS:
            return render_table(rows, total, caption=caption)
        return self.add(title or caption, set_in_columns(render_table(rows, total), rows))

    def render(self) -> str:
        """Render all that was kept."""
        return "".join(self._parts)


def render_grid(*figures: str) -> str:
    """Set rendered figures side by side, or render nothing if they are all empty."""
    return f'<div class="figures">{"".join(figures)}</div>\n' if any(figures) else ""


class Gallery:
    """Renders the plots of one page as inline SVG, with ids that do not clash between them."""

    def __init__(self) -> None:
        self._count = 0

    def render(self, caption: str, plot: Callable[..., Any], *args: Any, **options: Any) -> str:
        """Render ``plot(*args, **options)`` with a caption, or nothing if it does not apply."""
        import matplotlib

        try:
            figure = plot(*args, **options)
        except BayesGumError:
            return ""
        self._count += 1
        buffer, no_metadata = io.StringIO(), dict.fromkeys(["Creator", "Date", "Format", "Type"])
        with matplotlib.rc_context({"svg.hashsalt": str(self._count)}):
            figure.savefig(buffer, format="svg", dpi=150, metadata=no_metadata)
        svg = buffer.getvalue()
        # Drop the XML header and the groups' ids, which repeat. The page sets the size.
        svg = re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])
        svg = re.sub(
            r"<svg[^>]*(viewBox=\"[^\"]*\")[^>]*>",
            lambda match: f'<svg role="img" aria-label="{escape(caption)}" {match[1]}>',
            svg,
            count=1,
        )
        inches = figure.get_figwidth()
        wide = (
            f' class="wide" style="--width:{inches:.1f}in"' if inches > _MAX_NARROW_INCHES else ""
        )
        caption = f"<figcaption>{escape(caption)}</figcaption>"
        return f'<figure{wide}><div class="scroll">{svg}</div>{caption}</figure>\n'


@contextlib.contextmanager
def open_gallery() -> Iterator[Gallery]:
    """Yield a gallery whose plots look the same whatever the user's matplotlib style is."""
    import matplotlib.style

    with (
        MATPLOTLIB_LOCK,
        matplotlib.style.context(["default", {"svg.fonttype": "none"}]),
        filter_warnings("ignore", RuntimeWarning),  # Diverging draws overflow; the verdict says so.
        filter_warnings("ignore", message="Glyph .* missing"),  # The browser has its own fonts.
    ):
        yield Gallery()
