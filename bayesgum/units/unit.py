"""Units as factors and dimensions. Pint defines their names, and takes no part in any trial."""

from __future__ import annotations

import functools
import math
import re
from dataclasses import astuple, dataclass, field, replace
from typing import Any, Literal

from bayesgum.errors import BayesGumError
from bayesgum.units.parser import read_unit_text
from bayesgum.units.spellings import EARLIER_READINGS, with_prefix_doubt
from bayesgum.units.symbols import LEVEL, Reference, Symbol, Terms, named_symbol, pint_terms

#: What a temperature stands for: as its unit says, a difference, or impossible to tell.
Sense = Literal["stated", "interval", "either"]
#: The names of the units in which a relative uncertainty is quoted.
_PARTS_PER = frozenset({"percent", "permille", "ppm", "ppb", "parts_per_trillion"})


@dataclass(frozen=True)
class Unit:
    """A product of powers of symbols. No terms means a pure number."""

    terms: Terms = ()
    sense: Sense = "stated"
    #: A warning, if the text that it was read from may mean another unit than the one printed.
    doubt: str = field(default="", compare=False)

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __str__(self) -> str:
        def powers(sign: int) -> list[str]:
            chosen = [(s.text, sign * e) for s, e in self.terms if sign * e > 0]
            return [text if e == 1 else f"{text}^{e:.12g}" for text, e in chosen]

        above, below = powers(1), powers(-1)
        if not below:
            return "·".join(above)
        divisor = below[0] if len(below) == 1 else f"({'·'.join(below)})"
        return f"{'·'.join(above) or '1'}/{divisor}"

    @property
    def factor(self) -> float:
        """The size of this unit in base units."""
        return math.prod(symbol.factor**exponent for symbol, exponent in self.terms)

    @functools.cached_property
    def dimension(self) -> dict[str, float]:
        """The power of each base dimension; empty for a pure number, a fraction or an angle."""
        total: dict[str, float] = {}
        for symbol, exponent in self.terms:
            for name, power in symbol.dimension:
                total[name] = round(total.get(name, 0) + power * exponent, 9)
        return {name: power for name, power in total.items() if power}

    @property
    def temperature(self) -> Symbol | None:
        """The symbol, if this is a temperature and nothing else."""
        if len(self.terms) == 1 and self.terms[0][1] == 1 and self.terms[0][0].is_temperature:
            return self.terms[0][0]
        return None

    @property
    def offset(self) -> float:
        """The zero of a Celsius or Fahrenheit temperature, in kelvins; 0 for any other unit."""
        return self.temperature.offset if self.temperature else 0.0

    @property
    def has_celsius_reading(self) -> bool:
        """Whether one of the factors is a Celsius or Fahrenheit temperature, not an interval."""
        return any(symbol.offset for symbol, _ in self.terms)

    @property
    def is_level(self) -> bool:
        """Whether it is a logarithmic unit, such as dB or dBm."""
        return self.dimension == dict(LEVEL)

    @property
    def reference(self) -> Reference | None:
        """What it refers to, if it is an absolute level such as dBm."""
        return self.terms[0][0].reference if len(self.terms) == 1 == self.terms[0][1] else None

    @property
    def angle_power(self) -> float:
        """The total exponent of the angles, which Pint counts as dimensionless."""
        return sum(exponent for symbol, exponent in self.terms if symbol.is_angle)

    @property
    def turn_power(self) -> float:
        """The total exponent of the symbols that count revolutions."""
        return sum(exponent for symbol, exponent in self.terms if symbol.counts_turns)

    @property
    def is_ratio(self) -> bool:
        """Whether it is a scaled pure number, such as %, ppm or µV/V, and no angle."""
        return bool(self) and not self.dimension and not self.angle_power

    def is_share_of(self, unit: Unit) -> bool:
        """Tell whether an uncertainty in this unit is relative, for a value in `unit`.

        One in % or ppm is, unless the value is in such a unit too, or in one like %RH. One in µV/V
        or mg/kg is only if it could not be converted to the value's unit.
        """
        if len(self.terms) == 1 == self.terms[0][1] and self.terms[0][0].name in _PARTS_PER:
            return not (unit.is_ratio and len(unit.terms) == 1)
        is_quotient = self.is_ratio and len(self.terms) > 1
        return is_quotient and bool(unit) and not unit.is_ratio

    def as_interval(self) -> Unit:
        """Return the unit of a difference, or of an uncertainty, of values in this unit."""
        steps = tuple((symbol.step, exponent) for symbol, exponent in self.terms)
        return Unit(steps, "interval" if self.temperature else "stated")

    def as_variance(self) -> Unit:
        """Return the unit of a variance, or of a covariance, of values in this unit."""
        return Unit(tuple((symbol.step, 2 * exponent) for symbol, exponent in self.terms))

    def times(self, other: Unit, power: int = 1) -> Unit:
        """Multiply by a power of `other`. Only equal symbols cancel, so no factor arises."""
        powers: dict[Symbol, float] = {}
        for symbol, exponent in (*self.terms, *((s, power * e) for s, e in other.terms)):
            powers[symbol] = powers.get(symbol, 0) + exponent
        return Unit(tuple(term for term in powers.items() if term[1]))

    def describe(self) -> str:
        """Name the unit for a message."""
        return str(self) or "a pure number"


NUMBER = Unit()

CELSIUS_REMEDIES = (
    "If the thermodynamic temperature is meant, convert the Celsius temperature with "
    '.to("K"); if a number of degrees is meant, mark it as an interval with .to("delta_degC"), '
    'or declare it with the unit "delta_degC".'
)


def parse_unit(unit: Any, where: str = "unit") -> Unit:
    """Convert a text or a Pint unit to a `Unit`. None and "" mean a pure number."""
    if unit is None:
        return NUMBER
    if isinstance(unit, Unit):
        return unit
    try:
        if is_pint_unit(unit):
            return _assemble(tuple((with_prefix_doubt(s), e) for s, e in pint_terms(unit)))
        if not isinstance(unit, str):
            raise BayesGumError(f'{unit!r} is not a unit. Give a text such as "kg/m^3".')
        return _assemble(*read_unit_text(unit.strip())) if unit.strip() else NUMBER
    except BayesGumError as error:
        raise BayesGumError(f"{where}: {error}") from None


def parse_stored_unit(text: str | None) -> Unit:
    """Read a printed unit from a file, in which words such as "mil" have Pint's meanings."""
    terms = (unit := parse_unit(text)).terms
    names = [EARLIER_READINGS.get(symbol.text) for symbol, _ in terms]
    earlier = [(named_symbol(n) if n else s, e) for n, (s, e) in zip(names, terms, strict=True)]
    return replace(unit, terms=tuple(earlier))


def is_pint_unit(value: Any) -> bool:
    """Return whether `value` is a unit of any Pint registry, without importing Pint."""
    from_pint = any(kind.__module__.startswith("pint.") for kind in type(value).__mro__)
    return from_pint and hasattr(value, "dimensionality") and not hasattr(value, "magnitude")


def _assemble(terms: Terms, doubt: str = "") -> Unit:
    """Make a unit of stated terms. Within a product or a power, °C and dBm are steps."""
    if len(terms) != 1 or terms[0][1] != 1:
        _refuse_level_density(Unit(terms))
        steps: dict[Symbol, float] = {}
        for symbol, power in terms:
            steps[symbol.step] = steps.get(symbol.step, 0) + power
        terms = tuple(term for term in steps.items() if term[1])
    unit = Unit(terms, doubt=doubt)
    try:
        usable = 0 < unit.factor < math.inf and all(s.factor > 0 for s, _ in terms)
    except (OverflowError, TypeError):  # The root of a negative constant is complex.
        usable = False
    if not usable:
        raise BayesGumError(f"the size of {unit} is beyond floating point. Check its exponents.")
    if unit.temperature and unit.temperature.is_degree_step:
        return replace(unit, sense="interval")
    return unit


def _refuse_level_density(unit: Unit) -> None:
    """Refuse dBW/Hz, dB(C) and the like, which look like products but do not scale as such."""
    levels = [symbol for symbol, power in unit.terms if symbol.dimension == LEVEL and power > 0]
    others = [(symbol, power) for symbol, power in unit.terms if symbol.dimension != LEVEL]
    if levels and (
        any(symbol.reference for symbol in levels)
        or any(power > 0 or symbol.name.endswith("hertz") for symbol, power in others)
    ):
        raise BayesGumError(
            f'a level in {unit} does not scale with its other units. State it in "dB", or a slope '
            'in such as "dB/km", and write any bandwidth into the equation with 10*log10.'
        )


def unit_as_data(unit: Unit) -> list[Any] | None:
    """Return the unit as JSON data, for a saved file: names, and the whole of a custom symbol."""
    terms = [[list(astuple(s)[:6]) if s.is_custom else s.name, power] for s, power in unit.terms]
    return [terms, unit.sense] if unit else None


def unit_from_data(data: list[Any] | None) -> Unit:
    """Rebuild a unit from `unit_as_data`."""
    if data is None:
        return NUMBER
    return Unit(tuple((_symbol_from_data(entry), float(e)) for entry, e in data[0]), data[1])


def _symbol_from_data(entry: Any) -> Symbol:
    if isinstance(entry, list):
        name, text, factor, offset, powers, is_angle = entry
        dimension = tuple((str(key), float(power)) for key, power in powers)
        return Symbol(str(name), str(text), float(factor), float(offset), dimension, is_angle, True)
    if not re.fullmatch(r"\w{1,60}", entry):  # Only bare names reach Pint, which evaluates text.
        raise ValueError("a unit is not a name")
    return named_symbol(entry)


def ratio(source: float, target: float) -> float:
    """Divide two units' factors, giving a round number where only rounding keeps it from one."""
    exact = source / target
    short = float(f"{exact:.12g}")
    return short if abs(short - exact) <= 1e-15 * exact else exact


def conversion(source: Unit, target: Unit) -> tuple[float, float, Unit]:
    """Return the factor and offset that convert values from `source` to `target`, and their unit.

    That unit is `target`, or its interval if `source` is one. An ambiguous conversion is refused.
    """
    if source.is_level or target.is_level:
        return _level_conversion(source, target)
    if source.dimension != target.dimension:
        raise BayesGumError(
            f"cannot convert {source.describe()} to {target.describe()}: their dimensions "
            "differ. Check the equation and the units of its inputs."
        )
    require_same_turns(source, target)
    if source.angle_power != target.angle_power and any(
        symbol.name.endswith("hertz") for symbol, _ in source.terms + target.terms
    ):
        raise BayesGumError(
            f"converting {source} to {target} is ambiguous by a factor 2π. Write any 2π in the "
            'equation, and convert with .to("1/s") first.'
        )
    factor = ratio(source.factor, target.factor)
    if target.sense == "interval" and target.temperature:
        return factor, 0.0, target
    if not target.temperature:
        if source.has_celsius_reading and not _same_degrees(source, target):
            raise BayesGumError(
                f"converting {source} to {target.describe()} is ambiguous, because it holds a "
                f"Celsius temperature. {CELSIUS_REMEDIES}"
            )
        return factor, 0.0, target
    if source.sense == "interval":
        return factor, 0.0, target.as_interval()
    if source.sense == "either" and source.offset != target.offset:
        raise BayesGumError(
            f"this quantity in {source} may be a temperature or a difference, so converting it "
            f'to {target} is ambiguous. For a temperature, say so first with .to("{source}"); '
            'for a difference, use .to("delta_degC").'
        )
    return factor, (source.offset - target.offset) / target.factor, target


def _level_conversion(source: Unit, target: Unit) -> tuple[float, float, Unit]:
    """Convert dB to Np, or dBm to dBW. `Quantity.to` converts levels to what they are levels of."""
    if source.reference and target.reference:
        old, new = parse_unit(source.reference.unit), parse_unit(target.reference.unit)
        if old.dimension == new.dimension:
            size = ratio(source.reference.size * old.factor, target.reference.size * new.factor)
            return 1.0, source.reference.decibels_per_decade * math.log10(size), target
        remedy = "Convert to a power or a voltage, and write the impedance into the equation."
    elif source.reference or target.reference:
        remedy = (
            'A level such as dBm has a reference, and dB has none. Add or subtract constant(0, "'
            f'{source if source.reference else target}").'
        )
    elif source.is_level and target.is_level:
        return ratio(source.factor, target.factor), 0.0, target
    else:
        remedy = (
            "Is it a ratio of powers or of amplitudes? For powers write 10**(level/10) or "
            "10*log10(ratio); for amplitudes, 10**(level/20) or 20*log10(ratio). A plain number of "
            'decibels gets its unit from a factor constant(1, "dB").'
        )
    raise BayesGumError(f"cannot convert {source.describe()} to {target.describe()}. {remedy}")


def require_same_turns(source: Unit, target: Unit) -> None:
    """Refuse to gain or lose a turn, which is 2π to Pint but 1 in a formula such as 2πnM."""
    if source.turn_power != target.turn_power:
        raise BayesGumError(
            f"converting {source.describe()} to {target.describe()} is ambiguous, because a turn "
            'may count as 1 or as 2π. State speeds in "1/min", or divide one in rpm by '
            'constant(1, "turn"); then write any 2π in the equation.'
        )


def _same_degrees(source: Unit, target: Unit) -> bool:
    """Return whether the units' temperature factors are in the same degrees, to the same powers."""

    def degrees(unit: Unit) -> set[tuple[Symbol, float]]:
        return {(symbol.step, power) for symbol, power in unit.terms if symbol.is_temperature}

    return degrees(source) == degrees(target)
