"""A checked syntax tree as a quantity."""

from __future__ import annotations

import ast
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from bayesgum.errors import BayesGumError, suggestion
from bayesgum.files.functions import FUNCTIONS, check_size, elementwise, matmul
from bayesgum.files.places import in_file_terms
from bayesgum.files.syntax import Expression
from bayesgum.graph.complex_quantity import as_complex, is_complex
from bayesgum.graph.quantity import Quantity, as_quantity, call, literal

OPERATORS: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
    ast.USub: "negative",
    ast.UAdd: "positive",
    ast.Lt: "less",
    ast.LtE: "less_equal",
    ast.Gt: "greater",
    ast.GtE: "greater_equal",
    ast.Eq: "equal",
    ast.NotEq: "not_equal",
}


class _Step(NamedTuple):
    """A node, and what its surroundings allow."""

    node: ast.expr
    in_condition: bool = False
    #: Inside `where`, which may discard an undefined value.
    in_choice: bool = False
    is_index: bool = False


def evaluate(
    expression: Expression,
    names: Mapping[str, Quantity],
    charge: Callable[[int], None] = check_size,
) -> Any:
    """The quantity that `expression` describes. The user's `names` go before the built-in ones.

    `charge` is told the size of each step, and may refuse it.

    >>> float(evaluate(Expression("-2^2 + 2^3^2"), {}).detail)
    508.0
    """
    values: dict[ast.expr, Any] = {}
    stack: list[tuple[_Step, list[_Step] | None]] = [(_Step(expression.root), None)]
    while stack:
        step, parts = stack.pop()
        try:
            if parts is None:
                parts = _parts(step, expression, names)
                stack.append((step, parts))
                stack.extend((part, None) for part in reversed(parts))
            else:
                operands = [values.pop(part.node) for part in parts]
                values[step.node] = value = _value(step.node, operands, expression, names)
                charge(getattr(value, "size", 1) if parts else 0)
                if not step.in_choice or step.node is expression.root:
                    _check_finite(value)
        except BayesGumError as error:
            raise expression.error(
                _offset(step.node, expression), in_file_terms(str(error))
            ) from None
    return values[expression.root]


def _parts(step: _Step, expression: Expression, names: Mapping[str, Quantity]) -> list[_Step]:
    """The operands of a node, once it is known to be in a place where it has a meaning."""
    node = step.node
    if isinstance(node, ast.Compare) and not step.in_condition:
        raise BayesGumError("a comparison must be a condition. Write where(a < b, yes, no).")
    if isinstance(node, ast.Tuple | ast.Slice) and not step.is_index:
        raise BayesGumError(
            "a comma cannot stand in round brackets here. Write decimals with a point, and "
            "vectors as [a, b]."
        )
    if isinstance(node, ast.Subscript):
        index = _Step(node.slice, in_choice=step.in_choice, is_index=True)
        return [step._replace(node=node.value, is_index=False), index]
    if isinstance(node, ast.Call):
        choice = _function_name(node, expression, names) == "where"
        return [
            _Step(argument, step.in_condition or (choice and not index), step.in_choice or choice)
            for index, argument in enumerate(node.args)
        ]
    return [
        step._replace(
            node=child, is_index=isinstance(node, ast.Tuple) and isinstance(child, ast.Slice)
        )
        for child in ast.iter_child_nodes(node)
        if isinstance(child, ast.expr)
    ]


def _function_name(node: ast.Call, expression: Expression, names: Mapping[str, Quantity]) -> str:
    if not isinstance(node.func, ast.Name):
        raise BayesGumError("only a function's name can be called. Write * for a product.")
    name = expression.token(node.func).text
    if name not in FUNCTIONS and (name in names or name == "pi"):
        raise BayesGumError(f"'{name}' is a quantity, not a function. Write * for a product.")
    if name not in FUNCTIONS:
        raise BayesGumError(f"there is no function '{name[:40]}'. {suggestion(name, FUNCTIONS)}")
    wanted, given = FUNCTIONS[name].arguments, len(node.args)
    if not given or wanted not in (None, given):
        raise BayesGumError(
            f"{name} takes {wanted or 'at least 1'} argument{'s' * ((wanted or 1) > 1)}, not "
            f"{given}. Check the commas; write decimals with a point, and vectors as [a, b]."
        )
    return name


def _value(
    node: ast.expr, operands: list[Any], expression: Expression, names: Mapping[str, Quantity]
) -> Any:
    match node:
        case ast.Name():
            token = expression.token(node)
            if isinstance(token.number, complex):
                return as_complex(token.number)
            return _named(token.text, names) if token.number is None else literal(token.number)
        case ast.BinOp(op=ast.MatMult()):
            return matmul(*operands)
        case ast.BinOp() | ast.UnaryOp():
            return elementwise(OPERATORS[type(node.op)], *operands)
        case ast.Compare():
            tests = map(
                elementwise, [OPERATORS[type(op)] for op in node.ops], operands, operands[1:]
            )
            return functools.reduce(functools.partial(elementwise, "logical_and"), tests)
        case ast.Call():
            return FUNCTIONS[expression.token(node.func).text].apply(*operands)
        case ast.List():
            return stacked(operands)
        case ast.Slice():
            limits = iter(operands)
            return slice(
                *(part and _limit(next(limits)) for part in (node.lower, node.upper, node.step))
            )
        case ast.Tuple():
            return tuple(operands)
    return _indexed(*operands)


def stacked(values: list[Any]) -> Quantity:
    """A vector of scalars, or a matrix of vectors."""
    items = [as_complex(value) if is_complex(value) else as_quantity(value) for value in values]
    if not items:
        raise BayesGumError("the array is empty. Give at least one value.")
    if len({item.shape for item in items}) > 1:
        raise BayesGumError("the array's items differ in length. Give every row the same length.")
    check_size(len(items) * items[0].size)
    return call("stack", items)


def _named(name: str, names: Mapping[str, Quantity]) -> Quantity:
    if name in names:
        return names[name]
    if name in ("pi", "π"):
        return literal(math.pi)
    if name in FUNCTIONS:
        raise BayesGumError(f"'{name}' is a function. Write {name}(...), or define the name.")
    remedy = suggestion(name, names) if names else "Define it under [inputs] or [constants]."
    raise BayesGumError(f"the name '{name}' is not defined. {remedy}")


def _whole(index: Quantity) -> Any:
    if isinstance(index, Quantity) and index.is_constant and not index.units:
        values = index.detail
        if np.all((values == np.round(values)) & (np.abs(values) <= 2**53)):
            return values.astype(np.int64)
    raise BayesGumError("an index must be exact. Use whole numbers without a unit, counted from 0.")


def _limit(limit: Quantity) -> int:
    if limit.shape:
        raise BayesGumError("a slice's limits cannot be vectors. Write it as x[1:3].")
    return int(_whole(limit))


def _indexed(quantity: Quantity, index: Any) -> Quantity:
    parts = index if isinstance(index, tuple) else (index,)
    key = tuple(part if isinstance(part, slice) else _whole(part) for part in parts)
    size = float(quantity.size)
    for part, length in zip(key, quantity.shape, strict=False):
        if not isinstance(part, slice):
            size = size / length
        elif any(abs(limit or 0) > length for limit in (part.start, part.stop)):
            # NumPy would cut the slice short without a word.
            raise BayesGumError(f"the slice reaches beyond the {length} elements. Shorten it.")
    shapes = {part.shape for part in key if not isinstance(part, slice)}
    check_size(size * math.prod(map(math.prod, shapes)))
    return quantity[key]


def _check_finite(value: Any) -> None:
    if isinstance(value, Quantity) and value.is_constant and not np.isfinite(value.detail).all():
        cause = "undefined" if np.isnan(value.detail).any() else "infinite"
        raise BayesGumError(f"the value here is {cause}. Check the numbers that go into it.")


def _offset(node: ast.expr, expression: Expression) -> int:
    if isinstance(node, ast.BinOp | ast.Compare):
        return expression.sign_after(node.left).offset
    if isinstance(node, ast.Subscript):
        return expression.sign_after(node.value).offset
    return expression.token(node).offset
