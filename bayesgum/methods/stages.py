"""Stand-ins for quantities from earlier results, where a method cannot take them as they are.

Monte Carlo simply resamples an earlier result's draws. Least squares needs their mean and
covariance, the law of propagation a linear function, and the posterior a density. Each function
here returns replacements for `canonicalise` to put into the graph.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any, TypeGuard

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.process_state import one_blas_thread
from bayesgum._util.streams import generator, sobol_points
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
from bayesgum.model.phases import centre_by_sampling
from bayesgum.numerics.t_mixture import Component, Mixture
from bayesgum.ops.black_box import BlackBox
from bayesgum.summaries.moments import far_draws_decide
from bayesgum.summaries.multivariate import covariance_factor, sample_covariance, whitening
from bayesgum.units.unit import NUMBER

StandIns = dict[Quantity, Quantity]

#: A regression needs so many points for each input, or its coefficients would be mostly noise.
_MIN_POINTS_PER_INPUT = 20
#: A smoothed quantile function has so many knots, evenly spaced in the normal score.
_EVEN_KNOTS = 101
#: A step between sorted draws is a gap if it exceeds this share of their central 80 % range. The
#: widest gaps get knots of their own.
_MIN_GAP_SHARE = 0.05
_MAX_GAPS = 50
#: A mixture is fitted to at most so many draws; more would only take longer.
_MAX_FITTED_DRAWS = 40_000
#: Its components are split in so many rounds, each followed by so many steps of EM. With more
#: elements than the limit, those draws cannot determine the shapes, and one component is used.
_SPLITTING_ROUNDS = 3
_EM_STEPS = 25
_MAX_MIXTURE_ELEMENTS = 12
#: The components are t distributions with so many degrees of freedom: all but normal.
_COMPONENT_DOF = 200.0


def split_quantity(vector: Quantity, like: Sequence[Any]) -> StandIns:
    """Cut a vector into consecutive pieces, one in the shape of each quantity in `like`."""
    return {item: vector[at] for item, at in split(np.arange(vector.size), like).items()}


def find_resampled(roots: Iterable[Quantity]) -> dict[str, list[Quantity]]:
    """Group the nodes that resample an earlier result's draws by the id of that result."""
    found: dict[str, list[Quantity]] = {}
    for node in walk(roots, parameters=True):
        if isinstance(node.detail, Resample):
            found.setdefault(node.operands[0].id, []).append(node)
    return found


def _roots(model: Model) -> list[Quantity]:
    return [*model.reported.values(), *(part for o in model.observations for part in o.parts)]


def _latent(name: str, family: Any, parameters: list[float], size: int, like: Input) -> Input:
    """Make a hidden vector input, which takes the place of `like` in the order of the inputs."""
    latent = Input(f"({name})", family, list(map(literal, parameters)), shape=(size,), kind=LATENT)
    latent.serial = like.serial
    return latent


def normal_stand_ins(model: Model) -> StandIns:
    """Replace each earlier result's draws by a normal with their mean and covariance."""
    found = {}
    for nodes in find_resampled(_roots(model)).values():
        draws, index = np.concatenate([node.detail.draws for node in nodes]), nodes[0].operands[0]
        mean = draws[:, 0] + (draws - draws[:, :1]).mean(axis=1)
        factor = covariance_factor(sample_covariance(draws))
        z = _latent(index.name, Normal, [0, 1], factor.shape[1], index)
        z.stated_dof = index.stated_dof
        found.update(split_quantity(mean + factor @ z, nodes))
    return found


def linear_stand_ins(model: Model) -> StandIns:
    """Replace earlier sampled results by linear functions with their means and covariance."""
    roots, found = _roots(model), normal_stand_ins(model)
    outermost = walk(roots, stop=set(filter(_is_averaged, walk(roots))))
    averaged = [node for node in outermost if _is_averaged(node) and inputs_of([node])]
    if averaged:
        # On a busy machine, BLAS's threads wait for each other and make this many times slower.
        with one_blas_thread(load_scipy=False):
            found |= _regress_on_inputs(model, averaged)
    return found


def _is_averaged(node: Quantity) -> TypeGuard[CarriedQuantity]:
    """Tell whether a node carries an earlier equation whose stated value was a mean of draws."""
    return isinstance(node, CarriedQuantity) and node.averaged


def _replace_t_by_normal(item: Input) -> Quantity:
    """To the GUM, a t input's u is its scale; its degrees of freedom count separately."""
    if not isinstance(item.distribution, StudentT):
        return item
    value, u, _ = item.distribution.gum_summary()
    return Input(item.name, Normal, [literal(value), literal(u)], shape=item.shape)


def _draw_jointly(model: Model, quantities: list[Quantity]) -> Array:
    """Evaluate the quantities at fixed Sobol points, fewer if there are many inputs."""
    reported = {str(index): quantity for index, quantity in enumerate(quantities)}
    canonical = canonicalise(model, sampled=False, reported=reported)
    outputs = list(canonical.rewrite_inputs(_replace_t_by_normal).reported.values())
    sampler = Sampler(centre_by_sampling(outputs, quick=True))
    count = 2 ** int(np.clip(24 - math.log2(sampler.dimensions + 1), 12, 17))
    points = sobol_points(sampler.dimensions, count, generator(0))
    return join(sampler(points, count), quantities, (count,))


def _regress_on_inputs(model: Model, nodes: list[CarriedQuantity]) -> StandIns:
    """Fit the best linear function over the inputs' whole range, plus a normal term for the rest.

    Fitting all the nodes together keeps the correlation that shared inputs give them.
    """
    inputs = list(dict.fromkeys(model.duplicates.get(item, item) for item in inputs_of(nodes)))
    draws = _draw_jointly(model, [*nodes, *inputs])
    y, x = np.split(draws, [sum(node.size for node in nodes)])
    if _MIN_POINTS_PER_INPUT * len(x) > x.shape[1] or not np.isfinite(draws).all():
        raise BayesGumError(
            "gum: an earlier stage has too many inputs, or invalid trials. Use monte_carlo."
        )
    if any(map(far_draws_decide, y)):
        raise NotApplicableError(
            f"an earlier result ({listing(node.name for node in nodes)}) has tails too heavy "
            "for a u, which the law of propagation needs. Use monte_carlo."
        )
    value = gather_elements(inputs, lambda item: item.distribution.gum_summary()[0])
    u = gather_elements(inputs, lambda item: item.distribution.gum_summary()[1])
    u = np.where((u > 0) & np.isfinite(u), u, 1.0)
    design = np.vstack([np.ones(x.shape[1]), (x - np.nan_to_num(value)[:, None]) / u[:, None]])
    shifted = y - y[:, :1]
    coefficients = np.linalg.lstsq(design.T, shifted.T, rcond=1e-10)[0].T
    linear = literal(y[:, 0] + coefficients[:, 0])
    if inputs:
        vector = call("concatenate", [with_unit(item, NUMBER).reshape(-1) for item in inputs])
        linear = linear + coefficients[:, 1:] / u @ (vector - value)
    factor = covariance_factor(sample_covariance(shifted - coefficients @ design))
    name = "nonlinear part of " + listing(dict.fromkeys(node.name for node in nodes))
    z = _latent(name, Normal, [0, 1], factor.shape[1], inputs_of(nodes)[0])
    return split_quantity(linear + factor @ z, nodes)


def smooth_quantiles(ordered: Array) -> BlackBox:
    """Return a piecewise linear map from the normal score to the sorted draws (after NPL 7.2.3)."""
    scores = special().ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
    knots = np.linspace(scores[0], scores[-1], min(len(ordered), _EVEN_KNOTS))
    # Between even knots, a gap between two peaks would be filled with probability. So each gap gets
    # knots at 1, 2, 4, ... draws from it on either side.
    steps = np.diff(ordered)
    gaps = np.argsort(-steps)[:_MAX_GAPS]
    gaps = gaps[steps[gaps] > _MIN_GAP_SHARE * np.ptp(np.quantile(ordered, [0.1, 0.9]))]
    distances = 2 ** np.arange(14)
    beside = gaps[:, None] + np.concatenate([1 - distances, distances])
    knots = np.unique([*knots, *scores[np.clip(beside.ravel(), 0, len(scores) - 1)]])
    function: Any = functools.partial(np.interp, xp=knots, fp=np.interp(knots, scores, ordered))
    return BlackBox(function, 0.05)


def density_stand_ins(nodes: list[Quantity]) -> StandIns:
    """Replace one earlier result's draws by a smooth joint distribution, to serve as a prior.

    Each element keeps its own marginal. Their normal scores follow a fitted mixture, as a copula.
    """
    draws = np.concatenate([node.detail.draws for node in nodes])
    ordered, count = np.sort(draws), draws.shape[1]
    fitted = draws[:, :: math.ceil(count / _MAX_FITTED_DRAWS)]
    # Tied draws, as a chain repeats them, share their average rank.
    twice_ranks = [
        np.searchsorted(every, some) + np.searchsorted(every, some, "right")
        for every, some in zip(ordered, fitted, strict=True)
    ]
    scores = special().ndtri(np.array(twice_ranks) / (2 * count))
    white = whitening(sample_covariance(scores))
    z: Quantity = literal(np.zeros(len(draws)))
    if len(white):
        index, family = nodes[0].operands[0], FixedFamily(ScoreMixture(white @ scores))
        z = np.linalg.pinv(white) @ _latent(index.name, family, [], len(white), index)
    elements = [smooth_quantiles(row).of(score) for row, score in zip(ordered, z, strict=True)]
    return split_quantity(call("stack", elements), nodes)


class ScoreMixture(Normal):
    """A vector with uncorrelated elements of unit variance, whose joint shape is a mixture."""

    mixture: Mixture
    is_location_scale = False

    def __init__(self, points: Array) -> None:
        super().__init__(np.zeros(()), np.ones(()))
        size, weights = len(points), np.ones(points.shape[1])
        fitted = Mixture([Component(1.0, np.zeros(size), np.eye(size))], _COMPONENT_DOF)
        if 1 < size <= _MAX_MIXTURE_ELEMENTS:
            for _ in range(_SPLITTING_ROUNDS):
                fitted = fitted.split(points, weights, min_share=0.1)
                for _ in range(_EM_STEPS):
                    fitted = fitted.refit(points, weights)
        object.__setattr__(self, "mixture", fitted)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        return self.mixture.draw(rng, size[-1], is_defensive=False)

    def log_density(self, x: Any) -> Any:
        """Return an equal part of the joint log density for each element."""
        squares = [
            ((np.linalg.inv(c.chol) @ (x - c.centre)) ** 2).sum() for c in self.mixture.components
        ]
        terms = self.mixture.log_terms(np.stack(squares)[:, None])[:, 0]
        return functools.reduce(np.logaddexp, terms) / len(x)
