"""Tolerance limits on reported quantities (JCGM 106)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from bayesgum.errors import BayesGumError, suggestion
from bayesgum.graph.node import element_names
from bayesgum.graph.quantity import Quantity
from bayesgum.graph.values import magnitude
from bayesgum.units.unit import Unit

#: (low, high) by the name of an element; infinite on a side without a limit.
Limits = dict[str, tuple[float, float]]


def parse_ends(ends: Any, units: Unit, place: str) -> tuple[float, float]:
    """Check a user's (low, high), and convert it to `units`. None becomes infinite."""
    if not isinstance(ends, tuple | list) or len(ends) != 2 or all(end is None for end in ends):
        raise BayesGumError(f"{place}: give (low, high), with None for a side that has no limit.")
    low, high = (
        magnitude(none if end is None else end, units, place)
        for end, none in zip(ends, (-math.inf, math.inf), strict=True)
    )
    if not all(end.is_constant and not end.shape for end in (low, high)):
        raise BayesGumError(
            f"{place}: each limit must be one exact number. Limit a difference instead."
        )
    if not low.detail < high.detail:
        raise BayesGumError(
            f"{place}: low ({low.detail:g}) is not below high ({high.detail:g}). Swap them."
        )
    return float(low.detail), float(high.detail)


def parse_limits(limits: Any, reported: Mapping[str, Quantity]) -> Limits:
    """Check a user's limits, and key them by element. Those on a vector hold for each element."""
    if limits is None:
        return {}
    if not isinstance(limits, Mapping):
        raise BayesGumError('limits: expected a mapping. Write {"y": (low, high)}.')
    checked = {}
    for name, ends in limits.items():
        whole = str(name).partition("[")[0]
        if whole not in reported:
            raise BayesGumError(
                f"limits: the model reports no '{name}'. {suggestion(whole, reported)}"
            )
        elements = element_names(whole, reported[whole].shape)
        if name != whole and name not in elements:
            raise BayesGumError(
                f"limits: there is no element '{name}'. {suggestion(name, elements)}"
            )
        pair = parse_ends(ends, reported[whole].units, f"limits of {name}")
        checked.update(dict.fromkeys(elements if name == whole else [name], pair))
    return checked
