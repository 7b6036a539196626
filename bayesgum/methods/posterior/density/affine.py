"""Write a quantity as an offset plus a sparse linear function of some inputs.

The offset and the coefficients are quantities themselves, so they may depend on other inputs.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.graph.linearity import ALWAYS_LINEAR, MOVES
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity, build, literal
from bayesgum.graph.rewriting import build_simplified

#: The index of a term at an element that does not have it.
ABSENT = -1
#: An element that depends on more effects than this makes the factorisation slower than NUTS.
MAX_TERMS = 256

_ONE = literal(1)


class TooDense(Exception):
    """An element depends on more than `MAX_TERMS` effects."""


class Term(NamedTuple):
    """`coefficient` · z[`effects`]. Both broadcast to the shape of the quantity."""

    effects: Array
    coefficient: Quantity


class Affine(NamedTuple):
    """`offset` plus the sum of the `terms`."""

    offset: Quantity
    terms: Sequence[Term] = ()


def expand(roots: Sequence[Quantity], forms: dict[Quantity, Affine]) -> list[Affine]:
    """Return the affine form of each root. `forms` holds those of the inputs, and is added to."""
    for node in walk(roots, stop=forms):
        if node not in forms and node.op.name != "input" and any(q in forms for q in node.operands):
            operands = [forms.get(operand) or Affine(operand) for operand in node.operands]
            forms[node] = Affine(
                _rebuild(node, [form.offset for form in operands]),
                _merge(_propagate_terms(node, operands)),
            )
    return [forms.get(root) or Affine(root) for root in roots]


def _rebuild(node: Quantity, operands: Sequence[Quantity]) -> Quantity:
    """Apply the operation of `node` to other operands, which broadcast to its own."""
    if node.op.elementwise:
        return build_simplified(node.op.name, operands)
    full = [
        build("broadcast", [q], own.shape) for q, own in zip(operands, node.operands, strict=True)
    ]
    return build(node.op.name, full, node.shape, detail=node.detail)


def _merge(terms: Iterable[Term]) -> list[Term]:
    merged: dict[Any, Term] = {}
    for index, coefficient in terms:
        if index.min() == index.max():
            index = np.asarray(index.flat[0])
        if (key := (index.shape, index.tobytes())) in merged:
            coefficient = build_simplified("add", [merged[key].coefficient, coefficient])
        merged[key] = Term(index, coefficient)
        if len(merged) > MAX_TERMS:
            raise TooDense
    return list(merged.values())


def _propagate_terms(node: Quantity, operands: list[Affine]) -> Iterable[Term]:
    if node.op.name == "concatenate":
        yield from _concatenate_terms(node, operands)
        return
    for position, form in enumerate(operands):
        # The other operands of a product stay, as do a divisor and a condition. Addends go.
        others = [
            other.offset if _is_factor(node, place) else literal(0)
            for place, other in enumerate(operands)
        ]
        for term in form.terms:
            if node.op.name in MOVES:
                source = node.operands[0]
                positions = _rebuild(node, [literal(source.positions())]).detail.astype(int)
                yield _take(term, source.shape, positions)
            elif node.op.elementwise or not term.effects.ndim:
                others[position] = term.coefficient
                yield Term(term.effects, _rebuild(node, others))
            elif node.is_custom:
                yield from _split_by_effect(node, position, term, others)
            else:
                yield from _contract(node, position, term, others)


def _is_factor(node: Quantity, position: int) -> bool:
    is_product = node.op.name in ("multiply", "divide", "matmul")
    # The one custom op that is expanded is the forward substitution that whitens readings.
    return is_product or ((node.op.name == "where" or node.is_custom) and position == 0)


def _take(term: Term, shape: tuple[int, ...], positions: Array) -> Term:
    index, coefficient = term
    if coefficient.size == 1:
        coefficient = coefficient.reshape(())
    else:
        coefficient = build("broadcast", [coefficient], shape).take_flat(positions)
    return Term(np.broadcast_to(index, shape).ravel()[positions], coefficient)


def _concatenate_terms(node: Quantity, operands: list[Affine]) -> Iterable[Term]:
    nothing = Term(np.asarray(ABSENT), literal(0))
    for number in range(max(len(form.terms) for form in operands)):
        terms = [form.terms[number] if number < len(form.terms) else nothing for form in operands]
        pairs = zip(terms, node.operands, strict=True)
        index = np.concatenate([np.broadcast_to(t.effects, q.shape).ravel() for t, q in pairs])
        yield Term(index, _rebuild(node, [term.coefficient for term in terms]))


def _contract(node: Quantity, position: int, term: Term, others: list[Quantity]) -> Iterable[Term]:
    """Yield one term for each addend of a sum or of a matrix product."""
    source = node.operands[position]
    if node.op.name == "sum":
        axes = list(range(source.ndim) if node.detail is None else np.atleast_1d(node.detail))
        addends = np.moveaxis(source.positions(), axes, range(len(axes))).reshape(-1, *node.shape)
        yield from (_take(term, source.shape, np.asarray(positions)) for positions in addends)
        return
    # For a matrix on the right, work on the transposes.
    turn: Callable[[Any], Any] = (lambda x: x) if position else (lambda x: x.T)
    matrix = turn(build("broadcast", [others[1 - position]], node.operands[1 - position].shape))
    used = matrix.detail != 0 if matrix.is_constant else np.ones(matrix.shape, dtype=bool)
    rows, addends = np.arange(len(used)), max(used.sum(axis=1).max(), 1)
    if len(np.unique(term.effects[term.effects != ABSENT])) <= addends:
        # Many addends share a few effects, as when correlated readings are whitened.
        yield from _split_by_effect(node, position, term, others)
        return
    for columns in np.argsort(~used, axis=1, kind="stable").T[:addends]:
        index, coefficient = _take(term, source.shape, turn(turn(source.positions())[columns]))
        index = np.where(turn(used[rows, columns][:, None]), index, ABSENT)
        factor = turn(matrix[rows, columns][:, None])
        yield Term(index, build_simplified("multiply", [factor, coefficient]))


def _split_by_effect(
    node: Quantity, position: int, term: Term, others: list[Quantity]
) -> Iterable[Term]:
    """Yield one term for each effect in the operand at `position`."""
    for effect in np.unique(term.effects[term.effects != ABSENT]):
        own = build_simplified("multiply", [term.coefficient, literal(term.effects == effect)])
        operands = [*others[:position], own, *others[position + 1 :]]
        yield Term(np.asarray(effect), _rebuild(node, operands))


def separate_scalars(root: Quantity) -> dict[Quantity, Array] | None:
    """Write `root` as a sum of uncertain scalars times constant arrays; None if it is not one."""
    scalars = {node for node in walk([root]) if node.size == 1}
    parts: dict[Quantity, dict[Quantity, Array]] = {}
    for node in walk([root], stop=scalars):
        if node.is_constant:
            parts[node] = {_ONE: node.detail}
        elif node.size == 1:
            parts[node] = {node.reshape(()): np.ones(node.shape)}
        elif found := _separate_step(node, [parts.get(q, {}) for q in node.operands]):
            parts[node] = found
        else:
            return None
    return parts[root]


def _separate_step(node: Quantity, operands: list[dict[Quantity, Array]]) -> dict[Quantity, Array]:
    name = node.op.name
    found: dict[Quantity, Array] = {}
    add = functools.partial(_add_part, found, node)
    if name in ("multiply", "matmul") or (name == "divide" and len(operands[1]) == 1):
        if math.prod(map(len, operands)) > MAX_TERMS:
            return {}
        for first, left in operands[0].items():
            for second, right in operands[1].items():
                product = build_simplified(
                    "divide" if name == "divide" else "multiply", [first, second]
                )
                add(product, [left, right])
    elif name in ALWAYS_LINEAR:
        for scalar in {scalar: None for parts in operands for scalar in parts}:
            add(scalar, [parts.get(scalar, 0.0) for parts in operands])
    return found


def _add_part(found: dict[Any, Array], node: Quantity, scalar: Quantity, arrays: list[Any]) -> None:
    found[scalar] = found.get(scalar, 0.0) + _rebuild(node, list(map(literal, arrays))).detail
