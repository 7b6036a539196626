"""What laboratories mean by the words in a unit, where Pint knows none or reads another meaning.

Pint puts any prefix before any unit, so it finds a meaning for many abbreviations: "ppt" is a
picopint. Where that reading is of use to nobody, the laboratory's replaces it. Where it may be
meant, it stays and carries a doubt.
"""

from __future__ import annotations

import re
from dataclasses import replace

from bayesgum.units.symbols import LEVELS, OWN_UNITS, Symbol, named_symbol, registry

_START, _END = r"(?<![\w°])", r"(?!\w)"
#: Spellings that hold a space or a sign, as patterns, and the word that each stands for.
PHRASES = [
    (re.compile(pattern), word)
    for pattern, word in [
        (
            r"(?:\b[Dd]eg(?:rees?|s)?\.? ?|° ?|\bo(?=[CF]))(C|F|K)(?:elsius|ahrenheit|elvin)?\b",
            r"°\1",
        ),
        (r"\b[Dd]egrees? (celsius|fahrenheit|kelvin)\b", r"\1"),
        (r"\b(?:deg|°) R\b", "°R"),
        (r"(?:delta|Δ)[ _]?°", "Δ°"),
        (r"(?i)% ?(?:r\.? ?[hf]\b\.?|\(rh\))|\brh ?%", " percent_humidity"),
        (r"\b(?:wt|mass|weight)[-. ]{0,2}%|% ?(?:wt\b|w/w\b|\(w/w\))", " percent_by_weight"),
        (r"\b[Vv]ol[-. ]{0,2}%|% ?(?:vol\b|v/v\b|\(v/v\))", " percent_by_volume"),
        (r"\bmole?[- ]?%|% ?mol\b(?![-^/])", " percent_by_amount"),
        (r"\b(?:at|atom)[-. ]{0,2}%", " percent_of_atoms"),
        (r"\b(?:a\. ?u\.?|arb\.? ?units?)" + _END, "arbitrary_unit"),
        (r"\br\.p\.m\b\.?", "rpm"),
        (r"\bfl\.? oz\b", "floz"),
        (r"\bNm(?:\^\(3\)|\^?3(?!\.?\d))", "normal_cubic_meter"),
        (r"(?<=g[ .·*])Nm(?:\^\(-3\)|\^?-3)", "normal_cubic_meter^-1"),
        (r"\bdB ?(?:\([µu]V/m\)|[µu]V/m\b)", "decibel_field"),
        (r"\bdB(?: ?\(A\)|A\b)", "decibel_a_weighted"),
        (r"\bdBm ?/ ?Hz\b", "decibel_density"),
        (r"\bdB ?(?:\((SPL|[µum]?[VW])\)|(SPL|[µum][VW])\b)", r"dB\1\2"),
        (r"\b(mm|cm|m|in|ft)\.? (Hg|H2O)\b", r"\1\2"),
        (r"\b([kMGµ]) (Ω|[Oo]hms?)" + _END, r"\1\2"),
        (_START + r"([kµ]) (?=(?:[mgsLlVAW]|Pa|Hz|mol)\b(?![-^]))", r"\1"),
        (r"(Ω|[Oo]hm|N|Pa|lbf|ozf|kgf)-(?=(?:[cm]?m|s|in|ft)\b)", r"\1·"),
        (r"\b(ft|in)-(?=(?:lbf|ozf)\b)", r"\1·"),
        (r"\b(?:sqrt(?= ?\()|rt(?=Hz))", "√"),
        (r"\b([^\W\d]\w*) squared\b", r"\1^2"),
        (r"\b([^\W\d]\w*) cubed\b", r"\1^3"),
        (r"\b(?:square|sq\.?) ([^\W\d]\w*)", r"\1^2"),
        (r"\b(?:cubic|cu\.?) ([^\W\d]\w*)", r"\1^3"),
        (r"(?:^| )per ", "/"),
    ]
]

#: Words that are looked up here before Pint sees them, and the names of their units.
_WORDS = {
    **{text: name for name, (text, *_) in [*OWN_UNITS.items(), *LEVELS.items()]},
    **{name: name for name in LEVELS},
    "%": "percent",
    "‰": "permille",
    "′": "arcminute",
    "″": "arcsecond",
    "mils": "thousandth_inch",
    "Nl": "normal_litre",
    "dBmW": "decibelmilliwatt",
    "dBuW": "decibelmicrowatt",
    "dBuV": "decibel_microvolt",
    "R_∞": "rydberg_constant",
    "Δ°K": "kelvin",
}
#: The words above that Pint reads otherwise, and so did version 0.2, with Pint's names for them.
EARLIER_READINGS = {"mil": "mil", "ppt": "picopint", "cfm": "centifermi", "dBi": "decibiot"}
#: Other ways to write a word that Pint does not know, as patterns.
_VARIANTS = [
    (r"^K(?=(?:g|m|Hz|hz|Pa|pa|[WVNJΩ]|Wh|VA|[Oo]hms?|[Bb]ar)$)", "k"),
    (r"(?:Ohm|OHM)[sS]?$", "ohm"),
    (r"Torr$", "torr"),
    (r"Bar$|^BAR$", "bar"),
    (r"^([kMG]?)hz$", r"\1Hz"),
    (r"^([hkMG])pa$", r"\1Pa"),
    (r"^([kM]?)(?:var|VAR|VAr)$", r"\1volt_ampere_reactive"),
    (r"^(?:PSI|PPM|PPB|RPM|CFM)$", lambda match: match[0].lower()),
    (r"^rev$", "turn"),
    (r"^lbm$", "lb"),
    (r"°$", "degree"),
]

# Products written without a sign. Pint would read Nm as a yarn count, and Pas or Vs as plurals.
_PRODUCT = re.compile(
    r"([kMmµunc]?N)(m)(s)|([kMmµunc]?(?:Pa|[NVWJA]))(s)|((?:da|[kMmµunc])?N|[kMmµun]?(?:Ω|[Oo]hm))"
    r"([cm]?m)"
)
# These are products only below a slash, as in J/kgK, or with a negative exponent, as in kgm-3.
_DIVISOR = re.compile(r"(k?g|k?mol|[cm]?m(?=°))(K|°C)")
_QUOTIENT = re.compile(r"([kMmµunc]?(?:mol|Pa|rad|[gmLlWJVASN]))(k?g|[cm]?m|m?[Ll]|mol|min|[shK])")

#: The units that take prefixes, by the prefixes that they take in practice.
_USUAL = "zepto atto femto pico nano micro milli centi deci deca hecto kilo mega giga tera"
_PREFIXED = {
    _USUAL: "meter second ampere candela gram mole kelvin radian steradian hertz newton pascal "
    "coulomb volt ohm siemens farad weber henry tesla lumen lux gray sievert katal liter bar torr "
    "molar dalton curie rem rads roentgen calorie poise stokes gauss maxwell oersted galileo "
    "ampere_hour volt_ampere volt_ampere_reactive meter_Hg meter_H2O enzyme_unit mho tex erg dyne",
    f"{_USUAL} peta exa": "joule watt watt_hour becquerel electron_volt",
    "kilo mega giga tera peta exa kibi mebi gibi tebi": "byte bit baud",
    "kilo mega giga": "metric_ton year parsec revolutions_per_minute counts_per_second count "
    "pound_force_per_square_inch force_pound british_thermal_unit tonne_of_oil_equivalent",
    "femto pico nano micro milli": "degree arcsecond strain absorbance_unit barn "
    "refractive_index_unit angstrom",
    "micro": "inch",
    "milli": "grade",
    "kilo": "meter_per_second",
    "milli centi": "meter_Hg_0C meter_Hg_32F meter_Hg_60F meter_H2O_4C meter_H2O_60F",
    "peta": "gram hertz",
}
_PLAUSIBLE = {
    prefix + unit
    for prefixes, units in _PREFIXED.items()
    for prefix in prefixes.split()
    for unit in units.split()
}
#: Words that Pint reads soundly, but that laboratories also use otherwise: what to write for that.
_OTHER_USES = {
    "ppt": '"‰" for parts per thousand',
    "cp": '"cP" for centipoise',
    "cS": '"cSt" for centistokes',
    "gr": '"g" for grams',
    "ton": '"t" for tonnes',
    "tons": '"t" for tonnes',
    "MT": '"t" for tonnes',
    "kt": '"kilotonne" for kilotonnes',
    "kn": '"kN" for kilonewtons',
    "MM": '"mm" for millimetres',
    "Gs": '"G" for gauss',
    "sv": '"Sv" for sieverts',
    "R": '"roentgen" or "degR" for those',
    "k": "a prefix without a space after it",
    "MBtu": '"kBtu" for a thousand Btu',
    "cts": '"count" for counts',
    "pcs": '"count" for pieces',
    "bp": '"count" for base pairs',
    "au": '"a.u." for arbitrary units',
    "dH": "no unit for degrees of hardness",
    "dpi": '"DPI" for dots per inch',
}
_UNAMBIGUOUS = {"ton": "short_ton", "tons": "short_ton"}
_NORMAL_VOLUME = (
    "Nm³ and NL are volumes of gas at reference conditions, but are converted as plain volumes "
    'here. Write "m^3" or "L", and put any change of pressure and temperature into the equation.'
)


def find_symbol(word: str) -> Symbol | None:
    """Return the unit that one word stands for, or None if there is none."""
    name = _WORDS.get(word) or _pint_name(word)
    if not name:
        respelt = word
        for pattern, replacement in _VARIANTS:
            respelt = re.sub(pattern, replacement, respelt)  # type: ignore[call-overload]
        if not (name := _WORDS.get(respelt) or _pint_name(respelt)):
            return None
    symbol = named_symbol(name)
    if word in _OTHER_USES:
        doubt = (
            f"The unit '{word}' is read as {name.replace('_', ' ')}. Write "
            f'"{_UNAMBIGUOUS.get(word, name)}" if that is meant, or {_OTHER_USES[word]}.'
        )
        return replace(symbol, doubt=doubt)
    if name.startswith("normal_"):
        return replace(symbol, doubt=_NORMAL_VOLUME)
    if word == "pH":
        return replace(symbol, otherwise=())
    return symbol if word.startswith(name[:5]) and len(word) > 5 else with_prefix_doubt(symbol)


def _pint_name(word: str) -> str:
    try:
        return str(registry().get_name(word))
    except (AttributeError, TypeError):  # Pint's errors for an undefined or ill-prefixed name.
        return ""


def with_prefix_doubt(symbol: Symbol) -> Symbol:
    """Attach a doubt if the symbol has a prefix that its unit does not take in practice."""
    if symbol.is_custom or symbol.name in _PLAUSIBLE or symbol.name in LEVELS:
        return symbol
    readings = registry().parse_unit_name(symbol.text)
    if not any(prefix and prefix + unit == symbol.name for prefix, unit, _ in readings):
        return symbol
    doubt = (
        f"The unit '{symbol.text}' is read as a prefix and a unit: {symbol.name}. Write "
        f'"{symbol.name}" if that is meant. Otherwise spell out the unit that is, or leave it out.'
    )
    return replace(symbol, doubt=doubt)


def split_product(word: str, below_slash: bool, negative: bool) -> list[str]:
    """Split a word such as Nm into its factors. A `negative` exponent follows it, as in Wm-2."""
    match = _PRODUCT.fullmatch(word)
    if not match and not find_symbol(word):
        match = (below_slash and _DIVISOR.fullmatch(word)) or None
        match = match or (_QUOTIENT.fullmatch(word) if negative else None)
    return [part for part in match.groups() if part] if match else [word]
