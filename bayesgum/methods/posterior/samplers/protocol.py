"""What a sampler is given, and what it gives back."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from bayesgum._util.arrays import Array
from bayesgum.methods.execution import Workers
from bayesgum.methods.posterior.exploration.explorer import Exploration
from bayesgum.methods.posterior.monitor import Monitor

#: The effective sample size that a run of default length aims at. The Monte Carlo errors of the
#: value and of u are then about 2 % of u.
AIMED_ESS = 2500


@dataclass(frozen=True, eq=False)
class Job:
    """An explored posterior, and the user's settings.

    A sampler `is_alone` if the user chose it, and should then try even where another would do
    better. It adds a sentence to `history` for each choice that it makes.
    """

    exploration: Exploration
    seed: int
    chains: int = 4
    warmup: int | None = None
    target_accept: float | None = None
    is_alone: bool = True
    workers: Workers = field(default_factory=Workers)
    monitor: Monitor = field(default_factory=Monitor)
    history: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Draws:
    """A sampler's output.

    `x` has the chains one after another. Its rows are all of the problem's inputs, or only those
    of the exploration's target. `statistics` are by chain and draw, under ArviZ's names. `faults`
    are failures of checks that only this sampler has, each with its remedy. `settings` are what the
    sampler chose, for the report.
    """

    x: Array
    sampler: str
    acceptance_rate: float
    statistics: dict[str, Any] = field(default_factory=dict)
    proposal: str | None = None
    pareto_k: float | None = None
    divergences: int = 0
    failed_inversions: float = 0.0
    faults: tuple[str, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)


class Run(NamedTuple):
    """One way to sample, ready to go."""

    label: str
    #: The default number of draws, over all chains.
    total_draws: int
    #: Takes the draws for each chain, and a number for the random stream. None means no draws.
    sample: Callable[[int, int], Draws | None]


class Sampler(Protocol):
    def __call__(self, job: Job) -> Iterator[Run]:
        """Yield the runs worth trying, best first. The next is asked for only if one fails.

        A sampler that does not suit the problem says why in `job.history`, and yields none.
        """
