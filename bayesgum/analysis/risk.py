"""The global risks of accepting and rejecting items by measurement (JCGM 106, clause 9)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum.distributions import Normal, Samples, StudentT
from bayesgum.distributions.base import Distribution, special
from bayesgum.distributions.tabulated import quadrature
from bayesgum.errors import BayesGumError
from bayesgum.graph.input import Input
from bayesgum.graph.values import exact_values
from bayesgum.model.limits import parse_ends
from bayesgum.results import access
from bayesgum.results.estimate import Estimate, SampledEstimate, truncate_dof
from bayesgum.summaries.intervals import check_probability
from bayesgum.units.unit import Unit, conversion, parse_unit

Ends = tuple[float, float]


@dataclass(frozen=True)
class Risks:
    """Shares of all items: those `conforming`, those accepted though they do not conform (the
    `consumer`'s risk), and those rejected though they do (the `producer`'s), under these
    `acceptance` limits."""

    conforming: float
    consumer: float
    producer: float
    acceptance: Ends


@checked_call
def risks(
    process: Any,
    u: Any,
    tolerance: tuple[Any, Any],
    acceptance: tuple[Any, Any] | None = None,
    *,
    consumer: float | None = None,
    producer: float | None = None,
) -> Risks:
    """The risks when items from `process` are measured, and accepted within `acceptance`.

    Parameters
    ----------
    process : input or estimate
        The distribution of the items' true values, such as ``bg.normal("R", 1500, 0.12)``.
    u : float or input
        The standard deviation of a normal measurement error, or the error as an input.
    tolerance, acceptance : (low, high)
        None leaves a side open. By default acceptance is the tolerance.
    consumer, producer : float
        A target for one risk, in place of `acceptance`. The acceptance limits that meet it are
        found, with the same guard band at each tolerance limit.
    """
    law, units = _distribution(process, "process")
    inspection = _Inspection(
        law, *_error(u, units), parse_ends(tolerance, units, "risks: tolerance")
    )
    targets = {
        key: x for key, x in {"consumer": consumer, "producer": producer}.items() if x is not None
    }
    if len(targets) + (acceptance is not None) > 1:
        raise BayesGumError("risks: give only one of acceptance, consumer and producer.")
    for key, target in targets.items():
        return inspection.meeting(key, check_probability(target, f"risks: {key}"))
    return inspection.at(
        inspection.tolerance
        if acceptance is None
        else parse_ends(acceptance, units, "risks: acceptance")
    )


def _distribution(source: Any, key: str) -> tuple[Distribution, Unit]:
    if (
        isinstance(source, Input)
        and not (source.shape or source.is_hierarchical)
        and source.distribution.proper
    ):
        law, units = source.distribution, source.units
    elif isinstance(source, SampledEstimate) and not source.shape:
        law, units = Samples(access.get_draws(source)[0]), parse_unit(source.unit)
    elif isinstance(source, Estimate) and not source.shape:
        dof, units = truncate_dof(np.array(source.dof)), parse_unit(source.unit)
        law = StudentT(source.value, source.u, dof) if dof < 1e8 else Normal(source.value, source.u)
    else:
        raise BayesGumError(
            f'risks: {key} must be a scalar input or one quantity of a result, such as result["y"].'
        )
    if not law.moments()[1] > 0:
        raise BayesGumError(f"risks: {key} has no spread. For one measured item, use conformity.")
    return law, units


def _error(u: Any, units: Unit) -> tuple[Distribution, float]:
    """The measurement error's distribution, and the factor that brings it into `units`."""
    if isinstance(u, Input | Estimate):
        law, own = _distribution(u, "u")
        return law, conversion(own.as_interval(), units.as_interval())[0] if own else 1.0
    size = exact_values(u, units, "risks: u", interval=True)
    if size.shape or size <= 0:
        raise BayesGumError(f"risks: u is {u!r}. Give one number above zero.")
    return Normal(0.0, size), 1.0


@dataclass(frozen=True)
class _Inspection:
    process: Distribution
    error: Distribution
    factor: float
    tolerance: Ends

    def at(self, acceptance: Ends) -> Risks:
        """Equations 19 and 20, integrated over the process's probability."""
        levels = special().ndtr(np.linspace(-8, 8, 321))
        errors = self.factor * self.error.quantile(levels)
        turns = np.concatenate([self.tolerance, *(end - errors for end in acceptance)])
        edges = np.unique([0, 1, *levels, *self.process.cdf(turns[np.isfinite(turns)])])
        q, weights = quadrature(edges)
        x = self.process.quantile(np.clip(q, 1e-300, 1 - 2**-53))
        below, above = (
            self.error.cdf((end - x) / self.factor) if math.isfinite(end) else float(end > 0)
            for end in acceptance
        )
        accepted, good = above - below, (x >= self.tolerance[0]) & (x <= self.tolerance[1])
        shares = (weights * good, weights * ~good * accepted, weights * good * (1 - accepted))
        conforming, consumer, producer = (float(share.sum()) for share in shares)
        return Risks(conforming, consumer, producer, acceptance)

    def meeting(self, key: str, target: float) -> Risks:
        from scipy.optimize import brentq

        low, high = self.tolerance
        ends = np.array([1e-9, 1 - 1e-9])
        values = np.concatenate(
            [self.process.quantile(ends), [x for x in self.tolerance if math.isfinite(x)]]
        )
        reach = np.ptp(values) + np.abs(self.factor * self.error.quantile(ends)).max()

        def guarded(band: float) -> Risks:
            return self.at((low + band, high - band))

        bands = -reach, min(reach, (high - low) / 2)
        most = max(getattr(guarded(band), key) for band in bands)
        if not min(getattr(guarded(band), key) for band in bands) < target < most:
            raise BayesGumError(
                f"risks: no acceptance limits give a {key}'s risk of {target:g}; it is at most "
                f"{most:.4g}. Choose a target below that."
            )
        return guarded(
            brentq(lambda band: getattr(guarded(band), key) - target, *bands, xtol=1e-13 * reach)
        )
