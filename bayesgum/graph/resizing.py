"""Evaluate a formula at other rows of its data, and so perhaps at another number of them.

A node "has rows" if one of its axes runs along the data, each position depending on that row alone.
A summary of the data, such as ``x.mean()`` or ``x[0]``, has none and keeps its value: the fitted
coefficients of ``x - x.mean()`` belong to the mean of the data that they were fitted to.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity, build, describe, literal
from bayesgum.graph.restating import evaluate_stated, restate_step


class MixedRows(BayesGumError):
    """A step mixes the rows, as a cumulative sum does, or pairs them with data that stay."""


class _Rows(NamedTuple):
    """The new form of a node, and its axis along the rows; None if it is a concatenation."""

    new: Quantity
    axis: int | None
    #: For a concatenation, the old and the new flat positions, each of shape (row, column).
    places: tuple[Array, Array] | None = None


class Resizing:
    """The graph under `roots`, with other first axes for the `data`, which share one length.

    Other data stay, if the length does. Given `like`, they all take the values of that row.
    """

    def __init__(
        self,
        roots: list[Any],
        data: Mapping[Any, Quantity],
        stop: Collection[Any],
        like: int | None = None,
    ) -> None:
        self._like = like
        self._old, self._new = next((node.shape[0], len(new)) for node, new in data.items())
        self._rows = {node: _Rows(new, 0) for node, new in data.items()}
        self._dependent, self._cause = set(data), ""
        for node in walk(roots, stop={*data, *stop}, origins=True):
            sources = node.operands if node.origin is None else (node.origin,)
            if node in data or node in stop or self._dependent.isdisjoint(sources):
                continue
            self._dependent.add(node)
            try:
                if any(source in self._rows for source in sources) and (rows := self._follow(node)):
                    self._rows[node] = rows
            except MixedRows as error:  # It does no harm if the step ends in a summary.
                self._cause = self._cause or str(error)

    def is_changed(self, node: Quantity) -> bool:
        """Tell whether `node` depends on the data."""
        return node in self._dependent

    def find_axis(self, node: Quantity) -> int:
        """Return the axis of `node` that runs along the rows, counted from the last as −1."""
        if node not in self._rows or (axis := self._rows[node].axis) is None:
            raise MixedRows(self._cause or f"{describe(node)} mixes the rows")
        return axis - node.ndim

    def fit(self, node: Any, axis: int) -> Quantity:
        """Return the form of `node` that pairs with rows along `axis`, counted from the last."""
        if node in self._rows and self.find_axis(node) == axis:
            return self._rows[node].new
        value = evaluate_stated(node)
        if node not in self._rows and (value.ndim < -axis or value.shape[axis] == 1):
            return value
        if node in self._dependent:
            raise MixedRows(self._cause or f"{describe(value)} mixes the rows")
        if self._like is not None:
            return value.take_flat(value.positions().take([self._like] * self._new, axis=axis))
        if self._new == self._old:
            return value
        if value.is_constant and not np.ptp(value.detail, axis=axis).any():
            return literal(value.detail.take([0] * self._new, axis=axis), value.units)
        raise MixedRows(f"{describe(value)} has a value for each of the {self._old} readings too")

    def _follow(self, node: Any) -> _Rows | None:
        """Restate one step. Return None if its result has no rows."""
        if node.origin is not None:
            return self._rows[node.origin]
        name, operands = node.op.name, node.operands
        if name == "concatenate":
            return self._concatenate(node)
        if name in ("take", "reshape") and len(operands) == 1 and not _keeps_shape(node):
            return self._move(node)
        position, source = next((i, q) for i, q in enumerate(operands) if q in self._rows)
        new, axis, _ = self._rows[source]
        if axis is None:
            return None
        if name == "take":  # The data are its index, such as each reading's group.
            return _Rows(evaluate_stated(operands[0])[new], axis) if position else None
        if name == "sum" and axis not in node.detail:
            axis -= sum(summed < axis for summed in node.detail)
            return self._build(node, [new], axis)
        if name == "matmul" and axis == position and operands[1 - position] not in self._rows:
            factors = [new if q is source else evaluate_stated(q) for q in operands]
            return self._build(node, factors, axis)
        axis -= source.ndim
        if name == "broadcast" and node.shape[axis] == self._old:
            return self._build(node, [new], node.ndim + axis)
        is_elementwise = node.op.elementwise or getattr(node.detail, "is_elementwise", False)
        if not (is_elementwise or _keeps_shape(node)):
            return None
        return _Rows(restate_step(node, [self.fit(q, axis) for q in operands]), node.ndim + axis)

    def _build(self, node: Any, operands: list[Quantity], axis: int) -> _Rows:
        shape = (*node.shape[:axis], self._new, *node.shape[axis + 1 :])
        return _Rows(build(node.op.name, operands, shape, node.units, node.detail), axis)

    def _find_places(self, node: Any, rows: _Rows) -> tuple[Array, Array]:
        if rows.places is not None:
            return rows.places
        assert rows.axis is not None
        old = np.moveaxis(np.arange(node.size).reshape(node.shape), rows.axis, 0)
        new = np.moveaxis(rows.new.positions(), rows.axis, 0)
        return old.reshape(self._old, -1), new.reshape(self._new, -1)

    def _concatenate(self, node: Any) -> _Rows | None:
        parts, places, starts = [], [], np.zeros(2, dtype=int)
        for q in node.operands:
            if q not in self._rows and (q in self._dependent or q.shape[:1] != (self._old,)):
                return None
            rows = self._rows[q] if q in self._rows else _Rows(self.fit(q, -q.ndim), 0)
            parts.append(rows.new)
            places.append([x + n for x, n in zip(self._find_places(q, rows), starts, strict=True)])
            starts += q.size, rows.new.size
        old, new = map(np.hstack, zip(*places, strict=True))
        return _Rows(build("concatenate", parts, (int(starts[1]),), node.units), None, (old, new))

    def _move(self, node: Any) -> _Rows | None:
        """Follow a step that rearranges elements, if it treats every row alike."""
        (source,) = node.operands
        old, new = self._find_places(source, self._rows[source])
        columns = np.argsort(old.ravel()) % old.shape[1]
        taken = np.arange(node.size).reshape(node.shape) if node.detail is None else node.detail
        for axis in np.flatnonzero(np.array(node.shape) == self._old).tolist():
            by_row = np.moveaxis(taken, axis, 0)
            if np.array_equal(old[:, columns[by_row[0]]], by_row):
                positions = np.moveaxis(new[:, columns[by_row[0]]], 0, axis)
                moved = build(
                    "take", [self._rows[source].new], positions.shape, node.units, positions
                )
                return _Rows(moved, axis)
        return None


def _keeps_shape(node: Any) -> bool:
    return bool(node.op.view and node.shape == node.operands[0].shape)
