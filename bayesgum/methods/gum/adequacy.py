"""Warn where a truncated Taylor series does not describe the model over its inputs' range.

The test is our own. It compares the model with its series at fixed points that are spread like the
inputs, so it costs one batch of evaluations and always gives the same answer.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.evaluation import Feed, Program
from bayesgum.engine.vector_function import VectorFunction
from bayesgum.errors import BayesGumError, listing
from bayesgum.graph.input import Input
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity, describe
from bayesgum.methods.checks import is_quick
from bayesgum.methods.gum.shapes import Shapes
from bayesgum.model.canonical import name_for_messages
from bayesgum.model.phases import centre_function, find_phases
from bayesgum.numerics.factorisation import row_norms
from bayesgum.ops.external import MixedTrials
from bayesgum.results.warning import ResultWarning

#: First order fails if its remainder moves the value by this share of u, or changes u by this
#: share. Either would show in a result that is quoted with two digits of u.
_MAX_SHIFT_OF_VALUE = 0.1
MAX_CHANGE_OF_U = 0.05
#: It also fails if the model is defined at less than this share of the points.
_MIN_SHARE_DEFINED = 0.99
#: Second order fails if its remainder's root mean square exceeds this share of u. In quadrature
#: that changes u by about `MAX_CHANGE_OF_U`.
_MAX_SECOND_ORDER_REMAINDER = 1 / 3
#: A u of zero is wrong if the output moves at all, however rarely. So the points are then also
#: stretched by this factor, to about five standard deviations.
_STRETCH = 1.5
#: A remainder within so many units in the value's last place is rounding error.
_ROUNDING_ULPS = 64
#: Steps that are shorter by this factor shrink a true remainder at least as much.
_SHRINKAGE = 64
#: An input is named if holding it fixed removes this share of what the worst one removes.
_MIN_SHARE_OF_BLAME = 0.2
#: Naming costs one more batch for each input, so it is skipped for more inputs than these.
_MAX_INPUTS_TO_BLAME = 100
_MAX_INPUTS_TO_BLAME_IF_SLOW = 8
#: The fewest points, which are all that a slow function gets, and the most.
_MIN_POINTS = 16
_MAX_POINTS = 1024
#: The numbers that the evaluation of all points may hold at once: 32 MB.
_MAX_NUMBERS = 2**22
#: A wide, smooth model is first tried at the fewest points, if all would hold more numbers than
#: this. It passes if no remainder's root mean square reaches this share of u, far below what fails.
_MIN_NUMBERS_TO_SCREEN = 2**20
_NEGLIGIBLE_REMAINDER = 0.05


def _has_corner(node: Quantity) -> bool:
    return node.op.stepped or node.op.name in ("absolute", "maximum", "minimum")


def _is_smooth(outputs: Sequence[Quantity]) -> bool:
    return not any(_has_corner(node) or node.has_jumps for node in walk(outputs))


def check_corners(
    outputs: Sequence[Quantity], feed: Feed, instead: str = "monte_carlo"
) -> list[ResultWarning]:
    """Warn if the estimates in `feed` sit exactly on a corner or a step of the model."""
    corners = list(filter(_has_corner, walk(outputs)))
    # A test of an earlier test's outcome, as in a logical "and", is always on a step.
    corners = [node for node in corners if node.op.name not in ("equal", "not_equal")]
    gaps = [
        n.operands[0] - n.operands[1] if len(n.operands) == 2 else n.operands[0] for n in corners
    ]
    for node, gap in zip(corners, Program(gaps, rank=0)(feed), strict=True):
        if (gap == 0).any():
            message = (
                f"The estimates sit on the corner of {node.op.name}, in {describe(node)}, where "
                f"the derivative does not exist. Use {instead}."
            )
            return [ResultWarning("no_derivative", message)]
    return []


def count_points(width: int, quick: bool, limit: int = _MAX_POINTS) -> int:
    """Choose how many points to test, for a model that holds `width` numbers for each."""
    return int(np.clip(_MAX_NUMBERS // width, _MIN_POINTS, limit)) if quick else _MIN_POINTS


def normal_points(dimensions: int, count: int) -> Array:
    """Return fixed standard normal points in antithetic pairs, with unit variance in each row."""
    half = np.random.default_rng(0).standard_normal((dimensions, count // 2))
    half /= np.sqrt(np.mean(half**2, axis=1, keepdims=True))
    return np.concatenate([half, -half], axis=1)


def first_order_fails(linear: Array, remainder: Array, u: Array, values: Array) -> Array:
    """Tell for each output whether what first order leaves out would show in the result.

    `linear` and `remainder` have shape (output, point), and add up to the deviation from `values`.
    """
    defined = np.isfinite(remainder)
    remainder = np.where(defined, remainder, 0.0)
    shift = remainder.mean(axis=1)
    with np.errstate(all="ignore"):
        change = np.abs(row_norms(linear + remainder - shift[:, None]) / row_norms(linear) - 1)
    shows = (np.abs(shift) > _MAX_SHIFT_OF_VALUE * u) | (change > MAX_CHANGE_OF_U)
    is_real = _root_mean_square(remainder) > _rounding_error(values)
    return (shows & is_real) | (defined.mean(axis=1) < _MIN_SHARE_DEFINED)


def warn_of_curvature(
    names: list[str], fails: Array, subject: str = "model", remedy: str = "Use posterior."
) -> list[ResultWarning]:
    """Return the warning about the elements of a fit that `first_order_fails` marked, if any."""
    message = (
        f"Linearising does not describe {listing(itertools.compress(names, fails))}: the "
        f"{subject} bends within the range of the estimates. {remedy}"
    )
    return [ResultWarning("nonlinear", message)] if fails.any() else []


def _root_mean_square(remainder: Array) -> Array:
    return row_norms(remainder) / np.sqrt(remainder.shape[1])


def _rounding_error(values: Array) -> Array:
    return _ROUNDING_ULPS * np.spacing(np.abs(values))


class SeriesCheck:
    """Compares a measurement function with its Taylor series about the estimates `x`.

    For second order, `hessians` holds each output's, with the inputs in units of their `u`.
    """

    def __init__(
        self,
        function: VectorFunction,
        x: Array,
        u: Array,
        shapes: Shapes,
        jacobian: Any,
        hessians: Array | None,
    ) -> None:
        self._function, self._x, self._u = function, x[:, None], u[:, None]
        self._jacobian, self._hessians = jacobian, hessians
        self._inputs: list[Input] = function.variables  # type: ignore[assignment]
        self._quick = is_quick(function.outputs)
        self._shapes, self._count = shapes, count_points(function.program.width, self._quick)
        if find_phases(function.outputs):
            points = self._x + self._u * shapes.transform(self._scores)
            self._function = centre_function(function, x, points)

    @functools.cached_property
    def _scores(self) -> Array:
        return normal_points(len(self._x), self._count)

    @np.errstate(all="ignore")
    def warnings(self, values: Array, u: Array, names: list[str]) -> list[ResultWarning]:
        """Warn of the outputs, with these `values`, `u` and `names`, for which the series fails."""
        if not self._inputs or self._is_clearly_linear(values, u):
            return []
        found = self._test(self._scores, values, u, names)
        if not found and self._quick and not u.all():
            found = self._test(_STRETCH * self._scores, values, np.where(u, np.nan, 0), names)
        return found

    def _is_clearly_linear(self, values: Array, u: Array) -> bool:
        """Tell from a few points that a wide model needs no more, as most spectra do not."""
        function = self._function
        is_wide = (
            function.is_large and self._count * function.program.width > _MIN_NUMBERS_TO_SCREEN
        )
        if not (is_wide and self._quick and u.all()) or self._hessians is not None:
            return False
        if not _is_smooth(function.outputs):
            return False
        # One point at a time, since NumPy is slow along a short last axis.
        half = np.random.default_rng(0).standard_normal((_MIN_POINTS // 2, len(self._x), 1))
        half /= np.sqrt(np.mean(half**2, axis=0))
        squares = np.zeros(len(u))
        for scores in (sign * point for point in half for sign in (1, -1)):
            points = self._x + self._u * self._shapes.transform(scores)
            squares += np.square(self._remainder(points, values)[:, 0] / u)
        return bool((squares < _MIN_POINTS * _NEGLIGIBLE_REMAINDER**2).all())

    def _test(
        self, scores: Array, values: Array, u: Array, names: list[str]
    ) -> list[ResultWarning]:
        """Compare at the points with these normal `scores`, leaving out outputs whose u is NaN."""
        points = self._x + self._u * self._shapes.transform(scores)
        try:
            remainder = self._remainder(points, values)
        except MixedTrials:
            raise
        except BayesGumError:  # An external function that fails within the inputs' range.
            return [self._warning(names, [], is_defined=False)]
        if self._hessians is None:
            linear = self._jacobian @ (points - self._x)
            fails = first_order_fails(linear, remainder, u, values)
        else:
            allowed = np.maximum(_MAX_SECOND_ORDER_REMAINDER * u, _rounding_error(values))
            fails = ~(_root_mean_square(remainder) <= allowed)
        if (fails := fails & ~np.isnan(u)).any():
            fails &= ~self._is_rounding_error(points, remainder, values)
        if not len(rows := np.flatnonzero(fails)):
            return []
        causes = self._nonlinear_inputs(points, rows[0], remainder[rows[0]], values)
        is_defined = bool(np.isfinite(remainder[rows]).all())
        return [self._warning([names[row] for row in rows], causes, is_defined)]

    def _is_rounding_error(self, points: Array, remainder: Array, values: Array) -> Array:
        """Find the outputs that are zero but for rounding, as parts of a Fourier transform can be.

        Their remainders are tiny beside the model's numbers, and stay as large for shorter steps.
        """
        size = _root_mean_square(remainder)
        is_tiny = size <= _rounding_error(max(np.abs(values).max(), np.abs(self._x).max()))
        if not (is_tiny.any() and self._quick):
            return np.zeros(len(values), dtype=bool)
        nearer = self._remainder(self._x + (points - self._x) / _SHRINKAGE, values)
        return np.asarray(is_tiny & (_root_mean_square(nearer) > size / _SHRINKAGE**0.5))

    def _remainder(self, points: Array, values: Array) -> Array:
        """Return the function less its series, of shape (output, point)."""
        shifts = points - self._x
        remainder = self._function(points) - values[:, None] - self._jacobian @ shifts
        if self._hessians is None:
            return remainder
        z = shifts / self._u
        return remainder - ((self._hessians @ z) * z).sum(axis=1) / 2

    def _nonlinear_inputs(
        self, points: Array, row: int, remainder: Array, values: Array
    ) -> list[int]:
        """Find the inputs that remove much of one output's remainder when held at their values."""
        if len(self._x) > (_MAX_INPUTS_TO_BLAME if self._quick else _MAX_INPUTS_TO_BLAME_IF_SLOW):
            return []
        is_defined, largest = np.isfinite(remainder).all(), np.abs(remainder).max()

        def size(errors: Array) -> float:
            return float(np.sum((errors / largest) ** 2) if is_defined else np.isnan(errors).sum())

        removed = np.empty(len(self._x))
        for index in range(len(self._x)):
            held = points.copy()
            held[index] = self._x[index]
            removed[index] = size(remainder) - size(self._remainder(held, values)[row])
        return np.flatnonzero(removed > _MIN_SHARE_OF_BLAME * removed.max()).tolist()

    def _warning(self, outputs: list[str], causes: list[int], is_defined: bool) -> ResultWarning:
        names = name_for_messages(self._inputs)
        inputs = dict.fromkeys(names[index] for index in causes)
        order, shape = ("First", "linear") if self._hessians is None else ("Second", "quadratic")
        # The higher-order terms are those of smooth functions of normal inputs.
        are_normal = not np.isin(causes or range(len(names)), self._shapes.rows).any()
        is_smooth = is_defined and _is_smooth(self._function.outputs)
        may_help = self._hessians is None and are_normal and is_smooth
        remedy = "monte_carlo, or order=2" if may_help else "monte_carlo"
        message = (
            f"{order} order does not describe {listing(outputs)}: the model is far from {shape} "
            f"over the range of {listing(inputs) or 'its inputs'}. Use {remedy}."
        )
        return ResultWarning("nonlinear", message)
