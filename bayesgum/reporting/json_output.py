"""An evaluation as strict JSON, in which whatever is infinite or undefined is null."""

from __future__ import annotations

import json
import math
from typing import Any

import numpy as np

from bayesgum.analysis.conformity import compute_conformity
from bayesgum.analysis.decision.verdict import find_worst_verdict, list_points
from bayesgum.analysis.evaluation import Evaluation
from bayesgum.graph.coords.naming import list_element_labels
from bayesgum.results import access
from bayesgum.results.diagnosed import ChainDiagnostics
from bayesgum.results.diagnostics import format_verdict
from bayesgum.summaries.multivariate import correlation_of

FORMAT = 1
#: The correlation matrix of more elements than this is left out, since it would swamp the rest.
_MAX_CORRELATED = 100
#: The attributes that are written as they are, for each method and for a posterior's diagnostics.
_METHOD_KEYS = {
    "gum": ["order"],
    "monte_carlo": "trials seed design stabilised invalid_share unsettled constrained".split(),
    "convolution": ["unsettled"],
    "posterior": "seed chains draws unsettled log_evidence".split(),
}
_DIAGNOSTICS_KEYS = (
    "converged sampler proposal acceptance_rate pareto_k divergences failed_inversions reasons "
    "history"
).split()


def format_json(evaluation: Evaluation, budgets: dict[str, Any] | None = None) -> str:
    """Write the text that the command prints with ``--json``."""
    p, validation = evaluation.p, evaluation.validation
    data: dict[str, Any] = {
        "format": FORMAT,
        "p": p,
        "title": evaluation.model.title,
        "advice": evaluation.advice,
        "lead": evaluation.best.method,
        "results": {
            name: _convert_result(x, p, evaluation.k) for name, x in evaluation.results.items()
        },
        "skipped": evaluation.skipped,
        "errors": evaluation.failed,
        "validation": None,
    }
    if replaced := evaluation.model.notes.get("overrides"):
        data["overrides"] = replaced
    if evaluation.model.limits:
        decisions = evaluation.decisions
        data["decision"] = {
            **vars(evaluation.rule),
            "verdict": find_worst_verdict(decisions) if decisions else None,
            "points": list_points(decisions),
            "warnings": [vars(warning) for found in decisions for warning in found.warnings],
            "error": evaluation.undecided or None,
        }
    if validation is not None:
        data["validation"] = {
            **_pick_attributes(validation, ["passed", "digits", "digits_held"]),
            "advice": f"{evaluation.advice} {evaluation.finding}",
            "comparisons": validation.table.reset_index().to_dict("records"),
        }
    if budgets is not None:
        data["budgets"] = {name: _convert_budget(frame) for name, frame in budgets.items()}
    return json.dumps(_make_strict(data), indent=1, allow_nan=False)


def _pick_attributes(source: Any, names: list[str]) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names}


def _convert_result(result: Any, p: float, k: float | None) -> dict[str, Any]:
    """Convert one method's result to nested dictionaries."""
    quantities = {}
    for name in result.elements:
        quantities[name] = _pick_attributes(result[name], ["value", "u", "unit", "dof"])
        for kind in ("symmetric", "shortest"):
            quantities[name][kind] = result[name].interval(p, kind) if result.supports(p) else None
        has_U = k is not None or result.supports(p)
        quantities[name] |= vars(result[name].expanded(p, k)) if has_U else dict.fromkeys("Ukp")
    for name, quantity in result.model.reported.items():
        if quantity.labels:
            units = {axis.name: str(axis.units) for axis in quantity.labels if axis and axis.units}
            each = list_element_labels(quantity.shape, quantity.labels)
            for element, labels in zip(access.list_elements(result, [name]), each, strict=True):
                quantities[element].update(labels=labels, label_units=units)
    data: dict[str, Any] = {"quantities": quantities, "warnings": list(map(vars, result.warnings))}
    if 1 < len(quantities) <= _MAX_CORRELATED:
        data["correlation"] = correlation_of(access.compute_covariance(result))
    data.update(_pick_attributes(result, _METHOD_KEYS[result.method]))
    if result.method == "gum":
        data["fit"] = result.fit and vars(result.fit)
    if result.method == "monte_carlo":
        data["notes"] = access.list_remarks(result)
    if result.method == "convolution":
        data["numerical_error"] = result.numerical_error().to_dict("index")
    if result.method == "posterior":
        diagnostics = result.diagnostics
        table = {
            name: {key: column[row] for key, column in diagnostics.columns.items()}
            for row, name in enumerate(diagnostics.elements)
        }
        data["diagnostics"] = {**_pick_attributes(diagnostics, _DIAGNOSTICS_KEYS), "table": table}
        if isinstance(diagnostics, ChainDiagnostics):
            keys = ["name", "outcome", "found", "needed"]
            data["diagnostics"].update(
                verdict=format_verdict(diagnostics),
                checks=[_pick_attributes(check, keys) for check in diagnostics.checks],
                at_fault=diagnostics.at_fault,
            )
    if result.model.limits:
        data["conformity"] = vars(compute_conformity(result))
    return data


def _convert_budget(frame: Any) -> dict[str, Any]:
    keys = ("unit", "by", "value", "u", "dof", "k", "U", "p")
    return {**{key: frame.attrs[key] for key in keys}, "rows": frame.to_dict("index")}


def _make_strict(value: Any) -> Any:
    """Replace NumPy's types by Python's, and NaN and infinity by None, at any depth."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _make_strict(x) for key, x in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_make_strict, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
