"""Named units. Pint defines nearly all of them; those that it lacks are defined here."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from bayesgum.errors import BayesGumError

#: The dimension of decibels and nepers, which no factor converts to a pure number.
LEVEL = (("[level]", 1.0),)
_TEMPERATURE = (("[temperature]", 1),)


class Reference(NamedTuple):
    """What a level such as dBm refers to: `size` times the Pint `unit`, which is 0 dB."""

    size: float
    unit: str
    #: 10 for a power, and 20 for an amplitude.
    decibels_per_decade: int


#: Units that Pint lacks: the printed symbol and the definition, by the name that saved files hold.
OWN_UNITS = {
    "ppb": ("ppb", "1e-9"),
    "parts_per_trillion": ("ppt", "1e-12"),
    **{
        f"{part}_by_{basis}": (part + basis[0], size)
        for part, size in [("ppm", "1e-6"), ("ppb", "1e-9"), ("ppt", "1e-12")]
        for basis in ("volume", "weight")
    },
    "percent_humidity": ("%RH", "0.01"),
    "percent_by_weight": ("wt%", "0.01"),
    "percent_by_volume": ("vol%", "0.01"),
    "percent_by_amount": ("mol%", "0.01"),
    "percent_of_atoms": ("at%", "0.01"),
    "thousandth_inch": ("mil", "thou"),
    "cubic_foot_per_minute": ("cfm", "foot ** 3 / minute"),
    "normal_cubic_meter": ("Nm³", "meter ** 3"),
    "normal_litre": ("NL", "liter"),
    "volt_ampere_reactive": ("var", "volt_ampere"),
    "arbitrary_unit": ("a.u.", "[arbitrary]"),
}
#: The Gaussian units as the SI relates them to its own. Pint gives them other dimensions.
SI_COUNTERPARTS = {
    "gauss": "1e-4 * tesla",
    "maxwell": "1e-8 * weber",
    "oersted": "250 / pi * ampere / meter",
}
#: Logarithmic units, by name: the printed symbol, the size in decibels, and any reference.
LEVELS: dict[str, tuple[str, float, Reference | None]] = {
    "decibel": ("dB", 1, None),
    "decibel_carrier": ("dBc", 1, None),
    "decibel_isotropic": ("dBi", 1, None),
    "decibel_a_weighted": ("dB(A)", 1, None),
    "neper": ("Np", 20 / math.log(10), None),
    "decibelwatt": ("dBW", 1, Reference(1, "watt", 10)),
    "decibelmilliwatt": ("dBm", 1, Reference(1, "milliwatt", 10)),
    "decibelmicrowatt": ("dBµW", 1, Reference(1, "microwatt", 10)),
    "decibel_volt": ("dBV", 1, Reference(1, "volt", 20)),
    "decibel_millivolt": ("dBmV", 1, Reference(1, "millivolt", 20)),
    "decibel_microvolt": ("dBµV", 1, Reference(1, "microvolt", 20)),
    "decibel_field": ("dBµV/m", 1, Reference(1, "microvolt/meter", 20)),
    "decibel_density": ("dBm/Hz", 1, Reference(1, "milliwatt/hertz", 10)),
    "decibel_unloaded": ("dBu", 1, Reference(math.sqrt(0.6), "volt", 20)),
    "decibel_sound": ("dBSPL", 1, Reference(20, "micropascal", 20)),
}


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
    #: Whether its name alone does not define it, as if it comes from a user's own Pint registry.
    is_custom: bool = False
    #: A warning, if the user may have meant something else. It is given once the meaning matters.
    doubt: str = field(default="", compare=False)
    #: The names of the units whose product it stands for where its own dimension does not fit.
    otherwise: tuple[str, ...] | None = field(default=None, compare=False)

    @property
    def is_temperature(self) -> bool:
        """Whether its dimension is temperature."""
        return self.dimension == _TEMPERATURE

    @property
    def counts_turns(self) -> bool:
        """Whether it counts revolutions, as "turn" and "rpm" do."""
        return self.name.endswith(("turn", "revolutions_per_minute", "revolutions_per_second"))

    @property
    def is_degree_step(self) -> bool:
        """Whether this is the size of a degree Celsius or Fahrenheit, as in 'per °C'."""
        return self.name.startswith("delta_")

    @property
    def multiple(self) -> int:
        """The number in a symbol from `multiple_of`, such as 100 g; 1 for any other."""
        number = self.name.partition(" ")[0]
        return int(number) if number.isdecimal() else 1

    @property
    def reference(self) -> Reference | None:
        """What it refers to, if it is an absolute level such as dBm."""
        return LEVELS[self.name][2] if self.name in LEVELS else None

    @property
    def step(self) -> Symbol:
        """The unit of a difference between two values in this unit."""
        if self.reference:
            return named_symbol("decibel")
        return replace(self, name="delta_" + self.name, offset=0.0) if self.offset else self


Terms = tuple[tuple[Symbol, float], ...]


@functools.cache
def registry() -> Any:
    """Return Pint's registry, with `OWN_UNITS` added. Pint is slow to import."""
    import pint

    units: Any = pint.UnitRegistry(on_redefinition="ignore")
    for name, (_, definition) in OWN_UNITS.items():
        units.define(f"{name} = {definition}")
    for name, definition in SI_COUNTERPARTS.items():
        units.define(f"{name}_SI = {definition}")
    return units


@functools.lru_cache(maxsize=1024)
def named_symbol(name: str) -> Symbol:
    """Look up a unit by its full name, such as "millivolt"."""
    if name in LEVELS:
        return Symbol(name, LEVELS[name][0], LEVELS[name][1], 0.0, LEVEL, False)
    units = registry()
    factor, root = units.get_root_units(name, check_nonmult=False)
    zero = float(units.Quantity(0.0, name).to_root_units().magnitude)
    dimension = tuple(sorted(units.get_dimensionality(name).items()))
    if zero and dimension != _TEMPERATURE:
        raise BayesGumError(
            f"{name} is a logarithmic unit, which does not convert by a factor. Leave the unit "
            "out and write the conversion into the equation, such as 2**octaves."
        )
    text = units.get_symbol(name.removesuffix("_SI")).removeprefix("Δ").replace("μ", "µ")
    for own, (printed, _) in OWN_UNITS.items():
        text = text.replace(own, printed) if text.endswith(own) else text
    if name.endswith("liter") and "_" not in name:
        text = text[:-1] + "L"
    otherwise = (f"{name}_SI",) if name.endswith(tuple(SI_COUNTERPARTS)) else None
    is_angle = "radian" in str(root)
    return Symbol(name, text, float(factor), zero, dimension, is_angle, otherwise=otherwise)


def multiple_of(number: int, symbol: Symbol, power: int) -> Symbol:
    """Make one symbol of a divisor with a number, such as the 100 g of mg/100 g."""
    exponent = f"^{power}" if power != 1 else ""
    return Symbol(
        name=f"{number} {symbol.name}{exponent}",
        text=f"({number} {symbol.text}{exponent})",
        factor=number * symbol.factor**power,
        offset=0.0,
        dimension=tuple((name, power * exponent) for name, exponent in symbol.dimension),
        is_angle=False,
        is_custom=True,
        doubt=symbol.doubt,
    )


def pint_terms(unit: Any) -> Terms:
    """Convert a Pint unit, in which each name means what the unit's own registry says."""
    one = 1.0 * unit
    items = sorted(one.unit_items(), key=lambda item: (item[1] < 0, item[0]))
    return tuple((_foreign_symbol(type(one), name), float(power)) for name, power in items)


def _foreign_symbol(quantity: Any, name: str) -> Symbol:
    """Return the symbol for `name`, as the registry of the Pint class `quantity` defines it."""
    if name in LEVELS:
        return named_symbol(name)
    ours = named_symbol(name) if _is_known(name) else None
    zero, one = (quantity(x, name).to_root_units() for x in (0.0, 1.0))
    root = math.prod(named_symbol(n).factor ** e for n, e in one.unit_items() if _is_known(n))
    offset = float(zero.magnitude) * root
    factor = float(one.magnitude) * root - offset
    dimension = tuple(sorted((key, float(e)) for key, e in one.dimensionality.items()))
    is_alike = (
        ours is not None
        and ours.dimension == dimension
        and math.isclose(ours.factor, factor, rel_tol=1e-11)
        and math.isclose(ours.offset, offset, rel_tol=1e-11)
    )
    if ours is not None and is_alike:
        return ours
    if offset and dimension != _TEMPERATURE:
        raise BayesGumError(f"{name} does not convert by a factor. Convert it with Pint first.")
    text = format(quantity(1.0, name).units, "~D")
    return Symbol(name, text, factor, offset, dimension, "radian" in str(one.units), True)


def _is_known(name: str) -> bool:
    try:
        return bool(registry().get_name(name) == name)
    except (AttributeError, TypeError):  # Pint's errors for an undefined or ill-prefixed name.
        return False
