"""Numerical derivatives of a function that can only be called.

The complex step (Cox, Forbes, Harris and Matthews 2011) is exact to rounding, but is silently wrong
for a function that is not analytic. So it is used only where five-point central differences confirm
it. The search for another step, where the function is not smooth at the first, is our own.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.process_state import filter_warnings
from bayesgum.errors import BayesGumError

_EPS = np.finfo(float).eps

# The first step is this share of the operand's spread; without a spread, this share of its size.
_SPREAD_STEP, _RELATIVE_STEP = 1 / 32, 1e-6
# The least first step, and the least shortened one, in spacings of floating point.
_MIN_FIRST_STEP, _MIN_STEP = 256, 16
# The imaginary step over the real one: so small that its square is lost in rounding.
_COMPLEX_STEP = 2.0**-30
# The complex step may differ from the differences by this, relatively, beyond their own errors.
_AGREEMENT = 1e-9
# Where the relative rounding error of a derivative is above this, these longer steps are tried.
_MAX_ROUNDING, _LONGER_STEPS = 1e-8, (2**6, 2**12, 2**18)

# The points of the differences, in steps. The function is smooth there if, at two further points,
# it lies on the cubic through those four. They are irrational, so as to miss any grid of rounding.
_STENCIL, _CHECK_POINTS = np.array([-2, -1, 1, 2]), np.array([-1.4142136, 0.618034])
_CUBIC = np.vander(_CHECK_POINTS, 4) @ np.linalg.inv(np.vander(_STENCIL))
# Roughness is the miss at the check points over the range of the results. Above this, the
# derivative may be wrong in its fourth digit, and another step is sought.
_ROUGH = 1e-4
# A step 8 times shorter divides roughness by about 8³ if curvature causes it. If rounding does,
# roughness grows or vanishes. These are the least and greatest factors that count as curvature.
_CURVATURE_FALL = 64, 8192
# Shortening ends at this roughness where curvature was found, and at the second elsewhere.
_SMOOTH_IF_CURVED, _SMOOTH_OTHERWISE = 1e-6, 1e-3
# A longer step is taken if it divides roughness by the first number and brings it below the second.
_MIN_GAIN, _MAX_ROUGHNESS = 4, 0.05


class Sensitivities:
    """The Jacobian of `function` with respect to its operand at `position`.

    Arrays have their trials first. `spread` is that operand's rough u, or zero if none is known.
    The complex step is tried only if the function may be `analytic`.
    """

    def __init__(
        self, function: Callable[[list[Any]], Any], position: int, spread: Array, analytic: bool
    ) -> None:
        self._function, self._position, self._spread = function, position, spread.ravel()
        # None until the function has been tried with a complex number.
        self._analytic: bool | None = None if analytic else False

    def __call__(self, arrays: list[Array]) -> Array:
        """Return the Jacobian, with the shape (trials, results, elements of the operand)."""
        columns = [self._column(arrays, index) for index in range(len(self._spread))]
        return np.stack(columns, axis=-1)

    def _at(self, arrays: list[Array], index: int, values: Any) -> Any:
        """Return the flattened results, with one element of the operand set to `values`."""
        moved = arrays[self._position].astype(values.dtype, order="C")
        moved.reshape(len(moved), -1)[:, index] = values
        changed = [moved if i == self._position else x for i, x in enumerate(arrays)]
        return self._function(changed).reshape(len(moved), -1)

    def _around(
        self, arrays: list[Array], index: int, x: Array, step: Array, multiples: Array = _STENCIL
    ) -> Array:
        """Return the results at these `multiples` of the step from x, along a new first axis."""
        return np.array([self._at(arrays, index, x + multiple * step) for multiple in multiples])

    def _column(self, arrays: list[Array], index: int) -> Array:
        """Return the derivatives with respect to one element of the operand."""
        x = arrays[self._position].reshape(len(arrays[0]), -1)[:, index]
        spread = self._spread[index]
        step = _SPREAD_STEP * spread if spread else _RELATIVE_STEP * np.where(x != 0, abs(x), 1.0)
        # A power of two above the spacing of floats, so that x ± step is exact.
        step = 2.0 ** np.floor(np.log2(np.maximum(step, _MIN_FIRST_STEP * np.spacing(abs(x)))))
        f = self._around(arrays, index, x, step)
        slope, rounding, truncation = _differences(f, step)
        agrees, exact = np.False_, np.full(slope.shape, np.nan)
        if self._analytic is not False:
            exact = self._complex_step(arrays, index, x, step * _COMPLEX_STEP)
            agrees = abs(exact - slope) <= 4 * rounding + truncation + _AGREEMENT * abs(slope)
            if agrees.all():
                return exact
        better = np.where(agrees, exact, self._slopes_where_rough(arrays, index, x, step, f))
        kept = np.isnan(better)
        slope, rounding = np.where(kept, slope, better), np.where(kept, rounding, 0)
        # Where rounding dominates, a longer step is better for as long as it gives the same slope.
        for factor in _LONGER_STEPS:
            if not (rounding > _MAX_ROUNDING * abs(slope)).any():
                break
            try:
                f = self._around(arrays, index, x, step * factor)
            except BayesGumError:  # So far from the estimate, the function need not be defined.
                break
            new_slope, new_rounding, truncation = _differences(f, step * factor)
            same = (abs(new_slope - slope) <= 2 * rounding) & (truncation < rounding)
            slope, rounding = np.where(same, new_slope, slope), np.where(same, new_rounding, 0.0)
        return slope

    def _slopes_where_rough(
        self, arrays: list[Array], index: int, x: Array, step: Array, f: Array
    ) -> Array:
        """Return slopes from another step for the results that are rough at `step`; else NaN.

        A function with fine detail needs a shorter step. One that rounds its results, or has few
        digits, needs a longer one.
        """

        def roughness(step: Array, f: Array) -> Any:
            checks = self._around(arrays, index, x, step, _CHECK_POINTS)
            miss = np.abs(checks - f[0] - np.tensordot(_CUBIC, f - f[0], 1)).max(axis=0)
            change = np.ptp(f, axis=0)
            return np.where(change > 0, miss / np.where(change > 0, change, 1), np.inf)

        previous = lowest = roughness(step, f)
        slopes, flat, rough = np.full(lowest.shape, np.nan), np.isinf(lowest), lowest > _ROUGH
        shorten = rough & ~flat
        # No change at all may be rounding too, if other results show it or no spread set the step.
        suspect = shorten.any(axis=1) | (flat.all(axis=1) & (not self._spread[index]))
        lengthen = rough & suspect[:, None]
        for shorter in (step / 8**power for power in range(1, 5)):
            shorten &= (shorter >= _MIN_STEP * np.spacing(abs(x)))[:, None]
            if not shorten.any():
                break
            now = roughness(shorter, f := self._around(arrays, index, x, shorter))
            least_fall, greatest_fall = _CURVATURE_FALL
            curved = shorten & (now < previous / least_fall) & (now > previous / greatest_fall)
            slopes = np.where(curved, _differences(f, shorter)[0], slopes)
            lengthen, previous = lengthen & ~curved, now
            smooth = np.where(curved, _SMOOTH_IF_CURVED, _SMOOTH_OTHERWISE)
            shorten &= np.isfinite(now) & (now > smooth)
        for longer in (step * factor for factor in _LONGER_STEPS[:2]):
            lengthen &= lowest > _ROUGH
            if not lengthen.any():
                break
            try:
                now = roughness(longer, f := self._around(arrays, index, x, longer))
            except BayesGumError:
                break
            better = lengthen & (now < np.minimum(lowest / _MIN_GAIN, _MAX_ROUGHNESS))
            slopes = np.where(better, _differences(f, longer)[0], slopes)
            lowest = np.where(better, now, lowest)
        return slopes

    def _complex_step(self, arrays: list[Array], index: int, x: Array, step: Array) -> Any:
        """Return Im f(x + i step) / step, or NaN if the function drops or refuses complex parts."""
        try:
            if self._analytic:
                return self._at(arrays, index, x + 1j * step).imag / step[:, None]
            with filter_warnings("error", np.exceptions.ComplexWarning):
                exact = self._at(arrays, index, x + 1j * step).imag / step[:, None]
        except Exception:  # A function may refuse complex numbers in any way.
            exact = np.zeros(1)
        self._analytic = bool(exact.any())
        return exact if self._analytic else np.nan


def _differences(f: Array, step: Array) -> tuple[Array, Array, Array]:
    """Return the five-point slope, its rounding error, and a bound on its truncation error."""
    near, far = (f[2] - f[1]) / (2 * step[:, None]), (f[3] - f[0]) / (4 * step[:, None])
    rounding = 2 * _EPS * np.abs(f).max(axis=0) / step[:, None]
    return near + (near - far) / 3, rounding, np.abs(near - far) / 3
