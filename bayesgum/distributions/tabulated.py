"""A smooth density on an interval, integrated once so that it can be inverted quickly."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bayesgum._util.arrays import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
# A log density this far below its peak underflows, so lower values are raised to it.
_LOG_UNDERFLOW = 700
# The rise of the log density across a panel is kept within these sizes, so that expm1 of it is
# neither zero nor so large that its inverse loses every digit.
_MIN_RISE, _MAX_RISE = 1e-9, 30


def graded_edges(panels: int = 2048) -> Array:
    """Divide [−1, 1] into panels that shrink towards the ends, where a density may be steep."""
    return np.sin(np.pi / 2 * np.sin(np.pi / 2 * np.linspace(-1, 1, panels + 1)))


def quadrature(edges: Array) -> tuple[Array, Array]:
    """Return Gauss-Legendre nodes and weights, with a row for each panel."""
    half = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + half * (_NODES + 1), half * _WEIGHTS


class Tabulated:
    """The distribution with a density ∝ exp(`log_density`), tabulated on panels with these `edges`.

    `log_mass` is the logarithm of that function's integral, and `mean` and `u` are the moments.
    """

    def __init__(self, log_density: Callable[[Array], Array], edges: Array) -> None:
        nodes, weights = quadrature(edges)
        logarithms = log_density(nodes)
        top = logarithms.max()
        masses = weights * np.exp(logarithms - top)
        self.log_mass = float(top + np.log(masses.sum()))
        masses /= masses.sum()
        self.mean = float((masses * nodes).sum())
        self.u = float(np.sqrt((masses * (nodes - self.mean) ** 2).sum()))
        self._edges = edges
        self._below = np.concatenate([[0.0], np.cumsum(masses.sum(axis=1))])
        self._below /= self._below[-1]
        # Within a panel the density is taken as exponential, with this rise of its logarithm.
        rise = np.diff(np.maximum(log_density(edges), top - _LOG_UNDERFLOW))
        self._rise = np.where(abs(rise) > _MIN_RISE, rise.clip(-_MAX_RISE, _MAX_RISE), _MIN_RISE)

    def cdf(self, z: Array) -> Array:
        """Return the probability of a value up to z."""
        panel = np.clip(np.searchsorted(self._edges, z) - 1, 0, len(self._rise) - 1)
        t = np.clip((z - self._edges[panel]) / np.diff(self._edges)[panel], 0, 1)
        share = np.expm1(self._rise[panel] * t) / np.expm1(self._rise)[panel]
        return self._below[panel] + np.diff(self._below)[panel] * share

    def quantile(self, q: Array) -> Array:
        """Return the inverse of `cdf` at the probabilities q."""
        panel = np.clip(np.searchsorted(self._below, q) - 1, 0, len(self._rise) - 1)
        share = (q - self._below[panel]) / np.maximum(np.diff(self._below), 1e-300)[panel]
        t = np.log1p(np.clip(share, 0, 1) * np.expm1(self._rise)[panel]) / self._rise[panel]
        return self._edges[panel] + np.diff(self._edges)[panel] * t
