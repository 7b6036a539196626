"""Divide points into clusters that are each roughly normal, however many and narrow they are."""

from __future__ import annotations

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.numerics.t_mixture import Component

# Points may lie on a line, or coincide within rounding. No width is taken as less than this share
# of the widths along the axes.
_MIN_RELATIVE_WIDTH = 1e-11
# A split must gain this many times what fitting the extra parameters would gain by chance.
_PENALTY = 1.5


class _Cluster(NamedTuple):
    points: Array
    centre: Array
    chol: Array
    #: The expected log likelihood of as many new points, up to a constant for each.
    score: float


def fit_clusters(points: Array, max_clusters: int) -> list[Component]:
    """Return a normal distribution for each cluster of the distinct `points`, which are columns.

    The cluster whose best split gains the most likelihood is split next, as in a decision tree.
    """
    order = itertools.count()
    queue: list[tuple[float, int, _Cluster, list[_Cluster]]] = []

    def enqueue(cluster: _Cluster, may_split: bool) -> None:
        halves = _split(cluster) if may_split else []
        gain = sum(half.score for half in halves) - cluster.score if halves else -math.inf
        heapq.heappush(queue, (-gain, next(order), cluster, halves))

    enqueue(_describe(points), max_clusters > 1)
    while len(queue) < max_clusters and queue[0][0] < 0:
        halves = heapq.heappop(queue)[3]
        for half in halves:
            enqueue(half, len(queue) + 1 < max_clusters)
    return [Component(leaf.points.shape[1], leaf.centre, leaf.chol) for _, _, leaf, _ in queue]


def min_cluster_size(dimensions: int) -> int:
    """Return the fewest points from which a covariance is estimated."""
    return 2 * dimensions + 4


def _describe(points: Array) -> _Cluster:
    size, count = points.shape
    centre = points.mean(axis=1)
    deviations = (points - centre[:, None]).T / math.sqrt(count)
    widths = np.sqrt(np.einsum("ni,ni->i", deviations, deviations))
    floor = _MIN_RELATIVE_WIDTH * widths + np.spacing(np.abs(centre)) + 1e-150
    chol = np.transpose(np.linalg.qr(np.vstack([deviations, np.diag(floor)]), "r"))
    spare = max(count - size - 2, 1)
    optimism = count * size * (size + 3) / (2 * spare)
    score = count * (math.log(count) - np.log(np.abs(np.diag(chol))).sum()) - _PENALTY * optimism
    return _Cluster(points, centre, chol * math.sqrt((count + 1) / spare), float(score))


def _split(cluster: _Cluster) -> list[_Cluster]:
    """Try the best cut along the axes and those of extreme kurtosis, and a cut in the middle."""
    points, (size, count) = cluster.points, cluster.points.shape
    if count < 2 * (fewest := min_cluster_size(size)):
        return []
    deviations = points - cluster.centre[:, None]
    widths = np.linalg.norm(cluster.chol, axis=1, keepdims=True)
    projections = deviations / widths
    if size > 1:
        white = np.linalg.solve(cluster.chol / widths, projections)
        directions = np.linalg.eigh((white * np.square(white).sum(axis=0)) @ white.T)[1]
        projections = np.vstack([directions[:, [0, -1]].T @ white, projections])
    orders = np.argsort(projections, axis=1)
    ordered = np.take_along_axis(projections, orders, axis=1)
    # The log likelihood of two normal distributions, for every cut along every direction.
    side_scores = _score_prefixes(ordered)[:, :-1] + _score_prefixes(ordered[:, ::-1])[:, -2::-1]
    scores = side_scores[:, fewest - 1 : count - fewest]
    direction, place = np.unravel_index(scores.argmax(), scores.shape)
    middle = scores[:, count // 2 - fewest].argmax()
    options = [
        [_describe(points[:, half]) for half in np.split(orders[row], [cut])]
        for row, cut in {(direction, fewest + place), (middle, count // 2)}
    ]
    return max(options, key=lambda halves: halves[0].score + halves[1].score)


def _score_prefixes(ordered: Array) -> Array:
    counts = np.arange(1, ordered.shape[1] + 1)
    shifted = ordered - ordered[:, :1]
    variances = np.cumsum(shifted**2, axis=1) / counts - (np.cumsum(shifted, axis=1) / counts) ** 2
    return counts * (np.log(counts) - np.log(np.maximum(variances, 1e-30)) / 2)
