"""Collecting what a file says about a column's unit, and how firmly it says it."""

from __future__ import annotations

import enum
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from bayesgum.files.tables.cells import Row
from bayesgum.files.tables.headings import Heading
from bayesgum.files.tables.unit_words import is_clear_unit, is_everyday_unit, is_unit

#: No real heading is longer, and the limit bounds the time that the patterns can take.
_MAX_LENGTH = 200
_UNIT_AT_END = re.compile(
    r"(.*?\S)\s*(?:\[([^\[]+)\]|\(((?:[^()]|\([^()]*\))+)\)|\s/\s*(.+))", re.S
)
_IN_BRACKETS = re.compile(r"[\[({]([^\[\](){}]+)[\])}]")
_BEFORE_SUFFIX = re.compile(r"\s+in\s+|[,:]?\s+|[/_,]|(?<=\w)(?=[°%])")
#: After these words a letter tells one of several apart, as in "Channel A".
_LABELLED = re.compile(
    r"ch(an(nel)?)?|kanal|probe|sensor|phase|sample|specimen|port|input|output|lab|run|set|series"
    r"|group|gauge|meter|point|position|trace|type|method|column|cell|unit|device|operator|batch",
    re.IGNORECASE,
)
#: Headings that look like a quantity over its unit, but are a unit or a ratio as a whole.
_QUOTIENTS = ("m/s", "g/L", "g/l", "N/m", "V/m", "A/m", "V/V", "S/N", "N/A", "m/m")
UNIT_WORD = re.compile(r"(?<![a-z])(units?|uom|einheit|unit[ée]s?|unidad)(?![a-z])", re.IGNORECASE)


class Evidence(enum.IntEnum):
    """How sure it is that a text is the column's unit."""

    #: It may as well be a label. It is never applied, but is reported if it would matter.
    POSSIBLE = 0
    #: It stands where units do, or it can be nothing else.
    FIRM = 1


class StatedUnit(NamedTuple):
    text: str
    evidence: Evidence = Evidence.FIRM


def split_name(name: str) -> tuple[str, str]:
    """Split a heading such as `load [kN]`, `I/mA` or `p mbar` into its bare name and its unit."""
    name = name[:_MAX_LENGTH]
    if marked := _UNIT_AT_END.fullmatch(name):
        return marked[1].rstrip("/ "), marked[marked.lastindex or 0].strip()
    for stem, stated in _list_suffixes(name):
        if stated.evidence is Evidence.FIRM:
            return stem, stated.text
    return name, ""


def list_heading_units(heading: Heading) -> list[StatedUnit]:
    """List what may be the unit in a column's heading, with the likeliest first."""
    name = heading.name[:_MAX_LENGTH]
    firm = [heading.unit, split_name(name)[1]]
    # Brackets need not hold a unit, as in "Force (kN) (left)", so others may follow.
    bracketed = [text.strip() for line in heading.lines for text in _IN_BRACKETS.findall(line)]
    others = [text for text in bracketed if text not in firm and is_clear_unit(text)]
    firm = list(filter(None, firm + others))
    if len(firm) > 1:
        firm.sort(key=lambda text: text != heading.unit and not is_unit(text))
    found = [StatedUnit(text) for text in firm]
    for line in heading.lines:
        found += [s._replace(evidence=Evidence.POSSIBLE) for _, s in _list_suffixes(line)]
    # A heading may be nothing but a unit. One letter, in the top line, is a quantity's symbol.
    whole = [x for i, x in enumerate(heading.lines) if (is_unit if i else is_clear_unit)(x)]
    return found + [StatedUnit(text, Evidence.POSSIBLE) for text in whole + bracketed]


def list_setting_units(rows: list[Row]) -> list[StatedUnit]:
    """List the units in settings such as "Vertical units: mV", which name no column."""
    found = []
    for row in rows:
        text = ";".join(row.cells)[:_MAX_LENGTH]
        if word := UNIT_WORD.search(text):
            values = re.split(r"[\s,;:=\[\]()]+", text[word.end() :])
            found += [StatedUnit(x, Evidence.POSSIBLE) for x in values if is_everyday_unit(x)]
        elif row.is_comment:
            found += [StatedUnit(x, Evidence.POSSIBLE) for x in _list_comment_units(text)]
    return found


def _list_comment_units(text: str) -> list[str]:
    """List the units in a comment that is a row of them, such as Touchstone's "GHz S MA R 50"."""
    words = re.findall(r"[^\s,;\[\]()]+", text)
    units = [
        word
        for before, word in itertools.pairwise(["", *words])
        if is_everyday_unit(word, word.islower()) and word != "in" and not before[-1:].isdigit()
    ]
    return units if len(units) > 1 and 3 * len(units) >= len(words) else []


def _list_suffixes(name: str) -> Iterator[tuple[str, StatedUnit]]:
    """Yield each way to read a heading as a name and then an unmarked unit, longest unit first."""
    name = name[:_MAX_LENGTH].removesuffix(".")
    # "F kN" and "m in mg" begin with a quantity's symbol, but "N mm" and "g cm-3" are units.
    has_symbol = bool(re.match(r"[^\WN] [^-⁻]*$", name))
    if name in _QUOTIENTS or (is_clear_unit(name.partition("/")[0]) and not has_symbol):
        return
    for gap in _BEFORE_SUFFIX.finditer(name, 1):
        stem, text = name[: gap.start()], name[gap.end() :]
        if not is_everyday_unit(text):
            continue
        is_marked = gap[0].strip() in ("/", "in") and (len(text) > 1 or " " not in stem)
        if is_marked or is_clear_unit(text):
            yield stem, StatedUnit(text)
        elif not _LABELLED.fullmatch(re.split(r"[\s_]", stem)[-1]):
            yield stem, StatedUnit(text, Evidence.POSSIBLE)
