"""Expanded uncertainty, and the wording of a result for a certificate (GUM 6.2 and 7.2)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from bayesgum._util.arguments import one_of, switch
from bayesgum.errors import BayesGumError
from bayesgum.summaries.rounding import format_measurement, round_upwards
from bayesgum.units.unit import conversion, parse_unit


@dataclass(frozen=True)
class Expanded:
    """An expanded uncertainty, as an estimate's `expanded` returns it.

    For a vector or a matrix, each figure is an array of the quantity's shape.

    Attributes
    ----------
    U : float or ndarray
        The expanded uncertainty, in the quantity's unit.
    k : float or ndarray
        The coverage factor, U / u.
    p : float or ndarray
        The probability that the quantity lies within value ± U.

    Examples
    --------
    >>> import bayesgum as bg
    >>> found = bg.gum(bg.Model({"y": bg.normal("x", 10, 0.5)}))["y"].expanded(k=2)
    >>> found.U, found.k, round(found.p, 4)
    (1.0, 2.0, 0.9545)
    """

    U: Any
    k: Any
    p: Any


def format_factor(k: float) -> str:
    """Write a coverage factor as the GUM's table G.2 does, or as it is if it has few digits."""
    if k == round(k, 3):
        return f"{k:.15g}"
    return f"{k:.2f}".rstrip("0").rstrip(".") if k >= 1 else f"{k:.3g}"


class Wording:
    """The options of an estimate's `statement`, checked, for a quantity in `unit`."""

    def __init__(
        self, unit: str | None, style: Any, relative: Any, round_up: Any, u_unit: Any
    ) -> None:
        self.is_concise = one_of(style, "statement: style", ("plus_minus", "concise")) == "concise"
        self._round_up = switch(round_up, "statement: round_up")
        self._relative = switch(relative, "statement: relative")
        self._suffix = f" {unit}" if unit else ""
        #: What follows an uncertainty that has a unit of its own, and the factor to that unit.
        self._u_suffix, self._factor = "", 1.0
        if u_unit is not None or self._relative:
            self._choose_unit(unit, "%" if u_unit is None else u_unit)

    def _choose_unit(self, unit: str | None, u_unit: Any) -> None:
        own, wanted = parse_unit(unit), parse_unit(u_unit, "statement: u_unit")
        if not wanted:
            raise BayesGumError('statement: u_unit is empty. Give a unit, such as "mg" or "ppm".')
        self._relative = self._relative or wanted.is_share_of(own)
        self._u_suffix = f" {wanted}"
        if not self._relative:
            try:
                self._factor = conversion(own.as_interval(), wanted.as_interval())[0]
            except BayesGumError:
                raise BayesGumError(
                    f"statement: u_unit is {wanted}, but the quantity is in {own.describe()}. "
                    'Give a unit of that kind, or "%" or "ppm".'
                ) from None
        elif own.is_level:
            raise BayesGumError(f"statement: a level in {own} has no relative uncertainty. Use dB.")
        elif not wanted.is_ratio:
            raise BayesGumError(
                f'statement: a relative uncertainty cannot be in {wanted}. Give "%" or "ppm" as '
                "u_unit, or leave out relative."
            )
        else:
            self._factor = 1 / wanted.factor
            # 50 % ± 2 % could be read either way.
            self._u_suffix += " of the value" * own.is_ratio

    def format_measurement(self, name: str, value: float, uncertainty: float) -> str:
        """Write one element's value and its u or U, without the coverage factor."""
        text, spread = format_measurement(value, self._round(uncertainty))
        if self._u_suffix:
            if self._relative and value == 0:
                raise BayesGumError(
                    f"statement: {name} is 0, so it has no relative uncertainty. State it in the "
                    "quantity's own unit."
                )
            converted = uncertainty * self._factor / (abs(value) if self._relative else 1)
            spread = format_measurement(0, self._round(converted))[1]
            joint = ", u = " if self.is_concise else " ± "
            return f"{text}{self._suffix}{joint}{spread}{self._u_suffix}"
        if not self.is_concise:
            return f"({text} ± {spread}){self._suffix}"
        mantissa, e, exponent = text.partition("e")
        if text == "0" and "e" in spread:  # The digits in brackets need a place to refer to.
            mantissa, e, exponent = "0.0", *spread.partition("e")[1:]
        last_digits = spread.partition("e")[0].replace(".", "").lstrip("0") or "0"
        return f"{mantissa}({last_digits}){e}{exponent}{self._suffix}"

    def _round(self, uncertainty: float) -> float:
        return round_upwards(uncertainty) if self._round_up else uncertainty
