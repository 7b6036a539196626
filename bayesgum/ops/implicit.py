"""`solve`: a quantity that is defined by an equation (NPL 6.2.3, JCGM 102 6.3)."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bayesgum._util.arguments import accepts_arguments, checked_call
from bayesgum._util.arrays import Array
from bayesgum.engine.derivatives import pullback
from bayesgum.engine.estimates import at_estimates, has_placeholders
from bayesgum.engine.evaluation import Program
from bayesgum.errors import BayesGumError
from bayesgum.graph.complex_quantity import ComplexQuantity, as_complex, is_complex
from bayesgum.graph.coords.arrays import conform, get_labels
from bayesgum.graph.coords.dimension import Labels
from bayesgum.graph.custom_op import CustomOp, select_trials, trial_count
from bayesgum.graph.named import fix, stated
from bayesgum.graph.node import downstream
from bayesgum.graph.quantity import (
    Quantity,
    as_quantity,
    build,
    call,
    literal,
    placeholder,
    relabel,
    with_unit,
)
from bayesgum.graph.rewriting import bind
from bayesgum.graph.values import magnitude
from bayesgum.numerics.continuation import keep_to_branch
from bayesgum.numerics.newton import follow_branch, newton
from bayesgum.ops.linear_system import solve_linear
from bayesgum.units.unit import NUMBER, Unit, parse_unit

_EPS = np.finfo(float).eps
# The Jacobian of coupled equations is dense, and takes one pullback for each equation to build.
MAX_COUPLED = 300

# Scalar equations first get undamped Newton steps on whole arrays, which is cheapest.
_MAX_UNDAMPED_STEPS = 6
# A trial has converged when its step is this share of its first one. That step is still taken, and
# squares the error.
_UNDAMPED_TOLERANCE = 1e-7
# The steps end when this share of the trials has converged, since the rest are cheaper to finish on
# their own. The second share holds from the fourth step.
_EARLY_SHARE, _LATE_SHARE = 0.999, 0.9
# Their branches are checked about so many roots at a time, which stay in the processor's cache. In
# a long run that is one element, whose start is then a single number.
_CHUNK_NUMBERS = 2**14


class Implicit(CustomOp):
    """The root of `residual`, a graph over the placeholders `unknown` and `parameters`.

    If these are all scalars and the node is not, each element has its own equation. The
    `starts` are tried in turn. If the parameters' `estimates` are known, the first start is the
    root there, and every trial follows that branch.
    """

    stored_name = "solve"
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
        self.estimates: list[Array] | None = None

    def to_data(self, writer: Any) -> dict[str, Any]:
        graph = writer.add([self.residual, self.unknown, *self.parameters])
        return {"graph": graph, "starts": list(map(writer.array, self.starts))}

    @classmethod
    def from_data(cls, entry: dict[str, Any], reader: Any) -> Implicit:
        residual, unknown, *parameters = (reader.nodes[index] for index in entry["graph"])
        op = cls(residual, unknown, parameters, list(map(reader.array, entry["starts"])))
        if len(op.starts) > 1:
            with contextlib.suppress(BayesGumError):  # A saved model lacks its external functions.
                op.estimates = at_estimates([reader.nodes[index] for index in entry.get("of", ())])
        return op

    def restate(self, node: Quantity, operands: Sequence[Quantity]) -> Quantity:
        start = self.starts[-1]
        if [q.shape for q in operands] != [q.shape for q in node.operands]:
            if not self.is_elementwise or np.ptp(start):
                return super().restate(node, operands)
            start = np.full(np.broadcast_shapes(*(q.shape for q in operands)), start.flat[0])
        return Implicit(self.residual, self.unknown, self.parameters, [start]).apply_near(operands)

    def apply_near(self, operands: Sequence[Quantity]) -> Quantity:
        """Make this new op's node, and add the root at the operands' estimates to its starts."""
        shape = self.starts[0].shape
        if not has_placeholders(operands):
            estimates = at_estimates(operands)
            central_root = self.apply(list(map(literal, estimates)), shape).detail
            if np.isfinite(central_root).all():
                self.starts.insert(0, central_root)
                self.estimates = estimates
        return self.apply(operands, shape)

    @property
    def is_elementwise(self) -> bool:
        """Whether each element has an equation of its own."""
        return not self.unknown.shape

    @functools.cached_property
    def _jacobian(self) -> Quantity:
        """∂residual/∂unknown: a scalar, or a matrix with a row for each equation."""
        if self.is_elementwise:
            return pullback([self.residual], [literal(1)], [self.unknown])[0]
        seeds = np.eye(self.unknown.size)
        return call(
            "stack", [pullback([self.residual], [literal(s)], [self.unknown])[0] for s in seeds]
        )

    @functools.cached_property
    def _programs(self) -> tuple[Program, Program, Program]:
        """The programs for the residual, for the Jacobian, and for both."""
        both = [self.residual, self._jacobian]
        return Program(both[:1]), Program(both[1:]), Program(both)

    def evaluate(self, node: Quantity, arrays: list[Array]) -> Array:
        shape = (*node.shape, trial_count(arrays))
        roots, origin = self._find_roots(shape, arrays), self.starts[0][..., None]
        before = arrays if self.estimates is None else [x[..., None] for x in self.estimates]
        if not self.is_elementwise:
            return self._keep_to_branch(origin, before, arrays, roots)
        # Each element counts as a trial of its own.
        origin, arrays = (
            _by_element(origin, node.shape),
            [_by_element(x, node.shape) for x in arrays],
        )
        before = arrays if self.estimates is None else [_by_element(x, node.shape) for x in before]
        roots, step = roots.reshape(-1, shape[-1]), max(_CHUNK_NUMBERS // shape[-1], 1)
        for first in range(0, len(roots), step):
            rows = slice(first, first + step)
            flatten = functools.partial(_flatten, rows=rows, trials=shape[-1])
            after = list(map(flatten, arrays))
            roots[rows] = self._keep_to_branch(
                flatten(origin)[None],
                after if self.estimates is None else list(map(flatten, before)),
                after,
                roots[rows].reshape(1, -1),
            ).reshape(-1, shape[-1])
        return roots.reshape(shape)

    def _keep_to_branch(
        self, origin: Array, before: list[Array], after: list[Array], roots: Array
    ) -> Array:
        if self.estimates is None:
            origin = np.broadcast_to(origin, roots.shape)
        equations = self._compute_residual, self._compute_jacobian
        return keep_to_branch(equations, origin, before, after, roots)

    def _compute_residual(self, y: Array, arrays: Sequence[Array]) -> Array:
        return np.broadcast_to(self._programs[0](self._feed(y, arrays))[0], y.shape)

    def _compute_jacobian(self, y: Array, arrays: Sequence[Array]) -> Array:
        return np.broadcast_to(self._programs[1](self._feed(y, arrays))[0], (len(y), *y.shape))

    def _feed(self, y: Array, arrays: Sequence[Array]) -> dict[Quantity, Array]:
        feed = dict(zip(self.parameters, arrays, strict=True))
        return {**feed, self.unknown: y.reshape(*self.unknown.shape, -1)}

    def _find_roots(self, shape: tuple[int, ...], arrays: list[Array]) -> Array:
        """Find a root for each trial by Newton's method, or NaN."""
        if not self.is_elementwise:
            starts = [np.broadcast_to(start[:, None], shape) for start in self.starts]
            return self._solve_safeguarded(starts, arrays)
        roots, converged = self._solve_undamped(
            np.broadcast_to(self.starts[0][..., None], shape), arrays
        )
        if not converged.all():
            rest = [np.broadcast_to(x, shape)[~converged] for x in arrays]
            starts = [np.broadcast_to(s[..., None], shape)[~converged][None] for s in self.starts]
            roots[~converged] = self._solve_safeguarded(starts, rest)[0]
        return roots

    def _solve_undamped(self, start: Array, arrays: list[Array]) -> tuple[Array, Any]:
        """Take full Newton steps on whole arrays. Return the roots, and which can be trusted."""
        feed = dict(zip(self.parameters, arrays, strict=True))

        def newton_step(y: Array) -> tuple[Array, Array]:
            residual, slope = self._programs[2]({**feed, self.unknown: y})
            return np.broadcast_to(residual / slope, start.shape), slope

        first_step, first_slope = newton_step(start)
        y = after_first = start - first_step
        tolerance = _UNDAMPED_TOLERANCE * np.abs(first_step) + 4 * _EPS * np.abs(y)
        for count in range(2, _MAX_UNDAMPED_STEPS + 1):
            step, slope = newton_step(y)
            y = y - step
            converged = np.abs(step) <= tolerance
            share = _EARLY_SHARE if count < 4 else _LATE_SHARE
            if np.count_nonzero(converged) > share * converged.size:
                break
        # A root is on the start's branch if the residual was nearly straight on the way: the later
        # steps are under a third of the first, and the slope is within a factor of two.
        stayed_near = np.abs(y - after_first) <= np.abs(first_step) / 3 + tolerance
        slope_held = (slope / first_slope > 0.5) & (slope / first_slope < 2)
        return y, converged & stayed_near & slope_held & np.isfinite(y)

    def _solve_safeguarded(self, starts: list[Array], arrays: list[Array]) -> Array:
        """Follow the first start's branch; where that fails, try damped Newton from each start."""
        roots = np.full(starts[0].shape, np.nan)
        for start, follow in [(starts[0], True), *((start, False) for start in starts)]:
            unsolved = np.flatnonzero(np.isnan(roots[0]))
            if len(unsolved):
                roots[:, unsolved] = self._newton(
                    start[:, unsolved], [select_trials(x, unsolved) for x in arrays], follow
                )
        return roots

    def _newton(self, start: Array, arrays: list[Array], follow: bool) -> Array:
        def select(trials: Any) -> list[Array]:
            return [select_trials(x, trials) for x in arrays]

        # Scale each equation by its largest term, so that those in different units weigh alike.
        terms = self._compute_jacobian(start, arrays) * np.where(start != 0, start, 1)
        scales = np.abs(terms).max(axis=1)
        weights = 1 / np.where((scales > 0) & np.isfinite(scales), scales, 1)
        system = (
            lambda y, trials: self._compute_residual(y, select(trials)) * weights[:, trials],
            lambda y, trials: self._compute_jacobian(y, select(trials)) * weights[:, None, trials],
        )
        first = follow_branch(*system, start) if follow else None
        return newton(*system, start, tolerance=None, first=first).x

    def pullback(self, node: Quantity, cotangent: Quantity, positions: list[int]) -> list[Quantity]:
        """Apply the implicit function theorem: C_y dy + C_x dx = 0 (JCGM 102, 6.3.1.3)."""
        leaves = [placeholder(operand.shape) for operand in node.operands]
        root = placeholder(node.shape)
        shaped = dict(zip([self.unknown, *self.parameters], [root, *leaves], strict=True))
        residual, jacobian = bind([self.residual, self._jacobian], shaped)
        seed = placeholder(node.shape)
        gradients = pullback([residual], [seed], [leaves[position] for position in positions])
        actual = dict(zip([root, *leaves], [node, *node.operands], strict=True))
        (jacobian,) = bind([jacobian], actual)
        actual[seed] = -(
            cotangent / jacobian if self.is_elementwise else solve_linear(jacobian.T, cotangent)
        )
        return bind(gradients, actual)


def _by_element(x: Array, shape: tuple[int, ...]) -> Array:
    """Give each element of this `shape` a row, unless one value serves them all."""
    return x if x.size == 1 else np.broadcast_to(x, (*shape, x.shape[-1])).reshape(-1, x.shape[-1])


def _flatten(x: Array, rows: slice, trials: int) -> Array:
    """Return the trials of some `rows` end to end, or one value if that serves them all."""
    x = x if x.size == 1 else x[rows]
    return (x if x.size == 1 else np.broadcast_to(x, (len(x), trials))).reshape(-1)


@checked_call
def solve(residual: Callable[[Any], Any], start: Any, unit: Any = None) -> Any:
    """Define a quantity y by the equation ``residual(y) = 0`` (JCGM 102, 6.3).

    Parameters
    ----------
    residual : callable
        Takes y, and returns a quantity or a list of them, with as many elements as y has.
    start : float, complex or array_like
        A first guess, which also chooses among several roots. Its shape and type are those of y;
        a scalar serves for all elements of a vector residual.
    unit : str or pint.Unit, optional
        The unit of y. The default is that of `start`.

    Returns
    -------
    Quantity
        The root, which is complex if `start` is. A trial without a root is an invalid trial.

    Notes
    -----
    The root is first found at the inputs' estimates, and each trial follows that branch as its
    inputs move away from them. Where the branch ends on the way, the trial takes any root that
    Newton's method finds. Sensitivities come from the implicit function theorem.

    Examples
    --------
    >>> import numpy as np
    >>> import bayesgum as bg
    >>> x = bg.normal("x", 1.0, 0.01)
    >>> y = bg.solve(lambda y: y * np.exp(y) - x, start=0.5)
    >>> bg.gum(bg.Model({"y": y}))["y"]
    y = 0.5671, u = 0.0036
    """
    if not accepts_arguments(residual, 1):
        raise BayesGumError(
            "solve: residual must be a function of one argument, such as lambda y: y**3 + y - x."
        )
    parts = as_complex(start).parts if is_complex(start) else (as_quantity(start, "solve: start"),)
    units = parts[0].units if unit is None else parse_unit(unit, "solve")
    guesses = [magnitude(part, units, "solve: start") for part in parts]
    if has_placeholders(guesses) or not np.isfinite(first := np.array(at_estimates(guesses))).all():
        raise BayesGumError("solve: start has no finite value. Give numbers near the root.")
    root = _trace_root(residual, first, units, parts[0].labels)
    return ComplexQuantity(*root) if len(root) == 2 else root[0]


def _trace_root(
    function: Callable[[Any], Any], start: Array, units: Unit, labels: Labels = ()
) -> list[Quantity]:
    """Call the residual `function` on a placeholder, and return the parts of its root.

    The first axis of `start` holds the real part and, if there is one, the imaginary part. The
    root has these `labels`, or else any that the residual has.
    """
    unknown = placeholder(start.shape if len(start) == 2 else start.shape[1:])

    def parts(whole: Quantity) -> list[Quantity]:
        both = whole if len(start) == 2 else [whole]
        return [relabel(with_unit(part, units), labels) for part in both]

    value = function(ComplexQuantity(*parts(unknown)) if len(start) == 2 else parts(unknown)[0])
    listed = isinstance(value, list | tuple)
    own_labels, equations = get_labels(value), []
    if labels and not listed:
        value = conform(value, labels, "solve: the residual")
    for item in value if listed else [value]:
        own = item.parts if isinstance(item, ComplexQuantity) else [as_quantity(item, "solve")]
        equations += [with_unit(part, NUMBER) for part in own]
    if start.ndim == 1 and not listed and equations[0].shape:  # One start for many elements.
        start = np.multiply.outer(start, np.ones(equations[0].shape))
        return _trace_root(function, start, units, own_labels)
    if own_labels and not labels and equations[0].shape == start.shape[1:]:
        return _trace_root(function, start, units, own_labels)
    count = sum(equation.size for equation in equations)
    if count != start.size:
        raise BayesGumError(
            f"solve: there are {count} real equations for {start.size} real unknowns. Give start "
            "an element for each equation, and make it complex if they are."
        )
    whole = equations[0]
    if len(equations) > 1:
        whole = call("concatenate", [q.reshape(-1) for q in equations])
    root = _build_implicit(whole.reshape(unknown.shape), unknown, start.reshape(unknown.shape))
    root.notes = tuple(note for step in downstream([whole], [unknown]) for note in step.notes)
    return parts(root)


def _build_implicit(residual: Quantity, unknown: Quantity, start: Array) -> Quantity:
    """Make the root's node. Its operands are the parts of `residual` that are free of `unknown`."""
    inner = downstream([residual], [unknown])
    if not inner:
        raise BayesGumError("solve: the residual does not depend on its argument. Use it there.")
    steps = [node for node in inner if node is not unknown]
    elementwise = all(
        n.op.elementwise or (n.op.view and n.shape == n.operands[0].shape) for n in steps
    )
    if not elementwise and unknown.size > MAX_COUPLED:
        raise BayesGumError(
            f"solve: {unknown.size} coupled equations are beyond the limit of {MAX_COUPLED}. "
            "Split the system, or wrap a solver of your own with external."
        )
    members = set(inner)
    outer = dict.fromkeys(q for node in steps for q in node.operands if q not in members)
    for step in steps:
        fix(step, "the equation of a solve", in_formula=True)
    operands = [node for node in outer if node.shape or not node.is_constant]
    root = _apply_implicit(residual, unknown, start, operands, elementwise)
    # Scalar constants become part of the equation. Those with names are operands of its origin.
    if named := [node for node in outer if node not in operands and node.origin is not None]:
        twin = _apply_implicit(residual, unknown, start, operands + named, elementwise)
        root.origin = stated(twin)
    return root


def _apply_implicit(
    residual: Quantity, unknown: Quantity, start: Array, operands: list[Quantity], elementwise: bool
) -> Quantity:
    parameters = [placeholder(() if elementwise else operand.shape) for operand in operands]
    flat = placeholder(() if elementwise else (unknown.size,))
    bound = dict(zip(operands, parameters, strict=True))
    bound[unknown] = flat if elementwise else flat.reshape(unknown.shape)
    (template,) = bind([residual], bound)
    shape = unknown.shape if elementwise else flat.shape
    op = Implicit(template.reshape(flat.shape), flat, parameters, [start.reshape(shape)])
    root = op.apply_near([with_unit(operand, NUMBER) for operand in operands])
    return build("reshape", [root], unknown.shape)
