"""Models and evaluations as the command prints them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesgum.analysis.conformity import compute_conformity
from bayesgum.analysis.evaluation import Evaluation
from bayesgum.errors import listing
from bayesgum.graph.input import Input
from bayesgum.graph.quantity import Quantity, describe
from bayesgum.model.model import Model
from bayesgum.model.observation import Observation
from bayesgum.results import display
from bayesgum.results.diagnostics import format_verdict
from bayesgum.results.result import describe_run, format_row
from bayesgum.summaries.rounding import format_measurement

INPUT_HEAD = (
    "input",
    "distribution",
    "estimate",
    "u",
    "unit",
    "dof",
    "limits",
    "description",
    "source",
)


def comparison_cells(done: Evaluation, most: int | None = display.MAX_ROWS) -> list[Sequence[str]]:
    """The methods side by side, quantity by quantity."""
    cells: list[Sequence[str]] = [
        (
            "quantity",
            "method",
            "value",
            "u",
            "unit",
            f"{display.format_percent(done.p)} interval",
            "dof",
        )
    ]
    for name in done.best.elements[:most]:
        for index, (method, result) in enumerate(done.results.items()):
            row = format_row(result, name, done.p)
            cells.append(("" if index else name, display.METHOD_LABELS[method], *row[1:]))
    return cells


def evaluation_text(done: Evaluation) -> str:
    lines = [display.sanitise_text(done.model.title), ""] if done.model.title else []
    lines += [display.format_text_table(comparison_cells(done), right=(2, 3, 6))]
    if (hidden := len(done.best.elements) - display.MAX_ROWS) > 0:
        lines.append(f"... and {hidden} more, which --json and --export give.")
    if any(getattr(result, "unsettled", ()) for result in done.results.values()):
        lines.append(display.UNSETTLED_NOTE)
    notes = [describe_run(result) for result in done.results.values()]
    notes += [
        f"{display.METHOD_LABELS.get(method, 'Validation')} does not apply: {why}"
        for method, why in done.skipped.items()
    ]
    if "posterior" in done.results:
        notes.append(format_verdict(done.results["posterior"].diagnostics))
    if done.validation is not None:
        notes.append(done.validation.advice)
    if done.model.limits:
        notes += [
            f"{display.METHOD_LABELS[m]}. {compute_conformity(result)}"
            for m, result in done.results.items()
        ]
    return "\n".join([*lines, "", *map(display.wrap_text, notes)])


def _numbers(values: Any) -> str:
    flat = np.ravel(values)
    if np.ptp(flat) == 0 if np.isfinite(flat).all() else len(set(flat)) == 1:
        return f"{flat[0]:.10g}"
    return f"{flat.min():.6g} to {flat.max():.6g}"


def _parameter(quantity: Quantity) -> str:
    return _numbers(quantity.detail) if quantity.is_constant else describe(quantity)


def input_cells(model: Model, most: int | None = 200) -> list[Sequence[str]]:
    return [INPUT_HEAD, *(input_row(name, item) for name, item in list(model.named.items())[:most])]


def input_row(name: str, item: Quantity) -> Sequence[str]:
    name += f" ({' × '.join(map(str, item.shape))})" if item.shape else ""
    if not isinstance(item, Input):
        return name, "earlier result", "", "", item.unit or "", "", "", "", ""
    law, value, u, dof, limits = item.distribution, "", "", "", ""
    kind = "prior: " * (item.prior and law.proper) + item.kind
    if item.is_hierarchical:
        kind += f"({', '.join(map(_parameter, item.operands))})"
    else:
        low, high = law.support()
        limits = (
            f"[{_numbers(low)}, {_numbers(high)}]"
            if np.isfinite(low).any() or np.isfinite(high).any()
            else ""
        )
        with np.errstate(all="ignore"):
            x, spread, degrees = law.gum_summary()
        if np.isfinite(spread).all():
            value, u = (
                format_measurement(float(x), float(spread), digits=3)
                if not (x.shape or spread.shape)
                else map(_numbers, (x, spread))
            )
            dof = _numbers(np.round(degrees, 1)) if np.max(degrees) < math.inf else ""
        elif law.proper:
            kind += f"({', '.join(map(_parameter, item.operands))})"
    return (
        name,
        kind,
        value,
        u,
        item.unit or "",
        dof,
        limits,
        item.description or "",
        item.source or "",
    )


def observation_text(o: Observation) -> str:
    unit = f" {o.units}" if o.units else ""
    size = o.likelihood.spread_keys[0].replace("_", "-") if o.likelihood.spread_keys else None
    noise = f"{o.likelihood.name} noise" + (f" with {size} {_parameter(o.spread)}" if size else "")
    noise += f" and dof {_parameter(o.dof)}" * o.likelihood.has_dof + ", correlated" * (
        o.chol is not None
    )
    return (
        f"{o.name}: {o.values.size} value{'s' * (o.values.size > 1)} "
        f"({_numbers(o.values)}{unit}), {noise}"
    )


def correlation_texts(model: Model) -> list[str]:
    return [
        f"r({a}, {b}) = {group.correlation[i, j]:.6g}"
        for group in model.correlated
        for i, a in enumerate(group.names)
        for j, b in enumerate(group.names)
        if i < j and group.correlation[i, j] and a in model.named
    ]


def constant_texts(model: Model) -> list[str]:
    texts = []
    for name, constant in model.notes.get("constants", {}).items():
        values, size = constant["values"], constant["size"]
        shown = ", ".join(f"{x:.15g}" for x in values[:8]) + f", ... ({size:,} values)" * (size > 8)
        texts.append(f"{name} = {shown} {constant['unit']}".rstrip())
    return texts


def model_text(model: Model) -> str:
    """How a model was understood."""
    outputs = [
        f"{name}{f' ({q.size} elements)' if q.shape else ''} in {q.unit}"
        if q.unit
        else name + f" ({q.size} elements)" * bool(q.shape)
        for name, q in model.outputs.items()
    ]
    sections = {
        "Constants": constant_texts(model),
        "Equations": [f"{e['left']} = {e['text']}" for e in model.notes.get("equations", [])],
        "Correlations": correlation_texts(model),
        "Observations": list(map(observation_text, model.observations)),
        "Outputs": [listing(outputs, most=200)] if outputs else [],
        "Limits": [
            f"{name} from {low:.12g} to {high:.12g}" for name, (low, high) in model.limits.items()
        ],
    }
    parts = [display.sanitise_text(model.title)] if model.title else []
    parts += [display.format_text_table(input_cells(model), right=(2, 3, 5))] if model.named else []
    parts += [
        "\n".join([title, *(display.wrap_text(line, "  ") for line in lines[:200])])
        for title, lines in sections.items()
        if lines
    ]
    return "\n\n".join(parts)
