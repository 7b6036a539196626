"""The evidence on whether a posterior's draws can be trusted, and the verdict."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import listing

if TYPE_CHECKING:
    import pandas as pd

MOST_RHAT = 1.01
LEAST_ESS = 400
MOST_PARETO_K = 0.7


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics:
    """How the sampler fared.

    Attributes
    ----------
    sampler : str
        "independence" or "nuts".
    proposal : str or None
        What fed the independence chain: "supplement_1" or "adapted".
    acceptance_rate : float
        The share of proposals accepted; for NUTS, the mean acceptance probability.
    pareto_k : float or None
        The tail shape of the importance weights. None for NUTS and when the largest are tied.
    divergences : int
        Divergent NUTS transitions.
    failed_inversions : float
        The share of Supplement 1 proposals for which the equations had no solution.
    reasons : tuple of str
        Why the run did not converge, in plain words; empty if it did.
    history : tuple of str
        What was tried, and why.
    """

    sampler: str
    proposal: str | None
    acceptance_rate: float
    pareto_k: float | None
    divergences: int
    failed_inversions: float
    elements: tuple[str, ...]
    columns: Mapping[str, Array]
    reasons: tuple[str, ...] = ()
    history: tuple[str, ...] = ()

    def __repr__(self) -> str:
        from bayesgum.results.display import diagnostics_text

        return diagnostics_text(self)

    def _repr_html_(self) -> str:
        from bayesgum.results.display import diagnostics_html

        return diagnostics_html(self)

    @property
    def converged(self) -> bool:
        """The verdict: True if no check failed."""
        return not self.reasons

    @property
    def table(self) -> pd.DataFrame:
        """By element: `rhat`, `ess_bulk`, `ess_tail`, the Monte Carlo standard errors, `digits`.

        `mcse_mean`, `mcse_u`, `mcse_low` and `mcse_high` belong to the value, u and the ends of
        the symmetric 95 % interval. `digits` is the number of significant digits of u down to
        whose last all four hold: twice each error is within half a unit of it. An exact
        quantity has NaN for R-hat and ESS.
        """
        import pandas as pd

        return pd.DataFrame(dict(self.columns), index=pd.Index(self.elements, name="quantity"))

    @property
    def least_ess(self) -> float:
        """The smallest bulk or tail effective sample size."""
        sizes = np.concatenate([self.columns["ess_bulk"], self.columns["ess_tail"]])
        return float(np.nanmin(sizes)) if np.isfinite(sizes).any() else 0.0

    def failed_checks(self) -> list[str]:
        """The standard checks that fail, each with what to do about it."""
        reasons = []
        rhat = self.columns["rhat"]
        if self.acceptance_rate == 0 or np.isnan(rhat).all():
            return ["The chains never moved. Check the starts, the limits and the size of u."]
        if (rhat > MOST_RHAT).any():
            reasons.append(
                f"The chains disagree about {self._named(rhat > MOST_RHAT)}: R-hat reaches "
                f"{np.nanmax(rhat):.3f}, above {MOST_RHAT}. Ask for more draws."
            )
        few = np.fmin(self.columns["ess_bulk"], self.columns["ess_tail"]) < LEAST_ESS
        if few.any():
            reasons.append(
                f"The draws of {self._named(few)} are worth as few as {self.least_ess:.0f} "
                f"independent ones (ESS), below {LEAST_ESS}. Ask for more draws."
            )
        if self.pareto_k is not None and self.pareto_k > MOST_PARETO_K:
            reasons.append(
                "The proposals rarely reach part of the posterior, so a few of them carry most of "
                f"the weight: Pareto k is {self.pareto_k:.2f}, above {MOST_PARETO_K}. Try another "
                "sampler, or give the unknowns limits."
            )
        if self.divergences:
            reasons.append(
                f"NUTS diverged {self.divergences} times, so it may have missed a narrow part of "
                "the posterior. Give scales and weakly determined unknowns firmer priors."
            )
        return reasons

    def _named(self, mask: np.ndarray) -> str:
        return listing(self.elements[row] for row in np.flatnonzero(mask))
