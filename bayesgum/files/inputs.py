"""The [inputs] of a model file. An entry's keys are its constructor's parameters."""

from __future__ import annotations

import functools
import inspect
import re
from typing import Any

from bayesgum.distributions.supplied import scipy_families
from bayesgum.errors import BayesGumError, suggestion
from bayesgum.files.places import as_flag, as_names, as_table, as_text, at, check_keys
from bayesgum.files.scope import Definition, Scope
from bayesgum.files.text import decoded
from bayesgum.model.carried import CarriedQuantity
from bayesgum.model.inputs import CONSTRUCTORS
from bayesgum.results.compact import from_compact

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
    "samples": "from_samples",
    "maximum_entropy": "max_entropy",
}
_TEXTS = ("unit", "description", "source", "id")
_UNPARSED = (*_TEXTS, "distribution", "prior", "shape", "names", "frozen", "compact")


def canonical(name: str, known: Any, what: str) -> str:
    """A distribution's name, whatever its case, spacing or usual synonym."""
    spellings = {**{k: x for k, x in SYNONYMS.items() if x in known}, **{key: key for key in known}}
    by_letters = {key.replace("_", ""): value for key, value in spellings.items()}
    if (letters := re.sub(r"[\s_'’-]", "", name.lower())) not in by_letters:
        raise BayesGumError(f"there is no {what} '{name[:40]}'. {suggestion(name[:40], known)}")
    return by_letters[letters]


def input_definition(name: str, entry: Any, scope: Scope) -> Definition:
    place = f"inputs.{name}"
    with at(place):
        table = as_table(
            entry,
            '{ distribution = "normal", value = 1, u = 0.1 }; an exact number goes under '
            "[constants]",
        )
        if "result" in table:
            check_keys(table, ("result", "quantity", "description", "source"))
            return Definition(
                place, (name,), (), functools.partial(_from_result, place, name, table, scope)
            )
        if "distribution" not in table:
            check_keys(
                table,
                {"distribution", "result", *(k for kind in DISTRIBUTIONS for k in keys_of(kind))},
                ["distribution"],
            )
        kind = canonical(as_text(table["distribution"]), DISTRIBUTIONS, "distribution")
        parameters = inspect.signature(DISTRIBUTIONS[kind]).parameters
        required = [
            key for key in keys_of(kind) if parameters[key].default is inspect.Parameter.empty
        ]
        try:
            check_keys(table, ["distribution", *keys_of(kind)], required)
        except BayesGumError as error:
            own = [key for key in keys_of(kind) if key not in (*_TEXTS, "shape", "prior")]
            raise BayesGumError(f"{error} {kind.capitalize()} takes {', '.join(own)}.") from None
        names = [name]
        if kind == "joint_readings":
            names = list(as_table(table["values"], "values = { V = [...], I = [...] }"))
        elif kind == "multivariate_normal":
            names = as_names(table["names"])
        needs: list[str] = []
        for key in table.keys() - set(_UNPARSED):
            with at(key):
                needs += scope.needs(table[key])
    return Definition(
        place,
        tuple(names),
        tuple(sorted(needs)),
        functools.partial(_built, place, name, kind, table, scope),
    )


def keys_of(kind: str) -> list[str]:
    return [key for key in inspect.signature(DISTRIBUTIONS[kind]).parameters if key != "name"]


def _built(place: str, name: str, kind: str, table: dict[str, Any], scope: Scope) -> dict[str, Any]:
    arguments = {}
    for key in (key for key in table if key != "distribution"):
        with at(f"{place}: {key}"):
            arguments[key] = _argument(kind, key, table, scope)
    with at(place, replacing=name):
        if kind in ("joint_readings", "multivariate_normal"):
            return DISTRIBUTIONS[kind](**arguments)
        return {name: DISTRIBUTIONS[kind](name, **arguments)}


def _argument(kind: str, key: str, table: dict[str, Any], scope: Scope) -> Any:
    value, unit = table[key], table.get("unit")
    if key == "prior":
        return as_flag(value)
    if key == "frozen":
        return _frozen(as_table(value, '{ name = "weibull_min", c = 1.5, scale = 2 }'), scope)
    if key == "compact":
        check_keys(as_table(value, '{ file = "mass.json" }'), ["file"], ["file"])
        with at(as_text(value["file"])):
            return decoded(scope.contents(value["file"], 1))
    if key in _UNPARSED:
        return value
    if kind == "joint_readings":
        units = (
            unit
            if isinstance(unit, dict)
            else dict(zip(value, unit, strict=False))
            if isinstance(unit, list)
            else dict.fromkeys(value, unit)
        )
        return {name: scope.numeric(column, units.get(name)) for name, column in value.items()}
    return scope.numeric(
        value, unit if key not in ("dof", "k", "p", "n", "alpha", "beta", "rate", "cov") else None
    )


def _frozen(table: dict[str, Any], scope: Scope) -> Any:
    families = scipy_families()
    name = as_text(table.get("name", ""))
    if name not in families:
        raise BayesGumError(
            f"SciPy has no distribution with the name '{name[:40]}'. "
            f"{suggestion(name[:40], families)}"
        )
    shapes = (families[name].shapes or "").replace(",", " ").split()
    check_keys(table, ["name", *shapes, "loc", *["scale"] * hasattr(families[name], "pdf")], shapes)
    numbers = {
        key: scope.numeric(x) for key, x in table.items() if key != "name" and not scope.needs(x)
    }
    if len(numbers) < len(table) - 1 or not all(
        isinstance(x, float) and abs(x) < 1e100 for x in numbers.values()
    ):
        raise BayesGumError("its parameters must be plain numbers. Write them out.")
    return families[name](**numbers)


def _from_result(place: str, name: str, table: dict[str, Any], scope: Scope) -> dict[str, Any]:
    with at(place):
        quantities = scope.result(as_text(table["result"])).as_inputs()
        wanted = as_text(
            table.get("quantity", next(iter(quantities)) if len(quantities) == 1 else name)
        )
        if wanted not in quantities:
            raise BayesGumError(
                f"{table['result']} holds no '{wanted}'. Set quantity. "
                f"{suggestion(wanted, quantities)}"
            )
    found = quantities[wanted]
    return {
        name: CarriedQuantity(name, found.operands[0], found.units, found.averaged)
        if isinstance(found, CarriedQuantity)
        else found
    }
