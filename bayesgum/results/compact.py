"""`compact`: a distribution in a few numbers, for certificates and for reuse."""

from __future__ import annotations

import json
import math
from typing import Any, NamedTuple, Unpack

import numpy as np

from bayesgum._util.arguments import checked_call, one_of, whole_number
from bayesgum._util.arrays import Array
from bayesgum._util.streams import generator
from bayesgum.distributions.base import FixedFamily
from bayesgum.distributions.compact import FORMS, MAX_ORDER, CompactForm, Lambda, Moments, Spline
from bayesgum.errors import BayesGumError
from bayesgum.graph.input import Input
from bayesgum.graph.quantity import as_quantity
from bayesgum.graph.values import exact_values
from bayesgum.model.inputs.declaration import Declaration, Options
from bayesgum.results.estimate import Estimate
from bayesgum.results.warning import ResultWarning, emit_warnings
from bayesgum.summaries.intervals import check_probability
from bayesgum.units.unit import NUMBER, conversion, parse_unit

_FORMAT = 1


class FitError(NamedTuple):
    """How far a compact distribution is from the draws it came from."""

    #: The greatest difference between their distribution functions.
    probability: float
    #: The greater error of the ends of the symmetric 95 % interval, as a share of u.
    interval: float
    draws: int


class Compact:
    """A fitted distribution: its `form`, `value`, `u`, `unit`, `error` and `warnings`.

    `order` is the number of moments that the "max_entropy" form matches.
    """

    def __init__(self, law: CompactForm, unit: str | None, error: FitError) -> None:
        self._law, self.form, self.unit, self.error = law, law.form, unit, error
        self.value, self.u = map(float, law.moments())
        self.order = len(law.coefficients) if isinstance(law, Moments) else None
        noise = 1 / math.sqrt(error.draws)
        remedy = "Use from_samples." if self.form == "spline" else 'Use form="spline".'
        message = (
            f"The {self.form} form fits these draws badly: probabilities are off by up to "
            f"{error.probability:.3f}, and the 95 % interval by {error.interval:.1%} of u. {remedy}"
        )
        poor = error.probability > 0.015 + 2 * noise or error.interval > 0.05 + 8 * noise
        self.warnings: tuple[ResultWarning, ...] = (
            (ResultWarning("poor_fit", message),) if poor else ()
        )

    def __repr__(self) -> str:
        unit = f" {self.unit}" if self.unit else ""
        return (
            f"<Compact {self.form}: value {self.value:.9g}{unit}, u {self.u:.3g}; probabilities "
            f"within {self.error.probability:.1g}>"
        )

    def density(self, x: Any) -> Any:
        return np.exp(self._law.log_density(np.asarray(x, dtype=float)))[()]

    def cdf(self, x: Any) -> Any:
        return np.asarray(self._law.cdf(np.asarray(x, dtype=float)))[()]

    def quantile(self, q: Any) -> Any:
        levels = exact_values(q, NUMBER, "quantile: q")
        if ((levels < 0) | (levels > 1)).any():
            raise BayesGumError(f"quantile: q is {q!r}. Give probabilities from 0 to 1.")
        return np.asarray(self._law.quantile(levels))[()]

    def interval(self, p: float = 0.95, kind: str = "symmetric") -> tuple[float, float]:
        spare = 1 - check_probability(p)
        shortest = one_of(kind, "interval: kind", ("symmetric", "shortest")) == "shortest"
        below = np.linspace(0, spare, 4001) if shortest else np.array([spare / 2])
        low, high = self._law.quantile(np.stack([below, np.minimum(below + p, 1)]))
        return float(low[np.argmin(high - low)]), float(high[np.argmin(high - low)])

    def draw(self, size: int, seed: int | None = None) -> Array:
        rng = np.random.default_rng() if seed is None else generator(whole_number(seed, "seed", 0))
        return self._law.draw(rng, (whole_number(size, "size", 1),))

    def to_json(self) -> str:
        data = {
            "format": _FORMAT,
            **self._law.as_data(),
            "unit": self.unit,
            "error": self.error._asdict(),
        }
        return json.dumps(data, allow_nan=False)

    @classmethod
    def from_json(cls, text: str) -> Compact:
        try:
            data = json.loads(text)
            if data["format"] > _FORMAT:
                raise BayesGumError("this compact distribution is from a newer bayesgum. Upgrade.")
            stated = data["error"]
            error = FitError(
                float(stated["probability"]), float(stated["interval"]), int(stated["draws"])
            )
            return cls(
                FORMS[data["form"]].from_data(data), str(parse_unit(data["unit"])) or None, error
            )
        except (ArithmeticError, KeyError, RecursionError, TypeError, ValueError) as cause:
            raise BayesGumError(
                f"this is not a compact distribution ({type(cause).__name__}: {cause}). Give the "
                "text that to_json() returned."
            ) from None


@checked_call
def compact(
    source: Any,
    form: str = "spline",
    *,
    low: float | None = None,
    high: float | None = None,
    order: int | None = None,
) -> Compact:
    """Fit a compact distribution to `source`: one quantity of a sampled result, or plain values.

    Parameters
    ----------
    form : str
        "spline": a monotone B-spline distribution function. "lambda": the four-parameter
        asymmetric lambda distribution. "max_entropy": the density of greatest entropy that has
        the leading moments.
    low, high : float
        Bounds that the quantity cannot pass. The spline never leaves the range of the values.
    order : int
        The number of moments for "max_entropy"; by default the most probable number.
    """
    one_of(form, "compact: form", FORMS)
    values, unit = _values(source)
    low, high = (
        none if x is None else float(exact_values(x, NUMBER, "compact: a bound"))
        for x, none in ((low, -math.inf), (high, math.inf))
    )
    if values[0] < low or values[-1] > high:
        raise BayesGumError(
            f"compact: the values run from {values[0]:.6g} to {values[-1]:.6g}, beyond low or "
            "high. Check the bounds."
        )
    if order is not None and (form != "max_entropy" or whole_number(order, "order", 1) > MAX_ORDER):
        raise BayesGumError(f'compact: order is for form="max_entropy", and at most {MAX_ORDER}.')
    law: CompactForm
    if form == "max_entropy":
        margin = (values[-1] - values[0]) / 5
        ends = (
            low if low > -math.inf else values[0] - margin,
            high if high < math.inf else values[-1] + margin,
        )
        law = Moments.fit(values, *ends, order)
    else:
        law = Spline.fit(values) if form == "spline" else Lambda.fit(values)
    fitted = Compact(law, unit, _error(law, values))
    if law.support()[0] < low - 1e-9 * law.scale or law.support()[1] > high + 1e-9 * law.scale:
        message = f'The {form} form reaches beyond the bounds. Use form="spline".'
        fitted.warnings += (ResultWarning("crosses_bound", message),)
    emit_warnings(fitted.warnings)
    return fitted


def _values(source: Any) -> tuple[Array, str | None]:
    if isinstance(source, Estimate):
        if (values := source.samples) is None:
            raise BayesGumError(
                f"compact: {source.name} has no samples. Give a sampled result that kept them."
            )
        unit = source.unit
    else:
        units = as_quantity(source, "compact").units
        values, unit = exact_values(source, units, "compact"), str(units) or None
    if values.ndim != 1 or len(values) < 20 or values.min() == values.max():
        raise BayesGumError(
            f"compact: the values have shape {values.shape}, or are all equal, so they admit no "
            "density. Give at least 20 values of one scalar quantity."
        )
    return np.sort(values), unit


def _error(law: CompactForm, ordered: Array) -> FitError:
    x = ordered[np.linspace(0, len(ordered) - 1, min(len(ordered), 20_000)).astype(int)]
    gaps = [
        np.abs(law.cdf(x) - np.searchsorted(ordered, x, side) / len(ordered)).max()
        for side in ("left", "right")
    ]
    ends = np.array([0.025, 0.975])
    miss = np.abs(
        law.quantile(ends) - np.quantile(ordered, ends, method="hazen")
    ).max() / ordered.std(ddof=1)
    return FitError(float(f"{max(gaps):.2g}"), float(f"{miss:.2g}"), len(ordered))


@checked_call
def from_compact(name: str, compact: Compact | str, **options: Unpack[Options]) -> Input:
    """An input with a compact distribution, or with the one in its JSON text."""
    fitted = Compact.from_json(compact) if isinstance(compact, str) else compact
    if not isinstance(fitted, Compact):
        raise BayesGumError(f"{name}: expected the result of compact(), or its JSON text.")
    new = Declaration("from_compact", name, {"unit": fitted.unit, **options})
    if fitted.unit and conversion(parse_unit(fitted.unit), new.unit)[:2] != (1, 0):
        raise new.error(
            f"the distribution is in {fitted.unit}. Leave unit out, and convert with .to()."
        )
    notes = [(warning.code, f"{name}: {warning.message}") for warning in fitted.warnings]
    return new.make(FixedFamily(fitted._law), notes=notes)
