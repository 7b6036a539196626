"""An evaluation as strict JSON: what is infinite or undefined is null."""

from __future__ import annotations

import json
import math
from typing import Any

import numpy as np

from bayesgum.analysis.conformity import compute_conformity
from bayesgum.analysis.evaluation import Evaluation
from bayesgum.results import access

FORMAT = 1
_MOST_CORRELATED = 100
_DIAGNOSTICS = (
    "converged",
    "sampler",
    "proposal",
    "acceptance_rate",
    "pareto_k",
    "divergences",
    "failed_inversions",
    "reasons",
    "history",
)


def evaluation_json(done: Evaluation) -> str:
    data: dict[str, Any] = {
        "format": FORMAT,
        "p": done.p,
        "title": done.model.title,
        "results": {method: _result(result, done.p) for method, result in done.results.items()},
        "skipped": done.skipped,
        "errors": done.failed,
        "validation": None,
    }
    if (validation := done.validation) is not None:
        rows = validation.table.reset_index().to_dict("records")
        data["validation"] = {
            "passed": validation.passed,
            "digits": validation.digits,
            "advice": validation.advice,
            "comparisons": rows,
        }
    return json.dumps(_strict(data), indent=1, allow_nan=False)


def _result(result: Any, p: float) -> dict[str, Any]:
    quantities = {}
    for name in result.elements:
        estimate = result[name]
        intervals = {
            kind: estimate.interval(p, kind) if result.supports(p) else None
            for kind in ("symmetric", "shortest")
        }
        quantities[name] = {
            "value": estimate.value,
            "u": estimate.u,
            "unit": estimate.unit,
            "dof": estimate.dof,
            **intervals,
        }
    data: dict[str, Any] = {
        "quantities": quantities,
        "warnings": [vars(warning) for warning in result.warnings],
    }
    if 1 < len(quantities) <= _MOST_CORRELATED:
        from bayesgum.summaries.multivariate import correlation_of

        data["correlation"] = correlation_of(access.compute_covariance(result))
    if result.method == "gum":
        data.update(order=result.order, fit=result.fit and vars(result.fit))
    elif result.method == "monte_carlo":
        data.update(
            {
                key: getattr(result, key)
                for key in ("trials", "seed", "design", "stabilised", "invalid_share", "unsettled")
            }
        )
    else:
        data.update({key: getattr(result, key) for key in ("seed", "chains", "draws", "unsettled")})
        diagnostics = result.diagnostics
        table = {
            name: {key: x[row] for key, x in diagnostics.columns.items()}
            for row, name in enumerate(diagnostics.elements)
        }
        data["diagnostics"] = {
            **{key: getattr(diagnostics, key) for key in _DIAGNOSTICS},
            "table": table,
        }
    if result.model.limits:
        data["conformity"] = vars(compute_conformity(result))
    return data


def _strict(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _strict(x) for key, x in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_strict, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
