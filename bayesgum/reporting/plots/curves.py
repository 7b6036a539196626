"""The curves and bands of `plots.fit`: where to evaluate a fit, and its intervals there."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.streams import Stream, generator
from bayesgum.analysis.predictive.new_readings import choose_likelihood, restore_missing
from bayesgum.analysis.predictive.residuals import estimate_function
from bayesgum.distributions.base import special
from bayesgum.errors import BayesGumError
from bayesgum.graph.input import Input
from bayesgum.graph.named import NamedConstant
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity, as_quantity, build, literal
from bayesgum.graph.resizing import Resizing
from bayesgum.graph.restating import evaluate_stated
from bayesgum.model.observation import Observation
from bayesgum.model.replacement import find_nodes
from bayesgum.reporting.plots import style
from bayesgum.reporting.plots.abscissa import GRID_POINTS, find_curve, make_grid
from bayesgum.results import access
from bayesgum.results.estimate import MAX_FINITE_DOF
from bayesgum.results.layout import Layout
from bayesgum.results.predictive import evaluate_at_draws
from bayesgum.summaries.multivariate import covariance_factor

#: A line through the predictions joins no more than these.
_MAX_JOINED = 2000
#: A sampled band is computed from about this many numbers, within these limits on the draws.
_BAND_NUMBERS, _MIN_BAND_DRAWS, _MAX_BAND_DRAWS = 10**7, 400, 8000
#: A GUM band comes from central differences with steps of u over this.
_STEPS_IN_U = 100


class Abscissa(NamedTuple):
    """The position of each reading, and the named constant or input that holds them, if any."""

    values: Array
    label: str
    node: Any = None
    #: Whether the prediction was found to be a function of these values alone.
    is_found: bool = False


class Curve(NamedTuple):
    """An observation whose parts run along the `grid`."""

    grid: Array
    observation: Observation


def choose_abscissa(result: Any, o: Observation, x: Any, groups: Array) -> Abscissa:
    """Take the user's `x`, or else the one predictor that varies within the groups."""
    model = result.model
    if isinstance(x, str):
        x = evaluate_stated(find_nodes(model, x, "plots.fit: x")[0])
    if x is not None:
        given = as_quantity(x, "plots.fit: x")
        if (values := _spread_over_readings(o, _get_values(given))) is None:
            raise BayesGumError(
                f"plots.fit: x has {given.size} values. Give one for each of the {o.values.size} "
                "readings."
            )
        node = given.origin if isinstance(given.origin, NamedConstant) else given
        name = getattr(node, "name", None) or getattr(x, "name", None) or "x"
        return Abscissa(values, style.format_axis_label(str(name), given.unit), node)
    candidates = []
    nodes: list[Any] = walk([o.prediction], stop=set(model.named.values()), origins=True)
    for node in nodes:
        is_measured = isinstance(node, Input) and not (node.prior or node.is_hierarchical)
        if node.shape and (isinstance(node, NamedConstant) or is_measured):
            values = _spread_over_readings(o, _get_values(node))
            if values is not None and any(np.ptp(values[groups == g]) for g in np.unique(groups)):
                candidates.append(
                    Abscissa(values, style.format_axis_label(node.name, str(node.units)), node)
                )
    # A constant that is made from another comes later, so the first is the predictor itself.
    found = find_curve(model, o, groups=groups)
    for candidate in candidates:
        if found is None and _can_move(o, candidate, groups):
            return candidate
        if found is not None and _have_one_order(found.x, candidate.values):
            return candidate._replace(is_found=np.array_equal(found.x, candidate.values))
    if found is not None:
        return Abscissa(found.x, found.label, is_found=True)
    positions = np.arange(o.values.size) if o.kept is None else np.flatnonzero(o.kept)
    return Abscissa(positions + 1.0, "reading")


def _have_one_order(x: Array, y: Array) -> bool:
    """Tell whether `y` rises with `x` throughout, or falls."""
    own, rising, falling = (np.unique(v, return_inverse=True)[1] for v in (x, y, -y))
    return np.array_equal(own, rising) or np.array_equal(own, falling)


def _get_values(node: Any) -> Array:
    if isinstance(node, Input) and not node.is_hierarchical and node.distribution.proper:
        return node.per_element(node.distribution.gum_summary()[0]).reshape(node.shape)
    if not (value := evaluate_stated(node)).is_constant or not np.isfinite(value.detail).all():
        raise BayesGumError("plots.fit: x is uncertain or not finite. Give numbers.")
    return np.asarray(value.detail)


def _spread_over_readings(o: Observation, values: Array) -> Array | None:
    """Return a value for each reading, from one for each reading, row or column; or else None."""
    kept = np.ones(o.values.shape, dtype=bool) if o.kept is None else o.kept
    if values.size in (kept.size, o.values.size):
        return values.ravel()[kept.ravel()] if values.size == kept.size else values.ravel()
    for shape in (values.shape, values.shape + (1,) * (kept.ndim - values.ndim)):
        with contextlib.suppress(ValueError):
            return np.broadcast_to(values.reshape(shape), kept.shape)[kept]
    return None


def trace_curve(
    result: Any, o: Observation, x: Abscissa, rows: Array, log_x: bool, noise: bool
) -> Curve:
    """Return the fit of the readings `rows`: smooth, or else a line through their predictions."""
    at = x.values[rows]
    grid = make_grid(at, log_x)
    parts = o.parts if noise else o.parts[:1]
    if o.likelihood.is_correlated:  # The band is that of one reading at a time.
        parts = parts[:2]
    if np.ptp(at) and x.node is not None and (moved := _move(o, parts, x, rows, grid)):
        # The other data are those of one reading, which must serve for all in the group.
        some = rows[:: math.ceil(len(rows) / GRID_POINTS)]
        again = _move(o, parts, x, rows, x.values[some]) or []
        pairs = zip(again, _select(o, parts, some), strict=False)
        if again and all(
            np.allclose(estimate_function(result, a), estimate_function(result, b), 1e-9, 0)
            for a, b in pairs
        ):
            return _make_curve(o, grid, moved)
    if x.is_found and len(rows) == o.values.size and all(q.size == 1 for q in parts[1:]):
        found = find_curve(result.model, o, log_x=log_x)
        if found is not None and not (log_x and found.grid.min() <= 0):
            return _make_curve(o, found.grid, [found.y, *(q.reshape(()) for q in parts[1:])])
    order = rows[np.argsort(at, kind="stable")][:: math.ceil(len(rows) / _MAX_JOINED)]
    return _make_curve(o, x.values[order], _select(o, parts, order))


def _select(o: Observation, parts: list[Quantity], rows: Array) -> list[Quantity]:
    return [o.for_each_value(part).take_flat(rows) for part in parts]


def _can_move(o: Observation, x: Abscissa, groups: Array) -> bool:
    """Tell whether the prediction has no other data that vary along the readings."""
    rows = np.arange(o.values.size)
    return _move(o, o.parts[:1], x, rows, x.values[:2], hold=bool(groups.any())) is not None


def _move(
    o: Observation, parts: list[Quantity], x: Abscissa, rows: Array, grid: Array, hold: bool = True
) -> list[Quantity] | None:
    """Restate the parts along `grid`, with the other data held as they are for the first row."""
    stated = [restore_missing(o, part) for part in parts]
    if x.node.shape[:1] != (x.node.size,):
        return None
    first = _spread_over_readings(o, np.arange(x.node.size).reshape(x.node.shape))
    new = literal(grid.reshape(-1, *x.node.shape[1:]), x.node.units)
    try:
        like = int(first[rows[0]]) if hold and first is not None else None
        resizing = Resizing(stated, {x.node: new}, (), like)
        axis = resizing.find_axis(stated[0])
        moved = [resizing.fit(part, axis) for part in stated]
    except BayesGumError:
        return None
    if any(q.size not in (1, len(grid)) for q in moved):
        return None
    return [build("broadcast", [q.reshape(-1)], grid.shape) for q in moved]


def _make_curve(o: Observation, grid: Array, parts: list[Quantity]) -> Curve:
    moved = o.map_parts(lambda _: parts + [literal(1), literal(np.inf)][len(parts) - 1 :])
    return Curve(grid, replace(moved, values=np.zeros(grid.shape)))


def compute_band(result: Any, o: Observation, p: float, noise: bool) -> tuple[Array, Array, Array]:
    """Return the centre and the two ends of the band: for the curve, or with `noise` a reading."""
    levels, size = [(1 - p) / 2, (1 + p) / 2], o.values.size
    count = int(np.clip(_BAND_NUMBERS // size, _MIN_BAND_DRAWS, _MAX_BAND_DRAWS))
    if result.method != "gum":
        draws = access.split_chains(result, math.ceil(access.get_draws(result).shape[1] / count))
        values = evaluate_at_draws(result.model, draws, o.prediction).reshape(size, -1)
        ends = _simulate(result, o, draws, levels) if noise else np.quantile(values, levels, axis=1)
        return np.median(values, axis=1), ends[0], ends[1]
    # Evaluate at the estimates, and a step each way along every independent direction.
    estimates, dof = access.get_gum_arrays(result)
    factor = covariance_factor(access.compute_covariance(result))

    def shift(steps: Array) -> dict[str, Array]:
        points, entries = estimates[:, None] + steps, Layout(result.model).entries
        return {name: points[e.rows].reshape((*e.shape, 1, -1)) for name, e in entries.items()}

    steps = np.hstack([np.zeros((len(factor), 1)), factor, -factor]) / _STEPS_IN_U
    values = evaluate_at_draws(result.model, shift(steps), o.prediction).reshape(size, -1)
    centre, (up, down) = values[:, 0], np.split(values[:, 1:], 2, axis=1)
    if noise and not o.likelihood.is_normal:
        scores = generator(0, Stream.PREDICTIVE).standard_normal((factor.shape[1], count))
        low, high = _simulate(result, o, shift(factor @ scores), levels)
        return centre, low, high
    u = np.linalg.norm(_STEPS_IN_U / 2 * (up - down), axis=1)
    u = np.hypot(u, estimate_function(result, o.spread)) if noise else u
    half_width = special().stdtrit(min(dof.min(), MAX_FINITE_DOF), levels[1]) * u
    return centre, centre - half_width, centre + half_width


def _simulate(result: Any, o: Observation, draws: dict[str, Array], levels: list[float]) -> Any:
    """Return quantiles of new readings; for counts of successes, of their share."""
    try:
        likelihood = choose_likelihood(o, True, "plots.fit")
    except BayesGumError:  # The readings were not all recorded alike.
        likelihood = o.likelihood.plain
    prediction, spread, dof = (
        evaluate_at_draws(result.model, draws, o.for_each_value(part)).reshape(o.values.size, -1)
        for part in o.parts
    )
    if result.method == "gum":  # Linearising can carry a parameter out of its range.
        ceiling = 1 if likelihood.plain.has_trials else np.inf
        prediction, spread = np.clip(prediction, likelihood.plain.lowest, ceiling), np.abs(spread)
    # Each block begins with the same random numbers, which keeps the edges of a short band smooth.
    step, blocks = math.ceil(len(prediction) / GRID_POINTS), []
    for start in range(0, len(prediction), step):
        parts = [part[start : start + step] for part in (prediction, spread, dof)]
        with np.errstate(all="ignore"):
            rng = generator(0, Stream.PREDICTIVE, 1)
            blocks.append(likelihood.simulate(rng, parts[0], parts[1], parts[2], parts[0].shape))
    readings = np.vstack(blocks) / (spread if likelihood.plain.has_trials else 1)
    return np.nanquantile(readings, levels, axis=1)
