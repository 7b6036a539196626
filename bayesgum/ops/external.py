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
from bayesgum.graph.custom_op import CustomOp, trial_count
from bayesgum.graph.quantity import Quantity, as_quantity, literal, with_unit
from bayesgum.numerics.differences import Sensitivities
from bayesgum.units.unit import NUMBER, parse_unit

_VECTORISED = (
    "A vectorised function gets each uncertain argument with the trials along its first axis, "
    "and returns them so. Write x[..., 0] and sum(axis=-1), or pass vectorized=False."
)


class Wrapped:
    """The user's function, called with real operands that have their trials first.

    Each of the `slots` is an argument: the positions of its operands, or a value to pass on.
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
        self._checked = not vectorized

    def __call__(self, arrays: list[Any]) -> Any:
        """The results, NaN where the function meets a domain error. Complex steps stay complex."""
        trials = len(arrays[0]) if arrays else 1
        if not self.vectorized or not arrays:
            return np.array([self._called([x[i] for x in arrays], ()) for i in range(trials)])
        if trials in (*self.shape[:1], *(x.shape[1] for x in arrays if x.ndim > 1)):
            # With as many trials as elements, a mix-up of the axes would go unnoticed.
            return self([np.concatenate([x, x[:1]]) for x in arrays])[:-1]
        results = self._batch(arrays)
        if not self._checked and trials > 1:
            alone = self([x[-1:] for x in arrays])[0]
            reach = 1e-3 * np.ptp(np.nan_to_num(results), axis=0)
            if not (
                np.isclose(alone, results[-1], 1e-9, 0, equal_nan=True)
                | (abs(alone - results[-1]) <= abs(reach))
            ).all():
                raise BayesGumError(
                    f"{self.name}: a trial's result changes with the other trials in the call, or "
                    f"is random. {_VECTORISED}"
                )
            self._checked = True
        return results

    def _batch(self, arrays: list[Any]) -> Any:
        trials = len(arrays[0])
        try:
            return self._called(arrays, (trials,))
        except FunctionFailure:
            if trials == 1:
                raise
        # Halve the batch until the trial that the function cannot take stands alone.
        halves = [[x[: trials // 2] for x in arrays], [x[trials // 2 :] for x in arrays]]
        return np.concatenate([self._batch(half) for half in halves])

    def _called(self, arrays: list[Any], trials: tuple[int, ...]) -> Any:
        stop_if_asked()
        arguments = [
            _argument([arrays[i] for i in at]) if at else value for at, value in self.slots
        ]
        stepped = any(np.iscomplexobj(x) for x in arrays)
        try:
            result = np.asarray(self.function(*arguments))
        except Exception as error:
            if stepped:
                raise
            if math.prod(trials) == 1 and _is_domain_error(error):
                return np.full(trials + self.shape, np.nan)
            if trials > (1,) and isinstance(error, TypeError | ValueError) and _is_misuse(error):
                raise BayesGumError(f"{self.name} raised {error!r}. {_VECTORISED}") from error
            shown = ", ".join(_shown(x[0] if trials else x) for x in arrays)
            raise FunctionFailure(
                f"{self.name} raised {error!r} for the arguments {shown}. Mend it for these "
                "values, or return NaN to mark the trial as invalid."
            ) from error
        if result.dtype.kind not in ("biufc" if stepped else "biuf"):
            raise BayesGumError(
                f"{self.name} returned {result.dtype} values. Return real numbers; for a complex "
                "result, return its two parts and give shape=2."
            )
        if result.shape != trials + self.shape:
            raise BayesGumError(
                f"{self.name} returned the shape {result.shape}, where {trials + self.shape} was "
                f"due. Give the shape of one result as shape=. {_VECTORISED * self.vectorized}"
            )
        return result.astype(complex if stepped else float)


class FunctionFailure(BayesGumError):
    """The function raised an exception."""


def _is_domain_error(error: Exception) -> bool:
    domain = str(error).startswith(("math domain error", "expected a "))
    return isinstance(error, ArithmeticError) or (isinstance(error, ValueError) and domain)


def _is_misuse(error: Exception) -> bool:
    return any(text in str(error) for text in ("Python scalars", "truth value", "broadcast"))


def _argument(parts: list[Any]) -> Any:
    # Always a copy, which the function may overwrite.
    value = parts[0] + 1j * parts[1] if len(parts) == 2 else np.array(parts[0])
    return value if np.ndim(value) else value.item()


def _shown(value: Array) -> str:
    return np.array2string(np.asarray(value), precision=12, threshold=8, separator=", ")


class External(CustomOp):
    """A function of arrays with trials first. `spreads` gives the scale of each operand."""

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
        self._slopes: dict[int, External] = {}

    def evaluate(self, node: Quantity, arrays: list[Array]) -> Array:
        trials = trial_count(arrays)
        first = [np.moveaxis(np.broadcast_to(x, (*x.shape[:-1], trials)), -1, 0) for x in arrays]
        # A trial that is already invalid stays so, whatever the function would make of it.
        valid = np.ones(trials, dtype=bool)
        for x in first:
            valid &= np.isfinite(x).reshape(trials, -1).all(axis=1)
        results = np.full((trials, *node.shape), np.nan)
        if valid.any():
            results[valid] = self.function(first if valid.all() else [x[valid] for x in first])
        return np.ascontiguousarray(np.moveaxis(results, 0, -1))

    def pullback(self, node: Quantity, cotangent: Quantity, positions: list[int]) -> list[Quantity]:
        gradients = []
        for position in positions:
            if position not in self._slopes:
                slopes = Sensitivities(
                    self.function, position, self._spreads()[position], self._may_be_analytic
                )
                self._slopes[position] = External(slopes, self.label, self._spreads, False)
            operand = node.operands[position]
            jacobian = self._slopes[position].node(node.operands, (node.size, operand.size))
            gradients.append((cotangent.reshape(-1) @ jacobian).reshape(operand.shape))
        return gradients


class _Spreads:
    """The operands' spreads, found on first use: that may mean running a slow function upstream."""

    def __init__(self, operands: list[Quantity]) -> None:
        self._operands = operands

    @functools.cached_property
    def _found(self) -> list[Array]:
        if has_placeholders(self._operands):
            return [np.zeros(operand.shape) for operand in self._operands]
        return rough_spreads(self._operands)

    def __call__(self) -> list[Array]:
        return self._found


@checked_call
def external(
    function: Callable[..., Any],
    *args: Any,
    vectorized: bool = True,
    shape: int | tuple[int, ...] = (),
    unit: Any = None,
) -> Quantity:
    """The quantity `function(*args)`, for a function that needs plain numbers.

    Parameters
    ----------
    function : callable
        Gets each quantity as numbers in that quantity's unit, and any other argument as it is.
    vectorized : bool
        Whether it takes many trials at once, along the first axis of each uncertain argument
        and of its result. Otherwise it is called once for each trial.
    shape, unit
        Those of one result.

    NaN, an overflow or a domain error makes a trial invalid. Sensitivities come from the
    complex step where that agrees with central differences, and otherwise from those.
    """
    if not callable(function):
        raise BayesGumError("external: the first argument must be a function. Pass it uncalled.")
    lengths = shape if isinstance(shape, tuple | list) else (shape,)
    shape = tuple(whole_number(length, "external: shape", 1) for length in lengths)
    operands: list[Quantity] = []
    slots = []
    for arg in args:
        if isinstance(arg, list | tuple) and any(
            isinstance(x, Quantity | ComplexQuantity) for x in arg
        ):
            arg = np.stack(arg)
        if isinstance(arg, Quantity) and arg.is_constant:
            arg = arg.detail[()]
        parts = arg.parts if isinstance(arg, ComplexQuantity) else [arg] * isinstance(arg, Quantity)
        slots.append(
            (tuple(range(len(operands), len(operands) + len(parts))), None if parts else arg)
        )
        operands += [with_unit(as_quantity(part), NUMBER) for part in parts]
    wrapped = Wrapped(function, slots, switch(vectorized, "external: vectorized"), shape)
    units = parse_unit(unit, "external")
    if not operands:
        return literal(wrapped([])[0], units)
    rule = External(wrapped, wrapped.name, _Spreads(operands), not any(map(is_complex, args)))
    return with_unit(rule.node(operands, shape), units)
