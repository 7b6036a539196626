"""`solve`: a quantity that is defined by an equation (NPL 6.2.3, JCGM 102 6.3)."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum._util.arrays import Array
from bayesgum.engine.derivatives import pullback
from bayesgum.engine.estimates import at_estimates, has_placeholders
from bayesgum.engine.evaluation import Program
from bayesgum.errors import BayesGumError
from bayesgum.graph.complex_quantity import ComplexQuantity, as_complex, is_complex
from bayesgum.graph.custom_op import CustomOp, select_trials, trial_count
from bayesgum.graph.node import downstream
from bayesgum.graph.quantity import (
    Quantity,
    as_quantity,
    build,
    call,
    literal,
    placeholder,
    with_unit,
)
from bayesgum.graph.rewriting import bind
from bayesgum.graph.values import magnitude
from bayesgum.numerics.newton import followed, newton
from bayesgum.ops.linear_system import solve_linear
from bayesgum.units.unit import NUMBER, Unit, parse_unit

_EPS = np.finfo(float).eps
MOST_COUPLED = 300


class Implicit(CustomOp):
    """The root of `residual`, a graph over the placeholders `unknown` and `parameters`.

    If these are all scalars and the node is not, each element has its own equation. The
    `starts` are tried in turn; the first is the root at the inputs' estimates, so that every
    trial follows that branch.
    """

    label = "solve, which found no root"

    def __init__(
        self,
        residual: Quantity,
        unknown: Quantity,
        parameters: Sequence[Quantity],
        starts: Sequence[Array],
    ) -> None:
        self.residual, self.unknown, self.parameters = residual, unknown, list(parameters)
        self.starts = list(starts)

    @property
    def is_elementwise(self) -> bool:
        return not self.unknown.shape

    @functools.cached_property
    def _slopes(self) -> Quantity:
        """∂residual/∂unknown."""
        if self.is_elementwise:
            return pullback([self.residual], [literal(1)], [self.unknown])[0]
        seeds = np.eye(self.unknown.size)
        return call(
            "stack", [pullback([self.residual], [literal(s)], [self.unknown])[0] for s in seeds]
        )

    @functools.cached_property
    def _programs(self) -> tuple[Program, Program, Program]:
        both = [self.residual, self._slopes]
        return Program(both[:1]), Program(both[1:]), Program(both)

    def evaluate(self, node: Quantity, arrays: list[Array]) -> Array:
        shape = (*node.shape, trial_count(arrays))
        if not self.is_elementwise:
            starts = [np.broadcast_to(start[:, None], shape) for start in self.starts]
            return self._safeguarded(starts, arrays)
        roots, settled = self._undamped(np.broadcast_to(self.starts[0][..., None], shape), arrays)
        if not settled.all():
            rest = [np.broadcast_to(x, shape)[~settled] for x in arrays]
            starts = [np.broadcast_to(s[..., None], shape)[~settled][None] for s in self.starts]
            roots[~settled] = self._safeguarded(starts, rest)[0]
        return roots

    def _undamped(self, start: Array, arrays: list[Array]) -> tuple[Array, Any]:
        """Plain Newton on whole arrays, and where it converged over a nearly straight stretch."""
        feed = dict(zip(self.parameters, arrays, strict=True))
        y, first = start, np.zeros(())
        for iteration in range(6):
            residual, slope = self._programs[2]({**feed, self.unknown: y})
            step = np.broadcast_to(residual / slope, start.shape)
            y = y - step
            if not iteration:
                first, after_first, tangent = np.abs(step), y, slope
                small = 1e-7 * first + 4 * _EPS * np.abs(y)
                continue
            settled = np.abs(step) <= small
            # The stragglers are cheaper to finish on their own.
            if np.count_nonzero(settled) > (0.999 if iteration < 3 else 0.9) * settled.size:
                break
        steady = (np.abs(y - after_first) <= first / 3 + small) & (
            np.abs(slope / tangent - 1.25) < 0.75
        )
        return y, settled & steady & np.isfinite(y)

    def _safeguarded(self, starts: list[Array], arrays: list[Array]) -> Array:
        roots = np.full(starts[0].shape, np.nan)
        for start, follow in [(starts[0], True), *((start, False) for start in starts)]:
            open_ = np.flatnonzero(np.isnan(roots[0]))
            if len(open_):
                roots[:, open_] = self._newton(
                    start[:, open_], [select_trials(x, open_) for x in arrays], follow
                )
        return roots

    def _newton(self, start: Array, arrays: list[Array], follow: bool) -> Array:
        def run(program: Program, y: Array, trials: Any, shape: tuple[int, ...]) -> Array:
            feed = {
                q: select_trials(x, trials) for q, x in zip(self.parameters, arrays, strict=True)
            }
            feed[self.unknown] = y.reshape(*self.unknown.shape, -1)
            return np.broadcast_to(program(feed)[0], shape + y.shape)

        # Equations in different units must weigh alike when steps are compared.
        size, (residuals, slopes, _) = len(start), self._programs
        reach = np.abs(
            run(slopes, start, slice(None), (size,)) * np.where(start != 0, start, 1)
        ).max(axis=1)
        weights = 1 / np.where((reach > 0) & np.isfinite(reach), reach, 1)
        system = (
            lambda y, trials: run(residuals, y, trials, ()) * weights[:, trials],
            lambda y, trials: run(slopes, y, trials, (size,)) * weights[:, None, trials],
        )
        return newton(
            *system, start, tolerance=None, first=followed(*system, start) if follow else start
        ).x

    def pullback(self, node: Quantity, cotangent: Quantity, positions: list[int]) -> list[Quantity]:
        """The implicit function theorem: C_y dy + C_x dx = 0 (JCGM 102, 6.3.1.3)."""
        leaves = [placeholder(operand.shape) for operand in node.operands]
        root = placeholder(node.shape)
        shaped = dict(zip([self.unknown, *self.parameters], [root, *leaves], strict=True))
        residual, slopes = bind([self.residual, self._slopes], shaped)
        seed = placeholder(node.shape)
        gradients = pullback([residual], [seed], [leaves[position] for position in positions])
        actual = dict(zip([root, *leaves], [node, *node.operands], strict=True))
        (slopes,) = bind([slopes], actual)
        actual[seed] = -(
            cotangent / slopes if self.is_elementwise else solve_linear(slopes.T, cotangent)
        )
        return bind(gradients, actual)


@checked_call
def solve(residual: Callable[[Any], Any], start: Any, unit: Any = None) -> Any:
    """The quantity y for which `residual(y)` is zero.

    Parameters
    ----------
    residual : callable
        Takes y and returns a quantity, or a list of them, with as many elements as y has.
    start : float, complex or array_like
        A first guess, which also chooses among several roots. Its shape and type are y's; a
        scalar serves for all elements of a vector residual.
    unit : str
        The unit of y.

    A trial without a root is an invalid trial.
    """
    if not callable(residual):
        raise BayesGumError("solve: residual must be a function, such as lambda y: y**3 + y - x.")
    parts = as_complex(start).parts if is_complex(start) else (as_quantity(start, "solve: start"),)
    units = parts[0].units if unit is None else parse_unit(unit, "solve")
    guesses = [magnitude(part, units, "solve: start") for part in parts]
    if has_placeholders(guesses) or not np.isfinite(first := np.array(at_estimates(guesses))).all():
        raise BayesGumError("solve: start has no finite value. Give numbers near the root.")
    root = _root(residual, first, units)
    return ComplexQuantity(*root) if len(root) == 2 else root[0]


def _root(function: Callable[[Any], Any], start: Array, units: Unit) -> list[Quantity]:
    """`start` has a first axis for the real part and, if there is one, the imaginary part."""
    unknown = placeholder(start.shape if len(start) == 2 else start.shape[1:])

    def parts(whole: Quantity) -> list[Quantity]:
        return [with_unit(part, units) for part in (whole if len(start) == 2 else [whole])]

    value = function(ComplexQuantity(*parts(unknown)) if len(start) == 2 else parts(unknown)[0])
    listed = isinstance(value, list | tuple)
    equations = [
        with_unit(part, NUMBER)
        for item in (value if listed else [value])
        for part in (
            item.parts if isinstance(item, ComplexQuantity) else [as_quantity(item, "solve")]
        )
    ]
    if start.ndim == 1 and not listed and equations[0].shape:
        return _root(function, np.multiply.outer(start, np.ones(equations[0].shape)), units)
    count = sum(equation.size for equation in equations)
    if count != start.size:
        raise BayesGumError(
            f"solve: there are {count} real equations for {start.size} real unknowns. Give start "
            "an element for each equation, and make it complex if they are."
        )
    whole = (
        equations[0]
        if len(equations) == 1
        else call("concatenate", [q.reshape(-1) for q in equations])
    )
    return parts(_implicit(whole.reshape(unknown.shape), unknown, start.reshape(unknown.shape)))


def _implicit(residual: Quantity, unknown: Quantity, start: Array) -> Quantity:
    inner = downstream([residual], [unknown])
    if not inner:
        raise BayesGumError("solve: the residual does not depend on its argument. Use it there.")
    steps = [node for node in inner if node is not unknown]
    same_shape = (n.op.elementwise or (n.op.view and n.shape == n.operands[0].shape) for n in steps)
    elementwise = all(same_shape)
    if not elementwise and unknown.size > MOST_COUPLED:
        raise BayesGumError(
            f"solve: {unknown.size} coupled equations are beyond the limit of {MOST_COUPLED}. "
            "Split the system, or wrap a solver of your own with external."
        )
    members = set(inner)
    edge = dict.fromkeys(q for node in steps for q in node.operands if q not in members)
    operands = [node for node in edge if node.shape or not node.is_constant]
    parameters = [placeholder(() if elementwise else operand.shape) for operand in operands]
    flat = placeholder(() if elementwise else (unknown.size,))
    bound = dict(zip(operands, parameters, strict=True))
    bound[unknown] = flat if elementwise else flat.reshape(unknown.shape)
    (template,) = bind([residual], bound)
    shape = unknown.shape if elementwise else flat.shape
    rule = Implicit(template.reshape(flat.shape), flat, parameters, [start.reshape(shape)])
    operands = [with_unit(operand, NUMBER) for operand in operands]
    if not has_placeholders(operands):
        anchor = rule.node([literal(x) for x in at_estimates(operands)], shape).detail
        if np.isfinite(anchor).all():
            rule.starts.insert(0, anchor)
    return build("reshape", [rule.node(operands, shape)], unknown.shape)
