"""Several inputs that are stated together, with their correlation."""

from __future__ import annotations

import math
import uuid
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions import JointT, Normal
from bayesgum.errors import BayesGumError, listing, suggestion
from bayesgum.graph.input import Input, Joint
from bayesgum.graph.labels import read_axes
from bayesgum.graph.values import exact_values
from bayesgum.model.correlation import factor_correlation
from bayesgum.model.inputs.declaration import Declaration, Options, constructor, part_options
from bayesgum.model.inputs.empirical import summarise_readings
from bayesgum.model.pairing import Argument, check_labels, split_square
from bayesgum.summaries.multivariate import correlation_of
from bayesgum.units.unit import NUMBER

# A correlation may be asymmetric, or beyond ±1, by this much from rounding.
_ROUNDING_TOLERANCE = 1e-9


def _declare_each(
    kind: str, names: list[str], values: list[Any], options: Options
) -> list[Declaration]:
    """Begin a declaration for each name, sharing out the options that are lists or mappings."""
    if len(set(map(str, names))) < len(names) or not names:
        raise BayesGumError(f"{kind}: the names are {names}. Give each quantity its own.")
    if options.get("shape"):
        raise BayesGumError(f"{kind}: each name is a scalar. Remove shape, and use np.stack.")
    options = {**options, "id": options.get("id") or uuid.uuid4().hex}
    each: list[Any] = [dict(part_options(options, name)) for name in names]
    for key in ("unit", "description", "source"):
        given: Any = options.get(key)
        if isinstance(given, Mapping):
            for name in set(given) - set(names):
                raise BayesGumError(
                    f"{kind}: {key} is given for '{name}'. {suggestion(name, names)}"
                )
            given = [given.get(name) for name in names]
        if isinstance(given, list | tuple):
            if len(given) != len(names):
                raise BayesGumError(f"{kind}: {key} has {len(given)} entries. Give one per name.")
            for own, entry in zip(each, given, strict=True):
                own[key] = entry
    return [Declaration(kind, *row) for row in zip(names, each, values, strict=True)]


@constructor
def joint_readings(values: Mapping[str, Any], **options: Unpack[Options]) -> dict[str, Input]:
    """Declare the means of n simultaneous readings of N quantities, with their correlation.

    Monte Carlo draws the multivariate t with n − N degrees of freedom (JCGM 102, 5.3.2). `gum`
    takes s/√n and the readings' correlation, with n − 1 (GUM 5.2.3).

    `unit`, `description` and `source` may each be one for all, a list, or a mapping by name.

    Parameters
    ----------
    values : mapping of str to array_like, or DataFrame
        The n readings of each quantity, by its name. There must be more than N.
    $common
    shape : tuple, optional
        It must stay (), since each input is a scalar.

    Returns
    -------
    dict of str to Quantity
        The new inputs, by name.

    Examples
    --------
    >>> import bayesgum as bg
    >>> x = bg.joint_readings(
    ...     {
    ...         "V": [5.007, 4.994, 5.005, 4.990, 4.999],
    ...         "I": [19.663, 19.639, 19.640, 19.685, 19.678],
    ...     },
    ...     unit=["V", "mA"],
    ... )
    >>> bg.gum(bg.Model({"Z": (x["V"] / x["I"]).to("ohm")}))["Z"]
    Z = 254.26 Ω, u = 0.24 Ω
    """
    if not hasattr(values, "keys"):
        raise BayesGumError('joint_readings: expected a mapping. Write {"V": [...], "I": [...]}.')
    names = list(values.keys())
    declared = _declare_each("joint_readings", names, [values[name] for name in names], options)
    columns = [summarise_readings(new, values[new.name]) for new in declared]
    lengths = [len(deviations) for _, deviations, _ in columns]
    n, dof = lengths[0], lengths[0] - len(names)
    if len(set(lengths)) > 1 or dof < 1:
        raise BayesGumError(
            f"joint_readings: {listing(names)} have {listing(map(str, lengths))} readings. Give "
            f"each the same number, and more than {len(names)}."
        )
    deviations = np.array([deviations for _, deviations, _ in columns])
    joint = Joint(_ids(declared), correlation_of(deviations @ deviations.T), simultaneous=True)
    paired = check_labels("joint_readings", [Argument(name, values[name]) for name in names])
    inputs = {}
    for new, (mean, row, notes) in zip(declared, columns, strict=True):
        spread = math.hypot(*row) / math.sqrt(n)
        parameters = (mean, spread / math.sqrt(dof), dof, spread / math.sqrt(n - 1), n - 1)
        inputs[new.name] = new.make(JointT, *parameters, joint=joint, notes=[*notes, *paired])
    return inputs


@constructor
def multivariate_normal(
    names: Sequence[str], values: Any, cov: Any, **options: Unpack[Options]
) -> dict[str, Input]:
    """Declare inputs with a joint normal distribution (JCGM 101, 6.4.8).

    `unit`, `description` and `source` may each be one for all, a list, or a mapping by name.

    Parameters
    ----------
    names : sequence of str
        The name of each input.
    values : array_like
        The expectation of each. A Series or DataArray that is labelled by the names is read by
        label, and so is such a `cov`. Anything else is in the order of `names`.
    cov : array_like
        Their covariance matrix, in their units. It may be singular.
    $common
    shape : tuple, optional
        It must stay (), since each input is a scalar.

    Returns
    -------
    dict of str to Quantity
        The new inputs, by name.

    Examples
    --------
    >>> import bayesgum as bg
    >>> x = bg.multivariate_normal(["a", "b"], [1, 2], [[0.04, 0.03], [0.03, 0.04]])
    >>> bg.gum(bg.Model({"d": x["b"] - x["a"]}))["d"]
    d = 1.00, u = 0.14
    """
    if isinstance(names, str) or not np.iterable(names):
        raise BayesGumError('multivariate_normal: names must be a list, such as ["a", "b"].')
    names = list(names)
    place = f"multivariate_normal of {listing(map(str, names))}"
    named_values, named_cov = _order_by_names(values, names), _order_by_names(cov, names)
    by_position = [Argument("values", values)] if named_values is values else []
    by_position += split_square("cov", cov) if named_cov is cov else []
    values, cov = named_values, named_cov
    matrix = exact_values(cov, NUMBER, f"{place}: cov")
    entries = list(values) if np.iterable(values) else [values]
    if len(entries) != len(names) or matrix.shape != (len(names), len(names)):
        raise BayesGumError(
            f"{place}: there are {len(entries)} values, and cov has shape {matrix.shape}. Give "
            f"{len(names)} values and a {len(names)} by {len(names)} matrix."
        )
    declared = _declare_each("multivariate_normal", names, entries, options)
    joint = Joint(_ids(declared), _parse_cov(matrix, place))
    paired = check_labels(place, by_position, names)
    if hasattr(values, "iloc"):  # The numbers of a Series do not carry its attached units.
        for position, new in enumerate(declared):
            new.record("the value", values.iloc[[position]])
    inputs = {}
    for new, value, variance in zip(declared, entries, np.diag(matrix), strict=True):
        mean = new.exact("value", new.location("value", value))
        if mean.shape:
            raise new.error("the value is an array. Give one number for each name.")
        inputs[new.name] = new.make(Normal, mean, math.sqrt(variance), joint=joint, notes=paired)
    return inputs


def _order_by_names(array: Any, names: list[str]) -> Any:
    """Put the axes that are labelled by the names in their order. Any other axis follows suit."""
    labels: list[list[Any]] = [
        [] if axis.labels is None else axis.labels.tolist() for axis in read_axes(array)
    ]
    orders = [
        [own.index(name) for name in names]
        if len(own) == len(names) and all(name in own for name in names)
        else None
        for own in labels
    ]
    first = next(filter(None, orders), None)
    if first is None or set(array.shape) != {len(names)}:
        return array
    return getattr(array, "iloc", array)[tuple(order or first for order in orders)]


def _ids(declared: list[Declaration]) -> tuple[str, ...]:
    return tuple(str(new.options["id"]) for new in declared)


def _parse_cov(covariance: Array, place: str) -> Array:
    """Check a covariance matrix, and return its correlation matrix."""
    if (np.diag(covariance) < 0).any():
        raise BayesGumError(f"{place}: cov has a negative variance. Check its diagonal.")
    u = np.sqrt(np.diag(covariance))
    if (np.abs(covariance - covariance.T) > _ROUNDING_TOLERANCE * np.outer(u, u)).any():
        raise BayesGumError(f"{place}: cov is not symmetric. Check the off-diagonal entries.")
    correlation = correlation_of((covariance + covariance.T) / 2)
    beyond_one = np.abs(covariance) > (1 + _ROUNDING_TOLERANCE) * np.outer(u, u)
    if beyond_one.any() or factor_correlation(correlation) is None:
        raise BayesGumError(
            f"{place}: cov is indefinite, so some combination would have a negative variance. "
            "Check its entries, and give them with more digits if they were rounded."
        )
    return correlation
