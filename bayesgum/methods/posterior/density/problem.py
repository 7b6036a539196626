"""A model as the samplers see it: the inputs that the observations bear on, and their densities."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions import Flat, Normal, Rectangular, Samples
from bayesgum.distributions.base import Distribution
from bayesgum.distributions.copula import from_normal_score
from bayesgum.engine.estimates import inputs_of, typical_values
from bayesgum.engine.sampling import Sampler
from bayesgum.engine.vector_function import split
from bayesgum.errors import BayesGumError, NotApplicableError
from bayesgum.graph.input import Input
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity, as_quantity, build, call, literal
from bayesgum.methods.checks import format_values, is_quick, require_determined
from bayesgum.methods.posterior.density.centring import centre_effects, take_logarithm
from bayesgum.methods.posterior.density.updating import with_earlier_results
from bayesgum.methods.stages import smooth_quantiles
from bayesgum.model.canonical import elements_of, gather_elements
from bayesgum.model.decorrelation import LATENT
from bayesgum.model.model import Model
from bayesgum.ops.black_box import BlackBox

# The step for the slope of a prior that only takes arrays, in interquartile ranges.
_DIFFERENCE_STEP = 1e-5


class Problem:
    """The `inputs` that the observations bear on, each after its parents.

    A point x has a row for each of their elements, and a column for each trial. Any other input is
    drawn afterwards from its own distribution, by `outputs`. Unless they are kept `as_stated`,
    effects written as tau · z are centred.
    """

    def __init__(self, model: Model, as_stated: bool = False) -> None:
        if not model.observations:
            raise NotApplicableError(
                "posterior needs observations to learn from, and this model has none. Use "
                "monte_carlo to propagate the inputs' distributions."
            )
        require_determined(model, priors=True)
        self.model = model
        stated, self.warnings = with_earlier_results(model)
        observed = {item.name: item for item in inputs_of(stated.observed_parts)}
        if not observed:
            raise BayesGumError(
                "posterior: the observations depend on nothing uncertain, so there is nothing to "
                "learn. Put an unknown or an input into a prediction."
            )
        stated = stated.rewrite_inputs(lambda q: with_density(q) if q.name in observed else q)
        self.canonical = (
            stated if as_stated else centre_effects(stated.rewrite_inputs(take_logarithm))
        )
        self.observations = self.canonical.observations
        declared = inputs_of(self.canonical.observed_parts)
        self.inputs = [q for q in walk(declared, parameters=True) if isinstance(q, Input)]
        self.names = elements_of(self.inputs)
        self.size = len(self.names)
        self.improper = [item for item in self.inputs if not item.distribution.proper]
        self.is_hierarchy = any(item.is_hierarchical for item in self.inputs)
        self.has_hard_limits = any(o.likelihood.has_hard_limits for o in self.observations)
        #: Whether gradients describe the density, as NUTS needs.
        self.is_smooth = not self.has_hard_limits and not any(map(_is_discrete, observed.values()))
        self.is_quick = is_quick(self.canonical.observed_parts)
        self.outputs = Sampler(list(self.canonical.reported.values()), given=self.inputs)
        #: The number of elements in the result.
        self.reported_size = sum(output.size for output in self.outputs.outputs)

    @functools.cached_property
    def typical(self) -> tuple[Array, Array]:
        """Return a central value of each element before the observations, and its spread."""
        with np.errstate(all="ignore"):
            values, spreads = typical_values(self.inputs)
        return gather_elements(self.inputs, values.get), gather_elements(self.inputs, spreads.get)

    def mask(self, inputs: Iterable[Quantity]) -> Array:
        """Mark the rows of x that belong to these inputs."""
        return mask_rows(self.inputs, inputs)


def mask_rows(inputs: list[Input], chosen: Iterable[Quantity]) -> Array:
    """Mark the elements of `inputs` that belong to the `chosen` ones."""
    wanted = set(chosen)
    flags = np.array([item in wanted for item in inputs], dtype=bool)
    return flags.repeat(np.array([item.size for item in inputs], dtype=int))


def describe_point(inputs: list[Input], x: Array, digits: int = 8) -> str:
    """Name the values of the user's own inputs at one point, for a message."""
    values = zip(inputs, split(x, inputs).values(), strict=True)
    return format_values(((q.name, array) for q, array in values if q.kind != LATENT), digits)


def _is_discrete(item: Input) -> bool:
    return not item.distribution.has_density and not isinstance(item.distribution, Samples)


def with_density(item: Input) -> Quantity:
    """Return the input or, if it has no density, a function of a normal score in its place."""
    distribution = item.distribution
    if isinstance(distribution, Flat) and np.isfinite(distribution.high - distribution.low).all():
        item.family = Rectangular
    if distribution.has_density:
        return item
    score = Input(
        f"{item.name} (score)", Normal, [literal(0), literal(1)], shape=item.shape, kind=LATENT
    )
    score.serial = item.serial
    if isinstance(distribution, Samples):
        return smooth_quantiles(distribution.values).of(score)
    return BlackBox(functools.partial(from_normal_score, distribution), 0.5).of(score)


def log_prior(distribution: Distribution, x: Quantity) -> Quantity:
    """Return the log density at each element of `x`, which must be within the support."""
    if distribution.opaque:
        low, high = distribution.quantile(np.array([0.25, 0.75]))
        return BlackBox(distribution.log_density, _DIFFERENCE_STEP * (high - low)).of(x)
    return build("broadcast", [as_quantity(distribution.log_density(x))], x.shape)


def total(terms: Iterable[Any]) -> Quantity:
    """Add up all elements of all the terms."""
    sums = [call("sum", term) for term in terms] or [literal(0)]
    return functools.reduce(lambda a, b: a + b, sums)
