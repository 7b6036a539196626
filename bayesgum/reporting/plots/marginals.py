"""One quantity at a time: densities, distribution functions, and prior against posterior."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum._util.arrays import Array
from bayesgum._util.streams import generator
from bayesgum.engine.sampling import Sampler
from bayesgum.errors import BayesGumError
from bayesgum.graph.node import element_names
from bayesgum.model.canonical import canonicalise
from bayesgum.reporting.plots import style
from bayesgum.results.display import format_percent
from bayesgum.summaries.density import kernel_density


def _view(estimates: list[Any]) -> tuple[float, float]:
    """The bulk of them all, without the far reach of a heavy tail."""
    ends = np.array([e.quantile([0.001, 0.025, 0.975, 0.999]) for e in estimates])
    reach = 0.6 * (ends[:, 2] - ends[:, 1])
    low, high = (
        np.maximum(ends[:, 0], ends[:, 1] - reach).min(),
        np.minimum(ends[:, 3], ends[:, 2] + reach).max(),
    )
    margin = (high - low) / 25 or abs(high) / 100 or 1.0
    return low - margin, high + margin


def _density(axes: Any, estimate: Any, **line: Any) -> Any:
    if not estimate.u > 0:
        return axes.axvline(estimate.value, **line)
    grid, density = estimate.density()
    return axes.plot([grid[0], *grid, grid[-1]], [0, *density, 0], linewidth=1.4, **line)[0]


@checked_call
def densities(results: Any, names: Any = None, *, p: float = 0.95, kind: str = "symmetric") -> Any:
    """The methods' densities overlaid, each with its coverage interval and value beneath."""
    shown = style.labelled(results, "densities")
    elements = style.chosen(list(shown.values())[-1], names, "densities")
    figure, panels = style.panels(len(elements))
    lines, handles = style.lines(shown), {}
    for axes, name in zip(panels, elements, strict=True):
        estimates = {label: result[name] for label, result in shown.items()}
        handles = {
            label: _density(axes, estimate, **lines[label]) for label, estimate in estimates.items()
        }
        top = axes.get_ylim()[1]
        for index, (label, estimate) in enumerate(estimates.items(), start=1):
            height = -0.07 * top * index
            if shown[label].supports(p):
                axes.plot(
                    estimate.interval(p, kind),
                    [height] * 2,
                    marker="|",
                    linewidth=1.4,
                    **lines[label],
                )
            axes.plot(estimate.value, height, "o", color=lines[label]["color"], markersize=3.5)
        axes.set(
            xlim=_view(list(estimates.values())),
            ylim=(-0.07 * top * (len(shown) + 1), top),
            yticks=[],
        )
        axes.set_ylabel(f"density; {format_percent(p)} interval", fontsize=8.5)
        style.measured(axes.xaxis, name, estimate.unit)
    style.legend(figure, handles, 3 if len(elements) > 1 or sum(map(len, handles)) < 30 else 2)
    return figure


@checked_call
def distribution_functions(results: Any, names: Any = None, *, p: float = 0.95) -> Any:
    """The methods' distribution functions, with the probabilities that bound the symmetric
    interval.
    """
    shown = style.labelled(results, "distribution_functions")
    elements = style.chosen(list(shown.values())[-1], names, "distribution_functions")
    figure, panels = style.panels(len(elements))
    lines, levels, handles = style.lines(shown), np.linspace(0.0005, 0.9995, 300), {}
    for axes, name in zip(panels, elements, strict=True):
        for label, result in shown.items():
            many = result.method != "gum" and getattr(result, "kept_samples", True)
            x = (
                np.quantile(style.thinned(result, [name], 10**6)[0], levels)
                if many
                else result[name].quantile(levels)
            )
            (handles[label],) = axes.plot(x, levels, **lines[label])
        for level in ((1 - p) / 2, (1 + p) / 2):
            axes.axhline(level, color=style.GREY, linewidth=0.6, linestyle=":")
        axes.set_xlim(_view([result[name] for result in shown.values()]))
        style.measured(axes.yaxis, "probability")
        style.measured(axes.xaxis, name, result[name].unit)
    style.legend(figure, handles)
    return figure


def _prior(result: Any, name: str, grid: Array) -> tuple[Array, Array, bool] | None:
    """A grid, the prior density on it, and whether that is proper. None if there is no telling."""
    model, whole = result.model, name.partition("[")[0]
    quantity = model.reported[whole]
    position = element_names(whole, quantity.shape).index(name)
    item = model.inputs.get(whole)
    if item is not None and not item.is_hierarchical and item.distribution.has_density:
        law = item.family(
            *(np.broadcast_to(q.detail, item.shape).flat[position] for q in item.operands)
        )
        low, high = law.support()
        with np.errstate(all="ignore"):
            density = np.where(
                (grid >= low) & (grid <= high), np.exp(law.log_density(grid) + 0 * grid), 0.0
            )
        return grid, np.nan_to_num(density, posinf=0), law.proper
    sampler = Sampler(list(canonicalise(model, reported={whole: quantity}).reported.values()))
    if not all(q.distribution.proper for q in sampler.drawn):
        return None
    draws = np.reshape(sampler(generator(0), 20_000)[0], (quantity.size, -1))[position]
    draws = draws[np.isfinite(draws)]
    return (*kernel_density(draws), True) if len(draws) > 100 and np.ptp(draws) else None


@checked_call
def prior_posterior(result: Any, names: Any = None) -> Any:
    """What the readings added. An improper prior is drawn at an arbitrary height."""
    style.one(result, "prior_posterior", "posterior")
    elements = style.chosen(result, names, "prior_posterior")
    figure, panels = style.panels(len(elements))
    handles = {}
    for axes, name in zip(panels, elements, strict=True):
        handles["posterior"] = _density(axes, result[name], color=style.BLUE)
        low, high = _view([result[name]])
        grid, top = (
            np.linspace(1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low, 400),
            axes.get_ylim()[1],
        )
        try:
            found = _prior(result, name, grid)
        except BayesGumError:  # A saved result lacks its external functions.
            found = None
        if found is None:
            axes.set_title("no prior of its own", fontsize=8.5)
        else:
            x, density, proper = found
            height = (
                1 if proper else top / 6 / (np.interp(result[name].quantile(0.5), x, density) or 1)
            )
            label, dashes = ("prior", "--") if proper else ("improper prior", ":")
            (handles[label],) = axes.plot(x, height * density, color=style.ORANGE, linestyle=dashes)
        axes.set(xlim=grid[[0, -1]], ylim=(0, min(axes.get_ylim()[1], 3 * top)), yticks=[])
        axes.set_ylabel("density", fontsize=9.5)
        style.measured(axes.xaxis, name, result[name].unit)
    style.legend(figure, handles)
    return figure
