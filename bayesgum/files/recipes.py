"""The [calibration] and [consensus] tables, whose keys are the recipes' parameters."""

from __future__ import annotations

import inspect
from typing import Any

from bayesgum.analysis.recipes.calibration import calibration
from bayesgum.analysis.recipes.consensus import consensus
from bayesgum.files.checks import check_keys, locate_errors, require_table, require_text
from bayesgum.files.expression import evaluate
from bayesgum.files.scope import Scope, is_column
from bayesgum.model.model import Model

RECIPES: dict[str, Any] = {"calibration": calibration, "consensus": consensus}
#: For each key of a calibration, the key that gives its unit.
_UNIT_OF = {
    "x": "x_unit",
    "u_x": "x_unit",
    "y": "y_unit",
    "u": "y_unit",
    "new": "y_unit",
    "u_new": "y_unit",
}
#: The keys whose values are not evaluated as numbers or expressions.
_UNPARSED = (
    "degree",
    "unit",
    "x_unit",
    "y_unit",
    "labels",
    "curve",
    "effects",
    "include",
    "bilateral",
)
#: What the cells of a column may say for `include`.
_FLAGS = dict.fromkeys(("true", "yes", "1"), True) | dict.fromkeys(("false", "no", "0"), False)


def list_recipe_keys(kind: str) -> list[str]:
    """List the keys that a recipe's table may have. The first two are required."""
    return [key for key in inspect.signature(RECIPES[kind]).parameters if key != "title"]


def find_recipe_needs(kind: str, entry: Any, scope: Scope) -> list[str]:
    """Check a recipe's keys, and list the file's names that its values refer to."""
    table = require_table(entry, f"[{kind}] on a line of its own")
    check_keys(table, list_recipe_keys(kind), required=list_recipe_keys(kind)[:2])
    needs = scope.find_names([value for key, value in table.items() if key not in _UNPARSED])
    local = {"x", *require_table(table.get("start", {}), "start = { a = 1, b = 0.5 }")}
    in_curve = scope.find_names(require_text(table.get("curve", "0")))
    return [*needs, *(name for name in in_curve if name not in local)]


def build_recipe(kind: str, table: dict[str, Any], scope: Scope) -> Model:
    """Call the recipe with the values in its table."""
    arguments = {}
    for key, value in table.items():
        with locate_errors(f"{kind}: {key}"):
            unit = table.get("unit") or table.get(_UNIT_OF.get(key, ""))
            arguments[key] = _evaluate_argument(key, value, unit, scope)
    with locate_errors(kind, replacing=kind):
        return RECIPES[kind](**arguments)


def _evaluate_argument(key: str, value: Any, unit: Any, scope: Scope) -> Any:
    """Convert one value of the table to what the recipe's function takes."""
    if key == "curve":
        return lambda x, /, **parameters: evaluate(
            scope.parse(value), scope.with_locals({"x": x, **parameters}), scope.charge
        )
    if key == "labels" and is_column(value):
        return scope.read_labels(value)
    if key == "include" and is_column(value):
        return [_FLAGS.get(cell.lower(), cell) for cell in scope.read_labels(value)]
    if key in _UNPARSED:
        return value
    if key == "x_range" and isinstance(value, list):
        return list(map(scope.evaluate_value, value))
    if key in ("start", "new") and isinstance(value, dict) and not is_column(value):
        return {name: scope.evaluate_value(x, unit) for name, x in value.items()}
    return scope.evaluate_value(value, None if key == "dof" else unit)
