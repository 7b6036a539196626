"""`plots.predictive`: the readings beside those that the fitted model would give."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum._util.arrays import Array
from bayesgum._util.streams import Stream, generator
from bayesgum.analysis.predictive.comparison import list_scored, number_readings
from bayesgum.analysis.predictive.leave_out import leave_out, smooth_weights, thin_draws
from bayesgum.analysis.predictive.residuals import choose_observations
from bayesgum.distributions.base import special
from bayesgum.errors import BayesGumError
from bayesgum.model.observation import Observation
from bayesgum.reporting.plots import style
from bayesgum.reporting.plots.selection import require_result
from bayesgum.results.diagnostics import MAX_PARETO_K
from bayesgum.results.display import format_percent
from bayesgum.results.predictive import simulate_observation
from bayesgum.summaries.intervals import check_probability

#: A plot needs fewer draws than a ranking does, and shows no more observations than these.
_MAX_DRAWS, _MAX_OBSERVATIONS = 2000, 4
#: With fewer readings, a distribution function shows nothing.
_MIN_READINGS = 3
#: Of a longer observation, an even selection of this many readings is tested for uniformity.
_MAX_TESTED = 1000
#: The distribution functions are drawn at so many points, and the envelope is fitted to so many
#: simulations.
_POINTS, _SIMULATIONS = 300, 300
_BAND = {"color": style.SKY, "alpha": 0.5, "linewidth": 0}


@checked_call
def predictive(result: Any, observation: str | None = None, *, p: float = 0.95) -> Any:
    """Check a posterior against its own readings, by predictive draws and by LOO-PIT.

    The left panel sets the readings' distribution function in the band of simulated repeats of the
    experiment. A censored reading is first drawn within its limits. The right panel has the
    probability that each reading, when left out, is given to be no larger than it was. Those are
    uniform under a sound model, so their distribution function less the uniform one stays within
    ArviZ's envelope (Säilynoja and others 2022). A curve that is first above zero and then below
    means too narrow a noise, and the opposite too wide a one.

    Parameters
    ----------
    result : Result
        A result of `posterior`.
    observation : str, optional
        The name of the observation. By default, the first four that have three or more readings.
    p : float, default 0.95
        The probability of the band at each point, and of the envelope as a whole.

    Returns
    -------
    matplotlib.figure.Figure
        With a row of two panels for each observation.

    Examples
    --------
    >>> import bayesgum as bg
    >>> readings = bg.observe(bg.unknown("mu"), [10.1, 9.9, 10.3, 9.8, 10.0], u=0.2)
    >>> figure = bg.plots.predictive(bg.posterior(bg.Model(observations=[readings]), draws=500))
    """
    model, p = require_result(result, "predictive", "posterior").model, check_probability(p)
    chosen = [
        o
        for o in choose_observations(model, observation, "plots.predictive")
        if o.values.size >= _MIN_READINGS and o in list_scored(model)
    ][:_MAX_OBSERVATIONS]
    if not chosen:
        raise BayesGumError(
            f"plots.predictive: a check needs {_MIN_READINGS} or more readings in one observation, "
            "other than a calibration's new sample. See the result's residuals() instead."
        )
    numbers = number_readings(model)
    draws = thin_draws(result, numbers, _MAX_DRAWS)
    with np.errstate(all="ignore"):
        left_out = leave_out(model, draws, numbers)
    rng = generator(result.seed, Stream.PREDICTIVE, 1)
    figure = style.create_figure(2 * style.PANEL_WIDTH, 0.3 + style.PANEL_HEIGHT * len(chosen))
    for o, (left, right) in zip(
        chosen, figure.subplots(len(chosen), 2, squeeze=False), strict=True
    ):
        repeats = simulate_observation(model, draws, o, rng).reshape(o.values.size, -1)
        handles = _plot_distribution(style.tidy_axes(left), o, repeats, p, rng)
        start = sum(
            other.values.size for other in model.observations[: model.observations.index(o)]
        )
        own = np.arange(o.values.size)[:: math.ceil(o.values.size / _MAX_TESTED)]
        own = own[~np.isnan(left_out.log_density[numbers[start + own]]).any(axis=1)]
        log_weights, k = smooth_weights(left_out.log_density[numbers[start + own]])
        low, high = (end[own, None] for end in map(np.ravel, o.ends))
        # A count or an interval has a range of probabilities, and takes one of them at random.
        below = np.where(low == high, repeats[own] < low, repeats[own] <= low)
        below = below + rng.random((len(own), 1)) * ((repeats[own] <= high) & ~below)
        scores = left_out.scores[start + own]
        below = np.where(np.isnan(scores), below, special().ndtr(scores))
        pit = (np.exp(log_weights) * below).sum(axis=1)
        _plot_uniformity(style.tidy_axes(right), pit, int((k > MAX_PARETO_K).sum()), p)
    style.add_legend(figure, handles)
    return figure


def _plot_distribution(
    axes: Any, o: Observation, repeats: Array, p: float, rng: np.random.Generator
) -> dict[str, Any]:
    values, (low, high) = o.values.ravel().copy(), map(np.ravel, o.ends)
    for row in np.flatnonzero(o.is_censored):
        possible = repeats[row, (repeats[row] > low[row]) & (repeats[row] <= high[row])]
        values[row] = rng.choice(possible) if len(possible) else values[row]
    levels = [(1 - p) / 2, (1 + p) / 2]
    first = min(values.min(), np.nanquantile(repeats.min(axis=0), 0.2))
    last = max(values.max(), np.nanquantile(repeats.max(axis=0), 0.8))
    # Positive readings that span decades would be squeezed against the axis.
    is_wide = (
        o.likelihood.plain.lowest == 0 and 0 < 100 * first < last and not o.likelihood.is_count
    )
    margin = 0.03 * (last - first) or 1
    grid = (
        np.geomspace(first / 1.1, last * 1.1, _POINTS)
        if is_wide
        else np.linspace(first - margin, last + margin, _POINTS)
    )
    shares = [np.searchsorted(x, grid, side="right") / len(x) for x in np.sort(repeats.T, axis=1)]
    band = axes.fill_between(grid, *np.quantile(shares, levels, axis=0), **_BAND)
    own = np.searchsorted(np.sort(values), grid, side="right") / len(values)
    (line,) = axes.step(grid, own, where="mid", color="black", linewidth=1.1)
    style.label_axis(axes.xaxis, str(o.name), str(o.units))
    style.label_axis(axes.yaxis, "share of readings below")
    if is_wide:
        style.use_log_scale(axes)
    name = "readings, the censored ones drawn" if o.is_censored.any() else "readings"
    return {name: line, f"{format_percent(p)} band under the model": band}


def _plot_uniformity(axes: Any, pit: Array, unreliable: int, p: float) -> None:
    from arviz_stats.ecdf_utils import ecdf_pit

    if len(pit) >= _MIN_READINGS:
        points, shares, low, high = ecdf_pit(np.sort(pit), p, _SIMULATIONS)
        inside = (points > 0) & (points < 1)  # Only the later ArviZ includes the ends.
        at = np.pad(points[inside], 1, constant_values=(0, 1))
        own, low, high = (np.pad((x - points)[inside], 1) for x in (shares, low, high))
        axes.fill_between(at, low, high, **_BAND)
        axes.plot(at, own, color="black", linewidth=1.1)
    axes.axhline(0, color=style.GREY, linewidth=0.6)
    axes.set_xlim(0, 1)
    style.label_axis(axes.xaxis, "LOO-PIT")
    style.label_axis(axes.yaxis, "share below, less uniform")
    if unreliable:
        title = f"Rough for {unreliable} of {len(pit)} readings (Pareto k above {MAX_PARETO_K})"
        axes.set_title(title, fontsize=style.SMALL_SIZE)
