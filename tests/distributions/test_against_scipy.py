"""Every constructor's draws, density, quantiles and moments, against SciPy or a closed form."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import bayesgum as bg
from support.checks import Z, assert_moments, codes, quiet

CASES = {
    "normal": (bg.normal("x", 3, 2), stats.norm(3, 2)),
    "student_t": (bg.student_t("x", 3, 2, 7), stats.t(7, 3, 2)),
    "rectangular": (bg.rectangular("x", value=3, half_width=2), stats.uniform(1, 4)),
    "triangular": (bg.triangular("x", 1, 5, 2), stats.triang(0.25, 1, 4)),
    "right_triangle": (bg.triangular("x", 1, 5, 5), stats.triang(1, 1, 4)),
    "arcsine": (bg.arcsine("x", 1, 5), stats.arcsine(1, 4)),
    "trapezoidal": (bg.trapezoidal("x", 1, 5, 0.5), stats.trapezoid(0.25, 0.75, 1, 4)),
    "certificate_k": (bg.certificate("x", 3, 0.4, k=2), stats.norm(3, 0.2)),
    "certificate_p": (
        bg.certificate("x", 3, 0.4, p=0.95, dof=9),
        stats.t(9, 3, 0.4 / stats.t(9).ppf(0.975)),
    ),
    "readings": (bg.readings("x", [9, 10, 11, 10, 12, 8, 10]), stats.t(6, 10, math.sqrt(10 / 42))),
    "exponential": (bg.exponential("x", 2), stats.expon(scale=2)),
    "counts": (bg.counts("x", 4), stats.gamma(5)),
    "gamma": (bg.gamma("x", 3, 2), stats.gamma(3, scale=0.5)),
    "inverse_gamma": (bg.inverse_gamma("x", 8, 2), stats.invgamma(8, scale=2)),
    "lognormal": (
        bg.lognormal("x", 2, 1),
        stats.lognorm(math.sqrt(math.log(1.25)), scale=2 / math.sqrt(1.25)),
    ),
    "truncated_normal": (bg.truncated_normal("x", 1, 2, 0, 4), stats.truncnorm(-0.5, 1.5, 1, 2)),
    "far_tail": (bg.truncated_normal("x", 0, 1, 9), stats.truncnorm(9, np.inf)),
    "half_normal": (bg.half_normal("x", 2), stats.halfnorm(scale=2)),
    "half_cauchy": (bg.half_cauchy("x", 2), stats.halfcauchy(scale=2)),
    "half_student_t": (bg.half_student_t("x", 2, 1), stats.halfcauchy(scale=2)),
    "laplace": (bg.laplace("x", 3, 2), stats.laplace(3, math.sqrt(2))),
    "cauchy": (bg.cauchy("x", 3, 2), stats.cauchy(3, 2)),
    "beta": (bg.beta("x", 0.7, 3), stats.beta(0.7, 3)),
    "weibull": (bg.weibull("x", 1.5, 2), stats.weibull_min(1.5, scale=2)),
    "lognormal_by_median": (bg.lognormal("x", median=2, log_sd=0.4), stats.lognorm(0.4, scale=2)),
    "entropy_of_limits": (bg.max_entropy("x", 1, 5), stats.uniform(1, 4)),
    "entropy_of_a_mean": (
        bg.max_entropy("x", 0, 3, stats.truncexpon(3).mean()),
        stats.truncexpon(3),
    ),
    "entropy_of_two_moments": (
        bg.max_entropy("x", -1, 2, stats.truncnorm(-1, 2).mean(), stats.truncnorm(-1, 2).std()),
        stats.truncnorm(-1, 2),
    ),
    "from_scipy": (
        bg.from_scipy("x", stats.weibull_min(1.5, scale=2)),
        stats.weibull_min(1.5, scale=2),
    ),
}
LEVELS = np.array([0.001, 0.025, 0.3, 0.5, 0.8, 0.999])


@pytest.mark.parametrize("kind", CASES)
def test_density_quantiles_and_moments_match_scipy(kind):
    law, exact = CASES[kind][0].distribution, CASES[kind][1]
    x = exact.ppf(LEVELS)
    np.testing.assert_allclose(law.quantile(LEVELS), x, atol=2e-5 * np.ptp(x))
    np.testing.assert_allclose(law.cdf(x), LEVELS, atol=2e-5)
    np.testing.assert_allclose(law.log_density(x), exact.logpdf(x), atol=1e-5)
    if np.isfinite(exact.std()):
        np.testing.assert_allclose(law.moments(), (exact.mean(), exact.std()), rtol=1e-6)
    else:
        assert not np.isfinite(law.moments()[1])


@pytest.mark.parametrize("design", ["random", "lhs", "sobol"])
@pytest.mark.parametrize("kind", CASES)
def test_draws_pass_kolmogorovs_test(kind, design):
    item, exact = CASES[kind]
    result = quiet(bg.monte_carlo, bg.Model({"y": item}), trials=20_000, seed=1, design=design)
    assert stats.kstest(result["y"].samples, exact.cdf).pvalue > 1e-5


def test_inexact_limits_match_their_mixture_of_rectangles():
    law = (item := bg.curvilinear_trapezoid("x", -1, 1, 0.4)).distribution
    for x in (0.0, 0.7, 1.3):
        density = integrate.quad(lambda a: 1 / (2 * a) / 0.8, max(x, 0.6), 1.4)[0]
        below = integrate.quad(
            lambda a, x=x: min((x + a) / (2 * a), 1) / 0.8, 0.6, 1.4, points=[x]
        )[0]
        assert np.exp(law.log_density(np.array(x))) == pytest.approx(density)
        assert law.cdf(np.array(x)) == pytest.approx(below)
        assert law.quantile(np.array(below)) == pytest.approx(x, abs=1e-6)
    model = bg.Model({"y": item})
    assert_moments(
        bg.monte_carlo(model, trials=10**5, seed=1), "y", 0, math.sqrt(1 / 3 + 0.4**2 / 9)
    )
    assert (bg.gum(model)["y"].u, bg.gum(model)["y"].dof) == pytest.approx((3**-0.5, 3.125))


@given(st.floats(0.05, 0.95), st.floats(0.05, 0.9))
def test_maximum_entropy_has_the_stated_moments(mean, share):
    u = share * math.sqrt(mean * (1 - mean))
    x = bg.max_entropy("x", 0, 1, mean, u).distribution.quantile(
        (np.arange(200_000) + 0.5) / 200_000
    )
    assert (x.mean(), x.std()) == pytest.approx((mean, u), abs=2e-4)


def test_samples_and_discrete_distributions_keep_their_values():
    values = np.repeat([1.0, 2.0, 7.0], [50, 30, 20])
    model = bg.Model({"s": bg.from_samples("s", values), "k": bg.from_scipy("k", stats.poisson(3))})
    result = bg.monte_carlo(model, trials=10**5, seed=1)
    assert set(result["s"].samples) == {1, 2, 7}
    assert_moments(result, "s", values.mean(), values.std())
    assert_moments(result, "k", 3, math.sqrt(3))
    assert "few_samples" in codes(quiet(bg.gum, bg.Model({"y": bg.from_samples("s", [1, 2, 4])})))


def test_simultaneous_readings_are_the_multivariate_t_of_jcgm_102():
    data = np.random.default_rng(0).multivariate_normal([1, 2], [[1, 0.8], [0.8, 2]], 12)
    result = bg.monte_carlo(
        bg.Model(bg.joint_readings({"a": data[:, 0], "b": data[:, 1]})), trials=10**5, seed=1
    )
    scale = np.cov(data.T) * 11 / 10 / 12
    d = np.array([result["a"].samples, result["b"].samples]).T - data.mean(axis=0)
    assert (
        stats.kstest((d @ np.linalg.inv(scale) * d).sum(axis=1) / 2, stats.f(2, 10).cdf).pvalue
        > 1e-5
    )


PAIRS = {
    "rectangles": (lambda: bg.rectangular("a", 0, 1), lambda: bg.rectangular("b", 0, 1), 0.5),
    "skewed": (lambda: bg.exponential("a", 1), lambda: bg.arcsine("b", 0, 1), -0.6),
    "mixed": (lambda: bg.normal("a", 0, 1), lambda: bg.lognormal("b", 1, 0.5), 0.8),
}


@pytest.mark.parametrize("design", ["random", "lhs", "sobol"])
@pytest.mark.parametrize("kind", PAIRS)
def test_the_copula_achieves_pearsons_correlation_and_keeps_the_marginals(kind, design):
    a, b, r = PAIRS[kind][0](), PAIRS[kind][1](), PAIRS[kind][2]
    result = bg.monte_carlo(
        bg.Model({"a": a, "b": b}, correlations={(a, b): r}), trials=400_000, seed=1, design=design
    )
    assert abs(result.correlation().loc["a", "b"] - r) < Z / math.sqrt(400_000)
    assert stats.kstest(result["b"].samples, b.distribution.cdf).pvalue > 1e-5


def test_an_unreachable_correlation_is_refused_with_its_range():
    a, b = bg.exponential("a", 1), bg.exponential("b", 1)
    model = bg.Model({"y": a + b}, correlations={(a, b): -0.9})
    assert bg.gum(model)["y"].u == pytest.approx(math.sqrt(0.2))
    with pytest.raises(bg.BayesGumError, match=r"-0\.64"):  # 1 − π²/6
        bg.monte_carlo(model, trials=100)


def test_indefinite_correlations_are_refused_by_name_and_singular_ones_accepted():
    a, b, c = (bg.normal(name, 0, 1) for name in ("alpha", "beta", "gamma"))
    with pytest.raises(bg.BayesGumError, match="alpha, beta and gamma"):
        bg.Model({"y": a + b + c}, correlations=dict.fromkeys([(a, b), (a, c), (b, c)], -0.9))
    twins = bg.multivariate_normal(["p", "q"], [1, 2], [[1, 2], [2, 4]])
    model = bg.Model({"y": a + b, "z": 2 * twins["p"] - twins["q"]}, correlations={(a, b): -1})
    for result in (bg.gum(model), quiet(bg.monte_carlo, model, trials=1000, seed=1)):
        assert result["y"].u < 1e-7 and result["z"].u < 1e-7


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bg.normal("x", 1, -0.1), "x: u"),
        (lambda: bg.normal("x", math.nan, 1), "NaN"),
        (lambda: bg.normal("x", "1", 1), "not a real number"),
        (lambda: bg.normal("x", [1, 10**5000], 1), "too large for floating point"),
        (lambda: bg.normal("x", 1, half_width=1), "no parameter 'half_width'"),
        (lambda: bg.normal("x", [1, 2], [1, 2, 3]), "shape"),
        (lambda: bg.rectangular("x", 1.3, 1.1), "Swap them"),
        (lambda: bg.rectangular("x", 0, 1, half_width=1), "x: "),
        (lambda: bg.triangular("x", 0, 1, 2), "mode"),
        (lambda: bg.trapezoidal("x", 0, 1, 1.5), "beta"),
        (lambda: bg.student_t("x", 0, 1, 0), "dof"),
        (lambda: bg.certificate("x", 0, 1), "Give k or p"),
        (lambda: bg.certificate("x", 0, 1, k=3, p=0.95), "p and dof give 1.9599"),
        (lambda: bg.readings("x", [1.0]), "two or more"),
        (lambda: bg.counts("x", 2.5), "whole number"),
        (lambda: bg.max_entropy("x", 0, 1, 0.5, 0.6), "u below 0.5"),
        (lambda: bg.from_scipy("x", stats.gamma), "frozen"),
        (lambda: bg.unknown("x", start=2, high=1), "start"),
        (
            lambda: bg.multivariate_normal(["a", "b"], [0, 0], [[1, 2], [2, 1]]),
            "a and b: cov is indefinite",
        ),
        (lambda: bg.joint_readings({"a": [1, 2, 3], "b": [1, 2]}), "same number"),
    ],
)
def test_bad_parameters_are_refused_at_once(make, message):
    with pytest.raises(bg.BayesGumError, match=message):
        make()


@pytest.mark.parametrize("sigma", [1e7, 1e9, 1e17, 1e308])
def test_a_normal_cut_to_a_tiny_part_of_its_width_is_rectangular(sigma):
    x = bg.truncated_normal("x", 5, sigma, -1, 1)
    model = bg.Model({"y": x})
    assert bg.gum(model)["y"].u == pytest.approx(3**-0.5)
    assert x.distribution.cdf(np.array([0.5])) == pytest.approx(0.75)
    assert x.distribution.log_density(np.array([0.5])) == pytest.approx(math.log(0.5))
    assert_moments(bg.monte_carlo(model, trials=10**5, seed=1), "y", 0, 3**-0.5)
    read = bg.Model({"y": x}, observations=[bg.observe(x, 0.8, u=0.3)])
    exact = stats.truncnorm(-6, 2 / 3, 0.8, 0.3)
    assert_moments(bg.posterior(read, draws=4000, seed=1), "y", exact.mean(), exact.std())


def test_a_normal_cut_off_beyond_the_reach_of_floating_point_is_refused():
    with pytest.raises(bg.BayesGumError, match=r"x: mu .* outside the limits"):
        bg.truncated_normal("x", 1e16, 1, -1, 1)
