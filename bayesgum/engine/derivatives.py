"""Reverse- and forward-mode derivatives of quantities, as new quantities.

PyTensor differentiates, and `lowering` reads its result back as a graph of ours.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesgum.engine.pytensor_import import import_pytensor
from bayesgum.graph.node import downstream
from bayesgum.graph.quantity import Quantity, build, literal, placeholder
from bayesgum.graph.rewriting import bind, build_simplified, substitute

# PyTensor's gradient recurses, so it is handed the graph in pieces of this many nodes. Pieces
# of the same form, as a loop makes them, are differentiated once.
_PIECE_SIZE = 48


class _Step(NamedTuple):
    """A node of a piece, in a form that can be a key of the cache."""

    name: str
    shape: tuple[int, ...]
    detail: Any
    #: The operands' positions among the piece's arguments followed by its steps.
    operands: tuple[int, ...]
    has_cotangent: bool


def pullback(
    outputs: Sequence[Quantity], cotangents: Sequence[Quantity], wrt: Sequence[Quantity]
) -> list[Quantity]:
    """Return the gradient of Σ cotangent · output with respect to each of `wrt` (reverse mode)."""
    sources = set(wrt)
    nodes = downstream(outputs, sources)
    active = set(nodes)
    gradient: dict[Quantity, Quantity] = {}

    def accumulate(terms: Iterable[tuple[Quantity, Quantity]]) -> None:
        for node, term in terms:
            earlier = gradient.get(node)
            gradient[node] = term if earlier is None else build_simplified("add", [earlier, term])

    accumulate(zip(outputs, cotangents, strict=True))
    for piece in _split_into_pieces([node for node in nodes if node not in sources]):
        if (node := piece[0]).is_custom:
            positions = [index for index, q in enumerate(node.operands) if q in active]
            terms = node.detail.pullback(node, gradient[node], positions)
            accumulate(zip((node.operands[index] for index in positions), terms, strict=True))
        else:
            accumulate(_pull_back_piece(piece, gradient, active))
    return [gradient[q] if q in gradient else literal(np.zeros(q.shape)) for q in wrt]


def pushforward(
    outputs: Sequence[Quantity], wrt: Sequence[Quantity], tangents: Sequence[Quantity]
) -> list[Quantity]:
    """Return each output's derivative along the `tangents` of `wrt` (forward mode).

    A pullback is linear in its cotangents, so pulling it back to them transposes it.
    """
    seeds = [placeholder(output.shape) for output in outputs]
    changes = pullback(pullback(outputs, seeds, wrt), tangents, seeds)
    return substitute(changes, {seed: literal(np.ones(seed.shape)) for seed in seeds})


def _split_into_pieces(nodes: list[Quantity]) -> list[list[Quantity]]:
    """Cut a topological order into runs, and return the last run first. Custom ops stand alone."""
    pieces: list[list[Quantity]] = []
    for node in reversed(nodes):
        if (
            not pieces
            or len(pieces[-1]) == _PIECE_SIZE
            or node.is_custom
            or pieces[-1][0].is_custom
        ):
            pieces.append([])
        pieces[-1].append(node)
    return [piece[::-1] for piece in pieces]


def _pull_back_piece(
    piece: list[Quantity], gradient: dict[Quantity, Quantity], active: set[Quantity]
) -> list[tuple[Quantity, Quantity]]:
    """Return what a piece adds to the gradient of each `active` node that it reads."""
    members = set(piece)
    arguments = list(dict.fromkeys(q for n in piece for q in n.operands if q not in members))
    position = {node: index for index, node in enumerate(arguments + piece)}
    steps = tuple(
        _Step(
            node.op.name,
            node.shape,
            _to_hashable(node.detail),
            tuple(position[q] for q in node.operands),
            node in gradient,
        )
        for node in piece
    )
    values, seeds, terms = _differentiate(tuple((q.shape, q in active) for q in arguments), steps)
    bound = dict(zip(values, arguments + piece, strict=True))
    bound.update(zip(seeds, (gradient[n] for n in piece if n in gradient), strict=True))
    return list(zip((q for q in arguments if q in active), bind(terms, bound), strict=True))


def _to_hashable(detail: Any) -> Any:
    if isinstance(detail, np.ndarray):
        return "positions", detail.shape, detail.astype(np.int64).tobytes()
    return detail


def _from_hashable(detail: Any) -> Any:
    if isinstance(detail, tuple) and detail[:1] == ("positions",):
        return np.frombuffer(detail[2], dtype=np.int64).reshape(detail[1]).copy()
    return detail


@functools.lru_cache(maxsize=256)
def _differentiate(
    arguments: tuple[tuple[tuple[int, ...], bool], ...], steps: tuple[_Step, ...]
) -> tuple[list[Quantity], list[Quantity], list[Quantity]]:
    """Differentiate a piece with PyTensor. Each argument is a shape, and whether it is active.

    Returns placeholders for the values of the arguments and steps, placeholders for the steps'
    cotangents, and the active arguments' gradients in terms of both.
    """
    pytensor = import_pytensor()
    import pytensor.tensor as pt

    from bayesgum.engine.lowering import lift, lower

    nodes = [placeholder(shape) for shape, _ in arguments]
    tensors: dict[Any, Any] = {q: pt.tensor(dtype="float64", shape=q.shape) for q in nodes}
    for step in steps:
        operands = [nodes[index] for index in step.operands]
        nodes.append(build(step.name, operands, step.shape, detail=_from_hashable(step.detail)))
    variables = lower(nodes, tensors)
    values = [placeholder(node.shape) for node in nodes]
    # In reverse, so that a variable which several nodes share stands for the first of them.
    known: dict[Any, Any] = dict(zip(variables[::-1], values[::-1], strict=True))
    seeds, cost = [], pt.constant(0.0, dtype="float64")
    for variable, step in zip(variables[len(arguments) :], steps, strict=True):
        if step.has_cotangent:
            seed = pt.tensor(dtype="float64", shape=step.shape)
            seeds.append(known.setdefault(seed, placeholder(step.shape)))
            cost = cost + (seed * variable).sum()
    wrt = [variable for variable, (_, active) in zip(variables, arguments, strict=False) if active]
    gradients = pytensor.grad(cost, wrt, disconnected_inputs="ignore", return_disconnected="zero")
    return values, seeds, lift(list(gradients), known)
