"""One of our own elementwise functions that works on arrays only, such as a quantile function."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.graph.custom_op import CustomOp
from bayesgum.graph.quantity import Quantity

# A difference has lost digits to rounding, so the next derivative takes a longer step.
_STEP_GROWTH = 10


class BlackBox(CustomOp):
    """A smooth function of one variable, differentiated by central differences of `step`."""

    label = "a distribution's own function"

    def __init__(self, function: Callable[[Array], Array], step: float) -> None:
        self.function, self.step = function, step

    def of(self, x: Quantity) -> Quantity:
        """Apply the function to each element of `x`."""
        return self.apply([x], x.shape)

    def evaluate(self, node: Quantity, arrays: list[Array]) -> Array:
        return np.asarray(self.function(arrays[0]), dtype=float)

    def pullback(self, node: Quantity, cotangent: Quantity, positions: list[int]) -> list[Quantity]:
        return [cotangent * self._derivative.of(node.operands[0])]

    @functools.cached_property
    def _derivative(self) -> BlackBox:
        return BlackBox(self._difference, _STEP_GROWTH * self.step)

    def _difference(self, x: Array) -> Array:
        here, above, below = (self.function(x + h) for h in (0, self.step, -self.step))
        # Next to a limit of the function's domain, only one side exists.
        ahead = np.where(np.isfinite(above), x + self.step, x)
        behind = np.where(np.isfinite(below), x - self.step, x)
        rise = np.where(ahead > x, above, here) - np.where(behind < x, below, here)
        return rise / (ahead - behind)
