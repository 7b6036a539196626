"""Several inputs that are stated together, with their correlation."""

from __future__ import annotations

import math
import uuid
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum._util.arrays import Array
from bayesgum.distributions import JointT, Normal
from bayesgum.errors import BayesGumError, listing, suggestion
from bayesgum.graph.input import Input, Joint
from bayesgum.graph.values import exact_values
from bayesgum.model.correlation import factor_correlation
from bayesgum.model.inputs.declaration import Declaration, Options
from bayesgum.model.inputs.empirical import doubts_about, mean_and_deviations, series
from bayesgum.model.inputs.parametric import part_options
from bayesgum.summaries.multivariate import correlation_of
from bayesgum.units.unit import NUMBER


def _declared(
    kind: str, names: list[str], values: list[Any], options: Options
) -> list[Declaration]:
    """`unit`, `description` and `source` may be one for all, a list, or a mapping by name."""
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


@checked_call
def joint_readings(values: Mapping[str, Any], **options: Unpack[Options]) -> dict[str, Input]:
    """The means of n simultaneous readings of N quantities, by name.

    Monte Carlo draws the multivariate t with n − N degrees of freedom (JCGM 102, 5.3.2). `gum`
    takes s/√n and the readings' correlation, with n − 1 (GUM 5.2.3).
    """
    if not hasattr(values, "keys"):
        raise BayesGumError('joint_readings: expected a mapping. Write {"V": [...], "I": [...]}.')
    names = list(values.keys())
    declared = _declared("joint_readings", names, [values[name] for name in names], options)
    columns = [mean_and_deviations(series(new, values[new.name])) for new in declared]
    lengths = [len(deviations) for _, deviations in columns]
    n, dof = lengths[0], lengths[0] - len(names)
    if len(set(lengths)) > 1 or dof < 1:
        raise BayesGumError(
            f"joint_readings: {listing(names)} have {listing(map(str, lengths))} readings. Give "
            f"each the same number, and more than {len(names)}."
        )
    deviations = np.array([deviations for _, deviations in columns])
    joint = Joint(_ids(declared), correlation_of(deviations @ deviations.T), simultaneous=True)
    inputs = {}
    for new, (mean, row) in zip(declared, columns, strict=True):
        root = math.hypot(*row) / math.sqrt(n)
        parameters = (mean, root / math.sqrt(dof), dof, root / math.sqrt(n - 1), n - 1)
        inputs[new.name] = new.make(
            JointT, *parameters, joint=joint, notes=doubts_about(new.name, row)
        )
    return inputs


@checked_call
def multivariate_normal(
    names: Sequence[str], values: Any, cov: Any, **options: Unpack[Options]
) -> dict[str, Input]:
    """Jointly Gaussian inputs, by name. `cov` is in their units, and may be singular."""
    if isinstance(names, str) or not np.iterable(names):
        raise BayesGumError('multivariate_normal: names must be a list, such as ["a", "b"].')
    names = list(names)
    place = f"multivariate_normal of {listing(map(str, names))}"
    matrix = exact_values(cov, NUMBER, f"{place}: cov")
    entries = list(values) if np.iterable(values) else [values]
    if len(entries) != len(names) or matrix.shape != (len(names), len(names)):
        raise BayesGumError(
            f"{place}: there are {len(entries)} values, and cov has shape {matrix.shape}. Give "
            f"{len(names)} values and a {len(names)} by {len(names)} matrix."
        )
    declared = _declared("multivariate_normal", names, entries, options)
    joint = Joint(_ids(declared), _correlation(matrix, place))
    inputs = {}
    for new, value, variance in zip(declared, entries, np.diag(matrix), strict=True):
        mean = new.exact("value", new.location("value", value))
        if mean.shape:
            raise new.error("the value is an array. Give one number for each name.")
        inputs[new.name] = new.make(Normal, mean, math.sqrt(variance), joint=joint)
    return inputs


def _ids(declared: list[Declaration]) -> tuple[str, ...]:
    return tuple(str(new.options["id"]) for new in declared)


def _correlation(covariance: Array, place: str) -> Array:
    if (np.diag(covariance) < 0).any():
        raise BayesGumError(f"{place}: cov has a negative variance. Check its diagonal.")
    u = np.sqrt(np.diag(covariance))
    if (np.abs(covariance - covariance.T) > 1e-9 * np.outer(u, u)).any():
        raise BayesGumError(f"{place}: cov is not symmetric. Check the off-diagonal entries.")
    correlation = correlation_of((covariance + covariance.T) / 2)
    if (np.abs(covariance) > (1 + 1e-9) * np.outer(u, u)).any() or factor_correlation(
        correlation
    ) is None:
        raise BayesGumError(
            f"{place}: cov is indefinite, so some combination would have a negative variance. "
            "Check its entries, and give them with more digits if they were rounded."
        )
    return correlation
