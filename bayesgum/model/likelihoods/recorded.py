"""The likelihood of readings that were censored, rounded or truncated as they were recorded.

It wraps a plain likelihood, and passes on only those abilities that still hold. So no code takes a
censored normal reading for a normal one.
"""

from __future__ import annotations

import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import listing
from bayesgum.graph.quantity import Quantity, call
from bayesgum.model.likelihoods.base import Generator, Likelihood, Shape
from bayesgum.model.likelihoods.intervals import draw_between, log_probability

# A value is on the grid of its steps if it is off by less than this share of one.
_ON_GRID = 1e-6
#: If the log probability of being recorded is below this, as at 140,000 sd from a limit, then
#: subtracting it leaves mostly rounding error. It is left out, so that the density is tiny there
#: and rises towards the readings.
MIN_LOG_RECORDABLE = -1e10


class Censoring(enum.IntEnum):
    """Where a reading lies, seen from its value. Saved files hold these numbers."""

    NONE = 0
    LEFT = 1
    RIGHT = 2
    INTERVAL = 3


class Recording(NamedTuple):
    """How the readings were recorded. Each array broadcasts to the shape of the values."""

    #: A `Censoring` for each value.
    censored: Array
    #: The upper end, where that is `INTERVAL`.
    high: Array
    #: The step to which an uncensored value was rounded, or 0.
    resolution: Array
    #: Only readings from the first to the second could be recorded.
    truncated_low: Array
    truncated_high: Array


class Recorded(Likelihood):
    """Readings that each stand for an interval (`low`, `high`], or for a point if those are equal.

    A count lies strictly to the left or right of its value. Its `high` and its truncation limits
    are possible counts. Truncation acts on a reading before it is rounded.
    """

    asks_maximum_likelihood = True

    def __init__(self, plain: Likelihood, values: Array, recording: Recording) -> None:
        self._plain, self.recording = plain, recording
        self.name, self.spread_keys = plain.name, plain.spread_keys
        self.has_dof, self.is_count = plain.has_dof, plain.is_count
        kind = np.broadcast_to(recording.censored, values.shape)
        #: Marks the values that are limits, and not readings.
        self.is_censored = kind != Censoring.NONE
        self.is_rounded = bool(((recording.resolution > 0) & ~self.is_censored).any())
        self.is_truncated = bool(np.isfinite(np.broadcast_arrays(*recording[3:])).any())

        half = recording.resolution / 2
        start, end, first, last = values, values, recording.truncated_low, recording.truncated_high
        high = recording.high
        if plain.is_count:
            start, end, high = np.ceil(values) - 1, np.floor(values), np.floor(high)
            first, last = np.ceil(first) - 1, np.floor(last)
        low = np.choose(kind.astype(int), [values - half, -np.inf, end, start])
        high = np.choose(kind.astype(int), [values + half, start, np.inf, high])
        is_point = ~self.is_censored & (low == high)
        low, high = np.maximum(low, first), np.minimum(high, last)
        floor = plain.lowest - plain.is_count
        #: Marks the values that no reading within the support and the truncation can give.
        self.is_impossible = np.where(
            is_point,
            (values < recording.truncated_low) | (values > recording.truncated_high),
            np.maximum(low, floor) >= high,
        )
        self.low = np.where(is_point, values, np.where(low > floor, low, -np.inf))
        self.high = np.where(is_point, values, high)
        self._window = np.where(first > floor, first, -np.inf), last
        self._origin = _find_origin(values, recording.resolution, self.is_censored)

    @property
    def plain(self) -> Likelihood:
        return self._plain

    @property
    def treatment(self) -> str:
        """Say what was done to the readings, such as "censored and rounded"."""
        done = {
            "censored": self.is_censored.any(),
            "rounded": self.is_rounded,
            "truncated": self.is_truncated,
        }
        return listing(word for word, applies in done.items() if applies)

    @property
    def description(self) -> str:
        return f"{self.treatment} {self.plain.description}"

    def supports(self, ability: str) -> bool:
        is_bounded = not self.is_truncated and bool(np.isfinite(self.high - self.low).all())
        has_one_step = self.treatment == "rounded" and self.recording.resolution.size == 1
        holds = {
            "draw_fiducial": is_bounded and not self.is_count,
            "fiducial_log_weight": is_bounded and not self.is_count,
            "squared_residual": not self.is_truncated,
            "standard_uncertainty": has_one_step,
        }
        is_own = super().supports(ability) and holds.get(ability, True)
        return is_own and self.plain.supports(ability)

    def log_density(
        self, y: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Any:
        """Return the log likelihood of the readings that this was made for, whatever `y` is."""
        parts = prediction, spread, dof
        density = log_probability(self.plain, self.low, self.high, parts)
        if self.is_truncated:
            recordable = self.log_recordable(*parts)
            density = density - call("where", recordable > MIN_LOG_RECORDABLE, recordable, 0)
        # A density is undefined for a negative spread, but a tail would merely change sides.
        return density if spread.is_constant else call("where", spread >= 0, density, -np.inf)

    def log_recordable(self, prediction: Quantity, spread: Quantity, dof: Quantity) -> Quantity:
        """Return the log probability that a reading falls within the truncation."""
        return log_probability(self.plain, *self._window, (prediction, spread, dof))

    def centre(self, prediction: Any, spread: Any) -> Any:
        return self.plain.centre(prediction, spread)

    def standard_uncertainty(self, prediction: Any, spread: Any) -> Any:
        step = self.recording.resolution.item()
        return np.sqrt(self.plain.standard_uncertainty(prediction, spread) ** 2 + step**2 / 12)

    def squared_residual(
        self, y: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Quantity:
        """Return that of each interval's nearest point, so that χ² errs on the small side."""
        nearest = self._find_nearest(prediction, spread)
        return self.plain.squared_residual(nearest, prediction, spread, dof)

    def distance_outside(
        self, y: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Quantity:
        nearest = self._find_nearest(prediction, spread)
        return self.plain.distance_outside(nearest, prediction, spread, dof)

    def log_density_at_centre(
        self, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Quantity:
        density = self.plain.log_density_at_centre(prediction, spread, dof)
        is_point = self.low == self.high
        log_width = np.log(np.where(is_point, 1, self.high - self.low))
        return call("where", is_point, density, call("minimum", density + log_width, 0))

    def _find_nearest(self, prediction: Quantity, spread: Quantity) -> Quantity:
        least = self.low + (self.is_count & (self.low < self.high))
        return call("clip", self.centre(prediction, spread), least, self.high)

    def simulate(
        self, rng: Generator, prediction: Array, spread: Array, dof: Array, size: Shape
    ) -> Array:
        """Draw truncated and rounded readings, with trials on the last axis. None is censored."""
        if self.is_truncated:
            low, high = (end[..., None] for end in self._window)
            draws = draw_between(self.plain, rng, low, high, [prediction, spread, dof], size)
        else:
            draws = self.plain.simulate(rng, prediction, spread, dof, size)
        step = self.recording.resolution[..., None]
        steps = np.round((draws - self._origin) / np.where(step > 0, step, 1))
        return np.where(step > 0, self._origin + steps * step, draws)

    def draw_fiducial(
        self, rng: Generator, y: Array, spread: Array, dof: Array, size: Shape
    ) -> Array:
        """Draw each reading within its interval: evenly, or evenly in log y for a scale."""
        low, high, shares = self.low[..., None], self.high[..., None], rng.random(size)
        y = low + shares * (high - low) if self.plain.is_additive else low * (high / low) ** shares
        return self.plain.draw_fiducial(rng, y, spread, dof, size)

    def fiducial_log_weight(self, prediction: Array, y: Array, spread: Array) -> Any:
        return self.plain.fiducial_log_weight(prediction, y, spread)


def _find_origin(values: Array, resolution: Array, is_censored: Array) -> float:
    """Return a point of the grid of rounded readings: 0, unless a correction has moved them."""
    steps = np.broadcast_to(resolution, values.shape)
    if not (rounded := (steps > 0) & ~is_censored).any():
        return 0.0
    first, step = values[rounded][0], steps[rounded][0]
    return 0.0 if abs(first / step - round(first / step)) < _ON_GRID else float(first)


def recording_as_data(likelihood: Likelihood, store: Callable[[Any], Any]) -> dict[str, Any]:
    """Return the key of a stored observation that says how its readings were recorded, if any."""
    if not isinstance(likelihood, Recorded):
        return {}
    return {"recording": {key: store(x) for key, x in likelihood.recording._asdict().items()}}


def recording_from_data(
    plain: Likelihood, values: Array, entry: dict[str, Any], read: Callable[[Any], Any]
) -> Likelihood:
    """Return the likelihood of a stored observation, given the one that its noise names."""
    if "recording" not in entry:
        return plain
    arrays = {key: read(place) for key, place in entry["recording"].items()}
    return Recorded(plain, values, Recording(**arrays))
