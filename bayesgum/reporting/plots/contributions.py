"""The plot of an uncertainty budget."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum.analysis.budget.method import budget as compute_budget
from bayesgum.errors import BayesGumError
from bayesgum.reporting.plots import style

_MAX_BARS = 15
#: More correlated inputs than these have too many pairs to read, and get one bar.
_MAX_SEPARATE = 3
_LEGEND = {"share": "first order", "sobol_total": "with interactions"}
_LEGEND_FOR_T = {"sobol_total": "sampled, from whole variances"}


@checked_call
def budget(source: Any, output: str | None = None) -> Any:
    """Plot the inputs' shares of an output's variance as bars, for the 15 largest.

    Four or more correlated inputs get one bar, which includes the terms of their correlations.
    So do two or three, if there would otherwise be more than 15 bars. An input with no share at
    all gets none.

    Parameters
    ----------
    source : pandas.DataFrame, Model, Result or Quantity
        A table from `bayesgum.budget`, or anything for which to compute one.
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
        if isinstance(source, pd.DataFrame):
            raise BayesGumError("plots.budget: the table has no shares. Give that of one scalar.")
        table = compute_budget(source, output)
    keys = [key for key in _LEGEND if key == "share" or (key in table and table[key].notna().any())]
    shares = 100 * table[keys].astype(float).fillna(0)
    shares = _merge_correlated(shares, table)
    if (is_active := shares.any(axis=1)).any():
        shares = shares[is_active]
    total = len(shares)
    order = np.argsort(-shares.abs().max(axis=1).to_numpy(), kind="stable")
    shares = shares.iloc[order[:_MAX_BARS]]
    count, bars_each = shares.shape
    figure, (axes,) = style.create_panels(1, 1.2 + 0.14 * count * (1 + bars_each / 2))
    captions, output = table.attrs.get("captions", {}), table.attrs.get("output", "y")
    rows, height, handles = np.arange(count), 0.8 / bars_each, {}
    legend = _LEGEND | (_LEGEND_FOR_T if "note" in table.attrs else {})
    for index, key in enumerate(shares):
        centres = rows - 0.4 + (index + 0.5) * height
        handles[legend[key]] = axes.barh(centres, shares[key], height, color=style.COLOURS[index])
    axes.set_yticks(
        rows, style.escape_labels((captions.get(name, name) for name in shares.index), 22)
    )
    axes.axvline(0, color="black", linewidth=0.6)
    axes.invert_yaxis()
    style.label_axis(axes.xaxis, f"share of u²({captions.get(output, output)})", "%")
    if total > _MAX_BARS:
        axes.set_title(f"the {_MAX_BARS} largest of {total}", fontsize=style.SMALL_SIZE)
    style.add_legend(figure, handles)
    return figure


def _merge_correlated(shares: Any, table: Any) -> Any:
    """Replace the rows of each large block of correlated inputs, and of its pairs, by their sum."""
    names = set(table.index)
    pairs = table.index[table["distribution"] == "correlation"] if "distribution" in table else []
    blocks: dict[str, set[str]] = {}
    for row in pairs:
        parts = row.removeprefix("r(").removesuffix(")").split(", ")  # A name may hold a comma.
        cuts = [(", ".join(parts[:n]), ", ".join(parts[n:])) for n in range(1, len(parts))]
        for a, b in [cut for cut in cuts if names.issuperset(cut)][:1]:
            block = blocks.setdefault(a, {a})
            if b not in block:
                block |= blocks.get(b, {b})
                blocks.update(dict.fromkeys(block, block))
            block.add(row)
    for block in {id(block): block for block in blocks.values()}.values():
        rows = shares[shares.index.isin(block)]
        inputs = rows[~rows.index.isin(pairs)]
        if len(inputs) > _MAX_SEPARATE or len(table) > _MAX_BARS:
            # Every member already has the Sobol index of the whole block.
            merged = {**inputs.max(), "share": rows["share"].sum()}
            shares = shares.drop(rows.index)
            shares.loc[f"{inputs['share'].idxmax()} + {len(inputs) - 1} correlated"] = merged
    return shares
