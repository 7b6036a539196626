"""Correlated normal readings: a covariance matrix, fixed or uncertain, and AR(1) noise.

The spread is each reading's own standard deviation. The errors over their spreads are L z, where z
is standard normal and L is the Cholesky factor of their correlation matrix. If L is uncertain, what
determines it takes the place of the degrees of freedom, which normal noise does not need.
"""

from __future__ import annotations

import functools
import math
import operator
from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.estimates import inputs_of, typical_values
from bayesgum.engine.evaluation import Program
from bayesgum.errors import BayesGumError
from bayesgum.graph.named import fix
from bayesgum.graph.quantity import Quantity, build, call, literal, placeholder
from bayesgum.graph.values import exact_values, magnitude
from bayesgum.model.correlation import require_symmetry
from bayesgum.model.likelihoods.additive import NormalLikelihood
from bayesgum.model.likelihoods.base import Generator, Likelihood, Shape
from bayesgum.ops.cholesky import cholesky, solve_lower
from bayesgum.units.unit import NUMBER, Unit

# A correlation matrix is singular if an eigenvalue is below this, times its size. Its inverse would
# have no more than three digits.
_MIN_EIGENVALUE = 1e-13


class CorrelatedNormal(NormalLikelihood):
    """Normal errors with correlations that depend on `parameter`."""

    is_correlated = True
    #: The number of axes of the readings.
    ndim = 1

    @abstractmethod
    def whiten(self, errors: Quantity, parameter: Quantity) -> Quantity: ...

    @abstractmethod
    def correlate(self, z: Quantity, parameter: Quantity) -> Quantity:
        """Return L z, which undoes `whiten`."""

    @abstractmethod
    def log_conditional_sd(self, parameter: Quantity) -> Quantity:
        """Return the log of each error's sd given the errors before it: of the diagonal of L."""

    def log_determinant(self, parameter: Quantity) -> Quantity:
        """Return the log of the determinant of L."""
        return self.log_conditional_sd(parameter).sum()

    @abstractmethod
    def apply_precision(self, errors: Quantity, parameter: Quantity) -> tuple[Quantity, Quantity]:
        """Return the inverse correlation matrix times the errors, and that inverse's diagonal."""

    def log_density(
        self, y: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Any:
        """Return each reading's log density given those before it."""
        squares = self.squared_residual(y, prediction, spread, dof)
        log_sd = call("log", spread * math.sqrt(2 * math.pi)) + self.log_conditional_sd(dof)
        return -0.5 * squares - log_sd

    def log_density_given_others(
        self, y: Quantity, prediction: Quantity, spread: Quantity, parameter: Quantity
    ) -> Quantity:
        """Return each reading's log density given all the others (Bürkner and others 2021)."""
        weighted, precision = self.apply_precision((y - prediction) / spread, parameter)
        sd = spread * call("sqrt", 2 * math.pi / precision)
        return weighted**2 / (-2 * precision) - call("log", sd)

    def squared_residual(
        self, y: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Quantity:
        return self.whiten((prediction - y) / spread, dof) ** 2

    def simulate(
        self, rng: Generator, prediction: Array, spread: Array, dof: Array, size: Shape
    ) -> Array:
        rank = len(size) - self.ndim  # The number of axes of trials.
        z, parameter = placeholder(size[: self.ndim]), placeholder(dof.shape[: dof.ndim - rank])
        given = {z: rng.standard_normal(size), parameter: dof}
        return prediction + spread * Program([self.correlate(z, parameter)], rank=rank)(given)[0]

    def reduce_repeats(
        self, y: Array, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> None:
        return None


class MatrixCorrelation(CorrelatedNormal):
    """Correlations given by their Cholesky factor: the array `chol`, or else the parameter."""

    def __init__(self, chol: Array | None = None) -> None:
        self.chol = chol

    def _factor(self, parameter: Quantity) -> Quantity:
        return parameter if self.chol is None else literal(self.chol)

    def whiten(self, errors: Quantity, parameter: Quantity) -> Quantity:
        return solve_lower(self._factor(parameter), errors)

    def correlate(self, z: Quantity, parameter: Quantity) -> Quantity:
        return self._factor(parameter) @ z

    def log_conditional_sd(self, parameter: Quantity) -> Quantity:
        return call("log", _diagonal(self._factor(parameter)))

    def apply_precision(self, errors: Quantity, parameter: Quantity) -> tuple[Quantity, Quantity]:
        inverse = self.whiten(literal(np.eye(len(errors))), parameter)
        return inverse.T @ (inverse @ errors), (inverse**2).sum(axis=0)

    def to_pymc(self, pm: Any, name: str, y: Array, prediction: Any, spread: Any, dof: Any) -> Any:
        chol = (spread + np.zeros(y.shape))[:, None] * (dof if self.chol is None else self.chol)
        return pm.MvNormal(name, prediction + np.zeros(y.shape), chol=chol, observed=y)


class Autoregression(CorrelatedNormal):
    """Stationary AR(1) errors along the last axis, whose parameter is the autocorrelation ρ.

    `lags` has the number of steps from the reading before to each reading, and 0 where a series
    begins. All of this takes time and memory in proportion to the number of readings.
    """

    def __init__(self, lags: Array) -> None:
        self.lags, self.ndim = lags, lags.ndim

    def _by_lag(self, rho: Quantity) -> Iterator[tuple[Array, Quantity, Quantity]]:
        """Yield the readings that have each lag, their correlation with the one before, and their
        variance given that one.

        Sums over these keep ρ apart from the arrays, so the readings have sufficient statistics.
        """
        for lag in np.unique(self.lags):
            r = literal(0) if lag == 0 else rho if lag == 1 else rho ** float(lag)
            yield (self.lags == lag) * 1.0, r, (1 - r) * (1 + r)

    def _each(self, rho: Quantity) -> tuple[Quantity, Quantity]:
        """Return that correlation and that variance for every reading."""
        r = _add_up(r * chosen for chosen, r, _ in self._by_lag(rho))
        return r, (1 - r) * (1 + r)

    def whiten(self, errors: Quantity, parameter: Quantity) -> Quantity:
        before = _shift(errors, 1)
        return _add_up(
            errors * chosen
            if r.is_constant and not r.detail.any()
            else (errors - r * before) * chosen / call("sqrt", variance)
            for chosen, r, variance in self._by_lag(parameter)
        )

    def correlate(self, z: Quantity, parameter: Quantity) -> Quantity:
        r, variance = self._each(parameter)
        errors, r = z * call("sqrt", variance), build("broadcast", [r], z.shape)
        # Each pass doubles the number of earlier terms in each sum (Hillis and Steele 1986).
        for power in range(math.ceil(math.log2(z.shape[-1]))):
            errors, r = errors + r * _shift(errors, 2**power), r * _shift(r, 2**power)
        return errors

    def log_conditional_sd(self, parameter: Quantity) -> Quantity:
        return call("log", self._each(parameter)[1]) / 2

    def log_determinant(self, parameter: Quantity) -> Quantity:
        axis = -1 if parameter.ndim else None  # Each series may have its own ρ.
        return _add_up(
            (call("log", variance) * chosen.sum(axis, keepdims=True) / 2).sum()
            for chosen, _, variance in self._by_lag(parameter)
        )

    def apply_precision(self, errors: Quantity, parameter: Quantity) -> tuple[Quantity, Quantity]:
        r, variance = self._each(parameter)
        weighted = (errors - r * _shift(errors, 1)) / variance
        return weighted - _shift(r * weighted, -1), 1 / variance + _shift(r**2 / variance, -1)

    def to_pymc(self, pm: Any, name: str, y: Array, prediction: Any, spread: Any, dof: Any) -> Any:
        return Likelihood.to_pymc(self, pm, name, y, prediction, spread, dof)


def correlation_as_data(likelihood: Likelihood, store: Callable[[Any], Any]) -> dict[str, Any]:
    """Return the keys of a stored observation that say how its readings are correlated."""
    if isinstance(likelihood, Autoregression):
        return {"factor": None, "correlation": "autoregression", "lags": store(likelihood.lags)}
    if isinstance(likelihood, MatrixCorrelation) and likelihood.chol is None:
        return {"factor": None, "correlation": "uncertain"}
    return {"factor": store(getattr(likelihood, "chol", None))}


def correlation_from_data(entry: dict[str, Any], read: Callable[[Any], Any]) -> Likelihood | None:
    """Rebuild the likelihood of correlated readings; None if the readings are independent."""
    if "lags" in entry:
        return Autoregression(read(entry["lags"]))
    is_correlated = entry["factor"] is not None or "correlation" in entry
    return MatrixCorrelation(read(entry["factor"])) if is_correlated else None


def _add_up(terms: Iterator[Quantity]) -> Quantity:
    return functools.reduce(operator.add, terms)


def _shift(x: Quantity, steps: int) -> Quantity:
    """Move the elements along the last axis. Those that come round the end meet a ρ of zero."""
    return x.take_flat(np.roll(x.positions(), steps, axis=-1))


def _diagonal(matrix: Quantity) -> Quantity:
    return matrix.take_flat(np.diag(matrix.positions()))


def parse_autocorrelation(
    autocorrelation: Any, likelihood: Likelihood, shape: Shape, kept: Array | None, place: str
) -> tuple[Likelihood, Quantity]:
    """Check ρ. Return the likelihood of a series along the last axis of the values, and ρ.

    The values have this `shape`. If some are missing, `kept` marks the others.
    """
    if not likelihood.is_normal or likelihood.is_correlated:
        raise BayesGumError(
            f"{place} is for normal noise whose size is given by u. Remove it, or state u with "
            'noise="normal".'
        )
    rho = magnitude(autocorrelation, NUMBER, place)
    if not shape or shape[-1] < 2:
        raise BayesGumError(
            f"{place} needs a series of two or more values along the last axis, but their shape is "
            f"{shape}. Give the readings as a list, in their order in time."
        )
    if rho.size > 1 and rho.shape != (*shape[:-1], 1):
        raise BayesGumError(
            f"{place} has shape {rho.shape}, but the values have shape {shape}. Give one "
            "number, or a column with one for each row of a table of series."
        )
    if rho.is_constant and not (np.abs(rho.detail) < 1).all():
        raise BayesGumError(f"{place} is not between -1 and 1. Give that of neighbouring readings.")
    lags = np.broadcast_to(np.arange(shape[-1]) > 0, shape) * 1.0
    if kept is not None:
        if rho.size > 1:
            raise BayesGumError(
                f"{place} differs between series that have missing values. Give one for all, or "
                "observe each series by itself."
            )
        series, steps = np.divmod(np.flatnonzero(kept), shape[-1])
        lags = np.diff(steps, prepend=0) * (np.diff(series, prepend=-1) == 0) * 1.0
    return Autoregression(lags), rho.reshape(()) if rho.size == 1 else rho


def parse_cov(
    cov: Any, values: Array, units: Unit, place: str
) -> tuple[Likelihood, Quantity, Quantity]:
    """Check a covariance matrix. Return the likelihood, each u and the likelihood's parameter."""
    matrix = magnitude(cov, units.as_variance(), place)
    if values.ndim != 1 or matrix.shape != (values.size, values.size):
        raise BayesGumError(
            f"{place} has shape {matrix.shape}, but the values have shape {values.shape}. "
            "Give a vector of n values and an n by n matrix."
        )
    if matrix.is_constant:
        u, chol = _factorise(exact_values(matrix, NUMBER, place), place)
        return MatrixCorrelation(chol), literal(u), literal(np.inf)
    if (parts := _split_scale(matrix)) is not None:
        u, chol = _factorise(parts[1], place)
        return MatrixCorrelation(chol), call("sqrt", parts[0]) * u, literal(np.inf)
    with np.errstate(all="ignore"):
        (typical,) = Program([matrix], rank=0)(typical_values(inputs_of([matrix]))[0])
        require_symmetry(typical, place)
    spread = call("sqrt", _diagonal(matrix))
    return MatrixCorrelation(), spread, cholesky(matrix) / spread[:, None]


def _split_scale(matrix: Quantity) -> tuple[Quantity, Array] | None:
    """Write a matrix as one uncertain factor times fixed numbers, which need one factorisation."""
    if matrix.op.name != "multiply":
        return None
    fixed, scale = sorted(matrix.operands, key=lambda q: not q.is_constant)
    is_scaled = fixed.is_constant and fixed.shape == matrix.shape and scale.size == 1
    if not is_scaled or (np.diag(fixed.detail) <= 0).any():
        return None
    while scale.op.name in ("reshape", "broadcast"):
        (scale,) = scale.operands
    fix(fixed, "a covariance matrix")
    return scale, fixed.detail


def _factorise(matrix: Array, place: str) -> tuple[Array, Array]:
    """Return each u, and the Cholesky factor of the correlation matrix."""
    if (np.diag(matrix) <= 0).any():
        raise BayesGumError(f"{place}: a variance is not above zero. Check the diagonal.")
    require_symmetry(matrix, place)
    u = np.sqrt(np.diag(matrix))
    correlation = matrix / np.outer(u, u)
    if np.linalg.eigvalsh(correlation)[0] < _MIN_EIGENVALUE * len(u):
        raise BayesGumError(
            f"{place} is not positive definite, so some combination of the readings would have "
            "no noise. Check it, or state the shared effect as an input in the prediction."
        )
    return u, np.linalg.cholesky(correlation)
