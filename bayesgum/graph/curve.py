"""An elementwise function that the graph cannot see into."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesgum.distributions.base import Array
from bayesgum.graph.quantity import Quantity, build


@dataclass(frozen=True, eq=False)
class Curve:
    """A smooth function of one variable, differentiated by central differences of `step`."""

    function: Callable[[Array], Array]
    step: float

    def __call__(self, x: Array) -> Array:
        return np.asarray(self.function(x), dtype=float)

    def of(self, x: Quantity) -> Quantity:
        return build("curve", [x], x.shape, detail=self)

    @functools.cached_property
    def derivative(self) -> Curve:
        return Curve(self._slope, 10 * self.step)

    def _slope(self, x: Array) -> Array:
        here, above, below = self(x), self(x + self.step), self(x - self.step)
        # Next to a limit of the function's domain, only one side exists.
        ahead = np.where(np.isfinite(above), x + self.step, x)
        behind = np.where(np.isfinite(below), x - self.step, x)
        rise = np.where(ahead > x, above, here) - np.where(behind < x, below, here)
        return rise / (ahead - behind)
