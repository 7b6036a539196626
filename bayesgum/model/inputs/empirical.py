"""Inputs made from data: repeated readings, samples, or a distribution built elsewhere."""

from __future__ import annotations

import math
from typing import Any, Unpack

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum._util.arrays import Array
from bayesgum.distributions import Samples, SciPyContinuous, SciPyDiscrete, StudentT
from bayesgum.distributions.base import FixedFamily
from bayesgum.graph.input import Input
from bayesgum.graph.values import exact_values
from bayesgum.model.inputs.declaration import Declaration, Options


def series(new: Declaration, values: Any, key: str = "values") -> Array:
    """At least two numbers in a row, in the input's unit."""
    numbers = exact_values(values, new.unit, f"{new.name}: {key}")
    if numbers.ndim != 1 or len(numbers) < 2:
        found = f"has shape {numbers.shape}" if numbers.ndim > 1 else "holds one number"
        raise new.error(
            f"{key} {found}. Give a plain list of two or more; for one value with a known "
            "uncertainty, use normal."
        )
    return numbers


def mean_and_deviations(numbers: Array) -> tuple[float, Array]:
    """Two passes, so that readings of 1e7 that differ in the first decimal keep their digits."""
    shifted = numbers - numbers[0]
    return float(numbers[0] + shifted.mean()), shifted - shifted.mean()


def doubts_about(name: str, deviations: Array) -> list[tuple[str, str]]:
    """Reasons why s/√n may be too small an uncertainty for the mean of these readings."""
    n = len(deviations)
    if not deviations.any():
        message = (
            f"{name}: the readings are all equal, so their type A uncertainty is zero. Add the "
            "instrument's resolution as a rectangular input."
        )
        return [("identical_readings", message)]
    z = deviations / np.abs(deviations).max()
    r = float(z[1:] @ z[:-1] / (z @ z))
    # Three standard errors of r, and enough to change u by a tenth.
    if abs(r) > 0.1 and abs(r + 1 / n) > 3 / math.sqrt(n):
        message = (
            f"{name}: successive readings are correlated (lag-1 coefficient {r:.2f}), so s/√n "
            f"{'understates' if r > 0 else 'misstates'} the uncertainty of their mean. Remove "
            "drift, space the readings further apart, or give the means of long runs."
        )
        return [("autocorrelation", message)]
    return []


@checked_call
def readings(name: str, values: Any, **options: Unpack[Options]) -> Input:
    """The mean of repeated readings: a t with n − 1 degrees of freedom and the scale s/√n."""
    new = Declaration("readings", name, options, values)
    mean, deviations = mean_and_deviations(series(new, values))
    n = len(deviations)
    scale = math.hypot(*deviations) / math.sqrt(n * (n - 1))
    return new.make(StudentT, mean, scale, n - 1, notes=doubts_about(name, deviations))


@checked_call
def from_samples(name: str, samples: Any, **options: Unpack[Options]) -> Input:
    """A quantity whose distribution is that of the `samples`, drawn with replacement."""
    new = Declaration("from_samples", name, options, samples)
    numbers = series(new, samples, "samples")
    message = (
        f"{name}: {len(numbers)} samples say little about a distribution's tails. Give more; if "
        "they are repeated readings and their mean is wanted, use readings."
    )
    notes = [("few_samples", message)] if len(numbers) < 100 else []
    return new.make(FixedFamily(Samples(numbers)), notes=notes)


@checked_call
def from_scipy(name: str, frozen: Any, **options: Unpack[Options]) -> Input:
    """A quantity with a frozen distribution of `scipy.stats`, such as `weibull_min(1.5)`."""
    new = Declaration("from_scipy", name, options)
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
    law = SciPyContinuous if hasattr(frozen, "logpdf") else SciPyDiscrete
    return new.make(FixedFamily(law(frozen)))
