"""The higher-order terms of GUM 5.1.2.

They are taken in independent, standardised variables, which extends them to correlated Gaussian
inputs and to the covariance of several outputs.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.derivatives import pullback, pushforward
from bayesgum.engine.vector_function import VectorFunction, split
from bayesgum.errors import NotApplicableError, listing
from bayesgum.graph.quantity import placeholder
from bayesgum.methods.gum.adequacy import MAX_CHANGE_OF_U
from bayesgum.methods.gum.shapes import Shapes
from bayesgum.model.canonical import name_for_messages
from bayesgum.numerics.factorisation import row_norms
from bayesgum.numerics.low_rank import to_array
from bayesgum.results.components import Components
from bayesgum.results.warning import ResultWarning
from bayesgum.summaries.multivariate import correlation_of

#: All the outputs' Hessians are held at once, with some copies, so they may take 512 MB.
_MAX_HESSIAN_NUMBERS = 2**26


class SecondOrder(NamedTuple):
    """The components with the higher-order terms, and each output's Hessian in units of u."""

    components: Components
    dof: Array
    hessians: Array
    warnings: list[ResultWarning]


def add_higher_terms(
    function: VectorFunction,
    x: Array,
    u: Array,
    shapes: Shapes,
    first: Components,
    names: list[str],
) -> SecondOrder:
    """Add the higher-order terms to the `first`-order components, for inputs `x` with their `u`."""
    if function.rows * len(x) ** 2 > _MAX_HESSIAN_NUMBERS:
        raise NotApplicableError(
            f"order=2 is too large for {len(x)} inputs and {function.rows} outputs. Use "
            "monte_carlo."
        )
    first = Components(to_array(first.matrix), first.sources)
    hessians, third, own_third = _derivatives(function, x, u)
    undefined = ~(np.isfinite(hessians).all(axis=(1, 2)) & np.isfinite(third).all(axis=1))
    if undefined.any():
        raise NotApplicableError(
            f"a higher derivative of {names[np.flatnonzero(undefined)[0]]} does not exist at the "
            "estimates, so order=2 does not apply. Use monte_carlo."
        )
    # Bring each output's terms near 1, so that their squares neither underflow nor overflow. A
    # power of two changes no digit.
    flat = hessians.reshape(len(hessians), -1)
    sizes = np.ldexp(1.0, np.frexp(np.hypot(row_norms(first.matrix), row_norms(flat)))[1])[:, None]
    slopes, flat = first.matrix / sizes, flat / sizes
    mixed = slopes @ (third / sizes).T
    covariance = slopes @ slopes.T + (flat @ flat.T + mixed + mixed.T) / 2
    variances = np.diag(covariance)
    if (variances < 0).any():
        raise NotApplicableError(
            f"the higher-order terms give {names[np.argmin(variances)]} a negative variance: the "
            "series does not converge over the inputs' range. Use monte_carlo."
        )
    # A truncated series need not be positive semidefinite; the variances are kept as they are.
    eigenvalues, vectors = np.linalg.eigh(correlation_of(covariance))
    factor = vectors * np.sqrt(np.maximum(eigenvalues, 0))
    factor *= (np.sqrt(variances) / row_norms(factor))[:, None]
    # For Welch-Satterthwaite, the added variance counts as exactly known.
    linear = row_norms(slopes)
    with np.errstate(all="ignore"):
        dof = np.where(linear > 0, first.effective_dof() * (variances / linear**2) ** 2, np.inf)
    own = slopes, np.diagonal(hessians, axis1=1, axis2=2) / sizes, own_third / sizes
    inputs = name_for_messages(function.variables)  # type: ignore[arg-type]
    warnings = _check_shapes(shapes, own, variances, names, inputs)
    components = Components(factor * sizes, (("", len(factor), np.inf),))
    return SecondOrder(components, dof, hessians, warnings)


def _check_shapes(
    shapes: Shapes,
    derivatives: tuple[Array, Array, Array],
    variances: Array,
    outputs: list[str],
    inputs: list[str],
) -> list[ResultWarning]:
    """Warn where the inputs' own third and fourth moments would visibly change u.

    `derivatives` are the first three by each input alone. With the skewness γ and the excess
    kurtosis κ, the series before NPL equation 6.23 gains f′f″ γ + (f″²/4 + f′f‴/3) κ.
    """
    skewness, kurtosis = shapes.compute_cumulants()
    first, second, third = (each[:, shapes.rows] for each in derivatives)
    terms = first * second * skewness + (second**2 / 4 + first * third / 3) * kurtosis
    change = np.sqrt(np.maximum(variances + terms.sum(axis=1), 0)) - np.sqrt(variances)
    rows = np.flatnonzero(np.abs(change) > MAX_CHANGE_OF_U * np.sqrt(variances))
    if not len(rows):
        return []
    causes = shapes.rows[np.abs(terms[rows]).argmax(axis=1)]
    names = dict.fromkeys(inputs[index] for index in causes)
    message = (
        f"Second order does not describe {listing(outputs[row] for row in rows)}: its terms hold "
        f"for normal inputs, and the distribution of {listing(names)} gives another u. Use "
        "monte_carlo."
    )
    return [ResultWarning("nonlinear", message)]


def _derivatives(function: VectorFunction, x: Array, u: Array) -> tuple[Array, Array, Array]:
    """Return for each output uᵢ uⱼ ∂²f/∂xᵢ∂xⱼ, Σⱼ uᵢ uⱼ² ∂³f/∂xᵢ∂xⱼ², and that sum's term j = i."""
    inputs, count = function.variables, len(x)
    seeds = [placeholder(output.shape) for output in function.outputs]
    directions = [placeholder(item.shape) for item in inputs]
    second = pushforward(pullback(function.outputs, seeds, inputs), inputs, directions)
    both = VectorFunction([*second, *pushforward(second, inputs, directions)], directions)
    hessians, third = np.empty((function.rows, count, count)), np.empty((function.rows, count))
    own_third = np.empty((function.rows, count))
    for row, seed in enumerate(np.eye(function.rows)):
        given = {**split(x[:, None], inputs), **split(seed[:, None], seeds)}
        values = both(np.diag(u), given)
        if not np.isfinite(values).all():
            values = both.with_exact_zeros(np.diag(u), given, [*seeds, *directions])
        hessians[row], third[row] = values[:count] * u[:, None], values[count:].sum(axis=1) * u
        own_third[row] = np.diag(values[count:]) * u
    return hessians, third, own_third
