"""Choose among minima that differ only in sign, such as a peak's width w and −w."""

from __future__ import annotations

import itertools

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.evaluation import Feed
from bayesgum.methods.gum.problem import FitProblem
from bayesgum.methods.gum.starts import support_limits
from bayesgum.numerics.factorisation import row_norms

#: So many sets of signs are tried at most: all of them for up to six unknowns.
_MAX_REFLECTIONS = 63
#: A reflection is a symmetry if it changes the residuals by less than this share of what halving
#: the same unknowns does.
_SYMMETRY_TOLERANCE = 1e-9


@np.errstate(all="ignore")
def reflect_towards_start(problem: FitProblem, x: Array, given: Feed) -> Array:
    """Give the unknowns the signs of their starts, as far as that changes no prediction.

    A minimiser may pass through zero on its way, and end at the mirror image of what was meant.
    """
    if problem.residuals.is_linear:
        return x
    low, high = (limit[:, 0] for limit in support_limits(problem.unknowns))
    mirrored, start = -x[: problem.free], problem.start()[0][: problem.free]
    crossed = np.flatnonzero((mirrored * np.sign(start) > 0) & (low < mirrored) & (mirrored < high))
    while len(crossed):
        # All at once, since some symmetries need that; then from the smallest sets upwards.
        smaller = (s for n in range(1, len(crossed)) for s in itertools.combinations(crossed, n))
        sets = [tuple(crossed), *itertools.islice(smaller, _MAX_REFLECTIONS - 1)]
        flips = np.array([np.isin(np.arange(len(x)), chosen) for chosen in sets]).T
        r = problem.residuals(x[:, None], given)
        reflected, halved = (
            row_norms((problem.residuals(x[:, None] * np.where(flips, k, 1), given) - r).T)
            for k in (-1, 0.5)
        )
        if not len(symmetric := np.flatnonzero(reflected < _SYMMETRY_TOLERANCE * halved)):
            break
        x = np.where(flips[:, symmetric[0]], -x, x)
        crossed = np.setdiff1d(crossed, sets[symmetric[0]])
    return x
