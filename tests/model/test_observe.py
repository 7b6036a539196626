"""The arguments of `observe` and `likelihood`: units, gaps, cells with signs, and bad input."""

import numpy as np
import pandas as pd
import pint
import pytest
from scipy import stats

import bayesgum as bg
from bayesgum.engine.estimates import at_estimates
from bayesgum.reporting.model_text import describe_observation
from bayesgum.reporting.report.inputs import _list_data
from support.contracts import saved_and_loaded

Q = pint.get_application_registry().Quantity


def log_likelihood(observation):
    return at_estimates([observation.log_likelihood()])[0]


def test_limits_and_steps_are_converted_as_temperatures_and_as_intervals():
    observation = bg.observe(
        bg.normal("t", 293.15, 1, unit="K"),
        [19, 21],
        u=2,
        unit="degC",
        censored=["none", "interval"],
        high=Q([np.nan, 296.15], "K"),
        resolution=Q(500, "mK"),
        truncated=(bg.constant(50, "degF"), None),
    )
    cdf = stats.norm(20, 2).cdf
    expected = np.array([cdf(19.25) - cdf(18.75), cdf(23) - cdf(21)]) / (1 - cdf(10))
    np.testing.assert_allclose(np.exp(log_likelihood(observation)), expected)


def test_a_probability_in_per_cent_is_converted():
    observation = bg.observe(bg.normal("p", 30, 1, unit="%"), [True, False], noise="binomial")
    np.testing.assert_allclose(np.exp(log_likelihood(observation)), [0.3, 0.7])


@pytest.mark.parametrize("kind", [list, np.array, pd.Series])
def test_cells_with_signs_are_censored(kind):
    observation = bg.observe(bg.normal("m", 1, 1), kind(["<0.5", "1.5", "> 2e0"]), u=1)
    expected = [stats.norm.logcdf(-0.5), stats.norm.logpdf(0.5), stats.norm.logsf(1)]
    np.testing.assert_allclose(log_likelihood(observation), expected)


def test_a_sign_says_whether_a_count_may_equal_its_limit():
    observation = bg.observe(bg.normal("m", 4, 1), ["<3", "≤3", ">3", ">=3"], noise="poisson")
    counts = stats.poisson(4)
    expected = [*counts.logcdf([2, 3]), *counts.logsf([3, 2])]
    np.testing.assert_allclose(log_likelihood(observation), expected)


def test_a_positive_reading_that_was_rounded_to_zero_is_below_half_a_step():
    observation = bg.observe(bg.normal("m", 1, 1), [0], noise="lognormal", log_sd=2, resolution=0.1)
    assert log_likelihood(observation) == pytest.approx(stats.lognorm(2).logcdf(0.05))


@pytest.mark.parametrize(
    "values",
    [
        [1.0, np.nan, 4.0],
        [1.0, None, 4.0],
        np.ma.array([1.0, 99, 4.0], mask=[0, 1, 0]),
        pd.Series([1, None, 4], dtype="Int64"),
        Q([1000, np.nan, 4000], "mm"),
    ],
)
def test_missing_values_are_left_out_with_their_arguments_and_counted(values):
    prediction = bg.normal("m", 1, 1, unit="m") * np.array([1, 2, 3])
    with pytest.raises(bg.BayesGumError, match=r'position 1.*missing="drop"'):
        bg.observe(prediction, values, u=1, unit="m")
    observation = bg.observe(prediction, values, u=[1, np.nan, 2], unit="m", missing="drop")
    np.testing.assert_allclose(
        log_likelihood(observation), stats.norm([1, 3], [1, 2]).logpdf([1, 4])
    )
    (loaded,) = saved_and_loaded(bg.Model(observations=observation)).observations
    assert "2 values (1 to 4 m), 1 more missing" in describe_observation(loaded)


@pytest.mark.parametrize("keyword", ["cov", "autocorrelation"])
def test_correlated_readings_with_gaps_have_the_marginal_of_the_others(keyword):
    y = np.array([np.nan, 0.3, 1.2, np.nan, np.nan, -0.4, 0.1])
    cov, kept = 4 * 0.7 ** np.abs(np.subtract.outer(range(7), range(7))), ~np.isnan(y)
    noise = {"cov": cov} if keyword == "cov" else {"u": 2, "autocorrelation": 0.7}
    observation = bg.observe(bg.normal("m", 0, 1), y, missing="drop", **noise)
    expected = stats.multivariate_normal(cov=cov[np.ix_(kept, kept)]).logpdf(y[kept])
    assert log_likelihood(observation).sum() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([3, 12], {"noise": "binomial", "trials": 10}, "more successes than trials"),
        ([">10"], {"noise": "binomial", "trials": 10}, "more successes than trials"),
        ([0.3], {"noise": "binomial"}, "0.3 is not a count.*trials"),
        ([3], {"noise": "binomial", "trials": 7.5}, "trials is 7.5"),
        ([3], {"noise": "poisson", "trials": 7}, "trials has no meaning"),
        ([3], {"noise": "negative_binomial"}, "Give dispersion"),
        ([5, -2], {"noise": "weibull", "alpha": 2}, "a value is -2.*above zero"),
        ([5, ">-2"], {"noise": "weibull", "alpha": 2}, "a value is -2.*above zero"),
        ([5], {"noise": "weibull", "alpha": 0}, "alpha is 0"),
        ([5], {"noise": "lognormal", "u": 1}, "Give log_sd"),
        (["<0"], {"noise": "gamma", "u": 1}, "cannot give a reading left of 0"),
        ([5, 12], {"u": 1, "truncated": (0, 10)}, r"of 12 lies outside truncated = \(0, 10\)"),
        (["<0"], {"u": 1, "truncated": (0, 10)}, "outside truncated"),
        ([0, 2], {"noise": "poisson", "truncated": (1, None)}, "of 0 lies outside"),
        ([5], {"u": 1, "truncated": (10, 0)}, "lower limit first"),
        ([5], {"u": 1, "truncated": 3}, r"\(low, high\)"),
        ([5, 6], {"u": 1, "censored": [True, False]}, "booleans"),
        ([5, 6], {"u": 1, "censored": np.array([1, 0])}, "booleans or numbers"),
        ([5, 6], {"u": 1, "censored": ["none", "lfet"]}, "no kind 'lfet'.*left"),
        ([5, 6], {"u": 1, "censored": ["none"] * 3}, "censored has shape"),
        ([5, "<6"], {"u": 1, "censored": "right"}, "marked '<'"),
        ([5], {"u": 1, "censored": "interval"}, "Give them as high"),
        ([5], {"u": 1, "censored": "interval", "high": 4}, "from 5 to high = 4"),
        ([5], {"u": 1, "censored": "right", "high": 9}, "there is none"),
        (["<5", "n.d."], {"u": 1}, "'n.d.' at position 1"),
        ([5], {"u": 1, "resolution": -1}, "resolution is -1"),
        ([5], {"u": 1, "resolution": bg.normal("r", 1, 1)}, "cannot be an uncertain"),
        ([5], {"noise": "poisson", "resolution": 10}, "counts have no resolution"),
        ([5, "<6"], {"cov": np.eye(2)}, "correlated readings cannot be censored"),
        ([np.nan], {"u": 1, "missing": "drop"}, "all the values are missing"),
        ([1, np.nan], {"u": [np.nan, 1], "missing": "drop"}, "u: a value is NaN"),
    ],
)
def test_bad_input_is_refused_with_its_cause(values, options, message):
    with pytest.raises(bg.BayesGumError, match=message):
        bg.observe(bg.unknown("m"), values, **options)


@pytest.mark.parametrize(
    ("density", "message"),
    [(np.log, "a function"), ([-1, -2], "nothing uncertain"), (bg.unknown("x", unit="m"), "m")],
)
def test_a_log_density_must_be_an_uncertain_pure_number(density, message):
    with pytest.raises(bg.BayesGumError, match=f"likelihood: log_density.*{message}"):
        bg.likelihood(density)


def test_the_report_keeps_each_reading_in_its_row_with_its_sign():
    observation = bg.observe(bg.unknown("m"), [1.5, None, "<0.5"], u=1, missing="drop", name="y")
    (vector,) = _list_data(bg.Model(observations=observation))
    assert list(vector[2].values()) == [["1.5", "missing", "<0.5"]]
