"""Correlated readings, against SciPy's multivariate normal and generalised least squares."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

import bayesgum as bg
from bayesgum.engine.evaluation import Program
from bayesgum.graph.quantity import literal
from support.checks import quiet
from support.contracts import saved_and_loaded

T = np.arange(7.0)
Y = np.array([1.2, 1.9, 2.1, 3.4, 3.6, 4.9, 5.1])
U = np.linspace(0.3, 0.6, 7)


def autoregressive(r):
    return r ** np.abs(T[:, None] - T) * np.outer(U, U)


def kernel(r):
    return np.exp(-((T[:, None] - T) ** 2) * r**2) + np.diag(U**2)


#: The keywords of `observe`, and the covariance matrix that they mean, as functions of r.
CASES = {
    "fixed": (lambda r: {"cov": kernel(0.6)}, lambda r: kernel(0.6)),
    "scaled": (lambda r: {"cov": r**2 * kernel(0.6)}, lambda r: r**2 * kernel(0.6)),
    "uncertain": (lambda r: {"cov": kernel(r)}, kernel),
    "fixed_ar": (lambda r: {"u": U, "autocorrelation": -0.7}, lambda r: autoregressive(-0.7)),
    "uncertain_ar": (lambda r: {"u": U, "autocorrelation": r}, autoregressive),
}


def build(name, a=None):
    r = bg.rectangular("r", 0.1, 0.9)
    a = bg.normal("a", 0, 3) if a is None else a
    observation = bg.observe(a + 0.7 * T, Y, name="y", **CASES[name][0](r))
    return bg.Model({"a": a, "r": r}, observations=[observation])


def evaluate(model, quantities, a=0.9, r=0.4):
    given = {model.inputs["a"]: np.array(a), model.inputs["r"]: np.array(r)}
    return Program(quantities, rank=0)(given)


@pytest.mark.parametrize("name", CASES)
def test_joint_and_leave_one_out_densities_match_scipy_after_saving_and_loading(name):
    model = saved_and_loaded(build(name))
    (o,) = model.observations
    given_others = o.likelihood.log_density_given_others(literal(Y), *o.parts)
    terms, left_out = evaluate(model, [o.log_likelihood(), given_others])
    mean, cov = 0.9 + 0.7 * T, CASES[name][1](0.4)

    def joint(kept):
        return stats.multivariate_normal(mean[kept], cov[np.ix_(kept, kept)]).logpdf(Y[kept])

    assert terms.sum() == pytest.approx(joint(T >= 0))
    np.testing.assert_allclose(left_out, [joint(T >= 0) - joint(t != T) for t in T])


@pytest.mark.parametrize("name", CASES)
def test_predictive_draws_have_the_covariance(name):
    model, count = build(name), 20_000
    (o,) = model.observations
    parts = [x[..., None] for x in evaluate(model, o.parts)]
    draws = o.likelihood.simulate(np.random.default_rng(1), *parts, (7, count))
    z = linalg.solve_triangular(
        np.linalg.cholesky(CASES[name][1](0.4)), draws - parts[0], lower=True
    )
    assert np.abs(z @ z.T / count - np.eye(7)).max() < 4.5 * np.sqrt(2 / count)


@pytest.mark.parametrize("name", ["uncertain", "uncertain_ar"])
def test_pymc_has_the_same_density_and_draws(name):
    import pymc as pm

    exported = bg.to_pymc(build(name))
    density = exported.compile_logp([exported["y"]], mode="FAST_COMPILE")
    expected = stats.multivariate_normal(0.9 + 0.7 * T, CASES[name][1](0.5)).logpdf(Y)
    assert density({"a": 0.9, "r_interval__": 0.0}) == pytest.approx(expected)
    assert pm.draw(exported["y"], 3, random_seed=1, mode="FAST_COMPILE").shape == (3, 7)


@pytest.mark.parametrize("name", ["scaled", "uncertain", "uncertain_ar"])
def test_posterior_and_evidence_match_quadrature(name):
    grid = 0.1 + 0.8 * (np.arange(200) + 0.5) / 200
    marginal = [stats.multivariate_normal(0.7 * T, CASES[name][1](r) + 9).pdf(Y) for r in grid]
    result = quiet(bg.posterior, build(name), draws=2000, seed=1)
    error = result["r"].u / np.sqrt(result.diagnostics.least_ess)
    assert result["r"].value == pytest.approx(np.average(grid, weights=marginal), abs=4 * error)
    evidence, error = result.log_evidence
    assert evidence == pytest.approx(np.log(np.mean(marginal)), abs=4 * error + 1e-4)


def test_fixed_autocorrelation_gives_generalised_least_squares():
    model = build("fixed_ar", bg.unknown("a"))
    weights = np.linalg.solve(autoregressive(-0.7), np.ones(7))
    value, u = weights @ (Y - 0.7 * T) / weights.sum(), weights.sum() ** -0.5
    fitted = quiet(bg.gum, model)["a"]
    assert (fitted.value, fitted.u) == pytest.approx((value, u))
    sampled = quiet(bg.monte_carlo, model, trials=20_000, seed=1)["a"]
    assert sampled.u == pytest.approx(u, rel=4 / np.sqrt(40_000))


def test_a_scaled_covariance_has_its_scale_estimated_from_the_residuals():
    sigma, shape = bg.unknown_scale("sigma"), kernel(0.6)
    model = bg.Model(observations=[bg.observe(bg.unknown("a"), Y, cov=sigma**2 * shape)])
    weights = np.linalg.solve(shape, np.ones(7))
    residuals = Y - weights @ Y / weights.sum()
    variance = residuals @ np.linalg.solve(shape, residuals) / 6
    assert quiet(bg.gum, model)["a"].u == pytest.approx(np.sqrt(variance / weights.sum()))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 3), st.integers(2, 18), st.floats(-0.99, 0.99))
def test_each_row_is_a_series_and_correlating_undoes_whitening(rows, length, rho):
    values = np.random.default_rng(length).normal(size=(rows, length))
    rhos = rho / np.arange(1, rows + 1)[:, None]
    o = bg.observe(0.0, values, u=1, autocorrelation=rhos)
    lags = np.abs(np.subtract.outer(*[np.arange(length)] * 2))
    factors = np.linalg.cholesky(rhos[..., None] ** lags)
    z = o.whiten(literal(values), literal(1))
    np.testing.assert_allclose(np.einsum("rij,rj->ri", factors, z.detail), values, atol=1e-9)
    np.testing.assert_allclose(o.likelihood.correlate(z, o.dof).detail, values, atol=1e-9)
    determinant = o.likelihood.log_determinant(o.dof).detail
    assert determinant == pytest.approx(np.linalg.slogdet(factors)[1].sum(), abs=1e-9)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"u": 1, "autocorrelation": 1}, "not between -1 and 1"),
        ({"u": 1, "autocorrelation": U}, "Give one number"),
        ({"cov": np.eye(7), "autocorrelation": 0.5}, "size is given by u"),
        ({"noise": "rectangular", "u": 1, "autocorrelation": 0.5}, "for normal noise"),
        ({"cov": bg.unknown_scale("s") * np.ones((7, 7))}, "not positive definite"),
        ({"cov": bg.unknown_scale("s") * np.tri(7) + np.eye(7)}, "not symmetric"),
    ],
)
def test_bad_correlations_are_refused(keywords, message):
    with pytest.raises(bg.BayesGumError, match=message):
        bg.observe(bg.unknown("a"), Y, **keywords)


def test_an_uncertain_covariance_that_is_never_positive_is_named():
    cov = bg.rectangular("r", 2, 3) * (1 - np.eye(7)) + np.eye(7)
    with pytest.raises(bg.BayesGumError, match="not positive definite"):
        bg.posterior(bg.Model(observations=[bg.observe(bg.unknown("a"), Y, cov=cov)]), seed=1)


@pytest.mark.parametrize("name", ["uncertain", "uncertain_ar"])
def test_least_squares_does_not_apply_to_uncertain_correlations(name):
    with pytest.raises(bg.NotApplicableError, match="correlation .* is uncertain"):
        bg.gum(build(name, bg.unknown("a")))
