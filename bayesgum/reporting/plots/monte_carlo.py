"""The plot of how Monte Carlo's numerical errors fell as the trials went on."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum.errors import BayesGumError
from bayesgum.reporting.plots import style
from bayesgum.reporting.plots.selection import choose_elements
from bayesgum.results import access
from bayesgum.summaries.batches import batch_figures, pooled_errors
from bayesgum.summaries.rounding import numerical_tolerance

_FIGURES = ("value", "u", "low end", "high end")
#: Independent trials are split into this many batches, none of them too short for an interval.
_RANDOM_BATCHES, _MIN_BATCH_SIZE = 100, 200
#: The first point needs three batches and a line needs two points. Many more batches are merged.
_MIN_BATCHES, _MAX_BATCHES = 4, 200


@checked_call
def stabilisation(result: Any, names: Any = None) -> Any:
    """Plot Monte Carlo's numerical errors against the number of trials (NPL 7.2.5).

    The curves are twice the standard errors of the value, of u and of the interval's ends. A run
    has stabilised once all four are below the numerical tolerance, which is drawn as a line.

    Parameters
    ----------
    result : Result
        A result of `monte_carlo`.
    names : str or list of str, optional
        The quantities or elements. By default, the first six uncertain outputs and unknowns.

    Returns
    -------
    matplotlib.figure.Figure
        With one panel for each element.

    Examples
    --------
    >>> import bayesgum as bg
    >>> result = bg.monte_carlo(bg.Model({"y": bg.normal("x", 10, 0.5)}), trials=5000, seed=1)
    >>> figure = bg.plots.stabilisation(result)
    """
    elements = choose_elements(result, names, "stabilisation", "monte_carlo")
    if exact := [name for name in elements if not result[name].u > 0]:
        raise BayesGumError(f"plots.stabilisation: {exact[0]} is exact. Name another quantity.")
    draws, size = access.get_draws(result), access.get_batch_size(result)
    trials = draws.shape[1]
    if result.stabilised is None and result.design == "random":
        size = max(trials // _RANDOM_BATCHES, _MIN_BATCH_SIZE)
    size *= max(trials // size // _MAX_BATCHES, 1)
    if (batches := trials // size) < _MIN_BATCHES:
        raise BayesGumError(
            f"plots.stabilisation: {trials:,} trials are too few to show a trend. Run at least "
            f"{_MIN_BATCHES * size:,}."
        )
    figure, panels = style.create_panels(len(elements))
    counts, handles = np.arange(_MIN_BATCHES - 1, batches + 1), {}
    for axes, name, row in zip(panels, elements, access.find_rows(result, elements), strict=True):
        by_batch = draws[row, : batches * size].reshape(batches, 1, size)
        figures = np.array([batch_figures(batch, result.p, 1)[0, :4] for batch in by_batch])
        margins = 2 * np.array([pooled_errors(figures[:count], count) for count in counts])
        for index, label in enumerate(_FIGURES):
            y = np.where(margins[:, index] > 0, margins[:, index], np.nan)
            dashes, colour = style.DASHES[index], style.COLOURS[index]
            (handles[label],) = axes.plot(counts * size, y, dashes, color=colour, linewidth=1.2)
        tolerance = numerical_tolerance(result[name].u, result.digits) or 1
        handles["tolerance"] = axes.axhline(tolerance, color="black", linewidth=1)
        axes.set(xscale="log", yscale="log")
        axes.tick_params(which="minor", labelsize=7, labelbottom=batches < 30 and trials < 10**5)
        x_label = "trials" if result.kept_samples else "trials (those before binning)"
        caption = access.get_caption(result, name)
        y_label = style.format_axis_label(f"2 s of {caption}", result[name].unit)
        axes.set_xlabel(x_label, fontsize=style.LABEL_SIZE)
        axes.set_ylabel(y_label, fontsize=style.LABEL_SIZE)
    style.add_legend(figure, handles, 5 if len(elements) > 1 else 3)
    return figure
