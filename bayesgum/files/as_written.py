"""A model file's own names and equations, which the graph does not keep, as plain data."""

from __future__ import annotations

import ast
from typing import Any

import numpy as np

from bayesgum.files.expression import OPERATORS
from bayesgum.files.scope import Scope
from bayesgum.files.syntax import Expression
from bayesgum.model.formula import Tree
from bayesgum.model.model import Model

_MOST_TYPESET = 400
_MOST_VALUES = 1000


def as_written(document: dict[str, Any], scope: Scope, model: Model) -> dict[str, Any]:
    """For a model's `notes`. An equation's `left` is a name, an observation's name, or 0."""
    pairs = []
    for name, entry in document.get("equations", {}).items():
        table = entry if isinstance(entry, dict) else {"equation": entry}
        texts = table.get("solve", [])
        pairs += [("0", text) for text in (texts if isinstance(texts, list) else [texts])]
        pairs += [(name, table["equation"])] if "equation" in table else []
    equations = [_equation(left, right, scope) for left, right in pairs]
    entries = document.get("observations", [])
    for entry, o in zip(
        entries, model.observations[len(model.observations) - len(entries) :], strict=True
    ):
        equations.append({**_equation(str(o.name), entry["equation"], scope), "observed": True})
    constants = {}
    for name in document.get("constants", {}):
        value: Any = scope[name]
        parts = (
            {name: value}
            if hasattr(value, "detail")
            else {f"{name}.real": value.real, f"{name}.imag": value.imag}
        )
        for label, part in parts.items():
            values = np.ravel(part.detail)[:_MOST_VALUES].tolist()
            constants[label] = {"values": values, "size": part.size, "unit": part.unit or ""}
    return {"equations": equations, "constants": constants}


def _equation(left: str, right: Any, scope: Scope) -> dict[str, Any]:
    if not isinstance(right, str) or len(right) > _MOST_TYPESET:
        return {
            "left": left,
            "text": str(right).replace("'", "")[: 10 * _MOST_TYPESET],
            "tree": None,
        }
    expression = scope.parsed(right)
    deep = sum(1 for _ in ast.walk(expression.root)) > _MOST_TYPESET
    return {
        "left": left,
        "text": right,
        "tree": None if deep else _tree(expression.root, expression),
    }


def _tree(node: Any, expression: Expression) -> Tree:
    parts = [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]
    if isinstance(node, ast.Name):
        token = expression.token(node)
        if token.number is None:
            return ["name", token.text]
        return ["number", token.text if token.text.isascii() else f"{token.number:g}"]
    trees = [_tree(part, expression) for part in parts]
    if isinstance(node, ast.BinOp | ast.UnaryOp):
        return [OPERATORS.get(type(node.op), "matmul"), *trees]
    if isinstance(node, ast.Compare):
        for op, right in zip(node.ops, trees[1:], strict=True):
            trees[0] = [OPERATORS[type(op)], trees[0], right]
        return trees[0]
    if isinstance(node, ast.Call):
        return ["call", trees[0][1], *trees[1:]]
    if isinstance(node, ast.Slice):
        given = iter(trees)
        limits = [node.lower, node.upper, *([node.step] if node.step else [])]
        return ["slice", *(next(given) if limit else ["number", ""] for limit in limits)]
    return [{ast.List: "list", ast.Tuple: "tuple", ast.Subscript: "index"}[type(node)], *trees]
