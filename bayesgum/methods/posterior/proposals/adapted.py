"""The exploration's t mixture as a proposal distribution."""

from __future__ import annotations

import numpy as np

from bayesgum.methods.posterior.density.target import Target
from bayesgum.methods.posterior.exploration.adaptation import Adapted
from bayesgum.methods.posterior.proposals.protocol import Proposals


class AdaptedProposal:
    kind = "adapted"

    def __init__(self, target: Target, adapted: Adapted) -> None:
        self._target, self._mixture = target, adapted.mixture
        self.width = target.width + 4 * len(adapted.mixture.shares)
        self.efficiency = adapted.efficiency

    def __call__(self, rng: np.random.Generator, trials: int) -> Proposals:
        v = self._mixture.draw(rng, trials)
        return Proposals(self._target.constrain(v), self._target(v) - self._mixture.log_density(v))
