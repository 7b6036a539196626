"""Replicated readings and log densities at a posterior's draws.

Draws come by name, with a quantity's own axes first and then chain and draw.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.streams import Stream, generator
from bayesgum.engine.evaluation import Program
from bayesgum.errors import BayesGumError
from bayesgum.graph.quantity import Quantity, literal, placeholder
from bayesgum.graph.rewriting import substitute
from bayesgum.model.model import Model
from bayesgum.model.observation import Observation

Draws = Mapping[str, Array]
_MOST_NUMBERS = 2**29


def _by_chain(model: Model, draws: Draws, outputs: Sequence[Quantity]) -> Iterator[list[Array]]:
    leaves = {name: placeholder(quantity.shape) for name, quantity in model.named.items()}
    replaced = {quantity: leaves[name] for name, quantity in model.named.items()}
    replaced.update({q: replaced[same] for q, same in model.duplicates.items() if same in replaced})
    program = Program(substitute(outputs, replaced))
    if not {leaf for leaf, _ in program.leaves} <= set(leaves.values()):
        raise BayesGumError("two earlier results in this model share a name. Rename one of them.")
    chains, length = next(iter(draws.values())).shape[-2:]
    if program.width * length * chains > _MOST_NUMBERS:
        thin = -(-program.width * length * chains // _MOST_NUMBERS)
        raise BayesGumError(
            "to_datatree: a value for every reading and draw would not fit in memory. Keep "
            f"fewer draws, with a thin {thin} times as large."
        )
    for chain in range(chains):
        values = program({leaf: draws[name][..., chain, :] for name, leaf in leaves.items()})
        yield [np.broadcast_to(x, (*q.shape, length)) for x, q in zip(values, outputs, strict=True)]


def evaluated(model: Model, draws: Draws, output: Quantity) -> Array:
    """A quantity of the model's inputs, at every draw."""
    return np.stack([values for (values,) in _by_chain(model, draws, [output])], axis=-2)


def replicates(model: Model, draws: Draws, seed: int) -> dict[str, Array]:
    """For each observation, the readings that a repeat of it might give."""
    rng = generator(seed, Stream.PREDICTIVE)
    return {
        str(o.name): np.stack(
            [_replicate(o, rng, *parts) for parts in _by_chain(model, draws, o.parts)], axis=-2
        )
        for o in model.observations
    }


def _replicate(
    observation: Observation, rng: np.random.Generator, mean: Array, spread: Array, dof: Array
) -> Array:
    size = (*observation.values.shape, mean.shape[-1])
    if observation.chol is None:
        return observation.likelihood.simulate(rng, mean, spread, dof, size)
    return mean + spread * (observation.chol @ rng.standard_normal(size))


def log_likelihoods(model: Model, draws: Draws) -> dict[str, Array]:
    """The log density of each reading given all the others, as leave-one-out needs it."""
    return {str(o.name): evaluated(model, draws, _pointwise(o)) for o in model.observations}


def _pointwise(observation: Observation) -> Quantity:
    if observation.chol is None:
        return observation.log_likelihood()
    precision = np.linalg.inv(observation.chol @ observation.chol.T)
    u, diagonal = observation.spread.detail, np.diag(precision)
    z = precision @ ((literal(observation.values) - observation.prediction) / u)
    return z**2 / (-2 * diagonal) - np.log(u * np.sqrt(2 * np.pi / diagonal))


def total_log_likelihood(model: Model, draws: Draws) -> Array:
    """The log density of all the readings together."""
    terms = [observation.log_likelihood().sum() for observation in model.observations]
    return evaluated(model, draws, sum(terms[1:], terms[0]))


def log_priors(model: Model, draws: Draws) -> dict[str, Array]:
    """Each input's log prior density. Inputs that are correlated or have no density are
    left out.
    """
    correlated = {item for group in model.correlated for item in group.inputs}
    densities = {}
    for name, item in model.inputs.items():
        if name not in model.named or item in correlated or not item.distribution.has_density:
            continue
        parameters = [evaluated(model, draws, parameter) for parameter in item.operands]
        with np.errstate(all="ignore"):
            density = np.asarray(item.family(*parameters).log_density(draws[name]), dtype=float)
        exact = np.ptp(draws[name], axis=(-2, -1), keepdims=True) == 0
        densities[name] = np.broadcast_to(np.where(exact, 0.0, density), draws[name].shape)
    return densities
