"""What only the report on another sampler's chains has: its verdict, result and provenance."""

from __future__ import annotations

import datetime
from collections.abc import Callable

from bayesgum.analysis.evaluation import Evaluation
from bayesgum.reporting import plots
from bayesgum.reporting.chains_text import describe_digits, tabulate_chains
from bayesgum.reporting.report import chains, markup
from bayesgum.reporting.report.markup import Gallery, escape
from bayesgum.results import access, display
from bayesgum.results.diagnosed import DiagnosedResult
from bayesgum.results.diagnostics import format_verdict
from bayesgum.results.storage import get_versions

#: The result lists at most this many elements, and plots the densities of this many.
_MAX_LISTED, _MAX_PLOTTED = 100, 4
#: The software that had a part in judging the draws.
_LIBRARIES = ("bayesgum", "python", "numpy", "scipy", "arviz-stats", "xarray")


def format_title(evaluation: Evaluation) -> str:
    """Return the page's title."""
    return f"Convergence of {evaluation.model.title or 'Markov chains'}"


def render_verdict(evaluation: Evaluation) -> str:
    """Render the box that says whether the draws can be used, with what to do and the evidence."""
    result = evaluation.best
    problems = [str(warning) for warning in result.warnings if warning.code != "not_converged"]
    if not result.trusted:
        css_class, headline = "bad", "NOT CONVERGED: do not use these draws."
    elif problems:
        css_class, headline = "care", "Use with care: read the warnings first."
    elif result.chains == 1:
        css_class, headline = "care", "Use with care: there is only one chain."
    else:
        css_class, headline = "good", "Converged, as far as the draws alone can show."
    evidence = [format_verdict(result.diagnostics), describe_digits(result, result.elements)]
    details = markup.render_list([*result.diagnostics.reasons, *problems])
    details += markup.render_paragraphs(*filter(None, evidence))
    headline = f"<strong>{escape(headline)}</strong>"
    return f'<div class="verdict {css_class}" role="status">{headline}{details}</div>'


def list_sections(evaluation: Evaluation, gallery: Gallery) -> dict[str, Callable[[], str]]:
    """Return the function that renders each section, by its heading."""
    result = evaluation.best
    return {
        "Convergence": lambda: chains.render_chains(result, [], gallery),
        "Result": lambda: _render_result(result, evaluation.p, gallery),
        "To reproduce this": lambda: _render_provenance(result),
    }


def _render_result(result: DiagnosedResult, p: float, gallery: Gallery) -> str:
    """Render the values and intervals, in the sampler's own order, and the first densities."""
    elements = access.list_captions(result)
    rows, note = list(range(len(elements))), ""
    if len(rows) > _MAX_LISTED:
        # Scalars are usually the parameters that matter, and long vectors their effects.
        rows = sorted(sorted(rows, key=lambda row: "[" in elements[row])[:_MAX_LISTED])
        note = (
            f" {_MAX_LISTED} of the {len(elements):,} quantities are shown, with the scalars among "
            "them. All were checked; choose others with names."
        )
    html = markup.render_table(tabulate_chains(result, rows, p))
    html += markup.render_notes(
        "The value is the mean of the draws, and u their standard deviation. Each interval is "
        f"symmetric in probability.{note}"
    )
    if result.unsettled:
        html += markup.render_notes(display.UNSETTLED_NOTE)
    if not result.trusted:
        return markup.mark_unreliable(html)
    varying = (elements[row] for row in rows if result.diagnostics.columns["ess_bulk"][row] > 0)
    figures = [
        gallery.render(f"The distribution of {name}.", plots.densities, result, name, p=p)
        for name in sorted(varying, key=lambda name: "[" in name)[:_MAX_PLOTTED]
    ]
    return html + markup.render_grid(*figures)


def _render_provenance(result: DiagnosedResult) -> str:
    settings, versions = access.get_sampler_settings(result), get_versions(result)
    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%d %H:%M UTC")
    rows = [
        ("item", "value"),
        ("report written", now),
        ("sampled with", settings.get("software", "not recorded")),
        ("seed", "not recorded" if result.seed is None else str(result.seed)),
        *([("warmup", str(settings["discarded"]))] if "discarded" in settings else []),
        ("judged with", ", ".join(f"{name} {versions[name]}" for name in _LIBRARIES)),
        *((f"SHA-256 of {name}", digest) for name, digest in result.model.notes["files"].items()),
    ]
    return f'<div class="breaking">{markup.render_table(rows)}</div>' + markup.render_paragraphs(
        "Draws do not state their likelihood, priors or data, so this report cannot. Give them "
        "beside it, with the checks of the model that they allow."
    )
