"""Predictions from a least-squares fit, by the law of propagation."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions import Normal, StudentT
from bayesgum.engine.vector_function import VectorFunction, split
from bayesgum.errors import NotApplicableError
from bayesgum.graph.input import Input
from bayesgum.graph.quantity import Quantity, literal
from bayesgum.methods.checks import is_quick
from bayesgum.methods.gum import adequacy
from bayesgum.methods.gum.propagation import MeasuredInputs, linearise, require_room
from bayesgum.methods.stages import normal_stand_ins
from bayesgum.model.canonical import canonicalise
from bayesgum.model.decorrelation import LATENT
from bayesgum.model.model import Model
from bayesgum.numerics.factorisation import row_norms
from bayesgum.results import access
from bayesgum.results.components import Components
from bayesgum.results.gum import GumResult
from bayesgum.results.layout import Layout
from bayesgum.results.warning import ResultWarning

#: The test of linearity takes no more points than these.
_MAX_TEST_POINTS = 512


def propagate_fit(
    result: GumResult, model: Model, rest: Model, leaves: Mapping[str, Quantity]
) -> GumResult:
    """Linearise the outputs of `rest` in its inputs, and in the `leaves` that stand for the fit."""
    canonical = canonicalise(
        rest, sampled=False, moments=result.moments, stand_ins=normal_stand_ins(rest)
    ).rewrite_inputs(_standardise)
    new, layout = MeasuredInputs(canonical.inputs, result.moments), Layout(model)
    given, rows = access.find_rows(result, leaves), layout.rows(rest.outputs)
    names = [layout.elements[row] for row in rows]
    estimates, fitted = access.get_gum_arrays(result)[0], access.get_components(result)
    require_room(len(layout.elements), fitted.matrix.shape[1] + len(new.u), "predict")
    function = VectorFunction(list(canonical.reported.values()), [*leaves.values(), *new.inputs])
    x = np.concatenate([estimates[given], new.values])
    central, jacobian = linearise(function, x, names)
    by_fit, by_new = np.split(jacobian[:], [len(given)], axis=1)

    kept = [name for name in layout.entries if name not in rest.outputs]
    here, there = layout.rows(kept), access.find_rows(result, kept)
    values = np.empty(len(layout.elements))
    values[here], values[rows] = estimates[there], central
    old = np.empty((len(values), fitted.matrix.shape[1]))
    old[here], old[rows] = fitted.matrix[there], by_fit @ fitted.matrix[given]
    own = np.zeros((len(values), len(new.u)))
    own[rows] = by_new * new.u

    # Noise that is proportional to an estimated scale rests on the same estimate of variance as the
    # fit. As one term of the Welch-Satterthwaite formula, they give the usual prediction interval.
    ends = np.cumsum([size for _, size, _ in fitted.sources])
    blocks, sources = np.split(old, ends[:-1], axis=1), list(fitted.sources)
    is_exact = np.repeat([np.isinf(s[2]) for s in new.sources], [s[1] for s in new.sources]) > 0
    for row, (block, dof) in _find_scales(result).items():
        if row not in given or not is_exact.any():
            continue
        doubled = x.copy()
        doubled[given.index(row)] *= 2
        after = linearise(function, doubled, names)[1][:][:, len(given) :]
        follows = is_exact & by_new.any(axis=0) & np.isclose(after, 2 * by_new, atol=0).all(axis=0)
        if block is None:
            block, blocks, sources = -1, [*blocks, own[:, :0]], [*sources, ("", 0, dof)]
        blocks[block] = np.hstack([blocks[block], own[:, follows]])
        sources[block] = ("", blocks[block].shape[1], dof)
        own[:, follows] = 0
    listed = tuple(source for source in [*sources, *new.sources] if source[1])
    components = Components(np.hstack([*blocks, own]), listed)
    scales = [name for name in result.scales if name in kept]
    warnings = [
        *adequacy.check_corners(function.outputs, split(x, function.variables)),
        *_check_linearity(result, function, x, given, new.u, jacobian[:], names),
    ]
    return GumResult(
        model,
        warnings,
        values=values,
        components=components,
        dof=components.effective_dof(),
        moments=result.moments,
        fit=result.fit,
        scales=scales,
    )


def _standardise(item: Input) -> Quantity:
    """Write an input whose mean or scale is uncertain as the mean plus the scale times an error."""
    if not item.is_hierarchical:
        return item
    if item.family not in (Normal, StudentT) or not all(q.is_constant for q in item.operands[2:]):
        raise NotApplicableError(
            f"predict: the distribution of {item.name} has uncertain parameters, which the law of "
            "propagation allows only for the mean and scale of a normal or t. Use posterior."
        )
    mean, scale, *dof = item.operands
    error = Input("", item.family, [literal(0), literal(1), *dof], shape=item.shape, kind=LATENT)
    return mean + scale * error


def _find_scales(result: GumResult) -> dict[int, tuple[int | None, float]]:
    """Return, by each noise scale's row, the source that its readings are, and its dof."""
    rows, dof = access.find_rows(result, result.scales), access.get_gum_arrays(result)[1]
    components = access.get_components(result)
    ends = np.cumsum([size for _, size, _ in components.sources])
    own = np.searchsorted(ends, np.flatnonzero(components.matrix[rows].any(axis=0)), side="right")
    found = {}
    for row in rows:
        # The sources are in the order of the scales. One that has no readings has no source.
        rivals = [other for other in rows if np.isclose(dof[other], dof[row])]
        blocks = [
            position
            for position, (name, _, nu) in enumerate(components.sources)
            if not name and position not in own and np.isclose(nu, dof[row])
        ]
        block = blocks[rivals.index(row)] if len(blocks) == len(rivals) else None
        found[row] = block, float(dof[row])
    return found


def _check_linearity(
    result: GumResult,
    function: VectorFunction,
    x: Array,
    given: list[int],
    u: Array,
    jacobian: Array,
    names: list[str],
) -> list[ResultWarning]:
    """Test the `function` at points that are spread like the rows `given` and the new inputs."""
    of_fit = access.get_components(result).matrix[given]
    count = adequacy.count_points(
        function.program.width, is_quick(function.outputs), _MAX_TEST_POINTS
    )
    points = adequacy.normal_points(of_fit.shape[1] + len(u), count)
    shifts = np.vstack([of_fit @ points[len(u) :], u[:, None] * points[: len(u)]])
    if len(u):  # That a scale of new noise is uncertain is allowed for by its degrees of freedom.
        shifts[np.flatnonzero(np.isin(given, access.find_rows(result, result.scales)))] = 0
    with np.errstate(all="ignore"):
        values, linear = function(x[:, None])[:, 0], jacobian @ shifts
        remainder = function(x[:, None] + shifts) - values[:, None] - linear
        fails = adequacy.first_order_fails(
            linear, remainder, row_norms(linear) / count**0.5, values
        )
    return adequacy.warn_of_curvature(names, fails, "formula", "Predict from posterior.")
