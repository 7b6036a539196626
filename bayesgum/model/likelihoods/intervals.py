"""The probability that a reading lies in an interval (low, high], and draws within one.

An end that is infinite is open, and any other lies within the likelihood's support.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.evaluation import Program
from bayesgum.graph.quantity import Quantity, build, call, literal, placeholder
from bayesgum.model.likelihoods.base import Generator, Likelihood, Shape

# An interval is narrow if the logarithms of its two tails, and of the density within it, differ by
# less than this. The difference of the tails has then lost four digits, and quadrature has nine.
_NARROW = 1e-4
# The nodes of two-point Gauss-Legendre quadrature, as shares of an interval.
_NODES = (0.5 - 0.5 / math.sqrt(3), 0.5 + 0.5 / math.sqrt(3))
# Draws outside the limits are repeated at most this often, and the rest are found by bisection.
_MAX_REJECTIONS = 30

#: Takes the low ends, the high ends and the likelihood's three parameters.
Formula = Callable[..., Quantity]


def select(quantity: Quantity, chosen: Array) -> Quantity:
    """Return the elements of a parameter at which the mask is true. A scalar stays one."""
    if quantity.size == 1:
        return quantity.reshape(())
    if chosen.all() and quantity.shape == chosen.shape:
        return quantity.reshape(-1)
    return quantity.take_flat(np.broadcast_to(quantity.positions(), chosen.shape)[chosen])


def evaluate_by_case(
    cases: Sequence[tuple[Array, Formula]], low: Array, high: Array, parts: Sequence[Quantity]
) -> Quantity:
    """Apply each formula only to the elements of its mask. The masks share out all the elements."""
    pieces, positions, count = [], np.zeros(low.shape, dtype=int), 0
    for chosen, formula in cases:
        if not chosen.any():
            continue
        ends, index = np.array([low[chosen], high[chosen]]), np.arange(chosen.sum())
        if all(part.size == 1 for part in parts):  # Rounded repeats take few different values.
            ends, index = np.unique(ends, axis=1, return_inverse=True)
        piece = formula(*ends, *(select(part, chosen) for part in parts))
        pieces.append(build("broadcast", [piece], ends.shape[1:]))
        positions[chosen], count = count + index.ravel(), count + ends.shape[1]
    whole = pieces[0] if len(pieces) == 1 else build("concatenate", pieces, (count,))
    is_in_order = np.array_equal(positions.ravel(), np.arange(count))
    return whole.reshape(low.shape) if is_in_order else whole.take_flat(positions)


def log_probability(
    likelihood: Likelihood, low: Array, high: Array, parts: Sequence[Quantity]
) -> Quantity:
    """Return the log probability of each interval or, where its ends are equal, the log density."""
    shape = np.broadcast_shapes(low.shape, high.shape, *(part.shape for part in parts))
    low, high = np.broadcast_to(low, shape), np.broadcast_to(high, shape)

    def at_point(low: Array, high: Array, *parts: Quantity) -> Quantity:
        return likelihood.log_density(literal(low), *parts)

    def in_tail(low: Array, high: Array, *parts: Quantity) -> Quantity:
        upper = np.isinf(high)
        return likelihood.log_tail(literal(np.where(upper, low, high)), literal(upper), *parts)

    open_ends = np.isinf(low) * 1 + np.isinf(high)
    cases: list[tuple[Array, Formula]] = [
        (low == high, at_point),
        ((open_ends == 0) & (low < high), lambda *arguments: _between(likelihood, *arguments)),
        (open_ends == 1, in_tail),
        (open_ends == 2, lambda *arguments: literal(0)),
    ]
    return evaluate_by_case(cases, low, high, parts)


def _between(likelihood: Likelihood, low: Array, high: Array, *parts: Quantity) -> Quantity:
    """Take the difference of two tails, on the side where they are small and keep their digits."""
    upper = likelihood.centre(*parts[:2]) < low
    larger = likelihood.log_tail(call("where", upper, low, high), upper, *parts)
    log_ratio = likelihood.log_tail(call("where", upper, high, low), upper, *parts) - larger
    if likelihood.is_count:
        return larger + call("log", -call("expm1", log_ratio))
    first, second = (
        likelihood.log_density(literal(low + x * (high - low)), *parts) for x in _NODES
    )
    is_narrow = (log_ratio > -_NARROW) * (abs(first - second) < _NARROW)
    if likelihood.has_hard_limits:  # Beyond one, these differences are of infinities.
        is_narrow = (log_ratio > -_NARROW) * (first > -np.inf) * (second > -np.inf)
    wide = larger + call("log", -call("expm1", call("where", is_narrow, -1, log_ratio)))
    probability = call("where", is_narrow, (first + second) / 2 + np.log(high - low), wide)
    return call("where", larger > -np.inf, probability, -np.inf)


def draw_between(
    likelihood: Likelihood, rng: Generator, low: Array, high: Array, parts: list[Array], size: Shape
) -> Array:
    """Draw readings given that they lie in their intervals. All arrays broadcast to `size`."""
    draws = np.full(math.prod(size), np.nan)
    left = np.arange(len(draws))
    rows = np.array([np.broadcast_to(x, size).ravel() for x in (low, high, *parts)])
    for _ in range(_MAX_REJECTIONS):
        low, high, prediction, spread, dof = rows
        draws[left] = new = likelihood.simulate(rng, prediction, spread, dof, left.shape)
        is_outside = (new <= low) | (new > high)
        left, rows = left[is_outside], rows[:, is_outside]
        if not len(left):
            return draws.reshape(size)
    with np.errstate(all="ignore"):
        draws[left] = _invert_tail(likelihood, rng.random(len(left)), *rows)
    return draws.reshape(size)


def _invert_tail(
    likelihood: Likelihood, shares: Array, low: Array, high: Array, *parts: Array
) -> Array:
    """Return the readings that have these shares of their intervals' probability below them."""
    leaves = [placeholder(()) for _ in range(5)]
    program = Program([likelihood.log_tail(*leaves)])
    upper = likelihood.centre(*parts[:2]) < low

    def log_tail(y: Array) -> Array:
        y = np.floor(y) if likelihood.is_count else y
        (logs,) = program(dict(zip(leaves, (y, upper * 1.0, *parts), strict=True)))
        return np.where(np.isinf(y), np.where((y > 0) == upper, -np.inf, 0.0), logs)

    target = np.logaddexp(np.log1p(-shares) + log_tail(low), np.log(shares) + log_tail(high))
    # Floats are ordered as these integers are, so 64 halvings find any of them exactly.
    below, above = _to_ordinal(np.maximum(low, likelihood.lowest)) - 1, _to_ordinal(high)
    for _ in range(64):
        middle = np.maximum((below >> 1) + (above >> 1) + (below & above & 1), below + 1)
        logs = log_tail(_from_ordinal(middle))
        is_reached = np.where(upper, logs <= target, logs >= target)
        is_reached |= np.isnan(logs) & (middle > 0)  # Near the largest floats, a formula overflows.
        below, above = np.where(is_reached, below, middle), np.where(is_reached, middle, above)
    return np.where(target > -np.inf, _from_ordinal(above), np.nan)


def _to_ordinal(x: Array) -> Array:
    return np.where(x < 0, -1, 1) * np.abs(x).view(np.int64)


def _from_ordinal(ordinal: Array) -> Array:
    return np.asarray(np.copysign(np.abs(ordinal).view(np.float64), ordinal))
