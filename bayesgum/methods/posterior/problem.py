"""A model as the samplers see it: the inputs that the observations bear on, and their densities."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.streams import generator
from bayesgum.distributions import Flat, Normal, Rectangular, Samples
from bayesgum.distributions.base import Distribution
from bayesgum.distributions.copula import from_normal_score
from bayesgum.engine.estimates import inputs_of, typical_values
from bayesgum.engine.evaluation import first_invalid
from bayesgum.engine.sampling import Sampler
from bayesgum.engine.vector_function import join, split
from bayesgum.errors import BayesGumError, NotApplicableError
from bayesgum.graph.input import Input
from bayesgum.graph.quantity import Quantity, build, call, literal
from bayesgum.methods.checks import describe_step, format_values, is_quick, require_determined
from bayesgum.methods.posterior.updating import with_earlier_results
from bayesgum.methods.stages import smooth_quantiles
from bayesgum.model.canonical import elements_of, gather_elements
from bayesgum.model.decorrelation import LATENT
from bayesgum.model.model import Model
from bayesgum.ops.black_box import BlackBox
from bayesgum.results.result import Layout

_REPORT_STREAM = 9


class Problem:
    """`inputs` are sampled; any others are drawn afterwards from their own distributions.

    A point x has a row for each element of the `inputs`, and a column for each trial.
    """

    def __init__(self, model: Model) -> None:
        if not model.observations:
            raise NotApplicableError(
                "posterior needs observations to learn from, and this model has none. Use "
                "monte_carlo to propagate the inputs' distributions."
            )
        require_determined(model, priors=True)
        self.model = model
        simple, self.warnings = with_earlier_results(model)
        observed = {item.name for item in inputs_of(simple.observed_parts)}
        discrete = [item for item in simple.inputs if item.name in observed and _is_discrete(item)]
        self.simple = simple.rewrite_inputs(
            lambda item: with_density(item) if item.name in observed else item
        )
        self.observations = self.simple.observations
        self.inputs = inputs_of(self.simple.observed_parts)
        if not self.inputs:
            raise BayesGumError(
                "posterior: the observations depend on nothing uncertain, so there is nothing to "
                "learn. Put an unknown or an input into a prediction."
            )
        self.names = elements_of(self.inputs)
        self.size = len(self.names)
        self.improper = [item for item in self.inputs if not item.distribution.proper]
        self.is_hierarchy = any(item.is_hierarchical for item in self.inputs)
        self.has_walls = any(o.likelihood.has_hard_limits for o in self.observations)
        #: Whether gradients describe the density, as NUTS needs.
        self.is_smooth = not self.has_walls and not discrete
        self.quick = is_quick(self.simple.observed_parts)
        self.after = Sampler(list(self.simple.reported.values()), given=self.inputs)

    def typical(self) -> tuple[Array, Array]:
        """A starting point, and the priors' spreads."""
        values, spreads = self._typical
        return values.copy(), spreads.copy()

    @functools.cached_property
    def _typical(self) -> tuple[Array, Array]:
        values, spreads = typical_values(self.inputs)
        return gather_elements(self.inputs, values.get), gather_elements(self.inputs, spreads.get)

    def mask(self, inputs: Any) -> Any:
        """The rows of these inputs."""
        chosen = set(inputs)
        return np.repeat([item in chosen for item in self.inputs], [q.size for q in self.inputs])

    def shown(self, x: Array) -> str:
        pairs = split(x, self.inputs).items()
        return format_values((item.name, values) for item, values in pairs if item.kind != LATENT)  # type: ignore[attr-defined]

    def reported(self, x: Array, seed: int) -> Array:
        """Every element of the result, at the draws `x`."""
        step = int(np.clip(2**22 // self.after.program.width, 1, 2**15))
        draws = np.empty((sum(output.size for output in self.after.outputs), x.shape[1]))

        def block(start: int, **recording: Any) -> Array:
            some = x[:, start : start + step]
            rng = generator(seed, _REPORT_STREAM, start)
            values = self.after(rng, some.shape[1], split(some, self.inputs), **recording)
            return join(values, self.after.outputs, some.shape[1:])

        for start in range(0, x.shape[1], step):
            draws[:, start : start + step] = block(start)
        invalid = ~np.isfinite(draws)
        if invalid.any():
            row, trial = (int(index[0]) for index in np.nonzero(invalid))
            feed = split(x[:, trial], self.inputs)
            block(trial - trial % step, record=feed, only=trial % step)
            raise BayesGumError(
                f"{Layout(self.model).elements[row]} is undefined at {invalid[row].mean():.3%} "
                "of the posterior's draws, because of "
                f"{describe_step(*first_invalid(self.after.outputs, feed))}, for example at "
                f"{self.shown(x[:, trial])}. Give the unknowns limits within which it is defined."
            )
        return draws


def _is_discrete(item: Input) -> bool:
    return not item.distribution.has_density and not isinstance(item.distribution, Samples)


def with_density(item: Input) -> Quantity:
    """The input, or where it has no density a function of a normal score that stands for it."""
    law = item.distribution
    if isinstance(law, Flat) and np.isfinite(law.high - law.low).all():
        item.family = Rectangular
    if law.has_density:
        return item
    score = Input(
        f"{item.name} (score)", Normal, [literal(0), literal(1)], shape=item.shape, kind=LATENT
    )
    score.serial = item.serial
    if isinstance(law, Samples):
        return smooth_quantiles(law.values).of(score)
    return BlackBox(functools.partial(from_normal_score, law), 0.5).of(score)


def log_prior(law: Distribution, x: Quantity) -> Quantity:
    """The log density at each element of `x`, which must be within the support."""
    if law.opaque:
        low, high = law.quantile(np.array([0.25, 0.75]))
        return BlackBox(law.log_density, 1e-5 * (high - low)).of(x)
    density = law.log_density(x)
    return build(
        "broadcast", [density if isinstance(density, Quantity) else literal(density)], x.shape
    )


def total(terms: list[Quantity]) -> Quantity:
    return functools.reduce(lambda a, b: a + b, (call("sum", term) for term in terms))
