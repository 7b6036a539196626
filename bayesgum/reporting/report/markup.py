"""The HTML elements of a report. Every text that reaches the page is escaped here."""

from __future__ import annotations

import contextlib
import html
import io
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from bayesgum._util.process_state import MATPLOTLIB_LOCK, filter_warnings
from bayesgum.errors import BayesGumError
from bayesgum.results.display import Cells, find_filled_columns, sanitise_text

#: A report lists at most this many outputs, inputs or observations.
MAX_LISTED = 200
#: Only this many of the outputs get a plot and a budget of their own.
MAX_DETAILED = 6
#: A table of up to this many rows is kept on one printed page.
_MAX_UNBROKEN_ROWS = 12
#: A figure of more than this many inches takes the whole width of the page.
_MAX_NARROW_INCHES = 4
_NUMBER = re.compile(r"[-−<>≥ \[\]\d.,e+*%]*|inf|nan")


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


def render_list(lines: Iterable[str]) -> str:
    """Render a bulleted list, or nothing if there are no lines."""
    items = "".join(f"<li>{escape(line)}</li>" for line in lines)
    return f"<ul>{items}</ul>\n" if items else ""


def render_table(rows: Cells, total: int = 0) -> str:
    """Render a table without its empty columns, with columns of numbers aligned to the right.

    If the rows are only the first of a greater `total`, a note says so.
    """
    attributes = {}
    for i in find_filled_columns(rows):
        is_numeric = i > 0 and all(_NUMBER.fullmatch(row[i]) for row in rows[1:])
        attributes[i] = ' class="number"' if is_numeric else ""
    if not attributes:
        return ""

    def render_row(row: Any, tag: str) -> str:
        cells = (f"<{tag}{extra}>{escape(row[i])}</{tag}>" for i, extra in attributes.items())
        return f"<tr>{''.join(cells)}</tr>"

    head, body = render_row(rows[0], "th"), [render_row(row, "td") for row in rows[1:]]
    table = f"<table><thead>{head}</thead><tbody>{''.join(body)}</tbody></table>"
    note = f"The first {len(body)} of {total:,} are shown."
    css_class = "scroll short" if len(body) <= _MAX_UNBROKEN_ROWS else "scroll"
    return f'<div class="{css_class}">{table}</div>\n' + render_notes(note) * (total > len(body))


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
