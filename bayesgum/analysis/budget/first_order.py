"""The first-order rows of a budget, one for each element of each input (GUM 5.1.3 and 5.2.2)."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgum.analysis.budget.subtotals import list_blocks
from bayesgum.engine.vector_function import VectorFunction
from bayesgum.graph.input import Input
from bayesgum.graph.node import element_names
from bayesgum.model import decorrelation
from bayesgum.model.canonical import gather_elements
from bayesgum.model.inputs.quoted import describe_evaluation
from bayesgum.model.model import Model
from bayesgum.numerics.factorisation import row_norms
from bayesgum.results import access
from bayesgum.results.gum import GumResult

#: Correlated contributions may cancel. If less than this fraction of the largest one's variance is
#: left, it is rounding error, and there are no shares of it.
_MIN_RELATIVE_VARIANCE = 1e-24

#: A budget under construction: for each row's label, its values by column.
Rows = dict[str, dict[str, Any]]


def compute_rows(
    model: Model, function: VectorFunction, inputs: list[Input], moments: bool = False
) -> Rows:
    """Fill in the columns of the law of propagation, from the gradient at the estimates."""
    rows = {name: row for item in inputs for name, row in _describe_input(item, moments).items()}
    if inputs:
        estimates = gather_elements(inputs, lambda item: decorrelation.summary(item, moments)[0])
        gradient = function.jacobian(estimates[:, None])[0, :, 0]
        for row, derivative in zip(rows.values(), gradient, strict=True):
            row["sensitivity"] = derivative if np.isfinite(derivative) else np.nan
    return _add_shares(model, rows)


def extract_rows(result: GumResult, row: int) -> Rows:
    """Read the rows off a first-order result. Correlated inputs have one row between them."""
    rows: Rows = {}
    whole_row = access.get_components(result).matrix[row]
    for block, columns in list_blocks(result).items():
        components = whole_row[None, columns]
        if not block.kind:
            described = _describe_input(block.inputs[0], result.moments).items()
            for component, (element, own) in zip(components[0], described, strict=True):
                rows[element] = {**own, "sensitivity": component / own["u"] if own["u"] else np.nan}
        elif components.any():
            rows[block.name] = {**block.describe(), "contribution": row_norms(components)[0]}
    return _add_shares(result.model, rows)


def _describe_input(item: Input, moments: bool) -> Rows:
    """Start a row for each element of an input."""
    values, u, dof = map(item.per_element, decorrelation.summary(item, moments))
    pdf, divisors, kind = describe_evaluation(item)
    if item.kind == decorrelation.LATENT:  # It stands for sources that are no longer known.
        pdf, kind = "earlier result", ""
    common = {"unit": item.unit or "", "distribution": item.kind, "pdf": pdf, "type": kind}
    return {
        name: {"estimate": values[i], "u": u[i], "dof": dof[i], "divisor": divisors[i], **common}
        for i, name in enumerate(element_names(item.name, item.shape))
    }


def _add_shares(model: Model, rows: Rows) -> Rows:
    """Add each row's contribution and share, and a row for each correlated pair."""
    signed = {}
    for name, row in rows.items():
        if "contribution" in row:
            signed[name] = row["contribution"]
        else:  # An exact input contributes nothing, even where the derivative is undefined.
            signed[name] = row["sensitivity"] * row["u"] if row["u"] else 0.0
        row["contribution"] = abs(signed[name])
    # Scale first, so that the squares neither overflow nor underflow.
    scale = max((x for x in map(abs, signed.values()) if np.isfinite(x)), default=0) or 1.0
    for name, row in rows.items():
        row["share"] = (signed[name] / scale) ** 2
    scaled = {name: x / scale for name, x in signed.items()}
    for group in model.correlated:
        for name, r, term in group.list_cross_terms(scaled):
            rows[name] = {"estimate": r, "distribution": "correlation", "share": term}
    total = sum(row["share"] for row in rows.values())
    for row in rows.values():
        row["share"] = row["share"] / total if _MIN_RELATIVE_VARIANCE < total < np.inf else np.nan
    return rows
