"""What all plots share: colours, panels, labels, and the checks on their arguments."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError
from bayesgum.results import access
from bayesgum.results.display import METHOD_LABELS, sanitise_text
from bayesgum.results.result import Result
from bayesgum.summaries import intervals

# Okabe and Ito's colours, which people with any common colour blindness tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY = (
    "#0072B2 #E69F00 #009E73 #D55E00 #CC79A7 #56B4E9 #666666"
).split()
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, RED)
PANEL = (3.6, 2.6)
MOST_PANELS = 6
_LINES = {"gum": (RED, "--"), "monte_carlo": (GREEN, "-."), "posterior": (BLUE, "-")}


def literal(text: Any, most: int = 48) -> str:
    """Text that matplotlib prints as it is, and not as mathematics."""
    line = sanitise_text(text).replace("\n", " ")
    return (line if len(line) <= most else line[: most - 1] + "…").replace("$", r"\$")


def axis_label(name: str, unit: str | None) -> str:
    """A quantity over its unit, as the SI writes it."""
    if not unit:
        return literal(name)
    return literal(name, 32) + " / " + literal(f"({unit})" if set(unit) & set("/ *·") else unit)


def new_figure(width: float, height: float) -> Any:
    from bayesgum.reporting.plots.canvas import Plot

    return Plot(figsize=(width, height), layout="constrained")


def panels(count: int, height: float = PANEL[1]) -> tuple[Any, list[Any]]:
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = new_figure(PANEL[0] * columns, height * rows)
    return figure, [tidy(figure.add_subplot(rows, columns, index + 1)) for index in range(count)]


def tidy(axes: Any) -> Any:
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8.5)
    return axes


def measured(axis: Any, name: str, unit: str | None = None, ticks: int = 5) -> None:
    """Label an axis of values."""
    from bayesgum.reporting.plots.canvas import FewTicks, WholeNumbers

    axis.set_label_text(axis_label(name, unit), fontsize=9.5)
    axis.set_major_locator(FewTicks(ticks if axis.axis_name == "x" else 6))
    axis.set_major_formatter(WholeNumbers())


def legend(figure: Any, handles: Mapping[str, Any], columns: int = 3) -> None:
    labels = [
        literal(label).replace("_", "\u200b_", 1) for label in handles
    ]  # A leading _ would hide it.
    figure.legend(
        list(handles.values()),
        labels,
        loc="outside upper center",
        ncols=columns,
        frameon=False,
        fontsize=8,
        columnspacing=1.0,
        handletextpad=0.4,
    )


def labelled(results: Any, place: str) -> dict[str, Any]:
    """The results by label."""
    listed = (
        list(results.values() if isinstance(results, Mapping) else results)
        if isinstance(results, Mapping | list | tuple)
        else [results]
    )
    if not listed or not all(isinstance(result, Result) for result in listed):
        raise BayesGumError(
            f"plots.{place}: give a result of gum, monte_carlo or posterior, or a list of them."
        )
    if isinstance(results, Mapping):
        return {str(label): result for label, result in results.items()}
    found: dict[str, Any] = {}
    for index, result in enumerate(listed, start=1):
        label = METHOD_LABELS[result.method] + ", order 2" * (getattr(result, "order", 1) == 2)
        label += " (NOT CONVERGED)" * (result.method == "posterior" and not result.trusted)
        found[f"{label} ({index})" if label in found else label] = result
    return found


def one(result: Any, place: str, *methods: str) -> Any:
    if not isinstance(result, Result) or (methods and result.method not in methods):
        raise BayesGumError(
            f"plots.{place}: give one result of {' or '.join(methods or METHOD_LABELS)}."
        )
    return result


def lines(results: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Colour and dashes by label; a method keeps its own wherever it is plotted."""
    methods = [result.method for result in results.values()]
    spare = [(COLOURS[i % 6], ("-", "--", "-.", ":")[i % 4]) for i in range(len(methods))]
    styles = [_LINES[m] for m in methods] if len(set(methods)) == len(methods) else spare
    return {
        label: {"color": colour, "linestyle": dashes}
        for label, (colour, dashes) in zip(results, styles, strict=True)
    }


def chosen(result: Result, names: Any, place: str, most: int = MOST_PANELS) -> list[str]:
    """The elements to plot. Exact ones are left out unless they are asked for."""
    elements = result.elements
    if names is None:
        found: list[str] = []
        for row in access.find_rows(result, result.model.measurands):
            if len(found) < most and result[elements[row]].u > 0:
                found.append(elements[row])
    else:
        listed = names if isinstance(names, list | tuple) else [names]
        found = access.list_elements(result, (str(getattr(n, "name", n)) for n in listed))
    if not 0 < len(found) <= max(most, 36):
        raise BayesGumError(
            f"plots.{place}: there are {len(found)} uncertain quantities to plot. Name from 1 to "
            f"{max(most, 36)}."
        )
    if not all(result[name].u < 1e150 for name in found):
        raise BayesGumError(
            f"plots.{place}: the draws ran off towards infinity. See the result's warnings."
        )
    return found


def thinned(result: Any, names: list[str], most: int = 200_000) -> Array:
    """A row of draws for each element; more would not show."""
    rows = access.find_rows(result, names)
    return np.array([intervals.thin(access.get_draws(result)[row], most) for row in rows])
