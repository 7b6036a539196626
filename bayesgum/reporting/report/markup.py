"""The pieces of a page. Every text that reaches one is escaped here."""

from __future__ import annotations

import contextlib
import html
import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from bayesgum.errors import BayesGumError
from bayesgum.results.display import Cells, sanitise_text

_NUMBER = re.compile(r"[-−<>≥ \[\]\d.,e+*%]*|inf|nan")


def text(words: Any) -> str:
    return html.escape(sanitise_text(words))


def paragraphs(lines: Iterable[str], kind: str = "") -> str:
    attribute = f' class="{kind}"' if kind else ""
    return "".join(f"<p{attribute}>{text(line)}</p>\n" for line in lines)


def items(lines: Iterable[str]) -> str:
    listed = "".join(f"<li>{text(line)}</li>" for line in lines)
    return f"<ul>{listed}</ul>\n" if listed else ""


def table(rows: Cells, total: int = 0) -> str:
    """Empty columns are left out, and those of numbers align right. `total` counts the rows there
    are.
    """
    columns = {i: column[1:] for i, column in enumerate(zip(*rows, strict=True)) if any(column[1:])}
    kinds = {
        i: ' class="number"' * (i > 0 and all(map(_NUMBER.fullmatch, cells)))
        for i, cells in columns.items()
    }
    head, *body = (
        "<tr>" + "".join(f"<{tag}{kinds[i]}>{text(row[i])}</{tag}>" for i in columns) + "</tr>"
        for row, tag in zip(rows, ["th", *["td"] * len(rows)], strict=False)
    )
    note = paragraphs(
        [f"The first {len(body)} of {total:,} are shown."] * (total > len(body)), "note"
    )
    whole = f"<table><thead>{head}</thead><tbody>{''.join(body)}</tbody></table>"
    kind = "scroll short" if len(body) <= 12 else "scroll"
    return f'<div class="{kind}">{whole}</div>\n{note}' if columns else ""


class Gallery:
    """Plots as SVG within one page."""

    def __init__(self) -> None:
        self._count = 0

    @contextlib.contextmanager
    def drawing(self) -> Iterator[None]:
        """Whatever the user's plot style, the report looks the same."""
        import matplotlib
        import matplotlib.style

        with (
            matplotlib.style.context("default"),
            matplotlib.rc_context({"svg.fonttype": "none"}),
            warnings.catch_warnings(),
        ):
            warnings.simplefilter(
                "ignore", RuntimeWarning
            )  # Draws that ran off overflow; the verdict says so.
            warnings.filterwarnings("ignore", "Glyph .* missing")  # The browser has its own fonts.
            yield

    def figure(self, caption: str, plot: Callable[..., Any], *args: Any, **options: Any) -> str:
        """Nothing, where these results do not allow the plot."""
        import matplotlib

        try:
            figure = plot(*args, **options)
        except BayesGumError:
            return ""
        self._count += 1
        with matplotlib.rc_context({"svg.hashsalt": str(self._count)}):
            figure.savefig(
                buffer := io.StringIO(),
                format="svg",
                dpi=150,
                metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]),
            )
        svg = re.sub(r'<g id="[^"]*"', "<g", buffer.getvalue()[buffer.getvalue().index("<svg") :])
        svg = re.sub(
            r"<svg[^>]*(viewBox=\"[^\"]*\")[^>]*>",
            lambda m: f'<svg role="img" aria-label="{text(caption)}" {m[1]}>',
            svg,
            count=1,
        )
        inches = figure.get_figwidth()
        wide = f' class="wide" style="--width:{inches:.1f}in"' * bool(inches > 4)
        return (
            f"<figure{wide}><div "
            f'class="scroll">{svg}</div><figcaption>{text(caption)}</figcaption></figure>\n'
        )


def grid(*figures: str) -> str:
    return f'<div class="figures">{"".join(figures)}</div>\n' if any(figures) else ""
