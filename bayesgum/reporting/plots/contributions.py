"""An uncertainty budget as bars."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum.analysis import budget as budgets
from bayesgum.model.model import Model
from bayesgum.reporting.plots import style

_MOST_BARS = 15


@checked_call
def budget(source: Any, output: str | None = None) -> Any:
    """The largest shares of the variance. `source` is a budget, a model or a result."""
    import pandas as pd

    table = source
    if not (isinstance(source, pd.DataFrame) and "share" in source):
        table = budgets.budget(
            source if isinstance(source, Model) else style.one(source, "budget").model, output
        )
    columns = {"share": "first order", "sobol_total": "with interactions"}
    shares = 100 * table[[key for key in columns if key in table]].astype(float).fillna(0)
    shares = shares.iloc[
        np.argsort(-shares.abs().max(axis=1).to_numpy(), kind="stable")[:_MOST_BARS]
    ]
    figure, (axes,) = style.panels(1, 1.2 + 0.14 * len(shares) * (1 + shares.shape[1] / 2))
    rows, height, handles = np.arange(len(shares)), 0.8 / shares.shape[1], {}
    for index, key in enumerate(shares):
        handles[columns[key]] = axes.barh(
            rows - 0.4 + (index + 0.5) * height, shares[key], height, color=style.COLOURS[index]
        )
    axes.set_yticks(rows, [style.literal(name, 22) for name in shares.index])
    axes.axvline(0, color="black", linewidth=0.6)
    axes.invert_yaxis()
    style.measured(axes.xaxis, f"share of u²({table.attrs.get('output', 'y')})", "%")
    if len(table) > _MOST_BARS:
        axes.set_title(f"the {_MOST_BARS} largest of {len(table)}", fontsize=8.5)
    style.legend(figure, handles)
    return figure
