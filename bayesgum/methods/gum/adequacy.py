"""Signs that a truncated series does not describe the model over its inputs' range."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.evaluation import Feed, Program
from bayesgum.engine.vector_function import VectorFunction
from bayesgum.errors import BayesGumError, listing
from bayesgum.graph.input import Input
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity, describe
from bayesgum.methods.checks import is_quick
from bayesgum.model.canonical import elements_of, gather_elements
from bayesgum.numerics.factorisation import row_norms
from bayesgum.results.warning import ResultWarning


def kinks(outputs: Sequence[Quantity], feed: Feed) -> list[ResultWarning]:
    """A warning if the estimates sit exactly on a corner or a step."""
    corners = [
        node
        for node in walk(outputs)
        if node.op.stepped or node.op.name in ("absolute", "maximum", "minimum")
    ]
    # A test of an earlier test's outcome, as in a logical "and", is always on a step.
    corners = [node for node in corners if node.op.name not in ("equal", "not_equal")]
    gaps = [
        n.operands[0] - n.operands[1] if len(n.operands) == 2 else n.operands[0] for n in corners
    ]
    for node, gap in zip(corners, Program(gaps, rank=0)(feed), strict=True):
        if (gap == 0).any():
            message = (
                f"The estimates sit on the corner of {node.op.name}, in {describe(node)}, where "
                "the derivative does not exist. Use monte_carlo."
            )
            return [ResultWarning("no_derivative", message)]
    return []


def normal_points(dimensions: int, count: int) -> Array:
    """Fixed standard normal points in opposite pairs, with a variance of one in each row."""
    half = np.random.default_rng(0).standard_normal((dimensions, count // 2))
    half /= np.sqrt(np.mean(half**2, axis=1, keepdims=True))
    return np.concatenate([half, -half], axis=1)


def distorted(linear: Array, remainder: Array, u: Array, values: Array) -> Array:
    """For each row, whether the remainder moves the value by u/10 or changes u by a twentieth."""
    defined = np.isfinite(remainder)
    remainder = np.where(defined, remainder, 0.0)
    size = row_norms(remainder) / np.sqrt(remainder.shape[1])
    with np.errstate(all="ignore"):
        change = np.abs(
            row_norms(linear + remainder - remainder.mean(axis=1, keepdims=True))
            / row_norms(linear)
            - 1
        )
    visible = (np.abs(remainder.mean(axis=1)) > 0.1 * u) | (change > 0.05)
    return (visible & (size > 64 * np.spacing(np.abs(values)))) | (defined.mean(axis=1) < 0.99)


class Probe:
    """The model and its series, compared at fixed points spread like the inputs."""

    def __init__(
        self, function: VectorFunction, x: Array, u: Array, slopes: Array, curvature: Array | None
    ) -> None:
        self._function, self._x, self._u = function, x[:, None], u[:, None]
        self._slopes, self._curvature = slopes, curvature
        self._inputs: list[Input] = function.variables  # type: ignore[assignment]
        self._quick = is_quick(function.outputs)
        count = int(np.clip(2**22 // function.program.width, 16, 1024)) if self._quick else 16
        low, high = (
            gather_elements(self._inputs, lambda item: item.distribution.support()[0])[:, None],
            gather_elements(self._inputs, lambda item: item.distribution.support()[1])[:, None],
        )
        # Clipped alike on both sides, so that each point keeps its opposite.
        room = 0.999 * np.minimum(self._x - low, high - self._x)
        self._points = self._x + np.clip(self._u * normal_points(len(x), count), -room, room)

    def _remainder(self, points: Array, values: Array) -> Array:
        shifts = points - self._x
        remainder = self._function(points) - values[:, None] - self._slopes @ shifts
        if self._curvature is None:
            return remainder
        z = shifts / self._u
        return remainder - ((self._curvature @ z) * z).sum(axis=1) / 2

    def warnings(self, values: Array, components: Array, names: list[str]) -> list[ResultWarning]:
        if not self._inputs:
            return []
        u = row_norms(components)
        with np.errstate(all="ignore"):
            try:
                remainder = self._remainder(self._points, values)
            except BayesGumError:  # An external function that fails within the inputs' range.
                remainder = np.full((len(values), 2), np.nan)
            if self._curvature is not None:
                size = row_norms(remainder) / np.sqrt(remainder.shape[1])
                poor = ~(size <= np.maximum(u / 3, 64 * np.spacing(np.abs(values))))
            elif remainder.shape[1] > 2:
                poor = distorted(self._slopes @ (self._points - self._x), remainder, u, values)
            else:
                poor = np.ones(len(values), dtype=bool)
            if not poor.any():
                return []
            row = int(np.flatnonzero(poor)[0])
            culprits = self._culprits(row, remainder[row], values) if remainder.shape[1] > 2 else ""
        order, remedy = ("First", ", or order=2") if self._curvature is None else ("Second", "")
        message = (
            f"{order} order does not describe {listing(names[i] for i in np.flatnonzero(poor))}: "
            f"the model is far from {'linear' if remedy else 'quadratic'} over the range of "
            f"{culprits or 'its inputs'}. Use monte_carlo{remedy}."
        )
        return [ResultWarning("nonlinear", message)]

    def _culprits(self, row: int, remainder: Array, values: Array) -> str:
        """The inputs whose being held at their estimates removes much of the remainder."""
        if len(self._x) > (100 if self._quick else 8):
            return ""

        def size(misses: Array) -> float:
            return float(
                np.sum(misses**2) if np.isfinite(remainder).all() else np.isnan(misses).sum()
            )

        left = []
        for index in range(len(self._x)):
            points = self._points.copy()
            points[index] = self._x[index]
            left.append(size(self._remainder(points, values)[row]))
        names, removed = elements_of(self._inputs), size(remainder) - np.array(left)
        return listing(names[i].strip("()") for i in np.flatnonzero(removed > 0.2 * removed.max()))
