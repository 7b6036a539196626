"""Comparisons whose tolerance comes from the printed digits and the Monte Carlo error."""

import math
import warnings
from decimal import Decimal
from typing import NamedTuple

import numpy as np

import bayesgum as bg

#: Standard errors allowed. Of a thousand right figures, none should miss this by chance.
Z = 4.5


class Check(NamedTuple):
    label: str
    published: str
    computed: float
    error: float = 0.0

    @property
    def tolerance(self):
        if isinstance(self.computed, bool):
            return 0.0
        return 0.5001 * 10.0 ** Decimal(self.published).as_tuple().exponent + Z * self.error

    @property
    def holds(self):
        if isinstance(self.computed, bool):
            return self.computed == (self.published == "yes")
        return abs(self.computed - float(self.published)) <= self.tolerance


def quiet(method, *args, **kwargs):
    """The result, whose `warnings` the caller may look at, without their being raised."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bg.BayesGumWarning)
        return method(*args, **kwargs)


def codes(result):
    return {warning.code for warning in result.warnings}


def standard_errors(result, name):
    """Of value, u, and the ends of the symmetric and the shortest interval."""
    if result.method == "gum":
        return np.zeros(6)
    if result.method == "monte_carlo":
        return result.numerical_error().loc[name].to_numpy()
    own = result.diagnostics.table.loc[
        name, ["mcse_mean", "mcse_u", "mcse_low", "mcse_high"]
    ].to_numpy()
    return np.append(own, [np.nan, np.nan])


def figures(result, name, published, label="", trials=math.inf, p=0.95, kind="symmetric"):
    """`published` is "value u low high", with - for none. If they were sampled, from so many
    `trials`.
    """
    estimate, errors = result[name], standard_errors(result, name)
    errors = errors * math.sqrt(1 + getattr(result, "trials", 0) / trials)
    ends = errors[2:4] if kind == "symmetric" else errors[4:]
    rows = zip(
        ("value", "u", f"{kind} low", f"{kind} high"),
        published.split(),
        (estimate.value, estimate.u, *estimate.interval(p, kind)),
        (*errors[:2], *ends),
        strict=False,
    )
    method = {"gum": "GUM", "monte_carlo": "Monte Carlo", "posterior": "posterior"}[result.method]
    return [
        Check(f"{label}{method} {name}: {what}", *rest) for what, *rest in rows if rest[0] != "-"
    ]


def by_batches(statistic, *samples):
    """A statistic of draws, and its standard error from 20 batches."""
    parts = [
        statistic(*batch) for batch in zip(*(np.array_split(x, 20) for x in samples), strict=True)
    ]
    return statistic(*samples), np.std(parts, ddof=1) / math.sqrt(20)


def assert_moments(result, name, value, u):
    """Against exact values."""
    errors = standard_errors(result, name)
    assert abs(result[name].value - value) <= Z * errors[0] + 1e-6 * u, (result[name].value, value)
    assert abs(result[name].u - u) <= Z * errors[1] + 1e-6 * u, (result[name].u, u)


def assert_interval(result, name, low, high):
    errors = standard_errors(result, name)[2:4]
    assert (
        np.abs(np.subtract(result[name].interval(), (low, high)))
        <= Z * errors + 1e-6 * (high - low)
    ).all()


def grid_moments(log_density, *axes):
    """Mean and standard deviation along each axis of a grid, by the midpoint rule."""
    points = np.meshgrid(*axes, indexing="ij")
    with np.errstate(all="ignore"):
        logarithm = np.nan_to_num(log_density(*points), nan=-np.inf)
    weights = np.exp(logarithm - logarithm.max())
    means = [np.average(x, weights=weights) for x in points]
    return [
        (m, np.sqrt(np.average((x - m) ** 2, weights=weights)))
        for m, x in zip(means, points, strict=True)
    ]


def midpoints(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count
