"""`consensus`: the random-effects model of an interlaboratory comparison."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayesgum._util.arguments import checked_call, one_of, switch
from bayesgum._util.arrays import Array
from bayesgum.analysis.recipes.arguments import add_notes, drop_unit, parse_vector
from bayesgum.distributions import Laplace, Normal
from bayesgum.errors import BayesGumError, suggestion
from bayesgum.graph.coords.arrays import drop_labels, set_labels
from bayesgum.graph.coords.dimension import parse_coords
from bayesgum.graph.input import Input
from bayesgum.graph.quantity import Quantity, call, literal, with_unit
from bayesgum.graph.values import exact_values, magnitude
from bayesgum.model.decorrelation import LATENT
from bayesgum.model.inputs.parametric import half_cauchy
from bayesgum.model.inputs.unknowns import unknown
from bayesgum.model.likelihoods.normal_laplace import NORMAL_LAPLACE
from bayesgum.model.model import Model
from bayesgum.model.observation import Observation
from bayesgum.model.observe import observe
from bayesgum.model.pairing import Argument, check_labels, check_units
from bayesgum.units.unit import NUMBER, Unit

#: Scales the median absolute deviation of a normal sample to its standard deviation.
_MAD_TO_SD = 1.4826


@checked_call
def consensus(
    values: Any,
    u: Any,
    *,
    dof: Any = None,
    labels: Sequence[str] | None = None,
    unit: Any = None,
    title: str | None = None,
    effects: str = "normal",
    include: Any = None,
    bilateral: bool = False,
) -> Model:
    """Build the random-effects model of an interlaboratory comparison.

    Each laboratory's value is the consensus ``mu``, plus a laboratory effect of standard
    deviation ``tau`` (the dark uncertainty), plus its own measurement error.

    Parameters
    ----------
    values : array_like
        The value that each laboratory reported.
    u : float or array_like
        Their standard uncertainties.
    dof : float or array_like, optional
        The degrees of freedom of each u. Where they are finite, u is only an estimate of the
        laboratory's true standard deviation, which is then an element of the unknown ``sigma``.
    labels : sequence of str, optional
        A different name for each laboratory.
    unit : str, optional
        The unit of `values` and `u`. By default, any that `values` carry.
    title : str, optional
        A title for printed results and reports.
    effects : {"normal", "laplace"}, default "normal"
        The distribution of the laboratory effects. Laplace effects give less weight to a
        laboratory that lies far from the others (Rukhin and Possolo 2011).
    include : sequence of str or of bool, optional
        The laboratories whose values make the consensus: their labels, or one flag for each
        laboratory. The others still get degrees of equivalence. By default, all.
    bilateral : bool, default False
        Whether to add the matrix ``bilateral`` of degrees of equivalence between laboratories: that
        of the row's laboratory less that of the column's.

    Returns
    -------
    Model
        A model for `posterior`. Its outputs are ``mu``, ``tau`` and the degrees of equivalence
        ``doe``. With `labels`, that vector has the axis ``lab``, and each of its elements is also
        an output ``doe_<label>``.

    Notes
    -----
    The priors are those of the NIST Consensus Builder. That of ``mu`` is flat. That of ``tau`` is
    half-Cauchy, and its median is the scaled median absolute deviation of the values. That of
    each ``sigma`` is half-Cauchy, and its median is the median u. Only the included laboratories
    count in these medians.

    A degree of equivalence is a laboratory's value less what the model predicts for such a
    laboratory, so its uncertainty includes ``tau``.

    Examples
    --------
    >>> import bayesgum as bg
    >>> model = bg.consensus([34.3, 32.9, 34.5], [1.0, 0.7, 0.8], labels=["A", "B", "C"])
    >>> list(model.outputs)
    ['mu', 'tau', 'doe_A', 'doe_B', 'doe_C', 'doe']
    """
    measured = [Argument("values", values), Argument("u", u, True)]
    paired = [*measured, Argument("dof", dof), Argument("labels", labels)]
    is_laplace = one_of(effects, "consensus: effects", ("normal", "laplace")) == "laplace"
    x, units = parse_vector(values, unit, "consensus: values")
    u, dof = _parse_uncertainties(u, dof, x, units)
    names = _parse_labels(labels, len(x))
    included = _parse_include(include, names, len(x))
    if np.asarray(include).dtype == bool:
        paired.append(Argument("include", include))

    step, middle = units.as_interval(), np.median(x[included])
    mu = unknown("mu", middle, unit=units)
    scatter, usual_u = np.median(np.abs(x[included] - middle)) * _MAD_TO_SD, np.median(u[included])
    tau = half_cauchy("tau", scatter or usual_u, unit=step, prior=True)
    within, observed_u = _state_sigmas(u, dof, usual_u, names, step)
    # Laplace effects are not part of the spread, since their likelihood takes tau by itself.
    spread = within if is_laplace else call("hypot", drop_unit(tau), within)

    def draw_anew(name: str, family: Any) -> Input:
        return Input(name, family, [literal(0), literal(1)], shape=x.shape, kind=LATENT)

    predicted = draw_anew("replicate", Normal) * spread
    if is_laplace:
        predicted = predicted + drop_unit(tau) * draw_anew("replicate effect", Laplace)
    doe = with_unit(x - drop_unit(mu) - predicted, step)
    outputs = {"mu": mu, "tau": tau, **_name_equivalences(doe, names, bilateral)}

    rows = slice(None) if included.all() else np.flatnonzero(included)
    spread = with_unit(spread if included.all() else spread[rows], step)
    observed_x = observe(mu, x[rows], u=spread, unit=units, name="values")
    if is_laplace:
        observed_x = replace(observed_x, likelihood=NORMAL_LAPLACE, dof=drop_unit(tau))
    notes = check_labels("consensus", paired, names or ())
    notes += check_units("consensus", measured, units)
    model = Model(outputs, observations=[add_notes(observed_x, notes), *observed_u], title=title)
    shown = names or [str(number + 1) for number in range(len(x))]
    model.notes["consensus"] = {"labels": shown, "u": u.tolist()}
    if not included.all():
        model.notes["consensus"].update(values=x.tolist(), included=included.tolist())
    return model


def _parse_uncertainties(u: Any, dof: Any, x: Array, units: Unit) -> tuple[Array, Array]:
    u = exact_values(u, units, "consensus: u", interval=True)
    degrees = magnitude(math.inf if dof is None else dof, NUMBER, "consensus: dof")
    if not degrees.is_constant:
        raise BayesGumError("consensus: dof cannot be an uncertain quantity. Give numbers.")
    dof = degrees.detail
    if {u.shape, np.shape(dof)} - {(), x.shape} or (u <= 0).any() or (dof <= 0).any():
        raise BayesGumError(
            f"consensus: u and dof need a number above zero for each of the {len(x)} values."
        )
    return np.broadcast_to(u, x.shape), np.broadcast_to(dof, x.shape)


def _is_list(value: Any) -> bool:
    return isinstance(value, Collection) and not isinstance(value, str)


def _parse_labels(labels: Any, count: int) -> list[str] | None:
    if labels is None:
        return None
    if not _is_list(labels) or not len(set(map(str, labels))) == len(labels) == count:
        raise BayesGumError(
            f"consensus: labels needs a different name for each of the {count} values."
        )
    return list(map(str, labels))


def _parse_include(include: Any, names: list[str] | None, count: int) -> Array:
    """Return a flag for each laboratory."""
    if include is None:
        return np.ones(count, dtype=bool)
    entries = list(include) if _is_list(include) else [None]
    if len(entries) == count and all(isinstance(entry, bool | np.bool_) for entry in entries):
        included = np.array(entries)
    elif names is None or not _is_list(include):
        raise BayesGumError(
            f"consensus: include needs True or False for each of the {count} values, or a list of "
            "names out of labels."
        )
    elif strangers := [str(entry) for entry in entries if str(entry) not in names]:
        raise BayesGumError(
            f"consensus: include names '{strangers[0][:40]}', which is not among the labels. "
            f"{suggestion(strangers[0][:40], names)}"
        )
    else:
        included = np.isin(names, list(map(str, entries)))
    if included.sum() < 2:
        raise BayesGumError("consensus: include leaves fewer than two values. Include more.")
    return included


def _state_sigmas(
    u: Array, dof: Array, median: float, names: list[str] | None, units: Unit
) -> tuple[Quantity, list[Observation]]:
    """Return each laboratory's true standard deviation, and the observation of the estimated."""
    if not (estimated := np.isfinite(dof)).any():
        return literal(u), []
    options: Any = {"shape": int(estimated.sum())}
    if names is not None:  # A saved result has one set of labels for each name of an axis.
        options = {
            "coords": {"lab" if estimated.all() else "lab_with_dof": np.array(names)[estimated]}
        }
    sigma = drop_labels(half_cauchy("sigma", median, unit=units, prior=True, **options))
    position_in_sigma = np.maximum(np.cumsum(estimated) - 1, 0)
    within = call("where", estimated, drop_unit(sigma)[position_in_sigma], u)
    noise: Any = {"noise": "standard_deviation", "dof": dof[estimated]}
    return within, [observe(sigma, u[estimated], **noise, unit=units, name="u")]


def _name_equivalences(doe: Quantity, names: list[str] | None, bilateral: Any) -> dict[str, Any]:
    """Return the degrees of equivalence as outputs."""
    outputs = {"doe": doe}
    if switch(bilateral, "consensus: bilateral"):
        outputs["bilateral"] = doe[:, None] - doe[None, :]
    if names is None:
        return outputs
    axes = parse_coords({"lab": names, "other_lab": names}, "consensus: labels")
    labelled = {name: set_labels(q, axes[: q.ndim]) for name, q in outputs.items()}
    # Brackets would read as an index, and netCDF cannot store a slash in a name.
    each = [f"doe_{name}".translate(str.maketrans("[]/", "()-")) for name in names]
    return {**dict(zip(each, doe, strict=True)), **labelled}
