"""Building a quantity from the syntax tree of an expression."""

from __future__ import annotations

import ast
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from bayesgum.errors import BayesGumError, suggestion
from bayesgum.files.checks import translate_remedy
from bayesgum.files.functions import FUNCTIONS, apply_matmul, apply_operation, check_size
from bayesgum.files.syntax import Expression
from bayesgum.graph.complex_quantity import (
    as_complex,
    as_real_or_complex,
)
from bayesgum.graph.named import fix
from bayesgum.graph.quantity import Quantity, call, literal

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
#: The functions that may be given the name of an axis after their argument.
_ALONG_AXIS = ("sum", "mean")


class _Step(NamedTuple):
    """A node of the syntax tree, and the context that decides what it may be."""

    node: ast.expr
    #: Inside the first argument of `where`, the only place for a comparison.
    in_condition: bool = False
    #: Inside `where`, which may discard an undefined value.
    in_where: bool = False
    #: Directly inside square brackets, the only place for a slice or a tuple.
    is_index: bool = False
    #: The unit of `m_as`, the axis of `sum` or `mean`, or the mode of `convolve`: a quoted text.
    is_text: bool = False


def evaluate(
    expression: Expression,
    names: Mapping[str, Quantity],
    charge: Callable[[int], None] = check_size,
) -> Any:
    """Build the quantity that `expression` describes. The user's `names` hide the built-in ones.

    `charge` is called with the number of elements of each operation, and may refuse it by raising.

    >>> float(evaluate(Expression("-2^2 + 2^3^2"), {}).detail)
    508.0
    """
    # An explicit stack, since a long sum is deeper than Python's recursion limit. A node is visited
    # twice: first to push its operands, and then to combine their values.
    values: dict[ast.expr, Any] = {}
    stack: list[tuple[_Step, list[_Step] | None]] = [(_Step(expression.root), None)]
    while stack:
        step, parts = stack.pop()
        try:
            if parts is None:
                parts = _list_operands(step, expression, names)
                stack.append((step, parts))
                stack.extend((part, None) for part in reversed(parts))
            else:
                operands = [values.pop(part.node) for part in parts]
                values[step.node] = value = _apply_node(step.node, operands, expression, names)
                charge(getattr(value, "size", 1) if parts else 0)
                if not step.in_where or step.node is expression.root:
                    _check_finite(value)
        except BayesGumError as error:
            offset = _find_error_offset(step.node, expression)
            raise expression.build_error(offset, translate_remedy(str(error))) from None
    return values[expression.root]


def _list_operands(
    step: _Step, expression: Expression, names: Mapping[str, Quantity]
) -> list[_Step]:
    """Check that a node is allowed where it stands, and return its operands in their contexts."""
    node = step.node
    if _is_quoted(node, expression) != step.is_text:
        raise BayesGumError(
            "the unit of m_as, the axis of sum or mean and the mode of convolve, and nothing else, "
            'stand in quotes. Write m_as(t, "degC"), sum(x, "lab") or convolve(a, v, "same").'
        )
    if isinstance(node, ast.Compare) and not step.in_condition:
        raise BayesGumError("a comparison must be a condition. Write where(a < b, yes, no).")
    if isinstance(node, ast.Tuple | ast.Slice) and not step.is_index:
        raise BayesGumError(
            "a comma cannot stand in round brackets here. Write decimals with a point, and "
            "vectors as [a, b]."
        )
    if isinstance(node, ast.Subscript):
        index = _Step(node.slice, in_where=step.in_where, is_index=True)
        return [step._replace(node=node.value, is_index=False), index]
    if isinstance(node, ast.Call):
        function = _check_call(node, expression, names)
        is_where = function == "where"
        in_where = step.in_where or is_where
        return [
            _Step(
                argument,
                step.in_condition or (is_where and index == 0),
                in_where,
                is_text=index == FUNCTIONS[function].text,
            )
            for index, argument in enumerate(node.args)
        ]
    return [
        step._replace(
            node=child, is_index=isinstance(node, ast.Tuple) and isinstance(child, ast.Slice)
        )
        for child in ast.iter_child_nodes(node)
        if isinstance(child, ast.expr)
    ]


def _is_quoted(node: ast.expr, expression: Expression) -> bool:
    return isinstance(node, ast.Name) and expression.get_token(node).is_quoted


def _check_call(node: ast.Call, expression: Expression, names: Mapping[str, Quantity]) -> str:
    """Check that a call names a function and has the right arity, and return that name."""
    if not isinstance(node.func, ast.Name):
        raise BayesGumError("only a function's name can be called. Write * for a product.")
    name = expression.get_token(node.func).text
    if name not in FUNCTIONS and (name in names or name == "pi"):
        raise BayesGumError(f"'{name}' is a quantity, not a function. Write * for a product.")
    if name not in FUNCTIONS:
        raise BayesGumError(f"there is no function '{name[:40]}'. {suggestion(name, FUNCTIONS)}")
    wanted, given = FUNCTIONS[name].arguments, len(node.args)
    is_along_axis = name in _ALONG_AXIS and given == 2 and _is_quoted(node.args[1], expression)
    counts = range(wanted or 1, (wanted or 1) + FUNCTIONS[name].optional + 1)
    if not given or (wanted and given - is_along_axis not in counts):
        number = " or ".join(map(str, counts)) if wanted else "at least 1"
        raise BayesGumError(
            f"{name} takes {number} argument{'s' * (counts[-1] > 1)}, not "
            f"{given}. Check the commas; write decimals with a point, and vectors as [a, b]."
        )
    return name


def _apply_node(
    node: ast.expr, operands: list[Any], expression: Expression, names: Mapping[str, Quantity]
) -> Any:
    """Compute the value of one node from the values of its operands."""
    match node:
        case ast.Name():
            token = expression.get_token(node)
            if token.is_quoted:
                return token.text[1:-1]
            if isinstance(token.number, complex):
                return as_complex(token.number)
            if token.number is None:
                return _look_up_name(token.text, names)
            return literal(token.number)
        case ast.BinOp(op=ast.MatMult()):
            return apply_matmul(*operands)
        case ast.BinOp() | ast.UnaryOp():
            return apply_operation(OPERATORS[type(node.op)], *operands)
        case ast.Compare():
            comparisons = [OPERATORS[type(op)] for op in node.ops]
            tests = map(apply_operation, comparisons, operands, operands[1:])
            return functools.reduce(functools.partial(apply_operation, "logical_and"), tests)
        case ast.Call():
            return FUNCTIONS[expression.get_token(node.func).text].apply(*operands)
        case ast.List():
            return stack_values(operands)
        case ast.Slice():
            limits = map(_convert_slice_limit, operands)  # Only those that are written.
            return slice(*(part and next(limits) for part in (node.lower, node.upper, node.step)))
        case ast.Tuple():
            return tuple(operands)
    return _apply_index(*operands)


def stack_values(values: list[Any]) -> Quantity:
    """Stack scalars into a vector, or vectors into a matrix."""
    items = [as_real_or_complex(value) for value in values]
    if not items:
        raise BayesGumError("the array is empty. Give at least one value.")
    if len({item.shape for item in items}) > 1:
        raise BayesGumError("the array's items differ in length. Give every row the same length.")
    check_size(len(items) * items[0].size)
    return call("stack", items)


def _look_up_name(name: str, names: Mapping[str, Quantity]) -> Quantity:
    if name in names:
        return names[name]
    if name in ("pi", "π"):
        return literal(math.pi)
    if name in FUNCTIONS:
        raise BayesGumError(f"'{name}' is a function. Write {name}(...), or define the name.")
    remedy = suggestion(name, names) if names else "Define it under [inputs] or [constants]."
    raise BayesGumError(f"the name '{name}' is not defined. {remedy}")


def _convert_index(index: Quantity) -> Any:
    """Convert an exact, whole quantity to integers."""
    if isinstance(index, Quantity) and index.is_constant and not index.units:
        values = index.detail
        if np.all((values == np.round(values)) & (np.abs(values) <= 2**53)):
            return values.astype(np.int64)
    raise BayesGumError("an index must be exact. Use whole numbers without a unit, counted from 0.")


def _convert_slice_limit(limit: Quantity) -> int:
    if limit.shape:
        raise BayesGumError("a slice's limits cannot be vectors. Write it as x[1:3].")
    fix(limit, "a slice", in_formula=True)
    return int(_convert_index(limit))


def _apply_index(quantity: Quantity, index: Any) -> Quantity:
    """Index as NumPy does, but refuse a slice that overruns, or a result that is too large."""
    parts = index if isinstance(index, tuple) else (index,)
    key = tuple(part if isinstance(part, slice) else _convert_index(part) for part in parts)
    size = float(quantity.size)
    for part, length in zip(key, quantity.shape, strict=False):
        if not isinstance(part, slice):
            size = size / length
        elif any(abs(limit or 0) > length for limit in (part.start, part.stop)):
            # NumPy would cut the slice short without a word.
            raise BayesGumError(f"the slice reaches beyond the {length} elements. Shorten it.")
    shapes = {part.shape for part in key if not isinstance(part, slice)}
    check_size(size * math.prod(map(math.prod, shapes)))
    if isinstance(index, Quantity) and isinstance(quantity, Quantity):
        return quantity[index]
    for part in parts:
        if isinstance(part, Quantity):
            fix(part, "an index", in_formula=True)
    return quantity[key]


def _check_finite(value: Any) -> None:
    """Refuse a constant part of an expression that is NaN or infinite."""
    if isinstance(value, Quantity) and value.is_constant and not np.isfinite(value.detail).all():
        cause = "undefined" if np.isnan(value.detail).any() else "infinite"
        raise BayesGumError(f"the value here is {cause}. Check the numbers that go into it.")


def _find_error_offset(node: ast.expr, expression: Expression) -> int:
    """Return where an error about `node` should point: at its operator, or else at its start."""
    if isinstance(node, ast.BinOp | ast.Compare):
        return expression.find_operator_after(node.left).offset
    if isinstance(node, ast.Subscript):
        return expression.find_operator_after(node.value).offset
    return expression.get_token(node).offset
