"""The [constants] and [equations] of a model file."""

from __future__ import annotations

import functools
from typing import Any

from bayesgum.errors import BayesGumError
from bayesgum.files.expression import evaluate
from bayesgum.files.places import as_names, as_text, at, check_keys, in_file_terms, shown
from bayesgum.files.scope import Definition, Scope, is_column
from bayesgum.graph.complex_quantity import ComplexQuantity, as_complex, is_complex
from bayesgum.graph.quantity import as_quantity, constant, with_unit
from bayesgum.graph.values import magnitude
from bayesgum.ops.implicit import solve
from bayesgum.units.unit import NUMBER, parse_unit

CONSTANT_KEYS = ("value", "unit", "description", "source")
EQUATION_KEYS = ("equation", "unit", "description")
SOLVE_KEYS = ("solve", "start", "unit", "unknowns", "description")


def constant_definition(name: str, entry: Any, scope: Scope) -> Definition:
    place, table = f"constants.{name}", entry
    with at(place):
        if is_column(entry):
            own = {key: x for key, x in entry.items() if key in CONSTANT_KEYS}
            table = {**own, "value": {key: x for key, x in entry.items() if key not in own}}
        elif not isinstance(entry, dict):
            table = {"value": entry}
        check_keys(table, CONSTANT_KEYS, ["value"])
        needs = scope.needs(table["value"])

    def build() -> dict[str, Any]:
        with at(place, replacing="constant"):
            value, unit = scope.numeric(table["value"], table.get("unit")), table.get("unit")
            if is_complex(value):
                return {
                    name: ComplexQuantity(
                        *(constant(part, unit) for part in as_complex(value).parts)
                    )
                }
            return {name: constant(value, unit)}

    return Definition(place, (name,), needs, build)


def equation_definition(name: str, entry: Any, scope: Scope) -> Definition:
    place, table = f"equations.{name}", entry if isinstance(entry, dict) else {"equation": entry}
    with at(place):
        if "solve" not in table:
            check_keys(table, [*EQUATION_KEYS, "solve"], ["equation"])
            return Definition(
                place,
                (name,),
                scope.needs(table["equation"]),
                functools.partial(_explicit, place, name, table, scope),
            )
        check_keys(table, SOLVE_KEYS, ["start"])
        names = tuple(as_names(table.get("unknowns", [name])))
        needs = [n for n in scope.needs(table["solve"]) if n not in names] + list(
            scope.needs(table["start"])
        )
    return Definition(
        place, names, tuple(needs), functools.partial(_implicit, place, names, table, scope)
    )


def _explicit(place: str, name: str, table: dict[str, Any], scope: Scope) -> dict[str, Any]:
    with at(place):
        value = scope.numeric(table["equation"])
        value = as_complex(value) if is_complex(value) else as_quantity(value)
        try:
            return {name: value if "unit" not in table else value.to(table["unit"])}
        except BayesGumError as error:
            raise BayesGumError(in_file_terms(str(error))) from None


def _implicit(
    place: str, names: tuple[str, ...], table: dict[str, Any], scope: Scope
) -> dict[str, Any]:
    listed = isinstance(table["solve"], list)

    def residual(values: dict[str, Any]) -> Any:
        found = [
            evaluate(scope.parsed(as_text(text)), scope.under(values), scope.charge)
            for text in (table["solve"] if listed else [table["solve"]])
        ]
        return found if listed else found[0]

    with at(place, replacing="solve"):
        if "unknowns" not in table:
            return {
                names[0]: solve(
                    lambda y: residual({names[0]: y}),
                    scope.numeric(table["start"]),
                    table.get("unit"),
                )
            }
        starts, units = table["start"], table.get("unit")
        units = units if isinstance(units, list) else [units] * len(names)
        if not (names and isinstance(starts, list) and len(starts) == len(units) == len(names)):
            raise BayesGumError(
                f"start is {shown(starts)}. Give an array with a start, and any unit, for each "
                "of the unknowns."
            )
        units = list(map(parse_unit, units))

        def named(vector: Any) -> dict[str, Any]:
            return {
                name: ComplexQuantity(*(with_unit(q, unit) for q in y.parts))
                if is_complex(y)
                else with_unit(y, unit)
                for name, y, unit in zip(names, vector, units, strict=True)
            }

        guesses = [
            x if is_complex(x) else magnitude(x, unit, "start")
            for x, unit in zip(map(scope.numeric, starts), units, strict=True)
        ]
        return named(solve(lambda vector: residual(named(vector)), guesses, NUMBER))
