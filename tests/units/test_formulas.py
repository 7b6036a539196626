"""Celsius, per cent, degrees and decibels in formulas."""

import functools
import math
import operator

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesgum as bg
from support.units import c, evaluate, x

BREWSTER = math.degrees(math.atan(1.5))


def n():
    return x(1.5, 0.001, None, "n")


def t(value, name="t", u=0.01):
    return x(value, u, "degC", name)


def w():
    return x(3, 0.1, "%", "w")


def a():
    return x(30, 0.1, "deg", "a")


def ratio():
    return x(9.8, 0.01, "g", "m") / x(10, 0.01, "g", "m0")


def correction():
    return bg.rectangular("d", -0.005, 0.005, unit="degC")


@pytest.mark.parametrize(
    ("make", "value"),
    [
        (lambda: np.degrees(np.arctan(n())).to("deg"), BREWSTER),
        (lambda: np.angle(1 + 1j * n(), deg=True).to("deg"), BREWSTER),
        (lambda: np.rad2deg(np.arctan(n())).to("rad"), math.atan(1.5)),
        (lambda: 90 - np.degrees(np.arctan(n())), 90 - BREWSTER),
        (lambda: (90 - np.degrees(np.arctan(n()))).to("deg"), 90 - BREWSTER),
        (lambda: np.degrees(np.arctan(n())) + x(1, 0.1, None), BREWSTER + 1),
        (lambda: (2 * np.degrees(np.arctan(n())) + x(1, 0.1, None)).to("deg"), 2 * BREWSTER + 1),
        (lambda: np.degrees(np.arctan(n())) - a(), BREWSTER - 30),
        (lambda: np.degrees(np.arctan(n() * np.ones(3))).mean().to("arcmin"), 60 * BREWSTER),
        (lambda: np.stack([np.degrees(np.arctan(n())), 0])[0].to("deg"), BREWSTER),
        (lambda: np.radians(np.degrees(np.arctan(n()))).to("deg"), BREWSTER),
        (lambda: (np.degrees(np.arctan(n())) * np.pi / 180).to("rad"), math.atan(1.5)),
        (lambda: np.arctan(n()).to("deg"), BREWSTER),
        (lambda: (np.degrees(np.arctan(n())) / c(2, "s")).to("deg/s"), BREWSTER / 2),
        (lambda: (20 * np.log10(x(10, 0.1, None)) / c(2, "km")).to("dB/m"), 0.01),
        (lambda: np.sin(x(30, 0.1, None) * np.pi / 180), 0.5),
        (lambda: np.sin(np.radians(a())), 0.5),
        (lambda: np.sin(a().m_as("deg") * np.pi / 180), 0.5),
        (lambda: (1 - w()).to("%"), 97),
        (lambda: c(100, "%") - w(), 97),
        (lambda: 100 - w().m_as("%"), 97),
        (lambda: 100 * (1 - w()), 97),
        (lambda: 100 + 100 * w(), 103),
        (lambda: w().to("") / 100, 3e-4),
        (lambda: 100 * ratio(), 98),
        (lambda: ratio().to("%"), 98),
        (lambda: 100 * ratio().to("%"), 9800),
        (lambda: 100 * ratio() * c(1, "%"), 98),
        (lambda: 100 * w() / c(4, "%"), 75),
        (lambda: (100 * n() / (100 * x(3, 0.1, None))).to("%"), 50),
        (lambda: x(np.full(100, 3.0), 0.1, "%").mean(), 3),
        (lambda: (t(20.1) - t(20, "ref")).to("mK"), 100),
        (lambda: (t(20.1) - c(0, "degC")).to("K"), 20.1),
        (lambda: (t(20.1) - t(0.01, "ref", 0.001)).to("K"), 20.09),
        (lambda: (t(0.01) - t(0, "ref")).to("mK"), 10),
        (lambda: (t(20.1) + t(0.3, "d") - t(20, "ref")).to("mK"), 400),
        (lambda: (t(20.1) + correction() - t(20, "ref")).to("mK"), 100),
        (lambda: (t(20.1) - t(20, "ref") + t(25, "d")).to("K"), 298.25),
        (lambda: (t(20.1) - t(20, "ref") + t(0.01, "d").to("K")).to("K"), 273.26),
        (lambda: t(20.1) - t(20, "ref") + correction(), 0.1),
        (lambda: t(20.1) - t(20, "ref") - correction(), 0.1),
        (lambda: (t(20.1) - t(20, "ref") + x(0, 0.01, "delta_degC")).to("mK"), 100),
        (lambda: (t(21.95) + t(0, "dt")).to("K"), 295.1),
        (lambda: (t(21.95) - x(0, 0.14, "delta_degC")).to("K"), 295.1),
        (lambda: (t(21.95) - t(0, "dt")).to("degC"), 21.95),
        (lambda: (t(21.95) - t(0, "ice")).to("delta_degC").to("K"), 21.95),
        (lambda: ((t(20) + t(22, "b")) / 2 - t(20.5, "ref")).to("K"), 0.5),
        (lambda: (x([20, 22], 0.1, "degC").mean() - t(20.5)).to("K"), 0.5),
        (lambda: t(20) + c(273.15, "K"), 293.15),
    ],
)
def test_a_sound_formula_is_right_and_silent(make, value):
    y, codes = evaluate(make())
    assert (y.value, codes) == (pytest.approx(value), [])


@pytest.mark.parametrize(
    ("make", "value"),
    [
        (lambda: (100 - w()).to("%"), 9997),
        (lambda: 98.5 + w(), 98.53),
        (lambda: 1 - w() / 100, 0.9997),
        (lambda: c(10, "g") * w() * 0.01, 0.003),
        (lambda: 100 * n() / w(), 50),
        (lambda: n() * (1 - c(3, "%") / 100), 1.5 * 0.9997),
        (lambda: 1 + x(5, 1, "ppm") * 1e-6, 1 + 5e-12),
        (lambda: (100 * ratio()).to("%"), 9800),
        (lambda: (100 * x(9.8, 0.01, "g") / c(10, "g")).to("%"), 9800),
        (lambda: (100 * ratio() - 100).to("%"), -200),
        (lambda: ((ratio() - 1) * 1e6).to("ppm"), -2e10),
        (lambda: 100 * ratio() + w(), 98.03),
        (lambda: (100 - w().m_as("%")).to("%"), 9700),
        (lambda: np.sin(a() * np.pi / 180), math.sin(math.radians(math.radians(30)))),
        (lambda: a() / 57.3, 30 / 57.3),
        (lambda: 2 * np.pi * a() / 360, math.pi / 6),
        (lambda: (a() * 60).to("arcmin"), 108000),
        (lambda: (np.arctan(n()) * 180 / np.pi).to("deg"), math.degrees(BREWSTER)),
        (lambda: x(1, 0.1, "rad") * (180 / np.pi), math.degrees(1)),
        (lambda: np.sin(np.degrees(np.arctan(n()))), math.sin(BREWSTER)),
        (lambda: (t(20) + c(273, "K")).to("K"), 566.15),
        (lambda: t(20).to("K") + c(273.15, "K"), 566.3),
        (lambda: (t(20) * 9 / 5 + c(32, "degC")).to("degF"), 154.4),
        (lambda: ((x(68, 0.1, "degF") - c(32, "degF")) / 1.8).to("degC"), 20 / 1.8),
        (lambda: np.radians(a()) * np.pi / 180, math.radians(math.radians(30))),
        (lambda: np.hypot(np.degrees(np.arctan(n())), 0).to("deg"), math.degrees(BREWSTER)),
        (lambda: bg.solve(lambda y: y * w() / 100 - 3, 1), 1e4),
    ],
)
def test_a_conversion_by_hand_keeps_its_value_and_is_flagged(make, value):
    y, codes = evaluate(make())
    assert (y.value, codes) == (
        pytest.approx(value),
        ["converted_twice"],
    )


@pytest.mark.parametrize(
    ("make", "value"),
    [
        (lambda: (t(21.95) - t(0, "dt", 0.14)).to("K"), 21.95),
        (lambda: (x(71, 0.1, "degF") - x(0, 0.1, "degF", "d")).to("K"), 71 / 1.8),
        (lambda: c(1, "J/K") * (t(21.95) - correction()), 21.95),
        (lambda: (t(20.1) + t(25, "d") - t(20, "ref")).to("K"), 25.1),
        (lambda: (2 * t(20) - t(19, "b")).to("K"), 21),
        (lambda: (t(20.1) - t(20, "ref") + correction()).to("mK"), 273250),
        (lambda: (t(20.1) - t(20, "ref") + t(0.02, "d", 0.001)).to("mK"), 273270),
        (lambda: (-t(20, "ref") + t(20.1)).to("K"), 273.25),
    ],
)
def test_a_doubtful_sum_in_celsius_keeps_its_value_and_is_flagged(make, value):
    y, codes = evaluate(make())
    assert (y.value, codes) == (pytest.approx(value), ["celsius_sum"])


def test_every_method_gives_the_warnings():
    mean = bg.unknown("mean", unit="%")
    model = bg.Model({"y": 100 - mean}, observations=[bg.observe(mean, [3, 3.1], u=0.1, unit="%")])
    for method in (bg.gum, functools.partial(bg.monte_carlo, trials=2000, seed=1)):
        with pytest.warns(bg.BayesGumWarning, match="converted_twice"):
            method(model)


def test_levels_add_and_convert_to_power():
    level, loss = x(10, 0.1, "dBm", "P"), x(3, 0.2, "dB", "L")
    fibre = x(0.2, 0.01, "dB/km") * c(5000, "m")
    slope = math.log(10) / 10
    for quantity, value, u, unit in [
        (loss + x(1, 0.1, "dB") - c(0.5, "dB"), 3.5, math.hypot(0.2, 0.1), "dB"),
        (level - loss, 7, math.hypot(0.1, 0.2), "dBm"),
        (loss + level, 13, math.hypot(0.1, 0.2), "dBm"),
        (level - c(-30, "dBW"), 10, 0.1, "dB"),
        (level - fibre, 9, math.hypot(0.1, 0.05), "dBm"),
        (level.to("mW"), 10, slope, "mW"),
        (level.to("dBW"), -20, 0.1, "dBW"),
        (x(0.1, 0.001, "W").to("dBm"), 20, 0.01 / slope, "dBm"),
        (x(60, 0.1, "dBµV").to("mV"), 1, 0.05 * slope, "mV"),
        (x(1, 0, "Np").to("dB"), 8.685890, 0, "dB"),
        (10 ** (loss / 20), 10**0.15, 10**0.15 * 0.1 * slope, None),
        ((20 * np.log10(x(10, 0.1, None))).to("dB"), 20, 0.02 / slope, "dB"),
        (level + 10 * np.log10(x(10, 0, None)), 20, 0.1, "dBm"),
        (bg.normal("P", 10, c(0.1, "dB"), unit="dBm"), 10, 0.1, "dBm"),
        (x([9, 11], 0.1, "dBm").mean(), 10, 0.1 / math.sqrt(2), "dBm"),
    ]:
        y, codes = evaluate(quantity)
        assert (y.value, y.u) == pytest.approx((value, u), rel=1e-6)
        assert (y.unit, codes) == (unit, [])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: x(3, 0.1, "dB").to(""), "powers or of amplitudes"),
        (lambda: x(2, 0.1, "%").to("dB"), "powers or of amplitudes"),
        (lambda: x(3, 0.1, "dBm") + c(3, "dBm"), "to add powers"),
        (lambda: x([3, 3], 0.1, "dBm").sum(), "do not add"),
        (lambda: x(3, 0.1, "dB") - c(3, "dBm"), "taken from"),
        (lambda: x(3, 0.1, "dBm") * c(3, "s"), "does not scale"),
        (lambda: x(3, 0.1, "dBm").to("dBV"), "impedance"),
        (lambda: x(3, 0.1, "dBm").to("dB"), "reference"),
    ],
)
def test_levels_that_do_not_combine_are_refused(make, message):
    with pytest.raises(bg.BayesGumError, match=message):
        make()


MAGNUS = """
[constants]
e_0 = {{ value = 6.112, unit = "hPa" }}
[inputs]
T = {{ distribution = "normal", value = 293.15, u = 0.1, unit = "K" }}
[equations]
t = '{}'
e = {{ equation = "e_0 * exp(17.62 * t / (243.12 + t))", unit = "Pa" }}
"""


def test_magnus_formula_in_a_model_file(tmp_path):
    (path := tmp_path / "magnus.toml").write_text(MAGNUS.format('m_as(T, "degC")'))
    e = bg.gum(bg.load_model(path))["e"]
    exact = 611.2 * math.exp(17.62 * 20 / 263.12)
    assert (e.value, e.u) == pytest.approx((exact, 0.1 * exact * 17.62 * 243.12 / 263.12**2))


@pytest.mark.parametrize(
    ("equation", "message"),
    [
        ("m_as(T, degC)", "in quotes"),
        ('T * "K"', "in quotes"),
        ('m_as("K", T)', "in quotes"),
        ('m_as(T, "m")', "dimensions"),
        ('m_as(T, "")', "dimensions"),
        ("m_as(T)", "takes 2"),
    ],
)
def test_m_as_in_a_model_file_needs_a_quoted_unit(tmp_path, equation, message):
    (path := tmp_path / "magnus.toml").write_text(MAGNUS.format(equation))
    with pytest.raises(bg.BayesGumError, match=f"equations.t: .*{message}"):
        bg.load_model(path)


# For each input: its value and u in SI units, and each unit's size and zero in those.
STATED = {
    "m": (0.25, 1e-4, {"kg": (1, 0), "mg": (1e-6, 0), "lb": (0.45359237, 0)}),
    "V": (2e-4, 1e-7, {"m3": (1, 0), "mL": (1e-6, 0), "in³": (0.0254**3, 0)}),
    "w": (0.03, 1e-3, {None: (1, 0), "%": (0.01, 0), "ppm": (1e-6, 0), "mg/g": (1e-3, 0)}),
    "a": (0.5, 1e-3, {"rad": (1, 0), "°": (math.pi / 180, 0), "mrad": (1e-3, 0)}),
    "T": (296, 0.1, {"K": (1, 0), "deg C": (1, 273.15), "°F": (5 / 9, 459.67 * 5 / 9)}),
    "k": (2e-4, 1e-5, {"1/K": (1, 0), "ppm/°C": (1e-6, 0), "% K-1": (0.01, 0)}),
}


@given(st.fixed_dictionaries({key: st.sampled_from(list(row[2])) for key, row in STATED.items()}))
def test_a_result_does_not_depend_on_the_units_of_its_inputs(units):
    def density(m, V, w, a, T, k):
        return m / V * (1 - w) * np.cos(a) * (1 + k * T)

    inputs = {}
    for name, (value, u, sizes) in STATED.items():
        size, zero = sizes[units[name]]
        inputs[name] = x((value - zero) / size, u / size, units[name], name)
    inputs["T"] = inputs["T"].to("K") - c(293.15, "K")
    y, codes = evaluate(density(**inputs).to("kg/m^3"))

    # The complex step gives the derivatives of the same formula in plain SI numbers.
    plain = {name: row[0] for name, row in STATED.items()} | {"T": 296 - 293.15}
    terms = [density(**plain | {k: plain[k] + 1e-9j * STATED[k][1]}).imag / 1e-9 for k in plain]
    assert (y.value, y.u) == pytest.approx((density(**plain), math.hypot(*terms)), rel=1e-9)
    assert codes == []


# Each sum: its terms as (sign, value, unit), the unit of the result, and the result.
SUMS = [
    ([(1, 2, "m"), (-1, 30, "cm"), (1, 1, "in"), (-1, 100, "mil")], "mm", 1722.86),
    ([(1, 1, None), (-1, 3, "%"), (1, 50, "ppm"), (1, 2, "mg/g")], "%", 97.205),
    ([(1, 30, "deg"), (-1, 6, "arcmin"), (1, 36, "arcsec")], "deg", 29.91),
    ([(1, 10, "dBm"), (-1, 3, "dB"), (1, 13, "dB")], "mW", 100),
    ([(1, 20, "degC"), (1, 50, "mK"), (-1, 0.2, "delta_degC")], "K", 293),
]
CELSIUS_SUMS = [
    ([(1, 20.1, "degC"), (-1, 20, "degC"), (1, 0, "degC")], "mK", 100),
    ([(1, 20.1, "degC"), (-1, 20, "degC"), (-1, 0, "degC"), (1, 0.3, "degC")], "mK", 400),
    ([(1, 20.1, "degC"), (-1, 20, "degC"), (1, 25, "degC")], "K", 298.25),
    ([(1, 21.95, "degC"), (-1, 0, "degC"), (1, 0, "degC")], "K", 295.1),
    ([(1, 20.1, "degC"), (-1, 20, "degC"), (1, 5, "mK"), (1, 0, "delta_degC")], "mK", 105),
]


def add_in_any_order(data, terms, unit):
    inputs = [(sign, x(v, 0.001, own, f"x{i}")) for i, (sign, v, own) in enumerate(terms)]
    (sign, total), *rest = data.draw(st.permutations(inputs))
    total = total if sign > 0 else -total
    for sign, term in rest:
        total = (operator.add if sign > 0 else operator.sub)(total, term)
    return evaluate(total.to(unit))


@given(st.data(), st.sampled_from(SUMS))
def test_a_sum_does_not_depend_on_the_order_of_its_terms(data, case):
    y, codes = add_in_any_order(data, *case[:2])
    assert (y.value, codes) == (pytest.approx(case[2]), [])


@pytest.mark.parametrize("case", CELSIUS_SUMS)
@settings(max_examples=24)
@given(st.data())
def test_no_order_of_celsius_terms_is_silently_wrong(case, data):
    try:
        y, codes = add_in_any_order(data, *case[:2])
    except bg.BayesGumError as error:
        y, codes = None, ["celsius_sum"] * ("delta_degC" in str(error))
    assert codes == ["celsius_sum"] or y.value == pytest.approx(case[2])


@pytest.mark.parametrize(("unit", "amount"), [("g/100 g", "g"), ("g/100 mL", "mL")])
def test_the_100_of_a_divisor_is_not_applied_twice_unnoticed(unit, amount):
    mass = x(5, 0.1, unit) * c(200, amount)
    assert bg.gum(bg.Model({"y": mass.to("g")}))["y"].value == pytest.approx(10)
    for by_hand in (mass / 100, (100 * x(5, 0.1, "g") / c(200, amount)).to(unit)):
        with pytest.warns(bg.BayesGumWarning, match="converted_twice"):
            bg.gum(bg.Model({"y": by_hand}))


def test_weighted_levels_and_densities_take_corrections_in_db():
    correction = x(3, 0.01, "dB", "correction")
    power = (x(-173, 0.01, "dBm/Hz", "density") + correction).to("mW/Hz") * c(1, "MHz")
    sound = x(60, 0.5, "dB(A)", "sound") + correction
    result = bg.gum(bg.Model({"power": power.to("fW"), "sound": sound}))
    assert (result["power"].value, result["sound"].value) == pytest.approx((10, 63))
    assert result["sound"].unit == "dB(A)"


@pytest.mark.parametrize("root_sum", [np.hypot, lambda p, q: np.sqrt(p**2 + q**2)])
def test_a_root_sum_of_squares_in_celsius_is_not_taken_for_a_temperature_unnoticed(root_sum):
    spread = root_sum(t(3, "p"), t(4, "q"))
    assert evaluate(spread.to("K"))[1] == ["celsius_sum"]
    for sound, kelvins in [(spread.to("delta_degC"), 5), (t(20) + spread, 298.15)]:
        estimate, warned = evaluate(sound.to("K"))
        assert (estimate.value, warned) == (pytest.approx(kelvins), [])


@pytest.mark.parametrize(
    "scale", [lambda a, b, span: (b - a) / a * span, lambda a, b, span: span * (b - a) / a]
)
def test_the_temperature_rise_of_a_winding_does_not_gain_273_kelvins_unnoticed(scale):
    cold, hot, t1, t2 = x(10, 0.01, "ohm", "R1"), x(12, 0.01, "ohm", "R2"), t(20.5), t(22, "t2")
    span = c(234.5, "degC") + t1
    rise = scale(cold, hot, span) - (t2 - t1)
    assert evaluate(rise.to("K"))[1] == ["celsius_sum"]
    for sound, value in [
        (rise, 49.5),
        (rise.to("delta_degC").to("K"), 49.5),
        ((hot / cold * span - (c(234.5, "degC") + t2)).to("K"), 49.5),
        ((hot / cold * span - c(234.5, "degC")).to("degC"), 71.5),
        ((t1 + scale(cold, hot, span)).to("K"), 344.65),
        ((span / 2).to("K"), 400.65),
        (((c(250, "degC") + correction()) * x(1, 0.01, None, "gain")).to("K"), 523.15),
    ]:
        y, codes = evaluate(sound)
        assert (y.value, codes) == (pytest.approx(value), [])


def test_the_remedy_for_an_antenna_factor_gives_the_field_strength():
    voltage = x(40, 0.3, "dBuV", "V")
    with pytest.raises(bg.BayesGumError, match="antenna factor"):
        voltage + x(20, 0.4, "dB/m", "F")
    field = voltage - c(0, "dBµV") + x(20, 0.4, "dB", "F") + c(0, "dBµV/m")
    y, codes = evaluate(field.to("mV/m"))
    assert (y.value, y.u, codes) == (pytest.approx(1), pytest.approx(0.5 * math.log(10) / 20), [])
