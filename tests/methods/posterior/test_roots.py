"""A root is a root, and none is lost: at turning points, at jumps, and under rounding."""

import numpy as np
import pytest
from scipy import stats

import bayesgum as bg
from bayesgum.engine.vector_function import VectorFunction
from bayesgum.graph.quantity import placeholder
from bayesgum.methods.monte_carlo.inversion import invert
from support.checks import Z, assert_moments, grid_moments, midpoints, quiet
from support.problems import observed

TRIALS = 50_000


def by_observation(function, y, u):
    return observed(bg.observe(function(bg.unknown("x", start=1)), y, u=u))


def by_solve(function, y, u):
    reading = bg.normal("y", y, u)
    return bg.Model({"x": bg.solve(lambda x: function(x) - reading, start=1)})


@pytest.mark.slow
@pytest.mark.parametrize("stated", [by_observation, by_solve])
@pytest.mark.parametrize(
    ("function", "y", "gap"),
    [(np.square, 0.5, (-np.inf, 0)), (lambda x: x + np.where(x > 0, 2, 0), 2.5, (0, 2))],
    ids=["turning point", "jump"],
)
def test_the_share_without_a_root_matches_the_normal_distribution(stated, function, y, gap):
    result = quiet(bg.monte_carlo, stated(function, y, 1), trials=TRIALS, seed=1, on_invalid="drop")
    share = np.diff(stats.norm.cdf(gap, y))[0]
    assert abs(result.invalid_share - share) < Z * np.sqrt(share * (1 - share) / TRIALS)


@pytest.mark.parametrize("level", [np.tanh, np.arcsinh, np.cbrt, lambda x: x + 0.1 * x**3])
def test_newton_does_not_stop_on_a_bump_that_misses_the_root(level):
    def function(x):
        return level(x + 1) + 0.6 * np.exp(-(x**2) * 25)

    x, y = placeholder(()), placeholder(())
    readings = function(0.02) + np.linspace(-0.05, 0.2, 5000)
    residuals = VectorFunction([(function(x) - y) / 0.5], [x])
    roots = invert(residuals, {y: readings}, np.array([[-0.1]]), len(readings))
    assert roots.found[:500].all()
    np.testing.assert_allclose(function(roots.x[0])[roots.found], readings[roots.found], atol=1e-5)


@pytest.mark.parametrize("stated", [by_observation, by_solve])
@pytest.mark.parametrize("large", [1e9, 1e12, 1e13])
def test_rounding_in_a_large_term_loses_no_root(stated, large):
    model = stated(lambda x: (large + np.sinh(x)) - large, 1.5, 0.2)
    exact = grid_moments(
        lambda x: np.log(np.cosh(x)) + stats.norm.logpdf(np.sinh(x), 1.5, 0.2),
        midpoints(-1, 3, 10**4),
    )
    assert_moments(quiet(bg.monte_carlo, model, trials=TRIALS, seed=1), "x", *exact[0])


TURNING = {
    "square": (np.square, 1, 0.6, -6, 6),
    "pole": (lambda x: x + 1 / (x - 1), 4, 0.5, -20, 20),
    "crest": (np.sin, 0.9, 0.05, -1, 4),
    "hump": (lambda x: x * np.exp(-x), 0.3, 0.03, 0, 8),
    "bump": (lambda x: x + 5 * np.exp(-(((x - 2) / 0.1) ** 2)), 6.9, 0.2, -5, 15),
}


@pytest.mark.parametrize("case", TURNING)
def test_a_posterior_about_a_turning_point_matches_quadrature(case):
    function, y, u, low, high = TURNING[case]
    model = observed(bg.observe(function(bg.unknown("x", low=low, high=high)), y, u=u))
    result = quiet(bg.posterior, model, seed=1, sampler="independence")
    assert result.diagnostics.converged
    exact = grid_moments(
        lambda x: stats.norm.logpdf(y, function(x), u), midpoints(low, high, 10**5)
    )
    assert_moments(result, "x", *exact[0])


def test_supplement_1_proposals_follow_both_roots_of_a_square():
    model = observed(bg.observe(bg.unknown("x", low=-3, high=5) ** 2, 4, u=0.2))
    result = quiet(bg.posterior, model, seed=1)
    assert result.diagnostics.proposal == "supplement_1"
    assert "on 2 branches" in result.diagnostics.history[0]
    exact = grid_moments(lambda x: stats.norm.logpdf(4, x**2, 0.2), midpoints(-3, 5, 10**5))
    assert_moments(result, "x", *exact[0])


@pytest.mark.parametrize("stated", [by_observation, by_solve])
@pytest.mark.parametrize("ratio", [0.4, 1, 2])
def test_a_slight_step_at_a_join_loses_no_trial(stated, ratio):
    def joined(x):
        return np.where(x < 1, x, 1 + 3e-6 + ratio * (x - 1) - 1e-4 * (x - 1) ** 2)

    result = quiet(bg.monte_carlo, stated(joined, 1, 1e-3), trials=TRIALS, seed=1)
    exact = grid_moments(
        lambda y: (
            stats.norm.logpdf(y * np.where(y > 0, ratio, 1) + 3e-6 * (y > 0), 0, 1e-3)
            + np.log(np.where(y > 0, ratio, 1))
        ),
        midpoints(-0.02, 0.02, 10**5),
    )[0]
    assert_moments(result, "x", 1 + exact[0], exact[1])


def platinum(t):
    return 100 * (1 + 3.9083e-3 * t - 5.775e-7 * t**2)


@pytest.mark.slow
@pytest.mark.parametrize("stated", [by_observation, by_solve])
@pytest.mark.parametrize(
    "coarse",
    [lambda t: platinum(np.real(t).astype(np.float32)), lambda t: np.round(platinum(t.real), 4)],
    ids=["single precision", "four decimals"],
)
def test_an_external_function_of_few_digits_matches_the_exact_slope(stated, coarse):
    model = stated(lambda t: bg.external(coarse, t), 109.7, 0.05)
    t = np.roots([-5.775e-7, 3.9083e-3, -0.097]).min()
    u = 0.05 / (100 * (3.9083e-3 - 2 * t * 5.775e-7))
    # The longest step spans 0.05 ohm, and the results are rounded to 1e-4.
    assert quiet(bg.gum, model)["x"].u == pytest.approx(u, rel=2 * 1e-4 / 0.05)
    assert_moments(quiet(bg.monte_carlo, model, trials=400, seed=1), "x", t, u)


@pytest.mark.parametrize("centre", [2e4, 2e5, 3e6])
def test_fine_detail_at_a_large_value_is_not_taken_for_rounding(centre):
    def scale(x):
        return x.real + 0.03 * np.sin(2 * np.pi * x.real)

    x = bg.unknown("x", start=centre)
    model = observed(bg.observe(bg.external(scale, x), scale(centre + 0.05), u=1e-3))
    exact = 1e-3 / (1 + 0.06 * np.pi * np.cos(0.1 * np.pi))
    assert quiet(bg.gum, model)["x"].u == pytest.approx(exact, rel=1e-4)


def test_each_result_of_an_external_function_gets_a_step_that_suits_it():
    def both(x):
        return [round(np.exp(x.real), 3), x.real + 1e-3 * np.sin(3000 * (x.real - 1.3))]

    y = bg.external(both, bg.normal("x", 1.3, 0.01), vectorized=False, shape=2)
    # The longer step spans 0.06 of the first result, which is rounded to 0.001.
    u = quiet(bg.gum, bg.Model({"y": y}))["y"].u
    assert u == pytest.approx([0.01 * np.exp(1.3), 0.04], rel=0.001 / 0.06)


def test_a_table_in_single_precision_is_not_failed_by_probes_beyond_its_range():
    def table(x):
        if (np.abs(x - 1) > 1).any():
            raise KeyError("outside the table")
        return np.exp(x.real).astype(np.float32)

    model = by_solve(lambda x: bg.external(table, x), 3.123456789, 0.1)
    exact = grid_moments(
        lambda x: x + stats.norm.logpdf(np.exp(x), 3.123456789, 0.1), midpoints(0, 2, 10**4)
    )
    assert_moments(quiet(bg.monte_carlo, model, trials=2000, seed=1), "x", *exact[0])


def test_a_root_that_rounding_blurs_is_not_counted_twice():
    model = by_observation(lambda x: (1e12 + np.exp(x)) - 1e12, 2, 0.1)
    exact = grid_moments(lambda x: stats.norm.logpdf(np.exp(x), 2, 0.1), midpoints(0, 2, 10**4))
    assert_moments(quiet(bg.posterior, model, seed=1), "x", *exact[0])
