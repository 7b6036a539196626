"""Inputs made from data: repeated readings, samples, or a distribution built elsewhere."""

from __future__ import annotations

import math
from typing import Any, Unpack

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions import Samples, StudentT
from bayesgum.distributions.base import FixedFamily
from bayesgum.distributions.supplied import RandomVariable, wrap_frozen
from bayesgum.graph.input import Input
from bayesgum.graph.values import exact_values
from bayesgum.model.circular_readings import check_repeats, join_readings
from bayesgum.model.inputs.declaration import Declaration, Options, TypeBOptions, constructor
from bayesgum.model.inputs.outliers import check_outliers
from bayesgum.model.pairing import Notes

# Readings are called correlated if the lag-1 coefficient is large enough to change u by a tenth,
# and lies this many standard errors from what independent readings give.
_MIN_AUTOCORRELATION, _STANDARD_ERRORS = 0.1, 3
# With fewer samples than this, each tail of a 95 % interval rests on one or two of them.
_MIN_SAMPLES = 100


def read_series(new: Declaration, values: Any, key: str = "values") -> Array:
    """Read a vector of two or more exact numbers, in the input's unit."""
    numbers = exact_values(values, new.unit, f"{new.name}: {key}")
    new.record(key, values)
    if numbers.ndim != 1 or len(numbers) < 2:
        found = f"has shape {numbers.shape}" if numbers.ndim > 1 else "holds one number"
        raise new.error(
            f"{key} {found}. Give a plain list of two or more; for one value with a known "
            "uncertainty, use normal."
        )
    return numbers


def summarise_readings(new: Declaration, values: Any) -> tuple[float, Array, Notes]:
    """Read repeated readings. Return their mean, their deviations from it, and any warnings."""
    as_read = new.readings = read_series(new, values)
    numbers = join_readings(as_read, new.unit)
    # Shift first, so that readings of 1e7 that differ in the first decimal keep their digits.
    shifted = numbers - numbers[0]
    deviations = shifted - shifted.mean()
    notes = (
        check_outliers(new.name, as_read, repeats=False)  # Joining angles would hide a code.
        or check_repeats(new.name, numbers, new.unit)
        or check_outliers(new.name, numbers)
        or check_readings(new.name, deviations)
    )
    return float(numbers[0] + shifted.mean()), deviations, notes


def check_readings(name: str, deviations: Array) -> list[tuple[str, str]]:
    """Return a warning, as (code, message), if s/√n may misstate the uncertainty of the mean."""
    n = len(deviations)
    if not deviations.any():
        message = (
            f"{name}: the readings are all equal, so their type A uncertainty is zero. Add the "
            "instrument's resolution to them, as a rectangular input about zero."
        )
        return [("identical_readings", message)]
    z = deviations / np.abs(deviations).max()
    r = float(z[1:] @ z[:-1] / (z @ z))
    if abs(r) > _MIN_AUTOCORRELATION and abs(r + 1 / n) > _STANDARD_ERRORS / math.sqrt(n):
        message = (
            f"{name}: successive readings are correlated (lag-1 coefficient {r:.2f}), so s/√n "
            f"{'understates' if r > 0 else 'misstates'} the uncertainty of their mean. Remove "
            "drift, space the readings further apart, or give the means of long runs."
        )
        return [("autocorrelation", message)]
    return []


@constructor
def readings(name: str, values: Any, **options: Unpack[Options]) -> Input:
    """Declare the mean of repeated readings, by a type A evaluation (GUM 4.2).

    Its distribution is the t with n − 1 degrees of freedom and the scale s/√n (JCGM 101, 6.4.9).
    Results warn if the readings are all equal, are correlated with their neighbours, or include a
    gross error such as a meter's overload code. Readings in a unit of angle may lie on both sides
    of 0° or of ±180°.

    Parameters
    ----------
    $name
    values : array_like
        Two or more readings, in the order in which they were taken.
    $options

    $returns

    Examples
    --------
    >>> import bayesgum as bg
    >>> V = bg.readings("V", [5.007, 4.994, 5.005, 4.990, 4.999], unit="V")
    >>> bg.gum(bg.Model({"V": V}))["V"]
    V = 4.9990 V, u = 0.0032 V
    """
    new = Declaration("readings", name, options, values)
    mean, deviations, notes = summarise_readings(new, values)
    n = len(deviations)
    scale = math.hypot(*deviations) / math.sqrt(n * (n - 1))
    return new.make(StudentT, mean, scale, n - 1, notes=notes)


@constructor
def from_samples(name: str, samples: Any, **options: Unpack[Options]) -> Input:
    """Declare an input whose distribution is that of some samples, drawn with replacement.

    Parameters
    ----------
    $name
    samples : array_like
        Draws of the quantity itself. For the mean of repeated readings, use `readings`.
    $options

    $returns

    Examples
    --------
    >>> import numpy as np
    >>> import bayesgum as bg
    >>> x = bg.from_samples("x", np.linspace(0, 1, 1001) ** 2)
    >>> bg.gum(bg.Model({"x": x}))["x"]
    x = 0.33, u = 0.30
    """
    new = Declaration("from_samples", name, options, samples)
    numbers = read_series(new, samples, "samples")
    message = (
        f"{name}: {len(numbers)} samples say little about a distribution's tails. Give more; if "
        "they are repeated readings and their mean is wanted, use readings."
    )
    notes = [("few_samples", message)] if len(numbers) < _MIN_SAMPLES else []
    notes += check_outliers(name, numbers, repeats=False) or check_repeats(name, numbers, new.unit)
    return new.make(FixedFamily(Samples(numbers)), notes=notes)


@constructor
def from_scipy(name: str, frozen: Any, **options: Unpack[TypeBOptions]) -> Input:
    """Declare an input with any univariate distribution of `scipy.stats`.

    Parameters
    ----------
    $name
    frozen : frozen distribution
        A continuous or discrete family, called with scalar parameters; or a random variable such
        as ``stats.Normal(...)``, a ``Mixture`` or one from ``make_distribution``. A von Mises
        distribution covers the turn about its ``loc``.
    $type_b

    $returns

    Examples
    --------
    >>> from scipy import stats
    >>> import bayesgum as bg
    >>> life = bg.from_scipy("life", stats.weibull_min(1.5, scale=2))
    >>> n = bg.from_scipy("n", stats.poisson(3))
    >>> bg.gum(bg.Model({"life": life, "n": n}))["life"]
    life = 1.8, u = 1.2
    """
    new = Declaration("from_scipy", name, options)
    frozen = RandomVariable(frozen) if hasattr(frozen, "icdf") else frozen
    try:
        median = np.asarray(frozen.ppf(0.5), dtype=float)
        usable = all(hasattr(frozen, method) for method in ("rvs", "cdf", "support", "std"))
    except (AttributeError, TypeError, ValueError):
        usable = False
    if not usable:
        raise new.error(
            "this is not a frozen SciPy distribution of one variable. Call the family with its "
            "parameters, such as scipy.stats.weibull_min(1.5, scale=2)."
        )
    if median.shape or not np.isfinite(median):
        raise new.error(
            "the distribution's parameters are arrays, or outside their range. Give valid "
            "scalars, and shape for a vector of like elements."
        )
    return new.make(FixedFamily(wrap_frozen(frozen)))
