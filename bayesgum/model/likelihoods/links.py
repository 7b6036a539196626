"""Logarithms of a prediction that undo its link function, so that far values keep their digits.

expit(40) rounds to 1 and exp(800) overflows, but the likelihood of either is an ordinary number.
"""

from __future__ import annotations

from bayesgum.distributions.log_tails import log_expit
from bayesgum.graph.quantity import Quantity, build, call, with_unit
from bayesgum.units.unit import NUMBER


def find_argument(quantity: Quantity, function: str) -> Quantity | None:
    """Return x if `quantity` is function(x), or a selection of its elements."""
    moves = []
    while quantity.op.name in ("reshape", "broadcast", "take"):
        moves.append(quantity)
        (quantity,) = quantity.operands
    if quantity.op.name != function:
        return None
    x = with_unit(quantity.operands[0], NUMBER)
    for move in reversed(moves):
        x = build(move.op.name, [x], move.shape, detail=move.detail)
    return x


def log_of(prediction: Quantity) -> Quantity:
    """Return the logarithm of a prediction."""
    exponent = find_argument(prediction, "exp")
    return call("log", prediction) if exponent is None else exponent


def log_chances(p: Quantity, successes: Quantity, failures: Quantity) -> tuple[Quantity, Quantity]:
    """Return log p and log(1 − p). Either is finite for any p where its count is zero."""
    if (logit := find_argument(p, "expit")) is not None:
        return log_expit(logit), log_expit(-logit)
    of_success = call("log", call("where", successes > 0, p, 1))
    return of_success, call("log1p", -call("where", failures > 0, p, 0))
