"""`gum` by maximum likelihood, and least squares on logarithms, against closed forms and SciPy."""

import numpy as np
import pytest
from scipy import special, stats

import bayesgum as bg
from bayesgum.methods.posterior.density.problem import Problem
from bayesgum.methods.posterior.exploration.escapes import refuse_unconfined
from bayesgum.methods.posterior.exploration.identification import find_unidentified
from support.checks import codes, quiet


def fit(*observations, outputs=None, **options):
    return quiet(bg.gum, bg.Model(outputs, observations=list(observations)), **options)


def test_a_proportion_has_the_binomial_standard_error():
    result = fit(bg.observe(bg.unknown("p"), [30, 40], noise="binomial", trials=100))
    assert result["p"].value == pytest.approx(0.35, 1e-7)
    assert result["p"].u == pytest.approx(np.sqrt(0.35 * 0.65 / 200), 1e-7)
    assert not result.warnings and result["p"].dof == np.inf


@pytest.mark.parametrize("offset", [0, 1000])
def test_a_logistic_fit_of_two_groups_gives_woolfs_log_odds_ratio(offset):
    p = special.expit(bg.unknown("a") + bg.unknown("b") * (offset + np.array([0, 1])))
    result = fit(bg.observe(p, [20, 45], noise="binomial", trials=[80, 70]))
    assert result["b"].value == pytest.approx(np.log(45 / 25 * 60 / 20), 1e-6)
    assert result["b"].u == pytest.approx(np.sqrt(1 / 20 + 1 / 60 + 1 / 45 + 1 / 25), 1e-6)


def exponential_lifetimes(mean, size=1.0):
    hours = np.minimum(np.random.default_rng(1).exponential(1000, 80), 1500)
    kinds = np.where(hours < 1500, "none", "right")
    observation = bg.observe(mean, hours * size, noise="weibull", alpha=1, censored=kinds)
    return observation, hours.sum() * size, np.sum(hours < 1500)


@pytest.mark.parametrize("size", [1e-12, 1e9])
def test_censored_exponential_lifetimes_give_the_total_time_over_the_failures(size):
    observation, total, failures = exponential_lifetimes(bg.unknown("mean"), size)
    result = fit(observation)
    assert result["mean"].value == pytest.approx(total / failures, 1e-6)
    assert result["mean"].u == pytest.approx(total / failures**1.5, 1e-6)


@pytest.mark.parametrize("adjust", [True, False])
def test_a_measured_factor_adds_its_relative_uncertainty_and_has_its_row_in_the_budget(adjust):
    mean, clock = bg.unknown("mean"), bg.normal("clock", 1, 0.05)
    observation, total, failures = exponential_lifetimes(mean * clock)
    result = fit(observation, adjust=adjust)
    assert result["mean"].u == pytest.approx(
        total / failures * np.sqrt(1 / failures + 0.05**2), 1e-6
    )
    row = bg.budget(result.model, "mean").loc["clock"]
    assert row["sensitivity"] == pytest.approx(-total / failures, 1e-6)


def test_a_censored_weibull_fit_matches_scipys():
    hours = np.minimum(800 * np.random.default_rng(2).weibull(2.5, 40), 900)
    life, shape = bg.unknown("life"), bg.unknown_scale("shape")
    kinds = np.where(hours < 900, "none", "right")
    result = fit(bg.observe(life, hours, noise="weibull", alpha=shape, censored=kinds))
    data = stats.CensoredData.right_censored(hours, hours == 900)
    alpha, _, scale = stats.weibull_min.fit(data, floc=0)
    assert [result["life"].value, result["shape"].value] == pytest.approx([scale, alpha], 1e-4)
    assert result["life"].dof == pytest.approx(np.sum(hours < 900) - 1)


@pytest.mark.slow
def test_finely_rounded_readings_give_the_normal_maximum_and_warn_that_they_are_few():
    y = 1e5 + np.array([1.2, 2.9, 4.1, 3.3]) * 1e-3
    result = fit(bg.observe(bg.unknown("m"), y, u=bg.unknown_scale("s"), resolution=2.0**-25))
    assert result["m"].value == pytest.approx(y.mean(), abs=1e-8)
    assert [result["s"].value, result["m"].u] == pytest.approx([y.std(), y.std() / 2], 1e-5)
    assert "uncertain_weights" in codes(result)


def test_few_events_warn_that_the_likelihood_is_not_normal():
    assert "nonlinear" in codes(fit(bg.observe(bg.unknown("p"), 1, noise="binomial", trials=50)))


def test_overdispersed_counts_warn_of_a_poor_fit():
    observation = bg.observe(bg.unknown("p"), [10, 60, 25, 80], noise="binomial", trials=100)
    assert codes(fit(observation)) == {"poor_fit"}


def test_lognormal_readings_are_least_squares_on_their_logarithms():
    y = np.array([1.2, 3.4, 0.7, 2.2, 5.1])
    observation = bg.observe(
        np.exp(bg.unknown("mu")), y, noise="lognormal", log_sd=bg.unknown_scale("s")
    )
    model, logs = bg.Model(observations=observation), np.log(y)
    mu = bg.gum(model)["mu"]
    assert [mu.value, mu.u, mu.dof] == pytest.approx([logs.mean(), stats.sem(logs), 4])
    drawn = quiet(bg.monte_carlo, model, trials=20_000, seed=1)["mu"]
    # The standard error of these quantiles of t is 0.044 scales.
    expected = stats.t(4, logs.mean(), stats.sem(logs)).interval(0.95)
    np.testing.assert_allclose(drawn.interval(0.95), expected, atol=4.5 * 0.044 * mu.u)


def separated(successes=(0, 0, 0, 2, 2, 2)):
    p = special.expit(bg.unknown("a") + bg.unknown("b") * np.arange(6.0))
    return bg.observe(p, successes, noise="binomial", trials=2)


def all_censored():
    return bg.observe(bg.unknown("m"), [1, 1, 2], u=1, censored="left")


@pytest.mark.parametrize(
    "make",
    [
        separated,
        all_censored,
        lambda: bg.observe(bg.unknown("p", low=0, high=1), 0, noise="binomial", trials=20),
        lambda: bg.observe(bg.unknown("a") + bg.unknown("b"), [2, 3], noise="weibull", alpha=2),
    ],
)
def test_a_likelihood_without_a_maximum_is_refused(make):
    with pytest.raises(bg.NotApplicableError, match=r"no maximum.*use posterior"):
        fit(make())


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (all_censored, "censored"),
        pytest.param(separated, "separates", marks=pytest.mark.slow),
    ],
)
def test_the_posterior_of_such_readings_is_refused_as_improper(make, cause):
    with pytest.raises(bg.BayesGumError, match=f"improper.*{cause}.*proper prior"):
        bg.posterior(bg.Model(observations=make()), seed=1)


def test_a_ray_on_which_successes_and_failures_meet_in_one_group_is_refused_too():
    problem = Problem(bg.Model(observations=separated([0, 0, 1, 2, 2, 2])))
    near, far = (
        find_unidentified(problem, problem.improper, size * np.array([[-2.0], [1.0]]))
        for size in (1, 1e12)
    )
    refuse_unconfined(problem, [], near)
    with pytest.raises(bg.BayesGumError, match=r"a and b.*separates"):
        refuse_unconfined(problem, [], far)


def test_what_has_no_standard_fit_points_to_the_posterior():
    m = bg.unknown("m")
    with pytest.raises(bg.NotApplicableError, match=r"corners.*Use posterior"):
        fit(bg.observe(m, [1, 2, "<1"], noise="laplace", u=1))
    with pytest.raises(bg.NotApplicableError, match=r"censored normal noise.*Use posterior"):
        bg.monte_carlo(bg.Model(observations=bg.observe(m, [1, 2, "<1"], u=1)))
