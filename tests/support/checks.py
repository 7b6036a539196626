"""Comparisons whose tolerance comes from the printed digits and the Monte Carlo error."""

import math
import warnings
from decimal import Decimal
from typing import NamedTuple

import numpy as np

import bayesgum as bg

#: Standard errors allowed. Of a thousand right figures, none should miss this by chance.
Z = 4.5
#: The tests believe no standard error above these multiples of u/√n, for the value, u and the ends
#: of an interval. For n independent normal draws they are 1, 0.71 and 2.7.
MAX_ERRORS = np.array([1, 1.5, 4, 4, 4, 4])
#: n is this share of the trials, which allows for long tails...
SHARE_OF_TRIALS = 1 / 10
#: ...or of a posterior's draws, which allows for autocorrelation too; but no less than the ESS that
#: convergence requires. For 4 × 25,000 draws, a value may then miss by at most a tenth of u.
SHARE_OF_DRAWS = 1 / 50
MIN_ESS = 400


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
    """Call the method without emitting its warnings, which stay in the result."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bg.BayesGumWarning)
        return method(*args, **kwargs)


def codes(result):
    return {warning.code for warning in result.warnings}


def standard_errors(result, name):
    """Return the errors of value, u, and the ends of the symmetric and the shortest interval.

    They are the result's own, but capped, since those come from the code under test.
    """
    if result.method in ("gum", "convolution"):
        return np.zeros(6)
    if result.method == "monte_carlo":
        claimed = result.numerical_error().loc[name].to_numpy()
        count = SHARE_OF_TRIALS * result.trials * (1 - result.invalid_share)
    else:
        columns = ["mcse_mean", "mcse_u", "mcse_low", "mcse_high"]
        claimed = np.append(result.diagnostics.table.loc[name, columns].to_numpy(), [np.nan] * 2)
        count = max(SHARE_OF_DRAWS * result.chains * result.draws, MIN_ESS)
    # The shortest interval's position converges as n^(−1/3).
    rates = count ** np.array([1 / 2] * 4 + [1 / 3] * 2)
    return np.minimum(claimed, MAX_ERRORS * result[name].u / rates)


def figures(result, name, published, label="", trials=math.inf, p=0.95, kind="symmetric"):
    """Return a `Check` for each of the `published` "value u low high"; a dash skips one.

    If those were sampled too, `trials` says from how many.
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
    method = {"gum": "GUM", "monte_carlo": "Monte Carlo"}.get(result.method, result.method)
    return [
        Check(f"{label}{method} {name}: {what}", *rest) for what, *rest in rows if rest[0] != "-"
    ]


def by_batches(statistic, *samples):
    """Return a statistic of draws, and its standard error from 20 batches."""
    parts = [
        statistic(*batch) for batch in zip(*(np.array_split(x, 20) for x in samples), strict=True)
    ]
    return statistic(*samples), np.std(parts, ddof=1) / math.sqrt(20)


def assert_moments(result, name, value, u):
    """Assert that the value and u agree with exact ones, within the Monte Carlo error."""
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
    """Return the mean and standard deviation along each axis of a grid, by the midpoint rule."""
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
