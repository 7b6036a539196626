"""Operations that bring their own evaluation and chain rule, since PyTensor cannot see into
them.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.graph.quantity import Quantity, build


class CustomOp(ABC):
    """The `detail` of a node whose operation is "rule"."""

    #: What messages call it.
    label: str = ""
    #: False if one trial may take long, or hold the interpreter's lock.
    quick: ClassVar[bool] = True

    @abstractmethod
    def evaluate(self, node: Quantity, arrays: list[Array]) -> Array:
        """The node's values. The operands have one last axis of trials, perhaps of length one."""

    @abstractmethod
    def pullback(self, node: Quantity, cotangent: Quantity, positions: list[int]) -> list[Quantity]:
        """The gradient of Σ cotangent · node with respect to the operands at `positions`."""

    def node(self, operands: Sequence[Quantity], shape: tuple[int, ...]) -> Quantity:
        return build("rule", operands, shape, detail=self)

    def __call__(self, node: Quantity, *arrays: Array) -> Array:
        axes = [x.shape[q.ndim :] for x, q in zip(arrays, node.operands, strict=True)]
        trials = np.broadcast_shapes(*axes)
        flat = [
            (x if math.prod(own) == 1 else np.broadcast_to(x, q.shape + trials)).reshape(
                *q.shape, -1
            )
            for x, q, own in zip(arrays, node.operands, axes, strict=True)
        ]
        return self.evaluate(node, flat).reshape(node.shape + trials)


def trial_count(arrays: Sequence[Array]) -> int:
    return max((array.shape[-1] for array in arrays), default=1)


def select_trials(array: Array, chosen: Any) -> Array:
    """The `chosen` trials of an array, unless it has one value for all."""
    if array.shape[-1] == 1:
        return array
    # Unlike indexing, take keeps the trials contiguous.
    return array[..., chosen] if isinstance(chosen, slice) else array.take(chosen, axis=-1)
