"""Read the text of a unit. Every character is understood, or the text is refused.

Pint's own parser skips the signs that it does not know, such as √, so it gets only single words.
"""

from __future__ import annotations

import functools
import re
import unicodedata
from dataclasses import replace

from bayesgum.errors import BayesGumError
from bayesgum.units.spellings import PHRASES, find_symbol, split_product
from bayesgum.units.symbols import LEVEL, Symbol, Terms, multiple_of

# No real unit is longer, and the limit bounds the depth of brackets.
_MAX_LENGTH = 200
_REMEDY = 'Write it such as "mg", "kg/m^3", "J/(kg*K)", "degC", "%" or "1/K".'
# A pressure whose unit also says where its zero is.
_PRESSURE_WITH_ZERO = re.compile(r"(?i)(psi|m?bar|[kM]Pa)[agd]")

_SUPERSCRIPT = re.compile("[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+(?:[.·][⁰¹²³⁴⁵⁶⁷⁸⁹]+|[ᐟ⁄/][²³⁴])?")
_FROM_SUPERSCRIPT = str.maketrans("⁻⁺⁰¹²³⁴⁵⁶⁷⁸⁹·ᐟ⁄", "-+0123456789.//")
_SIGNS = str.maketrans(
    dict.fromkeys("−–‐‑", "-")
    | dict.fromkeys("⋅∙•×∗", "·")
    | dict.fromkeys("º˚", "°")
    | dict.fromkeys("∕⁄÷", "/")
    | {"∆": "Δ", "½": "^0.5", "″": "arcsecond", "ℎ": "planck_constant"}
)
_DECIMAL = r"[-+]?(?:\d{1,14}(?:\.\d{1,17}|\.(?![^\W\d]))?|\.\d{1,17})(?:[eE][-+]?\d\d?)?"
_EXPONENT = re.compile(rf" ?\^ ?(?:({_DECIMAL})|\( ?({_DECIMAL})(?: ?/ ?([1-9]\d?))? ?\))")
# An exponent without a sign for the power, as in m3 and cm-1.
_BARE_EXPONENT = re.compile(r"-[1-9]|[2-4]")
_WORD = re.compile(r"[%‰′]|R_∞|(?:[^\W\d]|°)[\w°]*")
_ONE = re.compile(r"1(?![\d.])")
# A power of ten before a unit, as in mg/100 g. It is printed in brackets.
_MULTIPLE = re.compile(r"(?:(?<=[/(])|(?<=[/(] ))(10{1,6}) ?(?=[^\W\d])")
# A point before a slash ends an abbreviation, as in "in./s".
_OPERATOR = re.compile(r"(?:\.(?=/))? ?([*·/]|\.(?=[^\d)])) ?| (?=[^)])")
_LENGTH, _POWER = (("[length]", 1),), (("[length]", 2), ("[mass]", 1), ("[time]", -3))

Factors = list[tuple[Symbol, float]]


@functools.lru_cache(maxsize=1024)
def read_unit_text(text: str) -> tuple[Terms, str]:
    """Return the symbols of a unit with their powers, and a warning if the text is ambiguous."""
    if len(text) > _MAX_LENGTH:
        raise BayesGumError(f"the unit {text[:40]!r} is too long. {_REMEDY}")
    reader = _Reader(text)
    powers: dict[Symbol, float] = {}
    for symbol, power in reader.read():
        powers[symbol] = powers.get(symbol, 0) + power
    return tuple(term for term in powers.items() if term[1]), reader.doubt


def _normalise(text: str) -> str:
    """Write each sign in one way, and each phrase such as "deg C" as one word."""
    text = _SUPERSCRIPT.sub(lambda match: f"^({match[0].translate(_FROM_SUPERSCRIPT)})", text)
    text = unicodedata.normalize("NFKC", text.translate(_SIGNS)).translate(_SIGNS)
    text = " ".join(text.replace("μ", "µ").replace("**", "^").split())
    for pattern, word in PHRASES:
        text = pattern.sub(word, text)
    return " ".join(text.split())


def _raise(factors: Factors, exponent: float) -> Factors:
    return [(symbol, power * exponent) for symbol, power in factors]


class _Reader:
    """A recursive-descent parser, whose methods each consume one part of the grammar.

    An expression is groups joined by *, ·, a point, a space or /, from left to right. A group is
    factors with nothing between them, as m²K in W/m²K. A factor is a word, a 1, a root or an
    expression in brackets, with any exponent.
    """

    def __init__(self, text: str) -> None:
        self._typed, self._text, self._position = text, _normalise(text), 0
        self.doubt = ""

    def read(self) -> Factors:
        factors = self._read_expression()
        if self._text[self._position :] not in ("", "."):  # A last point ends an abbreviation.
            raise self._refuse_rest()
        return factors

    def _take(self, pattern: re.Pattern[str] | str) -> re.Match[str] | None:
        match = re.compile(pattern).match(self._text, self._position)
        self._position = match.end() if match else self._position
        return match

    def _refuse(self, cause: str) -> BayesGumError:
        return BayesGumError(f"{self._typed[:40]!r} is not a known unit{cause}. {_REMEDY}")

    def _refuse_rest(self) -> BayesGumError:
        rest = self._text[self._position :]
        if re.match(r" ?[\d^]", rest):
            return self._refuse(": it holds arithmetic")
        return self._refuse(f": {rest[0]!r} has no meaning there" if rest else ": it ends too soon")

    def _read_expression(self) -> Factors:
        factors = [] if self._text.startswith("/", self._position) else self._read_group(False)
        divided = False
        while operator := self._take(_OPERATOR):
            group = self._read_group(below_slash=operator[1] == "/")
            if operator[1] == "/":
                factors += _raise(self._doubt_millikelvin(factors, group), -1)
                divided = True
                continue
            if divided:
                self.doubt = (
                    f"In the unit '{self._typed}' a product follows a slash, which is ambiguous: "
                    "it is read as multiplying, not dividing. Put the divisor in brackets, as in "
                    '"J/(kg*K)", or put the factor before the slash.'
                )
            factors += group
        return factors

    def _doubt_millikelvin(self, above: Factors, below: Factors) -> Factors:
        """Mark the mK of W/mK or µm/mK, which is more often a metre times a kelvin."""
        is_usual = [(s.dimension, e) for s, e in above] in ([(_POWER, 1)], [(_LENGTH, 1)])
        if not (is_usual and self._text.endswith("mK") and len(below) == 1):
            return below
        doubt = (
            f"The unit '{self._typed}' is read as per millikelvin. Write \"millikelvin\" if that "
            'is meant, or "(m*K)" for a metre times a kelvin.'
        )
        return [(replace(below[0][0], doubt=doubt, otherwise=("meter", "kelvin")), below[0][1])]

    def _read_group(self, below_slash: bool) -> Factors:
        factors = self._read_factor(below_slash)
        while re.match(r"[(√°%‰′]|[^\W\d]", self._text[self._position :]):
            if self._text[self._position] == "%":
                self.doubt = (
                    f"The unit '{self._typed}' is read as a product with 0.01. Write a * before "
                    'the % if that is meant; for a mass in 100 mL, write such as "mg/dL".'
                )
            factors += self._read_factor(below_slash)
        return factors

    def _read_factor(self, below_slash: bool) -> Factors:
        if self._take("√ ?"):
            return _raise(self._read_factor(below_slash), 0.5)
        if self._take(r"\( ?"):
            factors = self._read_expression()
            if not self._take(r" ?\)"):
                raise self._refuse_rest()
            return _raise(factors, self._read_exponent(bare=True))
        if self._take(_ONE) or self._take(r"dimensionless\b"):
            return []
        if not (number := self._take(_MULTIPLE)):
            return self._read_word(below_slash)
        (symbol, power), *others = self._read_word(below_slash=True)
        is_plain = symbol.dimension not in ((), LEVEL) and not symbol.is_temperature
        if others or power not in (1, 2, 3) or not is_plain or symbol.counts_turns:
            raise self._refuse(": it holds arithmetic")
        return [(multiple_of(int(number[1]), symbol, int(power)), 1.0)]

    def _read_word(self, below_slash: bool) -> Factors:
        start = self._position
        if not (match := self._take(_WORD)):
            raise self._refuse_rest()
        word = match[0]
        if not find_symbol(word):  # Digits may be an exponent, unlike those of mmH2O.
            word = re.split(r"\d", word)[0]
            self._position = start + len(word)
        negative = bool(re.match(r" ?(\^ ?\(? ?)?-", self._text[self._position :]))
        symbols = [self._look_up(part) for part in split_product(word, below_slash, negative)]
        if start == 0 and negative and re.fullmatch("m(s|min|h|d|a|K)", word):
            self.doubt = (
                f"The unit '{self._typed}' is read as per {symbols[0].name}. Write "
                f'"1/{symbols[0].name}" if that is meant, or put a space after the m of metres.'
            )
        # T2 and V3 are names of columns, not powers; m3 and the s2 of m/s2 are powers.
        bare = negative or below_slash or start > 0 or symbols[-1].dimension == _LENGTH
        return [*((s, 1.0) for s in symbols[:-1]), (symbols[-1], self._read_exponent(bare))]

    def _look_up(self, word: str) -> Symbol:
        if (symbol := find_symbol(word)) is None:
            error = self._refuse("" if word == self._typed else f": {word[:40]!r} is unknown")
            hint = "Leave out a label that converts to nothing, and put it in the description."
            if pressure := _PRESSURE_WITH_ZERO.fullmatch(word):
                hint = f'Here write "{pressure[1]}", and any ambient pressure in the equation.'
            raise BayesGumError(f"{error} {hint}")
        return symbol

    def _read_exponent(self, bare: bool) -> float:
        if match := self._take(_EXPONENT):
            return float(match[1] or match[2]) / float(match[3] or 1)
        return float(match[0]) if bare and (match := self._take(_BARE_EXPONENT)) else 1.0
