"""The functions of `np.fft`. Each is one complex transform, between rearrangements of elements."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError
from bayesgum.graph.complex_quantity import ComplexQuantity, as_complex, is_complex
from bayesgum.graph.composites.complex_functions import takes_complex
from bayesgum.graph.composites.functions import move_axis, read_number
from bayesgum.graph.custom_op import CustomOp
from bayesgum.graph.quantity import Quantity, build, composite, describe, literal, with_unit
from bayesgum.units.unit import NUMBER

#: For each `norm`, the power of the length by which the forward transform is divided.
_POWERS = {None: 0.0, "backward": 0.0, "ortho": 0.5, "forward": 1.0}


@dataclass(frozen=True)
class Fourier(CustomOp):
    """The sums Σ z_j exp(∓2πi jk/n), with + if `is_inverse`, and without any factor 1/n.

    The last two axes hold the real and the imaginary part, and the n points.
    """

    is_inverse: bool
    stored_name = "fourier"
    label = "a Fourier transform"

    def evaluate(self, node: Quantity, arrays: list[Array]) -> Array:
        z = arrays[0][..., 0, :, :] + 1j * arrays[0][..., 1, :, :]
        z = np.fft.ifft(z, axis=-2, norm="forward") if self.is_inverse else np.fft.fft(z, axis=-2)
        return np.stack([z.real, z.imag], axis=-3)

    def pullback(self, node: Quantity, cotangent: Quantity, positions: list[int]) -> list[Quantity]:
        return [Fourier(not self.is_inverse).apply([cotangent], node.shape)]

    def count_separate(self, node: Quantity) -> int:
        return node.size // (2 * node.shape[-1])

    def to_data(self, writer: Any) -> dict[str, Any]:
        return {"inverse": self.is_inverse}

    @classmethod
    def from_data(cls, entry: dict[str, Any], reader: Any) -> Fourier:
        return cls(bool(entry["inverse"]))


def _transform(
    a: Any, n: Any, axis: int, norm: Any, *, inverse: bool, half_in: bool, half_out: bool
) -> Any:
    """Transform along one axis.

    With `half_in`, `a` is the first half of a Hermitian sequence, so the result is real. With
    `half_out`, `a` is real, so only the first half of the result is given.
    """
    z = as_complex(a)
    _check_arguments(z, norm)
    if half_out and is_complex(a):
        raise TypeError("the values must be real; for complex ones, use fft")
    given = np.moveaxis(z.real.positions(), axis, -1)
    count = given.shape[-1]
    length = read_number((2 * count - 2 if half_in else count) if n is None else n, "n")
    if length < 1 or length % 1:
        raise ValueError(f"the number of points is {length:g}, where 1 or more are due")
    k = np.arange(length := int(length))
    # At a frequency of zero or half the rate, a Hermitian sequence is real.
    signs = np.stack([np.ones(length), np.sign(length - 2 * k) * (k > 0)])
    source = np.minimum(k, length - k) if half_in else k
    positions = given[..., None, np.minimum(source, count - 1)] + np.array([[0], [z.size]])
    parts = build("concatenate", [with_unit(part, NUMBER) for part in z.parts], (2 * z.size,))
    parts = _multiply(parts.take_flat(positions), (source < count) * (signs if half_in else 1))
    sums = Fourier(inverse).apply([parts], parts.shape)
    # Those parts are made exactly zero, or their rounding error would pass for an uncertainty.
    factors = 1.0 if half_in or is_complex(a) else np.abs(signs)
    sums = _multiply(sums, factors / length ** (1 - _POWERS[norm] if inverse else _POWERS[norm]))
    end = length // 2 + 1 if half_out else length
    real, imag = (with_unit(move_axis(sums[..., i, :end], -1, axis), z.real.units) for i in (0, 1))
    return real if half_in else ComplexQuantity(real, imag)


def _multiply(x: Quantity, factors: Any) -> Quantity:
    return x if np.all(factors == 1) else build("multiply", [x, literal(factors)])


def _check_arguments(z: ComplexQuantity, norm: Any) -> None:
    if norm not in _POWERS:
        raise ValueError(f'norm is {norm!r}, where "backward", "ortho" or "forward" is due')
    if z.real.units.offset or z.real.units.reference:
        raise BayesGumError(
            f"a Fourier transform of {describe(*z.parts)}: values in {z.unit} have an arbitrary "
            "zero. Subtract a reference value first, such as their mean."
        )


def _define(name: str, **kind: bool) -> Any:
    def function(a: Any, n: Any = None, axis: int = -1, norm: Any = None) -> Any:
        return _transform(a, n, axis, norm, **kind)

    return takes_complex(composite(name)(function))


_fft = _define("fft", inverse=False, half_in=False, half_out=False)
_ifft = _define("ifft", inverse=True, half_in=False, half_out=False)
_rfft = _define("rfft", inverse=False, half_in=False, half_out=True)
_irfft = _define("irfft", inverse=True, half_in=True, half_out=False)
_define("hfft", inverse=False, half_in=True, half_out=False)
_define("ihfft", inverse=True, half_in=False, half_out=True)


def _transform_axes(
    of_last: Any,
    of_others: Any,
    default: Any,
    a: Any,
    s: Any = None,
    axes: Any = None,
    norm: Any = None,
) -> Any:
    """Transform along several axes, by one function for the last and another for the others."""
    if axes is None:
        axes = default or range(-(as_complex(a).ndim if s is None else len(s)), 0)
    lengths = [None] * len(axes) if s is None else [None if n == -1 else n for n in s]
    *others, last = zip(lengths, axes, strict=True)
    steps = [(of_last, *last), *((of_others, *other) for other in others)]
    for function, n, axis in steps[::-1] if of_last is _irfft else steps:
        a = function(a, n, axis, norm)
    return a


for _name, _functions in {
    "fft": (_fft, _fft),
    "ifft": (_ifft, _ifft),
    "rfft": (_rfft, _fft),
    "irfft": (_irfft, _ifft),
}.items():
    for _suffix, _axes in (("2", (-2, -1)), ("n", None)):
        takes_complex(
            composite(_name + _suffix)(functools.partial(_transform_axes, *_functions, _axes))
        )
