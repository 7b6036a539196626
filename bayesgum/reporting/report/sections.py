"""The report's sections after the result. An empty one is left out."""

from __future__ import annotations

import datetime
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bayesgum.analysis.budget import budget, extract_budget
from bayesgum.analysis.conformity import compute_conformity
from bayesgum.analysis.evaluation import Evaluation, select_options
from bayesgum.errors import BayesGumError, NotApplicableError
from bayesgum.methods.checks import is_quick
from bayesgum.reporting import mathml, plots
from bayesgum.reporting import text as described
from bayesgum.reporting.export import frame_cells
from bayesgum.reporting.report.markup import Gallery, grid, items, paragraphs, table, text
from bayesgum.reporting.report.opening import MOST_DETAILED, MOST_ROWS, measurands
from bayesgum.results import display
from bayesgum.results.diagnostics import (
    MAX_PARETO_K,
    MAX_RHAT,
    MIN_ESS,
    Diagnostics,
    format_verdict,
    tabulate_diagnostics,
)
from bayesgum.results.result import describe_run
from bayesgum.results.storage import get_versions

_BUDGET = ("estimate", "u", "unit", "dof", "sensitivity", "contribution", "share", "sobol_total")
_MOST_CONTRIBUTIONS = 30


def _model(done: Evaluation, gallery: Gallery) -> str:
    model = done.model
    equations = "".join(
        f'<div class="equation scroll">{line}</div>\n' for line in mathml.equations(model)
    )
    fitted = done.best if done.best.trusted else done.results.get("gum", done.best)
    figures = [gallery.figure("What depends on what.", plots.graph, model)]
    if "consensus" in model.notes:
        figures.append(
            gallery.figure(
                "The laboratories and their consensus. τ is the dark uncertainty.",
                plots.forest,
                done.best,
                p=done.p,
            )
        )
    else:
        figures += [
            gallery.figure(
                f"The readings of {o.name}, and the fit ({display.METHOD_LABELS[fitted.method]}).",
                plots.fit,
                fitted,
                o.name,
                p=done.p,
            )
            for o in model.observations[:3]
            if o.values.size > 2
        ]
    return (
        equations
        + items(map(described.observation_text, model.observations[:MOST_ROWS]))
        + grid(*figures)
    )


def _inputs(done: Evaluation, gallery: Gallery) -> str:
    model = done.model
    part = table(described.input_cells(model, MOST_ROWS), len(model.named))
    for heading, lines in {
        "Constants": described.constant_texts(model),
        "Correlations": described.correlation_texts(model),
    }.items():
        more = f"; and {len(lines) - MOST_ROWS} more" * (len(lines) > MOST_ROWS)
        part += paragraphs([f"{heading}: {'; '.join(lines[:MOST_ROWS])}{more}."] * bool(lines))
    for o in model.observations[:MOST_ROWS]:
        values = ", ".join(f"{x:.15g}" for x in o.values.ravel()[:100]) + ", ..." * (
            o.values.size > 100
        )
        part += paragraphs(
            [f"Readings of {o.name}{f' in {o.units}' if o.units else ''}: {values}."]
        )
    return part


def _budget_of(done: Evaluation, name: str) -> Any:
    model, stated = done.model, done.results.get("gum")
    quick = is_quick([*model.reported.values(), *(q for o in model.observations for q in o.parts)])
    if stated is not None and (model.observations or stated.moments or not quick):
        return extract_budget(stated, name)
    if not quick:
        raise BayesGumError(
            "it would run the external function again. Add the GUM result to the report."
        )
    return budget(model, name, trials=2**13 if len(model.named) <= 30 else None)


def _budget(done: Evaluation, gallery: Gallery) -> str:
    names, parts = measurands(done.best), []
    for name in names[:MOST_DETAILED]:
        try:
            frame = _budget_of(done, name)
        except NotApplicableError:
            return paragraphs(
                [
                    "There is none: a first-order budget has no meaning for a hierarchy or for "
                    "counts."
                ]
            )
        except BayesGumError as error:
            return paragraphs([f"There is no first-order budget: {error}"])
        if done.model.observations and len(frame) < 2:
            continue
        shown = frame.iloc[
            np.sort(
                np.argsort(-frame["share"].abs().to_numpy(), kind="stable")[:_MOST_CONTRIBUTIONS]
            )
        ]
        cells = frame_cells(
            shown[[key for key in _BUDGET if key in frame]].rename(
                columns={"sobol_total": "sobol_total_index"}
            )
        )
        cells[0] = [heading.replace("sobol ", "") for heading in cells[0]]
        unit = f", with contributions in {frame.attrs['unit']}" if frame.attrs["unit"] else ""
        hidden = [f"The {len(shown)} largest of {len(frame):,} rows are shown."] * (
            len(frame) > len(shown)
        )
        bars = (
            gallery.figure(f"Shares of the variance of {name}.", plots.budget, frame)
            if len(names) <= 3 and len(frame) > 1
            else ""
        )
        parts.append(
            f"<h3>{text(name + unit)}</h3>{table(cells)}{paragraphs(hidden, 'note')}{grid(bars)}"
        )
    if not parts:
        return paragraphs(["All the uncertainty comes from the scatter of the readings."])
    notes = ["The share is of the first-order variance."]
    if "sobol_total" in frame:
        notes.append(
            "The total index (Sobol's) is an input's share of the true variance, with all its "
            "interactions, so the indices may sum to more than 100 %. Correlated inputs share one "
            "index, which is shown for each of them."
        )
    notes += [f"Budgets are shown for the first {MOST_DETAILED} of {len(names):,} quantities."] * (
        len(names) > MOST_DETAILED
    )
    return paragraphs([" ".join(notes)]) + "".join(parts)


def _comparison(done: Evaluation, gallery: Gallery) -> str:
    best, names = done.best, measurands(done.best)
    part = (
        table(described.comparison_cells(done))
        if len(done.results) > 1 or len(best.elements) > len(names)
        else ""
    )
    hidden = len(best.elements) - display.MAX_ROWS
    notes = [f"... and {hidden:,} more quantities."] * (hidden > 0)
    notes += [display.UNSETTLED_NOTE] * any(
        getattr(result, "unsettled", ()) for result in done.results.values()
    )
    lines = [describe_run(result) + "." for result in done.results.values()]
    lines += [
        f"{display.METHOD_LABELS.get(method, 'Validation')} does not apply: {why}"
        for method, why in done.skipped.items()
    ]
    lines += [
        f"Warning ({display.METHOD_LABELS[r.method]}): {w}"
        for r in done.results.values()
        for w in r.warnings
        if w not in best.warnings
    ]
    part += paragraphs(notes, "note") + items(lines)
    if len(names) > 1:
        part += grid(
            gallery.figure(
                f"The joint distribution of {names[0]} and {names[1]}.",
                plots.joint,
                best,
                names[:2],
                p=done.p,
            ),
            gallery.figure("Correlation between the results.", plots.correlation, best),
        )
    if (validation := done.validation) is not None:
        part += "<h3>Validation of the GUM result</h3>" + paragraphs([validation.advice])
        part += (
            table(validation.cells(), len(validation.figures))
            if validation.reference.trusted
            else ""
        )
    return part


def _checks(diagnostics: Diagnostics) -> list[str]:
    rhat, k = np.nanmax(diagnostics.columns["rhat"], initial=-np.inf), diagnostics.pareto_k
    others = [reason for reason in diagnostics.reasons if reason not in diagnostics.failed_checks()]
    rows = [
        (
            "R-hat",
            f"{rhat:.3f}" if rhat > 0 else "none",
            f"≤ {MAX_RHAT}",
            0 < rhat <= MAX_RHAT,
            "It tells whether the chains agree with each other.",
        ),
        (
            "Least ESS",
            f"{diagnostics.least_ess:,.0f}",
            f"≥ {MIN_ESS}",
            diagnostics.least_ess >= MIN_ESS,
            "It counts how many independent draws the chains are worth.",
        ),
        (
            "Divergences",
            str(diagnostics.divergences),
            "0",
            not diagnostics.divergences,
            "It tells whether NUTS could follow the posterior everywhere.",
        )
        if diagnostics.sampler == "nuts"
        else (
            "Pareto k",
            "tied" if k is None else f"{k:.2f}",
            f"≤ {MAX_PARETO_K}",
            (k or 0) <= MAX_PARETO_K,
            "It tells whether the proposals reach all of the posterior.",
        ),
        (
            "Search for peaks and tails",
            "",
            "",
            not others,
            "It tells whether the posterior is proper, and the chains weighed every peak found.",
        ),
    ]
    return [
        f"{name}{f' {found}, needed {needed}' if found else ''}: "
        f"{'passed' if passed else 'FAILED'}. {meaning}"
        for name, found, needed, passed, meaning in rows
    ]


def _convergence(done: Evaluation, gallery: Gallery) -> str:
    part, names = "", measurands(done.best)
    if (result := done.results.get("posterior")) is not None:
        diagnostics = result.diagnostics
        part += (
            "<h3>Posterior</h3>"
            + paragraphs([format_verdict(diagnostics)])
            + items(_checks(diagnostics))
        )
        part += paragraphs(
            ["What failed, and what to do:"] * bool(diagnostics.reasons), "lead"
        ) + items(diagnostics.reasons)
        part += table(tabulate_diagnostics(diagnostics), len(diagnostics.elements))
        part += paragraphs(
            [
                "MCSE is the standard error that sampling leaves in the value, u and the ends "
                "of the 95 % interval. The last column counts the significant digits of u to "
                "which they all hold."
            ],
            "note",
        )
        part += paragraphs(["What was tried:"], "lead") + items(diagnostics.history)
        sizes = dict(
            zip(
                diagnostics.elements,
                np.nan_to_num(diagnostics.columns["ess_bulk"], nan=np.inf),
                strict=True,
            )
        )
        worst = min(names, key=sizes.__getitem__)
        part += grid(
            gallery.figure(
                f"The chains of {worst}, which has the least ESS. They should overlap, without "
                "trends or flat stretches.",
                plots.trace,
                result,
                worst,
            ),
            gallery.figure(
                "Each chain's ranks among all the draws. The curves should stay near zero.",
                plots.rank,
                result,
                worst,
            ),
            gallery.figure(
                "The importance weights. A long right tail means a poor proposal.",
                plots.weights,
                result,
            ),
            gallery.figure(
                f"What the readings added to the prior of {worst}.",
                plots.prior_posterior,
                result,
                worst,
            ),
        )
    if (result := done.results.get("monte_carlo")) is not None:
        errors = result.numerical_error().loc[names[: display.MAX_ROWS]].iloc[:, :4]
        rows = [
            (name, *("" if math.isnan(x) else f"{x:.1e}" for x in row))
            for name, *row in errors.itertuples()
        ]
        part += "<h3>Monte Carlo</h3>" + paragraphs(
            [f"{describe_run(result)}. The standard errors that these trials leave are:"]
        )
        part += table(
            [("quantity", "in the value", "in u", "in the low end", "in the high end"), *rows],
            len(names),
        )
        caption = (
            f"The approach of {names[0]} to the tolerance for {result.digits} significant "
            f"digit{'s' * (result.digits > 1)} of u."
        )
        part += grid(gallery.figure(caption, plots.stabilisation, result, names[0]))
    return part


def _conformity(done: Evaluation, gallery: Gallery) -> str:
    if not done.model.limits:
        return ""
    found = {method: compute_conformity(result) for method, result in done.results.items()}
    lines = [
        display.METHOD_LABELS[method]
        + " (UNRELIABLE)" * (not done.results[method].trusted)
        + f". {x}"
        for method, x in found.items()
    ]
    best = list(found.values())[-1]
    rows = [
        (name, *(f"{x:.12g}" if math.isfinite(x) else "" for x in ends), f"{best.each[name]:.4f}")
        for name, ends in best.limits.items()
    ]
    return items(lines) + (
        table([("quantity", "low", "high", "probability"), *rows[:MOST_ROWS]], len(rows))
        if len(rows) > 1
        else ""
    )


def _reproduction(done: Evaluation, gallery: Gallery) -> str:
    rows = [
        ("item", "value"),
        ("report written", datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%d %H:%M UTC")),
    ]
    keys = {
        "gum": ("order", "moments"),
        "monte_carlo": ("seed", "trials", "design", "digits"),
        "posterior": ("seed", "chains", "draws"),
    }
    for method, result in done.results.items():
        settings = {key: getattr(result, key) for key in keys[method]}
        if method == "monte_carlo" and result.stabilised is not None:
            settings["trials"] = "adaptive"
        rows.append(
            (
                display.METHOD_LABELS[method],
                ", ".join(
                    f"{key} = {x}"
                    for key, x in {**settings, **select_options(method, done.settings)}.items()
                ),
            )
        )
    rows.append(
        (
            "versions",
            ", ".join(f"{name} {version}" for name, version in get_versions(done.best).items()),
        )
    )
    rows += [
        (f"SHA-256 of {name}", digest) for name, digest in done.model.notes.get("files", {}).items()
    ]
    return f'<div class="breaking">{table(rows)}</div>'


SECTIONS: dict[str, Callable[[Evaluation, Gallery], str]] = {
    "Model": _model,
    "Inputs": _inputs,
    "Uncertainty budget": _budget,
    "Comparison of methods": _comparison,
    "Convergence": _convergence,
    "Conformity": _conformity,
    "To reproduce this": _reproduction,
}
