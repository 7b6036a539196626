"""`compact`: fit a compact distribution to draws, and measure the error of the fit."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call, one_of, whole_number
from bayesgum._util.arrays import Array
from bayesgum.distributions.compact import FORMS, MAX_ORDER, CompactForm, Lambda, Moments, Spline
from bayesgum.errors import BayesGumError
from bayesgum.graph.quantity import as_quantity
from bayesgum.graph.values import exact_values
from bayesgum.results.compact.distribution import Compact, FitError
from bayesgum.results.estimate import Estimate
from bayesgum.results.warning import ResultWarning, carry_warnings, emit_warnings
from bayesgum.units.unit import NUMBER

#: Fewer values say too little about the shape of a distribution.
_MIN_VALUES = 20
#: Without a bound, the maximum-entropy form reaches beyond the values by their range over this.
_MARGINS_IN_RANGE = 5
#: A fitted support may cross a bound by this fraction of its scale through rounding alone.
_BOUND_TOLERANCE = 1e-9


@checked_call
def compact(
    source: Any,
    form: str = "spline",
    *,
    low: float | None = None,
    high: float | None = None,
    order: int | None = None,
) -> Compact:
    """Summarise draws by a distribution that a few numbers describe (Cox and others 2011).

    Parameters
    ----------
    source : estimate or array_like
        One scalar quantity of a sampled result, such as ``result["y"]``, or at least 20 values.
    form : {"spline", "lambda", "max_entropy"}, default "spline"
        A monotone B-spline for the distribution function, the asymmetric lambda distribution of
        four parameters, or the density of greatest entropy that has the leading moments.
    low, high : float, optional
        Bounds that the quantity cannot pass. The spline never leaves the range of the values.
    order : int, optional
        The number of moments for "max_entropy". By default, the most probable number.

    Returns
    -------
    Compact
        The fitted distribution, with the `error` of the fit.

    Warns
    -----
    BayesGumWarning
        If the form fits the draws badly, reaches beyond the bounds, or comes from a result that
        has a warning about its distribution.

    Examples
    --------
    >>> import bayesgum as bg
    >>> model = bg.Model({"y": bg.rectangular("a", 0, 1) + bg.rectangular("b", 0, 1)})
    >>> fitted = bg.compact(bg.monte_carlo(model, trials=5000, seed=1)["y"])
    >>> round(fitted.value, 1), round(fitted.u, 1)
    (1.0, 0.4)
    """
    one_of(form, "compact: form", FORMS)
    values, unit = _sort_values(source)
    low, high = (
        default if bound is None else float(exact_values(bound, NUMBER, "compact: a bound"))
        for bound, default in ((low, -math.inf), (high, math.inf))
    )
    if values[0] < low or values[-1] > high:
        raise BayesGumError(
            f"compact: the values run from {values[0]:.6g} to {values[-1]:.6g}, beyond low or "
            "high. Check the bounds."
        )
    if order is not None and (form != "max_entropy" or whole_number(order, "order", 1) > MAX_ORDER):
        raise BayesGumError(f'compact: order is for form="max_entropy", and at most {MAX_ORDER}.')
    distribution: CompactForm
    if form == "max_entropy":
        margin = (values[-1] - values[0]) / _MARGINS_IN_RANGE
        start = low if low > -math.inf else values[0] - margin
        end = high if high < math.inf else values[-1] + margin
        distribution = Moments.fit(values, start, end, order)
    else:
        distribution = Spline.fit(values) if form == "spline" else Lambda.fit(values)
    fitted = Compact(distribution, unit, _measure_error(distribution, values))
    least, greatest = distribution.support()
    slack = _BOUND_TOLERANCE * distribution.scale
    if least < low - slack or greatest > high + slack:
        message = f'The {form} form reaches beyond the bounds. Use form="spline".'
        fitted.warnings += (ResultWarning("crosses_bound", message),)
    if isinstance(source, Estimate):
        fitted.warnings += carry_warnings(source.warnings, "This compact form may be wrong.")
    emit_warnings(fitted.warnings)
    return fitted


def _sort_values(source: Any) -> tuple[Array, str | None]:
    """Return the values of an estimate or an array in ascending order, and their unit."""
    if isinstance(source, Estimate):
        if (values := source.samples) is None:
            raise BayesGumError(
                f"compact: {source.name} has no samples. Give a sampled result that kept them."
            )
        unit = source.unit
    else:
        units = as_quantity(source, "compact").units
        values, unit = exact_values(source, units, "compact"), str(units) or None
    if values.ndim != 1 or len(values) < _MIN_VALUES or values.min() == values.max():
        raise BayesGumError(
            f"compact: the values have shape {values.shape}, or are all equal, so they admit no "
            f"density. Give at least {_MIN_VALUES} values of one scalar quantity."
        )
    return np.sort(values), unit


def _measure_error(distribution: CompactForm, ordered: Array) -> FitError:
    """Compare a fitted distribution with the sorted values, and keep two digits of each error."""
    count = len(ordered)
    # Evenly spaced ranks, 20,000 at most, find the greatest difference to within 1 / 20,000.
    x = ordered[np.linspace(0, count - 1, min(count, 20_000)).astype(int)]
    probability = max(
        np.abs(distribution.cdf(x) - np.searchsorted(ordered, x, side) / count).max()
        for side in ("left", "right")
    )
    ends = np.array([0.025, 0.975])
    misses = distribution.quantile(ends) - np.quantile(ordered, ends, method="hazen")
    interval = np.abs(misses).max() / ordered.std(ddof=1)
    return FitError(float(f"{probability:.2g}"), float(f"{interval:.2g}"), count)
