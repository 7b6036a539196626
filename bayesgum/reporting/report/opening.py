"""The first screen: whether to trust the result, and the result as GUM clause 7 words it."""

from __future__ import annotations

from typing import Any

from bayesgum.analysis.evaluation import Evaluation
from bayesgum.reporting import plots
from bayesgum.reporting.report import markup
from bayesgum.reporting.report.markup import MAX_DETAILED, MAX_LISTED, Gallery, escape
from bayesgum.results import display
from bayesgum.results.diagnostics import format_verdict
from bayesgum.results.estimate import ScaleEstimate
from bayesgum.results.result import describe_run, format_row, tabulate_result
from bayesgum.summaries.rounding import format_measurement, numerical_tolerance

#: Up to this many results are stated in sentences, and more in a table.
_MAX_STATEMENTS = 3
#: The significant digits of u that are printed.
_PRINTED_DIGITS = 2
_METHOD_PHRASES = {
    "gum": "the GUM's law of propagation",
    "monte_carlo": "Monte Carlo propagation of distributions",
    "convolution": "convolution of the inputs' distributions",
    "posterior": "the Bayesian posterior",
}


def render_verdict(evaluation: Evaluation) -> str:
    """Render the box that says whether the result can be used, with the reasons and evidence."""
    best, validation = evaluation.best, evaluation.validation
    if best.method == "posterior" and not best.trusted:
        reasons = best.diagnostics.reasons
        others = [
            w for w in best.warnings if w.code != "not_converged" and w.message not in reasons
        ]
        problems = [*reasons, *map(str, others)]
    else:
        problems = list(map(str, best.warnings))
        for method, error in evaluation.failed.items():
            problems.append(f"{display.METHOD_LABELS[method]} failed: {error}")
    css_class, headline = _choose_headline(evaluation, bool(problems))
    is_posterior = best.method == "posterior"
    evidence = [format_verdict(best.diagnostics) if is_posterior else f"{describe_run(best)}."]
    if best.trusted:
        if is_posterior and (best.diagnostics.columns["digits"] < _PRINTED_DIGITS).any():
            evidence.append(
                "Sampling error may still move the last printed digit; more draws would fix it."
            )
        if validation is not None:
            evidence.append(evaluation.finding)
    details = markup.render_list(problems) + markup.render_paragraphs(*evidence)
    if best.trusted and best is evaluation.reference:  # Otherwise the headline has said it.
        details = markup.render_paragraphs(evaluation.advice) + details
    headline = f"<strong>{escape(headline)}</strong>"
    return f'<div class="verdict {css_class}" role="status">{headline}{details}</div>'


def _choose_headline(evaluation: Evaluation, has_problems: bool) -> tuple[str, str]:
    """Return the verdict's CSS class and its first line. The gravest that applies wins."""
    best = evaluation.best
    if not best.trusted:
        state = "NOT CONVERGED" if best.method == "posterior" else "NOT STABILISED"
        return "bad", f"{state}: do not use this result."
    if best.method == "gum":
        return "care", "Not validated: no other method has checked this linearised result."
    if best.method == "monte_carlo":
        if evaluation.model.observations:
            return "care", "Not checked against the posterior, from which Supplement 1 can differ."
        if best.stabilised is None and not _has_enough_trials(best, evaluation.measurands):
            return (
                "care",
                f"Use with care: the trials are too few to fix u to {best.digits} digits.",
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


def _render_statement(result: Any, name: str, p: float) -> str:
    """State one result as GUM 7.2.2 and 7.2.4 ask, or a sampled one as JCGM 101, 5.5 does."""
    row, estimate = format_row(result, name, p), result[name]
    unit = f"\xa0{row.unit}" if row.unit else ""
    level = display.format_percent(p).replace(" ", "\xa0")
    if row.interval and name in getattr(result, "unsettled", ()):
        low, high = estimate.interval(p)
        scale = min(estimate.u, (high - low) / 4)  # As the interval is rounded.
        median = format_measurement(estimate.quantile(0.5), scale)[0]
        lead = f"{name} lies in {row.interval}{unit}"
        text = (
            f", the probabilistically symmetric {level} coverage interval. Its median is "
            f"{median}{unit}. The tails are too heavy for a standard uncertainty."
        )
        return f'<p class="statement"><b>{escape(lead)}</b>{escape(text)}</p>\n'
    opening = f'<p class="statement"><b>{escape(f"{name} = {row.value}{unit}")}</b>'
    if not estimate.u > 0:
        return f"{opening}, which is exact.</p>"
    combined = "combined " if result.method == "gum" else ""
    text = f" with a {combined}standard uncertainty u = {row.u}{unit}."
    if result.method == "gum" and not isinstance(estimate, ScaleEstimate):
        expanded = estimate.interval(p)[1] - estimate.value
        t = f"a t distribution with {row.dof} degrees of freedom"
        text += (
            " The expanded uncertainty is U = k u = "
            f"{format_measurement(0, estimate.u, expanded)[2]}{unit}, with k = "
            f"{expanded / estimate.u:.2f} from {t if row.dof else 'a normal distribution'}. It "
            f"defines the interval {row.interval}{unit}, estimated to have a level of confidence "
            f"of {level}."
        )
    elif row.interval:
        text += (
            f" The probabilistically symmetric {level} coverage interval is {row.interval}{unit}."
        )
    return f"{opening}{escape(text)}</p>\n"


def render_result(evaluation: Evaluation, gallery: Gallery) -> str:
    """Render the best method's results, and plots of every method's distributions."""
    best, names, p = evaluation.best, evaluation.measurands, evaluation.p
    if len(names) <= _MAX_STATEMENTS:
        html = "".join(_render_statement(best, name, p) for name in names)
    else:
        html = markup.render_table(tabulate_result(best, names[:MAX_LISTED], p), len(names))
        html += markup.render_notes(
            "u is the standard uncertainty. Each interval is symmetric in probability."
        )
    if not best.trusted:
        caution = "These figures are unreliable. They are shown only to help find the fault."
        html = f'<div class="void">{markup.render_paragraphs(caution)}{html}</div>'
    if len(names) > _MAX_STATEMENTS and set(names) & set(getattr(best, "unsettled", ())):
        html += markup.render_notes(display.UNSETTLED_NOTE)
    is_fit = best.method == "gum" and evaluation.model.observations
    method = "least squares" if is_fit else _METHOD_PHRASES[best.method]
    results = list(evaluation.results.values())
    figures = [
        gallery.render(f"The distribution of {name}.", plots.densities, results, name, p=p)
        for name in names[:MAX_DETAILED]
    ]
    return html + markup.render_notes(f"Evaluated by {method}.") + markup.render_grid(*figures)
