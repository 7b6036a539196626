"""Converting a column from the unit that its file states, or saying why that was not done."""

from __future__ import annotations

import itertools
import re
from typing import NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.files.tables.numbers import shift_point
from bayesgum.files.tables.stated_units import Evidence, StatedUnit
from bayesgum.files.tables.unit_words import is_everyday_unit, is_unit, try_parse_unit
from bayesgum.units.unit import Unit, ratio

_DEGREES = re.compile(r"(?:[°ºo˚'*]|(?i:deg(?:rees?)?|grad)\.?)?[ _]?([CF])|[°º] ?([cf])")
#: Words that are often in a heading's brackets, and say nothing of the size of the numbers.
_QUALIFIER = re.compile(
    r"left|right|top|bottom|upper|lower|raw|net|gross|mean|avg|average|max|ref|reference|measured"
    r"|corrected|nominal|actual|a\.?u\.?|[-–—0-9]|counts?|digits?|[xyz]|ch ?[0-9]+",
    re.IGNORECASE,
)
# Meters write VDC and "mA AC". ADC alone is as often a converter's count.
_CURRENT_KIND = re.compile(r"(?:(?<=V)|(?<=[mµμun]A)| )[AD]C$")
_SCALE = re.compile(r"(?:^|\s)[x×*/] ?10|10\^|10[⁻¹²³⁶⁹]|\b1?[eE][-+]?[0-9]+\b|^1000+\b")
#: Up to this length, a unit is tried in every mixture of capitals and small letters.
_MAX_RECASED = 5
#: Any other unit in capitals that begins with M, such as MV or MA, more often means milli.
_USUALLY_MEGA = ("MW", "MN", "MJ", "MΩ")


class Column(NamedTuple):
    """A column of numbers, and what its file says about their unit."""

    numbers: Array
    #: With the likeliest first.
    stated: list[StatedUnit]
    #: The unit of each row, if they differ.
    row_units: list[str]
    #: Whether the cells are percentages, and so stand for pure numbers a hundred times smaller.
    is_percentage: bool
    #: Whether the headings have no small letters, so that MV may be written for mV.
    is_in_capitals: bool
    #: A sentence on it, if the cells show another unit than the heading, or scaled numbers.
    conflict: str = ""
    #: For each number "", or a sign such as "<" if it is a limit. None if there is no limit.
    signs: Array | None = None

    @property
    def unit(self) -> str:
        """The text of the unit, if the file states one firmly."""
        return next((s.text for s in self.stated if s.evidence is Evidence.FIRM), "")


class Converted(NamedTuple):
    """Numbers in `unit`, or to be taken as they stand if that is None; and any `doubt` of it."""

    numbers: Array
    unit: Unit | None = None
    doubt: str = ""


def resolve_unit(column: Column, wanted: Unit | None) -> Converted:
    """Find the unit of a column whose numbers are `wanted` in a unit, or as pure numbers."""
    if column.row_units:
        return _convert_rows(column, wanted)
    numbers, firm = column.numbers, [s.text for s in column.stated if s.evidence is Evidence.FIRM]
    if column.is_percentage and (wanted is None or wanted.dimension):
        fractions = np.array([shift_point(x, -2) for x in numbers.tolist()])
        return Converted(fractions, doubt=_describe_unused("%", wanted) if wanted else "")
    if wanted is None:
        is_lost = firm and not _QUALIFIER.fullmatch(firm[0]) and is_unit(firm[0])
        return Converted(numbers, doubt=_describe_unused(firm[0], None) if is_lost else "")
    for text in (s.text for s in column.stated if _SCALE.search(s.text)):
        return Converted(numbers, doubt=_describe_unused(text, wanted))
    for text in firm:
        if column.conflict and (meanings := list_meanings(text, wanted, False)):
            return Converted(numbers, meanings[0], column.conflict)
        if meanings := list_meanings(text, wanted, column.is_in_capitals):
            return _choose_meaning(numbers, text, meanings, wanted)
    if firm and not _QUALIFIER.fullmatch(firm[0]):
        return Converted(numbers, doubt=_describe_unused(firm[0], wanted))
    possible = {s.text: list_meanings(s.text, wanted, False) for s in column.stated}
    if not any(_is_same(unit, wanted) for units in possible.values() for unit in units):
        for text in (text for text, units in possible.items() if units):
            doubt = f"may be in '{text}', but its numbers are taken as {wanted}"
            return Converted(numbers, doubt=doubt)
    return Converted(numbers)


def list_meanings(text: str, wanted: Unit, is_in_capitals: bool) -> list[Unit]:
    """List the units of the `wanted` kind that a text may mean, with its literal meaning first."""

    def parse(spellings: list[str]) -> list[Unit]:
        units = [unit for unit in map(try_parse_unit, spellings) if unit and not _is_huge(unit)]
        fitting = [unit for unit in units if unit.dimension == wanted.dimension]
        return [a for i, a in enumerate(fitting) if not any(_is_same(a, b) for b in fitting[:i])]

    if text == str(wanted):
        return [wanted]
    text = _CURRENT_KIND.sub("", text)
    degrees = _DEGREES.fullmatch(text)
    literal = parse([text, *([f"deg{(degrees[1] or degrees[2]).upper()}"] if degrees else [])])
    if literal:
        is_doubtful = text.isupper() and (is_in_capitals or text not in _USUALLY_MEGA)
        return parse([text, f"m{text[1:]}"]) if is_doubtful and text[0] == "M" else literal
    if len(text) == 1 and not is_in_capitals and text.lower() != str(wanted).lower():
        return []
    return parse(_list_spellings(text))


def respell_unit(text: str) -> str:
    """Mend the letter case of an everyday unit that is not known as it is written, such as KN."""
    if not is_everyday_unit(text) or try_parse_unit(text):
        return text
    known = (x for x in _list_spellings(text) if is_everyday_unit(x, exact_case=True))
    spellings = [x for x in known if try_parse_unit(x)]
    return spellings[0] if len(spellings) == 1 else text


def is_unknown_unit(text: str) -> bool:
    """Tell whether a text that stands where a unit does is not understood, and may matter."""
    return bool(text) and not _QUALIFIER.fullmatch(text) and not try_parse_unit(text)


def _list_spellings(text: str) -> list[str]:
    """List a unit's text in the letter cases that may have been meant."""
    if len(text) > _MAX_RECASED:
        return [text.lower()]
    cases = itertools.product(*({letter.lower(), letter.upper()} for letter in text))
    # Whoever wrote mBar chose the small m.
    is_chosen = text[0].islower() and not text.islower()
    return sorted(("".join(x) for x in cases if x[0] == text[0] or not is_chosen), reverse=True)


def convert_numbers(numbers: Array, source: Unit, target: Unit) -> Array:
    """Convert readings between two units of one kind."""
    shift = (source.offset - target.offset) / target.factor
    return numbers * ratio(source.factor, target.factor) + shift


def _choose_meaning(numbers: Array, text: str, meanings: list[Unit], wanted: Unit) -> Converted:
    """Choose among the meanings of a unit whose letter case cannot be trusted."""
    if len(meanings) == 1:
        return Converted(numbers, meanings[0])
    own = [unit for unit in meanings if _is_same(unit, wanted)]
    choices = " or ".join(map(str, meanings))
    chosen = (own or meanings)[0]
    return Converted(numbers, chosen, f"is in '{text}', which may be {choices}; {chosen} is taken")


def _convert_rows(column: Column, wanted: Unit | None) -> Converted:
    """Convert readings whose unit changes from row to row to that of the first."""
    texts = list(dict.fromkeys(column.row_units))
    meanings = [list_meanings(text, wanted, False) if wanted else [] for text in texts]
    if any(len(units) != 1 for units in meanings):
        return Converted(column.numbers, doubt=describe_mixture(texts))
    numbers, labels = column.numbers.copy(), np.array(column.row_units)
    for text, (unit,) in zip(texts, meanings, strict=True):
        numbers[labels == text] = convert_numbers(numbers[labels == text], unit, meanings[0][0])
    return Converted(numbers, meanings[0][0])


def describe_mixture(texts: list[str]) -> str:
    """Say that a column has several units."""
    first, second, *_ = dict.fromkeys(texts)
    return f"has rows in '{first}' and rows in '{second}', and its numbers are taken as they stand"


def _describe_unused(text: str, wanted: Unit | None) -> str:
    if wanted is None:
        return f"is in '{text}', which is not applied, since the entry has no unit"
    cause = f"cannot be converted to {wanted}" if try_parse_unit(text) else "is not understood"
    return f"is marked '{text}', which {cause}, so its numbers are taken as {wanted}"


def _is_huge(unit: Unit) -> bool:
    """Tell whether a unit has a prefix that no instrument writes, as PF has for "petafarad"."""
    return unit.terms[0][0].name.startswith(("peta", "exa", "zetta", "yotta", "ronna", "quetta"))


def _is_same(a: Unit, b: Unit) -> bool:
    return ratio(a.factor, b.factor) == 1 and a.offset == b.offset
