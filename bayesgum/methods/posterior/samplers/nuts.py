"""NUTS, by PyMC and nutpie, on standardised variables with partly centred effects."""

from __future__ import annotations

import inspect
import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.progress import silent
from bayesgum._util.streams import Stream, generator
from bayesgum.errors import BayesGumError
from bayesgum.methods.posterior.density.target import Target
from bayesgum.methods.posterior.pymc.compilation import compile_target, quiet_pymc, runs_in_parallel
from bayesgum.methods.posterior.samplers.protocol import Draws, Job, Run
from bayesgum.results import checks

# The warm-up is short, because the chains start in the posterior and know its scales.
_DEFAULT_DRAWS, _DEFAULT_WARMUP = 5000, 250
# Above this many elements the diagnostics take longer than the sampling, so there are fewer draws.
_MANY_ELEMENTS, _FEWER_DRAWS = 200, 4000
# Smaller steps cure a few divergences.
_TARGET_ACCEPTS = (0.95, 0.99, 0.999)
# A posterior too large to explore is first sampled briefly, to learn its scales and its centring.
# Pilot runs are repeated until no variable's spread is so many times that within the chains.
_PILOT_WARMUP, _PILOT_DRAWS, _PILOT_DEPTH = 100, 50, 6
_MAX_PILOTS, _PILOT_SPREAD = 6, 1.5
# The starts of an input that was held still are spread over this share of its scale.
_JITTER = 0.01
# nutpie's names for the statistics, by ArviZ's.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "acceptance_rate": "mean_tree_accept",
    "tree_depth": "depth",
    "step_size": "step_size",
    "lp": "logp",
    "n_steps": "n_steps",
    "reached_max_treedepth": "maxdepth_reached",
}


def plan_runs(job: Job) -> Iterator[Run]:
    """Yield a run, and one with smaller steps for as long as a few transitions diverge."""
    problem = job.exploration.problem
    if not problem.is_smooth:
        job.history.append(
            "NUTS follows gradients, and rectangular noise or a discrete input has none."
        )
        return
    if len(job.exploration.modes) > 1 and not job.is_alone:
        job.history.append("NUTS cannot pass between the modes.")
        return
    nuts = _Nuts(job)
    total = _FEWER_DRAWS if problem.reported_size > _MANY_ELEMENTS else _DEFAULT_DRAWS
    for nuts.target_accept in [job.target_accept] if job.target_accept else _TARGET_ACCEPTS:
        yield Run(f"NUTS at a target acceptance of {nuts.target_accept}", total, nuts.sample)
        # Many divergences mean a wall, which smaller steps do not cure.
        if not 0 < nuts.divergent_share < 1 - nuts.target_accept:
            return


class _Nuts:
    """Each run starts from the draws of the one before, and is standardised by them."""

    def __init__(self, job: Job) -> None:
        self._job, self._target = job, Target(job.exploration.problem)
        self._x = job.exploration.draw_points(1000)
        self._needs_pilot = job.exploration.adapted is None
        self.target_accept, self.divergent_share = _TARGET_ACCEPTS[0], 0.0

    def sample(self, draws: int, attempt: int) -> Draws | None:
        job, rng = self._job, generator(self._job.seed, Stream.NUTS, attempt)
        if self._needs_pilot:
            self._run_pilots(rng)
        warmup = _DEFAULT_WARMUP if job.warmup is None else job.warmup
        statistics = self._run(
            "NUTS", draws, warmup, rng, target_accept=self.target_accept, **_low_rank()
        )
        if statistics is None:
            return None
        self.divergent_share = statistics["diverging"].mean()
        return Draws(
            self._x,
            "nuts",
            float(statistics["acceptance_rate"].mean()),
            statistics,
            divergences=int(statistics["diverging"].sum()),
            faults=_check_trajectories(statistics),
            settings={"warmup": warmup, "target_accept": self.target_accept},
        )

    def _run_pilots(self, rng: np.random.Generator) -> None:
        for number in range(_MAX_PILOTS):
            options = {"maxdepth": _PILOT_DEPTH, **(_low_rank() if number else {})}
            statistics = self._run("NUTS pilot", _PILOT_DRAWS, _PILOT_WARMUP, rng, **options)
            if statistics is None:
                return
            self._needs_pilot = False
            # A chain that has yet to arrive lies lower than the log density ever ranges by chance.
            heights = statistics["lp"].mean(axis=1)
            has_arrived = heights >= heights.max() - 10 - self._target.size
            x = self._x.reshape(len(self._x), len(heights), -1)[:, has_arrived]
            self._x, halves = x.reshape(len(x), -1), x.reshape(len(x), -1, _PILOT_DRAWS // 2)
            within = np.sqrt(halves.var(axis=2).mean(axis=1))
            if has_arrived.all() and (self._x.std(axis=1) <= _PILOT_SPREAD * within).all():
                return

    def _run(
        self, stage: str, draws: int, warmup: int, rng: np.random.Generator, **options: Any
    ) -> dict[str, Array] | None:
        """Sample, keep the draws, and return their statistics; None if time runs out first."""
        job, target = self._job, self._target
        if job.monitor.is_late:
            return None
        centre, scale, starts = self._standardise(rng)
        job.monitor.progress("Compiling NUTS", 0, None)
        with quiet_pymc():
            import nutpie

            model = compile_target(target, centre, scale, starts)
            try:
                running = nutpie.sample(
                    model,
                    draws=draws,
                    tune=max(warmup, 1),
                    chains=job.chains,
                    cores=min(job.workers.local().count, job.chains)
                    if runs_in_parallel(target)
                    else 1,
                    seed=int(rng.integers(2**62)),
                    progress_bar=False,
                    blocking=False,
                    **options,
                )
                trace = self._wait(running, stage, job.chains * (warmup + draws))
            except RuntimeError as error:
                failure = f"NUTS could not run ({str(error).splitlines()[0]})."
                if job.exploration.adapted is not None and not job.is_alone:
                    # The chain has been tried, and SMC is still to come.
                    job.history.append(failure)
                    self.divergent_share = 0.0
                    return None
                raise BayesGumError(
                    f"{failure} The model may have no derivative near its mode; use "
                    'sampler="independence".'
                ) from None
        if trace is None:
            return None
        z = trace["posterior"]["z"].values.reshape(-1, target.size).T
        self._x = target.constrain(centre[:, None] + scale[:, None] * z)
        return {ours: trace["sample_stats"][theirs].values for ours, theirs in _STATISTICS.items()}

    def _standardise(self, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Place the target at the known points; return their centre and scale, and some starts."""
        target, x = self._target, self._x[:, :: math.ceil(self._x.shape[1] / 1000)]
        target.recentre(x, fit_effects=not self._needs_pilot)
        v = target.unconstrain(x)
        v = v[:, np.isfinite(target(v))]
        low, centre, high = np.quantile(v, [0.16, 0.5, 0.84], axis=1)
        # An input that was held still has the scale of its prior, or else of its value.
        is_free = np.isinf(target.low) & np.isinf(target.high)
        spreads = np.where(
            target.problem.typical[1] > 0, target.problem.typical[1], abs(target.origin)
        )
        guess = np.where(is_free & (spreads > 0), spreads, 1.0)
        is_held = high - low <= 1e-9 * abs(centre)
        scale = np.where(is_held, np.where(target.is_effect, 1, guess / 10), (high - low) / 2)
        starts = v[:, rng.permutation(v.shape[1])[:64]]
        if is_held.any():
            # It may be held at a stationary point, and nutpie refuses a start with a zero gradient.
            moved = starts + (_JITTER * scale * is_held)[:, None] * rng.normal(size=starts.shape)
            starts = np.where(np.isfinite(target(moved)), moved, starts)
        return centre, scale, starts

    def _wait(self, running: Any, stage: str, total: int) -> Any:
        """Return the trace, with a count of the draws about once a second."""
        monitor = self._job.monitor
        monitor.progress(stage, 0, total)
        next_count = time.monotonic() + 1
        try:
            while not monitor.is_late:
                try:
                    return running.wait(timeout=0.1)
                except TimeoutError:
                    if monitor.progress is not silent and (began := time.monotonic()) > next_count:
                        monitor.progress(stage, _count_draws(running.inspect()), total)
                        # Counting copies the trace, so it gets a tenth of the time at most.
                        next_count = time.monotonic() + max(1, 10 * (time.monotonic() - began))
        except BaseException:
            running.cancel()
            raise
        running.cancel()
        return None


def _count_draws(trace: Any) -> int:
    groups = [trace[name] for name in ("warmup_sample_stats", "sample_stats") if name in trace]
    return sum(
        int(np.isfinite(group["energy"].values).sum()) for group in groups if "energy" in group
    )


def _low_rank() -> dict[str, Any]:
    """Return the option for a mass matrix with correlations, which nutpie has renamed."""
    with quiet_pymc():
        import nutpie

    if "adaptation" in inspect.signature(nutpie.sample).parameters:
        return {"adaptation": "low_rank"}
    return {"low_rank_modified_mass_matrix": True}


def _check_trajectories(statistics: dict[str, Array]) -> tuple[str, ...]:
    _, depth, bfmi = checks.check_trajectories(statistics)
    if depth.passed is False:
        finding = checks.describe_tree_depth(statistics["reached_max_treedepth"])
        return (f"{finding} Give the weakly determined unknowns firmer priors.",)
    if bfmi.passed is False:
        finding = checks.describe_bfmi(statistics["energy"])
        return (f"{finding} Give scales firmer priors, such as half_normal.",)
    return ()
