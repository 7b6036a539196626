"""Try the samplers in turn, each for as long as its diagnostics give hope, and record why."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.progress import Progress
from bayesgum._util.streams import generator
from bayesgum.errors import BayesGumError, listing
from bayesgum.methods.execution import Workers, memory
from bayesgum.methods.posterior.adapted import AdaptedProposal
from bayesgum.methods.posterior.branches import Unsuitable
from bayesgum.methods.posterior.chain import Draws, Proposal, run_chains
from bayesgum.methods.posterior.frame import frame_of
from bayesgum.methods.posterior.modes import Mode
from bayesgum.methods.posterior.nuts import run_nuts
from bayesgum.methods.posterior.problem import Problem
from bayesgum.methods.posterior.scouts import Beyond
from bayesgum.methods.posterior.supplement import SupplementProposal
from bayesgum.methods.posterior.survey import survey
from bayesgum.methods.posterior.verdict import diagnose
from bayesgum.results.diagnostics import MAX_PARETO_K, MIN_ESS, Diagnostics

_WARM_UP_STREAM = 3
_MOST_FOR_MIXTURE = 60


@dataclass(frozen=True, eq=False)
class Attempt:
    draws: Draws
    reported: Array
    diagnostics: Diagnostics
    beyond: Beyond

    @property
    def worth(self) -> float:
        """Effective draws for each one made."""
        return self.diagnostics.least_ess / self.reported.shape[1]


class Strategy:
    def __init__(self, problem: Problem, seed: int, workers: Workers, progress: Progress) -> None:
        self.problem, self._seed, self._workers, self._progress = problem, seed, workers, progress
        self._rng = generator(seed, _WARM_UP_STREAM)
        self._history: list[str] = []
        self._count = 0
        self._missed: list[Mode] = []
        progress("Searching for solutions", 0, None)
        self._supplement: SupplementProposal | None = None
        try:
            self._supplement = SupplementProposal(problem, self._rng)
        except Unsuitable as reason:
            self._unsuitable = str(reason)
        self.survey = survey(
            problem, self._supplement.solutions if self._supplement else None, seed
        )

    def run(self, sampler: str, draws: int | None, chains: int) -> Attempt:
        """The first attempt that converges well, or else the best."""
        self._wanted, self._chains = draws, chains
        best: Attempt | None = None
        for attempt in self._attempts(sampler):
            if best is None or _rank(attempt) > _rank(best) or attempt.beyond.endless:
                best = attempt
            only_short = draws is not None and attempt.worth > 0.2 and _needs_only_length(attempt)
            if (
                (attempt.diagnostics.converged and attempt.worth > 0.04)
                or only_short
                or self.survey.reasons
                or attempt.beyond.endless
            ):
                break
        if best is None and self.survey.reasons:
            raise BayesGumError(f"posterior: {self.survey.reasons[0]}")
        if best is None:
            raise BayesGumError(
                "posterior: no values were found that the priors and the readings both allow. "
                "Check the limits, and that each half-width covers the scatter of its readings."
            )
        return replace(best, diagnostics=replace(best.diagnostics, history=tuple(self._history)))

    def proposals(self, alone: bool) -> Iterator[Proposal]:
        """The proposals worth running, best first. If they are `alone`, even a poor one."""
        if (supplement := self._audited()) is not None:
            yield supplement
        if self.problem.size > (self.survey.modes[0].root.ndim - 1) * (
            250 if alone else _MOST_FOR_MIXTURE
        ):
            self._history.append(
                f"{self.problem.size} variables are too many for an independence chain."
            )
            return
        adapted = self._adapted
        if self._missed:
            self._reach_further(adapted)
            adapted.adapt(self._rng, self._progress)
        if adapted.efficiency > 0.05:
            self._history.append(
                "Adapted a mixture of t distributions, to an efficiency of "
                f"{adapted.efficiency:.0%}."
            )
            yield adapted
        self._reach_further(adapted)
        adapted.adapt(self._rng, self._progress, thorough=True)
        self._history.append(
            f"Adapted the mixture at greater length, to an efficiency of {adapted.efficiency:.1%}."
        )
        if alone or adapted.efficiency > 0.03:
            yield adapted

    def _reach_further(self, adapted: AdaptedProposal) -> None:
        if self._missed:
            adapted.include(self._missed)
            self._history.append("Widened the proposal to reach what the chains had missed.")
            self._missed = []

    def _audited(self) -> SupplementProposal | None:
        proposal, target = self._supplement, self.survey.target
        if proposal is not None:
            try:
                modes = target.natural(np.array([mode.v for mode in self.survey.modes]).T)
                worth = proposal.audit(self._rng, modes)
                if worth < 0.1:
                    raise Unsuitable(f"their weights are too uneven (efficiency {worth:.1%})")
            except Unsuitable as reason:
                if len(proposal.branches.anchors) > 1:  # The other samplers must know of them too.
                    self.survey = survey(self.problem, proposal.solutions, self._seed)
                proposal, self._unsuitable = None, str(reason)
        if proposal is None:
            self._history.append(f"Supplement 1 proposals do not serve: {self._unsuitable}.")
            return None
        branches = (
            f", on {len(proposal.branches.anchors)} branches"
            if len(proposal.branches.anchors) > 1
            else ""
        )
        self._history.append(
            "Supplement 1 proposals solve for "
            f"{listing(q.name for q in proposal.solved)}{branches}."
        )
        return proposal

    @functools.cached_property
    def _adapted(self) -> AdaptedProposal:
        target, modes = self.survey.target, self.survey.modes
        proposal = AdaptedProposal(target, frame_of(target, modes), modes)
        proposal.adapt(self._rng, self._progress)
        return proposal

    def _attempts(self, sampler: str) -> Iterator[Attempt]:
        smooth = self.problem.is_smooth
        if sampler == "nuts" and not smooth:
            raise BayesGumError(
                "NUTS follows gradients, and rectangular noise or a discrete input has none. Use "
                'sampler="auto" or "independence".'
            )
        if sampler == "auto" and self.survey.reasons and self.problem.size <= _MOST_FOR_MIXTURE:
            sampler = "independence"  # No sampler can mend this, so the quicker one will do.
        if sampler != "nuts":
            for proposal in self.proposals(alone=sampler == "independence" or not smooth):
                yield from self._lengthened(
                    functools.partial(self._chain, proposal), 25_000, "The independence chain"
                )
        if sampler == "independence" and not self._count:
            raise BayesGumError(f'posterior: {self._history[-1]} Use sampler="auto" or "nuts".')
        if sampler != "independence" and smooth:
            for accept in (0.9, 0.99, 0.999):
                label = f"NUTS at a target acceptance of {accept}"
                for attempt in self._lengthened(
                    functools.partial(self._nuts, accept), 10_000, label
                ):
                    yield attempt
                # Smaller steps cure a few divergences, but not a wall.
                if not 0 < attempt.draws.divergences < (1 - accept) * attempt.draws.x.shape[1]:
                    return

    def _lengthened(
        self, sample: Callable[[int], Draws | None], usual: int, label: str
    ) -> Iterator[Attempt]:
        """One run, and a longer one if length is all that it lacked."""
        draws = self._wanted or self._default_draws(usual)
        for _ in range(2):
            self._count += 1
            found = sample(draws)
            if found is None:
                self._history.append(f"{label} met no proposal that the model allows.")
                return
            reported = self.problem.reported(found.x, self._seed)
            attempt = Attempt(
                found,
                reported,
                *diagnose(self.survey, found, reported, self._chains, self._workers),
            )
            self._missed += attempt.beyond.missed
            reasons, ess = attempt.diagnostics.reasons, attempt.diagnostics.least_ess
            outcome = (
                f"did not converge. {reasons[0].split('. ')[0].rstrip('.')}."
                if reasons
                else f"converged, with a least ESS of {ess:,.0f}."
            )
            self._history.append(f"{label}, {self._chains} × {draws:,} draws, {outcome}")
            yield attempt
            factor = math.ceil(5 * MIN_ESS / max(ess, 1))
            if self._wanted or not reasons or not _needs_only_length(attempt) or factor > 12:
                return
            draws = min(draws * max(factor, 3), self._most_draws() // 4)

    def _most_draws(self) -> int:
        rows = (
            3 * self.problem.size
            + 2 * sum(output.size for output in self.problem.after.outputs)
            + 20
        )
        return memory() // (16 * rows * self._chains)

    def _default_draws(self, usual: int) -> int:
        """Fewer where each draw is costly to compute or to diagnose."""
        rows = sum(output.size for output in self.problem.after.outputs)
        costly = self.survey.target.cost > 10_000 or rows > 50
        draws = (
            usual // 10 if rows > 500 or not self.problem.quick else usual // 5 if costly else usual
        )
        return max(draws * 4 // self._chains, 500)

    def _require_room(self, draws: int) -> None:
        if draws > self._most_draws():
            raise BayesGumError(
                f"draws: {draws:,} for each chain cannot fit in memory. Ask for at most "
                f"{self._most_draws():,}."
            )

    def _chain(self, proposal: Proposal, draws: int) -> Draws | None:
        self._require_room(draws)
        return run_chains(
            proposal,
            draws,
            self._chains,
            self._seed,
            self._count,
            self._workers,
            self._progress,
            self.problem.quick,
        )

    def _nuts(self, accept: float, draws: int) -> Draws:
        self._require_room(draws)
        target, size = self.survey.target, self.problem.size
        if size > _MOST_FOR_MIXTURE:
            frame, starts = (
                frame_of(target, self.survey.modes),
                self._rng.standard_normal((size, 64)) / 2,
            )
        else:
            frame, (z, _, log_weights) = (
                self._adapted.frame,
                self._adapted.standardised(self._rng, 1000),
            )
            # The Gumbel trick draws without replacement in proportion to the weights.
            starts = z[:, np.argsort(-log_weights - self._rng.gumbel(size=1000))[:64]]
        return run_nuts(
            target,
            frame,
            starts,
            draws,
            self._chains,
            self._seed,
            self._count,
            accept,
            self._progress,
        )


def _needs_only_length(attempt: Attempt) -> bool:
    diagnostics = attempt.diagnostics
    sound = (diagnostics.pareto_k or 0) <= MAX_PARETO_K and not diagnostics.divergences
    return sound and list(diagnostics.reasons) == diagnostics.failed_checks()


def _rank(attempt: Attempt) -> tuple[bool, float]:
    return attempt.diagnostics.converged, attempt.diagnostics.least_ess
