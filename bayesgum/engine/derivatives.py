"""Derivatives of quantities, as quantities. PyTensor differentiates."""

from __future__ import annotations

import contextlib
import functools
import logging
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bayesgum.graph.node import downstream
from bayesgum.graph.quantity import Quantity, build, literal, placeholder
from bayesgum.graph.rewriting import bind, build_simplified, substitute

# PyTensor's gradient recurses, so it is handed the graph in pieces of this many nodes. Pieces
# of the same form, as a loop makes them, are differentiated once.
_PIECE = 48

#: A node of a piece: name, shape, detail, operands by position, and whether a cotangent enters.
_Step = tuple[str, tuple[int, ...], Any, tuple[int, ...], bool]


@contextlib.contextmanager
def _without_compiler_notice() -> Iterator[None]:
    """PyTensor complains on import if there is no C compiler. We compile nothing."""
    logger = logging.getLogger("pytensor.configdefaults")
    logger.addFilter(drop := lambda record: "not detected" not in record.getMessage())
    try:
        yield
    finally:
        logger.removeFilter(drop)


def pullback(
    outputs: Sequence[Quantity], cotangents: Sequence[Quantity], wrt: Sequence[Quantity]
) -> list[Quantity]:
    """The gradient of Σ cotangent · output with respect to each of `wrt`."""
    sources = set(wrt)
    nodes = downstream(outputs, sources)
    active = set(nodes)
    gradient: dict[Quantity, Quantity] = {}

    def accumulate(node: Quantity, term: Quantity) -> None:
        gradient[node] = (
            build_simplified("add", [gradient[node], term]) if node in gradient else term
        )

    for output, cotangent in zip(outputs, cotangents, strict=True):
        accumulate(output, cotangent)
    inner = [node for node in nodes if node not in sources]
    for piece in _pieces(inner):
        if piece[0].is_custom:
            (ruled,) = piece
            positions = [index for index, q in enumerate(ruled.operands) if q in active]
            terms = ruled.detail.pullback(ruled, gradient[ruled], positions)
            for index, term in zip(positions, terms, strict=True):
                accumulate(ruled.operands[index], term)
            continue
        members = set(piece)
        edge = list(dict.fromkeys(q for node in piece for q in node.operands if q not in members))
        position = {node: index for index, node in enumerate(edge + piece)}
        steps = tuple(
            (
                n.op.name,
                n.shape,
                _frozen(n.detail),
                tuple(position[q] for q in n.operands),
                n in gradient,
            )
            for n in piece
        )
        values, seeds, terms = _differentiated(tuple((q.shape, q in active) for q in edge), steps)
        bound = dict(zip(values, edge + piece, strict=True))
        bound.update(zip(seeds, (gradient[n] for n in piece if n in gradient), strict=True))
        for node, term in zip((q for q in edge if q in active), bind(terms, bound), strict=True):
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
    with _without_compiler_notice():
        import pytensor
        import pytensor.tensor as pt

    from bayesgum.engine.lowering import lift, lower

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


def _pieces(nodes: list[Quantity]) -> list[list[Quantity]]:
    """Runs of nodes, last first. A node with a `Rule` stands alone."""
    pieces: list[list[Quantity]] = []
    for node in reversed(nodes):
        if (
            not pieces
            or len(pieces[-1]) == _PIECE
            or "rule" in (node.op.name, pieces[-1][0].op.name)
        ):
            pieces.append([])
        pieces[-1].append(node)
    return [piece[::-1] for piece in pieces]
