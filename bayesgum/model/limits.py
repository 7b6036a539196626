"""Tolerance limits on reported quantities (JCGM 106)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.estimates import fix_estimates, require_estimate, rough_spreads
from bayesgum.errors import BayesGumError, suggestion
from bayesgum.graph.coords.arrays import conform
from bayesgum.graph.coords.dimension import Labels
from bayesgum.graph.coords.naming import caption_elements
from bayesgum.graph.node import element_names
from bayesgum.graph.quantity import Quantity
from bayesgum.graph.values import magnitude, parse_text
from bayesgum.units.unit import Unit

#: (low, high) by the name of an element; infinite on a side without a limit.
Limits = dict[str, tuple[float, float]]

#: An uncertain limit counts at its estimate if its u is at most this share of the quantity's. If
#: the two are independent, that leaves out 3 % of the u of their difference.
_MAX_SHARE_OF_U = 0.25


def parse_ends(ends: Any, units: Unit, place: str) -> tuple[float, float]:
    """Check a user's (low, high) of exact numbers, and convert it to `units`."""
    low, high = _convert_ends(ends, units, place)
    if not all(end.is_constant and not end.shape for end in (low, high)):
        raise BayesGumError(f"{place}: each limit must be one exact number. Give its value.")
    return _check_order(float(low.detail), float(high.detail), place)


def parse_limits(limits: Any, reported: Mapping[str, Quantity], kept: bool = False) -> Limits:
    """Check a user's limits, and key them by element. Each end is broadcast over a vector.

    If a model has `kept` them, what they were computed from can no longer be replaced.
    """
    if limits is None:
        return {}
    if not isinstance(limits, Mapping):
        raise BayesGumError('limits: expected a mapping. Write {"y": (low, high)}.')
    checked = {}
    names_of: dict[str, dict[str, int]] = {}
    for name, ends in limits.items():
        whole = str(name).partition("[")[0]
        if whole not in reported:
            raise BayesGumError(
                f"limits: the model reports no '{name}'. {suggestion(whole, reported)}"
            )
        quantity = reported[whole]
        if whole not in names_of:
            names_of[whole] = {x: row for row, x in enumerate(element_names(whole, quantity.shape))}
        elements = names_of[whole]
        if name != whole:
            if name not in elements and quantity.labels:  # It may be named by its labels.
                captions = caption_elements(whole, quantity.shape, quantity.labels)
                name = dict(zip(captions, elements, strict=True)).get(name, name)
            if name not in elements:
                raise BayesGumError(
                    f"limits: there is no element '{name}'. {suggestion(name, elements)}"
                )
            quantity = quantity[tuple(map(int, np.unravel_index(elements[name], quantity.shape)))]
            elements = {name: 0}
        place = f"limits of {name}"
        pair = _convert_ends(ends, quantity.units, place, quantity.labels)
        for end in pair if kept else ():
            fix_estimates(end, f"the {place}")
        lows, highs = (_evaluate_end(end, quantity, place).ravel().tolist() for end in pair)
        for element, low, high in zip(elements, lows, highs, strict=True):
            checked[element] = _check_order(low, high, f"limits of {element}")
    return checked


def _convert_ends(
    ends: Any, units: Unit, place: str, labels: Labels = ()
) -> tuple[Quantity, Quantity]:
    """Convert (low, high) to `units`, in the order of any `labels`. None becomes infinite."""
    if not isinstance(ends, tuple | list) or len(ends) != 2 or all(end is None for end in ends):
        raise BayesGumError(f"{place}: give (low, high), with None for a side that has no limit.")
    given = (-math.inf if ends[0] is None else ends[0], math.inf if ends[1] is None else ends[1])
    low, high = (
        magnitude(conform(parse_text(x, place), labels, place), units, place) for x in given
    )
    return low, high


def _evaluate_end(end: Quantity, limited: Quantity, place: str) -> Array:
    """Return one limit for each element. One such as 0.1 % of a reading counts at its estimate."""
    try:
        values = np.broadcast_to(require_estimate(end, place), limited.shape)
    except ValueError:
        raise BayesGumError(
            f"{place}: a limit has the shape {end.shape}, but the quantity has {limited.shape}. "
            "Give one number, or one for each element."
        ) from None
    if not end.is_constant:
        of_end, of_limited = rough_spreads([end, limited])
        if (of_end > _MAX_SHARE_OF_U * of_limited).any():
            raise BayesGumError(
                f"{place}: the uncertainty of a limit is not small beside the quantity's own. "
                "Limit their difference instead, or give the limit as an exact number."
            )
    return values


def _check_order(low: float, high: float, place: str) -> tuple[float, float]:
    if not low < high:
        remedy = "Swap them" if low > high else "Widen them"
        raise BayesGumError(
            f"{place}: low ({low:g}) is not below high ({high:g}). {remedy}; a share of a reading "
            "may need abs() and a floor."
        )
    return low, high
