"""Plots of readings against what was fitted to them: a curve, or a consensus."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call, one_of, switch
from bayesgum._util.arrays import Array
from bayesgum.analysis.predictive.groups import format_label, read_labels
from bayesgum.analysis.predictive.residuals import (
    choose_observations,
    compare_readings,
    estimate_function,
)
from bayesgum.errors import BayesGumError
from bayesgum.model.likelihoods.recorded import Censoring, Recorded
from bayesgum.model.observation import Observation
from bayesgum.reporting.plots import style
from bayesgum.reporting.plots.curves import choose_abscissa, compute_band, trace_curve
from bayesgum.reporting.plots.selection import require_result
from bayesgum.results.display import format_percent
from bayesgum.summaries.intervals import check_probability

#: More readings than this are thinned, and more than this many lose their error bars.
_MAX_POINTS, _MAX_ERROR_BARS = 2000, 100
#: More groups than the first cannot be told apart, and more than the second are not named.
_MAX_GROUPS, _MAX_NAMED_GROUPS = 60, 12
_BAND = {"color": style.SKY, "alpha": 0.5, "linewidth": 0}
#: A group's marker. With six colours, these tell thirty groups apart.
_MARKERS = "osDPX"
#: The marker and the legend of each kind of limit.
_LIMITS = {Censoring.LEFT: ("v", "below this"), Censoring.RIGHT: ("^", "above this")}


@checked_call
def fit(
    result: Any,
    observation: str | None = None,
    *,
    x: Any = None,
    p: float = 0.95,
    group: Any = None,
    band: str = "mean",
    log_x: bool = False,
) -> Any:
    """Plot an observation's readings with the fitted curve, and their residuals beneath.

    A censored reading is an open triangle at its limit, or a bar over its interval. Binomial counts
    are shown as shares of their trials.

    Parameters
    ----------
    result : Result
        The result of any method, for a model with observations.
    observation : str, optional
        The name of the observation. By default, the first.
    x : array_like or str, optional
        The abscissa of each reading, or the name of a constant that holds them. By default it is
        the one predictor on which the prediction depends, also through its powers or other
        functions; or else the reading's number.
    p : float, default 0.95
        The coverage probability of the band.
    group : array_like or str, optional
        The label of each reading's group, or the name of a constant that holds them. Each group
        gets its own colour and curve.
    band : {"mean", "prediction"}, default "mean"
        Whether the band is for the curve, or for a new reading.
    log_x : bool, default False
        Use a logarithmic abscissa, which leaves out any readings at zero or below.

    Returns
    -------
    matplotlib.figure.Figure
        With two panels, for the fit and the residuals.

    Examples
    --------
    >>> import bayesgum as bg
    >>> model = bg.calibration([1, 2, 3, 4], [2.1, 3.9, 6.1, 7.9], u=0.1)
    >>> [axes.get_ylabel() for axes in bg.plots.fit(bg.gum(model), band="prediction").axes]
    ['y', 'residual']
    """
    model, p = require_result(result, "fit").model, check_probability(p)
    noise = one_of(band, "plots.fit: band", ("mean", "prediction")) == "prediction"
    o = choose_observations(model, observation, "plots.fit")[0]
    groups, names = _number_groups(result, o, group)
    abscissa = choose_abscissa(result, o, x, groups)
    is_shown = abscissa.values > 0 if switch(log_x, "plots.fit: log_x") else groups >= 0
    if not is_shown.any():
        raise BayesGumError("plots.fit: no x is above zero, as log_x needs. Leave it out.")
    fitted, errors = compare_readings(result, o)
    trials, y_label = np.ones(o.values.size), str(o.name)
    few = int(is_shown.sum()) <= _MAX_ERROR_BARS
    # A prediction band shows the noise already.
    has_bars = few and not noise and bool(np.isfinite(errors).all())
    if o.likelihood.plain.has_trials:
        trials = estimate_function(result, o.for_each_value(o.spread)).ravel()
        y_label, has_bars = f"{o.name}, share of trials", has_bars and bool(trials.max() > 1)

    figure = style.create_figure(style.PANEL_WIDTH * (1.35 if len(names) > 1 else 1), 3.5)
    top, bottom = map(style.tidy_axes, figure.subplots(2, sharex=True, height_ratios=(2, 1)))
    handles: dict[str, Any] = {}
    for number, name in enumerate(names):
        if not len(rows := np.flatnonzero(is_shown & (groups == number))):
            continue
        grid, along = trace_curve(result, o, abscissa, rows, log_x, noise)
        centre, low, high = compute_band(result, along, p, noise)
        colour = style.COLOURS[number % len(style.COLOURS)]
        shade = _BAND if group is None else {**_BAND, "color": colour, "alpha": 0.2}
        area = top.fill_between(grid, low, high, **shade)
        handles.setdefault(f"{format_percent(p)} {'prediction ' * noise}band", area)
        (line,) = top.plot(grid, centre, color=colour, linewidth=1.2)
        if group is None:
            bottom.fill_between(grid, low - centre, high - centre, **shade)
            handles["fit"], name, colour = line, "readings" + " ± u" * has_bars, "black"
        rows = rows[:: math.ceil(o.values.size / _MAX_POINTS)]
        look = {"color": colour, "markersize": 3 if few else 1.5, "rasterized": not few}
        points: dict[str, Any] = {
            "fmt": _MARKERS[number % len(_MARKERS)],
            "yerr": errors / trials if has_bars else None,
        }
        _plot_readings(bottom, o, abscissa.values, fitted, trials, rows, look, **points)
        marks, limits = _plot_readings(top, o, abscissa.values, 0, trials, rows, look, **points)
        has_points = group is not None or not o.is_censored.all()
        is_named = has_points and len(names) <= _MAX_NAMED_GROUPS
        handles |= {name: marks, **limits} if is_named else limits
    bottom.axhline(0, color=style.BLUE if group is None else style.GREY, linewidth=1.2)
    style.label_axis(top.yaxis, y_label, str(o.units))
    style.label_axis(bottom.yaxis, "residual")
    style.label_axis(bottom.xaxis, abscissa.label.replace(r"\$", "$"))  # It is escaped again there.
    if log_x:
        style.use_log_scale(bottom)
    if hidden := np.count_nonzero(~is_shown):
        bottom.set_xlabel(f"{bottom.get_xlabel()} ({hidden} at or below 0 not shown)")
    style.add_legend(figure, handles, 4 if group is not None else 3 if len(handles) < 4 else 2)
    return figure


def _number_groups(result: Any, o: Observation, group: Any) -> tuple[Array, list[str]]:
    """Number each reading's group from 0, and name the groups."""
    import pandas as pd

    if group is None:
        return np.zeros(o.values.size, dtype=int), [""]
    numbers, labels = pd.factorize(read_labels(group, [result.model], [o], "plots.fit: group"))
    if len(labels) > _MAX_GROUPS:
        raise BayesGumError(
            f"plots.fit: there are {len(labels)} groups. Give at most {_MAX_GROUPS}, or none."
        )
    prefix = f"{group} " if isinstance(group, str) else ""
    return numbers, [prefix + format_label(label) for label in labels]


def _plot_readings(
    axes: Any,
    o: Observation,
    x: Array,
    offset: Any,
    trials: Array,
    rows: Array,
    look: dict[str, Any],
    fmt: str,
    yerr: Array | None,
) -> tuple[Any, dict[str, Any]]:
    """Plot the readings `rows`, less `offset`. Return the points, and the limits by legend."""
    y, kinds = (o.values.ravel() - offset) / trials, np.zeros(o.values.size)
    if isinstance(o.likelihood, Recorded):
        kinds = np.broadcast_to(o.likelihood.recording.censored, o.values.shape).ravel()
    own = rows[kinds[rows] == Censoring.NONE]
    errors, drawn = None if yerr is None else yerr[own], {}
    points = axes.errorbar(x[own], y[own], errors, fmt=fmt, elinewidth=0.7, **look)
    for kind, (symbol, legend) in _LIMITS.items():
        if len(own := rows[kinds[rows] == kind]):
            larger = {**look, "markersize": 1.6 * look["markersize"], "markeredgewidth": 0.8}
            (drawn[legend],) = axes.plot(x[own], y[own], symbol, fillstyle="none", **larger)
    if isinstance(o.likelihood, Recorded) and len(own := rows[kinds[rows] == Censoring.INTERVAL]):
        ends = (o.likelihood.high.ravel() - offset) / trials
        drawn["within this"] = axes.vlines(
            x[own], y[own], ends[own], look["color"], linewidth=1.6, alpha=0.6
        )
    return points, drawn


@checked_call
def forest(result: Any, *, p: float = 0.95) -> Any:
    """Plot the laboratories of an interlaboratory comparison against their consensus.

    Each value has a thick bar for its stated u, and a thin one that includes the dark uncertainty.

    Parameters
    ----------
    result : Result
        The posterior of a model that `consensus` built.
    p : float, default 0.95
        The coverage probability of the consensus value's interval.

    Returns
    -------
    matplotlib.figure.Figure
        With one row for each laboratory.

    Examples
    --------
    >>> import bayesgum as bg
    >>> model = bg.consensus([34.3, 32.9, 34.5, 32.4, 31.9, 35.8], 0.5, labels=list("ABCDEF"))
    >>> figure = bg.plots.forest(bg.posterior(model, seed=1))
    """
    stated = require_result(result, "forest", "posterior").model.notes.get("consensus")
    if stated is None:
        raise BayesGumError(
            "plots.forest: this is not a consensus. Give the posterior of bg.consensus(...)."
        )
    values = np.array(stated.get("values", result.model.observations[0].values))
    u, mu = np.array(stated["u"]), result["mu"]
    rows, with_tau = np.arange(len(values)), np.hypot(u, result["tau"].quantile(0.5))
    figure, (axes,) = style.create_panels(1, 1.5 + 0.22 * min(len(rows), 60))
    band = axes.axvspan(*mu.interval(p), color=style.SKY, alpha=0.4, linewidth=0)
    axes.axvline(mu.value, color=style.BLUE, linewidth=1.2)
    thick = axes.errorbar(
        values, rows, xerr=u, fmt="o", color="black", markersize=4, elinewidth=2.2, zorder=3
    )
    thin = axes.errorbar(
        values, rows, xerr=with_tau, fmt="none", ecolor=style.RED, elinewidth=0.9, capsize=2
    )
    axes.set_yticks(rows, style.escape_labels(stated["labels"], 18))
    axes.set_ylim(len(rows) - 0.4, -0.6)
    style.label_axis(axes.xaxis, "value", mu.unit)
    handles = {f"consensus, {format_percent(p)}": band, "± u": thick, "with τ": thin}
    if (left_out := ~np.array(stated.get("included", [True]))).any():
        (handles["not included"],) = axes.plot(
            values[left_out], rows[left_out], "o", color="black", markerfacecolor="white", zorder=4
        )
    style.add_legend(figure, handles)
    return figure
