"""Adaptive tempered sequential Monte Carlo (Del Moral, Doucet and Jasra 2006).

Particles drawn from a reference q pass through the densities q^(1−β) · target^β. At each stage β
rises as far as the effective sample size allows, and the particles are resampled and moved.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.methods.posterior.exploration.sample import find_power, normalise
from bayesgum.methods.posterior.monitor import Monitor
from bayesgum.numerics.clustering import fit_clusters
from bayesgum.numerics.t_mixture import Mixture, log_sum_exp

# Each stage keeps this share of the effective sample size.
_KEPT_ESS = 0.4
# So many stages narrow a posterior by far more than floating point can resolve.
_MAX_STAGES = 300
# A stage ends once this share of the particles has moved well away from its parent.
_MOVED_SHARE = 0.8
# It goes on while a round of moves raises the mean log density by more than this many standard
# deviations, since the particles are then still climbing.
_CLIMBING = 0.15
# If all the moves of a stage raised it by this many, they are repeated with a new mixture.
_FAR_BEHIND = 0.5
# Jumps from the fitted mixture are repeated above the first acceptance rate. Below it, the mixture
# of the next stage gets more components.
_GOOD_JUMPS = 0.3
_MAX_COMPONENTS = 16
_MAX_FITTED = 2000
# The history leaves out points whose log weight is this far below that of every final particle.
_HOPELESS = 700


class Start(Protocol):
    """The reference distribution of a run."""

    def draw(self, rng: np.random.Generator, trials: int) -> Array: ...

    def redraw(self, u: Array, rng: np.random.Generator) -> Array:
        """Make a move that is reversible with respect to this distribution."""

    def log_density(self, u: Array) -> Array: ...


class Effort(NamedTuple):
    """The size of a run: the draws from the reference, the particles, and the moves a stage."""

    first_draws: int
    particles: int
    max_moves: int
    #: After this many evaluations, the run goes straight to its end.
    max_evaluations: float = math.inf


class History(NamedTuple):
    """The particles of every stage, those of the last one at the end, as one importance sample.

    `values` is what the density returned for the points `u`. The weights treat the stages as one
    mixture (Veach and Guibas 1995), so early particles weigh the far tails.
    """

    u: Array
    values: Array
    log_weights: Array


class Smc:
    """One run. `density(u)` returns the log target in its first row, and any others to keep."""

    def __init__(
        self, density: Callable[[Array], Array], start: Start, rng: np.random.Generator
    ) -> None:
        self._density, self._start, self._rng = density, start, rng
        self._beta, self._components = 0.0, 1
        #: The density's evaluations, and the proposals accepted among those of the last moves.
        self.evaluations, self.acceptance_rate = 0, 1.0

    @np.errstate(all="ignore")
    def run(self, effort: Effort, monitor: Monitor, stage_name: str) -> History | None:
        """Return the history, or None if no draw from the reference has any density."""
        u = self._start.draw(self._rng, effort.first_draws)
        self._size = len(u)
        self._state = self._evaluate(u)
        if not np.isfinite(self._state[1]).any():
            return None
        stages, log_evidence = [(self._state, 0.0, 0.0)], 0.0
        repeats = _MAX_STAGES
        while self._beta < 1:
            excess, rest = self._state[1], 1 - self._beta
            ess = _KEPT_ESS * min(np.isfinite(excess).sum(), 4 * effort.particles)
            is_spent = self.evaluations > effort.max_evaluations
            is_last = is_spent or monitor.is_late or len(stages) > _MAX_STAGES
            step = rest if is_last else find_power(excess, ess, rest)
            self._beta = 1.0 if step == rest else self._beta + step
            log_evidence += float(log_sum_exp(step * excess)) - math.log(len(excess))
            parents = self._resample(normalise(step * excess), effort.particles)
            distinct = self._state[-self._size :, np.unique(parents)]
            self._state = self._state[:, parents]
            while self._move(distinct, 1 if is_spent else effort.max_moves, monitor, stage_name):
                if not repeats or self.evaluations > effort.max_evaluations:
                    break
                distinct, repeats = np.unique(self._state[-self._size :], axis=1), repeats - 1
            stages.append((self._state, self._beta, log_evidence))
        state = np.hstack([stage[0] for stage in stages])
        state = state[:, state[1] >= self._state[1].min() - _HOPELESS]
        terms = [math.log(s.shape[1]) + (beta and beta * state[1]) - z for s, beta, z in stages]
        log_weights = state[1] - log_sum_exp(np.array(np.broadcast_arrays(*terms)))
        return History(state[-self._size :], state[2 : -self._size], log_weights)

    @np.errstate(all="ignore")
    def mix(self, max_moves: int, monitor: Monitor, stage_name: str) -> Array:
        """Move the final particles further, and return them with siblings side by side."""
        self._move(np.unique(self._state[-self._size :], axis=1), max_moves, monitor, stage_name)
        return self._state[-self._size :]

    def _evaluate(self, u: Array) -> Array:
        """Return the rows: log reference, log of target over reference, the density's own, u."""
        self.evaluations += u.shape[1]
        log_reference, values = self._start.log_density(u), self._density(u)
        excess = values[0] - log_reference
        return np.vstack([log_reference, np.where(np.isfinite(excess), excess, -np.inf), values, u])

    def _resample(self, weights: Array, count: int) -> Array:
        positions = (self._rng.random() + np.arange(count)) / count
        cumulative = np.cumsum(weights)
        return cumulative.searchsorted(positions * cumulative[-1])

    def _move(self, distinct: Array, max_moves: int, monitor: Monitor, stage_name: str) -> bool:
        """Mix jumps from a fitted mixture, differential evolution, and draws from the reference.

        Returns whether the particles are still far behind their distribution. That happens when an
        unknown noise scale opens a funnel, down which all the probability runs at one β.
        """
        fitted = distinct[:, :: math.ceil(distinct.shape[1] / _MAX_FITTED)]
        mixture = Mixture(fit_clusters(fitted, self._components))
        travelled, moves = np.zeros(self._state.shape[1]), 0
        first = self._log_tempered(self._state).mean()
        for turn in itertools.count():
            before = self._log_tempered(self._state).mean()
            u, jumps = self._state[-self._size :], mixture.draw(self._rng, len(travelled))
            jumped = self._accept(jumps, mixture.log_density(u) - mixture.log_density(jumps))
            travelled += jumped
            self.acceptance_rate, moves = float(jumped.mean()), moves + 1
            is_poor = self.acceptance_rate < _GOOD_JUMPS
            for _ in range(3 if is_poor else turn == 0):
                steps, lengths = self._draw_differences(distinct)
                travelled += lengths * self._accept(self._state[-self._size :] + steps, 0.0)
                moves += 1
            if is_poor or turn == 0:
                self._accept(self._start.redraw(self._state[-self._size :], self._rng), None)
                moves += 1
            monitor.progress(stage_name, self.evaluations, None)
            after = self._log_tempered(self._state)
            is_climbing = after.mean() - before > _CLIMBING * after.std()
            is_mixed = (travelled >= 1).mean() >= _MOVED_SHARE and not is_climbing
            if is_mixed or moves >= max_moves or monitor.is_late:
                break
        used = len(mixture.shares)
        self._components = min(2 * used, _MAX_COMPONENTS) if is_poor else max(used - 1, 1)
        return bool(after.mean() - first > _FAR_BEHIND * after.std()) and not monitor.is_late

    def _log_tempered(self, state: Array) -> Array:
        return state[0] + self._beta * state[1]

    def _accept(self, u: Array, log_correction: Array | float | None) -> Array:
        """Take a Metropolis-Hastings step. A correction of None cancels the reference."""
        proposed, current = self._evaluate(u), self._state
        log_ratio = self._beta * (proposed[1] - current[1])
        if log_correction is not None:
            log_ratio += proposed[0] - current[0] + log_correction
        accepted = log_ratio + self._rng.standard_exponential(len(log_ratio)) > 0
        self._state = np.where(accepted, proposed, current)
        return accepted

    def _draw_differences(self, partners: Array) -> tuple[Array, Array]:
        """Return differential-evolution steps (ter Braak 2006), and what each counts as a move.

        Partners are near or far in the order of one variable, and the steps long or short, so that
        some suit a single narrow mode and others carry a particle to another.
        """
        rng, (size, count), trials = self._rng, partners.shape, self._state.shape[1]
        order = np.argsort(partners[rng.integers(size)])
        first = rng.integers(count, size=trials)
        lags = np.minimum(count ** rng.uniform(0, 2, trials), rng.uniform(1, count + 1, trials))
        steps = partners[:, order[first]] - partners[:, order[(first + lags.astype(int)) % count]]
        lengths = np.minimum(10 ** rng.uniform(-1.5, 0.5, trials), 1)
        # 2.38 / √(2 d) is the best length for a normal target. A whole difference joins two modes.
        factors = np.where(rng.random(trials) < 0.1, 1, lengths * 2.38 / math.sqrt(2 * size))
        varied = rng.random((size, trials)) < np.where(rng.random(trials) < 0.3, 0.5, 1)
        signs = np.where(rng.random(trials) < 0.5, -1, 1)
        return steps * (factors * signs) * varied, lengths**2 * varied.mean(axis=0) / size
