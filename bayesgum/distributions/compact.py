"""Distributions in a few numbers, fitted to draws (Cox, Forbes, Harris and Matthews, 2011)."""

from __future__ import annotations

import functools
import math
from abc import abstractmethod
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np
from numpy.polynomial import legendre

from bayesgum._util.arrays import Array
from bayesgum.distributions.base import Distribution, arrays, special
from bayesgum.distributions.max_entropy import solve_multipliers
from bayesgum.distributions.tabulated import Tabulated, graded_edges, quadrature
from bayesgum.errors import BayesGumError

# A compact form should fit on a certificate: these bound a spline's knots and a density's moments.
MAX_KNOTS, MAX_ORDER = 50, 12
# A spline's pieces grow with the cube root of the number of draws, as a histogram's bins do.
_MIN_PIECES, _MAX_PIECES = 3, 40
# Stored knots and coefficients are rounded to these digits, which is far below any sampling error.
_KNOT_DIGITS, _COEFFICIENT_DIGITS = 7, 10
# The powers λ that a fit tries, from heavier tails than Cauchy's (−1) to U shapes, and the largest
# that a file may hold.
_POWERS, _MAX_POWER = np.linspace(-1.5, 5, 66), 10
# The closed form of the variance cancels as λ → 0, so it is evaluated no nearer than this.
_MIN_POWER = 1e-4


@dataclass(frozen=True, eq=False)
class CompactForm(Distribution):
    """The distribution of offset + scale · t, where the subclass describes t."""

    form: ClassVar[str]
    opaque = True

    offset: float
    scale: float

    def as_data(self) -> dict[str, Any]:
        """Return the form's name and parameters as JSON data."""
        return {
            "form": self.form,
            **{f.name: np.asarray(getattr(self, f.name)).tolist() for f in fields(self)},
        }

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        """Rebuild the form from `as_data`. Bad data raise KeyError, TypeError or ValueError."""
        values: list[Any] = [np.asarray(data[f.name], dtype=float)[()] for f in fields(cls)]
        form = cls(*values)
        _, scale = float(form.offset), float(form.scale)  # Either one refuses a list.
        if not (all(np.isfinite(x).all() for x in values) and scale > 0 and form._is_valid()):
            raise ValueError("its parameters are out of range")
        return form

    def log_density(self, x: Any) -> Any:
        with np.errstate(all="ignore"):
            low, high = self.support()
            density = self._log_density((x - self.offset) / self.scale) - math.log(self.scale)
            return np.where((x >= low) & (x <= high), density, -np.inf)

    def cdf(self, x: Array) -> Array:
        return self._cdf((x - self.offset) / self.scale)

    def quantile(self, q: Array) -> Array:
        return self.offset + self.scale * self._quantile(np.asarray(q, dtype=float))

    def support(self) -> tuple[Any, Any]:
        return tuple(self.quantile(np.array([0.0, 1.0])))

    def moments(self) -> tuple[Array, Array]:
        mean, u = self._moments()
        return arrays(self.offset + self.scale * mean, self.scale * u)

    @abstractmethod
    def _is_valid(self) -> bool: ...

    @abstractmethod
    def _log_density(self, t: Array) -> Array: ...

    @abstractmethod
    def _cdf(self, t: Array) -> Array: ...

    @abstractmethod
    def _quantile(self, q: Array) -> Array: ...

    @abstractmethod
    def _moments(self) -> tuple[float, float]: ...


def _round(values: Array, digits: int) -> Array:
    """Round to so many significant digits."""
    return np.array([float(f"{x:.{digits}g}") for x in values])


def _levels(count: int, points: int) -> Array:
    """Return probabilities with even normal scores, that leave four draws in each tail."""
    reach = -special().ndtri(min(4 / count, 0.05))
    return special().ndtr(np.linspace(-reach, reach, points))


@dataclass(frozen=True, eq=False)
class Spline(CompactForm):
    """A distribution function as a cubic B-spline whose coefficients rise from 0 to 1."""

    form = "spline"

    knots: Array
    coefficients: Array

    @classmethod
    def fit(cls, ordered: Array) -> Spline:
        """Fit the empirical distribution function of sorted draws, by non-negative least squares.

        The support is the range of the draws, so the spline keeps any bounds that they keep.
        """
        from scipy.optimize import nnls

        count = len(ordered)
        offset, scale = float(ordered[count // 2]), float(ordered.std())
        t = (ordered - offset) / scale
        pieces = int(np.clip(count ** (1 / 3) / 2, _MIN_PIECES, _MAX_PIECES))
        inner = _round(np.quantile(t, _levels(count // 5, pieces)), _KNOT_DIGITS)
        knots = np.unique([t[0], *inner[(inner > t[0]) & (inner < t[-1])], t[-1]])
        quarters = np.interp(np.arange(4 * len(knots) - 3) / 4, np.arange(len(knots)), knots)
        points = quadrature(quarters)[0].ravel()
        below = np.searchsorted(t, points, side="right") / count
        # Column j is the spline that rises by one from coefficient j to the next.
        rises = cls._spline(knots, np.tri(len(knots) + 2, len(knots) + 1, -1))(points)
        # Weigh by the binomial standard error. One heavy extra row makes the rises sum to one.
        weights = 1 / np.sqrt((below + 1 / count) * (1 - below + 1 / count))
        heavy = 100 * weights.max()
        matrix = np.vstack([rises * weights[:, None], np.full(rises.shape[1], heavy)])
        totals = np.cumsum(nnls(matrix, np.append(below * weights, heavy), maxiter=5000)[0])
        coefficients = _round(np.append(0, totals) / totals[-1], _COEFFICIENT_DIGITS)
        return cls(offset, scale, knots, coefficients)

    @staticmethod
    def _spline(knots: Array, coefficients: Array) -> Any:
        from scipy.interpolate import BSpline

        return BSpline(np.concatenate([[knots[0]] * 3, knots, [knots[-1]] * 3]), coefficients, 3)

    @functools.cached_property
    def _function(self) -> Any:
        return self._spline(self.knots, self.coefficients)

    @functools.cached_property
    def _table(self) -> tuple[Array, Array]:
        """The distribution function at 256 points in each piece, for inverting it."""
        count = len(self.knots)
        t = np.interp(
            np.linspace(0, count - 1, 256 * (count - 1) + 1), np.arange(count), self.knots
        )
        return np.maximum.accumulate(self._function(t)), t

    def _is_valid(self) -> bool:
        knots, values = self.knots, self.coefficients
        sized = (
            knots.ndim == 1 and 2 <= len(knots) <= MAX_KNOTS and values.shape == (len(knots) + 2,)
        )
        return bool(
            sized
            and (np.diff(knots) > 0).all()
            and (np.diff(values) >= 0).all()
            and (values[0], values[-1]) == (0, 1)
        )

    def _log_density(self, t: Array) -> Array:
        return np.log(np.maximum(self._function(t, 1), 0))

    def _cdf(self, t: Array) -> Array:
        return np.clip(self._function(np.clip(t, self.knots[0], self.knots[-1])), 0, 1)

    def _quantile(self, q: Array) -> Array:
        return np.where(q <= 0, self.knots[0], np.interp(q, *self._table))

    def _moments(self) -> tuple[float, float]:
        t, weights = quadrature(self.knots)
        masses = weights * self._function(t, 1)
        mean = float((masses * t).sum())
        return mean, math.sqrt((masses * (t - mean) ** 2).sum())


@dataclass(frozen=True, eq=False)
class Lambda(CompactForm):
    """The asymmetric lambda distribution, where `power` is λ.

    Its quantile at the probability q is t = [c (q^λ − 1) − ((1 − q)^λ − 1)] / λ.
    """

    form = "lambda"

    c: float
    power: float

    @classmethod
    def fit(cls, ordered: Array) -> Lambda:
        """Fit the quantiles of sorted draws from 0.5 % to 99.5 %, by least squares."""
        from scipy.optimize import minimize_scalar, nnls

        q = _levels(min(len(ordered), 800), 101)
        x = np.quantile(ordered - ordered[0], q, method="hazen")
        size = x[-1] - x[0] or ordered.std()

        def fit(power: float) -> tuple[Array, float, float]:
            """Return the tails' weights, the offset and the misfit: a linear fit, given λ."""
            columns = np.column_stack([special().boxcox(q, power), -special().boxcox(1 - q, power)])
            weights, misfit = nnls(columns - columns.mean(axis=0), (x - x.mean()) / size)
            weights = size * np.maximum(weights, 1e-9)
            return weights, float(x.mean() - columns.mean(axis=0) @ weights), misfit

        near = _POWERS[np.argmin([fit(power)[2] for power in _POWERS])]
        bounds = near - 0.1, near + 0.1  # Its neighbours on the grid.
        power = float(minimize_scalar(lambda p: fit(p)[2], bounds=bounds, method="bounded").x)
        (left, right), offset, _ = fit(power)
        return cls(float(ordered[0] + offset), float(right), float(left / right), power)

    def _is_valid(self) -> bool:
        return float(self.c) > 0 and abs(float(self.power)) <= _MAX_POWER

    def _quantile(self, q: Array) -> Array:
        return self._at(q, 1 - q)

    def _at(self, below: Array, above: Array) -> Array:
        """Return the quantile from both tails' probabilities, so that neither loses its digits."""
        return self.c * special().boxcox(below, self.power) - special().boxcox(above, self.power)

    def _logit(self, t: Array) -> Array:
        """Return the logit of the probability below t, by bisection within ±128."""
        logit, expit = np.zeros(np.shape(t)), special().expit
        for step in 64 * 0.5 ** np.arange(56):
            logit = logit + np.where(self._at(expit(logit), expit(-logit)) < t, step, -step)
        return logit

    def _cdf(self, t: Array) -> Array:
        return special().expit(self._logit(t))

    def _log_density(self, t: Array) -> Array:
        logit, expit = self._logit(t), special().expit
        return -np.log(
            self.c * expit(logit) ** (self.power - 1) + expit(-logit) ** (self.power - 1)
        )

    def _moments(self) -> tuple[float, float]:
        power = self.power if abs(self.power) > _MIN_POWER else _MIN_POWER
        mean = (1 - self.c) / (1 + power) if power > -1 else math.nan
        if power <= -0.5:
            return mean, math.inf
        own = 1 / (2 * power + 1) - 1 / (power + 1) ** 2
        shared = special().beta(power + 1, power + 1) - 1 / (power + 1) ** 2
        return mean, math.sqrt((self.c**2 + 1) * own - 2 * self.c * shared) / abs(power)


@dataclass(frozen=True, eq=False)
class Moments(CompactForm):
    """The density of greatest entropy on −1 ≤ t ≤ 1, given its leading moments.

    It is ∝ exp Σ λₖ Pₖ(t), with Legendre's polynomials Pₖ from k = 1. `coefficients` holds the λₖ.
    """

    form = "max_entropy"

    coefficients: Array

    @classmethod
    def fit(cls, values: Array, low: float, high: float, order: int | None) -> Moments:
        """Match the first `order` moments of the values.

        The default is the most probable order, by Schwarz's approximation to the evidence (a
        unit-information prior on the λₖ).
        """
        offset, scale = (low + high) / 2, (high - low) / 2
        t, count = (values - offset) / scale, len(values)
        highest = MAX_ORDER if order is None else order
        parts = np.array_split(t, count // 50_000 + 1)  # To bound the memory.
        sums = np.sum([legendre.legvander(x, highest).sum(axis=0) for x in parts], axis=0)
        means = sums[1:] / count
        nodes, weights = (part.ravel() for part in quadrature(graded_edges(512)))
        features = legendre.legvander(nodes, highest).T[1:]
        distinct = len(np.unique(t))
        # Order zero is the rectangle, whose density is 1/2.
        best_evidence, best, current = -math.log(2) * count, np.empty(0), np.empty(0)
        for k in range(1, highest + 1):
            found = None
            if k < 2 * distinct:  # Further moments belong to those points alone, not to a density.
                found = solve_multipliers(features[:k], weights, means[:k], np.append(current, 0.0))
            if found is None and (order is not None or k >= 2 * distinct - 2 or k <= 2):
                raise BayesGumError(
                    f"compact: no density between {low:.6g} and {high:.6g} has the first {k} "
                    f"moments of these values, of which {distinct} are distinct. Give a lower "
                    "order or closer limits, or use from_samples."
                )
            if found is None:
                break
            current = found
            log_likelihood = count * (current @ means[:k] - cls(0, 1, current)._table.log_mass)
            evidence = float(log_likelihood - k / 2 * math.log(count))
            if evidence > best_evidence or order is not None:
                best_evidence, best = evidence, current
        return cls(offset, scale, best)

    @functools.cached_property
    def _table(self) -> Tabulated:
        return Tabulated(self._exponent, graded_edges(4096))

    def _exponent(self, t: Array) -> Array:
        return legendre.legval(t, np.append(0.0, self.coefficients))

    def _is_valid(self) -> bool:
        return self.coefficients.ndim == 1 and len(self.coefficients) <= MAX_ORDER

    def _log_density(self, t: Array) -> Array:
        return self._exponent(t) - self._table.log_mass

    def _cdf(self, t: Array) -> Array:
        return self._table.cdf(t)

    def _quantile(self, q: Array) -> Array:
        return np.where(q >= 1, 1.0, self._table.quantile(q))

    def _moments(self) -> tuple[float, float]:
        return self._table.mean, self._table.u


#: By the name that `compact` and its JSON give them.
FORMS: dict[str, Any] = {form.form: form for form in (Spline, Lambda, Moments)}
