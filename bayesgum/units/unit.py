"""Units as factors and dimensions. Pint parses their names, and takes no part in any trial."""

from __future__ import annotations

import functools
import math
import re
from dataclasses import dataclass, replace
from typing import Any, Literal

from bayesgum.errors import BayesGumError

#: What a temperature stands for: as its unit says, a difference, or impossible to tell.
Sense = Literal["stated", "interval", "either"]
# No real unit is longer, and the limit bounds the time that parsing can take.
_MAX_LENGTH = 200
# An exponent such as ^-2 or ^(1/3) that no further exponent follows.
_EXPONENT = re.compile(
    r"\^\s*(?:[-+]?[\d.]{1,14}|\(\s*[-+]?[\d.]{1,14}(?:\s*/\s*\d{1,2})?\s*\))"
    r"(?![\d.]|\s*[\^⁰¹²³⁴⁵⁶⁷⁸⁹])"
)
# A number that is neither part of a name nor the 1 of "1/K".
_NUMERAL = re.compile(r"(?<![\w.])(?!1\b)[0-9]")
# Products written without a sign. Pint would read Nm as a yarn count, and Pas or Vs as plurals.
_UNSPACED_PRODUCT = re.compile(r"\b([kMmµμunc]?)(N(?=m)|(?:Pa|[NVWJA])(?=s))([ms])\b")


@dataclass(frozen=True)
class Symbol:
    """One named unit. A value x in it is `x * factor + offset` in base units.

    `name` is Pint's, which saved files hold, and `text` is what is printed.
    """

    name: str
    text: str
    factor: float
    offset: float
    dimension: tuple[tuple[str, float], ...]
    is_angle: bool

    @property
    def is_temperature(self) -> bool:
        """Whether its dimension is temperature."""
        return self.dimension == (("[temperature]", 1),)

    @property
    def counts_turns(self) -> bool:
        """Whether it counts revolutions, as "turn" and "rpm" do."""
        return self.name.endswith(("turn", "revolutions_per_minute", "revolutions_per_second"))

    @property
    def is_degree_step(self) -> bool:
        """Whether this is the size of a degree Celsius or Fahrenheit, as in 'per °C'."""
        return self.name.startswith("delta_")

    @property
    def step(self) -> Symbol:
        """The unit of a difference between two values in this unit."""
        return _symbol("delta_" + self.name) if self.offset else self


@dataclass(frozen=True)
class Unit:
    """A product of powers of symbols. No terms means a pure number."""

    terms: tuple[tuple[Symbol, float], ...] = ()
    sense: Sense = "stated"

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

    @property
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
    def angle_power(self) -> float:
        """The total exponent of the angles, which Pint counts as dimensionless."""
        return sum(exponent for symbol, exponent in self.terms if symbol.is_angle)

    @property
    def turn_power(self) -> float:
        """The total exponent of the symbols that count revolutions."""
        return sum(exponent for symbol, exponent in self.terms if symbol.counts_turns)

    def as_interval(self) -> Unit:
        """Return the unit of a difference, or of an uncertainty, of values in this unit."""
        steps = tuple((symbol.step, exponent) for symbol, exponent in self.terms)
        return Unit(steps, "interval" if self.temperature else "stated")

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
    if type(unit).__module__.startswith("pint") and not hasattr(unit, "magnitude"):
        unit = format(unit, "D")
    if not isinstance(unit, str):
        raise BayesGumError(f'{where}: {unit!r} is not a unit. Give a text such as "kg/m^3".')
    try:
        return _parse(unit.strip()) if unit.strip() else NUMBER
    except BayesGumError as error:
        raise BayesGumError(f"{where}: {error}") from None


@functools.cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry(on_redefinition="ignore")
    registry.define("ppb = 1e-9")
    return registry


@functools.lru_cache(maxsize=1024)
def _parse(text: str) -> Unit:
    remedy = 'Write it as Pint does, such as "mg", "kg/m^3", "degC", "%" or "1/K".'
    # Pint evaluates arithmetic in a unit, and a tower of powers would never finish.
    rest = _EXPONENT.sub("", text.replace("**", "^"))
    if len(text) > _MAX_LENGTH or "^" in rest or _NUMERAL.search(rest):
        raise BayesGumError(f"the unit {text[:40]!r} is too long or holds arithmetic. {remedy}")
    spelt = _UNSPACED_PRODUCT.sub(r"(\1\2*\3)", text)
    try:
        found = _registry().parse_units_as_container(spelt.replace("℃", "°C"))
        unit = Unit(tuple((_symbol(name), float(power)) for name, power in found.items()))
        usable = 0 < unit.factor < math.inf
    except BayesGumError:
        raise
    except Exception:  # Pint's parser raises a dozen unrelated types.
        usable = False
    if not usable:
        raise BayesGumError(f"{text!r} is not a known unit. {remedy}")
    if unit.temperature and unit.temperature.is_degree_step:
        return replace(unit, sense="interval")
    return unit


@functools.lru_cache(maxsize=1024)
def _symbol(name: str) -> Symbol:
    registry = _registry()
    factor, root = registry.get_root_units(name, check_nonmult=False)
    zero = float(registry.Quantity(0.0, name).to_root_units().magnitude)
    dimension = tuple(sorted(registry.get_dimensionality(name).items()))
    if zero and dimension != (("[temperature]", 1),):
        raise BayesGumError(
            f"{name} is a logarithmic unit, which does not convert by a factor. Leave the unit "
            "out and write the conversion into the equation, such as 10**(level/20)."
        )
    text = registry.get_symbol(name).removeprefix("Δ").replace("μ", "µ")
    if name.endswith("liter"):
        text = text[:-1] + "L"
    return Symbol(name, text, float(factor), zero, dimension, "radian" in str(root))


def unit_as_data(unit: Unit) -> list[Any] | None:
    """Return the unit as JSON data, for a saved file."""
    return [[[symbol.name, power] for symbol, power in unit.terms], unit.sense] if unit else None


def unit_from_data(data: list[Any] | None) -> Unit:
    """Rebuild a unit from `unit_as_data`. Only bare names reach Pint, which evaluates text."""
    if data is None:
        return NUMBER
    if not all(re.fullmatch(r"\w{1,60}", name) for name, _ in data[0]):
        raise ValueError("a unit is not a name")
    return Unit(tuple((_symbol(name), float(power)) for name, power in data[0]), data[1])


def ratio(source: float, target: float) -> float:
    """Divide two units' factors, giving a round number where only rounding keeps it from one."""
    exact = source / target
    short = float(f"{exact:.12g}")
    return short if abs(short - exact) <= 1e-15 * exact else exact


def conversion(source: Unit, target: Unit) -> tuple[float, float, Unit]:
    """Return the factor and offset that convert values from `source` to `target`, and their unit.

    That unit is `target`, or its interval if `source` is one. An ambiguous conversion is refused.
    """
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
