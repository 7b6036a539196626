"""A model file's equations and constants as it states them, which the graph does not keep."""

from __future__ import annotations

import ast
from typing import Any

import numpy as np

from bayesgum.files.expression import OPERATORS
from bayesgum.files.scope import Scope
from bayesgum.files.syntax import Expression
from bayesgum.graph.complex_quantity import ComplexQuantity
from bayesgum.model.formula import Tree
from bayesgum.model.model import Model

#: An equation of more characters or nodes than this is too long to typeset, and is kept as text.
_MAX_TYPESET = 400
#: Every saved result holds this record, so it keeps only this much of a text or of a constant.
_MAX_CHARACTERS, _MAX_VALUES = 4000, 1000


def record_as_written(document: dict[str, Any], scope: Scope, model: Model) -> dict[str, Any]:
    """Return the file's equations and constants as plain data, for the model's `notes`.

    The `left` side of an equation is its name, the name of an observation, or "0" if it is solved.
    """
    equations = []
    for name, entry in document.get("equations", {}).items():
        table = entry if isinstance(entry, dict) else {"equation": entry}
        residuals = table.get("solve", [])
        for text in residuals if isinstance(residuals, list) else [residuals]:
            equations.append(_record_equation("0", text, scope))
        if "equation" in table:
            equations.append(_record_equation(name, table["equation"], scope))
    entries = document.get("observations", [])
    own = model.observations[len(model.observations) - len(entries) :]  # A recipe's come first.
    for entry, o in zip(entries, own, strict=True):
        right = entry["equation" if o.likelihood.has_values else "log_density"]
        equation = _record_equation(str(o.name), right, scope)
        equations.append({**equation, "observed": True})
    constants = {}
    for name in document.get("constants", {}):
        value: Any = scope[name]
        parts = {name: value}
        if isinstance(value, ComplexQuantity):
            parts = {f"{name}.real": value.real, f"{name}.imag": value.imag}
        for label, part in parts.items():
            values = np.ravel(part.detail)[:_MAX_VALUES].tolist()
            constants[label] = {"values": values, "size": part.size, "unit": part.unit or ""}
    return {"equations": equations, "constants": constants}


def _record_equation(left: str, right: Any, scope: Scope) -> dict[str, Any]:
    """Record an equation's text, and its tree if it is one expression that can be typeset."""
    if not isinstance(right, str) or len(right) > _MAX_TYPESET:
        return {"left": left, "text": str(right).replace("'", "")[:_MAX_CHARACTERS], "tree": None}
    expression = scope.parse(right)
    too_long = sum(1 for _ in ast.walk(expression.root)) > _MAX_TYPESET
    tree = None if too_long else _convert_node(expression.root, expression)
    return {"left": left, "text": right, "tree": tree}


def _convert_node(node: Any, expression: Expression) -> Tree:
    """Convert a node of Python's syntax tree to the nested lists that reports typeset."""
    if isinstance(node, ast.Name):
        token = expression.get_token(node)
        if token.number is None:
            return ["name", token.text]
        return ["number", token.text if token.text.isascii() else f"{token.number:g}"]
    children = [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]
    trees = [_convert_node(child, expression) for child in children]
    if isinstance(node, ast.BinOp | ast.UnaryOp):
        return [OPERATORS.get(type(node.op), "matmul"), *trees]
    if isinstance(node, ast.Compare):
        chain = trees[0]
        for op, right in zip(node.ops, trees[1:], strict=True):
            chain = [OPERATORS[type(op)], chain, right]
        return chain
    if isinstance(node, ast.Call):
        return ["call", trees[0][1], *trees[1:]]
    if isinstance(node, ast.Slice):
        given = iter(trees)
        limits = [node.lower, node.upper, *([node.step] if node.step else [])]
        return ["slice", *(next(given) if limit else ["number", ""] for limit in limits)]
    return [{ast.List: "list", ast.Tuple: "tuple", ast.Subscript: "index"}[type(node)], *trees]
