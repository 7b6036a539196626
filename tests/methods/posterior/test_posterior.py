"""Posteriors against closed forms and quadrature, for each kind of model."""

import numpy as np
import pytest
from scipy import special, stats

import bayesgum as bg
from support import problems
from support.checks import assert_interval, assert_moments, grid_moments, midpoints, quiet
from support.problems import observed


def posterior(*observations, **options):
    model = observations[0] if isinstance(observations[0], bg.Model) else observed(*observations)
    result = quiet(bg.posterior, model, **{"seed": 1, "draws": 5000, **options})
    assert result.diagnostics.converged, result.diagnostics
    return result


def assert_grid(result, names, log_density, *axes):
    for name, moments in zip(names.split(), grid_moments(log_density, *axes), strict=True):
        assert_moments(result, name, *moments)


PRIORS = {
    "normal": ((2, 0.5), stats.norm(2, 0.5)),
    "student_t": ((2, 0.5, 4), stats.t(4, 2, 0.5)),
    "certificate": ((2, 1, 2), stats.norm(2, 0.5)),
    "rectangular": ((1, 3), stats.uniform(1, 2)),
    "triangular": ((1, 3, 1.5), stats.triang(0.25, 1, 2)),
    "arcsine": ((0, 4), stats.arcsine(0, 4)),
    "trapezoidal": ((1, 3, 0.5), stats.trapezoid(0.25, 0.75, 1, 2)),
    "exponential": ((2,), stats.expon(scale=2)),
    "counts": ((2,), stats.gamma(3)),
    "gamma": ((4, 2), stats.gamma(4, scale=0.5)),
    "inverse_gamma": ((4, 6), stats.invgamma(4, scale=6)),
    "lognormal": ((2, 2), stats.lognorm(np.log(2) ** 0.5, scale=2**0.5)),
    "truncated_normal": ((1, 1, 1.2, 5), stats.truncnorm(0.2, 4, 1, 1)),
    "half_normal": ((2,), stats.halfnorm(scale=2)),
    "half_cauchy": ((2,), stats.halfcauchy(scale=2)),
    "max_entropy": ((0, np.inf, 2), stats.expon(scale=2)),
    "from_scipy": ((stats.weibull_min(2, scale=2),), stats.weibull_min(2, scale=2)),
    "from_samples": (
        (stats.gamma(4, scale=0.5).ppf(midpoints(0, 1, 10**5)),),
        stats.gamma(4, scale=0.5),
    ),
}


@pytest.mark.parametrize("readings", [[1.4], [1.2, 2.9]], ids=["solved", "fitted"])
@pytest.mark.parametrize("kind", PRIORS)
def test_every_density_serves_as_the_measurands_prior(kind, readings):
    arguments, law = PRIORS[kind]
    x = np.arange(1, len(readings) + 1)
    result = posterior(
        bg.observe(getattr(bg, kind)("a", *arguments, prior=True) * x, readings, u=0.3)
    )

    def likelihood(a):
        return sum(stats.norm.logpdf(y, a * k, 0.3) for k, y in zip(x, readings, strict=True))

    assert_grid(result, "a", lambda a: law.logpdf(a) + likelihood(a), midpoints(-1, 4, 50_000))


def test_inexact_limits_as_a_prior_match_their_mixture():
    result = posterior(bg.observe(bg.curvilinear_trapezoid("a", 1, 3, 0.4), 1.1, u=0.3))
    widths = midpoints(0.6, 1.4, 400)[:, None]
    prior = lambda a: np.log(np.mean((abs(a - 2) < widths) / widths, axis=0))  # noqa: E731
    assert_grid(
        result, "a", lambda a: prior(a) + stats.norm.logpdf(1.1, a, 0.3), midpoints(0.6, 3.4, 5000)
    )


def test_supplement_1_solves_for_the_wide_prior_and_for_an_unknown_variance():
    wide, narrow = bg.normal("wide", 0, 100), bg.normal("narrow", 1, 0.01)
    result = posterior(bg.observe(narrow + wide, 5, u=1))
    assert "solve for wide" in result.diagnostics.history[0]
    assert_moments(result, "wide", 4 * 1e4 / 10001.0001, np.sqrt(1e4 * 1.0001 / 10001.0001))
    y = np.array([9.9, 10, 10.1, 10.05, 9.95, 10.2, 9.7])
    result = posterior(problems.repeated(y))
    assert (result.diagnostics.proposal, result.diagnostics.acceptance_rate) == ("supplement_1", 1)
    assert_interval(result, "mu", *stats.t.interval(0.95, 6, y.mean(), stats.sem(y)))


def test_repeated_readings_with_a_half_cauchy_scale():
    y = np.array([1.0, 1.4, 0.7, 1.9, 1.2, 0.8, 1.1, 1.6])
    result = posterior(
        bg.observe(
            np.exp(bg.unknown("a", low=-2, high=2)), y, u=bg.half_cauchy("s", 0.2, prior=True)
        )
    )

    def density(a, s):
        return stats.halfcauchy.logpdf(s, scale=0.2) + sum(
            stats.norm.logpdf(v, np.exp(a), s) for v in y
        )

    assert_grid(result, "a s", density, midpoints(-2, 2, 800), midpoints(0, 6, 800))


def test_correlated_readings_give_generalised_least_squares():
    x, y = np.arange(5.0), np.array([0.9, 2.2, 2.8, 4.1, 5.2])
    cov, design = 0.04 * 0.7 ** abs(x - x[:, None]), np.vander(x, 2)
    inverse = np.linalg.inv(design.T @ np.linalg.solve(cov, design))
    exact = inverse @ design.T @ np.linalg.solve(cov, y)
    model = observed(bg.observe(design @ bg.unknown("b", shape=2), y, cov=cov))
    for result in (posterior(model), bg.gum(model), bg.monte_carlo(model, trials=50_000, seed=1)):
        for i in range(2):
            assert_moments(result, f"b[{i}]", exact[i], inverse[i, i] ** 0.5)


def test_t_noise_discounts_an_outlier():
    y = np.array([1.0, 1.2, 0.9, 1.1, 6.0])
    result = posterior(bg.observe(bg.unknown("mu"), y, noise="student_t", scale=0.2, dof=3))
    assert_grid(
        result,
        "mu",
        lambda mu: sum(stats.t.logpdf(v, 3, mu, 0.2) for v in y),
        midpoints(-5, 10, 30_000),
    )


@pytest.mark.parametrize("count", [1, 5, 200])
def test_rectangular_noise_leaves_the_overlap_of_its_readings(count):
    y = np.random.default_rng(count).uniform(9, 11, count)
    result = posterior(bg.observe(bg.unknown("mu"), y, noise="rectangular", half_width=1))
    assert_moments(result, "mu", (y.max() + y.min()) / 2, (2 - np.ptp(y)) / 12**0.5)


def test_a_line_through_rectangular_noise_matches_its_polygon():
    x = np.linspace(-1, 1, 40)
    y = 1 + 2 * x + np.random.default_rng(0).uniform(-0.5, 0.5, 40)
    result = posterior(
        bg.observe(bg.unknown("a") + bg.unknown("b") * x, y, noise="rectangular", half_width=0.5)
    )

    def inside(a, b):
        return np.log(
            np.all([abs(a + b * p - q) <= 0.5 for p, q in zip(x, y, strict=True)], axis=0) * 1.0
        )

    assert_grid(result, "a b", inside, midpoints(0.8, 1.2, 700), midpoints(1.7, 2.3, 700))


@pytest.mark.parametrize("counts", [[0], [7], [3, 0, 5]])
def test_poisson_counts_give_a_gamma(counts):
    law = stats.gamma(sum(counts) + 1, scale=1 / (2.5 * len(counts)))
    assert_moments(
        posterior(bg.observe(2.5 * bg.unknown("rate", low=0), counts, noise="poisson")),
        "rate",
        law.mean(),
        law.std(),
    )


def test_counts_above_a_counted_background():
    signal, background = bg.unknown("signal", low=0), bg.unknown("background", low=0)
    result = posterior(
        bg.observe(signal + background, 6, noise="poisson"),
        bg.observe(3 * background, 15, noise="poisson"),
    )
    density = lambda s, b: stats.poisson.logpmf(6, s + b) + stats.poisson.logpmf(15, 3 * b)  # noqa: E731
    assert_grid(result, "signal background", density, midpoints(0, 40, 1500), midpoints(0, 20, 400))


def test_observed_standard_deviations_pool():
    s, dof = np.array([0.8, 1.3]), np.array([5, 9])
    result = posterior(
        bg.observe(bg.unknown_scale("sigma"), s, noise="standard_deviation", dof=dof)
    )
    assert_interval(
        result, "sigma", *np.sqrt(stats.invgamma.interval(0.95, 7, scale=dof @ s**2 / 2))
    )


def test_one_scale_for_each_group_gives_behrens_and_fishers_product():
    y, group = np.array([1.0, 1.3, 0.8, 1.1, 0.9, 2.0, 0.2, 1.7, 3.1, 1.5]), np.repeat([0, 1], 5)
    result = posterior(bg.observe(bg.unknown("mu"), y, u=bg.unknown_scale("s", shape=2)[group]))

    def density(mu):
        return sum(stats.t.logpdf(mu, 4, part.mean(), stats.sem(part)) for part in np.split(y, 2))

    assert_grid(result, "mu", density, midpoints(-10, 12, 50_000))


def test_noise_in_proportion_to_the_prediction():
    x, y = np.array([1, 2, 5, 10.0]), np.array([2.3, 3.5, 11.0, 18.0])
    k = bg.unknown("k", low=0, high=6)

    def density(k):
        return sum(stats.norm.logpdf(q, k * p, 0.15 * k * p) for p, q in zip(x, y, strict=True))

    assert_grid(
        posterior(bg.observe(k * x, y, u=0.15 * k * x)), "k", density, midpoints(0, 6, 20_000)
    )


@pytest.mark.parametrize("sampler", ["independence", pytest.param("nuts", marks=pytest.mark.slow)])
@pytest.mark.parametrize("u", [1e-4, 1, 30], ids=["strong", "even", "weak"])
def test_random_effects_have_no_funnel_however_strong_the_data(u, sampler):
    y = 1e6 + np.array([1.0, -2, 0.5, 3, -1])
    theta = bg.normal("theta", bg.normal("mu", 1e6, 2), bg.half_normal("tau", 2), shape=5)
    result = posterior(bg.observe(theta, y, u=np.full(5, u)), sampler=sampler)

    def density(m, t):
        return -((m - 1e6) ** 2 + t**2) / 8 + sum(
            stats.norm.logpdf(v, m, np.hypot(t, u)) for v in y
        )

    assert_grid(result, "mu tau", density, 1e6 + midpoints(-10, 10, 400), midpoints(0, 12, 600))


def test_limits_that_are_themselves_uncertain():
    top = bg.rectangular("top", 1, 4)
    result = posterior(bg.observe(bg.rectangular("x", 0, top), 2.0, u=0.3))
    density = lambda t: np.log((special.ndtr((t - 2) / 0.3) - special.ndtr(-2 / 0.3)) / t)  # noqa: E731
    assert_grid(result, "top", density, midpoints(1, 4, 5000))


@pytest.mark.parametrize("sampler", ["independence", pytest.param("nuts", marks=pytest.mark.slow)])
@pytest.mark.parametrize(("centre", "size"), [(0, 1), (1e8, 0.03), (1e-19, 1e-26)])
def test_extreme_scales_sample_as_well_as_unit_ones(centre, size, sampler):
    x, errors = np.linspace(-1, 1, 12), np.random.default_rng(0).normal(size=12)
    a, b = bg.unknown("a", low=-10, high=1e12), bg.unknown("b")
    result = posterior(
        bg.observe(a + b * x, centre + size * errors, u=bg.unknown_scale("s")), sampler=sampler
    )
    fit = stats.linregress(x, errors)
    assert_moments(
        result, "a", centre + size * fit.intercept, size * fit.intercept_stderr * (10 / 8) ** 0.5
    )
    assert result.diagnostics.least_ess > 5000


def test_correlated_and_complex_parts_inside_observations():
    p, q = bg.normal("p", 1, 0.3), bg.normal("q", 2, 0.4)
    model = bg.Model(
        observations=[bg.observe(bg.unknown("y") + p - q, 0, u=0.1)], correlations={(p, q): 0.5}
    )
    assert_moments(posterior(model), "y", 1, np.sqrt(0.01 + 0.09 + 0.16 - 0.12))
    result = posterior(bg.observe(bg.unknown("G", 1j) * (3 + 4j), 1 + 2j, u=0.1))
    assert_moments(result, "G.real", 0.44, 0.02)
    assert_moments(result, "G.imag", 0.08, 0.02)


@pytest.mark.parametrize(
    "options",
    [{}, pytest.param({"sampler": "nuts", "chains": 2, "draws": 1500}, marks=pytest.mark.slow)],
)
def test_an_implicit_part_inside_an_observation(options):
    a = bg.unknown("a", low=0, high=20)
    model = observed(
        bg.observe(bg.solve(lambda w: w * np.exp(w) - a, 1) * [1, 2], [1.0, 2.1], u=0.1)
    )

    def density(a):
        return sum(
            stats.norm.logpdf(y, k * special.lambertw(a).real, 0.1) for k, y in ((1, 1), (2, 2.1))
        )

    assert_grid(posterior(model, **options), "a", density, midpoints(0, 20, 20_000))


def test_an_external_function_and_a_discrete_input():
    result = posterior(bg.observe(bg.external(np.sinh, bg.unknown("a")), 2, u=0.3))
    assert_grid(
        result, "a", lambda a: stats.norm.logpdf(2, np.sinh(a), 0.3), midpoints(-1, 3, 5000)
    )
    result = posterior(bg.observe(bg.from_scipy("n", stats.binom(6, 0.5)), 4.2, u=1))
    assert_grid(
        result,
        "n",
        lambda n: stats.binom.logpmf(n, 6, 0.5) + stats.norm.logpdf(4.2, n),
        np.arange(7),
    )


def test_outputs_may_use_inputs_that_no_observation_touches():
    a = bg.unknown("a")
    assert_moments(
        posterior(observed(bg.observe(a, 1, u=0.3), y=a + bg.normal("b", 2, 0.4))), "y", 3, 0.5
    )


def test_a_seed_fixes_every_bit_whatever_the_workers():
    one, four = (posterior(problems.decay(), workers=count) for count in (1, 4))
    np.testing.assert_array_equal(one["a1"].samples, four["a1"].samples)
    assert not np.array_equal(one["a1"].samples, posterior(problems.decay(), seed=2)["a1"].samples)
