"""The estimates of a GUM result, whose distributions have closed forms."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions import InverseGamma, Normal, StudentT
from bayesgum.errors import BayesGumError
from bayesgum.results.estimate.base import Estimate

#: Stands for infinite degrees of freedom where the t distribution needs a finite number.
MAX_FINITE_DOF = 1e15
#: A density in closed form is given at this many points, over an interval of this probability.
_GRID_POINTS, _GRID_COVERAGE = 512, 0.999


def truncate_dof(dof: Array) -> Array:
    """Round effective degrees of freedom down to a whole number, as GUM G.4.1 asks."""
    # The factor keeps a 4 that was computed as 3.9999999999 from becoming 3.
    return np.where(dof >= 1, np.floor(dof * (1 + 1e-9)), dof)


class GumEstimate(Estimate):
    """One quantity of a GUM result, as a normal distribution or a t with scale u (GUM G.6.4).

    Examples
    --------
    >>> import bayesgum as bg
    >>> y = bg.gum(bg.Model({"y": bg.readings("x", [10.1, 9.9, 10.3, 10.0, 10.2])}))["y"]
    >>> y, y.dof
    (y = 10.100, u = 0.071, 4.0)
    """

    def __init__(
        self,
        name: str,
        shape: tuple[int, ...],
        unit: str | None,
        value: Array,
        u: Array,
        dof: Array,
        expectation: Array | None = None,
    ) -> None:
        super().__init__(name, shape, unit)
        self._value, self._u, self._dof = value, u, dof
        #: None in a second-order result that was saved without it.
        self._expectation = expectation

    @property
    def value(self) -> Any:
        return self._reshape(self._value)

    @property
    def u(self) -> Any:
        return self._reshape(self._u)

    @property
    def expectation(self) -> Any:
        if self._expectation is None:
            raise BayesGumError(
                f"{self.name}: this result was saved without expectations. Evaluate its model "
                "again, as gum(result.model, order=2)."
            )
        return self._reshape(self._expectation)

    @property
    def dof(self) -> Any:
        return self._reshape(self._dof)

    def probability_between(self, low: float, high: float) -> float:
        """Compute the probability that a scalar quantity lies between two values.

        Parameters
        ----------
        low, high : float
            The two values, in the quantity's unit. Either may be infinite.

        Returns
        -------
        float
            The probability. `conformity` gives the same for the result of any method.

        Examples
        --------
        >>> import bayesgum as bg
        >>> y = bg.gum(bg.Model({"y": 2 * bg.normal("x", 10, 0.5)}))["y"]
        >>> round(y.probability_between(19, 21), 4)
        0.6827
        """
        self._require_scalar("probability_between")
        return float(self._compute_probability(np.array([low]), np.array([high]))[0])

    def _compute_probability(self, low: Array, high: Array) -> Array:
        with np.errstate(all="ignore"):
            between = self._compute_cdf(high) - self._compute_cdf(low)
        return np.where(self._u > 0, between, (low <= self._value) & (self._value <= high))

    def _compute_cdf(self, x: Array) -> Array:
        dof = np.minimum(truncate_dof(self._dof), MAX_FINITE_DOF)
        return StudentT(self._value, self._u, dof).cdf(x)

    def _find_half_width(self, p: float) -> Array:
        return self._u * self._find_factors(np.array([(1 + p) / 2]))[:, 0]

    def _compute_standard_deviation(self) -> Any:
        t = StudentT(self._value, self._u, np.minimum(self._dof, MAX_FINITE_DOF))
        return self._reshape(t.moments()[1])

    def _find_interval(self, p: float, kind: str) -> tuple[Array, Array]:
        low, high = self._find_quantiles(np.array([(1 - p) / 2, (1 + p) / 2])).T
        return low, high

    def _find_factors(self, levels: Array) -> Array:
        """Return the quantiles of each element's t distribution, with shape (element, level)."""
        from scipy.special import ndtri, stdtrit

        dof = truncate_dof(self._dof)[:, None]
        needs_t = np.isfinite(dof) & (levels > 0) & (levels < 1)
        return np.where(needs_t, stdtrit(np.where(needs_t, dof, 1), levels), ndtri(levels))

    def _find_quantiles(self, levels: Array) -> Array:
        k = self._find_factors(levels)
        return self._value[:, None] + self._u[:, None] * np.where(self._u[:, None] > 0, k, 0)

    def _tabulate_density(self, bandwidth: Any) -> tuple[Array, Array]:
        grid = np.linspace(*self.interval(_GRID_COVERAGE), _GRID_POINTS)
        value, u, dof = self.value, self.u, truncate_dof(self._dof)[0]
        distribution = StudentT(value, u, dof) if np.isfinite(dof) else Normal(value, u)
        return grid, np.exp(distribution.log_density(grid))


class ScaleEstimate(GumEstimate):
    """A noise scale σ that `gum` estimated as the standard deviation s of the residuals.

    Its intervals are not symmetric. They follow from ν s² / σ² having a χ² distribution.

    Examples
    --------
    >>> import bayesgum as bg
    >>> mu, sigma = bg.unknown("mu", 10), bg.unknown_scale("sigma")
    >>> readings = bg.observe(mu, [10.1, 9.9, 10.3, 10.0, 10.2], u=sigma)
    >>> s = bg.gum(bg.Model(observations=[readings]))["sigma"]
    >>> [round(x, 3) for x in (s.value, *s.interval())]
    [0.158, 0.095, 0.454]
    """

    def _compute_cdf(self, x: Array) -> Array:
        ratios = np.square(np.maximum(x, 0) / self._value)
        return InverseGamma(self._dof / 2, self._dof / 2).cdf(ratios)

    def _find_half_width(self, p: float) -> Array:
        return Estimate._find_half_width(self, p)

    def _find_quantiles(self, levels: Array) -> Array:
        half = self._dof[:, None] / 2
        return self._value[:, None] * np.sqrt(InverseGamma(half, half).quantile(levels))

    def _find_interval(self, p: float, kind: str) -> tuple[Array, Array]:
        if kind == "symmetric":
            return super()._find_interval(p, kind)
        below = np.linspace(0, 1 - p, 2001)[1:-1]
        low, high = self._find_quantiles(below), self._find_quantiles(below + p)
        shortest = np.arange(len(low)), np.argmin(high - low, axis=1)
        return low[shortest], high[shortest]

    def _tabulate_density(self, bandwidth: Any) -> tuple[Array, Array]:
        grid = np.linspace(*self.interval(_GRID_COVERAGE, "shortest"), _GRID_POINTS)
        of_ratio = InverseGamma(self.dof / 2, self.dof / 2).log_density((grid / self.value) ** 2)
        return grid, np.exp(of_ratio) * 2 * grid / self.value**2
