"""The plot of a vector along its labels."""

from __future__ import annotations

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError, listing
from bayesgum.graph.named import find_named
from bayesgum.graph.node import element_names
from bayesgum.model.model import Model
from bayesgum.reporting.plots import style
from bayesgum.reporting.plots.selection import require_result
from bayesgum.results import access
from bayesgum.results.display import format_percent
from bayesgum.results.statement import format_factor

#: More points than this are drawn as a line in a band, and not with error bars.
_MAX_ERROR_BARS = 40
#: A band of more points than this becomes an image in a vector file, which stays small.
_MAX_VECTOR_POINTS = 2000
#: U gets a panel of its own if it is typically less than this share of the height of the plot.
_MIN_VISIBLE_SHARE = 0.02
#: An axis is logarithmic if it spans this ratio, and its points are then more evenly spread.
_MIN_LOG_RATIO = 100
#: At most this many labels of text are written along the axis.
_MAX_TICKS = 30


class _Abscissa(NamedTuple):
    """Where the points lie. Labels of text have `ticks`, and lie at 0, 1, 2 and so on."""

    x: Array
    name: str
    unit: str | None = None
    ticks: list[str] | None = None


@checked_call
def sweep(result: Any, name: Any = None, *, p: float = 0.95, k: float | None = None) -> Any:
    """Plot a vector as value ± U along its labels, with the model's limits.

    Without labels, the abscissa is a named constant of the same length that only rises or falls,
    or else the element's number. A matrix has a series for each label of its shorter axis.

    Parameters
    ----------
    result : Result
        The result of any method.
    name : str, optional
        A real or complex vector or matrix. It may be left out if there is only one.
    p : float, default 0.95
        The coverage probability of the expanded uncertainty U.
    k : float, optional
        Its coverage factor, in place of `p`.

    Returns
    -------
    matplotlib.figure.Figure
        With one panel, or one for each part of a complex vector. Where U is too small to see
        there, it has a further panel beneath.

    Examples
    --------
    >>> import bayesgum as bg
    >>> nominal = {"pressure": bg.constant([0, 50, 100], "kPa")}
    >>> error = bg.normal("error", [0.01, 0.03, 0.08], 0.02, unit="kPa", coords=nominal)
    >>> result = bg.gum(bg.Model({"error": error}, limits={"error": (-0.1, 0.1)}))
    >>> bg.plots.sweep(result, "error", k=2).axes[0].get_xlabel()
    'pressure / kPa'
    """
    model = require_result(result, "sweep").model
    parts = _choose_parts(result, name)
    shape = model.reported[parts[0]].shape
    along = int(np.argmax(shape))
    abscissa = _find_abscissa(model, parts[0], along)
    order = np.argsort(abscissa.x, kind="stable")

    def arrange(values: Any) -> Array:
        """Give an array of the quantity's shape a row for each series, in the order of x."""
        whole = np.moveaxis(np.broadcast_to(values, shape), along, -1)
        return whole.reshape(-1, shape[along])[:, order]

    x, series = abscissa.x[order], _name_series(model, parts[0], along)
    level = format_percent(p) if k is None else f"k = {format_factor(k)}"
    panels = []
    for part in parts:
        unlimited = (-math.inf, math.inf)
        ends = [model.limits.get(element, unlimited) for element in element_names(part, shape)]
        limits = [arrange(side.reshape(shape)) for side in np.array(ends).T]
        estimate = result[part]
        panels.append((part, arrange(estimate.value), arrange(estimate.expanded(p, k).U), limits))
    faint = [(part, U) for part, value, U, limits in panels if _is_faint(value, U, limits)]
    heights = [2.5] * len(panels) + [1.2] * bool(faint)
    figure = style.create_figure(6.4, sum(heights) + 0.6)
    grid = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    handles: dict[str, Any] = {}
    for axes, (part, value, U, limits) in zip(grid, panels, strict=False):
        for index, label in enumerate(series):
            artist = _draw_series(axes, x, value[index], U[index], style.COLOURS[index])
            handles[label or f"value ± U ({level})"] = artist
        handles.update(_draw_limits(axes, x, value, *limits))
        style.label_axis(style.tidy_axes(axes).yaxis, part, result[part].unit)
    for (_, U), dashes in zip(faint, style.DASHES, strict=False):
        for row, colour in zip(U, style.COLOURS, strict=False):
            marker = "." if len(x) <= _MAX_ERROR_BARS else ""
            grid[-1].plot(x, row, color=colour, linestyle=dashes, marker=marker, linewidth=1)
    if faint:
        grid[-1].set_ylim(0, 1.1 * grid[-1].get_ylim()[1])
        style.label_axis(style.tidy_axes(grid[-1]).yaxis, "U", result[parts[0]].unit)
    if len(series) > 1:
        grid[0].set_title(f"value ± U ({level})", fontsize=style.SMALL_SIZE)
    _label_abscissa(grid[-1], abscissa)
    style.add_legend(figure, handles, 4)
    return figure


def _choose_parts(result: Any, name: Any) -> list[str]:
    """Return the name of the vector to plot, or the names of its real and imaginary parts."""
    reported = result.model.reported
    vectors = [name for name in result.model.measurands if reported[name].shape]
    if name is None:
        parts = [x.removesuffix(".real").removesuffix(".imag") for x in vectors]
        if len(set(parts)) == 1:
            return vectors
        remedy = f"Name one of {listing(vectors)}." if vectors else "Use plots.densities."
        raise BayesGumError(f"plots.sweep: the result holds {len(vectors)} vectors. {remedy}")
    name = str(getattr(name, "name", name))
    access.find_rows(result, [name])  # Refuses an unknown name, and suggests another.
    parts = [name] if name in reported else [f"{name}.real", f"{name}.imag"]
    if parts[0] not in reported or not reported[parts[0]].shape:
        raise BayesGumError(f"plots.sweep: {name} is not a vector. Use plots.densities.")
    return parts


def _find_abscissa(model: Model, name: str, along: int) -> _Abscissa:
    quantity = model.reported[name]
    positions = np.arange(float(quantity.shape[along]))
    if quantity.labels and (axis := quantity.labels[along]) is not None:
        if axis.is_text:
            return _Abscissa(positions, axis.name, ticks=list(map(str, axis.index)))
        return _Abscissa(axis.index.to_numpy(float), axis.name, str(axis.units))
    for node in find_named([quantity]):
        constant = model.constants.get(node.name)
        if constant is not None and constant.shape == positions.shape:
            steps = np.diff(constant.detail)
            if (steps > 0).all() or (steps < 0).all():
                return _Abscissa(constant.detail, node.name, constant.unit)
    return _Abscissa(positions, "element", ticks=[str(i) for i in range(len(positions))])


def _name_series(model: Model, name: str, along: int) -> list[str]:
    """Name each series by its labels on the other axes. A vector has one, without a name."""
    quantity = model.reported[name]
    others = [
        [f"{axis.name} {axis.format_label(x)}" for x in axis.index] if axis else map(str, range(n))
        for position, (axis, n) in enumerate(
            zip(quantity.labels or [None] * quantity.ndim, quantity.shape, strict=True)
        )
        if position != along
    ]
    if (count := quantity.size // quantity.shape[along]) > len(style.COLOURS):
        raise BayesGumError(
            f"plots.sweep: {name} would need {count} series, and more than {len(style.COLOURS)} "
            "cannot be told apart. Report a part of it as an output, and plot that."
        )
    return [", ".join(labels) for labels in itertools.product(*others)]


def _is_faint(value: Array, U: Array, limits: list[Array]) -> bool:
    shown = np.array([value - U, value + U, *limits])
    return bool(0 < np.median(U) < _MIN_VISIBLE_SHARE * np.ptp(shown[np.isfinite(shown)]))


def _draw_series(axes: Any, x: Array, value: Array, U: Array, colour: str) -> Any:
    """Draw points with error bars, or a line in a band, and return the artist for the legend."""
    if len(x) <= _MAX_ERROR_BARS:
        return axes.errorbar(
            x, value, U, fmt="o", color=colour, markersize=3.5, capsize=2.5, linewidth=1
        )
    shared = {"color": colour, "rasterized": len(x) > _MAX_VECTOR_POINTS}
    band = axes.fill_between(x, value - U, value + U, alpha=0.3, linewidth=0, **shared)
    return band, axes.plot(x, value, linewidth=1, **shared)[0]


def _draw_limits(axes: Any, x: Array, value: Array, low: Array, high: Array) -> dict[str, Any]:
    """Draw the limits, mark the values beyond them, and return the artists by their labels."""
    handles, marker = {}, "_" if len(x) <= _MAX_ERROR_BARS else ""
    for side in np.unique(np.vstack([low, high]), axis=0):
        if np.isfinite(side).any():
            line = {"color": style.RED, "linestyle": "--", "linewidth": 1, "marker": marker}
            (handles["limits"],) = axes.plot(x, np.where(np.isinf(side), np.nan, side), **line)
    if (beyond := (value < low) | (value > high)).any():
        places = np.broadcast_to(x, value.shape)[beyond], value[beyond]
        cross = {"color": style.RED, "zorder": 4, "rasterized": len(x) > _MAX_VECTOR_POINTS}
        (handles["beyond a limit"],) = axes.plot(
            *places, "x", markersize=8 if marker else 3, **cross
        )
    return handles


def _label_abscissa(axes: Any, abscissa: _Abscissa) -> None:
    x, ticks = np.sort(abscissa.x), abscissa.ticks
    style.label_axis(axes.xaxis, abscissa.name, abscissa.unit, ticks=8)
    if ticks is not None and (abscissa.name != "element" or len(ticks) <= _MAX_TICKS):
        step = math.ceil(len(ticks) / _MAX_TICKS)
        texts = style.escape_labels(ticks[::step], 20)
        is_crowded = len(texts) * (max(map(len, texts)) + 1) > 90
        axes.set_xticks(x[::step], texts, rotation=90 if is_crowded else 0)
    elif x[0] > 0 and x[-1] >= _MIN_LOG_RATIO * x[0] and np.median(x) < (x[0] + x[-1]) / 8:
        axes.set_xscale("log")
