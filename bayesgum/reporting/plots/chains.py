"""A posterior's chains, drawn by ArviZ."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum.errors import BayesGumError
from bayesgum.reporting.plots import style
from bayesgum.results import access
from bayesgum.results.diagnostics import MAX_PARETO_K, MIN_ESS


def _by_arviz(
    result: Any, names: Any, plot: str, prepare: Callable[[Any], Any], **options: Any
) -> tuple[Any, dict[str, Any]]:
    """The figure, and each element's axes. ArviZ sees only names of ours, which it cannot
    misread.
    """
    import xarray as xr

    place = {"autocorr": "autocorrelation", "ess_evolution": "ess"}.get(plot, plot)
    elements = style.chosen(style.one(result, place, "posterior"), names, place)
    rows = access.find_rows(result, elements)
    data = xr.Dataset(
        {
            f"q{i}": (
                ("chain", "draw"),
                prepare(access.get_draws(result)[row].reshape(result.chains, -1)),
            )
            for i, row in enumerate(rows)
        }
    )
    data = data.assign_coords(chain=np.arange(result.chains), draw=np.arange(data.sizes["draw"]))
    columns = 2 if len(rows) == 4 else min(len(rows), 3)
    size = style.PANEL[0] * columns, 2.3 * math.ceil(len(rows) / columns)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter(
            "ignore"
        )  # Advice about ArviZ's own arguments, which the user cannot act on.
        import arviz_plots
        import matplotlib
        from matplotlib import pyplot, rcsetup

        from bayesgum.reporting.plots.canvas import Plot

        with matplotlib.rc_context(
            {
                "axes.prop_cycle": rcsetup.cycler(color=style.COLOURS),
                "lines.linewidth": 0.9,
                "font.size": 8.5,
            }
        ):
            collection = getattr(arviz_plots, f"plot_{plot}")(
                xr.DataTree.from_dict({"posterior": data}),
                backend="matplotlib",
                col_wrap=columns,
                figure_kwargs={
                    "figsize": size,
                    "figsize_units": "inches",
                    "FigureClass": Plot,
                    "layout": "constrained",
                },
                **options,
            )
    figure = collection.viz["figure"].item()
    pyplot.close(figure)
    panels = dict(zip(elements, figure.axes, strict=False))
    for name, axes in panels.items():
        style.tidy(axes).set_title(style.literal(name), fontsize=9.5)
    return figure, panels


def _standardised(chains: Any) -> Any:
    # ArviZ takes a range below 1e-15 for a constant.
    return (chains - chains[0, 0]) / (np.ptp(chains) or 1.0)


@checked_call
def trace(result: Any, names: Any = None) -> Any:
    """Each chain's draws in order. Good chains overlap, without trends or long flat stretches."""
    step = -(-style.one(result, "trace", "posterior").draws // 400)
    figure, panels = _by_arviz(
        result,
        names,
        "trace",
        lambda x: x[:, ::step],
        visuals={"trace": {"linewidth": 0.5, "alpha": 0.8}},
    )
    for name, axes in panels.items():
        for line in axes.lines:
            line.set_xdata(np.asarray(line.get_xdata()) * step)
        axes.set(xlim=(0, result.draws), title="")
        style.measured(axes.xaxis, "draw", ticks=4)
        style.measured(axes.yaxis, name, result[name].unit)
    return figure


@checked_call
def rank(result: Any, names: Any = None) -> Any:
    """Each chain's ranks among all draws, less their uniform share. Good chains stay near zero."""
    if style.one(result, "rank", "posterior").chains < 2:
        raise BayesGumError(
            "plots.rank: one chain has nothing to be ranked against. Run two or more."
        )
    step = -(-result.draws // 250)  # The envelope's cost grows steeply with the draws.
    figure, panels = _by_arviz(result, names, "rank", lambda x: _standardised(x[:, ::step]))
    for axes in panels.values():
        axes.set(xlabel="fractional rank", ylabel="excess over uniform")
    return figure


@checked_call
def autocorrelation(result: Any, names: Any = None) -> Any:
    """Each chain's correlation with its own earlier draws. It should fall to zero quickly."""
    lags = min(40, style.one(result, "autocorrelation", "posterior").draws - 1)
    # ArviZ sizes its band by the number of lags, not of draws.
    figure, panels = _by_arviz(
        result,
        names,
        "autocorr",
        lambda x: _standardised(x[:, :100_000]),
        max_lag=lags,
        visuals={"credible_interval": False},
    )
    for axes in panels.values():
        axes.set(xlabel="lag", ylabel="autocorrelation")
    return figure


@checked_call
def ess(result: Any, names: Any = None) -> Any:
    """Bulk and tail effective sample size as the draws accumulate. They should grow in
    proportion.
    """
    figure, panels = _by_arviz(
        result,
        names,
        "ess_evolution",
        lambda x: _standardised(x[:, :50_000]),
        min_ess=MIN_ESS,
        n_points=8,
    )
    for axes in panels.values():
        style.measured(axes.xaxis, "draws of all chains", ticks=4)
        axes.set_ylabel("effective sample size")
    style.legend(figure, dict(zip(("bulk", "tail"), axes.lines, strict=False)))
    return figure


@checked_call
def weights(result: Any) -> Any:
    """The importance weights of an independence chain's draws. A long right tail means a poor
    proposal.
    """
    if "log_weight" not in access.get_sample_stats(style.one(result, "weights", "posterior")):
        raise BayesGumError(
            "plots.weights: NUTS has no importance weights. Use plots.trace or plots.rank."
        )
    figure, (axes,) = style.panels(1, 2.3)
    logarithms = access.get_sample_stats(result)["log_weight"].ravel() / math.log(10)
    logarithms = logarithms - np.median(logarithms)
    reach = max(np.abs(logarithms).max(), 0.1)
    axes.hist(
        logarithms, 61, range=(-reach, reach), histtype="stepfilled", color=style.BLUE, log=True
    )
    k = result.diagnostics.pareto_k
    axes.set_title(
        "the largest weights are tied"
        if k is None
        else f"Pareto k = {k:.2f} (at most {MAX_PARETO_K})",
        fontsize=9.5,
    )
    style.measured(axes.xaxis, "log₁₀ of weight over median weight")
    axes.set_ylabel("draws", fontsize=9.5)
    return figure
