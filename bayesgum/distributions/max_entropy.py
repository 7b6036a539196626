"""The density of greatest entropy on an interval, given its leading moments (NPL C.2)."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions.bounded import Bounded
from bayesgum.distributions.tabulated import Tabulated, graded_edges, quadrature

# Newton's method has converged when its decrement is down to the rounding error of the dual.
_TOLERANCE = 1e-14
# Moments that no density has make the multipliers diverge, and these many steps end the search.
_MAX_ITERATIONS, _MAX_HALVINGS = 400, 50
# A step must achieve this share of the fall that its slope promises (Armijo's condition).
_ARMIJO_SHARE = 0.1
# An exponential tail holds nothing, to double precision, beyond this many of its scales.
_TAIL_SCALES = 45


def solve_multipliers(
    features: Array, weights: Array, targets: Array, start: Array
) -> Array | None:
    """Find the λ for which the density ∝ exp(λ·features) gives the features the means `targets`.

    This is Newton's method on the convex dual. `features` has a row for each moment and a column
    for each quadrature node. Returns None if no such density exists.
    """
    centred = features - targets[:, None]

    def dual(coefficients: Array) -> tuple[float, Array]:
        exponent = coefficients @ centred
        masses = weights * np.exp(exponent - exponent.max())
        return float(exponent.max() + np.log(masses.sum())), masses / masses.sum()

    current = start
    value, masses = dual(current)
    for _ in range(_MAX_ITERATIONS):
        gradient = centred @ masses
        deviations = centred - gradient[:, None]
        try:
            step = np.linalg.solve((deviations * masses) @ deviations.T, gradient)
        except np.linalg.LinAlgError:
            return None
        decrement = float(gradient @ step)
        if not np.isfinite(decrement):
            return None
        if 0 <= decrement < _TOLERANCE:
            return current - step
        for fraction in 0.5 ** np.arange(_MAX_HALVINGS):
            trial = dual(current - fraction * step)
            if trial[0] <= value + _TOLERANCE - _ARMIJO_SHARE * fraction * decrement:
                break
        else:
            return None
        current, (value, masses) = current - fraction * step, trial
    return None


def from_moments(low: float, high: float, value: float, u: float | None) -> MaxEntropy | None:
    """Fit the distribution with this expectation and, if given, u. Return None if there is none."""
    distance = min(value - low, high - value)
    if u is None or u <= distance:
        # The tails are then at most exponential, so far or infinite limits can be drawn in.
        reach = _TAIL_SCALES * (distance if u is None else u)
        low, high = max(low, value - reach), min(high, value + reach)
    if not np.isfinite(high - low):
        return None
    half = (high - low) / 2
    mean = (value - low) / half - 1
    z, weights = (part.ravel() for part in quadrature(graded_edges()))
    if u is None:
        found = solve_multipliers(z[None], weights, np.array([mean]), np.zeros(1))
        return None if found is None else _normalise(low, high, found[0], 0.0)
    s = u / half  # Solve in the standardised t, and convert the multipliers to z afterwards.
    t = (z - mean) / s
    start = np.array([0.0, -0.5 if u < distance else 0.0])
    found = solve_multipliers(np.stack([t, t**2]), weights, np.array([0.0, 1.0]), start)
    if found is None:
        return None
    return _normalise(low, high, found[0] / s - 2 * mean * found[1] / s**2, found[1] / s**2)


def _normalise(low: float, high: float, a: float, b: float) -> MaxEntropy:
    return MaxEntropy(low, high, a, b, -_table(float(a), float(b)).log_mass)


@functools.lru_cache(maxsize=64)
def _table(a: float, b: float) -> Tabulated:
    return Tabulated(lambda z: z * (a + b * z), graded_edges(8192))


@dataclass(frozen=True, eq=False)
class MaxEntropy(Bounded):
    """The density exp(a z + b z² + c) of z, which runs from −1 at `low` to 1 at `high`."""

    a: Any
    b: Any
    c: Any

    def log_density(self, x: Any) -> Any:
        z = 2 * (x - self.low) / self.width - 1
        return z * (self.a + self.b * z) + (self.c - np.log(self.width / 2))

    def _by_table(self, function: Callable[[Tabulated, Array], Any], x: Any) -> Array:
        """Apply `function` to each element of x, with the table of that element's parameters."""
        a, b, x = np.broadcast_arrays(self.a, self.b, x)
        result = np.empty(x.shape)
        for pair in set(zip(*map(np.ravel, np.broadcast_arrays(self.a, self.b)), strict=True)):
            chosen = (a == pair[0]) & (b == pair[1])
            result[chosen] = function(_table(*map(float, pair)), x[chosen])
        return result

    def cdf(self, x: Array) -> Array:
        return self._by_table(Tabulated.cdf, 2 * self._fraction(x) - 1)

    def quantile(self, q: Array) -> Array:
        return self._at((self._by_table(Tabulated.quantile, q) + 1) / 2)

    def moments(self) -> tuple[Array, Array]:
        mean, u = self._by_table(lambda t, _: t.mean, 0.0), self._by_table(lambda t, _: t.u, 0.0)
        return self._at((mean + 1) / 2), u * self.width / 2
