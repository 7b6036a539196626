"""`conformity`: the probability that a measured item lies within its limits (JCGM 106,
clause 7).
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError, listing
from bayesgum.model.limits import Limits, parse_limits
from bayesgum.results import access
from bayesgum.results.gum import GumResult
from bayesgum.results.result import Result
from bayesgum.results.warning import ResultWarning, emit_warnings
from bayesgum.summaries.chains import arviz
from bayesgum.summaries.rounding import last_place


@dataclass(frozen=True, repr=False)
class Conformity:
    """The `probability` that all the `limits` hold at once, and its numerical standard `error`.

    `each` has the probability for every element alone.
    """

    probability: float
    error: float
    each: dict[str, float]
    limits: Limits

    def __repr__(self) -> str:
        conditions = [
            f"{low:.12g} ≤ " * (low > -math.inf) + name + f" ≤ {high:.12g}" * (high < math.inf)
            for name, (low, high) in self.limits.items()
        ]
        return f"Probability that {listing(conditions, most=4)}: {self.shown}"

    @property
    def shown(self) -> str:
        """The probability, to the digits that its error allows."""
        if self.error < 1e-7:
            return (
                f"{self.probability:.6f}"
                if 1e-6 < self.probability < 1 - 1e-6
                else "> 0.999999"
                if self.probability > 0.5
                else "< 0.000001"
            )
        places = -last_place(self.error, 1)
        return f"{self.probability:.{places}f} (Monte Carlo error {self.error:.{places}f})"


@checked_call
def conformity(result: Result, limits: Mapping[str, tuple[Any, Any]] | None = None) -> Conformity:
    """The probability of lying within `limits`, ``{name: (low, high)}``; by default the model's.

    None leaves a side open. Several quantities are judged jointly, with their correlation.

    >>> import bayesgum as bg
    >>> diode = bg.gum(bg.Model({"V": bg.normal("V_b", -5.47, 0.05)}))
    >>> bg.conformity(diode, {"V": (None, -5.40)})
    Probability that V ≤ -5.4: 0.919243
    """
    found = probability_within(result, limits)
    if result.method == "posterior" and not result.trusted:
        emit_warnings(
            [
                ResultWarning(
                    "not_converged",
                    "This probability is from a posterior that did not converge. Do not use it.",
                )
            ]
        )
    doubts = ("nonlinear", "no_derivative", "crosses_bound", "multiple_solutions")
    emit_warnings(
        ResultWarning(w.code, f"This probability may be wrong. {w.message}")
        for w in result.warnings
        if w.code in doubts
    )
    return found


def probability_within(result: Any, limits: Any = None) -> Conformity:
    if not isinstance(result, Result):
        raise BayesGumError("conformity: give the whole result first, then the limits by name.")
    ends = parse_limits(result.model.limits if limits is None else limits, result.model.reported)
    if not ends:
        raise BayesGumError('conformity: there are no limits. Give them as {"y": (low, high)}.')
    rows, (low, high) = access.find_rows(result, ends), np.array(list(ends.values())).T
    each, joint, error = (_of_gum if isinstance(result, GumResult) else _of_draws)(
        result, rows, low, high
    )
    return Conformity(joint, error, dict(zip(ends, each.tolist(), strict=True)), ends)


def _of_gum(result: Any, rows: list[int], low: Array, high: Array) -> tuple[Array, float, float]:
    estimates = [result[result.elements[row]] for row in rows]
    each = np.array(
        [e.probability_between(a, b) for e, a, b in zip(estimates, low, high, strict=True)]
    )
    if len(rows) == 1:
        return each, float(each[0]), 0.0
    # The draws give the dependence; each quantity keeps the distribution that the GUM gives it.
    below = np.array(
        [
            e.probability_between(-math.inf, a) if e.u else 0.0
            for e, a in zip(estimates, low, strict=True)
        ]
    )
    shares = []
    for draws in access.draw_deviations(result, rows):
        levels = (np.argsort(np.argsort(draws)) + 0.5) / draws.shape[1] - below[:, None]
        shares.append(((levels >= 0) & (levels <= each[:, None])).all(axis=0).mean())
    joint = float(np.clip(np.mean(shares), 1 - (1 - each).sum(), each.min()))
    return each, joint, max(float(np.std(shares, ddof=1) / 4), 0.5 / draws.shape[1])


def _of_draws(result: Any, rows: list[int], low: Array, high: Array) -> tuple[Array, float, float]:
    draws = access.get_draws(result)[rows]
    inside = (draws >= low[:, None]) & (draws <= high[:, None])
    each, together, count = inside.mean(axis=1), inside.all(axis=0), float(draws.shape[1])
    joint, unplaced = float(together.mean()), 0.0
    if (binned := access.get_bins(result)) is not None and binned.total > count:
        for index, row in enumerate(rows):
            (under, first), (upto, second) = (
                binned.share_below(row, x[index]) for x in (low, high)
            )
            # A limit may cut a point mass or a narrow peak. Only the pilot's draws can tell.
            if first + second < _share_error(each[index], len(together)):
                each[index] = upto - under
                if len(rows) == 1:
                    joint, count, unplaced = float(each[0]), binned.total, first + second
    elif result.method == "posterior":
        varies = 0 < joint < 1
        count = (
            float(arviz().ess(together.reshape(result.chains, -1).astype(float), method="mean"))
            if varies
            else result.diagnostics.least_ess
        )
    return each, joint, math.hypot(_share_error(joint, count), unplaced / 2)


def _share_error(share: float, count: float) -> float:
    # With no failure among the draws, the error is still about one part in their number.
    cautious = (share * count + 1) / (count + 2)
    return math.sqrt(cautious * (1 - cautious) / max(count, 1))
