"""Evaluate a graph with NumPy, for many trials at once."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity

Feed = Mapping[Any, Array]
Draw = Callable[[Any, list[Array]], Array]

# Below this many numbers a step, planning for memory costs more than it saves.
_FEW_NUMBERS = 256


class Program:
    """The steps that compute `outputs` from the leaves. Safe to call from several threads.

    Arrays have a quantity's own axes first, then `rank` axes of trials, which may have length
    one. Repeated subexpressions are computed once, and a temporary is overwritten by the step
    that reads it last. Inputs in `drawn` are steps too, drawn only when they are needed, so a
    long sum never holds all its terms.
    """

    def __init__(
        self, outputs: Sequence[Quantity], rank: int = 1, drawn: Collection[Quantity] = ()
    ) -> None:
        self.rank = rank
        self.leaves: list[tuple[Quantity, int]] = []
        self._initial: list[Any] = []
        self._steps: list[tuple[Any, int, tuple[int, ...]]] = []
        slots: dict[Quantity, int] = {}
        known: dict[Any, int] = {}
        drawn = frozenset(drawn)
        for node in walk(outputs, parameters=drawn):
            is_step = node in drawn if node.op.name == "input" else bool(node.operands)
            reads = tuple(slots[operand] for operand in node.operands) if is_step else ()
            if node.op.view and node.shape == node.operands[0].shape:
                slots[node] = reads[0]
                continue
            key = _signature(node, reads)
            if key not in known:
                known[key] = self._add(node, reads, is_step)
            slots[node] = known[key]
        self._outputs = [slots[node] for node in outputs]
        self._plan_memory()

    def _add(self, node: Quantity, reads: tuple[int, ...], is_step: bool) -> int:
        slot = len(self._initial)
        padded = node.shape + (1,) * self.rank
        self._initial.append(node.detail.reshape(padded) if node.is_constant else None)
        if is_step:
            self._steps.append((node, slot, reads))
        elif not node.is_constant:
            self.leaves.append((node, slot))
        return slot

    def _plan_memory(self) -> None:
        readers = Counter(slot for _, _, reads in self._steps for slot in reads)
        readers.update(self._outputs)
        viewed = {reads[0] for node, _, reads in self._steps if node.op.view}
        fresh = (slot for n, slot, _ in self._steps if n.op.elementwise or n.op.name == "input")
        owned = set(fresh) - viewed
        sizes = {slot: node.size for node, slot, _ in self._steps}
        self._plan: list[tuple[list[int], int | None]] = []
        live = widest = 0
        for node, _, reads in self._steps:
            readers.subtract(reads)
            dying = [slot for slot in set(reads) if not readers[slot]]
            spare = [slot for slot in reads if slot in dying and slot in owned]
            self._plan.append((dying, spare[0] if spare and self.rank else None))
            widest = max(widest, live + node.size)
            live += node.size - sum(sizes.get(slot, 0) for slot in dying)
        #: The most numbers held at once for one trial, and the numbers computed for it.
        self.width = max(widest + sum(leaf.size for leaf, _ in self.leaves), 1)
        self.cost = max(sum(sizes.values()), 1)
        self._largest = max(sizes.values(), default=1)

    def __call__(self, feed: Feed, draw: Draw | None = None) -> list[Array]:
        """The outputs. `draw(input, parameters)` gives a new array for each drawn input."""
        values = self._start(feed)
        with np.errstate(all="ignore"):
            if draw is None and self.rank and self._is_small(values):
                for kernel, slot, reads in self._kernels:
                    values[slot] = kernel(*[values[read] for read in reads])
                return [values[slot] for slot in self._outputs]
            for (node, slot, reads), (dying, spare) in zip(self._steps, self._plan, strict=True):
                arrays = [values[read] for read in reads]
                kernel = node.op.kernel
                if draw is not None and node.op.name == "input":
                    values[slot] = draw(node, arrays)
                elif not isinstance(kernel, np.ufunc) or not self.rank:
                    values[slot] = _compute(node, arrays)
                elif spare is not None and _holds(values[spare], arrays):
                    values[slot] = kernel(*arrays, out=values[spare])
                elif node.shape and node.size > 4 * max(array.shape[-1] for array in arrays):
                    # With few trials of a long vector, the inner loop must run along the vector.
                    values[slot] = kernel(*arrays, order="F")
                else:
                    values[slot] = kernel(*arrays)
                for read in dying:
                    values[read] = None
        return [values[slot] for slot in self._outputs]

    def _is_small(self, values: list[Any]) -> bool:
        trials = max((values[slot].shape[-1] for _, slot in self.leaves), default=1)
        return trials * self._largest <= _FEW_NUMBERS

    @functools.cached_property
    def _kernels(self) -> list[tuple[Callable[..., Array], int, tuple[int, ...]]]:
        return [
            (n.op.kernel if n.op.elementwise else functools.partial(n.op.kernel, n), slot, reads)
            for n, slot, reads in self._steps
        ]

    def _start(self, feed: Feed) -> list[Any]:
        values = self._initial.copy()
        for leaf, slot in self.leaves:
            values[slot] = feed[leaf]
        return values

    def stepwise(
        self, step: Callable[[Quantity, list[Array], Callable[[], Array]], Array]
    ) -> list[Array]:
        """The outputs, if every input is drawn, with `step(node, operands, compute)` for each."""
        values = self._start({})
        for (node, slot, reads), (dying, _) in zip(self._steps, self._plan, strict=True):
            arrays = [values[read] for read in reads]
            values[slot] = step(node, arrays, functools.partial(_compute, node, arrays))
            for read in dying:
                values[read] = None
        return [values[slot] for slot in self._outputs]

    def with_exact_zeros(self, feed: Feed, exact: Collection[Quantity]) -> list[Array]:
        """Evaluate, letting an exact zero annul an infinite or undefined factor.

        A zero is exact if it comes from a constant or from one of the leaves in `exact`. The
        derivative of sqrt(a * t) at the constant t = 0 is then 0, while that of
        sqrt(a**2 + b**2) at a = b = 0 stays undefined.
        """
        values = self._start(feed)
        zeros = [None if value is None else value == 0 for value in values]
        for leaf, slot in self.leaves:
            zeros[slot] = (values[slot] == 0) & (leaf in exact)
        with np.errstate(all="ignore"):
            for node, slot, reads in self._steps:
                arrays = [values[read] for read in reads]
                value = _compute(node, arrays)
                zero = _exact_zeros(node, arrays, [zeros[read] for read in reads])
                zeros[slot] = np.broadcast_to(zero, value.shape)
                values[slot] = np.where(zero, 0.0, value)
        return [values[slot] for slot in self._outputs]


def _signature(node: Quantity, reads: tuple[int, ...]) -> Any:
    if node.is_constant and not node.shape:
        return node.detail.tobytes()
    if not reads or node.op.name == "input":
        return node
    detail = node.detail.tobytes() if isinstance(node.detail, np.ndarray) else node.detail
    return node.op, reads, node.shape, detail


def _holds(buffer: Array, arrays: list[Array]) -> bool:
    shape = buffer.shape
    for array in arrays:
        if array.shape != shape and (array.size > 1 or array.ndim > len(shape)):
            lengths = zip(array.shape[::-1], shape[::-1], strict=False)
            if array.ndim > len(shape) or any(a != 1 and a != b for a, b in lengths):
                return False
    return True


def _compute(node: Quantity, arrays: list[Array]) -> Array:
    op = node.op
    return np.asarray(op.kernel(*arrays) if op.elementwise else op.kernel(node, *arrays))


def _exact_zeros(node: Quantity, arrays: list[Array], zeros: list[Any]) -> Any:
    name = node.op.name
    if name == "multiply":
        return zeros[0] | zeros[1]
    if name in ("add", "subtract"):
        return zeros[0] & zeros[1]
    if name in ("divide", "negative", "sqrt", "square", "absolute"):
        return zeros[0]
    if name == "where":
        return np.where(arrays[0], zeros[1], zeros[2]) & ~np.isnan(arrays[0])
    if name in ("reshape", "broadcast", "take", "scatter", "concatenate", "sum", "matmul"):
        return _compute(node, [np.asarray(~zero, dtype=float) for zero in zeros]) == 0
    return False


def first_invalid(outputs: Sequence[Quantity], feed: Feed) -> tuple[Quantity, list[float]]:
    """For one trial with a non-finite output: the step that caused it, and its operands there."""
    nodes = walk(outputs)
    values = dict(zip(nodes, Program(nodes, rank=0)(feed), strict=True))

    def invalid(node: Quantity) -> bool:
        return not np.isfinite(values[node]).all()

    node = next(filter(invalid, outputs))
    while node.op.name != "input":
        operands = node.operands
        if node.op.name == "where" and not node.shape and not invalid(operands[0]):
            operands = (operands[1] if values[operands[0]] else operands[2],)
        causes = [operand for operand in operands if invalid(operand) and not operand.is_constant]
        if not causes:
            break
        node = causes[0]
    if not node.op.elementwise:
        return node, []
    where = np.flatnonzero(~np.isfinite(values[node]))[0]
    return node, [float(np.broadcast_to(values[q], node.shape).flat[where]) for q in node.operands]
