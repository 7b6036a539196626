"""Log tail probabilities as operations, for the distributions whose tails are special functions.

PyTensor's incomplete gamma and beta functions underflow, and their derivatives are loops that our
graph cannot hold.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions import log_tails
from bayesgum.graph.custom_op import CustomOp
from bayesgum.graph.quantity import Quantity, as_quantity, build, call, literal

# The relative step of a central difference in a shape parameter. The log tail varies on the scale
# of the parameter itself, so first derivatives have about eight digits, and second ones six.
_STEP = 1e-4


@dataclass(frozen=True)
class LogTail(CustomOp):
    """A function of `distributions.log_tails`, and the log density that is its derivative."""

    log_tail: Callable[..., Array]
    log_density: Callable[..., Any]
    label = "a tail probability"

    def of(self, x: Any, upper: Any, *shapes: Any) -> Quantity:
        """Return the log probability above `x` where `upper` is 1, and below it where it is 0."""
        operands = [as_quantity(operand) for operand in (x, upper, *shapes)]
        shape = np.broadcast_shapes(*(q.shape for q in operands))
        return self.apply([build("broadcast", [q], shape) for q in operands], shape)

    def evaluate(self, node: Quantity, arrays: list[Array]) -> Array:
        x, upper, *shapes = np.broadcast_arrays(*arrays)
        with np.errstate(all="ignore"):
            logs = self.log_tail(x.ravel(), upper.ravel() > 0, *map(np.ravel, shapes))
        return logs.reshape(x.shape)

    def pullback(self, node: Quantity, cotangent: Quantity, positions: list[int]) -> list[Quantity]:
        return [cotangent * self._differentiate(node, position) for position in positions]

    def _differentiate(self, node: Quantity, position: int) -> Quantity:
        x, upper, *shapes = operands = node.operands
        if position == 0:
            return (1 - 2 * upper) * call("exp", self.log_density(x, *shapes) - node)
        if position == 1:
            return literal(0)
        step = _STEP * operands[position]
        above, below = (
            self.of(*operands[:position], operands[position] + change, *operands[position + 1 :])
            for change in (step, -step)
        )
        return (above - below) / (2 * step)


GAMMA_TAIL = LogTail(log_tails.gamma_log_tail, log_tails.gamma_log_density)
BETA_TAIL = LogTail(log_tails.beta_log_tail, log_tails.beta_log_density)
T_TAIL = LogTail(log_tails.t_log_tail, log_tails.t_log_density)
