"""Which elements of its inputs a quantity depends on, by the form of its graph."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.graph.input import Input
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity, build, call


def find_used_elements(roots: Sequence[Quantity]) -> dict[Input, Array]:
    """Mark, for each input under `roots`, the elements that can change any of their values.

    Each mask has its input's shape. A custom op counts as using all of its operands, unless it
    says that it `is_elementwise`, or that it holds separate problems.
    """
    nodes = walk(roots)
    used = {root: np.ones(root.shape, dtype=bool) for root in roots}
    for node in reversed(nodes):
        if isinstance(node, Input) or not node.operands:
            continue
        for operand, mask in zip(node.operands, _trace_back(node, used.pop(node)), strict=True):
            used[operand] = used.get(operand, False) | mask
    return {node: np.asarray(used[node]) for node in nodes if isinstance(node, Input)}


def narrow(root: Quantity) -> Quantity:
    """Rebuild a plain graph so that its elementwise steps compute only what `root` needs."""
    nodes = walk([root])
    needed = {root: np.arange(root.size)}
    sources: dict[Quantity, list[Array]] = {}
    for node in reversed(nodes):
        if node in needed and (found := _find_sources(node, needed[node])):
            sources[node] = found
            for operand, own in zip(node.operands, found, strict=True):
                if own.size:
                    needed[operand] = np.union1d(needed.get(operand, own), own)
    narrowed: dict[Quantity, Quantity] = {}
    for node in filter(needed.__contains__, nodes):
        if node not in sources:
            narrowed[node] = node.take_flat(needed[node])
            continue
        parts = [
            narrowed[operand].take_flat(np.searchsorted(needed[operand], own))
            for operand, own in zip(node.operands, sources[node], strict=True)
            if own.size
        ]
        if node.op.elementwise:
            narrowed[node] = build(node.op.name, parts, detail=node.detail)
        else:
            narrowed[node] = call("concatenate", parts) if len(parts) > 1 else parts[0]
    return narrowed[root].reshape(root.shape)


def _find_sources(node: Quantity, positions: Array) -> list[Array]:
    """Return where each operand holds these ascending elements. Empty if they mix many."""
    name, operands = node.op.name, node.operands
    if node.op.elementwise or name == "broadcast":
        return [np.broadcast_to(q.positions(), node.shape).flat[positions] for q in operands]
    if name == "reshape":
        return [positions]
    if name == "take":
        return [np.ravel(node.detail)[positions] % operands[0].size]
    if name == "concatenate":
        ends = np.cumsum([q.size for q in operands])
        parts = np.split(positions, np.searchsorted(positions, ends[:-1]))
        return [part - (end - q.size) for part, end, q in zip(parts, ends, operands, strict=True)]
    return []


def _trace_back(node: Quantity, mask: Array) -> list[Array]:
    """Return the elements of each operand on which the marked elements of `node` depend."""
    name, operands = node.op.name, node.operands
    first = operands[0]
    if name == "where" and first.is_constant:
        masks = [mask, mask & (first.detail != 0), mask & (first.detail == 0)]
        return [_undo_broadcast(x, q.shape) for x, q in zip(masks, operands, strict=True)]
    if node.op.elementwise or name == "broadcast" or getattr(node.detail, "is_elementwise", False):
        return [_undo_broadcast(mask, operand.shape) for operand in operands]
    if name == "reshape":
        return [np.reshape(mask, first.shape)]
    if name == "take":
        taken = np.zeros(first.size, dtype=bool)
        taken[node.detail[mask]] = True
        return [taken.reshape(first.shape)]
    if name == "scatter":
        return [np.ravel(mask)[node.detail].reshape(first.shape)]
    if name == "concatenate":
        parts = np.split(mask, np.cumsum([operand.size for operand in operands])[:-1])
        return [part.reshape(q.shape) for part, q in zip(parts, operands, strict=True)]
    if name == "sum":
        return [np.broadcast_to(np.expand_dims(mask, node.detail), first.shape)]
    if name == "matmul":
        a, b = (q.detail != 0 if q.is_constant else np.ones(q.shape, bool) for q in operands)
        return [mask @ b.T, a.T @ mask]
    count = node.detail.count_separate(node) if node.is_custom else 1
    if any(operand.size % count for operand in operands):
        count = 1
    problems = np.reshape(mask, (count, -1)).any(axis=1)
    return [np.repeat(problems, q.size // count).reshape(q.shape) for q in operands]


def _undo_broadcast(mask: Array, shape: tuple[int, ...]) -> Array:
    """Mark each element of an array of `shape` that is broadcast to any marked element."""
    mask = np.any(mask, axis=tuple(range(np.ndim(mask) - len(shape))))
    return np.any(mask, axis=tuple(i for i, n in enumerate(shape) if n == 1), keepdims=True)
