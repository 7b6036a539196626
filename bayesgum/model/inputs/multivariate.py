"""`multivariate_normal`: several inputs, or one vector, with a joint normal distribution."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.resources import require_memory
from bayesgum.distributions import Normal, StudentT
from bayesgum.engine.estimates import at_estimates
from bayesgum.errors import BayesGumError, listing
from bayesgum.graph.coords.arrays import drop_labels, get_labels
from bayesgum.graph.coords.attached import read_axes
from bayesgum.graph.input import Joint
from bayesgum.graph.quantity import Quantity, as_quantity, call, literal
from bayesgum.graph.values import exact_values, magnitude
from bayesgum.model.correlation import CORRELATION_ROUNDING, factor_correlation, require_symmetry
from bayesgum.model.inputs.constructor import Options, TypeBOptions, constructor
from bayesgum.model.inputs.declaration import Declaration
from bayesgum.model.inputs.joint import declare_each, list_ids, make_hidden, name_result
from bayesgum.model.pairing import Argument, check_labels, split_square
from bayesgum.summaries.multivariate import correlation_of
from bayesgum.units.unit import NUMBER


@constructor
def multivariate_normal(
    names: str | Sequence[str],
    values: Any,
    cov: Any = None,
    *,
    u: Any = None,
    corr: Any = None,
    **options: Unpack[TypeBOptions],
) -> Any:
    """Declare a vector, or several inputs, with a joint normal distribution (JCGM 101, 6.4.8).

    For several inputs, `unit`, `description` and `source` may each be one for all, a list, or a
    mapping by name.

    Parameters
    ----------
    names : str or sequence of str
        The name of one vector, or the name of each input.
    values : array_like or Quantity
        The expectation of each. A Series or DataArray that is labelled by the names is read by
        label, and so is a matrix that is labelled by them or by the vector's `coords`. Anything
        else is in their order.
    cov : array_like or Quantity, optional
        The covariance matrix, in the inputs' units. It may be singular, unless it is uncertain.
    u : float, array_like or Quantity, optional
        The standard uncertainty of each. With `corr`, it takes the place of `cov`.
    corr : float, array_like or Quantity, optional
        The correlation matrix, or one coefficient for every pair.
    $common
    shape : int or tuple of int, optional
        The shape of the vector, if `values` is one number for all.
    dof : float, optional
        The degrees of freedom of the whole covariance, as of a fit. The inputs are then one term
        in the Welch-Satterthwaite formula, and are drawn as a multivariate t.

    Returns
    -------
    Quantity, or dict of str to Quantity
        The vector, or the new inputs by name.

    Examples
    --------
    >>> import bayesgum as bg
    >>> x = bg.multivariate_normal(["a", "b"], [1, 2], [[0.04, 0.03], [0.03, 0.04]])
    >>> bg.gum(bg.Model({"d": x["b"] - x["a"]}))["d"]
    d = 1.00, u = 0.14
    >>> bg.gum(bg.multivariate_normal("m", [1, 2, 5], u=0.2, corr=0.75, unit="g").sum())["y"]
    y = 8.00 g, u = 0.55 g
    """
    if not np.iterable(names):
        raise BayesGumError(
            'multivariate_normal: names must be a text, or a list such as ["a", "b"].'
        )
    if (cov is None) == (u is None) or (u is None) != (corr is None):
        raise BayesGumError("multivariate_normal: give either cov, or else both u and corr.")
    if isinstance(names, str):
        return _declare_vector(names, values, cov, u, corr, options)
    return _declare_several(list(names), values, cov, u, corr, options)


def _declare_vector(name: str, values: Any, cov: Any, u: Any, corr: Any, options: Options) -> Any:
    new = Declaration("multivariate_normal", name, options, values)
    mean = new.location("value", values)
    spreads = None if u is None else new.spread("u", u)
    key, given = ("corr", corr) if cov is None else ("cov", cov)
    if len(new.labels) == 1 and new.labels[0]:
        given = _order_by_labels(given, new.labels[0].index.tolist())
    for argument in split_square(key, given):
        new.record(key, argument.value, measured=False)
    unit = NUMBER if cov is None else new.unit.as_variance()
    matrix = magnitude(drop_labels(given), unit, f"{name}: {key}")
    shape = new.shape_of(mean, *([] if spreads is None else [spreads])) or matrix.shape[:1]
    if not shape:
        raise new.error("there is one value. Give one for each element, or coords or shape.")
    if spreads is not None:
        spreads = call("broadcast_to", spreads, shape).reshape(-1)
    spreads, matrix = _check_matrix(matrix, spreads, math.prod(shape), name)
    mean = call("broadcast_to", mean, shape)
    if not all(q.is_constant for q in (mean, spreads, matrix)):
        deviations = _build_deviations([new], spreads, matrix)
        return name_result(new, mean + deviations.reshape(shape))
    item = new.make_t(mean, spreads.reshape(shape), new.read_shared_dof())
    shares_variance = item.family is StudentT
    if np.triu(correlation := new.exact(key, matrix), 1).any():
        item.joint = Joint((item.id,), correlation, shares_variance)
    elif shares_variance and item.size > 1:
        item.joint = Joint((item.id,), np.eye(1), simultaneous=True)
    return item


def _declare_several(
    names: list[str], values: Any, cov: Any, u: Any, corr: Any, options: Options
) -> dict[str, Any]:
    place = f"multivariate_normal of {listing(map(str, names))}"
    key, given = ("corr", corr) if cov is None else ("cov", cov)
    by_position: list[Argument] = []
    ordered = []
    for label, array in (("values", values), ("u", u), (key, given)):
        ordered.append(_order_by_labels(array, names))
        if ordered[-1] is array:
            by_position += split_square(key, array) if label == key else [Argument(label, array)]
    values, u, given = ordered
    matrix = magnitude(drop_labels(given), NUMBER, f"{place}: {key}")
    entries = _list_entries(values)
    each_u = _list_entries(u, len(names))
    if len(entries) != len(names) or (cov is not None and matrix.shape != (len(names),) * 2):
        raise BayesGumError(
            f"{place}: there are {len(entries)} values, and {key} has shape {matrix.shape}. Give "
            f"{len(names)} values and a {len(names)} by {len(names)} matrix."
        )
    if len(each_u) != len(names):
        raise BayesGumError(f"{place}: u has {len(each_u)} entries. Give one for each name.")
    declared = declare_each("multivariate_normal", names, entries, options)
    paired = check_labels(place, by_position, names)
    if hasattr(values, "iloc"):  # The numbers of a Series do not carry its attached units.
        for position, new in enumerate(declared):
            new.record("the value", values.iloc[[position]])
    means = [new.location("value", value) for new, value in zip(declared, entries, strict=True)]
    for new, mean in zip(declared, means, strict=True):
        if mean.shape:
            raise new.error("the value is an array. Give one number for each name.")
    spreads = None
    if u is not None:
        spreads = call("stack", [x.spread("u", y) for x, y in zip(declared, each_u, strict=True)])
    spreads, matrix = _check_matrix(matrix, spreads, len(names), place)
    if not all(q.is_constant for q in (*means, spreads, matrix)):
        deviations = _build_deviations(declared, spreads, matrix, paired)
        parts = zip(declared, means, deviations, strict=True)
        return {new.name: name_result(new, mean + deviation) for new, mean, deviation in parts}
    items = [
        new.make_t(
            literal(new.exact("value", mean)), literal(spread), new.read_shared_dof(), notes=paired
        )
        for new, mean, spread in zip(declared, means, declared[0].exact("u", spreads), strict=True)
    ]
    joint = Joint(list_ids(declared), declared[0].exact(key, matrix), items[0].family is StudentT)
    for item in items:
        item.joint = joint
    return {item.name: item for item in items}


def _list_entries(values: Any, count: int = 1) -> list[Any]:
    """List the entries of a vector, or one value `count` times."""
    is_one = isinstance(values, str) or getattr(values, "ndim", 1) == 0 or not np.iterable(values)
    return [values] * count if is_one else list(values)


def _order_by_labels(array: Any, wanted: list[Any]) -> Any:
    """Put the axes that have the `wanted` labels in their order. Any other axis follows suit."""
    indexes: list[Any] = [a.index if a else None for a in get_labels(array)]
    orders = []
    for index in indexes or [axis.labels for axis in read_axes(array)]:
        is_labelled = index is not None and type(index).__name__ != "RangeIndex"
        own = {label: position for position, label in enumerate(index)} if is_labelled else {}
        matches = len(own) == len(wanted) and all(np.isscalar(x) and x in own for x in wanted)
        orders.append([own[label] for label in wanted] if matches else None)
    first = next(filter(None, orders), None)
    if first is None or set(array.shape) != {len(wanted)}:
        return array
    key = tuple(order or first for order in orders)
    return array[np.ix_(*key)] if indexes else getattr(array, "iloc", array)[key]


def _check_matrix(
    matrix: Quantity, spreads: Quantity | None, n: int, place: str
) -> tuple[Quantity, Quantity]:
    """Check a correlation matrix, or without `spreads` a covariance. Return u and the correlation.

    An uncertain matrix is checked at the estimates of its inputs.
    """
    key = "cov" if spreads is None else "corr"
    remedy = "State what the elements share as an input of its own, and add it to them."
    # The matrix and its factor.
    require_memory(2 * n * n, f"{place}: a matrix of {n:,} by {n:,}", remedy)
    if spreads is not None and not matrix.shape:
        matrix = np.eye(n) + matrix * (1 - np.eye(n))
    if matrix.shape != (n, n):
        raise BayesGumError(
            f"{place}: there are {n} values, and {key} has shape {matrix.shape}. Give a {n} by {n} "
            "matrix."
        )
    if matrix.is_constant:
        numbers = exact_values(matrix, NUMBER, f"{place}: {key}")
    else:
        with np.errstate(all="ignore"):
            numbers = np.nan_to_num(np.broadcast_to(at_estimates([matrix])[0], (n, n)))
    if spreads is not None and np.abs(np.diag(numbers) - 1).max() > CORRELATION_ROUNDING:
        raise BayesGumError(f"{place}: the diagonal of corr is not 1. For a covariance, give cov.")
    correlation = _parse_cov(numbers, f"{place}: {key}", matrix.is_constant)
    if matrix.is_constant:
        u = literal(np.sqrt(np.diag(numbers))) if spreads is None else spreads
        return u, literal(correlation)
    if spreads is not None:
        return spreads, matrix
    spreads = call("sqrt", call("diagonal", matrix))
    return spreads, matrix / call("outer", spreads, spreads)


def _parse_cov(covariance: Array, place: str, is_exact: bool) -> Array:
    """Check a covariance matrix, and return its correlation matrix."""
    if (np.diag(covariance) < 0).any():
        raise BayesGumError(f"{place} has a negative variance. Check its diagonal.")
    require_symmetry(covariance, place)
    u = np.sqrt(np.diag(covariance))
    correlation = correlation_of((covariance + covariance.T) / 2)
    beyond_one = np.abs(covariance) > (1 + CORRELATION_ROUNDING) * np.outer(u, u)
    if is_exact and (beyond_one.any() or factor_correlation(correlation, large=True) is None):
        raise BayesGumError(
            f"{place} is indefinite, so some combination would have a negative variance. "
            "Check its entries, and give them with more digits if they were rounded."
        )
    return correlation


def _build_deviations(
    declared: list[Declaration], u: Quantity, correlation: Quantity, notes: Any = ()
) -> Quantity:
    """Return normal deviations with these u and correlations, as a function of a hidden input.

    An uncertain spread is a parameter of that input, so the model is a hierarchy like any other.
    """
    if np.isfinite(declared[0].read_shared_dof().detail):
        raise declared[0].error(
            "dof needs exact values and an exact covariance. Remove it, or give numbers."
        )
    if not correlation.is_constant:
        chol = call("cholesky", correlation)
        diagonal = call("diagonal", chol)
        hidden = make_hidden(declared, Normal, [literal(0), diagonal], u.shape, notes)
        return u * (chol / diagonal @ hidden)
    chol = as_quantity(factor_correlation(correlation.detail, large=True))
    if u.is_constant or chol.shape != correlation.shape:
        hidden = make_hidden(declared, Normal, [literal(0), literal(1)], chol.shape[1:], notes)
        return u * (chol @ hidden)
    hidden = make_hidden(declared, Normal, [literal(0), u], u.shape, notes)
    return u * (chol @ (hidden / u))
