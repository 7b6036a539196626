"""Functions of a model evaluated at a result's draws: simulated readings and log densities.

Draws are given by name, and every array here has the shape (*quantity.shape, chain, draw).
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.streams import Stream, generator
from bayesgum.engine.evaluation import Program
from bayesgum.errors import BayesGumError
from bayesgum.graph.coords.naming import caption_elements
from bayesgum.graph.node import element_names
from bayesgum.graph.quantity import Quantity, literal, placeholder
from bayesgum.graph.rewriting import substitute
from bayesgum.model.likelihoods.correlated import CorrelatedNormal
from bayesgum.model.model import Model
from bayesgum.model.observation import Observation

Draws = Mapping[str, Array]
#: An evaluation that needs more floats than this (4 GiB) is refused.
_MAX_NUMBERS = 2**29


def _evaluate_by_chain(
    model: Model, draws: Draws, outputs: Sequence[Quantity]
) -> Iterator[list[Array]]:
    """Yield the outputs' values for one chain at a time, with the draws along the last axis."""
    leaves = {name: placeholder(quantity.shape) for name, quantity in model.named.items()}
    replaced = {quantity: leaves[name] for name, quantity in model.named.items()}
    replaced.update({q: replaced[same] for q, same in model.duplicates.items() if same in replaced})
    program = Program(substitute(outputs, replaced))
    if not {leaf for leaf, _ in program.leaves} <= set(leaves.values()):
        raise BayesGumError("two earlier results in this model share a name. Rename one of them.")
    chains, length = next(iter(draws.values())).shape[-2:]
    if (needed := program.width * length * chains) > _MAX_NUMBERS:
        raise BayesGumError(
            "to_datatree: a value for every reading and draw would not fit in memory. Keep "
            f"fewer draws, with a thin {math.ceil(needed / _MAX_NUMBERS)} times as large."
        )
    for chain in range(chains):
        values = program({leaf: draws[name][..., chain, :] for name, leaf in leaves.items()})
        yield [np.broadcast_to(x, (*q.shape, length)) for x, q in zip(values, outputs, strict=True)]


def name_readings(o: Observation) -> list[str]:
    """Name each reading by its labels, or its position among the values with the missing ones."""
    if o.kept is None or o.labels:
        return caption_elements(str(o.name), o.values.shape, o.labels)
    return np.array(element_names(str(o.name), o.kept.shape))[o.kept.ravel()].tolist()


def evaluate_at_draws(model: Model, draws: Draws, output: Quantity) -> Array:
    """Evaluate a function of the model's inputs at every draw."""
    return np.stack([values for (values,) in _evaluate_by_chain(model, draws, [output])], axis=-2)


def simulate_readings(model: Model, draws: Draws, seed: int) -> dict[str, Array]:
    """Draw each observation's readings from the posterior predictive distribution."""
    rng = generator(seed, Stream.PREDICTIVE)
    return {str(o.name): simulate_observation(model, draws, o, rng) for o in model.observations}


def simulate_observation(
    model: Model, draws: Draws, o: Observation, rng: np.random.Generator
) -> Array:
    """Draw the readings of one observation anew, at each of the draws."""
    chains = [
        o.likelihood.simulate(rng, mean, spread, dof, (*o.values.shape, mean.shape[-1]))
        for mean, spread, dof in _evaluate_by_chain(model, draws, o.parts)
    ]
    return np.stack(chains, axis=-2)


def compute_log_likelihoods(model: Model, draws: Draws) -> dict[str, Array]:
    """Compute the log density of each reading given all the others, as leave-one-out needs it."""
    return {
        str(o.name): evaluate_at_draws(model, draws, _build_pointwise_log_likelihood(o))
        for o in model.observations
    }


def _build_pointwise_log_likelihood(observation: Observation) -> Quantity:
    if isinstance(likelihood := observation.likelihood, CorrelatedNormal):
        return likelihood.log_density_given_others(literal(observation.values), *observation.parts)
    return observation.log_likelihood()


def compute_total_log_likelihood(model: Model, draws: Draws) -> Array:
    """Compute the joint log density of all the readings."""
    terms = [observation.log_likelihood().sum() for observation in model.observations]
    return evaluate_at_draws(model, draws, sum(terms[1:], terms[0]))


def compute_log_priors(model: Model, draws: Draws) -> dict[str, Array]:
    """Compute the log prior density of each input that has one and is not correlated."""
    correlated = {item for group in model.correlated for item in group.inputs}
    densities = {}
    for name, item in model.inputs.items():
        if name not in model.named or item in correlated or not item.distribution.has_density:
            continue
        parameters = [evaluate_at_draws(model, draws, parameter) for parameter in item.operands]
        with np.errstate(all="ignore"):
            density = np.asarray(item.family(*parameters).log_density(draws[name]), dtype=float)
        exact = np.ptp(draws[name], axis=(-2, -1), keepdims=True) == 0
        densities[name] = np.broadcast_to(np.where(exact, 0.0, density), draws[name].shape)
    return densities
