"""Plots of one quantity at a time: densities, distribution functions, prior against posterior."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum._util.arrays import Array
from bayesgum._util.streams import generator
from bayesgum.engine.sampling import Sampler
from bayesgum.errors import BayesGumError
from bayesgum.graph.node import element_names
from bayesgum.model.canonical import canonicalise
from bayesgum.model.foreign import require_known_model
from bayesgum.reporting.plots import style
from bayesgum.reporting.plots.selection import choose_elements, label_results, thin_draws
from bayesgum.results.access import get_caption
from bayesgum.results.display import format_percent
from bayesgum.summaries.density import kernel_density

#: A prior without a closed form is drawn this many times, and needs this many valid draws.
_PRIOR_DRAWS, _MIN_PRIOR_DRAWS = 20_000, 100
#: The distance between the interval bars under a density, as a fraction of its height.
_BAR_SPACING = 0.07


def _choose_limits(estimates: list[Any]) -> tuple[float, float]:
    """Choose an axis that shows the bulk of every estimate, but not the far end of a heavy tail."""
    first, low, high, last = np.array(
        [e.quantile([0.001, 0.025, 0.975, 0.999]) for e in estimates]
    ).T
    beyond = 0.6 * (high - low)
    left, right = np.maximum(first, low - beyond).min(), np.minimum(last, high + beyond).max()
    margin = (right - left) / 25 or abs(right) / 100 or 1.0
    return left - margin, right + margin


def _draw_density(axes: Any, estimate: Any, **line: Any) -> Any:
    """Draw a density, or a vertical line for an exact quantity, and return the artist."""
    if not estimate.u > 0:
        return axes.axvline(estimate.value, **line)
    grid, density = estimate.density()
    return axes.plot([grid[0], *grid, grid[-1]], [0, *density, 0], linewidth=1.4, **line)[0]


@checked_call
def densities(results: Any, names: Any = None, *, p: float = 0.95, kind: str = "symmetric") -> Any:
    """Overlay the densities of several results, with each one's value and interval beneath.

    Parameters
    ----------
    results : Result, list of Result, or mapping of str to Result
        The results. The keys of a mapping are their labels in the legend.
    names : str or list of str, optional
        The quantities or elements. By default, the first six uncertain outputs and unknowns.
    p : float, default 0.95
        The coverage probability.
    kind : {"symmetric", "shortest", "chebyshev", "gauss"}, default "symmetric"
        The kind of coverage interval.

    Returns
    -------
    matplotlib.figure.Figure
        With one panel for each element.

    Examples
    --------
    >>> import bayesgum as bg
    >>> model = bg.Model({"y": 2 * bg.rectangular("x", 9, 11, unit="g")})
    >>> figure = bg.plots.densities([bg.gum(model), bg.monte_carlo(model, trials=5000, seed=1)])
    >>> figure.axes[0].get_xlabel()
    'y / g'
    """
    labelled = label_results(results, "densities")
    elements = choose_elements(list(labelled.values())[-1], names, "densities")
    figure, panels = style.create_panels(len(elements))
    lines, handles = style.choose_line_styles(labelled), {}
    for axes, name in zip(panels, elements, strict=True):
        estimates = {label: result[name] for label, result in labelled.items()}
        for label, estimate in estimates.items():
            handles[label] = _draw_density(axes, estimate, **lines[label])
        top = axes.get_ylim()[1]
        for index, (label, estimate) in enumerate(estimates.items(), start=1):
            height, line = -_BAR_SPACING * top * index, lines[label]
            if labelled[label].supports(p):
                axes.plot(
                    estimate.interval(p, kind), [height] * 2, marker="|", linewidth=1.4, **line
                )
            axes.plot(estimate.value, height, "o", color=line["color"], markersize=3.5)
        bottom = -_BAR_SPACING * top * (len(labelled) + 1)
        axes.set(xlim=_choose_limits(list(estimates.values())), ylim=(bottom, top), yticks=[])
        axes.set_ylabel(f"density; {format_percent(p)} interval", fontsize=style.SMALL_SIZE)
        style.label_axis(axes.xaxis, get_caption(list(labelled.values())[-1], name), estimate.unit)
    has_room = len(elements) > 1 or sum(map(len, handles)) < 30
    style.add_legend(figure, handles, 3 if has_room else 2)
    return figure


@checked_call
def distribution_functions(results: Any, names: Any = None, *, p: float = 0.95) -> Any:
    """Overlay the cumulative distribution functions of several results.

    Parameters
    ----------
    results : Result, list of Result, or mapping of str to Result
        The results. The keys of a mapping are their labels in the legend.
    names : str or list of str, optional
        The quantities or elements. By default, the first six uncertain outputs and unknowns.
    p : float, default 0.95
        Dotted lines mark the probabilities that bound the symmetric interval of this coverage.

    Returns
    -------
    matplotlib.figure.Figure
        With one panel for each element.

    Examples
    --------
    >>> import bayesgum as bg
    >>> model = bg.Model({"y": 2 * bg.rectangular("x", 9, 11)})
    >>> results = {"normal": bg.gum(model), "true": bg.monte_carlo(model, trials=5000, seed=1)}
    >>> figure = bg.plots.distribution_functions(results)
    """
    labelled = label_results(results, "distribution_functions")
    elements = choose_elements(list(labelled.values())[-1], names, "distribution_functions")
    figure, panels = style.create_panels(len(elements))
    lines, handles = style.choose_line_styles(labelled), {}
    levels = np.linspace(0.0005, 0.9995, 300)
    for axes, name in zip(panels, elements, strict=True):
        for label, result in labelled.items():
            if result[name].samples is not None:
                x = np.quantile(thin_draws(result, [name], 10**6)[0], levels)
            else:
                x = result[name].quantile(levels)
            (handles[label],) = axes.plot(x, levels, **lines[label])
        for level in ((1 - p) / 2, (1 + p) / 2):
            axes.axhline(level, color=style.GREY, linewidth=0.6, linestyle=":")
        axes.set_xlim(_choose_limits([result[name] for result in labelled.values()]))
        style.label_axis(axes.yaxis, "probability")
        style.label_axis(axes.xaxis, get_caption(result, name), result[name].unit)
    style.add_legend(figure, handles)
    return figure


class _Prior(NamedTuple):
    """An element's prior density at the points `x`."""

    x: Array
    density: Array
    proper: bool
    #: Its limits, or the range of its draws.
    low: float
    high: float


def _tabulate_prior(result: Any, name: str, grid: Array) -> _Prior | None:
    """Tabulate an element's prior density.

    An input's own density is evaluated on `grid`. Any other prior is estimated from draws, which
    is not possible, and gives None, if it depends on an improper one.
    """
    model, whole = result.model, name.partition("[")[0]
    quantity, item = model.reported[whole], model.inputs.get(whole)
    position = element_names(whole, quantity.shape).index(name)
    if item is not None and not item.is_hierarchical and item.distribution.has_density:
        parameters = (np.broadcast_to(q.detail, item.shape).flat[position] for q in item.operands)
        prior = item.family(*parameters)
        low, high = prior.support()
        with np.errstate(all="ignore"):
            density = np.where((grid >= low) & (grid <= high), np.exp(prior.log_density(grid)), 0.0)
        return _Prior(grid, np.nan_to_num(density, posinf=0), prior.proper, low, high)
    sampler = Sampler(list(canonicalise(model, reported={whole: quantity}).reported.values()))
    if not all(q.distribution.proper for q in sampler.drawn):
        return None
    draws = np.reshape(sampler(generator(0), _PRIOR_DRAWS)[0], (quantity.size, -1))[position]
    draws = draws[np.isfinite(draws)]
    usable = len(draws) > _MIN_PRIOR_DRAWS and np.ptp(draws)
    return _Prior(*kernel_density(draws), True, draws.min(), draws.max()) if usable else None


@checked_call
def prior_posterior(result: Any, names: Any = None) -> Any:
    """Overlay the prior and the posterior density, to show what the readings added.

    Parameters
    ----------
    result : Result
        A result of `posterior`.
    names : str or list of str, optional
        The quantities or elements. By default, the first six uncertain outputs and unknowns.

    Returns
    -------
    matplotlib.figure.Figure
        With one panel for each element. An improper prior is drawn at an arbitrary height.

    Examples
    --------
    >>> import bayesgum as bg
    >>> mu = bg.normal("mu", 10, 1, prior=True)
    >>> result = bg.posterior(bg.Model(observations=[bg.observe(mu, 10.4, u=0.5)]), seed=1)
    >>> figure = bg.plots.prior_posterior(result)
    """
    elements = choose_elements(result, names, "prior_posterior", "posterior")
    require_known_model(result.model, "plots.prior_posterior")
    figure, panels = style.create_panels(len(elements))
    handles = {}
    for axes, name in zip(panels, elements, strict=True):
        estimate = result[name]
        handles["posterior"] = _draw_density(axes, estimate, color=style.BLUE)
        (low, high), top = _choose_limits([estimate]), axes.get_ylim()[1]
        left, right = 1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low  # Twice as wide.
        try:
            prior = _tabulate_prior(result, name, np.linspace(left, right, 400))
        except BayesGumError:  # A saved result lacks its external functions.
            prior = None
        if prior is None:
            axes.set_title("no prior of its own", fontsize=style.SMALL_SIZE)
        else:
            x, density, proper, lowest, highest = prior
            # The axis stops at zero for a quantity that has only one sign.
            if min(lowest, estimate.quantile(0.001)) >= 0:
                left = max(left, 0)
            if max(highest, estimate.quantile(0.999)) <= 0:
                right = min(right, 0)
            label, dashes = ("prior", "--") if proper else ("improper prior", ":")
            if not proper:
                density = top / 6 / (np.interp(estimate.quantile(0.5), x, density) or 1) * density
            (handles[label],) = axes.plot(x, density, color=style.ORANGE, linestyle=dashes)
        axes.set(xlim=(left, right), ylim=(0, min(axes.get_ylim()[1], 3 * top)), yticks=[])
        axes.set_ylabel("density", fontsize=style.LABEL_SIZE)
        style.label_axis(axes.xaxis, get_caption(result, name), estimate.unit)
    style.add_legend(figure, handles)
    return figure
