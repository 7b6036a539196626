"""The public function `convolution`."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum._util.arrays import Array
from bayesgum.distributions import Normal
from bayesgum.distributions.base import Distribution
from bayesgum.distributions.sums import MAX_WINDOWS, Sum, Term, convolve, list_windows
from bayesgum.engine.evaluation import first_invalid
from bayesgum.engine.vector_function import VectorFunction, split
from bayesgum.errors import BayesGumError, NotApplicableError, listing
from bayesgum.graph.input import Input
from bayesgum.methods import checks
from bayesgum.methods.convolution.weights import find_weights
from bayesgum.model.canonical import canonicalise, uncertain_groups
from bayesgum.model.model import Model, as_model
from bayesgum.results.convolution import ConvolutionResult
from bayesgum.results.layout import Layout
from bayesgum.results.warning import ResultWarning, emit_warnings

#: A larger error of the quantiles, as a share of the spread, gets a warning.
_MAX_ERROR = 1e-4
#: A discrete sum counts as continuous if no value has more than this probability.
_MAX_POINT_MASS = 1e-3
#: Each element's table takes about 100 kB and some milliseconds, and each weight 8 bytes.
_MAX_ELEMENTS, _MAX_WEIGHTS = 10_000, 2**26


class _Element(NamedTuple):
    """One element of an input. Those that are distributed alike share one `term`, of weight 1."""

    name: str
    term: Term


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
        For each entry of the result's `warnings`, such as an error above 10⁻⁴ of u.

    See Also
    --------
    gum, monte_carlo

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
        origins = _evaluate(function, np.array([term.centre for _, term in elements]), names)
        sums = [_sum_row(elements, *row) for row in zip(weights, origins, names, strict=True)]
        contributions = np.where(weights != 0, weights * [term.sd for _, term in elements], 0.0)
    result = ConvolutionResult(model, [], sums=sums, contributions=contributions)
    result.warnings = (
        *checks.input_warnings(model),
        *_check_sums(result, sums, elements),
        *checks.check_resolution(result),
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
    known: dict[Any, Term] = {}
    elements = []
    for item in inputs:
        columns = [item.per_element(parameter.detail).tolist() for parameter in item.operands]
        for parameters in zip(*columns, strict=True) if columns else [()] * item.size:
            if (key := (item.family, parameters)) not in known:
                known[key] = Term(item.family(*map(np.float64, parameters)), 1.0)
            elements.append(_Element(item.name, known[key]))
    return elements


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
    result: ConvolutionResult, sums: list[Sum], elements: list[_Element]
) -> list[ResultWarning]:
    found = {}
    if result.unsettled:
        heavy = dict.fromkeys(name for name, term in elements if math.isinf(term.sd))
        found["no_variance"] = (
            f"The u of {listing(result.unsettled)} does not exist, because {listing(heavy)} "
            f"{'has' if len(heavy) == 1 else 'have'} no variance, as with a t of 2 or fewer "
            "degrees of freedom (3 or fewer readings). Quote the coverage interval and the median."
        )
    errors = dict(zip(result.elements, (each.relative_error for each in sums), strict=True))
    if coarse := [name for name, error in errors.items() if error > _MAX_ERROR]:
        found["coarse_grid"] = (
            f"The finest grid leaves errors of up to {max(errors.values()):.1g} times u in the "
            f"intervals of {listing(coarse)}. See numerical_error(), and compare with monte_carlo."
        )
    return [ResultWarning(*pair) for pair in found.items()]
