"""The [calibration] and [consensus] tables, whose keys are the recipes' parameters."""

from __future__ import annotations

import inspect
from typing import Any

from bayesgum.analysis.recipes import calibration, consensus
from bayesgum.files.expression import evaluate
from bayesgum.files.places import as_table, as_text, at, check_keys
from bayesgum.files.scope import Scope, is_column
from bayesgum.model.model import Model

RECIPES: dict[str, Any] = {"calibration": calibration, "consensus": consensus}
_UNIT_OF = {
    "x": "x_unit",
    "u_x": "x_unit",
    "y": "y_unit",
    "u": "y_unit",
    "new": "y_unit",
    "u_new": "y_unit",
}
_UNPARSED = ("degree", "unit", "x_unit", "y_unit", "labels", "curve")


def recipe_keys(kind: str) -> list[str]:
    return [key for key in inspect.signature(RECIPES[kind]).parameters if key != "title"]


def recipe_needs(kind: str, entry: Any, scope: Scope) -> list[str]:
    table = as_table(entry, f"[{kind}] on a line of its own")
    check_keys(table, recipe_keys(kind), recipe_keys(kind)[:2])
    needs = [
        name for key, value in table.items() if key not in _UNPARSED for name in scope.needs(value)
    ]
    own = {"x", *as_table(table.get("start", {}), "start = { a = 1, b = 0.5 }")}
    return needs + [
        name for name in scope.needs(as_text(table.get("curve", "0"))) if name not in own
    ]


def recipe_model(kind: str, table: dict[str, Any], scope: Scope) -> Model:
    arguments = {}
    for key, value in table.items():
        with at(f"{kind}: {key}"):
            arguments[key] = _argument(
                key, value, table.get("unit") or table.get(_UNIT_OF.get(key, "")), scope
            )
    with at(kind, replacing=kind):
        return RECIPES[kind](**arguments)


def _argument(key: str, value: Any, unit: Any, scope: Scope) -> Any:
    if key == "curve":
        return lambda x, /, **parameters: evaluate(
            scope.parsed(value), scope.under({"x": x, **parameters}), scope.charge
        )
    if key == "labels" and is_column(value):
        return scope.labels(value)
    if key in _UNPARSED:
        return value
    if key == "x_range" and isinstance(value, list):
        return list(map(scope.numeric, value))
    if key in ("start", "new") and isinstance(value, dict) and not is_column(value):
        return {name: scope.numeric(x, unit) for name, x in value.items()}
    return scope.numeric(value, None if key == "dof" else unit)
