"""Plots of a posterior's chains, most of them drawn by ArviZ."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum._util.arrays import Array
from bayesgum._util.process_state import MATPLOTLIB_LOCK, filter_warnings
from bayesgum.errors import BayesGumError
from bayesgum.reporting.plots import style
from bayesgum.reporting.plots.selection import choose_elements, require_result
from bayesgum.results import access
from bayesgum.results.diagnostics import MAX_PARETO_K, MIN_ESS

#: The draws of each chain that a plot uses. A longer trace would be a solid band, and the cost of
#: the rank plot's envelope grows steeply. The other two take the start of the chain, unthinned.
_TRACE_DRAWS, _RANK_DRAWS, _AUTOCORRELATION_DRAWS, _ESS_DRAWS = 400, 250, 100_000, 50_000
_MAX_LAG = 40
#: A figure of more inches than this would have to shrink too far on a printed page.
_MAX_WIDTH = 8.4


def _plot_with_arviz(
    function: str,
    result: Any,
    elements: list[str],
    prepare: Callable[[Array], Array],
    **options: Any,
) -> tuple[Any, dict[str, Any]]:
    """Call a function of `arviz_plots`, and return the figure and each element's axes.

    `prepare` is applied to each element's draws, which have the shape (chain, draw).
    """
    import xarray as xr

    draws = access.get_draws(result)
    # ArviZ could take the user's names for patterns or mathematics, so it sees only ours.
    variables = {
        f"q{i}": (("chain", "draw"), prepare(draws[row].reshape(result.chains, -1)))
        for i, row in enumerate(access.find_rows(result, elements))
    }
    data = xr.Dataset(variables)
    data = data.assign_coords(chain=np.arange(result.chains), draw=np.arange(data.sizes["draw"]))
    rows, columns = style.choose_grid(len(elements))
    # ArviZ's warnings are advice about its own arguments, which the user cannot act on.
    with MATPLOTLIB_LOCK, filter_warnings("ignore"), np.errstate(all="ignore"):
        import arviz_plots
        from matplotlib import pyplot, rc_context, rcsetup

        from bayesgum.reporting.plots.canvas import Plot

        settings = {
            "axes.prop_cycle": rcsetup.cycler(color=style.COLOURS),
            "lines.linewidth": 0.9,
            "font.size": style.SMALL_SIZE,
        }
        width = min(style.PANEL_WIDTH * columns, _MAX_WIDTH)
        size = {"figsize": (width, 2.3 * rows), "figsize_units": "inches"}
        with rc_context(settings):
            collection = getattr(arviz_plots, function)(
                xr.DataTree.from_dict({"posterior": data}),
                backend="matplotlib",
                col_wrap=columns,
                figure_kwargs={**size, "FigureClass": Plot, "layout": "constrained"},
                **options,
            )
        figure = collection.viz["figure"].item()
        pyplot.close(figure)
    panels = dict(zip(elements, figure.axes, strict=False))
    for name, axes in panels.items():
        title = style.escape_label(access.get_caption(result, name))
        style.tidy_axes(axes).set_title(title, fontsize=style.LABEL_SIZE)
    return figure, panels


def _identify_chains(figure: Any, result: Any) -> None:
    """Add a legend of the chains, if each has a colour of its own. Draw any more as an image."""
    labels = access.get_sampler_settings(result).get("labels") or range(result.chains)
    if result.chains > len(style.COLOURS):
        for axes in figure.axes:
            axes.set_rasterization_zorder(2.1)  # Above the lines, and below the axes and text.
    elif result.chains > 1:
        from matplotlib.lines import Line2D

        handles = {
            f"chain {label}": Line2D([], [], color=colour)
            for label, colour in zip(labels, style.COLOURS, strict=False)
        }
        style.add_legend(figure, handles, 4 if len(figure.axes) == 1 else len(handles))


def _rescale(chains: Array) -> Array:
    """Scale the draws to a range of one, since ArviZ takes a range below 1e-15 for a constant."""
    return (chains - chains[0, 0]) / (np.ptp(chains) or 1.0)


@checked_call
def trace(result: Any, names: Any = None) -> Any:
    """Plot each chain's draws in order, thinned to at most 400.

    Chains that have converged overlap, and have no trends or long flat stretches.

    Parameters
    ----------
    result : Result
        A result of `posterior`.
    names : str or list of str, optional
        The quantities or elements. By default, the first six uncertain outputs and unknowns.

    Returns
    -------
    matplotlib.figure.Figure
        With one panel for each element.

    Examples
    --------
    >>> import bayesgum as bg
    >>> readings = bg.observe(bg.unknown("mu", 10), [10.1, 9.9, 10.3], u=0.2)
    >>> result = bg.posterior(bg.Model(observations=[readings]), draws=1000, seed=1)
    >>> figure = bg.plots.trace(result)
    """
    elements = choose_elements(result, names, "trace", "posterior")
    step = math.ceil(result.draws / _TRACE_DRAWS)
    visuals = {"trace": {"linewidth": 0.5, "alpha": 0.8}}
    figure, panels = _plot_with_arviz(
        "plot_trace", result, elements, lambda x: x[:, ::step], visuals=visuals
    )
    for name, axes in panels.items():
        for line in axes.lines:
            line.set_xdata(np.asarray(line.get_xdata()) * step)
        axes.set(xlim=(0, result.draws), title="")
        style.label_axis(axes.xaxis, "draw", ticks=4)
        style.label_axis(axes.yaxis, access.get_caption(result, name), result[name].unit)
    _identify_chains(figure, result)
    return figure


@checked_call
def rank(result: Any, names: Any = None) -> Any:
    """Plot how far the distribution of each chain's ranks, among all draws, is from uniform.

    The curves of chains that have converged stay near zero. Each chain is thinned to 250 draws.

    Parameters
    ----------
    result : Result
        A result of `posterior`, with two or more chains.
    names : str or list of str, optional
        The quantities or elements. By default, the first six uncertain outputs and unknowns.

    Returns
    -------
    matplotlib.figure.Figure
        With one panel for each element.

    Examples
    --------
    >>> import bayesgum as bg
    >>> readings = bg.observe(bg.unknown("mu", 10), [10.1, 9.9, 10.3], u=0.2)
    >>> result = bg.posterior(bg.Model(observations=[readings]), draws=1000, seed=1)
    >>> figure = bg.plots.rank(result)
    """
    if require_result(result, "rank", "posterior").chains < 2:
        raise BayesGumError(
            "plots.rank: one chain has nothing to be ranked against. Run two or more."
        )
    elements, step = choose_elements(result, names, "rank"), math.ceil(result.draws / _RANK_DRAWS)
    figure, panels = _plot_with_arviz(
        "plot_rank", result, elements, lambda x: _rescale(x[:, ::step])
    )
    for axes in panels.values():
        axes.set(xlabel="fractional rank", ylabel="excess over uniform")
    _identify_chains(figure, result)
    return figure


@checked_call
def autocorrelation(result: Any, names: Any = None) -> Any:
    """Plot the autocorrelation of each chain, which falls quickly to zero if the chain mixes well.

    Parameters
    ----------
    result : Result
        A result of `posterior`.
    names : str or list of str, optional
        The quantities or elements. By default, the first six uncertain outputs and unknowns.

    Returns
    -------
    matplotlib.figure.Figure
        With one panel for each element.

    Examples
    --------
    >>> import bayesgum as bg
    >>> readings = bg.observe(bg.unknown("mu", 10), [10.1, 9.9, 10.3], u=0.2)
    >>> result = bg.posterior(bg.Model(observations=[readings]), draws=1000, seed=1)
    >>> figure = bg.plots.autocorrelation(result)
    """
    figure, panels = _plot_with_arviz(
        "plot_autocorr",
        result,
        choose_elements(result, names, "autocorrelation", "posterior"),
        lambda x: _rescale(x[:, :_AUTOCORRELATION_DRAWS]),
        max_lag=min(_MAX_LAG, result.draws - 1),
        # ArviZ sizes its band by the number of lags, and not of draws, so leave the band out.
        visuals={"credible_interval": False},
    )
    for axes in panels.values():
        axes.set(xlabel="lag", ylabel="autocorrelation")
    return figure


@checked_call
def ess(result: Any, names: Any = None) -> Any:
    """Plot the bulk and tail effective sample sizes as the draws accumulate.

    If the chains have converged, both grow in proportion to the number of draws.

    Parameters
    ----------
    result : Result
        A result of `posterior`.
    names : str or list of str, optional
        The quantities or elements. By default, the first six uncertain outputs and unknowns.

    Returns
    -------
    matplotlib.figure.Figure
        With one panel for each element.

    Examples
    --------
    >>> import bayesgum as bg
    >>> readings = bg.observe(bg.unknown("mu", 10), [10.1, 9.9, 10.3], u=0.2)
    >>> result = bg.posterior(bg.Model(observations=[readings]), draws=1000, seed=1)
    >>> figure = bg.plots.ess(result)
    """
    figure, panels = _plot_with_arviz(
        "plot_ess_evolution",
        result,
        choose_elements(result, names, "ess", "posterior"),
        lambda x: _rescale(x[:, :_ESS_DRAWS]),
        min_ess=MIN_ESS,
        n_points=8,
    )
    for axes in panels.values():
        style.label_axis(axes.xaxis, "draws of all chains", ticks=4)
        axes.set_ylabel("effective sample size")
    style.add_legend(figure, dict(zip(("bulk", "tail"), axes.lines, strict=False)))
    return figure


@checked_call
def weights(result: Any) -> Any:
    """Plot a histogram of the importance weights of an independence chain's draws.

    A long right tail means that the proposal rarely reaches part of the posterior.

    Parameters
    ----------
    result : Result
        A result of `posterior` that the independence chain sampled.

    Returns
    -------
    matplotlib.figure.Figure
        With the Pareto k of the weights as its title.

    Examples
    --------
    >>> import bayesgum as bg
    >>> model = bg.Model(observations=[bg.observe(bg.unknown("mu", 10), [10.1, 9.9], u=0.2)])
    >>> figure = bg.plots.weights(bg.posterior(model, sampler="independence", seed=1))
    """
    statistics = access.get_sample_stats(require_result(result, "weights", "posterior"))
    if "log_weight" not in statistics:
        raise BayesGumError(
            "plots.weights: only the independence chain has weights. Use plots.trace or plots.rank."
        )
    figure, (axes,) = style.create_panels(1, 2.3)
    decades = statistics["log_weight"].ravel() / math.log(10)
    decades = decades - np.median(decades)
    limit = max(np.abs(decades).max(), 0.1)
    axes.hist(decades, 61, range=(-limit, limit), histtype="stepfilled", color=style.BLUE, log=True)
    title = "the largest weights are tied"
    if (k := result.diagnostics.pareto_k) is not None:
        title = f"Pareto k = {k:.2f} (at most {MAX_PARETO_K})"
    axes.set_title(title, fontsize=style.LABEL_SIZE)
    style.label_axis(axes.xaxis, "log₁₀ of weight over median weight")
    axes.set_ylabel("draws", fontsize=style.LABEL_SIZE)
    return figure
