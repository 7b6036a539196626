"""Predictions from a Gaussian process against the equations of kriging."""

import numpy as np
import pytest
from scipy import stats

import bayesgum as bg
from support.checks import Z, codes, quiet

T, NEW = np.arange(6.0), np.array([1, 2.5, 2.6, 9])
Y = np.array([0.1, 0.9, 1.1, np.nan, -0.6, -1.0])
FILE = """
[constants]
t = { value = [0, 1, 2, 3, 4, 5], unit = "h" }
[inputs]
length = { distribution = "rectangular", low = 60, high = 120, unit = "min" }
b = { distribution = "normal", value = 0, u = 0.2, unit = "V/h" }
[[observations]]
name = "y"
equation = "b * (t - mean(t))"
values = [0.1, 0.9, 1.1, nan, -0.6, -1.0]
missing = "drop"
unit = "V"
cov = "a^2 * exp(-0.5 * (subtract_outer(t, t) / length)^2) + (a / 5)^2 * eye(6)"
[constants.a]
value = 1000
unit = "mV"
"""


def kernel(t, length):
    return np.exp(-0.5 * (np.subtract.outer(t, t) / length) ** 2)


def fit(*arguments, **options):
    model = bg.Model(observations=[bg.observe(*arguments, name="y", missing="drop", **options)])
    return quiet(bg.posterior, model, draws=200, seed=1)


def assert_kriging(predicted, means, covariances):
    """Given each draw's mean and covariance at T and NEW, the errors are standard normal."""
    old, new = np.flatnonzero(np.isfinite(Y)), len(T) + np.arange(len(NEW))
    scores = []
    for draw, mean, cov in zip(predicted.samples, means, covariances, strict=True):
        weights = np.linalg.solve(cov[np.ix_(old, old)], cov[np.ix_(old, new)]).T
        chol = np.linalg.cholesky(cov[np.ix_(new, new)] - weights @ cov[np.ix_(old, new)])
        scores.append(np.linalg.solve(chol, draw - mean[new] - weights @ (Y - mean[: len(T)])[old]))
    error = Z / len(scores) ** 0.5
    np.testing.assert_allclose(np.mean(scores, axis=0), 0, atol=error)
    np.testing.assert_allclose(np.cov(np.transpose(scores)), np.eye(len(NEW)), atol=2**0.5 * error)


@pytest.mark.slow
def test_a_model_files_kernel_predicts_as_kriging_does_after_loading(tmp_path):
    (tmp_path / "m.toml").write_text(FILE, encoding="utf-8")
    model = bg.load_model(tmp_path / "m.toml")
    quiet(bg.posterior, model, draws=200, seed=1).save(tmp_path / "fit.nc")
    result, both = bg.load(tmp_path / "fit.nc"), np.append(T, NEW)
    means = np.outer(result["b"].samples, both - T.mean())
    for noise in (False, True):
        white = np.diag(0.04 * (noise | (np.arange(len(both)) < len(T))))
        covariances = [kernel(both, length / 60) + white for length in result["length"].samples]
        assert_kriging(result.predict(t=NEW, noise=noise)["y"], means, covariances)
    assert result.predict(t=2)["y"].samples.ndim == 1
    # So many close points leave the matrix singular but for rounding.
    assert result.predict(t=np.linspace(0, 1, 20))["y"].unit == "V"


@pytest.mark.slow
def test_a_kernel_forecasts_an_autoregression():
    t, rho = bg.constant(T, name="t"), bg.rectangular("rho", 0.2, 0.9)
    result = fit(np.zeros(6), Y, cov=rho ** abs(np.subtract.outer(t, t)))
    expected = -(result["rho"].samples ** 2)
    errors = (result.predict(t=7)["y"].samples - expected) / np.sqrt(1 - expected**2)
    assert stats.kstest(errors, "norm").pvalue > 2 * stats.norm.sf(Z)


def test_predictions_that_ignore_the_residuals_say_so():
    t, b = bg.constant(T, name="t"), bg.unknown("b")
    series = bg.gum(bg.Model(observations=[bg.observe(b * t, T, u=1, autocorrelation=0.5)]))
    assert not codes(series.predict(t=7))
    (warning,) = quiet(series.predict, t=7, noise=True).warnings
    assert warning.code == "not_conditioned" and "rho ** abs(" in warning.message
    fixed = kernel(t, 1) + np.eye(6)
    curve = bg.gum(bg.Model(observations=[bg.observe(b * t, T, cov=fixed)]))
    assert codes(quiet(curve.predict, t=7)) == {"not_conditioned"}


def test_the_factor_of_a_latent_process_is_not_moved_to_other_points():
    t, z = bg.constant(T, name="t"), bg.normal("z", 0, 1, shape=6)
    process = np.linalg.cholesky(kernel(t, bg.normal("length", 1, 0.01))) @ z
    result = quiet(bg.gum, bg.Model(observations=[bg.observe(process, np.sin(T), u=0.1)]))
    with pytest.raises(bg.NotApplicableError, match="belong to the old points"):
        result.predict(t=1.1 * T)


def test_noise_that_differs_between_readings_is_unknown_at_new_points():
    t = bg.constant(T, name="t")
    result = fit(0, Y, cov=kernel(t, bg.rectangular("length", 1, 2)) + np.diag(0.1 + T / 10))
    both, white = np.append(T, NEW), np.diag(np.append(0.1 + T / 10, 0 * NEW))
    covariances = [kernel(both, length) + white for length in result["length"].samples]
    assert_kriging(result.predict(t=NEW)["y"], np.zeros((800, len(both))), covariances)
    with pytest.raises(bg.BayesGumError, match="leave the noise out"):
        result.predict(t=NEW, noise=True)


def test_the_outer_form_of_a_ufunc_is_numpys():
    table, hours = T.reshape(2, 3), bg.constant(NEW, "h")
    sums = np.add.outer(table, bg.constant(NEW))
    np.testing.assert_array_equal(sums.detail, np.add.outer(table, NEW))
    lags = np.subtract.outer(hours, bg.constant(60 * T, "min")).m_as("h")
    np.testing.assert_allclose(lags.detail, np.subtract.outer(NEW, T))
