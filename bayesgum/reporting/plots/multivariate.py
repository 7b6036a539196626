"""Plots of several quantities at once: contours with coverage regions, pairs, and correlation."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum._util.arrays import Array
from bayesgum._util.streams import generator
from bayesgum.errors import BayesGumError
from bayesgum.reporting.plots import style
from bayesgum.reporting.plots.selection import choose_elements, thin_draws
from bayesgum.results import access
from bayesgum.results.display import format_percent
from bayesgum.summaries.intervals import check_probability
from bayesgum.summaries.multivariate import correlation_of, covariance_factor

#: The probability inside each shaded contour, from the outermost, and its colour.
_CONTOURS = (0.99, 0.9, 0.7, 0.5, 0.25)
_SHADES = ("#e8f1f8", "#cfe2f0", "#b0d0e6", "#8cbad9", "#62a0c9")
#: Draws lie on a line, and have no contours, if their scatter about it is below this fraction.
_MIN_RELATIVE_WIDTH = 1e-7
#: Stands for infinite degrees of freedom in the χ² draws that scale a multivariate t.
_MAX_DOF = 1e9
#: With more quantities, the panels of `pairs` would be too small to read.
_MAX_PAIRS = 8


def _get_joint_draws(result: Any, names: list[str], count: int) -> Array:
    """Return up to `count` joint draws. Those of a GUM result come from its multivariate t."""
    if result.method != "gum":
        return thin_draws(result, names, count)
    rows, rng = access.find_rows(result, names), generator(0)
    values, dofs = access.get_gum_arrays(result)
    chol = covariance_factor(access.compute_covariance(result, rows))
    dof = min(dofs[rows].min(), _MAX_DOF)
    t = rng.standard_normal((chol.shape[1], count)) / np.sqrt(rng.chisquare(dof, count) / dof)
    return values[rows, None] + chol @ t


def _choose_limits(draws: Array) -> Array:
    """Choose (low, high) for each row, to show its bulk but not the far end of a heavy tail."""
    first, low, high, last = np.quantile(draws, [0.001, 0.025, 0.975, 0.999], axis=1)
    beyond = 0.5 * (high - low)
    low, high = np.maximum(first, low - beyond), np.minimum(last, high + beyond)
    margin = np.where(high > low, (high - low) / 8, np.maximum(np.abs(high), 1) / 100)
    return np.column_stack([low - margin, high + margin])


class _DensityMesh:
    """A kernel density estimate of two rows of draws, as the probability in each cell of a mesh.

    The mesh is sheared along the regression line, so it resolves even a very strong correlation.
    """

    def __init__(self, draws: Array) -> None:
        from scipy.ndimage import gaussian_filter

        ends = np.quantile(draws, [0.02, 0.98], axis=1).T  # Outliers would tilt the line.
        x, y = draws[:, ((draws >= ends[:, :1]) & (draws <= ends[:, 1:])).all(axis=0)]
        origin, dx = draws[0, 0], x - x.mean()
        slope = dx @ (y - y.mean()) / (dx @ dx or 1)
        sheared = np.array([draws[0], draws[1] - slope * (draws[0] - origin)])
        self.is_flat = not dx.any() or sheared[1].std() <= _MIN_RELATIVE_WIDTH * draws[1].std()
        counts, *edges = np.histogram2d(sheared[0], sheared[1], 120, _choose_limits(sheared))
        bandwidth = 16 * draws.shape[1] ** (-1 / 6)  # Scott's rule, as u spans about 16 cells.
        self.density = gaussian_filter(counts, bandwidth) / draws.shape[1]
        self.x, across = np.meshgrid(*((e[1:] + e[:-1]) / 2 for e in edges), indexing="ij")
        self.y = across + slope * (self.x - origin)

    def find_level(self, probability: float) -> float:
        """Find the height of the contour that encloses this probability."""
        ordered = np.sort(self.density, axis=None)[::-1]
        index = np.searchsorted(np.cumsum(ordered), probability)
        return float(ordered[min(index, np.count_nonzero(ordered) - 1)])


def _draw_contours(axes: Any, draws: Array) -> _DensityMesh:
    """Shade the contours of two rows of draws, or plot some of them if they lie on a line."""
    mesh = _DensityMesh(draws)
    if mesh.is_flat:
        axes.plot(*draws[:, :500], ".", color=style.BLUE, markersize=1)
    else:
        levels = np.unique([*map(mesh.find_level, _CONTOURS), 2.0])  # No cell reaches the last.
        axes.contourf(mesh.x, mesh.y, mesh.density, levels, colors=_SHADES[: len(levels) - 1])
    return mesh


@checked_call
def joint(result: Any, names: Any = None, *, p: float = 0.95) -> Any:
    """Plot the joint density of two quantities, with their coverage regions.

    The ellipse and the rectangle are those of `Result.region`. A sampled result also gets the
    contour that encloses the smallest region.

    Parameters
    ----------
    result : Result
        The result of any method.
    names : str or list of str, optional
        Two elements, or one quantity that has two. By default, the first two uncertain outputs
        and unknowns.
    p : float, default 0.95
        The coverage probability of the regions.

    Returns
    -------
    matplotlib.figure.Figure
        With one panel.

    Examples
    --------
    >>> import bayesgum as bg
    >>> a, b = bg.normal("a", 10, 0.3), bg.normal("b", 5, 0.4)
    >>> (axes,) = bg.plots.joint(bg.gum(bg.Model({"total": a + b, "ratio": a / 5}))).axes
    >>> axes.get_xlabel(), axes.get_ylabel()
    ('total', 'ratio')
    """
    elements = choose_elements(result, names, "joint", count=2)
    if len(elements) != 2:
        raise BayesGumError(
            f"plots.joint: there are {len(elements)} quantities. Name two, or use plots.pairs."
        )
    figure, (axes,) = style.create_panels(1, 3.5)
    draws, p = _get_joint_draws(result, elements, 400_000), check_probability(p)
    mesh, handles = _draw_contours(axes, draws), {}
    ellipse, box = (result.region(elements, p, kind) for kind in ("ellipsoid", "rectangle"))
    covariance = access.compute_covariance(result, access.find_rows(result, elements))
    chol, angles = covariance_factor(covariance), np.linspace(0, 2 * np.pi, 200)
    circle = np.array([np.cos(angles), np.sin(angles)])[: chol.shape[1]]
    outline = ellipse.centre[:, None] + ellipse.k * chol @ circle
    (handles["ellipse"],) = axes.plot(*outline, color=style.RED, linestyle="--", linewidth=1.2)
    (left, bottom), (right, top) = box.low, box.high
    corners = [left, right, right, left, left], [bottom, bottom, top, top, bottom]
    (handles["rectangle"],) = axes.plot(*corners, color=style.GREEN, linestyle="-.", linewidth=1.2)
    if result.method != "gum" and not mesh.is_flat:
        level = mesh.find_level(p)
        axes.contour(mesh.x, mesh.y, mesh.density, [level], colors="black", linewidths=1.1)
        (handles["smallest"],) = axes.plot([], [], color="black", linewidth=1.1)
    half_widths = ellipse.k * np.sqrt(np.diag(covariance))
    around_ellipse = ellipse.centre[:, None] + 1.05 * np.outer(half_widths, [-1, 1])
    limits = np.sort(np.hstack([_choose_limits(draws), around_ellipse]))[:, [0, -1]]
    axes.set(xlim=limits[0], ylim=limits[1])
    axes.set_title(f"{format_percent(p)} regions", fontsize=style.SMALL_SIZE)
    for axis, name in zip((axes.xaxis, axes.yaxis), elements, strict=True):
        style.label_axis(axis, access.get_caption(result, name), result[name].unit, ticks=4)
    style.add_legend(figure, handles)
    return figure


@checked_call
def pairs(result: Any, names: Any = None) -> Any:
    """Draw a corner plot: each quantity's histogram, and the contours of every pair.

    Parameters
    ----------
    result : Result
        The result of any method.
    names : str or list of str, optional
        From two to eight elements. By default, the first five uncertain outputs and unknowns.

    Returns
    -------
    matplotlib.figure.Figure
        With a lower triangle of panels.

    Examples
    --------
    >>> import bayesgum as bg
    >>> a, b = bg.normal("a", 10, 0.3), bg.normal("b", 5, 0.4)
    >>> len(bg.plots.pairs(bg.gum(bg.Model({"a": a, "total": a + b}))).axes)
    3
    """
    elements = choose_elements(result, names, "pairs", count=5)
    if not 2 <= (count := len(elements)) <= _MAX_PAIRS:
        raise BayesGumError(
            f"plots.pairs: there are {count} quantities. Name from 2 to {_MAX_PAIRS}, or use "
            "plots.correlation."
        )
    figure = style.create_figure(1.8 * count + 0.8, 1.7 * count + 0.4)
    draws = _get_joint_draws(result, elements, 100_000)
    limits = _choose_limits(draws)
    for row, column in zip(*np.tril_indices(count), strict=True):
        axes = style.tidy_axes(figure.add_subplot(count, count, row * count + column + 1))
        if row == column:
            axes.hist(draws[row], 60, range=limits[row], histtype="stepfilled", color=_SHADES[-1])
        else:
            _draw_contours(axes, draws[[column, row]])
            axes.set_ylim(limits[row])
        axes.set_xlim(limits[column])
        on_bottom, on_left = row == count - 1, column == 0 and row > 0
        for axis, index, outer in ((axes.xaxis, column, on_bottom), (axes.yaxis, row, on_left)):
            if outer:
                style.label_axis(
                    axis,
                    access.get_caption(result, elements[index]),
                    result[elements[index]].unit,
                    ticks=4,
                )
                axes.tick_params("x", labelrotation=60)
            else:
                axis.set_ticks([])
    return figure


@checked_call
def correlation(result: Any, names: Any = None) -> Any:
    """Plot the correlation matrix as a heat map, with its numbers for up to seven elements.

    Parameters
    ----------
    result : Result
        The result of any method.
    names : str or list of str, optional
        Up to 100 elements. By default, the first 100 uncertain outputs and unknowns.

    Returns
    -------
    matplotlib.figure.Figure
        With the map and its colour bar.

    Examples
    --------
    >>> import bayesgum as bg
    >>> a, b = bg.normal("a", 10, 0.3), bg.normal("b", 5, 0.4)
    >>> figure = bg.plots.correlation(bg.gum(bg.Model({"a": a, "total": a + b})))
    >>> [text.get_text() for text in figure.axes[0].texts]
    ['1.00', '0.60', '0.60', '1.00']
    """
    elements = choose_elements(result, names, "correlation", count=100)
    matrix = correlation_of(access.compute_covariance(result, access.find_rows(result, elements)))
    return draw_correlations(matrix, [access.get_caption(result, name) for name in elements])


def draw_correlations(matrix: Array, elements: list[str]) -> Any:
    """Draw the heat map of a correlation matrix whose rows have these names."""
    count = len(elements)
    side = float(np.clip(2.6 + 0.11 * count, style.PANEL_WIDTH, 7))
    figure = style.create_figure(side, side - 0.6)
    axes = figure.add_subplot()
    image = axes.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1, interpolation="none")
    ticks = range(0, count, math.ceil(count / 50))
    labels = style.escape_labels([elements[i] for i in ticks], 20)
    size = style.SMALL_SIZE if count < 25 else 6.5
    axes.set_xticks(ticks, labels, rotation=90, fontsize=size)
    axes.set_yticks(ticks, labels, fontsize=size)
    for (i, j), r in np.ndenumerate(matrix if count <= 7 else []):
        text = f"{round(r, 2) + 0.0:.2f}".replace("-", "−")  # Adding zero turns -0.0 into 0.0.
        colour = "white" if abs(r) > 0.6 else "black"
        axes.text(j, i, text, ha="center", va="center", fontsize=7.5, color=colour)
    colour_bar = figure.colorbar(image, shrink=0.75, ticks=[-1, 0, 1])
    colour_bar.set_label("correlation", fontsize=style.LABEL_SIZE)
    return figure
