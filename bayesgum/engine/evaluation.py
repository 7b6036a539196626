"""Evaluate a graph with NumPy, for many trials at once."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.graph.custom_op import trial_count
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity

#: The array of each leaf.
Feed = Mapping[Any, Array]
#: Takes an input and the arrays of its parameters, and returns a new array of draws.
Draw = Callable[[Any, list[Array]], Array]

# Up to this many numbers a step, reusing memory costs more than it saves. Optimisers and root
# finders make thousands of such calls.
_MAX_SMALL_STEP = 256
# With this many times more elements than trials, NumPy's inner loop should run over the elements.
_LONG_VECTOR_RATIO = 4


class _Step(NamedTuple):
    node: Quantity
    #: Where the result goes, and where the operands are, in the list of values.
    slot: int
    reads: tuple[int, ...]


class Program:
    """The steps that compute `outputs` from the leaves. Safe to call from several threads.

    Arrays have a quantity's own axes first, then `rank` axes of trials, which may have length
    one. Repeated subexpressions are computed once, and a temporary is overwritten by the step
    that reads it last. Inputs in `drawn` are steps too, drawn only when they are needed, so a
    long sum never holds all its terms.

    Attributes
    ----------
    leaves : list of (Quantity, int)
        The nodes that a feed must supply, with their slots.
    width, cost : int
        For one trial, the most numbers that are held at once, and the numbers computed in all.
        Monte Carlo sizes its blocks by them, so a change here would change its draws.
    """

    def __init__(
        self, outputs: Sequence[Quantity], rank: int = 1, drawn: Collection[Quantity] = ()
    ) -> None:
        self.rank = rank
        self.leaves: list[tuple[Quantity, int]] = []
        self._constants: list[Any] = []
        self._steps: list[_Step] = []
        slots: dict[Quantity, int] = {}
        known: dict[Any, int] = {}
        drawn = frozenset(drawn)
        for node in walk(outputs, parameters=drawn):
            is_step = node in drawn if node.op.name == "input" else bool(node.operands)
            reads = tuple(slots[operand] for operand in node.operands) if is_step else ()
            if node.op.view and node.shape == node.operands[0].shape:
                slots[node] = reads[0]  # It only changes the unit.
                continue
            key = _expression_key(node, reads)
            if key not in known:
                known[key] = self._add_slot(node, reads, is_step)
            slots[node] = known[key]
        self._outputs = [slots[node] for node in outputs]
        self._plan_memory()

    def _add_slot(self, node: Quantity, reads: tuple[int, ...], is_step: bool) -> int:
        slot = len(self._constants)
        padded = node.shape + (1,) * self.rank
        self._constants.append(node.detail.reshape(padded) if node.is_constant else None)
        if is_step:
            self._steps.append(_Step(node, slot, reads))
        elif not node.is_constant:
            self.leaves.append((node, slot))
        return slot

    def _plan_memory(self) -> None:
        """Find the slots that each step reads last, and one that it may overwrite."""
        readers = Counter(slot for step in self._steps for slot in step.reads)
        readers.update(self._outputs)
        # Only an array that a step has made afresh, and that no view shares, may be overwritten.
        fresh = {slot for n, slot, _ in self._steps if n.op.elementwise or n.op.name == "input"}
        writable = fresh - {reads[0] for node, _, reads in self._steps if node.op.view}
        sizes = {slot: node.size for node, slot, _ in self._steps}
        self._plan: list[tuple[list[int], int | None]] = []
        live = peak = 0
        for node, _, reads in self._steps:
            readers.subtract(reads)
            freed = [slot for slot in set(reads) if not readers[slot]]
            spare = next((slot for slot in reads if slot in freed and slot in writable), None)
            self._plan.append((freed, spare))
            peak = max(peak, live + node.size)
            live += node.size - sum(sizes.get(slot, 0) for slot in freed)
        self.width = max(peak + sum(leaf.size for leaf, _ in self.leaves), 1)
        self.cost = max(sum(sizes.values()), 1)
        self._largest_step = max(sizes.values(), default=1)

    def __call__(self, feed: Feed, draw: Draw | None = None) -> list[Array]:
        """Compute the outputs' arrays. Invalid operations give NaN or infinity, with no warning."""
        values = self._initial_values(feed)
        with np.errstate(all="ignore"):
            if draw is None and self.rank and self._is_small(values):
                for kernel, slot, reads in self._bound_kernels:
                    values[slot] = kernel(*[values[read] for read in reads])
                return [values[slot] for slot in self._outputs]
            for (node, slot, reads), (freed, spare) in zip(self._steps, self._plan, strict=True):
                arrays = [values[read] for read in reads]
                kernel = node.op.kernel
                if draw is not None and node.op.name == "input":
                    values[slot] = draw(node, arrays)
                elif not isinstance(kernel, np.ufunc) or not self.rank:
                    values[slot] = node.op.compute(node, arrays)
                elif spare is not None and _has_result_shape(values[spare], arrays):
                    values[slot] = kernel(*arrays, out=values[spare])
                elif node.shape and node.size > _LONG_VECTOR_RATIO * trial_count(arrays):
                    values[slot] = kernel(*arrays, order="F")
                else:
                    values[slot] = kernel(*arrays)
                for read in freed:
                    values[read] = None
        return [values[slot] for slot in self._outputs]

    def _is_small(self, values: list[Any]) -> bool:
        trials = trial_count([values[slot] for _, slot in self.leaves])
        return trials * self._largest_step <= _MAX_SMALL_STEP

    @functools.cached_property
    def _bound_kernels(self) -> list[tuple[Callable[..., Array], int, tuple[int, ...]]]:
        return [
            (n.op.kernel if n.op.elementwise else functools.partial(n.op.kernel, n), slot, reads)
            for n, slot, reads in self._steps
        ]

    def _initial_values(self, feed: Feed) -> list[Any]:
        values = self._constants.copy()
        for leaf, slot in self.leaves:
            values[slot] = feed[leaf]
        return values

    def stepwise(self, step: Callable[[Quantity, list[Array]], Array]) -> list[Array]:
        """Compute the outputs with `step(node, operands)` for each step. All inputs are drawn."""
        values = self._initial_values({})
        for (node, slot, reads), (freed, _) in zip(self._steps, self._plan, strict=True):
            values[slot] = step(node, [values[read] for read in reads])
            for read in freed:
                values[read] = None
        return [values[slot] for slot in self._outputs]

    def with_exact_zeros(self, feed: Feed, exact: Collection[Quantity]) -> list[Array]:
        """Compute the outputs, taking an exact zero times an infinite or NaN factor as zero.

        A value is exact if it would stay the same for slightly different leaves, other than those
        in `exact`. The derivatives of sqrt(a * t) and of 1 / (1 + a / t) at the constant t = 0 are
        then 0, while that of sqrt(a**2 + b**2) at a = b = 0 stays undefined.
        """
        values = self._initial_values(feed)
        masks = [None if value is None else np.ones(value.shape, dtype=bool) for value in values]
        for leaf, slot in self.leaves:
            masks[slot] = np.full(np.shape(values[slot]), leaf in exact)
        with np.errstate(all="ignore"):
            for node, slot, reads in self._steps:
                arrays = [values[read] for read in reads]
                value = node.op.compute(node, arrays)
                are_exact = [masks[read] for read in reads]
                zero = _exact_zeros(node, arrays, are_exact)
                is_exact = zero | _stays_exact(node, value, arrays, are_exact)
                masks[slot] = np.broadcast_to(is_exact, value.shape)
                values[slot] = np.where(zero, 0.0, value)
        return [values[slot] for slot in self._outputs]


def _expression_key(node: Quantity, reads: tuple[int, ...]) -> Any:
    """Return a key that is equal for nodes which always have the same value."""
    if node.is_constant and not node.shape:
        return node.detail.tobytes()
    if not reads or node.op.name == "input":
        return node
    detail = node.detail.tobytes() if isinstance(node.detail, np.ndarray) else node.detail
    return node.op, reads, node.shape, detail


def _has_result_shape(buffer: Array, arrays: list[Array]) -> bool:
    """Return whether `buffer`, which is one of the `arrays`, has their broadcast shape."""
    return np.broadcast(*arrays).shape == buffer.shape


def _exact_zeros(node: Quantity, arrays: list[Array], exact: list[Any]) -> Any:
    """Return where one exact operand makes a product or a quotient zero, whatever the other is."""
    name = node.op.name
    if name not in ("multiply", "divide", "matmul"):
        return False
    zeros = [mask & (array == 0) for array, mask in zip(arrays, exact, strict=True)]
    if name == "multiply":
        return zeros[0] | zeros[1]
    if name == "divide":
        return zeros[0] | (exact[1] & np.isinf(arrays[1]))
    return node.op.compute(node, [np.asarray(~zero, dtype=float) for zero in zeros]) == 0


def _stays_exact(node: Quantity, value: Array, arrays: list[Array], exact: list[Any]) -> Any:
    """Return where a step's `value` is exact, given where its operands are."""
    name = node.op.name
    if name == "where":
        return np.where(arrays[0], exact[1], exact[2]) & ~np.isnan(arrays[0])
    if name in ("reshape", "broadcast", "take", "scatter", "concatenate", "sum"):
        return node.op.compute(node, [np.asarray(~mask, dtype=float) for mask in exact]) == 0
    if not node.op.elementwise:
        return False
    # An exact infinity, or an exact zero as a divisor or a base, swamps the other operand.
    swamps = [mask & np.isinf(array) for array, mask in zip(arrays, exact, strict=True)]
    if name in ("divide", "power"):
        position = int(name == "divide")
        swamps.append(exact[position] & (arrays[position] == 0))
    is_limit = np.isinf(value) | ((value == 0) & (name == "power"))
    return functools.reduce(np.logical_and, exact) | (
        functools.reduce(np.logical_or, swamps) & is_limit
    )


def first_invalid(outputs: Sequence[Quantity], feed: Feed) -> tuple[Quantity, list[float]]:
    """Trace a non-finite output of one trial back to the step that caused it.

    Returns that step and, if it is elementwise, its operands' values at the first bad element.
    """
    nodes = walk(outputs)
    values = dict(zip(nodes, Program(nodes, rank=0)(feed), strict=True))

    def invalid(node: Quantity) -> bool:
        return not np.isfinite(values[node]).all()

    node = next(filter(invalid, outputs))
    while node.op.name != "input":
        operands = node.operands
        if node.op.name == "where" and not node.shape and not invalid(operands[0]):
            # The branch that was not taken may be invalid without harm.
            operands = (operands[1] if values[operands[0]] else operands[2],)
        causes = [operand for operand in operands if invalid(operand) and not operand.is_constant]
        if not causes:
            break
        node = causes[0]
    if not node.op.elementwise:
        return node, []
    where = np.flatnonzero(~np.isfinite(values[node]))[0]
    return node, [float(np.broadcast_to(values[q], node.shape).flat[where]) for q in node.operands]
