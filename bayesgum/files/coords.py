"""The keys `coords` and `sel` of a model file, whose labels may come from a table."""

from __future__ import annotations

import math
from typing import Any

from bayesgum.files.checks import check_keys, locate_errors, require_flag, require_table
from bayesgum.files.functions import check_size
from bayesgum.files.scope import Scope, is_column
from bayesgum.graph.constants import constant
from bayesgum.graph.quantity import Quantity


def find_label_names(coords: Any, scope: Scope) -> list[str]:
    """List the names that an entry's `coords` refer to. Texts in an array are labels, not names."""
    with locate_errors("coords"):
        table = require_table(coords, 'coords = { lab = ["A", "B"] }')
        return [name for x in table.values() if isinstance(x, str) for name in scope.find_names(x)]


def read_coords(coords: dict[str, Any], scope: Scope) -> dict[str, Any]:
    """Convert an entry's `coords` to what the constructors take."""
    axes = {}
    for name, labels in coords.items():
        with locate_errors(name):
            is_expression = isinstance(labels, str)
            axes[name] = (
                scope.evaluate_value(labels) if is_expression else read_labels(labels, scope)
            )
    size = math.prod(
        len(x) if isinstance(x, list) else getattr(x, "size", 1) for x in axes.values()
    )
    check_size(size)
    scope.charge(size)
    return axes


def read_labels(entry: Any, scope: Scope) -> Any:
    """Read an array of labels, `values` with a `unit`, or a column of texts or numbers."""
    if not isinstance(entry, dict):
        return entry
    if not is_column(entry):
        check_keys(entry, ("values", "unit", "file", "column"), ["values"])
        return constant(entry["values"], entry.get("unit"))
    reference = {key: x for key, x in entry.items() if key not in ("unit", "distinct")}
    labels = scope.read_label_column(reference, entry.get("unit"))
    if not require_flag(entry.get("distinct", False)):
        return labels
    if isinstance(labels, Quantity):
        return constant(list(dict.fromkeys(labels.detail.tolist())), labels.unit)
    return list(dict.fromkeys(labels))


def select_labels(quantity: Any, chosen: Any, scope: Scope) -> Any:
    """Apply an equation's `sel`. A column picks one element for each of its rows."""
    import pandas as pd

    wanted = {}
    for name, entry in require_table(chosen, 'sel = { lab = "A" }').items():
        labels = wanted[name] = read_labels(entry, scope)
        if is_column(entry) and isinstance(labels, Quantity):
            axis = next((axis for axis in quantity.labels if axis and axis.name == name), None)
            labels = (labels.m_as(str(axis.units)) if axis and axis.units else labels).detail
        if is_column(entry):
            wanted[name] = pd.Series(labels)
    # Lists are crossed with each other and with the columns, which all run along the same rows.
    kept = [len(axis) for axis in quantity.labels if axis and axis.name in wanted]
    rows = max((len(x) for x in wanted.values() if isinstance(x, pd.Series)), default=1)
    lists = [
        len(x) if isinstance(x, list) else x.size
        for x in wanted.values()
        if isinstance(x, list | Quantity)
    ]
    check_size(quantity.size / math.prod(kept) * rows * math.prod(lists))
    return quantity.sel(**wanted)
