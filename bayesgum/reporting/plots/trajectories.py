"""The report's plots of Hamiltonian Monte Carlo: its energy, and where it diverged."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from bayesgum.errors import BayesGumError
from bayesgum.reporting.plots import style
from bayesgum.reporting.plots.selection import choose_elements
from bayesgum.results import access
from bayesgum.results.checks import MIN_BFMI, compute_bfmi

#: A scatter plot shows at most this many draws of each kind.
_MAX_POINTS = 4000
#: A positive quantity gets a logarithmic axis if its draws span this factor, as a funnel's do.
_MIN_LOG_SPAN = 30


def plot_energy(result: Any) -> Any:
    """Overlay the spread of the energy and that of its change in one step (Betancourt 2016)."""
    energy = access.get_sample_stats(result).get("energy")
    if energy is None or not np.isfinite(bfmi := compute_bfmi(energy)).all():
        raise BayesGumError("the energy was not recorded. Use plots.trace.")
    figure, (axes,) = style.create_panels(1)
    series = {
        "energy less its mean": (energy - energy.mean(axis=1, keepdims=True)).ravel(),
        "change in one step": np.diff(energy).ravel(),
    }
    limit, handles = max(np.quantile(np.abs(x), 0.998) for x in series.values()), {}
    bins = int(np.clip(math.sqrt(energy.size), 9, 45))
    for (label, x), colour, fill in zip(series.items(), style.COLOURS, (0.3, 0), strict=False):
        look = {"edgecolor": colour, "facecolor": (colour, fill), "histtype": "stepfilled"}
        handles[label] = axes.hist(x, bins, range=(-limit, limit), linewidth=1.3, **look)[2][0]
    title = f"least E-BFMI {bfmi.min():.2f} (at least {MIN_BFMI})"
    axes.set_title(title, fontsize=style.SMALL_SIZE)
    axes.set_yticks([])
    axes.set_ylabel("draws", fontsize=style.LABEL_SIZE)
    style.label_axis(axes.xaxis, "energy")
    style.add_legend(figure, handles)
    return figure


def plot_divergences(result: Any, names: list[str]) -> Any:
    """Mark the divergences among the draws of two elements, or of one against the draw's number."""
    if (diverging := access.get_sample_stats(result).get("diverging")) is None:
        raise BayesGumError("divergences were not recorded. Use plots.pairs.")
    names, is_divergent = choose_elements(result, names, "divergences"), diverging.ravel() > 0
    points = [access.get_draws(result)[row] for row in access.find_rows(result, names)]
    labels = [(access.get_caption(result, name), result[name].unit) for name in names]
    if len(names) == 1:
        points.append(np.tile(np.arange(result.draws), result.chains))
        labels.append(("draw", None))
    figure, (axes,) = style.create_panels(1)
    handles = {}
    for label, chosen, look in (
        ("draws", ~is_divergent, {"marker": ".", "ms": 2.5, "mew": 0, "color": style.SKY}),
        (f"divergences ({is_divergent.sum():,})", is_divergent, {"marker": "x", "ms": 3.5}),
    ):
        step = max(math.ceil(chosen.sum() / _MAX_POINTS), 1)
        y, x = (values[chosen][::step] for values in points)
        (handles[label],) = axes.plot(x, y, ls="", rasterized=True, **{"color": "#A32000", **look})
    style.label_axis(axes.yaxis, *labels[0])
    style.label_axis(axes.xaxis, *labels[1])
    if is_divergent.any() and 0 < _MIN_LOG_SPAN * points[0].min() < points[0].max():
        axes.set_yscale("log")
    style.add_legend(figure, handles)
    return figure
