"""Log densities that lose their digits at extreme values, against forms that keep them."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import special, stats

import bayesgum as bg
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
