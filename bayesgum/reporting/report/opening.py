"""The first screen: whether to trust the result, and the result as GUM clause 7 words it."""

from __future__ import annotations

from typing import Any

from bayesgum.analysis.evaluation import Evaluation
from bayesgum.reporting import plots
from bayesgum.reporting.report.markup import Gallery, grid, items, paragraphs, table, text
from bayesgum.results import access, display
from bayesgum.results.diagnostics import format_verdict
from bayesgum.results.estimate import ScaleEstimate
from bayesgum.results.result import describe_run, format_row, tabulate_result
from bayesgum.summaries.rounding import format_measurement, numerical_tolerance

MOST_DETAILED = 6
MOST_ROWS = 200
_SOURCES = {
    "gum": "the GUM's law of propagation",
    "monte_carlo": "Monte Carlo propagation of distributions",
    "posterior": "the Bayesian posterior",
}


def measurands(result: Any) -> list[str]:
    return access.list_elements(result, result.model.measurands)


def verdict(done: Evaluation) -> str:
    best, validation = done.best, done.validation
    doubts = [str(warning) for warning in best.warnings]
    doubts += [
        f"{display.METHOD_LABELS[method]} failed: {why}" for method, why in done.failed.items()
    ]
    if not best.trusted:
        kind, words = "bad", "NOT CONVERGED" if best.method == "posterior" else "NOT STABILISED"
        head = f"{words}: do not use this result."
        if best.method == "posterior":
            doubts = [
                *best.diagnostics.reasons,
                *(
                    str(w)
                    for w in best.warnings
                    if w.code != "not_converged" and w.message not in best.diagnostics.reasons
                ),
            ]
    elif best.method == "gum":
        kind, head = "care", "Not validated: no other method has checked this linearised result."
    elif done.model.observations and best.method == "monte_carlo":
        kind, head = (
            "care",
            "Not checked against the posterior, from which Supplement 1 can differ.",
        )
    elif best.method == "monte_carlo" and best.stabilised is None and not _precise(best):
        kind, head = (
            "care",
            f"Use with care: the trials are too few to fix u to {best.digits} digits.",
        )
    elif doubts:
        kind, head = "care", "Use with care: read the warnings first."
    else:
        kind, head = (
            "good",
            "This result can be used, as far as the model describes the measurement.",
        )
    evidence = [
        format_verdict(best.diagnostics) if best.method == "posterior" else describe_run(best) + "."
    ]
    if (
        best.method == "posterior"
        and best.trusted
        and (best.diagnostics.columns["digits"] < 2).any()
    ):
        evidence.append(
            "Sampling error may still move the last printed digit; more draws would fix it."
        )
    evidence += [validation.advice] if validation is not None and best.trusted else []
    return (
        f'<div class="verdict {kind}" '
        f'role="status"><strong>{text(head)}</strong>{items(doubts)}{paragraphs(evidence)}</div>'
    )


def _precise(result: Any) -> bool:
    names = measurands(result)[:MOST_ROWS]
    errors = result.numerical_error()
    return all(
        2 * errors.loc[name, "u"] <= numerical_tolerance(result[name].u, result.digits)
        for name in names
    )


def _statement(result: Any, name: str, p: float) -> str:
    """GUM 7.2.2 and 7.2.4; for a sampled result, JCGM 101, 5.5."""
    row, estimate = format_row(result, name, p), result[name]
    unit, level = (
        f"\xa0{row.unit}" if row.unit else "",
        display.format_percent(p).replace(" ", "\xa0"),
    )
    if not estimate.u > 0:
        return (
            f'<p class="statement"><b>{text(f"{name} = {row.value}{unit}")}</b>, which is '
            "exact.</p>"
        )
    combined = "combined " * (result.method == "gum")
    words = f" with a {combined}standard uncertainty u = {row.u}{unit}."
    if result.method == "gum" and not isinstance(estimate, ScaleEstimate):
        half = estimate.interval(p)[1] - estimate.value
        law = (
            f"a t distribution with {row.dof} degrees of freedom"
            if row.dof
            else "a normal distribution"
        )
        words += (
            " The expanded uncertainty is U = k u = "
            f"{format_measurement(0, estimate.u, half)[2]}{unit}, with k = "
            f"{half / estimate.u:.2f} from {law}. It defines the interval {row.interval}{unit}, "
            f"estimated to have a level of confidence of {level}."
        )
    elif row.interval:
        words += (
            f" The probabilistically symmetric {level} coverage interval is {row.interval}{unit}."
        )
    return f'<p class="statement"><b>{text(f"{name} = {row.value}{unit}")}</b>{text(words)}</p>\n'


def result(done: Evaluation, gallery: Gallery) -> str:
    best, names = done.best, measurands(done.best)
    if len(names) <= 3:
        stated = "".join(_statement(best, name, done.p) for name in names)
    else:
        stated = table(tabulate_result(best, names[:MOST_ROWS], done.p), len(names))
        stated += paragraphs(
            ["u is the standard uncertainty. Each interval is symmetric in probability."], "note"
        )
    source = (
        "least squares"
        if best.method == "gum" and done.model.observations
        else _SOURCES[best.method]
    )
    notes = [display.UNSETTLED_NOTE] * any(name in getattr(best, "unsettled", ()) for name in names)
    figures = [
        gallery.figure(
            f"The distribution of {name}.",
            plots.densities,
            list(done.results.values()),
            name,
            p=done.p,
        )
        for name in names[:MOST_DETAILED]
    ]
    if not best.trusted:
        caution = "These figures are unreliable. They are shown only to help find the fault."
        stated = f'<div class="void">{paragraphs([caution])}{stated}</div>'
    return stated + paragraphs([*notes, f"Evaluated by {source}."], "note") + grid(*figures)
