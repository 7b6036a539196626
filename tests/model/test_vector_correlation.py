"""Vectors with a joint distribution, and pairs of vectors correlated element by element."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesgum as bg
from bayesgum.analysis.predictive.power_scaling import _compute_joint_log_priors

MEAN, U = np.array([1.0, 2.0, 4.0]), np.array([0.1, 0.2, 0.3])
CORR = np.array([[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]])
COV = CORR * np.outer(U, U)
LABS = ["A", "B", "C"]
TRIALS = 20_000


def assert_covariance(model, expected):
    np.testing.assert_allclose(bg.gum(model).covariance(), expected, atol=1e-14)
    assert_sampled(bg.monte_carlo(model, trials=TRIALS, seed=1).covariance(), expected)


def assert_sampled(found, expected, count=TRIALS):
    """Allow four standard errors of a normal sample's covariance."""
    variances = np.diag(expected)
    errors = np.sqrt((np.outer(variances, variances) + expected**2) / count)
    assert (np.abs(np.asarray(found) - expected) <= 4 * errors + 1e-14).all()


def test_a_vector_has_its_covariance_however_it_is_stated():
    backwards = pd.DataFrame(COV, LABS, LABS).iloc[::-1, ::-1]
    for x in (
        bg.multivariate_normal("x", MEAN, COV),
        bg.multivariate_normal("x", MEAN, u=U, corr=CORR),
        bg.multivariate_normal("x", MEAN, backwards, coords={"lab": LABS}),
        bg.multivariate_normal("x", MEAN, bg.constant(1e6 * COV, "mg^2"), unit="g"),
        np.stack(list(bg.multivariate_normal(LABS, MEAN, u=U, corr=CORR).values())),
    ):
        assert_covariance(x, COV)
    assert_covariance(bg.multivariate_normal("x", MEAN, u=U, corr=1), np.outer(U, U))
    assert_covariance(bg.multivariate_normal("x", MEAN + bg.normal("m", 0, 0.1), COV), COV + 0.01)


@pytest.mark.slow
def test_an_uncertain_covariance_is_a_hierarchy(tmp_path):
    r, size = bg.rectangular("r", 0.2, 0.6), bg.rectangular("size", 0.9, 1.1)
    mean_square, common = 1 + 0.2**2 / 12, 0.4 + 0.6 * np.eye(3)
    for x, expected in (
        (bg.multivariate_normal("x", MEAN, size**2 * COV), mean_square * COV),
        (bg.multivariate_normal("x", MEAN, u=size * U, corr=CORR), mean_square * COV),
        (bg.multivariate_normal("x", MEAN, u=U, corr=r), common * np.outer(U, U)),
    ):
        result = bg.monte_carlo(x, trials=TRIALS, seed=1)
        assert_sampled(result.covariance(), expected)
        with pytest.raises(bg.NotApplicableError, match="hierarchy"):
            bg.gum(x)
    result.save(tmp_path / "x.nc")
    model = bg.load(tmp_path / "x.nc").model
    assert list(model.named) == ["r", "x"]
    narrow = model.replace(r=bg.rectangular("r", -0.1, 0.1))
    assert list(narrow.named) == ["r", "x"]
    assert_sampled(bg.monte_carlo(narrow, trials=TRIALS, seed=1).covariance(), np.diag(U**2))


@pytest.mark.slow
def test_a_vector_prior_gives_the_conjugate_posterior():
    y = np.array([1.2, 2.1, 3.5])
    covariance = np.linalg.inv(np.linalg.inv(COV) + np.eye(3) / 0.04)
    mean = covariance @ (np.linalg.solve(COV, MEAN) + y / 0.04)
    x = bg.multivariate_normal("x", MEAN, COV)
    model = bg.Model(observations=[bg.observe(x, y, u=0.2)])
    fit, sampled = bg.gum(model), bg.posterior(model, draws=2000, seed=1)
    np.testing.assert_allclose(fit["x"].value, mean)
    assert_covariance(fit.as_inputs()["x"], covariance)
    scalars = bg.multivariate_normal(LABS, MEAN, COV)
    alike = bg.Model(observations=[bg.observe(np.stack(list(scalars.values())), y, u=0.2)])
    draws = {"x": sampled["x"].samples.T[:, None]}
    (density,) = _compute_joint_log_priors(model, draws).values()
    (by_scalars,) = _compute_joint_log_priors(
        alike, dict(zip(LABS, draws["x"], strict=True))
    ).values()
    expected = stats.multivariate_normal(MEAN, COV).logpdf(sampled["x"].samples)
    assert max(np.ptp(density - expected), np.ptp(by_scalars - expected)) < 1e-9
    ess = sampled.diagnostics.columns["ess_bulk"].min()
    assert (np.abs(sampled["x"].value - mean) < 4 * np.sqrt(np.diag(covariance) / ess)).all()


def test_vectors_are_correlated_element_by_element(tmp_path):
    r = np.array([0.5, -0.3, 0.9])
    a, b = bg.rectangular("a", value=MEAN, u=U), bg.gamma("b", [9, 16, 16], 10)
    u_b = np.array([0.3, 0.4, 0.4])
    cross = np.diag(r * U * u_b)
    expected = np.block([[np.diag(U**2), cross], [cross, np.diag(u_b**2)]])
    model = bg.Model({"a": a, "b": b}, correlations={(a, b): r})
    assert_covariance(model, expected)
    bg.gum(model).save(tmp_path / "x.nc")
    later = bg.load(tmp_path / "x.nc").as_inputs()
    np.testing.assert_allclose(bg.gum(later).covariance(), expected, atol=1e-14)
    assert_covariance(model.replace(b=bg.normal("b", 1, u_b)), expected)


def test_labels_pair_the_elements_and_the_budget_has_their_terms():
    a = bg.normal("a", MEAN, U, coords={"lab": LABS})
    b = bg.normal("b", 0, U[[2, 0, 1]], coords={"lab": ["C", "A", "B"]})
    model = bg.Model({"d": a - b}, correlations={(a, b): 0.5})
    assert_covariance(model, np.diag(U**2))
    shares = bg.budget(model, "d[1]", trials=256)["share"]
    assert shares[shares != 0].to_dict() == pytest.approx(
        {"a[1]": 1, "b[2]": 1, "r(a[1], b[2])": -1}
    )
    with pytest.raises(bg.BayesGumError, match="different orders"):
        bg.Model({"d": a - b}, correlations={(a, b): [0.1, 0.2, 0.3]})


@pytest.mark.slow
def test_a_fit_takes_correlated_vectors_as_it_takes_their_scalars():
    x, y, slope = np.array([1.0, 2.0, 3.0]), np.array([1.1, 1.9, 3.2]), bg.unknown("slope")

    def fit(xs, errors, correlations):
        line = bg.observe(slope * xs + errors, y, u=0.05)
        return bg.Model(observations=[line], correlations=correlations)

    vectors = bg.rectangular("x", value=x, u=0.2), bg.normal("e", np.zeros(3), 0.1)
    xs = [bg.rectangular(f"x{i}", value=x[i], u=0.2) for i in range(3)]
    errors = [bg.normal(f"e{i}", 0, 0.1) for i in range(3)]
    pairs = dict.fromkeys(zip(xs, errors, strict=True), 0.6)
    models = fit(*vectors, {vectors: 0.6}), fit(np.stack(xs), np.stack(errors), pairs)
    a, b = (bg.gum(model)["slope"] for model in models)
    np.testing.assert_allclose([a.value, a.u], [b.value, b.u], rtol=1e-6)
    a, b = (bg.monte_carlo(model, trials=4000, seed=1)["slope"] for model in models)
    assert a.u == pytest.approx(b.u, rel=4 / np.sqrt(4000))


@pytest.mark.parametrize("n", [3, pytest.param(20_000, marks=pytest.mark.slow)])
def test_long_vectors_need_no_matrix(n):
    a, b = bg.normal("a", 1, 0.3, shape=n), bg.student_t("b", 2, 0.4, 10, shape=n)
    with pytest.warns(bg.BayesGumWarning, match="welch_satterthwaite"):
        result = bg.gum(bg.Model({"d": a - b, "mean": b.mean()}, correlations={(a, b): 0.5}))
    np.testing.assert_allclose(result["d"].u, 0.13**0.5)
    assert result["mean"].dof == pytest.approx(10 * n)


def test_joint_draws_stay_together(tmp_path):
    angle = np.random.default_rng(0).uniform(0, 2, 500)
    draws = np.column_stack([np.cos(angle), np.sin(angle)])
    frame = pd.DataFrame(draws, columns=["a", "b"])
    for x in (
        np.stack(list(bg.from_samples(["a", "b"], draws, unit="m").values())),
        np.stack(list(bg.from_samples(["a", "b"], frame[["b", "a"]]).values())),
        bg.from_samples("x", draws, coords={"axis": ["a", "b"]}),
    ):
        result = bg.gum(x)
        np.testing.assert_allclose(result["y"].value, draws.mean(axis=0))
        np.testing.assert_allclose(result.covariance(), np.cov(draws.T))
    assert bg.budget(x.sum())["distribution"].tolist() == ["from_samples"]
    result.save(tmp_path / "x.nc")
    radius = np.linalg.norm(bg.load(tmp_path / "x.nc").model.outputs["y"])
    found = bg.monte_carlo(radius + bg.rectangular("e", -1e-6, 1e-6), trials=1000, seed=1)
    np.testing.assert_allclose(found["y"].samples, 1, atol=1.001e-6)


def test_a_model_file_states_them_all(tmp_path):
    (tmp_path / "t.csv").write_text("day,V\nMon,1.0\nMon,1.2\nTue,2.0\nTue,2.2\n")
    draws = list(range(100))
    (tmp_path / "m.toml").write_text(f"""
[inputs]
x = {{ distribution = "multivariate_normal", values = [1, 2], u = [0.3, 0.4], corr = 0.5 }}
a = {{ distribution = "readings", values = [[1, 3], [2, 6]], axis = 1, pooled_s = 2 }}
b = {{ distribution = "normal", value = [0, 0], u = {2**0.5} }}
pair = {{ distribution = "from_samples", samples = {{ p = {draws}, q = {draws} }} }}
[inputs.V]
distribution = "readings"
values = {{ file = "t.csv", column = "V" }}
groups = {{ file = "t.csv", column = "day" }}
[equations]
y = "[x[1] - x[0], (a - b)[0], (a - b)[1], p - q, V]"
[[correlations]]
between = ["a", "b"]
r = [0.75, -1]
""")
    found = bg.gum(bg.load_model(tmp_path / "m.toml"))["y"]
    np.testing.assert_allclose(found.u, [0.13**0.5, 1, 8**0.5, 0, 0.5], atol=1e-6)


def correlate(a, b, r=0.5):
    return bg.Model({"y": a.sum() + b.sum()}, correlations={(a, b): r})


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda x: bg.multivariate_normal("m", MEAN, u=U), "both u and corr"),
        (lambda x: bg.multivariate_normal("m", MEAN, u=U, corr=COV), "diagonal of corr is not 1"),
        (lambda x: bg.multivariate_normal("m", MEAN, u=U, corr=-0.9), "corr is indefinite"),
        (lambda x: bg.multivariate_normal("m", MEAN, np.eye(2)), "Give a 3 by 3 matrix"),
        (lambda x: bg.multivariate_normal("m", 0, u=1, corr=0.5, shape=10**6), "GB to form"),
        (lambda x: correlate(x, bg.normal("b", 0, 1)), "give both one shape"),
        (lambda x: correlate(x, bg.normal("b", MEAN, 1), [0.1, 0.2]), "r has shape"),
        (lambda x: correlate(x, bg.multivariate_normal("m", MEAN, COV)), "already depend"),
        (lambda x: bg.from_samples(["a", "b"], np.ones((5, 3))), "a column for each name"),
        (lambda x: bg.from_samples(["a", "b"], {"a": [1, 2], "c": [1, 2]}), "no column 'b'"),
        (lambda x: bg.from_samples(["a", "b"], {"a": [1, 2], "b": [1, 2, 3]}), "same number"),
    ],
)
def test_a_mistake_is_refused(mistake, message):
    with pytest.raises(bg.BayesGumError, match=message):
        mistake(bg.normal("x", MEAN, U))
