import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesgum as bg
from support.units import c, x


@pytest.mark.parametrize(
    ("make", "value", "u", "unit"),
    [
        (lambda: x(5, 0.1, "mg") + c(1, "g"), 1005, 0.1, "mg"),
        (lambda: x(5, 0.1, "mg").to("kg"), 5e-6, 1e-7, "kg"),
        (lambda: (c(5, "V") / x(20, 0.02, "mA")).to("ohm"), 250, 0.25, "Ω"),
        (lambda: (c(5, "V") * x(20, 0.02, "mA")).to("W"), 0.1, 1e-4, "W"),
        (lambda: c(200, "g") * (1 + x(1, 0.1, "%")), 202, 0.2, "g"),
        (lambda: c(10, "V") * (1 + x(5, 2, "ppm")), 10.00005, 2e-5, "V"),
        (lambda: x(5, 0.1, "mm") / c(1, "m") + 1, 1.005, 1e-4, None),
        (
            lambda: np.sin(x(10, 1, "deg")),
            math.sin(math.radians(10)),
            math.cos(math.radians(10)) * math.pi / 180,
            None,
        ),
        (lambda: x(10, 1, "deg").to("rad"), math.radians(10), math.radians(1), "rad"),
        (lambda: np.sqrt(x(4, 0.004, "m^2")), 2, 0.001, "m"),
        (lambda: x(0, 0.15, "degC"), 0, 0.15, "°C"),
        (lambda: x(0, 0.15, "°C").to("K"), 273.15, 0.15, "K"),
        (lambda: x(100, 0.5, "degC").to("degF"), 212, 0.9, "°F"),
        (lambda: (x(10, 0.1, "degC") - c(5, "degC")).to("K"), 5, 0.1, "K"),
        (lambda: x(20, 0.1, "degC") + x(0.5, 0, "delta_degC", "d"), 20.5, 0.1, "°C"),
        (lambda: c(100, "ohm") * (1 + c(0.004, "1/degC") * x(20, 0.1, "degC")), 108, 0.04, "Ω"),
        (lambda: c(1e-5, "1/K") * (x(23, 0.1, "degC") - c(20, "degC")) + 1, 1.00003, 1e-6, None),
        (lambda: bg.normal("x", 20, c(50, "mK"), unit="degC"), 20, 0.05, "°C"),
    ],
)
def test_units_become_the_right_factors(make, value, u, unit):
    result = bg.gum(bg.Model({"y": make()}))["y"]
    assert (result.value, result.u) == pytest.approx((value, u), rel=1e-9)
    assert (result.unit or "").replace("Ω", "Ω") == (unit or "")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: x(1, 1, "mg") + c(1, "m"), "mg"),
        (lambda: x(1, 1, "mg") + 1, "mg"),
        (lambda: np.exp(x(1, 1, "s")), "exp"),
        (lambda: x(1, 1, "mg").to("V"), "x: "),
        (lambda: x(1, 1, "furlongz"), "furlongz"),
        (lambda: c(8.314, "J/mol/K") * x(20, 0.1, "degC"), r'\.to\("K"\).*\.to\("delta_degC"\)'),
        (lambda: bg.observe(bg.unknown("m", unit="g"), [1, 2], u=1), 'unit="g"'),
    ],
)
def test_mismatched_or_ambiguous_units_are_refused(make, message):
    with pytest.raises(bg.BayesGumError, match=message):
        make()


LENGTHS = {"nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "m": 1, "km": 1e3, "inch": 0.0254}


@given(*[st.sampled_from(list(LENGTHS))] * 3)
def test_the_physical_result_is_the_same_in_any_units(first, second, third):
    a, b = (
        x(3 / LENGTHS[first], 0.001 / LENGTHS[first], first, "a"),
        x(4 / LENGTHS[second], 0, second, "b"),
    )
    result = bg.gum(
        bg.Model({"y": (np.hypot(a, b) * b / a + c(1 / LENGTHS[third], third)).to("m")})
    )["y"]
    assert (result.value, result.u) == pytest.approx((23 / 3, 0.001 * 64 / 45))


@pytest.mark.parametrize(
    "formula",
    [
        lambda n: n.to("1/min"),
        lambda n: n.to("Hz"),
        lambda n: (1 / n).to("s"),
        lambda n: (2 * np.pi * n).to("rad/s"),
        lambda n: (2 * np.pi * n * c(200, "N*m")).to("kW"),
        lambda n: (c(2, "1/s") * n).to("1/s^2"),
        lambda n: (n**2 * c(1, "m")).to("m/s^2"),
        lambda n: np.sin(2 * np.pi * n * c(1, "s")),
        lambda n: n + c(1, "1/min"),
    ],
)
@pytest.mark.parametrize("unit", ["rpm", "krpm", "rps", "revolution/min", "cycle/s"])
def test_a_turn_is_never_silently_one_or_two_pi(formula, unit):
    with pytest.raises(bg.BayesGumError, match="2π"):
        formula(x(1500, 1, unit))


def test_the_remedies_for_turns_and_hertz_work():
    speed = x(1500, 1, "rpm", "n")
    n = speed / c(1, "turn")
    formulas = {
        "P": (2 * np.pi * n * c(200, "Nm")).to("kW"),
        "period": (1 / n).to("s"),
        "f": n.to("Hz"),
        "rps": speed.to("rps"),
        "feed": (speed * c(2, "mm/turn")).to("m/min"),
        "omega": (2 * np.pi * x(50, 0.1, "Hz")).to("1/s").to("rad/s"),
        "phase": np.cos(2 * np.pi * n * c(20, "ms")),
    }
    result = bg.gum(bg.Model(formulas | {"phase": formulas["phase"] + n * c(0.01, "s")}))
    exact = [10 * math.pi, 0.04, 25, 25, 3, 100 * math.pi, -0.75]
    assert [result[name].value for name in formulas] == pytest.approx(exact)


@pytest.mark.parametrize(
    ("written", "meant", "factor"),
    [("kNm", "J", 1e3), ("mPas", "Pa*s", 1e-3), ("1/Vs", "1/Wb", 1), ("nm", "m", 1e-9)],
)
def test_products_written_without_a_sign(written, meant, factor):
    result = bg.gum(bg.Model({"y": x(1, 0.1, written).to(meant)}))
    assert result["y"].value == pytest.approx(factor)
