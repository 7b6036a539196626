"""Notice conversions that a formula makes by hand, such as `w / 100` or `a * pi / 180`.

A formula copied from a standard often has them, and the units would then convert a second time.
The rules here are our own. They change no value, since such a factor may be meant, and only warn.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

from bayesgum._util.arrays import Array
from bayesgum.units.rules import Operand
from bayesgum.units.unit import Unit

DEGREES_PER_RADIAN = 180 / math.pi
# Constants nearer to 1 than this are not recorded, unless they multiply a temperature.
_MIN_FACTOR = 50
# Formulas round 180/π to 57.3 and 5/9 to 0.556, but write powers of ten exactly.
_ROUNDED_TOLERANCE, _TOLERANCE = 3e-3, 1e-9
# The values that formulas use for 0 °C in kelvins.
_ICE_POINT = (273.0, 273.2)
# What converts each of these degrees to the other.
_FAHRENHEIT_FACTORS = {"delta_degree_Celsius": 9 / 5, "delta_degree_Fahrenheit": 5 / 9}

_PRODUCTS = ("multiply", "divide")
# Operations that give a value of the kind of their operands, apart from the condition of `where`.
_SUMS = ("add", "subtract", "negative", "absolute", "maximum", "minimum", "where", "concatenate")
_COMPARISONS = ("less", "less_equal", "greater", "greater_equal")


class Trace(NamedTuple):
    """What the steps that led to a quantity say about its scale, beyond its unit."""

    #: The plain constants that it was multiplied by; a divisor counts as its reciprocal.
    factors: frozenset[float] = frozenset()
    #: Likewise for its factors in scaled units, such as 100 for one in % and 57.3 for one in deg.
    scales: frozenset[float] = frozenset()
    #: "deg" or "dB", if that is missing from its unit, as for `degrees(x)` and `20*log10(x)`.
    counts: str = ""
    #: Whether it was just converted from Celsius.
    from_celsius: bool = False


NO_TRACE = Trace()


def scales_of(unit: Unit) -> frozenset[float]:
    """Return how many of each scaled part of `unit` make 1: 100 for % or %/K, and 1000 for mg/g."""
    if unit.turn_power:
        return frozenset()
    multiples = [symbol.multiple**-e for symbol, e in unit.terms if symbol.is_custom]
    if not unit.dimension:
        return _notable([1 / unit.factor, *multiples])
    return _notable([*(s.factor**-e for s, e in unit.terms if not s.dimension), *multiples])


def trace_of_number(unit: Unit) -> Trace:
    """Return the trace of a quantity's plain number in `unit`."""
    return Trace(scales_of(unit), counts=str(unit) if str(unit) in ("deg", "dB") else "")


def gives_decibels(factor: Array) -> bool:
    """Return whether `factor` times a decimal logarithm is a number of decibels."""
    return factor.size == 1 and abs(factor.item()) in (10, 20)


def _notable(numbers: Collection[float]) -> frozenset[float]:
    return frozenset(x for x in numbers if x >= _MIN_FACTOR or 0 < x <= 1 / _MIN_FACTOR)


def _is_like(number: float, scale: float) -> bool:
    """Return whether `number` is how a formula would write the factor `scale`."""
    if scale < 1:
        return _is_like(1 / number, 1 / scale)
    if math.isclose(scale, DEGREES_PER_RADIAN):
        near = math.isclose(number, scale, rel_tol=_ROUNDED_TOLERANCE)
        return near or any(math.isclose(number, whole) for whole in (180, 360))
    return math.isclose(number, scale, rel_tol=_TOLERANCE)


def _holds(numbers: Collection[float], scale: float) -> bool:
    """Return whether one of `numbers` is like `scale`, and none cancels it."""
    return any(_is_like(x, scale) for x in numbers) and not any(
        _is_like(x, 1 / scale) for x in numbers
    )


def _plain_number(operand: Operand) -> float:
    """Return the size of a scalar constant without a unit, and 0 for any other operand."""
    is_plain = operand.value is not None and operand.value.size == 1 and not operand.unit
    return abs(operand.value.item()) if is_plain and operand.value is not None else 0.0


def follow(
    name: str, operands: Sequence[Operand], traces: Sequence[Trace], unit: Unit
) -> tuple[Trace, str]:
    """Return the trace of the operation `name`, whose result is in `unit`, and any warning."""
    has_factor = name in _PRODUCTS and _notable(list(map(_plain_number, operands)))
    has_history = traces.count(NO_TRACE) < len(traces)
    if not (has_factor or has_history or any(_invites_conversion(o.unit) for o in operands)):
        return NO_TRACE, ""  # Most steps of most models, which should cost little.
    if name in _PRODUCTS:
        return _follow_product(operands, traces, unit, -1 if name == "divide" else 1)
    if name in ("sin", "cos", "tan") and traces[0].counts == "deg":
        return NO_TRACE, f"{name} takes this number of degrees for radians. Apply radians() first."
    if name in ("square", "sqrt"):  # As in a root sum of squares.
        return Trace(traces[0].factors), ""
    if name not in _SUMS + _COMPARISONS:
        return NO_TRACE, ""
    if name == "where":
        operands, traces = operands[1:], traces[1:]
    warning = _check_scaled_terms(operands, traces) or _check_ice_point(
        name, operands, traces, unit
    )
    if warning or name in _COMPARISONS:
        return NO_TRACE, warning
    # A factor belongs to a sum if every term has it. A constant term tells nothing, unless it is 1.
    telling = [
        t for t, o in zip(traces, operands, strict=True) if o.value is None or o.equals(1)
    ] or [NO_TRACE]
    factors = frozenset.intersection(*(trace.factors for trace in telling))
    counts = "" if _has_angle_or_level(unit) else max(trace.counts for trace in traces)
    return Trace(factors, counts=counts), ""


def _invites_conversion(unit: Unit) -> bool:
    """Return whether `unit` holds a fraction, an angle or a temperature."""
    is_fraction = bool(unit) and not unit.dimension
    return is_fraction or any(
        s.is_temperature or s.is_custom or not s.dimension for s, _ in unit.terms
    )


def _has_angle_or_level(unit: Unit) -> bool:
    return bool(unit.angle_power) or "[level]" in unit.dimension


def _follow_product(
    operands: Sequence[Operand], traces: Sequence[Trace], unit: Unit, last_power: int
) -> tuple[Trace, str]:
    factors: set[float] = set()
    scales: set[float] = set()
    degrees = unit.temperature.step.name if unit.temperature else ""
    for operand, trace, power in zip(operands, traces, (1, last_power), strict=True):
        number = _plain_number(operand)
        own = {number} if number and degrees in _FAHRENHEIT_FACTORS else _notable([number])
        factors |= {x**power for x in trace.factors | own}
        scales |= {x**power for x in trace.scales | scales_of(operand.unit)}
    twice = [s for s in scales if _holds(scales, s) and _holds(factors, 1 / s)]
    if unit.angle_power == 1 and not scales:  # It is in radians.
        twice = [s for s in (DEGREES_PER_RADIAN, 1 / DEGREES_PER_RADIAN) if _holds(factors, s)]
    if degrees in _FAHRENHEIT_FACTORS and math.isclose(
        math.prod(factors), _FAHRENHEIT_FACTORS[degrees], rel_tol=_ROUNDED_TOLERANCE
    ):
        twice = [_FAHRENHEIT_FACTORS[degrees]]
    if twice:
        return NO_TRACE, _describe_factor(max(twice[0], 1 / twice[0]))
    above, below = (trace.counts for trace in traces)
    counts = "" if below and (above or last_power < 0) else above or below
    if _has_angle_or_level(unit) or any(_is_like(x, 1 / DEGREES_PER_RADIAN) for x in factors):
        counts = ""
    return Trace(frozenset(factors), frozenset(scales), counts), ""


def _check_scaled_terms(operands: Sequence[Operand], traces: Sequence[Trace]) -> str:
    """Warn where a term in % meets one that is a plain number of per cent, as in `100 - w`."""
    scaled = {
        (scale, str(operand.unit))
        for operand, trace in zip(operands, traces, strict=True)
        for scale in scales_of(operand.unit)
        if not operand.unit.dimension and not _holds(trace.factors, scale)
    }
    for scale, text in sorted(scaled):
        for operand, trace in zip(operands, traces, strict=True):
            if scale / 10 < (number := _plain_number(operand)) < scale * 1.5:
                return (
                    f"The plain number {number:g} meets a quantity in {text}, and so counts as "
                    f'{number * scale:g} {text}. Write constant({number:g}, "{text}") if that was '
                    'meant; otherwise make the quantity a plain number first, with .to("").'
                )
            is_unmarked = not trace.counts and scale not in scales_of(operand.unit)
            if is_unmarked and _holds(trace.factors, scale):
                return _describe_factor(scale)
    return ""


def _check_ice_point(
    name: str, operands: Sequence[Operand], traces: Sequence[Trace], unit: Unit
) -> str:
    """Warn where 273.15 is added to a temperature whose unit already accounts for it."""
    low, high = _ICE_POINT
    has_shift = any(
        o.unit.temperature and o.value is not None and ((low <= o.value) & (o.value <= high)).all()
        for o in operands
    )
    if name == "add" and has_shift and (unit.offset or any(t.from_celsius for t in traces)):
        return (
            "The formula seems to add 273.15 by hand, which the units do already. Leave it out, "
            'and convert with .to("K").'
        )
    return ""


def check_conversion(trace: Trace, source: Unit, target: Unit) -> str:
    """Warn if a quantity that is converted to %, ppm or degrees was already scaled by hand."""
    if source.dimension != target.dimension:
        return ""
    new = scales_of(target) - scales_of(source)
    if new and not target.dimension:
        new |= _notable([source.factor / target.factor])
    return next((_describe_factor(s) for s in sorted(new) if _holds(trace.factors, s)), "")


def _describe_factor(scale: float) -> str:
    factor = "180/π" if math.isclose(scale, DEGREES_PER_RADIAN) else f"{scale:g}"
    return (
        f"The formula seems to convert by hand, with a factor of {factor}, what the units convert "
        "already. Leave the factor out. If it is meant, apply it after converting with .to(), or "
        "to a plain number from m_as."
    )


def check_relative_spread(spread: Unit, unit: Unit) -> str:
    """Warn if a spread in % may be a share of a value that is itself a fraction or an angle."""
    names = [symbol.name for symbol, _ in spread.terms]
    shares = ["percent", "permille", *(["ppm", "ppb"] if unit.angle_power else [])]
    if len(names) != 1 or names[0] not in shares or unit.dimension or unit.factor == spread.factor:
        return ""
    return (
        f"A spread in {spread} is taken as it stands, not as a share of the value: 1 {spread} is "
        f"{spread.factor / unit.factor:g} {unit}".rstrip()
        + ". Give it in the value's own unit; for a share, write such as 0.02 * value."
    )
