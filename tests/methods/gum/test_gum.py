import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import bayesgum as bg
from support import problems
from support.checks import assert_interval, assert_moments, codes, quiet


def of(y, method=bg.gum, correlations=None, **options):
    return quiet(method, bg.Model({"y": y}, correlations=correlations), **options)


def test_four_readings_are_a_t_in_both_methods():
    half = stats.t(3).ppf(0.975) / math.sqrt(6)
    for result in (
        of(x := bg.readings("x", [9, 10, 11, 10])),
        of(x, bg.monte_carlo, trials=10**6, seed=1),
    ):
        assert_interval(result, "y", 10 - half, 10 + half)


def test_readings_are_not_counted_twice_beside_a_correlation():
    a, b = bg.normal("a", 0, 0.5), bg.normal("b", 0, 0.5)
    y = bg.readings("x", [9.9, 10, 10.1, 10.05, 9.95]) + a + b
    assert of(y, correlations={(a, b): 1})["y"].u == pytest.approx(math.sqrt(1.00125))
    assert_moments(
        of(y, bg.monte_carlo, {(a, b): 1}, trials=10**6, seed=1), "y", 10, math.sqrt(1.0025)
    )


def test_a_square_at_zero_warns_and_second_order_mends_it():
    y = bg.normal("x", 0, 10) ** 2
    with pytest.warns(bg.BayesGumWarning, match=r"range of x\b.*nonlinear"):
        assert bg.gum(bg.Model({"y": y}))["y"].u == 0
    assert of(y, order=2)["y"].u == pytest.approx(100 * math.sqrt(2))


@given(st.floats(-3, 3), st.floats(-3, 3), st.floats(-0.95, 0.95))
def test_second_order_is_exact_for_a_product_of_correlated_gaussians(m, n, r):
    a, b = bg.normal("a", m, 0.5), bg.normal("b", n, 2)
    variance = 4 * m**2 + 0.25 * n**2 + 2 * m * n * r + 1 + r**2
    assert of(a * b, correlations={(a, b): r}, order=2)["y"].u == pytest.approx(math.sqrt(variance))


def test_second_order_has_the_third_derivative_of_gum_5_1_2():
    assert of(np.exp(bg.normal("x", 0, 0.2)), order=2)["y"].u ** 2 == pytest.approx(
        0.04 + 1.5 * 0.04**2
    )


def test_a_missing_derivative_points_to_monte_carlo():
    model = bg.Model({"y": np.sqrt(bg.normal("a", 0, 1) ** 2 + bg.normal("b", 0, 1) ** 2)})
    with pytest.raises(bg.BayesGumError, match=r"derivative.*monte_carlo"):
        bg.gum(model)
    assert_moments(
        bg.monte_carlo(model, trials=10**5, seed=1),
        "y",
        stats.rayleigh.mean(),
        stats.rayleigh.std(),
    )


def test_an_exact_zero_annuls_what_is_undefined():
    x = bg.normal("x", 2, 0.1)
    for y in (
        0**x,
        0 * np.sqrt(x - 2),
        np.sqrt(x * np.array([0.0]))[0],
        bg.normal("zero", 0, 0) ** x,
    ):
        assert (of(y)["y"].value, of(y)["y"].u) == (0, 0)


def test_welch_satterthwaite_matches_gum_g_4_1():
    a, b, c = (
        bg.student_t(n, 1, u, dof)
        for n, u, dof in zip("abc", (0.0025, 0.0057, 0.0082), (9, 4, 14), strict=True)
    )
    y = of(a * b * c)["y"]
    assert (round(y.dof, 1), round(100 * y.u, 2)) == (19.0, 1.03)
    assert "welch_satterthwaite" in codes(of(a + b, correlations={(a, b): 0.5}))
    assert of(a, moments=True)["y"].u == pytest.approx(0.0025 * math.sqrt(9 / 7))


def test_simultaneous_readings_are_one_group():
    a, b = np.array([1.0, 2, 4, 3, 7, 2]), np.array([2.0, 2, 5, 5, 6, 1])
    x = bg.joint_readings({"a": a, "b": b})
    y = of(x["a"] - x["b"])["y"]
    assert (y.u, y.dof) == pytest.approx((stats.sem(a - b), 5))


def test_drifting_and_identical_readings_are_warned_of():
    assert "autocorrelation" in codes(of(bg.readings("x", np.sin(np.arange(50) / 5))))
    assert "identical_readings" in codes(of(bg.readings("x", [1, 1, 1])))
    assert not of(bg.readings("x", np.random.default_rng(0).normal(size=50))).warnings


def test_bounds_for_any_distribution_match_npl_4_11():
    y = of(bg.normal("x", 0, 1))["y"]
    assert (y.interval(kind="chebyshev")[1], y.interval(kind="gauss")[1]) == pytest.approx(
        (4.472, 2.981), abs=5e-4
    )


def test_a_fit_warns_where_it_ignores_a_bound_and_refuses_counts():
    c = bg.unknown("c", low=0)
    assert "crosses_bound" in codes(quiet(bg.gum, bg.Model(observations=bg.observe(c, 1, u=1))))
    for method in (bg.gum, bg.monte_carlo):
        with pytest.raises(bg.NotApplicableError, match="posterior"):
            method(bg.Model(observations=bg.observe(c, [3, 4], noise="poisson")))


def test_held_inputs_propagate_through_the_whole_of_npl_9_30():
    t, y = np.arange(4.0), np.array([1.05, 0.43, 0.17, 0.07])

    def estimate(k):
        return y @ np.exp(-k * t) / np.exp(-2 * k * t).sum()

    model = bg.Model(
        observations=bg.observe(bg.unknown("a") * np.exp(-bg.normal("k", 1, 0.1) * t), y, u=0.002)
    )
    exact = math.hypot(
        (estimate(1.0001) - estimate(0.9999)) / 0.002, 0.002 / np.linalg.norm(np.exp(-t))
    )
    assert quiet(bg.gum, model, adjust=False)["a"].u == pytest.approx(exact, rel=1e-6)


def test_an_ellipsoid_heeds_few_degrees_of_freedom_in_a_narrow_direction():
    c, t = bg.normal("c", 0, 10), bg.student_t("t", 0, 1, 3)
    k = bg.gum(bg.Model({"a": c + t, "b": c - t})).region().k
    covered = integrate.quad(lambda z: stats.norm.pdf(z) * stats.f(1, 3).cdf(k**2 - z**2), -k, k)[0]
    assert covered == pytest.approx(0.95, abs=5e-4)


def test_unrelated_simultaneous_readings_leave_a_fits_ellipsoid_alone():
    joint = bg.joint_readings({"p": [1, 2, 4, 3], "q": [2, 2, 5, 7]})
    result = bg.gum(bg.Model(joint, observations=problems.line().observations))
    assert result.region(["a", "b"]).k == pytest.approx(math.sqrt(2 * stats.f(2, 4).ppf(0.95)))


def test_a_sensitivity_of_rounding_error_gives_no_degrees_of_freedom():
    t = np.arange(1.0, 9)
    gain = bg.rectangular("gain", 0.9, 1.1)
    y = 5 * -np.expm1(-t / 3) + 0.01 * (-1) ** t
    prediction = gain * bg.unknown("A", 4) * -np.expm1(-t / bg.unknown("tau", 2))
    model = problems.observed(bg.observe(prediction, y, u=bg.unknown_scale("s")))
    assert quiet(bg.gum, model)["gain"].dof == np.inf


def test_the_second_order_expectation_of_a_product_adds_the_covariance(tmp_path):
    a, b = bg.normal("a", 2, 0.3), bg.normal("b", 5, 0.4)
    model = bg.Model({"y": np.stack([a * b, a + b])}, correlations={(a, b): 0.5})
    bg.gum(model, order=2).save(tmp_path / "y.nc")
    y = bg.load(tmp_path / "y.nc")["y"]
    assert (y.value, y.expectation) == (pytest.approx([10, 7]), pytest.approx([10.06, 7]))
    assert bg.gum(model)["y[0]"].expectation == 10


def test_sensitivities_are_by_the_stated_inputs_in_their_own_units():
    r, angle = bg.normal("r", 2, 0.01, unit="m"), bg.normal("angle", 60, 0.1, unit="deg")
    exact = bg.normal("exact", 3, 0)
    root = bg.solve(lambda y: y**2 - exact, start=1)
    model = bg.Model(
        {"x": (r * np.cos(angle)).to("mm"), "root": root}, correlations={(r, angle): 1}
    )
    matrix = bg.gum(model, order=2).sensitivities()
    expected = [[500, -2000 * np.sin(np.pi / 3) * np.pi / 180, 0], [0, 0, 0.5 / 3**0.5]]
    assert matrix.values == pytest.approx(np.array(expected))
    assert matrix.sel(output="x", input="r").input_unit == "m"
    with pytest.raises(bg.NotApplicableError, match="Use budget"):
        bg.gum(bg.Model(observations=[bg.observe(bg.unknown("m"), 1, u=1)])).sensitivities()


def test_a_bend_in_correlated_inputs_is_blamed_on_their_group():
    v = bg.multivariate_normal("v", [1, 2], cov=[[1, 0.5], [0.5, 1]])
    with pytest.warns(bg.BayesGumWarning, match=r"over the range of v\. Use"):
        bg.gum(v[0] ** 2 * v[1])


@pytest.mark.parametrize("shape", [(), 3, 2000])
def test_correlated_inputs_with_few_degrees_of_freedom_warn_only_where_they_matter(shape):
    a, b = bg.student_t("a", 0, 1, 12, shape=shape), bg.normal("b", 0, 1, shape=shape)
    minor = of(a + b + bg.normal("c", 0, 8), correlations={(a, b): 0.4})
    assert not minor.warnings
    np.testing.assert_allclose(minor["y"].interval()[1], 1.96 * math.sqrt(66.8), rtol=1e-3)
    [warning] = of(a + b + bg.normal("c", 0, 2), correlations={(a, b): 0.4}).warnings
    assert "a and b are correlated, and a has finite degrees" in warning.message


@pytest.mark.parametrize("r", [0.999, 1])
def test_correlated_contributions_that_cancel_still_warn_of_their_degrees_of_freedom(r):
    a, b = bg.student_t("a", 0, 10, 4), bg.normal("b", 0, 10)
    y = a - b + bg.normal("c", 0, 3)
    assert codes(of(y, correlations={(a, b): r})) == {"welch_satterthwaite"}


@pytest.mark.parametrize("corner", [abs, lambda z: np.maximum(z, 0), lambda z: z * (z > 0)])
def test_a_corner_at_the_estimates_warns_only_where_it_matters(corner):
    a = bg.normal("a", 10, 1)
    minor = of(a + corner(bg.normal("z", 0, 0.01)))
    assert (minor["y"].u, codes(minor)) == (pytest.approx(1, rel=1e-4), set())
    assert codes(of(a + corner(bg.normal("z", 0, 1)))) == {"no_derivative", "nonlinear"}


def test_second_order_is_not_offered_where_the_model_is_undefined_within_range():
    [warning] = of(np.arccos(bg.normal("x", 0.995, 0.004))).warnings
    assert warning.code == "nonlinear" and "order=2" not in warning.message
