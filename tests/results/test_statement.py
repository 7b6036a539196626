"""Expanded uncertainties against closed forms, and statements against the figures they round."""

import math
import re
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import bayesgum as bg
from bayesgum.results.estimate import GumEstimate
from support.checks import Z, quiet

TRIALS = 100_000
READINGS = [10.1, 9.9, 10.3, 10.0, 10.2]


def estimate(value, u, unit=None):
    return GumEstimate("y", (), unit, np.array([value]), np.array([u]), np.array([math.inf]))


def share_error(p):
    return math.sqrt(p * (1 - p) / TRIALS)


def test_gum_factor_is_students_t_for_each_element():
    x = bg.student_t("x", [1.0, 2.0, 3.0], [0.1, 0.2, 0.0], [4.7, 1e9, 3])
    y = bg.gum(bg.Model({"y": x}))["y"]
    k = [stats.t.ppf(0.995, 4), stats.norm.ppf(0.995), stats.norm.ppf(0.995)]
    np.testing.assert_allclose(y.expanded(0.99).k, k, rtol=1e-7)
    np.testing.assert_allclose(y.expanded(0.99).U, np.multiply(k, [0.1, 0.2, 0]), rtol=1e-7)
    held = [2 * stats.t.cdf(2, 4) - 1, 2 * stats.norm.cdf(2) - 1, 1]
    np.testing.assert_allclose(y.expanded(k=2).p, held, rtol=1e-7)


@pytest.mark.parametrize("keep_samples", [True, False])
@pytest.mark.parametrize("saved", [False, True])
def test_value_plus_minus_U_holds_p_of_a_skewed_distribution(keep_samples, saved, tmp_path):
    model = bg.Model({"y": bg.exponential("x", [1.0, 5.0])})
    result = bg.monte_carlo(model, trials=TRIALS, seed=1, keep_samples=keep_samples)
    if saved:
        result.save(tmp_path / "result.nc")
        result = bg.load(tmp_path / "result.nc")
    y, cdf = result["y"], stats.expon(scale=[1.0, 5.0]).cdf
    for found in (y.expanded(0.9), y.expanded(0.5), y.expanded(k=2)):
        held = cdf(y.value + found.U) - cdf(y.value - found.U)
        assert (np.abs(held - found.p) < Z * share_error(found.p[0])).all()
        np.testing.assert_allclose(found.U, found.k * y.u)


@pytest.mark.parametrize("keep_samples", [True, False])
def test_point_masses_are_covered_whole(keep_samples):
    model = bg.Model({"y": np.sign(bg.normal("x", 1, 1)), "exact": bg.constant(3.0)})
    result = quiet(bg.monte_carlo, model, trials=5000, seed=1, keep_samples=keep_samples)
    y = result["y"]  # It is 1 with probability 0.84, and otherwise −1.
    assert pytest.approx(1 - y.value) == y.expanded(0.8).U
    assert pytest.approx(1 + y.value) == y.expanded(0.9).U
    assert result["exact"].statement() == "(3 ± 0), k = 1.96"
    assert result["exact"].expanded(k=2).p == 1


def test_fitted_scale_is_expanded_by_chi_squared():
    seen = bg.observe(bg.unknown("mu", 10), READINGS, u=bg.unknown_scale("sigma"))
    sigma, s = bg.gum(bg.Model(observations=[seen]))["sigma"], np.std(READINGS, ddof=1)
    # The lower end of s ± U is below zero, so only the upper one counts.
    U = optimize.brentq(lambda U: stats.chi2.sf(4 * s**2 / (s + U) ** 2, 4) - 0.95, s, 10 * s)
    assert pytest.approx(U, rel=1e-7) == sigma.expanded().U


@pytest.mark.parametrize(
    ("value", "u", "unit", "options", "expected"),
    [
        (100.02147, 0.00035, "g", {"style": "concise"}, "100.02147(35) g"),  # GUM 7.2.2
        (100.02147, 0.00035, "g", {"style": "concise", "u_unit": "mg"}, "100.02147 g, u = 0.35 mg"),
        (100.02147, 0.00035, "g", {"k": 2.26}, "(100.02147 ± 0.00079) g, k = 2.26"),  # GUM 7.2.4
        (10.05762, 0.01047, "Ω", {"k": 1, "round_up": True}, "(10.058 ± 0.011) Ω, k = 1"),
        (1.23456, 0.04955, None, {"k": 2, "round_up": True}, "(1.23 ± 0.10), k = 2"),
        (1.0, 0.1, None, {"k": 3, "round_up": True}, "(1.00 ± 0.30), k = 3"),
        (-0.0004, 0.01, "V", {}, "(0.000 ± 0.020) V, k = 1.96"),
        (12345.0, 1234.0, "m", {"style": "concise"}, "12300(1200) m"),
        (1.2345e-9, 2.9e-12, "A", {"style": "concise"}, "1.2345(29)e-9 A"),
        (0.0, 2.9e-12, "A", {"style": "concise"}, "0.0(29)e-12 A"),
        (-10.0, 2e-5, "V", {"k": 2, "u_unit": "ppm"}, "-10.000000 V ± 4.0 ppm, k = 2"),
        (10.0, 2e-5, "V", {"k": 2, "u_unit": "uV/V"}, "10.000000 V ± 4.0 µV/V, k = 2"),
        (20.0, 0.004, "°C", {"k": 2, "u_unit": "mK"}, "20.0000 °C ± 8.0 mK, k = 2"),
        (50.0, 0.5, "%", {"k": 2, "relative": True}, "50.0 % ± 2.0 % of the value, k = 2"),
        (50.0, 0.005, "%", {"k": 2, "u_unit": "ppm"}, "50.000 % ± 100 ppm, k = 2"),
    ],
)
def test_wording(value, u, unit, options, expected):
    assert estimate(value, u, unit).statement(**options) == expected


def test_vector_and_matrix_give_lists():
    result = bg.gum(bg.Model({"y": bg.normal("x", [[1, 2]], [0.1, 0.02], unit="g")}))
    assert result["y"].statement(style="concise") == [["1.00(10) g", "2.000(20) g"]]


SIZES = st.builds(lambda x, n: x * 10.0**n, st.floats(1, 10), st.integers(-20, 20))


@settings(max_examples=200, derandomize=True, deadline=None)
@given(SIZES, st.floats(-1e9, 1e9), st.booleans())
def test_statement_parses_back_and_round_up_never_lowers_U(u, ratio, round_up):
    y = estimate(ratio * u, u, "g")
    plain = re.fullmatch(r"\((\S+) ± (\S+)\) g, k = 2", y.statement(k=2, round_up=round_up))
    concise = y.statement(style="concise", round_up=round_up)
    mantissa, digits, exponent = re.fullmatch(r"(\S+)\((\d+)\)(\S*) g", concise).groups()
    value = Decimal(mantissa + exponent)
    parsed = [
        (2 * u, *map(Decimal, plain.groups())),
        (u, value, Decimal(digits).scaleb(value.as_tuple().exponent)),
    ]
    for true, value, stated in parsed:
        digit = 10.0 ** (stated.adjusted() - 1)  # The second significant one.
        assert abs(float(value) - y.value) <= 0.5001 * digit
        if round_up:
            assert true * (1 - 1e-12) <= float(stated) <= true + digit
        else:
            assert abs(float(stated) - true) <= 0.5001 * digit


def test_u_that_does_not_exist_gives_no_coverage_factor():
    model = bg.Model({"y": bg.readings("x", [9.0, 10.0, 11.0]), "z": bg.normal("z", 0, 1)})
    result = quiet(bg.monte_carlo, model, trials=20_000, seed=1)
    assert result["y"].statement().endswith(", p = 95 %")
    assert ", k = " in result["z"].statement()
    with pytest.warns(bg.BayesGumWarning, match="too heavy for u to settle"):
        result["y"].statement(k=2)


def test_summary_and_export_gain_U_and_k_only_when_asked(tmp_path):
    result = bg.gum(bg.Model({"y": bg.readings("x", READINGS, unit="g")}))
    u = stats.sem(READINGS)
    assert list(result.summary())[-1] == "high"
    assert result.summary(expanded=True).loc["y", "k"] == pytest.approx(stats.t.ppf(0.975, 4))
    assert result.summary(k=2).loc["y", ["U", "k"]].tolist() == pytest.approx([2 * u, 2])
    for table, options in [(result, {"expanded": True}), (result.summary(expanded=True), {})]:
        bg.export(table, tmp_path / "y.md", **options)
        assert (tmp_path / "y.md").read_text().endswith("| 0.20 | 2.78 |\n")
    bg.export(result, tmp_path / "y.csv", k=3)
    assert (tmp_path / "y.csv").read_text().endswith(",3.0\n")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"k": k}, "Give a coverage factor above zero") for k in (0, -2, math.nan, "2", True)),
        ({"k": 0, "style": "concise"}, "Give a coverage factor above zero"),
        ({"p": 95}, "Give a probability"),
        ({"style": "consise"}, "Did you mean 'concise'"),
        ({"relative": True}, "y is 0, so it has no relative uncertainty"),
        ({"u_unit": "s"}, "u_unit is s, but the quantity is in g"),
        ({"u_unit": "mg", "relative": True}, "cannot be in mg"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(bg.BayesGumError, match=message):
        estimate(0.0, 1.0, "g").statement(**options)
