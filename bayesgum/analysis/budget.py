"""`budget`: where an output's uncertainty comes from."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesgum._util.arguments import checked_call, whole_number
from bayesgum.analysis.sensitivity import MIN_TRIALS, estimate_sampled_columns
from bayesgum.engine.vector_function import VectorFunction
from bayesgum.errors import BayesGumError, listing
from bayesgum.graph.input import Input
from bayesgum.graph.node import element_names, walk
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
#: Correlated contributions may cancel. If less than this fraction of the largest one's variance is
#: left, it is rounding error, and there are no shares of it.
_MIN_RELATIVE_VARIANCE = 1e-24
#: A standard deviation of this many times u moves a share by up to half a percentage point.
_WIDER = 1.01

#: A budget under construction: for each row's label, its values by column.
Rows = dict[str, dict[str, Any]]


@checked_call
def budget(
    model: Model, output: str | None = None, *, trials: int | None = None, seed: int = 0
) -> pd.DataFrame:
    """Tabulate the uncertainty budget of one scalar output.

    Parameters
    ----------
    model : Model
        The measurement model.
    output : str, optional
        The name of an output, an unknown or one element of either. It may be left out if the
        model has only one.
    trials : int, optional
        The number of trials for each input in the sampled columns, at least 64. It is rounded to
        a power of two. By default it depends on the cost of the model, and a very costly model
        gets no sampled columns.
    seed : int, default 0
        The seed for the sampled columns.

    Returns
    -------
    pandas.DataFrame
        One row for each element of each input. Each correlated pair adds a row, so that the
        shares sum to one. ``attrs`` holds the name of the ``output`` and its ``unit``.

        ``estimate``, ``u``, ``unit``, ``distribution``, ``dof``
            These describe the input.
        ``sensitivity``, ``contribution``, ``share``
            The partial derivative c, the product abs(c) u, and the input's fraction of the
            first-order variance.
        ``nonlinear_sensitivity``, ``nonlinear_contribution``
            The same, from sampling this input alone (NPL appendix D).
        ``sobol_first``, ``sobol_total``, ``sobol_error``
            The fraction of the true variance that the input explains by itself, the fraction
            with all its interactions, and their standard error.
        ``group``
            The correlated inputs that share this one's Sobol indices, if there are any.

        The sampled columns use each input's whole distribution. For a t, as from `readings`, its
        variance exceeds u², and ``attrs["note"]`` then says so. It is the gap between
        ``sobol_total`` and ``sobol_first``, not ``share``, that shows an interaction.

        A model with observations has only the first-order columns.

    Examples
    --------
    >>> import bayesgum as bg
    >>> a, b = bg.normal("a", 10, 0.3), bg.normal("b", 5, 0.2)
    >>> table = bg.budget(bg.Model({"y": a + 2 * b}), trials=256)
    >>> table[["u", "sensitivity", "contribution", "share"]].round(2)
             u  sensitivity  contribution  share
    input
    a      0.3          1.0           0.3   0.36
    b      0.2          2.0           0.4   0.64
    """
    layout = Layout(require_model(model, "budget"))
    candidates = layout.rows(model.measurands if output is None else [output])
    if len(candidates) != 1:
        raise BayesGumError(
            f'budget: name one scalar output, such as "{layout.elements[candidates[0]]}".'
        )
    (row,) = candidates
    output = layout.elements[row] if output is None else output
    require_determined(model, priors=False)
    refuse_hierarchy(model.inputs.values(), "posterior" if model.observations else "monte_carlo")
    name = next(name for name, entry in layout.entries.items() if entry.rows.stop > row)
    quantity = model.reported[name].reshape(-1)[row - layout[name].rows.start]
    nodes = walk([quantity])
    if model.observations or any(isinstance(node.detail, Resample) for node in nodes):
        return extract_budget(evaluate(model), output)
    used = {model.duplicates.get(node, node) for node in nodes if isinstance(node, Input)}
    inputs = [item for item in model.inputs.values() if item in used]
    function = VectorFunction(substitute([quantity], dict(model.duplicates)), inputs)
    rows = _compute_first_order(model, function, inputs)
    trials = None if trials is None else whole_number(trials, "trials", MIN_TRIALS)
    seed = whole_number(seed, "seed", 0)
    for element, columns in estimate_sampled_columns(model, function, inputs, trials, seed).items():
        rows[element].update(columns)
    frame = _build_frame(rows, output, quantity.unit)
    if "sobol_total" in frame and (wider := list(filter(_is_wider_than_stated, inputs))):
        frame.attrs["note"] = (
            f"The sampled columns use the whole variance of {listing(q.name for q in wider)}. As "
            "for a t distribution, that exceeds u², so they differ from the first-order shares "
            "even where there is no interaction."
        )
    return frame


def _is_wider_than_stated(item: Input) -> bool:
    """Tell whether an input's standard deviation exceeds the u that the GUM gives it."""
    distribution = item.distribution
    return bool(np.any(distribution.moments()[1] > _WIDER * distribution.gum_summary()[1]))


def extract_budget(result: GumResult, output: str) -> pd.DataFrame:
    """Read the first-order budget off a GUM result, without evaluating the model again."""
    model, components = result.model, access.get_components(result)
    (row,) = access.find_rows(result, [output])
    groups = {latent_name(group) for group in model.correlated}
    # An input's elements may be spread over several blocks of columns, so each takes the next ones.
    elements = {
        name: iter(_describe_input(item).items())
        for name, item in model.inputs.items()
        if not item.prior
    }
    rows: Rows = {}
    start, whole_row = 0, components.matrix[row]
    for name, size, dof in components.sources:
        block = whole_row[start : start + size]
        start += size
        if name in elements:
            for component, (element, columns) in zip(block, elements[name], strict=False):
                sensitivity = component / columns["u"] if columns["u"] else np.nan
                rows[element] = {**columns, "sensitivity": sensitivity}
        elif block.any():
            if name:
                label, kind = name.strip("()"), "correlated" if name in groups else "earlier result"
            else:
                label = "readings" if np.isinf(dof) else f"readings ({dof:.3g} dof)"
                kind = "observations"
            so_far = rows.get(label, {}).get("contribution", 0.0)
            total = np.hypot(so_far, row_norms(block[None])[0])
            rows[label] = {"unit": "", "distribution": kind, "dof": dof, "contribution": total}
    return _build_frame(_add_shares(model, rows), output, result[output].unit)


def _describe_input(item: Input) -> Rows:
    """Start a row for each element of an input."""
    values, u, dof = map(item.per_element, item.distribution.gum_summary())
    common = {"unit": item.unit or "", "distribution": item.kind}
    return {
        name: {"estimate": values[i], "u": u[i], "dof": dof[i], **common}
        for i, name in enumerate(element_names(item.name, item.shape))
    }


def _compute_first_order(model: Model, function: VectorFunction, inputs: list[Input]) -> Rows:
    """Fill in the columns of the law of propagation, from the gradient at the estimates."""
    rows = {name: row for item in inputs for name, row in _describe_input(item).items()}
    if inputs:
        estimates = gather_elements(inputs, lambda item: item.distribution.gum_summary()[0])
        gradient = function.jacobian(estimates[:, None])[0, :, 0]
        for row, derivative in zip(rows.values(), gradient, strict=True):
            row["sensitivity"] = derivative if np.isfinite(derivative) else np.nan
    return _add_shares(model, rows)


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
    for group in model.correlated:
        for (i, a), (j, b) in itertools.combinations(enumerate(group.names), 2):
            if a in signed and b in signed and (r := group.correlation[i, j]):
                rows[f"r({a}, {b})"] = {
                    "estimate": r,
                    "unit": "",
                    "distribution": "correlation",
                    "share": 2 * r * (signed[a] / scale) * (signed[b] / scale),
                }
    total = sum(row["share"] for row in rows.values())
    for row in rows.values():
        row["share"] = row["share"] / total if _MIN_RELATIVE_VARIANCE < total < np.inf else np.nan
    return rows


def _build_frame(rows: Rows, output: str, unit: str | None) -> pd.DataFrame:
    import pandas as pd

    columns = list(dict.fromkeys([*COLUMNS, *(key for row in rows.values() for key in row)]))
    frame = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="input"), columns)
    if "group" in frame:
        frame["group"] = frame["group"].fillna("")
    frame.attrs.update(output=output, unit=unit)
    return frame
