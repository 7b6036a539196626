"""`risks`: the global risks of accepting and rejecting items (JCGM 106, clause 9)."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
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
from bayesgum.results.convolution import ConvolutionEstimate
from bayesgum.results.estimate import Estimate, SampledEstimate, truncate_dof
from bayesgum.results.warning import ResultWarning, carry_warnings, emit_warnings
from bayesgum.summaries.intervals import check_probability
from bayesgum.units.unit import Unit, conversion, parse_unit

Ends = tuple[float, float]
#: From this many degrees of freedom, a t distribution is taken as normal.
_NORMAL_DOF = 1e8
#: The search for a guard band ignores this much probability in each tail.
_NEGLIGIBLE_TAIL = 1e-9


@dataclass(frozen=True)
class Risks:
    """The global risks of an inspection, as fractions of all the items inspected.

    Attributes
    ----------
    conforming : float
        The fraction whose true value is within the tolerance limits.
    consumer : float
        The consumer's risk: the fraction that does not conform, but is accepted.
    producer : float
        The producer's risk: the fraction that conforms, but is rejected.
    acceptance : (float, float)
        The acceptance limits that give these risks, in the unit of the process.
    warnings : tuple of ResultWarning
        Those of the process and of the error that put their distributions in doubt.

    Examples
    --------
    >>> import bayesgum as bg
    >>> found = bg.risks(bg.normal("R", 1500, 0.12), 0.04, tolerance=(1499.8, 1500.2))
    >>> round(found.conforming, 3), found.acceptance
    (0.904, (1499.8, 1500.2))
    """

    conforming: float
    consumer: float
    producer: float
    acceptance: Ends
    warnings: tuple[ResultWarning, ...] = field(default=(), repr=False, compare=False)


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
    """Compute the consumer's and producer's risks of an inspection (JCGM 106, clause 9).

    Each item that a process makes is measured with some error. It is accepted if the measured
    value is within the acceptance limits, and it conforms if its true value is within tolerance.

    Parameters
    ----------
    process : input or estimate
        The distribution of the items' true values: a scalar input, or one quantity of a result.
    u : float, input or estimate
        The standard deviation of a normal measurement error, or the distribution of that error.
    tolerance : (low, high)
        The limits of a conforming item's true value. None leaves a side open.
    acceptance : (low, high), optional
        The limits of an accepted item's measured value. By default, the tolerance limits.
    consumer, producer : float, optional
        A target for one of the two risks, in place of `acceptance`. The acceptance limits that
        meet it are found, with the same guard band at each tolerance limit.

    Returns
    -------
    Risks
        With the fraction `conforming`, the `consumer`'s and `producer`'s risks, and the
        `acceptance` limits.

    Warns
    -----
    BayesGumWarning
        If `process` or `u` comes with a warning that puts its distribution in doubt.

    See Also
    --------
    conformity : The probability that one measured item conforms.

    Examples
    --------
    >>> import bayesgum as bg
    >>> resistors = bg.normal("R", 1500, 0.12)
    >>> found = bg.risks(resistors, 0.04, (1499.8, 1500.2), acceptance=(1499.82, 1500.18))
    >>> round(found.consumer, 4), round(found.producer, 4)
    (0.0099, 0.069)

    Find the limits that halve the consumer's risk:

    >>> found = bg.risks(resistors, 0.04, (1499.8, 1500.2), consumer=0.005)
    >>> [round(limit, 3) for limit in found.acceptance]
    [1499.837, 1500.163]
    """
    distribution, units = _parse_distribution(process, "process")
    error, error_factor = _parse_error(u, units)
    limits = parse_ends(tolerance, units, "risks: tolerance")
    inspection = _Inspection(distribution, error, error_factor, limits)
    if sum(x is not None for x in (acceptance, consumer, producer)) > 1:
        raise BayesGumError("risks: give only one of acceptance, consumer and producer.")
    if acceptance is not None:
        limits = parse_ends(acceptance, units, "risks: acceptance")
    if consumer is not None:
        found = inspection.meet_target("consumer", check_probability(consumer, "risks: consumer"))
    elif producer is not None:
        found = inspection.meet_target("producer", check_probability(producer, "risks: producer"))
    else:
        found = inspection.integrate_risks(limits)
    earlier = dict.fromkeys([*_get_warnings(process), *_get_warnings(u)])
    found = replace(found, warnings=carry_warnings(earlier, "These risks may be wrong."))
    emit_warnings(found.warnings)
    return found


def _get_warnings(source: Any) -> tuple[ResultWarning, ...]:
    if isinstance(source, Input):
        return tuple(ResultWarning(*note) for note in source.notes)
    return source.warnings if isinstance(source, Estimate) else ()


def _parse_distribution(source: Any, argument: str) -> tuple[Distribution, Unit]:
    """Return the distribution and the unit of a scalar input or estimate."""
    is_scalar = isinstance(source, Input | Estimate) and not source.shape
    if is_scalar and isinstance(source, SampledEstimate):
        distribution: Distribution = Samples(access.get_draws(source)[0])
    elif is_scalar and isinstance(source, ConvolutionEstimate):
        distribution = access.get_sums(source)[0].distribution
    elif is_scalar and isinstance(source, Estimate):
        value, u, dof = source.value, source.u, truncate_dof(np.array(source.dof))
        distribution = StudentT(value, u, dof) if dof < _NORMAL_DOF else Normal(value, u)
    elif is_scalar and not source.is_hierarchical and source.distribution.proper:
        distribution = source.distribution
    else:
        raise BayesGumError(
            f"risks: {argument} must be a scalar input or one quantity of a result, such as "
            'result["y"].'
        )
    if not distribution.moments()[1] > 0:
        raise BayesGumError(
            f"risks: {argument} has no spread. For one measured item, use conformity."
        )
    return distribution, source.units if isinstance(source, Input) else parse_unit(source.unit)


def _parse_error(u: Any, units: Unit) -> tuple[Distribution, float]:
    """Return the measurement error's distribution, and the factor that converts it to `units`."""
    if isinstance(u, Input | Estimate):
        distribution, own = _parse_distribution(u, "u")
        return distribution, conversion(own.as_interval(), units.as_interval())[0] if own else 1.0
    size = exact_values(u, units, "risks: u", interval=True)
    if size.shape or size <= 0:
        raise BayesGumError(f"risks: u is {u!r}. Give one number above zero.")
    return Normal(0.0, size), 1.0


@dataclass(frozen=True)
class _Inspection:
    """A process, the error with which its items are measured, and their tolerance limits."""

    process: Distribution
    error: Distribution
    error_factor: float
    tolerance: Ends

    def integrate_risks(self, acceptance: Ends) -> Risks:
        """Integrate equations 19 and 20 by quadrature over the quantiles of the process."""
        # Panels are a twentieth of a normal score wide, out to where a tail holds 1e-15. More
        # edges go at the tolerance limits, and wherever the chance of acceptance changes.
        levels = special().ndtr(np.linspace(-8, 8, 321))
        errors = self.error_factor * self.error.quantile(levels)
        breaks = np.concatenate([self.tolerance, *(end - errors for end in acceptance)])
        edges = np.unique([0, 1, *levels, *self.process.cdf(breaks[np.isfinite(breaks)])])
        nodes, weights = quadrature(edges)
        x = self.process.quantile(np.clip(nodes, 1e-300, 1 - 2**-53))
        below_low, below_high = (
            self.error.cdf((end - x) / self.error_factor) if math.isfinite(end) else float(end > 0)
            for end in acceptance
        )
        accepted = below_high - below_low
        conforms = (x >= self.tolerance[0]) & (x <= self.tolerance[1])
        return Risks(
            conforming=float((weights * conforms).sum()),
            consumer=float((weights * ~conforms * accepted).sum()),
            producer=float((weights * conforms * (1 - accepted)).sum()),
            acceptance=acceptance,
        )

    def meet_target(self, party: str, target: float) -> Risks:
        """Find the guard band at which the risk of `party`, consumer or producer, is `target`."""
        from scipy.optimize import brentq

        low, high = self.tolerance

        def compute_risk(band: float) -> float:
            return getattr(self.integrate_risks((low + band, high - band)), party)

        # A band as wide as `span` accepts everything if it is negative, and nothing if positive.
        tails = np.array([_NEGLIGIBLE_TAIL, 1 - _NEGLIGIBLE_TAIL])
        values = [*self.process.quantile(tails), *filter(math.isfinite, self.tolerance)]
        span = np.ptp(values) + np.abs(self.error_factor * self.error.quantile(tails)).max()
        bracket = -span, min(span, (high - low) / 2)
        least, greatest = sorted(map(compute_risk, bracket))
        if not least < target < greatest:
            raise BayesGumError(
                f"risks: no acceptance limits give a {party}'s risk of {target:g}; it is at most "
                f"{greatest:.4g}. Choose a target below that."
            )
        band = brentq(lambda band: compute_risk(band) - target, *bracket, xtol=1e-13 * span)
        return self.integrate_risks((low + band, high - band))
