"""The law of propagation of uncertainty (GUM 5.1 and 5.2; JCGM 102, 6.2 to 6.4)."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.evaluation import Feed, first_invalid
from bayesgum.engine.vector_function import VectorFunction, split
from bayesgum.errors import BayesGumError, NotApplicableError, listing
from bayesgum.graph.input import Input
from bayesgum.graph.quantity import call
from bayesgum.methods.checks import describe_step
from bayesgum.methods.gum import adequacy
from bayesgum.methods.gum.second_order import add_higher_terms
from bayesgum.methods.gum.shapes import Shapes
from bayesgum.model import decorrelation
from bayesgum.model.canonical import (
    CanonicalModel,
    gather_elements,
    name_for_messages,
    uncertain_groups,
)
from bayesgum.model.correlation import CorrelatedGroup
from bayesgum.model.model import Model
from bayesgum.numerics.low_rank import SparseLowRank, TooDense, to_array
from bayesgum.results import access
from bayesgum.results.components import Components
from bayesgum.results.gum import GumResult
from bayesgum.results.layout import Layout
from bayesgum.results.warning import ResultWarning

#: A larger full matrix, beyond 2 GB, is refused rather than left to exhaust the memory.
_MAX_SENSITIVITIES = 2**28
#: A term of this size in 1/ν changes the coverage factor for 95 % by about 0.5 %.
_NEGLIGIBLE_TERM = 0.004
#: A correlation matrix with a smaller eigenvalue is singular but for rounding.
_MIN_EIGENVALUE = 1e-8


class MeasuredInputs:
    """Independent inputs as the GUM sees them: an estimate in `values` and a `u` for each element.

    `sources` cuts the elements into runs that each count as one term in the Welch-Satterthwaite
    formula, with their name, number of elements and degrees of freedom.
    """

    def __init__(self, inputs: Sequence[Input], moments: bool = False) -> None:
        self.inputs = list(inputs)
        summaries = {item: decorrelation.summary(item, moments) for item in inputs}
        for item, (value, u, _) in summaries.items():
            decorrelation.require_variance(item, u + 0 * value)  # NaN if there is no mean.
        self.values = gather_elements(inputs, lambda item: summaries[item][0])
        self.u = gather_elements(inputs, lambda item: summaries[item][1])
        sources: list[tuple[str, int, float]] = []
        for item, (_, _, dof) in summaries.items():
            if item.kind == decorrelation.LATENT and item.ndim == 2 and np.isfinite(dof).any():
                by_point = item.per_element(dof)[:: item.shape[1]].tolist()
                sources += [(item.name, item.shape[1], nu) for nu in by_point]
            elif item.kind == decorrelation.LATENT or np.isinf(dof).all():
                sources.append((item.name, item.size, float(dof.flat[0])))
            else:
                sources += [(item.name, 1, nu) for nu in item.per_element(dof).tolist()]
        self.sources = tuple(sources)


def require_room(rows: int, columns: int, what: str) -> None:
    """Refuse a matrix of sensitivities that is too large. `what` names the method."""
    if rows * columns > _MAX_SENSITIVITIES:
        raise NotApplicableError(
            f"{what} needs a matrix of {rows:,} by {columns:,} sensitivities, which is beyond "
            f"{_MAX_SENSITIVITIES * 8 >> 30} GB. Report fewer quantities, or split the problem."
        )


def differentiate(function: VectorFunction, x: Array, given: Feed | None = None) -> Any:
    """Return the Jacobian at the point `x`: a `SparseLowRank` where that pays, or else an array."""
    with contextlib.suppress(TooDense):
        return function.sparse_jacobian(x, given)
    require_room(function.rows, function.columns, "the law of propagation")
    return function.jacobian(x[:, None], given)[..., 0]


def build_components(matrix: Any, sources: tuple[tuple[str, int, float], ...]) -> Components:
    """Make the components of a result from either kind of matrix."""
    if isinstance(matrix, SparseLowRank):
        try:
            matrix = matrix.stabilised()
        except TooDense:
            matrix = to_array(matrix)
    return Components(matrix, sources)


def linearise(function: VectorFunction, x: Array, names: list[str]) -> tuple[Array, Any]:
    """Return the values and sensitivity coefficients at `x` of the outputs with these `names`."""
    values = function(x[:, None])[:, 0]
    if not np.isfinite(values).all():
        step = describe_step(*first_invalid(function.outputs, split(x, function.variables)))
        raise BayesGumError(
            f"{names[np.flatnonzero(~np.isfinite(values))[0]]} is undefined at the estimates of "
            f"the inputs, because of {step}. Check the equation and the estimates."
        )
    if not len(x):
        return values, np.zeros((len(values), 0))
    jacobian = differentiate(function, x)
    if len(rows := _find_undefined_rows(jacobian)):
        row = jacobian[rows[0]]
        if isinstance(jacobian, SparseLowRank):  # It marks only the row.
            elements = call("concatenate", [q.reshape(-1) for q in function.outputs])
            row = differentiate(VectorFunction([elements[rows[0]]], function.variables), x)[0]
        inputs = name_for_messages(function.variables)  # type: ignore[arg-type]
        causes = dict.fromkeys(inputs[column] for column in np.flatnonzero(~np.isfinite(row)))
        raise NotApplicableError(
            f"the derivative of {names[rows[0]]} with respect to {listing(causes)} does not "
            "exist at the estimates, so the law of propagation does not apply. Use monte_carlo."
        )
    return values, jacobian


def _find_undefined_rows(jacobian: Any) -> Array:
    if isinstance(jacobian, SparseLowRank):  # Zero times a derivative is NaN unless that is finite.
        return np.flatnonzero(np.isnan(jacobian @ np.zeros(jacobian.shape[1])))
    return np.flatnonzero(~np.isfinite(jacobian).all(axis=1))


def propagate(model: Model, canonical: CanonicalModel, order: int, moments: bool) -> GumResult:
    """Propagate uncertainty through a measurement equation, to first or second `order`."""
    measured, names = MeasuredInputs(canonical.inputs, moments), Layout(model).elements
    function = VectorFunction(list(canonical.reported.values()), measured.inputs)
    values, jacobian = linearise(function, measured.values, names)
    components, hessians = build_components(jacobian * measured.u, measured.sources), None
    dof, shapes = components.effective_dof(), Shapes(model, measured.inputs, moments)
    of_shapes: list[ResultWarning] = []
    if order == 2 and measured.inputs:
        components, dof, hessians, of_shapes = add_higher_terms(
            function, measured.values, measured.u, shapes, components, names
        )
    series = adequacy.SeriesCheck(function, measured.values, measured.u, shapes, jacobian, hessians)
    warnings = [*series.warnings(values, components.compute_u(), names), *of_shapes]
    if warnings:  # The series is tested on both sides of a corner, so it fails if that matters.
        feed = split(measured.values, measured.inputs)
        warnings = [*adequacy.check_corners(function.outputs, feed), *warnings]
    shifts = None
    if order == 2:  # NPL equation 6.23. The Hessians are in independent inputs of u = 1.
        shifts = 0 * values if hessians is None else np.trace(hessians, axis1=1, axis2=2) / 2
    return GumResult(
        model, warnings, values=values, components=components, dof=dof, order=order, shifts=shifts
    )


def check_welch_satterthwaite(result: GumResult) -> list[ResultWarning]:
    """Warn where correlated inputs with finite degrees of freedom matter (JCGM 102, 9.4.2.8)."""
    found = []
    for group in uncertain_groups(result.model, priors=False):
        dof = {item.name: float(item.distribution.gum_summary()[2].min()) for item in group.inputs}
        fewest = min(dof.values())
        if fewest == np.inf or group.simultaneous or _is_negligible(group, fewest, result):
            continue
        finite = [name for name in dof if dof[name] < np.inf]
        message = (
            f"{listing(group.names)} are correlated, and {listing(finite)} "
            f"{'has' if len(finite) == 1 else 'have'} finite degrees of freedom, so the "
            "Welch-Satterthwaite formula does not apply. They count as one term with "
            f"{fewest:g}; u is not affected, but take the interval from monte_carlo."
        )
        found.append(ResultWarning("welch_satterthwaite", message))
    return found


def _is_negligible(group: CorrelatedGroup, dof: float, result: GumResult) -> bool:
    """Tell whether the group's term of Welch-Satterthwaite is too small to change any interval.

    Its members' contributions may cancel, while the errors in their u do not. So the term is taken
    as if they all added up. For n members whose correlation matrix has the least eigenvalue λ, that
    sum is at most √(n/λ) times the group's contribution.
    """
    components, latent = access.get_components(result), decorrelation.latent_name(group)
    is_own = [name == latent for name, _, _ in components.sources]
    columns = np.flatnonzero(np.repeat(is_own, [size for _, size, _ in components.sources]))
    least = np.linalg.eigvalsh(group.correlation).min()
    if result.order > 1 or not len(columns) or least < _MIN_EIGENVALUE:
        return False
    growth = np.sqrt(group.correlation.shape[-1] / least)
    added = growth * components.compute_contribution(columns.tolist())
    return bool((added <= (_NEGLIGIBLE_TERM * dof) ** 0.25 * components.compute_u()).all())
