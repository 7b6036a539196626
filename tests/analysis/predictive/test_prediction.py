"""`predict`, `prior_predictive` and `residuals` against closed forms."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayesgum as bg
from support.checks import Z, assert_moments, by_batches, codes, quiet

X = np.array([0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 4.5, 5, 5.5, 6])
Y = 2 * X + np.random.default_rng(3).normal(0, 0.05, 12)
GRID = np.array([0, 2.2, 8])
METHODS = {
    "gum": bg.gum,
    "monte_carlo": functools.partial(bg.monte_carlo, trials=8000, seed=1),
    "posterior": functools.partial(bg.posterior, draws=2000, seed=1),
}


def regress(design, y, new):
    """Return the prediction at `new`, its leverage, s and the degrees of freedom."""
    coefficients, squares, *_ = np.linalg.lstsq(design, y)
    dof = len(y) - design.shape[1]
    leverage = np.einsum("ij,jk,ik->i", new, np.linalg.inv(design.T @ design), new)
    return new @ coefficients, leverage, np.sqrt(squares[0] / dof), dof


def assert_t(result, name, mean, scale, dof):
    if result.method == "gum":
        np.testing.assert_allclose([result[name].value, result[name].u], [mean, scale])
        np.testing.assert_allclose(result[name].dof, dof)
        return
    for index in range(len(mean)):
        u = scale[index] * np.sqrt(dof / (dof - 2))
        assert_moments(result, f"{name}[{index}]", mean[index], u)


@pytest.mark.parametrize(
    "method", ["gum", pytest.param("monte_carlo", marks=pytest.mark.slow), "posterior"]
)
def test_a_line_predicts_students_t_before_and_after_saving(method, tmp_path):
    a, b = bg.unknown("a", unit="V"), bg.unknown("b", unit="V/s")
    sigma, t = bg.unknown_scale("sigma", unit="V"), bg.constant(X, "s", name="t")
    model = bg.Model(observations=bg.observe(a + b * t, Y, u=sigma, unit="V", name="y"))
    METHODS[method](model).save(tmp_path / "fit.nc")
    result = bg.load(tmp_path / "fit.nc")
    mean, leverage, s, dof = regress(np.vander(X, 2), Y, np.vander(GRID, 2))
    curve = result.predict(t=bg.constant(1000 * GRID, "ms"))
    assert_t(curve, "y", mean, s * np.sqrt(leverage), dof)
    future = bg.normal("new", a + b * bg.constant(GRID, "s"), sigma)
    result.predict({"new": future}).save(tmp_path / "new.nc")
    assert_t(bg.load(tmp_path / "new.nc"), "new", mean, s * np.sqrt(1 + leverage), dof)
    noisy = result.predict(t=GRID, noise=True)
    assert_t(noisy, "y", mean, s * np.sqrt(1 + leverage), dof)
    assert (curve.method, curve["y"].unit, codes(noisy)) == (method, "V", set())
    if method != "gum":
        assert curve.chains == result.chains
        np.testing.assert_allclose(curve["y"].samples[:, 0], result["a"].samples)
    # A later stage takes the fit's uncertainty, and not the priors'.
    later = quiet(bg.gum, 2 * noisy.as_inputs()["y"][0])["y"]
    assert later.u == pytest.approx(2 * noisy["y[0]"].u)


FORMULAS = {
    "powers": lambda b, x, old: b[0] + b[1] * np.log(x) + b[2] * x**2,
    "centred": lambda b, x, old: np.polyval(b, (x - old.mean()) / np.max(old)),
    "from the first": lambda b, x, old: np.polyval(b, x - old[0]),
    "design": lambda b, x, old: np.column_stack([np.ones(len(x)), x, x**2]) @ b,
    "rows": lambda b, x, old: b @ np.stack([x**0, x, np.sqrt(x)]),
    "summed": lambda b, x, old: (b * x[:, None] ** np.arange(3)).sum(axis=1),
    "implicit": lambda b, x, old: (
        bg.solve(lambda y: y + y**3 / 999 - b[0] - b[1] * x, 1) + b[2] / x
    ),
}


@functools.cache
def fit_formula(kind):
    b, x = bg.unknown("b", shape=3), bg.constant(X, name="x")
    return quiet(bg.gum, bg.Model(observations=bg.observe(FORMULAS[kind](b, x, x), Y, u=0.05)))


@pytest.mark.parametrize(
    "kind", [pytest.param(k, marks=pytest.mark.slow) if k == "implicit" else k for k in FORMULAS]
)
@settings(max_examples=4, deadline=None, derandomize=True)
@given(size=st.sampled_from([1, 3, 12, 13]))
def test_other_rows_give_the_formula_with_the_fitted_summaries(kind, size):
    result, grid = fit_formula(kind), np.linspace(7, 1, size)
    expected = FORMULAS[kind](result["b"].value, grid, X)
    predicted = quiet(result.predict, x=grid)["observed"]
    assert predicted.shape == (size,)
    np.testing.assert_allclose(predicted.value, getattr(expected, "detail", expected))


@pytest.mark.parametrize("u_x", [None, 1e-9])
def test_a_calibration_predicts_at_other_x(u_x):
    model = bg.calibration(X, Y, degree=2, u=0.05, u_x=u_x, new=[3.0], x_unit="mg", y_unit="V")
    mean, leverage, *_ = regress(np.vander(X, 3), Y, np.vander(GRID, 3))
    result = bg.gum(model)
    y = result.predict(x=GRID)["y"]
    np.testing.assert_allclose([y.value, y.u], [mean, 0.05 * np.sqrt(leverage)], rtol=1e-6)
    y = result.predict(x=bg.normal("at", 0, 0.001, unit="mg"))["y"]
    assert y.u == pytest.approx(np.hypot(0.05 * leverage[0] ** 0.5, 0.001 * result["b1"].value))


def test_integrated_effects_predict_a_known_and_a_new_group():
    groups, y = np.repeat(np.arange(4), 3), Y / 10
    mu = bg.normal("mu", 0, 2, prior=True)
    theta = bg.normal("theta", mu, 0.5, shape=4)
    observation = bg.observe(theta[bg.constant(groups, name="lab")], y, u=0.3, name="y")
    result = bg.posterior(bg.Model(observations=observation), draws=2000, seed=1)
    covariance = 4 + 0.25 * (groups[:, None] == groups) + 0.09 * np.eye(12)
    exact = stats.multivariate_normal(np.zeros(12), covariance).logpdf(y)
    assert abs(result.log_evidence[0] - exact) <= Z * result.log_evidence[1] + 1e-9
    new = result.predict({"y_new": bg.normal("y_new", bg.normal("lab_new", mu, 0.5), 0.3)})
    for predicted, name, shared in (
        (result.predict(lab=2, noise=True), "y", 4 + 0.25 * (groups == 2)),
        (new, "y_new", np.full(12, 4.0)),
    ):
        weights = np.linalg.solve(covariance, shared)
        assert_moments(predicted, name, weights @ y, np.sqrt(4.34 - weights @ shared))
    again = new.predict({"other": bg.normal("other", mu, 0.5)})
    offsets = (
        again["other"].samples - again["mu"].samples,
        new["lab_new"].samples - new["mu"].samples,
    )
    assert abs(np.corrcoef(*offsets)[0, 1]) < Z / 8000**0.5


@pytest.mark.slow
def test_counts_follow_the_negative_binomial_before_and_after_the_readings():
    rate, time = bg.gamma("rate", 6, 2, prior=True), bg.constant([1, 2, 1], name="time")
    model = bg.Model(observations=bg.observe(rate * time, [4, 9, 2], noise="poisson", name="n"))
    prior = bg.prior_predictive(model, seed=1)
    result = bg.posterior(model, draws=2000, seed=1)
    exact = stats.nbinom(6, 2 / 6).logpmf(15) + stats.multinomial(15, [0.25, 0.5, 0.25]).logpmf(
        [4, 9, 2]
    )
    assert abs(result.log_evidence[0] - exact) <= Z * result.log_evidence[1] + 1e-9
    for draws, law in (
        (prior["prior"]["rate"].values[0], stats.gamma(6, scale=0.5)),
        (prior["prior_predictive"]["n"].values[0, :, 1], stats.nbinom(6, 2 / 4)),
        (result.predict(time=5, noise=True)["n"].samples, stats.nbinom(21, 6 / 11)),
    ):
        for statistic, expected in ((np.mean, law.mean()), (np.std, law.std())):
            value, error = by_batches(statistic, draws)
            assert abs(value - expected) < Z * error
    assert prior["observed_data"]["n"].values.tolist() == [4, 9, 2]


@pytest.mark.slow
def test_the_installed_arviz_takes_the_draws():
    import arviz

    model = bg.Model(observations=bg.observe(bg.normal("m", 0, 9, prior=True), Y, u=9))
    result = METHODS["posterior"](model)
    data = result.to_arviz(log_likelihood=True)
    assert type(data) is type(bg.prior_predictive(model, draws=9))
    assert data["log_likelihood"]["observed"].shape == (4, 2000, 12)
    mean = float(arviz.summary(data, round_to=6).loc["m", "mean"])
    assert mean == pytest.approx(result["m"].value, rel=1e-5)


def test_a_prior_predictive_needs_proper_priors():
    a, sigma = bg.unknown("a", low=1, high=3), bg.unknown_scale("sigma")
    model = bg.Model(observations=[bg.observe(a, Y, u=sigma), bg.likelihood(-(a**2), name="own")])
    with pytest.raises(bg.BayesGumError, match="prior of sigma is improper"):
        bg.prior_predictive(model)
    data = bg.prior_predictive(model.replace(sigma=1), draws=500, seed=1)
    assert stats.kstest(data["prior"]["a"].values[0], stats.uniform(1, 2).cdf).pvalue > 1e-4
    assert list(data["prior_predictive"].data_vars) == ["observed_1"]
    with pytest.warns(bg.BayesGumWarning, match="observed_1 is undefined"):
        bg.prior_predictive(model.replace(sigma=bg.normal("sigma", 1, 1)), draws=500, seed=1)


@pytest.mark.parametrize("method", ["gum", "monte_carlo"])
def test_a_result_without_observations_keeps_its_correlations(method):
    a, b = bg.normal("a", 1, 3), bg.normal("b", 2, 4)
    result = METHODS[method](bg.Model({"y": a + b}, correlations={(a, b): 0.5}))
    assert result.predict({"d": a - b})["d"].u == pytest.approx(13**0.5, rel=Z / 16000**0.5)


def test_missing_readings_keep_their_places():
    a, x = bg.unknown("a"), bg.constant([1, 2, 3, 4], name="x")
    observation = bg.observe(a * x, [2, np.nan, 6, 9], u=0.1 * x, missing="drop", name="y")
    result = bg.gum(bg.Model(observations=observation))
    slope, table = 6.25 / 3, result.residuals()
    assert list(table.index) == ["y[0]", "y[2]", "y[3]"]
    np.testing.assert_allclose(table["fitted"], slope * np.array([1, 3, 4]))
    np.testing.assert_allclose(table["normalised"], (np.array([2, 2, 2.25]) - slope) / 0.1)
    y = result.predict(x=[5, 10], noise=True)["y"]
    np.testing.assert_allclose([y.value, y.u], np.outer([slope, 0.1 * (4 / 3) ** 0.5], [5, 10]))


@pytest.mark.parametrize("others", [[5], [5, 5, 5]])
def test_one_element_of_a_vector_stays_the_noise_beside_missing_readings(others):
    x, u = bg.constant([1, 2, 3, 4], name="x"), bg.constant([0.1, *others], name="u")
    observation = bg.observe(bg.unknown("a") * x, [2, np.nan, 6, 8], u=u[0], missing="drop")
    new = np.arange(5.0, 9.0)
    y = bg.gum(bg.Model(observations=observation)).predict(x=new, noise=True)["observed"]
    np.testing.assert_allclose(y.u, 0.1 * np.sqrt(1 + new**2 / (1 + 9 + 16)))


def test_residuals_of_counts_and_limits():
    p, m = bg.beta("p", 1, 1, prior=True), bg.normal("m", 0, 1, prior=True)
    counts = bg.observe(p, [3, 12], noise="binomial", trials=[10, 20], name="hits")
    limits = bg.observe(m, ["<0.5", "1"], u=1, name="level")
    result = bg.posterior(bg.Model(observations=[counts, limits]), draws=500, seed=1)
    expected = np.array([10, 20]) * result["p"].value
    table = result.residuals("hits")
    np.testing.assert_allclose(table["fitted"], expected)
    pearson = ([3, 12] - expected) / np.sqrt(expected * (1 - result["p"].value))
    np.testing.assert_allclose(table["normalised"], pearson)
    assert result.residuals()["residual"].isna().tolist() == [False, False, True, False]


@pytest.mark.parametrize("method", METHODS)
def test_a_poor_fit_names_the_readings_at_fault(method):
    result = quiet(METHODS[method], bg.calibration(X, Y + 2 * (X == 4), u=0.05))
    (message,) = [warning.message for warning in result.warnings if warning.code == "poor_fit"]
    assert "y[7]" in message and message.count("y[") == 1
    assert "poor_fit" in codes(result.predict(x=1))


def test_predictions_and_residuals_keep_labels():
    coords = {"lab": ["A", "B", "C"]}
    x, w = (bg.constant(v, name=n, coords=coords) for n, v in (("x", [1, 2, 4]), ("w", [0, 1, 2])))
    readings = bg.observe(bg.unknown("a") * x + w, [2, 5, 10], u=0.1, name="y")
    result = bg.gum(bg.Model(observations=readings))
    assert list(result.residuals().index) == ["y[A]", "y[B]", "y[C]"]
    turned = bg.constant([30, 20, 10], coords={"lab": ["C", "B", "A"]})
    assert result.predict(x=turned)["y"].sel(lab="C").value == pytest.approx(62)
    others = bg.constant([5, 6], coords={"lab": ["D", "E"]})
    assert result.predict(x=others, w=1)["y"].sel(lab="E").value == pytest.approx(13)


def test_a_bent_prediction_is_flagged():
    result = bg.gum(bg.Model(observations=bg.observe(a := bg.unknown("a"), [0.1, -0.05], u=1)))
    with pytest.warns(bg.BayesGumWarning, match="nonlinear"):
        result.predict({"square": a**2})


A, SPARE = bg.multivariate_normal(["gain", "spare"], [1, 1], [[1e-4, 5e-5], [5e-5, 1e-4]]).values()


@pytest.mark.parametrize(
    ("arguments", "values", "message"),
    [
        ([], {"z": 1}, "no input or named constant 'z'"),
        ([], {"x": GRID}, "a value for each of the 12 readings too"),
        ([], {"x": GRID, "w": [1, 2]}, "differ in length"),
        ([], {"x": [GRID], "w": 1}, r"x has shape \(12,\), and its values \(1, 3\)"),
        ([], {"x": GRID, "w": 1, "noise": True}, "a value for each of the 12 readings too"),
        ([], {"x": bg.constant(GRID, "m")}, "x needs no unit"),
        ([], {"b": 2}, "estimated by the fit"),
        ([{"y": 2 * A}], {"x": GRID}, "either quantities"),
        ([{"y": bg.unknown("b")}], {}, "not the model's input"),
        ([{"y": bg.unknown("c")}], {}, "no observation depends on this unknown"),
        ([{"y": SPARE}], {}, "spare is correlated"),
        ([{"y": bg.rectangular("r", 0, A)}], {}, "Use posterior"),
    ],
)
def test_a_prediction_that_cannot_be_made_is_refused(arguments, values, message):
    x, w = bg.constant(X, name="x"), bg.constant(X % 2, name="w")
    model = bg.Model(observations=bg.observe(A * bg.unknown("b") * x + w / 99, Y, u=X / 9))
    with pytest.raises(bg.BayesGumError, match=message):
        bg.gum(model).predict(*arguments, **values)


def test_a_laplace_consensus_normalises_its_residuals_with_the_dark_uncertainty():
    values, u = np.array([10.1, 9.7, 10.6, 9.9, 10.2]), 0.2
    result = quiet(bg.posterior, bg.consensus(values, u, effects="laplace"), draws=500, seed=1)
    table = result.residuals()
    tau = result["tau"].median if result.unsettled else result["tau"].value
    np.testing.assert_allclose(table["residual"] / table["normalised"], np.hypot(u, tau))


def test_a_plot_against_the_readings_number_keeps_the_gaps():
    read = bg.observe(bg.unknown("m"), [1, np.nan, np.nan, 2, 3], u=1, missing="drop")
    figure = bg.plots.fit(bg.gum(bg.Model(observations=[read])))
    assert list(figure.axes[0].containers[0][0].get_xdata()) == [1, 4, 5]
