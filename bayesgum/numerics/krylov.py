"""Krylov subspaces, in which a symmetric matrix that is too large to form can be examined."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bayesgum._util.arrays import Array

#: The subspace is complete once less than this share of a new vector lies outside it.
_MIN_NEW_SHARE = 1e-8


def span_krylov(times: Callable[[Array], Array], start: Array, count: int) -> Array:
    """Return up to `count` orthonormal columns that span v, A v, A² v, ... (Lanczos 1950).

    `times` multiplies a column by A, and v is the vector `start`. Within this subspace, A has
    nearly its extreme eigenvalues, and a smooth function f has nearly its value of vᵀ f(A) v.
    """
    basis = (start / np.linalg.norm(start))[:, None]
    while basis.shape[1] < count:
        whole = new = times(basis[:, -1:])
        for _ in range(2):  # The second pass removes the first's rounding.
            new = new - basis @ (basis.T @ new)
        if not (length := np.linalg.norm(new)) > _MIN_NEW_SHARE * np.linalg.norm(whole):
            break
        basis = np.hstack([basis, new / length])
    return basis
