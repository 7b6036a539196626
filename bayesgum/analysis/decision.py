"""`decide`: a statement of conformity under a decision rule (ILAC G8; JCGM 106, clause 8)."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call, one_of
from bayesgum._util.arrays import Array
from bayesgum._util.text import printable
from bayesgum.analysis.conformity import carry_doubts
from bayesgum.errors import BayesGumError, listing
from bayesgum.model.limits import Limits, parse_limits
from bayesgum.results import access, display
from bayesgum.results.estimate import Estimate
from bayesgum.results.result import Result
from bayesgum.results.statement import format_factor
from bayesgum.results.warning import ResultWarning, emit_warnings
from bayesgum.summaries.intervals import check_coverage_factor, check_probability
from bayesgum.summaries.rounding import format_measurement

RULES = ("simple", "guarded", "non_binary", "probability")
#: From the best to the worst.
VERDICTS = ("pass", "conditional pass", "conditional fail", "fail")
#: A value is on a limit if it is beyond it by less than this share of u, or this many units in the
#: limit's last place. So 10.3 − 10 meets a limit of 0.3, although it is 0.3000000000000007.
_SHARE_OF_U, _ROUNDING_ULPS = 1e-9, 4
#: A sampled verdict is in doubt if so many Monte Carlo standard errors would change it.
_DOUBTFUL_ERRORS = 3
#: So many halvings of the tolerance find an acceptance limit to twelve digits of it.
_BISECTIONS = 40


def check_multiplier(r: Any, name: str = "r") -> float:
    """Return the guard band's multiplier as a float, or raise an error."""
    if isinstance(r, bool) or not isinstance(r, numbers.Real) or not math.isfinite(r):
        raise BayesGumError(f"{name}: got {r!r}. Give the guard band in units of U, such as 1.")
    return float(r)


def check_rule(rule: Any, name: str = "rule") -> str:
    """Return the name of a decision rule, which may be written with a hyphen."""
    return one_of(rule.replace("-", "_") if isinstance(rule, str) else rule, name, RULES)


@dataclass(frozen=True)
class DecisionRule:
    """The options of `decide`, under the same names. They are checked on construction."""

    rule: str = "simple"
    r: float = 1
    k: float = 2
    probability: float = 0.95

    def __post_init__(self) -> None:
        check_coverage_factor(self.k)
        check_probability(self.probability, "probability")
        if check_multiplier(self.r) < 0 and self.rule == "non_binary":
            raise BayesGumError(
                f"r: got {self.r:g}, but non_binary has a band on both sides of each limit. Give "
                "its size, or use the rule guarded."
            )

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> DecisionRule:
        """Make the rule that a run's settings state. Those that they leave out have defaults."""
        return cls(**{key: x for key, x in settings.items() if key in cls.__dataclass_fields__})

    @property
    def band(self) -> float:
        """The width of the guard band, in units of u."""
        return self.r * self.k if self.rule in ("guarded", "non_binary") else 0.0

    def __str__(self) -> str:
        if self.rule == "probability":
            return f"probability of at least {display.format_percent(self.probability)}"
        if self.rule == "simple":
            return "simple acceptance"
        kind = "guarded rejection" if self.r < 0 else "guarded acceptance"
        width = "U" if abs(self.r) == 1 else f"{abs(self.r):g} U"
        band = f"band {width}, k = {format_factor(self.k)}"
        return f"{kind if self.rule == 'guarded' else 'non-binary'}, {band}"


@dataclass(frozen=True, repr=False, eq=False)
class Decision:
    """The verdict on one output, as `decide` returns it.

    For a vector, each figure is an array with an entry for each point that has limits.

    Attributes
    ----------
    verdict : {"pass", "conditional pass", "conditional fail", "fail"}
    acceptance : (low, high)
        The values that pass. An open side is infinite. Both are NaN if no value could reach the
        probability that the rule asks for.
    probability : float
        The probability that the quantity is within its tolerance limits.
    tur : float
        The test uncertainty ratio: the width of the tolerance over 2 U. NaN if a side is open, or
        if a sampled u does not settle.
    limits : (low, high)
        The tolerance limits.
    value, U : float
        The measured value, and its expanded uncertainty k u.
    unit : str or None
        Of the limits, the value and U.
    elements : tuple of str
        The names of the points.
    warnings : tuple of ResultWarning
        The reasons to doubt the verdict.

    Examples
    --------
    >>> import bayesgum as bg
    >>> found = bg.decide(bg.gum(bg.Model({"y": bg.normal("x", 9.7, 0.25)})), {"y": (8, 10)})
    >>> found.verdict, found.acceptance, round(found.probability, 3), found.tur
    ('pass', (8.0, 10.0), 0.885, 2.0)
    """

    verdict: Any
    acceptance: tuple[Any, Any]
    probability: Any
    tur: Any
    limits: tuple[Any, Any]
    value: Any
    U: Any
    unit: str | None
    elements: tuple[str, ...]
    warnings: tuple[ResultWarning, ...]
    _rule: DecisionRule
    #: How each of the `elements` is printed: by its labels, if it has any.
    _captions: tuple[str, ...]
    #: The captions of those whose sampled u does not settle.
    _unsettled: frozenset[str]

    @printable
    def __repr__(self) -> str:
        table = display.format_text_table(tabulate_decisions([self])[: display.MAX_ROWS + 1])
        more = "\n..." * (len(self.elements) > display.MAX_ROWS)
        return f"{display.wrap_text(describe_verdict([self]))}\n{table}{more}"

    def _repr_html_(self) -> str:
        table = display.format_html_table(tabulate_decisions([self])[: display.MAX_ROWS + 1])
        return f"<div>{display.format_paragraphs([describe_verdict([self])])}{table}</div>"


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
    warnings = [*carry_doubts(result, "verdict"), *found.warnings]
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
        warnings += access.doubt_u(estimate, 'In place of a guard band, use rule="probability".')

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


def list_points(decisions: list[Decision], by_caption: bool = False) -> dict[str, dict[str, Any]]:
    """Return the figures of each point as plain data, by its name or as it is printed."""
    points = {}
    for found in decisions:
        columns = {
            key: np.ravel(getattr(found, key)).tolist()
            for key in ("verdict", "probability", "value", "U", "tur")
        }
        for key in ("limits", "acceptance"):
            columns[key] = np.reshape(getattr(found, key), (2, -1)).T.tolist()
        for row, element in enumerate(found._captions if by_caption else found.elements):
            points[element] = {key: x[row] for key, x in columns.items()} | {"unit": found.unit}
    return points


def find_worst_verdict(decisions: list[Decision]) -> str:
    """Return the verdict on the item, which is that of its worst point."""
    verdicts = (verdict for found in decisions for verdict in np.ravel(found.verdict).tolist())
    return max(verdicts, key=VERDICTS.index)


def describe_verdict(decisions: list[Decision]) -> str:
    """State the rule and the verdict, and for several points those that do not pass."""
    points = list_points(decisions, by_caption=True)
    text = f"Verdict ({decisions[0]._rule}): {find_worst_verdict(decisions)}."
    if len(points) == 1:
        return text
    by_verdict = {x: [name for name in points if points[name]["verdict"] == x] for x in VERDICTS}
    passed = len(by_verdict.pop("pass"))
    others = [f" {x.capitalize()}: {listing(names)}." for x, names in by_verdict.items() if names]
    return f"{text} {passed} of {len(points)} points pass{'es' * (passed == 1)}." + "".join(others)


def tabulate_decisions(decisions: list[Decision]) -> display.Cells:
    """Round each point's figures for printing. Limits are shown to one more place than U."""
    rule = decisions[0]._rule
    headings = ("quantity", "value", f"U (k = {format_factor(rule.k)})", "unit", "limits")
    cells = [(*headings, "acceptance", "TUR", "probability", "verdict")]
    for name, point in list_points(decisions, by_caption=True).items():
        value, U = format_measurement(point["value"], point["U"])
        U = "unsettled" if any(name in found._unsettled for found in decisions) else U
        limits = _format_ends(point["limits"], _format_limits(point))
        fine = format_measurement(point["value"], point["U"], *point["acceptance"], digits=3)[2:]
        acceptance = "" if rule.rule == "simple" else _format_ends(point["acceptance"], fine)
        tur = f"{point['tur']:.1f}" if math.isfinite(point["tur"]) else ""
        chance = _format_probability(point["probability"])
        row = name, value, U, point["unit"] or "", limits, acceptance, tur, chance, point["verdict"]
        cells.append(row)
    return cells


def _format_limits(point: dict[str, Any]) -> list[str]:
    """Write limits in full, unless they have more places than a hundredth of U needs."""
    rounded = format_measurement(point["value"], point["U"], *point["limits"], digits=3)[2:]
    in_full = (f"{x:.12g}" for x in point["limits"])
    return [min(texts, key=len) for texts in zip(in_full, rounded, strict=True)]


def _format_ends(ends: list[float], texts: list[str]) -> str:
    if math.isnan(ends[0]):
        return "none"
    if math.isinf(ends[0]):
        return "any" if math.isinf(ends[1]) else f"≤ {texts[1]}"
    if texts[0] == f"-{texts[1]}":
        return f"±{texts[1]}"
    return f"≥ {texts[0]}" if math.isinf(ends[1]) else f"[{texts[0]}, {texts[1]}]"


def _format_probability(p: float) -> str:
    return "> 99.9 %" if p > 0.999 else "< 0.1 %" if p < 0.001 else f"{100 * p:.1f} %"
