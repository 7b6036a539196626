"""Pair the arguments of `observe` by their labels. The readings keep their own order."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgum.graph.coords.alignment import merge_labels
from bayesgum.graph.coords.arrays import conform, drop_labels, find_labels, get_labels
from bayesgum.graph.coords.dimension import Labels, as_labels, list_names
from bayesgum.graph.quantity import literal, relabel


def align_readings(
    values: Any, others: dict[str, Any], place: str
) -> tuple[Any, list[Any], Labels]:
    """Arrange the `others`, such as the prediction and u, like the `values`.

    Return the values and the others without labels, and the labels of the values' last axes.
    Nothing changes unless some argument is a labelled quantity.
    """
    labelled = [value for value in others.values() if get_labels(value)]
    if not labelled and not get_labels(values):
        return values, list(others.values()), ()
    stated = merge_labels(labelled, lambda: place)
    own = get_labels(values) or find_labels(values, stated, f"{place}: values")
    # An axis of the values that has no name is the one that it meets by position.
    target = list(own or [None] * len(stated))
    for position, axis in zip(range(-1, -len(target) - 1, -1), stated[::-1], strict=False):
        if target[position] is None and axis and axis.name not in list_names(own):
            target[position] = axis
    labels = as_labels(target)
    arranged = [_arrange(value, labels, f"{place}: {key}") for key, value in others.items()]
    return drop_labels(values), arranged, labels


def _arrange(value: Any, labels: Labels, place: str) -> Any:
    """Arrange one argument, which may be a column with text or gaps, as `censored` is."""
    own = find_labels(value, labels, place) if hasattr(value, "to_numpy") else ()
    if not own or (value.to_numpy().dtype.kind in "iufc" and not np.isnan(value.to_numpy()).any()):
        return conform(value, labels, place)
    positions = relabel(literal(np.arange(value.size).reshape(value.shape)), own)
    return value.to_numpy().ravel()[conform(positions, labels, place).detail.astype(int)]


def label_readings(labels: Labels, shape: tuple[int, ...], kept: Any) -> Labels:
    """Return the labels of readings stored in `shape`, of which only some may be `kept`."""
    if kept is not None:
        is_vector = len(labels) == kept.ndim == 1 and len(labels[0] or ()) == len(kept)
        return as_labels([labels[0].take(kept)]) if is_vector and labels[0] else ()
    if len(labels) > len(shape):
        return ()
    padded = (*[None] * (len(shape) - len(labels)), *labels)
    return as_labels(a if a and len(a) == n else None for a, n in zip(padded, shape, strict=True))
