"""Unit rules: what each kind of operation does to the units of its operands.

A rule takes the operands' units, and their values where they are constants. It returns the
factor and offset to apply to each operand first, and the unit of the result.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.errors import BayesGumError
from bayesgum.units.symbols import Symbol
from bayesgum.units.unit import (
    CELSIUS_REMEDIES,
    NUMBER,
    Unit,
    conversion,
    parse_unit,
    ratio,
    require_same_turns,
)

# Exponents are rounded to these decimals, so that powers such as 0.1 + 0.2 − 0.3 cancel.
_EXPONENT_DECIMALS = 12
# An exponent this near a whole number is that number, as for the cube of a cube root.
_WHOLE_TOLERANCE = 1e-9
# A unit smaller than this many kelvins is an interval when it is taken from a Celsius temperature:
# nobody subtracts a thermodynamic temperature in millikelvin from one.
_MAX_INTERVAL_FACTOR = 0.5


class Operand(NamedTuple):
    """An operand's unit, and its value if it is a constant."""

    unit: Unit
    value: Array | None

    @property
    def fits_any_unit(self) -> bool:
        """Whether it is a bare zero or infinity, which is the same in every unit."""
        return (
            not self.unit
            and self.value is not None
            and bool(np.all((self.value == 0) | np.isinf(self.value)))
        )

    def equals(self, number: float) -> bool:
        """Return whether it is a constant whose elements all equal `number`."""
        return self.value is not None and bool(np.all(self.value == number))


#: A factor and an offset.
Scaling = tuple[float, float]
Outcome = tuple[list[Scaling], Unit]
UnitRule = Callable[[Sequence[Operand]], Outcome]
SAME: Scaling = (1.0, 0.0)


def keep(operands: Sequence[Operand]) -> Outcome:
    """Keep the operand's unit, as negation and indexing do."""
    return [SAME], operands[0].unit


def unitless(operands: Sequence[Operand]) -> Outcome:
    """Give a pure number from operands in any unit, as `sign` does."""
    return [SAME] * len(operands), NUMBER


def pure(operands: Sequence[Operand]) -> Outcome:
    """Convert each operand to a pure number or to radians, as exp, log and sin need."""
    for operand in operands:
        if operand.unit.dimension:
            raise BayesGumError(
                f"the argument is in {operand.unit}, but must be a pure number or an angle. "
                f'Divide it by a reference value, such as constant(1, "{operand.unit}"), or take '
                "its number in a unit with m_as."
            )
        require_same_turns(operand.unit, NUMBER)
    return [(ratio(operand.unit.factor, 1), 0.0) for operand in operands], NUMBER


def alike(operands: Sequence[Operand]) -> Outcome:
    """Bring all operands into one unit: the first one's, or a pure number if there is one."""
    units = [operand.unit for operand in operands if not operand.fits_any_unit] or [NUMBER]
    target = units[0]
    for unit in units:
        if unit.dimension != target.dimension:
            raise BayesGumError(
                f"{target.describe()} and {unit.describe()} have different dimensions. Check "
                'the equation, and give every constant its unit, such as constant(1.2, "kg/m^3").'
            )
    if not all(units):
        angles = [unit for unit in units if unit.angle_power]
        if any(angle.factor != 1 for angle in angles):
            raise BayesGumError(
                f"an angle in {angles[0]} meets a bare number, which could be degrees or radians. "
                'Give the number a unit, such as constant(90, "deg"), or use .to("rad").'
            )
        target = angles[0] if angles else NUMBER
    if any(unit.offset for unit in units) and len({unit.temperature for unit in units}) > 1:
        raise _ambiguous(target, next(u for u in units if u.temperature != target.temperature))
    if any(unit.sense != target.sense for unit in units):
        senses = {unit.sense for unit in units}
        target = replace(target, sense="either" if "either" in senses else "stated")
    return [_scaling_into(operand, target) for operand in operands], target


def _scaling_into(operand: Operand, target: Unit) -> Scaling:
    if operand.fits_any_unit or operand.unit.terms == target.terms:
        return SAME
    if target.has_celsius_reading:
        conversion(target, replace(operand.unit, sense="stated"))  # Raises if it is ambiguous.
    if target.temperature:
        return ratio(operand.unit.factor, target.factor), 0.0
    return conversion(operand.unit, target)[:2]


def _ambiguous(one: Unit, other: Unit) -> BayesGumError:
    return BayesGumError(f"combining {one} with {other} is ambiguous. {CELSIUS_REMEDIES}")


def _is_interval(unit: Unit) -> bool:
    return unit.sense == "interval" or (not unit.offset and unit.factor < _MAX_INTERVAL_FACTOR)


def add(operands: Sequence[Operand]) -> Outcome:
    """Add like quantities. Kelvins that are added to a Celsius temperature are an interval."""
    for swapped, (reading, other) in enumerate([operands, operands[::-1]]):
        if reading.unit.offset and other.unit.temperature and not other.unit.offset:
            scalings = [SAME, (ratio(other.unit.factor, reading.unit.factor), 0.0)]
            # t + 273.15 K is how the SI brochure writes the thermodynamic temperature.
            shifts_zero = other.unit.factor == 1 and other.equals(reading.unit.offset)
            unit = parse_unit("K") if shifts_zero else reading.unit
            return scalings[::-1] if swapped else scalings, unit
    if all(operand.unit.is_level for operand in operands):
        return _combine_levels(operands[0].unit, operands[1].unit, subtracting=False)
    if {str(operand.unit) for operand in operands} == {"dBµV", "dB/m"}:
        raise BayesGumError(
            "dB/m is a loss for each metre, to be multiplied by a length. If it is an antenna "
            'factor, state it in "dB"; then subtract constant(0, "dBµV") from the voltage, and add '
            'constant(0, "dBµV/m").'
        )
    return alike(operands)


def _combine_levels(left: Unit, right: Unit, subtracting: bool) -> Outcome:
    """Add or subtract levels: a gain in dB shifts a level in dBm, and two of those differ by dB."""
    if right.reference and bool(left.reference) != subtracting:
        raise BayesGumError(
            f"a level in {right} cannot be {'taken from' if subtracting else 'added to'} one in "
            f'{left}. State gains and corrections in "dB"; to add powers, convert each with '
            f'.to("{right.reference.unit}"); to average levels, use mean.'
        )
    if left.reference and right.reference:
        return [SAME, conversion(right, left)[:2]], left.as_interval()
    unit = right if right.reference else left
    return [(ratio(own.factor, unit.factor), 0.0) for own in (left, right)], unit


def subtract(operands: Sequence[Operand]) -> Outcome:
    """Subtract like quantities. One Celsius temperature less another is an interval."""
    left, right = (operand.unit for operand in operands)
    if left.is_level and right.is_level:
        return _combine_levels(left, right, subtracting=True)
    if not (left.temperature and right.temperature):
        return alike(operands)
    if left.sense == "interval" and right.offset:
        # In t - t_ref - d, the last may be a correction or a temperature.
        return [(ratio(left.factor, right.factor), 0.0), SAME], replace(right, sense="either")
    if left.offset and not right.offset:
        if not _is_interval(right):
            raise _ambiguous(left, right)
        return [SAME, (ratio(right.factor, left.factor), 0.0)], left
    scalings, unit = alike(operands)
    if left.offset and "either" not in (left.sense, right.sense):
        return scalings, (parse_unit("K") if left.factor == 1 else left).as_interval()
    if right.sense != "interval":
        unit = replace(unit, sense="either")
    return scalings, unit


def compare(operands: Sequence[Operand]) -> Outcome:
    """Bring the operands into one unit, and give a pure number."""
    return alike(operands)[0], NUMBER


def choose(operands: Sequence[Operand]) -> Outcome:
    """Bring the two alternatives of `where` into one unit."""
    scalings, unit = alike(operands[1:])
    return [SAME, *scalings], unit


def angle_of(rule: UnitRule) -> UnitRule:
    """Make a rule that treats the operands as `rule` does, and gives radians."""

    def in_radians(operands: Sequence[Operand]) -> Outcome:
        return rule(operands)[0], parse_unit("rad")

    return in_radians


def multiply(operands: Sequence[Operand]) -> Outcome:
    """Multiply the units."""
    return _product(operands[0].unit, operands[1].unit)


def divide(operands: Sequence[Operand]) -> Outcome:
    """Divide the units."""
    above, below = operands[0].unit, operands[1].unit
    if operands[1].equals(1):
        # t / (1 °C) is the numerical value of t.
        below = below.as_interval() if below.offset else below
    return _product(above, Unit(tuple((s, -e) for s, e in below.terms)))


def _product(left: Unit, right: Unit) -> Outcome:
    """Multiply two units. The left operand takes any factor that tidying the product leaves."""
    if not (left and right):
        return [SAME, SAME], left or right
    terms = [*left.terms, *right.terms]
    _refuse_ambiguous_celsius(left, right)
    powers: dict[Symbol, float] = {}
    for symbol, exponent in terms:
        powers[symbol] = round(powers.get(symbol, 0) + exponent, _EXPONENT_DECIMALS)
    unit = _tidy({symbol: exponent for symbol, exponent in powers.items() if exponent})
    if (left.reference or right.reference) and "[level]" in unit.dimension and not unit.reference:
        raise BayesGumError(
            f"a level in {left if left.reference else right} does not scale with other units. "
            "Convert it to a power or an amplitude first, or subtract another level."
        )
    if unit.temperature and unit.temperature.is_degree_step:
        # A voltage over a coefficient in V/°C may be a Celsius temperature or a rise.
        intervals = "interval" in (left.sense, right.sense)
        reading = parse_unit(unit.temperature.name.removeprefix("delta_"))
        unit = unit.as_interval() if intervals else replace(reading, sense="either")
    elif unit.temperature:
        unit = replace(unit, sense=(left if left.temperature else right).sense)
    return [(ratio(left.factor * right.factor, unit.factor), 0.0), SAME], unit


def _refuse_ambiguous_celsius(left: Unit, right: Unit) -> None:
    """Refuse a product in which a Celsius temperature could mean its degrees or its kelvins."""
    for one, other in ((left, right), (right, left)):
        for reading, power in one.terms:
            for symbol, exponent in other.terms:
                if not (reading.offset and symbol.is_temperature) or symbol == reading.step:
                    continue
                if power * exponent < 0 or not (symbol == reading or other.sense == "interval"):
                    raise _ambiguous(one, other)


def _tidy(powers: dict[Symbol, float]) -> Unit:
    """Return the unit that a person would write: mm·m becomes mm², and mg·% becomes mg."""
    dimensioned = [(symbol, e) for symbol, e in powers.items() if symbol.dimension]
    cancels = len(powers) == 2 == len(dimensioned) and not Unit(tuple(dimensioned)).dimension
    if cancels and not dimensioned[0][0].is_temperature:
        return Unit(tuple(dimensioned))  # A fraction such as mg/g.
    merged: dict[Symbol, float] = {}
    # Celsius readings lead, so that what is left after cancelling is still marked as one.
    for symbol, exponent in sorted(dimensioned, key=lambda term: not term[0].offset):
        kind = symbol.dimension, symbol.counts_turns
        first = next((s for s in merged if (s.dimension, s.counts_turns) == kind), symbol)
        merged[first] = round(merged.get(first, 0) + exponent, _EXPONENT_DECIMALS)
    terms = [(symbol, exponent) for symbol, exponent in merged.items() if exponent]
    bare = [(s, e) for s, e in powers.items() if not (s.dimension or s.counts_turns)]
    turns = [(s, e) for s, e in powers.items() if s.counts_turns and not s.dimension]
    # Of %, ppm and angles, keep what still tells something: V/deg, %/K or rad/s.
    if any(exponent > 0 for _, exponent in terms):
        terms += [(symbol, e) for symbol, e in bare if symbol.is_angle and e < 0]
    elif len(bare) == 1 and bare[0][1] == 1:
        terms = bare + terms
    else:
        terms = [(symbol, e) for symbol, e in bare if symbol.is_angle][:1] + terms
    return Unit(tuple(terms + turns))


def raised_to(exponent: float) -> UnitRule:
    """Make the rule for a fixed power."""

    def rule(operands: Sequence[Operand]) -> Outcome:
        unit = operands[0].unit
        if exponent == 1:
            return [SAME], unit
        terms = tuple(
            (symbol, round(e * exponent, _EXPONENT_DECIMALS))
            for symbol, e in unit.terms
            if exponent
        )
        terms = tuple(
            (s, float(round(e)) if abs(e - round(e)) < _WHOLE_TOLERANCE else e) for s, e in terms
        )
        if not unit.dimension and any(not e.is_integer() for _, e in terms):
            return pure(operands[:1])
        result = Unit(terms)
        if result.temperature and result.temperature.is_degree_step:
            result = result.as_interval()
        return [SAME], result

    return rule


def power(operands: Sequence[Operand]) -> Outcome:
    """Raise the unit to a constant power. Any other exponent needs a pure number as its base."""
    base, exponent = operands
    if exponent.value is not None and not exponent.unit and exponent.equals(exponent.value.flat[0]):
        scalings, unit = raised_to(float(exponent.value.flat[0]))([base])
        return [*scalings, SAME], unit
    if base.equals(10) and not base.unit and exponent.unit.is_level and not exponent.unit.reference:
        return [SAME, (ratio(exponent.unit.factor, 1), 0.0)], NUMBER  # As in 10**(gain/20).
    if base.unit.dimension:
        raise BayesGumError(
            f"a quantity in {base.unit} can be raised only to one fixed power. Divide it by a "
            f'reference value first, such as constant(1, "{base.unit}").'
        )
    return pure(operands)
