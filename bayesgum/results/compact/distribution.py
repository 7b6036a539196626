"""`Compact`: a fitted distribution, with the error of its fit and its JSON text."""

from __future__ import annotations

import contextlib
import json
import math
from typing import Any, NamedTuple

import numpy as np

from bayesgum._util.arguments import one_of, whole_number
from bayesgum._util.arrays import Array
from bayesgum._util.streams import generator
from bayesgum._util.text import printable
from bayesgum.distributions.compact import FORMS, CompactForm, Moments
from bayesgum.errors import BayesGumError
from bayesgum.graph.values import exact_values
from bayesgum.results.warning import ResultWarning
from bayesgum.summaries.intervals import check_probability
from bayesgum.units.unit import (
    NUMBER,
    Unit,
    parse_stored_unit,
    parse_unit,
    unit_as_data,
    unit_from_data,
)

#: The version of the JSON text.
_FORMAT = 1
#: A fit is poor if its probabilities are off by more than this, or the ends of its 95 % interval
#: by more than this fraction of u, which would show in a u of two digits.
_MAX_PROBABILITY_ERROR, _MAX_INTERVAL_ERROR = 0.015, 0.05
#: The n draws have errors of their own, so these multiples of 1 / √n are allowed on top. They are
#: the 99.9 % point of Kolmogorov's statistic, and three standard errors of a normal 2.5 % quantile.
_PROBABILITY_NOISE, _INTERVAL_NOISE = 2, 8


class FitError(NamedTuple):
    """How far a compact distribution is from the draws that it was fitted to.

    Attributes
    ----------
    probability : float
        The greatest difference between their distribution functions.
    interval : float
        The greater error of the two ends of the symmetric 95 % interval, as a fraction of u.
    draws : int
        The number of draws.

    Examples
    --------
    >>> import numpy as np
    >>> import bayesgum as bg
    >>> error = bg.compact(np.linspace(0, 1, 1001)).error
    >>> error.draws, error.probability < 0.01
    (1001, True)
    """

    probability: float
    interval: float
    draws: int


class Compact:
    """A distribution that is described by a few numbers.

    Make one with `compact` or `Compact.from_json`, and use it in a model with `from_compact`.

    Parameters
    ----------
    law : CompactForm
        The fitted distribution, in the package's internal form.
    unit : str or None
        The unit of the quantity.
    error : FitError
        How far the distribution is from the draws that it was fitted to.

    Attributes
    ----------
    form : {"spline", "lambda", "max_entropy"}
    value, u : float
        The mean and the standard deviation.
    unit, error
        As above.
    order : int or None
        The number of moments that the "max_entropy" form matches. None for the other forms.
    warnings : tuple of ResultWarning
        Any reasons to doubt the fit, or the result that it was fitted to.

    Examples
    --------
    >>> import numpy as np
    >>> import bayesgum as bg
    >>> fitted = bg.compact(np.linspace(0, 1, 1001))
    >>> fitted.form, round(fitted.value, 2), round(fitted.u, 2)
    ('spline', 0.5, 0.29)
    """

    def __init__(self, law: CompactForm, unit: str | None, error: FitError) -> None:
        self._distribution, self.form, self.unit, self.error = law, law.form, unit, error
        #: The unit of a stored distribution, whose text alone may now mean another.
        self._stored_units: Unit | None = None
        self.value, self.u = map(float, law.moments())
        self.order = len(law.coefficients) if isinstance(law, Moments) else None
        self.warnings = _check_fit(self.form, error)

    @printable
    def __repr__(self) -> str:
        unit = f" {self.unit}" if self.unit else ""
        return (
            f"<Compact {self.form}: value {self.value:.9g}{unit}, u {self.u:.3g}; probabilities "
            f"within {self.error.probability:.1g}>"
        )

    def density(self, x: Any) -> Any:
        """Evaluate the probability density function.

        Parameters
        ----------
        x : float or array_like
            Values of the quantity, in its `unit`.

        Returns
        -------
        float or ndarray
            The density at each.

        Examples
        --------
        >>> import numpy as np
        >>> import bayesgum as bg
        >>> bg.compact(np.linspace(0, 2, 1001)).density([1, 3]).round(2)
        array([0.5, 0. ])
        """
        return np.exp(self._distribution.log_density(self._read_points(x, "density")))[()]

    def cdf(self, x: Any) -> Any:
        """Evaluate the distribution function.

        Parameters
        ----------
        x : float or array_like
            Values of the quantity, in its `unit`.

        Returns
        -------
        float or ndarray
            The probability that the quantity is at most each.

        Examples
        --------
        >>> import numpy as np
        >>> import bayesgum as bg
        >>> bg.compact(np.linspace(0, 2, 1001)).cdf([0.5, 3]).round(2)
        array([0.25, 1.  ])
        """
        return np.asarray(self._distribution.cdf(self._read_points(x, "cdf")))[()]

    def _read_points(self, x: Any, method: str) -> Any:
        """Return `x` in this form's unit. Plain numbers pass as they are, even NaN."""
        if not hasattr(x, "units"):
            with contextlib.suppress(ValueError):
                if (points := np.asarray(x)).dtype.kind in "iuf":
                    return points.astype(float)
        return exact_values(x, parse_unit(self.unit, method), f"{method}: x")

    def quantile(self, q: Any) -> Any:
        """Evaluate the quantile function, the inverse of `cdf`.

        Parameters
        ----------
        q : float or array_like
            Probabilities from 0 to 1.

        Returns
        -------
        float or ndarray
            The value below which the quantity lies with each probability.

        Examples
        --------
        >>> import numpy as np
        >>> import bayesgum as bg
        >>> bg.compact(np.linspace(0, 2, 1001)).quantile([0.25, 0.5]).round(2)
        array([0.5, 1. ])
        """
        levels = exact_values(q, NUMBER, "quantile: q")
        if ((levels < 0) | (levels > 1)).any():
            raise BayesGumError(f"quantile: q is {q!r}. Give probabilities from 0 to 1.")
        return np.asarray(self._distribution.quantile(levels))[()]

    def interval(self, p: float = 0.95, kind: str = "symmetric") -> tuple[float, float]:
        """Find a coverage interval.

        Parameters
        ----------
        p : float, default 0.95
            The coverage probability.
        kind : {"symmetric", "shortest"}, default "symmetric"
            The interval with equal probability in each tail, or the shortest one.

        Returns
        -------
        low, high : float
            The ends of the interval.

        Examples
        --------
        >>> import numpy as np
        >>> import bayesgum as bg
        >>> np.round(bg.compact(np.linspace(0, 2, 1001)).interval(0.9), 2)
        array([0.1, 1.9])
        """
        outside = 1 - check_probability(p)
        shortest = one_of(kind, "interval: kind", ("symmetric", "shortest")) == "shortest"
        below = np.linspace(0, outside, 4001) if shortest else np.array([outside / 2])
        low, high = self._distribution.quantile(np.stack([below, np.minimum(below + p, 1)]))
        best = np.argmin(high - low)
        return float(low[best]), float(high[best])

    def draw(self, size: int, seed: int | None = None) -> Array:
        """Draw random values from the distribution.

        Parameters
        ----------
        size : int
            The number of values.
        seed : int, optional
            A seed that makes the draws repeatable.

        Returns
        -------
        ndarray
            The values, in the distribution's `unit`.

        Examples
        --------
        >>> import numpy as np
        >>> import bayesgum as bg
        >>> bg.compact(np.linspace(0, 2, 1001)).draw(5, seed=1).shape
        (5,)
        """
        rng = np.random.default_rng() if seed is None else generator(whole_number(seed, "seed", 0))
        return self._distribution.draw(rng, (whole_number(size, "size", 1),))

    def to_json(self) -> str:
        """Write the distribution as JSON text, which `from_json` and `from_compact` read.

        Returns
        -------
        str
            The form, its coefficients, the unit, the error of the fit and any warnings.

        Examples
        --------
        >>> import numpy as np
        >>> import bayesgum as bg
        >>> bg.compact(np.linspace(0, 2, 1001)).to_json()
        '{"format": 1, "form": "spline", ...}'
        """
        details: dict[str, Any] = {"unit": self.unit, "error": self.error._asdict()}
        units = self._stored_units or parse_unit(self.unit)
        if units != parse_stored_unit(self.unit):
            details["unit_names"] = unit_as_data(units)
        # Those of the fit follow from its error, so they need not be written.
        if others := [w for w in self.warnings if w not in _check_fit(self.form, self.error)]:
            details["warnings"] = [[warning.code, warning.message] for warning in others]
        data = {"format": _FORMAT, **self._distribution.as_data(), **details}
        return json.dumps(data, allow_nan=False)

    @classmethod
    def from_json(cls, text: str) -> Compact:
        """Read a distribution from the text that `to_json` wrote.

        Parameters
        ----------
        text : str
            The JSON text.

        Returns
        -------
        Compact
            The same distribution.

        Examples
        --------
        >>> import numpy as np
        >>> import bayesgum as bg
        >>> fitted = bg.compact(np.linspace(0, 2, 1001))
        >>> bg.Compact.from_json(fitted.to_json()).u == fitted.u
        True
        """
        try:
            data = json.loads(text)
            if data["format"] > _FORMAT:
                raise BayesGumError("this compact distribution is from a newer bayesgum. Upgrade.")
            stored = data["error"]
            error = FitError(
                float(stored["probability"]), float(stored["interval"]), int(stored["draws"])
            )
            distribution = FORMS[data["form"]].from_data(data)
            names = data.get("unit_names")
            units = unit_from_data(names) if names else parse_stored_unit(data["unit"])
            fitted = cls(distribution, str(units) or None, error)
            fitted._stored_units = units
            others = data.get("warnings", ())
            fitted.warnings += tuple(ResultWarning(str(code), str(text)) for code, text in others)
            return fitted
        except (ArithmeticError, KeyError, RecursionError, TypeError, ValueError) as cause:
            raise BayesGumError(
                f"this is not a compact distribution ({type(cause).__name__}: {cause}). Give the "
                "text that to_json() returned."
            ) from None


def _check_fit(form: str, error: FitError) -> tuple[ResultWarning, ...]:
    """Return a warning if the error is more than the scatter of the draws can explain."""
    noise = 1 / math.sqrt(error.draws)
    poor_cdf = error.probability > _MAX_PROBABILITY_ERROR + _PROBABILITY_NOISE * noise
    poor_interval = error.interval > _MAX_INTERVAL_ERROR + _INTERVAL_NOISE * noise
    remedy = "Use from_samples." if form == "spline" else 'Use form="spline".'
    message = (
        f"The {form} form fits these draws badly: probabilities are off by up to "
        f"{error.probability:.3f}, and the 95 % interval by {error.interval:.1%} of u. {remedy}"
    )
    return (ResultWarning("poor_fit", message),) if poor_cdf or poor_interval else ()
