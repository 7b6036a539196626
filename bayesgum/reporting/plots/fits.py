"""Readings against what was fitted to them: a curve with its residuals, and a consensus."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum._util.arrays import Array
from bayesgum.distributions.base import special
from bayesgum.errors import BayesGumError, suggestion
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity, as_quantity, literal
from bayesgum.graph.rewriting import bind
from bayesgum.graph.values import exact_values
from bayesgum.model.model import FittedCurve, Model
from bayesgum.model.observation import Observation
from bayesgum.reporting.plots import style
from bayesgum.results import access
from bayesgum.results.display import format_percent
from bayesgum.results.predictive import evaluate_at_draws
from bayesgum.results.result import Layout
from bayesgum.summaries.intervals import check_probability
from bayesgum.summaries.multivariate import covariance_factor

_MOST_POINTS = 2000


def _band(result: Any, quantity: Quantity, p: float) -> tuple[Array, Array, Array]:
    """The centre of a function of the result's quantities, and the ends of its interval."""
    if result.method != "gum":
        most = int(np.clip(10**7 // quantity.size, 400, 8000))
        draws = access.split_chains(result, -(-access.get_draws(result).shape[1] // most))
        values = evaluate_at_draws(result.model, draws, quantity).reshape(quantity.size, -1)
        centre, low, high = np.quantile(values, [0.5, (1 - p) / 2, (1 + p) / 2], axis=1)
        return centre, low, high
    steps = covariance_factor(access.compute_covariance(result)) / 100
    estimates, dof = access.get_gum_arrays(result)
    points = estimates[:, None] + np.hstack([np.zeros((len(steps), 1)), steps, -steps])
    draws = {
        name: points[e.rows].reshape((*e.shape, 1, -1))
        for name, e in Layout(result.model).entries.items()
    }
    values = evaluate_at_draws(result.model, draws, quantity).reshape(quantity.size, -1)
    up, down = np.split(values[:, 1:], 2, axis=1)
    half = special().stdtrit(min(dof.min(), 1e9), (1 + p) / 2) * np.linalg.norm(
        50 * (up - down), axis=1
    )
    return values[:, 0], values[:, 0] - half, values[:, 0] + half


def _curve(model: Model, o: Observation, x: Any) -> FittedCurve:
    """Smooth if the prediction is an elementwise function of one constant vector."""
    if x is None and model.curve is not None and o is model.observations[0]:
        return model.curve
    vectors = [node for node in walk([o.prediction]) if node.shape]
    leaves = [node for node in vectors if not (node.op.elementwise or node.op.view)]
    if (
        x is None
        and len(leaves) == 1
        and leaves[0].is_constant
        and {q.shape for q in vectors} == {(o.values.size,)}
    ):
        # In exp(-t / tau) the minus sign has become part of the constant.
        decays = leaves[0].detail.max() <= 0 and any(q.op.name in ("exp", "expm1") for q in vectors)
        sign = -1 if decays else 1
        values, label = sign * leaves[0].detail, "predictor"
        for name, stated in model.notes.get("constants", {}).items():
            if stated["values"] == values[: len(stated["values"])].tolist():
                label = style.axis_label(name, stated["unit"])
        grid = np.linspace(values.min(), values.max(), 101)
        bound = {node: node for node in walk([o.prediction]) if not node.shape}
        return FittedCurve(
            values, grid, bind([o.prediction], {**bound, leaves[0]: literal(sign * grid)})[0], label
        )
    given = as_quantity(np.arange(1.0, o.values.size + 1) if x is None else x, "plots.fit: x")
    values = exact_values(given, given.units, "plots.fit: x").ravel()
    if len(values) != o.values.size:
        raise BayesGumError(
            f"plots.fit: x has {len(values)} values. Give one for each of the {o.values.size} "
            "readings."
        )
    order = np.argsort(values)[:: -(-len(values) // _MOST_POINTS)]
    label = "reading" if x is None else str(getattr(x, "name", None) or "x")
    label = style.axis_label(label, str(given.units))
    return FittedCurve(
        values, values[order], o.for_each_value(o.prediction).reshape(-1)[order], label
    )


@checked_call
def fit(result: Any, observation: str | None = None, *, x: Any = None, p: float = 0.95) -> Any:
    """An observation's readings, the fitted curve with its coverage band, and the residuals.

    `x` has an abscissa for each reading; by default it is found from the model.
    """
    model, p = style.one(result, "fit").model, check_probability(p)
    known = {str(o.name): o for o in model.observations}
    if not known or (observation is not None and observation not in known):
        raise BayesGumError(
            f"plots.fit: the model has no such observation. {suggestion(str(observation), known)}"
        )
    o = known[observation or next(iter(known))]
    curve, every = _curve(model, o, x), slice(None, None, -(-o.values.size // _MOST_POINTS))
    centre, low, high = _band(result, curve.y, p)
    at, values = curve.x[every], o.values.ravel()[every]
    predicted, spread = (
        _band(result, o.for_each_value(q).reshape(-1)[every], p)[0] for q in o.parts[:2]
    )
    errors = None
    if o.likelihood.supports("standard_uncertainty"):
        errors = o.likelihood.standard_uncertainty(predicted, spread)
    figure = style.new_figure(style.PANEL[0], 3.5)
    top, bottom = map(style.tidy, figure.subplots(2, sharex=True, height_ratios=(2, 1)))
    handles = {
        f"{format_percent(p)} band": top.fill_between(
            curve.grid, low, high, color=style.SKY, alpha=0.5, linewidth=0
        )
    }
    (handles["fit"],) = top.plot(curve.grid, centre, color=style.BLUE, linewidth=1.2)
    bottom.fill_between(
        curve.grid, low - centre, high - centre, color=style.SKY, alpha=0.5, linewidth=0
    )
    bottom.axhline(0, color=style.BLUE, linewidth=1.2)
    few = len(at) <= 100
    points = {
        "fmt": "o",
        "color": "black",
        "markersize": 3 if few else 1,
        "elinewidth": 0.7,
        "rasterized": not few,
    }
    handles["readings ± u" if few else "readings"] = top.errorbar(
        at, values, errors if few else None, **points
    )
    bottom.errorbar(at, values - predicted, errors if few else None, **points)
    style.measured(top.yaxis, str(o.name), str(o.units))
    style.measured(bottom.yaxis, "residual")
    style.measured(bottom.xaxis, curve.label.replace(r"\$", "$"))
    style.legend(figure, handles)
    return figure


@checked_call
def forest(result: Any, *, p: float = 0.95) -> Any:
    """A `consensus`: each laboratory with its stated u and with the dark uncertainty added."""
    stated = style.one(result, "forest", "posterior").model.notes.get("consensus")
    if stated is None:
        raise BayesGumError(
            "plots.forest: this is not a consensus. Give the posterior of bg.consensus(...)."
        )
    values, u, mu = result.model.observations[0].values, np.array(stated["u"]), result["mu"]
    rows = np.arange(len(values))
    figure, (axes,) = style.panels(1, 1.5 + 0.22 * min(len(rows), 60))
    handles = {
        f"consensus, {format_percent(p)}": axes.axvspan(
            *mu.interval(p), color=style.SKY, alpha=0.4, linewidth=0
        )
    }
    axes.axvline(mu.value, color=style.BLUE, linewidth=1.2)
    wide = np.hypot(u, result["tau"].quantile(0.5))
    handles["± u"] = axes.errorbar(
        values, rows, xerr=u, fmt="o", color="black", markersize=4, elinewidth=2.2, zorder=3
    )
    handles["with τ"] = axes.errorbar(
        values, rows, xerr=wide, fmt="none", ecolor=style.RED, elinewidth=0.9, capsize=2
    )
    axes.set_yticks(rows, [style.literal(label, 18) for label in stated["labels"]])
    axes.set_ylim(len(rows) - 0.4, -0.6)
    style.measured(axes.xaxis, "value", mu.unit)
    style.legend(figure, handles)
    return figure
