"""Sequential Monte Carlo as a sampler: each chain is one independent run."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.streams import Stream, generator
from bayesgum.methods.posterior.exploration.smc import Effort, Smc
from bayesgum.methods.posterior.samplers.protocol import Draws, Job, Run
from bayesgum.numerics.t_mixture import Mixture

_DEFAULT_DRAWS = 10_000
_MIN_PARTICLES = 500
# After the last stage the particles are moved this many more times, so that siblings part.
_FINAL_ROUNDS = 3
_CUT_SHORT = "The time limit came while the particles were still moving. Allow more time."


class _FromMixture(Mixture):
    """The exploration's mixture as the reference, so that every run knows of every mode."""

    def redraw(self, u: Array, rng: np.random.Generator) -> Array:
        return self.draw(rng, u.shape[1])


def plan_runs(job: Job) -> Iterator[Run]:
    if job.exploration.adapted is None:
        job.history.append(f"{job.exploration.target.size} variables are too many for SMC.")
    else:
        yield Run("Sequential Monte Carlo", _DEFAULT_DRAWS, functools.partial(_sample, job))


def _sample(job: Job, draws: int, attempt: int) -> Draws | None:
    """Keep the particles in the order of their ancestry, so that the ESS sees their dependence."""
    target, adapted = job.exploration.target, job.exploration.adapted
    assert adapted is not None
    particles, moves = max(draws, _MIN_PARTICLES), 30 + 10 * target.size
    chains, rates = (
        [np.empty((0, job.chains * draws))] * (not target.size),
        [1.0] * (not target.size),
    )
    for chain in range(job.chains if target.size else 0):
        rng = generator(job.seed, Stream.SMC, attempt, chain)
        smc = Smc(target.evaluate, _FromMixture(adapted.mixture.components), rng)
        stage = f"SMC run {chain + 1} of {job.chains}"
        if smc.run(Effort(4 * particles, particles, moves), job.monitor, stage) is None:
            return None
        for _ in range(_FINAL_ROUNDS):
            v = smc.mix(moves, job.monitor, stage)
        chains.append(target.constrain(v[:, np.arange(draws) * particles // draws]))
        rates.append(smc.acceptance_rate)
    # Particles that stopped moving early are still too like their start, and R-hat cannot see that.
    faults = (_CUT_SHORT,) if job.monitor.is_late else ()
    return Draws(np.hstack(chains), "smc", float(np.mean(rates)), faults=faults)
