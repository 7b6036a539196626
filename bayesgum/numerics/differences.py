"""Sensitivities of a function that can only be called (Cox, Forbes, Harris and Matthews, 2011)."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError

_EPS = np.finfo(float).eps
_PROBING = threading.Lock()
_STENCIL, _BETWEEN = np.array([-2, -1, 1, 2]), np.array([-1.4142136, 0.618034])
_CUBIC = np.vander(_BETWEEN, 4) @ np.linalg.inv(np.vander(_STENCIL))


class Sensitivities:
    """The Jacobian of `function` in one of its operands. Arrays have their trials first."""

    def __init__(
        self, function: Callable[[list[Any]], Any], position: int, spread: Array, analytic: bool
    ) -> None:
        self._function, self._position, self._spread = function, position, spread.ravel()
        self._analytic: bool | None = None if analytic else False

    def __call__(self, arrays: list[Array]) -> Array:
        columns = [self._column(arrays, index) for index in range(len(self._spread))]
        return np.stack(columns, axis=-1)

    def _at(self, arrays: list[Array], index: int, values: Any) -> Any:
        """The flattened results, with one element of the operand set to `values`."""
        moved = arrays[self._position].astype(values.dtype, order="C")
        moved.reshape(len(moved), -1)[:, index] = values
        changed = [moved if i == self._position else x for i, x in enumerate(arrays)]
        return self._function(changed).reshape(len(moved), -1)

    def _column(self, arrays: list[Array], index: int) -> Array:
        x = arrays[self._position].reshape(len(arrays[0]), -1)[:, index]
        spread = self._spread[index]
        step = spread / 32 if spread else 1e-6 * np.where(x != 0, np.abs(x), 1.0)
        # A power of two above the spacing of floats, so that x ± step is exact.
        step = 2.0 ** np.floor(np.log2(np.maximum(step, 256 * np.spacing(np.abs(x)))))
        f = self._around(arrays, index, x, step)
        slope, noise, bend = _differences(f, step)
        agrees, exact = np.False_, np.full(slope.shape, np.nan)
        if self._analytic is not False:
            exact = self._complex_step(arrays, index, x, step * 2.0**-30)
            agrees = np.abs(exact - slope) <= 4 * noise + bend + 1e-9 * np.abs(slope)
            if agrees.all():
                return exact
        exact = np.where(agrees, exact, self._clear_of_scatter(arrays, index, x, step, f))
        slope, noise = np.where(np.isnan(exact), slope, exact), np.where(np.isnan(exact), noise, 0)
        # Where rounding dominates, a longer step is better for as long as it gives the same slope.
        for factor in (2**6, 2**12, 2**18):
            if not (noise > 1e-8 * np.abs(slope)).any():
                break
            try:
                f = self._around(arrays, index, x, step * factor)
            except BayesGumError:  # So far from the estimate, the function need not be defined.
                break
            longer, less, bend = _differences(f, step * factor)
            better = (np.abs(longer - slope) <= 2 * noise) & (bend < noise)
            slope, noise = np.where(better, longer, slope), np.where(better, less, 0.0)
        return slope

    def _around(
        self, arrays: list[Array], index: int, x: Array, step: Array, multiples: Array = _STENCIL
    ) -> Array:
        return np.array([self._at(arrays, index, x + multiple * step) for multiple in multiples])

    def _clear_of_scatter(
        self, arrays: list[Array], index: int, x: Array, step: Array, f: Array
    ) -> Array:
        """Slopes from another step, for the results that look smooth only there; NaN for the rest.

        That is a shorter one for a function with fine detail, and a longer one for a function that
        rounds its results or has few digits.
        """

        def scatter(step: Array, f: Array) -> Any:
            """How far other results lie from the cubic through these, as a share of their range."""
            between = self._around(arrays, index, x, step, _BETWEEN)
            miss = np.abs(between - f[0] - np.tensordot(_CUBIC, f - f[0], 1)).max(axis=0)
            change = np.ptp(f, axis=0)
            return np.where(change > 0, miss / np.where(change > 0, change, 1), np.inf)

        before = least = scatter(step, f)
        slopes, flat, ragged = np.full(least.shape, np.nan), np.isinf(least), least > 1e-4
        open_ = ragged & ~flat
        # No change may be rounding too, if others show it or no spread has set the step.
        suspect = open_.any(axis=1) | (flat.all(axis=1) & (not self._spread[index]))
        ragged &= suspect[:, None]
        for shorter in (step / 8**power for power in range(1, 5)):
            if not (open_ := open_ & (shorter >= 16 * np.spacing(np.abs(x)))[:, None]).any():
                break
            now = scatter(shorter, found := self._around(arrays, index, x, shorter))
            # Curvature's share falls as the cube of the step. Rounding's grows, or vanishes.
            curved = open_ & (now < before / 64) & (now > before / 8192)
            slopes = np.where(curved, _differences(found, shorter)[0], slopes)
            ragged, before = ragged & ~curved, now
            open_ &= np.isfinite(now) & (now > np.where(curved, 1e-6, 1e-3))
        for longer in (step * 2**6, step * 2**12):
            if not (ragged := ragged & (least > 1e-4)).any():
                break
            try:
                now = scatter(longer, found := self._around(arrays, index, x, longer))
            except BayesGumError:
                break
            better = ragged & (now < np.minimum(least / 4, 0.05))
            slopes = np.where(better, _differences(found, longer)[0], slopes)
            least = np.where(better, now, least)
        return slopes

    def _complex_step(self, arrays: list[Array], index: int, x: Array, step: Array) -> Any:
        try:
            if self._analytic:
                return self._at(arrays, index, x + 1j * step).imag / step[:, None]
            with _PROBING, warnings.catch_warnings():
                warnings.simplefilter("error", np.exceptions.ComplexWarning)
                exact = self._at(arrays, index, x + 1j * step).imag / step[:, None]
        except Exception:  # A function may refuse complex numbers in any way.
            exact = np.zeros(1)
        self._analytic = bool(exact.any())
        return exact if self._analytic else np.nan


def _differences(f: Array, step: Array) -> tuple[Array, Array, Array]:
    """The five-point slope, its rounding error, and its distance from the three-point one."""
    near, far = (f[2] - f[1]) / (2 * step[:, None]), (f[3] - f[0]) / (4 * step[:, None])
    noise = 2 * _EPS * np.abs(f).max(axis=0) / step[:, None]
    return near + (near - far) / 3, noise, np.abs(near - far) / 3
