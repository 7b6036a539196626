"""Stand-ins for quantities from earlier results, where a method cannot take them as they are."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.streams import generator
from bayesgum.distributions import Normal, StudentT
from bayesgum.distributions.base import FixedFamily, special
from bayesgum.engine.estimates import inputs_of
from bayesgum.engine.sampling import Sampler
from bayesgum.engine.vector_function import join, split
from bayesgum.errors import BayesGumError, NotApplicableError, listing
from bayesgum.graph.input import Input
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity, call, literal, with_unit
from bayesgum.model.canonical import canonicalise, gather_elements
from bayesgum.model.carried import CarriedQuantity, Resample
from bayesgum.model.decorrelation import LATENT
from bayesgum.model.model import Model
from bayesgum.ops.black_box import BlackBox
from bayesgum.summaries import mixture
from bayesgum.summaries.moments import far_draws_decide
from bayesgum.summaries.multivariate import covariance_root, sample_covariance, whitening
from bayesgum.units.unit import NUMBER

StandIns = dict[Quantity, Quantity]
_MOST_FITTED_DRAWS = 40_000


def _parts(model: Model) -> list[Quantity]:
    return [part for observation in model.observations for part in observation.parts]


def resampled(roots: Iterable[Quantity]) -> dict[str, list[Quantity]]:
    """The nodes that take a result's draws, by the id of that result."""
    found: dict[str, list[Quantity]] = {}
    for node in walk(roots, parameters=True):
        if isinstance(node.detail, Resample):
            found.setdefault(node.operands[0].id, []).append(node)
    return found


def _latent(name: str, family: Any, parameters: list[float], size: int, like: Input) -> Input:
    latent = Input(f"({name})", family, list(map(literal, parameters)), shape=(size,), kind=LATENT)
    latent.serial = like.serial
    return latent


def _spread_over(vector: Quantity, nodes: list[Quantity]) -> StandIns:
    positions: Any = split(np.arange(vector.size), nodes)
    return {node: vector[positions[node]] for node in nodes}


def draws_by_moments(model: Model) -> StandIns:
    """For least squares: an earlier result's draws as a Gaussian with their mean and covariance."""
    roots, found = [*model.reported.values(), *_parts(model)], {}
    for nodes in resampled(roots).values():
        draws = np.concatenate([node.detail.draws for node in nodes])
        root = covariance_root(sample_covariance(draws))
        z = _latent(nodes[0].operands[0].name, Normal, [0, 1], root.shape[1], nodes[0].operands[0])
        found.update(
            _spread_over(draws[:, 0] + (draws - draws[:, :1]).mean(axis=1) + root @ z, nodes)
        )
    return found


def by_moments(model: Model) -> StandIns:
    """For `gum`: linear functions with the earlier results' own means and covariance."""
    roots, found = [*model.reported.values(), *_parts(model)], draws_by_moments(model)
    nodes = walk(
        roots,
        stop={node for node in walk(roots) if isinstance(node, CarriedQuantity) and node.averaged},
    )
    averaged: list[Quantity] = [
        n for n in nodes if isinstance(n, CarriedQuantity) and n.averaged and inputs_of([n])
    ]
    return {**found, **(_regressed(model, averaged) if averaged else {})}


def _without_heavy_tails(item: Input) -> Quantity:
    """To the GUM, a t input is its scale; its degrees of freedom count separately."""
    if not isinstance(item.distribution, StudentT):
        return item
    value, u, _ = item.distribution.gum_summary()
    return Input(item.name, Normal, [literal(value), literal(u)], shape=item.shape)


def _regressed(model: Model, nodes: list[Quantity]) -> StandIns:
    """The best linear approximation over the inputs' whole range, and a term for what it leaves.

    Fitting all the nodes together keeps the correlation that shared inputs give them.
    """
    from scipy.stats import qmc

    inputs = list(dict.fromkeys(model.duplicates.get(item, item) for item in inputs_of(nodes)))
    quantities = [*nodes, *inputs]
    reported = {str(index): quantity for index, quantity in enumerate(quantities)}
    simple = canonicalise(model, sampled=False, reported=reported).rewrite_inputs(
        _without_heavy_tails
    )
    sampler = Sampler(list(simple.reported.values()))
    power = int(np.clip(24 - math.log2(sampler.dimensions + 1), 12, 17))
    points = (
        qmc.Sobol(max(sampler.dimensions, 1), rng=generator(0)).random_base2(power).T + 2.0**-31
    )
    draws = join(sampler(points, 2**power), quantities, (2**power,))
    count = sum(node.size for node in nodes)
    if len(draws) - count > 2**power / 20 or not np.isfinite(draws).all():
        raise BayesGumError(
            "gum: an earlier stage has too many inputs, or invalid trials. Use monte_carlo."
        )
    if any(map(far_draws_decide, draws[:count])):
        raise NotApplicableError(
            f"an earlier result ({listing(node.name for node in nodes)}) has tails too heavy "  # type: ignore[attr-defined]
            "for a u, which the law of propagation needs. Use monte_carlo."
        )
    value = gather_elements(inputs, lambda item: item.distribution.gum_summary()[0])
    u = gather_elements(inputs, lambda item: item.distribution.gum_summary()[1])
    u = np.where((u > 0) & np.isfinite(u), u, 1.0)
    design = np.vstack(
        [np.ones(2**power), (draws[count:] - np.nan_to_num(value)[:, None]) / u[:, None]]
    )
    shifted = draws[:count] - draws[:count, :1]
    slopes = np.linalg.lstsq(design.T, shifted.T, rcond=1e-10)[0].T
    root = covariance_root(sample_covariance(shifted - slopes @ design))
    linear = literal(draws[:count, 0] + slopes[:, 0])
    if inputs:
        x = call("concatenate", [with_unit(item, NUMBER).reshape(-1) for item in inputs])
        linear = linear + slopes[:, 1:] / u @ (x - value)
    name = "nonlinear part of " + listing(dict.fromkeys(node.name for node in nodes))  # type: ignore[attr-defined]
    return _spread_over(
        linear + root @ _latent(name, Normal, [0, 1], root.shape[1], inputs_of(nodes)[0]), nodes
    )


def smoothed_quantiles(ordered: Array) -> BlackBox:
    """The piecewise linear distribution function of NPL 7.2.3, as a function of the normal
    score.
    """
    scores = special().ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
    knots = np.linspace(scores[0], scores[-1], min(len(ordered), 101))
    # Between even knots, a gap between two peaks would be filled with probability.
    steps = np.diff(ordered)
    wide = np.argsort(-steps)[:50]
    wide = wide[steps[wide] > 0.05 * np.ptp(np.quantile(ordered, [0.1, 0.9]))]
    near = wide[:, None] + np.concatenate([-(2 ** np.arange(14)) + 1, 2 ** np.arange(14)])
    knots = np.unique([*knots, *scores[np.clip(near.ravel(), 0, len(scores) - 1)]])
    function: Any = functools.partial(np.interp, xp=knots, fp=np.interp(knots, scores, ordered))
    return BlackBox(function, 0.05)


def by_density(nodes: list[Quantity]) -> StandIns:
    """For sampling a posterior: one result's draws as a smooth joint distribution.

    Each element keeps its own marginal. Their normal scores follow a fitted mixture.
    """
    draws = np.concatenate([node.detail.draws for node in nodes])
    ordered = np.sort(draws)
    ranks = np.array(
        [
            np.searchsorted(a, b) + np.searchsorted(a, b, "right")
            for a, b in zip(ordered, draws, strict=True)
        ]
    )
    step = -(-draws.shape[1] // _MOST_FITTED_DRAWS)
    scores = special().ndtri(ranks[:, ::step] / (2 * draws.shape[1]))
    white = whitening(sample_covariance(scores))
    z: Quantity = literal(np.zeros(len(draws)))
    if len(white):
        index = nodes[0].operands[0]
        z = np.linalg.pinv(white) @ _latent(
            index.name, FixedFamily(Scores(white @ scores)), [], len(white), index
        )
    elements = [smoothed_quantiles(row).of(score) for row, score in zip(ordered, z, strict=True)]
    return _spread_over(call("stack", elements), nodes)


class Scores(Normal):
    """A vector with uncorrelated elements of unit variance, whose joint shape is a mixture."""

    def __init__(self, points: Array) -> None:
        super().__init__(np.zeros(()), np.ones(()))
        size, weights = len(points), np.ones(points.shape[1])
        fitted = [mixture.Component(1.0, np.zeros(size), np.eye(size), 200.0)]
        for _ in range(0 if size == 1 or size > 12 else 3):
            fitted = mixture.refitted(mixture.divided(fitted, points, weights), points, weights, 25)
        object.__setattr__(self, "components", mixture.rescaled(fitted, 1))

    components: list[mixture.Component]

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        return mixture.draw(self.components, rng, size[-1])

    def log_density(self, x: Any) -> Any:
        """Each element carries an equal part of the joint log density."""
        terms = [
            c.log_density(((np.linalg.inv(c.root) @ (x - c.centre)) ** 2).sum())
            for c in self.components
        ]
        return functools.reduce(np.logaddexp, terms) / len(x)
