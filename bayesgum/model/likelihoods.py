"""The ways in which readings scatter about their prediction."""

from __future__ import annotations

import math
from typing import Any, ClassVar

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions import Normal, StudentT
from bayesgum.errors import BayesGumError
from bayesgum.graph.quantity import Quantity, call


class Noise:
    """Normal noise, and the pattern for the others.

    Methods take the prediction, the spread and the degrees of freedom in that order.
    """

    name: ClassVar[str] = "normal"
    spread_keys: ClassVar[tuple[str, ...]] = ("u", "cov")
    has_dof: ClassVar[bool] = False
    #: Whether a reading is the prediction plus a symmetric error.
    additive: ClassVar[bool] = True
    #: The GUM's standard uncertainty for a spread of one.
    gum_u: ClassVar[float] = 1.0

    def check(self, values: Array, place: str) -> None:
        """Refuse values that this noise cannot produce."""

    def spread_from_u(self, u: Quantity, dof: Quantity, place: str) -> Quantity:
        return u

    def log_density(self, y: Quantity, mean: Quantity, spread: Quantity, dof: Quantity) -> Quantity:
        return Normal(mean, spread).log_density(y)

    def errors(self, rng: np.random.Generator, dof: Array, size: tuple[int, ...]) -> Array:
        """Additive errors for a spread of one."""
        return rng.standard_normal(size)

    def simulate(
        self,
        rng: np.random.Generator,
        mean: Array,
        spread: Array,
        dof: Array,
        size: tuple[int, ...],
    ) -> Array:
        """New readings."""
        return mean + spread * self.errors(rng, dof, size)

    def fiducial(
        self, rng: np.random.Generator, y: Array, spread: Array, dof: Array, size: tuple[int, ...]
    ) -> Array:
        """Draws of the prediction from one reading's likelihood, as Supplement 1 takes them."""
        return y + spread * self.errors(rng, dof, size)

    def fiducial_excess(self, mean: Array) -> Any:
        """Log likelihood less log density of `fiducial` at the prediction, up to a constant."""
        return 0.0


class StudentNoise(Noise):
    name = "student_t"
    spread_keys = ("scale", "u")
    has_dof = True

    def spread_from_u(self, u: Quantity, dof: Quantity, place: str) -> Quantity:
        if not dof.is_constant or (dof.detail <= 2).any():
            raise BayesGumError(
                f"{place}: t noise has a standard deviation only for a fixed dof above 2. "
                "Give scale in place of u."
            )
        return u * np.sqrt((dof.detail - 2) / dof.detail)

    def log_density(self, y: Quantity, mean: Quantity, spread: Quantity, dof: Quantity) -> Quantity:
        return StudentT(mean, spread, dof).log_density(y)

    def errors(self, rng: np.random.Generator, dof: Array, size: tuple[int, ...]) -> Array:
        return rng.standard_t(np.where(dof > 0, dof, np.nan), size)


class RectangularNoise(Noise):
    name = "rectangular"
    spread_keys = ("half_width", "u")
    gum_u = 1 / math.sqrt(3)

    def spread_from_u(self, u: Quantity, dof: Quantity, place: str) -> Quantity:
        return u * math.sqrt(3)

    def log_density(self, y: Quantity, mean: Quantity, spread: Quantity, dof: Quantity) -> Quantity:
        return call("where", abs(y - mean) <= spread, -call("log", 2 * spread), -np.inf)

    def errors(self, rng: np.random.Generator, dof: Array, size: tuple[int, ...]) -> Array:
        return rng.uniform(-1, 1, size)


class PoissonNoise(Noise):
    name = "poisson"
    spread_keys = ()
    additive = False

    def check(self, values: Array, place: str) -> None:
        bad = values[(values < 0) | (values != np.round(values))]
        if bad.size:
            raise BayesGumError(
                f"{place}: {bad[0]:g} is not a count. Poisson noise takes whole numbers from 0; "
                "observe the counts, and put the counting time into the prediction."
            )

    def log_density(self, y: Quantity, mean: Quantity, spread: Quantity, dof: Quantity) -> Quantity:
        # A count of zero has probability exp(-mean), also where the mean is exactly zero.
        logarithm = call("log", call("where", y > 0, mean, 1))
        return call("where", mean < 0, -np.inf, y * logarithm - mean - call("gammaln", y + 1))

    def simulate(
        self,
        rng: np.random.Generator,
        mean: Array,
        spread: Array,
        dof: Array,
        size: tuple[int, ...],
    ) -> Array:
        return rng.poisson(mean, size).astype(float)

    def fiducial(
        self, rng: np.random.Generator, y: Array, spread: Array, dof: Array, size: tuple[int, ...]
    ) -> Array:
        return rng.standard_gamma(y + 1, size)


class DeviationNoise(Noise):
    """A sample standard deviation s of the prediction σ: ν s²/σ² is χ² with ν degrees of
    freedom.
    """

    name = "standard_deviation"
    spread_keys = ()
    has_dof = True
    additive = False

    def check(self, values: Array, place: str) -> None:
        if (values <= 0).any():
            raise BayesGumError(
                f"{place}: a standard deviation is {values.min():g}. Give values above zero."
            )

    def log_density(self, y: Quantity, mean: Quantity, spread: Quantity, dof: Quantity) -> Quantity:
        half, ratio = dof / 2, y / mean
        constant = half * call("log", half) - call("gammaln", half) + call("log", 2 / y)
        return constant + dof * call("log", ratio) - half * ratio**2

    def simulate(
        self,
        rng: np.random.Generator,
        mean: Array,
        spread: Array,
        dof: Array,
        size: tuple[int, ...],
    ) -> Array:
        return mean * np.sqrt(rng.chisquare(dof, size) / dof)

    def fiducial(
        self, rng: np.random.Generator, y: Array, spread: Array, dof: Array, size: tuple[int, ...]
    ) -> Array:
        return y * np.sqrt(dof / rng.chisquare(dof, size))

    def fiducial_excess(self, mean: Array) -> Any:
        return np.log(mean)


NOISES = {
    noise.name: noise
    for noise in (Noise(), StudentNoise(), RectangularNoise(), PoissonNoise(), DeviationNoise())
}
