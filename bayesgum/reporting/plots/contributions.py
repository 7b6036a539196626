"""The plot of an uncertainty budget."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum.analysis.budget import budget as compute_budget
from bayesgum.model.model import Model
from bayesgum.reporting.plots import style
from bayesgum.reporting.plots.selection import require_result

_MAX_BARS = 15
_LEGEND = {"share": "first order", "sobol_total": "with interactions"}
_LEGEND_FOR_T = {"sobol_total": "sampled, from whole variances"}


@checked_call
def budget(source: Any, output: str | None = None) -> Any:
    """Plot the inputs' shares of an output's variance as bars, for the 15 largest.

    Parameters
    ----------
    source : pandas.DataFrame, Model or Result
        A table from `bayesgum.budget`, or a model or a result for which to compute one.
    output : str, optional
        The scalar output, if the table is to be computed and the model has several.

    Returns
    -------
    matplotlib.figure.Figure
        With each input's first-order share, and its total Sobol index if the table has one.

    Examples
    --------
    >>> import bayesgum as bg
    >>> model = bg.Model({"y": bg.normal("a", 10, 0.3) * bg.normal("b", 5, 0.2)})
    >>> figure = bg.plots.budget(bg.budget(model, trials=256))
    >>> [label.get_text() for label in figure.axes[0].get_yticklabels()]
    ['b', 'a']
    """
    import pandas as pd

    table = source
    if not (isinstance(source, pd.DataFrame) and "share" in source):
        model = source if isinstance(source, Model) else require_result(source, "budget").model
        table = compute_budget(model, output)
    shares = 100 * table[[key for key in _LEGEND if key in table]].astype(float).fillna(0)
    order = np.argsort(-shares.abs().max(axis=1).to_numpy(), kind="stable")
    shares = shares.iloc[order[:_MAX_BARS]]
    count, bars_each = shares.shape
    figure, (axes,) = style.create_panels(1, 1.2 + 0.14 * count * (1 + bars_each / 2))
    rows, height, handles = np.arange(count), 0.8 / bars_each, {}
    legend = _LEGEND | (_LEGEND_FOR_T if "note" in table.attrs else {})
    for index, key in enumerate(shares):
        centres = rows - 0.4 + (index + 0.5) * height
        handles[legend[key]] = axes.barh(centres, shares[key], height, color=style.COLOURS[index])
    axes.set_yticks(rows, [style.escape_label(name, 22) for name in shares.index])
    axes.axvline(0, color="black", linewidth=0.6)
    axes.invert_yaxis()
    style.label_axis(axes.xaxis, f"share of u²({table.attrs.get('output', 'y')})", "%")
    if len(table) > _MAX_BARS:
        axes.set_title(f"the {_MAX_BARS} largest of {len(table)}", fontsize=style.SMALL_SIZE)
    style.add_legend(figure, handles)
    return figure
