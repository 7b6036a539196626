"""`conformity`: the probability that a measured item is within its limits (JCGM 106, clause 7)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum._util.arrays import Array
from bayesgum._util.text import printable
from bayesgum.errors import BayesGumError, listing
from bayesgum.model.limits import Limits, parse_limits
from bayesgum.results import access
from bayesgum.results.result import Result
from bayesgum.results.warning import ResultWarning, carry_warnings, emit_warnings
from bayesgum.summaries.chains import arviz
from bayesgum.summaries.rounding import last_place

#: A probability is printed to six places if its error is below this, and so cannot show in them.
_NEGLIGIBLE_ERROR = 1e-7
#: The limits of more elements than this are only counted.
_MAX_LISTED = 4


@dataclass(frozen=True, repr=False)
class Conformity:
    """The probability of conformance, as `conformity` returns it.

    Attributes
    ----------
    probability : float
        The probability that all the limits hold at once.
    error : float
        Its numerical standard error. Zero where there is a closed form.
    each : dict of str to float
        The probability for each element alone.
    limits : dict of str to (float, float)
        The low and high limit of each element, in its unit. An open side is infinite.

    Examples
    --------
    >>> import bayesgum as bg
    >>> result = bg.gum(bg.Model({"y": bg.normal("x", 10, 1)}))
    >>> found = bg.conformity(result, {"y": (8, None)})
    >>> round(found.probability, 4), found.error, found.limits
    (0.9772, 0.0, {'y': (8.0, inf)})
    """

    probability: float
    error: float
    each: dict[str, float]
    limits: Limits

    _error_name = "Monte Carlo error"

    @printable
    def __repr__(self) -> str:
        return describe_conformity(self)

    @property
    def shown(self) -> str:
        """Format the probability with as many digits as its error allows.

        Returns
        -------
        str
            A sampled probability is followed by its Monte Carlo error.

        Examples
        --------
        >>> import bayesgum as bg
        >>> result = bg.gum(bg.Model({"y": bg.normal("x", 10, 1)}))
        >>> bg.conformity(result, {"y": (0, 20)}).shown
        '> 0.999999'
        """
        if self.error < _NEGLIGIBLE_ERROR:
            if 1e-6 < self.probability < 1 - 1e-6:
                return f"{self.probability:.6f}"
            return "> 0.999999" if self.probability > 0.5 else "< 0.000001"
        places = -last_place(self.error, 1)
        return f"{self.probability:.{places}f} ({self._error_name} {self.error:.{places}f})"


class _ComputedConformity(Conformity):
    """A probability from a convolution, whose error comes from a grid and not from sampling."""

    _error_name = "numerical error"


def describe_conformity(found: Conformity) -> str:
    """State the limits, and the probability that they are met."""
    if len(found.limits) > _MAX_LISTED:
        return f"Probability that all {len(found.limits)} points conform at once: {found.shown}"
    conditions = [
        f"{low:.12g} ≤ " * (low > -math.inf) + name + f" ≤ {high:.12g}" * (high < math.inf)
        for name, (low, high) in found.limits.items()
    ]
    return f"Probability that {listing(conditions)}: {found.shown}"


@checked_call
def conformity(result: Result, limits: Mapping[str, tuple[Any, Any]] | None = None) -> Conformity:
    """Compute the probability that a measured item is within its limits (JCGM 106, clause 7).

    Parameters
    ----------
    result : Result
        The result of any method.
    limits : mapping of str to (low, high), optional
        The limits by the name of a quantity or an element. None leaves a side open. An end may be
        an array, a text such as "25 um", or a quantity such as ``0.001 * reading``, which counts at
        its estimate. Several quantities are judged jointly, with their correlation. By default,
        the model's limits.

    Returns
    -------
    Conformity
        With the joint `probability`, its numerical `error`, and the probability for `each`
        element alone.

    Warns
    -----
    BayesGumWarning
        If the result did not converge, or has a warning that puts its distribution in doubt.

    See Also
    --------
    decide : A verdict on each point, under a decision rule.
    risks : The rates of wrong decisions over many items.

    Examples
    --------
    >>> import bayesgum as bg
    >>> diode = bg.gum(bg.Model({"V": bg.normal("V_b", -5.47, 0.05)}))
    >>> bg.conformity(diode, {"V": (None, -5.40)})
    Probability that V ≤ -5.4: 0.919243
    """
    found = compute_conformity(result, limits)
    emit_warnings(list_carried_warnings(result, "probability"))
    return found


def list_carried_warnings(result: Result, what: str) -> list[ResultWarning]:
    """Return those of a result's warnings that bear on a probability or a verdict made from it."""
    others = [warning for warning in result.warnings if warning.code != "not_converged"]
    carried = list(carry_warnings(others, f"This {what} may be wrong."))
    if result.method == "posterior" and not result.trusted:
        message = f"This {what} is from a posterior that did not converge. Do not use it."
        carried.insert(0, ResultWarning("not_converged", message))
    return carried


def compute_conformity(result: Any, limits: Any = None) -> Conformity:
    """Do the work of `conformity`, without its warnings."""
    if not isinstance(result, Result):
        raise BayesGumError("conformity: give the whole result first, then the limits by name.")
    ends = parse_limits(result.model.limits if limits is None else limits, result.model.reported)
    if not ends:
        raise BayesGumError('conformity: there are no limits. Give them as {"y": (low, high)}.')
    low, high = np.array(list(ends.values())).T
    integrate = {"gum": _integrate_gum, "convolution": _read_tables}.get(
        result.method, _count_draws
    )
    each, joint, error = integrate(result, access.find_rows(result, ends), low, high)
    kind = _ComputedConformity if result.method == "convolution" else Conformity
    return kind(joint, error, dict(zip(ends, each.tolist(), strict=True)), ends)


def _integrate_gum(
    result: Any, rows: list[int], low: Array, high: Array
) -> tuple[Array, float, float]:
    """Return each row's probability, the joint probability and its error, for a GUM result."""
    estimates = [result[result.elements[row]] for row in rows]
    limited = list(zip(estimates, low, high, strict=True))
    each = np.array([estimate.probability_between(a, b) for estimate, a, b in limited])
    if len(rows) == 1:
        return each, float(each[0]), 0.0
    # The draws supply only the copula, through their ranks. Each quantity keeps the marginal
    # distribution that the GUM gives it.
    below = np.array([e.probability_between(-math.inf, a) if e.u else 0.0 for e, a, _ in limited])
    fractions = []
    for draws in access.draw_deviations(result, rows):
        levels = (np.argsort(np.argsort(draws)) + 0.5) / draws.shape[1] - below[:, None]
        fractions.append(((levels >= 0) & (levels <= each[:, None])).all(axis=0).mean())
    # Sampling error must not take the answer outside the Fréchet bounds.
    joint = float(np.clip(np.mean(fractions), 1 - (1 - each).sum(), each.min()))
    error = float(np.std(fractions, ddof=1) / math.sqrt(len(fractions)))
    return each, joint, max(error, 0.5 / draws.shape[1])


def _read_tables(
    result: Any, rows: list[int], low: Array, high: Array
) -> tuple[Array, float, float]:
    """Return each row's probability, the joint probability and its error, for a convolution."""
    each, error = np.empty(len(rows)), 0.0
    for index, row in enumerate(rows):
        total, limits = access.get_sums(result)[row], np.array([low[index], high[index]])
        each[index], own_error = total.integrate(limits)
        error += own_error
    if len(rows) == 1:
        return each, float(each[0]), error
    _, joint, error = _count_draws(result, rows, low, high)
    # Sampling error must not take the answer outside the Fréchet bounds.
    return each, float(np.clip(joint, 1 - (1 - each).sum(), each.min())), error


def _count_draws(
    result: Any, rows: list[int], low: Array, high: Array
) -> tuple[Array, float, float]:
    """Return each row's probability, the joint probability and its error, for a sampled result."""
    draws = access.get_draws(result)[rows]
    inside = (draws >= low[:, None]) & (draws <= high[:, None])
    each, all_inside = inside.mean(axis=1), inside.all(axis=0)
    joint, count, unresolved = float(all_inside.mean()), float(draws.shape[1]), 0.0
    if (bins := access.get_bins(result)) is not None and bins.total > count:
        for index, row in enumerate(rows):
            below_low, near_low = bins.share_below(row, low[index])
            below_high, near_high = bins.share_below(row, high[index])
            # The bins hold all the trials, but cannot resolve a point mass or a narrow peak that
            # a limit cuts. Use them only where they are more precise than the draws that were kept.
            if near_low + near_high < _estimate_binomial_error(each[index], draws.shape[1]):
                each[index] = below_high - below_low
                if len(rows) == 1:
                    joint, count, unresolved = float(each[0]), bins.total, near_low + near_high
    elif result.method == "posterior":
        count = result.diagnostics.least_ess
        if 0 < joint < 1:
            indicator = all_inside.reshape(result.chains, -1).astype(float)
            count = float(arviz().ess(indicator, method="mean"))
    return each, joint, math.hypot(_estimate_binomial_error(joint, count), unresolved / 2)


def _estimate_binomial_error(fraction: float, count: float) -> float:
    """Return the standard error of a `fraction` of `count` independent draws."""
    # Laplace's rule of succession keeps the error at about 1 / count when no draw fails.
    cautious = (fraction * count + 1) / (count + 2)
    return math.sqrt(cautious * (1 - cautious) / max(count, 1))
