"""The entries of [[observations]], whose keys are the parameters of `observe` or `likelihood`."""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np

from bayesgum.errors import BayesGumError
from bayesgum.files.checks import check_keys, locate_errors, require_text
from bayesgum.files.inputs import resolve_synonym
from bayesgum.files.scope import Scope
from bayesgum.files.tables.numbers import split_sign
from bayesgum.graph.quantity import as_quantity, literal
from bayesgum.model.likelihoods import LIKELIHOODS
from bayesgum.model.observation import Observation
from bayesgum.model.observe import likelihood, observe
from bayesgum.model.observed_values import Cells

OBSERVATION_KEYS = ("equation", *list(inspect.signature(observe).parameters)[1:])
#: The keys whose numbers are not in the unit of the values.
_OTHER_UNIT = ("dof", "cov", "autocorrelation", "trials", "dispersion", "log_sd", "alpha")


def build_observation(
    place: str, entry: dict[str, Any], scope: Scope, used: list[str]
) -> Observation:
    """Call `observe` or `likelihood` with an entry's values. Extend `used` by the names in them."""
    is_density = "log_density" in entry
    with locate_errors(place):
        if is_density:
            check_keys(entry, ("log_density", "name"))
        else:
            check_keys(entry, (*OBSERVATION_KEYS, "log_density"), ("equation", "values"))
    arguments = {}
    for key, value in entry.items():
        with locate_errors(f"{place}: {key}"):
            arguments[key] = _read_argument(key, value, entry, scope, used)
    try:
        if is_density:
            return likelihood(**arguments)
        return observe(arguments.pop("equation"), **arguments)
    except BayesGumError as error:  # Its message begins with its own idea of the place.
        raise BayesGumError(f"{place}: {str(error).split(': ', 1)[-1]}") from None


def _read_argument(
    key: str, value: Any, entry: dict[str, Any], scope: Scope, used: list[str]
) -> Any:
    if key == "noise":
        return resolve_synonym(require_text(value), LIKELIHOODS, "noise")
    if key in ("unit", "name", "missing"):
        return require_text(value)
    if key == "censored":
        return scope.read_labels(value) if isinstance(value, dict) else value
    unit = None if key in _OTHER_UNIT else entry.get("unit")
    if key == "truncated":
        used += scope.find_names(ends := _list_ends(value))
        return [None if end is None else scope.evaluate_linked(end, unit) for end in ends]
    has_signs = key == "values"
    has_gaps = key == "high" or (entry.get("missing") == "drop" and key not in ("equation", "cov"))
    if isinstance(value, dict):
        numbers, signs = scope.read_readings(value, unit, has_signs, has_gaps)
    else:
        value, signs, gaps = _take_out_marks(value, has_signs, has_gaps or has_signs)
        numbers = scope.evaluate_linked(value, unit)
        used += scope.find_names(value)
        if gaps is not None and (whole := as_quantity(numbers)).is_constant:
            numbers = literal(np.where(gaps, np.nan, whole.detail), whole.units)
    return numbers if signs is None else Cells(numbers, signs)


def _list_ends(value: Any) -> list[Any]:
    """Return the limits of [low, high] or { low = ..., high = ... }, with None for an open side."""
    if isinstance(value, dict):
        check_keys(value, ("low", "high"))
        return [value.get("low"), value.get("high")]
    if not isinstance(value, list) or len(value) != 2:
        raise BayesGumError("give [low, high], or { low = 0 } to leave the other side open.")
    return value


def _take_out_marks(value: Any, has_signs: bool, has_gaps: bool) -> tuple[Any, Any, Any]:
    """Return a TOML value without "<", ">" and nan, and arrays of those signs and gaps, or None.

    Among the values, true and false become 1 and 0.
    """
    cells = np.array(value, dtype=object) if has_signs or has_gaps else np.array(None)
    if not cells.size or not all(isinstance(cell, str | int | float) for cell in cells.flat):
        return value, None, None
    signs, gaps = np.zeros(cells.shape, dtype="U2"), np.asarray(cells != cells) & has_gaps
    for position, cell in enumerate(cells.flat if has_signs else ()):
        if isinstance(cell, str):
            signs.flat[position], cells.flat[position] = split_sign(cell)
        elif isinstance(cell, bool):
            cells.flat[position] = int(cell)
    if not gaps.all():
        cells[gaps] = cells[~gaps][0]
    return cells.tolist(), signs if (signs != "").any() else None, gaps if gaps.any() else None
