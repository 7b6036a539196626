"""Fits with mirror solutions, large offsets, zeros in the data, few readings and hard limits."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special

import bayesgum as bg
from support import problems
from support.checks import assert_moments, codes, quiet

X = np.arange(1, 7) / 2
Y = np.array([1.047, 2.012, 3.095, 4.061, 5.118, 6.073])


def fitted(*observations, method=bg.gum, **options):
    return quiet(method, bg.Model(observations=list(observations)), **options)


def sampled(*observations):
    return fitted(*observations, method=bg.monte_carlo, trials=1000, seed=1)


@pytest.mark.parametrize("normalised", [False, True])
@pytest.mark.parametrize("width", [10, 20, 40])
def test_a_peak_keeps_the_signs_of_its_starts(width, normalised):
    def peak(x, base, size, centre, w):
        return base + size / (w if normalised else 1) * np.exp(-0.5 * ((x - centre) / w) ** 2)

    x = np.linspace(500, 600, 101)
    y = peak(x, 1, 5, 571, 1.5) + np.random.default_rng(0).normal(0, 0.1, 101)
    starts = {"base": 1, "size": 4, "centre": 571, "w": width}
    unknowns = [bg.unknown(name, start) for name, start in starts.items()]
    result = fitted(bg.observe(peak(x, *unknowns), y, u=0.1))
    expected = optimize.curve_fit(peak, x, y, [1, 5, 571, 1.5])[0]
    assert [result[name].value for name in starts] == pytest.approx(expected, rel=1e-5)


def test_a_sign_that_the_readings_decide_is_kept():
    a, k = bg.unknown("a", 1), bg.unknown("k", 1)
    result = fitted(bg.observe(a * np.exp(k * X), -2 * np.exp(-0.5 * X), u=0.01))
    assert (result["a"].value, result["k"].value) == pytest.approx((-2, -0.5))


SECONDS = np.arange(8) * 600.0
LOG = np.array([5.002, 5.288, 5.601, 5.908, 6.242, 6.581, 6.927, 7.302])


@pytest.mark.slow
@settings(max_examples=20)
@given(st.integers(0, 12), st.sampled_from([-1.7, 1.7]), st.integers(1, 3))
def test_inverse_prediction_does_not_depend_on_an_offset_in_x(decades, factor, degree):
    offset = round(factor * 10**decades)
    coefficients, covariance = np.polyfit(SECONDS, LOG, degree, cov=True)
    curve = np.poly1d(coefficients)
    root = optimize.brentq(curve - 6, 0, 4200)
    powers = root ** np.arange(degree, -1, -1)
    variance = np.sum((LOG - curve(SECONDS)) ** 2) / (7 - degree)
    u = np.sqrt(powers @ covariance @ powers + variance) / curve.deriv()(root)
    result = bg.gum(bg.calibration(offset + SECONDS, LOG, degree=degree, new=[6.0]))
    assert result["x0"].value - offset == pytest.approx(root, abs=1e-3 * u)
    assert result["x0"].u == pytest.approx(u, rel=1e-3)
    assert result[f"b{degree}"].value == pytest.approx(coefficients[0], rel=1e-4)


def test_a_centred_polynomial_reports_the_coefficients_about_zero():
    x = 1.7e9 + SECONDS
    model = bg.calibration(x, LOG, degree=2, u=0.005, new=[6.0], x_unit="s", y_unit="V")
    result = bg.gum(model)
    expected = np.polynomial.Polynomial.fit(x, LOG, 2).convert().coef
    assert [result[f"b{k}"].value for k in range(3)] == pytest.approx(expected, rel=1e-8)
    assert result["b1"].unit == "V/s"
    draws = bg.monte_carlo(model, trials=2000, seed=1)
    assert_moments(draws, "x0", result["x0"].value, result["x0"].u)
    assert list(bg.gum(bg.calibration(X, Y, degree=2, u=0.03))) == ["b0", "b1", "b2"]


@pytest.mark.parametrize(
    "curve",
    [
        lambda x, top, K, n: top / (1 + (K / x) ** n),
        lambda x, top, K, n: top / (1 + (x / K) ** -n),
        lambda x, top, K, n: top / (1 + np.exp(n * (np.log(K) - np.log(x)))),
        lambda x, top, K, n: top * special.expit(n * np.log(x / K)),
        lambda x, top, K, n: top * np.exp(-((K / x) ** n)),
        lambda x, top, K, n: top * (1 - np.tanh((K / x) ** n)),
        lambda x, top, K, n: top * x**n / (K**n + x**n),
    ],
)
def test_a_blank_standard_does_not_spoil_the_derivatives(curve):
    x, y = np.array([0, 1, 3, 10, 30, 100, 300.0]), [0.01, 0.06, 0.21, 0.62, 1.24, 1.76, 1.93]
    with np.errstate(all="ignore"):
        values, covariance = optimize.curve_fit(curve, x, y, [2, 20, 1], [0.02] * 7, True)
    start = {"top": 2, "K": 20, "n": 1}
    result = quiet(bg.gum, bg.calibration(x, y, u=0.02, curve=curve, start=start))
    assert [result[name].value for name in start] == pytest.approx(values, rel=1e-4)
    assert [result[name].u for name in start] == pytest.approx(np.diag(covariance) ** 0.5, rel=1e-3)


@pytest.mark.parametrize(("y", "gain"), [(Y, 1), (Y, 1e-9), (Y, 1e9), (2 * X, 1)])
def test_errors_in_x_that_explain_all_the_scatter_give_the_regression_of_x_on_y(y, gain):
    result = quiet(bg.gum, bg.calibration(X, gain * y, u_x=0.05))
    slope = np.polyfit(y, X, 1)[0]
    u = 0.05 / np.linalg.norm(y - y.mean()) / slope**2
    assert (result["b1"].value, result["b1"].u) == pytest.approx((gain / slope, gain * u), rel=1e-4)
    assert result["sigma"].value == 0 and codes(result) == {"exact_fit"}


@pytest.mark.parametrize("u_x", [0.005, pytest.param(0.01488, marks=pytest.mark.slow)])
def test_scatter_beyond_the_errors_in_x_is_left_to_sigma(u_x):
    result = quiet(bg.gum, bg.calibration(X, Y, u_x=u_x))
    slope, intercept = result["b1"].value, result["b0"].value
    total = np.sum((Y - intercept - slope * X) ** 2) / 4
    assert result["sigma"].value ** 2 + (slope * u_x) ** 2 == pytest.approx(total, rel=1e-3)


def test_monte_carlo_refits_where_errors_in_x_explain_all_the_scatter():
    model = bg.calibration(X, Y, u_x=0.05)
    result, draws = quiet(bg.gum, model), quiet(bg.monte_carlo, model, trials=500, seed=1)
    assert_moments(draws, "b1", result["b1"].value, result["b1"].u)


def groups(values, shared=False):
    mu, sigma = bg.unknown("mu", 0), bg.unknown_scale("sigma", shape=() if shared else len(values))
    return bg.observe(mu, values, u=sigma if shared else sigma[:, None])


def test_weights_from_few_readings_are_warned_of():
    few = np.random.default_rng(0).normal(size=(4, 3))
    assert "uncertain_weights" in codes(fitted(groups(few))) & codes(sampled(groups(few)))
    few[0] *= 0.05  # One group now has nearly all the weight, by what may be chance.
    assert "uncertain_weights" in codes(fitted(groups(few)))
    assert not fitted(groups(few, shared=True)).warnings
    assert not fitted(groups(np.random.default_rng(0).normal(size=(4, 30)))).warnings


def test_scales_that_do_not_compete_raise_no_warning():
    mu, sigma = bg.unknown("mu", 0, shape=4), bg.unknown_scale("sigma", shape=4)
    values = np.random.default_rng(0).normal(size=(3, 4))
    assert not fitted(bg.observe(mu, values, u=sigma)).warnings


@pytest.mark.parametrize("evaluate", [fitted, sampled])
def test_hard_limits_that_least_squares_ignores_are_warned_of(evaluate):
    k, mu = bg.rectangular("k", 0, 1), bg.unknown("mu")
    rounded = {"noise": "rectangular", "half_width": 0.5}
    for observation in (
        bg.observe(k, 1.2, u=0.2),
        bg.observe(2 * k, 0.02, u=0.1),
        bg.observe(bg.exponential("e", 1), -0.3, u=0.2),
        bg.observe(mu, [1, 1.3, 1.9, 1.5], **rounded),
    ):
        assert "crosses_bound" in codes(evaluate(observation))
    for observation in (
        bg.observe(k, 0.6, u=0.1),
        bg.observe(k, 0.6, u=10),
        bg.observe(mu, 1.3, **rounded),
        bg.observe(mu + k, 1.3, u=0.1),
    ):
        assert not evaluate(observation).warnings


def test_the_limits_of_correlated_inputs_are_checked_too():
    a, b = bg.rectangular("a", 0, 1), bg.rectangular("b", 0, 1)
    model = bg.Model({"a": a}, observations=bg.observe(b, 1.2, u=0.2), correlations={(a, b): 0.1})
    (warning,) = quiet(bg.gum, model).warnings
    assert warning.code == "crosses_bound" and "move b up" in warning.message
    assert "crosses_bound" not in codes(quiet(bg.gum, problems.example("mass_observed")))
