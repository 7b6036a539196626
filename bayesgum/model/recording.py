"""The keywords of `observe` that say how readings were recorded: censored, rounded, truncated."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError, suggestion
from bayesgum.graph.named import fix
from bayesgum.graph.quantity import Quantity
from bayesgum.model.likelihoods import Likelihood
from bayesgum.model.likelihoods.recorded import Censoring, Recorded, Recording
from bayesgum.model.observed_values import Selection, check_shape, find_gaps
from bayesgum.units.unit import Unit

_KINDS = {kind.name.lower(): kind for kind in Censoring}
_CHOICES = 'Give "none", "left", "right" or "interval" for each value'


def parse_censored(censored: Any, signs: Array | None, selection: Selection, place: str) -> Array:
    """Return a `Censoring` for all the values, from the keyword and from the cells' own signs."""
    kinds = np.zeros(selection.shape, dtype=int)
    if censored is not None:
        kinds = _parse_kinds(censored, selection, f"{place}: censored")
    if signs is None:
        return kinds
    marked = np.select(
        [np.char.startswith(signs, "<"), np.char.startswith(signs, ">")],
        [Censoring.LEFT, Censoring.RIGHT],
        kinds,
    )
    clashes = (marked != kinds) & (True if selection.kept is None else selection.kept)
    if censored is not None and clashes.any():
        position = np.flatnonzero(clashes)[0]
        raise BayesGumError(
            f"{place}: the value at position {position} is marked '{signs.flat[position]}', but "
            f'censored is "{Censoring(kinds.flat[position]).name.lower()}" there. Make them agree, '
            "or remove censored."
        )
    return marked


def _parse_kinds(censored: Any, selection: Selection, place: str) -> Array:
    words = np.asarray(None if isinstance(censored, Quantity) else censored, dtype=object)
    check_shape(words.shape, selection.shape, place)
    words = np.broadcast_to(words, selection.shape)
    if selection.kept is not None:
        words = np.where(selection.kept, words, "none")
    if find_gaps(words).any():
        raise BayesGumError(f"{place} has a gap, or is not text. {_CHOICES}.")
    for word in dict.fromkeys(x if isinstance(x, str) else None for x in words.flat):
        if word is None:
            raise BayesGumError(
                f"{place} holds booleans or numbers, on whose meaning other tools disagree. "
                f'{_CHOICES}, as np.where(has_failed, "none", "right") does.'
            )
        if word.strip().lower() not in _KINDS:
            remedy = suggestion(word[:40], _KINDS)
            raise BayesGumError(f"{place}: there is no kind {word[:40]!r}. {remedy}")
    return np.array([_KINDS[word.strip().lower()] for word in words.flat]).reshape(words.shape)


def exclude_limits(counts: Array, signs: Array) -> Array:
    """Restate "≤ 4" as "< 5" and "≥ 5" as "> 4", since a censored count is beyond its value."""
    return np.select(
        [signs == "<=", signs == ">="], [np.floor(counts) + 1, np.ceil(counts) - 1], counts
    )


def parse_recording(
    kinds: Array,
    high: Any,
    resolution: Any,
    truncated: Any,
    selection: Selection,
    units: Unit,
    is_interval: bool,
    place: str,
) -> Recording:
    """Convert the keywords to `units`, for the kept values. `is_interval` is true of their unit."""

    def convert(argument: Any, key: str, default: float, **options: Any) -> Array:
        if argument is None:
            return np.array(default)
        options.setdefault("interval", is_interval)
        quantity = selection.convert(argument, units, f"{place}: {key}", **options)
        if not quantity.is_constant:
            raise BayesGumError(f"{place}: {key} cannot be an uncertain quantity. Give numbers.")
        fix(quantity, f"{place}: {key}")
        return np.asarray(quantity.detail)

    has_high = kinds == Censoring.INTERVAL
    if high is None and has_high.any():
        raise BayesGumError(f'{place}: censored="interval" needs upper ends. Give them as high.')
    if high is not None and not has_high.any():
        raise BayesGumError(
            f'{place}: high is the upper end of a value with censored="interval", and there is '
            "none. Remove it: the limit of a left- or right-censored reading is its value."
        )
    ends = convert(high, "high", np.inf, unused=~has_high)
    steps = convert(resolution, "resolution", 0.0, interval=True)
    if (bad := steps[~np.isfinite(steps) | (steps < 0)]).size or (
        resolution is not None and not steps.any()
    ):
        raise BayesGumError(
            f"{place}: resolution is {bad[0] if bad.size else 0:g}. Give the step of the display, "
            "a finite number above zero."
        )
    is_pair = isinstance(truncated, list | tuple) or np.shape(truncated)[:1] == (2,)
    if truncated is not None and not (is_pair and len(truncated) == 2):
        raise BayesGumError(f"{place}: truncated must be (low, high). None leaves a side open.")
    first, last = (None, None) if truncated is None else truncated
    limits = convert(first, "truncated", -np.inf), convert(last, "truncated", np.inf)
    return Recording(selection.take_array(kinds, place), ends, steps, *limits)


def apply_recording(
    plain: Likelihood, values: Array, recording: Recording, place: str
) -> tuple[Likelihood, Array]:
    """Check the values. Return their likelihood, and the least reading that each may stand for."""
    recorded = Recorded(plain, values, recording)
    if not recorded.treatment:
        plain.check_values(values, place)
        return plain, values
    if plain.is_correlated:
        raise BayesGumError(
            f"{place}: correlated readings cannot be {recorded.treatment}. Give u for their own "
            "noise, and state what they share as an input in the prediction."
        )
    if plain.is_count and recorded.is_rounded:
        raise BayesGumError(
            f'{place}: counts have no resolution. For counts in classes, give censored="interval" '
            "with each class's least count as the value and its greatest as high."
        )
    is_point = ~recorded.is_censored & (recording.resolution == 0)
    is_negative = (values < plain.lowest) & (recorded.is_impossible | (not plain.is_count))
    plain.check_values(values[is_point | is_negative], place)
    _require_possible(recorded, values, place)
    return recorded, np.where(is_point, values, np.maximum(recorded.low + 1, 0))


def _require_possible(recorded: Recorded, values: Array, place: str) -> None:
    kind, high, _, first, last = (np.broadcast_to(x, values.shape) for x in recorded.recording)
    if (bad := first >= last).any():
        raise BayesGumError(
            f"{place}: truncated is ({first[bad][0]:g}, {last[bad][0]:g}), which leaves no range. "
            "Give the lower limit first."
        )
    is_reversed = high < values if recorded.is_count else high <= values
    if (bad := is_reversed & (kind == Censoring.INTERVAL)).any():
        raise BayesGumError(
            f"{place}: an interval runs from {values[bad][0]:g} to high = {high[bad][0]:g}. Give "
            'its lower end as the value, or censored="none" for a value that is known.'
        )
    if not (bad := recorded.is_impossible).any():
        return
    side = ["of", "left of", "right of", "in the interval from"][int(kind[bad][0])]
    reading = f"a reading {side} {values[bad][0]:g}"
    if recorded.is_truncated:
        raise BayesGumError(
            f"{place}: {reading} lies outside truncated = ({first[bad][0]:g}, {last[bad][0]:g}), "
            "so it could not have been recorded. Check the value and the limits; if readings "
            "beyond a limit were recorded as that limit, they are censored and not truncated."
        )
    raise BayesGumError(
        f"{place}: {recorded.name} noise cannot give {reading}. For a non-detect, give the limit "
        "that it lies below as its value."
    )
