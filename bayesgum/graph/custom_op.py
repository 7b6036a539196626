"""Custom ops: operations that PyTensor does not have, which bring their own derivative."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError
from bayesgum.graph.quantity import Quantity, build
from bayesgum.numerics.low_rank import Sparse, require_sparse, sparse

#: The custom ops that a saved file may name, by their `stored_name`.
CUSTOM_OPS: dict[str, type[CustomOp]] = {}


class CustomOp(ABC):
    """An operation given by its evaluation and its pullback. It is the `detail` of its nodes."""

    #: What saved files call it. A subclass that sets this can be loaded again. Any other is saved
    #: as an external function, of which only the label is kept.
    stored_name: ClassVar[str] = "external"
    #: What messages call it.
    label: str = ""
    #: False if one trial may take long, or hold the interpreter's lock.
    quick: ClassVar[bool] = True
    #: True if its value jumps, which its derivative does not show.
    stepped: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        if "stored_name" in vars(cls):
            CUSTOM_OPS[cls.stored_name] = cls

    @abstractmethod
    def evaluate(self, node: Quantity, arrays: list[Array]) -> Array:
        """Compute the node's values. Each array ends in one axis of trials, perhaps of length 1."""

    @abstractmethod
    def pullback(self, node: Quantity, cotangent: Quantity, positions: list[int]) -> list[Quantity]:
        """Return the gradient of Σ cotangent · node with respect to the operands at `positions`."""

    def to_tensor(self, tensor: Any, *operands: Any) -> Any:
        """Return the op in terms of the module `pytensor.tensor`, which NUTS then compiles.

        The default, None, has PyTensor call `evaluate` instead.
        """
        return None

    def count_separate(self, node: Quantity) -> int:
        """Count the separate problems that lie one after another in the node and its operands."""
        return 1

    def build_matrix(
        self, node: Quantity, arrays: list[Array], position: int, limit: float
    ) -> Sparse:
        """Return the matrix of an op that is linear in the operand at `position`, for one trial.

        Only an op that a `pullback` applies to its cotangent is asked. It raises `TooDense` rather
        than form more than `limit` entries.
        """
        operand, count = node.operands[position], self.count_separate(node)
        size = operand.size // count
        require_sparse(max(node.size, operand.size) * size, limit)
        units = np.tile(np.eye(size), (count, 1)).reshape(*operand.shape, size)
        blocks = self(node, *arrays[:position], units, *arrays[position + 1 :])
        entries = blocks.reshape(count, -1, size), np.arange(count), np.arange(count + 1)
        return sparse().bsr_array(entries, shape=(node.size, operand.size)).tocsr()

    def to_data(self, writer: Any) -> dict[str, Any]:
        """Return this op's state as JSON data. `writer` is a `model.serialisation.Writer`."""
        return {"name": self.label}

    @classmethod
    def from_data(cls, entry: dict[str, Any], reader: Any) -> CustomOp:
        """Rebuild the op from what `to_data` gave. `reader` is a `model.serialisation.Reader`."""
        return cls()

    def apply(self, operands: Sequence[Quantity], shape: tuple[int, ...]) -> Quantity:
        """Make the node that applies this op to `operands`, which carry no units."""
        return build("rule", operands, shape, detail=self)

    def restate(self, node: Quantity, operands: Sequence[Quantity]) -> Quantity:
        """Make `node` again for other operands. Override this if the op has learnt from its own."""
        if [q.shape for q in operands] != [q.shape for q in node.operands]:
            raise BayesGumError(f"{self.label.partition(',')[0]} cannot take another shape.")
        return self.apply(operands, node.shape)

    def __call__(self, node: Quantity, *arrays: Array) -> Array:
        """Evaluate for any number of axes of trials, by merging them into one."""
        own_trials = [x.shape[q.ndim :] for x, q in zip(arrays, node.operands, strict=True)]
        trials = np.broadcast_shapes(*own_trials)
        merged = []
        for x, operand, own in zip(arrays, node.operands, own_trials, strict=True):
            if math.prod(own) != 1:
                x = np.broadcast_to(x, operand.shape + trials)
            merged.append(x.reshape(*operand.shape, -1))
        return self.evaluate(node, merged).reshape(node.shape + trials)


def trial_count(arrays: Sequence[Array]) -> int:
    """Return the number of trials in arrays of which some may hold one value for all."""
    return max((array.shape[-1] for array in arrays), default=1)


def select_trials(array: Array, chosen: Any) -> Array:
    """Select trials by their positions or a slice, unless the array holds one value for all."""
    if array.shape[-1] == 1:
        return array
    # Unlike indexing, take keeps the trials contiguous.
    return array[..., chosen] if isinstance(chosen, slice) else array.take(chosen, axis=-1)
