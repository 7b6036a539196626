"""`external`: a function that the graph cannot see into, such as a simulator."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call, switch, whole_number
from bayesgum._util.arrays import Array
from bayesgum._util.cancellation import stop_if_asked
from bayesgum.engine.estimates import has_placeholders, rough_spreads
from bayesgum.errors import BayesGumError
from bayesgum.graph.complex_quantity import ComplexQuantity, is_complex
from bayesgum.graph.coords.rules import put_in_one_order
from bayesgum.graph.custom_op import CustomOp, trial_count
from bayesgum.graph.named import fix
from bayesgum.graph.quantity import Quantity, literal, with_unit
from bayesgum.numerics.differences import Sensitivities
from bayesgum.units.unit import NUMBER, parse_unit

# A vectorised function's result for a trial alone must equal that within a batch: to this relative
# rounding error, or to this share of the batch's range, which allows for an iterative solver.
_ROUNDING_TOLERANCE, _RANGE_TOLERANCE = 1e-9, 1e-3

_VECTORISED = (
    "A vectorised function gets each uncertain argument with the trials along its first axis, "
    "and returns them so. Write x[..., 0] and sum(axis=-1), or pass vectorized=False."
)


class FunctionFailure(BayesGumError):
    """The user's function raised an exception."""


class MixedTrials(BayesGumError):
    """The user's function lets one trial's arguments change another's result."""


class UserFunction:
    """The user's function, adapted to a list of real arrays with trials on their first axis.

    Each of the `slots` describes one argument: the positions of its operands (two if it is
    complex), or no positions and a value that is passed on as it is.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        slots: Sequence[tuple[tuple[int, ...], Any]],
        vectorized: bool,
        shape: tuple[int, ...],
    ) -> None:
        self.function, self.slots, self.vectorized, self.shape = function, slots, vectorized, shape
        self.name = f"external {getattr(function, '__name__', type(function).__name__)}"
        #: The most elements that have varied in a batch whose trials proved to be separate.
        self._checked_elements = 0

    def __call__(self, arrays: list[Any]) -> Any:
        """Return each trial's result, NaN on a domain error. Complex steps give complex results."""
        trials = len(arrays[0]) if arrays else 1
        if not self.vectorized or not arrays:
            return np.array([self._call([x[i] for x in arrays], ()) for i in range(trials)])
        if trials in (*self.shape[:1], *(x.shape[1] for x in arrays if x.ndim > 1)):
            # With as many trials as elements, a mix-up of the axes would go unnoticed, so add one.
            return self([np.concatenate([x, x[:1]]) for x in arrays])[:-1]
        results = self._call_batch(arrays)
        if trials > 1 and self._checked_elements < sum(x[0].size for x in arrays):
            self._check_trials_are_separate(arrays, results)
        return results

    def _check_trials_are_separate(self, arrays: list[Any], results: Array) -> None:
        """Repeat two unlike trials alone, if they differ in more elements than any pair so far.

        One would not do: `a - a[0]` gives the first trial what it gets alone, `a - a[-1]` the last.
        """
        differing = sum((x.real != x[0].real).reshape(len(x), -1).sum(axis=1) for x in arrays)
        if np.max(differing) <= self._checked_elements:
            return
        pair = [0, len(results) - 1 - int(np.argmax(np.flip(differing)))]
        alone = np.concatenate([self([x[[trial]] for x in arrays]) for trial in pair])
        allowed = _RANGE_TOLERANCE * np.ptp(np.nan_to_num(results), axis=0)
        equal = np.isclose(alone, results[pair], _ROUNDING_TOLERANCE, 0, equal_nan=True)
        if not (equal | (abs(alone - results[pair]) <= abs(allowed))).all():
            raise MixedTrials(
                f"{self.name}: a trial's result changes with the other trials in the call, or "
                f"is random. {_VECTORISED}"
            )
        self._checked_elements = int(np.max(differing))

    def _call_batch(self, arrays: list[Any]) -> Any:
        """Call for all trials. On failure, halve the batch until the bad trial stands alone."""
        trials = len(arrays[0])
        try:
            return self._call(arrays, (trials,))
        except FunctionFailure:
            if trials == 1:
                raise
        halves = [[x[: trials // 2] for x in arrays], [x[trials // 2 :] for x in arrays]]
        return np.concatenate([self._call_batch(half) for half in halves])

    def _call(self, arrays: list[Any], trials: tuple[int, ...]) -> Any:
        """Call the function once, and check its result. `trials` is () if it is not vectorised."""
        stop_if_asked()
        arguments = [
            _copy_argument([arrays[i] for i in at]) if at else value for at, value in self.slots
        ]
        is_complex_step = any(np.iscomplexobj(x) for x in arrays)
        try:
            result = np.asarray(self.function(*arguments))
        except Exception as error:
            if is_complex_step:
                raise
            if math.prod(trials) == 1 and _is_domain_error(error):
                return np.full(trials + self.shape, np.nan)
            if (
                trials > (1,)
                and isinstance(error, TypeError | ValueError)
                and _needs_scalars(error)
            ):
                raise BayesGumError(f"{self.name} raised {error!r}. {_VECTORISED}") from error
            shown = ", ".join(_format(x[0] if trials else x) for x in arrays)
            raise FunctionFailure(
                f"{self.name} raised {error!r} for the arguments {shown}. Mend it for these "
                "values, or return NaN to mark the trial as invalid."
            ) from error
        if result.dtype.kind not in ("biufc" if is_complex_step else "biuf"):
            raise BayesGumError(
                f"{self.name} returned {result.dtype} values. Return real numbers; for a complex "
                "result, return its two parts and give shape=2."
            )
        if result.shape != trials + self.shape:
            raise BayesGumError(
                f"{self.name} returned the shape {result.shape}, where {trials + self.shape} was "
                f"due. Give the shape of one result as shape=. {_VECTORISED * self.vectorized}"
            )
        return result.astype(complex if is_complex_step else float)


def _is_domain_error(error: Exception) -> bool:
    """Return whether the error is an overflow, a division by zero or a `math` domain error."""
    domain = str(error).startswith(("math domain error", "expected a "))
    return isinstance(error, ArithmeticError) or (isinstance(error, ValueError) and domain)


def _needs_scalars(error: Exception) -> bool:
    """Return whether the error shows that the function cannot take arrays of trials."""
    return any(text in str(error) for text in ("Python scalars", "truth value", "broadcast"))


def _copy_argument(parts: list[Any]) -> Any:
    """Join one or two real parts into a new array or number, which the function may overwrite."""
    value = parts[0] + 1j * parts[1] if len(parts) == 2 else np.array(parts[0])
    return value if np.ndim(value) else value.item()


def _format(value: Array) -> str:
    return np.array2string(np.asarray(value), precision=12, threshold=8, separator=", ")


class External(CustomOp):
    """A function of arrays with trials first, differentiated by `Sensitivities`.

    `spreads` gives the rough u of each operand, which sets the step. The complex step is tried only
    if the function `may_be_analytic`.
    """

    quick = False

    def __init__(
        self,
        function: Callable[[list[Any]], Any],
        label: str,
        spreads: Callable[[], list[Array]],
        may_be_analytic: bool,
    ) -> None:
        self.function, self.label = function, label
        self._spreads, self._may_be_analytic = spreads, may_be_analytic
        self._jacobians: dict[int, External] = {}

    def restate(self, node: Quantity, operands: Sequence[Quantity]) -> Quantity:
        op = External(self.function, self.label, _Spreads(list(operands)), self._may_be_analytic)
        return CustomOp.restate(op, node, operands)

    def evaluate(self, node: Quantity, arrays: list[Array]) -> Array:
        trials = trial_count(arrays)
        arrays = [np.moveaxis(np.broadcast_to(x, (*x.shape[:-1], trials)), -1, 0) for x in arrays]
        # A trial that is already invalid stays so, whatever the function would make of it.
        valid = np.ones(trials, dtype=bool)
        for x in arrays:
            valid &= np.isfinite(x).reshape(trials, -1).all(axis=1)
        results = np.full((trials, *node.shape), np.nan)
        if valid.any():
            results[valid] = self.function(arrays if valid.all() else [x[valid] for x in arrays])
        return np.ascontiguousarray(np.moveaxis(results, 0, -1))

    def pullback(self, node: Quantity, cotangent: Quantity, positions: list[int]) -> list[Quantity]:
        gradients = []
        for position in positions:
            if position not in self._jacobians:
                sensitivities = Sensitivities(
                    self.function, position, self._spreads()[position], self._may_be_analytic
                )
                self._jacobians[position] = External(
                    sensitivities, self.label, self._spreads, False
                )
            operand = node.operands[position]
            jacobian = self._jacobians[position].apply(node.operands, (node.size, operand.size))
            gradients.append((cotangent.reshape(-1) @ jacobian).reshape(operand.shape))
        return gradients


class _Spreads:
    """The operands' spreads, found on first use: that may mean running a slow function upstream."""

    def __init__(self, operands: list[Quantity]) -> None:
        self._operands = operands

    @functools.cached_property
    def _spreads(self) -> list[Array]:
        if has_placeholders(self._operands):
            return [np.zeros(operand.shape) for operand in self._operands]
        return rough_spreads(self._operands)

    def __call__(self) -> list[Array]:
        return self._spreads


@checked_call
def external(
    function: Callable[..., Any],
    *args: Any,
    vectorized: bool = True,
    shape: int | tuple[int, ...] = (),
    unit: Any = None,
) -> Quantity:
    """Use a function that needs plain numbers, such as a simulator, as a step of a model.

    Parameters
    ----------
    function : callable
        Takes numbers and returns real numbers. NaN, an overflow or a domain error makes the trial
        invalid.
    *args
        Its arguments. A quantity arrives as numbers in that quantity's unit, and anything else as
        it is.
    vectorized : bool, default True
        Whether it takes many trials at once, along the first axis of each uncertain argument and
        of its result. Otherwise it is called once for each trial.
    shape : int or tuple of int, optional
        The shape of one trial's result. The default is a scalar.
    unit : str or pint.Unit, optional
        The unit of the result.

    Returns
    -------
    Quantity
        The quantity ``function(*args)``.

    Notes
    -----
    Sensitivities come from the complex step where that agrees with central differences, and
    otherwise from the differences (Cox, Forbes, Harris and Matthews 2011).

    The first step is about u/32.

    - For a function with fine detail it is shortened. Detail much finer than the first step can be
      averaged over.
    - For a function that rounds its results, or works in single precision, it is lengthened. `gum`
      may then find no fit to a reading that the function cannot return, and says so.
    - If nothing changes within two steps, the sensitivity is zero.

    Examples
    --------
    >>> import math
    >>> import bayesgum as bg
    >>> y = bg.external(math.gamma, bg.normal("x", 1.0, 0.01), vectorized=False)
    >>> bg.gum(bg.Model({"y": y}))["y"]
    y = 1.0000, u = 0.0058
    """
    if not callable(function):
        raise BayesGumError("external: the first argument must be a function. Pass it uncalled.")
    lengths = shape if isinstance(shape, tuple | list) else (shape,)
    shape = tuple(whole_number(length, "external: shape", 1) for length in lengths)
    operands: list[Quantity] = []
    slots: list[tuple[tuple[int, ...], Any]] = []
    for arg in put_in_one_order(args, "external"):
        if isinstance(arg, list | tuple) and any(
            isinstance(x, Quantity | ComplexQuantity) for x in arg
        ):
            arg = np.stack(arg)
        if isinstance(arg, Quantity) and arg.is_constant:
            fix(arg, "an argument of an external function", in_formula=True)
            arg = arg.detail[()]
        if not isinstance(arg, Quantity | ComplexQuantity):
            slots.append(((), arg))
            continue
        parts = arg.parts if isinstance(arg, ComplexQuantity) else (arg,)
        slots.append((tuple(range(len(operands), len(operands) + len(parts))), None))
        operands += [with_unit(part, NUMBER) for part in parts]
    wrapped = UserFunction(function, slots, switch(vectorized, "external: vectorized"), shape)
    units = parse_unit(unit, "external")
    if not operands:
        return literal(wrapped([])[0], units)
    op = External(wrapped, wrapped.name, _Spreads(operands), not any(map(is_complex, args)))
    return with_unit(op.apply(operands, shape), units)
