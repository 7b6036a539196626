"""Unit texts as laboratories type them. The factors are those of NIST SP 811, appendix B."""

import json
import math
import string

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayesgum as bg
from bayesgum.units.unit import parse_unit
from support.units import c, evaluate, x

UREG = pint.UnitRegistry()


@pytest.mark.parametrize(
    ("written", "meant", "factor"),
    [
        ("Ohm", "V/A", 1),
        ("mg/100 g", "mg/kg", 10),
        ("g/100mL", "g/L", 10),
        ("L / 100 km", "mL/km", 10),
        ("µg/100 cm²", "µg/m²", 100),
        ("g/L", "g/(100 mL)", 0.1),
        ("mgon", "arcsec", 3.24),
        ("kOhm", "ohm", 1e3),
        ("k Ohm", "ohm", 1e3),
        ("MΩcm", "ohm*m", 1e4),
        ("Torr", "Pa", 101325 / 760),
        ("mTorr", "Pa", 101.325 / 760),
        ("mBar", "Pa", 100),
        ("KPa", "Pa", 1e3),
        ("mm Hg", "Pa", 133.3224),
        ("mmH₂O", "Pa", 9.80665),
        ("m3", "L", 1e3),
        ("cm-1", "1/m", 100),
        ("cm−1", "1/m", 100),
        ("m s-1", "km/h", 3.6),
        ("m/s2", "Gal", 100),
        ("kgm-3", "g/L", 1),
        ("Wm-2K-1", "W/(cm^2*K)", 1e-4),
        ("W/m²K", "W/(cm^2*K)", 1e-4),
        ("J/kgK", "J/(g*K)", 1e-3),
        ("µm/m°C", "1/K", 1e-6),
        ("mPa.s", "cP", 1),
        ("Nm^2", "N*cm^2", 1e4),
        ("Nm-1", "N/cm", 0.01),
        ("N-m", "J", 1),
        ("ft-lbf", "N*m", 1.355818),
        ("in-ozf", "mN*m", 7.061552),
        ("µ m", "m", 1e-6),
        ("MPa√m", "ksi√in", 1 / 1.098843),
        ("nV/√Hz", "V/Hz^0.5", 1e-9),
        ("nV/sqrt(Hz)", "V*s^(1/2)", 1e-9),
        ("(mg)(L)^-1", "(g)(L)^-1", 1e-3),
        ("mg/kg/d", "1/h", 1e-6 / 24),
        ("cubic ft per min", "cfm", 1),
        ("cfm", "L/s", 0.4719474),
        ("%RH", "", 0.01),
        ("% r.h.", "%", 1),
        ("mol%", "%", 1),
        ("% w/w", "g/kg", 10),
        ("pptv", "ppb", 1e-3),
        ("mil", "µm", 25.4),
        ("Nm^3/h", "Nm³/min", 1 / 60),
        ("NL/min", "Nm3/h", 0.06),
        ("deg C/min", "K/s", 1 / 60),
        ("gauss", "T", 1e-4),
        ("mT", "kG", 0.01),
        ("G*cm^2", "Wb", 1e-8),
        ("Oe", "A/m", 79.57747),
        ("G^2", "erg/cm^3", 1),
        ("pH", "nH", 1e-3),
        ("W/mK", "W/(m*K)", 1),
        ("W/(m*K)", "W/mK", 1),
        ("W/millikelvin", "W/K", 1e3),
    ],
)
def test_laboratory_spellings_convert_without_a_warning(written, meant, factor):
    y, codes = evaluate(x(1, 0.1, written).to(meant))
    assert (y.value, codes) == (pytest.approx(factor, rel=1e-6), [])


@pytest.mark.parametrize("written", ["deg C", "° C", "degrees Celsius", "ºC", "˚C", "℃", "oC"])
def test_spellings_of_celsius(written):
    assert evaluate(x(20, 0.1, written).to("K"))[0].value == pytest.approx(293.15)


@pytest.mark.parametrize("label", ["%RH", "pH", "ppt", "mil", "Nm³/h", "W/mK", "cfm", "PS", "G"])
def test_a_label_in_a_sum_is_kept_and_silent(label):
    y, codes = evaluate((x(7, 0.03, label) + x(0.2, 0.04, label, "d")) / 2)
    assert (y.value, y.u, y.unit, codes) == (pytest.approx(3.6), pytest.approx(0.025), label, [])


def test_ph_is_a_pure_number_where_picohenries_make_no_sense():
    ph = x(7.5, 0.01, "pH")
    assert evaluate(10**-ph)[0].value == pytest.approx(10**-7.5)
    assert evaluate(((ph - 7) * c(-59, "mV/pH")).to("mV"))[0].value == pytest.approx(-29.5)


@pytest.mark.parametrize(
    ("make", "value"),
    [
        (lambda: x(36, 1, "L/m²·h").to("L/m²·min"), 2160),
        (lambda: x(4, 1, "J/kg K"), 4),
        (lambda: x(4, 1, "g") * (2 * c(3, "J/g*K")), 24),
        (lambda: x(3, 1, "ms-1"), 3),
        (lambda: x(3, 1, "mg%"), 3),
        (lambda: x(5, 1, "ppt").to("ppb"), 0.005),
        (lambda: x(5, 1, "ppt") * c(1e12, "kg"), 5),
        (lambda: x(2, 1, "W/mK").to("W/K"), 2000),
        (lambda: x(2, 1, "W/mK") * c(1, "K"), 2000),
        (lambda: x(2, 1, "Nm^3/h").to("m^3/h"), 2),
        (lambda: x(2, 1, "mt").to("kg"), 2),
        (lambda: x(2, 1, "gr").to("mg"), 129.59782),
        (lambda: x(2, 1, "Min").to("in"), 2e6),
        (lambda: x(2, 1, "pg") + c(3, "pct"), 2.6),
    ],
)
def test_an_ambiguous_text_keeps_its_reading_and_is_flagged(make, value):
    y, codes = evaluate(make())
    assert (y.value, set(codes)) == (pytest.approx(value), {"ambiguous_unit"})


def test_the_remedies_for_ambiguous_texts_work():
    for written, meant, value in [
        ("L/(m²·h)", "L/(m²·min)", 0.6),
        ("parts_per_trillion", "ppb", 0.036),
        ("millimetric_ton", "kg", 36),
        ("short_ton", "lb", 72000),
        ("1/millisecond", "1/s", 36000),
    ]:
        y, codes = evaluate(x(36, 1, written).to(meant))
        assert (y.value, codes) == (pytest.approx(value), [])


@pytest.mark.parametrize(
    ("written", "meant", "hint"),
    [("C", "K", "degC"), ("cp", "Pa*s", "cP"), ("PS", "kW", "petasiemens")],
)
def test_an_error_says_how_a_doubtful_symbol_was_read(written, meant, hint):
    with pytest.raises(bg.BayesGumError, match=hint):
        x(1, 1, written).to(meant)


@pytest.mark.parametrize(
    "text", ["m,s", "{m}", "m^2^3", "m^1/2", "T2", "(m", "m)", "m/", "2 m", "dBW/Hz", "dB(C)"]
)
def test_what_is_not_understood_is_refused(text):
    with pytest.raises(bg.BayesGumError, match="x: "):
        x(1, 1, text)


@given(
    st.sampled_from(["kg/m^3", "mV", "N·m", "m s-1"]),
    st.sampled_from([*sorted(set(string.punctuation) - set("*./+()")), *"√∛±′§€→≈†"]),
    st.integers(0, 6),
)
def test_no_sign_is_dropped_unread(text, sign, position):
    try:
        changed = parse_unit(text[:position] + sign + text[position:])
    except bg.BayesGumError:
        return
    assert changed != parse_unit(text) or (sign, position) == ("^", 3)  # m s^-1 is m s-1.


SYMBOLS = "mg µm ms K % ppm %RH wt% Nm³ mil kΩ dB deg L mmHg G a.u. ppt kvar".split()


@given(st.dictionaries(st.sampled_from(SYMBOLS), st.sampled_from([-2, -1, 0.5, 1, 3]), max_size=3))
def test_a_printed_unit_reads_back(powers):
    powers = {text: -1 if text == "dB" else power for text, power in powers.items()}
    unit = parse_unit("*".join(f"({text})^{power}" for text, power in powers.items()))
    again = parse_unit(str(unit))
    assert (set(again.terms), again.doubt) == (set(unit.terms), "")


@pytest.mark.parametrize(
    ("text", "pints"),
    [("mil", "mil"), ("ppt", "picopint"), ("%·RH", "percent*ronnahenry"), ("deg·C", "deg*coulomb")],
)
def test_a_compact_form_of_version_0_2_keeps_its_unit(text, pints):
    stored = json.loads(bg.compact(np.linspace(0, 2, 1001)).to_json()) | {"unit": text}
    fitted = bg.Compact.from_json(bg.Compact.from_json(json.dumps(stored)).to_json())
    item = bg.from_compact("x", fitted, unit=text)
    assert item.unit == text
    assert item.units.factor == pytest.approx(UREG.Quantity(1, pints).to_root_units().magnitude)


def test_new_files_keep_the_new_meanings_and_the_warnings(tmp_path):
    result = bg.monte_carlo(bg.Model({"y": x(2, 0.1, "mil")}), trials=5000, seed=1)
    again = bg.from_compact("y", bg.compact(result["y"]).to_json())
    assert evaluate(again.to("µm"))[0].value == pytest.approx(2 * 25.4, abs=5 * 2.54 / 5000**0.5)
    with pytest.warns(bg.BayesGumWarning):
        bg.gum(bg.Model({"y": 100 - x(3, 0.1, "%")})).save(tmp_path / "y.nc")
    assert evaluate(bg.load(tmp_path / "y.nc").model.outputs["y"])[1] == ["converted_twice"]


def test_a_pint_quantity_means_what_its_own_registry_says(tmp_path):
    own = pint.UnitRegistry(on_redefinition="ignore")
    own.define("mt = 1000 kg")
    own.define("calorie = 4.1868 J = cal")
    own.define("colony = [colony] = CFU")
    mass = bg.normal("m", own.Quantity(1, "mt"), own.Quantity(2, "kg"))
    heat = bg.normal("Q", 1, 0.1, unit=own.kcal)
    outputs = {"m": mass.to("kg"), "Q": heat, "n": c(own.Quantity(2, "CFU/mL"), own("CFU/L").units)}
    bg.gum(bg.Model(outputs)).save(tmp_path / "own.nc")
    result = bg.load(tmp_path / "own.nc")
    assert (result["m"].value, result["m"].u, result["n"].value) == pytest.approx((1000, 2, 2000))
    assert evaluate(result.as_inputs()["Q"].to("J"))[0].value == pytest.approx(4186.8)


def test_a_cube_root_from_pint_cubes_to_its_unit():
    root = bg.normal("x", UREG.Quantity(8, "m") ** (1 / 3), 0.001)
    assert evaluate((root**3).to("m"))[0].value == pytest.approx(8)


def test_a_pint_quantity_may_stand_on_the_left():
    length, two = x(50, 0.1, "cm"), UREG.Quantity(2, "m")
    formulas = [two + length, two - length, two * length / two, two * (two / length)]
    formulas += [np.where(two > length, two, length), 3 * UREG.m * (length / UREG.m)]
    values = [evaluate(y.to("m"))[0].value for y in formulas]
    assert values == pytest.approx([2.5, 1.5, 0.5, 8, 2, 1.5])


@pytest.mark.parametrize(
    "left",
    [xr.DataArray([1.0, 2.0]), pd.Series([1.0, 2.0]), pd.DataFrame({"a": [1.0], "b": [2.0]})],
    ids=lambda left: type(left).__name__,
)
def test_a_labelled_array_may_stand_on_the_left(left):
    a, v = x(3, 0.1, None), bg.normal("v", [1, 10], 0.1)
    for formula, value in [(left * a, [3, 6]), (left - v, [0, -8]), (left / v + a, [4, 3.2])]:
        assert np.ravel(evaluate(formula)[0].value) == pytest.approx(value)
    assert np.ravel(evaluate(np.exp(left * x(0, 1e-3, None)))[0].u) == pytest.approx([1e-3, 2e-3])
    assert np.ravel(evaluate(c(0, "mV") + left * x(3, 0.1, "V"))[0].value) == pytest.approx(
        [3e3, 6e3]
    )
    assert np.ravel(evaluate(np.abs(left * (4j + a)))[0].value) == pytest.approx([5, 10])
    if not isinstance(left, xr.DataArray):  # Its @ takes only its own kind, not even an array.
        assert np.ravel(evaluate(left @ v)[0].value) == pytest.approx([21])


@pytest.mark.parametrize(
    ("value", "unit", "u", "flagged"),
    [
        (30, "mg/kg", 20000, True),
        (400, "ppm", 20000, True),
        (30, "deg", math.degrees(0.02), True),
        (30, None, 0.02, True),
        (0.98, None, 0.02, False),
        (30, "%", 2, False),
        (30, "%RH", 2, False),
    ],
)
def test_a_spread_in_per_cent_is_flagged_where_it_may_be_relative(value, unit, u, flagged):
    spread = UREG.Quantity(2, "%")
    expanded = bg.certificate("x", value, U=2 * spread, k=2, unit=unit)
    for item in (x(value, spread, unit), expanded):
        y, codes = evaluate(item)
        assert (y.u, codes) == (pytest.approx(u), ["relative_spread"] * flagged)


def test_the_remedy_for_a_relative_spread_works():
    value = UREG.Quantity(30, "mg/kg")
    for u in (0.02 * value, UREG.Quantity(2, "%") * value, c(2, "%") * c(30, "mg/kg")):
        y, codes = evaluate(bg.normal("x", value, u))
        assert (y.u, codes) == (pytest.approx(0.6), [])


@pytest.mark.parametrize("text", ["g/101 mL", "100 g", "V/100 degC", "g/100 m^-1", "1/10 dB"])
def test_a_number_in_a_unit_must_be_a_power_of_ten_of_a_plain_divisor(text):
    with pytest.raises(bg.BayesGumError, match="arithmetic"):
        x(1, 1, text)


def test_a_divisor_with_a_number_survives_a_saved_file(tmp_path):
    bg.gum(bg.Model({"y": x(5, 0.1, "µg/100 cm²")})).save(tmp_path / "y.nc")
    again = bg.load(tmp_path / "y.nc").as_inputs()["y"].to("µg/m²")
    assert bg.gum(bg.Model({"z": again}))["z"].value == pytest.approx(500)


@pytest.mark.parametrize(
    ("written", "hint"), [("psig", 'write "psi"'), ("bara", 'write "bar"'), ("HRC", "description")]
)
def test_an_unknown_word_is_refused_with_what_to_write(written, hint):
    with pytest.raises(bg.BayesGumError, match=hint):
        x(1, 0.1, written)
