"""The [constants] and [equations] of a model file."""

from __future__ import annotations

import functools
from typing import Any

from bayesgum.errors import BayesGumError
from bayesgum.files.checks import (
    check_keys,
    locate_errors,
    quote_value,
    require_names,
    require_text,
    translate_remedy,
)
from bayesgum.files.coords import find_label_names, read_coords, select_labels
from bayesgum.files.expression import evaluate
from bayesgum.files.scope import Definition, Scope, is_column
from bayesgum.graph.complex_quantity import (
    ComplexQuantity,
    apply_to_parts,
    as_real_or_complex,
    is_complex,
)
from bayesgum.graph.constants import constant
from bayesgum.graph.quantity import name_constant, with_unit
from bayesgum.graph.values import magnitude, parse_text
from bayesgum.ops.implicit import solve
from bayesgum.units.unit import NUMBER, parse_unit

CONSTANT_KEYS = ("value", "unit", "coords", "description", "source")
EQUATION_KEYS = ("equation", "unit", "sel", "description")
SOLVE_KEYS = ("solve", "start", "unit", "unknowns", "description")


def define_constant(name: str, entry: Any, scope: Scope) -> Definition:
    """Check an entry of [constants]: a bare value, a reference to a column, or a table."""
    place, table = f"constants.{name}", entry
    with locate_errors(place):
        if is_column(entry):
            own = {key: x for key, x in entry.items() if key in CONSTANT_KEYS}
            table = {**own, "value": {key: x for key, x in entry.items() if key not in own}}
        elif not isinstance(entry, dict):
            table = {"value": entry}
        check_keys(table, CONSTANT_KEYS, ["value"])
        needs = (
            *scope.find_names(table["value"]),
            *find_label_names(table.get("coords", {}), scope),
        )

    def build() -> dict[str, Any]:
        with locate_errors(place, replacing="constant"):
            if scope.is_quoted(value := table["value"]):
                value = parse_text(value, "value")
            else:
                value = scope.evaluate_linked(value, table.get("unit"))
            coords = read_coords(table["coords"], scope) if "coords" in table else None
            label = functools.partial(constant, coords=coords)
            value = apply_to_parts(label, value, table.get("unit"), where="constant")
        # A second name for a constant must stay the same node, since checkpoints hash the graph.
        others = [scope[other] for other in needs if other in scope]
        taken = {part for other in others for part in getattr(other, "parts", [other])}

        def give_name(part: Any, text: str) -> Any:
            return part if part in taken else name_constant(part, text)

        if not isinstance(value, ComplexQuantity):
            return {name: give_name(value, name)}
        real, imag = give_name(value.real, f"{name}.real"), give_name(value.imag, f"{name}.imag")
        return {name: ComplexQuantity(real, imag)}

    return Definition(place, (name,), needs, build)


def define_equation(name: str, entry: Any, scope: Scope) -> Definition:
    """Check an entry of [equations]: an expression, or a table with `equation` or `solve`."""
    place, table = f"equations.{name}", entry if isinstance(entry, dict) else {"equation": entry}
    with locate_errors(place):
        if "solve" in table:
            check_keys(table, SOLVE_KEYS, ["start"])
            names = tuple(require_names(table.get("unknowns", [name])))
            known = [other for other in scope.find_names(table["solve"]) if other not in names]
            needs, build = (*known, *scope.find_names(table["start"])), _build_implicit
        else:
            check_keys(table, [*EQUATION_KEYS, "solve"], ["equation"])
            names, needs, build = (name,), scope.find_names(table["equation"]), _build_explicit
    return Definition(place, names, needs, functools.partial(build, place, names, table, scope))


def _build_explicit(
    place: str, names: tuple[str, ...], table: dict[str, Any], scope: Scope
) -> dict[str, Any]:
    """Evaluate an equation's right-hand side, and convert it to any unit that is given."""
    with locate_errors(place):
        value = scope.evaluate_linked(table["equation"])
        value = as_real_or_complex(value)
        if "sel" in table:
            with locate_errors("sel", replacing="sel"):
                value = select_labels(value, table["sel"], scope)
        try:
            return {names[0]: value.to(table["unit"]) if "unit" in table else value}
        except BayesGumError as error:
            raise BayesGumError(translate_remedy(str(error))) from None


def _build_implicit(
    place: str, names: tuple[str, ...], table: dict[str, Any], scope: Scope
) -> dict[str, Any]:
    """Solve one equation for its own name, or a system of them for the listed `unknowns`."""
    texts, starts, units = table["solve"], table["start"], table.get("unit")

    def evaluate_residuals(unknowns: dict[str, Any]) -> Any:
        values = [
            evaluate(scope.parse(require_text(text)), scope.with_locals(unknowns), scope.charge)
            for text in (texts if isinstance(texts, list) else [texts])
        ]
        return values if isinstance(texts, list) else values[0]

    with locate_errors(place, replacing="solve"):
        if "unknowns" not in table:
            start = scope.evaluate_value(starts)
            return {names[0]: solve(lambda y: evaluate_residuals({names[0]: y}), start, units)}
        units = units if isinstance(units, list) else [units] * len(names)
        if not (names and isinstance(starts, list) and len(starts) == len(units) == len(names)):
            raise BayesGumError(
                f"start is {quote_value(starts)}. Give an array with a start, and any unit, for "
                "each of the unknowns."
            )
        units = list(map(parse_unit, units))

        # The unknowns may differ in unit, so the solver sees one vector of pure numbers.
        def unpack(vector: Any) -> dict[str, Any]:
            elements = zip(names, vector, units, strict=True)
            return {name: apply_to_parts(with_unit, y, unit) for name, y, unit in elements}

        guesses = [
            x if is_complex(x) else magnitude(x, unit, "start")
            for x, unit in zip(map(scope.evaluate_value, starts), units, strict=True)
        ]
        return unpack(solve(lambda vector: evaluate_residuals(unpack(vector)), guesses, NUMBER))
