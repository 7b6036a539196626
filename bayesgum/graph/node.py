"""A node of the graph, and the walks over it. Every walk is iterative, so depth is no limit."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np

from bayesgum.graph.operations import Operation
from bayesgum.units.unit import NUMBER, Unit

N = TypeVar("N", bound="Node")


class Node:
    """An operation, its operands, a shape and a unit. Nodes are equal only to themselves."""

    __slots__ = ("detail", "op", "operands", "shape", "units")

    def __init__(
        self,
        op: Operation,
        operands: tuple[Any, ...],
        shape: tuple[int, ...],
        units: Unit = NUMBER,
        detail: Any = None,
    ) -> None:
        self.op = op
        self.operands = operands
        self.shape = shape
        self.units = units
        self.detail = detail

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def is_constant(self) -> bool:
        return self.op.name == "constant"

    @property
    def is_custom(self) -> bool:
        """Whether `detail` is a `CustomOp`. Saved files call that operation "rule"."""
        return self.op.name == "rule"


def walk(
    roots: Iterable[N], *, parameters: bool | Collection[Any] = False, stop: Collection[Any] = ()
) -> list[N]:
    """All nodes under `roots`, each after its operands.

    The walk ends at the nodes in `stop`, and at inputs unless their `parameters` are wanted:
    those of all inputs, or of the ones listed.
    """
    order: list[N] = []
    seen: set[Node] = set()
    # An entry is a node that has been opened, and those of its operands that are still to visit.
    stack: list[tuple[Any, Iterator[N]]] = [(None, iter(roots))]
    while stack:
        for node in stack[-1][1]:
            if node in seen:
                continue
            seen.add(node)
            if node.operands and node not in stop:
                opened = parameters if isinstance(parameters, bool) else node in parameters
                if opened or node.op.name != "input":
                    stack.append((node, iter(node.operands)))
                    break
            order.append(node)
        else:
            order.append(stack.pop()[0])
    order.pop()
    return order


def downstream(roots: Iterable[N], sources: Iterable[Any]) -> list[N]:
    """The nodes under `roots` that depend on any of the `sources`, those included, in order."""
    reached = set(sources)
    found = []
    for node in walk(roots, stop=frozenset(reached)):
        if node in reached or (node.op.name != "input" and not reached.isdisjoint(node.operands)):
            reached.add(node)
            found.append(node)
    return found


def leaves_of(nodes: Iterable[N]) -> list[N]:
    """Those whose values must be supplied."""
    return [node for node in nodes if node.op.name in ("input", "placeholder")]


def element_names(name: str, shape: tuple[int, ...]) -> list[str]:
    """`theta[0]`, `theta[1]`, ... for a vector; the name itself for a scalar."""
    if not shape:
        return [name]
    return [f"{name}[{','.join(map(str, index))}]" for index in np.ndindex(*shape)]
