"""The head of the page: what was measured for whom, and whether to trust the result."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from bayesgum.analysis.advice import describe_exception
from bayesgum.analysis.evaluation import Evaluation
from bayesgum.reporting.report import markup
from bayesgum.reporting.report.markup import MAX_LISTED, escape
from bayesgum.results import display
from bayesgum.results.diagnostics import format_verdict
from bayesgum.results.printing import describe_run
from bayesgum.summaries.rounding import numerical_tolerance

#: The significant digits of u that are printed.
_PRINTED_DIGITS = 2


def render_details(details: Mapping[str, str]) -> str:
    """Render the user's own lines, such as the laboratory and the item."""
    lines = "".join(f"<dt>{escape(key)}</dt><dd>{escape(x)}</dd>" for key, x in details.items())
    return f'<dl class="details">{lines}</dl>\n' if lines else ""


def render_verdict(evaluation: Evaluation, lead: Any) -> str:
    """Render the box that says whether the leading result can be used, and on what evidence."""
    best, validation = evaluation.best, evaluation.validation
    if lead.method == "posterior" and not lead.trusted:
        reasons = lead.diagnostics.reasons
        others = [
            w for w in lead.warnings if w.code != "not_converged" and w.message not in reasons
        ]
        problems = [*reasons, *map(str, others)]
    else:
        problems = list(map(str, lead.warnings))
        for method, error in evaluation.failed.items():
            problems.append(f"{display.METHOD_LABELS[method]} failed: {error}")
    css_class, headline = _choose_headline(evaluation, lead, bool(problems))
    is_posterior = lead.method == "posterior"
    evidence = [format_verdict(lead.diagnostics) if is_posterior else f"{describe_run(lead)}."]
    if lead.trusted:
        if is_posterior and (lead.diagnostics.columns["digits"] < _PRINTED_DIGITS).any():
            evidence.append(
                "Sampling error may still move some printed digits; Convergence, below, says which."
            )
        if validation is not None:
            evidence.append(evaluation.finding)
    details = markup.render_list(problems) + markup.render_paragraphs(" ".join(evidence))
    # Otherwise the headline has said it.
    if best.trusted and best is evaluation.reference and (lead is best or css_class != "good"):
        details = markup.render_paragraphs(evaluation.advice) + details
    headline = f"<strong>{escape(headline)}</strong>"
    return f'<div class="verdict {css_class}" role="status">{headline}{details}</div>'


def _choose_headline(evaluation: Evaluation, lead: Any, has_problems: bool) -> tuple[str, str]:
    """Return the verdict's CSS class and its first line. The gravest that applies wins."""
    if not lead.trusted:
        state = "NOT CONVERGED" if lead.method == "posterior" else "NOT STABILISED"
        return "bad", f"{state}: do not use this result."
    if lead.method == "gum":
        if evaluation.validation is None:
            checked = (
                "no other method has checked" if lead is evaluation.best else "nothing confirms"
            )
            return "care", f"Not validated: {checked} this linearised result."
        if not evaluation.validation.passed:
            return "care", "Not validated: sampling does not confirm this linearised result."
        if describe_exception(evaluation.validation) and not has_problems:
            return "care", "Use with care: sampling confirms this linearised result only in part."
    if lead.method == "monte_carlo":
        if evaluation.model.observations:
            return "care", "Not checked against the posterior, from which Supplement 1 can differ."
        if lead.stabilised is None and not _has_enough_trials(lead, evaluation.measurands):
            return (
                "care",
                f"Use with care: the trials are too few to fix u to {lead.digits} digits.",
            )
    if has_problems:
        return "care", "Use with care: read the warnings first."
    return "good", "This result can be used, as far as the model describes the measurement."


def _has_enough_trials(result: Any, names: list[str]) -> bool:
    """Tell whether twice the standard error of each listed u is within its numerical tolerance."""
    errors = result.numerical_error()["u"]
    return all(
        2 * errors[name] <= numerical_tolerance(result[name].u, result.digits)
        for name in names[:MAX_LISTED]
        if name not in result.unsettled
    )
