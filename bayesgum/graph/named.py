"""Named constants, and how a graph remembers what was made from them.

Steps on constants are computed at once, so the methods meet only plain numbers, named or not. A
node that was simplified in that way keeps its `origin`: the step as it was stated, over the
`NamedConstant`s. Equations are typeset from the origins, and `restating` computes them anew.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from bayesgum.graph.node import Node, walk
from bayesgum.graph.operations import OPERATIONS


class NamedConstant(Node):
    """The origin of a constant that has a `name`. Its one operand defines its value."""

    def __init__(self, name: str, value: Node, fixed_as: str = "", is_buried: bool = False) -> None:
        super().__init__(OPERATIONS["reshape"], (stated(value),), value.shape, value.units)
        self.name, self.labels = name, value.labels
        #: What its numbers were copied into, if anything. A new value would not reach that copy.
        self.fixed_as = fixed_as
        #: Whether such a copy is in a formula, so that not even predictions could follow.
        self.is_buried = is_buried


def stated(node: Any) -> Any:
    """Return a constant as it was stated: its origin, if it has one. Leave any other node."""
    return node.origin if node.origin is not None and node.is_constant else node


def find_named(roots: Iterable[Any], stop: Any = (), parameters: bool = True) -> list[Any]:
    """Return the `NamedConstant`s under `roots`."""
    nodes = walk(roots, parameters=parameters, stop=stop, origins=True)
    return [node for node in nodes if isinstance(node, NamedConstant)]


def fix(node: Any, use: str, in_formula: bool = False) -> None:
    """Record that the numbers of `node` were copied for some `use`, without its origin."""
    for constant in find_named([node], parameters=False) if node.origin is not None else ():
        if not constant.is_buried:
            constant.fixed_as, constant.is_buried = use, in_formula


def fix_unreached(arguments: Iterable[Any], result: Any, use: str) -> None:
    """Fix the constants among a function's `arguments` that its `result` does not lead back to."""
    linked = [x for x in arguments if isinstance(x, Node) and stated(x) is not x]
    if linked and isinstance(result, Node):
        reached = set(walk([result], stop={x.origin for x in linked}, origins=True))
        for argument in linked:
            if argument.origin not in reached:
                fix(argument, use, in_formula=True)
