"""Plots of readings against what was fitted to them: a curve, or a consensus."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum._util.arrays import Array
from bayesgum.distributions.base import special
from bayesgum.errors import BayesGumError, suggestion
from bayesgum.graph.quantity import Quantity, as_quantity
from bayesgum.graph.values import exact_values
from bayesgum.model.model import FittedCurve
from bayesgum.model.observation import Observation
from bayesgum.reporting.plots import style
from bayesgum.reporting.plots.abscissa import find_curve
from bayesgum.reporting.plots.selection import require_result
from bayesgum.results import access
from bayesgum.results.display import format_percent
from bayesgum.results.estimate import MAX_FINITE_DOF
from bayesgum.results.predictive import evaluate_at_draws
from bayesgum.results.result import Layout
from bayesgum.summaries.intervals import check_probability
from bayesgum.summaries.multivariate import covariance_factor

#: More readings than this are thinned, and more than this many lose their error bars.
_MAX_POINTS, _MAX_ERROR_BARS = 2000, 100
#: A sampled band is computed from about this many numbers, within these limits on the draws.
_BAND_NUMBERS, _MIN_BAND_DRAWS, _MAX_BAND_DRAWS = 10**7, 400, 8000
#: A GUM band comes from central differences with steps of u over this.
_STEPS_IN_U = 100


def _compute_band(result: Any, quantity: Quantity, p: float) -> tuple[Array, Array, Array]:
    """Return the centre and the interval's two ends, for a function of the result's quantities."""
    if result.method != "gum":
        wanted = np.clip(_BAND_NUMBERS // quantity.size, _MIN_BAND_DRAWS, _MAX_BAND_DRAWS)
        draws = access.split_chains(result, math.ceil(access.get_draws(result).shape[1] / wanted))
        values = evaluate_at_draws(result.model, draws, quantity).reshape(quantity.size, -1)
        centre, low, high = np.quantile(values, [0.5, (1 - p) / 2, (1 + p) / 2], axis=1)
        return centre, low, high
    # Evaluate at the estimates, and a step each way along every independent direction.
    estimates, dof = access.get_gum_arrays(result)
    steps = covariance_factor(access.compute_covariance(result)) / _STEPS_IN_U
    points = estimates[:, None] + np.hstack([np.zeros((len(steps), 1)), steps, -steps])
    entries = Layout(result.model).entries
    draws = {name: points[e.rows].reshape((*e.shape, 1, -1)) for name, e in entries.items()}
    values = evaluate_at_draws(result.model, draws, quantity).reshape(quantity.size, -1)
    up, down = np.split(values[:, 1:], 2, axis=1)
    u = np.linalg.norm(_STEPS_IN_U / 2 * (up - down), axis=1)
    half_width = special().stdtrit(min(dof.min(), MAX_FINITE_DOF), (1 + p) / 2) * u
    return values[:, 0], values[:, 0] - half_width, values[:, 0] + half_width


def _join_predictions(o: Observation, x: Any) -> FittedCurve:
    """Return the line through the predictions of the readings, at `x` or at 1, 2, 3 and so on."""
    given = as_quantity(np.arange(1.0, o.values.size + 1) if x is None else x, "plots.fit: x")
    values = exact_values(given, given.units, "plots.fit: x").ravel()
    if len(values) != o.values.size:
        raise BayesGumError(
            f"plots.fit: x has {len(values)} values. Give one for each of the {o.values.size} "
            "readings."
        )
    order = np.argsort(values)[:: math.ceil(len(values) / _MAX_POINTS)]
    name = "reading" if x is None else str(getattr(x, "name", None) or "x")
    y = o.for_each_value(o.prediction).reshape(-1)[order]
    return FittedCurve(values, values[order], y, style.format_axis_label(name, str(given.units)))


@checked_call
def fit(result: Any, observation: str | None = None, *, x: Any = None, p: float = 0.95) -> Any:
    """Plot an observation's readings with the fitted curve, and their residuals beneath.

    Parameters
    ----------
    result : Result
        The result of any method, for a model with observations.
    observation : str, optional
        The name of the observation. By default, the first.
    x : array_like, optional
        The abscissa of each reading. By default it is the one predictor on which the
        prediction depends, also through its powers or other functions; or else the reading's
        number.
    p : float, default 0.95
        The coverage probability of the band, which is for the curve and not for a new reading.

    Returns
    -------
    matplotlib.figure.Figure
        With two panels, for the fit and the residuals.

    Examples
    --------
    >>> import bayesgum as bg
    >>> model = bg.calibration([1, 2, 3, 4], [2.1, 3.9, 6.1, 7.9], u=0.1)
    >>> [axes.get_ylabel() for axes in bg.plots.fit(bg.gum(model)).axes]
    ['y', 'residual']
    """
    model, p = require_result(result, "fit").model, check_probability(p)
    known = {str(o.name): o for o in model.observations}
    if not known or (observation is not None and observation not in known):
        raise BayesGumError(
            f"plots.fit: the model has no such observation. {suggestion(str(observation), known)}"
        )
    o = known[observation or next(iter(known))]
    curve = (find_curve(model, o) if x is None else None) or _join_predictions(o, x)
    centre, low, high = _compute_band(result, curve.y, p)
    shown = slice(None, None, math.ceil(o.values.size / _MAX_POINTS))
    at, values = curve.x[shown], o.values.ravel()[shown]
    predicted, spread = (
        _compute_band(result, o.for_each_value(q).reshape(-1)[shown], p)[0] for q in o.parts[:2]
    )
    few, errors = len(at) <= _MAX_ERROR_BARS, None
    if few and o.likelihood.supports("standard_uncertainty"):
        errors = o.likelihood.standard_uncertainty(predicted, spread)

    band = {"color": style.SKY, "alpha": 0.5, "linewidth": 0}
    line = {"color": style.BLUE, "linewidth": 1.2}
    points = {"fmt": "o", "color": "black", "markersize": 3 if few else 1, "elinewidth": 0.7}
    figure = style.create_figure(style.PANEL_WIDTH, 3.5)
    top, bottom = map(style.tidy_axes, figure.subplots(2, sharex=True, height_ratios=(2, 1)))
    handles = {f"{format_percent(p)} band": top.fill_between(curve.grid, low, high, **band)}
    (handles["fit"],) = top.plot(curve.grid, centre, **line)
    label = "readings ± u" if few else "readings"
    handles[label] = top.errorbar(at, values, errors, rasterized=not few, **points)
    bottom.fill_between(curve.grid, low - centre, high - centre, **band)
    bottom.axhline(0, **line)
    bottom.errorbar(at, values - predicted, errors, rasterized=not few, **points)
    style.label_axis(top.yaxis, str(o.name), str(o.units))
    style.label_axis(bottom.yaxis, "residual")
    style.label_axis(bottom.xaxis, curve.label.replace(r"\$", "$"))  # It is escaped again there.
    style.add_legend(figure, handles)
    return figure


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
