"""How Monte Carlo's results settled as the trials went on."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum.errors import BayesGumError
from bayesgum.reporting.plots import style
from bayesgum.results import access
from bayesgum.summaries.batches import batch_figures, pooled_errors
from bayesgum.summaries.rounding import numerical_tolerance

_FIGURES = {"value": "-", "u": "--", "low end": "-.", "high end": ":"}


@checked_call
def stabilisation(result: Any, names: Any = None) -> Any:
    """Twice the standard error of value, u and the interval's ends, against the tolerance (NPL
    7.2.5).
    """
    elements = style.chosen(
        style.one(result, "stabilisation", "monte_carlo"), names, "stabilisation"
    )
    count = access.get_draws(result).shape[1]
    size = (
        access.get_batch_size(result)
        if result.stabilised is not None or result.design != "random"
        else max(count // 100, 200)
    )
    size *= max(count // size // 200, 1)
    if count < 4 * size:
        raise BayesGumError(
            f"plots.stabilisation: {count:,} trials are too few to show a trend. Run at least "
            f"{4 * size:,}."
        )
    figure, panels = style.panels(len(elements))
    steps, handles = np.arange(3, count // size + 1), {}
    for axes, name in zip(panels, elements, strict=True):
        draws = access.get_draws(result)[access.find_rows(result, [name])[0]][None]
        figures = np.array(
            [
                batch_figures(draws[:, i * size : (i + 1) * size], result.p, 1)[0, :4]
                for i in range(steps[-1])
            ]
        )
        margins = 2 * np.array([pooled_errors(figures[:h], h) for h in steps])
        for (label, dashes), colour, margin in zip(
            _FIGURES.items(), style.COLOURS, margins.T, strict=False
        ):
            (handles[label],) = axes.plot(
                steps * size,
                np.where(margin > 0, margin, np.nan),
                dashes,
                color=colour,
                linewidth=1.2,
            )
        handles["tolerance"] = axes.axhline(
            numerical_tolerance(result[name].u, result.digits) or 1, color="black", linewidth=1
        )
        axes.set(xscale="log", yscale="log")
        axes.tick_params(which="minor", labelsize=7, labelbottom=steps[-1] < 30 and count < 10**5)
        axes.set_xlabel(
            "trials" if result.kept_samples else "trials (those before binning)", fontsize=9.5
        )
        axes.set_ylabel(style.axis_label(f"2 s of {name}", result[name].unit), fontsize=9.5)
    style.legend(figure, handles, 5 if len(elements) > 1 else 3)
    return figure
