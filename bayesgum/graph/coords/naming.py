"""What the elements of a labelled quantity are called in print."""

from __future__ import annotations

import functools
import itertools
import re
from collections.abc import Mapping
from typing import Any

from bayesgum.graph.coords.dimension import Dimension, Labels
from bayesgum.graph.node import element_names


def caption_elements(name: str, shape: tuple[int, ...], labels: Labels) -> list[str]:
    """Name each element by its labels, as ``y[PTB]``, ``y[550 nm]`` or ``y[point=3]``.

    Along an axis without labels, an element has its position, as in `element_names`.
    """
    if not shape:
        return [name]
    axes = [
        list(map(str, range(length))) if axis is None else _caption_labels(axis)
        for axis, length in zip(labels or [None] * len(shape), shape, strict=True)
    ]
    return [f"{name}[{','.join(texts)}]" for texts in itertools.product(*axes)]


def map_captions(name: str, quantity: Any) -> dict[str, str]:
    """Return the captions of a labelled quantity by the names of its elements; otherwise none."""
    if not quantity.labels:
        return {}
    captions = caption_elements(name, quantity.shape, quantity.labels)
    return dict(zip(element_names(name, quantity.shape), captions, strict=True))


def caption_text(text: str, quantities: Mapping[str, Any]) -> str:
    """Call the elements that a message names by their labels, where their quantities have any."""

    @functools.cache
    def list_texts(name: str) -> list[Any]:
        return [axis and _caption_labels(axis) for axis in quantities[name].labels]

    def replace(match: re.Match[str]) -> str:
        quantity, index = quantities.get(match[1]), tuple(map(int, match[2].split(",")))
        if quantity is None or len(quantity.labels) != len(index):
            return match[0]
        if any(i >= length for i, length in zip(index, quantity.shape, strict=True)):
            return match[0]
        axes = zip(list_texts(match[1]), index, strict=True)
        texts = [own[i] if own else str(i) for own, i in axes]
        return f"{match[1]}[{','.join(texts)}]"

    return re.sub(r"([\w.]+)\[(\d+(?:,\d+)*)\]", replace, text)


def _caption_labels(axis: Dimension) -> list[str]:
    texts = list(map(axis.format_label, axis.index))
    # A bare number would be taken for a position.
    is_bare = any(re.fullmatch(r"[-+.,\de ]*", text) for text in texts)
    return [f"{axis.name}={text}" for text in texts] if is_bare else texts


def list_element_labels(shape: tuple[int, ...], labels: Labels) -> list[dict[str, Any]]:
    """Return the labels of each element, by the names of the axes."""
    axes = [
        [()] * length if axis is None else [((axis.name, x),) for x in axis.index.tolist()]
        for axis, length in zip(labels or [None] * len(shape), shape, strict=True)
    ]
    return [dict(itertools.chain(*pairs)) for pairs in itertools.product(*axes)]
