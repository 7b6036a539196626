"""Several quantities at once: contours with coverage regions, pairs, and correlation."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum._util.arrays import Array
from bayesgum._util.streams import generator
from bayesgum.errors import BayesGumError
from bayesgum.reporting.plots import style
from bayesgum.results import access
from bayesgum.results.display import format_percent
from bayesgum.summaries.intervals import check_probability
from bayesgum.summaries.multivariate import correlation_of, covariance_factor

_SHARES = (0.99, 0.9, 0.7, 0.5, 0.25)
_SHADES = ("#e8f1f8", "#cfe2f0", "#b0d0e6", "#8cbad9", "#62a0c9")


def _draws(result: Any, names: list[str], most: int) -> Array:
    if result.method != "gum":
        return style.thinned(result, names, most)
    rows, rng = access.find_rows(result, names), generator(0)
    values, all_dof = access.get_gum_arrays(result)
    root, dof = (
        covariance_factor(access.compute_covariance(result, rows)),
        min(all_dof[rows].min(), 1e9),
    )
    z = rng.standard_normal((root.shape[1], most)) / np.sqrt(rng.chisquare(dof, most) / dof)
    return values[rows, None] + root @ z


def _limits(draws: Array) -> Array:
    first, low, high, last = np.quantile(draws, [0.001, 0.025, 0.975, 0.999], axis=1)
    low, high = (
        np.maximum(first, low - 0.5 * (high - low)),
        np.minimum(last, high + 0.5 * (high - low)),
    )
    margin = np.where(high > low, (high - low) / 8, np.maximum(np.abs(high), 1) / 100)
    return np.column_stack([low - margin, high + margin])


class _Smoothed:
    """A kernel estimate on a sheared mesh, which follows even a very strong correlation."""

    def __init__(self, draws: Array) -> None:
        from scipy.ndimage import gaussian_filter

        ends = np.quantile(draws, [0.02, 0.98], axis=1).T
        x, y = draws[:, ((draws >= ends[:, :1]) & (draws <= ends[:, 1:])).all(axis=0)]
        centre, dx = draws[0, 0], x - x.mean()
        slope = dx @ (y - y.mean()) / (dx @ dx or 1)
        sheared = np.array([draws[0], draws[1] - slope * (draws[0] - centre)])
        self.is_flat = not dx.any() or sheared[1].std() <= 1e-7 * draws[1].std()
        counts, *edges = np.histogram2d(sheared[0], sheared[1], bins=120, range=_limits(sheared))
        self.density = gaussian_filter(counts, 16 * draws.shape[1] ** (-1 / 6)) / draws.shape[1]
        self.x, across = np.meshgrid(*((e[1:] + e[:-1]) / 2 for e in edges), indexing="ij")
        self.y = across + slope * (self.x - centre)

    def level(self, share: float) -> float:
        ordered = np.sort(self.density, axis=None)[::-1]
        return float(
            ordered[min(np.searchsorted(np.cumsum(ordered), share), np.count_nonzero(ordered) - 1)]
        )


def _shade(axes: Any, draws: Array) -> _Smoothed:
    mesh = _Smoothed(draws)
    levels = np.unique([*map(mesh.level, _SHARES), 2.0])
    if mesh.is_flat:
        axes.plot(*draws[:, :500], ".", color=style.BLUE, markersize=1)
    else:
        axes.contourf(mesh.x, mesh.y, mesh.density, levels, colors=_SHADES[: len(levels) - 1])
    return mesh


@checked_call
def joint(result: Any, names: Any = None, *, p: float = 0.95) -> Any:
    """Smoothed contours of two quantities, with the ellipse, the rectangle and the smallest
    region.
    """
    elements = style.chosen(style.one(result, "joint"), names, "joint", 2)
    if len(elements) != 2:
        raise BayesGumError(
            f"plots.joint: there are {len(elements)} quantities. Name two, or use plots.pairs."
        )
    figure, (axes,) = style.panels(1, 3.5)
    draws, p = _draws(result, elements, 400_000), check_probability(p)
    mesh, handles = _shade(axes, draws), {}
    ellipse, box = (result.region(elements, p, kind) for kind in ("ellipsoid", "rectangle"))
    covariance = access.compute_covariance(result, access.find_rows(result, elements))
    root, angles = covariance_factor(covariance), np.linspace(0, 2 * np.pi, 200)
    outline = (
        ellipse.centre[:, None]
        + ellipse.k * root @ np.array([np.cos(angles), np.sin(angles)])[: root.shape[1]]
    )
    (handles["ellipse"],) = axes.plot(*outline, color=style.RED, linestyle="--", linewidth=1.2)
    corners = np.array([box.low, box.high])
    (handles["rectangle"],) = axes.plot(
        corners[[0, 1, 1, 0, 0], 0],
        corners[[0, 0, 1, 1, 0], 1],
        color=style.GREEN,
        linestyle="-.",
        linewidth=1.2,
    )
    if result.method != "gum" and not mesh.is_flat:
        axes.contour(mesh.x, mesh.y, mesh.density, [mesh.level(p)], colors="black", linewidths=1.1)
        (handles["smallest"],) = axes.plot([], [], color="black", linewidth=1.1)
    limits = _limits(draws)
    reach = ellipse.centre[:, None] + 1.05 * np.outer(
        ellipse.k * np.sqrt(np.diag(covariance)), [-1, 1]
    )
    limits = np.sort(np.hstack([limits, reach]))[:, [0, -1]]
    axes.set(xlim=limits[0], ylim=limits[1])
    axes.set_title(f"{format_percent(p)} regions", fontsize=8.5)
    for axis, name in zip((axes.xaxis, axes.yaxis), elements, strict=True):
        style.measured(axis, name, result[name].unit, 4)
    style.legend(figure, handles)
    return figure


@checked_call
def pairs(result: Any, names: Any = None) -> Any:
    """Each quantity's density, and the smoothed contours of each pair."""
    elements = style.chosen(style.one(result, "pairs"), names, "pairs", 5)
    count = len(elements)
    if not 2 <= count <= 8:
        raise BayesGumError(
            f"plots.pairs: there are {count} quantities. Name from 2 to 8, or use "
            "plots.correlation."
        )
    figure, draws = (
        style.new_figure(1.8 * count + 0.8, 1.7 * count + 0.4),
        _draws(result, elements, 100_000),
    )
    limits = _limits(draws)
    for row, column in zip(*np.tril_indices(count), strict=True):
        axes = style.tidy(figure.add_subplot(count, count, row * count + column + 1))
        if row == column:
            axes.hist(draws[row], 60, range=limits[row], histtype="stepfilled", color=_SHADES[-1])
        else:
            _shade(axes, draws[[column, row]])
            axes.set_ylim(limits[row])
        axes.set_xlim(limits[column])
        for axis, index, outer in (
            (axes.xaxis, column, row == count - 1),
            (axes.yaxis, row, column == 0 < row),
        ):
            if outer:
                style.measured(axis, elements[index], result[elements[index]].unit, 4)
                axes.tick_params("x", labelrotation=60)
            else:
                axis.set_ticks([])
    return figure


@checked_call
def correlation(result: Any, names: Any = None) -> Any:
    """The correlation matrix as a map, with its numbers where they fit."""
    elements = style.chosen(style.one(result, "correlation"), names, "correlation", 100)
    matrix, count = (
        correlation_of(access.compute_covariance(result, access.find_rows(result, elements))),
        len(elements),
    )
    side = float(np.clip(2.6 + 0.11 * count, 3.6, 7))
    figure = style.new_figure(side, side - 0.6)
    axes = figure.add_subplot()
    image = axes.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1, interpolation="none")
    ticks = range(0, count, -(-count // 50))
    labels, size = [style.literal(elements[i], 20) for i in ticks], 8.5 if count < 25 else 6.5
    axes.set_xticks(ticks, labels, rotation=90, fontsize=size)
    axes.set_yticks(ticks, labels, fontsize=size)
    for (i, j), r in np.ndenumerate(matrix if count <= 7 else []):
        axes.text(
            j,
            i,
            f"{round(r, 2) + 0.0:.2f}".replace("-", "−"),
            ha="center",
            va="center",
            fontsize=7.5,
            color="white" if abs(r) > 0.6 else "black",
        )
    bar = figure.colorbar(image, shrink=0.75, ticks=[-1, 0, 1])
    bar.set_label("correlation", fontsize=9.5)
    return figure
