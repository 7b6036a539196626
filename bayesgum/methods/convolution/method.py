"""The public function `convolution`."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum._util.arrays import Array
from bayesgum.distributions import Normal
from bayesgum.distributions.base import Distribution
from bayesgum.distributions.sums import MAX_WINDOWS, Sum, Term, convolve, list_windows
from bayesgum.engine.evaluation import first_invalid
from bayesgum.engine.round_off import round_off
from bayesgum.engine.sampling import Sampler
from bayesgum.engine.vector_function import VectorFunction, split
from bayesgum.errors import BayesGumError, NotApplicableError, listing
from bayesgum.graph.input import Input
from bayesgum.methods import checks
from bayesgum.methods.convolution.weights import find_weights
from bayesgum.model.canonical import canonicalise, uncertain_groups
from bayesgum.model.model import Model, as_model
from bayesgum.numerics.factorisation import row_norms
from bayesgum.results.convolution import ConvolutionResult
from bayesgum.results.layout import Layout
from bayesgum.results.warning import ResultWarning, emit_warnings

#: A larger error of the quantiles, as a share of the spread, gets a warning.
_MAX_ERROR = 1e-4
#: Rounding is named as its cause from this share of it, since rounding unsettles the grids too.
_MIN_SHARE_OF_ROUNDING = 0.1
#: A discrete sum counts as continuous if no value has more than this probability.
_MAX_POINT_MASS = 1e-3
#: Each element's table takes about 100 kB and some milliseconds, and each weight 8 bytes.
_MAX_ELEMENTS, _MAX_WEIGHTS = 10_000, 2**26
#: An input more spreads than this from zero is moved there, so that its quantiles keep digits.
_MAX_OFFSET = 1e6


class _Element(NamedTuple):
    """One element of an input. Those that are distributed alike share one `term`, of weight 1."""

    name: str
    term: Term
    #: The element is this much more than its term.
    offset: float
    #: How far floating point may have displaced its quantiles.
    rounding: float


@checked_call
def convolution(model: Any) -> ConvolutionResult:
    """Find the exact distribution of a linear function of independent inputs.

    The inputs' distributions are convolved by the fast Fourier transform. This gives what
    `monte_carlo` would with endless trials, in milliseconds. The grid is refined until the ends of
    intervals are right to about 10⁻⁵ of u.

    Parameters
    ----------
    model : Model, Quantity or mapping
        As for `gum`. Each output must be an exact number plus exact multiples of uncorrelated
        inputs.

    Returns
    -------
    Result
        It gives each quantity by name, and also has `numerical_error()`. If an input has no
        variance, u is infinite; if it has no mean either, the value is the median.

    Raises
    ------
    NotApplicableError
        If the model is not linear, or has correlations, observations or a hierarchy; if an output
        takes only a few separate values; or if a tail is heavier than a t's with 0.7 degrees of
        freedom.

    Warns
    -----
    BayesGumWarning
        For each entry of the result's `warnings`, such as an error above 10⁻⁴ of u, from the grid
        or from floating point.

    See Also
    --------
    gum, monte_carlo

    Notes
    -----
    Each input's probability is put on a grid by its distribution function, so that poles and very
    narrow inputs lose none. Long tails get further grids, each eight times as wide, until 10⁻¹² of
    the probability is left. The spacing is halved until no quantile from 0.2 % to 99.8 % moves by 2
    × 10⁻⁵ of u, or of the spread of the bulk if there is no u. `numerical_error()` gives the last
    movement plus the rounding of floating point.

    Only each output's own distribution is tabulated. Regions, joint plots and joint conformity come
    from a fixed set of up to 2¹⁸ Sobol points. Joint draws, as from an earlier posterior, are
    refused, and so are over 10,000 outputs. Thousands of terms with heavy tails on one side take
    many seconds.

    References
    ----------
    Cox and Harris (2006), NPL Report DEM-ES-011, sections 5.2, 5.4 and 9.1.

    Examples
    --------
    The sum of two rectangular inputs is triangular, with the 95 % interval ±(2 − √0.2):

    >>> import bayesgum as bg
    >>> model = bg.Model({"y": bg.rectangular("a", -1, 1) + bg.rectangular("b", -1, 1)})
    >>> [round(end, 4) for end in bg.convolution(model)["y"].interval(0.95)]
    [-1.5528, 1.5528]
    """
    model = as_model(model, "convolution")
    _require_independent_inputs(model)
    canonical, names = canonicalise(model), Layout(model).elements
    inputs = canonical.inputs
    function = VectorFunction(list(canonical.reported.values()), inputs)
    if function.rows > _MAX_ELEMENTS or function.rows * function.columns > _MAX_WEIGHTS:
        raise NotApplicableError(
            f"convolution is too large for {function.rows:,} outputs and {function.columns:,} "
            "inputs. Report fewer, or use monte_carlo."
        )
    with np.errstate(all="ignore"):
        weights = np.zeros((len(names), 0))
        if inputs:
            weights = find_weights(function, list(canonical.reported))
        elements = _list_elements(inputs)
        # A far element's centre would be rounded if it were added to its offset first.
        origins = _evaluate(
            function, np.array([x.offset or x.term.centre for x in elements]), names
        )
        origins += weights @ [x.term.centre if x.offset else 0.0 for x in elements]
        sums = [_sum_row(elements, *row) for row in zip(weights, origins, names, strict=True)]
        contributions = np.where(weights != 0, weights * [x.term.sd for x in elements], 0.0)
        rounding = _estimate_rounding(function, weights, elements, sums)
    sums = [
        each._replace(relative_error=each.relative_error + extra)
        for each, extra in zip(sums, rounding, strict=True)
    ]
    result = ConvolutionResult(model, [], sums=sums, contributions=contributions)
    result.warnings = (
        *checks.input_warnings(model),
        *_check_sums(result, sums, elements, rounding),
    )
    emit_warnings(result.warnings)
    return result


def _require_independent_inputs(model: Model) -> None:
    if model.observations:
        raise NotApplicableError(
            "convolution is for measurement equations, and this model has observations. Use "
            "posterior."
        )
    checks.require_determined(model, priors=False)
    checks.refuse_hierarchy(model.inputs.values(), "monte_carlo")
    for group in uncertain_groups(model, priors=False):
        if group.simultaneous or np.triu(group.correlation, 1).any():
            raise NotApplicableError(
                f"convolution is for independent inputs, but there is correlation in "
                f"{listing(group.names)}. Use monte_carlo, or make the shared effect an input."
            )


def _list_elements(inputs: Sequence[Input]) -> list[_Element]:
    known: dict[Any, tuple[Term, float, float]] = {}
    elements = []
    for item in inputs:
        columns = [item.per_element(parameter.detail).tolist() for parameter in item.operands]
        for parameters in zip(*columns, strict=True) if columns else [()] * item.size:
            if (key := (item.family, parameters)) not in known:
                known[key] = _make_term(item.family(*map(np.float64, parameters)))
            elements.append(_Element(item.name, *known[key]))
    return elements


def _make_term(distribution: Any) -> tuple[Term, float, float]:
    """Return an element's term, offset and rounding."""
    term, offset = Term(distribution, 1.0), 0.0
    if distribution.locations and abs(term.centre) > _MAX_OFFSET * term.spread:
        offset = term.centre
        moved = {key: getattr(distribution, key) - offset for key in distribution.locations}
        term = Term(replace(distribution, **moved), 1.0)
    # Limits that were stated as value ± half-width have been rounded already.
    size = term.centre + offset * (len(distribution.locations) > 1)
    return term, offset, math.ulp(size) / 2


def _estimate_rounding(
    function: VectorFunction, weights: Array, elements: list[_Element], sums: list[Sum]
) -> list[float]:
    """Return the error that floating point leaves in each sum's quantiles, over its spread."""
    of_inputs = row_norms(weights * [x.rounding for x in elements])
    pairs = zip(round_off(Sampler(function.outputs)), function.outputs, strict=True)
    of_steps = np.concatenate([np.broadcast_to(x, q.shape).ravel() for x, q in pairs])
    return [
        float(own + max(steps, math.ulp(x.distribution.mean))) / x.spread if x.spread else 0.0
        for own, steps, x in zip(of_inputs, of_steps, sums, strict=True)
    ]


def _evaluate(function: VectorFunction, x: Array, names: list[str]) -> Array:
    values = function(x[:, None])[:, 0]
    if not np.isfinite(values).all():
        step = first_invalid(function.outputs, split(x, function.variables))
        raise BayesGumError(
            f"{names[np.flatnonzero(~np.isfinite(values))[0]]} is undefined, because of "
            f"{checks.describe_step(*step)}. Check the equation."
        )
    return values


def _sum_row(elements: list[_Element], weights: Array, origin: float, name: str) -> Sum:
    """Convolve the terms of one output. Its normal terms are first added in quadrature."""
    used = {index: weights[index] for index in np.flatnonzero(weights)}
    counts = Counter((elements[index].term, weight) for index, weight in used.items())
    terms, normal = [], []
    for (unit, weight), count in counts.items():
        if type(unit.distribution) is Normal:
            normal.append(math.sqrt(count) * weight * unit.sd)
        else:
            terms.append(Term(unit.distribution, weight, count))
    if normal:
        terms.append(Term(Normal(0.0, 1.0), math.hypot(*normal)))
    if terms and min(_find_point_mass(term.distribution) for term in terms) > _MAX_POINT_MASS:
        raise NotApplicableError(
            f"{name} takes only separate values, since all of its inputs are discrete, so it has "
            "no density for convolution to find. Use monte_carlo."
        )
    if terms and len(list_windows(terms)) > MAX_WINDOWS:
        heaviest = max(used, key=lambda index: abs(used[index]) * elements[index].term.extent)
        raise NotApplicableError(
            f"the tails of {elements[heaviest].name} are too heavy for the grids of convolution. "
            "Use monte_carlo, or give it limits."
        )
    return convolve(terms, float(origin))


def _find_point_mass(distribution: Distribution) -> float:
    """Return the greatest probability of any one value, among 64 evenly spaced quantiles."""
    if distribution.has_density:
        return 0.0
    values = distribution.quantile((np.arange(64) + 0.5) / 64)
    return float(np.max(distribution.cdf(values) - distribution.cdf(np.nextafter(values, -np.inf))))


def _check_sums(
    result: ConvolutionResult, sums: list[Sum], elements: list[_Element], rounding: list[float]
) -> list[ResultWarning]:
    found = {}
    if result.unsettled:
        heavy = dict.fromkeys(x.name for x in elements if math.isinf(x.term.sd))
        found["no_variance"] = (
            f"The u of {listing(result.unsettled)} does not exist, because {listing(heavy)} "
            f"{'has' if len(heavy) == 1 else 'have'} no variance, as with a t of 2 or fewer "
            "degrees of freedom (3 or fewer readings). Quote the coverage interval and the median."
        )
    coarse: dict[str, float] = {}
    rounded: dict[str, float] = {}
    for name, each, own in zip(result.elements, sums, rounding, strict=True):
        if (error := each.relative_error) > _MAX_ERROR:
            (rounded if own > _MIN_SHARE_OF_ROUNDING * error else coarse)[name] = error
    if rounded:
        found["resolution"] = (
            f"Floating point may leave errors of about {max(rounded.values()):.1g} times u in the "
            f"intervals of {listing(rounded)}, since u is so small beside the value, or beside an "
            "input or a step that leads to it. Work with deviations from a nominal value."
        )
    if coarse:
        found["coarse_grid"] = (
            f"The finest grid leaves errors of up to {max(coarse.values()):.1g} times u in the "
            f"intervals of {listing(coarse)}. See numerical_error(), and compare with monte_carlo."
        )
    return [ResultWarning(*pair) for pair in found.items()]
