"""Every likelihood against SciPy: plain, censored, rounded and truncated."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import bayesgum as bg
from bayesgum.engine.estimates import at_estimates
from bayesgum.engine.vector_function import VectorFunction
from bayesgum.graph.quantity import placeholder
from bayesgum.model.likelihoods import LIKELIHOODS
from bayesgum.reporting.mathml import typeset_equations
from support.contracts import DRAWS, MAX_CDF_ERROR, cdf_error, saved_and_loaded, tensor_function

#: Each likelihood's prediction, its other arguments, and SciPy's distribution of those numbers.
SCIPY = {
    "normal": (20, {"u": 4}, stats.norm),
    "student_t": (20, {"scale": 4, "dof": 3.5}, lambda m, s, dof: stats.t(dof, m, s)),
    "laplace": (20, {"u": 4}, lambda m, u: stats.laplace(m, u / 2**0.5)),
    "rectangular": (20, {"half_width": 9.25}, lambda m, h: stats.uniform(m - h, 2 * h)),
    "lognormal": (20, {"log_sd": 0.3}, lambda m, s: stats.lognorm(s, 0, m)),
    "weibull": (20, {"alpha": 3}, lambda m, k: stats.weibull_min(k, 0, m)),
    "gamma": (20, {"u": 6}, lambda m, u: stats.gamma((m / u) ** 2, 0, u**2 / m)),
    "standard_deviation": (20, {"dof": 9}, lambda m, dof: stats.chi(dof, 0, m / dof**0.5)),
    "poisson": (20, {}, stats.poisson),
    "negative_binomial": (20, {"dispersion": 8}, lambda m, k: stats.nbinom(k, k / (k + m))),
    "binomial": (0.3, {"trials": 60}, lambda p, n: stats.binom(n, p)),
}
VALUES = np.array([17.0, 15, 24, 18, 21, 22])
KINDS = ["none", "left", "right", "interval", "interval", "none"]
HIGH = [np.nan, np.nan, np.nan, 19, 26, np.nan]
every_noise = pytest.mark.parametrize("noise", LIKELIHOODS)
with_gradient = pytest.mark.parametrize(
    "gradient", [False, pytest.param(True, marks=pytest.mark.slow)]
)


class Case:
    """An observation whose parameters, apart from a number of trials, are all uncertain."""

    def __init__(self, noise, values=VALUES, **options):
        prediction, arguments, self.family = SCIPY[noise]
        fixed = {key: x for key, x in arguments.items() if key == "trials"}
        numbers = {"m": prediction} | {k: x for k, x in arguments.items() if k not in fixed}
        inputs = {key: bg.normal(key, x, 0.01) for key, x in numbers.items()}
        self.inputs, self.fixed = list(inputs.values()), list(fixed.values())
        self.x = np.array(list(numbers.values()), dtype=float)
        self.is_count = LIKELIHOODS[noise].is_count
        self.observation = bg.observe(
            inputs.pop("m"), values, noise=noise, **fixed, **inputs, **options
        )
        self.function = VectorFunction([self.observation.log_likelihood()], self.inputs)

    def frozen(self, x):
        return self.family(*x, *self.fixed)

    def log_density(self, x, y):
        return self.frozen(x).logpmf(y) if self.is_count else self.frozen(x).logpdf(y)

    def assert_matches(self, expected, has_gradient, rtol=1e-9):
        """Compare the values with `expected(x)`, and their sum's gradient with its differences."""
        np.testing.assert_allclose(self.function(self.x[:, None])[:, 0], expected(self.x), rtol)
        if has_gradient:
            steps = np.diag(1e-5 * self.x)
            slopes = [sum(expected(self.x + h) - expected(self.x - h)) / 2 / h.sum() for h in steps]
            total = VectorFunction([self.function.outputs[0].sum()], self.inputs)
            np.testing.assert_allclose(
                total.gradient(self.x[:, None], {})[:, 0], slopes, 1e-5, 1e-7
            )


def combined(noise):
    step = None if LIKELIHOODS[noise].is_count else [0.5, 0.5, 0.5, 0.5, 0.5, 0]
    return Case(noise, censored=KINDS, high=HIGH, resolution=step, truncated=(12, 27))


@every_noise
def test_the_density_is_scipys(noise):
    case = Case(noise)
    expected = case.log_density(case.x, VALUES)
    np.testing.assert_allclose(case.function(case.x[:, None])[:, 0], expected, 1e-12)


@every_noise
def test_censored_readings_have_scipys_probabilities(noise):
    case = Case(noise, censored=KINDS, high=HIGH)
    one = case.is_count  # A count left of 15 is at most 14, and one from 18 is above 17.

    def expected(x):
        cdf, points = case.frozen(x).cdf, case.log_density(x, [17, 22])
        masses = [cdf(15 - one), 1 - cdf(24), cdf(19) - cdf(18 - one), cdf(26) - cdf(21 - one)]
        return np.array([points[0], *np.log(masses), points[1]])

    np.testing.assert_allclose(case.function(case.x[:, None])[:, 0], expected(case.x), 1e-10)


@every_noise
@with_gradient
def test_censoring_rounding_and_truncation_combine_as_scipy_says(noise, gradient):
    case = combined(noise)
    one = case.is_count

    def expected(x):
        cdf, points = case.frozen(x).cdf, case.log_density(x, [17, 22])
        ends = [(12 - one, 15 - one), (24, 27), (18 - one, 19), (21 - one, 26)]
        first = points[0] if one else np.log(cdf(17.25) - cdf(16.75))
        logs = [first, *(np.log(cdf(b) - cdf(a)) for a, b in ends), points[1]]
        return np.array(logs) - np.log(cdf(27) - cdf(12 - one))

    case.assert_matches(expected, gradient)


@every_noise
def test_the_combined_form_is_the_same_after_loading_and_is_typeset(noise):
    observation = combined(noise).observation
    model = bg.Model(observations=observation)
    (loaded,) = saved_and_loaded(model).observations
    expected, again = at_estimates([observation.log_likelihood(), loaded.log_likelihood()])
    np.testing.assert_array_equal(again, expected)
    assert noise.split("_")[0] in typeset_equations(model)[-1]


@pytest.mark.slow
@every_noise
def test_the_combined_form_is_the_same_in_pymc(noise):
    observation = combined(noise).observation
    model, (expected,) = (
        bg.Model(observations=observation),
        at_estimates([observation.log_likelihood()]),
    )
    exported = bg.to_pymc(model)
    import pymc as pm

    (variable,) = exported.observed_RVs
    density = pm.logp(variable, exported.rvs_to_values[variable], warn_rvs=False)
    function = tensor_function([exported[name] for name in model.inputs], density)
    found = function(*map(np.array, at_estimates(list(model.inputs.values()))))
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def integrate_log(case, x, start, end):
    """Return the log probability from `start`, where the density is greatest, to `end`."""
    log_density = functools.partial(case.log_density, x)
    if case.is_count:
        return special.logsumexp(log_density(np.arange(min(start, end), max(start, end) + 1)))
    # Tanh-sinh quadrature works in logarithms, so nothing underflows.
    ends = sorted([start, end])
    return integrate.tanhsinh(log_density, *ends, log=True, rtol=np.log(1e-13)).integral.real


@pytest.mark.parametrize(
    ("noise", "x", "value", "end"),
    [
        ("normal", [20, 4], 420, 440),
        ("normal", [20, 4], -380, -400),
        ("laplace", [20, 4], 1800, 2000),
        ("student_t", [20, 4, 900], 400, 500),
        ("student_t", [20, 4, 900], -400, -500),
        ("gamma", [20, 6], 2000, 2100),
        ("gamma", [20, 0.5], 4, 3),
        ("gamma", [20, 0.002], 19.99, 19.97),
        ("standard_deviation", [20, 9], 300, 310),
        ("poisson", [20], 600, 700),
        ("poisson", [2000], 300, 0),
        ("negative_binomial", [20, 8], 3000, 3200),
        ("negative_binomial", [3000, 900], 100, 0),
        ("binomial", [1e-9], 50, 60),
        ("weibull", [20, 3], 170, 175),
        ("weibull", [20, 30], 1e-3, 1e-5),
    ],
)
@with_gradient
def test_far_tails_and_far_intervals_match_quadrature(noise, x, value, end, gradient):
    is_count, sign = LIKELIHOODS[noise].is_count, np.sign(end - value)
    # The probability beyond `end` is negligible, so the tail and the interval have the same.
    case = Case(
        noise,
        [value - sign * is_count, min(value, end)],
        censored=["right" if sign > 0 else "left", "interval"],
        high=max(value, end),
    )
    case.x = np.array(x, dtype=float)
    found = case.function(case.x[:, None])[:, 0]
    np.testing.assert_allclose(found, integrate_log(case, case.x, value, end), 1e-6)
    # The values are right, so their differences check the derivatives.
    if x != [20, 0.002]:
        case.assert_matches(lambda x: case.function(x[:, None])[:, 0], gradient)


@pytest.mark.parametrize("noise", ["normal", "student_t", "weibull", "gamma", "rectangular"])
@with_gradient
def test_narrow_intervals_have_the_density_times_their_width(noise, gradient):
    # The steps lie on both sides of the change from tails to quadrature.
    steps = 2.0 ** np.array([-8, -10, -12, -14, -25, -40])
    case = Case(noise, resolution=steps)
    case.assert_matches(lambda x: case.log_density(x, VALUES) + np.log(steps), gradient, rtol=1e-7)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    st.sampled_from([noise for noise in SCIPY if not LIKELIHOODS[noise].is_count]),
    st.lists(st.floats(11, 29), min_size=2, max_size=5, unique=True),
)
def test_the_intervals_of_any_partition_have_a_probability_of_one(noise, cuts):
    cuts = sorted(cuts)
    kinds = ["left", *["interval"] * (len(cuts) - 1), "right"]
    case = Case(noise, [cuts[0], *cuts], censored=kinds, high=[np.nan, *cuts[1:], np.nan])
    assert np.exp(case.function(case.x[:, None])).sum() == pytest.approx(1, abs=1e-8)


def simulate(case, draws=DRAWS):
    parts = [x[..., None] for x in at_estimates(case.observation.parts)]
    return case.observation.likelihood.simulate(np.random.default_rng(1), *parts, (1, draws))[0]


@every_noise
@pytest.mark.parametrize(("low", "high"), [(15, 26), (29, None), (None, 11)])
def test_predictive_draws_follow_scipys_truncated_distribution(noise, low, high):
    case = Case(noise, [low or high], truncated=(low, high))
    # In the tails most draws come from bisection, which is slow, so there are fewer.
    share = 1 if low and high else 1 / 16
    draws, cdf = simulate(case, int(DRAWS * share)), case.frozen(case.x).cdf
    first, last = cdf(low - case.is_count) if low else 0, cdf(high) if high else 1
    assert (
        cdf_error(draws, lambda y: (cdf(y) - first) / (last - first)) < MAX_CDF_ERROR / share**0.5
    )
    assert (draws >= (low or -np.inf)).all() and (draws <= (high or np.inf)).all()


def test_predictive_draws_far_in_a_tail_follow_scipys_truncated_normal():
    draws = simulate(Case("normal", [300], truncated=(260, None)), DRAWS // 4)
    assert cdf_error(draws, stats.truncnorm(60, np.inf, 20, 4).cdf) < 2 * MAX_CDF_ERROR


@pytest.mark.parametrize("value", [18, 18.5])
def test_predictive_draws_are_rounded_to_the_grid_of_the_values(value):
    draws = simulate(Case("normal", [value], resolution=2))
    assert ((draws - value) % 2 == 0).all()
    assert cdf_error(draws, lambda y: stats.norm(20, 4).cdf(y + 1)) < MAX_CDF_ERROR


@pytest.mark.parametrize("noise", ["normal", "lognormal", "weibull"])
def test_supplement_1_draws_of_a_rounded_reading_follow_its_likelihood(noise):
    case = Case(noise, [20], resolution=16)
    likelihood, (_, spread, dof) = case.observation.likelihood, at_estimates(case.observation.parts)
    grid = np.arange(-20.005, 400, 0.01)
    grid = grid[grid > likelihood.plain.lowest]
    cdf = case.frozen([grid, spread]).cdf
    p = (cdf(28) - cdf(12)) / np.exp(likelihood.fiducial_log_weight(grid, 20, spread))
    draws = likelihood.draw_fiducial(np.random.default_rng(1), 20, spread, dof, (1, DRAWS))[0]
    assert cdf_error(draws, lambda x: np.interp(x, grid, p.cumsum() / p.sum())) < MAX_CDF_ERROR


@pytest.mark.parametrize(
    "options", [{"censored": "left"}, {"resolution": 1}, {"truncated": (0, None)}]
)
def test_a_recorded_normal_has_none_of_the_abilities_that_assume_a_plain_one(options):
    likelihood = Case("normal", **options).observation.likelihood
    assert not likelihood.is_normal and not likelihood.is_additive
    assert likelihood.reduce_repeats(VALUES, placeholder((1,)), placeholder(()), None) is None


def test_keywords_that_change_nothing_leave_a_plain_likelihood():
    observation = Case("normal", censored="none", truncated=(None, None)).observation
    assert observation.likelihood is LIKELIHOODS["normal"]


def test_a_large_dispersion_gives_poisson_counts():
    case = Case("negative_binomial", [17, 24], censored=["none", "right"])
    expected = [stats.poisson(20).logpmf(17), stats.poisson(20).logsf(24)]
    for dispersion in (1e12, 1e40):
        found = case.function(np.array([[20], [dispersion]]))[:, 0]
        np.testing.assert_allclose(found, expected, 1e-9)


def test_a_logistic_prediction_keeps_its_digits_where_the_probability_rounds_to_one():
    observation = bg.observe(special.expit(bg.normal("x", 50, 1)), [0, 1], noise="binomial")
    np.testing.assert_allclose(at_estimates([observation.log_likelihood()])[0], [-50, -np.exp(-50)])
