"""Log densities that lose their digits at extreme values, against forms that keep them."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import special, stats

import bayesgum as bg
from bayesgum.distributions import StudentT
from bayesgum.engine.evaluation import Program
from bayesgum.graph.quantity import literal
from bayesgum.methods.posterior.cancellation import describe_cancellation
from bayesgum.methods.posterior.density.effect_forms import find_form
from bayesgum.methods.posterior.density.problem import Problem
from bayesgum.methods.posterior.density.rounding import bound_rounding
from support.checks import assert_moments, codes, grid_moments, midpoints, quiet

PEAKS = np.array([42, 185, 119, 750, 6, 260, 340, 74, 132, 510, 28, 95, 220, 151, 1070.0])
K = bg.unknown("k")
Y = PEAKS / 200
# Each formula as a textbook writes it, and a form of it in which nothing cancels.
FORMULAS = [
    (np.log(1 + K * Y) / K, lambda k: np.log1p(k * Y) / k),
    (((Y**K - 1) / K) ** 2, lambda k: special.boxcox(Y, k) ** 2),
    (Y @ ((np.exp(K * Y) - 1) / K)[::-1], lambda k: Y @ (np.expm1(k * Y) / k)[::-1]),
    (
        np.sum(special.gammaln(1 / K + np.ones(2)) - special.gammaln(1 / K)),
        lambda k: -2 * np.log(k),
    ),
]


def posterior(log_density):
    model = bg.Model(observations=[bg.likelihood(log_density)])
    return quiet(bg.posterior, model, draws=1000, seed=1)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.floats(-40, -1))
@example(-2)
def test_the_bound_holds_and_is_small_where_nothing_cancels(exponent):
    k = 10.0**exponent
    for formula, exact in FORMULAS:
        value, error = (x[..., 0] for x in bound_rounding(formula, {K: np.array([k])}))
        assert (abs(value - exact(k)) <= error + 1e-15 * abs(exact(k))).all()
        assert exponent < -3 or (error < 1e-10).all()


def test_generalised_pareto_has_no_mode_where_the_shape_vanishes():
    scale, shape = bg.lognormal("scale", median=100, log_sd=3), bg.rectangular("shape", -0.5, 1)
    result = posterior(-np.log(scale) - (1 + 1 / shape) * np.log(1 + shape * PEAKS / scale))
    assert result.diagnostics.converged

    def log_density(log_scale, shape):
        terms = stats.genpareto.logpdf(PEAKS[:, None, None], shape, 0, np.exp(log_scale))
        return terms.sum(axis=0) + stats.norm.logpdf(log_scale, np.log(100), 3)

    exact = grid_moments(log_density, midpoints(3, 8, 100), midpoints(-0.5, 1, 150))
    assert_moments(result, "shape", *exact[1])


@pytest.mark.slow
def test_box_cox_is_not_called_improper():
    mean, sigma = bg.unknown("mean"), bg.unknown_scale("sigma")
    power = bg.normal("power", 0, 2)
    residuals = ((Y**power - 1) / power - mean) / sigma
    result = posterior((power - 1) * np.log(Y) - np.log(sigma) - residuals**2 / 2)
    assert not codes(result)

    def log_marginal(power):
        spread = special.boxcox(Y[:, None], power).std(axis=0)
        return power * np.log(Y).sum() - (len(Y) - 1) * np.log(spread) - power**2 / 8

    assert_moments(result, "power", *grid_moments(log_marginal, midpoints(-2, 2, 400))[0])


@pytest.mark.slow
def test_probability_where_the_formula_fails_is_refused_until_limits_exclude_it():
    counts = np.array([3, 5, 4, 2, 6, 4])

    def negative_binomial(log_size):
        size = np.exp(log_size)
        choices = special.gammaln(counts + size) - special.gammaln(size)
        return choices + size * log_size - (size + counts) * np.log(size + 4)

    with pytest.raises(bg.BayesGumError, match=r"lost in rounding .* such as log_size = "):
        posterior(negative_binomial(bg.rectangular("log_size", 0, 60)))
    (exact,) = grid_moments(
        lambda x: stats.nbinom.logpmf(counts[:, None], np.exp(x), 1 / (1 + 4 / np.exp(x))).sum(0),
        midpoints(0, 15, 300),
    )
    result = posterior(negative_binomial(bg.rectangular("log_size", 0, 15)))
    assert_moments(result, "log_size", *exact)


@pytest.mark.slow
def test_a_ridge_that_cancellation_ends_is_not_converged_until_the_formula_is_mended():
    t = np.arange(1.0, 5)
    log_k = bg.normal("log_k", -20, 30)

    def fit(rise):
        readings = bg.observe(rise / np.exp(log_k), t, u=0.1)
        return quiet(bg.posterior, bg.Model(observations=[readings]), draws=1000, seed=1)

    assert (
        "terms of a prediction cancel" in fit(1 - np.exp(-np.exp(log_k) * t)).diagnostics.reasons[0]
    )
    mended = fit(-np.expm1(-np.exp(log_k) * t))
    assert mended.diagnostics.converged

    def log_density(x):
        k = np.exp(x)[:, None]
        return stats.norm.logpdf(t, -np.expm1(-k * t) / k, 0.1).sum(1) - ((x + 20) / 30) ** 2 / 2

    assert_moments(mended, "log_k", *grid_moments(log_density, midpoints(-220, 5, 2000))[0])


def test_large_values_and_saturated_probabilities_are_no_cancellation():
    a, b, x = bg.unknown("a"), bg.unknown("b"), np.arange(6.0)
    observations = [
        bg.observe(a + b * x, 4e14 + x + [1, -1, 0, 2, -2, 0], u=0.5),
        bg.observe(1 - np.exp(-b * x**4), [0, 6, 10, 10, 10, 10], noise="binomial", trials=10),
    ]
    problem = Problem(bg.Model(observations=observations))
    draws = np.array([[4e14], [1]]) + 0.1 * np.random.default_rng(1).normal(size=(2, 100))
    assert describe_cancellation(problem, draws) is None


@pytest.mark.parametrize("is_effect", [False, True])
def test_a_t_with_huge_dof_is_normal(is_effect):
    dof = bg.unknown("dof", low=0)
    if is_effect:
        density = find_form(StudentT(0.0, 1.0, dof)).log_density(literal(Y))
    else:
        density = bg.observe(0, Y, noise="student_t", scale=1, dof=dof).log_likelihood()
    dofs = np.logspace(0, 100, 101)
    (found,) = Program([density])({dof: dofs})
    assert found[:, :7] == pytest.approx(stats.t.logpdf(Y[:, None], dofs[:7]), abs=1e-8)
    assert np.abs(found[:, 8:] - stats.norm.logpdf(Y[:, None])).max() < 1e-5


@pytest.mark.slow
def test_a_ridge_without_end_is_called_improper():
    t, k = np.arange(1.0, 5), bg.unknown("k", low=0, high=5)
    curve = -bg.unknown("level") * np.expm1(-k * t)
    readings = bg.observe(curve, [10.3, 19, 30.5, 40.2], u=bg.unknown_scale("s"))
    with pytest.raises(bg.BayesGumError, match=r"level = inf.* probably improper"):
        bg.posterior(bg.Model(observations=[readings]), draws=1000, seed=1)
