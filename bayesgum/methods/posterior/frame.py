"""Standardised variables z, in which the posterior is near a unit sphere about its main peak."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.estimates import inputs_of
from bayesgum.methods.posterior.modes import Mode
from bayesgum.methods.posterior.target import Target

_MOST_SCALES = 8


@dataclass(frozen=True, eq=False)
class Frame:
    """v = centre + root · (z ∘ exp(flare · z)).

    The width of fitted parameters grows with the noise scale, which makes a funnel. `flare`
    takes that out: it is zero but in the scales' columns of the other variables' rows, so the
    log Jacobian is the sum of flare · z. `root` may be a vector, for a diagonal matrix.
    """

    centre: Array
    root: Array
    flare: Array | None = None

    def variables(self, z: Array) -> tuple[Array, Array]:
        """v and the log Jacobian, up to a constant."""
        stretch = np.zeros((1, z.shape[1])) if self.flare is None else self.flare @ z
        with np.errstate(all="ignore"):
            z = z if self.flare is None else z * np.exp(stretch)
            shifts = self.root @ z if self.root.ndim == 2 else self.root[:, None] * z
        return self.centre[:, None] + shifts, stretch.sum(axis=0)


def frame_of(target: Target, modes: list[Mode]) -> Frame:
    mode, problem = modes[0], target.problem
    noise = inputs_of(observation.spread for observation in problem.observations)
    scales = problem.mask(noise) & target.is_logarithmic
    count = int(scales.sum())
    if len(modes) > 1 or mode.root.ndim == 1 or not 0 < count <= min(_MOST_SCALES, len(scales) - 1):
        return Frame(mode.v, mode.root)
    # Triangular with the scales first, so that the other variables' columns leave them alone.
    root = mode.root @ np.linalg.qr(mode.root[np.argsort(~scales, kind="stable")].T)[0]
    others, flare = root[:, count:], np.zeros(root.shape)
    with np.errstate(all="ignore"):
        for column in range(count):
            points = mode.v[:, None] + root[:, [column]] * np.array([-3, -1, 1, 3])
            curvature = target.second_order(points, others)[1]
            widths = -np.log(-np.einsum("ij,ijn->jn", others, curvature)) / 2
            slopes = np.diff(widths, axis=1) / 2
            steady = np.ptp(slopes, axis=1) < 0.3 * np.abs(slopes[:, 1])
            flare[count:, column] = np.where(steady, slopes[:, 1], 0.0)
    if not flare.any():
        return Frame(mode.v, mode.root)
    # Taking out the funnel moves the peak towards larger scales.
    shift = flare.sum(axis=0)
    shift /= 1 + np.abs(root[scales] @ shift).max()
    return Frame(mode.v + root @ shift, root * np.exp(flare @ shift), flare)
