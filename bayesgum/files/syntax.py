"""Parsing the text of an expression into a checked syntax tree. The user's text is never run."""

from __future__ import annotations

import ast
import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

from bayesgum.errors import BayesGumError
from bayesgum.files.checks import quote_value

#: Limits on one expression. They are far above what anyone writes by hand, and keep Python's parser
#: within its time and its stack.
MAX_CHARACTERS = 100_000
MAX_BRACKETS = 50
MAX_DEPTH = 2000

_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_NUMBER = re.compile(rf"(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][+-]?[0-9]+)?")
_OPERATOR = re.compile(r"\*\*|<=|>=|==|!=|//|[-+*/^@<>()\[\],:]")
_UNICODE_OPERATORS = {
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
_SUPERSCRIPT = re.compile("⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]{1,3}")
_SUPERSCRIPT_TO_ASCII = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_QUOTED = re.compile(r"\"[^\"\n]*\"|'[^'\n]*'")
_CLOSING = {"(": ")", "[": "]"}
_ALLOWED_NODES = (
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
#: Advice for the characters that people most often try, but that have no meaning here.
_REMEDIES = {
    ".": "Attributes are not available; use a function, such as sum(x).",
    "=": "Give only the right-hand side, and a function's arguments by position.",
    "%": 'Divide by 100, or give the quantity unit = "%".',
}


@dataclass(frozen=True)
class Token:
    """A name, number, quoted unit or operator, and its offset. Only a number has `number`."""

    text: str
    offset: int
    number: complex | None = None

    @property
    def is_operand(self) -> bool:
        return self.number is not None or self.is_quoted or _starts_name(self.text[0])

    @property
    def is_quoted(self) -> bool:
        return self.text[0] in "\"'"


def is_name(text: str) -> bool:
    """Tell whether an expression can refer to `text`. Python's keywords are ordinary names."""
    return bool(text) and _starts_name(text[0]) and all(map(_continues_name, text[1:]))


def _starts_name(character: str) -> bool:
    return character.isidentifier()


def _continues_name(character: str) -> bool:
    # Unicode lets a middle dot into identifiers, but here a·b can only be meant as a product.
    is_dot = unicodedata.category(character) == "Po"
    return (f"_{character}".isidentifier() and not is_dot) or character in "₀₁₂₃₄₅₆₇₈₉"


class Expression:
    """A parsed expression, whose syntax tree is `root`.

    Python's parser sees only the operators, with a placeholder for each name and number. So
    `lambda` is a name, µ and μ stay two names, and `^` has the precedence of a power. Names and
    numbers alike become `ast.Name` nodes, which `get_token` traces back to what the user wrote.
    """

    def __init__(self, text: str) -> None:
        if len(text) > MAX_CHARACTERS:
            raise BayesGumError(
                f"the expression is longer than {MAX_CHARACTERS} characters. "
                "Split it into several equations, or use vectors."
            )
        self.text = text
        tokens = list(self._tokenise())
        if not tokens:
            raise BayesGumError('the expression is empty. Write one, such as "a * b".')
        self._check_sequence(tokens)
        # Each token takes three columns of the source, so a node's offset gives its token.
        self._tokens = tokens
        source = "".join(
            "x  " if token.is_operand else token.text.replace("^", "**").ljust(3)
            for token in tokens
        )
        self.root = self._parse(source)
        self._check_nodes()

    def get_token(self, node: ast.expr) -> Token:
        """Return the first token of `node`."""
        return self._tokens[node.col_offset // 3]

    def find_operator_after(self, node: ast.expr) -> Token:
        """Return the operator that follows the operand `node`."""
        position = ((node.end_col_offset or 1) - 1) // 3 + 1
        return next(token for token in self._tokens[position:] if token.text != ")")

    def list_names(self) -> list[Token]:
        """List the names that stand for values, and not for functions, in reading order."""
        following = [*(token.text for token in self._tokens[1:]), ""]
        return [
            token
            for token, after in zip(self._tokens, following, strict=True)
            if token.is_operand and token.number is None and not token.is_quoted and after != "("
        ]

    def build_error(self, offset: int, message: str) -> BayesGumError:
        """Build an error that gives the column, and points to it under the text."""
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

    def _tokenise(self) -> Iterator[Token]:
        """Split the text into tokens. A superscript becomes a power, and 2j an imaginary number."""
        text, offset = self.text, 0
        while offset < len(text):
            character, end = text[offset], offset + 1
            if match := _NUMBER.match(text, offset):
                end = match.end()
                number: complex = self._parse_number(match.group(), offset)
                if text[end : end + 1] == "j" and not any(
                    map(_continues_name, text[end + 1 : end + 2])
                ):
                    number, end = number * 1j, end + 1
                yield Token(text[offset:end], offset, number)
            elif match := _SUPERSCRIPT.match(text, offset):
                end = match.end()
                yield Token("^", offset)
                yield Token(match[0], offset, float(match[0].translate(_SUPERSCRIPT_TO_ASCII)))
            elif character in _UNICODE_OPERATORS:
                yield Token(_UNICODE_OPERATORS[character], offset)
            elif match := _OPERATOR.match(text, offset) or _QUOTED.match(text, offset):
                end = match.end()
                yield Token(match.group(), offset)
            elif _starts_name(character):
                while end < len(text) and _continues_name(text[end]):
                    end += 1
                yield Token(text[offset:end], offset)
            elif not character.isspace():
                remedy = _REMEDIES.get(character, "Use numbers, names, functions and + - * / ^.")
                raise self.build_error(offset, f"{character!r} has no meaning here. {remedy}")
            offset = end

    def _parse_number(self, text: str, offset: int) -> float:
        value = float(text)
        if math.isinf(value) or (value == 0 and text.lower().partition("e")[0].strip("._0")):
            raise self.build_error(
                offset,
                f"{quote_value(text)} is beyond the range of floating point. Use another unit.",
            )
        return value

    def _check_sequence(self, tokens: list[Token]) -> None:
        """Refuse a missing operator, a stray comma or an unmatched bracket in plain words."""
        opened: list[Token] = []
        for before, token in zip([Token("+", 0), *tokens], tokens, strict=False):
            ends_value = before.number is not None or before.text in (")", "]")
            if (token.is_operand and (ends_value or before.is_operand)) or (
                token.text == "(" and ends_value
            ):
                cause = f"an operator is missing before {quote_value(token.text)}."
                remedy = "Write * for a product."
                if before.number is not None and token.text.isidentifier():
                    remedy += ' A number with a unit goes under [constants], as c = "2 mV".'
                raise self.build_error(token.offset, f"{cause} {remedy}")
            if token.text == "//":
                raise self.build_error(token.offset, "'//' has no meaning here. Divide with /.")
            if token.text == "," and not opened:
                raise self.build_error(
                    token.offset, "a comma cannot stand here. Write decimals with a point."
                )
            if token.text in _CLOSING:
                opened.append(token)
                if len(opened) > MAX_BRACKETS:
                    raise self.build_error(
                        token.offset,
                        f"brackets are nested more than {MAX_BRACKETS} deep. "
                        "Split the expression into several equations.",
                    )
            elif token.text in (")", "]") and (
                not opened or _CLOSING[opened.pop().text] != token.text
            ):
                raise self.build_error(
                    token.offset, f"this '{token.text}' closes nothing. Check the brackets."
                )
        if opened:
            last = opened[-1]
            raise self.build_error(
                last.offset, f"this '{last.text}' is never closed. Add '{_CLOSING[last.text]}'."
            )

    def _parse(self, source: str) -> ast.expr:
        """Parse the placeholder source, and trace any syntax error back to the user's text."""
        try:
            return ast.parse(source, mode="eval").body
        except (RecursionError, MemoryError):
            raise _build_depth_error() from None
        except SyntaxError as error:
            position = ((error.offset or 0) - 1) // 3
            if 0 <= position < len(self._tokens):
                token = self._tokens[position]
                raise self.build_error(
                    token.offset,
                    f"{quote_value(token.text)} cannot stand here. Check the operators around it.",
                ) from None
            raise self.build_error(
                len(self.text.rstrip()), "the expression ends too soon. Add what is missing."
            ) from None

    def _check_nodes(self) -> None:
        """Refuse a tree that is too deep, or that holds anything but arithmetic."""
        stack = [(self.root, 1)]
        while stack:
            node, depth = stack.pop()
            if depth > MAX_DEPTH:
                raise _build_depth_error()
            if not isinstance(node, _ALLOWED_NODES) or getattr(node, "keywords", None):
                raise self.build_error(
                    self.get_token(node).offset,
                    "this is not arithmetic. Check the operators and the brackets.",
                )
            children = ast.iter_child_nodes(node)
            stack.extend((child, depth + 1) for child in children if isinstance(child, ast.expr))


def _build_depth_error() -> BayesGumError:
    return BayesGumError(
        f"the expression chains more than {MAX_DEPTH} operations. "
        "Split it into several equations, or use sum() on a vector."
    )
