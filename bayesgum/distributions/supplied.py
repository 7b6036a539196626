"""Distributions that the user supplies whole: a set of samples, or one of SciPy's."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions.base import Distribution, arrays


class Samples(Distribution):
    """The empirical distribution of some values, which are drawn with replacement."""

    has_density = False

    def __init__(self, values: Array) -> None:
        self.values = np.sort(values)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        return self.values[rng.integers(len(self.values), size=size)]

    def log_density(self, x: Any) -> Any:
        raise TypeError("a set of samples has no density")

    def cdf(self, x: Array) -> Array:
        return np.searchsorted(self.values, x, side="right") / len(self.values)

    def quantile(self, q: Array) -> Array:
        count = len(self.values)
        return self.values[np.minimum((np.asarray(q) * count).astype(int), count - 1)]

    def moments(self) -> tuple[Array, Array]:
        deviations = self.values - self.values[0]
        return arrays(self.values[0] + deviations.mean(), deviations.std(ddof=1))

    def support(self) -> tuple[Any, Any]:
        return self.values[0], self.values[-1]


class SciPyContinuous(Distribution):
    """A frozen continuous distribution of `scipy.stats`, with scalar parameters."""

    opaque = True

    def __init__(self, frozen: Any) -> None:
        self.frozen = frozen

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        return np.array(self.frozen.rvs(size=size, random_state=rng), dtype=float)

    def log_density(self, x: Any) -> Any:
        return self.frozen.logpdf(x)

    def cdf(self, x: Array) -> Array:
        return self.frozen.cdf(x)

    def quantile(self, q: Array) -> Array:
        return np.asarray(self.frozen.ppf(q), dtype=float)

    def moments(self) -> tuple[Array, Array]:
        return arrays(self.frozen.mean(), self.frozen.std())

    def support(self) -> tuple[Any, Any]:
        return arrays(*self.frozen.support())

    def as_data(self) -> dict[str, Any] | None:
        """Return its name and parameters as JSON data; None if the family is not SciPy's own."""
        import scipy.stats

        family: Any = getattr(self.frozen, "dist", None)
        name = str(getattr(family, "name", ""))
        if family is None or type(getattr(scipy.stats, name, None)) is not type(family):
            return None
        keywords = {key: repr(float(x)) for key, x in self.frozen.kwds.items()}
        return {
            "name": name,
            "args": [repr(float(x)) for x in self.frozen.args],
            "keywords": keywords,
        }

    @staticmethod
    def from_data(data: dict[str, Any]) -> SciPyContinuous:
        """Rebuild the distribution from what `as_data` gave."""
        keywords = {key: float(x) for key, x in data["keywords"].items()}
        return wrap_frozen(scipy_families()[data["name"]](*map(float, data["args"]), **keywords))


class SciPyDiscrete(SciPyContinuous):
    """A frozen discrete distribution of `scipy.stats`."""

    has_density = False


def wrap_frozen(frozen: Any) -> SciPyContinuous:
    """Wrap a frozen SciPy distribution in the class that suits it."""
    return (SciPyContinuous if hasattr(frozen, "logpdf") else SciPyDiscrete)(frozen)


def scipy_families() -> dict[str, Any]:
    """Return SciPy's univariate distributions by name."""
    import scipy.stats

    kinds = (scipy.stats.rv_continuous, scipy.stats.rv_discrete)
    return {name: family for name, family in vars(scipy.stats).items() if isinstance(family, kinds)}
