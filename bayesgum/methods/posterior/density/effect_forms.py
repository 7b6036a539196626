"""Random effects as a location plus a scale times z, so that they can be partly centred.

That holds for a location-scale family as it stands. Gamma and beta effects take the form on the
scale of their logarithm or logit, with the mode there as location and the curvature giving the
scale. Their z is not quite independent of the parameters, but it has no funnel.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from bayesgum.distributions import Beta, Gamma, StudentT
from bayesgum.graph.input import Input
from bayesgum.graph.quantity import Quantity, as_quantity, call, literal
from bayesgum.model.likelihoods.additive import MAX_DOF

# From this shape upwards, two terms of Stirling's series are more accurate than gammaln.
_STIRLING_SHAPE = 100
# Below this scale z is normal to six digits, and its exact density begins to cancel.
_NORMAL_SCALE = 1e-6
_LOG_SQRT_TAU = math.log(math.tau) / 2


class EffectForm:
    """The form of a location-scale family: `link(x)` is `location + scale * z`."""

    def __init__(self, distribution: Any) -> None:
        self._family = type(distribution)
        self._parameters = list(vars(distribution).values())
        self.location, self.scale = map(as_quantity, self._locate(*self._parameters[:2]))

    def _locate(self, first: Any, second: Any) -> tuple[Any, Any]:
        return first, second

    def link(self, x: Quantity) -> Quantity:
        return x

    def unlink(self, t: Quantity) -> tuple[Quantity, Quantity]:
        """Return x, and log |dx/dt|."""
        return t, literal(0)

    def log_density(self, z: Quantity) -> Quantity:
        shapes = self._parameters[2:]
        if self._family is StudentT:
            shapes = [np.minimum(shapes[0], MAX_DOF)]
        standard = self._family(0.0, 1.0, *shapes)
        return standard.log_density(z) + call("where", self.scale >= 0, 0, -np.inf)

    def _limit_to_normal(self, z: Quantity, log_density_of_t: Quantity) -> Quantity:
        exact = log_density_of_t + np.log(self.scale)
        return call("where", self.scale < _NORMAL_SCALE, -(z**2) / 2 - _LOG_SQRT_TAU, exact)


class _GammaForm(EffectForm):
    def _locate(self, first: Any, second: Any) -> tuple[Any, Any]:
        return np.log(first / second), 1 / np.sqrt(first)

    def link(self, x: Quantity) -> Quantity:
        return call("log", x)

    def unlink(self, t: Quantity) -> tuple[Quantity, Quantity]:
        return call("exp", t), t

    def log_density(self, z: Quantity) -> Quantity:
        alpha, d = as_quantity(self._parameters[0]), self.scale * z
        return self._limit_to_normal(z, _log_peak(alpha) + alpha * (d - np.expm1(d)))


class _BetaForm(EffectForm):
    def _locate(self, first: Any, second: Any) -> tuple[Any, Any]:
        return np.log(first / second), np.sqrt(1 / first + 1 / second)

    def link(self, x: Quantity) -> Quantity:
        return call("log", x) - call("log1p", -x)

    def unlink(self, t: Quantity) -> tuple[Quantity, Quantity]:
        return call("expit", t), -call("logaddexp", 0, t) - call("logaddexp", 0, -t)

    def log_density(self, z: Quantity) -> Quantity:
        (a, b), d = map(as_quantity, self._parameters), self.scale * z
        fall = a * np.log1p(b / (a + b) * np.expm1(-d)) + b * np.log1p(a / (a + b) * np.expm1(d))
        return self._limit_to_normal(z, _log_peak(a) + _log_peak(b) - _log_peak(a + b) - fall)


def _log_peak(alpha: Quantity) -> Quantity:
    """Return α log α − α − log Γ(α): the greatest log density of the log of a gamma variable."""
    small, large = (call(side, alpha, _STIRLING_SHAPE) for side in ("minimum", "maximum"))
    series = np.log(large) / 2 - _LOG_SQRT_TAU - (1 - 1 / (30 * large**2)) / (12 * large)
    exact = small * np.log(small) - small - call("gammaln", small)
    return call("where", alpha < _STIRLING_SHAPE, exact, series)


_FORMS: dict[type, type[EffectForm]] = {Gamma: _GammaForm, Beta: _BetaForm}


def can_be_centred(item: Input) -> bool:
    """Tell whether `item` is a random effect that has such a form."""
    return item.is_hierarchical and (item.distribution.is_location_scale or item.family in _FORMS)


def find_form(distribution: Any) -> EffectForm:
    """Return the form of the distribution of an effect that can be centred."""
    return _FORMS.get(type(distribution), EffectForm)(distribution)
