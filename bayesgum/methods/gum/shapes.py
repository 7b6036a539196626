"""The shapes of the inputs' distributions, which the law of propagation otherwise ignores."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions import Normal, StudentT, copula
from bayesgum.graph.input import Input
from bayesgum.model import decorrelation
from bayesgum.model.canonical import uncertain_groups
from bayesgum.model.model import Model

#: Quantiles are tabulated at these normal scores, which leave 3 in 10⁷ in each tail.
_MAX_SCORE = 5.0
_SCORES = np.linspace(-_MAX_SCORE, _MAX_SCORE, 61)
#: A distribution is symmetric if opposite quantiles cancel to within this many u.
_SYMMETRY_TOLERANCE = 0.01
#: Points stay just inside the limits, where a model may have a pole.
_SHARE_OF_RANGE = 0.999


class Shapes:
    """The standardised quantiles of those elements of the `inputs` that are not normal.

    To the GUM a t input is normal with an unsure u, so it has a shape only with `moments`. Each
    element of a correlated group's latent input borrows the shape of one member, which is exact
    only for weak correlations, and close enough for a warning.
    """

    def __init__(self, model: Model, inputs: Sequence[Input], moments: bool) -> None:
        groups = {decorrelation.latent_name(g): g for g in uncertain_groups(model, priors=False)}
        rows, tables, start = [np.empty(0, dtype=int)], [np.empty((0, len(_SCORES)))], 0
        for item in inputs:
            group = groups.get(item.name)
            members = group.inputs[: item.size] if group else [item]
            for j, member in enumerate(members):
                marginal = member.distribution
                if not isinstance(marginal, Normal if moments else Normal | StudentT):
                    order = group.orders[j] if group and group.is_elementwise else slice(None)
                    rows.append(start + j + len(members) * np.arange(member.size))
                    tables.append(_tabulate(member, moments)[order])
            start += item.size
        #: The elements that have a shape, by their position among all the inputs' elements.
        self.rows, self._quantiles = np.concatenate(rows), np.concatenate(tables)
        asymmetry = np.abs(self._quantiles + self._quantiles[:, ::-1]).max(axis=1, keepdims=True)
        self._is_skewed = asymmetry > _SYMMETRY_TOLERANCE

    def transform(self, scores: Array) -> Array:
        """Turn normal scores, of shape (element, point), into deviations in units of u.

        A skewed input takes its own quantiles, so that its long tail is reached. For a symmetric
        one, scores that are clipped to its limits reach far enough.
        """
        if not len(self.rows):
            return scores
        inside = np.clip(scores[self.rows], -_MAX_SCORE, _MAX_SCORE)
        position = (inside + _MAX_SCORE) / (_SCORES[1] - _SCORES[0])
        below = np.minimum(position.astype(int), len(_SCORES) - 2)
        low, high = (np.take_along_axis(self._quantiles, below + k, axis=1) for k in (0, 1))
        reach, deviations = _SHARE_OF_RANGE * self._quantiles[:, -1:], scores.copy()
        deviations[self.rows] = np.where(
            self._is_skewed,
            low + (position - below) * (high - low),
            np.clip(inside, -reach, reach),
        )
        return deviations

    def compute_cumulants(self) -> tuple[Array, Array]:
        """Return the skewness and the excess kurtosis of each of the `rows`."""
        weights = np.exp(-(_SCORES**2) / 2)
        weights /= weights.sum()
        z = self._quantiles - (self._quantiles @ weights)[:, None]
        second, third, fourth = (z**power @ weights for power in (2, 3, 4))
        second = np.where(second > 0, second, np.inf)
        return third / second**1.5, fourth / second**2 - 3


def _tabulate(item: Input, moments: bool) -> Array:
    """Return (quantile − estimate)/u, with a row for each element and a column for each score."""
    value, u, _ = (item.per_element(x)[:, None] for x in decorrelation.summary(item, moments))
    quantiles = copula.from_normal_score(item.over_trials(), _SCORES)
    table = np.broadcast_to(quantiles, (*item.shape, len(_SCORES))).reshape(item.size, -1)
    return np.asarray((table - value) / np.where(u > 0, u, 1))
