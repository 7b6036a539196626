"""A small graph written out element by element, for functions that are called many times.

On a few elements, NumPy spends its time on broadcasting, and on the zeros and ones of a
derivative. Written out, each step is one operation on whole rows of trials, and what is constant
has been worked out beforehand.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from bayesgum.graph.node import walk
from bayesgum.graph.operations import OPERATIONS
from bayesgum.graph.quantity import Quantity

#: For each element of a quantity, in C order, the number of the value that it is.
Places = list[int]

# On NumPy's scalars the operators are ten times as quick as the functions.
_KERNELS: dict[str, Callable[..., Any]] = {
    **{name: operation.kernel for name, operation in OPERATIONS.items()},
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
}
_IN_PLACE = {
    "add": operator.iadd,
    "subtract": operator.isub,
    "multiply": operator.imul,
    "divide": operator.itruediv,
}
_POWERS = {2.0: "square", -1.0: "reciprocal"}


class Unrolling:
    """Steps in the making. Each value has a number; the first `arguments` of them are supplied.

    In a `derivative`, a constant zero annuls even an infinite or undefined factor.
    """

    def __init__(self, arguments: int) -> None:
        self._arguments = arguments
        self._numbers: dict[Any, int] = {}
        self._constants: dict[int, float] = {}
        self._multiples: dict[int, tuple[int, float]] = {}
        self._steps: dict[int, tuple[str, tuple[int, ...]]] = {}

    def constant(self, value: float) -> int:
        number = self._number(value.hex())
        self._constants[number] = value
        return number

    def step(self, name: str, reads: tuple[int, ...], derivative: bool = False) -> int:
        """An elementwise operation."""
        if derivative and name == "negative":
            name, reads = "multiply", (*reads, self.constant(-1.0))
        if not self._constants.keys().isdisjoint(reads):
            known: list[Any] = [self._constants.get(read) for read in reads]
            zero = known[0] == 0 or (name == "multiply" and known[-1] == 0)
            if derivative and zero and name in ("multiply", "divide"):
                return self.constant(0.0)
            if None not in known:
                with np.errstate(all="ignore"):
                    return self.constant(float(_KERNELS[name](*map(np.float64, known))))
            if derivative and (scaled := self._rescaled(name, reads, known)) is not None:
                return scaled
            if (shorter := self._shortened(name, reads, known[0], known[-1])) is not None:
                return shorter
        number = self._number((name, reads))
        self._steps[number] = name, reads
        return number

    def reduced(self, name: str, terms: Places) -> int:
        return functools.reduce(lambda a, b: self.step(name, (a, b)), terms)

    def write(
        self, outputs: Sequence[Quantity], places: dict[Quantity, Places], derivative: bool = False
    ) -> Places:
        """The outputs' elements in turn. `places` holds those of the leaves, and is added to."""
        for node in walk(outputs, stop=places):
            if node not in places:
                places[node] = self._written(node, [places[q] for q in node.operands], derivative)
        return [place for output in outputs for place in places[output]]

    def finished(self, outputs: Places) -> Unrolled:
        return Unrolled(self._arguments, self._constants, self._steps, outputs)

    def _number(self, key: Any) -> int:
        return self._numbers.setdefault(key, self._arguments + len(self._numbers))

    def _written(self, node: Quantity, operands: list[Places], derivative: bool) -> Places:
        name = node.op.name
        if node.op.elementwise or name == "broadcast":
            spread = [_spread(p, q, node) for p, q in zip(operands, node.operands, strict=True)]
            if name == "broadcast":
                return spread[0]
            return [self.step(name, reads, derivative) for reads in zip(*spread, strict=True)]
        if name == "constant":
            return [self.constant(value) for value in node.detail.ravel().tolist()]
        if name in ("reshape", "concatenate"):
            return [place for operand in operands for place in operand]
        if name == "take":
            return [operands[0][index] for index in node.detail.ravel().tolist()]
        sums = self._terms(node, operands, derivative)
        return [self.reduced("add", terms or [self.constant(0.0)]) for terms in sums]

    def _terms(self, node: Quantity, operands: list[Places], derivative: bool) -> list[Places]:
        """For each element of a sum, a scatter or a matrix product: what is added to make it."""
        first, shape = operands[0], node.operands[0].shape
        if node.op.name == "matmul":
            inner, width = shape[1], node.shape[1]
            return [
                [
                    self.step("multiply", pair, derivative)
                    for pair in zip(first[i * inner :][:inner], operands[1][j::width], strict=True)
                ]
                for i, j in np.ndindex(*node.shape)
            ]
        if node.op.name == "scatter":
            targets = node.detail.ravel().tolist()
        elif node.size == 1:
            return [first]
        else:
            kept = np.expand_dims(np.arange(node.size).reshape(node.shape), node.detail)
            targets = np.broadcast_to(kept, shape).ravel().tolist()
        terms: list[Places] = [[] for _ in range(node.size)]
        for target, place in zip(targets, first, strict=True):
            terms[target].append(place)
        return terms

    def _rescaled(self, name: str, reads: tuple[int, ...], known: list[Any]) -> int | None:
        """A run of constant factors, as the chain rule leaves them, made into one."""
        if name == "multiply":
            value, factor = (reads[0], known[1]) if known[0] is None else (reads[1], known[0])
        elif name == "divide" and known[1]:
            value, factor = reads[0], 1 / known[1]
        else:
            return None
        value, earlier = self._multiples.get(value, (value, 1.0))
        if not 1e-100 < abs(factor := factor * earlier) < 1e100:
            return None
        number = self.step("multiply", (value, self.constant(factor)))
        self._multiples[number] = value, factor
        return number

    def _shortened(self, name: str, reads: tuple[int, ...], first: Any, last: Any) -> int | None:
        """The same value by less work, given the `first` or `last` operand, if it is constant."""
        if name in ("multiply", "divide", "power") and last == 1:
            return reads[0]
        if name == "multiply" and first == 1:
            return reads[1]
        if name == "power" and last == 0:
            return self.constant(1.0)
        if name == "power" and last in _POWERS:
            return self.step(_POWERS[last], reads[:1])
        if name == "where" and first is not None and not np.isnan(first):
            return reads[1 if first else 2]
        if name in ("add", "subtract") and last == 0:
            return reads[0]
        return reads[1] if name == "add" and first == 0 else None


def _spread(places: Places, operand: Quantity, node: Quantity) -> Places:
    size = node.size
    if len(places) in (1, size):
        return places if len(places) == size else places * size
    return list(np.broadcast_to(np.reshape(places, operand.shape), node.shape).ravel().tolist())


class Unrolled:
    """The steps that the outputs need. Safe to call from several threads."""

    def __init__(
        self,
        arguments: int,
        constants: Mapping[int, float],
        steps: Mapping[int, tuple[str, tuple[int, ...]]],
        outputs: Places,
    ) -> None:
        # Backwards, so that a value's cell passes to an earlier one where the value is made. Few
        # rows are then alive at once, and they stay in the processor's cache.
        cells = {number: number for number in range(arguments)}
        cells.update({number: arguments + at for at, number in enumerate(constants)})
        self._cells: list[Any] = [np.array(value) for value in constants.values()]
        free: list[int] = []

        def cell(number: int) -> int:
            if number not in cells:
                if not free:
                    free.append(arguments + len(self._cells))
                    self._cells.append(None)
                cells[number] = free.pop()
            return cells[number]

        def is_spent(number: int) -> bool:
            """Read for the last time, and a scalar or a row of its own, as a ufunc returns."""
            maker = OPERATIONS[steps[number][0]].kernel if number in steps else None
            return number not in cells and isinstance(maker, np.ufunc)

        self._outputs = [cell(number) for number in outputs]
        self._steps = []
        for number, (name, reads) in reversed(list(steps.items())):
            if number in cells:
                if name in ("add", "multiply") and is_spent(reads[1]):
                    reads = reads[::-1]
                in_place = name in _IN_PLACE and is_spent(reads[0])
                free.append(target := cells[number])
                at = [cell(read) for read in reads]
                read = operator.itemgetter(*at if len(at) > 1 else [slice(at[0], at[0] + 1)])
                self._steps.append(((_IN_PLACE if in_place else _KERNELS)[name], target, read))
        self._steps.reverse()
        self._chooses = any(kernel is _KERNELS["where"] for kernel, _, _ in self._steps)

    def __call__(self, arguments: Sequence[Any]) -> list[Any]:
        """Arguments and outputs are rows of one length, or NumPy scalars where all trials agree."""
        cells = [*arguments, *self._cells]
        with np.errstate(all="ignore"):
            for kernel, target, read in self._steps:
                cells[target] = kernel(*read(cells))
        return [cells[at] for at in self._outputs]

    def may_annul_more(self, outputs: list[Any]) -> bool:
        """Whether an undefined derivative may be due to a zero that only some trials choose."""
        return self._chooses and not all(np.isfinite(output).all() for output in outputs)
