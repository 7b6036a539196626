"""Derivatives of quantities, as quantities. PyTensor differentiates."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesgum.graph.node import downstream, walk
from bayesgum.graph.quantity import Quantity, build, literal, placeholder
from bayesgum.graph.rewriting import simplified, substitute

# PyTensor's gradient recurses, so it is handed the graph in pieces of this many nodes. Pieces
# of the same form, as a loop makes them, are differentiated once.
_PIECE = 48

#: A node of a piece: name, shape, detail, operands by position, and whether a cotangent enters.
_Step = tuple[str, tuple[int, ...], Any, tuple[int, ...], bool]


def pullback(
    outputs: Sequence[Quantity], cotangents: Sequence[Quantity], wrt: Sequence[Quantity]
) -> list[Quantity]:
    """The gradient of Σ cotangent · output with respect to each of `wrt`."""
    sources = set(wrt)
    nodes = downstream(outputs, sources)
    active = set(nodes)
    gradient: dict[Quantity, Quantity] = {}

    def accumulate(node: Quantity, term: Quantity) -> None:
        gradient[node] = simplified("add", [gradient[node], term]) if node in gradient else term

    for output, cotangent in zip(outputs, cotangents, strict=True):
        accumulate(output, cotangent)
    inner = [node for node in nodes if node not in sources]
    for end in range(len(inner), 0, -_PIECE):
        piece = inner[max(end - _PIECE, 0) : end]
        members = set(piece)
        edge = list(dict.fromkeys(q for node in piece for q in node.operands if q not in members))
        position = {node: index for index, node in enumerate(edge + piece)}
        steps = tuple(
            (n.op.name, n.shape, _frozen(n.detail), tuple(position[q] for q in n.operands), n in gradient)
            for n in piece
        )
        values, seeds, terms = _differentiated(tuple((q.shape, q in active) for q in edge), steps)
        bound = dict(zip(values, edge + piece, strict=True))
        bound.update(zip(seeds, (gradient[n] for n in piece if n in gradient), strict=True))
        for node, term in zip((q for q in edge if q in active), _bind(terms, bound), strict=True):
            accumulate(node, term)
    return [gradient[q] if q in gradient else literal(np.zeros(q.shape)) for q in wrt]


def pushforward(
    outputs: Sequence[Quantity], wrt: Sequence[Quantity], tangents: Sequence[Quantity]
) -> list[Quantity]:
    """Each output's derivative along the `tangents` of `wrt`: the pullback of a pullback."""
    seeds = [placeholder(output.shape) for output in outputs]
    changes = pullback(pullback(outputs, seeds, wrt), tangents, seeds)
    return substitute(changes, {seed: literal(np.ones(seed.shape)) for seed in seeds})


def _frozen(detail: Any) -> Any:
    if isinstance(detail, np.ndarray):
        return "positions", detail.shape, detail.astype(np.int64).tobytes()
    return detail


def _thawed(detail: Any) -> Any:
    if isinstance(detail, tuple) and detail[:1] == ("positions",):
        return np.frombuffer(detail[2], dtype=np.int64).reshape(detail[1]).copy()
    return detail


@functools.lru_cache(maxsize=256)
def _differentiated(
    edge: tuple[tuple[tuple[int, ...], bool], ...], steps: tuple[_Step, ...]
) -> tuple[list[Quantity], list[Quantity], list[Quantity]]:
    """Placeholders for a piece's values and cotangents, and its gradients in terms of them."""
    import pytensor
    import pytensor.tensor as pt

    from bayesgum.graph.lowering import lift, lower

    nodes = [placeholder(shape) for shape, _ in edge]
    tensors: dict[Any, Any] = {q: pt.tensor(dtype="float64", shape=q.shape) for q in nodes}
    for name, shape, detail, reads, _ in steps:
        nodes.append(build(name, [nodes[read] for read in reads], shape, detail=_thawed(detail)))
    variables = lower(nodes, tensors)
    values = [placeholder(node.shape) for node in nodes]
    lifted: dict[Any, Any] = dict(zip(variables[::-1], values[::-1], strict=True))
    seeds, cost = [], pt.constant(0.0, dtype="float64")
    for variable, (_, shape, _, _, seeded) in zip(variables[len(edge) :], steps, strict=True):
        if seeded:
            seed = pt.tensor(dtype="float64", shape=shape)
            seeds.append(lifted.setdefault(seed, placeholder(shape)))
            cost = cost + (seed * variable).sum()
    wrt = [variable for variable, (_, active) in zip(variables, edge, strict=False) if active]
    gradients = pytensor.grad(cost, wrt, disconnected_inputs="ignore", return_disconnected="zero")
    return values, seeds, lift(list(gradients), lifted)


def _bind(terms: list[Quantity], bound: dict[Quantity, Quantity]) -> list[Quantity]:
    for node in walk(terms):
        if node not in bound:
            operands = [bound[operand] for operand in node.operands]
            if node.is_constant:
                bound[node] = node
            elif node.op.elementwise:
                bound[node] = simplified(node.op.name, operands)
            else:
                bound[node] = build(node.op.name, operands, node.shape, detail=node.detail)
    return [bound[term] for term in terms]
