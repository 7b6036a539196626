"""Broadcasting by name: arrange quantities so that NumPy's broadcasting pairs equal labels.

`quantity.py` imports this module, so quantities are reached only through their own methods. Each
function takes the `place` for an error as a function, since finding its words walks the graph.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bayesgum.errors import BayesGumError, listing
from bayesgum.graph.coords.dimension import Dimension, Labels, as_labels, list_names

Place = Callable[[], str]


def merge_labels(operands: Sequence[Any], place: Place) -> Labels:
    """Return the axes of operands that are broadcast together, in order of appearance.

    If a labelled operand has an axis without a name, as ``x[:, None]`` has, all are broadcast by
    position, and the names must then agree.
    """
    labelled = [q.labels for q in operands if q.labels]
    if not any(None in labels for labels in labelled):
        by_name: dict[str, Dimension] = {}
        for labels in labelled:
            for axis in labels:
                by_name.setdefault(axis.name, axis)
        return tuple(by_name.values())
    merged: list[Dimension | None] = [None] * max(map(len, labelled))
    for labels in labelled:
        for position, axis in enumerate(labels, start=-len(labels)):
            merged[position] = merged[position] or axis
    if len(set(names := list_names(tuple(merged)))) < len(names):
        raise _describe_clash(labelled, place)
    for labels in labelled:
        _require_same_names(labels, tuple(merged), place)
    return tuple(merged)


def _require_same_names(labels: Labels, target: Labels, place: Place) -> None:
    pairs = zip(labels[::-1], [*target[::-1], *[None] * len(labels)], strict=False)
    if any(axis and not (other and other.name == axis.name) for axis, other in pairs):
        raise _describe_clash([labels, target], place)


def _describe_clash(labelled: Sequence[Labels], place: Place) -> BayesGumError:
    axes = [f"({', '.join(a.name if a else '?' for a in labels)})" for labels in labelled]
    return BayesGumError(
        f"{place()}: the axes {listing(axes)} do not line up. Where an axis has no name, all are "
        "paired by position. Add or move axes with [:, None] or .T, or drop the labels with "
        ".reshape(shape)."
    )


def reorder(quantity: Any, target: Labels, place: Place) -> Any:
    """Put each axis of `quantity` that `target` has too in the order of that one's labels."""
    by_name = {axis.name: axis for axis in target if axis}
    for position, axis in enumerate(quantity.labels):
        wanted = axis and by_name.get(axis.name)
        if not wanted or axis.equals(wanted):
            continue
        try:
            order = axis.order_like(wanted, "")
        except BayesGumError as error:
            raise BayesGumError(f"{place()}{error}") from None
        if order is not None:
            labels = (*quantity.labels[:position], wanted, *quantity.labels[position + 1 :])
            quantity = quantity._pick(quantity.positions().take(order, position), labels)
    return quantity


def arrange(quantity: Any, target: Labels, place: Place) -> Any:
    """Reorder, transpose and pad a labelled quantity, so that it broadcasts against `target`."""
    if not quantity.labels:
        return quantity
    names, wanted = list_names(quantity.labels), [axis and axis.name for axis in target]
    if None in quantity.labels:
        _require_same_names(quantity.labels, target, place)
        return reorder(quantity, target, place)
    if extra := [f"'{name}'" for name in names if name not in wanted]:
        raise BayesGumError(
            f"{place()}: it runs along {listing(extra)}, but the axes here are "
            f"{listing(list_names(target))}. Use one name for one axis."
        )
    quantity = reorder(quantity, target, place)
    while wanted[0] not in names:  # Broadcasting supplies the leading axes.
        wanted, target = wanted[1:], target[1:]
    if wanted == names:
        return quantity
    positions = quantity.positions().transpose([names.index(n) for n in wanted if n in names])
    lacking = [position for position, name in enumerate(wanted) if name not in names]
    labels = as_labels(axis if axis and axis.name in names else None for axis in target)
    return quantity._pick(np.expand_dims(positions, lacking), labels)


def align(operands: Sequence[Any], place: Place) -> tuple[list[Any], Labels]:
    """Arrange operands for an elementwise operation. Return them, and the labels of its result."""
    labels = merge_labels(operands, place)
    arranged = [arrange(quantity, labels, place) for quantity in operands]
    return arranged, fit_labels(labels, [q.shape for q in arranged], place)


def fit_labels(labels: Labels, shapes: Sequence[tuple[int, ...]], place: Place) -> Labels:
    """Extend `labels` to arrays of these shapes broadcast together. Named axes cannot stretch."""
    for shape in shapes:
        for axis, length in zip(labels[::-1], shape[::-1], strict=False):
            if axis and length not in (1, len(axis)):
                raise BayesGumError(
                    f"{place()}: the axis '{axis.name}' has {len(axis)} labels, but meets "
                    f"{length} values. Give one value for each label, or one for all."
                )
    return as_labels([None] * (max(map(len, shapes), default=0) - len(labels)) + list(labels))
