"""Explore a posterior with independent runs, until one of them finds nothing new."""

from __future__ import annotations

import math

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.streams import Stream, generator
from bayesgum.errors import BayesGumError
from bayesgum.graph.node import walk
from bayesgum.methods.posterior.density.linear_effects import find_linear_effects
from bayesgum.methods.posterior.density.problem import Problem, mask_rows
from bayesgum.methods.posterior.density.target import Target
from bayesgum.methods.posterior.exploration import escapes, soundness, tails
from bayesgum.methods.posterior.exploration.adaptation import (
    Adapted,
    adapt_mixture,
    pick_variables,
    weigh,
)
from bayesgum.methods.posterior.exploration.identification import (
    find_run_away,
    find_unidentified,
    refuse_unidentified,
)
from bayesgum.methods.posterior.exploration.least_squares import sample_solutions
from bayesgum.methods.posterior.exploration.modes import Mode, find_modes
from bayesgum.methods.posterior.exploration.reference import Reference
from bayesgum.methods.posterior.exploration.sample import (
    Sample,
    build_sample,
    choose_best,
    normalise,
)
from bayesgum.methods.posterior.exploration.smc import Effort, Smc
from bayesgum.methods.posterior.monitor import Monitor
from bayesgum.numerics.clustering import fit_clusters
from bayesgum.numerics.t_mixture import Component, Mixture

#: Above this many variables, particles without gradients are slower than NUTS.
MAX_VARIABLES = 24
#: Above this many they are hopeless, even where NUTS cannot or may not be used.
MAX_VARIABLES_WITHOUT_NUTS = 250
# The work of one move of all particles, in elementwise operations: a few milliseconds.
_MOVE_BUDGET = 2_000_000
# No further run is begun for mere reassurance after this much work: some seconds.
_TOTAL_BUDGET = 3e9
# What a root or a quantile costs for each element, and an external function for each trial.
_CUSTOM_COST, _EXTERNAL_COST = 200, 20_000
_MAX_FOCUSED_RUNS = 4
# A mode within this many sd of zero reaches every order of magnitude below it.
_NEAR_ZERO = 5
# Random effects that cannot be integrated out are left to NUTS if one run needs more evaluations.
_HIERARCHY_EVALUATIONS = 600_000
# Two runs disagree if one has no particles in this much of the posterior.
_DISAGREEMENT = 0.1
# So many modes suggest a rugged posterior, whose slight modes together may decide u. Its runs grow
# faster, and go on until one finds less new probability than this.
_RUGGED, _SLIGHT_MODES = 4, 0.005


class _TooSlow(Exception):
    """A hierarchy is taking the particles longer than it would take NUTS."""


class Exploration:
    """What is known of a posterior before it is sampled.

    Attributes
    ----------
    target : Target
        The density, placed at the posterior and limited to the window of its tails.
    samples : list of Sample
        What each run found.
    adapted : Adapted or None
        A mixture fitted to all of that. None for a problem with more than `max_variables`, of which
        only the shortest inputs are explored, to give NUTS its starts.
    improper, remote, unidentified : list of str
        Unknowns whose tails do not fall off, do so only down to a trough, or are not identified.
    is_unfinished : bool
        Whether the last run still found new probability, or time ran out first.
    """

    def __init__(self, problem: Problem, seed: int, monitor: Monitor, max_variables: int) -> None:
        self.problem, self._monitor = problem, monitor
        self._rng = generator(seed, Stream.EXPLORATION)
        effects = find_linear_effects(problem)
        size = problem.size - sum(item.size for item in effects.inputs) if effects else problem.size
        is_small = size <= max_variables
        self.target = target = Target(problem, effects if is_small else None)
        nodes = walk(problem.canonical.observed_parts, parameters=True)
        self.cost = target.cost + sum(_CUSTOM_COST * node.size for node in nodes if node.is_custom)
        self.cost += 0 if problem.is_quick else _EXTERNAL_COST
        self.adapted: Adapted | None = None
        self.modes: list[Mode] = []
        self.improper: list[str] = []
        self.remote: list[str] = []
        self.is_unfinished, self._work = False, 0.0
        may_give_up = max_variables == MAX_VARIABLES and target.is_effect.any()
        self._max_evaluations = _HIERARCHY_EVALUATIONS if may_give_up else math.inf
        if not target.size:
            self._integrate_everything()
        elif is_small:
            try:
                self._explore()
            except _TooSlow:
                self._give_up()
        else:
            self._explore_shortest_inputs()
        if problem.has_hard_limits:
            soundness.require_possible_readings(problem, self.draw_points(64))
        if self.adapted and not self.improper and not monitor.is_late:
            soundness.require_accurate_densities(self.target, self.adapted.sample)
        if not self.improper:
            self.improper = soundness.find_vanishing_noise(problem, self.draw_points(8))
        if not self.improper and escapes.list_truncated(problem):
            self.improper = escapes.find_escaped(problem, self.draw_points(64))
        self.unidentified = self._check_identification(self.draw_points(4))
        escapes.refuse_unconfined(problem, self.improper, self.unidentified)

    def draw_points(self, count: int) -> Array:
        """Return up to `count` distinct values of all the inputs, spread like the posterior."""
        return self.target.complete(self._pick(count), self._rng)

    def refine(self) -> None:
        """Adapt the mixture again, from all that is known and with larger samples."""
        assert self.adapted is not None
        self.samples.append(self.adapted.sample)
        self._adapt(4)

    def _integrate_everything(self) -> None:
        mixture = Mixture([Component(1, np.zeros(0), np.zeros((0, 0)))])
        self.adapted = weigh(self.target, mixture, 64, self._rng)
        self.samples = [self.adapted.sample]
        if not self.adapted.efficiency:
            raise self._explain_empty_posterior()

    def _give_up(self) -> None:
        """Forget what was found, and treat the problem as a large one."""
        self.target = Target(self.problem)
        self.adapted, self.modes, self.improper, self.remote = None, [], [], []
        self.is_unfinished = False
        self._explore_shortest_inputs()

    def _explore_shortest_inputs(self) -> None:
        inputs = sorted(self.target.inputs, key=lambda item: (item.size, item.is_hierarchical))
        fitting = np.cumsum([item.size for item in inputs]) <= MAX_VARIABLES
        free = [q for q, fits in zip(inputs, fitting, strict=True) if fits and q.size <= 8]
        rows = mask_rows(self.target.inputs, free) & ~self.target.is_effect
        rows[0] |= not rows.any()
        reference = Reference(self.target, self._rng, rows=rows)
        soundness.guard_against_rounding(self.target, reference)
        if not (found := self._run(reference, 0.25, is_wide=True)):
            raise self._explain_empty_posterior()
        # With the other inputs held, the tails say nothing of the posterior's own.
        self.target.window = tails.judge_tails(self.target, reference, found).window
        self._keep_within_window(found)
        self.target.window = np.array([-np.inf, np.inf])

    def _explore(self) -> None:
        """Make one wide run, and then focused ones with ever more particles."""
        target, reference = self.target, Reference(self.target, self._rng)
        soundness.guard_against_rounding(self.target, reference)
        solutions = sample_solutions(target, reference, self._count_trials() // 4, self._rng)
        found = self._run(reference, 1, is_wide=True) + solutions
        if len(found) == len(solutions) or tails.judge_tails(target, reference, found).improper:
            # A plateau may have hidden a narrow mode.
            found = self._run(reference, 3, is_wide=True) + found
        if not found:
            raise self._explain_empty_posterior()
        verdict = tails.judge_tails(target, reference, found)
        pressed: list[str] = []
        for number in range(_MAX_FOCUSED_RUNS):
            target.window, self.improper, self.remote = verdict
            earlier = self._keep_within_window(found)
            target.recentre(known := self._pick(1000))
            scale = (4 if len(self.modes) >= _RUGGED else 2) ** min(number, 2)
            flat_rows = [] if number else self._list_open_rows(known, bool(solutions))
            focused = Reference(target, self._rng, known, flat_rows=flat_rows)
            latest = self._run(focused, scale, is_wide=False)
            found += latest
            self._keep_within_window(found)
            target.recentre(self._pick(1000))
            adapted = self._adapt(scale**0.7)
            self.modes = find_modes(target, adapted, self._rng)

            revised = tails.judge_tails(target, reference, [*found, adapted.sample])
            was_pressed, pressed = pressed, tails.find_pressed(target, adapted.sample)
            if (self.improper and revised.improper) or (pressed and was_pressed):
                self.improper, self.is_unfinished = self.improper or pressed, False
                return
            is_revised = bool(pressed or self.improper or revised.improper)
            verdict = revised if is_revised else verdict
            new, lost = self._weigh_missed(earlier), self._weigh_missed(latest)
            self.is_unfinished = is_revised or new > _DISAGREEMENT or self._monitor.is_late
            is_rugged = len(self.modes) >= _RUGGED
            is_quiet = not self.is_unfinished and lost <= _DISAGREEMENT
            is_spent = self._work > _TOTAL_BUDGET and (number > 0 or not self.is_unfinished)
            if (
                (is_quiet and not (is_rugged and (number == 0 or new > _SLIGHT_MODES)))
                or is_spent
                or self._monitor.is_late
            ):
                break
        self.improper = self.improper or self._find_saturation()

    def _list_open_rows(self, known: Array, has_solutions: bool) -> list[int]:
        """Return the rows along which far larger modes should be sought, under their flat priors.

        The wide run slights such modes, above all beside one at zero. Least squares finds most of
        them, unless its starts are scaled to a solution at zero. With one unknown, trying is cheap.
        """
        target, count = self.target, len(self.target.improper_rows)
        is_open = (target.powers[:count] > 0) & np.isinf(target.window[1, :count, 0])
        rows = target.improper_rows[is_open]
        predicting = walk(o.prediction for o in self.problem.observations)
        rows = rows[mask_rows(target.inputs, predicting)[rows]]
        is_at_zero = np.abs(known[rows].mean(axis=1)) < _NEAR_ZERO * known[rows].std(axis=1)
        is_needed = is_at_zero.any() or not has_solutions or len(rows) == 1
        return rows.tolist() if is_needed and self.problem.is_quick else []

    def _find_saturation(self) -> list[str]:
        """Name the unknowns along which a prediction saturates, if no reading is to spare.

        The depth of such a plateau rests on the far tail of single readings' noise, which nobody
        knows. So it counts however deep it is, if the numbers that exist could outweigh the mode.
        """
        target, problem = self.target, self.problem
        unknowns = sum(item.size for item in problem.improper)
        sizes = [
            o.prediction.size if o.likelihood.has_values else np.inf for o in problem.observations
        ]
        if sum(sizes) > unknowns:
            return []
        rows = target.improper_rows[target.powers[: len(target.improper_rows)] > 0]
        rows = rows[np.isfinite(target.low[rows]) ^ np.isfinite(target.high[rows])]
        return tails.find_plateaus(target, self._pick(1)[:, 0], rows, tails.FLOAT_RANGE)

    def _keep_within_window(self, samples: list[Sample]) -> list[Sample]:
        samples = [sample.within_window(self.target) for sample in samples]
        self.samples = [sample for sample in samples if sample.log_mass.size]
        self.adapted = None
        return self.samples

    def _pick(self, count: int) -> Array:
        return (self.adapted.sample if self.adapted else choose_best(self.samples)).pick(
            count, self._rng
        )

    def _run(self, reference: Reference, scale: float, is_wide: bool) -> list[Sample]:
        """Run SMC once. A wide run gives every decade of an unknown the same prior probability.

        Returns its history, and an importance sample about its last particles. The second corrects
        the first, which weighs a mode far too little if the particles reached it late.
        """
        target, size = self.target, reference.size

        def density(u: Array) -> Array:
            v, log_jacobian = reference.to_variables(u)
            values = target.evaluate(v)
            values[0] += log_jacobian - (tails.discount(target, values[1:]) if is_wide else 0)
            return values

        fewest = 40 + 20 * size
        particles = max(int(scale * min(_MOVE_BUDGET // self.cost, 300 + 100 * size)), fewest)
        first = max(
            int(min(scale**2, 32) * min(5 * _MOVE_BUDGET // self.cost, 2**15)), 4 * particles
        )
        smc = Smc(density, reference, self._rng)
        history = smc.run(
            Effort(first, particles, 15 + 3 * size, self._max_evaluations),
            self._monitor,
            "Exploring",
        )
        self._work += smc.evaluations * self.cost
        if history is None:
            return []
        magnitudes = history.values[1:]
        log_mass = history.log_weights + (tails.discount(target, magnitudes) if is_wide else 0)
        v = reference.to_variables(history.u)[0]
        samples = [build_sample(target, v, log_mass, magnitudes)]
        if size == target.size and smc.evaluations > self._max_evaluations:
            raise _TooSlow
        if size == target.size:
            mixture = Mixture(
                fit_clusters(
                    np.unique(v[:, -particles:], axis=1)[:, :: math.ceil(particles / 1000)], 8
                )
            )
            samples.append(weigh(target, mixture, self._count_trials() // 4, self._rng).sample)
        return [sample for sample in samples if sample.log_mass.size]

    def _count_trials(self) -> int:
        size = self.target.size
        return int(np.clip(4 * _MOVE_BUDGET // self.cost, 300 + 100 * size, 2500 + 500 * size))

    def _adapt(self, scale: float) -> Adapted:
        trials = int(scale * self._count_trials())
        adapted = adapt_mixture(self.target, self.samples, trials, self._rng, self._monitor)
        if not adapted.efficiency:
            raise self._explain_empty_posterior()
        self.adapted = adapted
        return adapted

    def _weigh_missed(self, samples: list[Sample]) -> float:
        """Return the probability of the components in which these samples have no particles."""
        assert self.adapted is not None
        mixture, size = self.adapted.mixture, self.target.size
        shares = np.bincount(
            mixture.assign(self.adapted.v)[0],
            normalise(self.adapted.log_weights),
            len(mixture.shares),
        )
        for sample in samples:
            nearest, squares = mixture.assign(pick_variables(self.target, sample, 2000, self._rng))
            shares[nearest[squares < size + 4 * math.sqrt(2 * size)]] = 0
        return float(shares.sum())

    def _check_identification(self, x: Array) -> list[str]:
        problem = self.problem
        # Random effects are told from their mean by their distribution, which is part of the model.
        unknowns = [q for q in problem.inputs if q.prior and not q.is_hierarchical]
        loose = find_unidentified(problem, unknowns, x)
        if set(loose) & {*self.improper, *self.remote}:
            # On a plateau nothing is identified, so the cause must also hold at ordinary values.
            self._refuse_unidentified()
            return []
        if loose and (escaped := find_run_away(problem, x, self._draw_ordinary())):
            self.improper = self.improper or escaped
            return []
        if loose and not self.adapted:
            self._refuse_unidentified()
        return loose

    def _draw_ordinary(self) -> Array:
        problem = self.problem
        return problem.typical[0][:, None] * self._rng.uniform(0.9, 1.1, (problem.size, 4))

    def _refuse_unidentified(self) -> None:
        if loose := find_unidentified(self.problem, self.problem.improper, self._draw_ordinary()):
            raise refuse_unidentified(loose)

    def _explain_empty_posterior(self) -> BayesGumError:
        self._refuse_unidentified()
        return soundness.explain_empty_posterior(self.problem)
