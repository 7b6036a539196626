"""Tell the separate modes of a posterior apart, from an importance sample.

Two neighbouring points belong to one mode unless the density dips between them and no point lies
in the gap. So a ring or a banana is one mode. This test is our own.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.graph.input import Input
from bayesgum.methods.posterior.density.problem import describe_point
from bayesgum.methods.posterior.density.target import Target
from bayesgum.methods.posterior.exploration.adaptation import Adapted
from bayesgum.methods.posterior.exploration.sample import (
    draw_distinct,
    normalise,
    weighted_quantiles,
)

_POINTS, _NEIGHBOURS = 300, 6
# The least dense of the probability is left out, since it bridges the valleys.
_OUTSKIRTS = 0.1
# A dip of the log density by this much separates normal modes from about 5 sd apart.
_DIP = 1.0
# A smaller mode is not worth naming.
_MIN_SHARE = 0.01
# A position is written to at least so many digits, and to no more than a float holds.
_MIN_DIGITS, _MAX_DIGITS = 3, 15


class Mode(NamedTuple):
    share: float
    #: Values of the target's inputs near the top.
    x: Array
    #: Roughly their standard deviations within the mode.
    width: Array


def find_modes(target: Target, adapted: Adapted, rng: np.random.Generator) -> list[Mode]:
    """Return the modes, largest first; none if the mixture needed only one component."""
    from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
    from scipy.spatial import KDTree, distance

    if len(adapted.mixture.shares) == 1:
        return []
    floor = weighted_quantiles(adapted.log_density[None], adapted.log_weights, [_OUTSKIRTS])[0, 0]
    inner = np.flatnonzero(adapted.log_density >= floor)
    if len(inner) <= _NEIGHBOURS:
        return []
    chosen = inner[draw_distinct(adapted.log_weights[inner], _POINTS, rng)]
    v, heights = adapted.v[:, chosen], adapted.log_density[chosen]
    scaled = ((adapted.v - v.mean(axis=1)[:, None]) / (v.std(axis=1)[:, None] + 1e-300)).T
    distances = distance.cdist(scaled[chosen], scaled[chosen])
    edges = minimum_spanning_tree(distances / distances.max(initial=1e-300) * 1e9).toarray() > 0
    np.put_along_axis(edges, np.argsort(distances)[:, 1 : _NEIGHBOURS + 1], True, axis=1)
    starts, ends = np.nonzero(np.triu(edges | edges.T))
    midpoints = (scaled[chosen[starts]] + scaled[chosen[ends]]) / 2
    is_bridged = KDTree(scaled[inner]).query(midpoints)[0] < distances[starts, ends] / 4
    between = [target(v[:, starts] + t * (v[:, ends] - v[:, starts])) for t in (0.3, 0.5, 0.8)]
    is_level = np.min(between, axis=0) > np.minimum(heights[starts], heights[ends]) - _DIP
    edges[:] = False
    edges[starts, ends] = is_bridged | is_level
    labels = connected_components(edges, directed=False)[1]
    nearest = KDTree(scaled[chosen]).query(np.nan_to_num(scaled))[1]
    shares = np.bincount(labels[nearest], normalise(adapted.log_weights))
    x = target.constrain(v)
    return [
        Mode(
            shares[label],
            x[:, np.argmax(np.where(labels == label, heights, -np.inf))],
            x[:, labels == label].std(axis=1),
        )
        for label in np.argsort(-shares)
        if shares[label] > _MIN_SHARE
    ]


def describe_modes(inputs: list[Input], modes: list[Mode]) -> list[str]:
    """Write each mode's share and position, with no more digits than tell the modes apart."""
    digits = np.full(len(modes[0].x), _MIN_DIGITS)
    for a, b in itertools.combinations(modes, 2):
        gaps, sizes = np.abs(a.x - b.x), np.maximum(np.abs(a.x), np.abs(b.x))
        with np.errstate(all="ignore"):
            # A gap within the modes' widths is chance, unless no other is wider.
            ratios = np.nan_to_num(gaps / (a.width + b.width))
            separates = (gaps > 0) & (ratios >= min(ratios.max(), 1))
            needed = np.ceil(np.log10(sizes / gaps)) + 1
        digits = np.where(separates, np.clip(needed, digits, _MAX_DIGITS), digits).astype(int)
    places = []
    for mode in modes:
        x = np.array([float(f"{value:.{n}g}") for value, n in zip(mode.x, digits, strict=True)])
        places.append(f"{mode.share:.0%} near ({describe_point(inputs, x, _MAX_DIGITS)})")
    return places
