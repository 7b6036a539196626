"""The higher-order terms of GUM 5.1.2.

They are taken in independent, standardised variables, which extends them to correlated Gaussian
inputs and to the covariance of several outputs.
"""

from __future__ import annotations

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.derivatives import pullback, pushforward
from bayesgum.engine.vector_function import VectorFunction, split
from bayesgum.errors import NotApplicableError
from bayesgum.graph.quantity import placeholder
from bayesgum.numerics.factorisation import row_norms
from bayesgum.results.gum import Components
from bayesgum.summaries.multivariate import correlation_of

#: All the outputs' Hessians are held at once, with some copies, so they may take 512 MB.
_MAX_HESSIAN_NUMBERS = 2**26


def add_higher_terms(
    function: VectorFunction, x: Array, u: Array, first: Components, names: list[str]
) -> tuple[Components, Array, Array]:
    """Add the higher-order terms to the `first`-order components, for inputs `x` with their `u`.

    Returns the new components, their degrees of freedom, and each output's scaled Hessian.
    """
    if function.rows * len(x) ** 2 > _MAX_HESSIAN_NUMBERS:
        raise NotApplicableError(
            f"order=2 is too large for {len(x)} inputs and {function.rows} outputs. Use "
            "monte_carlo."
        )
    hessians, third = _derivatives(function, x, u)
    undefined = ~(np.isfinite(hessians).all(axis=(1, 2)) & np.isfinite(third).all(axis=1))
    if undefined.any():
        raise NotApplicableError(
            f"a higher derivative of {names[np.flatnonzero(undefined)[0]]} does not exist at the "
            "estimates, so order=2 does not apply. Use monte_carlo."
        )
    flat, mixed = hessians.reshape(len(hessians), -1), first.matrix @ third.T
    covariance = first.matrix @ first.matrix.T + (flat @ flat.T + mixed + mixed.T) / 2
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
    linear = row_norms(first.matrix)
    with np.errstate(all="ignore"):
        dof = np.where(linear > 0, first.effective_dof() * (variances / linear**2) ** 2, np.inf)
    return Components(factor, (("", len(factor), np.inf),)), dof, hessians


def _derivatives(function: VectorFunction, x: Array, u: Array) -> tuple[Array, Array]:
    """Return for each output uᵢ uⱼ ∂²f/∂xᵢ∂xⱼ and Σⱼ uᵢ uⱼ² ∂³f/∂xᵢ∂xⱼ²."""
    inputs, count = function.variables, len(x)
    seeds = [placeholder(output.shape) for output in function.outputs]
    directions = [placeholder(item.shape) for item in inputs]
    second = pushforward(pullback(function.outputs, seeds, inputs), inputs, directions)
    both = VectorFunction([*second, *pushforward(second, inputs, directions)], directions)
    hessians, third = np.empty((function.rows, count, count)), np.empty((function.rows, count))
    for row, seed in enumerate(np.eye(function.rows)):
        given = {**split(x[:, None], inputs), **split(seed[:, None], seeds)}
        values = both(np.diag(u), given)
        if not np.isfinite(values).all():
            values = both.with_exact_zeros(np.diag(u), given, [*seeds, *directions])
        hessians[row], third[row] = values[:count] * u[:, None], values[count:].sum(axis=1) * u
    return hessians, third
