"""Estimate unknown noise scales from the residuals, by restricted maximum likelihood.

For one scale this is the familiar s² = Σ r²/(n − p).
"""

from __future__ import annotations

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.estimates import inputs_of
from bayesgum.engine.evaluation import Feed
from bayesgum.engine.vector_function import VectorFunction
from bayesgum.errors import BayesGumError, NotApplicableError, listing
from bayesgum.methods.gum.problem import FitProblem
from bayesgum.model.canonical import elements_of

#: A u is proportional to a scale if it follows each of these factors to within the tolerance. The
#: extreme ones reveal a small added term, as in hypot(s, u).
_TEST_FACTORS = (2.0, 1e-6, 1e6)
_PROPORTIONALITY_TOLERANCE = 1e-9
#: Fewer degrees of freedom than this are the rounding error of none.
_MIN_DOF = 1e-3
#: Beside adjusted inputs, a small scale's degrees of freedom go as its square. One that falls
#: towards zero is held where they are this many, so that it adds nothing visible to any u.
_DOF_OF_ZERO = 1e-5
#: Below this many the scale's estimate is rounding error, as after a start that is far too small.
_UNRESOLVED_DOF = 1e-10
#: Such a scale is multiplied by this, and one without any residuals is divided by it.
_LEAP = 100.0


class NoiseScales:
    """The unknown noise scales of a fit, and the readings that tell of each.

    `scale_index` gives for each reading the scale to which its u is proportional, or −1 for none.
    `others` holds the values of all inputs but the scales. A scale `may_vanish` if it is the only
    one, and adjusted inputs could explain every residual without it, as with errors in x.
    """

    def __init__(self, problem: FitProblem, scales: Array, others: Feed) -> None:
        self.names = elements_of(problem.scales)
        self.scale_index = self._find_scale_index(problem.noise, scales, others)
        observed, spare = problem.sample_sds, problem.readings - problem.free
        is_alone = len(self.names) == 1 and not observed and (self.scale_index == 0).all()
        self.may_vanish = bool(is_alone and problem.free and 0 < spare <= len(problem.adjusted.u))
        self._predict_sds = VectorFunction(
            [o.for_each_value(o.prediction) for o in observed], problem.scales
        )
        self._sd_scale_index = self._find_scale_index(self._predict_sds, scales, others)
        self._sds = np.concatenate([[], *(o.values.ravel() for o in observed)])
        self._sd_dof = np.concatenate(
            [[], *(o.for_each_value(o.dof).detail.ravel() for o in observed)]
        )
        foreign = set(inputs_of(self._predict_sds.outputs)) - set(problem.scales)
        if foreign or (self._sd_scale_index < 0).any():
            raise NotApplicableError(
                "least squares takes observed standard deviations only of an unknown noise scale "
                "that is in no other prediction. Use posterior."
            )

    def reestimate(
        self, scales: Array, residuals: Array, leverages: Array, is_exact: bool
    ) -> tuple[Array, Array, Array]:
        """Return better scales and their degrees of freedom, from a fit weighted by `scales`.

        `is_exact` says that all the residuals are only rounding error.
        The third array is false where the estimate is really zero, which cannot serve as a weight.
        """
        if not len(scales):
            return scales, scales, np.ones(0, dtype=bool)
        count = len(self.scale_index)
        dof = self._sum_by_scale(1 - leverages[:count], self._sd_dof)
        of_sds = self._sd_dof * (self._sds / self._predict_sds(scales[:, None])[:, 0]) ** 2
        squares = self._sum_by_scale(residuals[:count] ** 2, of_sds)
        if self.may_vanish:
            return _reestimate_beside_adjusted(scales, squares, dof, is_exact)
        if len(undetermined := np.flatnonzero(dof < _MIN_DOF)):
            raise BayesGumError(
                f"{listing(self.names[i] for i in undetermined)}: the fit leaves no scatter to "
                "estimate this scale from. Add readings, or give u a value or a prior."
            )
        new = scales * np.sqrt(squares / dof)
        return np.where(new > 0, new, scales), dof, new > 0

    def _find_scale_index(self, function: VectorFunction, scales: Array, others: Feed) -> Array:
        """Vary each scale in turn, to find which one each row of `function` is proportional to."""
        found = np.full(function.rows, -1)
        if not function.rows or not len(scales):
            return found
        before = function(scales[:, None], others)[:, 0]
        for index in range(len(scales)):
            for factor in _TEST_FACTORS:
                changed = scales * np.where(np.arange(len(scales)) == index, factor, 1)
                ratio = function(changed[:, None], others)[:, 0] / before
                follows = np.abs(ratio / factor - 1) < _PROPORTIONALITY_TOLERANCE
                follows_only_this = np.isin(found[follows], (-1, index)).all()
                if not ((follows | (ratio == 1)).all() and follows_only_this):
                    raise NotApplicableError(
                        f"least squares can estimate {self.names[index]} only if each u is "
                        "proportional to one unknown scale; here it is a further layer of "
                        "variation, as in a hierarchy. Use posterior."
                    )
                found[follows] = index
        return found

    def _sum_by_scale(self, of_readings: Array, of_sds: Array) -> Array:
        """Add up, for each scale, the terms of its readings and of its observed deviations."""
        index = np.concatenate([self.scale_index, self._sd_scale_index]) + 1
        terms = np.concatenate([of_readings, of_sds])
        return np.bincount(index, terms, len(self.names) + 1)[1:]


def _reestimate_beside_adjusted(
    scale: Array, squares: Array, dof: Array, is_exact: bool
) -> tuple[Array, Array, Array]:
    """Do the work of `NoiseScales.reestimate` for one scale whose estimate may be zero."""
    has_scatter = np.ones(1, dtype=bool)
    if dof[0] < _UNRESOLVED_DOF:
        return scale * _LEAP, np.ones(1), has_scatter
    ratio = np.sqrt(squares / dof)
    if dof[0] < _MIN_DOF and ratio[0] < 1:
        is_held = dof[0] < 2 * _DOF_OF_ZERO
        return scale * (1 if is_held else np.sqrt(_DOF_OF_ZERO / dof)), np.ones(1), ~has_scatter
    # Exact readings give a ratio of rounding error, which would leap past all resolution.
    return scale * (1 / _LEAP if is_exact else ratio), dof, has_scatter


def extrapolate_scales(first: Array, second: Array, third: Array) -> Array:
    """Leap ahead of three successive estimates that converge slowly, by Aitken's Δ² process."""
    step, last = np.log(second / first), np.log(third / second)
    with np.errstate(all="ignore"):
        rate = last / step
        ahead = np.where(rate < 1, last * rate / (1 - rate), np.sign(last))
    return np.asarray(third * np.exp(np.clip(np.nan_to_num(ahead), -1, 1)))
