"""The nodes of the graph, and walks over them. No walk recurses, so a graph may be of any depth."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from bayesgum.graph.operations import Operation
from bayesgum.units.by_hand import NO_TRACE
from bayesgum.units.unit import NUMBER, Unit

if TYPE_CHECKING:
    from bayesgum.graph.coords.dimension import Labels

N = TypeVar("N", bound="Node")


class Node:
    """An operation applied to operands, with the shape and unit of its result.

    `detail` holds whatever else the operation needs, such as a constant's value; the table in
    `operations.py` says what. Nodes are equal only to themselves, so they serve as keys.
    `labels` names its axes and their elements, if `coords` was given somewhere below it.
    `notes` holds the code and message of each warning for the results that use the node, and
    `trace` the conversions that were made by hand on the way to it. Neither affects a value.
    Nor does `origin`, which `named.py` explains.
    """

    __slots__ = ("detail", "labels", "notes", "op", "operands", "origin", "shape", "trace", "units")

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
        self.notes: tuple[tuple[str, str], ...] = (
            (("ambiguous_unit", units.doubt),) if units.doubt else ()
        )
        self.trace = NO_TRACE
        self.labels: Labels = ()
        self.origin: Any = None

    @property
    def size(self) -> int:
        """The number of elements.

        Returns
        -------
        int
            1 for a scalar.

        Examples
        --------
        >>> import bayesgum as bg
        >>> bg.normal("x", 0, 1, shape=(2, 3)).size
        6
        """
        return math.prod(self.shape)

    @property
    def ndim(self) -> int:
        """The number of axes.

        Returns
        -------
        int
            0 for a scalar.

        Examples
        --------
        >>> import bayesgum as bg
        >>> bg.normal("x", 0, 1, shape=(2, 3)).ndim
        2
        """
        return len(self.shape)

    @property
    def is_constant(self) -> bool:
        """Whether the value is known exactly. It is then the array in `detail`."""
        return self.op.name == "constant"

    @property
    def is_custom(self) -> bool:
        """Whether `detail` is a `CustomOp`. Saved files call that operation "rule"."""
        return self.op.name == "rule"

    @property
    def has_jumps(self) -> bool:
        """Whether the step's value jumps, so that a constant derivative does not make it linear."""
        return bool(self.detail.stepped if self.is_custom else self.op.stepped)


def walk(
    roots: Iterable[N],
    *,
    parameters: bool | Collection[Any] = False,
    stop: Collection[Any] = (),
    origins: bool = False,
) -> list[N]:
    """Return the nodes under `roots` in topological order: each one after its operands.

    The walk includes the nodes in `stop`, but not their operands. Nor does it enter an input's
    parameters, unless `parameters` is True or contains that input. With `origins`, a node's origin
    stands in the place of its operands.
    """
    order: list[N] = []
    seen: set[Node] = set()
    # Depth first. Each entry is a node, and an iterator over the operands still to be visited.
    stack: list[tuple[Any, Iterator[N]]] = [(None, iter(roots))]
    while stack:
        for node in stack[-1][1]:
            if node in seen:
                continue
            seen.add(node)
            if origins and node.origin is not None and node not in stop:
                stack.append((node, iter([node.origin])))
                break
            if node.operands and node not in stop:
                enter = parameters if isinstance(parameters, bool) else node in parameters
                if enter or node.op.name != "input":
                    stack.append((node, iter(node.operands)))
                    break
            order.append(node)
        else:
            order.append(stack.pop()[0])
    return order[:-1]  # The last is the None that stood for the parent of the roots.


def downstream(roots: Iterable[N], sources: Iterable[Any]) -> list[N]:
    """Return the nodes under `roots` that are `sources` or depend on them, in topological order."""
    reached = set(sources)
    found = []
    for node in walk(roots, stop=frozenset(reached)):
        if node in reached or (node.op.name != "input" and not reached.isdisjoint(node.operands)):
            reached.add(node)
            found.append(node)
    return found


def leaves_of(nodes: Iterable[N]) -> list[N]:
    """Select the inputs and placeholders: the nodes whose values must be supplied."""
    return [node for node in nodes if node.op.name in ("input", "placeholder")]


def element_names(name: str, shape: tuple[int, ...]) -> list[str]:
    """Name each element: `theta[0]`, `theta[1]`, ... for a vector, and `theta` for a scalar."""
    if not shape:
        return [name]
    starts = [f"{name}[{''.join(f'{i},' for i in index)}" for index in np.ndindex(*shape[:-1])]
    return [f"{start}{last}]" for start in starts for last in range(shape[-1])]
