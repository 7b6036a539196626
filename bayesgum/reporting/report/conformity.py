"""The statement of conformity on the first screen, and the section that supports it."""

from __future__ import annotations

import functools
from dataclasses import replace
from typing import Any

from bayesgum.analysis.conformity import compute_conformity, describe_conformity
from bayesgum.analysis.decision.verdict import find_worst_verdict, list_points, tabulate_decisions
from bayesgum.analysis.evaluation import Evaluation
from bayesgum.analysis.focus import is_sweep
from bayesgum.errors import listing
from bayesgum.reporting.report import markup
from bayesgum.reporting.report.markup import MAX_LISTED, Appendix, escape
from bayesgum.results import access
from bayesgum.results.display import METHOD_LABELS, typeset_unit

_CSS_CLASSES = {"pass": "good", "conditional pass": "care"}
_MEANINGS = {
    "simple": "A value passes if it is within its limits, whatever its uncertainty.",
    "guarded": (
        "A value passes if it is within the acceptance limits, which are the limits moved by the "
        "guard band."
    ),
    "non_binary": (
        "A value passes if it is within the acceptance limits, which lie one guard band inside "
        "the limits. Up to a limit it is a conditional pass, and up to one band beyond it a "
        "conditional fail."
    ),
    "probability": "A value passes if it is within its limits with at least that probability.",
}


class Judgement:
    """The verdicts on the quantities that have limits, from the leading result and the others."""

    #: The columns that it adds to a table of results.
    HEADINGS = ("limits", "acceptance", "TUR", "probability", "verdict")

    def __init__(self, evaluation: Evaluation, lead: str) -> None:
        self._by_method = {
            method: replace(evaluation, results={method: result})
            for method, result in evaluation.results.items()
        }
        self._lead = self._by_method[lead]
        self._caption = functools.partial(access.get_caption, self._lead.best)
        decisions = self._lead.decisions
        self._headings, *rows = tabulate_decisions(decisions) if decisions else [()]
        self._rows = dict(zip(list_points(decisions), rows, strict=True))

    def cells(self, element: str) -> list[str]:
        """Return an element's cells under `HEADINGS`. They are empty if it has no limits."""
        row = dict(zip(self._headings, self._rows.get(element, ()), strict=False))
        return [row.get(heading, "") for heading in self.HEADINGS]

    def render_box(self) -> str:
        """Render the verdict on the item, with its rule and any reason to doubt it."""
        lead = self._lead
        if not lead.model.limits:
            return ""
        if lead.undecided:
            return _render_box("care", "Conformity: no verdict.", [lead.undecided])
        verdict, points = find_worst_verdict(lead.decisions), list_points(lead.decisions)
        lines = [f"{self._describe_points(points)} Decision rule: {lead.rule}."]
        lines += [warning.message for found in lead.decisions for warning in found.warnings]
        disputes = self._list_disputes(points)
        if not lead.best.trusted:
            return _render_box("care", f"Conformity: {verdict}, but UNRELIABLE.", lines)
        css_class = _CSS_CLASSES.get(verdict, "fail")
        css_class = "care" if css_class == "good" and (disputes or lines[1:]) else css_class
        return _render_box(css_class, f"Conformity: {verdict}.", lines + disputes)

    def _describe_points(self, points: dict[str, dict[str, Any]]) -> str:
        if len(points) == 1:
            ((name, point),) = points.items()
            limits, _, _, probability, _ = self.cells(name)
            unit = f" {typeset_unit(point['unit'])}" if point["unit"] else ""
            return (
                f"The limits of {self._caption(name)} are {limits}{unit}, and the probability "
                f"that it is within them is {probability}."
            )
        by_verdict: dict[str, list[str]] = {}
        for name, point in points.items():
            by_verdict.setdefault(point["verdict"], []).append(self._caption(name))
        passed = len(by_verdict.pop("pass", ()))
        others = (f" {x.capitalize()}: {listing(names, 4)}." for x, names in by_verdict.items())
        return f"{passed:,} of {len(points):,} points pass{'es' * (passed == 1)}.{''.join(others)}"

    def _list_disputes(self, points: dict[str, dict[str, Any]]) -> list[str]:
        """Say where a method that assumes less than the leading one gives another verdict."""
        methods = list(self._by_method)
        disputes = []
        for method in methods[methods.index(self._lead.best.method) + 1 :]:
            if (other := self._by_method[method]).best.trusted:
                theirs = list_points(other.decisions)
                if names := [x for x in theirs if theirs[x]["verdict"] != points[x]["verdict"]]:
                    verdicts = (f"{self._caption(x)} ({theirs[x]['verdict']})" for x in names)
                    disputes.append(f"{METHOD_LABELS[method]} differs on {listing(verdicts, 4)}.")
        return disputes

    def render_section(self, appendix: Appendix) -> str:
        """Render the rule, the figures of what is not a sweep, and each method's probability."""
        model, rule = self._lead.model, self._lead.rule
        if not model.limits:
            return ""
        html = markup.render_paragraphs(
            f"Decision rule: {rule}. {_MEANINGS[rule.rule]} Each quantity or point is judged "
            "alone, and the item has the worst of their verdicts. The probability is that of being "
            f"within the limits. TUR is the width of the tolerance over {2 * rule.k:g} u."
        )
        rows = [
            [self._caption(name), *row[1:]]
            for name, row in self._rows.items()
            if not is_sweep(model, name.partition("[")[0])
        ]
        if rows:
            cells = markup.typeset_units([self._headings, *rows])
            html += appendix.place_table("", cells, title="The verdicts")
        # The joint probability of many points takes long, and says little.
        results = [x.best for x in self._by_method.values()] * (len(model.limits) <= MAX_LISTED)
        lines = [
            f"{METHOD_LABELS[result.method]}{'' if result.trusted else ' (UNRELIABLE)'}. "
            + describe_conformity(compute_conformity(result))
            for result in results
        ]
        return html + markup.render_list(lines)


def _render_box(css_class: str, headline: str, lines: list[str]) -> str:
    paragraphs = markup.render_paragraphs(*lines)
    return (
        f'<div class="decision {css_class}"><strong>{escape(headline)}</strong>{paragraphs}</div>'
    )
