"""The look that all plots share: colours, panels, labels and legends."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping
from typing import Any

from bayesgum.results.display import sanitise_line, typeset_unit

# Okabe and Ito's colours, which people with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY = (
    "#0072B2 #E69F00 #009E73 #D55E00 #CC79A7 #56B4E9 #666666"
).split()
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, RED)
DASHES = ("-", "--", "-.", ":")
#: The size of one panel, in inches.
PANEL_WIDTH, PANEL_HEIGHT = 3.6, 2.6
#: Font sizes in points: for the labels of axes, and for ticks and remarks.
LABEL_SIZE, SMALL_SIZE = 9.5, 8.5
_METHOD_LINES = {
    "gum": (RED, "--"),
    "monte_carlo": (GREEN, "-."),
    "convolution": (PURPLE, "-"),
    "posterior": (BLUE, "-"),
}


def escape_label(text: Any, max_length: int = 48) -> str:
    """Shorten `text` to one line, and keep matplotlib from reading it as mathematics."""
    return escape_labels([text], max_length)[0]


def escape_labels(texts: Iterable[Any], max_length: int = 48) -> list[str]:
    """Apply `escape_label` to each text, but keep apart the texts that differ."""
    lines = list(map(sanitise_line, texts))
    alike: dict[str, list[str]] = {}
    for line in dict.fromkeys(lines):
        alike.setdefault(_shorten(line, max_length), []).append(line)
    labels: dict[str, str] = {}
    for short, group in alike.items():
        # Keep a third for the shared beginning, and resume at the word in which they part.
        shared, head = os.path.commonprefix(group), max_length // 3  # noqa: RUF071
        resume = max(shared.rfind(" ") + 1, len(shared) - head)
        for line in group:
            label = _shorten(f"{line[:head]}…{line[resume:]}", max_length) if group[1:] else short
            stem, number = label, 1
            while label in labels.values():
                number += 1
                label = f"{_shorten(stem, max_length - 4)} ({number})"
            labels[line] = label
    return [labels[line].replace("$", r"\$") for line in lines]


def _shorten(line: str, max_length: int) -> str:
    return line if len(line) <= max_length else line[: max_length - 1] + "…"


def format_axis_label(name: str, unit: str | None) -> str:
    """Write a quantity over its unit, as the SI does: ``m / kg``."""
    if not unit:
        return escape_label(name)
    unit, is_compound = typeset_unit(unit), set(unit) & set("/ *·")
    return f"{escape_label(name, 32)} / {escape_label(f'({unit})' if is_compound else unit)}"


def create_figure(width: float, height: float) -> Any:
    """Create an empty figure of this size in inches."""
    from bayesgum.reporting.plots.canvas import Plot

    return Plot(figsize=(width, height), layout="constrained")


def choose_grid(count: int) -> tuple[int, int]:
    """Choose the numbers of rows and columns for `count` panels."""
    columns = 2 if count == 4 else min(count, 3)
    return math.ceil(count / columns), columns


def create_panels(count: int, height: float = PANEL_HEIGHT) -> tuple[Any, list[Any]]:
    """Create a figure with a grid of `count` axes, and return both."""
    rows, columns = choose_grid(count)
    figure = create_figure(PANEL_WIDTH * columns, height * rows)
    return figure, [tidy_axes(figure.add_subplot(rows, columns, i + 1)) for i in range(count)]


def tidy_axes(axes: Any) -> Any:
    """Remove the top and right frame of `axes`, set the size of the ticks, and return it."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=SMALL_SIZE)
    return axes


def label_axis(axis: Any, name: str, unit: str | None = None, ticks: int = 5) -> None:
    """Label an axis of values, and write its ticks in full. `ticks` limits those of an x axis."""
    from bayesgum.reporting.plots.canvas import FullFormatter, SpacedLocator

    axis.set_label_text(format_axis_label(name, unit), fontsize=LABEL_SIZE)
    axis.set_major_locator(SpacedLocator(ticks if axis.axis_name == "x" else 6))
    axis.set_major_formatter(FullFormatter())


def use_log_scale(axes: Any) -> None:
    """Make the x axis logarithmic, with ticks that are plain numbers."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    axes.set_xscale("log")
    low, high = axes.get_xlim()
    if high < 1000 * low:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1, 3)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def add_legend(figure: Any, handles: Mapping[str, Any], columns: int = 3) -> None:
    """Add a legend above the panels, from artists by label."""
    # Matplotlib hides a label that begins with an underscore, unless a zero-width space leads.
    labels = [label.replace("_", "\u200b_", 1) for label in escape_labels(handles)]
    spacing = {"ncols": columns, "columnspacing": 1.0, "handletextpad": 0.4}
    artists = list(handles.values())
    figure.legend(artists, labels, loc="outside upper center", frameon=False, fontsize=8, **spacing)


def choose_line_styles(results: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Choose a colour and dashes for each result. A method has its own, unless it occurs twice."""
    methods = [result.method for result in results.values()]
    if len(set(methods)) == len(methods):
        styles = [_METHOD_LINES[method] for method in methods]
    else:
        styles = [(COLOURS[i % len(COLOURS)], DASHES[i % len(DASHES)]) for i in range(len(methods))]
    return {
        label: {"color": colour, "linestyle": dashes}
        for label, (colour, dashes) in zip(results, styles, strict=True)
    }
