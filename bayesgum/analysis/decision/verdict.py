"""`Decision`, the verdict on one output, and its forms as text, tables and plain data."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgum._util.text import printable
from bayesgum.analysis.decision.rules import DecisionRule
from bayesgum.errors import listing
from bayesgum.results import display
from bayesgum.results.statement import format_factor
from bayesgum.results.warning import ResultWarning
from bayesgum.summaries.rounding import format_measurement

#: From the best to the worst.
VERDICTS = ("pass", "conditional pass", "conditional fail", "fail")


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
