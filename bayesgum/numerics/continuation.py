"""Keep roots on one branch, by predictor-corrector continuation in the equations' parameters.

Newton's method finds a root, but where a trial's parameters are far from those of the start it
may find another branch's. Continuation moves the parameters along a straight line in short steps,
and the root with them. It costs more, so it is used only for roots that fail a test of our own:
within a branch det J keeps its sign, and the root's path stays near the chord of a short step.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.numerics.newton import solve_with_determinant

#: Takes x and the parameters' arrays. All have trials last, or one value for all trials.
Equations = Callable[[Array, Sequence[Array]], Array]

#: A step is short if det J changes by less than this factor for each equation, and if the path
#: misses the chord by less than this share of the chord's length.
_MAX_SLOPE_RATIO, _MAX_MISS = 3.0, 0.3
#: Where along the chord that is tested. A period of the equations never fits the golden section.
_TESTED_SHARE = 0.382
#: A leap over many periods passes that test, so the whole chord must also follow the path's
#: tangent, to within this share. The tangent is taken over this much of the way.
_MAX_TURN, _TANGENT_SHARE = 0.5, 1e-5
#: A path is straight if its first tangent leads this near to the root, as a share of the chord.
_MAX_BEND = 0.02
#: Where the path turns back, a chord has no length. It counts as this share of the whole way.
_MIN_CHORD = 1e-3
#: Each step gets so many Newton corrections. The last must be below this share of the step.
_CORRECTIONS, _MAX_LAST_CORRECTION = 3, 0.01
#: The branch is taken to end, as at a fold, after so many steps or at a step this short.
_MAX_STEPS, _MIN_STEP = 150, 1e-10
#: Two roots are the same if they differ by less than this share of the whole way.
_SAME_ROOT = 1e-6
#: A distance below this share of x is rounding error.
_ROUNDING = 1e-14


class _Slope(NamedTuple):
    """The logarithm of |det J|, and the sign of det J."""

    log: Array
    sign: Array

    def is_like(self, other: _Slope, equations: int) -> Any:
        is_near = np.abs(self.log - other.log) < equations * np.log(_MAX_SLOPE_RATIO)
        return is_near & (self.sign == other.sign)


def _select(array: Array, trials: Any) -> Array:
    return array if trials is None or array.shape[-1] == 1 else array.take(trials, axis=-1)


class _Homotopy:
    """Equations that `origin` solves at t = 0, and that are each trial's own at t = 1."""

    def __init__(
        self,
        equations: tuple[Equations, Equations],
        origin: Array,
        before: Sequence[Array],
        after: Sequence[Array],
    ) -> None:
        self._residual, self._jacobian = equations
        self._parameters = list(zip(before, after, strict=True))
        self._offset, jacobian = (function(origin, before) for function in equations)
        self.first_jacobian = jacobian
        self.slope = _Slope(*solve_with_determinant(jacobian, self._offset)[1:])
        # Weigh each variable by its effect on the equations, so that units do not matter.
        terms = np.abs(jacobian * np.where(origin != 0, origin, 1))
        self._weights = (np.abs(jacobian) / terms.max(axis=1, keepdims=True)).max(axis=0)

    def length(self, x: Array, trials: Any) -> Array:
        """Return the weighted maximum norm of each column."""
        return np.asarray(np.abs(x * _select(self._weights, trials)).max(axis=0))

    def jacobian(self, x: Array, t: Any, trials: Any) -> Array:
        return self._jacobian(x, self._parameters_at(t, trials))

    def newton_step(self, jacobian: Array, x: Array, t: Any, trials: Any) -> tuple[Array, _Slope]:
        """Return what to subtract from `x`, and the slope of the `jacobian`."""
        r = self._residual(x, self._parameters_at(t, trials))
        step, *slope = solve_with_determinant(jacobian, r - (1 - t) * _select(self._offset, trials))
        return step, _Slope(*slope)

    def _parameters_at(self, t: Any, trials: Any) -> list[Array]:
        values = []
        for before, after in self._parameters:
            end = _select(after, trials)
            is_end = before is after or (np.ndim(t) == 0 and t == 1)
            values.append(end if is_end else end + (1 - t) * (_select(before, trials) - end))
        return values


@np.errstate(all="ignore")
def keep_to_branch(
    equations: tuple[Equations, Equations],
    origin: Array,
    before: Sequence[Array],
    after: Sequence[Array],
    roots: Array,
) -> Array:
    """Replace those `roots`, of shape (variable, trial), that are not on the branch of `origin`.

    `equations` gives the residual and its Jacobian. `origin` belongs to the parameters `before`,
    and the roots to those `after`. If `origin` is only a start, its residual is taken away along
    the path, which is Newton's homotopy. A root stays if the branch ends before it gets there.
    """
    path, chord = _Homotopy(equations, origin, before, after), roots - origin
    inside = origin + _TESTED_SHARE * chord
    miss, slope = path.newton_step(path.jacobian(roots, 1, None), inside, _TESTED_SHARE, None)
    length, rounding = path.length(chord, None), _ROUNDING * path.length(origin, None)
    is_near = slope.is_like(path.slope, len(roots))
    is_near = is_near & (path.length(miss, None) <= _MAX_MISS * length + rounding)
    starts = np.broadcast_to(origin, roots.shape)
    bend = path.newton_step(path.first_jacobian, starts, 1, None)[0] + chord
    # Rounding in the equations can swamp the short step below. A straight path needs no such test.
    if not (is_straight := path.length(bend, None) <= _MAX_BEND * length).all():
        nearby = origin + _TANGENT_SHARE * chord
        turn = path.newton_step(path.first_jacobian, nearby, _TANGENT_SHARE, None)[0]
        follows = path.length(turn, None) <= _MAX_TURN * _TANGENT_SHARE * length + rounding
        is_near &= is_straight | follows
    doubted = np.flatnonzero(~is_near & np.isfinite(roots[0]) & np.isfinite(path.slope.log))
    if not len(doubted):
        return roots
    starts = starts[:, doubted]
    ends = _track(path, starts, doubted)
    tolerance = _SAME_ROOT * path.length(ends - starts, doubted)
    tolerance += _ROUNDING * path.length(ends, doubted)
    differs = path.length(ends - roots[:, doubted], doubted) > tolerance
    roots = roots.copy()
    roots[:, doubted[differs]] = ends[:, differs]
    return roots


def _track(path: _Homotopy, starts: Array, trials: Array) -> Array:
    """Follow each trial's path from t = 0 to 1. Return the roots, or NaN where the branch ends."""
    count = len(trials)
    x, velocity = starts.copy(), np.zeros(starts.shape)
    slopes = np.array([np.broadcast_to(_select(part, trials), count) for part in path.slope])
    reached, stride, active = np.zeros(count), np.full(count, 0.5), np.arange(count)
    for _ in range(_MAX_STEPS):
        own, here, t = trials[active], x[:, active], reached[active]
        new_t = np.minimum(t + stride[active], 1.0)
        new = here + velocity[:, active] * (new_t - t)
        accepted, before = np.ones(len(active), dtype=bool), _Slope(*slopes[:, active])
        for _ in range(_CORRECTIONS):
            jacobian = path.jacobian(new, new_t, own)
            last, slope = path.newton_step(jacobian, new, new_t, own)
            accepted &= slope.is_like(before, len(x))
            new = new - last
        inside = here + _TESTED_SHARE * (new - here), t + _TESTED_SHARE * (new_t - t)
        miss = path.newton_step(jacobian, *inside, own)[0]
        chord, rounding = path.length(new - here, own), _ROUNDING * path.length(here, own)
        longer = np.maximum(chord, _MIN_CHORD * path.length(here - starts[:, active], own))
        accepted &= path.length(last, own) <= _MAX_LAST_CORRECTION * chord + rounding
        accepted &= path.length(miss, own) <= _MAX_MISS * longer + rounding
        moved = active[accepted]
        velocity[:, moved] = ((new - here) / (new_t - t))[:, accepted]
        x[:, moved], reached[moved] = new[:, accepted], new_t[accepted]
        slopes[:, moved] = np.array(slope)[:, accepted]
        stride[active] = (new_t - t) * np.where(accepted, 2.0, 0.25)
        active = active[(reached[active] < 1) & (stride[active] > _MIN_STEP)]
        if not len(active):
            break
    ends = np.full(x.shape, np.nan)
    if len(arrived := np.flatnonzero(reached == 1)):
        x, own = x[:, arrived], trials[arrived]
        for _ in range(_CORRECTIONS):
            x = x - path.newton_step(path.jacobian(x, 1, own), x, 1, own)[0]
        ends[:, arrived] = x
    return ends
