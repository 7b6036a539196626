"""The [inputs] of a model file. An entry's keys are its constructor's parameters."""

from __future__ import annotations

import functools
import inspect
import re
from typing import Any

from bayesgum.distributions.supplied import scipy_families
from bayesgum.errors import BayesGumError, suggestion
from bayesgum.files.checks import (
    check_keys,
    locate_errors,
    require_flag,
    require_names,
    require_table,
    require_text,
)
from bayesgum.files.coords import find_label_names, read_coords, read_labels
from bayesgum.files.scope import Definition, Scope, is_column
from bayesgum.files.text import decode_text
from bayesgum.model.carried import CarriedQuantity
from bayesgum.model.inputs import CONSTRUCTORS
from bayesgum.results.compact import from_compact

#: The constructor for each value of the key `distribution`.
DISTRIBUTIONS: dict[str, Any] = {**CONSTRUCTORS, "from_compact": from_compact}
SYNONYMS = {
    "gaussian": "normal",
    "gauss": "normal",
    "uniform": "rectangular",
    "rectangle": "rectangular",
    "triangle": "triangular",
    "trapezoid": "trapezoidal",
    "u_shaped": "arcsine",
    "u_shape": "arcsine",
    "arcsin": "arcsine",
    "t": "student_t",
    "student": "student_t",
    "students_t": "student_t",
    "type_a": "readings",
    "poisson": "counts",
    "double_exponential": "laplace",
    "half_t": "half_student_t",
    "samples": "from_samples",
    "maximum_entropy": "max_entropy",
}
#: The constructors that declare several inputs at once, and take their names from the entry.
_JOINT = ("joint_readings", "multivariate_normal")
#: The keys that every constructor takes.
_COMMON_KEYS = ("unit", "description", "source", "id", "shape", "coords", "prior")
#: The keys whose values are not evaluated as numbers or expressions.
_UNPARSED = (*_COMMON_KEYS, "distribution", "names", "frozen", "compact", "axis", "groups")
#: The parameters that are not in the input's unit.
_OTHER_UNIT = (
    "dof",
    "k",
    "p",
    "n",
    "alpha",
    "beta",
    "rate",
    "cov",
    "corr",
    "pooled_dof",
    "log_sd",
    "of_reading",
    "of_range",
)
#: A compact distribution takes a few kilobytes.
_MAX_COMPACT_MEGABYTES = 1
#: A SciPy parameter of this size is surely a slip, and overflows in the distribution's moments.
_MAX_SCIPY_PARAMETER = 1e100


def resolve_synonym(name: str, known: Any, what: str) -> str:
    """Return the `known` name that is meant, whatever its case, its spacing or its synonym."""
    spellings = {k: x for k, x in SYNONYMS.items() if x in known} | {key: key for key in known}
    by_letters = {key.replace("_", ""): value for key, value in spellings.items()}
    if (letters := re.sub(r"[\s_'’-]", "", name.lower())) not in by_letters:
        remedy = suggestion(name[:40], sorted(known))
        raise BayesGumError(f"there is no {what} '{name[:40]}'. {remedy}")
    return by_letters[letters]


def list_input_keys(kind: str) -> list[str]:
    """List the keys that an entry with this distribution may have, beside `distribution`."""
    return [key for key in inspect.signature(DISTRIBUTIONS[kind]).parameters if key != "name"]


def define_input(name: str, entry: Any, scope: Scope) -> Definition:
    """Check an entry of [inputs], which states a distribution or refers to a saved result."""
    place = f"inputs.{name}"
    with locate_errors(place):
        example = '{ distribution = "normal", value = 1, u = 0.1 }'
        table = require_table(entry, f"{example}; an exact number goes under [constants]")
        if "result" in table:
            check_keys(table, ("result", "quantity", "description", "source"))
            build = functools.partial(_build_from_result, place, name, table, scope)
            return Definition(place, (name,), (), build)
        if _is_vector_normal(table):
            table = {**table, "names": name}
        kind = _check_distribution(table)
        names = [name]
        if kind == "joint_readings":
            names = list(require_table(table["values"], "values = { V = [...], I = [...] }"))
        elif kind == "multivariate_normal":
            given = table["names"]
            names = [given] if isinstance(given, str) else require_names(given)
        elif kind == "from_samples" and _is_by_name(table["samples"]):
            names = list(table["samples"])
        needs = find_label_names(table.get("coords", {}), scope)
        for key in table.keys() - set(_UNPARSED):
            with locate_errors(key):
                needs += scope.find_names(table[key])
    build = functools.partial(_build_input, place, name, kind, table, scope)
    return Definition(place, tuple(names), tuple(sorted(needs)), build)


def _is_vector_normal(table: dict[str, Any]) -> bool:
    """Tell whether an entry is a joint normal without `names`, and so one vector."""
    if "names" in table or not isinstance(kind := table.get("distribution"), str):
        return False
    return resolve_synonym(kind, DISTRIBUTIONS, "distribution") == "multivariate_normal"


def _is_by_name(value: Any) -> bool:
    return isinstance(value, dict) and not is_column(value)


def _check_distribution(table: dict[str, Any]) -> str:
    """Return the name of an entry's constructor, once its keys are known to suit that one."""
    if "distribution" not in table:  # It may be there, but misspelt.
        any_key = (key for kind in DISTRIBUTIONS for key in list_input_keys(kind))
        check_keys(table, dict.fromkeys(["distribution", "result", *any_key]), ["distribution"])
    kind = resolve_synonym(require_text(table["distribution"]), DISTRIBUTIONS, "distribution")
    keys, parameters = list_input_keys(kind), inspect.signature(DISTRIBUTIONS[kind]).parameters
    required = [key for key in keys if parameters[key].default is inspect.Parameter.empty]
    try:
        check_keys(table, ["distribution", *keys], required)
    except BayesGumError as error:
        own = [key for key in keys if key not in _COMMON_KEYS]
        raise BayesGumError(f"{error} {kind.capitalize()} takes {', '.join(own)}.") from None
    return kind


def _build_input(
    place: str, name: str, kind: str, table: dict[str, Any], scope: Scope
) -> dict[str, Any]:
    """Call the constructor with the entry's values, and return its inputs by name."""
    arguments = {}
    for key in (key for key in table if key != "distribution"):
        with locate_errors(f"{place}: {key}"):
            arguments[key] = _evaluate_argument(kind, key, table, scope)
    with locate_errors(place, replacing=name):
        if kind in _JOINT:
            found = DISTRIBUTIONS[kind](**arguments)
            return found if isinstance(found, dict) else {arguments["names"]: found}
        if isinstance(arguments.get("samples"), dict):
            return DISTRIBUTIONS[kind](list(arguments["samples"]), **arguments)
        return {name: DISTRIBUTIONS[kind](name, **arguments)}


def _evaluate_argument(kind: str, key: str, table: dict[str, Any], scope: Scope) -> Any:
    """Convert one value of an entry to what the constructor takes."""
    value, unit = table[key], table.get("unit")
    if key == "prior":
        return require_flag(value)
    if key == "coords":
        return read_coords(value, scope)
    if key == "groups":
        return read_labels(value, scope)
    if key == "frozen":
        example = '{ name = "weibull_min", c = 1.5, scale = 2 }'
        return _freeze_scipy(require_table(value, example), scope)
    if key == "compact":
        check_keys(require_table(value, '{ file = "mass.json" }'), ["file"], ["file"])
        with locate_errors(require_text(value["file"])):
            return decode_text(scope.read_file(value["file"], _MAX_COMPACT_MEGABYTES))
    if key in _UNPARSED or scope.is_quoted(value):
        return value
    if kind == "joint_readings" or (key == "samples" and _is_by_name(value)):
        # The unit is one for all, a list, or a table by name.
        if not isinstance(unit, dict):
            units = unit if isinstance(unit, list) else [unit] * len(value)
            unit = dict(zip(value, units, strict=False))
        return {name: scope.evaluate_value(x, unit.get(name)) for name, x in value.items()}
    if key in _OTHER_UNIT:
        return scope.evaluate_value(value)
    return scope.evaluate_linked(value, unit)


def _freeze_scipy(table: dict[str, Any], scope: Scope) -> Any:
    """Make a frozen `scipy.stats` distribution from its name and its parameters."""
    families, name = scipy_families(), require_text(table.get("name", ""))
    if name not in families:
        raise BayesGumError(
            f"SciPy has no distribution with the name '{name[:40]}'. "
            f"{suggestion(name[:40], families)}"
        )
    shapes = (families[name].shapes or "").replace(",", " ").split()
    optional = ["loc", "scale"] if hasattr(families[name], "pdf") else ["loc"]
    check_keys(table, ["name", *shapes, *optional], shapes)
    # A value that refers to a name is not evaluated, and so fails the test below.
    numbers = {
        key: None if scope.find_names(x) else scope.evaluate_value(x)
        for key, x in table.items()
        if key != "name"
    }
    if not all(isinstance(x, float) and abs(x) < _MAX_SCIPY_PARAMETER for x in numbers.values()):
        raise BayesGumError("its parameters must be plain numbers. Write them out.")
    return families[name](**numbers)


def _build_from_result(
    place: str, name: str, table: dict[str, Any], scope: Scope
) -> dict[str, Any]:
    """Take a quantity of a saved result: the one named, its only one, or else one called `name`."""
    with locate_errors(place):
        quantities = scope.load_result(require_text(table["result"])).as_inputs()
        default = next(iter(quantities)) if len(quantities) == 1 else name
        if (wanted := require_text(table.get("quantity", default))) not in quantities:
            raise BayesGumError(
                f"{table['result']} holds no '{wanted}'. Set quantity. "
                f"{suggestion(wanted, quantities)}"
            )
    quantity = quantities[wanted]
    if isinstance(quantity, CarriedQuantity):  # It takes the name that this file gives it.
        quantity = CarriedQuantity(
            name, quantity.operands[0], quantity.units, quantity.averaged, quantity.labels
        )
    return {name: quantity}
