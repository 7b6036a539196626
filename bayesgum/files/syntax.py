"""The text of an expression as a checked syntax tree. Nothing here runs the user's text."""

from __future__ import annotations

import ast
import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

from bayesgum.errors import BayesGumError
from bayesgum.files.places import shown

MOST_CHARACTERS = 100_000
MOST_BRACKETS = 50
MOST_DEPTH = 2000

_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_NUMBER = re.compile(rf"(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][+-]?[0-9]+)?")
_SIGN = re.compile(r"\*\*|<=|>=|==|!=|//|[-+*/^@<>()\[\],:]")
_PASTED = {
    "−": "-",
    "–": "-",
    "×": "*",
    "·": "*",
    "⋅": "*",
    "∗": "*",
    "÷": "/",
    "≤": "<=",
    "≥": ">=",
}
_RAISED = re.compile("⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]{1,3}")
_LOWERED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_CLOSING = {"(": ")", "[": "]"}
_NODES = (
    ast.Name,
    ast.BinOp,
    ast.UnaryOp,
    ast.Compare,
    ast.Call,
    ast.Subscript,
    ast.Slice,
    ast.List,
    ast.Tuple,
)
_REMEDIES = {
    ".": "Attributes are not available; use a function, such as sum(x).",
    "=": "Give only the right-hand side, and a function's arguments by position.",
    "%": 'Divide by 100, or give the quantity unit = "%".',
}


@dataclass(frozen=True)
class Token:
    text: str
    offset: int
    number: complex | None = None

    @property
    def is_operand(self) -> bool:
        return self.number is not None or _starts_name(self.text[0])


def is_name(text: str) -> bool:
    """Whether an expression can refer to `text`. Python's keywords are names like any other."""
    return bool(text) and _starts_name(text[0]) and all(map(_continues_name, text[1:]))


def _starts_name(character: str) -> bool:
    return character.isidentifier()


def _continues_name(character: str) -> bool:
    # Unicode lets a middle dot into identifiers, but here a·b can only be meant as a product.
    is_dot = unicodedata.category(character) == "Po"
    return (f"_{character}".isidentifier() and not is_dot) or character in "₀₁₂₃₄₅₆₇₈₉"


class Expression:
    """A parsed expression.

    Python's parser sees only signs and placeholders. So `lambda` is a name, µ and μ stay two
    names, and `^` has the precedence of a power. Names and numbers alike are `ast.Name` nodes,
    which `token` traces to what the user wrote.
    """

    def __init__(self, text: str) -> None:
        if len(text) > MOST_CHARACTERS:
            raise BayesGumError(
                f"the expression is longer than {MOST_CHARACTERS} characters. "
                "Split it into several equations, or use vectors."
            )
        self.text = text
        tokens = list(self._tokens())
        if not tokens:
            raise BayesGumError('the expression is empty. Write one, such as "a * b".')
        self._check_sequence(tokens)
        # Each token takes three columns of the source, so a node's offset gives its token.
        self._by_column = tokens
        source = "".join(
            "x  " if token.is_operand else token.text.replace("^", "**").ljust(3)
            for token in tokens
        )
        self.root = self._parse(source)
        self._check_nodes()

    def token(self, node: ast.expr) -> Token:
        """The first token of `node`."""
        return self._by_column[node.col_offset // 3]

    def sign_after(self, node: ast.expr) -> Token:
        """The operator that follows the operand `node`."""
        position = ((node.end_col_offset or 1) - 1) // 3 + 1
        return next(token for token in self._by_column[position:] if token.text != ")")

    def names(self) -> list[Token]:
        """The names that stand for values, not for functions, in reading order."""
        following = [*(token.text for token in self._by_column[1:]), ""]
        return [
            token
            for token, after in zip(self._by_column, following, strict=True)
            if token.is_operand and token.number is None and after != "("
        ]

    def error(self, offset: int, message: str) -> BayesGumError:
        """An error that gives the column and shows it under the text."""
        start = self.text.rfind("\n", 0, offset) + 1
        line = self.text[start:].partition("\n")[0]
        column = offset - start
        place = f"column {column + 1}"
        if "\n" in self.text.strip():
            number = self.text.count("\n", 0, offset) + 1
            place = f"line {number}, {place}"
        left = max(0, column - 50)
        excerpt = "".join(c if c.isprintable() else " " for c in line[left : left + 90])
        return BayesGumError(f"{place}: {message}\n    {excerpt}\n    {' ' * (column - left)}^")

    def _tokens(self) -> Iterator[Token]:
        text, offset = self.text, 0
        while offset < len(text):
            character, end = text[offset], offset + 1
            if match := _NUMBER.match(text, offset):
                end = match.end()
                number: complex = self._number(match.group(), offset)
                if text[end : end + 1] == "j" and not any(
                    map(_continues_name, text[end + 1 : end + 2])
                ):
                    number, end = number * 1j, end + 1
                yield Token(text[offset:end], offset, number)
            elif match := _RAISED.match(text, offset):
                end = match.end()
                yield Token("^", offset)
                yield Token(match.group(), offset, float(match.group().translate(_LOWERED)))
            elif character in _PASTED:
                yield Token(_PASTED[character], offset)
            elif match := _SIGN.match(text, offset):
                end = match.end()
                yield Token(match.group(), offset)
            elif _starts_name(character):
                while end < len(text) and _continues_name(text[end]):
                    end += 1
                yield Token(text[offset:end], offset)
            elif not character.isspace():
                remedy = _REMEDIES.get(character, "Use numbers, names, functions and + - * / ^.")
                raise self.error(offset, f"{character!r} has no meaning here. {remedy}")
            offset = end

    def _number(self, text: str, offset: int) -> float:
        value = float(text)
        if math.isinf(value) or (value == 0 and text.lower().partition("e")[0].strip("._0")):
            raise self.error(
                offset, f"{shown(text)} is beyond the range of floating point. Use another unit."
            )
        return value

    def _check_sequence(self, tokens: list[Token]) -> None:
        """Catch the common slips here, where they can be named better than by Python."""
        opened: list[Token] = []
        for before, token in zip([Token("+", 0), *tokens], tokens, strict=False):
            ends_value = before.number is not None or before.text in (")", "]")
            if (token.is_operand and (ends_value or before.is_operand)) or (
                token.text == "(" and ends_value
            ):
                raise self.error(
                    token.offset,
                    f"an operator is missing before {shown(token.text)}. Write * for a product.",
                )
            if token.text == "//":
                raise self.error(token.offset, "'//' has no meaning here. Divide with /.")
            if token.text == "," and not opened:
                raise self.error(
                    token.offset, "a comma cannot stand here. Write decimals with a point."
                )
            if token.text in _CLOSING:
                opened.append(token)
                if len(opened) > MOST_BRACKETS:
                    raise self.error(
                        token.offset,
                        f"brackets are nested more than {MOST_BRACKETS} deep. "
                        "Split the expression into several equations.",
                    )
            elif token.text in (")", "]") and (
                not opened or _CLOSING[opened.pop().text] != token.text
            ):
                raise self.error(
                    token.offset, f"this '{token.text}' closes nothing. Check the brackets."
                )
        if opened:
            last = opened[-1]
            raise self.error(
                last.offset, f"this '{last.text}' is never closed. Add '{_CLOSING[last.text]}'."
            )

    def _parse(self, source: str) -> ast.expr:
        try:
            return ast.parse(source, mode="eval").body
        except (RecursionError, MemoryError):
            raise _too_deep() from None
        except SyntaxError as error:
            position = ((error.offset or 0) - 1) // 3
            if 0 <= position < len(self._by_column):
                token = self._by_column[position]
                raise self.error(
                    token.offset,
                    f"{shown(token.text)} cannot stand here. Check the operators around it.",
                ) from None
            raise self.error(
                len(self.text.rstrip()), "the expression ends too soon. Add what is missing."
            ) from None

    def _check_nodes(self) -> None:
        stack = [(self.root, 1)]
        while stack:
            node, depth = stack.pop()
            if depth > MOST_DEPTH:
                raise _too_deep()
            if not isinstance(node, _NODES) or (isinstance(node, ast.Call) and node.keywords):
                raise self.error(
                    self.token(node).offset,
                    "this is not arithmetic. Check the operators and the brackets.",
                )
            children = ast.iter_child_nodes(node)
            stack.extend((child, depth + 1) for child in children if isinstance(child, ast.expr))


def _too_deep() -> BayesGumError:
    return BayesGumError(
        f"the expression chains more than {MOST_DEPTH} operations. "
        "Split it into several equations, or use sum() on a vector."
    )
