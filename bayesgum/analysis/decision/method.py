"""`decide`: a statement of conformity under a decision rule (ILAC G8; JCGM 106, clause 8)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call, one_of
from bayesgum._util.arrays import Array
from bayesgum.analysis.conformity import list_carried_warnings
from bayesgum.analysis.decision.rules import DecisionRule, check_rule
from bayesgum.analysis.decision.verdict import VERDICTS, Decision
from bayesgum.errors import BayesGumError, listing
from bayesgum.model.limits import Limits, parse_limits
from bayesgum.results import access
from bayesgum.results.estimate import Estimate
from bayesgum.results.result import Result
from bayesgum.results.warning import ResultWarning, emit_warnings

#: A value is on a limit if it is beyond it by less than this share of u, or this many units in the
#: limit's last place. So 10.3 − 10 meets a limit of 0.3, although it is 0.3000000000000007.
_SHARE_OF_U, _ROUNDING_ULPS = 1e-9, 4
#: A sampled verdict is in doubt if so many Monte Carlo standard errors would change it.
_DOUBTFUL_ERRORS = 3
#: So many halvings of the tolerance find an acceptance limit to twelve digits of it.
_BISECTIONS = 40


@checked_call
def decide(
    result: Result,
    limits: Any = None,
    *,
    rule: str = "simple",
    r: float = 1,
    k: float = 2,
    probability: float = 0.95,
) -> Decision:
    """Decide whether one output conforms to its limits (ILAC G8; JCGM 106, clause 8).

    Each point of a vector is judged alone. A value that is exactly on a limit is within it.

    Parameters
    ----------
    result : Result
        The result of any method.
    limits : mapping of str to (low, high), (low, high) or str, optional
        The tolerance limits of one output, as for `conformity`. The name may be left out if the
        model has only one output. By default, the model's limits; a name selects among those.
    rule : {"simple", "guarded", "non_binary", "probability"}, default "simple"
        "simple" passes a value within the limits, and "guarded" one that is at least r U inside
        them. "non_binary" also tells a "conditional pass", within the limits, and a "conditional
        fail", up to r U beyond them. "probability" passes a result that is within the limits with
        at least that `probability`.
    r : float, default 1
        The guard band in units of U. A negative one gives guarded rejection.
    k : float, default 2
        The coverage factor, so that U = k u.
    probability : float, default 0.95
        The probability of conformance that the rule "probability" asks for.

    Returns
    -------
    Decision
        With the `verdict`, the `acceptance` limits, the `probability` of conformance and the test
        uncertainty ratio `tur`. For a vector, these are arrays.

    Warns
    -----
    BayesGumWarning
        If the result is in doubt, or if its Monte Carlo error could change the verdict.

    See Also
    --------
    conformity : The probability that several quantities conform at once.
    risks : The rates of wrong decisions over many items.

    Examples
    --------
    >>> import bayesgum as bg
    >>> result = bg.gum(bg.Model({"e": bg.normal("x", [0.1, 0.4, 0.9], 0.1)}))
    >>> bg.decide(result, {"e": (-0.5, [0.5, 0.5, 0.8])}, rule="non_binary").verdict.tolist()
    ['pass', 'conditional pass', 'conditional fail']
    """
    if not isinstance(result, Result):
        raise BayesGumError("decide: give the whole result first, then the limits by name.")
    chosen = DecisionRule(check_rule(rule), r, k, probability)
    name, ends = _select_limits(result, limits)
    found = judge(result, name, ends, chosen)
    warnings = [*list_carried_warnings(result, "verdict"), *found.warnings]
    emit_warnings(warnings)
    return replace(found, warnings=tuple(warnings))


def group_limits(limits: Limits) -> dict[str, Limits]:
    """Sort the limits of elements under the names of their quantities."""
    groups: dict[str, Limits] = {}
    for element, ends in limits.items():
        groups.setdefault(element.partition("[")[0], {})[element] = ends
    return groups


def _select_limits(result: Result, limits: Any) -> tuple[str, Limits]:
    """Return the name of the one output that is meant, and the limits of its elements."""
    model = result.model
    if limits is None or isinstance(limits, str):
        groups = group_limits(dict(model.limits))
        if groups and limits is not None:
            return limits, groups[one_of(limits, "decide: limits", groups)]
    else:
        if not isinstance(limits, Mapping) and len(model.measurands) == 1:
            limits = {model.measurands[0]: limits}
        groups = group_limits(parse_limits(limits, model.reported))
    if not groups:
        raise BayesGumError('decide: there are no limits. Give them as {"y": (low, high)}.')
    if len(groups) > 1:
        example = f'"{next(iter(groups))}"' if limits is None else "the limits of one"
        raise BayesGumError(
            f"decide: {listing(groups)} have limits. Decide on one at a time: give {example} as "
            "the second argument."
        )
    return groups.popitem()


def judge(result: Result, name: str, limits: Limits, rule: DecisionRule) -> Decision:
    """Do the work of `decide` for the quantity `name`, given limits on some of its elements."""
    elements = access.list_elements(result, [name])
    if len(limits) == 1 < len(elements):
        name, elements = next(iter(limits)), list(limits)
    estimate, captions = result[name], [access.get_caption(result, x) for x in elements]
    low, high = np.array([limits.get(x, (-math.inf, math.inf)) for x in elements]).T
    value, u = np.ravel(estimate.value), np.ravel(estimate.u)
    probability = access.compute_probability(estimate, low, high)
    # By how many standard deviations of one draw sampling may be wrong.
    doubt = _DOUBTFUL_ERRORS / math.sqrt(_count_draws(result))
    if rule.rule == "probability":
        target = rule.probability
        acceptance = _find_acceptance(estimate, low, high, target)
        grades = np.where(probability >= target - _SHARE_OF_U * (1 - target), 0, 3)
        unsure = np.abs(probability - target) < doubt * math.sqrt(target * (1 - target))
    else:
        band = rule.band * u
        _require_room(captions, low, high, band)
        acceptance = low + band, high - band
        # The error of the value is u/√n, and that of u about u/√(2n).
        error = doubt * u * math.sqrt(1 + rule.band**2 / 2)
        grades, lower, higher = (_grade(value + x, u, low, high, rule) for x in (0, -error, error))
        unsure = (lower != grades) | (higher != grades)
    width = high - low
    is_unsettled = np.isin(elements, list(getattr(result, "unsettled", ())))
    with np.errstate(all="ignore"):
        tur = np.where(np.isfinite(width) & ~is_unsettled, width / (2 * rule.k * u), np.nan)
    rows = [row for row, element in enumerate(elements) if element in limits]
    warnings = _warn_of_chance([captions[row] for row in rows if unsure[row]])
    if rule.band:
        warnings += access.check_u_settles(
            estimate, 'In place of a guard band, use rule="probability".'
        )

    def pick(figures: Any) -> Any:
        shaped = figures.reshape(estimate.shape) if len(rows) == len(elements) else figures[rows]
        return shaped if shaped.shape else shaped.item()

    return Decision(
        verdict=pick(np.array(VERDICTS)[grades]),
        acceptance=(pick(acceptance[0]), pick(acceptance[1])),
        probability=pick(probability),
        tur=pick(tur),
        limits=(pick(low), pick(high)),
        value=pick(value),
        U=pick(rule.k * u),
        unit=estimate.unit,
        elements=tuple(elements[row] for row in rows),
        warnings=tuple(warnings),
        _rule=rule,
        _captions=tuple(captions[row] for row in rows),
        _unsettled=frozenset(captions[row] for row in rows if is_unsettled[row]),
    )


def _count_draws(result: Any) -> float:
    """Return the number of independent draws that a result is worth: infinity if it has none."""
    if result.method == "posterior":
        return float(np.fmax(result.diagnostics.least_ess, 1))
    return result.trials * (1 - result.invalid_share) if hasattr(result, "trials") else math.inf


def _grade(value: Array, u: Array, low: Array, high: Array, rule: DecisionRule) -> Array:
    """Return the position in `VERDICTS` of each value's verdict, under a rule with a guard band."""

    def is_within(band: Array) -> Array:
        slack = _SHARE_OF_U * u + _ROUNDING_ULPS * np.spacing(np.abs(value) + np.abs(band))
        return (low + band - slack <= value) & (value <= high - band + slack)

    band = rule.band * u
    if rule.rule == "non_binary":
        return np.select([is_within(band), is_within(0 * band), is_within(-band)], [0, 1, 2], 3)
    return np.where(is_within(band), 0, 3)


def _require_room(elements: list[str], low: Array, high: Array, band: Array) -> None:
    if len(crowded := np.flatnonzero(2 * band > (high - low) * (1 + _SHARE_OF_U))):
        first = crowded[0]
        raise BayesGumError(
            f"decide: the guard bands are wider than the tolerance of "
            f"{listing(elements[row] for row in crowded)}: twice {band[first]:.3g} does not fit "
            f"from {low[first]:.12g} to {high[first]:.12g}, so nothing could pass. Use a smaller "
            "r, another rule, or a better measurement."
        )


def _find_acceptance(
    estimate: Estimate, low: Array, high: Array, target: float
) -> tuple[Array, Array]:
    """Find the measured values at which the probability of conformance falls to `target`.

    The distribution is taken to move with the value and keep its shape (JCGM 106, 8.3.2).
    """
    value = np.ravel(estimate.value)
    # The shifts that would do if each limit were alone.
    below, above = estimate.quantile([1 - target, target]).reshape(2, -1)
    outer = [low - below, high - above]
    if not (closed := np.isfinite(high - low)).any():
        return value + outer[0], value + outer[1]
    # Any shift that is good enough will do as the inner end of the search. There is one only if
    # the shortest interval fits.
    first, last = map(np.ravel, estimate.interval(target, "shortest"))
    centred = (np.where(closed, low, 0) + np.where(closed, high, 0) - first - last) / 2
    ends = []
    for alone in outer:
        good, bad = centred, np.where(closed, alone, 0)
        for _ in range(_BISECTIONS):
            shift = (good + bad) / 2
            holds = access.compute_probability(estimate, low - shift, high - shift) >= target
            good, bad = np.where(holds, shift, good), np.where(holds, bad, shift)
        end = value + np.where(closed & (np.ravel(estimate.u) > 0), good, alone)
        ends.append(np.where(last - first <= high - low, end, np.nan))
    return ends[0], ends[1]


def _warn_of_chance(elements: list[str]) -> list[ResultWarning]:
    message = (
        f"The verdict on {listing(elements)} is so close that Monte Carlo error could change it. "
        "Use more draws, or decide on the GUM result if that is validated."
    )
    return [ResultWarning("close_verdict", message)] if elements else []
