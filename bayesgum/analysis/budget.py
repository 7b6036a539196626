"""`budget`: where an output's uncertainty comes from."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesgum._util.arguments import checked_call, whole_number
from bayesgum.analysis.sensitivity import sampled_columns
from bayesgum.engine.vector_function import VectorFunction
from bayesgum.errors import BayesGumError
from bayesgum.graph.input import Input
from bayesgum.graph.node import element_names, walk
from bayesgum.graph.quantity import Quantity
from bayesgum.graph.rewriting import substitute
from bayesgum.methods.checks import refuse_hierarchy, require_determined
from bayesgum.methods.gum.method import evaluate
from bayesgum.model.canonical import gather_elements
from bayesgum.model.carried import Resample
from bayesgum.model.decorrelation import latent_name
from bayesgum.model.model import Model, require_model
from bayesgum.numerics.factorisation import row_norms
from bayesgum.results import access
from bayesgum.results.gum import GumResult
from bayesgum.results.result import Layout

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("estimate", "u", "unit", "distribution", "dof", "sensitivity", "contribution", "share")
Rows = dict[str, dict[str, Any]]


@checked_call
def budget(
    model: Model, output: str | None = None, *, trials: int | None = None, seed: int = 0
) -> pd.DataFrame:
    """The uncertainty budget of one scalar `output`, with a row for each input.

    `estimate`, `u`, `unit`, `distribution` and `dof` describe the input. `sensitivity` is the
    partial derivative, `contribution` is |sensitivity| · u, and `share` is its part of the
    first-order variance. Each correlated pair adds a row, so that the shares sum to one.

    The rest is sampled, with `trials` for each input. `nonlinear_sensitivity` and
    `nonlinear_contribution` vary one input alone (NPL appendix D). `sobol_first` is the share of
    the true variance that an input explains by itself, and `sobol_total` includes its
    interactions; `sobol_error` is their standard error. Correlated inputs have one pair of
    indices for their `group`. With observations, only the first-order columns exist.
    """
    layout = Layout(require_model(model, "budget"))
    if output is None and len(layout.rows(model.measurands)) == 1:
        output = layout.elements[layout.rows(model.measurands)[0]]
    if output is None or len(layout.rows([output])) != 1:
        choices = layout.rows(model.measurands if output is None else [output])
        raise BayesGumError(
            f'budget: name one scalar output, such as "{layout.elements[choices[0]]}".'
        )
    require_determined(model, priors=False)
    refuse_hierarchy(model.inputs.values(), "posterior" if model.observations else "monte_carlo")
    (row,) = layout.rows([output])
    name = next(name for name, entry in layout.entries.items() if entry.rows.stop > row)
    quantity = model.reported[name].reshape(-1)[row - layout[name].rows.start]
    if model.observations or any(isinstance(node.detail, Resample) for node in walk([quantity])):
        return of_fit(evaluate(model), output)
    inputs = [item for item in model.inputs.values() if item in _used(model, quantity)]
    function = VectorFunction(substitute([quantity], dict(model.duplicates)), inputs)
    rows = _first_order(model, function, inputs)
    count = None if trials is None else whole_number(trials, "trials", 64)
    for element, columns in sampled_columns(
        model, function, inputs, count, whole_number(seed, "seed", 0)
    ).items():
        rows[element].update(columns)
    return _frame(rows, output, quantity.unit)


def _used(model: Model, quantity: Quantity) -> set[Quantity]:
    return {
        model.duplicates.get(node, node) for node in walk([quantity]) if isinstance(node, Input)
    }


def _described(item: Input) -> Rows:
    value, u, dof = map(item.per_element, item.distribution.gum_summary())
    return {
        name: {
            "estimate": value[i],
            "u": u[i],
            "unit": item.unit or "",
            "distribution": item.kind,
            "dof": dof[i],
        }
        for i, name in enumerate(element_names(item.name, item.shape))
    }


def _first_order(model: Model, function: VectorFunction, inputs: list[Input]) -> Rows:
    rows = {name: row for item in inputs for name, row in _described(item).items()}
    if inputs:
        x = gather_elements(inputs, lambda item: item.distribution.gum_summary()[0])
        for row, slope in zip(rows.values(), function.jacobian(x[:, None])[0, :, 0], strict=True):
            row["sensitivity"] = slope if np.isfinite(slope) else np.nan
    return _with_shares(model, rows)


def _with_shares(model: Model, rows: Rows) -> Rows:
    signed = {}
    for name, row in rows.items():
        signed[name] = (
            row["contribution"]
            if "contribution" in row
            else row["sensitivity"] * row["u"]
            if row["u"]
            else 0.0
        )
        row["contribution"] = abs(signed[name])
    scale = max((x for x in map(abs, signed.values()) if np.isfinite(x)), default=0) or 1.0
    for name, row in rows.items():
        row["share"] = (signed[name] / scale) ** 2
    for group in model.correlated:
        for (i, a), (j, b) in itertools.combinations(enumerate(group.names), 2):
            if a in signed and b in signed and (r := group.correlation[i, j]):
                share = 2 * r * (signed[a] / scale) * (signed[b] / scale)
                rows[f"r({a}, {b})"] = {
                    "estimate": r,
                    "unit": "",
                    "distribution": "correlation",
                    "share": share,
                }
    total = sum(row["share"] for row in rows.values())
    for row in rows.values():
        row["share"] = row["share"] / total if 1e-24 < total < np.inf else np.nan
    return rows


def of_fit(result: GumResult, output: str) -> pd.DataFrame:
    """The first-order budget that a GUM result holds: the readings, then each measured input."""
    model, (row,) = result.model, access.find_rows(result, [output])
    components, groups = (
        access.get_components(result).matrix[row],
        {latent_name(g): g for g in model.correlated},
    )
    rows: Rows = {}
    start, seen = (
        0,
        {
            name: iter(_described(item).items())
            for name, item in model.inputs.items()
            if not item.prior
        },
    )
    for name, size, dof in access.get_components(result).sources:
        own, start = components[start : start + size], start + size
        if name in seen:
            for component, (element, described) in zip(own, seen[name], strict=False):
                rows[element] = {
                    **described,
                    "sensitivity": component / described["u"] if described["u"] else np.nan,
                }
        elif own.any():
            label = (
                name.strip("()")
                if name
                else "readings"
                if np.isinf(dof)
                else f"readings ({dof:.3g} dof)"
            )
            kind = "correlated" if name in groups else "earlier result" if name else "observations"
            before = rows.get(label, {}).get("contribution", 0.0)
            rows[label] = {
                "unit": "",
                "distribution": kind,
                "dof": dof,
                "contribution": np.hypot(before, row_norms(own[None])[0]),
            }
    return _frame(_with_shares(model, rows), output, result[output].unit)


def _frame(rows: Rows, output: str, unit: str | None) -> pd.DataFrame:
    import pandas as pd

    columns = list(dict.fromkeys([*COLUMNS, *(key for row in rows.values() for key in row)]))
    frame = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="input"), columns)
    if "group" in frame:
        frame["group"] = frame["group"].fillna("")
    frame.attrs.update(output=output, unit=unit)
    return frame
