"""The checks that draws can be put to without their model: thresholds, outcomes and wording.

Our own posteriors and the chains of other samplers share them. A finding says what is wrong. The
caller adds the remedy, which depends on who made the draws.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import listing

#: The limit on the rank-normalised split R-hat that Vehtari and others (2021) recommend.
MAX_RHAT = 1.01
#: With a smaller effective sample size, R-hat and the MCSE are themselves unreliable (same paper).
MIN_ESS = 400
#: A lower energy Bayesian fraction of missing information means poorly explored tails
#: (Betancourt 2016).
MIN_BFMI = 0.2
#: If more of the trajectories are cut off at the greatest depth, NUTS is a slow random walk.
MAX_CUT_OFF = 0.2

RHAT, ESS = "R-hat", "Least ESS"
DIVERGENCES, TREE_DEPTH, BFMI = "Divergences", "Tree depth", "E-BFMI"


class Check(NamedTuple):
    """One check, in words. If it could not be made, `passed` is None and `found` says why."""

    name: str
    passed: bool | None
    found: str
    needed: str = ""

    @property
    def outcome(self) -> str:
        """Return "passed", "failed" or "not checked"."""
        return {True: "passed", False: "failed", None: "not checked"}[self.passed]


def format_rhat(rhat: float) -> str:
    """Round an R-hat for printing. That of chains which never move is huge."""
    return format(rhat, ".3f" if rhat < 1000 else ".0e")


def check_rhat(rhat: Array) -> Check:
    """Check the largest R-hat. Constants have none."""
    worst = float(np.nanmax(rhat, initial=-np.inf))
    found = format_rhat(worst) if worst > 0 else "none"
    return Check(RHAT, 0 < worst <= MAX_RHAT, found, f"≤ {MAX_RHAT}")


def check_ess(least: float) -> Check:
    """Check the least bulk or tail effective sample size."""
    return Check(ESS, least >= MIN_ESS, f"{least:,.0f}", f"≥ {MIN_ESS}")


def check_trajectories(statistics: Mapping[str, Any]) -> list[Check]:
    """Check the divergences, tree depth and E-BFMI of Hamiltonian Monte Carlo, if recorded."""
    checks = {name: Check(name, None, "not recorded") for name in (DIVERGENCES, TREE_DEPTH, BFMI)}
    if (diverging := statistics.get("diverging")) is not None:
        found = f"{diverging.sum():,} of {diverging.size:,}"
        checks[DIVERGENCES] = Check(DIVERGENCES, not diverging.any(), found, "0")
    if (cut_off := statistics.get("reached_max_treedepth")) is not None:
        found = f"{cut_off.sum():,} of {cut_off.size:,} at the limit"
        is_rare = bool(cut_off.mean() <= MAX_CUT_OFF)
        checks[TREE_DEPTH] = Check(TREE_DEPTH, is_rare, found, f"≤ {100 * MAX_CUT_OFF:.0f} %")
    elif "tree_depth" in statistics:
        checks[TREE_DEPTH] = Check(TREE_DEPTH, None, "its limit was not recorded")
    if "energy" in statistics:
        least = float(compute_bfmi(statistics["energy"]).min())
        checks[BFMI] = Check(BFMI, least >= MIN_BFMI, f"{least:.2f}", f"≥ {MIN_BFMI}")
        if np.isnan(least):
            checks[BFMI] = Check(BFMI, None, "the energy is constant or not finite")
    return list(checks.values())


def compute_bfmi(energy: Array) -> Array:
    """Return each chain's energy Bayesian fraction of missing information (Betancourt 2016)."""
    with np.errstate(all="ignore"):
        return np.asarray(np.square(np.diff(energy)).mean(axis=1) / energy.var(axis=1))


def describe_rhat(names: Iterable[str], worst: float, who: str = "The chains") -> str:
    """State the finding of a failed check of R-hat."""
    found = format_rhat(worst)
    return f"{who} disagree about {listing(names)}: R-hat reaches {found}, above {MAX_RHAT}."


def describe_ess(names: Iterable[str], least: float) -> str:
    """State the finding of a failed check of the effective sample size."""
    return (
        f"The draws of {listing(names)} are worth as few as {least:.0f} independent ones (ESS), "
        f"below {MIN_ESS}."
    )


def describe_divergences(count: int, sampler: str = "NUTS") -> str:
    """State the finding of a failed check of divergences."""
    times = "once" if count == 1 else f"{count} times"
    return f"{sampler} diverged {times}, so it may have missed a narrow part of the posterior."


def describe_tree_depth(cut_off: Array) -> str:
    """State the finding of a failed check of tree depth."""
    return (
        f"NUTS reached its greatest tree depth in {cut_off.sum():,} of its {cut_off.size:,} "
        f"transitions ({cut_off.mean():.0%}), so the posterior has a long, narrow ridge."
    )


def describe_bfmi(energy: Array, sampler: str = "NUTS") -> str:
    """State the finding of a failed check of E-BFMI."""
    least = compute_bfmi(energy).min()
    return f"{sampler} explores the tails too slowly: E-BFMI is {least:.2f}, below {MIN_BFMI}."
