"""Distributions that the user supplies whole: a set of samples, or one of SciPy's."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions.base import Distribution, arrays

#: SciPy's circular families, each with the middle of the turn that its standard form covers.
_MIDDLE_OF_TURN = {"vonmises": 0.0, "vonmises_line": 0.0, "wrapcauchy": math.pi}
#: What a random variable calls each method of a frozen distribution.
_METHODS_OF_RANDOM_VARIABLES = {
    "ppf": "icdf",
    "std": "standard_deviation",
    **{name: name for name in ("logpdf", "cdf", "mean", "support")},
}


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
        return arrays(*self._moments)

    @functools.cached_property
    def _moments(self) -> tuple[float, float]:
        """The mean and standard deviation, for which SciPy may integrate for most of a second."""
        return float(self.frozen.mean()), float(self.frozen.std())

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


class SciPyCircular(SciPyContinuous):
    """A distribution of an angle, on the one turn that its quantiles and moments describe.

    SciPy itself folds the draws into a fixed turn, whatever `loc` and `scale` are.
    """

    def __init__(self, frozen: Any) -> None:
        super().__init__(frozen)
        keys = [frozen.dist.shapes, "loc", "scale"]
        given = {"loc": 0, "scale": 1, **dict(zip(keys, frozen.args, strict=False)), **frozen.kwds}
        self._shape, self._loc, self._scale = (float(given[key]) for key in keys)
        self._middle = self._loc + self._scale * _MIDDLE_OF_TURN[frozen.dist.name]

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        if self._scale > 1:  # It spans over a turn, so the folding could not be undone.
            standard = self.frozen.dist.rvs(self._shape, size=size, random_state=rng)
            return np.asarray(self._loc + self._scale * standard)
        folded = super().draw(rng, size)
        return folded + math.tau * np.round((self._middle - folded) / math.tau)

    def cdf(self, x: Array) -> Array:
        return np.clip(self.frozen.cdf(x), 0, 1)

    def support(self) -> tuple[Any, Any]:
        return arrays(self._middle - math.pi * self._scale, self._middle + math.pi * self._scale)


class RandomVariable:
    """One of SciPy's random variables, such as `stats.Normal()`, with a frozen one's methods."""

    def __init__(self, variable: Any) -> None:
        self.variable = variable

    def __getattr__(self, name: str) -> Any:
        if name not in _METHODS_OF_RANDOM_VARIABLES:
            raise AttributeError(name)
        return getattr(self.variable, _METHODS_OF_RANDOM_VARIABLES[name])

    def rvs(self, size: tuple[int, ...], random_state: np.random.Generator) -> Any:
        return self.variable.sample(size, rng=random_state)

    @property
    def is_discrete(self) -> bool:
        """Whether the median has a probability of its own. Before SciPy 1.16, none has `pmf`."""
        return hasattr(self.variable, "pmf") and bool(self.variable.pmf(self.ppf(0.5)) > 0)


def wrap_frozen(frozen: Any) -> SciPyContinuous:
    """Wrap a frozen SciPy distribution in the class that suits it."""
    if getattr(getattr(frozen, "dist", None), "name", None) in _MIDDLE_OF_TURN:
        return SciPyCircular(frozen)
    is_discrete = not hasattr(frozen, "logpdf") or getattr(frozen, "is_discrete", False)
    return (SciPyDiscrete if is_discrete else SciPyContinuous)(frozen)


def scipy_families() -> dict[str, Any]:
    """Return SciPy's univariate distributions by name."""
    import scipy.stats

    kinds = (scipy.stats.rv_continuous, scipy.stats.rv_discrete)
    return {name: family for name, family in vars(scipy.stats).items() if isinstance(family, kinds)}
