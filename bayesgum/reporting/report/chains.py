"""A posterior's part of the section on convergence, whether we or another sampler drew it."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgum.analysis.chains import patterns, verdict
from bayesgum.reporting import plots
from bayesgum.reporting.chains_text import describe_digits
from bayesgum.reporting.plots.trajectories import plot_divergences, plot_energy
from bayesgum.reporting.report import markup
from bayesgum.reporting.report.markup import Gallery
from bayesgum.results import access, checks
from bayesgum.results.checks import Check
from bayesgum.results.diagnosed import DiagnosedResult
from bayesgum.results.diagnostics import (
    MAX_PARETO_K,
    describe_sampler,
    find_worst,
    format_verdict,
    list_hidden_faults,
    tabulate_diagnostics,
)
from bayesgum.results.sampled import PosteriorResult

#: The table lists this many of the worst elements, and this many of them are plotted.
_MAX_ROWS, _MAX_PLOTTED = 25, 4
_PARETO, _SEARCH, _MODES = "Pareto k", "Exploration", "Missed modes"
#: What each check asks, for a reader who has not met it.
_QUESTIONS = {
    checks.RHAT: "Do the halves of all the chains agree?",
    checks.ESS: "How many independent draws are they worth?",
    checks.DIVERGENCES: "Could the sampler follow the posterior everywhere?",
    checks.TREE_DEPTH: "Were its trajectories allowed to run their course?",
    checks.BFMI: "Does it move freely between the peak and the tails?",
    verdict.STUCK: "Does every chain keep moving?",
    verdict.WARMUP: "Had the chains arrived before the first draw?",
    verdict.DENSITY: "Do the chains agree on how probable their draws are?",
    verdict.AGREEMENT: "Do chains from different starts agree?",
    verdict.LENGTH: "Did the walkers have time to forget their starts?",
    verdict.WALKERS: "Do all the walkers cover the same range?",
    _PARETO: "Do the proposals reach all of the posterior?",
    _SEARCH: "Do the tails fall off, and do other searches agree with the draws?",
    _MODES: "Is there probability where no chain went?",
}


def render_chains(result: PosteriorResult, names: list[str], gallery: Gallery) -> str:
    """Render how the chains were run, the checks, and the worst elements with their plots.

    The sentence on digits concerns the elements in `names`.
    """
    diagnostics, is_own = result.diagnostics, not isinstance(result, DiagnosedResult)
    html = markup.render_paragraphs(_describe_sampling(result))
    if is_own:  # Another sampler's report has just opened with these.
        html += markup.render_paragraphs(format_verdict(diagnostics))
    html += _render_checks(_list_own_checks(result) if is_own else _list_recorded_checks(result))
    if diagnostics.reasons and is_own:
        html += markup.render_paragraphs("What failed, and what to do:", css_class="lead")
        html += markup.render_list(diagnostics.reasons)
    rows = find_worst(diagnostics)
    if len(rows) > 1:
        shown = f"The worst {_MAX_ROWS} of the {len(rows):,}" if rows[_MAX_ROWS:] else "The"
        html += markup.render_paragraphs(f"{shown} quantities, worst first:", css_class="lead")
    html += markup.render_table(tabulate_diagnostics(diagnostics, rows[:_MAX_ROWS]))
    html += markup.render_notes(
        "MCSE is the standard error that sampling leaves in the value, u and the ends of the 95 % "
        "interval. Digits counts the significant digits of u to which they all hold: twice each "
        "error is within half a unit of the last. ESS is the effective sample size."
    )
    html += markup.render_paragraphs(*filter(None, [describe_digits(result, names)]))
    if diagnostics.history:
        lead = "What was tried:" if is_own else "Notes on these draws:"
        html += markup.render_paragraphs(lead, css_class="lead")
        html += markup.render_list(diagnostics.history)
    varies = np.isfinite(diagnostics.columns["ess_bulk"])
    captions = access.list_captions(result)
    worst = [captions[row] for row in rows[:_MAX_PLOTTED] if varies[row]]
    return html + (_render_plots(result, worst, gallery) if worst else "")


def _describe_sampling(result: PosteriorResult) -> str:
    """Say which sampler ran, with its chains, warm-up and other settings."""
    settings, sampler = access.get_sampler_settings(result), result.diagnostics.sampler
    names = [describe_sampler(result.diagnostics)] if sampler != "other" else []
    names += [settings["software"]] if "software" in settings else []
    text = f"Sampled by {' in '.join(names) or 'a sampler that is not named'}: {result.chains:,} "
    text += "walker" if sampler == "ensemble" else "run" if sampler == "smc" else "chain"
    text += f"{'s' * (result.chains > 1)} of {result.draws:,} draws"
    if "warmup" in settings:
        text += f", after {settings['warmup']:,} steps of warm-up"
    if settings.get("thinning", 1) > 1:
        text += f", keeping one step in {settings['thinning']:,}"
    for key, words in (("target_accept", "target acceptance"), ("max_depth", "greatest depth")):
        text += f"; {words} {settings[key]:g}" if key in settings else ""
    if "warmup" in settings or "discarded" in settings:
        return f"{text}."
    return f"{text}. {'It has no warm-up.' if sampler == 'smc' else 'No warm-up is recorded.'}"


def _list_own_checks(result: PosteriorResult) -> list[Check]:
    diagnostics, statistics = result.diagnostics, access.get_sample_stats(result)
    found = [
        checks.check_rhat(diagnostics.columns["rhat"]),
        checks.check_ess(diagnostics.least_ess),
    ]
    if diagnostics.sampler == "nuts":
        found += checks.check_trajectories(statistics)
    elif diagnostics.proposal:
        k = diagnostics.pareto_k
        text = "tied weights" if k is None else f"{k:.2f}"
        found.append(Check(_PARETO, (k or 0) <= MAX_PARETO_K, text, f"≤ {MAX_PARETO_K}"))
    if list_hidden_faults(diagnostics):
        return [*found, Check(_SEARCH, False, "see below")]
    if not access.get_sampler_settings(result).get("explored", True):
        return [*found, Check(_SEARCH, None, "too many variables")]
    is_remote = any(warning.code == "improper" for warning in result.warnings)
    return [*found, Check(_SEARCH, True, "improper, but only far away" if is_remote else "")]


def _list_recorded_checks(result: Any) -> list[Check]:
    return [*result.diagnostics.checks, Check(_MODES, None, "it needs the model")]


def _render_checks(found: list[Check]) -> str:
    cells = [("check", "outcome", "found", "needed", "what it asks")]
    for check in found:
        outcome = "FAILED" if check.passed is False else check.outcome
        cells.append((check.name, outcome, check.found, check.needed, _QUESTIONS[check.name]))
    return f'<div class="checks">{markup.render_table(cells)}</div>'.replace(
        "<td>FAILED</td>", '<td class="failed">FAILED</td>'
    )


def _render_plots(result: PosteriorResult, worst: list[str], gallery: Gallery) -> str:
    """Render the traces and ranks of the `worst` elements, and the plots of this sampler."""
    which = worst[0] if len(worst) == 1 else f"the {len(worst)} worst quantities"
    if 1 < len(worst) == len(result.diagnostics.elements):
        which = "each quantity"
    trace = (
        f"The traces of {which}. They should form one even band, without trends or flat stretches."
    )
    rank = (
        f"How far each chain's ranks among all the draws are from uniform, for {which}. Sound "
        "chains stay near zero. One that leaves a grey band, or has black dots, is beyond chance."
    )
    energy = (
        "If the change in one step is much narrower than the energy's own spread, the sampler is "
        "slow to reach the tails."
    )
    weights = "The importance weights. A long right tail means a poor proposal."
    figures = [gallery.render(trace, plots.trace, result, worst)]
    if result.diagnostics.sampler != "ensemble":
        figures.append(gallery.render(rank, plots.rank, result, worst))
    return markup.render_grid(
        *figures,
        gallery.render(energy, plot_energy, result),
        _render_divergences(result, worst, gallery),
        gallery.render(weights, plots.weights, result),
    )


def _render_divergences(result: PosteriorResult, worst: list[str], gallery: Gallery) -> str:
    """Plot the element in which the divergences gather, against another that is in trouble."""
    diverging = access.get_sample_stats(result).get("diverging")
    if diverging is None:
        return ""
    caption, names = "No transition diverged. Any that did would be marked with a cross.", worst
    if diverging.any():
        draws, elements = access.get_draws(result), access.list_captions(result)
        places = patterns.locate_divergences(draws, diverging > 0)
        caption = f"The divergences. {patterns.describe_gathering(places, elements, draws)}"
        # In the neck of a funnel, the quantities that it squeezes are narrowest.
        # A count can be narrow there by chance, and its plot would show only stripes.
        widths = [
            x[diverging.ravel() > 0].std() / (x.std() or np.nan) if (x % 1).any() else np.nan
            for x in draws
        ]
        rows = [*(place.row for place in places[:1]), *np.argsort(widths)[:2]]
        names = [elements[row] for row in rows] if places else worst
    return gallery.render(caption, plot_divergences, result, list(dict.fromkeys(names))[:2])
